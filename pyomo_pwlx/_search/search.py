"""One solve, from a SearchModel to an Outcome: cut the functions to their reach, and search.

Where some range is still too wide for a MIP, a first solution is sought nearby. Its cost usually
shows that no better one lies further out. If not, only branching is trusted with the rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._formulations.assembly.member_plan import require_overlap, uses_lines
from pyomo_pwlx._formulations.assembly.statement import refusing_at
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.tolerances import SOLUTION_TOLERANCE
from pyomo_pwlx._search.backends.interface import TooLarge
from pyomo_pwlx._search.checked_search import CheckedSearch
from pyomo_pwlx._search.far_ranges import LOOSE, FarRanges, reach_within_cost
from pyomo_pwlx._search.log import SearchLog
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import BRANCH, DYNAMIC, REFINE, SearchOptions
from pyomo_pwlx._search.presolve.cost_rows import CostRows
from pyomo_pwlx._search.presolve.cut_to_reach import Cut, cut_to_reach
from pyomo_pwlx._search.presolve.reach import Reach, reach_of
from pyomo_pwlx._search.presolve.scaling import Scaling, choose_scaling
from pyomo_pwlx._search.scaled_search import HULL
from pyomo_pwlx._search.status import Culprit, FailedCheck, Outcome, Status
from pyomo_pwlx._search.tuning import TUNED

# Once time has run out, showing that a nearby bound holds further out may take so long.
_PARTING_SECONDS = 0.25


class _CutModel(NamedTuple):
    """A model whose functions end at its reach."""

    model: SearchModel
    reach: Reach
    scaling: Scaling
    far: FarRanges


class Search:
    """One solve of one model."""

    def __init__(self, model: SearchModel, options: SearchOptions, clock: Clock) -> None:
        self._model, self._options, self._clock = model, options, clock
        self._log = SearchLog(options.solver.tee, options.line)
        if options.method in (BRANCH, DYNAMIC) and (option := options.solver.own_search_option):
            raise DataError(
                f"The option {option} is for {options.solver.title}'s own search, which "
                f"formulation={options.method!r} does not use. Leave out one of the two."
            )
        if options.method == BRANCH and model.hessian is not None and not model.is_lp:
            raise DataError(
                "formulation='branch' takes no quadratic objective beside integers or curves that "
                "are not convex. Leave `formulation` out."
            )
        if options.method == DYNAMIC and model.hessian is not None:
            raise DataError(
                "formulation='dynamic' takes no quadratic objective. Leave `formulation` out."
            )
        option = options.solver.own_search_option
        if options.workers.executor is not None and (option or options.method != REFINE):
            cause = f"the option {option}" if option else f"formulation={options.method!r}"
            raise DataError(
                f"executor= is for parts and windows, but with {cause} the model is solved whole. "
                "Leave out one of the two."
            )

    def solve(self, start: Floats | None = None) -> Outcome:
        """Search from `start`, which may have NaN. Raises a Refusal or an UnboundedSetMember."""
        model, cost_rows = self._model, CostRows(self._model)
        try:
            outcome = self._solve(
                cost_rows.model, None if start is None else cost_rows.start_at(start)
            )
        except KeyboardInterrupt:
            return Outcome(Status.INTERRUPT)
        outcome = cost_rows.restored(outcome)
        value = math.inf if outcome.point is None else model.value_at(outcome.point)
        bound = min(outcome.bound, value)
        self._log.show(model.sign * value, model.sign * bound)
        return outcome._replace(bound=bound, nodes=self._log.nodes, iterations=self._log.iterations)

    @property
    def message(self) -> str:
        """What was done, in words."""
        log, n_terms = self._log, len(self._model.statements)
        if not self._options.names_formulation and self._model.hessian is None:
            n_terms = len(self._model.terms.statements)
        in_full = f"{log.n_exact} of {n_terms} member(s) formulated in full"
        steps = [f"{log.rounds} round(s); {in_full}" if n_terms else f"{log.rounds} round(s)"]
        steps += log.steps
        if self._options.workers.executor is not None:
            steps.append(f"{self._options.workers.n_submitted:,} job(s) went to the executor")
        return "; ".join(steps)

    def _solve(self, model: SearchModel, start: Floats | None) -> Outcome:
        if (cut := self._cut(model)) is None:
            for at, statement in enumerate(model.statements):
                with refusing_at(at):
                    require_overlap(statement)
            self._log.steps.append("the bounds and the rows leave some variable no value")
            return Outcome(Status.INFEASIBLE, bound=math.inf)
        if cut.far:
            outcome, reach = self._near_before_far(model, cut, start)
        else:
            outcome, reach = self._search(cut, start), cut.reach
        if not model.is_lp:  # Cuts may have made it one, whose duals are not the model's.
            outcome = outcome._replace(duals=None)
        kind, is_qp = self._options.prices, model.hessian is not None and model.is_lp
        if kind and outcome.point is not None and outcome.duals is None and not is_qp:
            whole = cut_to_reach(model, reach, Cut.NONE if kind == HULL else Cut.FAR_ENDS)
            search = CheckedSearch(whole, self._options, Clock(None), self._log)
            return search.with_prices(outcome, kind)
        return outcome

    def _cut(self, model: SearchModel, reach: Reach | None = None) -> _CutModel | None:
        """None if bounds alone show that there is no solution, even with the rows' tolerance."""
        reach = reach or reach_of(model, self._clock)
        if reach.is_empty:
            wider = model.problem.widened(self._options.solver.row_tolerance)
            if (reach := reach_of(model.with_problem(wider), self._clock)).is_empty:
                return None
        cut = cut_to_reach(model, reach, Cut.FAR_ENDS)
        scaling = choose_scaling(cut)  # A tight cut may leave a sliver, which has no usual size.
        if not model.is_lp:
            cut = cut_to_reach(cut, reach, Cut.TIGHT)
        return _CutModel(cut, reach, scaling, FarRanges(cut, reach, scaling, self._has_lines))

    @property
    def _has_lines(self) -> bool:
        return not self._options.names_formulation or uses_lines(self._options.method)

    def _search(self, cut: _CutModel, start: Floats | None) -> Outcome:
        """By branching alone, if some range is too wide for a MIP."""
        if not cut.far:
            return self._confirmed(cut, self._checked(cut, start))
        failed = Outcome(
            Status.UNKNOWN, failure=FailedCheck(Culprit.RANGE, int(cut.far.members[0]))
        )
        if cut.model.hessian is not None and not cut.model.is_lp:
            return failed
        self._log.steps.append("some range was too wide for a MIP")
        options = self._options._replace(branching_nodes=TUNED.nodes_without_mip)
        try:
            outcome = CheckedSearch(cut.model, options, self._clock, self._log).solve(
                cut.scaling, start
            )
        except TooLarge:
            return failed
        has_failed = outcome.status.is_failure
        return outcome._replace(failure=failed.failure) if has_failed else outcome

    def _checked(self, cut: _CutModel, start: Floats | None) -> Outcome:
        search = CheckedSearch(cut.model, self._options, self._clock, self._log)
        return search.solve(cut.scaling, start)

    def _confirmed(self, cut: _CutModel, first: Outcome) -> Outcome:
        """After a MIP on loose ranges, solve again on those that its solution's cost leaves."""
        model, log = cut.model, self._log
        used_mip = log.n_exact > 0 or log.nodes > log.tree_nodes
        is_in_doubt = first.status is Status.UNKNOWN or (
            first.status is Status.OPTIMAL and used_mip
        )
        if first.point is None or not is_in_doubt or model.is_lp:
            return first
        if not (loose := FarRanges(model, cut.reach, cut.scaling, self._has_lines, LOOSE)):
            return first
        reach = reach_within_cost(model, first.point, loose.columns, loose.near, self._clock)
        if not loose.shrink_much_in(reach) or (narrower := self._cut(model, reach)) is None:
            return first
        log.steps.append("it was solved again on the ranges that its cost leaves")
        second = self._checked(narrower, first.point)
        if second.point is None or _is_worse(model, second.point, first.point):
            return first
        is_refuted = model.value_at(second.point) < first.bound - SOLUTION_TOLERANCE * abs(
            first.bound
        )
        return second if second.status is Status.OPTIMAL or is_refuted else first

    def _near_before_far(
        self, model: SearchModel, whole: _CutModel, start: Floats | None
    ) -> tuple[Outcome, Reach]:
        """Also returns ranges that hold the outcome's point."""
        far, near = whole.far, Outcome(Status.INFEASIBLE)
        if (restricted := self._cut(far.kept_near(model))) is not None:
            near = self._search(restricted, start)
            if near.status is Status.UNBOUNDED:
                return near, restricted.reach
        near_reach = whole.reach if restricted is None else restricted.reach
        clock = self._clock if self._clock.left else Clock(_PARTING_SECONDS)
        reach = reach_within_cost(model, near.point, far.columns, far.near, clock)
        if far.are_near_in(reach):
            return near, near_reach

        if not self._clock.left:
            return Outcome(Status.of_clock(self._clock), near.point), near_reach
        self._log.steps.append("a better solution was sought further out")
        cut = self._cut(model, reach)
        assert cut is not None
        outcome = self._search(cut, start if near.point is None else near.point)
        if outcome.point is None and near.point is not None and not outcome.status.may_be_unbounded:
            status = outcome.status if outcome.status.is_out_of_time else Status.UNKNOWN
            return Outcome(status, near.point, failure=outcome.failure), near_reach
        return outcome, reach


def _is_worse(model: SearchModel, point: Floats, other: Floats) -> bool:
    return model.value_at(point) > model.value_at(other) + SOLUTION_TOLERANCE * model.size_at(other)
