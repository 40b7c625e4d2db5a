"""Where given inputs and outputs lie on a function, and how far off they may be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._numerics.tolerances import NEGLIGIBLE_SPREAD, ROUNDING_ERROR, SOLUTION_TOLERANCE

#: However narrow a gap in a curve, an input may reach into it by only this share.
SHARE_OF_GAP = 1 / 3


class Location(NamedTuple):
    """The point of each function that fits the given values best."""

    piece: Ints
    weights: Floats  #: The point as a convex combination of the piece's vertices.
    point: Floats
    inside: Bools  #: Whether the input is in the domain.
    holds: Bools  #: Whether the outputs fit as well.
    miss: Floats  #: How far off the input is if it is outside, or else the worst output.


def excess(difference: Floats, sense: str) -> Floats:
    """By how much `difference <sense> 0` fails."""
    if sense == "==":
        return np.abs(difference)
    return np.maximum(difference if sense == "<=" else -difference, 0)


def slack_for(values: Floats | float, extent: Floats | float, tol: float) -> Floats:
    """How far `values` may be off: `tol` times their size, from 1 up to the function's extent.

    On an axis that is tiny, but more than noise, the size may be less than 1.
    """
    size = np.minimum(np.abs(values), np.where(extent > 0, extent, np.inf))
    least = np.where(extent > NEGLIGIBLE_SPREAD, 100 * np.maximum(extent, np.abs(values)), 1)
    return tol * np.maximum(size, np.minimum(least, 1)) + ROUNDING_ERROR * np.abs(values)


def rounding_at(breakpoints: Floats | float, width: Floats | float) -> Floats:
    """How far from a breakpoint an input counts as on it, as one that a solver has left there.

    `width` is that of the curve, which sets the size at a breakpoint of 0.
    """
    size = np.where(breakpoints == 0, np.where(width > 0, width, 1), np.abs(breakpoints))
    return SOLUTION_TOLERANCE * np.minimum(size / 10, 1) + NEGLIGIBLE_SPREAD * np.abs(breakpoints)


def merged(parts: Sequence[Location], positions: Sequence[list[int]]) -> Location:
    """One Location from several, each of which is for the functions at some positions."""
    back = np.argsort(np.concatenate(positions))
    return Location(*(np.concatenate(field)[back] for field in zip(*parts, strict=True)))


def extent_of(vertices: Floats) -> Floats:
    """The extent of each function on each axis, from (functions, vertices, axes).

    A short last axis makes NumPy slow.
    """
    return np.column_stack(
        [np.ptp(vertices[..., axis], axis=1) for axis in range(vertices.shape[2])]
    )
