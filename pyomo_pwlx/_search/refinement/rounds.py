"""Rounds of a MIP, with binaries and detail only where they turn out to be needed.

Each round solves a relaxation, whose bound is valid. If its solution is off some functions, an LP
with every member held to one piece gives a true solution. Unless that is within the gap, those
members become exact, long curves get more detail, and the next round starts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.gaps import Gaps
from pyomo_pwlx._search.auxiliary_lps import solve_tightly
from pyomo_pwlx._search.backends.highs import for_whole_lp, highs_beside
from pyomo_pwlx._search.backends.interface import MipProgress, MipSolver, Request
from pyomo_pwlx._search.branching.tree_search import TreeSearch
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.checks.dual_bound import bound_from_duals
from pyomo_pwlx._search.checks.membership import members_off
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.coarse_curves import coarsened
from pyomo_pwlx._search.presolve.sos import WithBinaries, with_binaries, with_bounded_sets
from pyomo_pwlx._search.relaxation import Relaxation
from pyomo_pwlx._search.status import Outcome, Status

# All members become exact after this many rounds, or if this share of the relaxed ones is off, or
# if the hulls leave this relative gap. More rounds would then cost more than they save.
_ROUNDS, _MANY, _WIDE = 4, 0.2, 0.01
# A relaxation is solved to this share of the gap, which leaves the rest for the repair.
_SHARE = 0.7
# Of a time limit, this share and at most so many seconds are kept for the last repair.
_REPAIR_SHARE, _REPAIR_SECONDS = 0.1, 2.0
# After Ctrl-C, a repair may take this long.
_PARTING_SECONDS = 0.25


class Refinement(NamedTuple):
    """The settings for rounds of a MIP."""

    solver: MipSolver
    how: PlanOptions  #: How a member is formulated in full.
    exact: bool  #: Whether the first round formulates every member in full, or else none.
    coarse: bool = False  #: Whether long curves get only the detail that is needed.

    def run(self, model: SearchModel, incumbent: Incumbent, budget: Budget) -> Status:
        without_sets = with_binaries(with_bounded_sets(model, budget.clock))
        return _Rounds(self, without_sets, incumbent, budget).solve()


class _Rounds:
    """One run of a Refinement, on a model with no SOS sets.

    Attributes:
        exact: For each member, whether it is formulated in full.
    """

    def __init__(
        self, method: Refinement, given: WithBinaries, incumbent: Incumbent, budget: Budget
    ) -> None:
        self._method, self._given, self._incumbent, self._budget = method, given, incumbent, budget
        self.model = given.model
        self.exact = np.full(len(self.model.statements), method.exact)
        self._rounds = 0
        self._is_strict = False
        self._repair_seconds = min(_REPAIR_SECONDS, _REPAIR_SHARE * budget.clock.left)
        self._branching = TreeSearch(method.solver)

    def solve(self) -> Status:
        incumbent, clock = self._incumbent, self._budget.clock
        chord_error = self._chord_error_for_gap() if self._method.coarse else 0.0
        how = self._method.how._replace(clock=clock)
        while True:
            stated = coarsened(self.model, chord_error, clock)
            relaxation = Relaxation(stated, how, self.exact, self._hint(stated))
            if self._quick_round(stated, relaxation):
                return Status.OPTIMAL
            outcome = self._solve_round(stated, relaxation, chord_error)
            status, solved = outcome.status, outcome.status is Status.OPTIMAL
            if status.may_be_unbounded:
                return Status.UNBOUNDED_OR_INFEASIBLE
            if status is Status.INFEASIBLE and incumbent.best is None:
                return status
            is_feasible = self._offer_with_repair(stated, relaxation, outcome)
            has_failed = not incumbent.take_bound_of(outcome)
            off = np.zeros_like(self.exact)
            if outcome.point is not None and not is_feasible and clock.left:
                off = members_off(stated, outcome.point) & relaxation.relaxed
            incumbent.print_round(
                f"{self.exact.sum()} exact, {relaxation.relaxed.sum()} relaxed, {off.sum()} off"
            )

            is_final = solved and stated is self.model and not off.any()
            if incumbent.is_within(incumbent.rel_gap, up_to_tolerances=is_final):
                is_exact = stated is self.model and not relaxation.relaxed.any()
                incumbent.offer_duals(outcome.duals if is_feasible and is_exact else None)
                return Status.OPTIMAL
            if not solved and not has_failed:
                return status
            if not clock.left:
                return Status.of_clock(clock)
            if off.any() and not has_failed:
                many = off.sum() > _MANY * relaxation.relaxed.sum()
                hopeless = many or self._is_wide() or self._rounds >= _ROUNDS
                if hopeless and not self._budget.allows_full_mip:
                    return Status.WORK_LIMIT
                self.exact = self.exact | (relaxation.relaxed if hopeless else off)
                chord_error = min(chord_error, self._chord_error_for_gap())
            elif stated is not self.model and not has_failed:
                chord_error = min(chord_error / 8, self._chord_error_for_gap())
            elif not self._is_strict:
                self._is_strict = True
            else:
                if is_feasible or incumbent.failure is None:
                    incumbent.blame_costs()
                return Status.ERROR if status is Status.ERROR else Status.UNKNOWN

    def _solve_round(
        self, stated: SearchModel, relaxation: Relaxation, chord_error: float
    ) -> Outcome:
        """Solve a relaxation. An LP's bound is then worked out from its duals."""
        incumbent, problem = self._incumbent, relaxation.problem
        self._rounds += 1
        incumbent.log.rounds += 1
        incumbent.log.n_exact = int(self.exact.sum())
        is_loose = bool(relaxation.relaxed.any()) or stated is not self.model
        share = _SHARE if is_loose else 1
        gap = max(share * incumbent.rel_gap, 0.0 if stated is self.model else chord_error)
        gaps = Gaps(gap, share * incumbent.abs_gap)
        outcome = self._run(problem, gaps, relaxation.start, is_loose, bounds=True)
        if outcome.duals is None:
            return outcome
        return outcome._replace(bound=bound_from_duals(problem, outcome.duals.rows))

    def _chord_error_for_gap(self) -> float:
        """By what share of their height long curves may be off, for the gap to narrow."""
        incumbent = self._incumbent
        open_gap = 1e-3 if incumbent.best is None else min(incumbent.gap, 0.03)
        return max(incumbent.rel_gap, open_gap) / 10

    def _hint(self, stated: SearchModel) -> Floats | None:
        """The MIP's start. One far from the bound would steer its heuristics the wrong way."""
        best, is_first = self._incumbent.best, not self._rounds
        hint = self._incumbent.start if best is None or (self._is_wide() and not is_first) else best
        return None if hint is None else stated.padded(self._given.start_at(hint))

    def _quick_round(self, stated: SearchModel, relaxation: Relaxation) -> bool:
        """Whether the gap closes with the model's own integers held as in the best solution."""
        incumbent = self._incumbent
        own = incumbent.model.problem.integer
        if (
            incumbent.best is None
            or not self._rounds
            or not own.any()
            or not relaxation.relaxed.any()
        ):
            return False
        values = incumbent.best[own].round()
        held = relaxation.problem.with_bounds(np.flatnonzero(own), values, values)
        outcome = self._run(held, Gaps(incumbent.rel_gap / 10), relaxation.start, True)
        self._offer_with_repair(stated, relaxation, outcome)
        return incumbent.is_within(incumbent.rel_gap)

    def _offer_with_repair(
        self, stated: SearchModel, relaxation: Relaxation, outcome: Outcome
    ) -> bool:
        """Offer a relaxation's point, and that of a tight LP with its choices held.

        The LP repairs a point that is off its functions, and confirms the optimum of a MIP.
        Returns whether the relaxation's own point was a solution.
        """
        incumbent, clock, point = self._incumbent, self._budget.clock, outcome.point
        if point is None:
            return False
        needs_confirming = outcome.status is Status.OPTIMAL and relaxation.problem.is_mip
        if not needs_confirming and incumbent.offer(point):
            return True
        if clock.is_interrupted:
            clock.allow(_PARTING_SECONDS)
        held = solve_tightly(relaxation.on_pieces(point), self._method.solver, clock).point
        is_repaired = held is not None and incumbent.offer(held)
        is_feasible = False
        if needs_confirming:
            # The MIP's own point may owe its value to tolerances, so the LP's takes its place.
            is_feasible = incumbent.is_solution(point) if is_repaired else incumbent.offer(point)
        is_coarse = stated is not self.model
        if (
            is_coarse
            and not (is_repaired or is_feasible)
            and clock.left
            and not clock.is_interrupted
        ):
            near = point if held is None else held
            self._branching.dive_near(self.model, incumbent, clock, near)
        if clock.is_interrupted:
            clock.interrupt()
        return is_feasible

    def _run(
        self,
        problem: MatrixProblem,
        gaps: Gaps,
        start: Floats | None,
        is_loose: bool,
        bounds: bool = False,
    ) -> Outcome:
        """Solve once. With `is_loose` its point may need repair; with `bounds` its bound counts."""
        incumbent = self._incumbent

        def show(state: MipProgress) -> None:
            value = math.inf if is_loose else state.value
            incumbent.show(value, state.bound if bounds else -math.inf, state.nodes)

        request = Request(
            self._budget.clock,
            gaps,
            start,
            is_strict=self._is_strict,
            spare_seconds=self._repair_seconds if is_loose else 0.0,
            show=show,
            nodes=self._budget.mip_nodes,
        )
        outcome = self._solver_for(problem).solve(problem, request)
        incumbent.log.nodes += outcome.nodes
        incumbent.log.iterations += outcome.iterations
        return outcome

    def _solver_for(self, problem: MatrixProblem) -> MipSolver:
        """An LP goes to HiGHS, unless it is the whole task, and no check of it has failed."""
        solver = self._method.solver
        if problem.is_mip:
            return solver
        is_whole = self._incumbent.model.is_lp and not self._is_strict
        return for_whole_lp(solver) if is_whole else highs_beside(solver)

    def _is_wide(self) -> bool:
        incumbent = self._incumbent
        return incumbent.best is not None and not incumbent.is_within(
            max(_WIDE, 10 * incumbent.rel_gap)
        )
