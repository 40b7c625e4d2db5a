"""Rows never outlive what they rely on, and replacing them is all or nothing."""

import gc
import pickle
import sys
from itertools import count

import pyomo.environ as pyo
import pytest
from pyomo.core.staleflag import StaleFlagManager
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import Curve
from tests.support import effort
from tests.support.routes import plain_optimum
from tests.support.solve import formulate, minimum, need, one_member, printed

C = Curve([0, 1, 2, 3], [0, 4, 2, 3])
FAR = Curve.from_slopes([0, 100, 200, 1e9], [10, 5, 2])
SOLVERS = ["highs", "appsi_highs", "glpk", "gurobi_direct"]
every_solver = pytest.mark.parametrize("solver", SOLVERS)


def stale(words):
    return pytest.raises(pwlx.UnformulatedError, match=words)


def many_members():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), bounds=(1, 3), initialize=2), pyo.Var(range(3), bounds=(-100, 100))
    m.f = pwlx.Piecewise(range(3), function=C, input=m.x, output=m.y)
    m.amount, m.size, m.on = (
        pyo.Var(initialize=1),
        pyo.Var(bounds=(0, 2), initialize=1),
        pyo.Var(domain=pyo.Binary, initialize=1),
    )
    m.sized = pwlx.Piecewise(function=C, input=m.amount, scale=m.size, indicator=m.on)
    m.far = pwlx.Piecewise(function=FAR, input=50 * m.x[0])
    m.total = pyo.Objective(expr=sum(m.y.values()) + m.sized.output)
    return m


def interrupted_at_line(number, change):
    """Whether `change` got as far as that line of the writing modules, where Ctrl-C then came."""
    lines = count()

    def trace(frame, event, argument):
        if not frame.f_globals["__name__"].endswith(("writer", "member", "blocks", "block_guard")):
            return None
        if event == "line" and next(lines) == number:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        change()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    return False


@pytest.mark.parametrize(
    ("before", "after"),
    [(None, "pwlx.mc"), ("pwlx.delta", "pwlx.mc"), ("pwlx.delta", "pwlx.revert")],
)
def test_ctrl_c_leaves_the_model_as_it_was(before, after):
    m = formulate(many_members(), before) if before else many_members()
    StaleFlagManager.mark_all_as_stale()  # Or else the first value that is set would do so.
    was, done = printed(m), printed(formulate(m.clone(), after))
    n_undone = 0
    for number in count(0, effort.pick(quick=19, full=3)):
        if not interrupted_at_line(number, lambda: formulate(m, after)) or printed(m) != was:
            break
        n_undone += 1
    assert printed(m) == done and n_undone > 10
    assert plain_optimum(m, "pwlx.highs") == approx(6)


@every_solver
def test_the_guard_outlives_a_preprocessing_step(solver):
    m = pyo.ConcreteModel()
    m.x, m.size = pyo.Var(), pyo.Var(bounds=(0, 2))
    m.f = pwlx.Piecewise(function=C, input=m.x, scale=m.size)
    formulate(formulate(m, "pwlx.auto"), "contrib.constraints_to_var_bounds")
    assert minimum(m, -m.f.output, solver) == approx(-8)
    m.size.setub(5)
    with stale("f is out of date: 'size'"):
        minimum(m, -m.f.output, solver)
    assert minimum(formulate(m, "pwlx.auto"), -m.f.output, solver) == approx(-20)


@every_solver
@pytest.mark.parametrize(("way", "options"), [("gdp.bigm", {"bigM": 1000}), ("gdp.hull", {})])
def test_the_guard_outlives_a_gdp_transformation(way, options, solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(-50, 50))
    m.a, m.b = Disjunct(), Disjunct()
    m.a.f = pwlx.Piecewise(
        function=Curve([0, 1, 2], [0, 4, 2], right_slope=-1), input=m.x, output=m.y
    )
    m.b.row = pyo.Constraint(expr=m.y >= 0)
    m.either = Disjunction(expr=[m.a, m.b])
    formulate(formulate(m, "pwlx.auto"), way, **options)
    assert minimum(m, m.y, solver) == approx(-1)
    m.x.setub(10)
    with stale(r"a\.f is out of date: 'x'"):
        minimum(m, m.y, solver)


def test_the_guard_outlives_scaling():
    m = formulate(
        one_member(Curve([0, 1, 2], [0, 4, 2], right_slope=-1), bounds=(0, 5)), "pwlx.auto"
    )
    m.total, m.scaling_factor = pyo.Objective(expr=m.y), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 10
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m, rename=False)
    assert plain_optimum(scaled) == approx(-1)
    scaled.x.setub(100)
    with stale(r"now ranges over \[0, 10\]"):
        plain_optimum(scaled)


