"""What the curves were built from, and a row that stops a solver once any of it has changed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.expr import identify_variables, value

from pyomo_pwlx._errors import UnformulatedError, show, show_range
from pyomo_pwlx._linearize.known_solution import KnownSolution
from pyomo_pwlx._linearize.ranges import ImpliedRow, member_rows, own_range, tightened
from pyomo_pwlx._modeling.internals.blocks import active_flag, is_active_or_hidden
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.placement import enclosing_blocks, is_scaled
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._nonlinear.expressions.nodes import Range
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoExpression, PyomoRow, PyomoVariable


class ExpressionSnapshot(NamedTuple):
    """A row or a named Expression, and what it held."""

    holder: PyomoComponent
    held: PyomoExpression

    @property
    def has_changed(self) -> bool:
        return self.holder.expr is not self.held


class CoveredRange(NamedTuple):
    """A variable, and the range of it that the curves cover."""

    variable: PyomoVariable
    lower: float
    upper: float

    def misses(self, now: Range) -> bool:
        slack = 1e-7 * (self.upper - self.lower) + 1e-9 * max(abs(self.lower), abs(self.upper))
        return now[0] < self.lower - slack or now[1] > self.upper + slack

    def problem(self, now: Range) -> str:
        return (
            f"'{self.variable.name}' was taken to lie in {show_range(self.lower, self.upper)}, but "
            f"now ranges over {show_range(*now)}"
        )


class Premises:
    """What was assumed of one block's rows, in plain lists that a clone or a pickle keeps."""

    def __init__(self) -> None:
        self.numbers: list[tuple[PyomoComponent, float]] = []  #: Params and fixed variables.
        self.contents: list[ExpressionSnapshot] = []
        self.originals: list[PyomoRow] = []
        self.senses: list[tuple[ObjectiveData, int]] = []
        self.bounded: list[CoveredRange] = []  #: Whose ranges are their own bounds.
        self.integers: list[PyomoVariable] = []

    def problems(self, holder: PyomoBlock) -> Iterator[str]:
        for component, then in self.numbers:
            if not component.is_fixed():
                yield f"'{component.name}' was fixed, and is now free"
            elif (now := value(component, exception=False)) != then:
                yield f"'{component.name}' was {show(then)}, and is now {now}"
        yield from (
            f"'{each.holder.name}' has changed" for each in self.contents if each.has_changed
        )
        yield from (
            f"'{row.name}' has been deleted" for row in self.originals if not is_attached(row)
        )
        yield from (f"'{row.name}' is active again" for row in self.originals if row.active)
        yield from (
            f"'{row.name}' has a new sense" for row, then in self.senses if row.sense != then
        )
        for covered in self.bounded:
            if covered.misses(own := own_range(covered.variable)):
                yield covered.problem(own)
        # As elsewhere, to relax a model that is formulated is taken as meant.
        relaxed = next(
            (each for each in self.integers if not (each.fixed or each.is_integer())), None
        )
        if relaxed is not None and not any(each.formulation for each in members_in(holder)):
            yield f"'{relaxed.name}' is no longer an integer"


class TightenedRanges:
    """Ranges that rest on rows. FBBT is run again only if something in those rows has changed."""

    _members: Sequence[PiecewiseData] = ()
    _known: KnownSolution | None = None

    def __init__(
        self,
        covered: list[CoveredRange],
        rows: Sequence[tuple[PyomoRow, list[PyomoRow]]],
        members: Sequence[PiecewiseData],
        known: KnownSolution | None,
    ) -> None:
        """Remember the rows, each of which comes with those that must be active for it to hold."""
        self._covered, self._rows, self._members, self._known = covered, rows, members, known
        self._remember()

    def problems(self) -> Iterator[str]:
        if self._known is not None:
            yield from self._known.problems()
        if self._state() == self._then and not any(each.has_changed for each in self._contents):
            return
        rows = [row for row, replacements in self._rows if all(map(_is_in_force, replacements))]
        rows += self._implied_rows()
        ranges = tightened(rows)
        for covered in self._covered if ranges is not None else ():
            assert ranges is not None
            if covered.misses(
                now := ranges.get(id(covered.variable)) or own_range(covered.variable)
            ):
                yield f"{covered.problem(now)}, by its bounds and the constraints"
        self._remember()

    def _implied_rows(self) -> list[ImpliedRow]:
        members = [each for each in self._members if _is_in_force(each)]
        rows = [row for each in members for row in member_rows(each)]
        return rows if self._known is None else [*rows, self._known.cutoff]

    def _remember(self) -> None:
        parts = {
            id(each): each for row, _ in self._rows for each in (row, *changeable_parts(row.expr))
        }
        self._contents = [
            ExpressionSnapshot(each, each.expr) for each in parts.values() if hasattr(each, "expr")
        ]
        self._leaves = [each for each in parts.values() if not hasattr(each, "expr")]
        self._then = self._state()

    def _state(self) -> list[object]:
        leaves = [
            own_range(each) if each.is_variable_type() else value(each, exception=False)
            for each in self._leaves
        ]
        state: list[object] = [leaves, [all(map(_is_in_force, rows)) for _, rows in self._rows]]
        for lower, body, upper in self._implied_rows():
            state.append((lower, upper, list(map(own_range, identify_variables(body)))))
        return state


def changeable_parts(expression: PyomoExpression) -> Iterator[PyomoComponent]:
    """The variables, mutable Params and named Expressions in an expression."""
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        if not hasattr(node, "is_expression_type"):
            continue
        if node.is_named_expression_type() or (
            not node.is_expression_type() and (node.is_variable_type() or node.is_parameter_type())
        ):
            yield node
        if node.is_expression_type():
            waiting += node.args


def is_attached(row: PyomoRow) -> bool:
    return row.parent_component() is not None and row.parent_block() is not None


def _is_in_force(row: PyomoRow) -> bool:
    return is_attached(row) and all(
        map(is_active_or_hidden, (row, *enclosing_blocks(row.parent_block())))
    )


class PremiseRow(ConstraintData):
    """A row that raises an error once a premise of its block has changed.

    It is never active, so no solver sees it. But every solver asks, and then it checks.
    """

    __slots__ = ()

    @property
    def active(self) -> bool:
        holder = self.parent_block()
        if active_flag(self) and holder is not None and not is_scaled(holder):
            for problem in holder.origin.problems(holder):
                raise UnformulatedError(
                    f"{holder.name} is out of date: {problem}. Call pwlx.linearize again, and make "
                    "a new solver object: one that met this error may hold half of the model."
                )
        return False
