"""Check that simplices from Qhull cover their points' convex hull once, face to face.

If neighbours lie on opposite sides of their facet, and all other facets on the hull's surface,
every point of the hull is covered equally often. The volume then tells how often.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.meshes.checks import folded_pair
from pyomo_pwlx._functions.meshes.simplices import Simplices, chunks, flat
from pyomo_pwlx._functions.meshes.triangulation import Triangulation
from pyomo_pwlx._types import Unchecked

# Rounded points on a slanted wall leave a skin of slivers on it, which may have cracks. It is at
# most this share of the least distance between points, so that no real layer is taken for it.
_SKIN = 1e-3


def as_tiling(points: Floats, pieces: Ints) -> Ints | None:
    """The simplices that have a volume, if they use every point and tile the hull; else None.

    Slivers on the hull's surface are left out if they spoil that.
    """
    from scipy.spatial import ConvexHull, KDTree, QhullError

    pieces = pieces[~flat(points, pieces)]
    if len(np.unique(pieces)) < len(points):
        return None
    domain = Simplices(points, Triangulation(pieces))
    try:
        hull = ConvexHull(domain.unit)
    except QhullError:
        return None
    if _is_tiling(domain, hull, 0):
        return pieces
    skin = _SKIN * KDTree(domain.unit).query(domain.unit, k=2)[0][:, 1].min()
    # In the unit box, only a simplex of little volume can be that thin.
    thin = np.flatnonzero(_volumes(domain) <= (skin + domain.noise.sum()) * pieces.shape[1] ** 2)
    pieces = np.delete(pieces, thin[_depths(domain, pieces[thin], hull) <= skin], axis=0)
    if len(np.unique(pieces)) < len(points):
        return None
    # The facets that a sliver lays bare are up to twice as deep as its centre.
    return pieces if _is_tiling(Simplices(points, Triangulation(pieces)), hull, 2 * skin) else None


def _is_tiling(domain: Simplices, hull: Unchecked, tolerance: float) -> bool:
    if round(_volumes(domain).sum() / hull.volume) != 1 or folded_pair(domain) is not None:
        return False
    # The hull's own facets need no test, and for points in general position there are no others.
    on_hull = set(map(frozenset, hull.simplices.tolist()))
    outer = domain.layout.outer_facets
    others = outer[[frozenset(facet) not in on_hull for facet in outer.tolist()]]
    return bool((_depths(domain, others, hull) <= tolerance).all())


def _volumes(domain: Simplices) -> Floats:
    edges = np.diff(domain.unit[domain.pieces], axis=1)
    return np.abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])


def _depths(domain: Simplices, faces: Ints, hull: Unchecked) -> Floats:
    """How far below the hull's surface the centre of each face lies, beyond rounding."""
    walls = np.unique(hull.equations, axis=0)
    normals = walls[:, :-1].T
    offsets = walls[:, -1] + domain.noise @ np.abs(normals)
    depths = np.empty(len(faces))
    for part in chunks(len(faces), len(walls)):
        depths[part] = -(domain.unit[faces[part]].mean(axis=1) @ normals + offsets).max(axis=1)
    return depths
