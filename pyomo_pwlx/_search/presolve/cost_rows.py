"""Put the terms of a row that adds up costs into the objective, where a penalty can be lowered.

This is the substitution of a free column singleton.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Floats, Ints, sums_by
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_single_rows, function_bounds
from pyomo_pwlx._search.presolve.magnitudes import typical_magnitudes
from pyomo_pwlx._search.status import Outcome

# A total may add up subtotals, and those may add up others.
_MOST_LEVELS = 4
# Rows whose coefficients span less than this factor are solved well as they are.
_WIDE_SPAN = 1e7


class _Totals(NamedTuple):
    """Columns that are each in just one row, which holds with equality at any optimum."""

    columns: Ints
    rows: Ints
    factors: Floats  #: Each column's coefficient in its row.
    limits: Floats
    duals: Floats  #: The duals of the rows.


class CostRows:
    """A model without the rows that add up a penalty, and the way back.

    Attributes:
        model: It has the same rows and columns. Those that are gone are empty, and fixed at 0.
    """

    def __init__(self, given: SearchModel) -> None:
        self._given, self.model, self._levels = given, given, list[_Totals]()
        sizes = np.abs(given.problem.matrix.data)
        if given.hessian is not None or not _spans_a_penalty(sizes):
            return
        model, levels = given, list[_Totals]()
        while len(levels) < _MOST_LEVELS and len((totals := _find_totals(model)).rows):
            levels.append(totals)
            model = model.with_problem(_without(model.problem, totals))
        if levels and _spans_a_penalty(np.abs(model.problem.cost) * typical_magnitudes(model)):
            self.model, self._levels = model, levels

    def start_at(self, point: Floats) -> Floats:
        start = point.copy()
        for totals in self._levels:
            start[totals.columns] = 0
        return start

    def restored(self, outcome: Outcome) -> Outcome:
        """The outcome with the values of the totals, and the duals of their rows."""
        point, duals = outcome.point, outcome.duals
        for totals in reversed(self._levels):
            if point is not None:
                others = self._given.problem.matrix[totals.rows] @ point
                point[totals.columns] = (totals.limits - others) / totals.factors
            if duals is not None:
                duals.rows[totals.rows], duals.columns[totals.columns] = totals.duals, 0
        return outcome


def _spans_a_penalty(sizes: Floats) -> bool:
    return bool(sizes.max(initial=0) > _WIDE_SPAN * sizes.min(initial=np.inf, where=sizes > 0))


def _find_totals(model: SearchModel) -> _Totals:
    problem, width = model.problem, len(model.problem.cost)
    matrix = problem.matrix
    is_lone = sums_by(matrix.indices, matrix.data != 0, width) == 1
    is_lone &= (problem.cost != 0) & ~problem.integer & (model.uses(width) == 0)
    entries = np.flatnonzero(is_lone[matrix.indices] & (matrix.data != 0))
    columns, factors = matrix.indices[entries], matrix.data[entries]
    rows = problem.row_of_entries[entries]
    duals = problem.cost[columns] / factors
    limits = np.where(duals > 0, problem.row_lower[rows], problem.row_upper[rows])

    # The column's own bounds must follow from its row.
    tight = problem._replace(matrix=matrix[rows], row_lower=limits, row_upper=limits)
    known = function_bounds(model)
    known.lower[columns], known.upper[columns] = -np.inf, np.inf
    lower, upper = (each[columns] for each in bounds_from_single_rows(tight, known))
    is_free = (lower >= problem.lower[columns]) & (upper <= problem.upper[columns])
    free = np.flatnonzero(is_free & np.isfinite(limits))
    one_a_row = free[np.unique(rows[free], return_index=True)[1]]
    return _Totals(
        columns[one_a_row], rows[one_a_row], factors[one_a_row], limits[one_a_row], duals[one_a_row]
    )


def _without(problem: MatrixProblem, totals: _Totals) -> MatrixProblem:
    cost = problem.cost - totals.duals @ problem.matrix[totals.rows]
    cost[totals.columns] = 0
    is_gone = np.isin(np.arange(len(problem.row_lower)), totals.rows)
    rest = problem.with_rows_cleared(is_gone).with_bounds(totals.columns, 0, 0)
    return rest._replace(cost=cost, offset=problem.offset + float(totals.duals @ totals.limits))
