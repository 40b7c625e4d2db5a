"""`linearize` and the one call accept the same formulas, and agree with NumPy on them."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.formula_routes import least, model, on_both_routes
from tests.support.random_formulas import NUMPY, PYOMO, formula, model_with_variables, random_points

ERROR, SLACK = 0.05, 1e-4
SEEDS = effort.seeds(quick=4, full=40, override="PWLX_MODELS")


def solve(m):
    return pyo.SolverFactory("pwlx.highs").solve(m, threads=1)


def random_model(seed, sense=pyo.minimize):
    m = model_with_variables()
    m.goal = pyo.Objective(expr=formula(seed, PYOMO, list(m.x.values())), sense=sense)
    return m


@pytest.mark.filterwarnings("ignore:The gap of this non-linear model")
@pytest.mark.parametrize("seed", SEEDS)
def test_both_routes_find_the_least_value(seed):
    """The one call cannot close its gap if the least value lies at the open end of a jump."""
    sampled = formula(seed, NUMPY, random_points(seed, 100_000)).min()
    m = random_model(seed)
    found = solve(m).problem
    point = [np.float64(x.lb if x.value is None else x.value) for x in m.x.values()]
    assert found.upper_bound == approx(formula(seed, NUMPY, point), abs=1e-9)
    assert found.lower_bound <= sampled + SLACK

    m = random_model(seed)
    pwlx.linearize(m, ERROR)
    linearized = solve(m).problem.upper_bound
    assert (
        found.lower_bound - ERROR - SLACK
        <= linearized
        <= min(sampled, found.upper_bound) + ERROR + SLACK
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_linearized_formula_keeps_to_its_error_and_its_side(seed):
    side, sign = [None, "outer", "inner"][seed % 3], [1, -1][seed % 2]
    m, points = random_model(seed, sign), random_points(seed, 4)
    pwlx.linearize(m, ERROR, side=side)
    for *point, true in zip(*points, formula(seed, NUMPY, points), strict=True):
        for x, value in zip(m.x.values(), point, strict=True):
            x.fix(float(value))
        pyo.assert_optimal_termination(results := solve(m))
        moved = sign * (results.problem.upper_bound if sign > 0 else results.problem.lower_bound)
        moved -= sign * true
        assert -ERROR * (side != "inner") - SLACK <= moved <= ERROR * (side != "outer") + SLACK


#: Each is a cost, and its least value with all variables in [0, 2].
KNOWN = {
    "four factors": (lambda m: m.u * m.v * (m.x - 1) * m.y, -8),
    "a norm of four": (lambda m: pyo.sqrt(1 + m.u**2 + m.v**2 + (m.x - 3) ** 2 + m.y**2), 2**0.5),
    "a root of a quadratic form": (
        lambda m: pyo.sqrt((m.u + 1) * (m.u + 1 - m.v) + m.v**2 + m.x * (m.x - m.y) + m.y**2),
        0.75**0.5,
    ),
    "a root's domain in one variable": (lambda m: m.x - pyo.sqrt(m.x - 1), 0.75),
    "a root's domain in a difference": (lambda m: m.x - 2 * m.y - pyo.sqrt(m.x - m.y), -2.125),
    "a condition on two variables": (
        lambda m: pyo.Expr_if(pyo.land(m.x >= 1, m.y >= 1.5), m.x + m.y, 9),
        2.5,
    ),
    "the greatest of curves": (lambda m: PYOMO.max(m.u**2, pyo.exp(-m.v), m.x + m.y), math.exp(-2)),
}


@on_both_routes
@pytest.mark.parametrize("name", KNOWN)
def test_formulas_of_many_inputs_and_with_domains(route, name):
    m, (cost, best) = model(u=(0, 2), v=(0, 2), x=(0, 2), y=(0, 2)), KNOWN[name]
    assert least(m, cost(m), route, error=0.02) == approx(best, abs=0.04)


@on_both_routes
def test_the_cost_of_a_solution_keeps_a_pole_away(route):
    m = model(x=(0, 9))
    assert least(m, 1 / m.x + m.x, route) == approx(2, abs=2e-3)


def test_a_domain_goes_with_the_row_that_has_the_term():
    m = model(x=(0, 2), y=(0, 2))
    row = m.rows.add(pyo.sqrt(m.x - m.y) <= 5)
    assert least(m, m.x - m.y, "linearize") == approx(0, abs=1e-6)
    for each in m.linearized.terms.replacements(row):
        each.deactivate()
    assert solve(m).problem.upper_bound == approx(-2)


def test_a_case_that_is_not_taken_rules_out_no_input():
    m = model(x=(0, 2), y=(0, 2), u=(0, 2))
    with pytest.raises(pwlx.DataError, match="undefined"):
        least(m, pyo.Expr_if(m.u >= 1, pyo.sqrt(m.x - m.y), 0) + m.x - m.y, "linearize")


def test_a_range_is_carried_along_a_long_chain_of_rows():
    m = model()
    m.level, m.flow = pyo.Var(range(60)), pyo.Var(range(60), bounds=(0, 0.05))
    for t in m.level:
        m.rows.add(m.level[t] == (m.level[t - 1] if t else 0) + m.flow[t])
    assert least(m, pyo.cos(m.level[59]), "linearize") == approx(math.cos(3), abs=2e-3)
    (within,) = m.linearized.within.values()
    assert (within.lb, within.ub) == approx((0, 3))


@on_both_routes
def test_a_convex_extremum_needs_no_range(route):
    m = model(x=(0, 2), y=(None, None), n=(0, 1))
    m.rows.add(PYOMO.max(m.x**2, m.y) <= 1 + m.n)
    assert least(m, m.n / 2 - m.x - m.y, route) == approx(-1.5 - 2**0.5, abs=3e-3)


@on_both_routes
def test_a_function_of_absolute_values_on_wide_ranges(route):
    m = model(x=(-1e6, 1e6), y=(-1e6, 1e6))
    assert least(m, pyo.log(2 + abs(m.x - 3.3) + abs(m.y + 0.7)), route) == approx(
        math.log(2), abs=2e-3
    )


#: Each is a cost with an absolute value that hides no pole, and its least value on [-2, 2].
ABSOLUTE = {
    "of a product": (lambda m: m.y * pyo.log(1 + abs(m.u * m.v) + abs(m.x - 1)), -2 * math.log(8)),
    "of another": (lambda m: 1 / (0.5 + abs(abs(m.u) - m.v)), 1 / 4.5),
    "among other lines": (lambda m: 1 / (1 + PYOMO.max(m.u - m.v, m.v - m.u, m.x - m.y)), 0.2),
}


@on_both_routes
@pytest.mark.parametrize("name", ABSOLUTE)
def test_an_absolute_value_is_known_not_to_be_negative(route, name):
    m, (cost, best) = model(u=(-2, 2), v=(-2, 2), x=(-2, 2), y=(-2, 2)), ABSOLUTE[name]
    assert least(m, cost(m), route, error=0.05) == approx(best, abs=0.1)


def test_a_grid_takes_a_function_of_absolute_values_whose_range_seems_to_hold_a_pole():
    m = model(x=(-2, 2), y=(-1, 1.5))
    cost = -1 / (3 + abs(m.x) + m.x - abs(m.y))
    assert least(m, cost, "linearize", error=0.01) == approx(-2 / 3, abs=0.02)
