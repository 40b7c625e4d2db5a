"""A domain cut into cells, and the linear maps from vertex values that fits on it need."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import combinations, compress

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, finite_array
from pyomo_pwlx._functions.meshes import scattered
from pyomo_pwlx._functions.meshes.convexity import flaw
from pyomo_pwlx._functions.meshes.delaunay import lower_hull
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.meshes.simplices import NEAR, flat, show_points
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._regression.overtime import Overtime
from pyomo_pwlx._regression.regression import Regression
from pyomo_pwlx._regression.rows import (
    Penalty,
    Trend,
    dense,
    homogeneous,
    scaled,
    sparse_rows,
    stack,
)
from pyomo_pwlx._types import SparseMatrix, Unchecked
from pyomo_pwlx.fit._regularisation import Regularisation
from pyomo_pwlx.fit._sample import Sample, Shape, warn_of_no_data


class Partition:
    """A mesh whose values are unknown, and where the data lie on it.

    Attributes:
        cell: The cell of each simplex. A function is linear on a whole cell.
        simplex, weights: For each row of `sample.data`, its simplex and coordinates there.
    """

    def __init__(
        self, mesh: Mesh, cell: Ints, sample: Sample, located: tuple[Ints, Floats] | None = None
    ) -> None:
        """Locate the rows, unless `located` gives their `simplex` and `weights`."""
        self.mesh, self.cell, self.sample = mesh, cell, sample
        self.domain = domain = mesh._domain
        self.n_vertices = len(domain.points)
        if mesh.n_inputs != sample.inputs.shape[1]:
            raise DataError(
                f"X has {sample.inputs.shape[1]} column(s), but the partition has "
                f"{mesh.n_inputs} input(s). Make them match."
            )
        self.simplex, self.weights = located or self._locate()

    def _locate(self) -> tuple[Ints, Floats]:
        domain, sample = self.domain, self.sample
        slack = NEAR * (domain.upper - domain.lower) + ROUNDING_ERROR * np.abs(sample.inputs)
        found = domain.find(sample.inputs, slack)
        sample.require_inside(found.inside, "the partition")
        return found.simplex[sample.order], found.weights[sample.order]

    def regression(self, shape: Shape) -> Regression:
        """The vertex model, (2.8) and (2.9): the unknowns are the values at the vertices."""
        pieces = self.domain.pieces
        plain = Regression(self._rows(self.weights, pieces[self.simplex]), self.trend)
        if not any(shape) and self.cell.max() + 1 == len(pieces):
            return plain
        near, far, vertex = self.neighbours()
        kinks = self._kinks(near, vertex)
        within = self.cell[near] == self.cell[far]
        gradients = self.domain.gradients.transpose(0, 2, 1)
        slopes = self._rows(
            gradients.reshape(-1, pieces.shape[1]), pieces.repeat(gradients.shape[1], 0)
        )
        return plain._replace(
            at_least=stack(
                homogeneous(kinks[~within], shape.bend), homogeneous(slopes, shape.trend)
            ),
            equal=homogeneous(kinks[within]),
        )

    def curvature(self) -> Penalty:
        """The change of slope across each facet, over the distance between the two centres."""
        domain, (near, far, vertex) = self.domain, self.neighbours()
        d, corners = domain.unit.shape[1], domain.unit[domain.pieces]
        volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(d)
        far_corner = (domain.pieces[far] == vertex[:, None]).argmax(axis=1)
        height = 1 / np.linalg.norm(domain.gradients[far, far_corner], axis=1)
        distance = height * (1 + volume[near] / volume[far]) / (d + 1)
        facet = d * volume[far] / height
        rows = scaled(self._kinks(near, vertex), rows=1 / (height * distance))
        return Penalty(rows, facet * distance / volume.sum())

    def _kinks(self, near: Ints, vertex: Ints) -> SparseMatrix:
        """How far each vertex is above the plane of a simplex."""
        beyond = self.domain.coordinates(near, self.domain.unit[vertex])
        terms = np.column_stack([-beyond, np.ones(len(near))])
        return self._rows(terms, self.domain.pieces[near], vertex)

    def neighbours(self) -> tuple[Ints, Ints, Ints]:
        """Each pair of simplices that share a facet, and the second one's far vertex."""
        near, far = np.array(self.mesh.adjacency.edges, dtype=np.intp).reshape(-1, 2).T
        pieces = self.domain.pieces
        shared = (pieces[far][:, :, None] == pieces[near][:, None]).any(axis=2)
        return near, far, pieces[far][~shared]

    def trend(self, curvature: Penalty | None = None) -> Trend:
        """The rows that fill in open values, by the partition's own curvature or by another."""
        bends, share = curvature or self.curvature()
        return Trend(scaled(bends, rows=np.sqrt(share)), self._steps())

    def _steps(self) -> SparseMatrix:
        """Differences along edges, and a faint pull to the data's median for islands."""
        pieces = self.domain.pieces
        pairs = np.array(list(combinations(range(pieces.shape[1]), 2)), dtype=np.intp)
        edges = np.unique(np.sort(pieces[:, pairs.reshape(-1, 2)].reshape(-1, 2)), axis=0)
        length = np.linalg.norm(np.diff(self.domain.unit[edges], axis=1)[:, 0], axis=1)
        alone = np.arange(self.n_vertices)[:, None].repeat(2, axis=1)
        values = np.vstack([np.outer(length**-0.5, [1, -1]), np.full(alone.shape, 1e-3)])
        return self._rows(values, np.vstack([edges, alone]))

    def in_shape(self, values: Floats, bend: int, regularisation: Regularisation) -> Floats:
        """Scaled values in the user's units, where they keep their bounds and bend the right way.

        A solver leaves a flat part flat only to its tolerance, so that is flattened to rounding.
        """
        values, height = regularisation.clip(self.sample.to_output(values)), self.sample.height
        if not bend:
            return values
        for near_flat in (1e-12, 1e-10, 1e-8, 1e-7, 1e-7):
            if flaw(self.domain, values[:, None], bend) is None:
                break
            near, _, vertex = self.neighbours()
            kinks = bend * dense(homogeneous(self._kinks(near, vertex)), len(values)).matrix
            is_zero = np.abs(values) < 1e-12 * height
            values = np.where(is_zero, 0, values)
            kinks = kinks[kinks @ values < near_flat * height]
            is_free = (values > regularisation.lower) & (values < regularisation.upper) & ~is_zero
            values[is_free] -= np.linalg.lstsq(kinks[:, is_free], kinks @ values, rcond=1e-10)[0]
            values = regularisation.clip(values)
        return values

    def warn_of_empty_cells(self) -> None:
        """Warn of cells with no data.

        A cell with a row at each of its vertices is not empty, wherever those were counted.
        """
        pieces = self.domain.pieces
        seen = (
            np.bincount(pieces[self.simplex].ravel(), self.weights.ravel(), self.n_vertices) > NEAR
        )
        on_vertex = np.isin(range(self.n_vertices), pieces[self.simplex][self.weights > 1 - NEAR])
        cell = self.cell // 2 if self.mesh.axes else self.cell
        count = cell.max() + 1
        has_data = np.bincount(cell[self.simplex], minlength=count) > 0
        has_data |= np.bincount(cell, on_vertex[pieces].all(axis=1), count) > 0
        if not has_data.all():
            which = np.flatnonzero(~has_data)
            corners = self.domain.points[np.unique(pieces[cell == which[0]])]
            warn_of_no_data(f"{len(which)} cell(s), such as the one on {show_points(corners)}")
        elif not seen.all() and (self.mesh.axes or count == len(pieces)):
            warn_of_no_data(f"the simplices around {show_points(self.domain.points[~seen])}")

    def _rows(self, values: Floats, *columns: Ints) -> SparseMatrix:
        return sparse_rows(values, np.column_stack(columns), self.n_vertices)


