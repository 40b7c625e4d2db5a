"""On each solver: `pwlx.auto` against every other name, and the search against `pyomo.Piecewise`.

Each time runs from the data to a proved optimum, on one thread. All answers are compared. The
sizes fit the licences that pip installs: 2,000 variables and rows for Gurobi, and 1,000 for CPLEX.
"""

from __future__ import annotations

import argparse
import logging
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import curve_problems
import horizon_models
import peers
import pyomo.environ as pyo
import transport
from families import advertising
from harness import heading, table
from pyomo.common.errors import ApplicationError

import pyomo_pwlx as pwlx

GAP = 1e-4
NAMES = ["delta", "mc", "log_cc", "log_dcc", "zigzag_integer", "zigzag", "sos2", "dcc", "cc"]
NAMES += ["cc_ideal"]
FORMS = ["INC", "SOS2", "MC", "LOG", "DLOG", "DCC", "CC"]
#: A rival is stopped once it has taken so many times as long as the best so far.
HOPELESS = 3

Build = Callable[[int], pyo.ConcreteModel]
#: Solves a model within so many seconds. It returns the optimum, or None if it was stopped.
Route = Callable[[pyo.ConcreteModel, float], float | None]


class Solver(NamedTuple):
    interface: str
    options: dict[str, object]
    time_option: str
    for_sets: dict[str, object] | None  #: None if it has no SOS2 sets.
    size: int  #: Which of each family's sizes it gets.


SMALL, MEDIUM, LARGE = range(3)
SOLVERS = {
    "highs": Solver("highs", {"mip_rel_gap": GAP, "threads": 1}, "time_limit", None, SMALL),
    "gurobi": Solver("gurobi_direct", {"MIPGap": GAP, "Threads": 1}, "TimeLimit", {}, LARGE),
    "cplex": Solver("cplex_direct", {"mipgap": GAP, "threads": 1}, "timelimit", {}, MEDIUM),
    "scip": Solver(
        "scip_direct", {"limits/gap": GAP}, "limits/time", {"presolving/donotmultaggr": True}, SMALL
    ),
    "cbc": Solver(
        "cbc", {"ratioGap": GAP}, "seconds", {"preprocess": "off", "trustPseudoCosts": 0}, SMALL
    ),
}


def families(size: int, basin: Path | None, wind: Path | None) -> Iterator[tuple[str, Build]]:
    def sized(*sizes: int) -> int:
        return sizes[size]

    def tariffs(nodes: int, goods: int, pieces: int) -> Build:
        sinks = nodes if goods == 1 else 2
        return lambda seed: transport.build(transport.generate(nodes, sinks, goods, pieces, seed))

    def curves(draw: Callable[..., curve_problems.Instance], *numbers: int, **more: int) -> Build:
        return lambda seed: curve_problems.build(draw(*numbers, seed, **more))

    yield "Transport, 4 pieces", tariffs(sized(6, 8, 9), 1, 4)
    yield "Transport, 16 pieces", tariffs(sized(4, 5, 6), 1, 16)
    yield "Network", curves(curve_problems.network, 8, nodes=sized(7, 7, 10))
    yield "Fixed charges", curves(curve_problems.fixed_charges, sized(4, 5, 5), 4)
    yield "Knapsack", curves(curve_problems.knapsack, sized(12, 14, 28), 32, sized(2, 4, 4))
    yield "Two commodities", tariffs(sized(3, 4, 5), 2, sized(4, 4, 8))
    count = sized(6, 6, 9)
    yield (
        "Advertising",
        lambda seed: advertising.build(advertising.generate(count, count, 10, seed)),
    )
    yield "Gas", partial(curve_problems.gas, sized(10, 11, 20))
    yield "Valve points", partial(horizon_models.dispatch, 1)
    yield "Battery", partial(horizon_models.battery, sized(36, 36, 72))
    yield "Site", partial(horizon_models.site, sized(16, 30, 36))
    if basin is not None:
        yield "Basin", lambda seed: horizon_models.basin(sized(8, 12, 16) + seed % 3, basin)
    if wind is not None:
        hours = sized(48, 24, 48)
        yield "Electrolyser", lambda seed: horizon_models.electrolyser(hours, wind, 1 + seed % 12)


def on_solver(solver: Solver, m: pyo.ConcreteModel, seconds: float) -> float | None:
    options = solver.options | {solver.time_option: seconds}
    if next(m.component_data_objects(pyo.SOSConstraint, active=True), None) is not None:
        if solver.for_sets is None:
            raise peers.NotPossible("has no SOS2 sets")
        options |= solver.for_sets
    try:
        results = pyo.SolverFactory(solver.interface).solve(
            m, options=options, load_solutions=False
        )
    except ApplicationError:
        raise peers.NotPossible("crashed") from None
    except Exception as error:
        if "size" in str(error).lower():
            raise peers.NotPossible("too large for the licence") from None
        raise
    if not pyo.check_optimal_termination(results):
        return None
    m.solutions.load_from(results)
    return pyo.value(m.total)


def formulated(solver: Solver, name: str, m: pyo.ConcreteModel, seconds: float) -> float | None:
    target = pyo.SolverFactory(solver.interface, options=dict(solver.for_sets or {}))
    try:
        pyo.TransformationFactory(f"pwlx.{name}").apply_to(m, solver=target)
    except pwlx.FormulationError:
        raise peers.NotPossible("refused") from None
    return on_solver(solver, m, seconds)


