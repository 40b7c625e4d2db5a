"""What the curves were built from, and a row that stops a solver once any of it has changed."""

from __future__ import annotations

import inspect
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
from pyomo_pwlx._nonlinear.expressions.pyomo_nodes import changeable_parts
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoExpression, PyomoRow, PyomoVariable

#: The `active` flag of an original that has been replaced. Like False it leaves the row out, but
#: `deactivate` changes it, which tells that the user means to drop the row.
_SET_ASIDE = 0
_SOLVERS_AND_WRITERS = "pyomo.repn", "pyomo.solvers", "pyomo.contrib.solver", "pyomo.contrib.appsi"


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

    #: Rows that hold a binary's switching exact, with the ranges that they state.
    switches: tuple[tuple[list[PyomoRow], TightenedRanges], ...] = ()
    #: The originals that have been set aside, each with the rows that stand for it.
    replaced: Sequence[tuple[PyomoRow, list[PyomoRow]]] = ()

    def __init__(self) -> None:
        self.numbers: list[tuple[PyomoComponent, float]] = []  #: Params and fixed variables.
        self.contents: list[ExpressionSnapshot] = []
        self.originals: list[PyomoRow] = []
        self.senses: list[tuple[ObjectiveData, int]] = []
        self.bounded: list[CoveredRange] = []  #: Whose ranges are their own bounds.
        self.integers: list[PyomoVariable] = []

    def set_aside(self, replaced: Sequence[tuple[PyomoRow, list[PyomoRow]]]) -> None:
        """Deactivate the originals, in a way that shows if the user then does so too."""
        self.replaced = replaced
        for original, _ in replaced:
            original.deactivate()
            object.__setattr__(original, "_active", _SET_ASIDE)

    def dropped(self) -> list[PyomoRow]:
        """The originals that the user has deactivated, while rows still stand for them."""
        return [
            original
            for original, rows in self.replaced
            if active_flag(original) is False
            and not is_active_or_hidden(original)
            and any(map(is_active_or_hidden, rows))
        ]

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
        yield from (f"'{row.name}' has been deactivated" for row in self.dropped())
        yield from (f"'{row.name}' is active again" for row in self.originals if row.active)
        yield from (
            f"'{row.name}' has a new sense" for row, then in self.senses if row.sense != then
        )
        for covered in self.bounded:
            if covered.misses(own := own_range(covered.variable)):
                yield covered.problem(own)
        for rows, ranges in self.switches:
            if any(map(is_active_or_hidden, rows)):
                yield from ranges.problems()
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
    _given: ImpliedRow | None = None

    def __init__(
        self,
        covered: list[CoveredRange],
        rows: Sequence[tuple[PyomoRow, list[PyomoRow]]],
        members: Sequence[PiecewiseData] = (),
        known: KnownSolution | None = None,
        given: ImpliedRow | None = None,
    ) -> None:
        """Remember the rows, each of which comes with those that must be active for it to hold.

        If the ranges hold only while a binary has one value, `given` states that value.
        """
        self._given = given
        self._covered, self._rows, self._members, self._known = covered, rows, members, known
        self._remember()

    def problems(self) -> Iterator[str]:
        if self._known is not None:
            yield from self._known.problems()
        if self._state() == self._then and not any(each.has_changed for each in self._contents):
            return
        rows = [row for row, replacements in self._rows if all(map(_is_in_force, replacements))]
        yield from self._beyond([*rows, *self._implied_rows()], self._covered)
        self._remember()

    def problems_alone(self, block: PyomoBlock, holder: PyomoBlock) -> Iterator[str]:
        """Those of one holder's ranges, if only the rows and members of `block` count."""
        variables = {id(row.body) for row in holder.within.values()}
        if covered := [each for each in self._covered if id(each.variable) in variables]:
            inside = (pair for pair in self._rows if is_inside(pair[0], block))
            rows = [row for row, replacements in inside if all(map(_is_in_force, replacements))]
            members = [each for each in self._members if is_inside(each, block)]
            rows += [row for each in filter(_is_in_force, members) for row in member_rows(each)]
            yield from (f"{each} of {block.name} alone" for each in self._beyond(rows, covered))

    def _beyond(self, rows: list[PyomoRow], covered: list[CoveredRange]) -> Iterator[str]:
        if (ranges := tightened(rows)) is None:
            return
        case = "" if self._given is None else f"with '{self._given.body}' at {self._given.lower}, "
        for each in covered:
            if each.misses(now := ranges.get(id(each.variable)) or own_range(each.variable)):
                yield f"{case}{each.problem(now)}, by its bounds and the constraints"

    def _implied_rows(self) -> list[ImpliedRow]:
        members = [each for each in self._members if _is_in_force(each)]
        rows = [row for each in members for row in member_rows(each)]
        if self._known is not None:
            rows.append(self._known.cutoff)
        return rows if self._given is None else [*rows, self._given]

    def _remember(self) -> None:
        rows = [row for row, _ in self._rows] + ([] if self._known is None else [self._known.goal])
        parts = {id(each): each for row in rows for each in (row, *changeable_parts(row.expr))}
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
        return [*state, *(each.function for each in self._members)]


def is_attached(row: PyomoRow) -> bool:
    return row.parent_component() is not None and row.parent_block() is not None


def is_inside(component: PyomoComponent, block: PyomoBlock) -> bool:
    return is_attached(component) and any(
        each is block for each in enclosing_blocks(component.parent_block())
    )


def block_being_solved(holder: PyomoBlock) -> PyomoBlock | None:
    """The outermost block around `holder` that a running solver or writer was given.

    Pyomo does not tell a row which block is being read, so this looks at the callers' arguments.
    """
    given: set[int] = set()
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(_SOLVERS_AND_WRITERS):
            names, _, _, values = inspect.getargvalues(frame)
            given.update(id(values.get(name)) for name in names)
        frame = frame.f_back
    around = [each for each in enclosing_blocks(holder) if id(each) in given]
    return around[-1] if around else None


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
