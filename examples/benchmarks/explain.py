"""`pwlx.explain` on a year of hours with one slip, beside the time that the model's LP takes.

The LP is that of the model without the slip, formulated and relaxed beforehand. Its time is that of
`pwlx.highs`, which reads and solves it sooner than Pyomo's `highs` does.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator

import horizon_models
import pyomo.environ as pyo
from harness import heading, table

import pyomo_pwlx as pwlx

Slip = Callable[[pyo.ConcreteModel, int], object]


def below_least_load(m: pyo.ConcreteModel, t: int) -> None:
    m.rows.add(m.boiled[t] == 0.4)


def between_least_loads(m: pyo.ConcreteModel, t: int) -> None:
    m.rows.add(m.power[0, t] + m.power[1, t] == 0.3)


def too_little_heat(m: pyo.ConcreteModel, t: int) -> None:
    """For a day, the engines are out and the boiler is throttled."""
    for hour in range(t, t + 24):
        m.on[:, hour].fix(0)
        m.boiled[hour].setub(1.6)


def too_quick_a_charge(hours: int, share: float) -> Slip:
    def slip(m: pyo.ConcreteModel, t: int) -> None:
        m.level[t].fix(0)
        m.level[t + hours].fix(3.3)
        for hour in range(t + 1, t + hours + 1):
            m.stored[hour].setub(share * 3.3 / hours)

    return slip


SLIPS: list[tuple[str, str, Slip]] = [
    ("site", "A load below the boiler's least", below_least_load),
    ("site", "A sum below both engines' least", between_least_loads),
    ("site", "A day with too little heat", too_little_heat),
    ("battery", "An input fixed beyond its curve", lambda m, t: m.stored[t].fix(1.5)),
    ("battery", "Too little power to charge in 30 hours", too_quick_a_charge(30, 0.99)),
]


def seconds_for_lp(m: pyo.ConcreteModel) -> float:
    pyo.TransformationFactory("pwlx.auto").apply_to(m)
    start = time.perf_counter()
    results = pyo.SolverFactory("pwlx.highs").solve(m, options={"solve_relaxation": True})
    pyo.assert_optimal_termination(results)
    return time.perf_counter() - start


def rows(hours: int) -> Iterator[list[object]]:
    families = {name: getattr(horizon_models, name) for name, _, _ in SLIPS}
    lp = {name: seconds_for_lp(build(hours, 1)) for name, build in families.items()}
    for name, title, slip in SLIPS:
        slip(m := families[name](hours, 1), hours * 19 // 20)
        start = time.perf_counter()
        found = pwlx.explain(m)
        seconds = time.perf_counter() - start
        entries = f"{len(found)}" + ", maybe too many" * (not found.is_minimal)
        yield [name, title, entries, seconds, lp[name], seconds / lp[name]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=8760)
    hours = parser.parse_args().hours
    heading(f"One slip in {hours:,} hours")
    table(["Model", "Slip", "Entries", "explain", "The LP", "Ratio"], rows(hours))


if __name__ == "__main__":
    main()
