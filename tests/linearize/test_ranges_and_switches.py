"""Ranges that are hard to find or very wide, rows of tiny numbers, and switches."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._nonlinear import search
from pyomo_pwlx._search.status import Outcome, Status
from tests.support.formula_routes import least, model, on_both_routes
from tests.support.solve import formulate, need


def solve(m, solver="pwlx.highs"):
    return str(pyo.SolverFactory(solver).solve(m).solver.termination_condition)


def test_a_product_that_reaches_1e20():
    m = model(x=(0, 1740), y=(0, 5.3e8))
    m.rows.add((m.x / 2.8) ** 3 * (m.y / 839) ** 2 <= 0.0156)
    cost = 3.1 * pyo.log(1 + m.x / 1.74 / (0.1 + m.y / 530)) + 0.169 * m.x + 0.0014 * m.y
    assert least(m, cost - 0.405 * pyo.log(1 + m.x / 2.09), "one call") == approx(0, abs=1e-6)


@pytest.mark.parametrize("claim", [Status.INFEASIBLE, Status.UNBOUNDED_OR_INFEASIBLE])
def test_a_relaxation_that_is_wrongly_said_to_have_no_optimum(monkeypatch, claim):
    claims, honest = [Outcome(claim)], search.Search.solve
    monkeypatch.setattr(
        search.Search, "solve", lambda *given: claims.pop() if claims else honest(*given)
    )
    m = model(x=(0, 6), y=(0, 6))
    m.rows.add(m.x * m.y >= 4)
    assert least(m, m.x + m.y, "one call") == approx(4, rel=1e-4) and not claims


@on_both_routes
@pytest.mark.parametrize("by_a_row", [False, True])
def test_a_row_whose_two_sides_are_tiny(route, by_a_row):
    m = model(heat=(250, 600), rate=(0 if by_a_row else 1e-8, 1))
    m.rows.add(m.rate == 1e7 * pyo.exp(-12000 / m.heat))
    if by_a_row:
        m.rows.add(m.rate >= 1e-8)
    assert least(m, m.heat, route) == approx(12000 / math.log(1e15), rel=1e-4)


def trips():
    m = pyo.ConcreteModel()
    trucks = pwlx.Curve([10, 14, 18], [200, 236, 248]), pwlx.Curve([5, 8, 9], [110, 125, 135])
    m.carried, m.cost = pyo.Var([0, 1]), pyo.Var([0, 1])
    m.used = pyo.Var([0, 1], domain=pyo.Binary)
    m.trips = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers)
    m.f = pwlx.Piecewise(
        [0, 1], function=dict(enumerate(trucks)), input=m.carried, output=m.cost, indicator=m.used
    )
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(m.trips[i] * m.carried[i] for i in m.trips) >= 61)
    return m, sum(m.trips[i] * m.cost[i] for i in m.trips)


@on_both_routes
def test_trips_that_only_their_cost_bounds(route):
    """Three full loads of the large truck, and 7 on the small one: 3 x 248 + 120."""
    m, cost = trips()
    assert least(m, cost, route, error=0.1) == approx(864, abs=0.5)
    assert (m.trips[0].value, m.trips[1].value) == approx((3, 1))
    if route == "linearize":
        m.rows.add(m.trips[1] >= 50 * (1 - m.used[1]))
        with pytest.raises(pwlx.UnformulatedError, match="out of date"):
            solve(m)


def test_trips_that_a_row_asks_for_are_kept_while_their_truck_is_idle():
    """Seven trips of the small truck, beside 33 that the large one does not make."""
    m, cost = trips()
    m.rows.add(m.trips[0] + m.trips[1] >= 40)
    assert least(m, cost, "one call") == approx(7 * 125 + 10 * (61 - 7 * 8), rel=1e-4)


@on_both_routes
def test_a_range_that_only_two_rows_together_give(route):
    m = model(x=(None, None), y=(None, None))
    m.reach = pyo.Param(initialize=1, mutable=True)
    m.rows.add((-m.reach, m.x + m.y, 1))
    m.rows.add((-1, m.x - m.y, 1))
    assert least(m, pyo.sin(m.x), route) == approx(-math.sin(1), abs=2e-3)
    if route == "linearize":
        m.reach = 2
        with pytest.raises(pwlx.UnformulatedError, match="'x' was taken to lie in"):
            solve(m)


def test_a_range_from_the_cost_follows_a_price_in_the_objective():
    m = model(x=(0, None))
    m.price = pyo.Param(initialize=1, mutable=True)
    m.rows.add(m.x / (1 + m.x) >= 0.5)
    least(m, m.price * m.x, "linearize")
    m.price = -1
    with pytest.raises(pwlx.UnformulatedError, match="out of date"):
        solve(m)


def switched(lowest):
    m = model(x=(lowest, 6), y=(0, 40), short=(0, None))
    m.on, m.size = pyo.Var(domain=pyo.Binary), pyo.Param(initialize=36, mutable=True)
    return m


SWITCHES = {
    "in the row": lambda m: [m.x**2 <= m.size * m.on],
    "as a factor": lambda m: [m.x**2 <= m.y * m.on],
    "through a linear row": lambda m: [m.y == m.x**2, m.y <= m.size * m.on],
    "in a product of sums": lambda m: [m.x * (m.y + 1) <= m.size * m.on],
    "beside a slack": lambda m: [m.x**2 + m.y <= m.size * m.on],
}


@on_both_routes
@pytest.mark.parametrize("name", SWITCHES)
@pytest.mark.parametrize("by_its_bound", [True, False])
def test_a_unit_does_not_run_while_it_is_off(route, name, by_its_bound):
    m = switched(0.05 if by_its_bound else 0)
    for relation in [*SWITCHES[name](m), m.x + m.short >= 0.05]:
        m.rows.add(relation)
    cost = 100 * m.on + m.x + 1e4 * m.short
    assert least(m, cost, route, error=0.01) == approx(100.05, rel=1e-4)


def test_the_rows_for_a_switch_follow_the_row_that_they_come_from():
    m = switched(0)
    m.base = pyo.Param(initialize=0, mutable=True)
    row = m.rows.add(m.x**2 <= m.base + m.size * m.on)
    assert least(m, 100 * m.on - m.x, "linearize", error=0.01) == approx(0)
    m = pickle.loads(pickle.dumps(m))
    m.size = 50
    assert solve(formulate(m.clone(), "pwlx.auto"), "highs") == "optimal"
    m.base = 4
    with pytest.raises(pwlx.UnformulatedError, match="with 'on' at 0, 'x' was taken to lie in"):
        solve(m)
    for each in m.linearized.terms.replacements(m.rows[row.index()]):
        each.deactivate()
    assert solve(m) == "optimal" and m.goal() == approx(-6)


@pytest.mark.parametrize("solver", ["pwlx.highs", "highs"])
@pytest.mark.parametrize("whole_list", [False, True])
def test_an_original_that_is_deactivated_is_noticed_and_stays_out(solver, whole_list):
    m = model(x=(0, 6))
    m.rows.add(m.x**2 <= 4)
    assert least(m, -m.x, "linearize") == approx(-2, abs=1e-3) and m.linearized.terms.polish()
    m = pickle.loads(pickle.dumps(formulate(m.clone(), "pwlx.auto")))
    assert solve(m, solver) == "optimal"
    (m.rows if whole_list else m.rows[1]).deactivate()
    with pytest.raises(pwlx.UnformulatedError, match=r"'rows\[1\]' has been deactivated"):
        solve(m, solver)
    pwlx.linearize(m, 1e-3)
    assert solve(m, solver) == "optimal" and m.x.value == approx(6)


@pytest.mark.parametrize("solver", ["pwlx.highs", "highs", "glpk"])
@pytest.mark.parametrize("in_the_parent", [True, False])
def test_a_block_that_is_solved_alone_has_only_its_own_rows(solver, in_the_parent):
    need(solver)
    m = pyo.ConcreteModel()
    m.b = pyo.Block()
    m.b.x = pyo.Var(bounds=(0, 6))
    m.b.goal = pyo.Objective(expr=(m.b.x - 4) ** 2)
    (m if in_the_parent else m.b).cap = pyo.Constraint(expr=m.b.x <= 2)
    pwlx.linearize(m, 0.01)
    formulate(m, "pwlx.auto")
    assert solve(m, solver) == "optimal" and m.b.goal() == approx(4)
    assert list(m.b.component_data_objects(pyo.Constraint, active=True))
    if in_the_parent:
        with pytest.raises(pwlx.UnformulatedError, match="constraints of b alone"):
            solve(m.b, solver)
    else:
        assert solve(m.b, solver) == "optimal" and m.b.goal() == approx(4)
