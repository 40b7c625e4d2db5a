"""From a formula: `approximate` beside published counts and an earlier release, and valve-point
dispatch through `linearize` and in one call, beside SCIP and Pyomo's `nonlinear_to_pwl`."""

from __future__ import annotations

import argparse
import importlib
import logging
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from harness import heading, measure, table

import pyomo_pwlx as pwlx

sys.path.append(str(Path(__file__).parents[1]))
import dispatch

MAX_ERROR = 0.05


class Surface(NamedTuple):
    f: Callable[[Any, Any], Any]
    domain: list[tuple[float, float]]
    #: By the error, the triangles of Rebennack and Kallrath (2015).
    published: dict[float, int]


WIDE = [(0.5, 7.5), (0.5, 3.5)]
SURFACES = {
    "x^2 - y^2": Surface(
        lambda x, y: x**2 - y**2, WIDE, {1.5: 16, 1: 20, 0.5: 48, 0.25: 80, 0.1: 224}
    ),
    "x^2 + y^2": Surface(
        lambda x, y: x**2 + y**2, WIDE, {1.5: 24, 1: 28, 0.5: 84, 0.25: 121, 0.1: 351}
    ),
    "x y": Surface(
        lambda x, y: x * y, [(2, 8), (2, 4)], {1: 4, 0.5: 12, 0.25: 20, 0.1: 59, 0.05: 94}
    ),
    "x exp(-x^2 - y^2)": Surface(
        lambda x, y: x * np.exp(-(x**2) - y**2),
        [(0.5, 2)] * 2,
        {0.1: 2, 0.05: 6, 0.03: 10, 0.01: 31, 0.001: 350},
    ),
    "y^2 sin(x) / x": Surface(
        lambda x, y: y**2 * np.sin(x) / x,
        [(1, 3), (1, 2)],
        {0.5: 2, 0.25: 4, 0.1: 9, 0.05: 23, 0.03: 40},
    ),
    "exp(-10 (x^2 - y^2)^2)": Surface(
        lambda x, y: np.exp(-10 * (x**2 - y**2) ** 2),
        [(1, 2)] * 2,
        {1: 2, 0.5: 4, 0.25: 6, 0.1: 84, 0.05: 86},
    ),
}
CURVES = {
    "x^2": (np.square, (0, 10), lambda pieces: 12.5 / pieces**2),
    "100 waves": (np.sin, (0, 628), lambda pieces: 12_000 / pieces**2),
    "100 waves, by `math.sin`": (math.sin, (0, 628), lambda pieces: 12_000 / pieces**2),
}


def curve_pieces(name: str, about: int) -> int | str:
    f, domain, error = CURVES[name]
    try:
        return pwlx.approximate(f, domain, 1.0001 * error(about)).n_pieces
    except pwlx.DataError:
        return "refused"


def curve_rows(release: Path | None) -> Iterator[list[Any]]:
    for name in CURVES:
        for about in (1000, 100_000):
            run = measure(curve_pieces, name, about)
            yield [name, f"{run.result:,}", run.seconds, 1e6 * run.seconds / run.result]
    for about in (50, 100, 1000) if release else ():
        run = measure(curve_pieces, "x^2", about, release=release, limit=60)
        each = 1e6 * run.seconds / run.result if isinstance(run.result, int) else ""
        yield [f"x^2 in {about:,}, released", run.result or "stopped", run.seconds, each]


def mesh_of(name: str, error: float) -> pwlx.Mesh:
    return pwlx.approximate(SURFACES[name].f, SURFACES[name].domain, error)


def surface_rows() -> Iterator[list[Any]]:
    ratios, rng = [], np.random.default_rng(0)
    for name, (f, domain, published) in SURFACES.items():
        runs = [measure(mesh_of, name, error) for error in published]
        at = rng.uniform(*np.transpose(domain), (200_000, 2))
        used = [
            np.abs(run.result(at) - f(*at.T)).max() / error
            for run, error in zip(runs, published, strict=True)
        ]
        counts = [run.result.n_pieces for run in runs]
        ratios += list(np.divide(counts, list(published.values())))
        yield [
            name,
            counts,
            list(published.values()),
            f"{max(used):.4f}",
            max(run.seconds for run in runs),
        ]
    yield ["Geometric mean of ours over theirs", geometric_mean(ratios), "", "", ""]


