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

import curve_problems
import families
import peers
import pyomo.environ as pyo
import transport
from families import FAMILIES, advertising
from harness import heading, measure, table

import pyomo_pwlx as pwlx

REFINE, RELEASE, AUTO = "pwlx.highs", "released pwlx.highs", "pwlx.auto + highs"
PEERS = {"SCIP, SOS2": peers.scip_sos2, "Gurobi, PWL": peers.gurobi_functions}
OURS = Path(pwlx.__file__).parents[1]
RIVALS = [REFINE, RELEASE, *PEERS]


class Contest(NamedTuple):
    """A route is REFINE, RELEASE, a formulation passed as arrays or "+ highs", or a peer."""

    title: str
    family: str
    cases: list[Any]
    routes: list[str]
    limit: float = 20
    #: Whether RELEASE is tried on every seed, even if it is stopped on one.
    every_seed: bool = True


class Inputs(NamedTuple):
    seeds: range
    commitment_files: list[Path]
    dispatch_files: list[Path]


def solve(family: str, route: str, data: Any) -> float | str:
    """The optimum, or why the route cannot take the model."""
    kind = FAMILIES[family]
    options = {"mip_rel_gap": kind.gap, "threads": 1}
    if route in PEERS:
        try:
            return PEERS[route](kind.ours(data), kind.gap)
        except peers.NotPossible as reason:
            return str(reason)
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
        m, name = kind.ours(data), "refine" if route in (REFINE, RELEASE) else route
        results = pyo.SolverFactory("pwlx.highs").solve(m, formulation=name, options=options)
    assert pyo.check_optimal_termination(results)
    assert route == AUTO or not pwlx.check(m, tol=1e-5)  # One-sided rows may leave slack.
    return pyo.value(m.total)


def rows(contest: Contest, release: Path | None) -> Iterator[list[Any]]:
    """A peer that is stopped on one seed is not tried on the rest."""
    optima: dict[int, float] = {}
    first, tolerance = None, 1.1 * FAMILIES[contest.family].gap
    for route in contest.routes:
        # A process starts another way for a checkout, so beside a release we count as one too.
        runs, checkout = [], release and {RELEASE: release, REFINE: OURS}.get(route)
        for seed, data in enumerate(contest.cases):
            run = measure(solve, contest.family, route, data, limit=contest.limit, release=checkout)
            if isinstance(run.result, str):
                yield [route, run.result, ""]
                break
            if run.result is None and not (
                route == REFINE or (route == RELEASE and contest.every_seed)
            ):
                yield [route, f"stopped at {contest.limit:g} s on seed {seed}", ""]
                break
            known = run.result if run.result is None else optima.setdefault(seed, run.result)
            assert known is None or math.isclose(run.result, known, rel_tol=tolerance), route
            runs.append(run)
        else:
            seconds = geometric_mean(run.seconds for run in runs)
            first = first or seconds
            more = "> " * any(run.result is None for run in runs)
            yield [route, f"{more}{seconds:.3g}", f"{more}{seconds / first:.3g}"]


def network_contests(inputs: Inputs) -> Iterator[Contest]:
    for pieces in (10, 100, 1000, 10_000):
        cases = [curve_problems.network(pieces, seed) for seed in inputs.seeds]
        title, routes = f"Concave network, {pieces:,} pieces", RIVALS if pieces <= 100 else [REFINE]
        yield Contest(title, "network", cases, routes, every_seed=pieces == 10)


def knapsack_contests(inputs: Inputs) -> Iterator[Contest]:
    cases = [curve_problems.knapsack(50, 200, 3, seed) for seed in inputs.seeds]
    yield Contest("Non-convex knapsack, 50 curves of 200 pieces", "curves", cases, RIVALS)


def transport_contests(inputs: Inputs) -> Iterator[Contest]:
    for size, pieces, more in ((6, 32, ["linopy", "Pyomo LOG"]), (10, 4, []), (10, 8, [])):
        cases = [transport.generate(size, size, 1, pieces, seed) for seed in inputs.seeds]
        title = f"Concave transport, {size} x {size} nodes, {pieces} pieces"
        yield Contest(title, "transport", cases, RIVALS + more, 30)
    cases = [curve_problems.fixed_charges(6, 4, seed) for seed in inputs.seeds]
    yield Contest("Transport with fixed charges, 6 x 6 nodes, 4 pieces", "curves", cases, RIVALS)
    for cells in (16, 32):
        cases = [transport.generate(5, 2, 2, cells, seed) for seed in inputs.seeds]
        title = f"Two commodities, 5 x 2 nodes, {cells} x {cells} cells"
        yield Contest(title, "transport", cases, RIVALS, every_seed=cells == 16)


def dispatch_contests(inputs: Inputs) -> Iterator[Contest]:
    if not inputs.dispatch_files:
        print("Valve-point dispatch is left out: give --units.")
    for file in inputs.dispatch_files:
        cases = [curve_problems.dispatch(file, 200, seed) for seed in inputs.seeds]
        title = f"Valve-point dispatch, {file.stem}, 200 pieces"
        yield Contest(title, "dispatch", cases, RIVALS, every_seed=False)


def commitment_contests(inputs: Inputs) -> Iterator[Contest]:
    if not inputs.commitment_files:
        print("Unit commitment is left out: give --case.")
    for file, valve_points in product(inputs.commitment_files, (False, True)):
        cases = [families.commitment_case(file, 12, valve_points, seed) for seed in inputs.seeds]
        title = f"Unit commitment, {file.stem}, 12 hours{', valve points' * valve_points}"
        yield Contest(title, "commitment", cases, [REFINE, RELEASE, "Pyomo INC"], 30)


def advertising_contests(inputs: Inputs) -> Iterator[Contest]:
    """Of Pyomo's representations, MC is the fastest on the smaller instance."""
    for size, pieces, routes, limit in (
        (20, 10, RIVALS, 20),
        (20, 1000, [REFINE, RELEASE], 20),
        (50, 10, [REFINE, RELEASE, AUTO, "linopy", "Pyomo MC"], 45),
    ):
        cases = [advertising.generate(size, size, pieces, seed) for seed in inputs.seeds]
        title = f"Advertising, {size} x {size}, {pieces:,} pieces"
        yield Contest(title, "advertising", cases, routes, limit, every_seed=pieces == 10)


CONTESTS = {
    "network": network_contests,
    "knapsack": knapsack_contests,
    "transport": transport_contests,
    "dispatch": dispatch_contests,
    "commitment": commitment_contests,
    "advertising": advertising_contests,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--case", nargs="+", type=Path, default=[], help="pglib-uc files")
    parser.add_argument(
        "--units", nargs="+", type=Path, default=[], help="CSV files with a,b,c,e,f,least,most"
    )
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release to run too")
    parser.add_argument("--only", nargs="+", choices=CONTESTS, default=list(CONTESTS))
    parser.add_argument(
        "--limit", type=float, help="seconds for one run, in place of each family's"
    )
    parser.add_argument("--skip", nargs="+", default=[], metavar="ROUTE", help="such as linopy")
    args = parser.parse_args(arguments)
    skipped = args.skip + [RELEASE] * (args.release is None)
    for key in args.only:
        for contest in CONTESTS[key](Inputs(range(args.seeds), args.case, args.units)):
            heading(contest.title, "linopy", "pyscipopt", "gurobipy")
            routes = [route for route in contest.routes if route not in skipped]
            chosen = contest._replace(routes=routes, limit=args.limit or contest.limit)
            table(["Route", "Seconds", "Against pwlx.highs"], rows(chosen, args.release))


if __name__ == "__main__":
    main()
