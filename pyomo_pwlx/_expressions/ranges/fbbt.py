"""Narrow the ranges of a lifted model's columns. No solution whose cost is low enough is lost."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np

from pyomo_pwlx._approximate.formula import ApproximationFailure
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions import intervals
from pyomo_pwlx._expressions.curves.surveys import sampled_range
from pyomo_pwlx._expressions.evaluation import enclosure
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import Node, leaves
from pyomo_pwlx._expressions.ranges.lifted import Curved, LiftedModel
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._rows.problem import Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_single_rows

#: A larger number is of no use as the end of a range.
HUGE = 1e12
_PASSES = 15
# A pass that takes less than this share off every range is the last.
_WORTH_A_PASS = 0.05
# A curve is looked at again once one of its ranges has moved by this share.
_WORTH_A_CURVE = 1e-3
# Each new bound is moved out by this share of its size: for rounding, and so that a solver stops at
# the row that it follows from. Bounds that cross by less than the second share are taken to meet.
_PLAY, _CROSSING = 1e-6, 1e-5
_GRADED = 4.0 ** np.arange(-20, -3)
_SHARES = np.append(_GRADED, np.linspace(0, 1, 129))
_TOWARDS_ZERO = np.outer([-1, 1], 10.0 ** np.arange(-140, -10, 10)).ravel()
# Intervals cannot tell that x - log(x) grows without limit, so no input counts beyond the last.
_OUTWARDS = 2.0 ** np.r_[-30:41:0.5, 41:160]


def fbbt(lifted: LiftedModel, known: Bounds, cutoff: float, clock: Clock) -> Bounds | None:
    """By the rows and the steps, one at a time. None if there is no solution up to `cutoff`."""
    problem = with_cutoff(lifted.problem, cutoff)
    last_seen: dict[int, tuple[Range, Range]] = {}
    for _ in clock.paced(range(_PASSES)):
        bounds = _padded(bounds_from_single_rows(problem, known), known)
        _by_products_and_maxima(lifted, bounds)
        for at, curve in enumerate(clock.paced(lifted.curves)):
            now = _ranges_of(curve, bounds)
            if at not in last_seen or not all(map(_is_all_but_same, now, last_seen[at])):
                _by_curve(curve, bounds)
                last_seen[at] = _ranges_of(curve, bounds)
        lower, upper = _padded(bounds, known)
        lower = np.where(problem.integer, np.ceil(lower - 1e-6), lower)
        upper = np.where(problem.integer, np.floor(upper + 1e-6), upper)
        sizes = np.minimum(np.abs(lower), np.abs(upper)).clip(max=HUGE)
        if (lower - upper > _CROSSING * (1 + sizes)).any():
            return None
        bounds = Bounds(*np.sort([lower, upper], axis=0).clip(known.lower, known.upper))
        before, known = known, bounds
        if not _is_much_narrower(known, before):
            break
    return known


def without_range(lifted: LiftedModel, bounds: Bounds) -> Ints:
    """The columns that need a finite range and have none."""
    needed = np.unique(np.array([j for _, columns in lifted.needs for j in columns], np.intp))
    return needed[(np.abs(bounds)[:, needed] >= HUGE).any(axis=0)]


def with_cutoff(problem: MatrixProblem, cutoff: float) -> MatrixProblem:
    used = np.flatnonzero(problem.cost)
    row = SparseRow(used.tolist(), problem.cost[used].tolist(), upper=cutoff - problem.offset)
    return problem.with_rows([row] if cutoff < math.inf and len(used) else [])


def _padded(new: Bounds, old: Bounds) -> Bounds:
    lower, upper = new.lower.clip(max=HUGE), new.upper.clip(min=-HUGE)
    lower, upper = lower - _PLAY * np.abs(lower), upper + _PLAY * np.abs(upper)
    lower, upper = np.where(lower > -HUGE, lower, -np.inf), np.where(upper < HUGE, upper, np.inf)
    is_empty = new.lower == np.inf
    return Bounds(
        np.where(is_empty, np.inf, np.maximum(old.lower, lower)),
        np.where(is_empty, -np.inf, np.minimum(old.upper, upper)),
    )


def _is_much_narrower(now: Bounds, before: Bounds) -> bool:
    with np.errstate(invalid="ignore"):
        width = before.upper - before.lower
        gain = np.abs(np.subtract(now, before))
        size = np.where(np.isfinite(width), width, 1 + np.abs(now).clip(max=HUGE))
        return bool((gain > _WORTH_A_PASS * size + 1e-6).any())


def _tighten(bounds: Bounds, columns: Ints | int, to: Bounds | Range) -> None:
    np.fmax.at(bounds.lower, columns, to[0])
    np.fmin.at(bounds.upper, columns, to[1])


def _by_products_and_maxima(lifted: LiftedModel, bounds: Bounds) -> None:
    def of(columns: Ints) -> Bounds:
        return Bounds(bounds.lower[columns], bounds.upper[columns])

    steps = [(each.first, each.second, each.output) for each in lifted.products]
    first, second, output = np.array(steps, dtype=np.intp).reshape(-1, 3).T
    _tighten(bounds, output, intervals.product(of(first), of(second)))
    for factor, other in ((first, second), (second, first)):
        (least, most), (low, high) = of(output), of(other)
        # Where both the other factor and the product can be 0, this factor can be anything.
        is_held = (low > 0) | (high < 0) | (((least > 0) | (most < 0)) & (low < high))
        quotient = intervals.product(of(output[is_held]), intervals.reciprocal(of(other[is_held])))
        _tighten(bounds, factor[is_held], quotient)
    for each in lifted.maxima:
        inputs = np.array(each.inputs)
        _tighten(bounds, each.output, (bounds.lower[inputs].max(), bounds.upper[inputs].max()))
        _tighten(bounds, inputs, (-np.inf, bounds.upper[each.output]))


def _ranges_of(curve: Curved, bounds: Bounds) -> tuple[Range, Range]:
    """Of its input and its output."""
    given, wanted = (
        (float(bounds.lower[j]), float(bounds.upper[j])) for j in (curve.input, curve.output)
    )
    return given, wanted


def _is_all_but_same(now: Range, before: Range) -> bool:
    width = before[1] - before[0]
    moved = abs(now[0] - before[0]) + abs(now[1] - before[1])
    return moved <= _WORTH_A_CURVE * width < math.inf


def _by_curve(curve: Curved, bounds: Bounds) -> None:
    given, wanted = _ranges_of(curve, bounds)
    if given[0] <= given[1] and wanted[0] <= wanted[1]:
        inputs, outputs = _consistent(curve.function, given, wanted, curve.is_case)
        _tighten(bounds, curve.input, inputs)
        _tighten(bounds, curve.output, outputs)


@lru_cache(maxsize=4096)
def _consistent(function: Node, given: Range, wanted: Range, is_case: bool) -> tuple[Range, Range]:
    """The inputs at which the function can have a wanted value, and its values there."""
    edges = _edges(function, *given)
    lower, upper = enclosure(function, Bounds(edges[:-1], edges[1:]))
    if is_case and np.isnan(lower).any():
        return given, wanted
    play = 1e-9 * (1 + np.abs(wanted).clip(max=HUGE))
    kept = np.flatnonzero((upper >= wanted[0] - play[0]) & (lower <= wanted[1] + play[1]))
    if not len(kept):  # Values that miss only by tolerances, or are undefined, prove nothing.
        least_miss = np.fmin.reduce(np.maximum(wanted[0] - upper, lower - wanted[1]))
        size = min(abs(wanted[0]), abs(wanted[1]))
        return ((math.inf, -math.inf) if least_miss > _CROSSING * (1 + size) else given), wanted
    inputs = float(edges[kept[0]]), float(edges[kept[-1] + 1])
    outputs = float(lower[kept].min()), float(upper[kept].max())
    # Intervals see no limit in x log(x) at 0.
    if np.abs(inputs).max() < HUGE and not np.isfinite(outputs).all():
        with suppress(ApproximationFailure), np.errstate(over="ignore"):
            outputs = sampled_range(function, inputs)
    return inputs, outputs


def _edges(function: Node, lower: float, upper: float) -> Floats:
    """Of cells that are fine near the ends, and wherever an argument is 0."""
    marks = np.array([0, *{-leaf.constant / leaf.form[0][1] for leaf in leaves(function)}])
    if lower == upper:
        return np.array([lower, upper])
    if (width := upper - lower) < HUGE:
        inner = np.concatenate(
            [lower + width * _SHARES, upper - width * _GRADED, marks, _TOWARDS_ZERO]
        )
    else:
        centres = np.unique([each for each in (lower, upper, *marks) if math.isfinite(each)])
        inner = (centres[:, None] + np.r_[-_OUTWARDS, 0, _OUTWARDS]).ravel()
        lower, upper = max(lower, inner.min()), min(upper, inner.max())
    return np.concatenate([[lower], np.unique(inner[(inner > lower) & (inner < upper)]), [upper]])
