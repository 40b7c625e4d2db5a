"""Convexity of a row of points, up to the noise in their numbers."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._errors import show
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.curves.cuts import CurveArrays, closed
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

#: Slopes that agree to this relative error count as equal.
SLOPE_TOLERANCE = 1e-9
# A bend of this share of the values is beyond any tolerance.
_CLEAR = 1e-6


def flaw_of(curve: CurveArrays, sign: int) -> str | None:
    """Why the curve is not convex (`sign` 1) or not concave (-1); None if it is."""
    x = curve.x
    broken = ~curve.joined | (x[1:] == x[:-1])
    if broken.any():
        start, end = x[np.argmax(broken) :][:2]
        if start == end:
            return f"it jumps at x={show(start)}"
        return f"it has a gap from x={show(start)} to x={show(end)}"
    reach = 2 * max(abs(x[0]), abs(x[-1])) or 1.0
    points = closed(curve, x[0] - reach, x[-1] + reach).points
    for output in range(1, points.shape[1]):
        kink = concave_kink(points[:, 0], sign * points[:, output])
        if kink is not None:
            steps = np.diff(points[kink - 1 : kink + 2], axis=0)
            old, new = steps[:, output] / steps[:, 0]
            which = f" of output {output - 1}" if points.shape[1] > 2 else ""
            return (
                f"the slope{which} {'falls' if sign > 0 else 'rises'} from {old:.10g} "
                f"to {new:.10g} at x={show(points[kink, 0])}"
            )
    return None


def hull_edges(x: Floats, y: Floats) -> tuple[Ints, Ints]:
    """The two ends of the lower hull's edge below each link of ascending points."""
    xs, ys = x.tolist(), y.tolist()
    hull: list[int] = []
    for c in range(len(xs)):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (ys[b] - ys[a]) * (xs[c] - xs[b]) <= (ys[c] - ys[b]) * (xs[b] - xs[a]):
                break
            hull.pop()
        hull.append(c)
    spans = np.diff(hull)
    return np.repeat(hull[:-1], spans), np.repeat(hull[1:], spans)


def lower_hull(x: Floats, y: Floats) -> Floats:
    """The highest convex function under ascending points, at each of them."""
    corners = np.union1d(*hull_edges(x, y)) if len(x) > 1 else np.zeros(1, dtype=np.intp)
    return np.interp(x, x[corners], y[corners])


def clearly_bend_down(x: Floats, y: Floats) -> Bools:
    """For each row of ascending points, whether its slope falls somewhere by far more than noise.

    It is a quick test of many curves at once. Where it says no, `concave_kink` must decide.
    """
    run = np.diff(x)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slopes = np.diff(y) / run
        depth = -np.diff(slopes) * np.minimum(run[:, :-1], run[:, 1:])
        size = np.abs(y).max(axis=1, keepdims=True) + np.abs(slopes * x[:, :-1])[:, :-1]
        return (depth > _CLEAR * size).any(axis=1)


def concave_kink(x: Floats, y: Floats) -> int | None:
    """A point at which the slope falls by more than noise, or None if the points are convex.

    Points are measured against the hull, not against their neighbours: a real bend may be
    spread over many small ones, or hide between two points that nearly coincide. Each point's
    tolerance comes from the numbers near it, so one huge value does not hide a bend elsewhere.
    """
    slopes = (y[1:] - y[:-1]) / (x[1:] - x[:-1])
    falls = slopes[:-1] - slopes[1:]
    if (falls <= 0).all():
        return None
    # Most curves that are not convex have a bend far beyond any tolerance.
    worst = int(falls.argmax())
    width = min(x[worst + 1] - x[worst], x[worst + 2] - x[worst + 1])
    if falls[worst] * width > _CLEAR * (np.abs(y).max() + abs(slopes[worst] * x[worst])):
        return worst + 1
    a, b = hull_edges(x, y)
    first, last = a, b
    a, b = np.where(np.abs(x[a]) > np.abs(x[b]), [b, a], [a, b])  # The other end may be huge.
    xs, ys = x[:-1], y[:-1]
    share = (xs - x[a]) / (x[b] - x[a])
    rise = y[b] - y[a]
    height = ys - y[a] - share * rise
    noise = np.abs(ys) + np.abs(y[a]) + np.abs(rise * xs / (x[b] - x[a]))
    tolerance = ROUNDING_ERROR * noise + SLOPE_TOLERANCE * np.abs(rise) * np.minimum(
        share, 1 - share
    )
    above = np.flatnonzero(height > tolerance)
    if not len(above):
        return None
    start, stop = first[above[0]], last[above[0]]
    return int(start + 1 + np.argmax(falls[start : stop - 1]))
