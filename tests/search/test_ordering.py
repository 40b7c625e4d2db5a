"""The order of the time steps is found from the matrix alone."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.structure import structure
from pyomo_pwlx._search.structure.capacities import find_capacities
from tests.support.horizons import ENGINE, battery, plant
from tests.support.splitting import retune
from tests.support.transport import transport

HOURS = 120


class Looked(Exception):
    pass


def horizon_of(m, monkeypatch):
    retune(monkeypatch, fewest_levels=np.inf)
    find = structure.find_horizon

    def spy(incidence):
        raise Looked(find(incidence))

    monkeypatch.setattr(structure, "find_horizon", spy)
    with pytest.raises(Looked) as looked:
        pyo.SolverFactory("pwlx.highs").solve(m)
    return looked.value.args[0]


def hours_in_order(m, monkeypatch):
    """The hour of each member of `f`, from one end of the horizon to the other."""
    horizon = horizon_of(m, monkeypatch)
    first_member = len(horizon.incidence.model.problem.row_lower)
    positions = horizon.constraints[horizon.constraints >= first_member] - first_member
    return np.array(list(m.f))[positions]


def with_yearly_total(m):
    m.wear = pyo.Constraint(expr=sum(m.stored.values()) <= 3)


def with_daily_totals(m):
    def total(m, day):
        return sum(m.stored[t] for t in range(20 * day, 20 * day + 20)) <= 2

    m.wear = pyo.Constraint(range(HOURS // 20), rule=total)


def with_peak(m):
    m.peak = pyo.Var(bounds=(0, 2))
    m.under_peak = pyo.Constraint(m.hours, rule=lambda m, t: m.bought[t] <= m.peak)


def with_lags(m):
    m.lag = pyo.Constraint(range(3, HOURS), rule=lambda m, t: m.stored[t] + m.level[t - 3] <= 3)


@pytest.mark.parametrize("more", [id, with_yearly_total, with_daily_totals, with_peak, with_lags])
def test_shuffled_hours_come_out_in_order_and_forwards(more, monkeypatch):
    m = battery(HOURS, order=np.random.default_rng(0).permutation(HOURS))
    more(m)
    misplaced = np.abs(hours_in_order(m, monkeypatch) - np.arange(HOURS))
    assert misplaced.max() <= (5 if more is with_lags else 0)


def test_a_ring_is_cut_open_and_not_folded(monkeypatch):
    m = battery(HOURS, cyclic=True, order=np.random.default_rng(1).permutation(HOURS))
    steps = np.diff(hours_in_order(m, monkeypatch)) % HOURS
    assert np.minimum(steps, HOURS - steps).max() <= 3


def test_a_network_is_no_chain(monkeypatch):
    assert horizon_of(transport(8, 6), monkeypatch) is None


@pytest.mark.parametrize(("totals", "is_chain"), [(1, True), (2, True), (3, False), (8, False)])
def test_units_that_only_balances_link_are_no_chain_if_those_are_many(
    totals, is_chain, monkeypatch
):
    m, units, hours = pyo.ConcreteModel(), range(100), range(totals)
    m.made, m.peak = pyo.Var(units, hours), pyo.Var(units)
    m.f = pwlx.Piecewise(units, hours, function=ENGINE, input=m.made)
    m.under_peak = pyo.Constraint(units, hours, rule=lambda m, g, t: m.made[g, t] <= m.peak[g])
    m.balance = pyo.Constraint(hours, rule=lambda m, t: sum(m.made[:, t]) == 250 + 10 * t)
    m.total = pyo.Objective(expr=sum(each.output for each in m.f.values()) + sum(m.peak.values()))
    assert (horizon_of(m, monkeypatch) is not None) == is_chain


def test_a_capacity_is_recognised_only_where_binaries_multiply_it(monkeypatch):
    (capacity,) = find_capacities(
        horizon_of(plant(40, sized=True), monkeypatch).incidence.model.problem
    )
    assert len(capacity.on) == 40 and (capacity.when_on.slope > 0).all()
    assert not capacity.when_off.slope.any() and not capacity.when_off.level.any()

    monkeypatch.undo()
    m = plant(40)
    m.limit = pyo.Constraint(m.hours, rule=lambda m, t: m.made[t] <= 2 * m.size + 3 * m.on[t])
    assert find_capacities(horizon_of(m, monkeypatch).incidence.model.problem) == []
