"""SOS sets as binaries, for a MIP. That needs bounds on their members; branching does not."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows import codes
from pyomo_pwlx._formulations.rows.problem import MatrixProblem, SparseRow
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.tolerances import SOLUTION_TOLERANCE
from pyomo_pwlx._search.model import OrderedSet, SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_rows, function_bounds
from pyomo_pwlx._types import SparseMatrix


class UnboundedSetMember(Exception):
    """A member of a set lacks a bound: the one at `place` in the set at `position`."""

    def __init__(self, position: int, place: int, upper: bool) -> None:
        self.position, self.place, self.upper = position, place, upper


def with_bounded_sets(model: SearchModel, clock: Clock) -> SearchModel:
    """The model with those bounds on the sets' members that its rows and functions imply."""
    if not model.sets:
        return model
    problem = model.problem
    members = np.unique([j for each in model.sets for j in each.columns]).astype(np.intp)
    lower, upper = bounds_from_rows(problem, function_bounds(model), members, clock)
    lower, upper = np.where(np.isinf(problem.bounds), (lower, upper), problem.bounds)[:, members]
    return replace(model, problem=problem.with_bounds(members, lower, upper))


def missing_bound(model: SearchModel) -> UnboundedSetMember | None:
    for position, (order, columns) in enumerate(model.sets):
        for is_upper, ends in ((True, model.problem.upper), (False, model.problem.lower)):
            if len(columns) > order and (is_open := np.isinf(ends[columns])).any():
                return UnboundedSetMember(position, int(is_open.argmax()), is_upper)
    return None


class WithBinaries(NamedTuple):
    """A model whose SOS sets have become binaries, which are its last columns."""

    model: SearchModel
    #: For each such set, the values of its binaries for each run of neighbours that may be in use.
    codes: list[tuple[OrderedSet, Floats]]

    def start_at(self, point: Floats) -> Floats:
        """A point of the model with its sets, and the binaries for it. NaN is for unknown."""
        binaries = [np.zeros(0)]
        for sos, of_runs in self.codes:
            values = point[sos.columns]
            first = min(int((np.abs(values) > SOLUTION_TOLERANCE).argmax()), len(of_runs) - 1)
            binaries.append(of_runs[first] * (np.nan if np.isnan(values).any() else 1.0))
        start, added = self.model.padded(point), np.concatenate(binaries)
        start[len(start) - len(added) :] = added
        return start


def with_binaries(model: SearchModel) -> WithBinaries:
    """The same model with no SOS sets. Raises an UnboundedSetMember."""
    if not model.sets:
        return WithBinaries(model, [])
    if (missing := missing_bound(model)) is not None:
        raise missing
    problem, rows, all_codes = model.problem, [], []
    by_column, width = problem.matrix.tocsc(), len(problem.cost)
    for each in model.sets:
        if len(each.columns) > each.order:
            shares = _shares(problem, by_column, each.columns) if each.order <= 2 else None
            own, own_codes = (
                _by_window(problem, each, width)
                if shares is None
                else _by_code(each, shares, width)
            )
            rows += own
            all_codes.append((each, own_codes))
            width += own_codes.shape[1]
    count = width - len(problem.cost)
    problem = problem.with_columns(np.zeros(count), np.ones(count), integer=True).with_rows(rows)
    return WithBinaries(replace(model, problem=problem, sets=()), all_codes)


def _by_window(
    problem: MatrixProblem, sos: OrderedSet, first: int
) -> tuple[list[SparseRow], Floats]:
    """A binary for each run of neighbours. A member is 0 unless the run chosen holds it."""
    count = len(sos.columns) - sos.order + 1
    rows = [SparseRow(range(first, first + count), [1] * count, 1, 1)]
    for place, j in enumerate(sos.columns):
        holders = range(first + max(place - sos.order + 1, 0), first + min(place + 1, count))
        if problem.upper[j] > 0:
            rows.append(SparseRow([j, *holders], [1, *[-problem.upper[j]] * len(holders)], upper=0))
        if problem.lower[j] < 0:
            rows.append(SparseRow([j, *holders], [1, *[-problem.lower[j]] * len(holders)], lower=0))
    # Row i of the identity matrix, as a view: a long set must not cost its square.
    unit = np.zeros(2 * count - 1)
    unit[count - 1] = 1
    return rows, sliding_window_view(unit, count)[::-1]


def _by_code(sos: OrderedSet, shares: Floats, first: int) -> tuple[list[SparseRow], Floats]:
    """The rows of `pwlx.log_cc`, for members whose products with `shares` sum to at most 1."""
    columns, place = np.array(sos.columns), np.arange(len(sos.columns))
    code = codes.gray(len(columns) - sos.order + 1)
    before, after = (
        code[np.maximum(place - sos.order + 1, 0)],
        code[np.minimum(place, len(code) - 1)],
    )
    rows = []
    for bit, (set_in, clear_in) in enumerate(
        zip((before & after).T > 0, (before | after).T == 0, strict=True), first
    ):
        rows.append(SparseRow([*columns[set_in], bit], [*shares[set_in], -1], upper=0))
        rows.append(SparseRow([*columns[clear_in], bit], [*shares[clear_in], 1], upper=1))
    return rows, code.astype(float)


def _shares(problem: MatrixProblem, by_column: SparseMatrix, columns: list[int]) -> Floats | None:
    """Positive factors with which the members sum to at most 1, if one row says so of weights."""
    if (problem.lower[columns] < 0).any():
        return None
    matrix, best = problem.matrix, None
    for row in by_column.indices[by_column.indptr[columns[0]] : by_column.indptr[columns[0] + 1]]:
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        for sign, limit in ((1, problem.row_upper[row]), (-1, -problem.row_lower[row])):
            factors = dict(
                zip(matrix.indices[entries].tolist(), sign * matrix.data[entries], strict=True)
            )
            own = np.array([factors.pop(j, 0.0) for j in columns])
            slack = limit - sum(
                a * (problem.lower if a > 0 else problem.upper)[j] for j, a in factors.items() if a
            )
            tight = own * problem.upper[columns] >= slack * (1 - 1e-4)
            if 0 < slack < math.inf and ((own > 0) & tight | (problem.upper[columns] <= 0)).all():
                best = own / slack
    return best