@every_solver
def test_an_integer_input_that_is_made_real(solver):
    m = one_member(Curve.from_rates([0, 100], [9, 10], all_units=True, end=200))
    m.x.domain, m.row = pyo.Integers, pyo.Constraint(expr=m.x >= 99.5)
    assert minimum(formulate(m, "pwlx.auto"), m.y, solver) == approx(1000)
    m.x.domain = pyo.Reals
    with stale("f is out of date"):
        minimum(m, m.y, solver)
    assert minimum(formulate(m, "pwlx.auto"), m.y, solver) == approx(895.5)


def test_relaxing_every_integer_gives_the_lp_relaxation():
    m = one_member(Curve.from_rates([0, 100], [9, 10], all_units=True, end=200), bounds=(150, 200))
    m.x.domain = pyo.Integers
    formulate(formulate(m, "pwlx.auto"), "core.relax_integer_vars")
    assert 1350 <= minimum(m, m.y) <= 1500 + 1e-6


def test_a_named_expression_that_changes():
    m = pyo.ConcreteModel()
    m.e = pyo.Expression(expr=1)
    m.f = pwlx.Piecewise(function=Curve([0, 2, 2, 4], [0, -2, 5, 7], jumps="right"), input=m.e)
    assert minimum(formulate(m, "pwlx.auto"), m.f.output) == approx(-1)
    m.e.set_value(1.5)
    with stale("f is out of date"):
        minimum(m, m.f.output)
    assert minimum(formulate(m, "pwlx.auto"), m.f.output) == approx(-1.5)


@pytest.mark.parametrize("between", [None, "pwlx.revert", "pwlx.delta"])
def test_a_new_function_is_refused_while_bounds_from_the_old_rows_stay(between):
    m = formulate(one_member(Curve([0, 1, 3], [0, 1, 7]), ">="), "pwlx.convex")
    formulate(m, "contrib.constraints_to_var_bounds")
    if between:
        formulate(m, between)
    with pytest.raises(pwlx.FormulationError, match=r"f: a preprocessing step .* bound 0 on 'x'"):
        m.f.function = Curve([-5, 9], [0, -14])
    m.x.bounds = None, None
    m.f.function = Curve([-5, 9], [0, -14])
    assert minimum(formulate(m, "pwlx.auto"), m.y) == approx(-14)


@pytest.mark.parametrize("solver", ["highs", "pwlx.highs"])
@pytest.mark.parametrize("is_adopted", [False, True])
def test_pyomos_lines_go_on_beyond_bounds_that_are_widened(is_adopted, solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var()
    kind = pyo.Piecewise if is_adopted else pwlx.compat.Piecewise
    m.f = kind(m.y, m.x, pw_pts=[0, 1, 2], f_rule=[0, 1, 4], pw_constr_type="LB")
    if is_adopted:
        formulate(formulate(m, "pwlx.adopt"), "pwlx.auto")
    m.x.setub(10)
    assert minimum(m, m.y - 5 * m.x, solver) == approx(-22)


def test_values_that_are_made_of_a_mutable_param():
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(bounds=(3, 4)), pyo.Var(), pyo.Param(initialize=2, mutable=True)
    values = [m.p * each for each in (0, 3, 4, 8)]
    m.f = pwlx.compat.Piecewise(m.y, m.x, pw_pts=[0, 1, 2, 4], f_rule=values, pw_constr_type="EQ")
    assert minimum(m, m.y) == approx(12)
    m.p = 5
    with stale(r"f is out of date: 'p\*3' was 6, and is now 15"):
        minimum(m, m.y)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert minimum(formulate(copy, "pwlx.auto"), copy.y) == approx(30)
    assert minimum(formulate(m, "pwlx.revert"), m.y, "pwlx.highs") == approx(30)


def test_a_far_end_in_compat_is_judged_by_the_rows_that_come_later():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 999999)), pyo.Var()
    points = {"pw_pts": [0, 100, 200, 999999], "f_rule": [0, 1000, 1500, 2001098]}
    m.f = pwlx.compat.Piecewise(m.y, m.x, pw_constr_type="EQ", **points)
    m.row = pyo.Constraint(expr=m.x == 150)
    with stale("f is out of date.*skip a piece"):
        minimum(m, m.y, "glpk")
    assert minimum(m, m.y) == minimum(m, m.y, "pwlx.highs") == approx(1250)
    assert minimum(formulate(m, "pwlx.auto"), m.y, "glpk") == approx(1250)


def with_demand(curve, amount):
    m = one_member(curve)
    m.p = pyo.Param(initialize=amount, mutable=True)
    m.row, m.total = pyo.Constraint(expr=m.x == m.p), pyo.Objective(expr=m.y)
    return formulate(m, "pwlx.auto")


@every_solver
def test_a_range_from_the_rows_has_room_and_is_guarded(solver):
    m, reused = with_demand(FAR, 150), pyo.SolverFactory(need(solver))
    for m.p, cost in ((150, 1250), (20, 200), (700, 2500)):
        reused.solve(m)
        assert m.total() == approx(cost)
    m.p = 50_000
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        with stale(r"'x' can range over \[50000, 50000\], and its rows end short"):
            (reused if copy is m else pyo.SolverFactory(solver)).solve(copy)
    assert plain_optimum(m, "pwlx.highs") == approx(101100)
    assert plain_optimum(formulate(m, "pwlx.auto"), solver) == approx(101100)
    assert formulate(m, "pwlx.revert").component("pwlx_guard") is None


