"""Seeded problems that are a sum of curves under a few rows, and a gas network."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

import pyomo_pwlx as pwlx


class Instance(NamedTuple):
    """Minimise the sum of the curves, with `least <= matrix x <= most`."""

    x: list[np.ndarray]  #: Each curve's breakpoints.
    y: list[np.ndarray]
    matrix: np.ndarray
    least: np.ndarray
    most: np.ndarray
    charge: np.ndarray | None = None  #: With these fixed charges, each curve has an indicator.


def network(pieces: int, seed: int, nodes: int = 10) -> Instance:
    """Concave costs on an arc for each ordered pair of nodes, as in Hübner, Gupte and Rebennack.

    The seed gives the same network for any number of pieces.
    """
    rng, arcs = np.random.default_rng(seed), np.arange(nodes * nodes)
    matrix = np.zeros((nodes, len(arcs)))
    matrix[arcs // nodes, arcs] += 1
    matrix[arcs % nodes, arcs] -= 1
    while True:
        capacity = rng.uniform(5, 50, len(arcs))
        supply = rng.integers(-1, 2, nodes) * rng.uniform(5, 50, nodes)
        supply[-1] = -supply[:-1].sum()
        limits = np.column_stack([0 * capacity, capacity])
        if linprog(0 * capacity, A_eq=matrix, b_eq=supply, bounds=limits).success:
            break
    inner = np.sort(rng.random((len(arcs), pieces - 1)))
    x = capacity[:, None] * np.pad(inner, [(0, 0), (1, 1)], constant_values=(0, 1))
    slopes = np.sort(rng.uniform(0.001, 2, (len(arcs), pieces)))[:, ::-1]
    y = np.pad(np.cumsum(slopes * np.diff(x), axis=1), [(0, 0), (1, 0)])
    return Instance(list(x), list(y), matrix, supply, supply)


def knapsack(curves: int, pieces: int, rows: int, seed: int) -> Instance:
    """Each cost is a random walk that rises on average, and each row must be met exactly."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(5, 15, (curves, 1)) * np.linspace(0, 1, pieces + 1)
    steps = rng.normal(1, 3, (curves, pieces)) * np.diff(x)
    y = np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])
    matrix = rng.uniform(0.5, 1.5, (rows, curves))
    level = matrix @ (x[:, -1] * rng.uniform(0.2, 0.8, curves))
    return Instance(list(x), list(y), matrix, level, level)


def fixed_charges(size: int, pieces: int, seed: int) -> Instance:
    """Transport between `size` sources and as many sinks, with concave costs and a charge."""
    rng = np.random.default_rng(seed)
    supply, demand = rng.uniform(5, 15, (2, size))
    demand *= supply.sum() / demand.sum()
    x = np.minimum.outer(supply, demand).reshape(-1, 1) * np.linspace(0, 1, pieces + 1)
    slopes = np.sort(rng.random((size * size, pieces)))[:, ::-1]
    y = np.pad(np.cumsum(slopes * np.diff(x), axis=1), [(0, 0), (1, 0)])
    matrix = np.vstack([np.eye(size).repeat(size, axis=1), np.tile(np.eye(size), size)])
    level = np.append(supply, demand)
    return Instance(list(x), list(y), matrix, level, level, rng.uniform(1, 4, size * size))


def dispatch(path: Path, pieces: int, seed: int) -> Instance:
    """Units that cost a + b p + c p^2 + |e sin(f (least - p))|, with the valve points among the
    breakpoints. The demand is within 2% of 60% of the way from the least output to the most."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        names = "least", "most", "a", "b", "c", "e", "f"
        units = [[float(row[name]) for name in names] for row in csv.DictReader(file)]
    x, y = [], []
    for least, most, a, b, c, e, f in units:
        valves = np.arange(least, most, np.pi / f)
        x.append(p := np.union1d(np.linspace(least, most, pieces + 1), valves))
        y.append(a + b * p + c * p**2 + np.abs(e * np.sin(f * (least - p))))
    least, most = np.sum([each[[0, -1]] for each in x], axis=0)
    level = (least + 0.6 * (most - least)) * np.random.default_rng(seed).uniform(0.98, 1.02, 1)
    return Instance(x, y, np.ones((1, len(x))), level, level)


def without_curves(data: Instance) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.curves = pyo.RangeSet(0, len(data.x) - 1)
    m.x = pyo.Var(m.curves, bounds=lambda m, i: (data.x[i][0], data.x[i][-1]))
    m.y = pyo.Var(m.curves)
    m.rows = pyo.ConstraintList()
    for row, least, most in zip(data.matrix, data.least, data.most, strict=True):
        body = sum(float(row[i]) * m.x[i] for i in np.flatnonzero(row).tolist())
        m.rows.add(body == least if least == most else (least, body, most))
    total = sum(m.y.values())
    if data.charge is not None:
        m.on = pyo.Var(m.curves, domain=pyo.Binary)
        total += sum(float(data.charge[i]) * m.on[i] for i in m.on)
    m.total = pyo.Objective(expr=total)
    return m


def build(data: Instance) -> pyo.ConcreteModel:
    m = without_curves(data)
    m.cost = pwlx.Piecewise(
        m.curves,
        function=lambda m, i: pwlx.Curve(data.x[i], data.y[i]),
        input=m.x,
        output=m.y,
        indicator=None if data.charge is None else m.on,
    )
    return m


def gas(pipes: int, seed: int) -> pyo.ConcreteModel:
    """A looped network with four wells. Its curves stand in equations, and not in the cost."""
    rng, count = np.random.default_rng(seed), pipes * 3 // 4
    places = rng.uniform(0, 1, (count, 2))
    length = {
        (i, j): float(np.hypot(*(places[i] - places[j]))) for j in range(count) for i in range(j)
    }
    tree = [min(((i, j) for i in range(j)), key=length.get) for j in range(1, count)]
    loops = sorted((pipe for pipe in length if pipe not in tree), key=length.get)
    demand, price = rng.uniform(2, 7, count), {0: 10, 3: 14, count // 2: 19, count - 1: 30}

    m = pyo.ConcreteModel()
    m.pipes, m.rows = pyo.Set(initialize=(tree + loops)[:pipes]), pyo.ConstraintList()
    m.flow, m.loss = pyo.Var(m.pipes, bounds=(-60, 60)), pyo.Var(m.pipes)
    m.squared_pressure = pyo.Var(range(count), bounds=(50**2, 60**2))
    m.supply = pyo.Var(list(price), bounds=(0, 90))
    friction = pwlx.Curve.sample(lambda q: q * abs(q), np.linspace(-60, 60, 32))
    m.friction = pwlx.Piecewise(m.pipes, function=friction, input=m.flow, output=m.loss)
    for i, j in m.pipes:
        drop = m.squared_pressure[i] - m.squared_pressure[j]
        m.rows.add(drop == (0.3 + 3 * length[i, j]) * m.loss[i, j])
    for k in range(count):
        arriving = sum(m.flow[i, j] * ((j == k) - (i == k)) for i, j in m.pipes if k in (i, j))
        m.rows.add(arriving + (m.supply[k] if k in price else 0) == demand[k])
    m.total = pyo.Objective(expr=sum(price[k] * m.supply[k] for k in price))
    return m
