"""Narrow each curve to the inputs that the rows leave it, given the ranges of the others."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._numerics.tolerances import ROW_TOLERANCE
from pyomo_pwlx._search.branching.curves import CurveRanges
from pyomo_pwlx._search.branching.vertices import Node, VertexTable, intersect
from pyomo_pwlx._search.presolve.implied_bounds import RowBounds

# On more entries than this, a pass would cost more than a node.
_MOST_ENTRIES = 20_000
# It goes on only while one pass in this many narrows something, once it has had its trial.
_USEFUL_SHARE, _TRIAL = 4, 12


class Propagation:
    """Bound propagation from the rows to the curves' ranges. Other columns keep their bounds."""

    def __init__(self, problem: MatrixProblem, table: VertexTable, curves: CurveRanges) -> None:
        self._table, self._curves, self._bounds = table, curves, problem.bounds
        count = curves.count
        self._inputs, self._anchor = table.columns[:count, 0], table.anchor[:count, 0]
        self._switched = table.on[:count] >= 0
        self._is_worth_trying = count > 0 and problem.matrix.nnz <= _MOST_ENTRIES
        self._rows = RowBounds(problem.widened(ROW_TOLERANCE), rounds_outwards=True)
        self._passes = self._successes = 0

    def narrow(self, node: Node) -> None:
        if not self._is_worth_trying or self._passes > _TRIAL + _USEFUL_SHARE * self._successes:
            return
        self._passes += 1
        ranges = node[:, : self._curves.count]
        ends = self._table.points[:, 0].take(ranges, mode="clip") + self._anchor
        ends[:, ranges[0] > ranges[1]] = 0
        lower, upper = self._bounds.lower.copy(), self._bounds.upper.copy()
        lower[self._inputs] = np.minimum(ends[0], 0, out=ends[0], where=self._switched)
        upper[self._inputs] = np.maximum(ends[1], 0, out=ends[1], where=self._switched)
        lower, upper = self._rows.narrow(Bounds(lower, upper))
        allowed = self._curves.within_bounds(
            lower[self._inputs] - self._anchor, upper[self._inputs] - self._anchor
        )
        if (allowed[0] > ranges[0]).any() or (allowed[1] < ranges[1]).any():
            self._successes += 1
            intersect(ranges, allowed)
