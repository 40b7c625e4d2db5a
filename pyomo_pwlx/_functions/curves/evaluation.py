"""A curve's values at given inputs, with NaN outside its domain."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.cuts import CurveArrays, with_point_at_zero
from pyomo_pwlx._functions.far_ends import core_width
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

#: An input this close to a piece, relative to the curve's width without any far end, is
#: evaluated on that piece.
EDGE_TOLERANCE = 1e-9


def evaluate(curve: CurveArrays, at: Floats, upper: bool) -> Floats:
    """The outputs at each input: at a jump the lower end, or with `upper` the higher."""
    curve = with_point_at_zero(curve)
    x, y = curve.x, curve.points[:, 1:]
    values = np.full((len(at), y.shape[1]), np.nan)
    before = np.maximum(np.searchsorted(x, at, side="right") - 1, 0)
    after = np.minimum(before + 1, len(x) - 1)
    nearest = np.where(at - x[before] <= x[after] - at, before, after)
    on_piece = (at > x[before]) & np.append(curve.joined, False)[before]

    by_height = np.lexsort((-y[:, 0] if upper else y[:, 0], x))
    slack = EDGE_TOLERANCE * core_width(x) + ROUNDING_ERROR * np.abs(x[nearest])
    at_point = np.abs(at - x[nearest]) <= slack
    chosen = np.where(at == x[nearest], by_height[np.searchsorted(x, x[nearest])], nearest)
    values[at_point] = y[chosen[at_point]]

    # From the end that is nearer to 0, since the other may be huge.
    a, b = before[on_piece], after[on_piece]
    a, b = np.where(np.abs(x[a]) > np.abs(x[b]), [b, a], [a, b])
    values[on_piece] = y[a] + ((at[on_piece] - x[a]) / (x[b] - x[a]))[:, None] * (y[b] - y[a])
    for slope, end, beyond in (
        (curve.left_slope, 0, at < x[0]),
        (curve.right_slope, -1, at > x[-1]),
    ):
        if slope is not None:
            values[beyond] = y[end] + np.outer(at[beyond] - x[end], slope)
    return values


def evaluate_modes(curve: CurveArrays, at: Floats, upper: bool) -> Floats:
    """The lowest of the values that the modes give, or with `upper` the highest."""
    best, sign = np.full((len(at), curve.points.shape[1] - 1), np.nan), -1 if upper else 1
    slack = EDGE_TOLERANCE * np.ptp(curve.x) + ROUNDING_ERROR * np.abs(at)
    for points in np.split(curve.points, np.flatnonzero(~curve.joined) + 1):
        inside = at.clip(points[0, 0], points[-1, 0])
        mode = CurveArrays(points, np.ones(len(points) - 1, dtype=bool), None, None)
        own = evaluate(mode, inside, upper)
        is_better = (np.abs(inside - at) <= slack) & ~(sign * best[:, 0] <= sign * own[:, 0])
        best[is_better] = own[is_better]
    return best
