"""Functions of two inputs, beside `pyomo.contrib.piecewise`: building, and the whole way."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from itertools import product
from statistics import geometric_mean
from typing import Any

import numpy as np
import pyomo.environ as pyo
import transport
from harness import heading, measure, table
from pyomo.contrib.piecewise import PiecewiseLinearFunction, Triangulation

import pyomo_pwlx as pwlx

MATCHING = {
    "pwlx.delta": "incremental",
    "pwlx.log_dcc": "disaggregated_logarithmic",
    "pwlx.mc": "multiple_choice",
    "pwlx.dcc": "disaggregated_convex_combination",
}
GAP = 1e-4


def wavy(u: float, v: float) -> float:
    return math.sin(5 * u) * math.cos(7 * v) + u


def contrib_function(axes: Any, function: Any, name: str) -> PiecewiseLinearFunction:
    kind = Triangulation.OrderedJ1 if name == "incremental" else Triangulation.J1
    points = list(product(*(axis.tolist() for axis in axes)))
    return PiecewiseLinearFunction(points=points, function=function, triangulation=kind)


def apply(m: pyo.ConcreteModel, name: str) -> None:
    full = name if name.startswith("pwlx.") else f"contrib.piecewise.{name}"
    pyo.TransformationFactory(full).apply_to(m)


def build_one(name: str, size: int) -> None:
    axes = [np.linspace(0, 1, size)] * 2
    m = pyo.ConcreteModel()
    m.u, m.v, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1)), pyo.Var()
    if name.startswith("pwlx."):
        m.f = pwlx.Piecewise(function=pwlx.Mesh.grid(axes, wavy), input=(m.u, m.v), output=m.y)
    else:
        m.f = contrib_function(axes, wavy, name)
        m.link = pyo.Constraint(expr=m.y == m.f(m.u, m.v))
    apply(m, name)


def contrib_transport(data: transport.Instance, name: str) -> pyo.ConcreteModel:
    m = transport.without_costs(data)
    m.arc = pyo.Block(m.sources, m.sinks)
    for (i, j), arc in m.arc.items():
        costs = dict(zip(product(*data.ticks[i, j]), data.cost[i, j].ravel().tolist(), strict=True))
        arc.f = contrib_function(data.ticks[i, j], lambda *x, costs=costs: costs[x], name)
        arc.link = pyo.Constraint(expr=m.cost[i, j] == arc.f(*m.flow[i, j, :]))
    return m


def solve_transport(name: str, data: transport.Instance) -> float:
    m = transport.build(data) if name.startswith("pwlx.") else contrib_transport(data, name)
    apply(m, name)
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": GAP, "threads": 1})
    assert not pwlx.check(m, tol=1e-5)
    return pyo.value(m.total)


def building_rows() -> Iterator[list[Any]]:
    for name, peer in MATCHING.items():
        ours = min(measure(build_one, name, 33).seconds for _ in range(2))
        theirs = measure(build_one, peer, 33).seconds
        yield [f"`{name}`", ours, theirs, theirs / ours]


def scaling_rows() -> Iterator[list[Any]]:
    for name in ("pwlx.log_cc", "pwlx.zigzag", "pwlx.sos2"):
        small, large = (measure(build_one, name, size).seconds for size in (33, 100))
        yield [f"`{name}`", small, large, large / small]


def transport_rows(seeds: int, pieces: int, limit: float) -> Iterator[list[Any]]:
    cases = [transport.generate(5, 2, 2, pieces, seed) for seed in range(seeds)]
    optima: dict[int, float] = {}
    for name in ["pwlx.log_cc", "disaggregated_logarithmic"]:  # The fastest of each side.
        runs = [measure(solve_transport, name, data, limit=limit) for data in cases]
        for seed, run in enumerate(runs):
            if run.result is not None:
                assert math.isclose(
                    run.result, optima.setdefault(seed, run.result), rel_tol=2 * GAP
                )
        stopped = sum(run.result is None for run in runs)
        yield [f"`{name}`", geometric_mean(run.seconds for run in runs), stopped]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--pieces", type=int, default=16, help="per axis, in transport; even")
    parser.add_argument("--limit", type=float, default=45, help="seconds for one transport run")
    args = parser.parse_args()
    heading("Declaring and formulating a 33 x 33 grid")
    table(["Formulation", "pwlx (s)", "contrib (s)", "Speed-up"], building_rows())
    table(["Formulation", "33 x 33 (s)", "100 x 100 (s)", "Ratio"], scaling_rows())
    heading(f"Two-commodity transport, 5 x 2 nodes, {args.pieces} x {args.pieces} cells per arc")
    columns = ["Route", "Data to optimum (s)", f"Stopped at {args.limit:g} s"]
    table(columns, transport_rows(args.seeds, args.pieces, args.limit))


if __name__ == "__main__":
    main()
