"""The squared error of a curve on any knots, in time that does not depend on the rows.

Running sums give the normal equations of any piece at once. The least error up to a knot is a
parabola in the value there, and each further piece turns it into the next such parabola.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats

_RIDGE = 1e-12
# With more pieces than this at once, plain floats save time, unless a piece is very narrow.
_MOST_IN_LONG_FLOATS = 300
# With fewer distinct inputs than this, each is a candidate for a knot.
_FEW_INPUTS = 300


class PieceCost(NamedTuple):
    """The squared error of a piece, as a quadratic in its end values.

    With the end values u and v, an output costs a u^2 + 2 b u v + c v^2 - 2 d u - 2 e v.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats  #: Its first axis is for the outputs, as is that of e.
    e: Floats

    @property
    def mirrored(self) -> PieceCost:
        """The same piece, from right to left."""
        return PieceCost(self.c, self.b, self.a, self.e, self.d)


class PrefixCost(NamedTuple):
    """The squared error of the pieces so far, as a quadratic in the last values v.

    It is r + the sum over outputs of p v^2 - 2 q v.
    """

    p: Floats
    q: Floats
    r: Floats

    @property
    def lowest(self) -> Floats:
        return self.r - _over_outputs(self.q * self.q) / np.maximum(self.p, _RIDGE)


class RunningSums:
    """The rows of a least-squares curve, as sums from the left.

    `x` ascends within [0, 1]. Knots include both ends. `y` may have a column per output.
    """

    def __init__(
        self,
        x: Floats,
        y: Floats,
        weight: Floats,
        has_room: Callable[[Floats, Floats], Bools],
        jumps: bool,
    ) -> None:
        self.x, self.has_room, self.jumps = x, has_room, jumps
        self.distinct = x[np.append(True, x[1:] > x[:-1])]
        # A narrow piece's sums are small differences of large ones, hence the long floats.
        w, t = weight.astype(np.longdouble), x.astype(np.longdouble)
        outputs = y.reshape(len(x), -1).T
        terms = w, w * t, w * t * t, *(w * outputs), *(w * t * outputs)
        self._sums = np.zeros((len(terms), len(x) + 1), dtype=np.longdouble)
        for row, term in zip(self._sums, terms, strict=True):
            np.cumsum(term, out=row[1:])
        self._outputs, self.total = len(outputs), float((outputs**2 @ weight).sum())

    def loss(self, knots: Floats) -> Floats:
        """The least squared error for each row of knots; infinite if a piece is too narrow."""
        edges = np.atleast_2d(knots).T
        pieces = self.equations(edges[:-1], edges[1:])
        cost = self.no_cost(edges.shape[1])
        for i in range(len(edges) - 1):
            cost = self.extend(cost, PieceCost(*(each[..., i, :] for each in pieces)))
        narrow = ~self.has_room(edges[:-1], edges[1:]).all(axis=0)
        return np.where(narrow, np.inf, self.total + cost.lowest).reshape(knots.shape[:-1])

    def equations(self, left: Floats, right: Floats) -> PieceCost:
        first, last = (np.searchsorted(self.x, np.where(e < 1, e, 2)) for e in (left, right))
        width = np.maximum(right - left, 1e-13)
        ends = self._sums[:, first], self._sums[:, last]
        if width.size > _MOST_IN_LONG_FLOATS and not ((width > 1e-13) & (width < 2e-5)).any():
            ends = ends[0].astype(float), ends[1].astype(float)
        sums = ends[1] - ends[0]
        (n, sx, sxx), sy, sxy = sums[:3], sums[3 : 3 + self._outputs], sums[3 + self._outputs :]
        offset = sx - left * n
        st = np.clip(
            offset.astype(float, copy=False) / width, 0, n := n.astype(float, copy=False).clip(0)
        )
        stt = (sxx - left * (sx + offset)).astype(float, copy=False) / width**2
        stt = np.clip(stt, st**2 / np.maximum(n, 1e-300), st)
        sty = (sxy - left * sy).astype(float, copy=False) / width
        ridge = _RIDGE * (1 + n)
        return PieceCost(
            n - 2 * st + stt + ridge, st - stt, stt + ridge, sy.astype(float, copy=False) - sty, sty
        )

    def no_cost(self, count: int) -> PrefixCost:
        return PrefixCost(np.zeros(count), np.zeros((self._outputs, count)), np.zeros(count))

    def extend(self, cost: PrefixCost, piece: PieceCost) -> PrefixCost:
        """The cost after one more piece."""
        p, q, r = (0, 0, cost.lowest) if self.jumps else cost
        a, b, c, d, e = piece
        curvature, rhs = p + a, q + d
        share = rhs / curvature
        return PrefixCost(
            np.maximum(c - b * b / curvature, _RIDGE),
            e - b * share,
            r - _over_outputs(rhs * share),
        )

    def places(self, count: int) -> Floats:
        """Candidates spread over the rows. A jump lies midway between two of them."""
        rank = np.linspace(0, len(self.distinct) - 1, count)
        return self.at_rank(rank if self.jumps or len(self.distinct) > count else rank.round(1))

    def at_rank(self, rank: Floats) -> Floats:
        if self.jumps:
            rank = np.floor(rank).clip(0, len(self.distinct) - 2) + 0.5
        elif len(self.distinct) < _FEW_INPUTS:
            rank = np.append(rank, rank.round())
        whole = np.floor(rank).clip(0, len(self.distinct) - 2).astype(int)
        left, right = self.distinct[whole], self.distinct[whole + 1]
        return np.union1d(left + (rank - whole).clip(0, 1) * (right - left), [0, 1])

    def to_crossings(self, knots: Floats) -> Floats:
        """The Gauss-Newton step: each inner knot's way to where separate lines cross."""
        a, b, c, d, e = self.equations(knots[:-1], knots[1:])
        u, v = np.array([c * d - b * e, a * e - b * d]) / np.maximum(a * c - b * b, 1e-300)
        width = np.diff(knots)
        return np.nan_to_num(to_crossings(u, v, width)).clip(-width[:-1], width[1:])

    def joined(self, before: PrefixCost, after: PrefixCost) -> Floats:
        """The least squared error of the pieces on both sides of a knot."""
        if self.jumps:
            return self.total + before.lowest + after.lowest
        both = PrefixCost(before.p + after.p, before.q + after.q, before.r + after.r)
        return self.total + both.lowest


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
