"""The heuristic fits: their growth, their time limits, and their time beside a release."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import heading, measure, table

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit

TICKS = np.linspace(0, 1, 11)
#: The call, its options, and the smaller number of rows.
FITS: dict[str, tuple[str, dict[str, Any], int]] = {
    "Fixed breakpoints": ("curve", {"breakpoints": TICKS}, 20_000),
    "Fixed breakpoints, norm 1": ("curve", {"breakpoints": TICKS, "norm": 1}, 10_000),
    "Fixed breakpoints, norm inf": ("curve", {"breakpoints": TICKS, "norm": "inf"}, 10_000),
    "Free breakpoints": ("curve", {"pieces": 8}, 20_000),
    "Free breakpoints, convex": ("curve", {"pieces": 5, "shape": "convex"}, 10_000),
    "Free breakpoints, norm 1": ("curve", {"pieces": 5, "norm": 1}, 5000),
    "Free breakpoints, norm inf": ("curve", {"pieces": 5, "norm": "inf"}, 5000),
    "Fewest pieces": ("curve", {"max_error": 0.25}, 10_000),
    "Mesh": ("mesh", {}, 10_000),
    "Grid": ("grid", {"axes": [TICKS] * 2}, 10_000),
    "Grid, norm 1": ("grid", {"axes": [TICKS[::5]] * 2, "norm": 1}, 5000),
    "Separable": ("separable", {"pieces": 4}, 10_000),
    "Planes": ("max_affine", {"pieces": 5}, 10_000),
}
SIZES = {
    "curve": ("{0} free pieces, 2,000 rows", (10, 50, 100)),
    "grid": ("{0} x {0} grid, 5,000 rows", (10, 32)),
}
#: The call, its options, its rows and its time limit.
LIMITED: dict[str, tuple[str, dict[str, Any], int, float]] = {
    "300 free pieces": ("curve", {"pieces": 300}, 5000, 2),
    "1,000 free pieces, norm 1": ("curve", {"pieces": 1000, "norm": 1}, 50_000, 1),
    "70 x 70 grid, norm 1": ("grid", {"axes": [np.linspace(0, 1, 70)] * 2, "norm": 1}, 50_000, 1),
    "316 x 316 grid": ("grid", {"axes": [np.linspace(0, 1, 316)] * 2}, 200_000, 1),
    "1,000 planes": ("max_affine", {"pieces": 1000}, 50_000, 1),
}


def objective(name: str, X: np.ndarray, y: np.ndarray) -> float:
    warnings.simplefilter("ignore")
    call, options, _ = FITS[name]
    if call == "mesh":
        blank = pwlx.Mesh.grid([TICKS] * 2, np.zeros((11, 11)))
        options = {"points": blank.points, "cells": blank.simplices}
    return getattr(fit, call)(X, y, **options).objective


def data(name: str, rows: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(rows)
    X = rng.random((rows, 1 if FITS[name][0] == "curve" else 2))
    return X, np.square(3 * X - 1).sum(axis=1) + X.prod(axis=1) + rng.normal(0, 0.05, rows)


def rows(release: Path | None, repeats: int) -> Iterator[list[Any]]:
    def seconds(name: str, count: int, checkout: Path | None) -> float:
        case = name, *data(name, count)
        return min(measure(objective, *case, release=checkout).seconds for _ in range(repeats))

    # A checkout is run in a fresh interpreter, so to be compared with one, ours is too.
    ours = Path(pwlx.__file__).parents[1] if release else None
    for name, (_, _, count) in FITS.items():
        small, large = (seconds(name, each, ours) for each in (count, 10 * count))
        beside = [small / seconds(name, count, release)] if release else []
        yield [name, f"{count:,}", small, large / small, *beside]


def sized_objective(call: str, size: int) -> float:
    """The squared error of so many free pieces on a noisy wave, or of a grid of this side."""
    warnings.simplefilter("ignore")
    if call == "grid":
        return fit.grid(*data("Grid", 5000), [np.linspace(0, 1, size)] * 2).objective
    rng = np.random.default_rng(0)
    x = np.sort(rng.random(2000))
    return fit.curve(x, np.sin(20 * x) + rng.normal(0, 0.05, len(x)), pieces=size).objective


def sizes(release: Path | None, repeats: int) -> Iterator[list[Any]]:
    def figures(call: str, size: int, checkout: Path | None) -> list[Any]:
        run = min(measure(sized_objective, call, size, release=checkout) for _ in range(repeats))
        return [run.seconds, run.megabytes, f"{run.result:.5g}"]

    ours = Path(pwlx.__file__).parents[1] if release else None
    for call, (label, counts) in SIZES.items():
        for size in counts:
            beside = figures(call, size, release) if release else []
            yield [label.format(size), *figures(call, size, ours), *beside]


def limited_outcome(name: str) -> str:
    warnings.simplefilter("ignore")
    call, options, count, limit = LIMITED[name]
    X, y = data("Free breakpoints" if call == "curve" else "Grid", count)
    try:
        return f"{getattr(fit, call)(X, y, time_limit=limit, **options).objective:.5g}"
    except pwlx.DataError:
        return "Refused"


def limits() -> Iterator[list[Any]]:
    for name, (_, _, count, limit) in LIMITED.items():
        run = measure(limited_outcome, name)
        yield [name, f"{count:,}", limit, run.seconds, run.result]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest of them counts")
    args = parser.parse_args()
    heading("Heuristic fits on many rows")
    columns = ["Fit", "Rows", "Seconds", "Ten times the rows", "Against the release"]
    table(columns[: 4 + bool(args.release)], rows(args.release, args.repeats))
    heading("Heuristic fits with many pieces")
    figures = ["Seconds", "MB", "Squared error"]
    beside = [f"{each}, release" for each in figures] if args.release else []
    table(["Fit", *figures, *beside], sizes(args.release, args.repeats))
    heading("Large fits under a time limit")
    table(["Fit", "Rows", "Limit", "Seconds", "Objective"], limits())


if __name__ == "__main__":
    main()
