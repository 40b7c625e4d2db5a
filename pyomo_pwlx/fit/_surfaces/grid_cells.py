"""The data of a 2-D grid fit, cell by cell and under both diagonals."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._regression.least_squares import triangular
from pyomo_pwlx._regression.regression import Regression, require_solution
from pyomo_pwlx._regression.rows import Penalty, Trend, scaled, sparse_rows
from pyomo_pwlx.fit._proof.model import Candidate
from pyomo_pwlx.fit._regularisation import Regularisation
from pyomo_pwlx.fit._sample import Sample, Shape
from pyomo_pwlx.fit._surfaces.partition import Partition


class GridSolution(NamedTuple):
    loss: float
    pattern: Bools
    values: Floats


class GridCells:
    """The rows of a 2-D grid fit, by cell and under both diagonals.

    Diagonal 1 joins a cell's low-low and high-high corners, and diagonal 0 the other two.

    Attributes:
        corners: (cells, 4). The vertices low-low, low-high, high-low and high-high.
        cell, weights: For each row, its cell, and (rows, diagonal, corner) its coordinates there.
        gram, moment: (cells, diagonal, ...). The normal equations of each cell's own rows.
        penalty: Of any smoothing. It does not depend on the diagonals.
    """

    def __init__(self, axes: list[Floats], sample: Sample, regularisation: Regularisation) -> None:
        self.axes, self.sample, self.regularisation = axes, sample, regularisation
        rows, columns = self.shape = len(axes[0]), len(axes[1])
        self.count, self.n_vertices = (rows - 1) * (columns - 1), rows * columns
        first = np.arange(self.n_vertices).reshape(self.shape)[:-1, :-1].ravel()
        self.corners: Ints = first[:, None] + np.array([0, 1, columns, columns + 1])

        data = sample.data
        self._uniform = [
            Partition(self._blank(np.full(self.count, diagonal)), np.arange(2 * self.count), sample)
            for diagonal in (False, True)
        ]
        self.cell = self._uniform[0].simplex // 2
        self.weights = np.zeros((len(data.y), 2, 4))
        for diagonal, partition in enumerate(self._uniform):
            holds = (
                partition.domain.pieces[partition.simplex, :, None] == self.corners[self.cell, None]
            )
            self.weights[:, diagonal] = np.einsum("rs,rsc->rc", partition.weights, holds)
        weighted = self.weights * data.weight[:, None, None]
        self.gram = self._by_cell(weighted[..., None] * self.weights[:, :, None])
        self.moment = self._by_cell(weighted * data.y[:, None, None])
        self.penalty = regularisation.penalty(self._curvature)

    def partition(self, pattern: Bools) -> Partition:
        (falling, rising), is_rising = self._uniform, pattern[self.cell]
        simplex = np.where(is_rising, rising.simplex, falling.simplex)
        weights = np.where(is_rising[:, None], rising.weights, falling.weights)
        return Partition(self._blank(pattern), falling.cell, self.sample, (simplex, weights))

    def regression(self, pattern: Bools, shape: Shape) -> Regression:
        plain = self.partition(pattern).regression(shape)._replace(trend=lambda: self._trend)
        return self.regularisation.on(plain, self._curvature)

    def solve(
        self, pattern: Bools, shape: Shape, clock: Clock, norm: float | None = None
    ) -> GridSolution:
        data = self.sample.data._replace(norm=norm or self.sample.norm)
        regression = self.regression(pattern, shape)
        values = require_solution(regression.solve(data, clock))
        return GridSolution(regression.loss(data, values), pattern, values)

    def candidate(self, pattern: Bools, values: Floats, shape: Shape) -> Candidate:
        sample, penalty = self.sample, 0.0
        function = self._mesh(
            pattern, self.partition(pattern).in_shape(values, shape.bend, self.regularisation)
        )
        if self.penalty is not None:
            penalty = self.regression(pattern, Shape()).penalty_of(sample.data, values)
        return Candidate(function, function(sample.inputs), penalty * sample.loss_unit)

    def roots(self, start: Floats) -> Floats:
        """The square root of each cell's squared error: (cells, diagonal, 5, 5).

        That error is |root @ (values - start, 1)|^2.
        """
        data = self.sample.data
        misses = (
            np.einsum("rka,ra->rk", self.weights, start[self.corners[self.cell]]) - data.y[:, None]
        )
        rows = (
            np.dstack([self.weights * (self.weights > 1e-13), misses])
            * np.sqrt(data.weight)[:, None, None]
        )
        ends = np.bincount(self.cell, minlength=self.count).cumsum()[:-1]
        return np.array(
            [
                triangular(np.vstack([np.zeros((5, 2, 5)), own]).swapaxes(0, 1))
                for own in np.split(rows[np.argsort(self.cell, kind="stable")], ends)
            ]
        )

    def own_values(self) -> Floats:
        """The least-squares fit of each cell by itself: (cells, diagonal, corner)."""
        inverse = np.linalg.pinv(self.gram, 1e-13, hermitian=True)
        return np.einsum("ckab,ckb->cka", inverse, self.moment)

    def own_losses(self) -> Floats:
        """The squared error of `own_values`: (cells, diagonal)."""
        data = self.sample.data
        misses = (
            np.einsum("rka,rka->rk", self.weights, self.own_values()[self.cell]) - data.y[:, None]
        )
        return self._by_cell(data.weight[:, None] * misses**2)

    def _by_cell(self, terms: Floats) -> Floats:
        """Sums over the rows of each cell."""
        members = sparse_rows(np.ones(1), self.cell[:, None], self.count).T
        return (members @ terms.reshape(len(terms), -1)).reshape(self.count, *terms.shape[1:])

    def _mesh(self, pattern: Bools, values: Floats) -> Mesh:
        diagonals = pattern.reshape(self.shape[0] - 1, -1)
        return Mesh.grid(self.axes, values.reshape(self.shape), pattern=diagonals)

    def _blank(self, pattern: Bools) -> Mesh:
        return self._mesh(pattern, np.zeros(self.n_vertices))

    @cached_property
    def _trend(self) -> Trend:
        return self._uniform[0].trend(self._curvature())

    def _curvature(self) -> Penalty:
        """A thin plate's curvature: second differences along each axis, and each cell's twist."""
        from scipy import sparse

        u, v = (_Differences.along(axis) for axis in self.axes)
        terms = [(u.second, v.none, 1), (u.none, v.second, 1), (u.first, v.first, 2)]
        return Penalty(
            sparse.vstack([sparse.kron(a.matrix, b.matrix, format="csr") for a, b, _ in terms]),
            np.concatenate([times * np.kron(a.share, b.share) for a, b, times in terms]),
        )


class _Differences(NamedTuple):
    """The values along an axis of length 1, their slopes and their curvature."""

    none: Penalty
    first: Penalty
    second: Penalty

    @classmethod
    def along(cls, axis: Floats) -> _Differences:
        steps = np.diff(axis) / np.ptp(axis)
        values = sparse_rows(np.ones(1), np.c_[: len(axis)], len(axis))
        around = np.convolve(steps, [0.5, 0.5])
        slopes = scaled(values[1:] - values[:-1], rows=1 / steps)
        bends = scaled(slopes[1:] - slopes[:-1], rows=1 / around[1:-1])
        return cls(Penalty(values, around), Penalty(slopes, steps), Penalty(bends, around[1:-1]))
