"""Clear away the rows that link nothing: those that are bounds, and those that cannot bind."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, sums_by
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_single_rows, function_bounds

# A column that one row fixes can leave another row with a single free column, and so on.
_PASSES = 4
# In a scaled model, a row or an integer that is off by no more than this is off by rounding.
_SCALED_TOLERANCE = 1e-9


def without_idle_rows(model: SearchModel) -> SearchModel:
    """A model with the same solutions, in which idle rows are empty but keep their positions."""
    problem = model.problem
    for _ in range(_PASSES):
        fixed_before = (problem.lower == problem.upper).sum()
        problem = _with_bounds_of_singleton_rows(problem)
        if (problem.lower == problem.upper).sum() == fixed_before:
            break
    is_idle = _cannot_bind(problem, function_bounds(model.with_problem(problem)))
    return model.with_problem(problem.with_rows_cleared(is_idle))


def _with_bounds_of_singleton_rows(problem: MatrixProblem) -> MatrixProblem:
    """The problem with the bounds that rows with one free column state, unless they cross."""
    is_fixed = problem.lower == problem.upper
    fixed_only = Bounds(*np.where(is_fixed, problem.bounds, [[-np.inf], [np.inf]]))
    found = problem.rounded_inwards(bounds_from_single_rows(problem, fixed_only), _SCALED_TOLERANCE)
    lower, upper = np.maximum(problem.lower, found.lower), np.minimum(problem.upper, found.upper)
    crosses = lower > upper
    lower[crosses], upper[crosses] = problem.lower[crosses], problem.upper[crosses]
    return problem._replace(lower=lower, upper=upper)


def _cannot_bind(problem: MatrixProblem, bounds: Bounds) -> Bools:
    matrix = problem.matrix
    used = matrix.data != 0
    row, column, factor = problem.row_of_entries[used], matrix.indices[used], matrix.data[used]

    def height(where_positive: Floats, where_negative: Floats) -> Floats:
        terms = factor * np.where(factor > 0, where_positive[column], where_negative[column])
        return sums_by(row, terms, matrix.shape[0])

    keeps_lower = height(bounds.lower, bounds.upper) >= problem.row_lower - _SCALED_TOLERANCE
    keeps_upper = height(bounds.upper, bounds.lower) <= problem.row_upper + _SCALED_TOLERANCE
    return keeps_lower & keeps_upper
