"""Prove a least-squares curve with free breakpoints, piece by piece from the left.

A knot lies on a row, or in the gap between two. In a gap it can move either way, so at an optimum
the two sides are each fitted as if alone, and happen to cross there (Hudson, 1966). And some
optimum has two rows on every piece, ends included. That leaves finitely many curves, each given by
a formula. The rows not yet covered cost at least what lines with jumps would.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx.fit._proof.batched_tree import BatchedTree, joined, take
from pyomo_pwlx.fit._proof.segment_lines import ENTRIES_AT_ONCE, FittedLines, SegmentLines


class PartialCurves(NamedTuple):
    """Nodes of the tree: the first pieces of curves.

    With the value v at their last row, they cost loss + curvature (v - value)^2. After a knot in a
    gap, the curvature is 0.
    """

    bound: Floats
    next_row: Ints
    loss: Floats
    value: Floats
    curvature: Floats
    in_gap: Bools  #: Of the last knot.
    #: Of the latest knot in a gap, whose crossing is open until the next such knot: its number,
    #: and the right line minus the left at both ends of the gap, with its rate in v.
    open_knot: Ints
    apart: Floats
    apart_rate: Floats
    knots: Floats  #: As row numbers, with a fraction for a place in a gap. The first is 0.


class CurveTree(BatchedTree[PartialCurves]):
    """Branch and bound on the knots of a least-squares curve.

    Attributes:
        knots: Of the best curve, if that is better than the one known.
    """

    def __init__(
        self, data: WeightedData, pieces: int, jumps: bool, known: float, clock: Clock
    ) -> None:
        distinct, self._scatter = data.merged()
        self._x = distinct.x[:, 0]
        super().__init__(known, ENTRIES_AT_ONCE // len(self._x))
        self._pieces, self._jumps = pieces, jumps
        self._segment_lines = SegmentLines(self._x, distinct.y, distinct.weight)
        self._rest = self._segment_lines.least_with_jumps(pieces - 1, clock)
        self.knots: Floats | None = None

    def root(self) -> PartialCurves:
        zero, pair, row = np.zeros(1), np.zeros((1, 2)), np.zeros(1, dtype=np.intp)
        loss = zero + self._scatter
        start = PartialCurves(loss, row, loss, zero, zero, zero > 0, row, pair, pair, zero[:, None])
        first_pieces = self.expand(start, np.inf)
        return start._replace(bound=zero + np.inf) if first_pieces is None else first_pieces

    def expand(self, nodes: PartialCurves, cutoff: float) -> PartialCurves | None:
        to_come = self._pieces - nodes.knots.shape[1]
        if not to_come:
            self._finish(nodes)
            return None
        table, place = self._segment_lines.starting_at(nodes.next_row)
        rest, rows = self._rest[to_come], np.arange(len(self._x))
        worth_it = nodes.loss[:, None] + table.loss[place] + rest[1:] < cutoff
        worth_it &= rows >= (nodes.next_row + (nodes.curvature == 0))[:, None]
        worth_it[:, -1] = False
        parent, last = np.nonzero(worth_it)
        lines = FittedLines(*(field[place[parent], last] for field in table))
        on_row, lines = self._add_piece(take(nodes, parent), lines, last)

        closes = self._crosses(on_row) & (last < len(rows) - 2)
        children = self._in_gap(
            take(on_row, closes), FittedLines(*(field[closes] for field in lines))
        )
        if not self._jumps:
            children = joined(children, on_row._replace(bound=on_row.loss + _cost_to_cross(on_row)))
        children = children._replace(bound=children.bound + rest[children.next_row])
        if to_come > 1:
            return children if len(children.bound) else None
        self._finish(take(children, children.bound < cutoff))
        return None

    def _add_piece(
        self, nodes: PartialCurves, lines: FittedLines, last: Ints
    ) -> tuple[PartialCurves, FittedLines]:
        """The nodes with one more piece, on the rows of `lines`, and a knot on its last row."""
        before, first, end = self._x[nodes.next_row - 1], self._x[nodes.next_row], self._x[last]
        lines = lines.with_row(before, nodes.value, nodes.curvature)
        leverage, gap = lines.coupling(end, end), np.array([before, first])
        in_gap = nodes.in_gap[:, None]
        moved = nodes.apart_rate * (lines.at(before) - nodes.value)[:, None]
        rates = (lines.coupling(gap, end) / leverage).T
        loss = nodes.loss + lines.loss
        return PartialCurves(
            bound=loss,
            next_row=last + 1,
            loss=loss,
            value=lines.at(end),
            curvature=1 / leverage,
            in_gap=np.zeros(len(last), dtype=bool),
            open_knot=nodes.open_knot,
            apart=nodes.apart + np.where(in_gap, lines.at(gap).T, moved),
            apart_rate=np.where(in_gap, rates, nodes.apart_rate * rates[:, :1]),
            knots=np.column_stack([nodes.knots, last]),
        ), lines

    def _crosses(self, nodes: PartialCurves) -> Bools:
        return (nodes.apart.prod(axis=1) <= 0) | self._jumps

    def _in_gap(self, nodes: PartialCurves, lines: FittedLines) -> PartialCurves:
        """The same curves, with the last knot in the gap after its row."""
        gap = self._x[np.array([nodes.next_row - 1, nodes.next_row])]
        return nodes._replace(
            curvature=np.zeros_like(nodes.curvature),
            in_gap=np.ones_like(nodes.in_gap),
            open_knot=np.full_like(nodes.open_knot, nodes.knots.shape[1] - 1),
            apart=-lines.at(gap).T,
            knots=self._final_knots(nodes),
        )

    def _final_knots(self, nodes: PartialCurves) -> Floats:
        """The knots, with the open one where its lines cross. A jump is mid-way in its gap."""
        left, right = np.abs(nodes.apart).T
        share = 0.5 if self._jumps else left / np.maximum(left + right, 1e-300)
        knots = nodes.knots.copy()
        knots[np.arange(len(knots)), nodes.open_knot] += share * (nodes.open_knot > 0)
        return knots

    def _finish(self, nodes: PartialCurves) -> None:
        """Add the last piece, and keep the best curve."""
        lines = FittedLines(*(field[nodes.next_row] for field in self._segment_lines.to_end))
        whole, _ = self._add_piece(nodes, lines, np.full_like(nodes.next_row, len(self._x) - 1))
        whole = take(whole, self._crosses(whole) & (whole.loss < self.best))
        if len(whole.loss):
            best = whole.loss.argmin()
            rows = self._final_knots(whole)[best]
            self.best = float(whole.loss[best])
            self.knots = np.interp(rows, np.arange(len(self._x)), self._x)


def _cost_to_cross(nodes: PartialCurves) -> Floats:
    """The least that it costs to move the last value so far that the open knot's lines cross."""
    move = np.abs(nodes.apart) / np.maximum(np.abs(nodes.apart_rate), 1e-100)
    return np.where(nodes.apart.prod(axis=1) > 0, nodes.curvature * move.min(axis=1) ** 2, 0)
