"""Pick the knots of a least-squares curve from candidates, by dynamic programming.

For a continuous curve the cost up to a knot is a parabola in the value there, and only the lowest
parabola is kept: a heuristic, but a strong one. Among many candidates, a piece may begin at any of
the nearest before its end, but only at some of the farther ones. So a stage costs the candidates
times a constant.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx.fit._curves.running_sums import PieceCost, PrefixCost, RunningSums

# Among up to this many candidates, a piece may span any number.
_FEW_CANDIDATES = 650
# Among more, it spans any number up to this. Longer spans grow by one part in as many.
_EVERY_SPAN = 16


def _starts(count: int) -> Ints:
    """The candidates at which a piece may begin: a row for each end, or one row for all."""
    if count <= _FEW_CANDIDATES:
        return np.arange(count)[None]
    spans = [1]
    while spans[-1] < count - 1:
        spans.append(min(spans[-1] + 1 + spans[-1] // _EVERY_SPAN, count - 1))
    return (np.arange(count)[:, None] - spans).clip(0)


class _Stage(NamedTuple):
    """The pieces among which one is chosen: a row for each end, and a column for each start."""

    starts: Ints
    cost: PieceCost
    barred: Floats  #: Infinite for a piece that has no room, and else 0.

    @classmethod
    def of(cls, sums: RunningSums, places: Floats, starts: Ints) -> _Stage:
        if places[0] < places[-1]:
            left, right = places[starts], places[:, None]
            cost = sums.equations(left, right)
        else:
            left, right = places[:, None], places[starts]
            cost = sums.equations(left, right).mirrored
        return cls(starts, cost, np.where(sums.has_room(left, right), 0, np.inf))

    @property
    def backwards(self) -> _Stage:
        """The same stage of all pairs, for the candidates in the opposite order."""

        def turned(table: Floats) -> Floats:
            return table[..., ::-1, ::-1].swapaxes(-1, -2).copy()

        return _Stage(self.starts, PieceCost(*map(turned, self.cost.mirrored)), turned(self.barred))


def sweep(
    sums: RunningSums, places: Floats, pieces: int, clock: Clock, both_ways: bool = True
) -> list[Floats]:
    """The best knots among `places` that a sweep to the right finds, and one to the left.

    There are two or more pieces. A sweep that finds none, or has no time, is left out.
    """
    if not clock.left:
        return []
    starts = _starts(len(places))
    inner = _Stage.of(sums, places, starts)
    found = [_best_path(sums, places, inner, pieces, clock)]
    if both_ways and clock.left:
        places = places[::-1]
        inner = inner.backwards if len(starts) == 1 else _Stage.of(sums, places, starts)
        found.append(_best_path(sums, places, inner, pieces, clock))
    return list({knots.tobytes(): knots for knots in found if knots is not None}.values())


def _best_path(
    sums: RunningSums, places: Floats, inner: _Stage, pieces: int, clock: Clock
) -> Floats | None:
    starts, piece, barred = inner
    cost, came_from = sums.no_cost(len(places)), []
    cost.r[1:] = np.inf
    for _ in range(pieces):
        if not clock.step():
            return None
        after = sums.extend(PrefixCost(*(each.take(starts, axis=-1) for each in cost)), piece)
        after = after._replace(r=after.r + barred)
        ends, best = np.arange(len(barred)), after.lowest.argmin(axis=1)
        came_from.append(np.broadcast_to(starts, barred.shape)[ends, best])
        cost = PrefixCost(*(each[..., ends, best] for each in after))
    if np.isinf(cost.r[-1]):
        return None
    path = [-1]
    for back in reversed(came_from):
        path.append(back[path[-1]])
    return np.sort(places[path])
