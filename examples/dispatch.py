"""Economic dispatch with valve points: from a non-convex formula to its global optimum.

Usage: python examples/dispatch.py [UNITS.csv] [--demand D] [--max-error E]

A unit makes p from `least` to `most` MW, at the cost a + b p + c p^2 + |e sin(f (least - p))|.
The file has a header with these seven names, and a row for each unit.
"""

from __future__ import annotations

import argparse
import csv
import math
from pathlib import Path
from typing import NamedTuple

import pyomo.environ as pyo

import pyomo_pwlx as pwlx


class Unit(NamedTuple):
    a: float
    b: float
    c: float
    e: float
    f: float
    least: float
    most: float


INVENTED = [
    Unit(480, 8.3, 0.0011, 260, 0.034, 120, 520),
    Unit(330, 7.9, 0.0023, 190, 0.045, 80, 380),
    Unit(150, 8.8, 0.0041, 120, 0.071, 40, 190),
    Unit(110, 9.4, 0.0052, 90, 0.088, 25, 130),
]


def read_units(path: Path) -> list[Unit]:
    """Other columns and empty rows are passed over. With semicolons, a comma is a decimal mark."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SystemExit(f"{path} cannot be read: {error.strerror}.") from None
    is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = content.decode(
        "utf-16" if is_wide else "utf-8-sig", "replace"
    ).strip().splitlines() or [""]
    delimiter = max(",;\t", key=lines[0].count)
    header, *rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    names = [name.strip().lower() for name in header]
    if lacking := [name for name in Unit._fields if names.count(name) != 1]:
        raise SystemExit(f"{path}: the first line must name each of {', '.join(lacking)} once.")
    units = []
    for line, row in enumerate(rows, 2):
        if not "".join(row).strip():
            continue
        cells = dict(zip(names, row, strict=False))
        try:
            unit = Unit(
                *(
                    float(cells[name].replace(",", "." if delimiter == ";" else ","))
                    for name in Unit._fields
                )
            )
        except (KeyError, ValueError):
            raise SystemExit(
                f"{path}, line {line}: give a number for each of {', '.join(Unit._fields)}."
            ) from None
        if (
            "".join(row[len(names) :]).strip()
            or not math.isfinite(sum(unit))
            or unit.least > unit.most
        ):
            raise SystemExit(
                f"{path}, line {line}: give one finite number for each column, with least <= most."
            )
        units.append(unit)
    if not units:
        raise SystemExit(f"{path} has no unit.")
    return units


def build(units: list[Unit], demand: float) -> pyo.ConcreteModel:
    """Plain Pyomo, with nothing piecewise in it."""
    m = pyo.ConcreteModel()
    m.units = pyo.RangeSet(0, len(units) - 1)
    m.power = pyo.Var(m.units, bounds=lambda m, i: (units[i].least, units[i].most))
    m.demand = pyo.Constraint(expr=sum(m.power.values()) == demand)
    m.cost = pyo.Objective(
        expr=sum(
            u.a + u.b * p + u.c * p**2 + abs(u.e * pyo.sin(u.f * (u.least - p)))
            for u, p in zip(units, m.power.values(), strict=True)
        )
    )
    return m


def solve(m: pyo.ConcreteModel, max_error: float) -> float:
    """Returns the true cost of the solution."""
    terms = pwlx.linearize(m, max_error=max_error)
    gaps = {"mip_rel_gap": 0, "mip_abs_gap": max_error / 10}
    pyo.assert_optimal_termination(pyo.SolverFactory("pwlx.highs").solve(m, options=gaps))
    return terms.true_objective()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("units", nargs="?", type=Path, metavar="UNITS.csv")
    parser.add_argument("--demand", type=float, help="MW; by default, midway in what can be met")
    parser.add_argument("--max-error", type=float, default=0.05, help="in the total cost")
    args = parser.parse_args()
    units = INVENTED if args.units is None else read_units(args.units)
    least, most = sum(unit.least for unit in units), sum(unit.most for unit in units)
    demand = (least + most) / 2 if args.demand is None else args.demand
    if not least <= demand <= most:
        raise SystemExit(
            f"The units can meet a demand from {least:g} to {most:g} MW, not {demand:g}."
        )

    m = build(units, demand)
    try:
        cost = solve(m, args.max_error)
    except pwlx.DataError as error:
        raise SystemExit(str(error)) from None
    print(f"demand: {demand:g} MW")
    for i, power in m.power.items():
        print(f"unit {i + 1}: {power.value:.2f} MW")
    print(f"objective: {cost:.2f}")


if __name__ == "__main__":
    main()
