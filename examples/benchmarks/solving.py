"""From data to a proven optimum: every route on every family, with all answers compared."""

from __future__ import annotations

import argparse
import logging
import math
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import families
import pyomo.environ as pyo
import transport
from families import FAMILIES, advertising
from harness import heading, measure, table

import pyomo_pwlx as pwlx

REFINE, AUTO = "pwlx.highs", "pwlx.auto + highs"


class Contest(NamedTuple):
    """A route is REFINE, a formulation passed as arrays or "+ highs", or a peer."""

    title: str
    family: str
    cases: list[Any]
    routes: list[str]
    limit: float


def solve(family: str, route: str, data: Any) -> float:
    kind = FAMILIES[family]
    options = {"mip_rel_gap": kind.gap, "threads": 1}
    if route == "linopy":
        logging.disable(logging.WARNING)
        warnings.simplefilter("ignore")
        peer = kind.linopy(data)
        status = peer.solve("highs", io_api="direct", output_flag=False, **options)
        assert status == ("ok", "optimal")
        return peer.objective.value
    if route.startswith("Pyomo "):
        m = kind.pyomo(data, route.split()[1])
        results = pyo.SolverFactory("highs").solve(m, options=options)
    elif route.endswith(" + highs"):
        m = kind.ours(data)
        pyo.TransformationFactory(route.split()[0]).apply_to(m, one_sided=route == AUTO)
        results = pyo.SolverFactory("highs").solve(m, options=options)
    else:
        m, name = kind.ours(data), "refine" if route == REFINE else route
        results = pyo.SolverFactory("pwlx.highs").solve(m, formulation=name, options=options)
    assert pyo.check_optimal_termination(results)
    assert route == AUTO or not pwlx.check(m, tol=1e-5)  # One-sided rows may leave slack.
    return pyo.value(m.total)


def rows(contest: Contest) -> Iterator[list[Any]]:
    optima: dict[int, float] = {}
    first = None
    for route in contest.routes:
        runs = [
            measure(solve, contest.family, route, each, limit=contest.limit)
            for each in contest.cases
        ]
        for seed, run in enumerate(runs):
            if run.result is not None:
                known = optima.setdefault(seed, run.result)
                assert math.isclose(
                    run.result, known, rel_tol=1.1 * FAMILIES[contest.family].gap
                ), route
        seconds = geometric_mean(run.seconds for run in runs)
        first = first or seconds
        more = "> " * any(run.result is None for run in runs)
        yield [route, f"{more}{seconds:.3g}", f"{more}{seconds / first:.3g}"]


def advertising_contests(seeds: range, files: list[Path]) -> Iterator[Contest]:
    """Pyomo's representations take minutes each, so a smaller instance picks the best."""
    small = advertising.generate(20, 20, 10, 0)
    peers = [f"Pyomo {repn}" for repn in ("INC", "CC", "MC", "DCC")]
    best = min(peers, key=lambda peer: measure(solve, "advertising", peer, small, limit=15).seconds)
    cases = [advertising.generate(50, 50, 10, seed) for seed in seeds]
    routes = [REFINE, AUTO, "pwlx.auto", "pwlx.log_cc", "pwlx.log_dcc", "linopy", best]
    yield Contest("Advertising, 50 x 50 x 10", "advertising", cases, routes, 200)


def large_contests(seeds: range, files: list[Path]) -> Iterator[Contest]:
    cases = [advertising.generate(100, 100, 20, seed) for seed in seeds]
    routes = [REFINE, "pwlx.log_cc", "pwlx.log_dcc"]
    yield Contest("Advertising, 100 x 100 x 20", "advertising", cases, routes, 60)


def transport_contests(seeds: range, files: list[Path]) -> Iterator[Contest]:
    named = ["pwlx.auto", "pwlx.mc", "pwlx.zigzag_integer", "pwlx.log_dcc"]
    for pieces in (8, 16, 32, 64):
        cases = [transport.generate(4, 4, 1, pieces, seed) for seed in seeds]
        routes = [REFINE, *named, "pwlx.delta", "linopy", "Pyomo LOG"]
        yield Contest(f"Transport, 4 x 4 nodes, {pieces} pieces", "transport", cases, routes, 20)
    cases = [transport.generate(5, 2, 2, 8, seed) for seed in seeds]
    routes = [REFINE, *named, "pwlx.log_cc", "Pyomo disaggregated_logarithmic"]
    yield Contest("Two commodities, 5 x 2 nodes, 8 x 8 cells", "transport", cases, routes, 20)


def commitment_contests(seeds: range, files: list[Path]) -> Iterator[Contest]:
    if not files:
        print("Unit commitment is left out: give --case.")
    for file, valve_points in product(files, (False, True)):
        cases = [families.commitment_case(file, 12, valve_points, seed) for seed in seeds]
        title = f"Unit commitment, {file.stem}, 12 hours{', valve points' * valve_points}"
        routes = [REFINE, "pwlx.auto", "pwlx.log_dcc", "pwlx.delta", "Pyomo INC"]
        yield Contest(title, "commitment", cases, routes, 60)


CONTESTS = {
    "transport": transport_contests,
    "commitment": commitment_contests,
    "advertising": advertising_contests,
    "large": large_contests,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--case", nargs="+", type=Path, default=[], help="pglib-uc files")
    parser.add_argument("--only", nargs="+", choices=CONTESTS, default=list(CONTESTS))
    parser.add_argument(
        "--limit", type=float, help="seconds for one run, in place of each family's"
    )
    parser.add_argument("--skip", nargs="+", default=[], metavar="ROUTE", help="such as linopy")
    args = parser.parse_args(arguments)
    for key in args.only:
        for contest in CONTESTS[key](range(args.seeds), args.case):
            heading(contest.title, "linopy")
            columns = ["Route", "Seconds", "Against pwlx.highs"]
            routes = [route for route in contest.routes if route not in args.skip]
            table(columns, rows(contest._replace(routes=routes, limit=args.limit or contest.limit)))


if __name__ == "__main__":
    main()