def triangulate(points: Floats, cells: Unchecked, clock: Clock) -> tuple[Mesh, Ints]:
    """A mesh of zeros on the cells, each the convex hull of its points, and each simplex's cell."""
    from scipy.spatial import KDTree

    d, deadline = points.shape[1], Overtime(clock)
    if not isinstance(cells, Iterable) or not (listed := list(cells)):
        raise DataError(f"cells is {cells!r}. Give a list of point numbers for each cell.")
    first = scattered.first_copies(points, np.zeros((len(points), 1)))
    members = [
        first[_read_cell(i, cell, len(points), d)] for i, cell in deadline.paced(enumerate(listed))
    ]
    used = np.unique(np.concatenate(members))
    unit = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    # With one lift for all cells, two of them cut a shared face in the same way.
    lift = np.random.default_rng(0).random(len(points))
    noise = (
        NEAR
        + (ROUNDING_ERROR * np.abs(points).max(axis=0) / np.ptp(points, axis=0).clip(1e-300)).sum()
    )
    tree, cuts = KDTree(unit[used]), []
    for rows, is_whole in deadline.paced(
        zip(members, _are_inner_triangles(members, d), strict=True)
    ):
        if is_whole:
            cuts.append(rows[None])
            continue
        low, high = unit[rows].min(axis=0) - noise, unit[rows].max(axis=0) + noise
        radius = (high - low).max() / 2 + noise
        near = used[tree.query_ball_point((low + high) / 2, radius, np.inf, return_sorted=True)]
        near = near[((unit[near] >= low) & (unit[near] <= high)).all(axis=1)]
        cuts.append(_cut(unit, lift, rows, near, noise))
    pieces, cell = np.vstack(cuts), np.arange(len(cuts)).repeat([len(each) for each in cuts])
    is_solid = ~flat(points, pieces)
    pieces, cell = pieces[is_solid], cell[is_solid]
    if len(empty := np.setdiff1d(np.arange(len(cuts)), cell)):
        corners = show_points(points[members[empty[0]]])
        raise DataError(f"cells[{empty[0]}] is flat: {corners} enclose no volume.")
    try:
        return Mesh(points, pieces, np.zeros(len(points))), cell
    except DataError as error:
        raise DataError(f"The cells do not form a partition. Cut into simplices, {error}") from None


