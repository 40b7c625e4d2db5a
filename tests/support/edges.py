"""Random models at the edges, and their exact optima in fractions.

Up to three amounts are bought on tariffs, at a threshold or just beside one. The oracle tries each
choice of pieces, and each corner of the small polytope that it leaves.
"""

from fractions import Fraction
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_pwlx as pwlx

STEPS = 200
ENDLESS = Fraction(10) ** 30


class Band(NamedTuple):
    """`level + slope * x` from `low` to `high`. An open end is not part of it."""

    low: Fraction
    high: Fraction
    level: Fraction
    slope: Fraction
    is_open: tuple[bool, bool] = (False, False)


class Tariff(NamedTuple):
    bands: list[Band]
    jumps: str
    is_switched: bool
    sense: str
    bound: float | None  #: On its input.
    is_integer: bool

    def curve(self):
        is_endless = self.bands[-1].high == ENDLESS
        points = [(x, b.level + b.slope * x) for b in self.bands for x in (b.low, b.high)]
        points = list(dict.fromkeys(points[:-1] if is_endless else points))
        x, y = np.array(points, dtype=float).T
        slope = float(self.bands[-1].slope) if is_endless else None
        jumps = self.jumps if len(set(x)) < len(x) else "open"
        return pwlx.Curve(x, y, jumps=jumps, right_slope=slope)


class Limit(NamedTuple):
    """The first `count` amounts add up to at least, at most or exactly `amount`."""

    count: int
    sense: str
    amount: Fraction


class Case(NamedTuple):
    tariffs: list[Tariff]
    limits: list[Limit]
    prices: list[Fraction]  #: Of each amount, beside its tariff.
    is_chain: bool
    is_sensible: bool  #: Whether every input has a bound near the demands.


def _exact(number):
    return Fraction(f"{float(number):.12g}")


def draw(seed, for_plain_solver=False):
    """Such a solver cannot follow the model's own rows below about 1e-5, nor GLPK a chain of them
    below 1e-3."""
    rng = np.random.default_rng([seed, 28])
    unit = Fraction(10) ** int(rng.integers(-3, 8))
    is_chain, is_sensible = rng.random() < 0.1, rng.random() < 0.4
    unit = max(unit, 1) if is_chain and for_plain_solver else unit
    count = 3 if is_chain else int(rng.choice([1, 1, 2, 2, 3]))
    tariffs = [_draw_tariff(rng, unit, is_sensible, count == 1) for _ in range(count)]

    def demand():
        edges = [band.low for each in tariffs for band in each.bands if band.low] or [unit]
        beside = rng.choice([0, 0, 2e-3, 1e-4, 5e-6, 0.3]) * rng.choice([-1, 1])
        edge = edges[rng.integers(len(edges))]
        if for_plain_solver and beside:
            beside = np.sign(beside) * max(abs(beside), 1e-5 / edge)
        amount = edge * (1 + Fraction(beside))
        return Fraction(round(amount)) if tariffs[0].is_integer else _exact(amount)

    if is_chain:
        totals = np.cumsum([demand() for _ in range(3)])
        senses = [">=", ">=", rng.choice([">=", "=="])]
        limits = [Limit(k + 1, senses[k], _exact(totals[k])) for k in range(3)]
    else:
        limits = [Limit(count, rng.choice(["==", ">=", "<="], p=[0.45, 0.4, 0.15]), demand())]
    rate = max(band.slope for each in tariffs for band in each.bands)
    price = -2 * rate - 1 if limits[0].sense == "<=" else 0
    prices = [_exact(price + rate * (count - k) / 8 * is_chain) for k in range(count)]
    return Case(tariffs, limits, prices, is_chain, is_sensible)


def _draw_tariff(rng, unit, is_sensible, may_be_integer):
    starts = [
        Fraction(0),
        *(_exact(unit * int(k)) for k in np.cumsum(rng.integers(1, 4, rng.integers(1, 4)))),
    ]
    top = _exact(starts[-1] * int(rng.integers(3, 30)))
    far = [each for each in (999999, 9999999, 10**9, 10**12) if each > 2 * top]
    end = [top, Fraction(int(rng.choice(far))), ENDLESS][rng.integers(3)]
    money = Fraction(2) ** int(rng.integers(0, 4)) * max(1 / (1024 * unit), Fraction(1, 64))
    money = Fraction(2) ** round(np.log2(float(max(money, 1 / unit))))
    kind = rng.choice(["all units", "blocks", "steps", "fixed charge"])
    jumps = rng.choice(["left", "right", "open"]) if kind != "blocks" else "open"
    is_switched = bool(rng.random() < 0.3)
    bands, level = [], int(rng.integers(0, 6)) * money * starts[1] * is_switched
    for low, high in zip(starts, [*starts[1:], end], strict=True):
        slope = money * int(rng.integers(5, 13))
        if bands and kind in ("blocks", "fixed charge"):
            level = bands[-1].level + (bands[-1].slope - slope) * low
        if kind == "steps":
            level, slope = level + slope * starts[1], money * (high == end)
        bands.append(Band(low, high, level, slope))
    if kind == "fixed charge" and not is_switched:
        charge, jumps = money * starts[1] * int(rng.integers(1, 9)), rng.choice(["left", "open"])
        bands = [
            Band(starts[0], starts[0], 0, 0),
            *(b._replace(level=b.level + charge) for b in bands),
        ]
    elif kind == "fixed charge":
        jumps = "open"
    for k in range(len(bands) - 1 if jumps != "open" else 0):
        before, after = bands[k : k + 2]
        if before.level + before.slope * after.low != after.level + after.slope * after.low:
            if jumps == "right":
                bands[k] = before._replace(is_open=(before.is_open[0], True))
            else:
                bands[k + 1] = after._replace(is_open=(True, False))
    bound = (
        float(top)
        if is_sensible
        else [None, float(top) * 1e3, max(1e9, float(top) * 1e5)][rng.integers(3)]
    )
    is_integer = may_be_integer and unit >= 10 and rng.random() < 0.3
    return Tariff(bands, str(jumps), is_switched, str(rng.choice(["==", ">="])), bound, is_integer)


