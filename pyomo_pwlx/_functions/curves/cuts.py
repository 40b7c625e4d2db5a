"""Cut the far ends off a curve. The left end is the right end of its mirror image."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import ROUNDING, Bools, Floats
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS, core_of

_HUGE = 1e8


class CurveArrays(NamedTuple):
    """The numbers of a curve whose breakpoints ascend. A step that changes none returns them."""

    points: Floats
    joined: Bools  #: For each link between neighbours, whether it is a piece.
    left_slope: Floats | None
    right_slope: Floats | None

    @property
    def x(self) -> Floats:
        return self.points[:, 0]


def without_far_ends(curve: CurveArrays, lower: float, upper: float, abrupt: bool) -> CurveArrays:
    curve = with_point_at_zero(curve)
    first, last = core_of(curve.x, abrupt)
    if last < len(curve.x) - 1:
        curve = _cut_right(curve, last, upper)
    if first:
        mirrored = _mirrored(curve)
        cut = _cut_right(mirrored, len(curve.x) - 1 - first, -lower)
        curve = curve if cut is mirrored else _mirrored(cut)
    return curve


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


def _cut_right(curve: CurveArrays, core_end: int, upper: float) -> CurveArrays:
    """Cut the right end off at `upper`.

    The breakpoints up to `core_end` stay. A cut that would not halve the end is not made.
    """
    points, joined, x = curve.points, curve.joined, curve.x
    if upper > x[-1] / 2 and x[-1] < BEYOND_SOLVERS:
        return curve
    limit = min(upper, BEYOND_SOLVERS * (1 - ROUNDING))
    last = max(int(np.searchsorted(x, limit, side="right")) - 1, core_end)
    if upper <= x[last] or (not joined[last] and upper < x[last + 1]):
        return CurveArrays(points[: last + 1], joined[:last], curve.left_slope, None)
    if not joined[last]:
        return curve
    step = points[last + 1] - points[last]
    slope = step[1:] / step[0]
    if upper >= BEYOND_SOLVERS:
        return CurveArrays(points[: last + 1], joined[:last], curve.left_slope, slope)
    end = np.append(upper, points[last, 1:] + (upper - x[last]) * slope)
    return CurveArrays(
        np.vstack([points[: last + 1], end]), joined[: last + 1], curve.left_slope, None
    )


def _mirrored(curve: CurveArrays) -> CurveArrays:
    points = curve.points[::-1].copy()
    points[:, 0] *= -1
    left, right = (
        None if slope is None else -slope for slope in (curve.right_slope, curve.left_slope)
    )
    return CurveArrays(points + 0.0, curve.joined[::-1], left, right)
