"""Schedule thermal units at least cost, from a case in the pglib-uc format.

Each unit's output, cost and on/off state lie on its production curve: one `pwlx.Piecewise`. The
other rows are those of Knueven, Ostrowski and Watson's model, which the library uses for reference.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import pyomo.environ as pyo
from unit_commitment_case import Case, CaseError, Unit, read_case

import pyomo_pwlx as pwlx

SMALL_CASE = Path(__file__).with_name("unit_commitment_small.json")


def build(case: Case, sense: str = ">=") -> pyo.ConcreteModel:
    """Cost is minimised, so `>=` has the optimum of `==`, and convex curves need no binaries."""
    m = without_curves(case)
    curves = {g: pwlx.Curve(unit.mw, unit.cost) for g, unit in case.units.items()}
    m.fuel = pwlx.Piecewise(
        m.units,
        m.hours,
        function=lambda m, g, t: curves[g],
        input=m.power,
        output=m.cost,
        sense=sense,
        indicator=m.on,
    )
    return m


def without_curves(case: Case) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.units = pyo.Set(initialize=list(case.units))
    m.hours = pyo.RangeSet(len(case.demand))
    m.categories = pyo.Set(
        dimen=2, initialize=[(g, s) for g in m.units for s in range(len(case.units[g].lags))]
    )
    m.on, m.start, m.stop = (pyo.Var(m.units, m.hours, domain=pyo.Binary) for _ in range(3))
    m.start_as = pyo.Var(m.categories, m.hours, domain=pyo.Binary)
    m.power = pyo.Var(m.units, m.hours)
    m.cost = pyo.Var(m.units, m.hours)
    m.reserve = pyo.Var(m.units, m.hours, domain=pyo.NonNegativeReals)
    m.renewable = pyo.Var(m.hours, bounds=lambda m, t: case.renewable[t - 1])

    @m.Constraint(m.hours)
    def demand(m: pyo.ConcreteModel, t: int) -> object:
        return sum(m.power[g, t] for g in m.units) + m.renewable[t] == case.demand[t - 1]

    @m.Constraint(m.hours)
    def reserves(m: pyo.ConcreteModel, t: int) -> object:
        return sum(m.reserve[g, t] for g in m.units) >= case.reserves[t - 1]

    m.switching, m.starting, m.ramping = (pyo.ConstraintList() for _ in range(3))
    for g, unit in case.units.items():
        add_switching(m, g, unit)
        add_start_categories(m, g, unit)
        add_ramping(m, g, unit)
    starts = (case.units[g].start_costs[s] * d for (g, s, _), d in m.start_as.items())
    m.total = pyo.Objective(expr=sum(m.cost.values()) + sum(starts))
    return m


def add_switching(m: pyo.ConcreteModel, g: str, unit: Unit) -> None:
    up, down = (min(max(n, 1), len(m.hours)) for n in (unit.least_up, unit.least_down))
    held = unit.least_up - unit.hours_up if unit.was_on else unit.least_down - unit.hours_down
    for t in m.hours:
        on = m.on[g, t]
        before = m.on[g, t - 1] if t > 1 else unit.was_on
        m.switching.add(on - before == m.start[g, t] - m.stop[g, t])
        if unit.must_run:
            m.switching.add(on >= 1)
        if t <= held:
            m.switching.add(on == unit.was_on)
        if t >= up:
            m.switching.add(sum(m.start[g, t - i] for i in range(up)) <= on)
        if t >= down:
            m.switching.add(sum(m.stop[g, t - i] for i in range(down)) <= 1 - on)


def add_start_categories(m: pyo.ConcreteModel, g: str, unit: Unit) -> None:
    for t in m.hours:
        m.starting.add(m.start[g, t] == sum(m.start_as[g, s, t] for s in range(len(unit.lags))))
        for s, colder in enumerate(unit.lags[1:]):
            if t >= colder:
                stops = sum(m.stop[g, t - i] for i in range(unit.lags[s], colder))
                m.starting.add(m.start_as[g, s, t] <= stops)
            elif t > colder - unit.hours_down:
                m.start_as[g, s, t].setub(0)


def add_ramping(m: pyo.ConcreteModel, g: str, unit: Unit) -> None:
    span = unit.most - unit.least
    start_cut, stop_cut = (max(unit.most - mw, 0) for mw in (unit.start_limit, unit.stop_limit))
    was_on, was_above, had_reserve = unit.was_on, unit.was_on * (unit.power_before - unit.least), 0
    for t in m.hours:
        on, reserve = m.on[g, t], m.reserve[g, t]
        above = m.power[g, t] - unit.least * on
        m.ramping.add(above + reserve <= span * on - start_cut * m.start[g, t])
        m.ramping.add(was_above + had_reserve <= span * was_on - stop_cut * m.stop[g, t])
        m.ramping.add(above + reserve - was_above <= unit.ramp_up)
        m.ramping.add(was_above - above <= unit.ramp_down)
        was_on, was_above, had_reserve = on, above, reserve


def print_schedule(m: pyo.ConcreteModel, most: int = 12) -> None:
    energy = {g: sum(m.power[g, t].value for t in m.hours) for g in m.units}
    running = sorted((g for g in m.units if energy[g] > 1e-6), key=energy.get, reverse=True)
    print(f"{len(running)} of {len(m.units)} units run (# on, + partly on, . off)")
    width = max(map(len, running[:most]), default=0)
    for g in running[:most]:
        states = (m.on[g, t].value for t in m.hours)
        marks = "".join("#" if on > 0.999 else "+" if on > 0.001 else "." for on in states)
        print(f"  {g:{width}}  {marks} {energy[g]:10.1f} MWh")
    if len(running) > most:
        print(f"  and {len(running) - most} more")


def parse_arguments() -> argparse.Namespace:
    def full_name(name: str) -> str:
        return name if name.startswith("pwlx.") else f"pwlx.{name}"

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", type=Path, default=SMALL_CASE, metavar="CASE.json")
    parser.add_argument(
        "--formulation",
        default="pwlx.auto",
        type=full_name,
        choices=pwlx.formulations(),
        metavar="NAME",
        help="one of %(choices)s (default: %(default)s)",
    )
    parser.add_argument("--relax", action="store_true", help="solve the LP relaxation")
    parser.add_argument("--gap", type=float, help="relative MIP gap (default: 0.001)")
    args = parser.parse_args()
    if args.gap is None:
        args.gap = 1e-3
    elif args.relax:
        print("note: --gap has no effect with --relax, which is solved exactly", file=sys.stderr)
    if not 0 <= args.gap <= 1:
        parser.error(f"--gap is {args.gap}. Give a fraction from 0 to 1, such as 0.001 for 0.1%.")
    if args.formulation == "pwlx.sos2" and not args.relax:
        parser.error("HiGHS has no SOS2 sets. Use --formulation pwlx.indicator_sos2.")
    return args


def main() -> None:
    args = parse_arguments()
    try:
        m = build(read_case(args.case))
        pyo.TransformationFactory(args.formulation).apply_to(m)
    except (CaseError, pwlx.PiecewiseError) as error:
        sys.exit(f"{args.case}: {error}")
    print(pwlx.report(m))
    if args.relax:
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
        for sos in m.component_objects(pyo.SOSConstraint):
            sos.deactivate()
    options = {"mip_rel_gap": args.gap}
    results = pyo.SolverFactory("highs").solve(m, options=options, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        sys.exit(f"{args.case}: no schedule: {results.solver.termination_condition}")
    m.solutions.load_from(results)
    print_schedule(m)
    if not args.relax:
        print(pwlx.check(m))
    print(f"objective: {pyo.value(m.total):.4f}")


if __name__ == "__main__":
    main()
