"""The cases of coupled.py and plants.py with a penalty, and in random units.

The oracle sees each case once, in its own units, and never a large penalty: it finds the least
slack, and then the least cost with that slack.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_pwlx as pwlx
from tests.support import coupled
from tests.support.plants import PLANTS

#: Up to this penalty the oracle takes the objective as it is.
SMALL_PENALTY = 1e3


class Problem(NamedTuple):
    case: coupled.Case  #: Its costs leave out the penalty.
    kinds: dict  #: The kind of quantity in each column.
    slacks: list
    penalty: float


class Answer(NamedTuple):
    status: str
    total: float | None = None
    paid: float = 0  #: The part of it that is a large penalty.


class Units(NamedTuple):
    columns: np.ndarray
    rows: np.ndarray
    money: float


def draw_problem(seed):
    """One in three has no penalty. In the others a row gets two slacks, and may need them."""
    rng = np.random.default_rng([seed, 1])
    if seed % 4 == 3:
        plant = PLANTS[seed // 4 % len(PLANTS)](rng)
        case, kinds = plant.case, plant.kinds
    else:
        case = coupled.draw_case(seed)
        kinds = dict.fromkeys(range(len(case.sheet.whole)), "weight")
        for at, each in enumerate(case.members):
            kinds |= dict.fromkeys(each.inputs, "input") | dict.fromkeys(each.outputs, f"y{at % 2}")
    sheet, slacks = case.sheet, []
    if sheet.rows and rng.random() < 2 / 3:
        row, least, most = sheet.rows.pop()
        slacks = [sheet.column(0, np.inf) for _ in range(2)]
        kinds |= dict.fromkeys(slacks, "slack")
        shift = rng.choice([0, rng.uniform(-40, 40) * max(abs(min(least, most, key=abs)) / 30, 1)])
        sheet.rows.append(
            (row | dict(zip(slacks, (1, -1), strict=True)), least + shift, most + shift)
        )
    return Problem(case, kinds, slacks, rng.choice([1e2, SMALL_PENALTY, 1e7, 1e8, 1e9, 1e9]))


def answer_of(problem):
    case, _, slacks, penalty = problem
    if not slacks or penalty <= SMALL_PENALTY:
        return Answer(
            *coupled.optimum(replace(case, cost=case.cost | dict.fromkeys(slacks, penalty)))
        )
    status, needed = coupled.optimum(replace(case, cost=dict.fromkeys(slacks, 1)))
    if status != "optimal":
        return Answer(status)
    needed = needed if needed > 1e-7 else 0
    limit = dict.fromkeys(slacks, 1), -np.inf, needed * (1 + 1e-8)
    status, cost = coupled.optimum(
        replace(case, sheet=replace(case.sheet, rows=[*case.sheet.rows, limit]))
    )
    return Answer(status, None if cost is None else cost + penalty * needed, penalty * needed)


def draw_units(problem, rng):
    """From 1e-6 to 1e9 for each kind of quantity. A kind with an integer in it keeps its unit."""
    sheet, kinds = problem.case.sheet, problem.kinds
    of_kind = {kind: 10 ** rng.uniform(-6, 9) for kind in sorted({*kinds.values(), "objective"})}
    of_kind |= {
        kinds[j]: 1 for j in np.flatnonzero(sheet.whole).tolist() if sheet.bounds[j] != (0, 1)
    }
    columns = np.array([1 if whole else of_kind[kinds[j]] for j, whole in enumerate(sheet.whole)])
    rows = [columns[rng.choice(list(row))] for row, _, _ in sheet.rows]
    return Units(columns, np.array(rows, dtype=float), problem.case.way * of_kind["objective"])


def own_units(problem):
    sheet = problem.case.sheet
    return Units(np.ones(len(sheet.whole)), np.ones(len(sheet.rows)), 1)


def to_pyomo(problem, units, moved=0):
    """The limits of the last row are moved by `moved`, in the case's own units."""
    case, sheet, unit = problem.case, problem.case.sheet, units.columns.tolist()

    def ends(limits, size, by=0):
        return [None if np.isinf(end) else float((end + by) * size) for end in limits]

    m = pyo.ConcreteModel()
    m.v = pyo.Var(
        range(len(unit)),
        bounds=lambda m, j: tuple(ends(sheet.bounds[j], unit[j])),
        domain=lambda m, j: pyo.Integers if sheet.whole[j] else pyo.Reals,
    )

    def terms(factors, size):
        return sum(float(a * size / unit[j]) * m.v[j] for j, a in factors.items())

    m.rows = pyo.Constraint(range(len(sheet.rows)))
    for at, (row, *limits) in enumerate(sheet.rows):
        least, most = ends(limits, units.rows[at], moved * (at == len(sheet.rows) - 1))
        m.rows[at] = least, terms(row, units.rows[at]), most
    for at, each in enumerate(case.members):
        u, v = unit[each.inputs[0]], units.columns[each.outputs]
        inputs = [m.v[j] for j in each.inputs]
        inputs[0] = inputs[0] + float(each.shift * u) if each.shift else inputs[0]
        switch = None if each.switch is None else m.v[each.switch]
        member = pwlx.Piecewise(
            function=each.drawn.make(u, v if np.ptp(v) else v[0]),
            input=tuple(inputs),
            output=tuple(m.v[j] for j in each.outputs),
            sense=each.sense,
            indicator=1 - switch if each.negated else switch,
        )
        m.add_component(f"f{at}", member)
    for at, (order, own) in enumerate(case.sets):
        m.add_component(f"s{at}", pyo.SOSConstraint(var=m.v, index=own, sos=order))
    cost = case.cost | dict.fromkeys(problem.slacks, problem.penalty)
    m.total = pyo.Objective(expr=terms(cost, units.money), sense=int(np.sign(units.money)))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m
