"""Time and memory to declare and formulate many distinct curves, beside `pyomo.Piecewise`."""

from __future__ import annotations

import argparse
import gc
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from harness import heading, measure, table

import pyomo_pwlx as pwlx

MATCHING = {
    "pwlx.delta": "INC",
    "pwlx.mc": "MC",
    "pwlx.cc": "CC",
    "pwlx.dcc": "DCC",
    "pwlx.log_cc": "LOG",
    "pwlx.log_dcc": "DLOG",
    "pwlx.sos2": "SOS2",
}


def random_curves(count: int, pieces: int = 16) -> tuple[list[list[float]], list[list[float]]]:
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0.5, 1.5, (2, count, pieces + 1)).cumsum(axis=2)
    return x.tolist(), y.tolist()


def variables(x: list[list[float]]) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.curves = pyo.RangeSet(0, len(x) - 1)
    m.x = pyo.Var(m.curves, bounds=lambda m, i: (x[i][0], x[i][-1]))
    m.y = pyo.Var(m.curves)
    return m


def declare_pwlx(x: list[list[float]], y: list[list[float]]) -> pyo.ConcreteModel:
    m = variables(x)
    m.f = pwlx.Piecewise(
        m.curves, function=lambda m, i: pwlx.Curve(x[i], y[i]), input=m.x, output=m.y
    )
    return m


def declare_pyomo(x: list[list[float]], y: list[list[float]], repn: str) -> pyo.ConcreteModel:
    m = variables(x)
    m.f = pyo.Piecewise(
        m.curves,
        m.y,
        m.x,
        pw_pts=dict(enumerate(x)),
        f_rule=dict(enumerate(y)),
        pw_constr_type="EQ",
        pw_repn=repn,
        warning_tol=-1.0,
    )
    return m


def build(name: str, x: list[list[float]], y: list[list[float]]) -> int:
    if name in MATCHING:
        m = declare_pwlx(x, y)
        pyo.TransformationFactory(name).apply_to(m)
    else:
        m = declare_pyomo(x, y, name)
    gc.collect(0)  # Work that a paused collector has put off counts too.
    return len(m.f)


def rows(count: int, repeats: int) -> Iterator[list[Any]]:
    data, tenth = random_curves(count), random_curves(count // 10)
    for name, repn in MATCHING.items():
        ours, theirs, small = (
            min(measure(build, route, *curves) for _ in range(repeats))
            for route, curves in ((name, data), (repn, data), (name, tenth))
        )
        yield [
            f"`{name}`, {repn}",
            ours.seconds,
            theirs.seconds,
            theirs.seconds / ours.seconds,
            ours.megabytes,
            theirs.megabytes,
            ours.seconds / small.seconds,
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=1, help="the fastest one counts")
    args = parser.parse_args()
    heading(f"Declaring and formulating {args.curves:,} curves of 16 pieces")
    columns = ["Formulation", "pwlx (s)", "Pyomo (s)", "Speed-up", "pwlx (MB)", "Pyomo (MB)"]
    table([*columns, "Time against a tenth of the curves"], rows(args.curves, args.repeats))


if __name__ == "__main__":
    main()
