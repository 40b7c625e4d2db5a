"""Bounds that a model does not state, but that follow from its rows and its functions' domains."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS
from pyomo_pwlx._rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._search.model import MemberBatch, SearchModel

_PASSES = 8
# A larger term counts as unbounded, since the rest of its row would be lost in its rounding.
_HUGE = 1e12


def function_bounds(model: SearchModel) -> Bounds:
    """The columns' own bounds, narrowed to what their functions' vertices span."""
    lower, upper = model.problem.lower.copy(), model.problem.upper.copy()
    for members in model.batches:
        first = members.functions[0]
        if len(first._terms) > 1:
            _bound_inputs(model, members, Bounds(lower, upper))
        if not isinstance(first, VertexFunction) or members.scale == math.inf:
            continue
        least, most = (each.copy() for each in members.box)
        batch = members.batch
        least[(batch.rays < 0).any(axis=1)], most[(batch.rays > 0).any(axis=1)] = -np.inf, np.inf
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
        least, most = np.transpose([each._ranges for each in sums.functions], (2, 0, 1))
        if model.statements[sums.positions[0]].switched:
            least, most = np.minimum(least, 0), np.maximum(most, 0)
        np.maximum.at(bounds.lower, sums.columns[:, 1:-1], least)
        np.minimum.at(bounds.upper, sums.columns[:, 1:-1], most)


def bounds_from_rows(
    problem: MatrixProblem, known: Bounds, columns: Ints | None = None, clock: Clock | None = None
) -> Bounds:
    """The known bounds, with those that are missing filled in until `columns` have theirs."""
    for _ in range(_PASSES):
        is_open = np.isinf(known).sum(axis=0)
        if not (is_open if columns is None else is_open[columns]).any():
            break
        if clock is not None:
            clock.require_time()
        known = Bounds(*np.where(np.isinf(known), _from_rows(problem, *known), known))
        if np.isinf(known).sum() == is_open.sum():
            break
    return known


def propagated(problem: MatrixProblem, known: Bounds, clock: Clock | None = None) -> Bounds:
    """The known bounds, tightened by the rows. Rounding can leave them slightly too tight."""
    for _ in range(_PASSES):
        if clock is not None:
            clock.require_time()
        before, known = known, bounds_from_single_rows(problem, known)
        if np.allclose(known, before, rtol=0.1) or (known.lower > known.upper).any():
            break
    return known


def bounds_from_single_rows(problem: MatrixProblem, known: Bounds) -> Bounds:
    """The known bounds, tightened by each row once."""
    lower, upper = _from_rows(problem, *known)
    return Bounds(np.maximum(known.lower, lower), np.minimum(known.upper, upper))


def _from_rows(problem: MatrixProblem, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The tightest bounds that single rows give, from the bounds of their other terms."""
    entries = problem.matrix.tocoo()
    used = entries.data != 0
    row, column = entries.row[used], entries.col[used]
    new_lower, new_upper = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
    for sign, limit in ((1, problem.row_upper), (-1, -problem.row_lower)):
        factor = sign * entries.data[used]
        least = factor * np.where(factor > 0, lower[column], upper[column])
        is_open = np.abs(least) >= _HUGE
        least[is_open] = 0
        others_open = np.bincount(row, is_open, len(limit))[row] - is_open > 0
        room = limit[row] - (np.bincount(row, least, len(limit))[row] - least)
        room[others_open] = np.inf
        np.minimum.at(new_upper, column[factor > 0], (room / factor)[factor > 0])
        np.maximum.at(new_lower, column[factor < 0], (room / factor)[factor < 0])
    return new_lower, new_upper
