"""Choose the range that each member's rows cover: the widest on which a plain solver is safe.

Rows that rely on less survive more changes to the model. So the ranges are tried in this order:
by the inputs' own bounds, by the model's rows with room to spare, by its rows exactly, and then
likewise by the cost of a solution. A member that is safe on none of them is refused.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from copy import copy
from typing import NamedTuple

from pyomo_pwlx._errors import FormulationError, show_range
from pyomo_pwlx._formulations.assembly.cutting import EVERYWHERE, CutMember, Cutter, around_reach
from pyomo_pwlx._formulations.assembly.leaks import Finding, Resolution, Verdict
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._functions.base import Ranges
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.reach import Span
from pyomo_pwlx._identity import cached_by_identity
from pyomo_pwlx._modeling.declaration import Declaration, scale_range
from pyomo_pwlx._modeling.expressions import missing_bounds
from pyomo_pwlx._modeling.guards.premises import CoveredRange, Premises, Watched
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.ranges.model_ranges import FEW_COLUMNS, MemberReach, ModelRanges
from pyomo_pwlx._modeling.sided_jumps import note_steps
from pyomo_pwlx._search.presolve.reach import Reach
from pyomo_pwlx._solvers.profile import NumberLimits
from pyomo_pwlx._types import PyomoBlock, PyomoExpression


class RangeOptions(NamedTuple):
    """How a call finds its ranges."""

    #: The block whose rows may be read. With None, the guard alone judges them, at each solve.
    scope: PyomoBlock | None
    limits: NumberLimits
    tighten: bool = False
    #: Whether the call is for some targets only, and so reads the rows only where it must.
    is_partial: bool = False


class Judgement(NamedTuple):
    """The worst finding on a member, and the input or scale that it is about."""

    finding: Finding
    position: int


_SAFE = Judgement(Finding(Verdict.SAFE), 0)


def judge(resolutions: Sequence[Resolution], reach: MemberReach) -> Judgement:
    findings = list(map(Resolution.judge, resolutions, reach.ranges, reach.sizes))
    worst = max(findings)
    return Judgement(worst, findings.index(worst)) if worst.verdict else _SAFE


def ranged_symbols(declared: Declaration) -> tuple[PyomoExpression, ...]:
    """What a member's ranges are of."""
    return declared.inputs if declared.scale is None else (*declared.inputs, declared.scale)


