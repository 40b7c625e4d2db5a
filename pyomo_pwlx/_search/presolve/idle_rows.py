"""Clear away the rows that link nothing: those that are bounds, and those that cannot bind."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, sums_by
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import function_bounds

# A column that one row fixes can leave another row with a single free column, and so on.
_PASSES = 4
# In a scaled model, a row or an integer that is off by no more than this is off by rounding.
_ROUNDING = 1e-9


def without_idle_rows(model: SearchModel) -> SearchModel:
    """A model with the same solutions, in which idle rows are empty but keep their positions."""
    problem = model.problem
    for _ in range(_PASSES):
        fixed_before = (problem.lower == problem.upper).sum()
        problem = _with_bounds_of_single_rows(problem)
        if (problem.lower == problem.upper).sum() == fixed_before:
            break
    bounded = model.with_problem(problem)
    is_idle = _cannot_bind(problem, function_bounds(bounded))
    matrix = problem.matrix.copy()
    matrix.data[is_idle[problem.row_of_entries]] = 0
    matrix.eliminate_zeros()
    row_lower = np.where(is_idle, -np.inf, problem.row_lower)
    row_upper = np.where(is_idle, np.inf, problem.row_upper)
    return model.with_problem(
        problem._replace(matrix=matrix, row_lower=row_lower, row_upper=row_upper)
    )


def _with_bounds_of_single_rows(problem: MatrixProblem) -> MatrixProblem:
    """The problem with the bounds that rows with one free column state, unless they cross."""
    matrix, rows = problem.matrix, problem.row_of_entries
    is_fixed = problem.lower == problem.upper
    is_free_entry = ~is_fixed[matrix.indices] & (matrix.data != 0)
    free_counts = np.bincount(rows[is_free_entry], minlength=matrix.shape[0])
    single = is_free_entry & (free_counts[rows] == 1)
    row, column, factor = rows[single], matrix.indices[single], matrix.data[single]

    constant = (matrix @ np.where(is_fixed, problem.lower, 0))[row]
    limits = np.array([problem.row_lower[row], problem.row_upper[row]])
    least, most = np.sort((limits - constant) / factor, axis=0)
    is_integer = problem.integer[column]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, column, np.where(is_integer, np.ceil(least - _ROUNDING), least))
    np.minimum.at(upper, column, np.where(is_integer, np.floor(most + _ROUNDING), most))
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

    keeps_lower = height(bounds.lower, bounds.upper) >= problem.row_lower - _ROUNDING
    keeps_upper = height(bounds.upper, bounds.lower) <= problem.row_upper + _ROUNDING
    return keeps_lower & keeps_upper
