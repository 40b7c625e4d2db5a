"""Models over time: gaps at a time limit, threads, and solving again."""

from __future__ import annotations

import argparse
import logging
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import peers
import pyomo.environ as pyo
from harness import Run, heading, measure, table
from horizon_models import basin, battery, dispatch, electrolyser, site, weather

import pyomo_pwlx as pwlx

DEFAULT, RELEASE, INC, SCIP = "pwlx.highs", "released pwlx.highs", "Pyomo INC", "SCIP, SOS2"
NAMED = ["pwlx.auto", "pwlx.delta"]
OURS = Path(pwlx.__file__).parents[1]
MONTH, YEAR, USUAL_GAP = 730, 8760, 1e-4
# A route that overruns its time limit by this many seconds is stopped.
GRACE = 60

Build = Callable[[], pyo.ConcreteModel]


class Answer(NamedTuple):
    seconds: float  #: From the built model to the answer.
    value: float
    bound: float

    def __str__(self) -> str:
        if not math.isfinite(self.value - self.bound):
            return "no solution"
        gap = (self.value - self.bound) / abs(self.value)
        return f"{self.seconds:.3g} s" if gap <= USUAL_GAP else f"{100 * gap:.2g}%"


class Instance(NamedTuple):
    title: str
    build: Build
    limit: float


def solve(build: Build, route: str, limit: float, gap: float, threads: int) -> Answer | str:
    """The answer, or why the route cannot take the model."""
    logging.disable(logging.WARNING)
    m, start = build(), time.perf_counter()
    if route in (INC, SCIP):
        try:
            value, bound = (peers.incremental_until if route == INC else peers.scip_until)(m, limit)
        except peers.NotPossible as reason:
            return str(reason)
        return Answer(time.perf_counter() - start, value, bound)
    name = route if route in NAMED else "refine"
    solver = pyo.SolverFactory("pwlx.highs")
    problem = solver.solve(
        m, formulation=name, timelimit=limit, rel_gap=gap, threads=threads
    ).problem
    answer = Answer(time.perf_counter() - start, problem.upper_bound, problem.lower_bound)
    assert answer.value == math.inf or not pwlx.check(m)
    return answer


def each_hour_singly(seed: int) -> float:
    hours = (partial(dispatch, 24, seed, only=hour) for hour in range(24))
    return sum(solve(each, DEFAULT, 60, USUAL_GAP, 1).seconds for each in hours)


def solve_again(route: str, hours: int, days: int) -> float:
    """Seconds for each new set of prices, after the first, on a battery."""
    m, price = battery(hours, 1), weather(hours + 24 * days, 1).price
    m.price = pyo.Param(m.steps, initialize=0, mutable=True)
    m.total.set_value(sum(m.price[t] * m.bought[t] for t in m.steps))
    if route == "highs":
        pyo.TransformationFactory("pwlx.auto").apply_to(m)
    solver, ends = pyo.SolverFactory(route), []
    for day in range(days + 1):
        m.price.store_values(dict(enumerate(price[24 * day :][:hours])))
        assert pyo.check_optimal_termination(solver.solve(m, options={"threads": 1}))
        ends.append(time.perf_counter())
    return (ends[-1] - ends[0]) / days


