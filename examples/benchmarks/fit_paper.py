"""The experiments of section 4 of Toriello and Vielma, on fresh samples, beside their figures.

Proofs for free breakpoints follow.
"""

from __future__ import annotations

import argparse
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import heading, table

from pyomo_pwlx import fit


def sample(per_square: int, seed: int) -> np.ndarray:
    corners = np.indices((10, 10)).reshape(2, -1).T.repeat(per_square, axis=0)
    return corners + np.random.default_rng(seed).random(corners.shape)


def experiments(seed: int) -> Iterator[tuple[str, Callable[..., fit.Fit], str]]:
    X, axes = sample(10, seed), [range(11)] * 2
    cubic, wave = (X[:, 0] - X[:, 1] / 2) ** 3 + 125, np.sin(np.linalg.norm(X - 5, axis=1)) + 1.5
    yield "Cubic, grid", partial(fit.grid, X, cubic, axes), "423.57; proved in 10 s"
    yield "Sinusoid, grid", partial(fit.grid, X, wave, axes), "0.42; proved in 4.5 min"
    X = sample(3, seed)
    y = np.logaddexp(X[:, 0], 2 * X[:, 1])
    papers = ["0.26; proved in 2 min", "0.11; gap 84% after 1 h", "0.07; gap 100% after 1 h"]
    for pieces, paper in enumerate(papers, 3):
        yield f"Log-sum-exp, {pieces} planes", partial(fit.max_affine, X, y, pieces), paper


def rows(seeds: list[int], only: str, limit: float, solver: str | None) -> Iterator[list[Any]]:
    fit.grid(sample(1, 0), range(100), [[0, 5, 10]] * 2)  # Loads what is imported on first use.
    chosen = [(s, *each) for s in seeds for each in experiments(s) if re.search(only, each[0])]
    for seed, name, call, paper in chosen:
        cells: list[Any] = [f"{name}, seed {seed}"]
        for options in ({}, {"method": "exact", "time_limit": limit, "solver": solver}):
            start = time.perf_counter()
            result = call(**options)
            cells += [f"{result.objective:.5g}", time.perf_counter() - start]
        yield [*cells, f"{result.gap:.2%}", paper]


def curve_rows(seeds: list[int], limit: float) -> Iterator[list[Any]]:
    for count, pieces in ((300, 4), (300, 6), (100_000, 2), (10_000, 5)):
        for seed in seeds:
            rng = np.random.default_rng(seed)
            x = rng.uniform(0, 10, count)
            y, start = np.sin(x) + rng.normal(0, 0.3, count), time.perf_counter()
            result = fit.curve(x, y, pieces=pieces, method="exact", time_limit=limit)
            yield [
                f"{count:,} x {pieces}, seed {seed}",
                time.perf_counter() - start,
                f"{result.gap:.2%}",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--only", default="", help="a pattern for the names, such as '4 planes'")
    parser.add_argument("--limit", type=float, default=25, help="seconds for each exact fit")
    parser.add_argument("--solver", help="such as scip")
    args = parser.parse_args()
    heading("The fits of Toriello and Vielma")
    columns = ["Experiment", "Heuristic error", "Time (s)", "Exact error", "Time (s)", "Proved gap"]
    table([*columns, "Paper"], rows(args.seed, args.only, args.limit, args.solver))
    if re.search(args.only, "Free breakpoints"):
        table(
            ["Rows x pieces of a noisy sine", "Time (s)", "Proved gap"],
            curve_rows(args.seed, args.limit),
        )


if __name__ == "__main__":
    main()
