"""Models whose units, penalties or stand-ins for infinity mislead a solver, with known answers."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.backends import highs
from tests.support import restated
from tests.support.solve import formulate, one_member, solve

ONLY_MIP = {"mip_max_leaves": 10**9}
METHODS = {
    "default": {},
    "branch": {"formulation": "branch"},
    "rounds": {"options": ONLY_MIP},
    "auto": {"formulation": "pwlx.auto"},
    "delta": {"formulation": "pwlx.delta"},
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def optimum(m, **keywords):
    """The objective, once the solve has proved it."""
    results = pyo.SolverFactory("pwlx.highs", rel_gap=1e-7).solve(m, **keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    ends = results.problem.lower_bound, results.problem.upper_bound
    assert ends == approx((m.total(),) * 2, rel=2e-6, abs=1e-12) and pwlx.check(m) == []
    return m.total()


def with_duals(m):
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


def two_plants(demand=3e8, weight=1e-3, penalty=1e6):
    m, x = pyo.ConcreteModel(), [0, 1e8, 2e8, 3e8]
    m.x, m.y, m.slack = pyo.Var([0, 1]), pyo.Var([0, 1]), pyo.Var(bounds=(0, None))
    curves = [pwlx.Curve(x, [0, 3e3, 7e3, 12e3]), pwlx.Curve(x, [0, 2e3, 5e3, 11e3])]
    m.f = pwlx.Piecewise([0, 1], function=curves, input=m.x, output=m.y, sense=">=")
    m.demand = pyo.Constraint(expr=m.x[0] + m.x[1] + m.slack == demand)
    m.total = pyo.Objective(expr=weight * (m.y[0] + m.y[1]) + penalty * m.slack)
    return m


@every_method
def test_a_penalty_that_is_never_paid(method):
    m = with_duals(two_plants())
    assert optimum(m, prices="fixed", **method) == approx(8)
    assert 3e-8 * (1 - 1e-6) <= m.dual[m.demand] <= 4e-8 * (1 + 1e-6)
    assert m.rc[m.slack] == approx(1e6)


@every_method
def test_a_penalty_that_is_paid(method):
    m = with_duals(two_plants(demand=7e8))
    assert optimum(m, prices="fixed", **method) == approx(1e14)
    assert m.dual[m.demand] == approx(1e6) and m.y[0].value + m.y[1].value == approx(23e3)


@every_method
@pytest.mark.parametrize("penalty", [1, 1e3, 3e3, 1e6, 1e9, 1e12])
def test_a_penalty_inside_a_row(penalty, method):
    m = two_plants(penalty=penalty)
    m.bill = pyo.Var()
    m.adding_up = pyo.Constraint(expr=m.bill == m.total.expr)
    m.total.expr = m.bill
    assert optimum(m, **method) == approx(8)


@every_method
@pytest.mark.parametrize("sense", ["==", ">="])
def test_a_penalty_in_a_subtotal_has_its_values_and_duals(sense, method):
    m = with_duals(two_plants(demand=2.5e8))
    m.fines, m.bill = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.fining = pyo.Constraint(expr=m.fines == 1e12 * m.slack)
    costs = 1e-3 * (m.y[0] + m.y[1]) + m.fines
    m.adding_up = pyo.Constraint(expr=m.bill == costs if sense == "==" else m.bill >= costs)
    m.total.expr = 2 * m.bill
    assert optimum(m, prices="fixed", **method) == approx(13)
    assert (m.bill.value, m.fines.value, m.dual[m.demand]) == approx((6.5, 0, 6e-8))
    assert abs(m.dual[m.adding_up]) == abs(m.dual[m.fining]) == approx(2)


@every_method
def test_a_lowered_penalty_is_raised_if_it_would_be_paid(method):
    """A millionth of slack would save the start, and only the full penalty makes that too dear."""
    m = one_member(pwlx.Curve([1, 2], [1, 2]), switched=True)
    m.free, m.slack = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.demand = pyo.Constraint(expr=m.x + m.free + m.slack >= 1 + 1e-5)
    m.total = pyo.Objective(expr=m.y + 1e9 * m.slack)
    assert optimum(m, **method) == approx(1)


@every_method
def test_mixed_units(method):
    m, hours = pyo.ConcreteModel(), [0, 1]
    m.made, m.fuel, m.charge, m.moved = (pyo.Var(hours) for _ in range(4))
    m.level, m.slack = pyo.Var(hours, bounds=(0, 1e5)), pyo.Var(hours, bounds=(0, None))
    engine = pwlx.Curve([0, 100, 200, 300], [0, 300, 600, 800])
    m.engine = pwlx.Piecewise(hours, function=engine, input=m.made, output=m.fuel)
    charger = pwlx.Curve([-40, 0, 40], [-50e3, 0, 36e3])
    m.charger = pwlx.Piecewise(hours, function=charger, input=m.charge, output=m.moved)
    m.rows = pyo.ConstraintList()
    for t, demand in enumerate([240, 30]):
        m.rows.add(m.made[t] - m.charge[t] + m.slack[t] == demand)
        m.rows.add(m.level[t] == m.level[1 - t] + m.moved[t])
    m.total = pyo.Objective(expr=sum(2e-5 * m.fuel[t] + 1e6 * m.slack[t] for t in hours))
    assert optimum(m, **method) == approx(0.015272)


@every_method
@pytest.mark.parametrize("way", [1, -1])
def test_a_coefficient_that_highs_would_drop(way, method):
    m = one_member(pwlx.Curve([0, 4e8, 9e8], [0, 4000, 12000]))
    m.row = pyo.Constraint(expr=way * 1e-9 * m.x >= way * 0.36)
    m.total = pyo.Objective(expr=m.y, sense=way)
    assert optimum(m, **method) == approx(3600)


@pytest.mark.parametrize(("tiny", "most"), [(1e-13, None), (1e-13, 1000), (1e-17, None)])
def test_a_coefficient_that_no_scaling_can_keep_does_no_harm_in_a_term_that_stays_small(tiny, most):
    m = one_member(pwlx.Curve([0, 1, 2], [0, 3, 4]))
    m.w = pyo.Var(bounds=(0, most))
    m.tie, m.odd = pyo.Constraint(expr=m.w >= m.x), pyo.Constraint(expr=m.x + tiny * m.w >= 1)
    m.total = pyo.Objective(expr=m.y + m.w)
    assert optimum(m) == approx(4)


def test_infeasibility_that_rests_on_a_dropped_coefficient_is_not_claimed():
    m = one_member(pwlx.Curve([0, 1, 2], [0, 3, 4]))
    m.w = pyo.Var(bounds=(0, None))
    m.tie, m.odd = pyo.Constraint(expr=m.w >= m.x), pyo.Constraint(expr=m.x + 1e-17 * m.w >= 3)
    m.total = pyo.Objective(expr=m.y + m.w)
    with pytest.warns(pwlx.PiecewiseWarning, match="row odd, the coefficient 1e-17 of 'w'"):
        results = pyo.SolverFactory("pwlx.highs").solve(m)
    assert str(results.solver.termination_condition) == "other"


def test_a_row_of_large_integers_holds_exactly():
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(domain=pyo.NonNegativeIntegers) for _ in range(2))
    m.row, m.total = pyo.Constraint(expr=7 * m.a + 11 * m.b == 10**12 + 3), pyo.Objective(expr=m.a)
    assert optimum(m) == 10 and m.row.body() == 10**12 + 3


@every_method
def test_the_smaller_of_two_loose_limits_sets_the_scale(method):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20), bounds=(0, 1e15))
    m.cap = pyo.Constraint(expr=sum(m.x.values()) <= 5)
    m.total = pyo.Objective(expr=-sum((1 + i) * m.x[i] for i in m.x))
    assert optimum(m, **method) == approx(-100)


def far_reaching(end, limit):
    """A curve that goes on to `end`, or for ever, beside two with an integer scale."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(3), bounds=(-limit, limit)) for _ in range(2))
    m.k = pyo.Var([0, 2], domain=pyo.Integers, bounds=(0, 50))
    m.slack = pyo.Var(range(3), bounds=(0, limit))
    x, y = [3, 7, 11, 14], [0, 10, 7, 7]
    far = pwlx.Curve([*x, end], [*y, 2 * end - 21]) if end else pwlx.Curve(x, y, right_slope=2)
    curves = [pwlx.Curve([3, 7, 10, 11], [0, -1, 4, 9]), far, pwlx.Curve([0, 3, 15], [5, 16, 11])]
    scales = [m.k[0], None, m.k[2]]
    m.f = pwlx.Piecewise(
        range(3), function=curves, input=m.x, output=m.y, scale=lambda m, i: scales[i]
    )
    m.demand = pyo.Constraint(expr=sum(m.x.values()) + m.slack[0] - m.slack[1] == 18.5)
    m.order = pyo.Constraint(expr=m.x[0] - m.x[1] + 1e-13 * m.y[0] <= m.slack[2])
    penalties = 1e6 * (m.slack[0] + m.slack[1]) + 1e3 * m.slack[2]
    m.total = pyo.Objective(expr=penalties + m.y[0] + sum(m.y.values()) + 4 * m.k[0] + 2 * m.k[2])
    return m