def _are_inner_triangles(members: list[Ints], d: int) -> Bools:
    """Whether each cell is a triangle whose sides are all other triangles', and so needs no cut."""
    is_inner = np.array([d == 2 and len(rows) == 3 for rows in members])
    if is_inner.any():
        corners = np.sort(list(compress(members, is_inner)))
        sides = corners[:, [0, 0, 1]] * (corners.max() + 1) + corners[:, [1, 2, 2]]
        _, side, counts = np.unique(sides.ravel(), return_inverse=True, return_counts=True)
        is_inner[is_inner.copy()] = (counts[side].reshape(-1, 3) == 2).all(axis=1)
    return is_inner


def _read_cell(i: int, cell: Unchecked, count: int, d: int) -> Ints:
    rows = finite_array(f"cells[{i}]", sorted(cell) if isinstance(cell, set | frozenset) else cell)
    if rows.ndim != 1 or len(rows) <= d or ((rows % 1 != 0) | (rows < 0) | (rows >= count)).any():
        raise DataError(f"cells[{i}] is {cell!r}. Give {d + 1} or more numbers, 0 to {count - 1}.")
    return rows.astype(np.intp)


def _cut(unit: Floats, lift: Floats, rows: Ints, near: Ints, noise: float) -> Ints:
    """The simplices of one cell. They use those of the `near` vertices that lie on its border."""
    from scipy.spatial import ConvexHull, QhullError

    d = unit.shape[1]
    if d == 1:
        order = near[np.argsort(unit[near, 0])]
        return np.column_stack([order[:-1], order[1:]])
    try:
        walls = ConvexHull(unit[rows]).equations
        near = near[(unit[near] @ walls[:, :-1].T + walls[:, -1] <= noise).all(axis=1)]
        local = unit[near] - unit[near].mean(axis=0)
        return near[lower_hull(local, 1e-7 * lift[near])]
    except QhullError:
        return np.zeros((0, d + 1), dtype=np.intp)
