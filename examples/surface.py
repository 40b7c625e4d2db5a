"""Fit a surface to scattered measurements: free triangles beside a grid of as many.

Usage: python examples/surface.py [MEASUREMENTS.csv] [--cells N] [--smoothing S]

The file has a header, and two inputs and an output in each row. Both fits are judged by their
error on rows that they have not seen. Without a file, the measurements are made up.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import pyomo_pwlx as pwlx
from pyomo_pwlx import fit

FOLDS = 5


def made_up() -> np.ndarray:
    """A turbine's efficiency by flow and head, with a ridge that runs aslant."""
    rng = np.random.default_rng(0)
    flow, head = rng.uniform([20, 80], [100, 120], (200, 2)).T
    efficiency = 0.92 - 0.25 * np.tanh(((flow - head + 35) / 30) ** 2)
    return np.column_stack([flow, head, efficiency + rng.normal(0, 0.003, len(flow))])


def read(path: Path) -> np.ndarray:
    """Empty lines are passed over, and anything else that is not three numbers is refused."""
    try:
        lines = path.read_text("utf-8-sig", "replace").splitlines()[1:]
        table = np.loadtxt(lines, delimiter=",", quotechar='"', ndmin=2)
    except (OSError, ValueError) as error:
        raise SystemExit(
            f"{path}: {error} Give a header, then numbers with commas between."
        ) from None
    if table.shape[1] != 3:
        raise SystemExit(f"{path} has {table.shape[1]} columns. Give two inputs and an output.")
    return table


def error_on_unseen_rows(call: Callable[..., fit.Fit], X: np.ndarray, y: np.ndarray) -> float:
    """The root of the mean square, when each fifth of the rows is left out in turn."""
    fold, misses = np.random.default_rng(0).permutation(len(y)) % FOLDS, np.zeros(len(y))
    for left_out in (fold == each for each in range(FOLDS)):
        misses[left_out] = call(X, y, weights=~left_out).residuals[left_out]
    return float(np.sqrt(np.mean(misses**2)))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--cells", type=int, default=2, help="on each side of the grid")
    parser.add_argument("--smoothing", type=float, default=0.05)
    args = parser.parse_args(arguments)
    table = made_up() if args.file is None else read(args.file)
    X, y = table[:, :2], table[:, 2]

    box, pieces = np.column_stack([X.min(axis=0), X.max(axis=0)]), 2 * args.cells**2
    calls = {
        "grid": partial(fit.grid, axes=np.linspace(*box.T, args.cells + 1).T),
        "free triangles": partial(fit.triangulation, pieces=pieces, domain=box),
    }
    print(f"{len(y)} rows with outputs from {y.min():.4g} to {y.max():.4g}, {pieces} triangles")
    for name, call in calls.items():
        smoothed = partial(call, smoothing=args.smoothing)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pwlx.PiecewiseWarning)  # The last fit gives them once.
            error = error_on_unseen_rows(smoothed, X, y)
        values = smoothed(X, y).function.values
        span = f"values from {values.min():.4g} to {values.max():.4g}"
        print(f"{name}: error {error:.3g} on unseen rows, {span}")


if __name__ == "__main__":
    main()
