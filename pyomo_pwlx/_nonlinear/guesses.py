"""Ranges that may cut off the optimum, within which a good first solution is easier to find.

Its cost then narrows the true ranges.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_pwlx._expressions.ranges.lifted import LiftedModel
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats, Ints

_WIDTHS = 1e2, 1e4, 1e7, 1e10
_LOOSE = 1e6
# A term that can cost this many times as much as the usual one is a penalty.
_PENALTY = 1e6
# The usual term is taken from the smaller ones, as many may be penalties.
_USUAL_QUANTILE = 0.25


def near_zero(columns: Ints, bounds: Bounds) -> Iterator[Bounds]:
    """Ever wider ranges for these columns, around the value of each that is nearest to 0."""
    least, most = bounds.lower[columns], bounds.upper[columns]
    nearest = np.clip(0, least, most)
    for width in _WIDTHS:
        lower, upper = (each.copy() for each in bounds)
        lower[columns] = np.maximum(least, nearest - width)
        upper[columns] = np.minimum(most, nearest + width)
        yield Bounds(lower, upper)


def loose_columns(lifted: LiftedModel, bounds: Bounds) -> Ints:
    """The inputs of all steps, if some step's range is so wide that a solver may lose a point."""
    needed = [column for _, columns in lifted.needs for column in columns]
    reached = np.abs(bounds)[:, [*needed, *(each.output for each in lifted.products)]]
    if reached.max(initial=0) < _LOOSE and not lifted.is_shrunk:
        return np.zeros(0, dtype=np.intp)
    return np.union1d(lifted.factors, [each.input for each in lifted.curves]).astype(np.intp)


def plain_points(bounds: Bounds) -> list[Floats]:
    """The point that is nearest to 0, and the middle of the ranges."""
    nearest = np.clip(0, *bounds)
    lower, upper = np.where(np.isfinite(bounds), bounds, nearest)
    return [nearest, (lower + upper) / 2]


def with_penalties_small(lifted: LiftedModel, bounds: Bounds) -> Bounds | None:
    """Bounds within which no curve costs much more than the usual term. None if none can."""
    cost = lifted.problem.cost
    spans, usual = _cost_spans(lifted, bounds), usual_term(lifted, bounds)
    penalties = [each.output for each in lifted.curves if spans[each.output] > _PENALTY * usual]
    lower, upper = (each.copy() for each in bounds)
    for column in penalties:
        if cost[column] > 0:
            upper[column] = lower[column] + usual / cost[column]
        else:
            lower[column] = upper[column] + usual / cost[column]
    return Bounds(lower, upper) if penalties else None


def usual_term(lifted: LiftedModel, bounds: Bounds) -> float:
    """By how much a usual term of the objective can vary. Infinite if none has a range."""
    spans = _cost_spans(lifted, bounds)
    known = spans[(spans > 0) & np.isfinite(spans)]
    return float(np.quantile(known, _USUAL_QUANTILE, method="lower")) if len(known) else math.inf


def _cost_spans(lifted: LiftedModel, bounds: Bounds) -> Floats:
    cost = lifted.problem.cost
    return np.abs(cost) * np.where(cost != 0, bounds.upper - bounds.lower, 0)
