"""Bound propagation through members: from the ranges of their columns to narrower ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._functions.location import rounding_at
from pyomo_pwlx._numerics.tolerances import NEGLIGIBLE_SPREAD, SOLUTION_TOLERANCE
from pyomo_pwlx._search.model import MemberBatch

# Curves of more pieces than the first are looked at piece by piece only if, together, they have
# fewer than the second. Their boxes stand in for them otherwise.
_SHORT, _MOST_PIECES = 32, 200_000


class _Segments(NamedTuple):
    """The points `start + t * step`, for t from 0 to `length`. Both are (axes, curves, pieces)."""

    start: Floats
    step: Floats
    length: Floats


class MemberBounds:
    """Narrows the columns of one batch, whose functions are no sums.

    Attributes:
        when_on: (members, axes): the ranges of each function's points that the member can be on.
            They are per unit of any scale.
    """

    def __init__(self, members: MemberBatch, switched: bool, integer: Bools) -> None:
        self._members, self._switched = members, switched
        self._on, self._axes = members.columns[:, 0], members.columns[:, 1:]
        self._n_inputs = members.batch.n_inputs
        self._least_scale = integer[self._on].astype(float)
        self.when_on = members.span

    def narrow(self, known: Bounds) -> Bounds:
        """(members, columns): the bounds that the members imply. They cross where none fits."""
        allowed = self._allowed(known)
        scale = Bounds(known.lower[self._on, None].clip(0), known.upper[self._on, None].clip(0))
        is_scaled = self._members.scale is not None
        can_be_on = self._narrow_when_on(self._per_unit(allowed, scale) if is_scaled else allowed)
        if is_scaled:
            sizes = _scales_for(self.when_on, allowed)
            stretched = [_product(end, size) for end in self.when_on for size in scale]
            axes = Bounds(np.min(stretched, axis=0), np.max(stretched, axis=0))
        else:
            can_be_on &= scale.upper >= 1 - SOLUTION_TOLERANCE
            sizes, axes = Bounds(np.ones_like(scale.lower), np.ones_like(scale.lower)), self.when_on
        lower, upper = np.hstack([sizes.lower, axes.lower]), np.hstack([sizes.upper, axes.upper])
        lower, upper = np.where(can_be_on, lower, np.inf), np.where(can_be_on, upper, -np.inf)

        if self._switched:
            allows_zero = (allowed.lower <= SOLUTION_TOLERANCE) & (
                allowed.upper >= -SOLUTION_TOLERANCE
            )
            can_be_off = allows_zero.all(axis=1, keepdims=True) & (
                scale.lower <= SOLUTION_TOLERANCE
            )
            lower = np.where(can_be_off, np.minimum(lower, 0), lower)
            upper = np.where(can_be_off, np.maximum(upper, 0), upper)
        outputs = slice(1 + self._n_inputs, None)
        if self._members.declared_sense == ">=":
            upper[:, outputs] = np.inf
        if self._members.declared_sense == "<=":
            lower[:, outputs] = -np.inf
        return Bounds(lower, upper)

    def _allowed(self, known: Bounds) -> Bounds:
        """The ranges in which the columns let the function's points lie."""
        lower, upper = known.lower[self._axes], known.upper[self._axes]
        if self._members.declared_sense == ">=":
            lower[:, self._n_inputs :] = -np.inf
        if self._members.declared_sense == "<=":
            upper[:, self._n_inputs :] = np.inf
        return Bounds(lower, upper)

    def _per_unit(self, allowed: Bounds, scale: Bounds) -> Bounds:
        """The allowed ranges per unit of scale. A scale that counts units is at least 1 if on."""
        least = np.maximum(scale.lower, self._least_scale[:, None])
        with np.errstate(divide="ignore"):
            shares = 1 / least, 1 / np.maximum(scale.upper, least)
        ends = [_product(end, share) for end in allowed for share in shares]
        is_off = scale.upper < np.maximum(
            least, SOLUTION_TOLERANCE
        )  # It then says nothing of its function.
        return Bounds(
            np.where(is_off, -np.inf, np.min(ends, axis=0)),
            np.where(is_off, np.inf, np.max(ends, axis=0)),
        )

    def _narrow_when_on(self, allowed: Bounds) -> Bools:
        """Narrow `when_on`. Returns, as a column, whether each function has a point allowed."""
        before, batch = self.when_on, self._members.batch
        is_cut = ((allowed.lower > before.lower) | (allowed.upper < before.upper)).any(axis=1)
        if not is_cut.any():
            return np.ones((len(self._on), 1), dtype=bool)
        lower = np.maximum(before.lower, allowed.lower)
        upper = np.minimum(before.upper, allowed.upper)
        wide = _with_tolerance(Bounds(lower, upper), self._members.span)
        fits: Bools = np.asarray((wide.lower <= wide.upper).all(axis=1))

        n_pieces, which = batch.functions[0].n_pieces, np.flatnonzero(is_cut & fits)
        is_quick = n_pieces <= _SHORT or n_pieces * len(which) <= _MOST_PIECES
        if isinstance(batch.layout, Chain) and is_quick and len(which):
            found = _span_within(self._pieces(which), Bounds(wide.lower[which], wide.upper[which]))
            fits[which] = found.lower[:, 0] <= found.upper[:, 0]
            lower[which] = np.maximum(lower[which], found.lower)
            upper[which] = np.minimum(upper[which], found.upper)
        # Ends may cross by rounding. A member that cannot be on keeps a point near those allowed.
        nearest = np.clip(0, allowed.lower, allowed.upper).clip(*before)
        self.when_on = Bounds(
            np.where(fits[:, None], np.minimum(lower, upper), nearest),
            np.where(fits[:, None], np.maximum(lower, upper), nearest),
        )
        return fits[:, None]

    def _pieces(self, which: Ints) -> _Segments:
        batch = self._members.batch
        assert batch.layout is not None
        vertices, rays = (each[which].transpose(2, 0, 1) for each in (batch.vertices, batch.rays))
        first, second = (vertices[..., corner] for corner in batch.layout.pieces.T)
        # From the end that is nearer to 0, since the other may be huge.
        is_nearer = np.abs(first[:1]) <= np.abs(second[:1])
        return _Segments(
            np.dstack([np.where(is_nearer, first, second), vertices[..., batch.ray_ends]]),
            np.dstack([np.where(is_nearer, second - first, first - second), rays]),
            np.repeat([1, np.inf], [first.shape[2], len(batch.ray_ends)]),
        )


