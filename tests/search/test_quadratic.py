"""Convex quadratic objectives in any units. Each random one is built around its own optimum."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.backends.highs import HighsSolver
from pyomo_pwlx._search.status import Outcome, Status
from tests.support import effort


def optimum(m):
    results = pyo.SolverFactory("pwlx.highs").solve(m, rel_gap=0)
    assert pyo.check_optimal_termination(results), results.solver.message
    return m.total(), results.problem.lower_bound


def planted(seed):
    """The costs make a drawn point and drawn duals meet the optimality conditions."""
    rng = np.random.default_rng(seed)
    width, height = rng.integers(2, 9), rng.integers(1, 6)
    rows = rng.integers(-9, 10, (height, width)) * (rng.random((height, width)) < 0.6)
    rows[~rows.any(axis=1), 0] = 1
    roots = rng.integers(-3, 4, (rng.integers(1, width + 1), width)) * (rng.random(width) < 0.7)
    roots[0, 0] = 2
    point = rng.integers(0, 10, width) * (rng.random(width) < 0.7)
    duals = rng.integers(-4, 5, height)
    of_bounds = rng.integers(0, 4, width) * (point == 0)
    cost = duals @ rows + of_bounds - 2 * roots.T @ roots @ point
    unit, money = 10.0 ** rng.integers(-6, 10, width), 10.0 ** rng.integers(-6, 10)
    loose = rng.choice([np.inf, np.inf, 1e6, 1e9, 1e12])

    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(width)), pyo.ConstraintList()
    for j, variable in m.x.items():
        variable.bounds = (0 if of_bounds[j] or j % 2 else -loose * unit[j]), loose * unit[j]

    def terms(factors, size=1):
        return sum(float(a * size / unit[j]) * m.x[j] for j, a in enumerate(factors) if a)

    for row, dual in zip(rows, duals, strict=True):
        size = 10.0 ** rng.integers(-6, 10)
        body, level = terms(row, size), float(row @ point * size)
        if dual == 0:
            m.rows.add(body <= level + size * rng.integers(3))
        else:
            m.rows.add(body == level if dual % 2 else body >= level if dual > 0 else body <= level)
    m.total = pyo.Objective(
        expr=terms(cost, money) + money * sum(terms(each) ** 2 for each in roots)
    )
    return m, money, cost @ point + np.square(roots @ point).sum()


@pytest.mark.parametrize("seed", effort.seeds(quick=20, full=300, override="PWLX_MODELS"))
def test_the_planted_optimum_is_found_and_proved(seed):
    m, money, least = planted(seed)
    assert np.array(optimum(m)) / money == approx([least] * 2, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("lie", [Status.UNBOUNDED, Status.INFEASIBLE, Status.ERROR])
def test_no_status_of_highs_qp_solver_is_believed(lie, monkeypatch):
    honest = HighsSolver.solve

    def lying(solver, problem, request):
        return honest(solver, problem, request) if request.hessian is None else Outcome(lie)

    monkeypatch.setattr(HighsSolver, "solve", lying)
    m, money, least = planted(1)
    assert optimum(m)[0] / money == approx(least)


@pytest.mark.parametrize("money", [1e-9, 1, 1e6])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_square_beside_large_outputs(unit, money):
    m, x = pyo.ConcreteModel(), unit * np.array([0, 500, 1000])
    m.x, m.y, m.d = pyo.Var([0, 1]), pyo.Var([0, 1]), pyo.Var()
    curves = [pwlx.Curve(x, [0, 1e6, 2.05e6]), pwlx.Curve(x, [0, 1.1e6, 2.3e6])]
    m.f = pwlx.Piecewise([0, 1], function=curves, input=m.x, output=m.y)
    m.demand = pyo.Constraint(expr=m.x[0] + m.x[1] + m.d == 1000 * unit)
    m.total = pyo.Objective(expr=money * (m.y[0] + m.y[1] + 1e6 * (m.d / unit) ** 2))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert np.array(optimum(m)) / money == approx([2.05e6 - 2100**2 / 4e6] * 2, abs=0.05)
    assert m.dual[m.demand] * unit / money == approx(2100)


@pytest.mark.parametrize(
    ("first", "unit", "limit"), [(1, 1, 1e9), (1, 1, 1e6), (2001, 1, None), (101, 1e6, None)]
)
def test_a_line_by_least_squares(first, unit, limit):
    m, x, y = pyo.ConcreteModel(), first + np.arange(4.0), unit * np.array([2.1, 3.9, 6.2, 7.7])
    m.level, m.slope = (pyo.Var(bounds=(limit and -limit, limit)) for _ in range(2))
    misses = [m.level + m.slope * a - b for a, b in zip(x.tolist(), y.tolist(), strict=True)]
    m.total = pyo.Objective(expr=sum(each**2 for each in misses))
    assert np.array(optimum(m)) / unit**2 == approx([0.107] * 2, abs=1e-6)
    assert m.slope.value / unit == approx(1.91)


def test_an_unbounded_and_an_infeasible_one():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(None, 17)), pyo.Var(bounds=(None, 9))
    m.cap = pyo.Constraint(expr=2 * m.x <= 14)
    m.total = pyo.Objective(expr=2 * m.x + 2 * m.y**2 + 7 * m.y)
    solver = pyo.SolverFactory("pwlx.highs")
    assert str(solver.solve(m).solver.termination_condition) == "unbounded" and m.x.value is None
    m.need = pyo.Constraint(expr=m.x + m.y >= 20)
    assert str(solver.solve(m).solver.termination_condition) == "infeasible"
