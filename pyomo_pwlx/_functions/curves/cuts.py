"""Cut the far ends off a curve. The left end is the right end of its mirror image."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from pyomo_pwlx._functions.arrays import ROUNDING
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS, core_of

if TYPE_CHECKING:
    from pyomo_pwlx._functions.curves.curve import Curve

_HUGE = 1e8


def without_far_ends(curve: Curve, lower: float, upper: float, abrupt: bool) -> Curve:
    curve = with_point_at_zero(curve)
    first, last = core_of(curve.x, abrupt)
    if last < len(curve.x) - 1:
        curve = _cut_right(curve, last, upper)
    if first:
        mirrored = _mirrored(curve)
        cut = _cut_right(mirrored, len(curve.x) - 1 - first, -lower)
        curve = curve if cut is mirrored else _mirrored(cut)
    return curve


def with_point_at_zero(curve: Curve) -> Curve:
    """A piece between two huge ends has no precision near 0 without an exact point there."""
    points, x = curve._points, curve.x
    if curve._overlaps or x.item(0) > -_HUGE or x.item(-1) < _HUGE:
        return curve
    after = int(np.searchsorted(x, 0))
    if x[after - 1] > -_HUGE or x[after] < _HUGE or not curve._layout.joined[after - 1]:
        return curve
    (x0, *y0), (x1, *y1) = (map(Fraction, each) for each in points[after - 1 : after + 1].tolist())
    middle = [0, *(float((a * x1 - b * x0) / (x1 - x0)) for a, b in zip(y0, y1, strict=True))]
    joined = np.insert(curve._layout.joined, after, True)
    return curve._of(np.insert(points, after, middle, axis=0), joined, curve._left, curve._right)


def _cut_right(curve: Curve, core_end: int, upper: float) -> Curve:
    """The breakpoints up to `core_end` stay. A cut that would not halve the end is not made."""
    points, joined, x = curve._points, curve._layout.joined, curve.x
    if upper > x[-1] / 2 and x[-1] < BEYOND_SOLVERS:
        return curve
    limit = min(upper, BEYOND_SOLVERS * (1 - ROUNDING))
    last = max(int(np.searchsorted(x, limit, side="right")) - 1, core_end)
    if upper <= x[last] or (not joined[last] and upper < x[last + 1]):
        return curve._of(points[: last + 1], joined[:last], curve._left, None)
    if not joined[last]:
        return curve
    step = points[last + 1] - points[last]
    slope = step[1:] / step[0]
    if upper >= BEYOND_SOLVERS:
        return curve._of(points[: last + 1], joined[:last], curve._left, slope)
    end = np.append(upper, points[last, 1:] + (upper - x[last]) * slope)
    return curve._of(np.vstack([points[: last + 1], end]), joined[: last + 1], curve._left, None)


def _mirrored(curve: Curve) -> Curve:
    points = curve._points[::-1].copy()
    points[:, 0] *= -1
    left, right = (None if slope is None else -slope for slope in (curve._right, curve._left))
    return curve._of(points + 0.0, curve._layout.joined[::-1], left, right)
