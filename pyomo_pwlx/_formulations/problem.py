"""A whole linear model as arrays, and programs appended to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_pwlx._formulations.program import Program
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints


class Problem(NamedTuple):
    """Minimise `cost . x + offset` with `row_lower <= matrix x <= row_upper`."""

    matrix: Any  #: A SciPy CSR array.
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools

    def columns(self, kept: Bools) -> Problem:
        """The problem with all other columns at 0."""
        names = "cost", "lower", "upper", "integer"
        fields = {name: getattr(self, name)[kept] for name in names}
        return self._replace(matrix=self.matrix[:, kept], **fields)


class Extended(NamedTuple):
    problem: Problem
    columns: list[Ints]  #: For each program, (members, its columns): where they went.
    start: Floats  #: The start values of the new columns; NaN where there are none.


def extend(base: Problem, programs: Sequence[tuple[Program, Ints]]) -> Extended:
    """Each program comes with its members' columns of indicator, inputs and outputs."""
    from scipy import sparse

    width = len(base.cost)
    total = width + sum(len(given) * program.size.variables for program, given in programs)
    matrices = [sparse.csr_array(_parts(base.matrix), shape=(base.matrix.shape[0], total))]
    fields: list[list[Any]] = [[base.row_lower], [base.row_upper], [base.lower], [base.upper]]
    fields += [[base.integer], [np.zeros(0)]]
    placed = []
    for program, given in programs:
        members, count = len(given), program.size.variables
        own = width + np.arange(members * count).reshape(members, count)
        width += own.size
        placed.append(np.column_stack([np.full(members, -1), given, own]))
        matrix, *limits = _rows(program, placed[-1], total)
        matrices.append(matrix)
        for field, values in zip(fields, [*limits, *_columns(program, members)], strict=True):
            field.append(values)
    row_lower, row_upper, lower, upper, integer, start = map(np.concatenate, fields)
    matrix = sparse.vstack(matrices, format="csr")
    cost = np.pad(base.cost, (0, total - len(base.cost)))
    problem = Problem(matrix, row_lower, row_upper, cost, base.offset, lower, upper, integer > 0)
    return Extended(problem, placed, start)


def _parts(matrix: Any) -> tuple[Any, ...]:
    return matrix.data, matrix.indices, matrix.indptr


def _rows(program: Program, columns: Ints, width: int) -> tuple[Any, Floats, Floats]:
    from scipy import sparse

    members = len(columns)
    body, senses, bound = program.stacked_rows()
    bound = np.broadcast_to(bound, (members, body.size))
    lengths = np.tile(np.bincount(body.row, minlength=body.size), members)
    where = columns[:, body.col]
    values = np.broadcast_to(body.coef, where.shape).flatten()
    parts = values, where.ravel(), np.append(0, np.cumsum(lengths))
    matrix = sparse.csr_array(parts, shape=(bound.size, width))
    matrix.sum_duplicates()  # One variable may serve twice, say as two inputs.
    matrix.eliminate_zeros()
    lower, upper = np.where(senses == "<=", -np.inf, bound), np.where(senses == ">=", np.inf, bound)
    return matrix, lower.ravel(), upper.ravel()


def _columns(program: Program, members: int) -> list[Any]:
    """Lower and upper bounds, integrality and start values."""
    groups = program.columns
    if not groups:
        return [np.zeros(0)] * 4
    sizes = [len(group.upper) for group in groups]
    lower, integer = (
        np.repeat(each, sizes) for each in zip(*((g.lower, g.integer) for g in groups), strict=True)
    )
    upper = np.concatenate([group.upper for group in groups])
    start = np.where(program.has_start[:, None], program.stacked_starts(), np.nan)
    return [*(np.tile(each, members) for each in (lower, upper, integer)), start.ravel()]
