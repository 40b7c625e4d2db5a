"""Models over time that are long enough to be split by the usual rules."""

import numpy as np
import pyomo.environ as pyo

import pyomo_pwlx as pwlx

ENGINE = pwlx.Curve([1, 2, 3, 4], [30, 48, 54, 75])
LOSSES = pwlx.Curve([-1, -0.1, 0, 0.1, 1], [-0.9, -0.06, 0, 0.14, 1.1])
VALVES = pwlx.Curve(np.arange(31), 10 * np.arange(31) + 12 * np.abs(np.sin(np.arange(31) * 0.8)))


def battery(hours, seed=0, cyclic=False, order=None):
    """`order` is that in which the hours' variables and rows are made."""
    m, price = pyo.ConcreteModel(), np.random.default_rng(seed).uniform(20, 100, hours)
    m.hours = pyo.Set(initialize=range(hours) if order is None else map(int, order))
    m.level = pyo.Var(m.hours, bounds=(0, 2.35))
    m.stored, m.bought = pyo.Var(m.hours), pyo.Var(m.hours)
    m.f = pwlx.Piecewise(m.hours, function=LOSSES, input=m.stored, output=m.bought)

    def balance(m, t):
        return m.level[t] == (0.95 * m.level[(t - 1) % hours] if t or cyclic else 1) + m.stored[t]

    m.rows = pyo.Constraint(m.hours, rule=balance)
    m.total = pyo.Objective(expr=sum(price[t] * m.bought[t] for t in m.hours))
    return m


def plant(hours, seed=0, sized=False):
    """An engine with a least load and a start cost fills a store."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(seed)
    m.hours, m.size = pyo.RangeSet(0, hours - 1), pyo.Var(bounds=(0, 2))
    m.level, m.start = pyo.Var(m.hours, bounds=(0, 4)), pyo.Var(m.hours, bounds=(0, 1))
    m.made, m.fuel, m.on = pyo.Var(m.hours), pyo.Var(m.hours), pyo.Var(m.hours, domain=pyo.Binary)
    scale = m.size if sized else None
    m.f = pwlx.Piecewise(
        m.hours, function=ENGINE, input=m.made, output=m.fuel, indicator=m.on, scale=scale
    )
    m.rows = pyo.ConstraintList()
    for t in m.hours:
        m.rows.add(m.level[t] == (m.level[t - 1] if t else 2) + m.made[t] - rng.uniform(0.3, 2.5))
        m.rows.add(m.start[t] >= m.on[t] - (m.on[t - 1] if t else 0))
    running = sum(rng.uniform(0.7, 1.3) * m.fuel[t] + 5 * m.start[t] for t in m.hours)
    m.total = pyo.Objective(expr=running + (8 * hours * m.size if sized else 0))
    return m


def unlinked(demands, signs=None):
    """In each hour, three like units meet a demand. `signs` weigh the hours' costs."""
    m, units = pyo.ConcreteModel(), range(3)
    m.hours = pyo.RangeSet(0, len(demands) - 1)
    m.made, m.fuel = pyo.Var(m.hours, units), pyo.Var(m.hours, units)
    m.f = pwlx.Piecewise(m.made.index_set(), function=VALVES, input=m.made, output=m.fuel)
    m.rows = pyo.Constraint(m.hours, rule=lambda m, t: sum(m.made[t, :]) == demands[t])
    weights = np.ones(len(demands)) if signs is None else signs
    m.total = pyo.Objective(expr=sum(weights[t] * m.fuel[t, u] for t, u in m.fuel))
    return m


def least_cost_of_hour(demand, sign=1):
    """By trying all: at an optimum, two of the three units are at breakpoints."""
    first, second = np.meshgrid(VALVES.x, VALVES.x)
    rest = np.interp(demand - first - second, VALVES.x, VALVES.y, left=np.nan, right=np.nan)
    return np.nanmin(sign * (VALVES.y[:, None] + VALVES.y + rest))