@every_method
@pytest.mark.parametrize(("end", "limit"), [(1e12, 1e12), (None, 1e14), (9e99, 1e12)])
def test_the_costs_rule_out_a_far_end_that_no_bound_does(end, limit, method):
    """One unit at 7 costs 4 - 2, and the far curve at 11.5 costs 7."""
    assert optimum(far_reaching(end, limit), **method) == approx(9)


@every_method
def test_a_far_end_is_reached_if_that_pays(method):
    m = one_member(pwlx.Curve([0, 1, 2, 1e9], [0, 5, 6, -1e3]))
    m.total = pyo.Objective(expr=m.y)
    assert optimum(m, **method) == approx(-1e3)


@every_method
def test_rows_bound_the_input_of_an_end_slope(method):
    m = one_member(pwlx.Curve([0, 10], [0, 30], right_slope=1))
    m.cap, m.total = pyo.Constraint(expr=m.x <= 150), pyo.Objective(expr=m.y - 2 * m.x)
    assert optimum(m, **method) == approx(170 - 300)


@every_method
def test_a_model_in_watts_gets_no_warning(method):
    m = one_member(pwlx.Curve([1e8, 2e8, 3e8], [9e3, 16e3, 2e4]), switched=True)
    m.demand, m.total = pyo.Constraint(expr=m.x >= 2.5e8), pyo.Objective(expr=m.y)
    assert optimum(m, **method) == approx(18e3)


