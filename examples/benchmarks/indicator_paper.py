"""Table 2 of Sridhar, Linderoth and Luedtke: the weak and the strong indicator form."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from statistics import fmean, geometric_mean
from typing import Any

import pyomo.environ as pyo
from families import advertising
from harness import heading, measure, table

NAME = "pwlx.indicator_sos2"
PAPER = {"strong": "0.05%, 12.3 s, 26 nodes", "big_m": "19.7%, 255.6 s, 403 nodes"}


def solve(data: advertising.Instance, on_off: str) -> tuple[float, int]:
    m, options = advertising.build(data), {"mip_rel_gap": 1e-3, "threads": 1}
    results = pyo.SolverFactory("pwlx.highs").solve(
        m, formulation=NAME, on_off=on_off, options=options
    )
    assert pyo.check_optimal_termination(results)
    return m.total(), results.solver.statistics.branch_and_bound.number_of_created_subproblems


def root_bound(data: advertising.Instance, on_off: str) -> float:
    m = advertising.build(data)
    pyo.TransformationFactory(NAME).apply_to(m, on_off=on_off)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    pyo.SolverFactory("pwlx.highs").solve(m)
    return m.total()


def rows(size: list[int], seeds: int) -> Iterator[list[Any]]:
    cases = [advertising.generate(*size, seed) for seed in range(seeds)]
    optima: list[float] = []
    for on_off, paper in PAPER.items():
        runs = [measure(solve, data, on_off) for data in cases]
        optima = optima or [run.result[0] for run in runs]
        assert all(
            abs(run.result[0] / best - 1) < 1.1e-3 for run, best in zip(runs, optima, strict=True)
        )
        gap = fmean(
            root_bound(data, on_off) / best - 1 for data, best in zip(cases, optima, strict=True)
        )
        seconds, nodes = geometric_mean(r.seconds for r in runs), fmean(r.result[1] for r in runs)
        yield [on_off, f"{gap:.2%}", seconds, nodes, paper]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, nargs=3, default=[20, 20, 10])
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args(arguments)
    heading(f"Weak and strong indicator, advertising {' x '.join(map(str, args.size))}")
    table(["Form", "Root gap", "Seconds", "Nodes", "Paper"], rows(args.size, args.seeds))


if __name__ == "__main__":
    main()
