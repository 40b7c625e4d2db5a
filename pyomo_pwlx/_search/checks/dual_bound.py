"""A bound on an LP that holds for any duals, whatever the tolerances that they were found with.

For any y, the cost of a feasible x is y (A x) + (c - y A) x. The first term is bounded by the
rows' limits, and the second by the columns' ranges.

Source: Neumaier and Shcherbina, Safe bounds in linear and mixed-integer linear programming (2004).
They also round outwards; here a reduced cost at the level of rounding counts as 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_rows
from pyomo_pwlx._types import SparseMatrix

# A smaller reduced cost is that of a basic column.
_BASIC_REDUCED_COST = 1e-12
# Rounding in a reduced cost would count for much against a bound beyond this.
_WIDE = 1e6
# On such a column, a reduced cost below this share of its terms, or of 1, is taken for rounding.
_REDUCED_COST_ERROR = 1e-10
# A smaller matrix is multiplied faster as a dense one.
_MOST_DENSE_ENTRIES = 40_000


class DualBound:
    """Bounds on one problem from duals, with its integers relaxed."""

    def __init__(
        self,
        problem: MatrixProblem,
        implied: Callable[[], Bounds] | None = None,
        cancelled: Floats | float = 0.0,
    ) -> None:
        """Prepare the rows.

        Args:
            implied: Gives the columns' ranges. It is asked only if their own bounds do not do.
                By default they follow from the rows.
            cancelled: If the costs are sums, the size of their terms, which sets their rounding.
        """
        self._cancelled = cancelled
        self._problem, self._find_implied = problem, implied
        is_small = math.prod(problem.matrix.shape) <= _MOST_DENSE_ENTRIES
        self._by_column = problem.matrix.T.toarray() if is_small else problem.matrix.T.tocsr()
        has_lower, has_upper = np.isfinite(problem.row_lower), np.isfinite(problem.row_upper)
        self._has_open_rows = not (has_lower & has_upper).all()
        self._least_dual = np.where(has_upper, -np.inf, 0)
        self._most_dual = np.where(has_lower, np.inf, 0)
        self._row_lower = np.where(has_lower, problem.row_lower, 0)
        self._row_upper = np.where(has_upper, problem.row_upper, 0)
        # A usable dual can belong to only one limit, unless its row is a range.
        self._limits = np.where(has_lower, self._row_lower, self._row_upper)
        self._has_ranges = (has_lower & has_upper & (self._row_lower < self._row_upper)).any()

    def usable(self, duals: Floats) -> Floats:
        """The duals, with 0 for any that has the wrong sign for its row."""
        if not self._has_open_rows:
            return duals
        return np.minimum(np.maximum(duals, self._least_dual), self._most_dual)

    def reduced_costs(self, duals: Floats) -> Floats:
        return self._problem.cost - self._by_column.dot(duals)

    def of(self, duals: Floats, reduced_costs: Floats, lower: Floats, upper: Floats) -> float:
        """The bound from usable duals, within some bounds on the columns. It may be -infinity."""
        limits = self._limits
        if self._has_ranges:
            limits = np.where(duals > 0, self._row_lower, self._row_upper)
        of_rows = self._problem.offset + float(duals.dot(limits))
        if not len(reduced_costs):
            return of_rows
        used = (np.abs(reduced_costs) > _BASIC_REDUCED_COST).nonzero()[0]
        costs = reduced_costs.take(used)
        ends = np.where(costs > 0, lower.take(used), upper.take(used))
        if ends.dot(ends) > _WIDE**2:
            ends[(np.abs(ends) > _WIDE) & (np.abs(costs) <= self._rounding(duals)[used])] = 0
            if np.isinf(ends).any():
                implied = np.where(reduced_costs > 0, *self._implied)[used]
                ends = np.where(np.isinf(ends), implied, ends)
        return of_rows + float(costs.dot(ends))

    def _rounding(self, duals: Floats) -> Floats:
        sizes = self._cost_sizes + self._entry_sizes @ np.abs(duals)
        return _REDUCED_COST_ERROR * sizes + 1e-14 * self._cancelled

    @cached_property
    def _cost_sizes(self) -> Floats:
        return 1 + np.abs(self._problem.cost)

    @cached_property
    def _entry_sizes(self) -> SparseMatrix:
        return abs(self._by_column)

    @cached_property
    def _implied(self) -> Bounds:
        if self._find_implied is not None:
            return self._find_implied()
        return bounds_from_rows(self._problem, self._problem.bounds)


def bound_from_duals(lp: MatrixProblem, duals: Floats, cancelled: Floats | float = 0.0) -> float:
    """The bound that some duals prove of an LP, within its own bounds. It may be -infinity."""
    bounds = DualBound(lp, cancelled=cancelled)
    usable = bounds.usable(duals)
    return bounds.of(usable, bounds.reduced_costs(usable), lp.lower, lp.upper)
