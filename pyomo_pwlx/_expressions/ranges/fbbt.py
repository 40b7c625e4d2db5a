"""Feasibility-based bound tightening (FBBT) of a lifted model.

No solution whose cost is low enough is lost. A curve's input is tightened by interval arithmetic on
cells of its range, so no function needs an inverse.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.formula import ApproximationFailure
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions import intervals
from pyomo_pwlx._expressions.curves.surveys import defined_part, sampled_range
from pyomo_pwlx._expressions.evaluation import enclosure
from pyomo_pwlx._expressions.intervals import EVERYWHERE, Range
from pyomo_pwlx._expressions.nodes import Affine, Node, difference, has_steps, leaves, number
from pyomo_pwlx._expressions.ranges.lifted import (
    NO_OBJECTIVE,
    Curved,
    LiftedModel,
    NonlinearRow,
    UndefinedTerm,
)
from pyomo_pwlx._expressions.ranges.lifting import lift, sparse_row
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._search.presolve.implied_bounds import RowBounds

#: A larger number is of no use as the end of a range.
HUGE = 1e12
_PASSES = 15
# A pass that takes this share off some range gains much.
_MUCH = 0.05
_MOST_DECIMALS = 22
_GRADED = 4.0 ** np.arange(-20, -3)
_SHARES = np.append(_GRADED, np.linspace(0, 1, 129))
_TOWARDS_ZERO = np.outer([-1, 1], 10.0 ** np.arange(-140, -10, 10)).ravel()
# Intervals cannot tell that x - log(x) grows without limit, so no input counts beyond the last.
_OUTWARDS = 2.0 ** np.r_[-30:41:0.5, 41:160]


class Accuracy(NamedTuple):
    """How closely FBBT works."""

    padding: float  #: The share of its size by which each new bound is moved out.
    crossing: float  #: Bounds that cross by less than this share of their size are taken to meet.
    worth_a_curve: float  #: A curve is looked at again once a range has moved by this share.
    zooms: int  #: How often the cell at each end of a curve's range is divided again.
    #: Whether it follows a chain of rows to its end, on cells that narrower bounds only refine.
    is_thorough: bool


#: The padding is for rounding, and so that a solver stops at the row that a bound follows from.
FOR_SEARCH = Accuracy(1e-6, 1e-5, 1e-3, zooms=0, is_thorough=False)
#: For ranges that stay in a model, or that show what a binary pins.
TIGHT = Accuracy(0.0, 1e-8, 1e-9, zooms=8, is_thorough=True)


def lifted_with_ranges(
    problem: MatrixProblem,
    rows: Sequence[NonlinearRow],
    objective: NonlinearRow,
    given: Bounds,
    clock: Clock,
    accuracy: Accuracy = FOR_SEARCH,
    scales: bool = False,
) -> tuple[LiftedModel, Bounds | None]:
    """Lift a model, and find the ranges of all its columns. Those are None if it is infeasible."""
    known = fbbt(LiftedModel(problem), given, math.inf, clock, accuracy)
    if known is None or not (rows or objective.body != number(0)):
        return LiftedModel(problem), known
    lifted = lift(problem, rows, objective, known, scales, for_ranges=accuracy.is_thorough)
    free = np.full(len(lifted.definitions), np.inf)
    known = Bounds(np.append(known.lower, -free), np.append(known.upper, free))
    return lifted, fbbt(lifted, known, math.inf, clock, accuracy)


def tightened_by_rows(
    rows: tuple[NonlinearRow, ...], box: tuple[Range, ...], integer: tuple[bool, ...], clock: Clock
) -> list[Range] | None:
    """The box, as tight as FBBT makes it. None if the rows cannot all be met."""
    from scipy import sparse

    given, width, none = Bounds(*np.array(box, dtype=float).T), len(box), np.zeros(0)
    empty = MatrixProblem(
        sparse.csr_array((0, width)), none, none, np.zeros(width), 0, *given, np.array(integer)
    )
    linear = [sparse_row(line, *limits) for _, line, *limits in rows if isinstance(line, Affine)]
    problem = empty.with_rows(linear)
    others = [row for row in rows if not isinstance(row.body, Affine)]
    try:
        found = lifted_with_ranges(problem, others, NO_OBJECTIVE, given, clock, TIGHT)[1]
    except UndefinedTerm:
        found = fbbt(LiftedModel(problem), given, math.inf, clock, TIGHT)
    return None if found is None else list(zip(*np.array(found)[:, :width].tolist(), strict=True))


@lru_cache(maxsize=1024)
def range_of_node(node: Node, box: tuple[Range, ...]) -> Range:
    """A range that holds the node's values on a box. It is infinite if FBBT finds none."""
    row = NonlinearRow("", difference(node, Affine.of(len(box))), 0, 0)
    found = tightened_by_rows((row,), (*box, EVERYWHERE), (False,) * (len(box) + 1), Clock(None))
    return EVERYWHERE if found is None else found[-1]


