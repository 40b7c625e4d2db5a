"""Free breakpoints: `fit.curve` beside pwlf, and its growth up to a million points."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pwlf
from harness import heading, measure, table

from pyomo_pwlx import fit


def data(points: int, pieces: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """By turns, a noisy wave and a noisy broken line with as many pieces as are fitted."""
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(0, 10, points))
    knots = np.sort([0, 10, *rng.uniform(0, 10, pieces - 1)])
    y = np.interp(x, knots, rng.normal(size=pieces + 1)) if seed % 2 else np.sin(x) + x**2 / 50
    return x, y + rng.normal(0, 0.1, points)


def squared_error(route: str, x: np.ndarray, y: np.ndarray, pieces: int) -> float:
    if route == "pwlx":
        return float(np.square(fit.curve(x, y, pieces=pieces).function(x) - y).sum())
    peer = pwlf.PiecewiseLinFit(x, y, seed=0)
    getattr(peer, route)(pieces)
    return float(np.square(peer.predict(x) - y).sum())


def comparison(first_seed: int) -> Iterator[list[Any]]:
    for seed, (points, pieces) in enumerate(
        [(1000, 5), (1000, 8), (3000, 6), (10_000, 5)], first_seed
    ):
        case = *data(points, pieces, seed), pieces
        ours = measure(squared_error, "pwlx", *case)
        cells: list[Any] = [f"{points:,} x {pieces}", ours.seconds]
        for route in ("fit", "fitfast"):
            peer = measure(squared_error, route, *case)
            cells += [peer.seconds / ours.seconds, f"{ours.result / peer.result - 1:+.3%}"]
        yield cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    heading("Fitting a curve with free breakpoints", "pwlf")
    peers = [
        f"{what} `{route}`"
        for route in ("fit", "fitfast")
        for what in ("Speed-up on", "Error against")
    ]
    table(["Points x pieces", "pwlx (s)", *peers], comparison(args.seed))
    sizes = (10**4, 10**5, 10**6)
    runs = (measure(squared_error, "pwlx", *data(n, 8, args.seed), 8) for n in sizes)
    table(
        ["Points, 8 pieces", "pwlx (s)"],
        ([f"{n:,}", run.seconds] for n, run in zip(sizes, runs, strict=True)),
    )


if __name__ == "__main__":
    main()
