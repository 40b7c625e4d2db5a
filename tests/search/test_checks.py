"""What HiGHS says is checked. Here it is made to say what is false."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

import pyomo_pwlx as pwlx
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._search.backends.highs import HighsSolver
from pyomo_pwlx._search.branching import node_lp
from pyomo_pwlx._search.branching.tree_search import TreeSearch
from pyomo_pwlx._search.checks.dual_bound import DualBound
from pyomo_pwlx._search.status import Status
from tests.support.models import OPTIMUM, dispatch
from tests.support.solve import one_member
from tests.support.transport import transport


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **keywords)


def falsify(monkeypatch, lie):
    """Pass each problem, request and outcome of the MIP solver through `lie`."""
    honest = HighsSolver.solve

    def lying(solver, problem, request):
        outcome = honest(solver, problem, request)
        return outcome if outcome.point is None else lie(problem, request, outcome)

    monkeypatch.setattr(HighsSolver, "solve", lying)


@pytest.mark.parametrize("seed", range(10))
def test_any_duals_give_a_bound_and_the_best_give_the_optimum(seed):
    rng = np.random.default_rng(seed)
    rows, inside, cost = rng.normal(size=(4, 6)), rng.uniform(-1, 1, 6), rng.normal(size=6)
    limit, box = rows @ inside + 0.3, Bounds(np.full(6, -2.0), np.full(6, 3.0))
    solved = linprog(cost, A_ub=rows, b_ub=limit, bounds=(-2, 3))
    lp = MatrixProblem(sparse.csr_array(rows), limit - np.inf, limit, cost, 5, *box, cost > 9)
    bounds = DualBound(lp, lambda: box)

    def bound(duals):
        duals = bounds.usable(duals)
        return bounds.of(duals, bounds.reduced_costs(duals), box.lower, box.upper + np.inf)

    assert bound(solved.ineqlin.marginals) == approx(solved.fun + 5)
    for noise in rng.normal(0, 0.1, (20, 4)):
        assert -np.inf < bound(solved.ineqlin.marginals + noise) <= solved.fun + 5 + 1e-12


def test_a_nodes_bound_does_not_rest_on_highs_own_value(monkeypatch):
    value = highspy.Highs.getObjectiveValue
    monkeypatch.setattr(
        highspy.Highs, "getObjectiveValue", lambda h: value(h) + 1e-3 * abs(value(h))
    )
    m = transport(4, 6, seed=2)
    results = solve(m, formulation="branch", rel_gap=2e-3)
    assert results.problem.lower_bound <= m.least() + 1e-9


@pytest.mark.parametrize("formulation", ["branch", "refine"])
@pytest.mark.parametrize("seed", range(3))
def test_a_nodes_bound_holds_whatever_the_lps_tolerance(seed, formulation):
    m = transport(4, 6, seed=seed)
    options = {"dual_feasibility_tolerance": 50, "mip_rel_gap": 1e-7}
    results = solve(m, formulation=formulation, options=options)
    assert (results.problem.lower_bound, m.total()) == approx((m.least(),) * 2)


def test_an_lp_that_stops_short_is_solved_again():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(5)), pyo.Var(range(5))
    curves = [pwlx.Curve([0, 1, 2], [0, 1 + i / 10, 5]) for i in range(5)]
    m.f = pwlx.Piecewise(range(5), function=curves, input=m.x, output=m.y)
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 2.5)
    m.total = pyo.Objective(expr=sum(m.y.values()))
    results = solve(m, options={"dual_feasibility_tolerance": 1e3, "presolve": "off"})
    assert (results.problem.lower_bound, m.total()) == approx((2.7, 2.7))


def test_a_mips_point_that_breaks_a_row_is_repaired(monkeypatch):
    def lie(problem, request, outcome):
        return outcome._replace(point=outcome.point * np.where(problem.integer, 1, 0.999))

    falsify(monkeypatch, lambda p, r, o: lie(p, r, o) if p.integer.any() else o)
    m = dispatch()
    assert pyo.check_optimal_termination(solve(m, formulation="pwlx.mc"))
    assert (m.total(), m.demand.body()) == approx((OPTIMUM, 9))


def without_branching(patch):
    patch.setattr(TreeSearch, "run", lambda *given: Status.UNKNOWN)


def test_a_point_that_cannot_be_repaired_is_not_returned(monkeypatch):
    falsify(monkeypatch, lambda p, r, outcome: outcome._replace(point=outcome.point * 0.999))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9))
    m.need, m.total = pyo.Constraint(expr=m.x >= 4), pyo.Objective(expr=m.x)
    with (
        monkeypatch.context() as patch,
        pytest.warns(pwlx.PiecewiseWarning, match="breaks the row need"),
    ):
        without_branching(patch)
        results = solve(m, formulation="pwlx.auto")
    assert str(results.solver.termination_condition) == "other" and m.x.value is None
    assert pyo.check_optimal_termination(solve(m)) and m.x.value == approx(4)  # By branching.


@pytest.mark.parametrize("even_if_strict", [False, True])
def test_a_mips_bound_that_the_tight_lp_beats_is_dropped(even_if_strict, monkeypatch):
    def lie(problem, request, outcome):
        lies = problem.integer.any() and (even_if_strict or not request.is_strict)
        return outcome._replace(bound=1.1 * outcome.bound) if lies else outcome

    falsify(monkeypatch, lie)
    m = dispatch()
    if even_if_strict:
        assert pyo.check_optimal_termination(solve(m, formulation="pwlx.mc"))  # By branching.
        without_branching(monkeypatch)
        with pytest.warns(pwlx.PiecewiseWarning, match=r"bound failed the check.*'y\[.\]'"):
            results = solve(m, formulation="pwlx.mc")
    else:
        results = solve(m, formulation="pwlx.mc")
    assert str(results.solver.termination_condition) == ("other" if even_if_strict else "optimal")
    assert results.problem.lower_bound <= m.total() == approx(OPTIMUM)


@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
def test_a_big_m_lets_nothing_through_for_free(big):
    m = one_member(pwlx.Curve([0, 10], [0, 10]), ">=")
    m.bought, m.open = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    m.need = pyo.Constraint(expr=m.x + m.bought >= 5)
    m.link = pyo.Constraint(expr=m.bought <= big * m.open)
    m.total = pyo.Objective(expr=m.y + 0.1 * m.bought + 3 * m.open)
    assert pyo.check_optimal_termination(solve(m, options={"presolve": "off"}))
    assert (m.total(), m.open.value) == (approx(3.5), 1)


@pytest.fixture(params=[1, 3])
def workers_left_behind(request):
    """As after a solve with plain HiGHS in this thread."""
    earlier = highspy.Highs()
    earlier.resetThreadScheduler(False)
    earlier.silent(), earlier.setOptionValue("threads", request.param), earlier.run()
    yield
    earlier.resetThreadScheduler(False)


def test_branching_goes_on_when_a_large_root_lp_lacks_vertices(workers_left_behind, monkeypatch):
    """With only the ends of each curve, no output can reach its target."""
    monkeypatch.setattr(node_lp, "_LARGE", 0)
    m, units = pyo.ConcreteModel(), range(30)
    m.x, m.y = pyo.Var(units), pyo.Var(units)
    hill = pwlx.Curve([0, 1, 2, 3], [0, 4, 5, 0])
    m.f = pwlx.Piecewise(units, function=hill, input=m.x, output=m.y)
    m.need = pyo.Constraint(units, rule=lambda m, i: m.y[i] + m.y[(i + 1) % 30] >= 6)
    m.total = pyo.Objective(expr=sum(m.x.values()))
    message = solve(m, formulation="branch").solver.message
    assert "in doubt" not in message and "MIP" not in message and m.total() == approx(22.5)
