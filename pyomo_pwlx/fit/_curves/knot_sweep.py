"""Pick the knots of a least-squares curve from candidates, by dynamic programming.

For a continuous curve the cost up to a knot is a parabola in the value there, and only the lowest
parabola is kept: a heuristic, but a strong one. Among many candidates, a piece may begin at any of
the nearest before its end, but only at some of the farther ones. So a stage costs the candidates
times a constant.
"""

from __future__ import annotations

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


def sweep(sums: RunningSums, places: Floats, pieces: int, clock: Clock) -> Floats | None:
    """The best knots among `places`, taken in their order. None if there are none, or no time."""
    if not clock.left:
        return None
    ends, starts = np.arange(len(places)), _starts(len(places))
    if places[0] < places[-1]:
        left, right = places[starts], places[:, None]
        piece = sums.equations(left, right)
    else:
        left, right = places[:, None], places[starts]
        piece = sums.equations(left, right).mirrored
    barred = np.where(sums.has_room(left, right), 0, np.inf)
    cost, came_from = sums.no_cost(len(places)), []
    cost.r[1:] = np.inf
    for stage in range(pieces):
        if not clock.step():
            return None
        if stage == pieces - 1:  # The last piece ends at the last candidate.
            ends, starts, barred = ends[:1], starts[-1:], barred[-1:]
            piece = PieceCost(*(each[..., -1:, :] for each in piece))
        after = sums.extend(PrefixCost(*(each.take(starts, axis=-1) for each in cost)), piece)
        after = after._replace(r=after.r + barred)
        best = after.lowest.argmin(axis=1)
        came_from.append(np.broadcast_to(starts, barred.shape)[ends, best])
        cost = PrefixCost(*(each[..., ends, best] for each in after))
    if np.isinf(cost.r[-1]):
        return None
    path = [-1]
    for back in reversed(came_from):
        path.append(back[path[-1]])
    return np.sort(places[path])
