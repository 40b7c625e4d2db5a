"""Solve a non-linear model: relax it, solve, polish, and add detail where the gap is still open."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError, FormulationError
from pyomo_pwlx._expressions.ranges.fbbt import fbbt, lifted_with_ranges, without_range
from pyomo_pwlx._expressions.ranges.lifted import LiftedModel, UndefinedTerm
from pyomo_pwlx._formulations.assembly.statement import Refusal
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._nonlinear import guesses, refusals
from pyomo_pwlx._nonlinear.model import NonlinearModel
from pyomo_pwlx._nonlinear.obbt import not_too_narrow, obbt
from pyomo_pwlx._nonlinear.polishing import Polisher
from pyomo_pwlx._nonlinear.probing import probed
from pyomo_pwlx._nonlinear.relaxing import Relaxer
from pyomo_pwlx._numerics.gaps import DEFAULT_ABSOLUTE_GAP, Gaps
from pyomo_pwlx._search.backends.interface import TooLarge
from pyomo_pwlx._search.log import SearchLog
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import SearchOptions
from pyomo_pwlx._search.presolve.implied_bounds import function_bounds
from pyomo_pwlx._search.search import Search
from pyomo_pwlx._search.status import Outcome, Status

FOR_PRICES = "For prices, call pwlx.linearize first, and solve with prices=."

# A relaxation is solved to a share of the gap that is asked for. The first is only to give a point.
_SHARE_OF_ASKED_GAP, _FIRST_GAP = 0.25, 0.2
# The costs may be off by this share of it.
_SHARE_FOR_COSTS = 0.25
# Products take several rounds, each solved to a share of the gap that is open, up to a limit.
_SHARE_OF_OPEN_GAP, _WIDEST_GAP = 0.05, 3e-3
# After each so many rounds, the solutions are taken to wander from one coarse stretch to the next.
_WANDERING = 3
# LPs narrow the ranges of at most so many columns in a round, and only in a small model.
_MOST_TO_NARROW, _MOST_ROWS_TO_NARROW = 40, 2000
# They go on for so many passes, while one brings some range below this share of its width.
_PASSES_OF_LPS, _WORTH_MORE_LPS = 8, 0.85
# One more pass is allowed for each so many nodes that the last relaxation took.
_NODES_PER_PASS = 25
# It gives up after so many rounds in which neither the bound nor the best solution gains.
# With no solution it goes on for longer, as a proof of infeasibility needs no gain.
_IDLE_ROUNDS, _IDLE_ROUNDS_IF_LOST = 4, 40
_SHARE_FOR_POLISH, _MOST_SECONDS_FOR_POLISH = 0.1, 2.0


class NonlinearSearch:
    """One solve of one model.

    Attributes:
        best, value: The best point that meets the model's own rows.
    """

    def __init__(self, model: NonlinearModel, options: SearchOptions, clock: Clock) -> None:
        if options.prices:
            raise DataError(f"prices= needs a linear model. {FOR_PRICES}")
        if options.solver.stops_at_objective:
            raise DataError(
                f"The option {options.solver.own_search_option} would be held against a relaxation "
                "of this non-linear model. State the limit as a constraint."
            )
        self._model, self._options, self._clock = model, options, clock
        self._polisher = Polisher(model, options.solver, clock)
        self._log = SearchLog(options.solver.tee, options.line)
        self.best: Floats | None = None
        self.value, self._bound, self._size = math.inf, -math.inf, 0.0
        self._usual_term = 1.0
        self._last_step = "no relaxation was needed"

    @property
    def message(self) -> str:
        return f"{self._log.rounds} relaxation(s) of a non-linear model; {self._last_step}"

    def solve(self, start: Floats | None = None) -> Outcome:
        """Search the model. Raises a DataError for a term that cannot be relaxed, or a Refusal."""
        try:
            status = self._solve(start)
        except OutOfTime:
            status = Status.of_clock(self._clock)
        except KeyboardInterrupt:
            status = Status.INTERRUPT
        except UndefinedTerm as failure:
            raise refusals.undefined(self._model, failure.origin) from None
        except Refusal as refusal:
            if refusal.position < len(self._model.linear.statements):
                raise
            raise FormulationError(
                f"formulation={self._options.method!r} cannot state the relaxation of this model's "
                "non-linear terms. Leave it out."
            ) from None
        if status is Status.INFEASIBLE:
            return Outcome(status, bound=math.inf)
        return Outcome(status, self.best, min(self._bound, self.value), self._log.nodes)

    def first_solution(self) -> Floats | None:
        """Any solution, as quickly as may be, also where ranges are missing."""
        with suppress(OutOfTime, UndefinedTerm, Refusal):
            lifted, bounds = self._lifted()
            if bounds is not None:
                self._guess_missing_ranges(lifted, bounds)
        return self.best

    def ranges(self, cutoff: float) -> Bounds | None:
        """Ranges within which an optimum lies, if it costs at most `cutoff`."""
        with suppress(OutOfTime, UndefinedTerm, Refusal):
            lifted, bounds = self._lifted()
            return None if bounds is None else self._filled_in(lifted, bounds, cutoff)
        return None

    def _solve(self, start: Floats | None) -> Status:
        lifted, bounds = self._lifted()
        if bounds is not None and start is not None and np.isfinite(start).all():
            self._offer(self._polisher.polished(self._model.completed(start), bounds), lifted)
        if bounds is not None and len(without_range(lifted, bounds)):
            bounds = self._with_missing_ranges(lifted, bounds)
        if bounds is not None and len(without_range(lifted, bounds)):
            # Finite ranges can give huge values, as a square of watts does.
            lifted, bounds = self._lifted(bounds)
        if bounds is not None and len(without_range(lifted, bounds)):
            raise refusals.needs_range(self._model, lifted, bounds)
        if bounds is None:
            return Status.INFEASIBLE if self.best is None else Status.UNKNOWN
        self._usual_term = guesses.usual_term(lifted, bounds)
        bounds = self._tightened_for_penalties(lifted, bounds)
        try:
            status = self._rounds(lifted, bounds)
            if not self._is_in_doubt(status, lifted, bounds):
                return status
        except TooLarge:
            if not lifted.products:
                raise
            status = Status.ERROR
        return self._solve_within_cost(status, lifted, bounds)

    def _is_in_doubt(self, status: Status, lifted: LiftedModel, bounds: Bounds) -> bool:
        """Whether a relaxation is said to have no optimum, and the ranges do not bear that out."""
        if not status.may_be_unbounded:
            return status is Status.INFEASIBLE
        cost = lifted.problem.cost
        return bool(np.isfinite([*bounds.lower[cost > 0], *bounds.upper[cost < 0]]).all())

    def _solve_within_cost(self, first: Status, lifted: LiftedModel, bounds: Bounds) -> Status:
        """Look for a solution after a relaxation had none, and search within its cost.

        Two bounds such as 1e9 give a product that is beyond any solver.
        """
        for start in guesses.plain_points(bounds):
            if self.best is None:
                self._offer(self._polisher.polished(start, bounds), lifted)
        loose = guesses.loose_columns(lifted, bounds)
        for guess in guesses.near_zero(loose, bounds):
            if self.best is None and len(loose):
                self._try_within(lifted, guess)
        if self.best is not None:
            bounds = self._tightened_by_cost(lifted, bounds)
            again, found = self._lifted(bounds) if lifted.is_shrunk else (lifted, bounds)
            with suppress(TooLarge):
                status = Status.UNKNOWN if found is None else self._rounds(again, found)
                is_beyond_solver = status is Status.UNKNOWN and first is Status.ERROR
                if not (status.may_be_unbounded or is_beyond_solver):
                    return status
        elif first is Status.INFEASIBLE or (first.may_be_unbounded and not len(loose)):
            return Status.INFEASIBLE
        if not lifted.products:
            return Status.UNKNOWN
        raise refusals.too_wide(self._model, lifted, bounds)

    def _lifted(self, found: Bounds | None = None) -> tuple[LiftedModel, Bounds | None]:
        """The lifted model and its ranges. Its steps are scaled to any ranges `found` before."""
        linear = self._model.linear
        width = len(linear.problem.cost)
        given = (
            function_bounds(linear) if found is None else Bounds(*(each[:width] for each in found))
        )
        rows, objective, scales = self._model.rows, self._model.objective, found is not None
        return lifted_with_ranges(
            linear.problem, rows, objective, given, self._clock, scales=scales
        )

    def _with_missing_ranges(self, lifted: LiftedModel, bounds: Bounds) -> Bounds | None:
        """The bounds, with ranges that follow from several rows or from a solution's cost."""
        found = self._filled_in(lifted, bounds, self._cutoff)
        if found is None or not len(without_range(lifted, found)):
            return found
        self._guess_missing_ranges(lifted, found)
        return self._filled_in(lifted, found, self._cutoff)

    def _filled_in(self, lifted: LiftedModel, bounds: Bounds, cutoff: float) -> Bounds | None:
        """The bounds, tightened by FBBT, by probing, and by OBBT for as long as that gains."""
        found, count = self._probed(lifted, bounds, cutoff), math.inf
        while found is not None and 0 < len(missing := without_range(lifted, found)) < count:
            # A curve may lack a range only because its input seems to reach a pole.
            inputs = [each.input for each in lifted.curves if each.output in missing]
            columns = np.append(np.setdiff1d(inputs, missing).astype(np.intp), missing)
            problem = lifted.problem._replace(lower=found.lower, upper=found.upper)
            relaxation, count = replace(self._model.linear, problem=problem), len(missing)
            found = self._by_lps(relaxation, lifted, columns, cutoff)
        return found

    def _probed(self, lifted: LiftedModel, bounds: Bounds, cutoff: float) -> Bounds | None:
        found = fbbt(lifted, bounds, cutoff, self._clock)
        if found is None or cutoff == math.inf:
            return found
        return probed(self._model.linear, lifted, found, cutoff, self._clock)

    def _guess_missing_ranges(self, lifted: LiftedModel, bounds: Bounds) -> None:
        """Try ever wider guesses, until the cost of a solution gives the missing ranges."""
        for guess in guesses.near_zero(without_range(lifted, bounds), bounds):
            self._try_within(lifted, guess)
            if self.best is not None:
                found = self._probed(lifted, bounds, self._cutoff)
                if found is None or not len(without_range(lifted, found)):
                    return

    def _tightened_for_penalties(self, lifted: LiftedModel, bounds: Bounds) -> Bounds:
        """A penalty's first curve would be off by far more than all the other costs."""
        if (guess := guesses.with_penalties_small(lifted, bounds)) is None:
            return bounds
        self._try_within(lifted, guess)
        return self._tightened_by_cost(lifted, bounds)

    def _try_within(self, lifted: LiftedModel, guess: Bounds) -> None:
        bounds = fbbt(lifted, guess, self._cutoff, self._clock)
        if bounds is not None and not len(without_range(lifted, bounds)):
            with suppress(UndefinedTerm, TooLarge):  # The guess may be at fault.
                self._rounds(lifted, bounds, is_trial=True)

    def _tightened_by_cost(self, lifted: LiftedModel, bounds: Bounds) -> Bounds:
        found = fbbt(lifted, bounds, self._cutoff, self._clock)
        return bounds if found is None else not_too_narrow(lifted, found, bounds)

    def _rounds(self, lifted: LiftedModel, bounds: Bounds, is_trial: bool = False) -> Status:
        """Relax and refine. A trial has guessed ranges: it ends with a better solution."""
        relaxer = Relaxer(self._model.linear, lifted, bounds, self._clock)
        idle_rounds, first_value = 0, self.value
        while idle_rounds < (_IDLE_ROUNDS_IF_LOST if self.best is None else _IDLE_ROUNDS):
            value_before, bound_before = self.value, self._bound
            outcome = self._solve_relaxation(relaxer, bounds, is_trial)
            if not (is_trial or outcome.status is Status.INFEASIBLE):
                self._bound = max(self._bound, outcome.bound)
            if outcome.point is None:
                return self._without_point(outcome.status)
            self._offer_near(outcome.point, lifted, bounds)
            if self._bound > self.value + self._gap(
                up_to_tolerances=True
            ):  # Samples missed something.
                self._bound = -math.inf
                break
            is_tried = is_trial and (self.value < first_value or outcome.bound >= self.value)
            if self._is_done or is_tried:
                return Status.OPTIMAL
            if outcome.status not in (Status.OPTIMAL, Status.UNKNOWN):
                return outcome.status

            gain = np.nanmax([0, value_before - self.value, self._bound - bound_before])
            idle_rounds = 0 if gain > self._allowed_gap / 100 else idle_rounds + 1
            is_first_value = value_before == math.inf > self.value
            refined = self._refine(relaxer, outcome.point, is_first_value)
            if (idle_rounds and not len(refined)) or (is_trial and idle_rounds > _IDLE_ROUNDS):
                break
            if relaxer.has_squares and len(lifted.problem.row_lower) <= _MOST_ROWS_TO_NARROW:
                bounds = self._tightened_for_products(
                    relaxer, lifted, bounds, refined, outcome.nodes
                )
            elif self.value < value_before:
                bounds = self._tightened_by_cost(lifted, bounds)
            if relaxer.is_too_coarse_for(bounds):
                # The new curves take some rounds to get back to the bound of the old.
                relaxer, idle_rounds = Relaxer(self._model.linear, lifted, bounds, self._clock), 0
        is_close = self.value - self._bound <= self._gap(up_to_tolerances=True)
        return Status.OPTIMAL if is_close else Status.UNKNOWN

    def _offer_near(self, relaxed: Floats, lifted: LiftedModel, bounds: Bounds) -> None:
        """A first rough point that is a solution already is not worth polishing."""
        point = self._polisher.tidied(relaxed)
        self._offer(point, lifted)
        is_worth_it = self.best is point and (self._log.rounds > 1 or self._is_done)
        # A solver's rounding may have put it on the wrong side of a jump.
        if is_worth_it or self._model.has_steps or not self._polisher.is_solution(point):
            self._offer(self._polisher.polished(point, bounds), lifted)
        if self.best is not None and not self._is_done and self._log.rounds % _WANDERING == 0:
            self._offer(self._polisher.polished(self.best, bounds, is_thorough=True), lifted)
        value, bound = (self._model.linear.sign * each for each in (self.value, self._bound))
        self._log.print_round("a relaxation of the non-linear model", value, bound)
        self._log.show(value, bound)

    def _refine(self, relaxer: Relaxer, relaxed: Floats, is_first_value: bool) -> Ints:
        """The first solution tells how fine the costs must be, unless products call for rounds."""
        if is_first_value and not relaxer.has_squares:
            relaxer.refine_costs(relaxed, _SHARE_FOR_COSTS * self._allowed_gap)
        best = None if self.best is None else relaxer.completed(self.best)
        return relaxer.refine(relaxed, best, throughout=self._log.rounds % _WANDERING == 0)

    def _solve_relaxation(self, relaxer: Relaxer, bounds: Bounds, is_trial: bool) -> Outcome:
        solver, clock = self._options.solver, self._clock
        names, asked = solver.profile.names, solver.gaps
        interim = _FIRST_GAP if is_trial else self._interim_gap(relaxer)
        gaps = {
            names.rel_gap: max(_SHARE_OF_ASKED_GAP * asked.relative, interim),
            names.abs_gap: _SHARE_OF_ASKED_GAP * self._abs_gap,
        }
        options = self._options._replace(
            solver=replace(solver, options=solver.options | gaps), line=None
        )
        left = clock.left
        seconds = left - min(_SHARE_FOR_POLISH * left, _MOST_SECONDS_FOR_POLISH)
        search = Search(relaxer.model(bounds), options, clock.within(seconds))
        outcome = search.solve(None if self.best is None else relaxer.completed(self.best))
        self._log.rounds, self._log.nodes = self._log.rounds + 1, self._log.nodes + outcome.nodes
        self._last_step = f"the last took {search.message}"
        return outcome

    def _interim_gap(self, relaxer: Relaxer) -> float:
        """The relative gap that will do for a relaxation that is unlikely to be the last."""
        if not (self._log.rounds or relaxer.has_squares):
            return _FIRST_GAP
        if math.isinf(open_gap := self.value - self._bound):
            return _WIDEST_GAP if self.best is None or relaxer.has_squares else 0.0
        share = _SHARE_OF_OPEN_GAP * open_gap / max(abs(self._bound), 1e-9)
        return min(share, _WIDEST_GAP) if relaxer.has_squares else 0.0

    def _without_point(self, status: Status) -> Status:
        """The status after a relaxation with no point. The model recedes just as that does."""
        if status is Status.INFEASIBLE:
            return status if self.best is None else Status.UNKNOWN
        if status.may_be_unbounded:
            return Status.UNBOUNDED_OR_INFEASIBLE
        return status

    def _tightened_for_products(
        self, relaxer: Relaxer, lifted: LiftedModel, bounds: Bounds, refined: Ints, nodes: int
    ) -> Bounds:
        """The bounds after OBBT, which tightens McCormick's rows, and so gains when repeated."""
        columns = np.append(refined, np.setdiff1d(lifted.factors, refined))
        for _ in range(min(1 + nodes // _NODES_PER_PASS, _PASSES_OF_LPS)):
            if (
                found := self._by_lps(relaxer.model(bounds), lifted, columns, self._cutoff)
            ) is None:
                break
            before, bounds = bounds, not_too_narrow(lifted, found, bounds)
            widths = [(each.upper - each.lower)[columns] for each in (bounds, before)]
            if (widths[0] >= _WORTH_MORE_LPS * widths[1]).all():
                break
        return bounds

    def _by_lps(
        self, relaxation: SearchModel, lifted: LiftedModel, columns: Ints, cutoff: float
    ) -> Bounds | None:
        found = obbt(
            relaxation, columns[:_MOST_TO_NARROW], cutoff, self._options.solver, self._clock
        )
        own = Bounds(*(each[: len(lifted.problem.cost)] for each in found))
        return fbbt(lifted, own, cutoff, self._clock)

    def _offer(self, point: Floats | None, lifted: LiftedModel) -> None:
        if point is None or not self._model.cost_at(point) < self.value:
            return
        if (
            self._polisher.is_solution(point)
            and (value := self._model.value_at(point)) < self.value
        ):
            self.best, self.value = point, value
            self._size = float(np.nansum(np.abs(lifted.problem.cost * lifted.completed(point))))

    @property
    def _abs_gap(self) -> float:
        """The absolute gap. The default is less in proportion where the usual term is below 1."""
        absolute = self._options.solver.gaps.absolute
        return DEFAULT_ABSOLUTE_GAP * min(self._usual_term, 1) if absolute is None else absolute

    @property
    def _allowed_gap(self) -> float:
        return self._gap(up_to_tolerances=False)

    def _gap(self, up_to_tolerances: bool) -> float:
        gaps = Gaps(self._options.solver.gaps.relative, self._abs_gap)
        return gaps.allowed(0 if self.best is None else self.value, self._size, up_to_tolerances)

    @property
    def _is_done(self) -> bool:
        return self.value - self._bound <= self._allowed_gap

    @property
    def _cutoff(self) -> float:
        """Well above the best cost, so that the ranges keep some width around the best point."""
        return self.value + self._allowed_gap + 1e-5 * (self._size + 1)