def test_a_transformation_refuses_costs_that_span_too_much_for_its_solver():
    message = r"from 3.67e-08 for a unit of the input of f\[1\] to 1e\+06 for a unit of 'slack'"
    with pytest.raises(pwlx.FormulationError, match=f"{message}, and GLPK cannot tell"):
        formulate(two_plants(), "pwlx.auto", solver="glpk")
    m = formulate(two_plants(penalty=1), "pwlx.auto", solver="glpk")
    assert solve(m, "glpk") and m.total() == approx(8)


@every_method
@pytest.mark.parametrize("bounds", [(None, None), (0, 100)])
def test_a_hull_price_beside_a_far_end(bounds, method):
    m = with_duals(one_member(pwlx.Curve([0, 10, 999999], [0, 100, 1000089]), bounds=bounds))
    m.demand, m.total = pyo.Constraint(expr=m.x == 20), pyo.Objective(expr=m.y)
    assert optimum(m, prices="hull", **method) == approx(110)
    assert m.dual[m.demand] == approx(1000089 / 999999)


@every_method
@pytest.mark.parametrize("none", [1e20, 1e30])
def test_1e20_is_no_bound(none, method):
    m = one_member(pwlx.Curve([0, 10, 20, 1e9], [0, 10, 40, 1e9]), bounds=(-none, None))
    m.w = pyo.Var(bounds=(-60, 0))
    m.row = pyo.Constraint(expr=(-none, m.x + m.w, 40))
    m.total = pyo.Objective(expr=m.y, sense=pyo.maximize)
    assert optimum(m, **method) == approx(120)


@every_method
def test_1e20_on_an_sos_member_is_no_bound(method):
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(3), bounds=(0, 1e20))
    m.one, m.sos = pyo.Constraint(expr=sum(m.w.values()) == 1), pyo.SOSConstraint(var=m.w, sos=2)
    m.middle = pyo.Constraint(expr=m.w[1] + 2 * m.w[2] == 1)
    m.total = pyo.Objective(expr=5 * m.w[1] + 6 * m.w[2])
    assert optimum(m, **method) == approx(5)


@every_method
def test_a_far_end_that_can_only_be_off(method):
    m = one_member(pwlx.Curve([100, 200, 9e99], [10, 30, 9e99]), switched=True)
    m.cap, m.total = pyo.Constraint(expr=m.x <= 50), pyo.Objective(expr=1 - m.y)
    assert optimum(m, **method) == 1 and m.z.value == 0
    m.z.fix(1)
    results = pyo.SolverFactory("pwlx.highs").solve(m, **method)
    assert str(results.solver.termination_condition) == "infeasible"


