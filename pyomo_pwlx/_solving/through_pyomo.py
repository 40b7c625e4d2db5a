"""Any solver that Pyomo can drive, as the search's MIP solver.

Pyomo's interfaces differ in what they report, so only what can be relied on is read from them.
"""

from __future__ import annotations

import gc
import math
import re
from dataclasses import dataclass, field
from subprocess import TimeoutExpired

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import INFINITE, MatrixProblem
from pyomo_pwlx._numerics.gaps import DEFAULT_GAP, Gaps
from pyomo_pwlx._search.backends.highs import highs_beside
from pyomo_pwlx._search.backends.interface import BadOption, Request, Unusable
from pyomo_pwlx._search.backends.other import ANY_SOLUTION, OtherSolver
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._solvers.profile import OURS, SolverProfile, matching
from pyomo_pwlx._solving.pyomo_interface import Answer, Interface, SolverCall
from pyomo_pwlx._solving.written_problem import WrittenProblem
from pyomo_pwlx._types import PyomoResults, SolverOptions

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.UNBOUNDED_OR_INFEASIBLE,
    "maxTimeLimit": Status.TIME_LIMIT,
    "userInterrupt": Status.INTERRUPT,
}
# Pyomo reads some solvers' bounds from their logs, where they have six digits.
_LOGGED_DIGITS = 1e-5
# A solver that reports no bound gets this share of the gap, and the rest is left for rounding.
_SHARE_OF_GAP = 0.9

#: The interfaces and options with which a sample has been solved.
_tried: set[tuple[Interface, str]] = set()


