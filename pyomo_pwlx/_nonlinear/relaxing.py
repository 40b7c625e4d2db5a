"""A piecewise-linear relaxation of a lifted model, which gets detail where its solutions need it.

A product is held by McCormick's four rows, which are exact if a factor is at a bound, and by two
squares: with both factors scaled to [-1, 1], 4 u v = (u + v)^2 - (u - v)^2.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.formula import ApproximationFailure
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.curves.surveys import defined_part
from pyomo_pwlx._expressions.evaluation import value_at
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Operation,
    along,
    combined,
    has_steps,
    minus,
    number,
    span_of,
)
from pyomo_pwlx._expressions.ranges.lifted import Curved, LiftedModel, Multiplied, UndefinedTerm
from pyomo_pwlx._expressions.ranges.lifting import sparse_row
from pyomo_pwlx._formulations.assembly.member_plan import widened
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.rows.problem import Bounds, SparseRow
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.location import excess
from pyomo_pwlx._functions.planes import MaxAffine
from pyomo_pwlx._nonlinear.envelopes import Envelope
from pyomo_pwlx._search.model import SearchModel

_SQUARE = Operation("**", (Affine.of(0), number(2)))
# A step is off if its output misses by this share of its size.
_OFF = 1e-9
# The range of a square's base is widened by this much.
_ROUNDING_OF_BASE = 1e-9
# The most parts that a stretch is divided into at once.
_PARTS_FOR_COSTS, _PARTS_IF_WANDERING = 12, 3
# Once ranges have shrunk by this factor, as a geometric mean, new curves beat the refined ones.
_SHRINKAGE = 10.0


class _StepSide(NamedTuple):
    """One side of a curved step, with the envelope that holds it."""

    step: Curved
    sense: str
    envelope: Envelope
    product: Multiplied | None  #: The one whose square it is.


class Relaxer:
    """Builds the relaxations. All ranges are finite, and later ones lie within the first."""

    def __init__(
        self, linear: SearchModel, lifted: LiftedModel, bounds: Bounds, clock: Clock
    ) -> None:
        """Make the first curves, or raise an UndefinedTerm."""
        self._linear, self._n_lifted = linear, len(lifted.problem.cost)
        self._n_own = self._n_lifted - len(lifted.definitions)
        self._lifted = replace(lifted, definitions=list(lifted.definitions))
        self._first_bounds = bounds
        self._one = self._new_column(number(1))
        self._rows: list[SparseRow] = []
        self._sides: list[_StepSide] = []
        for step in clock.paced(lifted.curves):
            self._add_sides(step, _range(bounds, step.input))
        for each in lifted.products:
            if lifted.switches.isdisjoint((each.first, each.second)):
                self._add_squares(each, bounds)

    @property
    def has_squares(self) -> bool:
        return any(side.product is not None for side in self._sides)

    def is_too_coarse_for(self, bounds: Bounds) -> bool:
        """Whether the ranges are far narrower than those that its curves were made for."""
        columns = [column for _, needed in self._lifted.needs for column in needed]
        first, now = ((each.upper - each.lower)[columns] for each in (self._first_bounds, bounds))
        is_open = now > 0
        logs = np.log(first[is_open] / now[is_open])
        return bool(logs.sum() > len(logs) * np.log(_SHRINKAGE))

    def completed(self, point: Floats) -> Floats:
        return self._lifted.completed(point)

    def model(self, bounds: Bounds) -> SearchModel:
        """The relaxation within these bounds. Raises an UndefinedTerm."""
        lifted = self._lifted
        lower, upper = bounds = self._with_new_columns(bounds)
        statements, columns = list(self._linear.statements), list(self._linear.columns)

        def state(function: Function, sense: str, inputs: list[int], output: int) -> None:
            ranges = widened(tuple(_range(bounds, j) for j in inputs))
            statements.append(Statement(function, ranges, sense, sense))
            columns.append([self._one, *inputs, output])

        for step, sense, envelope, _ in self._sides:
            try:
                state(envelope.curve(_range(bounds, step.input)), sense, [step.input], step.output)
            except ApproximationFailure:
                raise UndefinedTerm(step.origin) from None
        for each in lifted.maxima:
            count = len(each.inputs)
            state(MaxAffine(np.eye(count), np.zeros(count)), each.sense, each.inputs, each.output)
        rows = [row for each in lifted.products for row in _mccormick_rows(each, bounds)]
        problem = lifted.problem.with_columns(lower[self._n_lifted :], upper[self._n_lifted :])
        problem = problem._replace(lower=lower, upper=upper).with_rows([*self._rows, *rows])
        return replace(self._linear, problem=problem, statements=statements, columns=columns)

    def refine(self, relaxed: Floats, best: Floats | None, throughout: bool) -> Ints:
        """Add detail to the steps that are off at `relaxed`: there, and at the `best` true point.

        With `throughout`, also wherever they could be off by as much.
        Returns the columns that those steps depend on. There are none if no detail could be added.
        """
        inputs = []
        for side in self._sides:
            step = side.step
            miss = self._miss(side, relaxed)
            if miss and throughout:
                side.envelope.refine_to(miss / 2, _PARTS_IF_WANDERING)
            if miss and side.envelope.refine(relaxed[step.input]):
                inputs += (
                    [side.product.first, side.product.second] if side.product else [step.input]
                )
                if best is not None:
                    side.envelope.touch(best[step.input])
        return np.unique(np.array(inputs, dtype=np.intp))

    def refine_costs(self, relaxed: Floats, gap: float) -> bool:
        """Make the costs so fine that as many as are off at `relaxed` miss by `gap` together.

        Any of them may be the next to be off, and each new round has a whole tree to search.
        """
        cost = self._lifted.problem.cost
        sides = [each for each in self._sides if each.product is None and cost[each.step.output]]
        count = sum(self._miss(side, relaxed) > 0 for side in sides)
        errors = [gap / max(count, 1) / abs(cost[side.step.output]) for side in sides]
        finer = [
            side.envelope.refine_to(error, _PARTS_FOR_COSTS)
            for side, error in zip(sides, errors, strict=True)
        ]
        return any(finer)

    def _miss(self, side: _StepSide, point: Floats) -> float:
        """By how much its output is on the wrong side. 0 for a square whose product is right."""

        def miss(output: int, sense: str) -> float:
            true = value_at(self._lifted.definitions[output - self._n_own], point)
            amount = float(excess(np.array(point[output] - true), sense))
            return amount if amount > _OFF * abs(true) else 0.0

        if side.product is not None and not miss(side.product.output, side.product.sense):
            return 0.0
        return miss(side.step.output, side.sense)

    def _add_sides(self, step: Curved, span: Range, product: Multiplied | None = None) -> None:
        # An added column's whole values matter only where they decide a step.
        is_own = step.input < self._n_own
        is_whole = step.input in self._lifted.whole and (is_own or has_steps(step.function))
        try:
            if step.is_case and not np.allclose(defined_part(step.function, span), span):
                raise ApproximationFailure("", "undefined")
            for sense in (">=", "<=") if step.sense == "==" else [step.sense]:
                envelope = Envelope(step.function, sense, span, is_whole)
                self._sides.append(
                    _StepSide(step, step.sense if envelope.is_exact else sense, envelope, product)
                )
                if envelope.is_exact:
                    break
        except ApproximationFailure:
            raise UndefinedTerm(step.origin) from None

    def _add_squares(self, each: Multiplied, bounds: Bounds) -> None:
        (low, high), (least, most) = _range(bounds, each.first), _range(bounds, each.second)
        if high - low <= 1e-9 * abs(high) or most - least <= 1e-9 * abs(most):
            return
        middles = ((low + high) / 2, (least + most) / 2)
        halves = ((high - low) / 2, (most - least) / 2)
        u, v = (
            Affine(((column, 1 / half),), -middle / half)
            for column, middle, half in zip((each.first, each.second), middles, halves, strict=True)
        )
        parts = [
            (-1.0, Affine.of(each.output)),
            (middles[1], Affine.of(each.first)),
            (middles[0], Affine.of(each.second)),
            (-middles[0] * middles[1], number(1)),
        ]
        for sign in (1, -1):
            sense = along(each.sense, sign)
            base = self._new_column(line := combined([(1, u), (sign, v)]))
            self._require_zero(minus(line, Affine.of(base)))
            square = self._new_column(Operation("**", (Affine.of(base), number(2))))
            self._add_sides(Curved(base, square, _SQUARE, sense, each.origin, False), (-2, 2), each)
            parts.append((sign * halves[0] * halves[1] / 4, Affine.of(square)))
        self._require_zero(combined(parts))

    def _new_column(self, definition: Affine | Operation) -> int:
        self._lifted.definitions.append(definition)
        return self._n_own + len(self._lifted.definitions) - 1

    def _require_zero(self, line: Affine) -> None:
        self._rows.append(sparse_row(line, 0, 0))

    def _with_new_columns(self, bounds: Bounds) -> Bounds:
        """A square follows its base."""
        ranges: list[Range] = []
        for definition in self._lifted.definitions[self._n_lifted - self._n_own :]:
            if isinstance(definition, Operation):
                ranges.append((0.0, max(end * end for end in ranges[-1]) * (1 + 1e-9)))
                continue
            low, high = np.add(
                span_of(definition.form, partial(_range, bounds)), definition.constant
            )
            play = _ROUNDING_OF_BASE if definition.form else 0
            ranges.append((max(low - play, -2), min(high + play, 2)))
        return Bounds(*np.hstack([bounds, np.transpose(ranges)]))


def _range(bounds: Bounds, column: int) -> Range:
    return float(bounds.lower[column]), float(bounds.upper[column])


def _mccormick_rows(each: Multiplied, bounds: Bounds) -> list[SparseRow]:
    """McCormick's rows: (first - its bound) (second - its bound) has a known sign."""
    rows = []
    ends = (enumerate(_range(bounds, column)) for column in (each.first, each.second))
    for (side, a), (other_side, b) in product(*ends):
        limits = (-a * b, np.inf) if side == other_side else (-np.inf, -a * b)
        rows.append(SparseRow([each.output, each.first, each.second], [1, -b, -a], *limits))
    return rows
