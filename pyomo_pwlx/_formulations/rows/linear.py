"""Vectors of linear expressions over a batch of members that share one sparsity pattern."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._functions.arrays import Floats, Ints


class Linear:
    """`size` linear expressions, as coordinates.

    Entry j adds `coef[member, j]` times column `col[j]` to expression `row[j]`. `coef` has a
    single row where all members share it. A vector of size 1 broadcasts, as in NumPy.
    """

    __array_ufunc__ = None  # Makes `array * linear` and `array @ linear` come here.

    def __init__(self, size: int, row: Ints, col: Ints, coef: Floats) -> None:
        self.size, self.row, self.col, self.coef = size, row, col, coef

    @classmethod
    def of_columns(cls, first: int, count: int) -> Linear:
        row = np.arange(count)
        return cls(count, row, first + row, np.ones((1, count)))

    @classmethod
    def stack(cls, *parts: Linear) -> Linear:
        """The vectors one after the other."""
        offsets = np.cumsum([0, *(part.size for part in parts)])
        return cls(
            int(offsets[-1]),
            np.concatenate([part.row + at for part, at in zip(parts, offsets, strict=False)]),
            np.concatenate([part.col for part in parts]),
            side_by_side([part.coef for part in parts]),
        )

    def __getitem__(self, index: int | slice | Ints) -> Linear:
        picked = np.arange(self.size)[index].ravel()
        counts = np.bincount(self.row, minlength=self.size)
        starts, lengths = (np.cumsum(counts) - counts)[picked], counts[picked]
        row = np.repeat(np.arange(len(picked)), lengths)
        within = np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
        entries = np.argsort(self.row, kind="stable")[starts[row] + within]
        return Linear(len(picked), row, self.col[entries], self.coef[:, entries])

    def sum_by(self, group: Ints, size: int) -> Linear:
        """Add expression i into expression `group[i]` of a new vector."""
        return Linear(size, group[self.row], self.col, self.coef)

    def sum(self) -> Linear:
        return self.sum_by(np.zeros(self.size, dtype=np.intp), 1)

    def __add__(self, other: Linear) -> Linear:
        size = other.size if self.size == 1 else self.size
        both = Linear.stack(self._broadcast(size), other._broadcast(size))
        return both.sum_by(np.tile(np.arange(size), 2), size)

    def __sub__(self, other: Linear) -> Linear:
        return self + -1 * other

    def __rmul__(self, factor: ArrayLike) -> Linear:
        """Scale by a number, by an array (size,), or by an array (members, size)."""
        factors = np.atleast_2d(factor)
        size = factors.shape[1] if self.size == 1 else self.size
        wide = self._broadcast(size)
        scale = np.broadcast_to(factors, (len(factors), size))[:, wide.row]
        return Linear(size, wide.row, wide.col, wide.coef * scale)

    def __rmatmul__(self, matrix: ArrayLike) -> Linear:
        """Apply a matrix (rows, size), or one per member (members, rows, size)."""
        matrices = np.array(matrix, dtype=float, ndmin=3)
        row, source = np.nonzero(matrices.any(axis=0))
        return (matrices[:, row, source] * self[source]).sum_by(row, matrices.shape[1])

    def merged(self) -> Linear:
        """The same vector with its entries sorted by row and column, distinct and not zero."""
        order = np.lexsort((self.col, self.row))
        row, col = self.row[order], self.col[order]
        first = np.flatnonzero((np.diff(row, prepend=-1) != 0) | (np.diff(col, prepend=-1) != 0))
        coef = np.add.reduceat(self.coef[:, order], first, axis=1)
        used = coef.any(axis=0)
        return Linear(self.size, row[first][used], col[first][used], coef[:, used])

    def _broadcast(self, size: int) -> Linear:
        if self.size == size:
            return self
        if self.size != 1:
            raise ValueError(f"Cannot broadcast {self.size} expressions to {size}.")
        return self[np.zeros(size, dtype=np.intp)]


def side_by_side(arrays: list[Floats]) -> Floats:
    """Join arrays (members, n) along n. One with a single row stands for all members."""
    members = max(map(len, arrays))
    return np.hstack([np.broadcast_to(array, (members, array.shape[1])) for array in arrays])
