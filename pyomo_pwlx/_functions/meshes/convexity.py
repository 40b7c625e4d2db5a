"""Convexity of a mesh, up to the noise in its numbers.

On a convex domain, a function is convex if it is so across each facet that two simplices share
(Proposition 2.1 of Toriello and Vielma, Fitting Piecewise Linear Continuous Functions).
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, first_true
from pyomo_pwlx._functions.curves.convexity import SLOPE_TOLERANCE
from pyomo_pwlx._functions.meshes.simplices import NEAR, Simplices, chunks, show_points
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

# A neighbour this many times thinner than a simplex can hide a bend from it.
_THIN = 1e3


def flaw(domain: Simplices, values: Floats, sign: int) -> str | None:
    """Why the mesh is not convex (`sign` 1) or not concave (-1); None if it is."""
    if domain.layout.grid is None and (facet := _inner_boundary(domain)) is not None:
        return (
            "its domain is not convex, or its simplices do not meet face to face, "
            f"at {show_points(domain.points[facet])}"
        )
    simplex, corner = domain.layout.shared
    near, far = simplex.ravel(), domain.pieces[simplex, corner][:, ::-1].ravel()
    below, reach = _below_plane(domain, sign * values, near, far)
    if not below.any():
        everywhere = np.arange(len(values))
        for each in np.unique(near[reach < 1 / _THIN]):
            below, _ = _below_plane(domain, sign * values, np.array([each]), everywhere)
            if below.any():
                near, far = np.full(len(values), each), everywhere
                break
    if (at := first_true(below)) is not None:
        return (
            f"it bends {'down' if sign > 0 else 'up'} between the simplex on "
            f"{show_points(domain.points[domain.pieces[near[at]]])} and the point "
            f"{show_points(domain.points[far[at]])}"
        )
    return None


def _below_plane(
    domain: Simplices, values: Floats, simplex: Ints, vertex: Ints
) -> tuple[Bools, Floats]:
    """Whether each vertex is below its simplex's plane, and how far outside that simplex it is."""
    weights = domain.coordinates(simplex, domain.unit[vertex])
    corners = values[domain.pieces[simplex]]
    rises = corners - values[vertex, None]
    slope = np.einsum("pca,pco->pao", domain.gradients[simplex], corners - corners[:, :1])
    noise = SLOPE_TOLERANCE * np.abs(rises) + ROUNDING_ERROR * np.abs(corners)
    tolerance = (np.abs(weights)[..., None] * noise).sum(axis=1) + domain.noise @ np.abs(slope)
    below = (weights[..., None] * rises).sum(axis=1) > tolerance
    return below.any(axis=1), -weights.min(axis=1)


def _inner_boundary(domain: Simplices) -> Ints | None:
    """The vertices of a boundary facet that has some of the domain behind it."""
    simplex, corner = domain.layout.boundary
    normal = domain.gradients[simplex, corner]
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    on_facet = domain.unit[domain.pieces[simplex, corner - 1]]
    offset = (normal * on_facet).sum(axis=1) - NEAR - domain.noise.sum()
    outer = domain.unit[np.unique(domain.pieces[simplex])]
    for part in chunks(len(simplex), len(outer)):
        if (at := first_true((outer @ normal[part].T).min(axis=0) < offset[part])) is not None:
            return np.delete(domain.pieces[simplex[part][at]], corner[part][at])
    return None
