"""Check that simplices which a user lists are the graph of one function."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, finite_array, first_true
from pyomo_pwlx._functions.meshes.simplices import NEAR, Simplices, chunks, flat, show_points
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._types import Unchecked


def read_simplices(given: Unchecked, points: Floats) -> Ints:
    count, d = points.shape
    listed = finite_array("simplices", given)
    if listed.ndim != 2 or listed.shape[1] != d + 1 or not len(listed):
        raise DataError(
            f"simplices has shape {listed.shape}. With {d} input(s), give one row of {d + 1} "
            "point numbers for each simplex."
        )
    is_wrong = (listed % 1 != 0) | (listed < 0) | (listed >= count)
    if is_wrong.any():
        i, j = np.argwhere(is_wrong)[0]
        raise DataError(
            f"simplices[{i}][{j}] is {listed[i, j]:g}. Give a point's number, 0 to {count - 1}."
        )
    pieces = listed.astype(np.intp)
    if (i := first_true(flat(points, pieces))) is not None:
        raise DataError(
            f"simplices[{i}] is flat: its points {show_points(points[pieces[i]])} enclose no "
            "volume. Remove it, or use Mesh.delaunay."
        )
    return pieces


def folded_pair(domain: Simplices) -> tuple[int, int] | None:
    """Two simplices that lie on the same side of a facet that they share, if there are any."""
    simplex, corner = domain.layout.shared
    for part in chunks(len(simplex), domain.pieces.shape[1] ** 2):
        pairs, corners = simplex[part], corner[part]
        opposite = domain.unit[domain.pieces[pairs[:, 1], corners[:, 1]]]
        side = domain.coordinates(pairs[:, 0], opposite)[np.arange(len(pairs)), corners[:, 0]]
        if (side > 0).any():
            first, second = pairs[side > 0][0]
            return first, second
    # Of three simplices on one facet, the first and the third may be the two on one side.
    facet = np.ravel_multi_index((simplex, corner), domain.pieces.shape)
    thrice = np.flatnonzero(facet[:-1, 1] == facet[1:, 0])
    return (simplex[thrice[0], 0], simplex[thrice[0] + 1, 1]) if len(thrice) else None


def require_no_overlap(domain: Simplices) -> None:
    """Refuse simplices that overlap.

    Neighbours must lie on opposite sides of their facet.

    Given that, the number of simplices over a point changes only at facets that no two share. So
    if any two simplices overlap, one that has such a facet does.
    """
    if (pair := folded_pair(domain)) is not None:
        _refuse_overlap(domain, *pair)
    outer = np.unique(domain.layout.boundary.simplex)
    for part in chunks(len(outer), 1000):
        corners = domain.unit[domain.pieces[outer[part]]]
        query, b = domain.tree.meeting(corners.min(axis=1), corners.max(axis=1))
        a = outer[part][query]
        unsure = (a != b) & ~_beyond_a_facet(domain, a, b) & ~_beyond_a_facet(domain, b, a)
        a, b = a[unsure], b[unsure]
        if len(a) and (at := first_true(_share_a_volume(domain, a, b))) is not None:
            _refuse_overlap(domain, a[at], b[at])


def require_one_value(domain: Simplices, values: Floats) -> None:
    """Refuse simplices that give one point two values.

    Simplices may touch without sharing their vertices, but must agree where they do.
    """
    facets = domain.layout.outer_facets
    vertices = np.unique(facets)
    unit, own, points = (
        np.vstack([array[vertices], array[facets].mean(axis=1)])
        for array in (domain.unit, values, domain.points)
    )
    query, host = domain.tree.meeting(unit - domain.noise, unit + domain.noise)
    weights = domain.coordinates(host, unit[query])
    margin = np.abs(domain.gradients[host]) @ domain.noise
    there = values[domain.pieces[host]]
    other = np.einsum("pc,pco->po", weights, there)
    tolerance = (NEAR + 2 * margin.sum(axis=1, keepdims=True)) * np.ptp(there, axis=1)
    tolerance += ROUNDING_ERROR * np.abs(values).max(axis=0)
    differs = (np.abs(other - own[query]) > tolerance).any(axis=1)
    if (at := first_true(differs & (weights >= -margin).all(axis=1))) is not None:
        raise DataError(
            f"The point {show_points(points[query[at]])} has two values: "
            f"{show_points(other[at])} in simplices[{host[at]}], and "
            f"{show_points(own[query[at]])} in a simplex that touches it there. "
            "Split the simplices so that neighbours share whole faces."
        )


def _beyond_a_facet(domain: Simplices, a: Ints, b: Ints) -> Bools:
    """Whether simplex b lies outside the plane of one of a's facets."""
    weights = domain.coordinates(a[:, None], domain.unit[domain.pieces[b]])
    margin = NEAR + np.abs(domain.gradients[a]) @ domain.noise
    return np.asarray((weights.max(axis=1) <= margin).any(axis=1))


def _share_a_volume(domain: Simplices, a: Ints, b: Ints) -> Bools:
    """Whether the simplices of each pair overlap.

    From three dimensions on, simplices can be apart though no facet's plane parts them.

    One LP finds, for each pair, the point whose least barycentric coordinate in both is greatest.
    """
    from scipy.optimize import linprog
    from scipy.sparse import block_diag

    corners = domain.pieces.shape[1]
    if corners <= 3:
        return np.ones(len(a), dtype=bool)
    # The variables are the point's coordinates in a, less the least one, and that least one.
    in_b = domain.coordinates(b[:, None], domain.unit[domain.pieces[a]]).transpose(0, 2, 1)
    rows = np.dstack([-in_b, 1 - in_b.sum(axis=2)])
    least = np.tile([False] * corners + [True], len(a))
    result = linprog(
        -1.0 * least,
        A_ub=block_diag(list(rows)),
        b_ub=np.zeros(len(a) * corners),
        A_eq=block_diag([[[1] * corners + [corners]]] * len(a), dtype=float),
        b_eq=np.ones(len(a)),
        bounds=np.column_stack([np.where(least, -np.inf, 0), np.full(len(least), np.inf)]),
    )
    return result.x[least] > 1e-6


def _refuse_overlap(domain: Simplices, a: int, b: int) -> NoReturn:
    first, second = (show_points(domain.points[domain.pieces[i]]) for i in sorted((a, b)))
    raise DataError(
        f"simplices[{min(a, b)}], on {first}, overlaps simplices[{max(a, b)}], on {second}. "
        "Simplices may share a face, but no more: remove one."
    )