class RangeFitting:
    """The ranges of one call.

    Attributes:
        statements: Each member's statement, closed and cut.
    """

    def __init__(
        self,
        members: Sequence[PiecewiseData],
        statements: list[Statement],
        options: RangeOptions,
        uses_lines: bool,
    ) -> None:
        """Choose the ranges. Raises a FormulationError for a member that has no safe one."""
        self._members, self._given, self._options = members, statements, options
        self._cutter = cutter = Cutter(options.limits, uses_lines)
        candidates = range(len(members)) if options.tighten else cutter.candidates(statements)
        by_bounds = cached_by_identity(cutter.by_bounds)
        # One call for each member or block must not read the whole model anew for each.
        is_doubtful = cached_by_identity(_is_doubtful if options.is_partial else _is_wide)
        self._widest = {at: by_bounds(statements[at]) for at in candidates}
        self._cuts = cutter.cut(statements, self._widest)
        self._doubtful = {at for at, cut in self._cuts.items() if is_doubtful(cut)}
        self._by_rows, self._by_cost = set[int](), set[int]()
        self._model: ModelRanges | None = None
        if options.scope is not None:
            self._narrow(options.scope)
        self.statements = [
            self._cuts[at].statement if at in self._cuts else each
            for at, each in enumerate(statements)
        ]

    @property
    def scope(self) -> PyomoBlock | None:
        """The block whose rows were read, or might have been."""
        return self._options.scope

    def premises(self) -> dict[int, Premises]:
        """The premises of the members that have any, by position. Like members may share them."""
        found, reliance_of = {}, cached_by_identity(_Reliance.of)
        shared: dict[Hashable, Premises] = {}
        for at, cut in self._cuts.items():
            declared, reliance = self._members[at]._declaration, reliance_of(cut)
            is_by_rows = at in self._by_rows
            has_bounds = bool(reliance.covered) and not is_by_rows
            if has_bounds or reliance.on_steps or declared.running is not None:
                premises = self._premises_on_rows(at, reliance)
                _note_own_symbols(declared, cut, reliance.covered if has_bounds else [], premises)
            else:
                key = id(cut), is_by_rows, at in self._doubtful, at in self._by_cost
                premises = shared[key] = shared.get(key) or self._premises_on_rows(at, reliance)
            if premises.bounded or premises.watched or premises.integers or premises.contents:
                found[at] = premises
        for at, member in enumerate(self._members):
            if numbers := member._params_of_function():
                found[at] = copy(found.get(at, Premises()))
                found[at].numbers = numbers
        return found

    def _premises_on_rows(self, at: int, reliance: _Reliance) -> Premises:
        premises, options = Premises(), self._options
        if at in self._by_rows:
            premises.scope = options.scope
        if at in self._by_rows or reliance.on_rows:
            premises.watched = Watched(
                self._cuts[at].resolutions,
                options.limits.tolerance,
                at in self._doubtful,
                at in self._by_cost,
            )
        return premises

    def _narrow(self, scope: PyomoBlock) -> None:
        options, cuts = self._options, self._cuts
        watched = sorted(self._doubtful)
        if options.tighten:
            watched = list(cuts)
        elif not options.is_partial:
            depends_on_rows = cached_by_identity(_depends_on_rows)
            watched = [at for at, cut in cuts.items() if depends_on_rows(cut)]
        if not watched:
            return
        ranges = self._read(scope)
        if options.tighten:
            reached = self._reached(watched, ranges.by_rows)
            self._cut_to({at: each.ranges for at, each in reached.items()})
        elif not ranges.has_changeable_numbers:
            self._narrow_margins(ranges.by_rows, watched)
        unsafe = self._narrow_to(ranges.by_rows, watched)
        if unsafe and scope.parent_block() is not None:
            self._options = options._replace(scope=scope.model())
            ranges = self._read(scope.model())
            unsafe = self._narrow_to(ranges.by_rows, unsafe)
        reach = ranges.by_rows
        if reach.is_empty:
            self._cut_to({at: self._around_core(at) for at in unsafe})
            return
        is_refused = any(each.finding.verdict is Verdict.UNSAFE for each in unsafe.values())
        is_worth_a_solve = is_refused or (unsafe and ranges.n_columns <= FEW_COLUMNS)
        if is_worth_a_solve and ranges.by_cost is not None:
            reach, unsafe = ranges.by_cost, self._narrow_by_cost(ranges.by_cost, unsafe)
        for at, judgement in unsafe.items():
            # With no range at all, the formulation refuses the member in its own words.
            has_range = self._cuts[at].resolutions[judgement.position].leak < math.inf
            if judgement.finding.verdict is Verdict.UNSAFE and has_range and not reach.is_empty:
                raise self._refusal(at, judgement, self._reached([at], reach)[at])

    def _read(self, scope: PyomoBlock) -> ModelRanges:
        known = dict(zip(map(id, self._members), self._given, strict=True))
        self._model = ModelRanges(scope, known)
        self._model.doubt([self._members[at] for at in self._doubtful])
        return self._model

    def _reached(self, positions: Collection[int], reach: Reach) -> dict[int, MemberReach]:
        assert self._model is not None
        found = self._model.of([self._members[at] for at in positions], reach)
        return dict(zip(positions, found, strict=True))

    def _narrow_margins(self, reach: Reach, positions: Iterable[int]) -> None:
        """Cut to their reach the members whose margins that at least halves."""
        has_margin = cached_by_identity(_has_margin)
        reached = self._reached([at for at in positions if has_margin(self._cuts[at])], reach)
        self._cut_to(
            {
                at: own.ranges
                for at, own in reached.items()
                if any(map(Resolution.is_halved_by, self._cuts[at].resolutions, own.ranges))
            }
        )

    def _around_core(self, at: int) -> Ranges:
        """The ranges around the core, for a model with no solution, of which any part will do."""
        widest = self._widest[at]
        return self._cutter.around_core(self._given[at], widest, ((0.0, 0.0),) * len(widest))

    def _narrow_to(self, reach: Reach, positions: Collection[int]) -> dict[int, Judgement]:
        """Cut each member no more than it takes to be safe. Returns those that are still not."""
        reached = self._reached(positions, reach)

        # Members that are cut alike and reach equally far fare alike, so one stands for the rest.
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for at, each in reached.items():
            alike[id(self._cuts[at]), each.ranges, tuple(each.sizes)].append(at)
        groups = {group[0]: group for group in alike.values()}

        def unsafe_among(positions: Iterable[int]) -> dict[int, Judgement]:
            found = ((at, judge(self._cuts[at].resolutions, reached[at])) for at in positions)
            return {at: each for at, each in found if each.finding.verdict is not Verdict.SAFE}

        def cut_to(ranges: dict[int, Ranges]) -> None:
            self._cut_to({at: own for first, own in ranges.items() for at in groups[first]})

        unsafe, given, widest = unsafe_among(groups), self._given, self._widest
        if not self._options.tighten:
            around_core = self._cutter.around_core
            cut_to({at: around_core(given[at], widest[at], reached[at].ranges) for at in unsafe})
            unsafe = unsafe_among(unsafe)
            cut_to({at: around_reach(widest[at], reached[at].ranges) for at in unsafe})
            unsafe = unsafe_among(unsafe)
        cut_to({at: reached[at].ranges for at in unsafe})
        return {at: each for first, each in unsafe_among(unsafe).items() for at in groups[first]}

    def _narrow_by_cost(self, reach: Reach, before: dict[int, Judgement]) -> dict[int, Judgement]:
        """Cut each member to its range by the cost, where that is safer than by the rows."""
        cuts = {at: self._cuts[at] for at in before}
        self._by_cost.update(before)
        if reach.is_empty:
            return before
        after = self._narrow_to(reach, before)
        for at, judgement in after.items():
            if before[at].finding.verdict is Verdict.COARSE <= judgement.finding.verdict:
                self._cuts[at], after[at] = cuts[at], before[at]
                self._by_cost.remove(at)
        return after

    def _cut_to(self, ranges: dict[int, Ranges]) -> None:
        self._cuts.update(self._cutter.cut(self._given, ranges))
        self._by_rows.update(ranges)

    def _refusal(self, at: int, judgement: Judgement, reach: MemberReach) -> FormulationError:
        member, (finding, position) = self._members[at], judgement
        symbol = ranged_symbols(member._declaration)[position]
        lower, upper = reach.ranges[position]
        is_upper = upper >= -lower
        if missing := missing_bounds(symbol, is_upper):
            advice = f"Give {missing}"
        else:
            advice = f"Give '{symbol}' a tighter {'upper' if is_upper else 'lower'} bound"
        if any(isinstance(term, Mesh) for term in member.function._terms):
            advice += ". A mesh is cut only between its cells, so it may need a shorter axis too"
        if not self._given[at].in_disjunct:
            advice += ". Or solve the model as declared, with pwlx.highs"
        what = "scale" if position == len(member._declaration.inputs) else "input"
        return FormulationError(
            f"{member.name}: its {what} can range over {show_range(lower, upper)}, and "
            f"{finding.cause}. {advice}."
        )


