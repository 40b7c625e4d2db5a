"""The data of a 2-D grid fit, cell by cell and under both diagonals."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx.fit._proof.model import Candidate
from pyomo_pwlx.fit._sample import Sample, Shape
from pyomo_pwlx.fit._surfaces.partition import Partition


class Cells:
    """Diagonal 1 joins a cell's low-low and high-high corners, and diagonal 0 the other two.

    Attributes:
        corners: (cells, 4). The vertices low-low, low-high, high-low and high-high.
        cell, weights: For each row, its cell, and (rows, diagonal, corner) its coordinates there.
        gram, moment: (cells, diagonal, ...). The normal equations of each cell's own rows.
    """

    def __init__(self, axes: list[Floats], sample: Sample) -> None:
        self.axes, self.sample = axes, sample
        rows, columns = self.shape = len(axes[0]), len(axes[1])
        self.count, self.n_vertices = (rows - 1) * (columns - 1), rows * columns
        first = np.arange(self.n_vertices).reshape(self.shape)[:-1, :-1].ravel()
        self.corners: Ints = first[:, None] + np.array([0, 1, columns, columns + 1])

        data = sample.data
        self.weights = np.zeros((len(data.y), 2, 4))
        for diagonal in (0, 1):
            partition = self.partition(np.full(self.count, bool(diagonal)))
            self.cell = partition.simplex // 2
            holds = (
                partition.domain.pieces[partition.simplex, :, None] == self.corners[self.cell, None]
            )
            self.weights[:, diagonal] = np.einsum("rs,rsc->rc", partition.weights, holds)
        weighted = self.weights * data.weight[:, None, None]
        self.gram, self.moment = np.zeros((self.count, 2, 4, 4)), np.zeros((self.count, 2, 4))
        np.add.at(self.gram, self.cell, weighted[..., None] * self.weights[:, :, None])
        np.add.at(self.moment, self.cell, weighted * data.y[:, None, None])

    def mesh(self, pattern: Bools, values: Floats) -> Mesh:
        diagonals = pattern.reshape(self.shape[0] - 1, -1)
        return Mesh.grid(self.axes, values.reshape(self.shape), pattern=diagonals)

    def partition(self, pattern: Bools) -> Partition:
        blank = self.mesh(pattern, np.zeros(self.n_vertices))
        return Partition(blank, np.arange(2 * self.count), self.sample)

    def solve(
        self, pattern: Bools, shape: Shape, norm: float | None = None
    ) -> tuple[float, Floats]:
        """The least loss with these diagonals, and the values that give it."""
        data = self.sample.data._replace(norm=norm or self.sample.norm)
        regression = self.partition(pattern).regression(shape)
        values = regression.solve(data)
        assert values is not None, "A constant has every shape."
        return data.loss(regression.design @ values), values

    def candidate(self, pattern: Bools, values: Floats) -> Candidate:
        function = self.mesh(pattern, self.sample.to_output(values))
        return Candidate(function, function(self.sample.inputs))

    def own_values(self) -> Floats:
        """(cells, diagonal, corner): the least-squares fit of each cell by itself."""
        inverse = np.linalg.pinv(self.gram, 1e-13, hermitian=True)
        return np.einsum("ckab,ckb->cka", inverse, self.moment)

    def own_losses(self) -> Floats:
        """(cells, diagonal): the squared error of `own_values`."""
        data = self.sample.data
        misses = (
            np.einsum("rka,rka->rk", self.weights, self.own_values()[self.cell]) - data.y[:, None]
        )
        losses = np.zeros((self.count, 2))
        np.add.at(losses, self.cell, data.weight[:, None] * misses**2)
        return losses
