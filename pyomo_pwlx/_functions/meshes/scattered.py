"""Read scattered points with their values, and triangulate them."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import ROUNDING, Floats, Ints, finite_array, finite_results
from pyomo_pwlx._functions.labels import in_order_of
from pyomo_pwlx._functions.meshes.simplices import NEAR, flat, require_size, show_points
from pyomo_pwlx._functions.quantities import AxisUnits, HasUnits, depth_of, without_units
from pyomo_pwlx._types import Unchecked

# Axes whose extents differ by more than this factor are taken to be in different units.
_UNLIKE = 100


def read_points(given: Unchecked) -> Floats:
    points = finite_array("points", given)
    if points.ndim not in (1, 2) or not points.size:
        raise DataError(
            f"points has shape {points.shape}. Give one row per point, with a column per input."
        )
    return points.reshape(len(points), -1)


def read_values(given: Unchecked, points: Floats, shape: tuple[int, ...]) -> Floats:
    """The values as (points, outputs), from an array of `shape` or a callable of the inputs."""
    if callable(given):
        values = finite_results("values", (given(*point) for point in points.tolist()), points)
        values = values.reshape(*shape, *values.shape[1:])
    else:
        values = finite_array("values", given)
    if values.shape[: len(shape)] != shape or values.ndim > len(shape) + 1 or not values.size:
        raise DataError(
            f"values has shape {values.shape}, but the points need {shape}, "
            "or that and a last axis for several outputs."
        )
    return values.reshape(len(points), -1)


def first_copies(points: Floats, values: Floats) -> Ints:
    """The first point that equals each point. Their values must agree."""
    _, first, inverse = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    first = first[inverse.ravel()]
    differs = np.abs(values - values[first]) > ROUNDING * np.abs(values)
    for i in np.flatnonzero(differs.any(axis=1))[:1]:
        raise DataError(
            f"points[{first[i]}] and points[{i}] are both {show_points(points[i])}, but have the "
            f"values {show_points(values[first[i]])} and {show_points(values[i])}. "
            "Keep one, or average them."
        )
    return first


def delaunay(points: Floats, rows: Ints) -> Ints:
    """Simplices on the distinct `points[rows]`: face to face, none flat, and using them all."""
    distinct = points[rows]
    count, d = distinct.shape
    estimate = min(count * math.factorial(d), math.comb(count, d + 1))
    require_size(estimate, f"{count:,} points with {d} inputs give about")
    _require_full_dimension(distinct)
    if d == 1:
        order = rows[np.argsort(distinct[:, 0])]
        return np.column_stack([order[:-1], order[1:]])
    from scipy.spatial import KDTree, QhullError

    extent = np.ptp(distinct, axis=0)
    centred = distinct - distinct.mean(axis=0)
    if extent.max() > _UNLIKE * extent.min():
        centred *= 10.0 ** np.round(np.log10(extent.max() / extent))
    centred /= np.abs(centred).max()
    distance, neighbour = (each[:, 1] for each in KDTree(centred).query(centred, k=2))
    try:
        pieces = _triangulate(centred, distance)
    except QhullError:
        pieces = np.zeros((0, d + 1), dtype=np.intp)
    pieces = pieces[~flat(distinct, pieces)]
    unused = np.flatnonzero(np.bincount(pieces.ravel(), minlength=count) == 0)
    if len(unused):
        i = unused[distance[unused].argmin()]
        raise DataError(
            f"points[{rows[i]}], {show_points(distinct[i])}, cannot be triangulated: it is too "
            f"close to points[{rows[neighbour[i]]}], {show_points(distinct[neighbour[i]])}, or "
            "to a line through others. Remove one of them."
        )
    return rows[pieces]


def _triangulate(points: Floats, spacing: Floats) -> Ints:
    from scipy.spatial import Delaunay

    if points.shape[1] == 2:
        return Delaunay(points).simplices.astype(np.intp)
    # Where many points share a sphere, as on a grid, Qhull glues unlike faces together with flat
    # simplices. Without those the function would jump. So the ties are broken here.
    return lower_hull(points, 1e-5 * spacing**2 * np.random.default_rng(0).random(len(points)))


def lower_hull(points: Floats, nudge: Floats) -> Ints:
    """The simplices under points, centred in the unit box, lifted to a paraboloid plus `nudge`."""
    from scipy.spatial import ConvexHull

    count, d = points.shape
    lifted = np.column_stack([points, np.square(points).sum(axis=1) + nudge])
    hull = ConvexHull(np.vstack([lifted, [0] * d + [2 * d]]))
    lower = (hull.equations[:, d] < 0) & (hull.simplices < count).all(axis=1)
    return hull.simplices[lower].astype(np.intp)


def _require_full_dimension(points: Floats) -> None:
    extent = np.ptp(points, axis=0)
    extent[extent == 0] = np.inf
    spread = np.linalg.svd((points - points[0]) / extent, compute_uv=False)
    noise = NEAR + (ROUNDING * np.abs(points).max(axis=0) / extent).max()
    rank, d = int((spread > noise * spread[0]).sum()), points.shape[1]
    if rank < d:
        kinds = {0: "are one point", 1: "are collinear", 2: "are coplanar"}
        raise DataError(
            f"The points {show_points(points)} {kinds.get(rank, f'span only {rank} dimensions')}, "
            f"so they enclose no region of {d} input(s). Add a point, or use fewer inputs."
        )


def read_points_and_values(
    points: Unchecked, values: Unchecked
) -> tuple[Floats, Floats, AxisUnits]:
    values = in_order_of(points, values)
    try:
        inputs = read_points(points)
        return inputs, read_values(values, inputs, inputs.shape[:1]), ()
    except HasUnits:
        points, of_inputs = without_units("points", points, depth_of(points) > 1)
        values, of_outputs = without_units("values", values, depth_of(values) > 1)
        inputs = read_points(points)
        outputs = read_values(values, inputs, inputs.shape[:1])
        return inputs, outputs, of_inputs + (of_outputs or (None,) * outputs.shape[1])
