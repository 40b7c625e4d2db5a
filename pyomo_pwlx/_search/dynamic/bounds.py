"""Finite ranges for a network's columns, within which some optimum lies.

They follow from the rows, and from the costs: a column that gains by falling need be no higher than
its rows hold it. A level may stay without a bound. It gets a stand-in, which it must never near.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, sums_by
from pyomo_pwlx._numerics.tolerances import CANCELLATION_ERROR
from pyomo_pwlx._search.presolve.implied_bounds import PASSES, RowBounds
from pyomo_pwlx._search.structure.stages.network import NoSingleStore

# A level gets a stand-in of the first size, and must stay below the second. Other columns must
# have bounds within the third.
_STAND_IN, _WATCHED, _LARGEST = 1e9, 1e6, 1e11
# A range within this size is left as it is, so that no rounding enters it.
_MODERATE = 1e4


class NoBound(NoSingleStore):
    """Some columns have no range that is known to hold an optimum."""

    def __init__(self, columns: Ints) -> None:
        super().__init__("No bound is known for {}.", columns)


class FiniteProblem(NamedTuple):
    problem: MatrixProblem
    watched: Floats  #: The size that each column must stay below, for its bounds to hold.


def with_finite_ranges(problem: MatrixProblem, in_member: Bools, levels: Ints) -> FiniteProblem:
    """The problem with finite bounds, and no big-M beyond them. Raises a NoSingleStore."""
    watched = np.full(len(problem.cost), np.inf)
    problem = _tightened(problem, in_member)
    for some in (levels[2:-2], levels):  # Those at the ends may be flows, which the others bound.
        if len(endless := some[_sizes(problem)[some] > _LARGEST]):
            lower, upper = problem.lower.copy(), problem.upper.copy()
            lower[endless] = np.maximum(lower[endless], -_STAND_IN)
            upper[endless] = np.minimum(upper[endless], _STAND_IN)
            watched[endless] = _WATCHED
            problem = _tightened(problem._replace(lower=lower, upper=upper), in_member)
    if len(endless := np.flatnonzero(_sizes(problem) > _LARGEST)):
        raise NoBound(endless)
    return FiniteProblem(_with_tight_coefficients(problem), watched)


def _sizes(problem: MatrixProblem) -> Floats:
    return np.maximum(-problem.lower, problem.upper)


def _tightened(problem: MatrixProblem, in_member: Bools) -> MatrixProblem:
    rows = RowBounds(problem, rounds_outwards=True)
    for _ in range(PASSES):
        is_wide = (_sizes(problem) > _MODERATE) | (problem.integer & (_sizes(problem) > 1))
        if not is_wide.any():
            break
        lower, upper = rows.narrow(problem.bounds)
        lower, upper = _held_by_rows(problem._replace(lower=lower, upper=upper), in_member)
        lower, upper = problem.rounded_inwards(Bounds(lower, upper))
        is_wide &= (lower <= upper) & ((lower > problem.lower) | (upper < problem.upper))
        if not is_wide.any():
            break
        lower, upper = np.where(is_wide, [lower, upper], [problem.lower, problem.upper])
        problem = problem._replace(lower=lower, upper=upper)
    return problem


def _other_terms(problem: MatrixProblem, side: int) -> Floats:
    """For each entry, the least (side -1) or the most (side 1) that the rest of its row adds."""
    row, column, factor = problem.row_of_entries, problem.matrix.indices, problem.matrix.data
    terms = factor * np.where(side * factor > 0, problem.upper[column], problem.lower[column])
    is_endless = np.abs(terms) > _LARGEST
    terms[is_endless] = 0
    total, n_endless = (sums_by(row, each)[row] for each in (terms, is_endless))
    rounding = side * CANCELLATION_ERROR * sums_by(row, np.abs(terms))[row]
    return np.where(n_endless > is_endless, side * np.inf, total - terms + rounding)


def _held_by_rows(problem: MatrixProblem, in_member: Bools) -> Bounds:
    """The bounds beyond which a column that costs more there is not needed by any row."""
    row, column, factor = problem.row_of_entries, problem.matrix.indices, problem.matrix.data
    with np.errstate(invalid="ignore"):
        for_lower = (problem.row_lower[row] - _other_terms(problem, -1)) / factor
        for_upper = (problem.row_upper[row] - _other_terms(problem, 1)) / factor
    has_lower, has_upper = np.isfinite(problem.row_lower[row]), np.isfinite(problem.row_upper[row])
    held_up, held_down = problem.lower.copy(), problem.upper.copy()
    for needed, has_limit, sign in ((for_lower, has_lower, 1), (for_upper, has_upper, -1)):
        is_up, is_down = has_limit & (sign * factor > 0), has_limit & (sign * factor < 0)
        np.maximum.at(held_up, column[is_up], needed[is_up])
        np.minimum.at(held_down, column[is_down], needed[is_down])
    held_up = np.where(problem.integer, np.ceil(held_up), held_up)
    held_down = np.where(problem.integer, np.floor(held_down), held_down)

    # With no cost it may go either way, so it keeps the stretch between the two, and 0 if it can.
    anchor = np.where(problem.cost == 0, np.clip(0, problem.lower, problem.upper), np.nan)
    held_up, held_down = np.fmax(held_up, anchor), np.fmin(held_down, anchor)
    may_fall = ~in_member & (problem.cost >= 0) & (held_up > -np.inf)
    may_rise = ~in_member & (problem.cost <= 0) & (held_down < np.inf)
    return Bounds(
        np.where(may_rise, np.maximum(problem.lower, held_down), problem.lower),
        np.where(may_fall, np.minimum(problem.upper, held_up), problem.upper),
    )


def _with_tight_coefficients(problem: MatrixProblem) -> MatrixProblem:
    """Lower each big-M that switches off an inequality to what the other columns' bounds need."""
    matrix, row = problem.matrix.copy(), problem.row_of_entries
    is_binary = (problem.integer & (problem.lower == 0) & (problem.upper == 1))[matrix.indices]
    is_big = is_binary & (np.abs(matrix.data) > _MODERATE)
    if not is_big.any():
        return problem
    is_big &= sums_by(row, is_big)[row] == 1
    row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
    for side, limits, others in ((1, row_upper, row_lower), (-1, row_lower, row_upper)):
        # With both sides times `side`, the row is `rest + factor * binary <= limit`.
        at = np.flatnonzero(is_big & np.isinf(others[row]) & np.isfinite(limits[row]))
        rest, factor = side * _other_terms(problem, side)[at], side * matrix.data[at]
        spare = side * limits[row[at]] - np.minimum(factor, 0) - rest - 1
        spare = np.floor(np.clip(spare, 0, np.abs(factor)))
        matrix.data[at] -= side * np.sign(factor) * spare
        limits[row[at]] -= side * np.where(factor > 0, spare, 0)
    return problem._replace(matrix=matrix, row_lower=row_lower, row_upper=row_upper)
