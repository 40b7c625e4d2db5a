"""Models over time: many steps, few pieces, a store, and units that switch. Each minimises `total`.

The river is from baobab soluciones (github.com/baobabsoluciones/flowing-basin, MIT licence). The
wind farm follows Baumhof, Raheli, Johnsen and Kazempour, and takes their data
(github.com/mtba-dtu/detailed-electrolyzer-model). Both are simpler than their authors' models.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_pwlx as pwlx


class Weather(NamedTuple):
    price: list[float]  #: Of power, in each hour.
    heat: list[float]  #: The demand for it.


def weather(hours: int, seed: int) -> Weather:
    rng, hour = np.random.default_rng(seed), np.arange(hours)

    def drift(size: float) -> np.ndarray:
        noise, level = rng.normal(0, size, hours), np.zeros(hours)
        for t in range(1, hours):
            level[t] = 0.95 * level[t - 1] + noise[t]
        return level

    def peak(at: int, width: float) -> np.ndarray:
        return np.exp(-((hour % 24 - at) ** 2) / width)

    price = 60 + 45 * (peak(8, 6) + 1.3 * peak(19, 6) - 0.9 * peak(13, 8)) + drift(9)
    season, day = np.cos(2 * np.pi * hour / 8760), np.sin(2 * np.pi * (hour - 2) / 24)
    heat = 4 + 1.5 * season + day + drift(0.3)
    return Weather(price.tolist(), heat.clip(0.3, 9).tolist())


def _over(steps: int) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.steps, m.rows = pyo.RangeSet(0, steps - 1), pyo.ConstraintList()
    return m


def inverter(size: float = 1) -> pwlx.Curve:
    """From the flow into a battery to that from the grid. A standing loss makes part load poor."""
    load = size * np.array([0, 0.05, 0.15, 0.3, 0.5, 0.75, 1])
    loss = np.where(load > 0, 0.025 * size + 0.02 * load + 0.06 * load**2 / size, 0)
    return pwlx.Curve(np.r_[-load[:0:-1], load], np.r_[(loss - load)[:0:-1], load + loss])


def battery(hours: int, seed: int) -> pyo.ConcreteModel:
    """A battery that trades on the price."""
    m, price, curve = _over(hours), weather(hours, seed).price, inverter()
    m.level = pyo.Var(m.steps, bounds=(0, 3.3))
    m.stored, m.bought = pyo.Var(m.steps), pyo.Var(m.steps)
    m.inverter = pwlx.Piecewise(m.steps, function=curve, input=m.stored, output=m.bought)
    for t in m.steps:
        m.rows.add(m.level[t] == (0.999 * m.level[t - 1] if t else 1) + m.stored[t])
    m.total = pyo.Objective(expr=sum(price[t] * m.bought[t] for t in m.steps))
    return m


def textbook_battery(hours: int, seed: int) -> pyo.ConcreteModel:
    """A battery with no declaration: two flows with least loads, big-M rows, and a start cost."""
    m, price, costs = _over(hours), weather(hours, seed).price, []
    m.level = pyo.Var(m.steps, bounds=(0.4, 4))
    m.charge, m.discharge, m.start = (pyo.Var(m.steps, bounds=(0, None)) for _ in range(3))
    m.charges, m.discharges = (pyo.Var(m.steps, domain=pyo.Binary) for _ in range(2))
    for t in m.steps:
        before = 0.998 * m.level[t - 1] if t else 2
        m.rows.add(m.level[t] == before + 0.92 * m.charge[t] - m.discharge[t] / 0.92)
        for flow, on, least, most in (
            (m.charge, m.charges, 0.7, 1.1),
            (m.discharge, m.discharges, 0.4, 1),
        ):
            m.rows.add(flow[t] >= least * on[t])
            m.rows.add(flow[t] <= most * on[t])
        m.rows.add(m.charges[t] + m.discharges[t] <= 1)
        m.rows.add(m.start[t] >= m.discharges[t] - (m.discharges[t - 1] if t else 0))
        costs += [price[t] * (m.charge[t] - m.discharge[t]), 3 * m.discharges[t], 8 * m.start[t]]
    m.total = pyo.Objective(expr=sum(costs))
    return m


class Household(NamedTuple):
    """For each quarter-hour: the prices of a kWh, and the kW of the load and the sun."""

    buy: list[float]
    sell: list[float]
    load: list[float]
    sun: list[float]


def household(quarters: int, seed: int) -> Household:
    rng, hour = np.random.default_rng(seed), np.arange(quarters) / 4 % 24
    spot = np.repeat(weather(quarters // 4 + 1, seed).price, 4)[:quarters] / 500 - 0.04
    load = 0.3 + rng.gamma(1.5, 0.3, quarters) * (1 + 3 * np.exp(-((hour - 18.5) ** 2) / 5))
    clear_sky = 6 * np.sin(np.pi * (hour - 7) / 10).clip(0) * (hour > 7) * (hour < 17)
    sun = clear_sky * np.repeat(rng.uniform(0.1, 1, quarters // 96 + 1), 96)[:quarters]
    return Household((spot + 0.12).tolist(), spot.tolist(), load.clip(0, 9).tolist(), sun.tolist())


def home(quarters: int, seed: int) -> pyo.ConcreteModel:
    """A house with sun and a battery, which has to end half full."""
    m, (buy, sell, load, sun) = _over(quarters), household(quarters, seed)
    m.level, m.stored, m.ac = pyo.Var(m.steps, bounds=(1, 10)), pyo.Var(m.steps), pyo.Var(m.steps)
    m.bought, m.sold = pyo.Var(m.steps, bounds=(0, 11)), pyo.Var(m.steps, bounds=(0, 11))
    m.spilt = pyo.Var(m.steps, bounds=lambda m, t: (0, sun[t]))
    m.inverter = pwlx.Piecewise(m.steps, function=inverter(5), input=m.stored, output=m.ac)
    for t in m.steps:
        m.rows.add(m.level[t] == (m.level[t - 1] if t else 5) + m.stored[t] / 4)
        m.rows.add(m.bought[t] - m.sold[t] + sun[t] - m.spilt[t] == load[t] + m.ac[t])
    m.rows.add(m.level[quarters - 1] >= 5)
    bills = ((buy[t] * m.bought[t] - sell[t] * m.sold[t]) / 4 for t in m.steps)
    m.total = pyo.Objective(expr=sum(bills))
    return m


OFFER = pwlx.Curve([20, 120, 120, 260, 260, 400], [200, 1200, 1104, 2392, 2236, 3440])


def purchases(periods: int, seed: int) -> tuple[list[float], list[float]]:
    """Each period's demand, and how dear the offer is then."""
    rng = np.random.default_rng(seed)
    return rng.gamma(4, 12, periods).round().tolist(), rng.uniform(0.95, 1.05, periods).tolist()


