"""The geometry of a mesh's domain: barycentric coordinates, and which simplex holds a point."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import show
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.meshes.boxes import BoxTree
from pyomo_pwlx._functions.meshes.triangulation import Triangulation
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

#: Distances below this share of the domain's width count as zero.
NEAR = 1e-9
_CHUNK = 1 << 16


class Found(NamedTuple):
    """The simplex that fits each point best."""

    simplex: Ints
    weights: Floats  #: Barycentric coordinates, moved into the simplex.
    inside: Bools


class Simplices:
    """The simplices of a mesh's domain, and where points lie in them.

    Works in the unit box, on the axes that vary, so that no input's units matter.
    """

    def __init__(self, points: Floats, layout: Triangulation) -> None:
        self.points, self.layout, self.pieces = points, layout, layout.pieces
        self.lower, self.upper = points.min(axis=0), points.max(axis=0)
        self.varies = self.upper > self.lower
        self.width = (self.upper - self.lower)[self.varies]
        self.unit = self.to_unit(points)
        #: The rounding error in a unit coordinate.
        self.noise = ROUNDING_ERROR * np.abs(points).max(axis=0)[self.varies] / self.width

    def to_unit(self, points: Floats) -> Floats:
        return (points - self.lower)[:, self.varies] / self.width

    @cached_property
    def gradients(self) -> Floats:
        """The gradient of each barycentric coordinate: (simplices, corners, axes)."""
        corners = self.unit[self.pieces]
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        return np.hstack([-inverse.sum(axis=1, keepdims=True), inverse])

    @cached_property
    def tree(self) -> BoxTree:
        corners = self.unit[self.pieces]
        return BoxTree(corners.min(axis=1), corners.max(axis=1))

    def coordinates(self, simplex: Ints, unit: Floats) -> Floats:
        """The barycentric coordinates of each point in its simplex. The two broadcast."""
        offset = unit - self.unit[self.pieces[simplex, 0]]
        weights = np.einsum("...ca,...a->...c", self.gradients[simplex], offset)
        weights[..., 0] += 1
        return weights

    def find(self, points: Floats, slack: Floats) -> Found:
        """Locate the points. `slack` is how far each may be outside, on each axis."""
        found = Found(
            np.zeros(len(points), dtype=np.intp),
            np.full((len(points), self.pieces.shape[1]), 1 / self.pieces.shape[1]),
            np.zeros(len(points), dtype=bool),
        )
        unit = self.to_unit(points.clip(self.lower, self.upper))
        play = slack[:, self.varies] / self.width
        for part in chunks(len(points), math.factorial(unit.shape[1])):
            query, simplex = self._candidates(unit[part], play[part])
            query += part.start
            weights = self.coordinates(simplex, unit[query])
            margin = np.einsum("pca,pa->pc", np.abs(self.gradients[simplex]), play[query])
            inside = (weights >= -margin).all(axis=1)
            order = np.lexsort((-weights.min(axis=1), ~inside, query))
            best = order[np.diff(query[order], prepend=-1) > 0]
            found.simplex[query[best]] = simplex[best]
            found.weights[query[best]] = _into_simplex(weights[best])
            found.inside[query[best]] = inside[best]
        found.inside[
            ((points < self.lower - slack) | (points > self.upper + slack)).any(axis=1)
        ] = 0
        return found

    def nearest(self, point: Floats) -> tuple[int, Floats]:
        """A simplex and weights that come close to a point outside the domain."""
        unit = self.to_unit(point.clip(self.lower, self.upper)[None])
        weights = _into_simplex(self.coordinates(np.arange(len(self.pieces)), unit))
        reached = np.einsum("pc,pca->pa", weights, self.unit[self.pieces])
        best = int(np.square(reached - unit).sum(axis=1).argmin())
        return best, weights[best]

    def _candidates(self, unit: Floats, play: Floats) -> tuple[Ints, Ints]:
        grid = self.layout.grid
        if grid is None:
            return self.tree.meeting(unit - play, unit + play)
        cell = np.zeros(len(unit), dtype=np.intp)
        for axis, n in enumerate(grid.shape):
            stride = math.prod(grid.shape[axis + 1 :])
            inner = self.unit[stride : stride * (n - 1) : stride, axis]
            cell = cell * (n - 1) + np.searchsorted(inner, unit[:, axis])
        each = math.factorial(len(grid.shape))
        return np.arange(len(unit)).repeat(each), (cell[:, None] * each + np.arange(each)).ravel()


def flat(points: Floats, pieces: Ints) -> Bools:
    """The simplices with no volume, each measured against its own extent on every axis."""
    corners = points[pieces]
    extent = np.ptp(corners, axis=1)
    extent[extent == 0] = np.inf
    volume = np.abs(np.linalg.det((corners[:, 1:] - corners[:, :1]) / extent[:, None]))
    return volume <= NEAR / 10 + (ROUNDING_ERROR * np.abs(points).max(axis=0) / extent).sum(axis=1)


def chunks(count: int, cost: int) -> Iterator[slice]:
    """Slices of `range(count)`, short enough for items of this `cost` to fit in memory."""
    step = max(_CHUNK * 4 // cost, 1)
    return (slice(start, start + step) for start in range(0, count, step))


def show_points(points: Floats, most: int = 6) -> str:
    texts = [f"({', '.join(map(show, point))})" for point in np.atleast_2d(points)[:most]]
    return ", ".join([*texts, "..."] if len(np.atleast_2d(points)) > most else texts)


def _into_simplex(weights: Floats) -> Floats:
    weights = np.maximum(weights, 0)
    return weights / weights.sum(axis=-1, keepdims=True)