def pyomos(solver: Solver, form: str, m: pyo.ConcreteModel, seconds: float) -> float | None:
    peers.with_pyomos_piecewise(m, form)
    return on_solver(solver, m, seconds)


def searched(solver: str, m: pyo.ConcreteModel, seconds: float) -> float | None:
    search = pyo.SolverFactory("pwlx", solver=solver)
    try:
        results = search.solve(m, timelimit=seconds, rel_gap=GAP, threads=1)
    except pwlx.PiecewiseError as error:
        if "size limit" in str(error):
            raise peers.NotPossible("too large for the licence") from None
        raise
    return pyo.value(m.total) if pyo.check_optimal_termination(results) else None


def gurobis_own(m: pyo.ConcreteModel, seconds: float) -> float | None:
    return peers.gurobi_functions(m, GAP, seconds)


class Time(NamedTuple):
    seconds: float  #: The geometric mean over the seeds.
    was_stopped: bool = False

    def __str__(self) -> str:
        return "" if self.seconds == math.inf else f"{'> ' * self.was_stopped}{self.seconds:.2f}"


class Race:
    """Routes on the seeds of one family.

    Attributes:
        best: The least time of any rival on each seed so far.
    """

    def __init__(self, build: Build, seeds: range, limit: float) -> None:
        self._build, self._seeds, self._limit = build, seeds, limit
        self._optima: dict[int, float] = {}
        self.best = dict.fromkeys(seeds, math.inf)

    def run(self, route: Route, is_rival: bool = False) -> Time:
        """A rival that is stopped on two seeds counts as stopped on the rest."""
        times, stops = [], 0
        for seed in self._seeds:
            limit = min(HOPELESS * self.best[seed], self._limit) if is_rival else self._limit
            try:
                seconds = None if is_rival and stops >= 2 else self._time(route, seed, limit)
            except peers.NotPossible:
                return Time(math.inf)
            stops += seconds is None
            times.append(seconds or limit)
            if is_rival and seconds is not None:
                self.best[seed] = min(self.best[seed], seconds)
        return Time(geometric_mean(times), stops > 0)

    def _time(self, route: Route, seed: int, limit: float) -> float | None:
        start = time.perf_counter()
        optimum = route(self._build(seed), limit)
        seconds = time.perf_counter() - start
        if optimum is None:
            return None
        known = self._optima.setdefault(seed, optimum)
        if not math.isclose(optimum, known, rel_tol=3 * GAP, abs_tol=1e-5):
            print(f"ANSWERS DIFFER on seed {seed}: {known} and {optimum}, by {route}")
        return seconds


def name_rows(name: str, rivals: list[str], races: dict[str, Race]) -> Iterator[list[object]]:
    ratios = []
    for title, race in races.items():
        auto = race.run(partial(formulated, SOLVERS[name], "auto"), is_rival=True)
        times = [race.run(partial(formulated, SOLVERS[name], each), True) for each in rivals]
        ratios.append(auto.seconds / min(times).seconds)
        yield [title, auto, ratios[-1], *times]
    yield ["Geometric mean", "", geometric_mean(ratios), *[""] * len(rivals)]


def search_rows(name: str, races: dict[str, Race]) -> Iterator[list[object]]:
    ratios = []
    for title, race in races.items():
        ours = race.run(partial(searched, name))
        times = {each: race.run(partial(pyomos, SOLVERS[name], each), True) for each in FORMS}
        form = min(times, key=times.get)
        own = [race.run(gurobis_own)] if name == "gurobi" else []
        if times[form].seconds < math.inf:
            ratios.append(times[form].seconds / ours.seconds)
            yield [title, ours, times[form], form, ratios[-1], *own]
    yield ["Geometric mean", "", "", "", geometric_mean(ratios), *[""] * len(own)]


def warm_up(name: str) -> None:
    """What each route imports on first use is not to be counted."""
    for route in (partial(formulated, SOLVERS[name], "auto"), partial(searched, name)):
        route(horizon_models.site(20, 0), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--only", choices=["names", "search"])
    parser.add_argument("--names", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--families", nargs="+", default=[""], help="the starts of their titles")
    parser.add_argument("--first-seed", type=int, default=30, help="pwlx.auto was fitted on 0 to 2")
    parser.add_argument("--limit", type=float, default=10, help="seconds for one run")
    parser.add_argument("--basin", nargs="+", type=Path, default=[None], help="the first is used")
    parser.add_argument("--wind", type=Path, help="hourly wind and prices, as CSV")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(args.first_seed, args.first_seed + 3)

    def races(name: str) -> dict[str, Race]:
        return {
            title: Race(build, seeds, args.limit)
            for title, build in families(SOLVERS[name].size, args.basin[0], args.wind)
            if title.startswith(tuple(args.families))
        }

    for name in args.solvers:
        if not pyo.SolverFactory(SOLVERS[name].interface).available(exception_flag=False):
            print(f"{name} is left out: it is not installed.")
            continue
        warm_up(name)
        if args.only != "search":
            heading(f"Each formulation on {name}")
            columns = ["Family", "auto", "Against the best", *args.names]
            table(columns, name_rows(name, args.names, races(name)))
        if args.only != "names" and name in ("gurobi", "scip"):
            heading(f"pwlx.{name} and pyomo.Piecewise")
            columns = ["Family", f"pwlx.{name}", "pyomo.Piecewise", "Its best form", "Speed-up"]
            own = ["Gurobi's own constraints"] * (name == "gurobi")
            table(columns + own, search_rows(name, races(name)))


if __name__ == "__main__":
    main()
