"""How large a mesh may be. Sizes are checked before data are copied or a formula is called."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence, Sized
from itertools import islice

from pyomo_pwlx._errors import require_at_most
from pyomo_pwlx._types import Unchecked

# A mesh of two or three inputs at these limits takes about a gigabyte, and no MIP on it is solved.
MOST_SIMPLICES = 2_000_000
MOST_POINTS = 2_000_000
# One cell of a grid of ten inputs is already past the limit of simplices.
MOST_INPUTS = 12
# A table of two inputs within this limit is also within that of simplices.
MOST_TABLE_VALUES = 1_000_000

_ADVICE = "Use fewer points or inputs, or a Separable or MaxAffine function."


def require_simplices(count: int, what: str = "Simplices of a mesh") -> None:
    require_at_most(MOST_SIMPLICES, count, what, _ADVICE)


def require_inputs(count: int) -> None:
    require_at_most(MOST_INPUTS, count, "Inputs of a mesh", _ADVICE)


def require_table(count: int, what: str) -> None:
    advice = "Thin the table out, or fit a surface to it with pwlx.fit."
    require_at_most(MOST_TABLE_VALUES, count, what, advice)


def require_grid(shape: Sequence[int]) -> None:
    """Refuse a grid with so many values on each axis, if it is too large."""
    require_inputs(len(shape))
    cells = [n - 1 for n in shape if n > 1]
    grid = f"a {' x '.join(map(str, shape))} grid"
    require_simplices(math.prod(cells) * math.factorial(len(cells)), f"Simplices of {grid}")
    require_at_most(MOST_POINTS, math.prod(shape), f"Points of {grid}", _ADVICE)


def checked_axes(axes: Unchecked) -> Unchecked:
    """A grid's axes as the user gave them, if the grid is not too large. Iterators become lists."""
    axes = _drawn(axes, MOST_INPUTS)
    require_inputs(_length(axes))
    if isinstance(axes, list | tuple):
        axes = [_drawn(axis, MOST_POINTS) for axis in axes]
    if _length(axes):
        require_grid([_length(axis) for axis in axes])
    return axes


def checked_simplices(simplices: Unchecked) -> Unchecked:
    """The simplices as the user gave them, if they are not too many. An iterator becomes a list."""
    simplices = _drawn(simplices, MOST_SIMPLICES)
    require_simplices(_length(simplices))
    return simplices


def checked_points(points: Unchecked) -> Unchecked:
    """The points as the user gave them, if they are not too many. An iterator becomes a list."""
    points = _drawn(points, MOST_POINTS)
    count, d = _points_and_inputs(points)
    require_at_most(MOST_POINTS, count, "Points of a mesh", _ADVICE)
    require_inputs(d)
    return points


def require_triangulation(points: Unchecked) -> None:
    """Refuse points whose triangulation is likely to be too large: a grid has d! for each."""
    count, d = _points_and_inputs(points)
    estimate = min(count * math.factorial(d), math.comb(count, d + 1))
    require_simplices(estimate, f"Simplices expected of {count:,} points with {d} inputs")


def _points_and_inputs(points: Unchecked) -> tuple[int, int]:
    if len(getattr(points, "shape", ())) == 2:
        return int(points.shape[0]), int(points.shape[1])
    count = _length(points)
    return count, max(_length(next(iter(points))), 1) if count else 1


def _drawn(data: Unchecked, limit: int) -> Unchecked:
    """An iterator's items, up to the first that is past the limit. Other data as they are."""
    return list(islice(data, limit + 1)) if isinstance(data, Iterator) else data


def _length(data: Unchecked) -> int:
    """The number of items, or 0 for what is no collection: its reader says what is wrong."""
    if isinstance(data, str | bytes) or not (
        isinstance(data, Sized) and isinstance(data, Iterable)
    ):
        return 0
    try:
        return len(data)
    except TypeError:  # An array with no axes, or a quantity that is one number.
        return 0