def test_an_ordinary_tariff_takes_any_demand_with_no_new_rows():
    m = with_demand(Curve.from_rates([0, 1000], [10, 9], all_units=True, end=1e5), 300)
    for m.p, cost in ((20, 200), (2000, 18_000), (1e5, 9e5)):
        assert plain_optimum(m) == approx(cost)


def test_a_demand_that_moves_into_a_margin():
    m = with_demand(Curve.from_rates([0, 1000], [10, 9], all_units=True, end=5e4), 300)
    m.p = 999
    with stale("would cut off 999"):
        plain_optimum(m)
    assert plain_optimum(formulate(m, "pwlx.auto")) == approx(9990)


def test_a_range_from_the_cost_is_guarded():
    m = one_member(FAR)
    m.row, m.total = pyo.Constraint(expr=m.x >= 150), pyo.Objective(expr=m.y)
    assert plain_optimum(formulate(m, "pwlx.auto")) == approx(1250)
    m.row.set_value(m.x >= 250)
    assert plain_optimum(m) == approx(1600)
    m.total.expr = m.y - 3 * m.x
    with stale("f is out of date"):
        plain_optimum(m)


@every_solver
def test_a_block_that_is_solved_without_the_rows_that_gave_its_range(solver):
    m = pyo.ConcreteModel()
    m.b = one_member(Curve.from_slopes([0, 100, 200, 1e7], [10, 5, 2]))
    m.b.total, m.row = pyo.Objective(expr=-m.b.y), pyo.Constraint(expr=m.b.x <= 150)
    assert plain_optimum(formulate(m, "pwlx.auto"), solver) == approx(-1250)
    with stale("b.f is out of date: its ranges rest on the constraints of .*'b' is read alone"):
        pyo.SolverFactory(solver).solve(m.b)
    pyo.SolverFactory("pwlx.highs").solve(m.b)
    assert m.b.x.value == approx(1e7)


@pytest.mark.parametrize("is_indexed", [False, True])
@pytest.mark.parametrize("is_collected", [False, True])
def test_the_output_of_a_deleted_member_is_refused(is_indexed, is_collected):
    m, sets = pyo.ConcreteModel(), [[0]] * is_indexed
    m.x = pyo.Var(bounds=(1, 3))
    m.f = old = pwlx.Piecewise(*sets, function=C, input=m.x)
    m.row = pyo.Constraint(expr=(m.f[0] if is_indexed else m.f).output >= 3.5)
    m.del_component(m.f)
    if is_collected:
        del old
        gc.collect()
    m.f, m.total = pwlx.Piecewise(*sets, function=C, input=m.x), pyo.Objective(expr=-m.x)
    with pytest.raises(pwlx.DataError, match=r"has been deleted.*declared again"):
        pyo.SolverFactory("pwlx.highs").solve(m)


@pytest.mark.parametrize("solver", ["highs", "glpk", "pwlx.highs"])
def test_a_swap_leaves_no_dead_rows_in_solutions_or_suffixes(solver):
    m = one_member(Curve([0, 1, 3], [0, 1, 7]), ">=", bounds=(2, 3))
    m.total, m.dual = pyo.Objective(expr=m.y), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory(solver).solve(formulate(m, "pwlx.convex"))
    assert len(m.dual) > 0
    copy = pyo.TransformationFactory("pwlx.delta").create_using(m)
    formulate(m, "pwlx.delta")
    assert len(m.dual) == len(copy.dual) == 0
    m.del_component(m.dual)
    pyo.SolverFactory(solver).solve(m)
    formulate(m, "pwlx.mc")
    for each in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert plain_optimum(each, solver) == approx(4)
    assert [row.objective for row in pwlx.compare(m, ["pwlx.cc"])] == approx([4])


def test_other_components_are_refused_in_our_words():
    from pyomo.contrib.piecewise import PiecewiseLinearFunction

    def refused(words, call=None):
        with pytest.raises(pwlx.DataError, match=words):
            call() if call else pyo.SolverFactory("pwlx.highs").solve(m)

    m = one_member(C)
    m.total, m.a = pyo.Objective(expr=m.y), pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=m.a)
    refused("rule is a LogicalConstraint.*core.logical_to_linear")
    m.del_component(m.rule)
    m.g = PiecewiseLinearFunction(points=[0, 1, 3], function=lambda x: x**2)
    m.row = pyo.Constraint(expr=m.g(m.x) <= 2)
    refused("g is a PiecewiseLinearFunction.*pwlx.adopt")
    m = one_member(C)
    m.either = Disjunction(expr=[[m.x <= 1], [m.x >= 2]])
    refused(
        "either is a Disjunction.*without one_sided",
        lambda: formulate(m, "pwlx.auto", one_sided=True),
    )