def lots(periods: int, seed: int) -> pyo.ConcreteModel:
    """Orders of one item, with a set-up cost, an all-units discount and a warehouse that fills."""
    m, (demand, dearness) = _over(periods), purchases(periods, seed)
    m.stock, m.orders = pyo.Var(m.steps, bounds=(0, 450)), pyo.Var(m.steps, domain=pyo.Binary)
    m.ordered, m.paid = pyo.Var(m.steps), pyo.Var(m.steps)
    m.offer = pwlx.Piecewise(
        m.steps, function=OFFER, input=m.ordered, output=m.paid, indicator=m.orders
    )
    for t in m.steps:
        m.rows.add(m.stock[t] == (m.stock[t - 1] if t else 0) + m.ordered[t] - demand[t])
    costs = (dearness[t] * m.paid[t] + 150 * m.orders[t] + 0.45 * m.stock[t] for t in m.steps)
    m.total = pyo.Objective(expr=sum(costs))
    return m


def site(hours: int, seed: int, sized: bool = False) -> pyo.ConcreteModel:
    """Two engines with least loads and start costs, a boiler, and a heat store.

    With `sized`, the first engine's size is chosen too.
    """
    m, (price, demand) = _over(hours), weather(hours, seed)
    m.engines = pyo.RangeSet(0, 1)
    shape = np.array([[0.4, 1.25, 0.62], [0.6, 1.72, 0.80], [0.8, 2.10, 0.93], [1, 2.55, 1.08]])
    curves = [
        pwlx.Curve(mw * shape[:, 0], mw * shape[:, 1:] * [thirst, 1])
        for mw, thirst in ((3, 1), (1.8, 1.05))
    ]
    m.power, m.gas, m.heat = (pyo.Var(m.engines, m.steps) for _ in range(3))
    m.on = pyo.Var(m.engines, m.steps, domain=pyo.Binary)
    m.start = pyo.Var(m.engines, m.steps, bounds=(0, 1))
    m.boiled, m.burnt = pyo.Var(m.steps), pyo.Var(m.steps)
    m.lit = pyo.Var(m.steps, domain=pyo.Binary)
    m.level, m.size = pyo.Var(m.steps, bounds=(0, 12)), pyo.Var(bounds=(0, 3))
    m.engine = pwlx.Piecewise(
        m.engines,
        m.steps,
        function=lambda m, g, t: curves[g],
        input=m.power,
        output=lambda m, g, t: (m.gas[g, t], m.heat[g, t]),
        indicator=m.on,
        scale=lambda m, g, t: m.size if sized and g == 0 else None,
    )
    fuel = pwlx.Curve([1.5, 3, 6, 9], [2, 3.5, 6.5, 9.9])
    m.boiler = pwlx.Piecewise(
        m.steps, function=fuel, input=m.boiled, output=m.burnt, indicator=m.lit
    )
    costs = [15 * hours * m.size] if sized else []
    for t in m.steps:
        before = 0.99 * m.level[t - 1] if t else 6
        m.rows.add(m.level[t] == before + m.heat[0, t] + m.heat[1, t] + m.boiled[t] - demand[t])
        costs.append(40 * m.burnt[t])
        for g, start_cost in enumerate((60, 35)):
            m.rows.add(m.start[g, t] >= m.on[g, t] - (m.on[g, t - 1] if t else 0))
            costs.append(40 * m.gas[g, t] - price[t] * m.power[g, t] + start_cost * m.start[g, t])
    m.total = pyo.Objective(expr=sum(costs))
    return m


