"""How the search treats meshes: a box of a grid's cells, or a range of another mesh's simplices."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from itertools import product
from typing import cast

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._search.branching.vertices import Node, VertexTable, with_range

# A point whose barycentric coordinates are all above minus this is in the simplex.
_SIMPLEX_TOLERANCE = 1e-9


class MeshRanges(ABC):
    """One mesh. Its ranges are the `size` from `first_range` on, and the last is of simplices.

    Vertices are numbered within the mesh.
    """

    size: int

    def __init__(self, table: VertexTable, term: int, first_range: int) -> None:
        self.mesh = cast(Mesh, table.functions[term])
        self.term, self.first_range = term, first_range
        self.vertices = slice(table.first[term], table.first[term + 1])
        self.points = table.points[self.vertices]
        self._pieces = self.mesh._layout.pieces
        self._varying = np.flatnonzero(self.mesh._domain.varies)

    @property
    def ranges(self) -> slice:
        return slice(self.first_range, self.first_range + self.size)

    @abstractmethod
    def root(self) -> Node:
        """Its own ranges, with nothing left out."""

    @abstractmethod
    def allow(self, node: Node, allowed: Bools) -> list[int]:
        """Mark the vertices that the node leaves. Returns some that the LP should start with."""

    @abstractmethod
    def nearest(self, node: Node, point: Floats) -> tuple[Floats, int]:
        """The mesh's point at the inputs of `point`, or else near them, and its simplex."""

    @abstractmethod
    def split(self, node: Node, used: Ints, weights: Floats, simplex: int) -> list[Node]:
        """Nodes that part the vertices `used`, or at least come closer. The likeliest is first."""

    @abstractmethod
    def hold(self, node: Node, simplex: int) -> Node:
        """The node with this mesh on one simplex."""

    @abstractmethod
    def fix_by_reduced_costs(self, node: Node, alive: Bools) -> None:
        """Drop from the ends of the ranges the simplices that have no vertex `alive`."""

    @abstractmethod
    def restricted(self, node: Node) -> Mesh:
        """The part of the mesh that the node leaves, or a little more."""

    def is_empty(self, node: Node) -> bool:
        least, most = node[:, self.ranges]
        return bool((least > most).any())


class GridRanges(MeshRanges):
    """A range of grid lines on each axis. Once they leave one cell, a range of its simplices."""

    def __init__(self, table: VertexTable, term: int, first_range: int) -> None:
        super().__init__(table, term, first_range)
        assert self.mesh._layout.grid is not None
        self._shape = shape = self.mesh._layout.grid.shape
        self.size, self._per_cell = len(shape) + 1, math.factorial(len(shape))
        self._cells = tuple(n - 1 for n in shape)
        self._strides = [math.prod(shape[a + 1 :]) for a in range(len(shape))]
        self._index = np.indices(shape).reshape(len(shape), len(self.points))
        self._lines = [
            self.points[: n * stride : stride, axis].tolist()
            for n, stride, axis in zip(shape, self._strides, self._varying, strict=True)
        ]

    def root(self) -> Node:
        return np.array([[0] * self.size, [*self._cells, self._per_cell - 1]])

    def allow(self, node: Node, allowed: Bools) -> list[int]:
        *box, (first, last) = node[:, self.ranges].T.tolist()
        if first > last or any(least >= most for least, most in box):
            return []
        if last - first + 1 < self._per_cell:
            start = self._first_simplex([least for least, _ in box])
            corners = self._pieces[start + first : start + last + 1].ravel()
            allowed[corners] = True
            return corners.tolist()
        allowed.reshape(self._shape)[tuple(slice(a, b + 1) for a, b in box)] = True
        steps = [
            (a * stride, b * stride) for (a, b), stride in zip(box, self._strides, strict=True)
        ]
        return list(map(sum, product(*steps)))

    def nearest(self, node: Node, point: Floats) -> tuple[Floats, int]:
        """Walk from a corner of the cell to the opposite one, along the longest way first."""
        box = node[:, self.ranges].T.tolist()
        cell, shares = [], []
        for lines, x, (least, most) in zip(
            self._lines, point[self._varying].tolist(), box, strict=False
        ):
            cell.append(i := bisect_right(lines, x, least + 1, most) - 1)
            shares.append((x - lines[i]) / (lines[i + 1] - lines[i]))
        start = self._first_simplex(cell)
        vertex = self._pieces.item(start, 0)
        steps = [
            (share, stride) if vertex // stride % n == i else (1 - share, -stride)
            for share, stride, n, i in zip(shares, self._strides, self._shape, cell, strict=True)
        ]
        path, weights = [vertex], [1.0]
        for share, stride in sorted(steps, reverse=True):
            path.append(path[-1] + stride)
            weights[-1] -= share
            weights.append(share)
        within = self._pieces[start : start + self._per_cell].tolist().index(path)
        return np.dot(weights, self.points.take(path, axis=0)), start + within

    def split(self, node: Node, used: Ints, weights: Floats, simplex: int) -> list[Node]:
        index = self._index[:, used]
        least, most = index.min(axis=1), index.max(axis=1)
        if (most - least).max() < 2:
            return self._split_around_cell(node, simplex)
        mean = index @ weights / weights.sum()
        spread = np.abs(index - mean[:, None]) @ weights / self._cells
        axis = int(np.where(most - least > 1, spread, -1).argmax())
        line = min(max(round(mean[axis]), least[axis] + 1), most[axis] - 1)
        at = self.first_range + axis
        halves = [with_range(node, at, node[0, at], line), with_range(node, at, line, node[1, at])]
        return halves if mean[axis] < line else halves[::-1]

    def _split_around_cell(self, node: Node, simplex: int) -> list[Node]:
        """The two halves of the cell's simplices, and the boxes that surround the cell."""
        boxes, (cell, within) = [], self._place_of(simplex)
        for at, i in enumerate(cell, self.first_range):
            sides = (node[0, at], i), (i + 1, node[1, at])
            boxes += [with_range(node, at, a, b) for a, b in sides if a < b]
            node = with_range(node, at, i, i + 1)
        return _halves(node, self.ranges.stop - 1, within) + boxes

    def hold(self, node: Node, simplex: int) -> Node:
        (cell, within), held = self._place_of(simplex), node.copy()
        held[:, self.ranges] = [*cell, within], [*(i + 1 for i in cell), within]
        return held

    def fix_by_reduced_costs(self, node: Node, alive: Bools) -> None:
        least, most = node[:, self.first_range : self.ranges.stop - 1]
        index = self._index[:, alive]
        if alive.any():
            np.maximum(least, index.min(axis=1) - 1, out=least)
            np.minimum(most, index.max(axis=1) + 1, out=most)
        else:
            node[:, self.ranges.stop - 1] = 1, 0

    def restricted(self, node: Node) -> Mesh:
        return self.mesh._sub_grid(node[:, self.ranges].T[:-1].tolist())

    def is_empty(self, node: Node) -> bool:
        """A box that has shrunk to a face holds no cell."""
        least, most = node[:, self.ranges]
        return bool((least[:-1] >= most[:-1]).any() or least[-1] > most[-1])

    def _first_simplex(self, cell: list[int]) -> int:
        number = 0
        for i, n in zip(cell, self._cells, strict=True):
            number = number * n + i
        return number * self._per_cell

    def _place_of(self, simplex: int) -> tuple[list[int], int]:
        cell, within = divmod(simplex, self._per_cell)
        return [int(i) for i in np.unravel_index(cell, self._cells)], within


