"""Narrow the bounds by the rows and by the members' pieces, until something has no room left."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._search.model import MemberBatch, SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_single_rows

_PASSES = 10
_MOST_NUMBERS = 5_000_000
_PLAY = 1e-7


class _Pieces(NamedTuple):
    """A box around each piece of some members. Being off is a piece too."""

    columns: Ints  #: (axes, members), with the indicator as the first axis.
    lower: Floats  #: (pieces, axes, members).
    upper: Floats


def columns_without_room(model: SearchModel, clock: Clock) -> Ints:
    """The first columns that are left with no value. It is a hint, and no proof."""
    problem = model.problem
    all_pieces = [each for members in model.batches if (each := _pieces_of(members, model))]
    bounds = Bounds(problem.lower, problem.upper)
    for _ in clock.paced(range(_PASSES)):
        lower, upper = bounds_from_single_rows(problem, bounds)
        lower = np.where(problem.integer, np.ceil(lower - 10 * _PLAY), lower)
        upper = np.where(problem.integer, np.floor(upper + 10 * _PLAY), upper)
        if len(crossed := np.flatnonzero(_exceeds(lower, upper))):
            return crossed
        for pieces in all_pieces:
            if len(stuck := _narrow(pieces, Bounds(lower, upper))):
                return stuck
        if np.array_equal((lower, upper), bounds):
            break
        bounds = Bounds(np.minimum(lower, upper), upper)
    return np.zeros(0, dtype=np.intp)


def _exceeds(first: Floats, second: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return first - second > _PLAY * np.minimum(np.abs(first), np.abs(second)) + _PLAY


def _narrow(pieces: _Pieces, bounds: Bounds) -> Ints:
    """In place. If a member has no piece within the bounds, it returns that member's columns."""
    lower = np.maximum(pieces.lower, bounds.lower[pieces.columns])
    upper = np.minimum(pieces.upper, bounds.upper[pieces.columns])
    is_out = _exceeds(lower, upper).any(axis=1, keepdims=True)
    for member in np.flatnonzero(is_out.all(axis=0))[:1]:
        return pieces.columns[1:, member]
    np.maximum.at(bounds.lower, pieces.columns, np.where(is_out, np.inf, lower).min(axis=0))
    np.minimum.at(bounds.upper, pieces.columns, np.where(is_out, -np.inf, upper).max(axis=0))
    return np.zeros(0, dtype=np.intp)


def _pieces_of(members: MemberBatch, model: SearchModel) -> _Pieces | None:
    """None for planes, sums, scales, and more numbers than a cheap look allows."""
    first = members.functions[0]
    if not isinstance(first, VertexFunction) or members.scale is not None:
        return None
    corners = first._layout.pieces
    if corners.size * members.columns.size > _MOST_NUMBERS:
        return None
    points = members.batch.vertices.transpose(1, 2, 0)[corners.T]
    lower, upper = points.min(axis=0), points.max(axis=0)
    outputs = slice(first.n_inputs, None)
    for slope, end, limits, beyond in (
        (first._left, 0, lower, -np.inf),
        (first._right, -1, upper, np.inf),
    ):
        if slope is not None:
            limits[end, 0], lower[end, outputs], upper[end, outputs] = beyond, -np.inf, np.inf
    off = int(model.statements[members.positions[0]].switched)
    lower, upper = (
        np.pad(np.insert(each, 0, 1, axis=1), [(0, off), (0, 0), (0, 0)]) for each in (lower, upper)
    )
    if members.sense != "==":
        is_above = members.sense == ">="
        (upper if is_above else lower)[:, 1 + first.n_inputs :] = np.inf if is_above else -np.inf
    return _Pieces(np.ascontiguousarray(members.columns.T), lower, upper)
