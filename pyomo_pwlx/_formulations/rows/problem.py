"""A whole linear model as arrays, and the rows of batches appended to it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.batch_rows import BatchRows
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._numerics.tolerances import CANCELLATION_ERROR, INTEGER_TOLERANCE, ROW_TOLERANCE
from pyomo_pwlx._types import SparseMatrix

#: A bound or a limit of this size or more is none, as it is to solvers.
INFINITE = 1e20


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats


class SparseRow(NamedTuple):
    columns: Sequence[int]
    values: Sequence[float]
    lower: float = -math.inf
    upper: float = math.inf


class MatrixProblem(NamedTuple):
    """Minimise `cost . x + offset` with `row_lower <= matrix x <= row_upper`."""

    matrix: SparseMatrix  #: The rows' coefficients, in CSR form.
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools
    sos2: Sequence[Ints] = ()  #: The columns of each SOS2 set in order. None of them is negative.

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.lower, self.upper)

    @property
    def is_mip(self) -> bool:
        return bool(self.sos2) or bool(self.integer.any())

    @property
    def row_of_entries(self) -> Ints:
        """The row of each of the matrix's entries."""
        return np.repeat(np.arange(len(self.row_lower)), np.diff(self.matrix.indptr))

    @property
    def is_empty_row(self) -> Bools:
        """For each row, whether all its coefficients are 0."""
        return abs(self.matrix) @ np.ones(len(self.cost)) == 0

    def value_at(self, point: Floats, hessian: SparseMatrix | None = None) -> float:
        """The objective at `point`, with the further term x Q x / 2 if Q is given."""
        value = self.cost @ point + self.offset
        return float(value if hessian is None else value + point @ (hessian @ point) / 2)

    def relaxed(self) -> MatrixProblem:
        """The LP in which no column is an integer, or in a set."""
        return self._replace(integer=np.zeros_like(self.integer), sos2=())

    def widened(self, amounts: Floats | float) -> MatrixProblem:
        """The problem in which each row may miss by its amount."""
        return self._replace(row_lower=self.row_lower - amounts, row_upper=self.row_upper + amounts)

    def with_integers_held(self, point: Floats) -> MatrixProblem:
        """The LP in which each integer is the one nearest to its value in `point`.

        Each set keeps its two neighbours that are largest there.
        """
        lower = np.where(self.integer, point.round(), self.lower)
        upper = np.where(self.integer, point.round(), self.upper)
        for columns in self.sos2:
            first = int((point[columns[:-1]] + point[columns[1:]]).argmax())
            upper[np.delete(columns, [first, first + 1])] = 0
        return self._replace(lower=lower, upper=upper).relaxed()

    def with_bounds(
        self, columns: Ints | int, lower: Floats | float, upper: Floats | float
    ) -> MatrixProblem:
        """The problem with these bounds in place of some columns' own."""
        changed = self._replace(lower=self.lower.copy(), upper=self.upper.copy())
        changed.lower[columns], changed.upper[columns] = lower, upper
        return changed

    def rounded_inwards(self, bounds: Bounds, tolerance: float = INTEGER_TOLERANCE) -> Bounds:
        """The bounds, with each integer's moved to the whole numbers within them."""
        return Bounds(
            np.where(self.integer, np.ceil(bounds.lower - tolerance), bounds.lower),
            np.where(self.integer, np.floor(bounds.upper + tolerance), bounds.upper),
        )

    def row_misses(self, point: Floats) -> Floats:
        """By how much `point` breaks each row. It is negative where a row has slack."""
        height = self.matrix @ point
        return np.maximum(self.row_lower - height, height - self.row_upper)

    def allows(self, point: Floats) -> bool:
        """Whether `point` keeps the rows and the bounds, within their tolerance and rounding."""
        of_bounds = np.maximum(self.lower - point, point - self.upper)
        misses = np.append(self.row_misses(point), of_bounds)
        if misses.max(initial=0) > ROW_TOLERANCE:
            sizes = np.append(abs(self.matrix) @ np.abs(point), np.abs(point))
            misses -= CANCELLATION_ERROR * sizes
        return bool(misses.max(initial=0) <= ROW_TOLERANCE)

    def with_rows_cleared(self, is_cleared: Bools) -> MatrixProblem:
        """The problem in which some rows have no entries and no limits, but keep their places."""
        matrix = self.matrix.copy()
        matrix.data[is_cleared[self.row_of_entries]] = 0
        matrix.eliminate_zeros()
        lower, upper = np.where(is_cleared, [[-np.inf], [np.inf]], [self.row_lower, self.row_upper])
        return self._replace(matrix=matrix, row_lower=lower, row_upper=upper)

    def with_columns(self, lower: Floats, upper: Floats, integer: bool = False) -> MatrixProblem:
        """The problem with more columns, which cost nothing and are in no row."""
        from scipy import sparse

        rows, width = self.matrix.shape
        return self._replace(
            matrix=sparse.csr_array(_parts(self.matrix), shape=(rows, width + len(lower))),
            cost=np.pad(self.cost, (0, len(lower))),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.full(len(lower), integer)),
        )

    def with_rows(self, rows: Sequence[SparseRow]) -> MatrixProblem:
        from scipy import sparse

        if not rows:
            return self
        parts = (
            np.concatenate([row.values for row in rows]).astype(float),
            np.concatenate([row.columns for row in rows]).astype(np.intp),
            np.cumsum([0, *(len(row.columns) for row in rows)]),
        )
        added = sparse.csr_array(parts, shape=(len(rows), len(self.cost)))
        limits = np.array([(row.lower, row.upper) for row in rows], dtype=float)
        return self.with_matrix_rows(added, Bounds(*limits.T))

    def with_matrix_rows(self, matrix: SparseMatrix, limits: Bounds) -> MatrixProblem:
        """The problem with a matrix's rows added. The matrix may have only the first columns."""
        from scipy import sparse

        added = sparse.csr_array(_parts(matrix), shape=(matrix.shape[0], len(self.cost)))
        added.sum_duplicates()
        return self._replace(
            matrix=sparse.vstack([self.matrix, added], format="csr"),
            row_lower=np.append(self.row_lower, limits.lower),
            row_upper=np.append(self.row_upper, limits.upper),
        )

    def with_elastic_rows(self, rows: Ints, prices: Floats | float = 1.0) -> MatrixProblem:
        """The problem with two more columns for each of these rows, by which it may miss."""
        from scipy import sparse

        count = 2 * len(rows)
        entries = np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.arange(count))
        slacks = sparse.csr_array(entries, shape=(len(self.row_lower), count))
        return self.with_columns(np.zeros(count), np.full(count, np.inf))._replace(
            matrix=sparse.csr_array(sparse.hstack([self.matrix, slacks], format="csr")),
            cost=np.append(self.cost, np.tile(prices * np.ones(len(rows)), 2)),
        )

    def columns(self, kept: Bools) -> MatrixProblem:
        """The problem with all other columns at 0. Those of the sets are among the kept."""
        names = "cost", "lower", "upper", "integer"
        fields = {name: getattr(self, name)[kept] for name in names}
        places = kept.cumsum() - 1
        sos2 = [places[columns] for columns in self.sos2]
        return self._replace(matrix=self.matrix[:, kept], sos2=sos2, **fields)


