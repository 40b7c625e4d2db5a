"""Seeded transport problems with economies of scale on every arc."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_pwlx as pwlx


class Instance(NamedTuple):
    supply: np.ndarray  #: (sources, commodities)
    demand: np.ndarray  #: (sinks, commodities)
    ticks: np.ndarray  #: (sources, sinks, commodities, pieces + 1): each commodity's breakpoints.
    cost: np.ndarray  #: (sources, sinks), then an axis of breakpoints for each commodity.


def generate(sources: int, sinks: int, commodities: int, pieces: int, seed: int) -> Instance:
    """An arc's cost is a random concave curve of the norm of its flows."""
    rng = np.random.default_rng(seed)
    supply = rng.uniform(5, 15, (sources, commodities))
    demand = rng.uniform(5, 15, (sinks, commodities))
    demand *= supply.sum(axis=0) / demand.sum(axis=0)
    ticks = np.minimum(supply[:, None], demand)[..., None] * np.linspace(0, 1, pieces + 1)
    cost = np.empty((sources, sinks, *[pieces + 1] * commodities))
    for arc in np.ndindex(sources, sinks):
        load = np.linalg.norm(np.meshgrid(*ticks[arc], indexing="ij"), axis=0)
        knots = np.linspace(0, load.max(), pieces + 1)
        slopes = np.sort(rng.random(pieces))[::-1]
        cost[arc] = np.interp(load, knots, np.cumsum([0, *slopes * knots[1]]))
    return Instance(supply, demand, ticks, cost)


def without_costs(data: Instance) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.sources, m.sinks, m.goods = (pyo.RangeSet(0, n - 1) for n in data.ticks.shape[:3])
    m.flow = pyo.Var(m.sources, m.sinks, m.goods, bounds=lambda m, *at: (0, data.ticks[at][-1]))
    m.cost = pyo.Var(m.sources, m.sinks)
    m.sent = pyo.Constraint(
        m.sources, m.goods, rule=lambda m, i, k: sum(m.flow[i, :, k]) == data.supply[i, k]
    )
    m.received = pyo.Constraint(
        m.sinks, m.goods, rule=lambda m, j, k: sum(m.flow[:, j, k]) == data.demand[j, k]
    )
    m.total = pyo.Objective(expr=sum(m.cost.values()))
    return m


def build(data: Instance) -> pyo.ConcreteModel:
    m = without_costs(data)
    m.tariff = pwlx.Piecewise(
        m.sources,
        m.sinks,
        function=lambda m, i, j: pwlx.Mesh.grid(data.ticks[i, j], data.cost[i, j]),
        input=lambda m, i, j: tuple(m.flow[i, j, :]),
        output=m.cost,
    )
    return m
