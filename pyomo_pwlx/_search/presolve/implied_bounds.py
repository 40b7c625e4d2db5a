"""Bounds that a model does not state, but that follow from its rows and its functions' domains."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.assembly.member_plan import widened
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.far_ends import has_far_end
from pyomo_pwlx._rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._search.model import SearchModel

_PASSES = 8


def function_bounds(model: SearchModel) -> Bounds:
    """The columns' own bounds, narrowed to what their functions' vertices span."""
    lower, upper = model.problem.lower.copy(), model.problem.upper.copy()
    for members in model.batches:
        first = members.functions[0]
        if not isinstance(first, VertexFunction) or members.scale is not None:
            continue
        least, most = (each.copy() for each in members.box)
        batch = members.batch
        least[(batch.rays < 0).any(axis=1)], most[(batch.rays > 0).any(axis=1)] = -np.inf, np.inf
        if model.statements[members.positions[0]].switched:
            least, most = np.minimum(least, 0), np.maximum(most, 0)
        if members.sense != "==":
            is_above = members.sense == ">="
            (most if is_above else least)[:, first.n_inputs :] = np.inf if is_above else -np.inf
        np.maximum.at(lower, members.columns[:, 1:], least)
        np.minimum.at(upper, members.columns[:, 1:], most)
    return Bounds(lower, upper)


def implied_bounds(model: SearchModel, columns: Ints, clock: Clock) -> Bounds:
    """The bounds of all columns, but for far ends. The work stops once `columns` are bounded."""
    lower, upper = model.problem.lower.copy(), model.problem.upper.copy()
    for statement, (_, *axes) in zip(model.statements, model.columns, strict=True):
        if statement.scale is None and not _has_far_end(statement):
            for j, (least, most) in zip(axes, statement.function._ranges, strict=False):
                lower[j] = max(lower[j], min(least, 0) if statement.switched else least)
                upper[j] = min(upper[j], max(most, 0) if statement.switched else most)
    return bounds_from_rows(model.problem, Bounds(lower, upper), columns, clock)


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
        known = Bounds(*_from_rows(problem, *known))
        if np.isinf(known).sum() == is_open.sum():
            break
    return known


def with_far_ends_bounded(model: SearchModel, clock: Clock) -> SearchModel:
    """The model in which the rows bound the inputs of curves with a far end, where they can."""
    far = [
        at for at, each in enumerate(model.statements) if _is_unbounded(each) and _has_far_end(each)
    ]
    if not far:
        return model
    inputs = {at: model.columns[at][1 : 1 + len(model.statements[at].bounds)] for at in far}
    lower, upper = implied_bounds(model, np.concatenate(list(inputs.values())), clock)
    statements = list(model.statements)
    for at, own in inputs.items():
        bounds = widened(tuple((lower[j], upper[j]) for j in own))
        pairs = zip(bounds, statements[at].function._ranges, strict=True)
        # Rows that miss the domain switch the member off, or make the model infeasible. That is
        # no error of the member, so its bounds still touch the domain.
        touching = tuple((min(low, most), max(high, least)) for (low, high), (least, most) in pairs)
        statements[at] = statements[at]._replace(bounds=touching)
    return replace(model, statements=statements)


def _is_unbounded(statement: Statement) -> bool:
    return any(math.isinf(upper - lower) for lower, upper in statement.bounds)


def _has_far_end(statement: Statement) -> bool:
    curves = (term for term in statement.function._terms if isinstance(term, Curve))
    return any(has_far_end(curve.x) for curve in curves)


def _from_rows(problem: MatrixProblem, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds, with each one that is missing taken from a row whose other terms are bounded."""
    entries = problem.matrix.tocoo()
    used = entries.data != 0
    row, column = entries.row[used], entries.col[used]
    new_lower, new_upper = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
    for sign, limit in ((1, problem.row_upper), (-1, -problem.row_lower)):
        factor = sign * entries.data[used]
        least = factor * np.where(factor > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0
        others_open = np.bincount(row, is_open, len(limit))[row] - is_open > 0
        room = limit[row] - (np.bincount(row, least, len(limit))[row] - least)
        room[others_open] = np.inf
        np.minimum.at(new_upper, column[factor > 0], (room / factor)[factor > 0])
        np.maximum.at(new_lower, column[factor < 0], (room / factor)[factor < 0])
    return np.where(np.isinf(lower), new_lower, lower), np.where(np.isinf(upper), new_upper, upper)
