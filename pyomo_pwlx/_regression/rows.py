"""Linear rows on the unknowns of a regression."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._types import SparseMatrix

# A step beside a bend. It flattens a trend by about the square of this.
_STEP_WEIGHT = 1e-4


class LinearRows(NamedTuple):
    """Constraints that compare `matrix @ u` with `bound`."""

    matrix: SparseMatrix
    bound: Floats


class Penalty(NamedTuple):
    """Further residuals `matrix @ u`. Each weighs its `share` of all the data's weight."""

    matrix: SparseMatrix
    share: Floats


class Trend(NamedTuple):
    """Rows to keep small where the data leave the unknowns open."""

    bends: SparseMatrix  #: Changes of slope. They come first, so that a trend is carried on.
    steps: SparseMatrix  #: Differences of values, which settle what the bends leave open.

    @classmethod
    def towards_zero(cls, count: int) -> Trend:
        """The trend of unknowns that are no values at vertices: those that are open stay at 0."""
        return cls(np.zeros((0, count)), np.eye(count) / _STEP_WEIGHT)

    @property
    def rows(self) -> SparseMatrix:
        from scipy import sparse

        parts = self.bends, _STEP_WEIGHT * self.steps
        return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")

    def of(self, to_values: SparseMatrix) -> Trend:
        """The same trend on other unknowns, which `to_values` maps to these."""
        return Trend(self.bends @ to_values, self.steps @ to_values)


def stack(*parts: LinearRows | None) -> LinearRows | None:
    from scipy import sparse

    given = [part for part in parts if part and len(part.bound)]
    if not given:
        return None
    if all(isinstance(part.matrix, np.ndarray) for part in given):
        matrix = np.vstack([part.matrix for part in given])
    else:
        matrix = sparse.vstack([sparse.csr_array(part.matrix) for part in given], format="csr")
    return LinearRows(matrix, np.concatenate([part.bound for part in given]))


def homogeneous(matrix: SparseMatrix, sign: int = 1) -> LinearRows | None:
    """The rows `sign * matrix` against 0, or None if `sign` is 0."""
    return (
        LinearRows(sign * matrix, np.zeros(matrix.shape[0])) if sign and matrix.shape[0] else None
    )


def sparse_rows(values: Floats, columns: Ints, width: int) -> SparseMatrix:
    """The matrix whose i-th row has `values[i]` in `columns[i]`. Repeated columns add up."""
    from scipy import sparse

    values, columns = np.broadcast_arrays(values, columns)
    rows = np.arange(len(values)).repeat(values.shape[1])
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), shape=(len(values), width))


def scaled(
    matrix: SparseMatrix, rows: Floats | None = None, columns: Floats | None = None
) -> SparseMatrix:
    """A copy with each row, and each column, times its factor."""
    from scipy import sparse

    result = sparse.csr_array(matrix, dtype=float, copy=True)
    if rows is not None:
        result.data *= rows.repeat(np.diff(result.indptr))
    if columns is not None:
        result.data *= columns[result.indices]
    return result


def column_lengths(matrix: SparseMatrix) -> Floats:
    """The Euclidean length of each column of a matrix in compressed rows."""
    return np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]))


def dense(rows: LinearRows | None, count: int) -> LinearRows:
    """The rows as a NumPy matrix, each of length 1."""
    if rows is None:
        return LinearRows(np.zeros((0, count)), np.zeros(0))
    matrix = rows.matrix.toarray() if hasattr(rows.matrix, "toarray") else rows.matrix
    length = np.linalg.norm(matrix, axis=1)
    length[length == 0] = 1
    return LinearRows(matrix / length[:, None], rows.bound / length)
