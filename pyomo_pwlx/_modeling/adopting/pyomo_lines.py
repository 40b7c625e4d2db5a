"""Where `pyomo.Piecewise` writes plain lines, which go on beyond its breakpoints."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.curves.curve import Curve


def is_stated_by_lines(curve: Curve, sense: str, forced: bool) -> bool:
    """Whether Pyomo writes lines. Its test has no tolerance, and takes straight for convex."""
    run, rise = np.diff(curve.x), np.diff(curve.y)
    if not len(run) or not run.all():
        return False
    bends = np.diff(rise / run)
    side = ">=" if (bends >= 0).all() else "<=" if (bends <= 0).all() else None
    return len(run) == 1 or (sense == side and not forced)


def with_open_ends(curve: Curve, left: bool, right: bool) -> Curve:
    slopes = np.diff(curve.y) / np.diff(curve.x)
    return Curve(
        curve.x,
        curve.y,
        left_slope=slopes[0] if left else None,
        right_slope=slopes[-1] if right else None,
    )
