"""Small models over time, as cases of coupled.py: a battery, a heat and power site, and dispatch.

Each comes with the kind of quantity in each column, so that it can be restated in other units.
"""

from itertools import pairwise

import numpy as np

import pyomo_pwlx as pwlx
from tests.support.coupled import Case, Drawn, Member, Sheet

FREE = (-np.inf, np.inf)


class Plant:
    def __init__(self):
        self.case, self.kinds = Case(Sheet(), [], [], {}, 1, (1, 1, 1)), {}

    def column(self, kind, bounds=FREE, cost=0):
        column = self.case.sheet.column(*bounds, whole=kind == "switch")
        self.kinds[column], self.case.cost[column] = kind, cost
        return column

    def row(self, factors, least, most):
        self.case.sheet.rows.append(({j: a for j, a in factors if j is not None}, least, most))

    def curve(self, points, given, outputs, switch=None):
        x, y = points[:, 0], points[:, 1:]
        drawn = Drawn(lambda u, v: pwlx.Curve(u * x, v * y), [np.array(list(pairwise(points)))])
        self.case.members.append(Member(drawn, [given], outputs, "==", switch, False, 0))


def battery(rng):
    """It trades on the price, and a standing loss makes part load poor."""
    plant, load = Plant(), np.array([0, 0.05, 0.15, 0.3, 0.5, 0.75, 1])
    loss = (load > 0) * (0.025 + 0.02 * load + 0.06 * load**2)
    points = np.column_stack([np.r_[-load[:0:-1], load], np.r_[(loss - load)[:0:-1], load + loss]])
    before = None
    for price in rng.uniform(-10, 120, rng.integers(2, 6)):
        level, into = plant.column("energy", (0, 3.3)), plant.column("power")
        plant.curve(points, into, [plant.column("trade", cost=price)])
        held = rng.uniform(0, 2) * (before is None)
        plant.row([(level, 1), (before, -0.999), (into, -1)], held, held)
        before = level
    return plant


def site(rng):
    """Two engines with least loads and start costs, a boiler, and a heat store."""
    plant, before, was_on = Plant(), None, [None, None]
    shape = np.array([[0.4, 1.25, 0.62], [0.6, 1.72, 0.80], [0.8, 2.10, 0.93], [1, 2.55, 1.08]])
    boiler = np.array([[1.5, 2], [3, 3.5], [6, 6.5], [9, 9.9]])
    for price in rng.uniform(30, 140, rng.integers(2, 5)):
        level, boiled = plant.column("energy", (0, 12)), plant.column("heat")
        plant.curve(boiler, boiled, [plant.column("gas", cost=40)], plant.column("switch", (0, 1)))
        balance = [(level, 1), (before, -0.99), (boiled, -1)]
        for engine, (size, start_cost) in enumerate([(3, 60), (1.8, 35)]):
            on, start = plant.column("switch", (0, 1)), plant.column("share", (0, 1), start_cost)
            gas, heat = plant.column("gas", cost=40), plant.column("heat")
            plant.curve(size * shape, plant.column("power", cost=-price), [gas, heat], on)
            plant.row([(start, 1), (on, -1), (was_on[engine], 1)], 0, np.inf)
            balance.append((heat, -1))
            was_on[engine] = on
        surplus = rng.uniform(0, 3) * (before is None) - rng.uniform(0.3, 9)
        plant.row(balance, surplus, surplus)
        before = level
    return plant


def dispatch(rng):
    """Three units with valve points and limits on their ramps, over two hours."""
    plant, least, most = Plant(), rng.uniform(20, 80, 3), rng.uniform(150, 450, 3)
    power = [[plant.column("power") for _ in least] for _ in range(2)]
    for unit, (low, high) in enumerate(zip(least, most, strict=True)):
        x = np.linspace(low, high, 9)
        ripple = rng.uniform(100, 300) * abs(np.sin(rng.uniform(0.035, 0.08) * (x - low)))
        points = np.column_stack([x, rng.uniform(7.5, 9) * x + 1e-3 * x**2 + ripple])
        for hour in power:
            plant.curve(points, hour[unit], [plant.column("money", cost=1)])
        plant.row([(power[1][unit], 1), (power[0][unit], -1)], -high / 4, high / 4)
    for hour in power:
        demand = least.sum() + (most - least).sum() * rng.uniform(0.35, 0.6)
        plant.row([(each, 1) for each in hour], demand, demand)
    return plant


PLANTS = [battery, site, dispatch]
