"""Find the part of a mesh that meets a box of its inputs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.location import rounding_at


def lines_around(axes: Sequence[Floats], lower: Floats, upper: Floats) -> Ints:
    """For each axis of a grid that varies, the first and the last line of the cells in the box.

    Cells that only touch the box count, as those within it may be holes.
    """
    lines = []
    for axis, least, most in zip(axes, lower, upper, strict=True):
        if len(axis) > 1:
            play = rounding_at(axis, axis[-1] - axis[0])
            first = min(max(int((axis + play < least).sum()) - 1, 0), len(axis) - 2)
            last = min(max(int((axis - play <= most).sum()), first + 1), len(axis) - 1)
            lines.append((first, last))
    return np.array(lines, dtype=np.intp)


def simplices_meeting(corners: Floats, lower: Floats, upper: Floats) -> Ints:
    """The simplices, given as (simplices, corners, inputs), whose own boxes meet the box."""
    least, most = corners.min(axis=1), corners.max(axis=1)
    is_below = most + rounding_at(most, most - least) < lower
    is_above = least - rounding_at(least, most - least) > upper
    return np.flatnonzero(~(is_below | is_above).any(axis=1))
