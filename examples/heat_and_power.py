"""Size and run a small heat and power system over a winter week. All figures are invented.

Usage: python examples/heat_and_power.py [--hours N] [--picture FILE]

A gas engine has a part-load curve for each MW of its capacity, which is to be chosen, and costs
less per MW the larger it is. A heat pump's power comes from a maker's table with empty corners. A
boiler and the grid cover the rest, and spare heat is let off. It needs pandas and matplotlib.
"""

from __future__ import annotations

import argparse
import io
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_pwlx as pwlx

GAS_PRICE, BOILER_EFFICIENCY, EXPORT_SHARE = 40, 0.9, 0.6
#: Gas burnt, by the power made, both for each MW of capacity. It is least efficient at full load.
ENGINE = pwlx.Curve([0, 0.5, 0.8, 1], [0.05, 1.2, 1.95, 2.55])
HEAT_PER_POWER = 1.1
#: The week's share of the investment, by the engine's capacity in MW.
INVESTMENT = pwlx.Curve([0.5, 2, 5, 10], [1800, 4500, 8400, 13_400])
#: Power drawn in MW, by the outside temperature and the heat made. In frost the pump makes less.
HEAT_PUMP = """\
outside,0,1,2,3
-12,0,0.52,,
-4,0,0.40,0.86,
4,0,0.31,0.65,1.08
12,0,0.24,0.50,0.82
"""


class Week(NamedTuple):
    outside: np.ndarray
    heat: np.ndarray
    power: np.ndarray
    grid_price: np.ndarray


def winter_week(hours: int) -> Week:
    hour = np.arange(hours)
    day = np.sin(2 * np.pi * (hour - 9) / 24)
    outside = 2 + 3 * day - 7 * np.sin(np.pi * hour / 168) ** 2
    peaks = np.exp(-((hour % 24 - 8) ** 2) / 6) + np.exp(-((hour % 24 - 18) ** 2) / 6)
    return Week(outside, 5 - 0.3 * outside, 3 + day, 75 - 3 * outside + 70 * peaks)


def build(week: Week) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(0, len(week.heat) - 1)
    m.capacity, m.built = pyo.Var(bounds=(0, 10)), pyo.Var(domain=pyo.Binary)
    for name in ("engine_power", "pump_heat", "boiler_heat", "bought", "sold"):
        m.add_component(name, pyo.Var(m.hours, domain=pyo.NonNegativeReals))

    m.investment = pwlx.Piecewise(function=INVESTMENT, input=m.capacity, indicator=m.built)
    m.engine = pwlx.Piecewise(m.hours, function=ENGINE, input=m.engine_power, scale=m.capacity)
    m.pump = pwlx.Piecewise(
        m.hours,
        function=pwlx.mesh_from_table(pd.read_csv(io.StringIO(HEAT_PUMP), index_col=0)),
        input=lambda m, t: (week.outside[t], m.pump_heat[t]),
    )

    @m.Constraint(m.hours)
    def heat(m: pyo.ConcreteModel, t: int) -> object:
        return (
            HEAT_PER_POWER * m.engine_power[t] + m.pump_heat[t] + m.boiler_heat[t] >= week.heat[t]
        )

    @m.Constraint(m.hours)
    def power(m: pyo.ConcreteModel, t: int) -> object:
        return m.engine_power[t] + m.bought[t] - m.sold[t] - m.pump[t].output >= week.power[t]

    gas = sum(m.engine[t].output + m.boiler_heat[t] / BOILER_EFFICIENCY for t in m.hours)
    grid = sum(week.grid_price[t] * (m.bought[t] - EXPORT_SHARE * m.sold[t]) for t in m.hours)
    m.cost = pyo.Objective(expr=len(m.hours) / 168 * m.investment.output + GAS_PRICE * gas + grid)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def draw(m: pyo.ConcreteModel, week: Week, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    sources = {"engine": m.engine_power, "heat pump": m.pump_heat, "boiler": m.boiler_heat}
    heat = np.array([[source[t].value for t in m.hours] for source in sources.values()])
    heat[0] *= HEAT_PER_POWER
    top.stackplot(list(m.hours), heat, labels=list(sources))
    top.set(ylabel="heat (MW)", title=f"An engine of {m.capacity.value:.2f} MW")
    bottom.plot(week.grid_price, color="0.6", label="grid")
    for name, balance in (("power", m.power), ("heat", m.heat)):
        bottom.plot([m.dual[balance[t]] for t in m.hours], label=name)
    bottom.set(xlabel="hour", ylabel="price per MWh")
    for ax in (top, bottom):
        ax.set_ylim(top=1.15 * ax.get_ylim()[1])
        ax.legend(loc="upper right", ncols=3)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=int, default=168, choices=range(1, 169), metavar="1..168")
    parser.add_argument("--picture", default="heat_and_power.png", metavar="FILE")
    args = parser.parse_args()
    week = winter_week(args.hours)
    m = build(week)
    pyo.assert_optimal_termination(pyo.SolverFactory("pwlx.highs").solve(m, prices="fixed"))
    draw(m, week, args.picture)
    prices = [m.dual[row] for row in m.heat.values()]
    print(f"engine: {m.capacity.value:.2f} MW, for {m.investment.output.value:.0f} a week")
    print(f"price of heat: {min(prices):.1f} to {max(prices):.1f} per MWh")
    print(f"picture: {args.picture}")
    print(pwlx.check(m))
    print(f"objective: {m.cost():.2f}")


if __name__ == "__main__":
    main()
