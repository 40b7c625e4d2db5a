"""Find missing ranges by probing: run FBBT once with a binary at 0, and once with it at 1.

In trips times the cost of a trip, the cost bounds the trips while the truck is in use. While it is
not, their number has no effect, so it need be no larger than the rows ask. That loses solutions,
but for each there is one left that is as good.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.ranges.fbbt import HUGE, fbbt, without_range
from pyomo_pwlx._expressions.ranges.lifted import LiftedModel
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._search.model import SearchModel


def probed(
    linear: SearchModel, lifted: LiftedModel, bounds: Bounds, cutoff: float, clock: Clock
) -> Bounds:
    """The bounds, tightened by the binaries that switch the other factors of unbounded columns."""
    factors = np.intersect1d(without_range(lifted, bounds), lifted.factors)
    if not len(factors):
        return bounds
    switched = replace(lifted, problem=lifted.problem.with_rows(_rows_of_indicators(linear)))
    entries = abs(switched.problem.matrix)
    is_elsewhere = linear.uses(entries.shape[1]) > 0
    is_elsewhere[[each.input for each in lifted.curves]] = True
    is_elsewhere[[column for each in lifted.maxima for column in each.inputs]] = True
    is_binary = lifted.problem.integer & (bounds.lower == 0) & (bounds.upper == 1)
    for column in factors.tolist():
        others = _other_factors(lifted, column)
        beside = entries.T @ (entries[:, others] @ np.ones(len(others)))
        for binary in np.flatnonzero(is_binary & (beside > 0)).tolist():
            if np.abs(bounds)[:, column].max() < HUGE:
                break
            cases = []
            for value in (0, 1):
                lower, upper = (each.copy() for each in bounds)
                lower[binary] = upper[binary] = value
                if (case := fbbt(switched, Bounds(lower, upper), cutoff, clock)) is None:
                    continue
                if not (is_elsewhere[column] or np.any(np.array(case)[:, others])):
                    case.upper[column] = _most_needed(lifted.problem, case, column)
                cases.append(case)
            if cases:
                bounds = Bounds(np.min(cases, axis=0)[0], np.max(cases, axis=0)[1])
    return bounds


def _other_factors(lifted: LiftedModel, column: int) -> Ints:
    pairs = np.array([(each.first, each.second) for each in lifted.products])
    return np.unique(pairs[:, ::-1][pairs == column])


def _most_needed(problem: MatrixProblem, bounds: Bounds, column: int) -> float:
    """A value to which a column can be lowered with no harm to the linear rows or the cost."""
    needed = bounds.lower[column]
    if problem.cost[column] < 0 or needed == -np.inf:
        return float(bounds.upper[column])
    for row in problem.matrix[:, [column]].nonzero()[0].tolist():
        entries = problem.matrix[[row]]
        own, is_other = entries[0, column], (entries.indices != column) & (entries.data != 0)
        shares, others = entries.data[is_other] / own, entries.indices[is_other]
        least = shares @ np.where(shares > 0, bounds.lower[others], bounds.upper[others])
        limit = (problem.row_lower if own > 0 else problem.row_upper)[row] / own
        if limit > -np.inf:
            needed = max(needed, limit - least)
    return float(min(np.ceil(needed), bounds.upper[column]))


def _rows_of_indicators(linear: SearchModel) -> list[SparseRow]:
    """Rows that keep a member's inputs and outputs in its function's box, times its switch."""
    rows = []
    for members in linear.batches:
        function = members.functions[0]
        if not isinstance(function, VertexFunction) or members.batch.rays.any():
            continue
        for (switch, *columns), *box in zip(members.columns.tolist(), *members.box, strict=True):
            for axis, (column, least, most) in enumerate(zip(columns, *box, strict=True)):
                sense = "==" if axis < function.n_inputs else members.declared_sense
                if sense != "<=" and abs(least) < HUGE:
                    rows.append(SparseRow([column, switch], [1, -least], lower=0))
                if sense != ">=" and abs(most) < HUGE:
                    rows.append(SparseRow([column, switch], [1, -most], upper=0))
    return rows
