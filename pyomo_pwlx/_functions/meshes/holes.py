"""Grids in which some points have no value. A simplex stays if all its vertices have one."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Bools, Ints
from pyomo_pwlx._functions.meshes.grid import Grid
from pyomo_pwlx._functions.meshes.triangulation import GridPart, Triangulation


def pattern_around(is_filled: Bools) -> str | Bools:
    """The pattern of a grid with holes.

    Union Jack, but in 2-D a cell that lacks one corner keeps the triangle of the other three.
    """
    if is_filled.ndim != 2 or min(is_filled.shape) < 2:
        return "union_jack"
    usual = np.indices(np.subtract(is_filled.shape, 1).tolist()).sum(axis=0) % 2 == 0
    rising = is_filled[:-1, :-1].astype(int) + is_filled[1:, 1:]
    falling = is_filled[:-1, 1:].astype(int) + is_filled[1:, :-1]
    pattern = np.where(rising + falling == 3, rising == 2, usual)
    return "union_jack" if (pattern == usual).all() else pattern


def stranded_in_plane(places: Ints) -> Bools:
    """Which filled points of a 2-D grid, as (row, column), are on none of its triangles.

    Those are in no cell with three filled corners. The grid itself, which may be huge, is not made.
    """
    stride = places[:, 1].max() + 2
    cells = (places @ [stride, 1])[:, None] + [0, 1, stride, stride + 1]
    _, cell, n_filled = np.unique(cells.ravel(), return_inverse=True, return_counts=True)
    return np.asarray((n_filled[cell].reshape(cells.shape) < 3).all(axis=1))


def without_holes(whole: Triangulation, grid: Grid, is_filled: Bools) -> Triangulation:
    stays = is_filled[whole.pieces].all(axis=1)
    if not stays.any():
        raise DataError("No cell of the grid has enough values to span a simplex. Fill some in.")
    vertices = np.unique(whole.pieces[stays])
    number = np.full(whole.n_vertices, -1)
    number[vertices] = np.arange(len(vertices))
    pieces, lost = number[whole.pieces[stays]], number[whole.pieces[~stays]]

    # The grid formulations allow weight on any face of the whole grid, so those lost must be named.
    # Those deep in a hole have no edge left, and can be many.
    lost = lost[(lost >= 0).sum(axis=1) > 1]
    at_a_hole = pieces[np.isin(pieces, lost).any(axis=1)]
    kept, lost_faces = _faces(at_a_hole.tolist()), []
    for face in sorted(_faces(lost.tolist()) - kept):
        if len(face) == 2 or all(side in kept for side in combinations(face, len(face) - 1)):
            lost_faces.append(list(face))
    return Triangulation(pieces, part=GridPart(grid, vertices, lost_faces))


def _faces(simplices: list[list[int]]) -> set[tuple[int, ...]]:
    """The faces of two vertices or more. A vertex numbered -1 is not there."""
    present = (sorted(vertex for vertex in simplex if vertex >= 0) for simplex in simplices)
    return {
        face
        for each in present
        for size in range(2, len(each) + 1)
        for face in combinations(each, size)
    }