@pytest.mark.parametrize("cost", [1e-6, 1e-12])
def test_a_small_cost_on_a_convex_equation_has_duals(cost):
    m = with_duals(one_member(pwlx.Curve([0, 1, 2], [0, 1, 4])))
    m.demand, m.total = pyo.Constraint(expr=m.x == 1.5), pyo.Objective(expr=cost * m.y)
    assert optimum(m) / cost == approx(2.5) and m.dual[m.demand] / cost == approx(3)


@pytest.mark.parametrize("name", [None, "pwlx.auto"])
def test_a_curve_in_other_units_than_its_input_can_never_be_on(name):
    m = one_member(pwlx.Curve([1000, 3000, 10000], [1, 2, 5]), switched=True, bounds=(0, 10))
    m.total = pyo.Objective(expr=-m.y)
    with pytest.warns(pwlx.PiecewiseWarning, match=r"never be on.*\[0, 10\].*\[1000, 10000\]"):
        formulate(m, name) if name else optimum(m)
    m.x.setub(0)  # A unit that is out.
    formulate(m, name) if name else optimum(m)


@every_method
@pytest.mark.parametrize(("size", "unit"), [(1e-6, 1e6), (1e6, 1e-6), (1e9, 1e9), (1e-6, 1e-6)])
def test_a_scale_in_other_units_than_the_axes(size, unit, method):
    """A size of 6 at full load costs 6 + 6 * 0.5, and any larger one more."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.size = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 10 * size))
    curve = pwlx.Curve(*np.array([[0.2, 0.5, 1], [0.5, 0.8, 1]]) * unit / size)
    m.f = pwlx.Piecewise(function=curve, input=m.x, output=m.y, scale=m.size)
    m.demand = pyo.Constraint(expr=m.x == 6 * unit)
    m.total = pyo.Objective(expr=m.y / unit + 0.5 * m.size / size)
    assert optimum(m, **method) == approx(9)


@every_method
@pytest.mark.parametrize("loose", [1e6, 1e9, 1e12, 1e15])
def test_loose_bounds_and_rounding_in_the_data_do_not_set_the_scale(loose, method):
    m, hours = pyo.ConcreteModel(), range(3)
    m.x, m.y, m.bought = (pyo.Var(hours, bounds=(0, loose)) for _ in range(3))
    m.f = pwlx.Piecewise(hours, function=pwlx.Curve([0, 1, 3], [0, 4, 6]), input=m.x, output=m.y)
    m.rows = pyo.ConstraintList()
    for t, demand in enumerate([0.5, 3e-17, 2.5]):
        m.rows.add(m.x[t] + m.bought[t] == demand)
    m.budget = pyo.Constraint(expr=sum(m.bought.values()) <= loose)
    m.total = pyo.Objective(expr=sum(m.y[t] + 3 * m.bought[t] for t in hours))
    assert optimum(m, **method) == approx(1.5 + 5.5)


@pytest.mark.parametrize("seed", [3, 7, 11])
def test_highs_sees_nearly_the_same_numbers_in_any_units(seed, monkeypatch):
    """A power of two is at most 1.5 times off, and a coefficient has one for its row and column."""
    problem, rng, seen, load = restated.draw_problem(seed), np.random.default_rng(0), [], highs.load
    monkeypatch.setattr(highs, "load", lambda *given: seen.append(given[0]) or load(*given))
    problem = problem._replace(penalty=100)
    first = []
    for _ in range(4):
        m = restated.to_pyomo(problem, restated.draw_units(problem, rng))
        m.del_component(m.dual)
        seen.clear()
        pyo.SolverFactory("pwlx.highs").solve(m, formulation="pwlx.dcc")
        first.append(np.abs(np.append(seen[0].matrix.data, seen[0].cost[seen[0].cost != 0])))
    assert np.abs(np.log2(np.array(first) / first[0])).max() <= 3


@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals])
def test_a_loose_bound_on_a_scale_is_replaced(domain):
    """With such a big-M, HiGHS has called a point optimal that was half as dear again."""
    m = pyo.ConcreteModel()
    m.units = pyo.Var(domain=domain, bounds=(0, 1e9))
    concave = pwlx.Curve([4, 7, 10], [10, 18, 20])
    m.f = pwlx.Piecewise(function=concave, input=16, scale=m.units, sense=">=")
    m.total = pyo.Objective(expr=m.f.output)
    assert optimum(m, formulation="pwlx.delta") == approx(32 if domain is pyo.Reals else 112 / 3)
