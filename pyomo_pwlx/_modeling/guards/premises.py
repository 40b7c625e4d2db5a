"""The record of what generated rows rely on, for `Piecewise`, `compat` and `linearize`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from pyomo.core.base.objective import ObjectiveData
from pyomo.core.expr import value

from pyomo_pwlx._errors import show, show_range
from pyomo_pwlx._formulations.assembly.leaks import Resolution
from pyomo_pwlx._functions.reach import Span
from pyomo_pwlx._modeling.expressions import present_range
from pyomo_pwlx._modeling.internals.blocks import is_active_or_hidden, set_aside, was_dropped
from pyomo_pwlx._modeling.internals.foreign import has_relaxed_integers
from pyomo_pwlx._modeling.internals.readers import present_reader
from pyomo_pwlx._modeling.placement import enclosing_blocks, is_scaled, unscaled_range
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoExpression, PyomoRow, PyomoVariable


class ExpressionSnapshot(NamedTuple):
    """A row or a named Expression, and what it held."""

    holder: PyomoComponent
    held: PyomoExpression

    @property
    def has_changed(self) -> bool:
        return self.holder.expr is not self.held


class CoveredRange(NamedTuple):
    """A variable or a linear expression, and the range of it that the rows cover."""

    variable: PyomoExpression
    lower: float
    upper: float

    def misses(self, now: Span) -> bool:
        ends = [abs(end) for end in (self.lower, self.upper) if math.isfinite(end)]
        width = self.upper - self.lower if len(ends) == 2 else 0
        slack = 1e-7 * width + 1e-9 * max(ends, default=0)
        return now[0] < self.lower - slack or now[1] > self.upper + slack

    def problem(self, now: Span) -> str:
        return (
            f"'{self.variable}' was taken to lie in {show_range(self.lower, self.upper)}, but "
            f"now ranges over {show_range(*now)}"
        )


class Watched(NamedTuple):
    """How finely a member is stated, where only the model's rows tell whether that is enough."""

    resolutions: tuple[Resolution, ...]
    tolerance: float  #: The solver's integer tolerance, as it was assumed.
    was_doubtful: bool  #: Whether its leak was doubtful before it was cut by the rows.
    rests_on_cost: bool


class DerivedRanges(Protocol):
    def problems(self) -> Iterator[str]:
        """The ranges that no longer follow from the model."""


class Premises:
    """What was assumed in writing some rows, in plain lists that a clone or a pickle keeps."""

    #: The block whose constraints gave some range, which must then be solved as a whole.
    scope: PyomoBlock | None = None
    watched: Watched | None = None
    #: The scale's range for which the rows of its product with an indicator are written.
    scale_range: Span | None = None
    #: Rows that state ranges which rest on other rows, each with those ranges.
    switches: tuple[tuple[list[PyomoRow], DerivedRanges], ...] = ()
    #: The originals that have been set aside, each with the rows that stand for it.
    replaced: Sequence[tuple[PyomoRow, list[PyomoRow]]] = ()

    def __init__(self) -> None:
        self.numbers: list[tuple[PyomoComponent, float]] = []  #: Params and fixed variables.
        self.contents: list[ExpressionSnapshot] = []
        self.originals: list[PyomoRow] = []  #: Rows that the generated ones stand for.
        self.senses: list[tuple[ObjectiveData, int]] = []
        self.bounded: list[CoveredRange] = []  #: The ranges that rest on their own bounds.
        self.integers: list[PyomoVariable] = []

    def set_aside(self, replaced: Sequence[tuple[PyomoRow, list[PyomoRow]]]) -> None:
        """Deactivate the originals that other rows now stand for."""
        self.replaced = replaced
        for original, _ in replaced:
            set_aside(original)

    def dropped(self) -> list[PyomoRow]:
        """The originals that the user has deactivated, while rows still stand for them."""
        return [
            original
            for original, rows in self.replaced
            if was_dropped(original) and any(map(is_active_or_hidden, rows))
        ]

    def problems(self, holder: PyomoBlock) -> Iterator[str]:
        """What has changed since. `holder` is the block of the generated rows."""
        for covered in self.bounded:
            if covered.misses(present := present_range(covered.variable)):
                now = unscaled_range(covered.variable, present, holder)
                if now is not None and covered.misses(now):
                    yield covered.problem(now)
        for problem in self._changes(holder):
            if is_scaled(holder):  # Its rows and values have all been rewritten.
                return
            yield problem

    def _changes(self, holder: PyomoBlock) -> Iterator[str]:
        for component, then in self.numbers:
            if not component.is_fixed():
                yield f"'{component}' was fixed, and is now free"
            elif (now := value(component, exception=False)) != then:
                yield f"'{component}' was {show(then)}, and is now {now}"
        for each in self.contents:
            if each.has_changed:
                yield f"'{each.holder.name}' has changed"
        for row in self.originals:
            if not is_attached(row):
                yield f"'{row.name}' has been deleted"
            elif row.active:
                yield f"'{row.name}' is active again"
        for row in self.dropped():
            yield f"'{row.name}' has been deactivated"
        for rows, ranges in self.switches:
            if any(map(is_active_or_hidden, rows)):
                yield from ranges.problems()
        for row, sense in self.senses:
            if row.sense != sense:
                yield f"'{row.name}' has a new sense"
        for variable in self.integers:
            if not (variable.is_integer() or _is_whole(variable) or is_relaxed(holder)):
                yield f"'{variable.name}' is no longer an integer"
        if self.scope is not None and holder.parent_block() is not self.scope:
            yield from _outside_of_reader(self.scope, holder)


def _is_whole(variable: PyomoVariable) -> bool:
    return variable.fixed and variable.value is not None and variable.value % 1 == 0


def _outside_of_reader(scope: PyomoBlock, holder: PyomoBlock) -> Iterator[str]:
    reader = present_reader()
    read = holder.model() if reader is None else reader.block
    if not any(each is read for each in enclosing_blocks(scope)):
        yield (
            f"its ranges rest on the constraints of '{scope.name}', but '{read.name}' is read alone"
        )


def is_relaxed(holder: PyomoBlock) -> bool:
    """Whether the user has asked for the LP relaxation of generated rows, by relaxing them too."""
    if any(map(has_relaxed_integers, enclosing_blocks(holder))):
        return True
    members = (each for each in holder.block_data_objects() if getattr(each, "_record", None))
    for member in members:
        if member._record.size.binaries + member._record.size.integers:
            return not any(each.is_integer() for each in member.var.values())
    return False


def is_attached(row: PyomoRow) -> bool:
    return row.parent_component() is not None and row.parent_block() is not None
