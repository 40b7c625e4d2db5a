"""The normal equations of a grid, and what swapping each diagonal would gain.

A swap changes a 4 x 4 block of the equations, so its gain follows from the same block of their
inverse, by Woodbury's identity. With the vertices numbered along the shorter side the equations
are block tridiagonal, and those parts of the inverse come without the rest (selected inversion).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._regression.rows import scaled
from pyomo_pwlx.fit._surfaces.grid_cells import GridCells

# Keeps the equations of cells with few rows far enough from singular to be inverted.
_RIDGE = 1e-5
# Smaller blocks save less work than their number costs.
_LEAST_BLOCK = 32


class Elimination(NamedTuple):
    """The equations of one pattern of diagonals, solved by block Gaussian elimination."""

    pattern: Bools
    loss: float  #: The squared error, less a constant.
    values: Floats
    inverses: Floats  #: Of each block's Schur complement.
    multipliers: Floats  #: Each of those times the block to its right.


class GridEquations:
    """Least squares on a grid, under any pattern of diagonals.

    A symmetric block tridiagonal matrix is held as its rows of blocks, (blocks, size, 2 size): the
    block on the diagonal, and the one to its right.
    """

    def __init__(self, cells: GridCells) -> None:
        self._cells = cells
        rows, columns = cells.shape
        number = np.arange(cells.n_vertices)
        if columns > rows:
            number = number.reshape(columns, rows).T.ravel()
        self._corners = number[cells.corners]
        side = min(rows, columns)
        self._size = max(side + 1 if cells.penalty is None else 2 * side, _LEAST_BLOCK)
        self._blocks = -(-cells.n_vertices // self._size)
        self._pairs = np.broadcast_arrays(self._corners[:, :, None], self._corners[:, None])
        every = np.arange(self._blocks * self._size)
        self._constant = self._banded(every, every, np.full(len(every), _RIDGE))
        if cells.penalty is not None:
            bends, share = cells.penalty
            gram = (bends.T @ scaled(bends, rows=share * len(cells.cell))).tocoo()
            self._constant += self._banded(number[gram.row], number[gram.col], gram.data)

    def solve(self, pattern: Bools) -> Elimination:
        cells, size = self._cells, self._size
        own = np.arange(cells.count), pattern.astype(int)
        band = self._constant + self._banded(self._pairs[0], self._pairs[1], cells.gram[own])
        moment = np.bincount(self._corners.ravel(), cells.moment[own].ravel(), self._blocks * size)
        diagonal, right = band[..., :size], band[..., size:]
        inverses, multipliers = np.empty_like(diagonal), np.empty_like(right)
        values = moment.reshape(-1, size).astype(float)
        for k in range(self._blocks):
            if k:
                diagonal[k] -= right[k - 1].T @ multipliers[k - 1]
                values[k] -= multipliers[k - 1].T @ values[k - 1]
            inverses[k] = np.linalg.inv(diagonal[k])
            multipliers[k] = inverses[k] @ right[k]
        values = np.einsum("kab,kb->ka", inverses, values)
        for k in reversed(range(self._blocks - 1)):
            values[k] -= multipliers[k] @ values[k + 1]
        loss = -float(moment @ values.ravel())
        return Elimination(pattern, loss, values.ravel(), inverses, multipliers)

    def gains(self, solved: Elimination) -> Floats:
        """How much the squared error falls if one diagonal is swapped, for each cell."""
        cells, sign = self._cells, np.where(solved.pattern, -1, 1)[:, None]
        more_gram = sign[..., None] * (cells.gram[:, 1] - cells.gram[:, 0])
        more_moment = sign * (cells.moment[:, 1] - cells.moment[:, 0])
        values, local = solved.values[self._corners], self._inverse_by_cell(solved)
        damping = np.linalg.inv(np.eye(4) + more_gram @ local)
        rhs = more_moment - np.einsum("cab,cb->ca", more_gram, values)
        gain = np.einsum("ca,ca->c", more_moment + rhs, values)
        return gain + np.einsum("ca,cab,cb->c", rhs, local @ damping, rhs)

    def _inverse_by_cell(self, solved: Elimination) -> Floats:
        """The inverse's entries among the corners of each cell: (cells, 4, 4)."""
        diagonal, right = solved.inverses.copy(), np.zeros_like(solved.inverses)
        for k in reversed(range(self._blocks - 1)):
            right[k] = -solved.multipliers[k] @ diagonal[k + 1]
            diagonal[k] -= right[k] @ solved.multipliers[k].T
        row, column = np.minimum(*self._pairs), np.maximum(*self._pairs)
        return np.dstack([diagonal, right]).ravel()[self._place(row, column)]

    def _banded(self, row: Ints, column: Ints, entries: Floats) -> Floats:
        """The symmetric matrix in which these entries add up."""
        is_held = column // self._size >= row // self._size
        places = self._place(row[is_held], column[is_held])
        sums = np.bincount(places, entries[is_held], 2 * self._blocks * self._size**2)
        return sums.reshape(self._blocks, self._size, -1).astype(float)

    def _place(self, row: Ints, column: Ints) -> Ints:
        return row * 2 * self._size + column - row // self._size * self._size
