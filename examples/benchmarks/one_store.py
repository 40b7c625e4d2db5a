"""Models with one store: dynamic programming beside MIP solvers and a programme on a grid."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import over_time
from harness import heading, measure, table
from horizon_models import (
    OFFER,
    battery,
    home,
    household,
    inverter,
    lots,
    purchases,
    site,
    textbook_battery,
    weather,
)
from over_time import DEFAULT, INC, MONTH, OURS, RELEASE, SCIP, USUAL_GAP, YEAR, Answer, Build

LEVELS = 201
#: The cost of a step for each flow into the store. It is infinite where there is no such flow.
Step = Callable[[np.ndarray], np.ndarray]


def on_grid(steps: Iterable[Step], levels: np.ndarray, first: float, keep: float = 1) -> np.ndarray:
    """The least cost of ending at each level, if every level has to be one of these."""
    before, least = np.array([first]), np.zeros(1)
    for step in steps:
        least = (least + step(levels[:, None] - before)).min(axis=1)
        before = keep * levels
    return least


def _along(x: np.ndarray, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.interp(x, points, values, left=np.nan, right=np.nan)


def battery_on_grid(hours: int, seed: int) -> float:
    curve = inverter()

    def step(price: float, flow: np.ndarray) -> np.ndarray:
        return np.nan_to_num(price * _along(flow, curve.x, curve.y), nan=np.inf)

    steps = (partial(step, price) for price in weather(hours, seed).price)
    return float(on_grid(steps, np.linspace(0, 3.3, LEVELS), 1, 0.999).min())


def home_on_grid(quarters: int, seed: int) -> float:
    curve = inverter(5)

    def step(buy: float, sell: float, load: float, sun: float, flow: np.ndarray) -> np.ndarray:
        need = load + _along(4 * flow, curve.x, curve.y)
        imports = np.array([need - sun, need, np.clip(0, need - sun, need)])
        costs = np.where(imports <= 11, imports * np.where(imports > 0, buy, sell) / 4, np.inf)
        return costs.min(axis=0)

    levels = np.union1d(np.linspace(1, 10, LEVELS), [5])
    steps = (partial(step, *each) for each in zip(*household(quarters, seed), strict=True))
    return float(on_grid(steps, levels, 5)[levels >= 5].min())


def lots_on_grid(weeks: int, seed: int) -> float:
    """Its demands are whole, so a grid of every whole stock is exact."""
    stocks, paid = np.arange(451.0), np.full(1400, np.inf)
    for first in range(0, len(OFFER.x), 2):
        amounts = np.arange(OFFER.x[first], OFFER.x[first + 1] + 1).astype(int)
        paid[amounts] = np.interp(amounts, OFFER.x[first : first + 2], OFFER.y[first : first + 2])

    def step(demand: float, dearness: float, flow: np.ndarray) -> np.ndarray:
        ordered = (flow + demand).astype(int)
        return np.where(ordered == 0, 0, 150 + dearness * paid[ordered]) + 0.45 * stocks[:, None]

    steps = (partial(step, *each) for each in zip(*purchases(weeks, seed), strict=True))
    return float(on_grid(steps, stocks, 0).min())


#: A title, the model, its steps, and the programme on a grid if one is written.
MODELS = [
    ("A home battery, two days", home, 192, home_on_grid),
    ("The same, a month", home, 2880, home_on_grid),
    ("Orders with discounts, 365 periods", lots, 365, lots_on_grid),
    ("A heat and power site, a week", site, 168, None),
    ("The same, a year", site, YEAR, None),
    ("A battery that trades, a year", battery, YEAR, battery_on_grid),
    ("A battery in big-M rows, a year", textbook_battery, YEAR, None),
]


def solve(build: Build, route: str, limit: float) -> Answer | str:
    return over_time.solve(build, route, limit, USUAL_GAP, 1)


def rows_beside_peers(settings: argparse.Namespace, routes: list[str]) -> Iterator[list[Any]]:
    for title, family, steps, grid in MODELS:
        answers = []
        for route in routes:
            checkout = settings.release and (settings.release if route == RELEASE else OURS)
            work = solve, partial(family, steps, settings.seed), route, settings.limit
            run = measure(*work, limit=2 * settings.limit, release=checkout)
            answers.append(run.result or "no answer")
        exact, cell = answers[0].value, ""
        others = [each for each in answers if isinstance(each, Answer)]
        slack = 1e-6 * abs(exact)
        assert all(each.bound - slack <= exact <= each.value + slack for each in others), answers
        if grid is not None:
            start = time.perf_counter()
            loss = (grid(steps, settings.seed) - exact) / abs(exact)
            assert loss >= -1e-9
            cell = f"{time.perf_counter() - start:.2g} s, {max(loss, 0):.2%} dearer"
        yield [title, *answers, cell]


def rows_of_growth(seed: int) -> Iterator[list[Any]]:
    for family, steps in ((battery, MONTH), (site, MONTH), (home, 4 * MONTH)):
        month, year = (
            measure(solve, partial(family, n, seed), DEFAULT, 600) for n in (steps, 12 * steps)
        )
        seconds, memory = (
            (month.result.seconds, year.result.seconds),
            (month.megabytes, year.megabytes),
        )
        yield [family.__name__, *seconds, *memory, seconds[1] / seconds[0], memory[1] / memory[0]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--limit", type=float, default=20, help="seconds for one run")
    parser.add_argument("--peers", nargs="*", choices=[INC, SCIP], default=[INC, SCIP])
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release to run too")
    settings = parser.parse_args()
    routes = [DEFAULT, *([RELEASE] if settings.release else []), *settings.peers]
    heading("One store: the time to 0.01%, or the gap at the limit", "numba", "pyscipopt")
    table(["Model", *routes, "A grid"], rows_beside_peers(settings, routes))
    heading("A year against its first month")
    columns = ["Model", "Month (s)", "Year (s)", "Month (MB)", "Year (MB)", "Time", "MB"]
    table(columns, rows_of_growth(settings.seed))


if __name__ == "__main__":
    main()
