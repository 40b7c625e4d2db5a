"""No status is taken on a solver's word: not "infeasible", not "unbounded", and not "optimal"."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

import pyomo_pwlx as pwlx
from pyomo_pwlx import Curve
from pyomo_pwlx._search.backends.highs import HighsSolver
from pyomo_pwlx._search.status import Outcome, Status
from tests.support import routes
from tests.support.models import OPTIMUM, dispatch
from tests.support.solve import one_member

every_search = pytest.mark.parametrize("route", routes.SEARCHES, ids=str)


def gas_store(steps, kept=1.0, stretches=False):
    m, times = pyo.ConcreteModel(), range(steps)
    size = 1 + stretches * np.arange(steps) / 1000
    m.level = pyo.Var(times, bounds=lambda m, t: (0, 450e3 - stretches * t))
    m.put, m.taken = (pyo.Var(times, bounds=lambda m, t: (0, 15e3 * size[t])) for _ in range(2))

    def before(m, t):
        return m.level[t - 1] if t else 0

    def limit(rates):
        return [Curve([0, 270e3, 450e3], each * np.array(rates)) for each in size]

    m.filling = pwlx.Piecewise(
        times, function=limit([15e3, 15e3, 6e3]), input=before, output=m.put, sense="<="
    )
    m.emptying = pwlx.Piecewise(
        times, function=limit([6e3, 15e3, 15e3]), input=before, output=m.taken, sense="<="
    )
    m.rows = pyo.Constraint(
        times, rule=lambda m, t: m.level[t] == kept * before(m, t) + m.put[t] - m.taken[t]
    )
    m.total = pyo.Objective(expr=sum((50 + 5 * (t % 7)) * (m.put[t] - m.taken[t]) for t in times))
    return m


def gas_store_by_lp(steps, kept, stretches):
    one, before, none = np.eye(steps), np.eye(steps, k=-1), np.zeros((steps, steps))
    size, price = 1 + stretches * np.arange(steps) / 1000, 50 + 5 * (np.arange(steps) % 7)
    limits = np.block(
        [[size[:, None] * before / 20, one, none], [-size[:, None] * before / 30, none, one]]
    )
    bounds = [(0, 450e3 - stretches * t) for t in range(steps)] + [(0, 15e3 * s) for s in size] * 2
    costs, balance = (
        np.concatenate([0 * price, price, -price]),
        np.hstack([one - kept * before, -one, one]),
    )
    return linprog(
        costs, limits, np.append(28500 * size, 6e3 * size), balance, 0 * size, bounds
    ).fun


@every_search
def test_a_gas_store(route):
    assert route.optimum(gas_store(60)) == approx(-4889643.92, abs=0.01)


@pytest.mark.parametrize(("kept", "stretches"), [(1, False), (0.5, False), (1, True), (0.8, True)])
def test_scaling_does_not_drift_along_a_chain(kept, stretches):
    m = gas_store(400, kept, stretches)
    results = pyo.SolverFactory("pwlx.highs").solve(m)
    assert pyo.check_optimal_termination(results) and "anew" not in results.solver.message
    assert m.total() == approx(gas_store_by_lp(400, kept, stretches), abs=1e-3)


@every_search
def test_a_narrow_band_of_a_large_integer(route):
    m = pyo.ConcreteModel()
    m.n, m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 1e9)), pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=(399999, m.n, 400001))
    price = Curve.from_rates([0, 3e5, 4e5], [7, 9, 10], all_units=True)
    m.f = pwlx.Piecewise(function=price, input=m.n + 3 * m.k)
    m.total = pyo.Objective(expr=m.f.output)
    assert route.optimum(m) == approx(3599991, abs=0.5)


@every_search
def test_sales_that_never_pay(route):
    m, units = pyo.ConcreteModel(), range(3)
    m.x, m.y, m.on = pyo.Var(units), pyo.Var(units), pyo.Var(units, domain=pyo.Binary)
    m.sold = pyo.Var(units, bounds=(0, None))
    cost = Curve.from_slopes([0, 100, 200, 1e9], [10, 5, 2], y0=50)
    m.f = pwlx.Piecewise(units, function=cost, input=m.x, output=m.y, indicator=m.on)
    m.rows = pyo.Constraint(units, rule=lambda m, k: m.x[k] - m.sold[k] == 150)
    m.total = pyo.Objective(expr=sum(m.y[k] - 1.9 * m.sold[k] for k in units))
    assert route.optimum(m) == approx(3900)


def test_a_coefficient_that_is_dropped_leaves_no_optimum():
    m = one_member(Curve([0, 1, 2], [0, 3, 4]), bounds=(0, 2))
    m.large, m.w = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.odd = pyo.Constraint(expr=m.x + 1e-12 * m.large + m.w >= 1)
    m.rows = pyo.Constraint(range(1, 30), rule=lambda m, k: k * m.large + m.x - m.w >= k / 10)
    m.total = pyo.Objective(expr=m.y + 10 * m.w)
    with pytest.warns(pwlx.PiecewiseWarning, match="row odd, the coefficient 1e-12 of 'large'"):
        results = pyo.SolverFactory("pwlx.highs").solve(m)
    assert str(results.solver.termination_condition) == "other" and results.problem.lower_bound <= 0


@pytest.mark.parametrize("name", ["pwlx.mc", "refine"])
@pytest.mark.parametrize("lie", [Status.INFEASIBLE, Status.UNBOUNDED])
def test_a_solver_that_lies_about_the_status(lie, name, monkeypatch):
    honest = HighsSolver._solve_whole

    def solve(self, problem, request):
        is_told = problem.integer.any() and problem.cost.any()
        return Outcome(lie) if is_told else honest(self, problem, request)

    monkeypatch.setattr(HighsSolver, "_solve_whole", solve)
    m = dispatch()
    results = pyo.SolverFactory("pwlx.highs").solve(
        m, formulation=name, options={"mip_max_leaves": 10**9}
    )
    assert pyo.check_optimal_termination(results) and m.total() == approx(OPTIMUM)


@every_search
@pytest.mark.parametrize("price", [1e-6, 1, 1e6])
def test_true_statuses_stand(price, route):
    m = one_member(Curve([0, 1, 2], [0, 3, 4]), switched=True)
    m.sold, m.bought = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.row = pyo.Constraint(expr=m.sold <= m.x + m.bought)
    m.total = pyo.Objective(expr=m.y + price * (m.bought - 1.001 * m.sold))
    assert route.optimum(m) == "unbounded"
    m.n = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, 9))
    m.odd = pyo.Constraint(expr=2 * m.n[0] - 2 * m.n[1] == 1)
    assert route.optimum(m) == "infeasible"
