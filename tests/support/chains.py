"""Random small models over time, as cases of coupled.py, with every kind of link between steps.

Each is built around a known point, so most are feasible. Columns, rows and members are shuffled.
"""

from dataclasses import replace

import numpy as np

from tests.support import coupled
from tests.support.coupled import BOX, Case, Member, Sheet

LINKS = ["store", "cyclic store", "lag", "ramp", "minimum up time", "daily total", "yearly total"]
LINKS += ["peak", "scale", "product", "build", "idle row", "fixed store", "shared input"]
CURVES = ["walk", "concave", "smooth", "jumps", "gaps", "outputs"]


class ChainBuilder:
    """`known` has the known point, and `units[u][t]` the member of a unit at a step."""

    def __init__(self, case, rng, links):
        self.case, self.rng, self.links, self.known = case, rng, links, {}
        self.steps = int(rng.integers(4, 7))
        self.size = self.column(0, 2, rng.uniform(0.6, 1.6), rng.uniform(0, 8) * self.steps)
        self.units = [self.unit(first=u == 0) for u in range(rng.choice([1, 1, 1, 2]))]
        self.flow = [each.inputs[0] for each in self.units[0]]
        if len(self.units) > 1:
            for members in zip(*self.units, strict=True):
                self.row({each.inputs[0]: 1 for each in members}, rng.choice(["==", ">=", "range"]))
        if rng.random() < 0.15:
            self.add_sets()
        for link in links:
            getattr(self, link.replace(" ", "_"), lambda: None)()

    def column(self, lower, upper, value, cost=0, whole=False):
        column = self.case.sheet.column(lower, upper, whole)
        self.known[column], self.case.cost[column] = value, cost
        return column

    def row(self, factors, kind, room=1):
        level = sum(a * self.known[j] for j, a in factors.items())
        limits = {"==": (0, 0), ">=": (0, np.inf), "<=": (-np.inf, 0), "range": (-room, room)}[kind]
        self.case.sheet.rows.append((factors, *(level + each for each in limits)))

    def unit(self, first):
        rng, links = self.rng, self.links
        is_scaled = first and "scale" in links
        kind = rng.choice(CURVES if is_scaled or rng.random() < 0.6 else coupled.KINDS)
        drawn = coupled.draw_function("grid" if kind == "cube" else kind, rng, 6)
        while len(drawn.parts) == 1 and len(drawn.parts[0]) > 8:
            drawn = coupled.draw_function(kind if kind != "cube" else "grid", rng, 6)
        sense = rng.choice(["==", "==", ">=", "<="]).item()
        needs_switch = first and {"minimum up time", "product", "build"} & set(links)
        is_switched, members = needs_switch or rng.random() < 0.4, []
        negated = bool(is_switched and not needs_switch and rng.random() < 0.3)
        for _ in range(self.steps):
            point = np.multiply(coupled.point_on(drawn, rng), self.known[self.size] ** is_scaled)
            box = np.multiply(BOX, 1 + is_scaled)
            inputs = [self.column(*box, x, rng.normal(0, 1)) for x in point[: drawn.n_inputs]]
            push = {">=": 1, "<=": -1}.get(sense) or rng.choice([-1, 1, 1, 1])
            outputs = [
                self.column(-np.inf, np.inf, y, push * rng.uniform(0.5, 2))
                for y in point[drawn.n_inputs :]
            ]
            switch = None
            if is_switched:
                switch = self.column(0, 1, int(not negated), rng.normal(0, 3), whole=True)
            scale = self.size if is_scaled else None
            members.append(Member(drawn, inputs, outputs, sense, switch, negated, 0, scale))
        self.case.members += members
        return members

    def add_sets(self):
        order = int(self.rng.integers(1, 3))
        for flow in self.flow:
            own = [self.column(0, 3, value, self.rng.normal(0, 2)) for value in (0, 1, 0, 0)]
            self.case.sets.append((order, own))
            self.row(dict(zip([flow, *own], [1, 1, -1, 2, -2], strict=True)), "range")

    def store(self, is_cyclic=False):
        rng, size = self.rng, self.rng.uniform(1, 6)
        self.levels = [self.column(0, size, rng.uniform(0, size)) for _ in range(self.steps)]
        stored = [rng.choice([*each.inputs, *each.outputs]) for each in self.units[0]]
        stored = stored if rng.random() < 0.3 else self.flow
        for t, level in enumerate(self.levels):
            before = {self.levels[t - 1]: -0.95} if t or is_cyclic else {}
            self.row({level: 1, stored[t]: -1} | before, "==")

    def cyclic_store(self):
        self.store(is_cyclic=True)

    def fixed_store(self):
        """A row or a bound fixes the level midway, which cuts the chain in two."""
        self.store()
        level = self.levels[self.steps // 2]
        if self.rng.random() < 0.5:
            self.row({level: 2}, "==")
        else:
            self.case.sheet.bounds[level] = (self.known[level],) * 2

    def lag(self):
        for t in range(2, self.steps):
            self.row({self.flow[t]: 1, self.flow[t - 1]: 0.5, self.flow[t - 2]: -0.7}, "range", 2)

    def ramp(self):
        for t in range(1, self.steps):
            self.row({self.flow[t]: 1, self.flow[t - 1]: -1}, "range", self.rng.uniform(0, 4))

    def minimum_up_time(self):
        on = [each.switch for each in self.units[0]]
        starts = [self.column(0, 1, 0, self.rng.uniform(0, 4)) for _ in on]
        for t in range(1, self.steps):
            self.case.sheet.rows.append(({starts[t]: 1, on[t]: -1, on[t - 1]: 1}, 0, np.inf))
            lately = dict.fromkeys(starts[max(t - 2, 0) : t + 1], 1)
            self.case.sheet.rows.append((lately | {on[t]: -1}, -np.inf, 0))

    def daily_total(self):
        for first in range(0, self.steps, 3):
            self.row(dict.fromkeys(self.flow[first : first + 3], 1), self.rng.choice(["==", ">="]))

    def yearly_total(self):
        total = {each.inputs[0]: 1 for unit in self.units for each in unit}
        if self.rng.random() < 0.5:
            penalty, whole = self.rng.choice([3, 1e7]), self.rng.random() < 0.3
            total[self.column(0, 500, 0, penalty, whole)] = -1
        self.row(total, self.rng.choice(["==", "<="]))

    def peak(self):
        peak = self.column(0, 70, 70, self.rng.uniform(0.2, 2) * self.steps)
        self.case.sheet.rows += [({peak: 1, flow: -1}, 0, np.inf) for flow in self.flow]

    def product(self):
        """`running = size * on`, written by hand, limits the flow."""
        size, rows = self.size, self.case.sheet.rows
        for member in self.units[0]:
            running, on = self.column(0, 2, self.known[size], self.rng.normal()), member.switch
            rows.append(({running: 1, on: -2}, -np.inf, 0))
            rows.append(({running: 1, size: -1}, -np.inf, 0))
            rows.append(({running: 1, size: -1, on: -2}, -2, np.inf))
            rows.append(({member.inputs[0]: 1, running: -40}, -np.inf, 0))

    def build(self):
        built = self.column(0, 3, 3, self.rng.uniform(0, 2) * self.steps, whole=True)
        for member in self.units[0]:
            self.case.sheet.rows.append(({member.switch: 1, built: -1}, -np.inf, 0))
            self.case.sheet.rows.append(({member.inputs[0]: 1, built: -20}, -np.inf, 0))

    def idle_row(self):
        self.case.sheet.rows.append((dict.fromkeys(self.flow, 1), -np.inf, 1000))

    def shared_input(self):
        """Each step has a further curve, on the flow of the step before."""
        drawn = coupled.draw_function("ends", self.rng, 5)
        for flow in self.flow[:-1]:
            output = self.column(-np.inf, np.inf, 0, self.rng.normal())
            switch = None if self.rng.random() < 0.9 else self.column(0, 1, 1, 1, whole=True)
            self.case.members.append(Member(drawn, [flow], [output], "==", switch, False, 6))

    def spoil(self):
        """Make it infeasible, in the LP or only with its integers, or else unbounded."""
        rng, rows = self.rng, self.case.sheet.rows
        flow, kind = rng.choice(self.flow), rng.integers(4)
        if kind == 0:
            self.column(0, np.inf, 0, -1)
        elif kind == 1:
            rows.append(({flow: 1, self.column(0, np.inf, 0, -1): 1}, 0, np.inf))
        elif kind == 2:
            rows.append(({flow: 1, self.flow[0]: 1}, 500, np.inf))
        else:
            first, second = (self.column(0, 3, 0, 1, whole=True) for _ in range(2))
            rows.append(({first: 2, second: 2, flow: 0.001}, 2.9, 3.1))


def draw_chain(seed):
    """A case of one chain, or of several that have nothing to do with each other."""
    rng = np.random.default_rng([seed, 7])
    case = Case(Sheet(), [], [], {}, int(rng.choice([1, -1])), (1, 1, 1))
    links = [LINKS[seed % len(LINKS)], *rng.choice(LINKS, rng.integers(3)).tolist()]
    chain = ChainBuilder(case, rng, sorted(set(links)))
    if rng.random() < 0.12:
        chain = ChainBuilder(case, rng, rng.choice(["store", "ramp"], 1).tolist())
    for _ in range(rng.choice([0] * 9 + [1, 2])):
        chain.spoil()
    return shuffled(case, rng)


def shuffled(case, rng):
    sheet = case.sheet
    old = rng.permutation(len(sheet.whole))
    new = dict(zip(old.tolist(), range(len(old)), strict=True)) | {None: None}

    def in_any_order(items):
        return [items[at] for at in rng.permutation(len(items))]

    def renumbered(factors):
        return {new[j]: a for j, a in factors.items()}

    members = [
        replace(
            each,
            inputs=[new[j] for j in each.inputs],
            outputs=[new[j] for j in each.outputs],
            switch=new[each.switch],
            scale=new[each.scale],
        )
        for each in case.members
    ]
    rows = [(renumbered(factors), *limits) for factors, *limits in sheet.rows]
    sheet = Sheet([sheet.bounds[j] for j in old], [sheet.whole[j] for j in old], in_any_order(rows))
    sets = [(order, [new[j] for j in own]) for order, own in case.sets]
    return Case(sheet, in_any_order(members), sets, renumbered(case.cost), case.way, case.units)
