"""From data to a proven optimum: every route on every family, with all answers compared."""

from __future__ import annotations

import argparse
import logging
import math
import warnings
from collections.abc import Iterator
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


def contests(seeds: range, case: Path | None) -> Iterator[tuple[str, Contest]]:
    logs = ["pwlx.log_cc", "pwlx.log_dcc", "pwlx.zigzag_integer"]
    named = ["pwlx.auto", *logs, "pwlx.delta"]
    cases = [advertising.generate(50, 50, 10, seed) for seed in seeds]
    peers = [f"Pyomo {repn}" for repn in ("INC", "CC", "MC", "DCC")]
    title = "Advertising, 50 x 50 x 10"
    yield (
        "advertising",
        Contest(title, "advertising", cases, [REFINE, AUTO, *named[:4], "linopy", *peers], 40),
    )
    cases = [advertising.generate(100, 100, 20, seed) for seed in seeds]
    yield (
        "large",
        Contest("Advertising, 100 x 100 x 20", "advertising", cases, [REFINE, *logs[:2]], 40),
    )
    for pieces in (8, 16, 32, 64):
        cases = [transport.generate(5, 5, 1, pieces, seed) for seed in seeds]
        routes = [REFINE, *named, "linopy", "Pyomo LOG"]
        yield (
            "transport",
            Contest(f"Transport, 5 x 5 nodes, {pieces} pieces", "transport", cases, routes, 10),
        )
    cases = [transport.generate(5, 2, 2, 8, seed) for seed in seeds]
    routes = [REFINE, *named[:4], "Pyomo disaggregated_logarithmic"]
    yield (
        "surface",
        Contest("Two commodities, 5 x 2 nodes, 8 x 8 cells", "transport", cases, routes, 10),
    )
    for valve_points in (False, True) if case else ():
        cases = [families.commitment_case(case, 12, valve_points, seed) for seed in seeds]
        title = f"Unit commitment, {case.stem}, 12 hours{', valve points' * valve_points}"
        routes = [REFINE, "pwlx.auto", "pwlx.log_cc", "pwlx.delta", "Pyomo INC"]
        yield "commitment", Contest(title, "commitment", cases, routes, 20)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--case", type=Path, help="a pglib-uc file, for unit commitment")
    parser.add_argument(
        "--only", nargs="+", choices=["advertising", "large", "transport", "surface", "commitment"]
    )
    parser.add_argument(
        "--limit", type=float, help="seconds for one run, in place of each family's"
    )
    args = parser.parse_args(arguments)
    if args.case is None and "commitment" in (args.only or ["commitment"]):
        print("Unit commitment is left out: give --case.")
    for key, contest in contests(range(args.seeds), args.case):
        if args.only is None or key in args.only:
            heading(contest.title, "linopy")
            columns = ["Route", "Seconds", "Against pwlx.highs"]
            table(columns, rows(contest._replace(limit=args.limit or contest.limit)))


if __name__ == "__main__":
    main()
