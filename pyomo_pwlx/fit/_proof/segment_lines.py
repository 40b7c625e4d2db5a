"""The least-squares lines of runs of consecutive rows, and what they say of a whole curve."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats, Ints

ENTRIES_AT_ONCE = 200_000
_MOST_ROWS_TO_TABULATE = 1200
# The dynamic programme looks at no more runs than this. Beyond, it breaks only between blocks.
_MOST_RUNS = 3e7


class FittedLines(NamedTuple):
    """Least-squares lines, each with the cost of moving it.

    A line costs loss + weight (its value at x - y)^2 + spread (its slope - slope)^2.
    """

    weight: Floats
    x: Floats
    y: Floats
    spread: Floats
    slope: Floats
    loss: Floats

    def at(self, x: Floats) -> Floats:
        return self.y + self.slope * (x - self.x)

    def coupling(self, a: Floats, b: Floats) -> Floats:
        """How far the line moves at `a` for a unit multiplier on its value at `b`."""
        return 1 / self.weight + (a - self.x) * (b - self.x) / self.spread

    def with_row(self, x: Floats, y: Floats, weight: Floats) -> FittedLines:
        total, dx, dy = self.weight + weight, x - self.x, y - self.y
        joint = weight * self.weight / total
        spread = self.spread + joint * dx**2
        miss = dy - self.slope * dx
        return FittedLines(
            total,
            self.x + weight / total * dx,
            self.y + weight / total * dy,
            spread,
            self.slope + joint * dx * miss / spread,
            self.loss + joint * self.spread / spread * miss**2,
        )


class SegmentLines:
    """The least-squares line of every run of consecutive rows. `x` strictly ascends.

    Attributes:
        to_end: For each row, the line of all rows from there on.
    """

    def __init__(self, x: Floats, y: Floats, weight: Floats) -> None:
        self.x, self._rows = x, (x, y, weight)
        backwards = _lines_from(np.zeros(1, dtype=np.intp), x[::-1], y[::-1], weight[::-1])
        self.to_end = FittedLines(*(field[0, ::-1] for field in backwards))
        self._table = None
        if len(x) <= _MOST_ROWS_TO_TABULATE:
            self._table = _lines_from(np.arange(len(x)), *self._rows)

    def starting_at(self, first: Ints) -> tuple[FittedLines, Ints]:
        """A table by (start, last row), and the place in it of each of these first rows."""
        if self._table is not None:
            return self._table, first
        distinct, place = np.unique(first, return_inverse=True)
        return _lines_from(distinct, *self._rows), place

    def least_with_jumps(self, most: int, clock: Clock) -> Floats:
        """A table [k, i] of bounds on the loss of k lines, joined or not, from row i on."""
        count = len(self.x)
        least = np.zeros((max(most, 1) + 1, count + 1))
        least[1, :-1] = self.to_end.loss
        if most < 2:
            return least
        block = math.ceil(count**2 / _MOST_RUNS)
        starts = np.arange(0, count, block)
        last_rows = np.append(starts[1:], count) - 1
        # The rows of the block in which a line ends are left out, unless it is a single row.
        skipped = int(block > 1)
        by_block = np.zeros((most + 1, len(starts) + 2))
        by_block[1, : len(starts)] = self.to_end.loss[starts]
        for b in reversed(range(len(starts))):
            if not clock.left:
                by_block[2:, : b + 1] = by_block[2:, [b + 1]]
                break
            own = self._losses_from(starts[b])[last_rows[b:] - starts[b]]
            rest = by_block[1:-1, b + 1 + skipped :][:, : len(own)]
            by_block[2:, b] = (own + rest).min(axis=1)
            if skipped:  # The line may also end within its first block.
                by_block[2:, b] = np.minimum(by_block[2:, b], by_block[1:-1, b + 1])
        least[2:] = by_block[2:, -(-np.arange(count + 1) // block)]
        return least

    def best_starts(self, pieces: int) -> Ints:
        """The first row of each line but the first, of the best lines with two rows or more."""
        count = len(self.x)
        least, starts = self.least_with_jumps(pieces - 1, Clock(None)), [0]
        for to_come in reversed(range(1, pieces)):
            nexts = np.arange(starts[-1] + 2, count - 2 * to_come + 1)
            own = self._losses_from(starts[-1])[nexts - starts[-1] - 1]
            starts.append(int(nexts[(own + least[to_come, nexts]).argmin()]))
        return np.array(starts[1:], dtype=np.intp)

    def _losses_from(self, first: int) -> Floats:
        if self._table is not None:
            return self._table.loss[first, first:]
        rows = (each[first:] for each in self._rows)
        return _lines_from(np.zeros(1, dtype=np.intp), *rows).loss[0]


def _lines_from(first: Ints, x: Floats, y: Floats, weight: Floats) -> FittedLines:
    """The lines from each first row to every later one.

    It is `FittedLines.with_row` for one row after another. Sums of squares would cancel, and this
    cannot.
    """
    weight = weight * (np.arange(len(x)) >= first[:, None])
    dx, dy = x - x[first, None], y - y[first, None]
    total = weight.cumsum(axis=1)
    divisor = np.maximum(total, 1e-300)
    mean_x, mean_y = ((weight * each).cumsum(axis=1) / divisor for each in (dx, dy))
    joint = weight * _before(total) / divisor
    dx, dy = dx - _before(mean_x), dy - _before(mean_y)
    spread = (joint * dx**2).cumsum(axis=1)
    divisor = np.maximum(spread, 1e-300)
    slope = (joint * dx * dy).cumsum(axis=1) / divisor
    loss = (joint * _before(spread) / divisor * (dy - _before(slope) * dx) ** 2).cumsum(axis=1)
    return FittedLines(total, mean_x + x[first, None], mean_y + y[first, None], spread, slope, loss)


def _before(table: Floats) -> Floats:
    return np.hstack([np.zeros((len(table), 1)), table[:, :-1]])
