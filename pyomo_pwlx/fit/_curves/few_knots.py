"""Place a few breakpoints of a least-squares curve, in time that hardly depends on the rows.

Dynamic programming picks breakpoints from a few hundred candidates. For a continuous curve the cost
up to a breakpoint is a parabola in the value there, and only the lowest parabola is kept: a
heuristic, but a strong one. The candidates then zoom in, and each breakpoint in turn is tried
somewhere else. That takes time in the cube of the pieces.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx.fit._curves.running_sums import PieceCost, PrefixCost, RunningSums

_CANDIDATES = 300
# A knot is moved to a far place this often, on average, at most.
_MOST_MOVES = 4


class FewKnots:
    """The search for a few knots, which include both ends."""

    def __init__(self, sums: RunningSums) -> None:
        self._sums = sums

    def best(self, pieces: int, clock: Clock) -> list[Floats]:
        """Good sets of knots, the best first."""
        even = np.linspace(0, 1, pieces + 1)
        if pieces == 1:
            return [even]
        places = self._sums.places(_CANDIDATES)
        starts = self._programs(np.union1d(places, even), pieces, both_ways=True)
        found = [
            self._refine(knots, clock)
            for knots in {k.tobytes(): k for k in starts if len(k)}.values()
        ] + [even]
        found.sort(key=self._sums.loss)
        for _ in range(0 if self._sums.jumps else _MOST_MOVES * pieces):
            if not clock.step():
                break
            best = found[0]
            rest = np.array([np.delete(best, i) for i in range(1, pieces)])
            trials = np.sort(
                np.dstack(np.broadcast_arrays(*rest.T[..., None], places[1:-1])), axis=2
            )
            losses = self._sums.loss(trials.reshape(-1, pieces + 1)).reshape(len(rest), -1)
            losses[np.abs(places[1:-1] - best[1:-1, None]) < 0.02] = np.inf
            tops = trials[np.arange(len(rest)), losses.argmin(axis=1)]
            moved = [self._slide(each) for each in tops[np.argsort(losses.min(axis=1))[:8]]]
            found.append(self._refine(min(moved, key=self._sums.loss), clock))
            found.sort(key=self._sums.loss)
            before, now = self._sums.loss(best), self._sums.loss(found[0])
            if not now + 1e-6 * abs(now) + 1e-13 * self._sums.total < before:
                break
        return found

    def _programs(self, places: Floats, pieces: int, both_ways: bool = False) -> list[Floats]:
        """The best knots among `places` that a sweep to the right finds, and one to the left."""
        a, b, c, d, e = piece = self._sums.equations(places[:, None], places[None])
        allowed = self._sums.has_room(places[:, None], places[None])
        found = [self._sweep(places, pieces, piece, allowed)]
        if both_ways:
            mirrored = (each[..., ::-1, ::-1].swapaxes(-1, -2).copy() for each in (c, b, a, e, d))
            found.append(
                self._sweep(places[::-1], pieces, PieceCost(*mirrored), allowed[::-1, ::-1].T)
            )
        return found

    def _sweep(self, places: Floats, pieces: int, piece: PieceCost, allowed: Bools) -> Floats:
        cost, columns, came_from = self._sums.no_cost(len(places)), np.arange(len(places)), []
        cost.r[1:], barred = np.inf, np.where(allowed, 0, np.inf)
        for _ in range(pieces):
            after = self._sums.extend(PrefixCost(*(each[..., None] for each in cost)), piece)
            after = after._replace(r=after.r + barred)
            came_from.append(after.lowest.argmin(axis=0))
            cost = PrefixCost(*(each[..., came_from[-1], columns] for each in after))
        if np.isinf(cost.r[-1]):
            return np.zeros(0)
        path = [len(places) - 1]
        for back in reversed(came_from):
            path.append(back[path[-1]])
        return np.sort(places[path])

    def _refine(self, knots: Floats, clock: Clock) -> Floats:
        """Move all knots together, among candidates ever closer to where they are."""
        span = max(len(self._sums.distinct) / _CANDIDATES * 4, 4)
        offsets = np.linspace(-1, 1, 2 * max(min(60 // len(knots), 8), 2) + 1)
        while span > 1 and clock.step():
            rank = np.searchsorted(self._sums.distinct, knots[1:-1])[:, None] + span * offsets
            (trial,) = self._programs(
                np.union1d(self._sums.at_rank(rank.ravel()), knots), len(knots) - 1
            )
            if len(trial) and self._sums.loss(trial) < self._sums.loss(knots):
                knots = trial
            span /= 3
        return knots if self._sums.jumps else self._slide(knots)

    def _slide(self, knots: Floats) -> Floats:
        """Gauss-Newton: fit a line to each piece by itself, and move knots to the crossings."""
        best = self._sums.loss(knots)
        masks = np.vstack([np.ones(len(knots) - 2), np.eye(len(knots) - 2)])
        steps = np.multiply.outer(0.5 ** np.arange(6), masks).reshape(-1, len(knots) - 2)
        for _ in range(40):
            moves = steps * self._sums.to_crossings(knots)
            trials = knots + np.pad(moves, [(0, 0), (1, 1)])
            losses = self._sums.loss(trials)
            if losses.min() == np.inf:  # Every step makes some piece too narrow.
                break
            if losses[0] <= min(losses.min(), best) + 1e-13 * self._sums.total:
                losses[0] = min(losses.min(), best)  # At rounding level, the full step is right.
            if losses.min() > best:
                break
            knots, gain, best = trials[losses.argmin()], best - losses.min(), losses.min()
            if gain <= 1e-9 * best + 1e-15 * self._sums.total:
                break
        return knots
