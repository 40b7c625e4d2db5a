"""Bounds that a model does not state, but that follow from its rows and its functions' domains."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.assembly.member_plan import widened
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.far_ends import has_far_end
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._search.model import SearchModel

_PASSES = 8


def implied_bounds(model: SearchModel, columns: Ints, clock: Clock) -> tuple[Floats, Floats]:
    """The bounds of all columns. The work stops once those in `columns` are bounded."""
    lower, upper = model.problem.lower.copy(), model.problem.upper.copy()
    for statement, (_, *axes) in zip(model.statements, model.columns, strict=True):
        for j, (least, most) in zip(axes, statement.function._ranges, strict=False):
            if statement.scale is None and not _has_far_end(statement):
                lower[j] = max(lower[j], min(least, 0) if statement.switched else least)
                upper[j] = min(upper[j], max(most, 0) if statement.switched else most)
    for _ in range(_PASSES):
        if np.isfinite(upper - lower)[columns].all():
            break
        clock.require_time()
        lower, upper = _from_rows(model.problem, lower, upper)
    return lower, upper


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
        # Rows that miss the domain make the model infeasible, which is not an error of the member.
        if all(low <= most and least <= high for (low, high), (least, most) in pairs):
            statements[at] = statements[at]._replace(bounds=bounds)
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
