"""Place the breakpoints of a least-squares curve, in time that hardly depends on the rows.

Running sums give the normal equations of any piece at once. With them, dynamic programming picks
breakpoints from a few hundred candidates. For a continuous curve the cost up to a breakpoint is a
parabola in the value there, and only the lowest parabola is kept: a heuristic, but a strong one.
The candidates then zoom in, and each breakpoint in turn is tried somewhere else.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats

_CANDIDATES = 300
_RIDGE = 1e-12
# A knot is moved to a far place this often, on average, at most.
_MOST_MOVES = 4


class _PieceCost(NamedTuple):
    """The squared error of a piece, as a quadratic in its end values.

    With the end values u and v, an output costs a u^2 + 2 b u v + c v^2 - 2 d u - 2 e v.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats  #: Its first axis is for the outputs, as is that of e.
    e: Floats


class _PrefixCost(NamedTuple):
    """The squared error of the pieces so far, as a quadratic in the last values v.

    It is r + the sum over outputs of p v^2 - 2 q v.
    """

    p: Floats
    q: Floats
    r: Floats

    @property
    def lowest(self) -> Floats:
        return self.r - _over_outputs(self.q * self.q) / np.maximum(self.p, _RIDGE)


class LeastSquaresKnots:
    """Finds good knots for a least-squares curve, from running sums of the rows.

    `x` ascends within [0, 1]. Knots include both ends. `y` may have a column per output.
    """

    def __init__(self, x: Floats, y: Floats, weight: Floats, min_width: float, jumps: bool) -> None:
        self.x, self.min_width, self.jumps = x, max(min_width * (1 - 1e-12), 1e-13), jumps
        self.distinct = x[np.append(True, x[1:] > x[:-1])]
        # A narrow piece's sums are small differences of large ones, hence the long floats.
        w, t = weight.astype(np.longdouble), x.astype(np.longdouble)
        outputs = y.reshape(len(x), -1).T
        terms = w, w * t, w * t * t, *(w * outputs), *(w * t * outputs)
        self._sums = np.zeros((len(terms), len(x) + 1), dtype=np.longdouble)
        for row, term in zip(self._sums, terms, strict=True):
            np.cumsum(term, out=row[1:])
        self._outputs, self._total = len(outputs), float((outputs**2 @ weight).sum())

    def best(self, pieces: int, clock: Clock) -> list[Floats]:
        """Good sets of knots, the best first."""
        even = np.linspace(0, 1, pieces + 1)
        if pieces == 1:
            return [even]
        places = self._places(max(_CANDIDATES, 3 * pieces))
        starts = self._programs(np.union1d(places, even), pieces, both_ways=True)
        found = [
            self._refine(knots, clock)
            for knots in {k.tobytes(): k for k in starts if len(k)}.values()
        ] + [even]
        found.sort(key=self.loss)
        for _ in range(0 if self.jumps else _MOST_MOVES * pieces):
            if not clock.step():
                break
            best = found[0]
            rest = np.array([np.delete(best, i) for i in range(1, pieces)])
            trials = np.sort(
                np.dstack(np.broadcast_arrays(*rest.T[..., None], places[1:-1])), axis=2
            )
            losses = self.loss(trials.reshape(-1, pieces + 1)).reshape(len(rest), -1)
            losses[np.abs(places[1:-1] - best[1:-1, None]) < 0.02] = np.inf
            tops = trials[np.arange(len(rest)), losses.argmin(axis=1)]
            moved = [self._slide(each) for each in tops[np.argsort(losses.min(axis=1))[:8]]]
            found.append(self._refine(min(moved, key=self.loss), clock))
            found.sort(key=self.loss)
            gain = self.loss(best) - self.loss(found[0])
            if not gain > 1e-6 * abs(self.loss(best)) + 1e-13 * self._total:
                break
        return found

    def loss(self, knots: Floats) -> Floats:
        """The least squared error for each row of knots; infinite if a piece is too narrow."""
        edges = np.atleast_2d(knots).T
        pieces = self._equations(edges[:-1], edges[1:])
        cost = self._no_cost(edges.shape[1])
        for i in range(len(edges) - 1):
            cost = self._extend(cost, _PieceCost(*(each[..., i, :] for each in pieces)))
        narrow = (np.diff(edges, axis=0) < self.min_width).any(axis=0)
        return np.where(narrow, np.inf, self._total + cost.lowest).reshape(knots.shape[:-1])

    def _equations(self, left: Floats, right: Floats) -> _PieceCost:
        first, last = (np.searchsorted(self.x, np.where(e < 1, e, 2)) for e in (left, right))
        width = np.maximum(right - left, 1e-13)
        ends = self._sums[:, first], self._sums[:, last]
        if width.size > _CANDIDATES and not ((width > 1e-13) & (width < 2e-5)).any():
            ends = ends[0].astype(float), ends[1].astype(float)
        sums = ends[1] - ends[0]
        (n, sx, sxx), sy, sxy = sums[:3], sums[3 : 3 + self._outputs], sums[3 + self._outputs :]
        offset = sx - left * n
        st = np.clip(offset.astype(float) / width, 0, n := n.astype(float).clip(0))
        stt = (sxx - left * (sx + offset)).astype(float) / width**2
        stt = np.clip(stt, st**2 / np.maximum(n, 1e-300), st)
        sty = (sxy - left * sy).astype(float) / width
        ridge = _RIDGE * (1 + n)
        return _PieceCost(
            n - 2 * st + stt + ridge, st - stt, stt + ridge, sy.astype(float) - sty, sty
        )

    def _no_cost(self, count: int) -> _PrefixCost:
        return _PrefixCost(np.zeros(count), np.zeros((self._outputs, count)), np.zeros(count))

    def _extend(self, cost: _PrefixCost, piece: _PieceCost) -> _PrefixCost:
        """The cost after one more piece."""
        p, q, r = (0, 0, cost.lowest) if self.jumps else cost
        a, b, c, d, e = piece
        curvature, rhs = p + a, q + d
        share = rhs / curvature
        return _PrefixCost(
            np.maximum(c - b * b / curvature, _RIDGE),
            e - b * share,
            r - _over_outputs(rhs * share),
        )

    def _programs(self, places: Floats, pieces: int, both_ways: bool = False) -> list[Floats]:
        """The best knots among `places` that a sweep to the right finds, and one to the left."""
        a, b, c, d, e = piece = self._equations(places[:, None], places[None])
        allowed = places[None] - places[:, None] >= self.min_width
        found = [self._sweep(places, pieces, piece, allowed)]
        if both_ways:
            mirrored = (each[..., ::-1, ::-1].swapaxes(-1, -2).copy() for each in (c, b, a, e, d))
            found.append(
                self._sweep(places[::-1], pieces, _PieceCost(*mirrored), allowed[::-1, ::-1].T)
            )
        return found

    def _sweep(self, places: Floats, pieces: int, piece: _PieceCost, allowed: Bools) -> Floats:
        cost, columns, came_from = self._no_cost(len(places)), np.arange(len(places)), []
        cost.r[1:], barred = np.inf, np.where(allowed, 0, np.inf)
        for _ in range(pieces):
            after = self._extend(_PrefixCost(*(each[..., None] for each in cost)), piece)
            after = after._replace(r=after.r + barred)
            came_from.append(after.lowest.argmin(axis=0))
            cost = _PrefixCost(*(each[..., came_from[-1], columns] for each in after))
        if np.isinf(cost.r[-1]):
            return np.zeros(0)
        path = [len(places) - 1]
        for back in reversed(came_from):
            path.append(back[path[-1]])
        return np.sort(places[path])

    def _places(self, count: int) -> Floats:
        """Candidates spread over the rows. A jump lies midway between two of them."""
        rank = np.linspace(0, len(self.distinct) - 1, count)
        return self._at_rank(rank if self.jumps or len(self.distinct) > count else rank.round(1))

    def _at_rank(self, rank: Floats) -> Floats:
        if self.jumps:
            rank = np.floor(rank).clip(0, len(self.distinct) - 2) + 0.5
        elif len(self.distinct) < _CANDIDATES:
            rank = np.append(rank, rank.round())
        whole = np.floor(rank).clip(0, len(self.distinct) - 2).astype(int)
        left, right = self.distinct[whole], self.distinct[whole + 1]
        return np.union1d(left + (rank - whole).clip(0, 1) * (right - left), [0, 1])

    def _refine(self, knots: Floats, clock: Clock) -> Floats:
        """Move all knots together, among candidates ever closer to where they are."""
        span = max(len(self.distinct) / _CANDIDATES * 4, 4)
        offsets = np.linspace(-1, 1, 2 * max(min(60 // len(knots), 8), 2) + 1)
        while span > 1 and clock.step():
            rank = np.searchsorted(self.distinct, knots[1:-1])[:, None] + span * offsets
            (trial,) = self._programs(
                np.union1d(self._at_rank(rank.ravel()), knots), len(knots) - 1
            )
            if len(trial) and self.loss(trial) < self.loss(knots):
                knots = trial
            span /= 3
        return knots if self.jumps else self._slide(knots)

    def _slide(self, knots: Floats) -> Floats:
        """Gauss-Newton: fit a line to each piece by itself, and move knots to the crossings."""
        best = self.loss(knots)
        masks = np.vstack([np.ones(len(knots) - 2), np.eye(len(knots) - 2)])
        steps = np.multiply.outer(0.5 ** np.arange(6), masks).reshape(-1, len(knots) - 2)
        for _ in range(40):
            a, b, c, d, e = self._equations(knots[:-1], knots[1:])
            u, v = np.array([c * d - b * e, a * e - b * d]) / np.maximum(a * c - b * b, 1e-300)
            width = np.diff(knots)
            move = to_crossings(u, v, width)
            moves = steps * np.nan_to_num(move).clip(-width[:-1], width[1:])
            trials = knots + np.pad(moves, [(0, 0), (1, 1)])
            losses = self.loss(trials)
            if losses.min() == np.inf:  # Every step makes some piece too narrow.
                break
            if losses[0] <= min(losses.min(), best) + 1e-13 * self._total:
                losses[0] = min(losses.min(), best)  # At rounding level, the full step is right.
            if losses.min() > best:
                break
            knots, gain, best = trials[losses.argmin()], best - losses.min(), losses.min()
            if gain <= 1e-9 * best + 1e-15 * self._total:
                break
        return knots


def to_crossings(left: Floats, right: Floats, width: Floats) -> Floats:
    """How far each inner knot is from where separate lines with these end values come closest.

    `left` and `right` have a row for each output.
    """
    bend = np.diff((right - left) / width)
    curvature = _over_outputs(bend * bend)
    rhs = _over_outputs(bend * (right[:, :-1] - left[:, 1:]))
    return rhs / np.where(curvature == 0, np.inf, curvature)


def _over_outputs(terms: Floats) -> Floats:
    return terms[0] if len(terms) == 1 else terms.sum(axis=0)
