"""The guard of a whole block, for what no member's own rows can watch.

That is any range that rests on the block's constraints, and the members of Disjuncts, whose rows a
gdp transformation copies and deactivates.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pyomo.core.base.constraint import Constraint, ConstraintData

from pyomo_pwlx._errors import UnformulatedError, show_range
from pyomo_pwlx._formulations.assembly.leaks import Verdict
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._modeling import solvers
from pyomo_pwlx._modeling.guard import Guard, out_of_date, require_premises
from pyomo_pwlx._modeling.guards.number_limits import objective_costs, problems_with
from pyomo_pwlx._modeling.guards.premises import Watched, is_relaxed
from pyomo_pwlx._modeling.internals.blocks import active_flag, is_hidden, replace_components
from pyomo_pwlx._modeling.internals.readers import SolverOrWriter, present_reader
from pyomo_pwlx._modeling.internals.stamps import Stamp
from pyomo_pwlx._modeling.internals.undo import Transaction
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.placement import has_rewritten_variables, is_in_disjunct, is_scaled
from pyomo_pwlx._modeling.ranges.fitting import judge, ranged_symbols
from pyomo_pwlx._modeling.ranges.model_ranges import MemberReach, ModelRanges, members_in_force
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._solvers.catalog import STRICTEST_LIMITS
from pyomo_pwlx._solvers.profile import NumberLimits
from pyomo_pwlx._types import PyomoBlock

NAME = "pwlx_guard"
_FOR_FILES = " If the file is for a solver that can take it, name that in solver= as you formulate."


class BlockGuardRow(ConstraintData):
    """A row that is never active, and checks its block whenever a solver asks if it is."""

    __slots__ = ()

    @property
    def active(self) -> bool:
        block, reader = self.parent_block(), present_reader()
        if block is not None and not _is_left_to_outer_guard(block, reader):
            _require_up_to_date(block, reader)
        return False


def _require_up_to_date(block: PyomoBlock, reader: SolverOrWriter | None) -> None:
    members = [each for each in members_in_force(block) if _has_rows_in_use(each)]
    for member in filter(is_in_disjunct, members):
        require_premises(member)
    limits = _limits_of(reader, members)
    if outgrown := next(_outgrown(block, members, limits), None):
        raise out_of_date(*outgrown)
    if limits is None or not members or is_scaled(members[0]):
        return
    if problem := next(problems_with(members, objective_costs(block), limits), None):
        raise UnformulatedError(problem + _FOR_FILES if limits == STRICTEST_LIMITS else problem)


_GUARDS = Stamp(Guard, ["checks that the piecewise rows are up to date"])


def add_guard(block: PyomoBlock, transaction: Transaction) -> None:
    if not _has_guard(block):
        transaction.save(block)
        replace_components(block, (), {NAME: _GUARDS.rows([Constraint.Feasible], BlockGuardRow)})


def remove_guard(
    block: PyomoBlock, renewed: Sequence[PiecewiseData], transaction: Transaction
) -> None:
    """Remove the guard before some members' rows are replaced, unless others have rows."""
    if _has_guard(block):
        others = set(members_in(block, lambda each: True)).difference(renewed)
        if not any(each._record for each in others):
            transaction.save(block)
            replace_components(block, [NAME], {})


def needs_guard(member: PiecewiseData, statement: Statement) -> bool:
    """Whether a formulated member's own rows cannot watch all that they rely on."""
    if statement.in_disjunct:
        return member._premises is not None or member.indicator is not None
    return member._watched is not None


def _has_guard(block: PyomoBlock) -> bool:
    return isinstance(block.component(NAME), Guard)


def _is_left_to_outer_guard(block: PyomoBlock, reader: SolverOrWriter | None) -> bool:
    return reader is not None and reader.block is not block and _has_guard(reader.block)


def _limits_of(
    reader: SolverOrWriter | None, members: Sequence[PiecewiseData]
) -> NumberLimits | None:
    """The limits of the solver that is reading the model, or that a file is meant for."""
    if reader is None:
        return None
    if reader.solver is not None:
        traits = solvers.describe(reader.solver)
        return None if traits.name.startswith("pwlx") else traits.limits
    name, *others = {each._record.solver for each in members if each._record} or {None}
    return STRICTEST_LIMITS if name is None or others else SolverTraits(name, False).limits


def _has_rows_in_use(member: PiecewiseData) -> bool:
    """Whether a solver gets the member's rows. The pwlx solvers hide those that they redo."""
    if member._record is None or is_hidden(member) or is_hidden(member.row):
        return False
    return active_flag(member.row) or is_in_disjunct(member)


def _outgrown(
    block: PyomoBlock, members: Sequence[PiecewiseData], limits: NumberLimits | None
) -> Iterator[tuple[PiecewiseData, str]]:
    """The members that a transformation would not accept as they are, and why."""
    watched = [(each, how) for each in members if (how := each._watched) is not None]
    if not watched or has_rewritten_variables(watched[0][0]) or is_relaxed(watched[0][0]):
        return
    ranges = ModelRanges(block)
    ranges.doubt([each for each, how in watched if how.was_doubtful])
    for rests_on_cost in (False, True):
        alike = [(member, how) for member, how in watched if how.rests_on_cost == rests_on_cost]
        reach = ranges.by_rows
        if alike and rests_on_cost and not reach.is_empty:
            reach = ranges.by_cost or reach
        if reach.is_empty:
            continue
        members_reach = ranges.of([member for member, _ in alike], reach)
        for (member, how), reached in zip(alike, members_reach, strict=True):
            if (problem := _why_unsafe(member, how, reached, limits)) is not None:
                yield member, problem


def _why_unsafe(
    member: PiecewiseData, how: Watched, reached: MemberReach, limits: NumberLimits | None
) -> str | None:
    resolutions = how.resolutions
    if limits is not None and (looser := limits.tolerance / how.tolerance) != 1:
        resolutions = tuple([each._replace(leak=each.leak * looser) for each in resolutions])
    (verdict, cause), position = judge(resolutions, reached)
    if verdict is not Verdict.UNSAFE:
        return None
    symbol, span = ranged_symbols(member._declaration)[position], reached.ranges[position]
    return f"as the model is now, '{symbol}' can range over {show_range(*span)}, and {cause}"
