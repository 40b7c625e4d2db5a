"""Seeded models with one store, in the many ways that people write them, and their optima.

The oracle is SciPy's MIP, with a binary for each piece. It shares no code with the package.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_pwlx as pwlx

INF = math.inf
WRITINGS = "plain", "two levels", "loss", "running sums", "spill", "backlog", "ramp"
FLOWS = "curve", "two flows", "big M", "two curves", "orders", "engines", "bus", "mesh"


@dataclass
class Member:
    x: list  #: The breakpoints' inputs; for a mesh, its two axes.
    y: np.ndarray
    inputs: list
    outputs: list
    on: int | None = None
    sense: str = "=="


@dataclass
class Sheet:
    """A model as plain numbers. A sum is a dict from columns to factors."""

    bounds: list = field(default_factory=list)
    cost: list = field(default_factory=list)
    integer: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    members: list = field(default_factory=list)
    style: str = ""

    def column(self, lower=0.0, upper=INF, cost=0.0, integer=False):
        self.bounds.append((lower, upper))
        self.cost.append(cost)
        self.integer.append(integer)
        return len(self.cost) - 1

    def binary(self, cost=0.0):
        return self.column(0, 1, cost, True)

    def free(self, cost=0.0):
        return self.column(-INF, INF, cost)

    def row(self, terms, lower=-INF, upper=INF):
        self.rows.append(({j: a for j, a in terms.items() if a}, lower, upper))

    def equation(self, terms, value=0.0):
        self.row(terms, value, value)


def total(*sums):
    """The sum of some (factor, sum) pairs."""
    terms = {}
    for factor, each in sums:
        for j, a in each.items():
            terms[j] = terms.get(j, 0) + factor * a
    return terms


class _Writer:
    def __init__(self, seed, steps):
        self.rng = rng = np.random.default_rng([seed, 31])
        self.sheet, self.steps = Sheet(), steps or int(rng.integers(3, 11))
        self.writing, self.flow = str(rng.choice(WRITINGS)), str(rng.choice(FLOWS))
        self.size = float(rng.choice([2, 3.3, 6]))
        self.keep = float(rng.choice([1, 0.999, 0.9]))
        has_levels = self.writing not in ("running sums", "backlog")
        if self.flow == "mesh" and not has_levels:
            self.flow = "curve"
        self.is_ring = has_levels and rng.random() < 0.25
        self.has_taper = has_levels and self.flow == "curve" and rng.random() < 0.4
        self.states = str(rng.choice(["none", "starts", "look ahead", "sums", "stops"]))
        self.is_round = rng.random() < 0.4  # Round numbers make ties, and points that just touch.
        self.big = float(rng.choice([1, 1, 5e7]))
        self.statuses = []
        self.sheet.style = f"{self.writing}, {self.flow}, {self.states}, ring {self.is_ring}"

    def number(self, low, high):
        value = self.rng.uniform(low, high)
        return round(4 * value) / 4 if self.is_round else value

    def wavy(self, low, high, slope):
        """The points of a curve that may jump."""
        inner = sorted(
            {self.number(low, high) for _ in range(self.rng.integers(1, 4))} - {low, high}
        )
        x = [low, *inner, high]
        if inner and self.rng.random() < 0.4:
            x.insert(1, x[1])
        y = [slope * each + self.number(0, 0.6) for each in x]
        y[2 % len(y)] += 0.25 * (len(x) > 2 and y[1] == y[2])
        return x, np.array(y)[:, None]

    def step(self, t, before):
        """The sum that flows into the store in a step."""
        s, price = self.sheet, self.number(-1, 6)
        if self.flow == "curve":
            into = s.free()
            s.members.append(Member(*self.wavy(-1.5, 1.5, 1), [into], [s.free(price)]))
            if self.has_taper and before is not None:
                x = self.size * np.array([0, 0.5, 0.5, 1])
                limit = np.array([[1.5], [1.5], [1], [self.number(0.25, 1)]])
                s.members.append(Member(list(x), limit, [before], [into], sense="<="))
            return {into: 1}
        if self.flow == "mesh":
            into, level = s.free(), s.column(1, 1) if before is None else before
            heights = self.rng.uniform(0, 0.5, (3, 2)) + np.array([[-1.5], [0], [1.5]])
            axes = [[-1.5, 0, 1.5], [0, self.size]]
            s.members.append(Member(axes, heights, [into, level], [s.free(price)]))
            return {into: 1}
        if self.flow in ("two flows", "big M"):
            charge, discharge = s.column(0, 1.25, price), s.column(0, 1, -price)
            charges, discharges = s.binary(), s.binary(self.number(0, 1))
            big = self.big if self.flow == "big M" else 1
            s.row({charge: 1, charges: -1.25 * big}, upper=0)
            s.row({discharge: 1, discharges: -big}, upper=0)
            s.row({discharge: 1, discharges: -0.5}, lower=0)
            s.row({charges: 1, discharges: 1}, 1 if self.flow == "big M" else -INF, 1)
            self.statuses.append(discharges)
            return {charge: 0.92, discharge: -1 / 0.92}
        if self.flow == "two curves":
            bus = {s.column(0, INF, abs(price) + 1): 1, s.column(0, INF, -abs(price) / 2): -1}
            flows, switches = {}, [s.binary(), s.binary()]
            for sign, on in zip((1, -1), switches, strict=True):
                outer, inner = s.free(), s.free()
                x, y = self.wavy(0.25, 1.5, 1 - sign / 4)
                s.members.append(Member(x, y, [outer], [inner], on))
                bus[outer], flows[inner] = -sign, sign
            s.equation(bus, self.number(-1, 2))
            if self.steps % 2:
                s.row(dict.fromkeys(switches, 1), upper=1)
            self.statuses.append(switches[0])
            return flows
        demand = {s.column(*[self.number(0, 1.5)] * 2): -1}
        if self.flow == "orders":
            ordered, on = s.free(), s.binary(self.number(0, 3))
            sense = ">=" if self.steps % 2 else "=="
            s.members.append(Member(*self.wavy(0.5, 3, 1), [ordered], [s.free(1.5)], on, sense))
            self.statuses.append(on)
            return {ordered: 1} | demand
        if self.flow == "engines":
            heats = {}
            for unit in range(2):
                power, on, heat = s.free(-price), s.binary(), s.free()
                x, y = self.wavy(0.5, 1.5, 1)
                y = np.c_[2 * y, y[:, 0] / 2 + np.array(x) / 4]
                s.members.append(Member(x, y, [power], [s.free(1), heat], on))
                heats[heat] = 1
                if not unit:
                    self.statuses.append(on)
            return heats | demand
        status, nominal, power, gas, heat = (
            s.binary(),
            s.column(),
            s.column(0, 2, -price),
            s.column(),
            s.column(),
        )
        burnt, boiled, filled, drawn = (
            s.column(),
            s.column(0, 1),
            s.column(0, 1.5),
            s.column(0, 1.5),
        )
        s.equation({nominal: 1, status: -2})
        s.row({power: 1, nominal: -0.5}, lower=0)
        s.row({power: 1, nominal: -1}, upper=0)
        s.equation({gas: 1, power: -2, nominal: -0.25})
        s.equation({heat: 1, power: -0.75, nominal: -0.125})
        s.equation({boiled: 1, burnt: -0.9})
        s.equation({s.column(cost=1): 1, gas: -1, burnt: -1})
        short = {s.column(cost=1e5): 1} if self.steps % 2 else {}
        s.equation({heat: 1, boiled: 1, drawn: 1, filled: -1} | demand | short)
        self.statuses.append(status)
        return {filled: 0.98, drawn: -1 / 0.98}

    def store(self):
        s, size, keep, first = self.sheet, self.size, self.keep, self.number(0, self.size)
        if self.writing == "running sums":
            running = {}
            for t in range(self.steps):
                running, first = total((keep, running), (1, self.step(t, None))), keep * first
                for limits in (
                    ((-first, INF), (-INF, size - first))
                    if self.steps % 2
                    else [(-first, size - first)]
                ):
                    s.row(running, *limits)
            return
        if self.writing == "backlog":
            before = {}
            for t in range(self.steps):
                after = {s.column(cost=0.25): 1, s.column(cost=2): -1}
                s.equation(total((1, after), (-1, before), (-1, self.step(t, None))))
                before = after
            return
        levels = [s.column(0, size, self.number(0, 0.3)) for _ in range(self.steps + 1)]
        if self.is_ring:
            for _ in range(1 + self.steps % 2):
                s.equation({levels[0]: 1, levels[-1]: -1})
        else:
            s.bounds[levels[0]] = first, first
            s.cost[levels[-1]] -= self.number(0, 3)
            if self.rng.random() < 0.4:
                s.row(
                    {levels[-1]: 1},
                    self.number(0, size),
                    size if self.steps % 3 else self.number(0, size) + size / 2,
                )
        for t, (before, after) in enumerate(pairwise(levels)):
            if self.writing == "two levels":
                before, earlier = s.column(0, size), before
                s.equation({before: 1, earlier: -1})
            balance = total((1, {after: 1, before: -keep}), (-1, self.step(t, before)))
            if self.writing == "loss":
                loss = s.free()
                s.equation({loss: 1, before: keep - 1}, 0.01)
                balance |= {before: -1, loss: 1}
            s.row(balance, -INF if self.writing == "spill" else 0, 0)
            if self.writing == "ramp":
                s.row({after: 1, before: -1}, upper=1)
                s.row({after: 1, before: -1}, lower=-0.75)

    def link_statuses(self):
        s, on, least = self.sheet, self.statuses, int(self.rng.integers(2, 5))
        goes_round, is_whole = self.is_ring and self.steps % 2, self.rng.random() < 0.5
        starts, stops = [], []
        for t in range(len(on) if self.states != "none" else 0):
            change = total((1, {on[t]: 1}), (-1, {on[t - 1]: 1} if t or goes_round else {}))
            starts.append(
                s.column(0, 1 if is_whole or t % 2 else INF, self.number(0.25, 2), is_whole)
            )
            if self.states == "stops":
                stops.append(s.column(0, 1))
                s.equation(change | {starts[t]: -1, stops[t]: 1})
                s.row(dict.fromkeys([*stops[-2:], on[t]], 1), upper=1)
            else:
                s.row(change | {starts[t]: -1}, upper=0)
            if self.states == "look ahead":
                ahead = dict.fromkeys(on[t : t + least], 1)
                s.row(total((len(ahead), change), (-1, ahead)), upper=0)
            if self.states in ("sums", "stops"):
                s.row(dict.fromkeys(starts[-least:], 1) | {on[t]: -1}, upper=0)


def random_store(seed, steps=None):
    writer = _Writer(seed, steps)
    writer.store()
    writer.link_statuses()
    sheet = writer.sheet
    if seed % 25 == 24:  # A trade that pays without end.
        sheet.equation({sheet.column(cost=1): 1, sheet.column(cost=-2): -1, 0: 1})
    return sheet


def as_model(sheet, seed):
    """The sheet in Pyomo: shuffled, in mixed units, and perhaps maximised.

    `m.in_sheet` turns its objective's value into the sheet's.
    """
    rng, count = np.random.default_rng([seed, 32]), len(sheet.cost)
    has_units = seed % 2
    units = np.where(sheet.integer, 1, 10.0 ** (has_units * rng.integers(-3, 5, count)))
    money = 10.0 ** (has_units * rng.integers(-4, 5)) * rng.choice([1, -1])
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(count)), pyo.ConstraintList()
    x = [m.x[int(at)] for at in rng.permutation(count)]
    for j, (lower, upper) in enumerate(sheet.bounds):
        x[j].bounds = lower * units[j], upper * units[j]
        x[j].domain = pyo.Binary if sheet.integer[j] else pyo.Reals
    for at in rng.permutation(len(sheet.rows)):
        (terms, lower, upper), size = sheet.rows[at], 10.0 ** (has_units * rng.integers(-2, 4))
        body = sum(size * a / units[j] * x[j] for j, a in terms.items())
        m.rows.add(body == size * lower if lower == upper else (size * lower, body, size * upper))
    for at in rng.permutation(len(sheet.members)):
        each = sheet.members[at]
        values = each.y * units[each.outputs]
        if len(each.inputs) == 1:
            values = values if len(each.outputs) > 1 else values[:, 0]
            function = pwlx.Curve(np.array(each.x) * units[each.inputs], values)
        else:
            points, triangles = _triangles(each)
            function = pwlx.Mesh(points[:, :2] * units[each.inputs], triangles, values.ravel())
        inputs, outputs = ([x[j] for j in some] for some in (each.inputs, each.outputs))
        declared = pwlx.Piecewise(
            function=function,
            input=inputs[0] if len(inputs) == 1 else inputs,
            output=outputs[0] if len(outputs) == 1 else outputs,
            indicator=None if each.on is None else x[each.on],
            sense=each.sense,
        )
        m.add_component(f"f{at}", declared)
    cost = sum(money * c / units[j] * x[j] for j, c in enumerate(sheet.cost))
    m.total = pyo.Objective(expr=cost, sense=pyo.minimize if money > 0 else pyo.maximize)
    m.in_sheet = lambda value: value / money
    return m


def _triangles(member):
    points = [
        [a, b, member.y[i, k]] for i, a in enumerate(member.x[0]) for k, b in enumerate(member.x[1])
    ]
    return np.array(points), [[first, first + 1, first + 2] for first in range(4)]


def optimum(sheet):
    """The least cost: infinite if there is no solution, and minus that if there is no least."""
    s = Sheet(list(sheet.bounds), list(sheet.cost), list(sheet.integer))
    for terms, lower, upper in sheet.rows:  # The flows' own bounds are below 2.
        s.row({j: max(a, -2) if a < -1e6 else a for j, a in terms.items()}, lower, upper)
    for each in sheet.members:
        if len(each.inputs) == 1:
            points = np.c_[each.x, each.y]
            pieces = [[k, k + 1] for k in range(len(points) - 1) if each.x[k] < each.x[k + 1]]
        else:
            points, pieces = _triangles(each)
        chosen, weights = {}, {}
        for piece in pieces:
            own = {s.column(): vertex for vertex in piece}
            chosen[binary := s.binary()] = 1
            s.equation(dict.fromkeys(own, 1) | {binary: -1})
            weights |= own
        s.equation(chosen | ({} if each.on is None else {each.on: -1}), each.on is None)
        for axis, j in enumerate([*each.inputs, *each.outputs]):
            sense = "==" if axis < len(each.inputs) else each.sense
            terms = {j: 1} | {w: -points[vertex, axis] for w, vertex in weights.items()}
            s.row(terms, -INF if sense == "<=" else 0, INF if sense == ">=" else 0)
    matrix = np.zeros((len(s.rows), len(s.cost)))
    for i, (terms, _, _) in enumerate(s.rows):
        matrix[i, list(terms)] = list(terms.values())
    rows = LinearConstraint(matrix, *np.array([each[1:] for each in s.rows], dtype=float).T)

    def solve(cost, presolve=False):
        return milp(
            cost,
            constraints=rows,
            integrality=s.integer,
            bounds=Bounds(*np.transpose(s.bounds)),
            options={"mip_rel_gap": 0, "presolve": presolve},
        )

    if (found := solve(s.cost)).status == 0:
        # On about one model in 3,000, one of the two ways stops at a worse solution.
        other = solve(s.cost, presolve=True)
        return min(found.fun, other.fun) if other.status == 0 else found.fun
    return -INF if solve(np.zeros(len(s.cost))).status == 0 else INF