class SimplexRanges(MeshRanges):
    """One range of simplices, in an order whose halves, quarters and so on are compact."""

    size = 1

    def __init__(self, table: VertexTable, term: int, first_range: int) -> None:
        super().__init__(table, term, first_range)
        self._order = self.mesh._domain.tree.order
        self._pieces = self._pieces[self._order]
        inputs = self.points[:, self._varying]
        self._lower, self._width = inputs.min(axis=0), np.ptp(inputs, axis=0)

    def root(self) -> Node:
        return np.array([[0], [len(self._pieces) - 1]])

    def allow(self, node: Node, allowed: Bools) -> list[int]:
        corners = self._pieces[self._span(node)]
        allowed[corners] = True
        return corners[:: len(corners) // 4 + 1].ravel().tolist()

    def nearest(self, node: Node, point: Floats) -> tuple[Floats, int]:
        span = self._span(node)
        unit = (point[self._varying] - self._lower) / self._width
        weights = self.mesh._domain.coordinates(self._order[span], unit[None])
        best = int(weights.min(axis=1).argmax())
        own = weights[best]
        if own.min() < -_SIMPLEX_TOLERANCE:
            own = np.maximum(own, 0) / np.maximum(own, 0).sum()
        return own @ self.points[self._pieces[span.start + best]], span.start + best

    def split(self, node: Node, used: Ints, weights: Floats, simplex: int) -> list[Node]:
        return _halves(node, self.first_range, simplex)

    def hold(self, node: Node, simplex: int) -> Node:
        return with_range(node, self.first_range, simplex, simplex)

    def fix_by_reduced_costs(self, node: Node, alive: Bools) -> None:
        span = self._span(node)
        left = span.start + np.flatnonzero(alive[self._pieces[span]].any(axis=1))
        node[:, self.first_range] = (left[0], left[-1]) if len(left) else (1, 0)

    def restricted(self, node: Node) -> Mesh:
        return self.mesh._of_simplices(np.sort(self._order[self._span(node)]))

    def _span(self, node: Node) -> slice:
        first, last = node[:, self.first_range].tolist()
        return slice(first, last + 1)


def _halves(node: Node, at: int, wanted: int) -> list[Node]:
    """Split a range at its roundest binary number. The half with `wanted` comes first."""
    first, last = node[:, at].tolist()
    if first == last:
        return []
    shift = (first ^ last).bit_length() - 1
    middle = last >> shift << shift
    halves = [with_range(node, at, first, middle - 1), with_range(node, at, middle, last)]
    return halves if wanted < middle else halves[::-1]


def ranges_of(table: VertexTable, term: int, first_range: int) -> MeshRanges:
    is_grid = cast(Mesh, table.functions[term])._layout.grid is not None
    return (GridRanges if is_grid else SimplexRanges)(table, term, first_range)
