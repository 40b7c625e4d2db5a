"""The optimum, its bound and the prices are the same in any units, and beside any penalty.

Each seed draws one problem, and solves four restatements of it, each by another method.
`PWLX_MODELS=20000 pytest -n auto tests/search/test_any_units.py` tries that many restatements.
"""

import math
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort, restated
from tests.support.solve import search_on

NAMED = ["pwlx.auto", "pwlx.mc", "pwlx.delta", "pwlx.log_dcc", "pwlx.dcc"]
SEEDS = range(len(effort.seeds(quick=16, full=200, override="PWLX_MODELS")) // 4)


def methods(seed):
    """The default, branching alone, rounds of the MIP alone, and a named formulation."""
    only_mip = {"mip_max_leaves": 10**9}
    return [("refine", {}), ("branch", {}), ("refine", only_mip), (NAMED[seed % len(NAMED)], {})]


def solve(problem, units, formulation="refine", options=(), prices="hull", moved=0, on="highs"):
    m, search = restated.to_pyomo(problem, units, moved), search_on(on)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = search.solve(
            m, formulation=formulation, rel_gap=0, options=dict(options), prices=prices
        )
    # Some drawn members can never be on, or never off. No other warning is called for.
    return m, results, [str(each.message) for each in caught if "never" not in str(each.message)]


def price_of(m, units):
    """That of the last row, in the problem's own units."""
    last = len(m.rows) - 1
    return m.dual[m.rows[last]] * units.rows[last] / units.money


def price_range(problem):
    """The prices just below and just above the last row's limit. At a kink, any between fits."""
    ends = []
    for side in (-1, 1):
        units = restated.own_units(problem)
        m, results, _ = solve(problem, units, moved=side * 1e-4)
        is_solved = pyo.check_optimal_termination(results)
        ends.append(price_of(m, units) if is_solved else side * math.inf)
    return ends


def assert_is_the_optimum(problem, answer, units, m, results):
    ends = results.problem.lower_bound, results.problem.upper_bound
    bound, value = sorted(each / units.money for each in ends)
    noise = 2e-5 * (abs(answer.total - answer.paid) + 10) + 1e-6 * answer.paid
    assert (bound, value) == approx((answer.total,) * 2, abs=noise), results.solver.message
    assert m.total() / units.money == approx(value) and pwlx.check(m) == []

    sheet, used = problem.case.sheet, [j for j in m.v if m.v[j].value is not None]
    point = np.zeros(len(m.v))
    point[used] = [m.v[j].value / units.columns[j] for j in used]
    for row, least, most in sheet.rows:
        assert least - 1e-5 <= sum(a * point[j] for j, a in row.items()) <= most + 1e-5
    for j in used:
        assert sheet.bounds[j][0] - 1e-6 <= point[j] <= sheet.bounds[j][1] + 1e-6
        assert not sheet.whole[j] or point[j] == round(point[j])
    for order, columns in problem.case.sets:
        assert np.ptp(np.flatnonzero(np.abs(point[columns]) > 1e-6).tolist() or [0]) < order
    if answer.paid:  # It must not drown the real costs.
        real = sum(a * point[j] for j, a in problem.case.cost.items())
        assert real == approx(answer.total - answer.paid, rel=1e-3, abs=1e-2)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_answer_moves_with_the_units(seed):
    assert_no_answer_moves(seed, methods(seed))


def assert_no_answer_moves(seed, methods, on="highs"):
    problem, rng = restated.draw_problem(seed), np.random.default_rng([seed, 2])
    answer, prices = restated.answer_of(problem), []
    for formulation, options in methods:
        units = restated.draw_units(problem, rng)
        m, results, complaints = solve(problem, units, formulation, options, on=on)
        condition = str(results.solver.termination_condition)
        assert (condition, complaints) == (answer.status, []), results.solver.message
        if condition == "optimal":
            assert_is_the_optimum(problem, answer, units, m, results)
            prices += [price_of(m, units)] if len(m.rows) else []
    if prices and prices != approx(prices[:1] * len(prices), rel=1e-5, abs=1e-5):
        least, most = price_range(problem)
        for price in prices:
            assert least - 1e-5 * (1 + abs(price)) <= price <= most + 1e-5 * (1 + abs(price))
