"""`compat` and `adopt` mean what Pyomo means, and the rest of Pyomo keeps its meaning too."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.contrib.piecewise.transform.nonlinear_to_pwl import DomainPartitioningMethod
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.backends.gurobi import GurobiSolver
from tests.support.solve import SCIP, formulate, minimum, need, one_member

C = pwlx.Curve([0, 2, 4, 8], [0, 6, 8, 9])


def optimum(m, solver="pwlx.highs"):
    assert pyo.check_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return m.goal()


def with_a_vee():
    m = pyo.ConcreteModel()
    m.x, m.extra = pyo.Var(bounds=(0, 4)), pyo.Expression(expr=0)
    m.g = PiecewiseLinearFunction(points=[0, 2, 4], function=lambda x: 2 * abs(x - 2))
    return m


def test_adopt_keeps_named_expressions():
    m = with_a_vee()
    m.goal = pyo.Objective(expr=m.g(m.x) + m.extra)
    pwlx.adopt(m)
    m.extra = -10 * m.x
    assert optimum(m) == approx(-36)


def test_adopt_keeps_named_expressions_around_and_inside_a_call():
    m = with_a_vee()
    m.argument = pyo.Expression(expr=m.x)
    m.cost = pyo.Expression(expr=m.g(m.argument) + m.extra)
    m.outer = pyo.Expression(expr=3 * m.cost)
    m.goal = pyo.Objective(expr=m.outer - m.x)
    pwlx.adopt(m)
    assert optimum(m) == approx(-2)
    m.argument = m.x - 1
    assert optimum(m) == approx(-3)
    m.cost = 5
    assert optimum(m) == approx(11)


@pytest.mark.parametrize("twice", [False, True])
def test_a_named_call_as_the_argument_of_another(twice):
    m = with_a_vee()
    m.inner = pyo.Expression(expr=m.g(m.x))
    m.goal = pyo.Objective(expr=m.g(m.inner) + 0.5 * twice * m.inner + 0.1 * m.x)
    pwlx.adopt(m)
    assert optimum(m) == approx(0.1 + twice)


def test_a_call_that_only_a_disjunct_uses_binds_only_there():
    m = with_a_vee()
    m.x.setub(9)
    m.cost, m.near, m.far = pyo.Expression(expr=m.g(m.x)), Disjunct(), Disjunct()
    m.near.cheap, m.far.out = pyo.Constraint(expr=m.cost <= 1), pyo.Constraint(expr=m.x >= 6)
    m.either, m.goal = Disjunction(expr=[m.near, m.far]), pyo.Objective(expr=-m.x)
    pwlx.adopt(m)
    assert optimum(formulate(formulate(m, "pwlx.auto"), "gdp.bigm")) == approx(-9)


@pytest.mark.parametrize(
    ("points", "values", "kind", "forced", "expected"),
    [
        ([0, 5, 10], [0, 5, 15], "LB", False, 35),
        ([0, 5, 10], [0, 5, 15], "LB", True, 115),
        ([0, 5, 10], [0, 5, 15], "EQ", False, 115),
        ([0, 5, 10], [0, 10, 15], "LB", False, 115),
        ([0, 0, 5, 10], [0, 0, 5, 15], "LB", False, 115),
        ([0, 10], [0, 15], "EQ", True, 30),
    ],
)
def test_an_unbounded_input_runs_past_the_points_where_it_does_in_pyomo(
    points, values, kind, forced, expected
):
    def model(component):
        m = pyo.ConcreteModel()
        m.x, m.buy, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var()
        data = {"pw_pts": points, "f_rule": values, "pw_constr_type": kind, "force_pw": forced}
        m.f = component(m.y, m.x, unbounded_domain_var=True, pw_repn="INC", **data)
        m.need, m.goal = (
            pyo.Constraint(expr=m.x + m.buy == 20),
            pyo.Objective(expr=m.y + 10 * m.buy),
        )
        return m

    ours = model(pwlx.compat.Piecewise)
    adopted = formulate(model(pyo.Piecewise), "pwlx.adopt")
    found = optimum(model(pyo.Piecewise), "highs"), optimum(ours, "highs"), optimum(adopted)
    assert found == approx([expected] * 3)
    with pytest.raises(ValueError, match="outside"):
        ours.f(11)


@pytest.mark.parametrize("points", [[0, 0, 1, 2], [0, 1, 1, 2], [0, 1, 2, 2]])
def test_calling_a_member_at_a_step(points):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var()
    data = {"pw_pts": points, "f_rule": [0, 5, 6, 9], "pw_constr_type": "EQ"}
    m.ours, m.theirs = (each(m.y, m.x, **data) for each in (pwlx.compat.Piecewise, pyo.Piecewise))
    assert [m.ours(x) for x in (0, 0.5, 1, 2)] == approx([m.theirs(x) for x in (0, 0.5, 1, 2)])


def test_adopt_after_nonlinear_to_pwl_in_three_dimensions():
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(3), bounds=(1, 3))
    m.volume = pyo.Constraint(expr=m.v[0] * m.v[1] * m.v[2] >= 5)
    m.goal = pyo.Objective(expr=sum(m.v.values()))
    grid = {"num_points": 3, "domain_partitioning_method": DomainPartitioningMethod.UNIFORM_GRID}
    formulate(m, "contrib.piecewise.nonlinear_to_pwl", **grid)
    theirs = formulate(m.clone(), "contrib.piecewise.convex_combination")
    (adopted,) = pwlx.adopt(m)
    assert optimum(m) == approx(optimum(theirs, "highs")) == approx(5) and pwlx.check(m) == []
    assert all(
        pickle.loads(pickle.dumps(each.function)) == each.function for each in adopted.values()
    )


def test_check_says_when_it_has_nothing_to_check():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 8), initialize=1), pyo.Var(initialize=99)
    m.f = pyo.Piecewise(m.y, m.x, pw_pts=list(C.x), f_rule=list(C.y), pw_constr_type="EQ")
    assert pwlx.check(m) == [] and "no active pwlx.Piecewise" in str(pwlx.check(m))
    assert "pwlx.adopt" in str(pwlx.check(m))


@pytest.mark.parametrize(
    "widen",
    [lambda z: z.fix(3, skip_validation=True), lambda z: setattr(z, "domain", pyo.RangeSet(0, 3))],
)
def test_an_indicator_that_is_widened_is_refused(widen):
    bare, formulated = one_member(C, switched=True), one_member(C, switched=True)
    formulate(formulated, "pwlx.mc")
    widen(bare.z), widen(formulated.z)
    for step in (lambda: formulate(bare, "pwlx.mc"), lambda: minimum(bare, -bare.x, "pwlx.highs")):
        with pytest.raises(pwlx.FormulationError, match="'z' now ranges over"):
            step()
    with pytest.raises(pwlx.UnformulatedError, match="'z' now ranges over"):
        minimum(formulated, -formulated.x)


def test_relaxing_first_relaxes_only_the_models_own_integers():
    m = one_member(C, bounds=(3, 8))
    first = formulate(formulate(m.clone(), "core.relax_integer_vars"), "pwlx.delta")
    last = formulate(formulate(m, "pwlx.delta"), "core.relax_integer_vars")
    assert (minimum(first, first.y), minimum(last, last.y)) == approx((7, 27 / 8))


@pytest.mark.parametrize("step", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("name", ["pwlx.auto", "pwlx.delta"])
@pytest.mark.parametrize("second", [C, pwlx.Curve([0, 1], [0, 2], right_slope=2)])
def test_a_sum_in_a_disjunct(second, name, step):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(3, 5)), pyo.Var(bounds=(0, 30))
    m.make, m.buy = Disjunct(), Disjunct()
    function = pwlx.Separable([C, second])
    m.make.f = pwlx.Piecewise(function=function, input=tuple(m.x.values()), output=m.y)
    m.buy.price = pyo.Constraint(expr=m.y == 20)
    m.either, m.goal = Disjunction(expr=[m.make, m.buy]), pyo.Objective(expr=m.y)
    assert optimum(formulate(formulate(m, name), step), "highs") == approx(7 + second(3))


def test_gurobi_gets_the_time_limit_as_its_own_option(monkeypatch):
    """Pyomo's older Gurobi interfaces drop `timelimit=`."""
    seen = []

    def solve(solver, model, options, **keywords):
        seen.append(options)
        raise InterruptedError

    cls = pyo.SolverFactory.get_class("gurobi_direct")
    monkeypatch.setattr(cls, "available", lambda *arguments: True)
    monkeypatch.setattr(cls, "solve", solve)
    m = one_member(C)
    m.goal = pyo.Objective(expr=m.y)
    with pytest.raises(pwlx.PiecewiseError, match="Gurobi failed"):
        pwlx.compare(m, ["mc"], solver="gurobi_direct", time_limit=50)
    assert 0 < seen[0]["TimeLimit"] <= 50


def test_gurobi_gets_the_time_limit_of_a_fit(monkeypatch):
    need("gurobi_direct")
    seconds, run = [], GurobiSolver._run
    monkeypatch.setattr(
        GurobiSolver, "_run", lambda *given: seconds.append(given[-1].seconds) or run(*given)
    )
    assert exact_fit("gurobi_direct").optimal and 0 < max(seconds) <= 50


def exact_fit(solver):
    y = [3, 1, 0.5, 1, 4, 2, 5]
    return pwlx.fit.curve(np.arange(7), y, pieces=2, method="exact", solver=solver, time_limit=50)


def test_a_fit_leaves_the_callers_solver_as_it_was():
    solver = pyo.SolverFactory(need(SCIP), options={"limits/nodes": 10**6})
    before = solver.config.value()
    assert exact_fit(solver).optimal
    assert {key: solver.config.value()[key] for key in before} == before
    assert dict(solver.options) == {"limits/nodes": 10**6}