def dispatch(hours: int, seed: int, ramp: float = 0, only: int | None = None) -> pyo.ConcreteModel:
    """Eight units with valve points. Without `ramp`, no row links two hours.

    With `only`, it has just that one of the hours.
    """
    rng, load = np.random.default_rng(seed), weather(hours, seed).heat
    load = load if only is None else [load[only]]
    m, least, most = _over(len(load)), rng.uniform(20, 80, 8), rng.uniform(150, 450, 8)
    m.units, curves = pyo.RangeSet(0, 7), []
    for low, high in zip(least, most, strict=True):
        frequency = rng.uniform(0.035, 0.08)
        x = np.union1d(np.linspace(low, high, 31), np.arange(low, high, np.pi / frequency))
        smooth = rng.uniform(7.5, 9) * x + rng.uniform(3e-4, 3e-3) * x**2
        ripple = abs(rng.uniform(100, 300) * np.sin(frequency * (x - low)))
        curves.append(pwlx.Curve(x, smooth + ripple))
    m.power, m.fuel = pyo.Var(m.units, m.steps), pyo.Var(m.units, m.steps)
    m.unit = pwlx.Piecewise(
        m.units, m.steps, function=lambda m, g, t: curves[g], input=m.power, output=m.fuel
    )
    for t in m.steps:
        demand = least.sum() + (most - least).sum() * (0.15 + 0.07 * load[t])
        m.rows.add(sum(m.power[g, t] for g in m.units) == demand)
        for g in m.units if ramp and t else ():
            m.rows.add((-ramp * most[g], m.power[g, t] - m.power[g, t - 1], ramp * most[g]))
    m.total = pyo.Objective(expr=sum(m.fuel.values()))
    return m


