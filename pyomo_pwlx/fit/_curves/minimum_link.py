"""A minimum-link curve: few pieces through a row of ranges of y, each at one x.

Each piece goes as far as any line can that starts on the piece before. When no line gets through
the next range, say because all pass below it, the piece is the line that ends highest. The next
piece may leave it anywhere after the last range whose top it touches: of the ranges up to the one
missed, only the tops still bind.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._regression.data import WeightedData

_HALVINGS = 24


class _Link(NamedTuple):
    slope: float
    x: float
    y: float
    touch: int  #: The later of the two ranges that hold it.

    def at(self, x: float) -> float:
        return self.y + self.slope * (x - self.x)


def minimum_link_curve(
    x: Floats, low: Floats, high: Floats, jumps: bool, clock: Clock, most: float = np.inf
) -> tuple[Floats, Floats]:
    """The knots of a curve of few pieces through the ranges, and the values at them.

    With jumps, there are two values for each piece. `x` strictly ascends.

    Both are empty if it takes more than `most` pieces. It raises OutOfTime when the clock does.
    """
    low, high = low.copy(), high.copy()
    lines: list[_Link] = []
    knots, start, passed = [x[0]], 0, 0
    while True:
        clock.require_time()
        if len(lines) >= most:
            return np.zeros(0), np.zeros(0)
        stop, steepest, flattest = _reach(x[start:], low[start:], high[start:], passed - start + 1)
        stop += start
        if stop == len(x):
            lines.append(_middle(steepest, flattest, x[-1], (low[-1] + high[-1]) / 2))
            break
        rises = steepest is not None and steepest.at(x[stop]) < low[stop]
        line = steepest if rises or flattest is None else flattest
        assert line is not None
        lines.append(line)
        knots.append((x[stop - 1] + x[stop]) / 2)
        start, passed = stop if jumps else start + line.touch, stop
        low[start:stop], high[start:stop] = (
            (-np.inf, high[start:stop]) if line is steepest else (low[start:stop], np.inf)
        )
    knots.append(x[-1])
    if jumps:
        ends = [line.at(at) for i, line in enumerate(lines) for at in knots[i : i + 2]]
        return np.array(knots), np.array(ends)
    for i, (a, b) in enumerate(zip(lines, lines[1:], strict=False), 1):  # noqa: RUF007
        if a.slope != b.slope:
            knots[i] += (a.at(knots[i]) - b.at(knots[i])) / (b.slope - a.slope)
    edges, first = np.unique(np.maximum.accumulate(np.clip(knots, x[0], x[-1])), return_index=True)
    # Of the two lines at a knot, the flatter one feels the rounding of its position less.
    flatter = [min(lines[max(i - 1, 0) : i + 1], key=lambda line: abs(line.slope)) for i in first]
    return edges, np.array([line.at(at) for line, at in zip(flatter, edges, strict=True)])


def _reach(
    x: Floats, low: Floats, high: Floats, sure: int
) -> tuple[int, _Link | None, _Link | None]:
    """How many ranges one line can pass, knowing that `sure` can be, and the two extreme lines."""

    def extremes(count: int) -> tuple[_Link | None, _Link | None]:
        flattest = _steepest(x[:count], -high[:count], -low[:count])
        if flattest is not None:
            flattest = flattest._replace(slope=-flattest.slope, y=-flattest.y)
        return _steepest(x[:count], low[:count], high[:count]), flattest

    too_many, step = len(x) + 1, max(sure, 2)
    while too_many - sure > 1:
        count = min(sure + step, (sure + too_many) // 2)
        steepest, flattest = extremes(count)
        if steepest is None or flattest is None or flattest.slope <= steepest.slope:
            sure, step = count, 2 * step
        else:
            too_many = count
    return sure, *extremes(sure)


def _steepest(x: Floats, low: Floats, high: Floats) -> _Link | None:
    """The least slope from one range's bottom to a later range's top, by Newton's method."""
    bottoms = np.flatnonzero(np.isfinite(low))
    if not len(bottoms) or bottoms[0] == len(x) - 1:
        return None
    i, j, slope = int(bottoms[0]), len(x) - 1, np.inf
    offset, line = x - x[0], None
    while (trial := (high[j] - low[i]) / (x[j] - x[i])) < slope:
        slope, line = trial, _Link(trial, x[j], high[j], j)
        floor = low - slope * offset
        j = 1 + int(np.argmin((high - slope * offset)[1:] - np.maximum.accumulate(floor)[:-1]))
        i = int(floor[:j].argmax())
    return line


def _middle(steepest: _Link | None, flattest: _Link | None, x: float, y: float) -> _Link:
    if steepest is None or flattest is None:
        return steepest or flattest or _Link(0, x, y, 0)
    return _Link((steepest.slope + flattest.slope) / 2, x, (steepest.at(x) + flattest.at(x)) / 2, 0)


def minimax_knots(data: WeightedData, pieces: int, jumps: bool, clock: Clock) -> Floats:
    """The knots of a curve of so many pieces whose largest weighted miss is about the least."""
    x, where = np.unique(data.x[:, 0], return_inverse=True)
    knots = np.array([0.0, 1.0])
    too_narrow, enough = 0.0, data.loss(np.zeros_like(data.y))
    for _ in range(_HALVINGS):
        if not clock.step():
            break
        width = (too_narrow + enough) / 2
        low, high = allowed_ranges(where, data.y, width / data.weight)
        found = None
        if (low <= high).all():
            with suppress(OutOfTime):
                found, _ = minimum_link_curve(x, low, high, jumps, clock, most=pieces)
        if found is not None and 0 < len(found) - 1 <= pieces:
            enough, knots = width, np.concatenate([[0], found[1:-1], [1]])
        else:
            too_narrow = width
    while len(knots) <= pieces:
        widest = np.diff(knots).argmax()
        knots = np.insert(knots, widest + 1, knots[widest : widest + 2].mean())
    return knots


def allowed_ranges(where: Ints, y: Floats, allowed: Floats) -> tuple[Floats, Floats]:
    """The range at each distinct x within `allowed` of all its rows. `where` numbers the x."""
    low, high = np.full(where.max() + 1, -np.inf), np.full(where.max() + 1, np.inf)
    np.maximum.at(low, where, y - allowed)
    np.minimum.at(high, where, y + allowed)
    return low, high
