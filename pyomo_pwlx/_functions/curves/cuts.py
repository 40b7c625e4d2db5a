"""Cut curves to a range of their input, many at a time, and tame their huge ends."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS
from pyomo_pwlx._functions.location import rounding_at

_HUGE = 1e8
# A cut this share of its size beyond a breakpoint is at the breakpoint, and leaves no sliver.
_SLIVER = 1e-12


class CurveArrays(NamedTuple):
    """The numbers of a curve whose breakpoints ascend. A step that changes none returns them."""

    points: Floats
    joined: Bools  #: For each link between neighbours, whether it is a piece.
    left_slope: Floats | None
    right_slope: Floats | None

    @property
    def x(self) -> Floats:
        return self.points[:, 0]


class CurveStack(NamedTuple):
    """Curves of one shape. The points are (curves, vertices, axes), and the slopes per curve."""

    points: Floats
    joined: Bools
    left_slopes: Floats | None
    right_slopes: Floats | None


class CutCurves(NamedTuple):
    """Some curves of a stack that a cut has left with one shape."""

    which: Ints  #: Their positions in the stack.
    points: Floats
    joined: Bools
    keeps_left_slope: bool
    keeps_right_slope: bool


class _End(NamedTuple):
    """Where the right end of each curve is cut."""

    last: Ints  #: The last vertex that stays, or -1.
    is_new: Bools  #: Whether a new vertex follows it.
    point: Floats  #: That vertex.


def cut_to(stack: CurveStack, lower: Floats, upper: Floats) -> Iterator[CutCurves]:
    """Each curve with just its points from `lower` to `upper`, or else the nearest vertices.

    A vertex that lies outside the range only by rounding stays.
    """
    count = stack.points.shape[1]
    right, left = _right_end(stack, upper), _right_end(_mirrored(stack), -lower)
    left.point[:, 0] = 0.0 - left.point[:, 0]
    first, last = count - 1 - left.last, right.last
    in_gap = (first > last) & ~left.is_new & ~right.is_new
    first, last = np.where(in_gap, last, first), np.where(in_gap, first, last)
    is_one_point = left.is_new & right.is_new & (left.point[:, 0] >= right.point[:, 0])
    has_left, has_right = left.is_new & ~is_one_point, right.is_new
    keeps_left = np.isinf(lower) & (stack.left_slopes is not None)
    keeps_right = np.isinf(upper) & (stack.right_slopes is not None)

    kinds = first, last + 1, has_left, has_right, keeps_left, keeps_right
    keys = np.ravel_multi_index(kinds, (count + 1, count + 1, 2, 2, 2, 2))
    order = np.argsort(keys, kind="stable")
    for which in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        start, stop, new_left, new_right, left_slope, right_slope = (
            each.item(which[0]) for each in kinds
        )
        parts = [left.point[which, None]] if new_left else []
        parts.append(stack.points[which, start:stop])
        parts += [right.point[which, None]] if new_right else []
        points = np.concatenate(parts, axis=1)
        joined = np.ones(points.shape[1] - 1, dtype=bool)
        inner = stack.joined[start : max(stop - 1, start)]
        joined[int(new_left) :][: len(inner)] = inner
        yield CutCurves(which, points, joined, bool(left_slope), bool(right_slope))


def _right_end(stack: CurveStack, upper: Floats) -> _End:
    points, x = stack.points, stack.points[..., 0]
    each, count = np.arange(len(x)), x.shape[1]
    is_reached = x <= upper[:, None] + rounding_at(x, x[:, -1:] - x[:, :1])
    last = is_reached.sum(axis=1) - 1
    if stack.left_slopes is None:
        last = np.maximum(last, 0)
    # Link k + 1 follows vertex k. The first and the last link are the end slopes.
    is_piece = np.array(
        [stack.left_slopes is not None, *stack.joined, stack.right_slopes is not None]
    )
    before, after = points[each, last.clip(0)], points[each, (last + 1).clip(max=count - 1)]
    is_beyond = (upper - before[:, 0] > _SLIVER * np.abs(before[:, 0])) | (last < 0)
    is_new = is_piece[last + 1] & is_beyond & np.isfinite(upper)

    step = after - before
    slopes = step[:, 1:] / np.where(step[:, :1] > 0, step[:, :1], 1)
    for on_end, end_slopes in (
        (last < 0, stack.left_slopes),
        (last == count - 1, stack.right_slopes),
    ):
        if end_slopes is not None:
            slopes[on_end] = end_slopes[on_end]
    at = np.where(is_new, upper, 0)[:, None]
    # From the nearer vertex, since the other may be huge.
    near = np.where(np.abs(at - before[:, :1]) <= np.abs(at - after[:, :1]), before, after)
    values = near[:, 1:] + (at - near[:, :1]) * slopes
    values[np.abs(values) <= _SLIVER * np.abs(near[:, 1:])] = 0
    return _End(last, is_new, np.hstack([at, values]))


def _mirrored(stack: CurveStack) -> CurveStack:
    points = stack.points[:, ::-1].copy()
    points[..., 0] *= -1
    left, right = (
        None if each is None else -each for each in (stack.right_slopes, stack.left_slopes)
    )
    return CurveStack(points, stack.joined[::-1], left, right)


def closed(curve: CurveArrays, lower: float, upper: float) -> CurveArrays:
    """The curve with its sloped ends cut off at finite `lower` and `upper`."""
    points, joined, left, right = curve
    if left is not None and lower < points[0, 0]:
        first = np.append(lower, points[0, 1:] + (lower - points[0, 0]) * left)
        points, joined = np.vstack([first, points]), np.append(True, joined)
    if right is not None and upper > points[-1, 0]:
        last = np.append(upper, points[-1, 1:] + (upper - points[-1, 0]) * right)
        points, joined = np.vstack([points, last]), np.append(joined, True)
    return CurveArrays(points, joined, None, None)


def with_huge_ends_open(curve: CurveArrays) -> CurveArrays:
    """The curve with an end slope in place of any end that is beyond every solver's numbers."""
    if max(-curve.points.item(0, 0), curve.points.item(-1, 0)) < _HUGE:
        return curve
    curve = with_point_at_zero(curve)
    within = np.flatnonzero(np.abs(curve.x) < BEYOND_SOLVERS)
    if len(within) in (0, len(curve.x)):
        return curve
    first, last = within[0], within[-1]

    def slope_of(link: int) -> Floats | None:
        step = curve.points[link + 1] - curve.points[link]
        return step[1:] / step[0] if curve.joined[link] else None

    return CurveArrays(
        curve.points[first : last + 1],
        curve.joined[first:last],
        slope_of(first - 1) if first else curve.left_slope,
        slope_of(last) if last < len(curve.joined) else curve.right_slope,
    )


def with_point_at_zero(curve: CurveArrays) -> CurveArrays:
    """Split a piece between two huge ends at 0, near which it has no precision otherwise."""
    points, x = curve.points, curve.x
    if x.item(0) > -_HUGE or x.item(-1) < _HUGE:
        return curve
    after = int(np.searchsorted(x, 0))
    if x[after - 1] > -_HUGE or x[after] < _HUGE or not curve.joined[after - 1]:
        return curve
    (x0, *y0), (x1, *y1) = (map(Fraction, each) for each in points[after - 1 : after + 1].tolist())
    middle = [0, *(float((a * x1 - b * x0) / (x1 - x0)) for a, b in zip(y0, y1, strict=True))]
    joined = np.insert(curve.joined, after, True)
    return CurveArrays(
        np.insert(points, after, middle, axis=0), joined, curve.left_slope, curve.right_slope
    )
