"""A triangulation of the unit square with a value at each vertex, and its edge flips and splits."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.meshes.simplices import chunks

#: No triangle is thinner than this: twice its area over the square of its longest side.
THINNEST = 2e-3
_MOST_STEPS = 40


class Edges(NamedTuple):
    """Edges of a mesh, each as a side of one triangle and its twin in the other.

    Side 3 t + k of the mesh is the one opposite corner k of triangle t.
    """

    side: Ints
    twin: Ints  #: The same edge as a side of the other triangle; -1 on the border.


class UnitMesh:
    """A mesh on the unit square, with free vertices.

    Triangles run anticlockwise. A mesh is never changed: its methods return new ones.
    """

    def __init__(self, points: Floats, triangles: Ints, values: Floats) -> None:
        self.points, self.triangles, self.values = points, triangles, values

    @classmethod
    def square(cls, rising: bool) -> UnitMesh:
        corners = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
        halves = [[0, 1, 2], [0, 2, 3]] if rising else [[0, 1, 3], [1, 2, 3]]
        return cls(corners, np.array(halves), np.zeros(4))

    def __len__(self) -> int:
        return len(self.triangles)

    def to_mesh(self, lower: Floats, upper: Floats, values: Floats) -> Mesh:
        points = np.where(self.points == 1, upper, lower + self.points * (upper - lower))
        return Mesh(points, self.triangles, values)

    def moved(self, points: Floats, values: Floats) -> UnitMesh:
        mesh = UnitMesh(points, self.triangles, values)
        mesh.twins = self.twins
        return mesh

    @cached_property
    def twins(self) -> Ints:
        """The twin of each side: the other triangle's side on the same edge, or -1."""
        start, end = self.ends(np.arange(self.triangles.size))
        keys = np.minimum(start, end) * len(self.points) + np.maximum(start, end)
        order = np.argsort(keys)
        pairs = np.flatnonzero(np.diff(keys[order]) == 0)
        twins = np.full(len(keys), -1)
        twins[order[pairs]], twins[order[pairs + 1]] = order[pairs + 1], order[pairs]
        return twins

    @cached_property
    def edges(self) -> Edges:
        side = np.flatnonzero(self.twins < np.arange(len(self.twins)))
        return Edges(side, self.twins[side])

    @cached_property
    def inner_edges(self) -> Edges:
        return Edges(*(each[self.edges.twin >= 0] for each in self.edges))

    def ends(self, side: Ints) -> tuple[Ints, Ints]:
        triangle, corner = np.divmod(side, 3)
        return self.triangles[triangle, (corner + 1) % 3], self.triangles[
            triangle, (corner + 2) % 3
        ]

    def apex(self, side: Ints) -> Ints:
        return self.triangles.ravel()[side]

    @cached_property
    def gradients(self) -> Floats:
        """The gradient of each barycentric coordinate: (triangles, corners, 2)."""
        corners = self.points[self.triangles]
        sides = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
        return sides[..., ::-1] * [-1, 1] / double_areas(corners)[:, None, None]

    @cached_property
    def slopes(self) -> Floats:
        return np.einsum("tca,tc->ta", self.gradients, self.values[self.triangles])

    def coordinates(self, triangle: Ints, at: Floats) -> Floats:
        offset = at - self.points[self.triangles[triangle, 0]]
        weights = np.einsum("...ca,...a->...c", self.gradients[triangle], offset)
        weights[..., 0] += 1
        return weights

    def locate(self, at: Floats, guess: Ints) -> tuple[Ints, Floats]:
        """Each point's triangle and coordinates, by a walk from the guess. A walk can circle."""
        triangle = np.minimum(guess, len(self) - 1)
        weights, lost = self.coordinates(triangle, at), np.arange(len(at))
        for _ in range(_MOST_STEPS):
            lost = lost[weights[lost].min(axis=1) < -1e-12]
            if not len(lost):
                return triangle, weights
            across = self.twins[3 * triangle[lost] + weights[lost].argmin(axis=1)]
            triangle[lost] = np.where(across < 0, triangle[lost], across // 3)
            weights[lost] = self.coordinates(triangle[lost], at[lost])
        for part in (lost[each] for each in chunks(len(lost), len(self))):
            triangle[part] = (
                self.coordinates(np.arange(len(self)), at[part, None]).min(axis=2).argmax(axis=1)
            )
        return triangle, self.coordinates(triangle, at)

    def flipped_triangles(self, edges: Edges) -> Ints:
        """The two triangles on each edge's other diagonal: (edges, 2, 3).

        The first has the edge's start.
        """
        (start, end), near, far = (
            self.ends(edges.side),
            self.apex(edges.side),
            self.apex(edges.twin),
        )
        return np.array([[near, start, far], [far, end, near]]).transpose(2, 0, 1)

    def flipped(self, edges: Edges) -> UnitMesh:
        """The mesh with these edges flipped. No two may belong to one triangle."""
        triangles = self.triangles.copy()
        triangles[np.column_stack(edges) // 3] = self.flipped_triangles(edges)
        return UnitMesh(self.points, triangles, self.values)

    def split(self, edges: Edges, share: Floats) -> UnitMesh:
        """The same function, with a new vertex so far along each edge.

        No two of the edges may belong to one triangle.
        """
        start, end = self.ends(edges.side)
        both = np.column_stack([self.points, self.values])
        both = np.vstack([both, both[start] + share[:, None] * (both[end] - both[start])])
        sides, new = np.concatenate(edges), np.tile(np.arange(len(self.points), len(both)), 2)
        sides, new = sides[sides >= 0], new[sides >= 0]
        (start, end), apex, triangles = self.ends(sides), self.apex(sides), self.triangles.copy()
        triangles[sides // 3] = np.column_stack([apex, start, new])
        return UnitMesh(
            both[:, :2], np.vstack([triangles, np.column_stack([apex, new, end])]), both[:, 2]
        )


def double_areas(corners: Floats) -> Floats:
    a, b = corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :]
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def is_well_shaped(corners: Floats) -> Bools:
    """Whether each triangle runs anticlockwise, and is neither a sliver nor a speck."""
    longest = np.square(corners - corners[..., [1, 2, 0], :]).sum(axis=-1).max(axis=-1)
    return double_areas(corners) >= THINNEST * longest + 1e-12


def independent_edges(edges: Edges, order: Ints) -> Ints:
    """The edges in `order` that share no triangle with an earlier one that is kept."""
    kept, taken = [], set[int]()
    for edge, side, twin in zip(
        *(each.tolist() for each in (order, *(e[order] for e in edges))), strict=True
    ):
        triangles = {side // 3, twin // 3} - {-1}
        if taken.isdisjoint(triangles):
            kept.append(edge)
            taken |= triangles
    return np.array(kept, dtype=np.intp)
