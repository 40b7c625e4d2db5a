"""One solve, from a SearchModel to an Outcome: scale, search, and check in the model's units."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._formulations.assembly.statement import Unsuited
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.backends.interface import TooLarge
from pyomo_pwlx._search.checks.feasibility import FeasibilityCheck
from pyomo_pwlx._search.checks.membership import moved_onto_functions
from pyomo_pwlx._search.log import SearchLog
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import BRANCH, REFINE, SearchOptions
from pyomo_pwlx._search.presolve.far_ends import (
    cut_short,
    loosely_scaled,
    may_gain_beyond_cuts,
    too_far,
    with_far_ends_bounded,
)
from pyomo_pwlx._search.presolve.scaling import Scaling, choose_scaling, dropped_coefficient
from pyomo_pwlx._search.scaled_search import ScaledSearch
from pyomo_pwlx._search.status import Culprit, FailedCheck, Outcome, Status

# An LP's tolerance for a scaled row. Only a row that may miss by much more is worth widening.
_SOLVER_TOLERANCE = 1e-7
# A proof of infeasibility is tried again on widened rows, unless it took more nodes than this.
_QUICK_PROOF = 1000


class Search:
    """One solve of one model.

    Attributes:
        risks: Numbers that could matter, but are too small or too large for the solver.
    """

    def __init__(self, model: SearchModel, options: SearchOptions, clock: Clock) -> None:
        self._model, self._options, self._clock = model, options, clock
        self._log = SearchLog(options.solver.tee, options.line)
        self.risks: list[FailedCheck] = []
        if options.method == BRANCH and (option := options.solver.own_search_option):
            raise DataError(
                f"The option {option} is for {options.solver.title}'s own search, which "
                "formulation='branch' does not use. Leave out one of the two."
            )
        if options.method == BRANCH and model.hessian is not None and not model.is_lp:
            raise DataError(
                "formulation='branch' takes no quadratic objective beside integers or curves that "
                "are not convex. Leave `formulation` out."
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
        model = self._model
        try:
            outcome = self._solve_scaled(choose_scaling(model), start)
            if outcome.status in (Status.UNKNOWN, Status.ERROR):
                outcome = self._solve_again(outcome, start)
        except Unsuited:
            self._solve_scaled(Scaling.none(model), start)  # To refuse with the user's numbers.
            raise
        except KeyboardInterrupt:
            return Outcome(Status.INTERRUPT)
        value = math.inf if outcome.point is None else model.value_at(outcome.point)
        bound = min(outcome.bound, value)
        self._log.show(model.sign * value, model.sign * bound)
        return outcome._replace(bound=bound, nodes=self._log.nodes)

    @property
    def message(self) -> str:
        """What was done, in words."""
        log, n_terms = self._log, len(self._model.statements)
        if not self._options.is_named and self._model.hessian is None:
            n_terms = len(self._model.terms.statements)
        steps = [f"{log.rounds} round(s); {log.n_exact} of {n_terms} exact", *log.steps]
        if self._options.workers.executor is not None:
            steps.append(f"{self._options.workers.n_submitted:,} job(s) went to the executor")
        return "; ".join(steps)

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
        tolerances = scaling.row_tolerances(self._options.solver.row_tolerance)
        scaled, self.risks = scaling.apply(self._model), []
        try:
            scaled = with_far_ends_bounded(scaled, self._clock)
        except OutOfTime:
            return Outcome(Status.of_clock(self._clock))
        start = None if start is None else start * scaling.columns

        def search_of(model: SearchModel, tolerances: Floats = tolerances) -> ScaledSearch:
            return ScaledSearch(model, scaling, tolerances, self._options, self._clock, self._log)

        search, outcome = self._near_before_far(scaled, search_of, start)
        if outcome.status is Status.INFEASIBLE and self._log.nodes <= _QUICK_PROOF:
            # Scaled up, a row is held more tightly than the user's data may have been rounded.
            widening = np.where(scaling.rows > 1, tolerances / 2, 0)
            if (widening > 5 * _SOLVER_TOLERANCE).any():
                search_of_wider = partial(search_of, tolerances=tolerances - widening)
                wider = _widened(scaled, widening)
                search, outcome = self._near_before_far(wider, search_of_wider, start)
        kind, is_qp = self._options.prices, scaled.hessian is not None and scaled.is_lp
        if kind and outcome.point is not None and outcome.duals is None and not is_qp:
            outcome = search.with_prices(outcome, kind)
        is_of_mip = self._log.used_mip and not outcome.status.is_out_of_time
        if is_of_mip and (loose := loosely_scaled(scaled)) is not None:
            self.risks.append(FailedCheck(Culprit.LOOSE_SCALE, loose))
        if dropped := dropped_coefficient(scaled, outcome.point is not None):
            self.risks.append(dropped)
        return self._checked(outcome, scaling, tolerances / scaling.rows)

    def _near_before_far(
        self,
        model: SearchModel,
        search_of: Callable[[SearchModel], ScaledSearch],
        start: Floats | None,
    ) -> tuple[ScaledSearch, Outcome]:
        """Solve with the functions that reach too far cut short, and whole only if need be."""
        far, whole = too_far(model), search_of(model)
        is_quadratic = model.hessian is not None
        if far and is_quadratic and not model.is_lp:
            self.risks.append(FailedCheck(Culprit.FAR_END, far[0]))
        if not far or is_quadratic:  # What lies beyond a cut is judged by linear costs.
            return whole, whole.solve(start)
        search = search_of(cut_short(model, far))
        near, culprit = search.solve(start), far[0]
        if near.status is Status.UNBOUNDED:
            return search, near
        if near.point is not None:
            beyond = may_gain_beyond_cuts(model, far, model.value_at(near.point))
            if beyond is None:
                return search, near
            start, culprit = near.point, beyond
        self._log.steps.append("the functions were taken to their far ends")
        self._log.used_mip, far_end = False, FailedCheck(Culprit.FAR_END, culprit)
        try:
            outcome = whole.solve(start)
        except TooLarge:
            outcome = Outcome(Status.UNKNOWN)
        if outcome.point is None and not outcome.status.may_be_unbounded and near.point is not None:
            status = outcome.status if outcome.status.is_out_of_time else Status.UNKNOWN
            outcome = Outcome(status, near.point)
        if outcome.status in (Status.UNKNOWN, Status.ERROR):
            return search, outcome._replace(failure=far_end)
        if self._log.used_mip and not outcome.status.is_out_of_time:
            self.risks.append(far_end)
        return whole, outcome

    def _checked(self, outcome: Outcome, scaling: Scaling, row_tolerances: Floats) -> Outcome:
        """The outcome in the model's units, with its point held against the model as given."""
        if outcome.point is None:
            return outcome
        point = outcome.point / scaling.columns
        check = FeasibilityCheck(self._model, row_tolerances)
        # With no scaling, the incumbent has made this very check.
        if not scaling.is_none and check.fault(point) is not None:
            # Rounding at a large scale can exceed the tolerance near 0.
            point = moved_onto_functions(self._model, point)
            if (failure := check.fault(point)) is not None:
                return Outcome(Status.UNKNOWN, failure=failure)
        duals = outcome.duals and scaling.unscaled_duals(outcome.duals)
        return outcome._replace(point=point, duals=duals)


def _widened(model: SearchModel, widening: Floats) -> SearchModel:
    problem = model.problem
    lower, upper = problem.row_lower - widening, problem.row_upper + widening
    return replace(model, problem=problem._replace(row_lower=lower, row_upper=upper))
