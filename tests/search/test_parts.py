"""Independent parts: when a model splits, and what they share."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher
from pyomo_pwlx._search.structure import components
from tests.support.horizons import ENGINE, least_cost_of_hour, unlinked

DEMANDS = [17.3, 41.9, 55.1, 70.7]
OPTIMUM = sum(map(least_cost_of_hour, DEMANDS))


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **keywords)


def with_idle_total(m):
    m.most = pyo.Constraint(expr=sum(m.made.values()) <= 30 * len(m.made))


def with_store_that(is_fixed_by):
    def link(m):
        m.carried = pyo.Var(bounds=(0, 0) if is_fixed_by == "bounds" else (0, 5))
        for t in m.hours:
            m.rows[t].set_value(sum(m.made[t, :]) + m.carried == DEMANDS[t])
        if is_fixed_by == "rows":
            m.other = pyo.Var()
            m.pins = pyo.Constraint([0, 1], rule={0: m.other == 2, 1: m.carried + m.other == 2})

    return link


@pytest.mark.parametrize(
    "link", [id, with_idle_total, with_store_that("bounds"), with_store_that("rows")]
)
def test_links_that_bind_nothing_do_not_keep_hours_together(link):
    m = unlinked(DEMANDS)
    link(m)
    assert "4 independent parts" in solve(m, rel_gap=0).solver.message
    assert m.total() == approx(OPTIMUM) and pwlx.check(m) == []


def test_a_row_that_can_bind_keeps_them_together():
    m = unlinked(DEMANDS)
    m.most = pyo.Constraint(expr=sum(m.made[:, 0]) <= 40)
    assert "parts" not in solve(m, rel_gap=0.01).solver.message
    assert m.most.slack() >= -1e-6


@pytest.mark.parametrize("gap", [1e-1, 1e-3])
def test_the_gap_is_that_of_the_whole_even_if_the_parts_cancel(gap):
    demands, signs = [41.9, 42.6, 55.1, 54.2], [1, -1, 1, -1]
    optimum = sum(map(least_cost_of_hour, demands, signs))
    m = unlinked(demands, signs)
    results = solve(m, rel_gap=gap)
    assert pyo.check_optimal_termination(results) and "parts" in results.solver.message
    assert results.problem.lower_bound - 1e-6 <= optimum <= m.total() + 1e-6
    assert m.total() - results.problem.lower_bound <= gap * abs(m.total()) + 1e-6


def test_one_infeasible_part_outweighs_an_unbounded_one():
    m = unlinked(DEMANDS)
    m.free = pyo.Var()
    m.total.expr += m.free
    assert str(solve(m).solver.termination_condition) == "unbounded"
    m.odd = pyo.Var([0, 1], domain=pyo.Binary)
    m.parity = pyo.Constraint(expr=2 * m.odd[0] + 2 * m.odd[1] == 1)
    assert str(solve(m).solver.termination_condition) == "infeasible"


def test_tiny_parts_go_in_bundles_and_not_at_all_if_the_lp_settles_them(monkeypatch):
    sizes, send = [], Dispatcher.solve

    def spy(self, search, submodel, *arguments):
        sizes.append(len(submodel.members))
        return send(self, search, submodel, *arguments)

    monkeypatch.setattr(Dispatcher, "solve", spy)
    needs = np.resize([3.0, 1.5], 400)  # At 3 the curve is on its hull.
    m = pyo.ConcreteModel()
    m.made, m.spare = pyo.Var(range(400)), pyo.Var(range(400), bounds=(0, None))
    m.bought = pyo.Var(range(400), bounds=(0, None))
    m.f = pwlx.Piecewise(range(400), function=ENGINE, input=m.made)
    m.rows = pyo.Constraint(
        range(400), rule=lambda m, t: m.made[t] - m.spare[t] + m.bought[t] == needs[t]
    )
    m.total = pyo.Objective(
        expr=sum(each.output for each in m.f.values()) + 99 * sum(m.bought.values())
    )
    solve(m, rel_gap=0)
    assert m.total() == approx(200 * (54 + 39))
    assert sum(sizes) == 200 and len(sizes) <= 4


@pytest.mark.parametrize(("sign", "n_jobs"), [(1, 1), (-1, 2)])
def test_a_part_that_is_nearly_the_whole_is_solved_again_only_if_the_rest_cancels_it(
    sign, n_jobs, monkeypatch
):
    sizes, send = [], Dispatcher.solve

    def spy(self, search, submodel, *arguments):
        sizes.append(len(submodel.members))
        return send(self, search, submodel, *arguments)

    monkeypatch.setattr(Dispatcher, "solve", spy)
    monkeypatch.setattr(components, "FEWEST_CHOICES", 1)
    m = unlinked(DEMANDS[1:2])
    m.small = pyo.Var([0, 1], domain=pyo.Binary)
    m.not_none = pyo.Constraint(expr=m.small[0] + m.small[1] >= 1)
    m.not_both = pyo.Constraint(expr=m.small[0] + m.small[1] <= 1)
    large = least_cost_of_hour(DEMANDS[1])
    m.total.expr += sign * 0.99 * large * m.small[0] + large * m.small[1]
    results, optimum = solve(m, rel_gap=0.05), large + sign * 0.99 * large
    assert pyo.check_optimal_termination(results) and sizes.count(len(m.f)) == n_jobs
    assert results.problem.lower_bound - 1e-6 <= optimum <= m.total() + 1e-6
    assert m.total() - results.problem.lower_bound <= 0.05 * m.total()


@pytest.mark.parametrize("prices", ["fixed", "hull"])
def test_prices_are_those_of_each_hour_alone(prices):
    def duals(demands):
        m = unlinked(demands)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solve(m, prices=prices, rel_gap=0)
        return [m.dual[row] for row in m.rows.values()]

    assert duals(DEMANDS) == approx([duals([each])[0] for each in DEMANDS])
