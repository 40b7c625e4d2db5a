"""Narrow each curve to the inputs that the rows leave it, given the ranges of the others."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._numerics.tolerances import ROW_TOLERANCE
from pyomo_pwlx._search.branching.curves import CurveRanges
from pyomo_pwlx._search.branching.vertices import Node, VertexTable, group_edges, intersect

# On more entries than this, a pass would cost more than a node.
_MOST_ENTRIES = 20_000
# It goes on only while one pass in this many narrows something, once it has had its trial.
_USEFUL_SHARE, _TRIAL = 4, 12


class Propagation:
    """Bound propagation from the rows to the curves' ranges.

    Each side of a row is written `sum factor_e z_e <= limit`, with positive factors.
    Here z lists every curve's input and then every negated input. All other columns are at the
    bound that leaves the row the most room.
    """

    def __init__(self, problem: MatrixProblem, table: VertexTable, curves: CurveRanges) -> None:
        self._table, self._curves = table, curves
        count = curves.count
        term_of = np.full(len(problem.cost), -1)
        term_of[table.columns[:count, 0]] = np.arange(count)
        entries = problem.matrix.tocoo()
        used = entries.data != 0
        row = np.append(entries.row[used], entries.row[used] + len(problem.row_lower))
        column = np.tile(entries.col[used], 2)
        factor = np.outer([1, -1], entries.data[used]).ravel()
        is_other = term_of[column] < 0
        least = factor * np.where(factor > 0, problem.lower[column], problem.upper[column])
        limit = np.append(problem.row_upper, -problem.row_lower)
        self._limit = limit - np.bincount(row[is_other], least[is_other], len(limit))
        self._limit += ROW_TOLERANCE

        kept = np.flatnonzero(~is_other & np.isfinite(self._limit[row]))
        z = term_of[column[kept]] + count * (factor[kept] < 0)
        order = np.argsort(z, kind="stable")
        self._z, self._row, self._factor = z[order], row[kept][order], np.abs(factor[kept][order])
        self._starts = group_edges(self._z)[:-1]
        self._anchor, self._switched = table.anchor[:count, 0], table.on[:count] >= 0
        self._passes = self._successes = 0

    def narrow(self, node: Node) -> None:
        is_idle = self._passes > _TRIAL + _USEFUL_SHARE * self._successes
        if is_idle or not 0 < len(self._z) <= _MOST_ENTRIES:
            return
        self._passes += 1
        count = self._curves.count
        ranges = node[:, :count]
        ends = self._table.points[:, 0].take(ranges, mode="clip") + self._anchor
        ends[1] *= -1
        ends[:, ranges[0] > ranges[1]] = 0
        least = np.minimum(ends, 0, out=ends, where=self._switched).ravel()
        used = np.bincount(self._row, self._factor * least[self._z], len(self._limit))
        reach = np.minimum.reduceat((self._limit - used)[self._row] / self._factor, self._starts)
        most = np.full(2 * count, np.inf)
        most[self._z[self._starts]] = least[self._z[self._starts]] + reach
        allowed = self._curves.within_bounds(
            -most[count:] - self._anchor, most[:count] - self._anchor
        )
        if (allowed[0] > ranges[0]).any() or (allowed[1] < ranges[1]).any():
            self._successes += 1
            intersect(ranges, allowed)
