"""Random models with scales, overlapping modes and holes, and their optimum by enumeration.

The oracle knows each function only as a list of pieces, each the hull of its corners.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_pwlx as pwlx

KINDS = ["curve", "convex", "long", "jump", "modes", "grid", "holes", "sum"]
SCALES = [None, "continuous", "integer"]


class Member(NamedTuple):
    function: object
    pieces: list  #: Arrays (corners, axes).
    sense: str
    scale: str | None
    span: tuple  #: Of the scale.
    switched: bool


def draw_function(kind, rng):
    def run(count, start=0):
        x = (
            start
            + np.cumsum(rng.uniform(0.2, 1, count + 1)) * 3 / (count + 1)
            - rng.choice([0, 0.5])
        )
        return np.column_stack([x, rng.normal(0.5, 1, count + 1)])

    def pieces_of(points):
        return [np.array(pair) for pair in pairwise(points)]

    if kind in ("curve", "convex", "long"):
        points = run(14 if kind == "long" else 3)
        if kind == "convex":
            points[:, 1] = (points[:, 0] - 1) ** 2 - 0.3
        return pwlx.Curve(*points.T), pieces_of(points)
    if kind in ("jump", "modes"):
        first = run(2)
        second = run(2, first[-1, 0] + 0.5) if kind == "jump" else run(2, 0.2)
        second[0, 0] = (
            first[0, 0]
            if kind == "modes" and rng.random() < 0.3 and first[0, 0] < second[1, 0]
            else second[0, 0]
        )
        pieces = pieces_of(first) + pieces_of(second)
        return pwlx.Curve.from_segments([each.tolist() for each in pieces], overlap=True), pieces
    if kind == "sum":
        a, b = run(2), run(2)
        corners = [
            [[*u[:1], *v[:1], u[1] + v[1]] for u in p for v in q]
            for p, q in product(pieces_of(a), pieces_of(b))
        ]
        return pwlx.Separable([pwlx.Curve(*a.T), pwlx.Curve(*b.T)]), list(map(np.array, corners))
    size = 3 if kind == "grid" else 4
    table = pd.DataFrame(
        rng.normal(0.5, 1, (size, 3)), index=run(size - 1)[:, 0], columns=run(2)[:, 0]
    )
    if kind == "holes":
        for i, j in [[(0, 0), (3, 2)], [(1, 1)], [(1, 0), (1, 2)]][rng.integers(3)]:
            table.iloc[i, j] = np.nan
    mesh = pwlx.mesh_from_table(table)
    return mesh, list(np.column_stack([mesh.points, mesh.values])[mesh.simplices])


def draw_member(kind, scale, rng):
    span = (int(rng.choice([0, 0, 1])), int(rng.integers(2, 6)))
    sense = str(rng.choice(["==", ">=", "<="])) if kind != "convex" else ">="
    return Member(*draw_function(kind, rng), sense, scale, span, bool(rng.random() < 0.4))


class Case(NamedTuple):
    """Each member has the columns scale, indicator, inputs and output, in this order."""

    members: list
    cost: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def draw_case(seed, count=2):
    rng = np.random.default_rng(seed)
    kinds = [KINDS[seed % len(KINDS)], *rng.choice(KINDS[:2] + KINDS[3:5], count - 1)]
    members = [
        draw_member(kind, SCALES[(seed // len(KINDS) + i) % 3], rng) for i, kind in enumerate(kinds)
    ]
    point, cost = [], []
    for each in members:
        size = rng.integers(1, each.span[1] + 1) if each.scale else 1
        piece = each.pieces[rng.integers(len(each.pieces))]
        point += [size, 1, *size * rng.dirichlet(np.ones(len(piece))) @ piece]
        push = {">=": 1, "<=": -1, "==": rng.choice([1, -1])}[each.sense]
        cost += [*rng.normal(0, 0.4, piece.shape[1] + 1), push]
    rows = rng.normal(size=(3, len(point))) * (rng.random((3, len(point))) < 0.6)
    middle = rows @ point
    return Case(
        members, np.array(cost), rows, middle - [0, 0.3, np.inf], middle + np.array([0, 0.3, 0.2])
    )


def limits(case):
    """Least, greatest and integrality of each column. Outputs are kept within 100."""
    for each in case.members:
        yield (*(each.span if each.scale else (1, 1)), each.scale == "integer")
        yield (1 - each.switched, 1, True)
        yield from [(-100, 100, False)] * each.pieces[0].shape[1]


def to_pyomo(case):
    m, columns = pyo.ConcreteModel(), list(limits(case))
    m.v = pyo.Var(
        range(len(columns)),
        bounds=lambda m, j: columns[j][:2],
        domain=lambda m, j: pyo.Integers if columns[j][2] else pyo.Reals,
    )
    v, m.rows = list(m.v.values()), pyo.ConstraintList()
    for row, lower, upper in zip(case.rows, case.lower, case.upper, strict=True):
        m.rows.add(
            (
                None if np.isinf(lower) else lower,
                sum(float(a) * x for a, x in zip(row, v, strict=True)),
                upper,
            )
        )
    m.total = pyo.Objective(expr=sum(float(a) * x for a, x in zip(case.cost, v, strict=True)))
    for i, each in enumerate(case.members):
        (scale, on, *inputs, output), v = (
            v[: 2 + each.pieces[0].shape[1]],
            v[2 + each.pieces[0].shape[1] :],
        )
        options = {
            "scale": scale if each.scale else None,
            "indicator": on if each.switched else None,
        }
        m.add_component(
            f"f{i}",
            pwlx.Piecewise(
                function=each.function,
                input=tuple(inputs),
                output=output,
                sense=each.sense,
                **options,
            ),
        )
    return m


def least_on(case, choice, relaxed=False):
    """With each member on the hull of some corners, or off for None. NaN if that is infeasible."""
    columns = list(limits(case))
    width, first = len(columns) + sum(len(each) for each in choice if each is not None), 0
    unit = np.eye(width)
    rows = [LinearConstraint(case.rows @ unit[: len(columns)], case.lower, case.upper)]
    for each, corners in zip(case.members, choice, strict=True):
        axes = each.pieces[0].shape[1]
        body = unit[first + 2 : first + 2 + axes].copy()
        rows.append(LinearConstraint(unit[first + 1], corners is not None, corners is not None))
        if corners is not None:
            weights = unit[len(columns) : len(columns) + len(corners)]
            columns += [(0, np.inf, False)] * len(corners)
            body -= corners.T @ weights
            rows.append(LinearConstraint(weights.sum(axis=0) - unit[first], 0, 0))
        low, high = {"==": (0, 0), ">=": (0, np.inf), "<=": (-np.inf, 0)}[each.sense]
        rows.append(LinearConstraint(body, [0] * (axes - 1) + [low], [0] * (axes - 1) + [high]))
        first += 2 + axes
    lower, upper, whole = np.array(columns, dtype=float).T
    cost = np.pad(case.cost, (0, width - len(case.cost)))
    found = milp(
        cost,
        constraints=rows,
        integrality=whole * (not relaxed),
        bounds=Bounds(lower, upper),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return found.fun if found.status == 0 else np.nan


def optimum(case):
    options = [each.pieces + [None] * each.switched for each in case.members]
    return np.nanmin([least_on(case, choice) for choice in product(*options)])
