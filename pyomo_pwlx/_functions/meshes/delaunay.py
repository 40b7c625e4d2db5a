"""The Delaunay triangulation of scattered points, checked to be a mesh.

Lifted to a paraboloid, the points have a lower hull whose facets are the simplices. Where many
points share a sphere, as on a grid, those facets are no simplices, and Qhull cuts each up without
regard to its neighbours. So each point is lifted a little more, at random, to break the ties. On
uneven axes rounding can still swallow that nudge, which is why every result is checked.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.meshes.grid import Grid
from pyomo_pwlx._functions.meshes.limits import require_simplices
from pyomo_pwlx._functions.meshes.simplices import NEAR, show_points
from pyomo_pwlx._functions.meshes.tiling import as_tiling
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

# Axes whose extents differ by more than this factor are taken to be in different units.
_UNLIKE = 100
# The nudges to try, as shares of the squared distance to the nearest point. The smallest changes
# the fewest simplices; any share below 1 keeps every point a vertex.
_NUDGES = (1e-5, 1e-3, 3e-2, 0.5)


def delaunay(points: Floats, rows: Ints) -> Ints:
    """Simplices on the distinct `points[rows]`: face to face, none flat, and using them all."""
    distinct = points[rows]
    _require_full_dimension(distinct)
    if distinct.shape[1] == 1:
        order = rows[np.argsort(distinct[:, 0])]
        return np.column_stack([order[:-1], order[1:]])
    from scipy.spatial import KDTree

    centred = _centred(distinct)
    spacing, neighbour = (each[:, 1] for each in KDTree(centred).query(centred, k=2))
    for candidate in _candidates(distinct, centred, spacing):
        require_simplices(len(candidate))
        if (pieces := as_tiling(distinct, candidate)) is not None:
            return rows[pieces]
    one = int(spacing.argmin())
    other = neighbour[one]
    raise DataError(
        "The points cannot be triangulated, as some are too close to each other, or to a line or "
        f"plane through others, for the range that all span. The closest are points[{rows[one]}], "
        f"{show_points(distinct[one])}, and points[{rows[other]}], {show_points(distinct[other])}. "
        "Remove one, round the inputs, or take the logarithm of an input that is very uneven."
    )


def lower_hull(points: Floats, nudge: Floats) -> Ints:
    """The simplices under points, centred in the unit box, lifted to a paraboloid plus `nudge`."""
    from scipy.spatial import ConvexHull

    count, d = points.shape
    lifted = np.column_stack([points, np.square(points).sum(axis=1) + nudge])
    hull = ConvexHull(np.vstack([lifted, [0] * d + [2 * d]]))
    lower = (hull.equations[:, d] < 0) & (hull.simplices < count).all(axis=1)
    return hull.simplices[lower].astype(np.intp)


def _centred(points: Floats) -> Floats:
    """The points around the origin and within the unit box, with unlike axes made alike."""
    extent = np.ptp(points, axis=0)
    centred = points - points.mean(axis=0)
    if extent.max() > _UNLIKE * extent.min():
        centred *= 10.0 ** np.round(np.log10(extent.max() / extent))
    return centred / np.abs(centred).max()


def _candidates(points: Floats, centred: Floats, spacing: Floats) -> Iterator[Ints]:
    """Triangulations to try, from those that are Delaunay's to those that are only nearly so."""
    from scipy.spatial import Delaunay, QhullError

    if points.shape[1] == 2:  # Polygons share only edges, so ties do no harm.
        with suppress(QhullError):
            yield Delaunay(centred).simplices.astype(np.intp)
    random = np.random.default_rng(0)
    for share in _NUDGES:
        with suppress(QhullError):
            yield lower_hull(centred, share * spacing**2 * random.random(len(points)))
        if share == _NUDGES[0] and (of_grid := _grid_simplices(points)) is not None:
            yield of_grid


def _grid_simplices(points: Floats) -> Ints | None:
    """If the points are a full grid, its simplices. They are Delaunay's on any axes."""
    shape = tuple(len(np.unique(column)) for column in points.T)
    if math.prod(shape) != len(points):
        return None
    in_grid_order = np.lexsort(points.T[::-1])
    return in_grid_order[Grid(shape, "union_jack").simplices()]


def _require_full_dimension(points: Floats) -> None:
    extent = np.ptp(points, axis=0)
    extent[extent == 0] = np.inf
    spread = np.linalg.svd((points - points[0]) / extent, compute_uv=False)
    noise = NEAR + (ROUNDING_ERROR * np.abs(points).max(axis=0) / extent).max()
    rank, d = int((spread > noise * spread[0]).sum()), points.shape[1]
    if rank < d:
        kinds = {0: "are one point", 1: "are collinear", 2: "are coplanar"}
        raise DataError(
            f"The points {show_points(points)} {kinds.get(rank, f'span only {rank} dimensions')}, "
            f"so they enclose no region of {d} input(s). Add a point, or use fewer inputs."
        )
