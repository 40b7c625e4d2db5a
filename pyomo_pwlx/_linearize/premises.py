"""Ranges that rest on non-linear rows, and the row that guards what `linearize` has written."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import identify_variables, value

from pyomo_pwlx._expressions.pyomo_nodes import changeable_parts
from pyomo_pwlx._linearize.known_solution import KnownSolution
from pyomo_pwlx._linearize.ranges import ImpliedRow, member_rows, tightened
from pyomo_pwlx._modeling.expressions import present_range
from pyomo_pwlx._modeling.guard import out_of_date
from pyomo_pwlx._modeling.guards.premises import CoveredRange, ExpressionSnapshot, is_attached
from pyomo_pwlx._modeling.internals.blocks import active_flag, is_active_or_hidden
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.placement import enclosing_blocks
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoRow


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
        """The problems of one holder's ranges, if only what is in `block` counts."""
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
            if each.misses(now := ranges.get(id(each.variable)) or present_range(each.variable)):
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
            present_range(each) if each.is_variable_type() else value(each, exception=False)
            for each in self._leaves
        ]
        state: list[object] = [leaves, [all(map(_is_in_force, rows)) for _, rows in self._rows]]
        for lower, body, upper in self._implied_rows():
            state.append((lower, upper, list(map(present_range, identify_variables(body)))))
        return [*state, *(each.function for each in self._members)]


def is_inside(component: PyomoComponent, block: PyomoBlock) -> bool:
    return is_attached(component) and any(
        each is block for each in enclosing_blocks(component.parent_block())
    )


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
        if active_flag(self) and holder is not None:
            for problem in holder.origin.problems(holder):
                raise out_of_date(holder, problem, "Call pwlx.linearize")
        return False
