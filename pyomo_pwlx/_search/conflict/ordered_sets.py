"""State members by SOS1 sets, which need no bound on an input or a scale as binaries do.

Each piece has weights on its corners, and a set lets only one piece have any. An end slope is a
piece too, with a length beyond its vertex.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from pyomo_pwlx._formulations.rows.problem import SparseRow
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS
from pyomo_pwlx._search.conflict.conditions import MemberCondition, TrialModel
from pyomo_pwlx._search.model import OrderedSet


def with_members_as_sets(trial: TrialModel, positions: Collection[int]) -> TrialModel:
    """An equal trial. Planes, sums and functions with huge numbers stay members."""
    added, kept = _Additions(len(trial.problem.cost)), []
    for at, member in enumerate(trial.members):
        function = member.statement.function._simplest()
        if (
            at in positions
            and isinstance(function, VertexFunction)
            and np.abs(function._points).max() < BEYOND_SOLVERS
        ):
            added.state(member, function)
        else:
            kept.append(member)
    count = added.width - len(trial.problem.cost)
    problem = trial.problem.with_columns(np.zeros(count), np.full(count, np.inf))
    problem = problem.with_rows(added.rows)
    return trial._replace(problem=problem, members=kept, sets=[*trial.sets, *added.sets])


class _Additions:
    """New columns, none of them negative, and their rows and sets."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.rows: list[SparseRow] = []
        self.sets: list[OrderedSet] = []

    def state(self, member: MemberCondition, function: VertexFunction) -> None:
        on, *axes = member.columns
        corners = function._points[function._layout.pieces]
        pieces = [{self._column(): point for point in each} for each in corners]
        weights = [column for piece in pieces for column in piece]
        for slope, end, way in ((function._left, 0, -1), (function._right, -1, 1)):
            if slope is not None:
                weight, length = self._column(), self._column()
                pieces.append({weight: function._points[end], length: way * np.append(1, slope)})
                weights.append(weight)
                self._not_both(length, self._equal_to({on: -1}, 1))
        in_use = [self._equal_to(dict.fromkeys(piece, 1)) for piece in pieces]
        self.sets.append(OrderedSet(1, in_use))
        self.rows.append(SparseRow([on, *weights], [-1, *[1] * len(weights)], 0, 0))
        points = {column: point for piece in pieces for column, point in piece.items()}
        self._link(axes, points, function.n_inputs, member.statement.sense)
        if member.factors:
            scale, indicator = member.factors
            self._not_both(self._equal_to({on: 1}), self._equal_to({indicator: -1}, 1))
            self._not_both(self._equal_to({scale: 1, on: -1}), self._equal_to({indicator: 1}))

    def _link(self, axes: list[int], points: dict[int, Floats], n_inputs: int, sense: str) -> None:
        for axis, column in enumerate(axes):
            lower = -math.inf if axis >= n_inputs and sense == "<=" else 0
            upper = math.inf if axis >= n_inputs and sense == ">=" else 0
            factors = [-float(point[axis]) for point in points.values()]
            self.rows.append(SparseRow([column, *points], [1, *factors], lower, upper))

    def _column(self) -> int:
        self.width += 1
        return self.width - 1

    def _equal_to(self, terms: dict[int, float], constant: float = 0) -> int:
        column = self._column()
        self.rows.append(SparseRow([*terms, column], [*terms.values(), -1], -constant, -constant))
        return column

    def _not_both(self, first: int, second: int) -> None:
        self.sets.append(OrderedSet(1, [first, second]))
