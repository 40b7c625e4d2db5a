"""A year of hours with one capacity to choose: `scale=` beside the same LP written by hand."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from harness import heading, measure, table

import pyomo_pwlx as pwlx

LOAD, FUEL = [0, 0.3, 0.6, 0.8, 1], [0.05, 0.65, 1.35, 1.9, 2.55]
ROUTES = ["pwlx.highs", "pwlx.auto + highs", "by hand + highs"]


class Loaded(Exception):
    """HiGHS has the model, and has been told to run."""


def build(hours: int, by_hand: bool) -> pyo.ConcreteModel:
    rng, hour = np.random.default_rng(0), np.arange(hours)
    demand = (6 + 2 * np.sin(hour * np.pi / 12) + rng.normal(0, 0.5, hours)).tolist()
    price = rng.lognormal(4.6, 0.3, hours).tolist()
    m = pyo.ConcreteModel()
    m.hours, m.capacity = pyo.RangeSet(0, hours - 1), pyo.Var(bounds=(0, None))
    m.power, m.fuel, m.bought = (
        pyo.Var(m.hours),
        pyo.Var(m.hours),
        pyo.Var(m.hours, bounds=(0, None)),
    )
    if by_hand:
        slopes = (np.diff(FUEL) / np.diff(LOAD)).tolist()
        lines = [(a, y - a * x) for a, x, y in zip(slopes, LOAD, FUEL, strict=False)]
        m.power.setlb(0)
        m.most = pyo.Constraint(m.hours, rule=lambda m, t: m.power[t] <= m.capacity)
        m.line = pyo.Constraint(
            m.hours, lines, rule=lambda m, t, a, b: m.fuel[t] >= a * m.power[t] + b * m.capacity
        )
    else:
        m.engine = pwlx.Piecewise(
            m.hours,
            function=pwlx.Curve(LOAD, FUEL),
            input=m.power,
            output=m.fuel,
            sense=">=",
            scale=m.capacity,
        )
    m.demand = pyo.Constraint(m.hours, rule=lambda m, t: m.power[t] + m.bought[t] == demand[t])
    running = sum(40 * m.fuel[t] + price[t] * m.bought[t] for t in m.hours)
    m.total = pyo.Objective(expr=6 * hours * m.capacity + running)
    return m


def solve(route: str, hours: int) -> float:
    m = build(hours, route.startswith("by hand"))
    if route.startswith("pwlx.auto"):
        pyo.TransformationFactory("pwlx.auto").apply_to(m)
    pyo.SolverFactory(route.split()[-1]).solve(m, options={"threads": 1})
    return pyo.value(m.total)


def load(hours: int) -> None:
    with mock.patch("highspy.Highs.run", side_effect=Loaded), contextlib.suppress(Loaded):
        solve("pwlx.highs", hours)


def solve_rows() -> Iterator[list[Any]]:
    runs = [min(measure(solve, route, 8760) for _ in range(3)) for route in ROUTES]
    for route, run in zip(ROUTES, runs, strict=True):
        assert math.isclose(run.result, runs[0].result, rel_tol=1e-7)
        yield [route, run.seconds, run.seconds / runs[-1].seconds]


def main() -> None:
    heading("8,760 hours of a convex curve on one capacity")
    table(["Route", "Data to optimum (s)", "Against by hand"], solve_rows())
    times = {n: min(measure(load, n) for _ in range(3)).seconds for n in (876, 8760, 87_600)}
    table(
        ["Hours", "Loading (s)", "Microseconds an hour"],
        ([f"{n:,}", t, 1e6 * t / n] for n, t in times.items()),
    )


if __name__ == "__main__":
    main()
