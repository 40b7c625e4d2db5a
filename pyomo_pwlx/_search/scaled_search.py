"""The search of a model whose columns and rows are scaled: its objective, penalties and prices."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.auxiliary_lps import (
    has_improving_ray,
    solve_tightly,
    with_choices_held,
    with_choices_relaxed,
)
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.log import SearchLog
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import SearchOptions
from pyomo_pwlx._search.presolve.objective import LP_SPAN, MIP_SPAN, Costs, ScaledObjective
from pyomo_pwlx._search.presolve.scaling import Scaling
from pyomo_pwlx._search.presolve.sos import missing_bound, with_bounded_sets
from pyomo_pwlx._search.quadratic.convex_qp import solve_qp_tightly
from pyomo_pwlx._search.status import Culprit, FailedCheck, Outcome, Status
from pyomo_pwlx._search.strategy import run_strategy
from pyomo_pwlx._search.structure.structure import Structure

#: The kinds of prices.
FIXED, HULL = "fixed", "hull"
# A lowered penalty stays this many times above what is paid, and rises by as much if it is paid.
_PENALTY_STEP = 1e3
# A scaled objective whose terms add up to less than this is lost in a solver's tolerances.
_LEAST_RESOLVED = 0.05
# To resolve it, the largest term may grow to this many times the usual one.
_WIDEST_SPAN = 1e9


class ScaledSearch:
    """Solves a scaled model. Outcomes have its columns and rows, and the user's objective."""

    def __init__(
        self,
        model: SearchModel,
        scaling: Scaling,
        row_tolerances: Floats,
        options: SearchOptions,
        clock: Clock,
        log: SearchLog,
    ) -> None:
        """Sort the costs into usual ones and penalties."""
        self._model, self._scaling, self._row_tolerances = model, scaling, row_tolerances
        self._structure = Structure(model, clock)
        self._options, self._clock, self._log = options, clock, log
        self._costs = Costs(model, scaling)
        self._ceiling = math.inf
        self._span = LP_SPAN if model.is_lp and model.hessian is None else MIP_SPAN

    def solve(self, start: Floats | None) -> Outcome:
        """Search from `start`. Raises a Refusal or an UnboundedSetMember."""
        outcome = self._solve_with_penalties(start)
        if outcome.status is Status.OPTIMAL and (size := self._unresolved_size(outcome)):
            self._log.steps.append("the objective was scaled anew")
            self._costs.expect(size)
            self._span = _WIDEST_SPAN
            outcome = self._solve_with_penalties(outcome.point)
            if outcome.status is Status.OPTIMAL and self._unresolved_size(outcome):
                largest = FailedCheck(Culprit.COST, int(self._costs.terms.argmax()))
                return outcome._replace(status=Status.UNKNOWN, bound=-math.inf, failure=largest)
        if outcome.status.may_be_unbounded and self._model.hessian is None:
            status = self._unbounded_or_infeasible()
            failure = FailedCheck(Culprit.RAY) if status is Status.UNKNOWN else None
            return Outcome(status, failure=failure)
        if outcome.status is Status.OPTIMAL and not self._model.is_lp:
            return self._with_real_costs_least(outcome)
        return outcome

    def with_prices(self, outcome: Outcome, kind: str) -> Outcome:
        """Add the duals of an LP. It has no time limit, as a stopped solve needs prices too."""
        assert outcome.point is not None
        ceiling = self._first_ceiling()
        while True:
            objective = self._costs.scaled(ceiling, max(self._span, LP_SPAN))
            lp = self._solve_for_prices(objective.model, outcome.point, kind)
            if lp.point is None or lp.duals is None:
                return outcome
            if not self._pays_lowered(objective, lp.point):
                break
            ceiling *= _PENALTY_STEP
        if kind == FIXED:
            # Within the gap, the LP may find a better point. The prices are those of that point.
            incumbent = self._incumbent_for(objective, self._options)
            incumbent.offer(outcome.point)
            if not incumbent.offer(lp.point):
                return outcome
            outcome = outcome._replace(point=incumbent.best)
        return outcome._replace(duals=objective.unscaled_duals(lp.duals))

    def _solve_for_prices(self, model: SearchModel, point: Floats, kind: str) -> Outcome:
        if kind == HULL:
            problem = with_choices_relaxed(model)
        elif (held := with_choices_held(model, point)) is not None:
            problem = held.lp
        else:
            return Outcome(Status.UNKNOWN)
        if model.hessian is None:
            return solve_tightly(problem, self._options.solver, Clock(None))
        return solve_qp_tightly(problem, model.hessian, self._options.solver, Clock(None))

    def _solve_with_penalties(self, start: Floats | None) -> Outcome:
        """Solve with the penalties lowered, and raise them for as long as any is paid."""
        self._ceiling = self._first_ceiling()
        best: Floats | None = None
        bound = -math.inf
        while True:
            objective = self._costs.scaled(self._ceiling, self._span)
            outcome = self._run(objective, self._options, start)
            bound = max(bound, outcome.bound)
            found = [each for each in (outcome.point, best) if each is not None]
            best = start = min(found, key=self._model.value_at, default=None)
            if outcome.status is Status.OPTIMAL:
                assert outcome.point is not None
                is_too_low = self._pays_lowered(objective, outcome.point)
            else:
                is_too_low = outcome.status.may_be_unbounded and bool(objective.is_lowered.any())
            if not is_too_low:
                return outcome._replace(point=best, bound=bound)
            self._log.steps.append("a lowered penalty was raised")
            self._ceiling *= _PENALTY_STEP

    def _first_ceiling(self) -> float:
        """How large a penalty's term is to be: well above all that the hulls' LP pays."""
        costs, solver = self._costs, self._options.solver
        if not costs.is_penalty.any() or solver.stops_at_objective:
            return math.inf
        ceiling = MIP_SPAN * costs.usual
        try:
            hulls = with_choices_relaxed(costs.scaled(span=1).model)
            point = solve_tightly(hulls, solver, self._clock).point
        except OutOfTime:
            point = None
        if point is None:
            return ceiling
        is_paid = costs.is_paid(point[: len(costs.terms)]) & costs.is_penalty
        return max(ceiling, _PENALTY_STEP * costs.terms[is_paid].max(initial=0))

    def _pays_lowered(self, objective: ScaledObjective, point: Floats) -> bool:
        is_paid = self._costs.is_paid(point[: len(objective.is_lowered)])
        return bool((is_paid & objective.is_lowered).any())

    def _with_real_costs_least(self, outcome: Outcome) -> Outcome:
        """Beside a penalty that is paid, the gap would hide the real costs. So solve for those."""
        costs, point = self._costs, outcome.point
        assert point is not None
        if self._options.solver.stops_at_objective:
            return outcome
        if not (costs.is_paid(point) & costs.is_penalty).any():
            return outcome
        self._log.steps.append("the penalties that are paid were held")
        rest = Costs(costs.with_penalties_held(point), self._scaling).scaled()
        held = Structure(rest.model, self._clock)
        better = self._run(rest, self._options, point, is_shown=False, structure=held).point
        if better is None or self._model.value_at(better) > self._model.value_at(point):
            return outcome
        return outcome._replace(point=better)

    def _unresolved_size(self, outcome: Outcome) -> float | None:
        """The size of the solution's costs, if it was too small for a solver to see them."""
        assert outcome.point is not None
        terms, factor = self._costs.terms, self._costs.scaled(self._ceiling, self._span).factor
        size = self._model.size_at(outcome.point * (np.abs(outcome.point) > 1e-9))
        size = size or float(terms.min(initial=math.inf, where=terms > 0))
        return size if size * factor < _LEAST_RESOLVED else None

    def _unbounded_or_infeasible(self) -> Status:
        """Tell the two apart by a solve with no objective.

        A hull recedes just as its function does, so the model is unbounded if it is feasible and
        its hulls have a ray along which the cost falls.
        """
        model = self._model
        missing = missing_bound(with_bounded_sets(model.flattened(), self._clock))
        if missing is not None:
            raise missing
        if not model.problem.cost.any():
            return Status.INFEASIBLE
        no_objective = replace(model, problem=model.problem._replace(cost=0 * model.problem.cost))
        solver = self._options.solver.without_objective_limits()
        options = self._options.without_dynamic()._replace(solver=solver)
        objective = Costs(no_objective, self._scaling).scaled()
        status = self._run(objective, options, None, is_shown=False).status
        if status is Status.OPTIMAL:
            costs = self._costs.scaled(span=_WIDEST_SPAN).model
            has_ray = has_improving_ray(costs, options.solver, Clock(None))
            return Status.UNBOUNDED if has_ray else Status.UNKNOWN
        is_known = status in (Status.INFEASIBLE, Status.INTERRUPT)
        return status if is_known else Status.UNBOUNDED_OR_INFEASIBLE

    def _run(
        self,
        objective: ScaledObjective,
        options: SearchOptions,
        start: Floats | None,
        is_shown: bool = True,
        structure: Structure | None = None,
    ) -> Outcome:
        """Run the strategy once. A model with other bounds brings its own `structure`."""
        options = options._replace(solver=options.solver.with_objective_times(objective.factor))
        incumbent = self._incumbent_for(objective, options, is_shown)
        try:
            if start is not None:
                incumbent.start_from(start)
            status = run_strategy(
                options, structure or self._structure, incumbent, Budget(self._clock)
            )
        except OutOfTime:
            status = Status.of_clock(self._clock)
        except KeyboardInterrupt:
            self._clock.interrupt()
            status = Status.INTERRUPT
        outcome = incumbent.outcome(status)
        duals = outcome.duals and objective.unscaled_duals(outcome.duals)
        return outcome._replace(bound=outcome.bound / objective.factor, duals=duals)

    def _incumbent_for(
        self, objective: ScaledObjective, options: SearchOptions, is_shown: bool = False
    ) -> Incumbent:
        log = self._log if is_shown else SearchLog()
        unit = self._model.sign / objective.factor
        return Incumbent(objective.model, self._row_tolerances, options.solver.gaps, log, unit)