def basin(steps: int, file: Path) -> pyo.ConcreteModel:
    """A river with dams, in up to 96 quarter-hours. Volumes are in units of 900 cubic metres."""
    m, day = _over(steps), json.loads(file.read_text())
    dams = day["dams"]
    m.dams = pyo.RangeSet(0, len(dams) - 1)
    ranges = [(each["vol_min"] / 900, each["vol_max"] / 900) for each in dams]
    m.volume = pyo.Var(m.dams, m.steps, bounds=lambda m, d, t: ranges[d])
    m.out = pyo.Var(m.dams, m.steps, bounds=lambda m, d, t: (0, dams[d]["flow_max"]))
    m.flow, m.power = pyo.Var(m.dams, m.steps), pyo.Var(m.dams, m.steps)

    def before(m: pyo.ConcreteModel, d: int, t: int) -> object:
        return m.volume[d, t - 1] if t else np.clip(dams[d]["initial_vol"] / 900, *ranges[d])

    for d, t in m.out:
        lags, earlier = dams[d]["verification_lags"], dams[d]["initial_lags"]
        arriving = sum(m.out[d, t - k] if t >= k else earlier[k - t - 1] for k in lags)
        m.rows.add(m.flow[d, t] == arriving / len(lags))
        upstream = m.flow[d - 1, t] if d else day["incoming_flows"][t]
        inflow = dams[d]["unregulated_flows"][t] + upstream
        m.rows.add(m.volume[d, t] <= before(m, d, t) + inflow - m.out[d, t])
    measured = [each["turbined_flow"] for each in dams]
    turbines = [pwlx.Curve(each["observed_flows"], each["observed_powers"]) for each in measured]
    channels = {
        d: pwlx.Curve(np.array(limit["observed_vols"]) / 900, limit["observed_flows"])
        for d, limit in enumerate(each["flow_limit"] for each in dams)
        if limit["exists"]
    }
    m.turbine = pwlx.Piecewise(
        m.dams, m.steps, function=lambda m, d, t: turbines[d], input=m.flow, output=m.power
    )
    m.channel = pwlx.Piecewise(
        list(channels),
        m.steps,
        function=lambda m, d, t: channels[d],
        input=before,
        output=lambda m, d, t: m.out[d, t],
        sense="<=",
    )
    prices = day["energy_prices"]
    m.total = pyo.Objective(expr=-sum(prices[t] / 4 * m.power[d, t] for d, t in m.power))
    return m


def electrolyser(hours: int, file: Path, month: int = 1) -> pyo.ConcreteModel:
    """A wind farm that sells power or hydrogen, with standby and a daily delivery.

    It starts with `month`, and goes on round the year.
    """
    m, size = _over(hours), 52.25
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    wind, price = np.roll(table, -720 * (month - 1), axis=0).T.tolist()
    full = 17.547 * size
    current = np.linspace(200, 5000, 2000)
    voltage = 1.17531 + 5.54193e-5 * current + 0.33824 * np.log10(0.008734 * current + 1)
    power, hydrogen = current * voltage, current**3 / (212862.24 + current**2)
    share = np.r_[np.linspace(0.15, 0.2823, 5), np.linspace(0.2823, 1, 9)[1:]]
    made = full * np.interp(share, power / power[-1], hydrogen / hydrogen[-1])
    for name in ("sold", "bought", "used", "made", "direct", "filled", "start"):
        m.add_component(name, pyo.Var(m.steps, bounds=(0, None)))
    m.drawn, m.level = pyo.Var(m.steps, bounds=(0, full)), pyo.Var(m.steps, bounds=(0, 24 * full))
    m.on, m.standby = pyo.Var(m.steps, domain=pyo.Binary), pyo.Var(m.steps, domain=pyo.Binary)
    curve = pwlx.Curve(size * share, made)
    m.stack = pwlx.Piecewise(m.steps, function=curve, input=m.used, output=m.made, indicator=m.on)
    incomes = []
    for t in m.steps:
        idle, pumping = 0.01 * size * m.standby[t], 0.0012 * m.filled[t]
        m.rows.add(m.sold[t] == 2 * size * wind[t] + m.bought[t] - m.used[t] - idle - pumping)
        m.rows.add(m.bought[t] <= idle)
        m.rows.add(m.made[t] == m.direct[t] + m.filled[t])
        m.rows.add(m.on[t] + m.standby[t] <= 1)
        m.rows.add(m.level[t] == (m.level[t - 1] if t else 0) + m.filled[t] - m.drawn[t])
        if t:
            m.rows.add(m.standby[t] <= m.on[t - 1] + m.standby[t - 1])
            m.rows.add(m.start[t] >= m.on[t] - m.on[t - 1] - m.standby[t - 1])
        if t % 24 == 23:
            m.rows.add(sum(m.direct[k] + m.drawn[k] for k in range(t - 23, t + 1)) >= 4 * full)
        traded = price[t] * m.sold[t] - (price[t] + 15.06) * m.bought[t]
        incomes.append(traded + 2.1 * (m.direct[t] + m.drawn[t]) - 50 * size * m.start[t])
    m.total = pyo.Objective(expr=-sum(incomes))
    return m
