"""Place a few breakpoints of a least-squares curve, in time that hardly depends on the rows.

A sweep picks the knots from a few hundred candidates. The candidates then zoom in, and each knot in
turn is tried somewhere else. That takes time in the cube of the pieces.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx.fit._curves.knot_sweep import sweep
from pyomo_pwlx.fit._curves.running_sums import RunningSums

_CANDIDATES = 300
# A knot is moved to a far place this often, on average, at most.
_MOST_MOVES = 4


def few_knots(sums: RunningSums, pieces: int, clock: Clock) -> list[Floats]:
    """Good sets of knots, which include both ends. The best comes first."""
    even = np.linspace(0, 1, pieces + 1)
    if pieces == 1:
        return [even]
    places = sums.places(_CANDIDATES)
    starts = sweep(sums, np.union1d(places, even), pieces, clock)
    found = sorted([*(_zoom(sums, each, clock) for each in starts), even], key=sums.loss)
    if sums.jumps:
        return found
    for _ in range(_MOST_MOVES * pieces):
        if not clock.step():
            break
        before = sums.loss(found[0])
        found.append(_zoom(sums, _relocate(sums, found[0], places[1:-1]), clock))
        found.sort(key=sums.loss)
        now = sums.loss(found[0])
        if not now + 1e-6 * abs(now) + 1e-13 * sums.total < before:
            break
    return found


def _relocate(sums: RunningSums, knots: Floats, places: Floats) -> Floats:
    """The best knots found by moving one of them to a far place, and then sliding all."""
    rest = np.array([np.delete(knots, i) for i in range(1, len(knots) - 1)])
    trials = np.sort(np.dstack(np.broadcast_arrays(*rest.T[..., None], places)), axis=2)
    losses = sums.loss(trials.reshape(-1, len(knots))).reshape(len(rest), -1)
    losses[np.abs(places - knots[1:-1, None]) < 0.02] = np.inf
    tops = trials[np.arange(len(rest)), losses.argmin(axis=1)]
    moved = [_slide(sums, each) for each in tops[np.argsort(losses.min(axis=1))[:8]]]
    return min(moved, key=sums.loss)


def _zoom(sums: RunningSums, knots: Floats, clock: Clock) -> Floats:
    """Move all knots together, among candidates ever closer to where they are."""
    span = max(len(sums.distinct) / _CANDIDATES * 4, 4)
    offsets = np.linspace(-1, 1, 2 * max(min(60 // len(knots), 8), 2) + 1)
    while span > 1 and clock.step():
        rank = np.searchsorted(sums.distinct, knots[1:-1])[:, None] + span * offsets
        places = np.union1d(sums.at_rank(rank.ravel()), knots)
        trials = sweep(sums, places, len(knots) - 1, clock, both_ways=False)
        knots = min([knots, *trials], key=sums.loss)
        span /= 3
    return knots if sums.jumps else _slide(sums, knots)


def _slide(sums: RunningSums, knots: Floats) -> Floats:
    """Gauss-Newton: fit a line to each piece by itself, and move knots to the crossings."""
    if not np.diff(knots).all():
        return knots
    best = sums.loss(knots)
    masks = np.vstack([np.ones(len(knots) - 2), np.eye(len(knots) - 2)])
    steps = np.multiply.outer(0.5 ** np.arange(6), masks).reshape(-1, len(knots) - 2)
    for _ in range(40):
        moves = steps * sums.to_crossings(knots)
        trials = knots + np.pad(moves, [(0, 0), (1, 1)])
        losses = sums.loss(trials)
        if losses.min() == np.inf:  # Every step makes some piece too narrow.
            break
        if losses[0] <= min(losses.min(), best) + 1e-13 * sums.total:
            losses[0] = min(losses.min(), best)  # At rounding level, the full step is right.
        if losses.min() > best:
            break
        knots, gain, best = trials[losses.argmin()], best - losses.min(), losses.min()
        if gain <= 1e-9 * best + 1e-15 * sums.total:
            break
    return knots