@dataclass(frozen=True)
class PyomoBackEnd(OtherSolver):
    """A solver behind one of Pyomo's interfaces. It shows no progress during a run."""

    interface: Interface = field(kw_only=True)

    @property
    def is_picklable(self) -> bool:
        return self.interface.users_object is None

    def version(self) -> tuple[int, ...]:
        return tuple(self.interface.installed().version() or ())

    def _try_options(self, options: SolverOptions) -> None:
        if name := next(iter(matching(self.profile.objective_limits, options)), None):
            raise BadOption(
                f"The option {name} is in the objective's units, but {self.title} gets a scaled "
                "objective. State the limit as a constraint."
            )
        if not self.profile.is_known and self.gaps.relative < DEFAULT_GAP and not options:
            raise BadOption(
                f"rel_gap={self.gaps.relative} cannot be passed to {self.title}, which would stop "
                "at its own gap. Give its own option for the gap in options= as well."
            )
        if not self.is_picklable:
            self._solve_a_sample(options)
        elif (trial := (self.interface, repr(options))) not in _tried:
            self._solve_a_sample(options)
            _tried.add(trial)

    def _solve_a_sample(self, options: SolverOptions) -> None:
        """Solve a tiny MIP, to find a missing licence, a wrong option, or a lack of integers."""
        self.interface.installed()
        clock = Clock(None)
        sample = WrittenProblem(_sample(), Request(clock))
        refusal = f"{self.title} does not take the options {options}."
        try:
            answer = self.interface.solve(SolverCall(sample.model, options, clock))
        except Unusable as error:
            if not options:
                raise
            self._solve_a_sample({})
            raise BadOption(f"{refusal} {error}") from None
        if clock.is_interrupted:
            raise KeyboardInterrupt
        if complaint := re.search(self.profile.skipped_option, answer.log, re.IGNORECASE):
            raise BadOption(f"{refusal} {complaint[0]}")
        point = sample.point_of(answer.results)
        if point is not None and abs(point[0] - 1) < 1e-3:
            return
        is_optimal = _status_of(answer, clock, self.profile) is Status.OPTIMAL
        if options and is_optimal and point is not None and abs(point[0] - point[0].round()) > 1e-3:
            self._solve_a_sample({})
            raise BadOption(f"With the options {options}, {self.title} leaves integers fractional.")
        if options:  # One of them may have stopped it early.
            return self._solve_a_sample({})
        raise Unusable(
            f"{self.title} did not solve a MIP of one variable. Check that it takes integers, "
            f"and that it has a licence. It says: {answer.results.solver.message}"
        )

    def _run(self, problem: MatrixProblem, request: Request) -> Outcome:
        outcome = self._write_and_solve(problem, request)
        gc.collect(0)  # Pyomo's copy is full of cycles, and the collector is paused during a solve.
        return outcome

    def _write_and_solve(self, problem: MatrixProblem, request: Request) -> Outcome:
        written, clock = WrittenProblem(problem, request), request.clock.within(request.seconds)
        gaps = request.gaps or self.gaps
        options = self._options_for(problem, request._replace(gaps=self._gaps_to_ask(gaps)))
        if problem.sos2 and not self.profile.has_threads_with_sos:
            options.pop(self.profile.names.threads, None)
        log_file = self.log_file if self.profile.names.log_file.startswith(OURS) else None
        try:
            call = SolverCall(
                written.model, options, clock, written.has_start, self.tee, bool(log_file)
            )
            answer = self.interface.solve(call)
        except TimeoutExpired:
            return Outcome(Status.TIME_LIMIT)
        except KeyboardInterrupt:
            return Outcome(Status.INTERRUPT)
        if log_file is not None:
            with open(log_file, "a") as log:
                log.write(answer.log)

        status = _status_of(answer, clock, self.profile) or self._unnamed_status(
            problem, request, answer
        )
        if status is Status.INFEASIBLE or status.may_be_unbounded:
            return Outcome(status)
        point, bound = written.point_of(answer.results), self._reported_bound(answer.results)
        if status is not Status.OPTIMAL:
            return Outcome(status, point, bound if problem.is_mip else -math.inf)
        if point is None:
            return Outcome(Status.ERROR)
        value = problem.value_at(point, request.hessian)
        if not problem.is_mip:
            return Outcome(status, point, value, duals=written.duals())
        return Outcome(status, point, self._bound_of_optimum(value, bound, gaps))

    def _gaps_to_ask(self, gaps: Gaps) -> Gaps:
        """The gaps to pass on. A solver may hold them against the larger of bound and value."""
        if gaps.absolute == ANY_SOLUTION and self.profile.names.abs_gap.startswith(OURS):
            return gaps._replace(relative=ANY_SOLUTION)  # It has no absolute gap.
        if self.profile.reports_bound and self.profile.gap_is_of_value:
            return gaps
        return gaps._replace(relative=_SHARE_OF_GAP * gaps.relative / (1 + gaps.relative))

    def _bound_of_optimum(self, value: float, reported: float, gaps: Gaps) -> float:
        """The reported bound if it can be trusted, and else the weakest that the gap allows."""
        if self.profile.reports_bound and reported > -math.inf:
            return reported
        if gaps.absolute == ANY_SOLUTION:
            return -math.inf
        bound = value - max(_SHARE_OF_GAP * gaps.relative * abs(value), gaps.absolute or 0)
        has_own_gap = not self.profile.is_known and reported > -math.inf
        return min(bound, reported) if has_own_gap else bound

    def _reported_bound(self, results: PyomoResults) -> float:
        # For SCIP's program, Pyomo copies it over only with an optimum.
        bound = getattr(results.solver, "dual_bound", results.problem.lower_bound)
        if not isinstance(bound, float | int) or not abs(bound) < INFINITE:
            return -math.inf
        is_from_log = self.profile.is_known and not self.profile.reports_bound
        return bound - _LOGGED_DIGITS * abs(bound) if is_from_log else bound

    def _unnamed_status(self, problem: MatrixProblem, request: Request, answer: Answer) -> Status:
        """The status behind an "error" or "other", which may be a limit or the LP's status."""
        solutions = answer.results.solution
        has_point = len(solutions) and len(solutions(0).variable)
        if problem.is_mip and not has_point and request.hessian is None:
            lp = highs_beside(self).solve(problem.relaxed(), Request(request.clock))
            if lp.status is Status.INFEASIBLE or lp.status.may_be_unbounded:
                return lp.status
        is_limited = request.nodes < math.inf or self.own_search_option
        return Status.SOLUTION_LIMIT if is_limited else Status.ERROR


def _status_of(answer: Answer, clock: Clock, profile: SolverProfile) -> Status | None:
    status = _STATUSES.get(str(answer.results.solver.termination_condition))
    if answer.reason_for_stop is Status.INTERRUPT and not clock.left:
        return Status.of_clock(clock)
    if answer.reason_for_stop is not None:
        return answer.reason_for_stop
    if "infeasible or unbounded" in str(answer.results.solver.message):  # As SCIP's program says.
        status = Status.UNBOUNDED_OR_INFEASIBLE
    if status is Status.OPTIMAL or re.search(profile.gap_reached, answer.log):
        return Status.OPTIMAL
    # CBC says "infeasible" if its time runs out while it preprocesses.
    return status if clock.left else Status.TIME_LIMIT


def _sample() -> MatrixProblem:
    """The greatest whole x with 2 x <= 3."""
    from scipy import sparse

    one = np.ones(1)
    return MatrixProblem(
        sparse.csr_array([[2.0]]), -np.inf * one, 3 * one, -one, 0.0, 0 * one, 5 * one, one > 0
    )