def fbbt(
    lifted: LiftedModel, known: Bounds, cutoff: float, clock: Clock, accuracy: Accuracy = FOR_SEARCH
) -> Bounds | None:
    """Tighten by each row and step in turn. None if there is no solution up to `cutoff`."""
    problem = with_cutoff(lifted.problem, cutoff)
    rows, last_seen = RowBounds(problem), np.full((2, 2, len(lifted.curves)), np.nan)
    of_curves = np.array([[each.input, each.output] for each in lifted.curves], dtype=np.intp).T
    most = _PASSES + len(problem.row_lower) if accuracy.is_thorough else _PASSES
    for count in clock.paced(range(most)):
        bounds = _padded(rows.narrow(known), known, accuracy)
        _by_products_and_maxima(lifted, bounds)
        if lifted.curves:
            for at in clock.paced(_moved(np.array(bounds)[:, of_curves], last_seen, accuracy)):
                _by_curve(lifted.curves[at], bounds, accuracy)
                last_seen[..., at] = [ends[of_curves[:, at]] for ends in bounds]
        if lifted.definitions:
            bounds = _padded(bounds, known, accuracy)
        lower, upper = bounds = problem.rounded_inwards(bounds, 1e-6)
        if (lower > upper).any():
            sizes = np.minimum(np.abs(lower), np.abs(upper)).clip(max=HUGE)
            if (lower - upper > accuracy.crossing * (1 + sizes)).any():
                return None
            bounds = intervals.between(lower, upper)
        before, known = known, Bounds(*(np.clip(ends, *known) for ends in bounds))
        takes_any_gain = accuracy.is_thorough and count < _PASSES
        if np.array_equal(known, before) or not (takes_any_gain or _is_much_tighter(known, before)):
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


def _padded(new: Bounds, old: Bounds, accuracy: Accuracy) -> Bounds:
    lower, upper = new.lower.clip(max=HUGE), new.upper.clip(min=-HUGE)
    if accuracy.padding:
        lower = lower - accuracy.padding * np.abs(lower)
        upper = upper + accuracy.padding * np.abs(upper)
    lower, upper = np.where(lower > -HUGE, lower, -np.inf), np.where(upper < HUGE, upper, np.inf)
    is_empty = new.lower == np.inf
    return Bounds(
        np.where(is_empty, np.inf, np.maximum(old.lower, lower)),
        np.where(is_empty, -np.inf, np.minimum(old.upper, upper)),
    )


def _is_much_tighter(now: Bounds, before: Bounds) -> bool:
    if np.count_nonzero(np.isinf(now)) < np.count_nonzero(np.isinf(before)):
        return True
    with np.errstate(invalid="ignore"):
        width = before.upper - before.lower
        gain = np.abs(np.subtract(now, before))
        size = np.where(np.isfinite(width), width, 1 + np.abs(now).clip(max=HUGE))
        return bool((gain > _MUCH * size + 1e-6).any())


def _tighten(bounds: Bounds, columns: Ints | int, to: Bounds | Range) -> None:
    np.fmax.at(bounds.lower, columns, to[0])
    np.fmin.at(bounds.upper, columns, to[1])


def _by_products_and_maxima(lifted: LiftedModel, bounds: Bounds) -> None:
    def of(columns: Ints) -> Bounds:
        return Bounds(bounds.lower[columns], bounds.upper[columns])

    if not (lifted.products or lifted.maxima):
        return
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


@np.errstate(invalid="ignore")
def _moved(now: Floats, before: Floats, accuracy: Accuracy) -> list[int]:
    """The curves whose ranges have moved. Both arrays are (ends, input and output, curves)."""
    allowed = accuracy.worth_a_curve * (before[1] - before[0])
    is_near = (np.abs(now - before).sum(axis=0) <= allowed) & (allowed < np.inf)
    has_stayed = is_near | (now == before).all(axis=0)
    return [int(at) for at in np.flatnonzero(~has_stayed.all(axis=0))]


def _by_curve(curve: Curved, bounds: Bounds, accuracy: Accuracy) -> None:
    given, wanted = (
        (float(bounds.lower[j]), float(bounds.upper[j])) for j in (curve.input, curve.output)
    )
    if given[0] <= given[1] and wanted[0] <= wanted[1]:
        inputs, outputs = _consistent(curve.function, given, wanted, curve.is_case, accuracy)
        _tighten(bounds, curve.input, inputs)
        _tighten(bounds, curve.output, outputs)