def to_pyomo(case):
    m, tariffs = pyo.ConcreteModel(), case.tariffs
    m.k = pyo.RangeSet(0, len(tariffs) - 1)
    domain = pyo.Integers if tariffs[0].is_integer else pyo.Reals
    m.x = pyo.Var(m.k, domain=domain, bounds=lambda m, k: (0, tariffs[k].bound))
    m.y, m.on = pyo.Var(m.k), pyo.Var(m.k, domain=pyo.Binary)
    m.f = pwlx.Piecewise(
        m.k,
        function=lambda m, k: tariffs[k].curve(),
        input=m.x,
        output=m.y,
        sense=lambda m, k: tariffs[k].sense,
        indicator=lambda m, k: m.on[k] if tariffs[k].is_switched else None,
    )
    m.rows = pyo.ConstraintList()
    if case.is_chain:
        _add_store(m, case.limits)
    else:
        _, sense, amount = case.limits[0]
        m.rows.add(_related(sum(m.x.values()), sense, float(amount)))
    m.total = pyo.Objective(expr=sum(m.y[k] + float(case.prices[k]) * m.x[k] for k in m.k))
    return m


def _add_store(m, limits):
    """Each amount arrives at some step, and the next demand leaves in halves and quarters."""
    m.level = pyo.Var(range(STEPS), bounds=(0, None))
    arrivals, before = {0: 0, 66: 1, 132: 2}, 0
    needs = np.diff([0, *(each.amount for each in limits)])
    for t in range(STEPS):
        k, since = min(t // 66, 2), t - 66 * min(t // 66, 2)
        leaving = float(needs[k] / 64) if since < 64 else 0
        m.rows.add(m.level[t] == before + (m.x[k] if t in arrivals else 0) - leaving)
        before = m.level[t]
    if limits[-1].sense == "==":
        m.level[STEPS - 1].setub(0)


def _related(left, sense, right):
    return left == right if sense == "==" else left >= right if sense == ">=" else left <= right


def optimum(case, margins=None):
    """The infimum, or None if there is no solution. Each open end stops short by its margin."""
    choices = []
    for tariff, margin in zip(case.tariffs, margins or [0] * len(case.tariffs), strict=True):
        bands = [_usable(band, tariff, Fraction(margin)) for band in tariff.bands]
        off = [Band(*[Fraction(0)] * 4)] if tariff.is_switched else []
        choices.append([band for band in bands if band.low <= band.high] + off)
    values = [_least_on(bands, case) for bands in product(*choices)]
    return min((float(each) for each in values if each is not None), default=None)


def least_with_leaks(case, leaks):
    """The optimum if each amount may be billed as one that is up to its leak away."""
    choices = []
    for tariff, leak in zip(case.tariffs, map(Fraction, leaks), strict=True):
        bands = [*tariff.bands, *[Band(*[Fraction(0)] * 4)] * tariff.is_switched]
        steepest = max(band.slope for band in bands)
        wider = [
            Band(max(b.low - leak, 0), b.high + leak, b.level - steepest * leak, b.slope)
            for b in bands
        ]
        choices.append(
            [each for band in wider if (each := _usable(band, tariff, 0)).low <= each.high]
        )
    values = [_least_on(bands, case) for bands in product(*choices)]
    return min((float(each) for each in values if each is not None), default=None)


def _usable(band, tariff, margin):
    low, high = band.low + margin * band.is_open[0], band.high - margin * band.is_open[1]
    is_open = (False, False) if margin else band.is_open
    if tariff.is_integer:
        low, high = -(-low // 1) + is_open[0], high // 1 - is_open[1]
        is_open = False, False
    if tariff.bound is not None and tariff.bound < high:
        high, is_open = _exact(tariff.bound), (is_open[0], False)
    return band._replace(low=Fraction(low), high=Fraction(high), is_open=is_open)


def _least_on(bands, case):
    count = len(bands)
    unit_rows = np.eye(count, dtype=int).tolist()
    planes = [(row, end) for row, b in zip(unit_rows, bands, strict=True) for end in b[:2]]
    planes += [([int(k < each.count) for k in range(count)], each.amount) for each in case.limits]
    corners = [
        x
        for some in combinations(planes, count)
        if (x := _intersection(some)) is not None
        and all(b.low <= at <= b.high for at, b in zip(x, bands, strict=True))
        and all(_related(sum(x[: each.count]), each.sense, each.amount) for each in case.limits)
    ]
    for k, band in enumerate(bands):
        for end, is_open in zip(band[:2], band.is_open, strict=True):
            if is_open and all(abs(x[k] - end) <= end / 10**11 for x in corners):
                return None
    costs = (
        sum(b.level + (b.slope + p) * at for at, b, p in zip(x, bands, case.prices, strict=True))
        for x in corners
    )
    return min(costs, default=None)


def _intersection(planes):
    """By elimination. None if the planes do not meet in one point."""
    rows = [[*map(Fraction, factors), level] for factors, level in planes]
    for k in range(len(rows)):
        pivot = next((i for i in range(k, len(rows)) if rows[i][k]), None)
        if pivot is None:
            return None
        rows[k], rows[pivot] = rows[pivot], rows[k]
        rows[k] = [each / rows[k][k] for each in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [a - row[k] * b for a, b in zip(row, rows[k], strict=True)]
    return [row[-1] for row in rows]