def _with_tolerance(box: Bounds, span: Bounds) -> Bounds:
    """The box with room for the rounding in a user's numbers, and in a solver's."""
    extent = span.upper - span.lower
    return Bounds(
        box.lower - rounding_at(box.lower, extent), box.upper + rounding_at(box.upper, extent)
    )


def _span_within(pieces: _Segments, box: Bounds) -> Bounds:
    """The least box around the points of each curve that lie in its box (Liang and Barsky)."""
    start, step, length = pieces
    below, above = box.lower.T[..., None] - start, box.upper.T[..., None] - start
    is_flat = step == 0
    passes = np.where((below <= 0) & (above >= 0), np.inf, -np.inf)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        enters = np.where(is_flat, -passes, np.where(step > 0, below, above) / step)
        leaves = np.where(is_flat, passes, np.where(step > 0, above, below) / step)
    first, last = np.maximum(enters.max(axis=0), 0), np.minimum(leaves.min(axis=0), length)
    is_met = first <= last * (1 + NEGLIGIBLE_SPREAD)
    ends = start + _product(first, step), start + _product(last, step)
    return Bounds(
        np.where(is_met, np.minimum(*ends), np.inf).min(axis=2).T,
        np.where(is_met, np.maximum(*ends), -np.inf).max(axis=2).T,
    )


def _scales_for(per_unit: Bounds, allowed: Bounds) -> Bounds:
    """The range of the scales at which some of a function's points are allowed, as columns."""
    (least, most), (low, high) = per_unit, allowed
    with np.errstate(divide="ignore", invalid="ignore"):
        upper = np.where(least > 0, high / least, np.where(most < 0, low / most, np.inf))
        lower = np.where((low > 0) & (most > 0), low / most, 0)
        lower = np.where((high < 0) & (least < 0), high / least, lower)
    return Bounds(
        lower.max(axis=1, keepdims=True) * (1 - NEGLIGIBLE_SPREAD),
        upper.min(axis=1, keepdims=True) * (1 + NEGLIGIBLE_SPREAD),
    )


def _product(first: Floats, second: Floats) -> Floats:
    """The product in which 0 times infinity is 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((first == 0) | (second == 0), 0, first * second)