class ExtendedProblem(NamedTuple):
    problem: MatrixProblem
    columns: list[Ints]  #: For each batch, (members, its columns): where they went.
    start: Floats  #: The start values of the new columns; NaN where there are none.
    row_counts: list[int]  #: For each batch, how many rows each of its members got.


def extend(
    base: MatrixProblem, batches: Sequence[tuple[BatchRows, Ints]], clock: Clock
) -> ExtendedProblem:
    """Append the batches, each given with its members' columns of indicator, inputs, outputs."""
    from scipy import sparse

    width = len(base.cost)
    total = width + sum(len(given) * batch_rows.size.variables for batch_rows, given in batches)
    matrices = [sparse.csr_array(_parts(base.matrix), shape=(base.matrix.shape[0], total))]
    of_base = base.row_lower, base.row_upper, *base.bounds, base.integer.astype(float), np.zeros(0)
    fields = [[each] for each in of_base]
    placed, sos2 = [], list(base.sos2)
    for batch_rows, given in batches:
        clock.require_time()
        members, count = len(given), batch_rows.size.variables
        own = width + np.arange(members * count).reshape(members, count)
        width += own.size
        placed.append(np.column_stack([np.full(members, -1), given, own]))
        matrix, *limits = _rows(batch_rows, placed[-1], total)
        matrices.append(matrix)
        sos2 += [columns for each in batch_rows.sos2 for columns in placed[-1][:, each]]
        for field, values in zip(fields, [*limits, *_columns(batch_rows, members)], strict=True):
            field.append(values)
    row_lower, row_upper, lower, upper, integer, start = map(np.concatenate, fields)
    matrix = sparse.vstack(matrices, format="csr")
    cost = np.pad(base.cost, (0, total - len(base.cost)))
    problem = MatrixProblem(
        matrix, row_lower, row_upper, cost, base.offset, lower, upper, integer > 0, sos2
    )
    row_counts = [m.shape[0] // len(own) for m, own in zip(matrices[1:], placed, strict=True)]
    return ExtendedProblem(problem, placed, start, row_counts)


def _parts(matrix: SparseMatrix) -> tuple[Floats, Ints, Ints]:
    return matrix.data, matrix.indices, matrix.indptr


def _rows(batch_rows: BatchRows, columns: Ints, width: int) -> tuple[SparseMatrix, Floats, Floats]:
    from scipy import sparse

    members = len(columns)
    body, senses, bound = batch_rows.stacked_rows()
    bound = np.broadcast_to(bound, (members, body.size))
    lengths = np.tile(np.bincount(body.row, minlength=body.size), members)
    where = columns[:, body.col]
    values = np.broadcast_to(body.coef, where.shape).flatten()
    parts = (
        values,
        where.ravel().astype(np.int32),
        np.append(0, np.cumsum(lengths)).astype(np.int32),
    )
    matrix = sparse.csr_array(parts, shape=(bound.size, width))
    matrix.sum_duplicates()  # One variable may serve twice, say as two inputs.
    matrix.eliminate_zeros()
    lower, upper = np.where(senses == "<=", -np.inf, bound), np.where(senses == ">=", np.inf, bound)
    return matrix, lower.ravel(), upper.ravel()


def _columns(batch_rows: BatchRows, members: int) -> list[Floats]:
    """Lower and upper bounds, integrality and start values."""
    groups = batch_rows.columns
    if not groups:
        return [np.zeros(0)] * 4
    sizes = [len(group.upper) for group in groups]
    lower, integer = (
        np.repeat(each, sizes) for each in zip(*((g.lower, g.integer) for g in groups), strict=True)
    )
    upper = np.concatenate([group.upper for group in groups])
    start = np.where(batch_rows.has_start[:, None], batch_rows.stacked_starts(), np.nan)
    return [*(np.tile(each, members) for each in (lower, upper, integer)), start.ravel()]