class _Reliance(NamedTuple):
    """What the rows of a cut member rely on."""

    covered: list[tuple[int, Span]]  #: The position and the range of each input that is cut.
    on_rows: bool
    on_steps: bool

    @classmethod
    def of(cls, cut: CutMember) -> _Reliance:
        spans = enumerate(each.covered for each in cut.resolutions)
        return cls(
            [(position, span) for position, span in spans if span != EVERYWHERE],
            _depends_on_rows(cut),
            cut.statement.scale is None and any(each.step for each in cut.resolutions),
        )


def _note_own_symbols(
    declared: Declaration, cut: CutMember, covered: list[tuple[int, Span]], premises: Premises
) -> None:
    """Record what the rows assume of the member's inputs and scale."""
    symbols = ranged_symbols(declared)
    premises.bounded = [CoveredRange(symbols[position], *span) for position, span in covered]
    if declared.scale is None:
        note_steps(declared.inputs, cut.resolutions, premises)
    elif declared.running is not None:
        assert cut.statement.scale is not None
        least = scale_range(declared)[0]
        premises.scale_range = least, cut.statement.scale
        if least:
            premises.bounded.append(CoveredRange(declared.scale, least, math.inf))


def _depends_on_rows(cut: CutMember) -> bool:
    return any(each.depends_on_rows for each in cut.resolutions)


def _has_margin(cut: CutMember) -> bool:
    return any(each.margin for each in cut.resolutions)


def _is_wide(cut: CutMember) -> bool:
    return any(each.is_wide for each in cut.resolutions)


def _is_doubtful(cut: CutMember) -> bool:
    return any(each.is_doubtful for each in cut.resolutions)