class Benchmarks:
    """Each public method prints one table."""

    def __init__(self, settings: argparse.Namespace) -> None:
        self._settings, self._seeds = settings, range(1, settings.seeds + 1)
        self._routes = [DEFAULT, *[RELEASE] * bool(settings.release), *settings.peers]

    def gaps(self) -> None:
        heading("The gap at a time limit, or the time to 0.01%", "pyscipopt")
        table(["Model", "Limit", *self._routes], self._rows(self._long_instances(), self._routes))

    def default(self) -> None:
        heading("The default beside named formulations")
        routes = [DEFAULT, *NAMED]
        table(["Model", "Limit", *routes], self._rows(self._short_instances(), routes))

    def parts(self) -> None:
        heading("24 unlinked hours of dispatch")
        rows = []
        for seed in self._seeds:
            whole = self._measure(partial(dispatch, 24, seed)).result.seconds
            singly = measure(each_hour_singly, seed).result
            rows.append([seed, whole, singly, whole / singly])
        table(["Seed", "Together", "The sum of each singly", "Ratio"], rows)

    def threads(self) -> None:
        heading("Unlinked hours and a sized site on one thread and on two")

        def rows() -> Iterator[list[Any]]:
            for seed in self._seeds:
                for title, build, gap in (
                    ("dispatch", partial(dispatch, 48, seed), USUAL_GAP),
                    ("sized site", partial(site, MONTH, seed, True), 0.02),
                ):
                    one, two = (self._measure(build, gap=gap, threads=n) for n in (1, 2))
                    seconds = one.result.seconds, two.result.seconds
                    yield [f"{title}, seed {seed}", f"{gap:.2%}", *seconds, seconds[0] / seconds[1]]

        table(["Model", "Gap", "One (s)", "Two (s)", "Speed-up"], rows())

    def again(self) -> None:
        heading("Solving a battery again with new prices")
        rows = []
        for hours in (48, 168):
            ours, theirs = (measure(solve_again, n, hours, 10).result for n in (DEFAULT, "highs"))
            rows.append([hours, ours, theirs, theirs / ours])
        table(["Hours", "pwlx.highs (s)", "pwlx.auto, persistent highs (s)", "Speed-up"], rows)

    def _long_instances(self) -> Iterator[Instance]:
        for seed in self._seeds:
            yield Instance(
                f"Dispatch with ramps, seed {seed}", partial(dispatch, 24, seed, 0.25), 60
            )
            yield Instance(
                f"Sized site, 2,190 h, seed {seed}", partial(site, 2190, seed, True), 120
            )
            if wind := self._settings.wind:
                month = 6 * seed - 5
                build = partial(electrolyser, YEAR, wind, month)
                yield Instance(f"Electrolyser, a year from month {month}", build, 300)
        for file in self._settings.basin:
            yield Instance(f"River, {file.stem}", partial(basin, 96, file), 60)

    def _short_instances(self) -> Iterator[Instance]:
        for seed in self._seeds:
            for family, sizes in ((battery, (24, 168, 720)), (site, (12, 48)), (dispatch, (1, 2))):
                for hours in sizes:
                    title = f"{family.__name__}, {hours} h, seed {seed}"
                    yield Instance(title, partial(family, hours, seed), 20)
            yield Instance(f"sized site, 24 h, seed {seed}", partial(site, 24, seed, True), 20)
            for hours in (48, 168, 336, 720) if self._settings.wind else ():
                build = partial(electrolyser, hours, self._settings.wind, 6 * seed - 5)
                yield Instance(f"electrolyser, {hours} h from month {6 * seed - 5}", build, 20)
        for file in self._settings.basin:
            yield Instance(f"{file.stem}, 16 steps", partial(basin, 16, file), 20)

    def _rows(self, instances: Iterator[Instance], routes: list[str]) -> Iterator[list[Any]]:
        """No route's solution may beat another's bound."""
        chosen = [each for each in instances if self._settings.match in each.title]
        with ThreadPoolExecutor(self._settings.at_once) as pool:
            runs = [
                [pool.submit(self._measure, each.build, route, each.limit) for route in routes]
                for each in chosen
            ]
            for instance, futures in zip(chosen, runs, strict=True):
                results = [each.result().result or "overran" for each in futures]
                answers = [each for each in results if isinstance(each, Answer)]
                best = min((each.value for each in answers), default=math.inf)
                assert all(each.bound <= best + 1e-6 * abs(best) for each in answers), answers
                yield [instance.title, f"{self._settings.limit or instance.limit:g} s", *results]

    def _measure(
        self,
        build: Build,
        route: str = DEFAULT,
        limit: float = 600,
        gap: float = USUAL_GAP,
        threads: int = 1,
    ) -> Run:
        limit, release = self._settings.limit or limit, self._settings.release
        checkout = release and (release if route == RELEASE else OURS)
        return measure(
            solve, build, route, limit, gap, threads, limit=limit + GRACE, release=checkout
        )


TABLES = ["gaps", "default", "parts", "threads", "again"]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--match", default="", help="only the models with this in their title")
    parser.add_argument("--basin", nargs="+", type=Path, default=[], help="flowing-basin instances")
    parser.add_argument(
        "--wind", type=Path, help="a CSV file of hourly capacity factors and prices"
    )
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release to run too")
    parser.add_argument("--peers", nargs="*", choices=[*NAMED, INC, SCIP], default=[INC, SCIP])
    parser.add_argument("--limit", type=float, help="seconds for one run, in place of each model's")
    parser.add_argument(
        "--at-once", type=int, default=1, help="routes to run at a time, one a core"
    )
    settings = parser.parse_args(arguments)
    for name in settings.only:
        getattr(Benchmarks(settings), name)()


if __name__ == "__main__":
    main()
