"""The search of a model in units of its own, with a check of whatever status it ends in."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.assembly.statement import Unsuited
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.checks.feasibility import FeasibilityCheck
from pyomo_pwlx._search.checks.membership import moved_onto_functions
from pyomo_pwlx._search.far_ranges import reach_within_cost
from pyomo_pwlx._search.log import SearchLog
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import SearchOptions
from pyomo_pwlx._search.presolve.scaling import Scaling, choose_scaling, harmless_sizes
from pyomo_pwlx._search.scaled_search import ScaledSearch
from pyomo_pwlx._search.status import Culprit, FailedCheck, Outcome, Status
from pyomo_pwlx._search.tuning import TUNED

# A row is worth widening only by several times an LP's tolerance.
_LEAST_WIDENING = 5e-7
# So much of a row's tolerance may go into widening it. The rest is left for the solver.
_SHARE_FOR_WIDENING = 0.8


class CheckedSearch:
    """Solves a model whose functions are closed sets. Points and duals are in the model's units."""

    def __init__(
        self, model: SearchModel, options: SearchOptions, clock: Clock, log: SearchLog
    ) -> None:
        self._model, self._options, self._clock, self._log = model, options, clock, log

    def solve(self, scaling: Scaling, start: Floats | None) -> Outcome:
        """Raises a Refusal or an UnboundedSetMember."""
        try:
            outcome = self._solve_scaled(scaling, start)
            if outcome.status.is_failure:
                outcome = self._solve_again(outcome, start)
        except Unsuited:
            self._solve_scaled(
                Scaling.none(self._model), start
            )  # To refuse with the user's numbers.
            raise
        return outcome

    def with_prices(self, outcome: Outcome, kind: str) -> Outcome:
        """Add the duals of an LP to an outcome that has a point."""
        assert outcome.point is not None
        scaling = choose_scaling(self._model)
        search = self._search_of(scaling.apply(self._model), scaling, self._options)
        priced = search.with_prices(outcome._replace(point=outcome.point * scaling.columns), kind)
        priced = self._in_own_units(priced, scaling)
        return outcome if priced.point is None else priced

    def _solve_again(self, first: Outcome, start: Floats | None) -> Outcome:
        """After a failed check: scaled for the solution's values, or else not at all."""
        self._log.steps.append("a check failed, and the model was scaled anew")
        if first.point is None:
            second = self._solve_scaled(Scaling.none(self._model), start)
        else:
            second = self._solve_scaled(choose_scaling(self._model, first.point), first.point)
        if second.status is Status.OPTIMAL or (first.point is None and second.point is not None):
            return second
        return first._replace(status=second.status) if second.status.is_out_of_time else first

    def _solve_scaled(self, scaling: Scaling, start: Floats | None) -> Outcome:
        scaled = scaling.apply(self._model)
        start = None if start is None else start * scaling.columns
        self._log.has_proof_of_infeasibility = False
        outcome = self._search_of(scaled, scaling, self._options).solve(start)
        if outcome.status is Status.INFEASIBLE:
            outcome = self._infeasible_or_not(scaled, scaling)
        elif outcome.failure is not None and outcome.failure.culprit is Culprit.RAY:
            options = self._options._replace(branching_nodes=TUNED.nodes_without_mip)
            outcome = self._search_of(scaled, scaling, options).solve(start)
        if (dropped := self._dropped_coefficient(scaled, outcome)) is not None:
            outcome = Outcome(Status.UNKNOWN, outcome.point, failure=dropped)
        return self._in_own_units(outcome, scaling)

    def _search_of(
        self,
        scaled: SearchModel,
        scaling: Scaling,
        options: SearchOptions,
        used: Floats | float = 0,
    ) -> ScaledSearch:
        """`used` is the part of each row's tolerance that has gone into widening it."""
        tolerances = scaling.row_tolerances(options.solver.row_tolerance) - used
        return ScaledSearch(scaled, scaling, tolerances, options, self._clock, self._log)

    def _infeasible_or_not(self, scaled: SearchModel, scaling: Scaling) -> Outcome:
        """The outcome of a model that has been called infeasible, by a second method.

        Branching checks each ray that closes a node. If it does not finish soon, the solver gets
        the model again, with no objective and with its rows widened by their tolerances.
        """
        options = self._options.without_dynamic()
        infeasible = Outcome(Status.INFEASIBLE, bound=math.inf)
        if options.solver.stops_at_objective:
            return infeasible
        bare = scaled.with_objective(scaled.problem._replace(cost=0 * scaled.problem.cost), None)
        found = infeasible
        if not self._log.has_proof_of_infeasibility:
            found = self._quietly(
                bare, scaling, options._replace(branching_nodes=TUNED.nodes_to_confirm)
            )
        if found.point is not None:
            self._log.steps.append(f"{options.solver.title} was wrong to call the model infeasible")
            by_branching = options._replace(branching_nodes=TUNED.nodes_without_mip)
            return _from_solution(self._search_of(scaled, scaling, by_branching), found.point)

        # A row that has been scaled up is held more tightly than the user's data were rounded.
        tolerances = scaling.row_tolerances(options.solver.row_tolerance)
        is_in_doubt = (scaling.rows > 1) | (found.status is not Status.INFEASIBLE)
        widening = np.where(is_in_doubt, _SHARE_FOR_WIDENING * tolerances, 0)
        if found.status is Status.INFEASIBLE and not (widening > _LEAST_WIDENING).any():
            return infeasible
        wider = bare.with_problem(bare.problem.widened(widening))
        if (point := self._quietly(wider, scaling, options, widening).point) is None:
            return infeasible
        wider = scaled.with_problem(scaled.problem.widened(widening))
        return _from_solution(self._search_of(wider, scaling, options, widening), point)

    def _quietly(
        self,
        scaled: SearchModel,
        scaling: Scaling,
        options: SearchOptions,
        used: Floats | float = 0,
    ) -> Outcome:
        """A solve that leaves no trace in the log."""
        options = options._replace(solver=replace(options.solver, tee=False))
        search = CheckedSearch(scaled, options, self._clock, SearchLog())
        return search._search_of(scaled, scaling, options, used).solve(None)

    def _dropped_coefficient(self, scaled: SearchModel, outcome: Outcome) -> FailedCheck | None:
        """A coefficient that solvers do not see, in a term that could grow enough to matter."""
        if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            return None
        problem = scaled.problem
        harmless = harmless_sizes(problem, outcome.point is not None)
        entries = np.flatnonzero(harmless < np.inf)
        if not len(entries):
            return None
        columns = problem.matrix.indices[entries]
        wanted = Bounds(-harmless[entries], harmless[entries])
        reach = reach_within_cost(scaled, outcome.point, columns, wanted, self._clock)
        matters = np.abs(reach.columns).max(axis=0)[columns] > harmless[entries]
        if reach.is_empty or not matters.any():
            return None
        entry = entries[matters.argmax()]
        row, column = problem.row_of_entries[entry], problem.matrix.indices[entry]
        return FailedCheck(Culprit.COEFFICIENT, int(row), int(column))

    def _in_own_units(self, outcome: Outcome, scaling: Scaling) -> Outcome:
        """The outcome unscaled, with its point held against the model as it was given."""
        if outcome.point is None:
            return outcome
        point = outcome.point / scaling.columns
        # With no scaling, the incumbent has made this very check.
        if not scaling.is_none:
            tolerances = scaling.row_tolerances(self._options.solver.row_tolerance) / scaling.rows
            check = FeasibilityCheck(self._model, tolerances)
            if check.fault(point) is not None:
                # Rounding at a large scale can exceed the tolerance near 0.
                point = moved_onto_functions(self._model, point)
                if (failure := check.fault(point)) is not None:
                    return Outcome(Status.UNKNOWN, failure=failure)
        duals = outcome.duals and scaling.unscaled_duals(outcome.duals)
        return outcome._replace(point=point, duals=duals)


def _from_solution(search: ScaledSearch, solution: Floats) -> Outcome:
    """The outcome of a search that starts from a solution, and so cannot end without one."""
    outcome = search.solve(solution)
    if outcome.point is not None or outcome.status.may_be_unbounded:
        return outcome
    return Outcome(outcome.status if outcome.status.is_out_of_time else Status.UNKNOWN, solution)
