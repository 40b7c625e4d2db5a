"""Triangles between measured lines, along each of which one of two inputs is constant.

This is the constrained Delaunay triangulation of each strip. Between parallel lines that takes the
edges of both in the order of their midpoints, and so does not depend on either input's units.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.meshes.simplices import NEAR, flat, show_points


def triangles_between_lines(points: Floats, label: int) -> Ints:
    """Triangles that have every line as a chain of edges, and fill the strips between them.

    Args:
        points: Distinct points of two inputs.
        label: The input that is constant along each line.
    """
    level, along = points[:, label], points[:, 1 - label]
    order = np.lexsort((along, level))
    lines = np.split(order, np.flatnonzero(np.diff(level[order])) + 1)
    if len(lines) < 2:
        raise DataError(
            f"The table has only the line at {show(level[0])}. Add another, or make a Curve of it."
        )
    for lower, upper in pairwise(lines):
        if len(lower) == len(upper) == 1:
            raise DataError(
                f"The neighbouring lines through {show_points(points[[lower[0], upper[0]]])} have "
                "one point each, so nothing lies between them. Round the input that labels the "
                "lines, or use Mesh.delaunay for scattered points."
            )
    triangles = np.vstack([_strip(lower, upper, along) for lower, upper in pairwise(lines)])
    too_thin = triangles[flat(points, triangles)]
    if len(too_thin):
        raise DataError(
            f"The points {show_points(points[too_thin[0]])} are too close together to span a "
            "triangle. Round the inputs, or drop one of the points."
        )
    return triangles


def _strip(lower: Ints, upper: Ints, along: Floats) -> Ints:
    """A triangle on each edge of two lines, with its tip at the point reached on the other."""
    lower_middles, upper_middles = (
        (along[line[:-1]] + along[line[1:]]) / 2 for line in (lower, upper)
    )
    # Equal midpoints must come in the same order in all units, however they are rounded.
    upper_middles += NEAR * np.ptp(along[np.concatenate([lower, upper])])
    tips_above = upper[np.searchsorted(upper_middles, lower_middles, side="left")]
    tips_below = lower[np.searchsorted(lower_middles, upper_middles, side="right")]
    on_lower = np.column_stack([lower[:-1], lower[1:], tips_above])
    on_upper = np.column_stack([upper[:-1], upper[1:], tips_below])
    return np.vstack([on_lower, on_upper])