@lru_cache(maxsize=4096)
def _consistent(
    function: Node, given: Range, wanted: Range, is_case: bool, accuracy: Accuracy
) -> tuple[Range, Range]:
    """The inputs at which the function can have a wanted value, and its values there."""
    edges = _edges(function, *given, accuracy.is_thorough)
    lower, upper = enclosure(function, Bounds(edges[:-1], edges[1:]))
    if is_case and np.isnan(lower).any():
        return given, wanted
    play = 1e-9 * (1 + np.abs(wanted).clip(max=HUGE))
    kept = np.flatnonzero((upper >= wanted[0] - play[0]) & (lower <= wanted[1] + play[1]))
    if not len(kept):  # Values that miss only by tolerances, or are undefined, prove nothing.
        least_miss = np.fmin.reduce(np.maximum(wanted[0] - upper, lower - wanted[1]))
        is_empty = least_miss > accuracy.crossing * (1 + min(abs(wanted[0]), abs(wanted[1])))
        return ((math.inf, -math.inf) if is_empty else given), wanted
    inputs = float(edges[kept[0]]), float(edges[kept[-1] + 1])
    outputs = float(lower[kept].min()), float(upper[kept].max())
    is_cut = len(kept) < len(lower) or outputs[0] < wanted[0] or outputs[1] > wanted[1]
    if accuracy.zooms and is_cut and not has_steps(function):
        inputs = _to_all_digits(function, edges, wanted, accuracy.zooms)
        return inputs, _consistent(function, inputs, wanted, is_case, accuracy._replace(zooms=0))[1]
    # Intervals see no limit in x log(x) at 0.
    if np.abs(inputs).max() < HUGE and not np.isfinite(outputs).all():
        with suppress(ApproximationFailure), np.errstate(over="ignore"):
            outputs = sampled_range(function, inputs)
    return inputs, outputs


def _to_all_digits(function: Node, edges: Floats, wanted: Range, zooms: int) -> Range:
    """The first and the last input with a wanted value, by dividing the outermost cells."""
    ends = given = edges[[0, -1]]
    least, most = wanted + ROUNDING_ERROR * np.abs(wanted).clip(max=HUGE) * [-1, 1]
    for _ in range(zooms):
        lower, upper = enclosure(function, Bounds(edges[:-1], edges[1:]))
        if not len(kept := np.flatnonzero((upper >= least) & (lower <= most))):
            break
        ends = edges[[kept[0], kept[-1] + 1]]
        edges = np.unique(np.linspace(edges[kept[[0, -1]]], edges[kept[[0, -1]] + 1], len(_SHARES)))
    # 2, and not 2.0000000000000004. At the end of a domain, intervals allow for rounding.
    short = np.array([float(f"{each:.12g}") for each in ends.round(_MOST_DECIMALS)])
    ends = np.where(
        np.abs(short - ends) <= 1e-14 * np.abs(ends) + 10.0**-_MOST_DECIMALS, short, ends
    )
    if np.abs(ends).max() < HUGE:
        with suppress(ApproximationFailure):
            ends = np.where(ends == given, ends, defined_part(function, tuple(ends.tolist())))
    lower, upper = np.clip(ends, *given).tolist()
    return lower, upper


def _edges(function: Node, lower: float, upper: float, is_nested: bool) -> Floats:
    """The edges of cells that are fine near the ends, and wherever an argument is 0."""
    marks = np.array([0, *{-leaf.constant / leaf.form[0][1] for leaf in leaves(function)}])
    if lower == upper:
        return np.array([lower, upper])
    if (width := upper - lower) < HUGE and is_nested:
        step = 2.0 ** math.frexp(width / len(_SHARES))[1]
        grid = step * (lower // step + np.arange(len(_SHARES) + 2.0))
        inner = np.append(grid, marks[:, None] + np.r_[-_OUTWARDS, 0, _OUTWARDS, _TOWARDS_ZERO])
    elif width < HUGE:
        inner = np.concatenate(
            [lower + width * _SHARES, upper - width * _GRADED, marks, _TOWARDS_ZERO]
        )
    else:
        centres = np.unique([each for each in (lower, upper, *marks) if math.isfinite(each)])
        inner = (centres[:, None] + np.r_[-_OUTWARDS, 0, _OUTWARDS]).ravel()
        lower, upper = max(lower, inner.min()), min(upper, inner.max())
    return np.concatenate([[lower], np.unique(inner[(inner > lower) & (inner < upper)]), [upper]])