def by_linearize(units: list[dispatch.Unit], demand: float) -> float:
    return dispatch.solve(dispatch.build(units, demand), MAX_ERROR)


def in_one_call(units: list[dispatch.Unit], demand: float) -> float:
    """It too may stop as far from the optimum as `linearize` can be."""
    m = dispatch.build(units, demand)
    pyo.SolverFactory("pwlx.highs").solve(m, rel_gap=0, abs_gap=2 * MAX_ERROR)
    return pyo.value(m.cost)


def by_scip(units: list[dispatch.Unit], demand: float) -> float:
    """It may stop as far from the optimum as `linearize` can be."""
    import pyscipopt as scip

    peer = scip.Model()
    peer.hideOutput()
    peer.setParam("limits/absgap", 2 * MAX_ERROR)
    powers, costs = (
        [peer.addVar(lb=u.least, ub=u.most) for u in units],
        [peer.addVar(lb=None) for _ in units],
    )
    for u, p, cost in zip(units, powers, costs, strict=True):
        peer.addCons(cost >= u.a + u.b * p + u.c * p**2 + abs(u.e * scip.sin(u.f * (u.least - p))))
    peer.addCons(scip.quicksum(powers) == demand)
    peer.setObjective(scip.quicksum(costs))
    peer.optimize()
    return peer.getObjVal()


def by_nonlinear_to_pwl(units: list[dispatch.Unit], demand: float) -> float:
    """With even points enough for each unit's share of the error, were there no kinks."""
    importlib.import_module("pyomo.contrib.piecewise")  # It registers the transformations.
    logging.disable(logging.WARNING)
    m = dispatch.build(units, demand)
    true_cost = m.cost.expr
    m.spent = pyo.Var(m.units)
    m.cost.expr = sum(m.spent.values())
    m.valves = pyo.ConstraintList()
    for u, p, spent in zip(units, m.power.values(), m.spent.values(), strict=True):
        row = m.valves.add(
            spent >= u.a + u.b * p + u.c * p**2 + abs(u.e * pyo.sin(u.f * (u.least - p)))
        )
        step = math.sqrt(8 * MAX_ERROR / len(units) / (u.e * u.f**2))
        pyo.TransformationFactory("contrib.piecewise.nonlinear_to_pwl").apply_to(
            m, num_points=math.ceil((u.most - u.least) / step) + 1, targets=row
        )
    pyo.TransformationFactory("contrib.piecewise.disaggregated_logarithmic").apply_to(m)
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0, "mip_abs_gap": MAX_ERROR / 10})
    return pyo.value(true_cost)


def dispatch_rows(path: Path, demand: float, limit: float) -> Iterator[list[Any]]:
    units, first = dispatch.read_units(path), None
    for route in (by_linearize, in_one_call, by_scip, by_nonlinear_to_pwl):
        run = measure(route, units, demand, limit=limit)
        first, more = first or run.seconds, "> " * (run.result is None)
        cost = "stopped" if run.result is None else f"{run.result:.2f}"
        yield [
            route.__name__[3:],
            cost,
            f"{more}{run.seconds:.3g}",
            f"{more}{run.seconds / first:.3g}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    parser.add_argument(
        "--system", nargs=2, action="append", default=[], metavar=("UNITS.csv", "DEMAND")
    )
    parser.add_argument("--limit", type=float, default=60, help="seconds for one dispatch")
    args = parser.parse_args()
    heading("Curves from formulas")
    table(["Formula", "Pieces", "Seconds", "Microseconds a piece"], curve_rows(args.release))
    heading("Triangles from formulas")
    table(
        ["Formula", "Triangles", "Published", "Most of the error used", "Longest (s)"],
        surface_rows(),
    )
    for path, demand in args.system:
        heading(f"Valve-point dispatch, {Path(path).stem}", "pyscipopt")
        table(
            ["Route", "True cost", "Seconds", "Against linearize"],
            dispatch_rows(Path(path), float(demand), args.limit),
        )


if __name__ == "__main__":
    main()
