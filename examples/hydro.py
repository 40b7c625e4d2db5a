"""Schedule two turbines on one reservoir, where output depends on both flow and head.

A turbine that is off has all its inputs at 0, its head too. So each has a head variable of its own,
which two rows tie to the reservoir's head while it runs. The plant and the prices are invented.
"""

from __future__ import annotations

import argparse

import numpy as np
import pyomo.environ as pyo

import pyomo_pwlx as pwlx

PRICES = [32, 28, 55, 95, 70, 41, 88, 104, 60, 35, 30, 27]  # Per MWh.
LOW, FIRST, HIGH = 40, 47, 50  # Head, in metres.
INFLOW = 25  # Cubic metres per second.
AREA = 200_000  # Of the reservoir, in square metres.
START_COST = 150
BEST_FLOW = {"large": 45, "small": 18}


def turbine(best: float) -> pwlx.Mesh:
    def megawatts(flow: float, head: float) -> float:
        efficiency = 0.93 - 0.6 * (flow / best - 1) ** 2 - 0.0008 * (head - 46) ** 2
        return 9.81e-3 * efficiency * flow * head

    return pwlx.Mesh.grid([best * np.linspace(0.5, 1.3, 5), np.linspace(LOW, HIGH, 3)], megawatts)


def build(hours: int) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.turbines = pyo.Set(initialize=list(BEST_FLOW))
    m.hours = pyo.RangeSet(hours)
    m.head = pyo.Var(m.hours, bounds=(LOW, HIGH))
    m.spill = pyo.Var(m.hours, bounds=(0, None))
    m.flow, m.own_head, m.power = (pyo.Var(m.turbines, m.hours) for _ in range(3))
    m.on = pyo.Var(m.turbines, m.hours, domain=pyo.Binary)
    m.start = pyo.Var(m.turbines, m.hours, bounds=(0, 1))

    meshes = {g: turbine(best) for g, best in BEST_FLOW.items()}
    m.generation = pwlx.Piecewise(
        m.turbines,
        m.hours,
        function=lambda m, g, t: meshes[g],
        input=(m.flow, m.own_head),
        output=m.power,
        sense="<=",
        indicator=m.on,
    )

    m.rules = pyo.ConstraintList()
    for t in m.hours:
        gain = (INFLOW - sum(m.flow[:, t]) - m.spill[t]) * 3600 / AREA
        m.rules.add(m.head[t] == (m.head[t - 1] if t > 1 else FIRST) + gain)
        for g in m.turbines:
            # On: own_head is the head. Off: own_head is 0, and the head is free within its limits.
            m.rules.add(m.head[t] - m.own_head[g, t] >= LOW * (1 - m.on[g, t]))
            m.rules.add(m.head[t] - m.own_head[g, t] <= HIGH * (1 - m.on[g, t]))
            m.rules.add(m.start[g, t] >= m.on[g, t] - (m.on[g, t - 1] if t > 1 else 0))
    m.rules.add(m.head[hours] >= FIRST)
    revenue = sum(PRICES[(t - 1) % len(PRICES)] * power for (_, t), power in m.power.items())
    m.profit = pyo.Objective(expr=revenue - START_COST * sum(m.start.values()), sense=pyo.maximize)
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=8, choices=range(1, 169), metavar="1..168")
    names = [name for name in pwlx.formulations() if name not in ("pwlx.convex", "pwlx.sos2")]
    parser.add_argument("--formulation", default="pwlx.auto", choices=names)
    args = parser.parse_args()
    m = build(args.hours)
    pyo.TransformationFactory(args.formulation).apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    print("hour  head (m)", *(f"{g + ' (MW)':>11}" for g in m.turbines))
    for t in m.hours:
        print(f"{t:4}{m.head[t].value:10.2f}", *(f"{abs(p.value):11.2f}" for p in m.power[:, t]))
    print(pwlx.check(m))
    print(f"objective: {pyo.value(m.profit):.2f}")


if __name__ == "__main__":
    main()
