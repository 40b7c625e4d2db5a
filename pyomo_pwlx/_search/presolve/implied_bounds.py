"""Bounds that a model does not state, but that follow from its rows and its functions' domains."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, sums_by
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS
from pyomo_pwlx._search.model import MemberBatch, SearchModel

#: Bounds are carried through at most so many rows, one after another.
PASSES = 8
# A larger term counts as unbounded, since the rest of its row would be lost in its rounding.
_HUGE = 1e12
# The share of its terms by which a sum may be off.
_SUM_ERROR = 4 * float(np.finfo(float).eps)


def function_bounds(model: SearchModel) -> Bounds:
    """The columns' own bounds, narrowed to what their functions' vertices span."""
    lower, upper = model.problem.lower.copy(), model.problem.upper.copy()
    for members in model.batches:
        first = members.functions[0]
        if len(first._terms) > 1:
            _bound_inputs(model, members, Bounds(lower, upper))
        if not isinstance(first, VertexFunction) or members.scale == math.inf:
            continue
        least, most = (each.copy() for each in members.span)
        if model.statements[members.positions[0]].switched:
            size = 1.0 if members.scale is None else members.scale
            least, most = size * np.minimum(least, 0), size * np.maximum(most, 0)
        if members.declared_sense != "==":
            is_above = members.sense == ">="
            (most if is_above else least)[:, first.n_inputs :] = np.inf if is_above else -np.inf
        np.maximum.at(lower, members.columns[:, 1:], least)
        np.minimum.at(upper, members.columns[:, 1:], most)
    # An end that is beyond every solver stands for no limit.
    lower = np.where(lower > -BEYOND_SOLVERS, lower, model.problem.lower)
    return Bounds(lower, np.where(upper < BEYOND_SOLVERS, upper, model.problem.upper))


def _bound_inputs(model: SearchModel, sums: MemberBatch, bounds: Bounds) -> None:
    """Narrow the inputs of sums to their domains, in place."""
    if sums.scale is None:
        least, most = sums.domain
        if model.statements[sums.positions[0]].switched:
            least, most = np.minimum(least, 0), np.maximum(most, 0)
        np.maximum.at(bounds.lower, sums.columns[:, 1:-1], least)
        np.minimum.at(bounds.upper, sums.columns[:, 1:-1], most)


def bounds_from_rows(
    problem: MatrixProblem, known: Bounds, columns: Ints | None = None, clock: Clock | None = None
) -> Bounds:
    """The known bounds, with those that are missing filled in until `columns` have theirs."""
    rows = RowBounds(problem)
    for _ in range(PASSES):
        is_open = np.isinf(known).sum(axis=0)
        if not (is_open if columns is None else is_open[columns]).any():
            break
        if clock is not None:
            clock.require_time()
        known = Bounds(*np.where(np.isinf(known), rows.narrow(known), known))
        if np.isinf(known).sum() == is_open.sum():
            break
    return known


def propagated(problem: MatrixProblem, known: Bounds) -> Bounds:
    """The known bounds, tightened by the rows. Rounding can leave them slightly too tight."""
    rows = RowBounds(problem)
    for _ in range(PASSES):
        before, known = known, rows.narrow(known)
        if np.allclose(known, before, rtol=0.1) or (known.lower > known.upper).any():
            break
    return known


def bounds_from_single_rows(problem: MatrixProblem, known: Bounds) -> Bounds:
    """The known bounds, tightened by each row once."""
    return RowBounds(problem).narrow(known)


class RowBounds:
    """Bound propagation through rows: each bounds a term by the bounds of its other terms.

    Each side of a row is written `sum factor_e z_e <= limit`, with positive factors. Here z lists
    every column, and then every column negated.
    """

    def __init__(self, problem: MatrixProblem, rounds_outwards: bool = False) -> None:
        matrix, height, width = problem.matrix, len(problem.row_lower), len(problem.cost)
        limits = np.append(problem.row_upper, -problem.row_lower)
        rows = np.append(problem.row_of_entries, problem.row_of_entries + height)
        factors = np.append(matrix.data, -matrix.data)
        used = (factors != 0) & np.isfinite(limits)[rows]
        self._rows, self._n_sides, factors = rows[used], len(limits), factors[used]
        self._columns = np.tile(matrix.indices, 2)[used] + width * (factors < 0)
        self._factors, self._limits = np.abs(factors), limits[self._rows]
        self._rounds_outwards = rounds_outwards

    def narrow(self, known: Bounds) -> Bounds:
        """The known bounds, tightened by each row once."""
        least = self._factors * np.append(known.lower, -known.upper)[self._columns]
        is_open = ~(np.abs(least) < _HUGE)
        least[is_open] = 0
        others = self._total(least) - least
        slack = self._limits - others
        if self._rounds_outwards:
            sizes = np.abs(least)
            slack += np.where(others != 0, _SUM_ERROR * self._total(sizes), 0)
        slack[self._total(is_open) > is_open] = np.inf
        most = np.append(known.upper, -known.lower)
        np.minimum.at(most, self._columns, slack / self._factors)
        upper, negated = np.split(most, 2)
        return Bounds(0.0 - negated, upper)

    def _total(self, terms: Floats | Bools) -> Floats:
        """For each entry, the sum over its row."""
        return sums_by(self._rows, terms, self._n_sides)[self._rows]
