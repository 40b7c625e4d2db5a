"""The experiments of section 4 of Toriello and Vielma, on fresh samples, beside their figures."""

from __future__ import annotations

import argparse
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


def rows(seed: int, limit: float, solver: str | None) -> Iterator[list[Any]]:
    fit.grid(sample(1, 0), range(100), [[0, 5, 10]] * 2)  # Loads what is imported on first use.
    for name, call, paper in experiments(seed):
        cells: list[Any] = [name]
        for options in ({}, {"method": "exact", "time_limit": limit, "solver": solver}):
            start = time.perf_counter()
            result = call(**options)
            cells += [f"{result.objective:.5g}", time.perf_counter() - start]
        yield [*cells, f"{result.gap:.2%}", paper]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=25, help="seconds for each exact fit")
    parser.add_argument("--solver", help="such as scip")
    args = parser.parse_args()
    heading("The fits of Toriello and Vielma")
    columns = ["Experiment", "Heuristic error", "Time (s)", "Exact error", "Time (s)", "Proved gap"]
    table([*columns, "Paper"], rows(args.seed, args.limit, args.solver))


if __name__ == "__main__":
    main()
