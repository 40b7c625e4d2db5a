"""Any solver that Pyomo can drive, as the search's MIP solver.

Pyomo's interfaces differ in what they report, so only what can be relied on is read from them.
"""

from __future__ import annotations

import math
import re
import threading
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import TimeoutExpired
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pyomo.environ  # noqa: F401  It registers the solvers, in a worker process too.
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory
from pyomo.opt.solver import SystemCallSolver

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import warn
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._modeling.solvers import settings_restored
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._search.backends.dialects import DIALECTS, GLPK, OURS, matching
from pyomo_pwlx._search.backends.highs import highs_beside
from pyomo_pwlx._search.backends.interface import BadOption, Request, Unusable
from pyomo_pwlx._search.backends.other import OtherSolver, too_small
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._solving.written_problem import WrittenProblem
from pyomo_pwlx._types import PyomoResults, PyomoSolver, SolverOptions

# Pyomo's temporary files and its capture of output are shared by all threads.
_ONE_AT_A_TIME = threading.Lock()
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.UNBOUNDED_OR_INFEASIBLE,
    "maxTimeLimit": Status.TIME_LIMIT,
    "userInterrupt": Status.INTERRUPT,
}
_SIZE_LIMIT = re.compile("size limit|size-limited|too many rows and columns", re.IGNORECASE)
_UNKNOWN_OPTION = re.compile("No match for .*|Short match for .*|.* was provided for .*")
# Pyomo reads some solvers' bounds from their logs, where they have six digits.
_LOGGED_DIGITS = 1e-5
# A solver may measure its gap against the bound or the value, whichever is larger. To be within
# ours all the same, one that reports no bound is asked for this share of it.
_SHARE_OF_GAP = 0.9
_FAR = 1e20


class Interface(NamedTuple):
    """How to get a Pyomo solver object."""

    name: str
    program: str | None = None
    users_object: PyomoSolver = None  #: Only one that SolverFactory cannot make is used itself.

    def solver(self) -> PyomoSolver:
        if self.users_object is not None:
            return self.users_object
        keywords = {"executable": self.program} if self.program else {}
        return SolverFactory(self.name, **keywords)


class _Answer(NamedTuple):
    results: PyomoResults
    log: str


@dataclass(frozen=True)
class PyomoBackEnd(OtherSolver):
    """It cannot look into a run, so it shows no progress there, and only a time limit stops one."""

    interface: Interface = field(kw_only=True)

    @property
    def can_travel(self) -> bool:
        return self.interface.users_object is None

    def version(self) -> tuple[int, ...]:
        return tuple(self._installed().version() or ())

    def _try_options(self, options: SolverOptions) -> None:
        for name in matching(self.dialect.objective_limits, options):
            raise BadOption(
                f"The option {name} is in the objective's units, but {self.title} gets a scaled "
                "objective. State the limit as a constraint."
            )
        names = self.dialect.names
        if self.dialect.family not in DIALECTS and {names.rel_gap, names.abs_gap} & {*self.options}:
            warn(
                f"The search keeps to your gap, but cannot pass it to {self.title}, which stops at "
                "its own. Set that in options= as well."
            )
        listed = tuple((name, repr(value)) for name, value in options.items())
        if not self.can_travel or (self.interface, listed) not in _tried:
            self._solve_a_sample(options)
            _tried.add((self.interface._replace(users_object=None), listed))

    def _solve_a_sample(self, options: SolverOptions) -> None:
        """A tiny MIP shows a missing licence, a wrong option, and a solver that has no integers."""
        self._installed()
        sample = WrittenProblem(_sample(), Request(Clock(None)))
        try:
            answer = self._call(sample, options, math.inf, is_shown=False)
        except Unusable as error:
            if not options:
                raise
            self._solve_a_sample({})
            raise BadOption(f"{self.title} does not take the options {options}. {error}") from None
        if complaint := _UNKNOWN_OPTION.search(answer.log):
            raise BadOption(f"{self.title} does not take the options {options}: {complaint[0]}")
        point = sample.point_of(answer.results)
        if not options and (point is None or abs(point[0] - 1) > 1e-3):
            raise Unusable(
                f"{self.title} did not solve a MIP of one variable. Check that it takes integers, "
                f"and that it has a licence. It says: {answer.results.solver.message}"
            )

    def _installed(self) -> PyomoSolver:
        with LoggingIntercept(module="pyomo"):
            solver = self.interface.solver()
            is_there = not hasattr(solver, "available") or solver.available(exception_flag=False)
        if not is_there:
            packages = {
                "gurobi": "gurobipy",
                "scip": "pyscipopt",
                "cplex": "cplex",
                "xpress": "xpress",
            }
            package = packages.get(self.dialect.family)
            advice = f"Try `pip install {package}`" if package else "Put its program on the path"
            raise Unusable(f"{self.title} is not installed. {advice}, or use pwlx.highs.")
        return solver

    def _run(self, problem: MatrixProblem, request: Request) -> Outcome:
        gaps, is_sure = request.gaps or self.gaps, self.dialect.reports_bound
        asked = (
            gaps
            if is_sure
            else gaps._replace(relative=_SHARE_OF_GAP * gaps.relative / (1 + gaps.relative))
        )
        written = WrittenProblem(problem, request)
        options = self._options_for(problem, request._replace(gaps=asked))
        own_clock = Clock(request.seconds)
        try:
            results = self._call(written, options, own_clock.left, is_shown=True).results
        except TimeoutExpired:
            return Outcome(Status.TIME_LIMIT)
        except KeyboardInterrupt:
            return Outcome(Status.INTERRUPT)

        condition, point = str(results.solver.termination_condition), written.point_of(results)
        status = _STATUSES.get(condition)
        if status is not Status.OPTIMAL and not own_clock.left:
            status = Status.TIME_LIMIT  # CBC, stopped in its preprocessing, says "infeasible".
        elif condition == "feasible" and self.dialect is GLPK:
            status = Status.OPTIMAL  # Within the gap.
        elif status is None:
            status = self._unnamed_status(problem, request, point)
        if status is Status.INFEASIBLE or status.may_be_unbounded:
            return Outcome(status)
        if status is not Status.OPTIMAL:
            return Outcome(
                status, point, _reported_bound(results, is_sure) if problem.is_mip else -math.inf
            )
        if point is None:
            return Outcome(Status.ERROR)
        value = problem.value_at(point, request.hessian)
        if not problem.is_mip:
            return Outcome(status, point, value, duals=written.duals())
        bound = _reported_bound(results, is_sure)
        if not is_sure or bound == -math.inf:
            bound = value - max(gaps.relative * _SHARE_OF_GAP * abs(value), gaps.absolute or 0)
        if self.dialect.family not in DIALECTS:  # It has stopped at a gap of its own.
            bound = min(bound, _reported_bound(results, True, otherwise=bound))
        return Outcome(status, point, bound)

    def _unnamed_status(
        self, problem: MatrixProblem, request: Request, point: Floats | None
    ) -> Status:
        """Several interfaces have only "error" or "other" for a limit, or for the LP's status."""
        if point is None and problem.is_mip and request.hessian is None:
            lp = highs_beside(self).solve(problem.relaxed(), Request(request.clock))
            if lp.status is Status.INFEASIBLE or lp.status.may_be_unbounded:
                return lp.status
        is_limited = request.nodes < math.inf or self.own_search_option
        return Status.SOLUTION_LIMIT if is_limited else Status.ERROR

    def _call(
        self, written: WrittenProblem, options: SolverOptions, seconds: float, is_shown: bool
    ) -> _Answer:
        with _ONE_AT_A_TIME, TemporaryDirectory() as folder:
            solver, log = self.interface.solver(), Path(folder, "solver.log")
            keywords = self._limited(solver, options, seconds)
            is_ours = is_shown and self.dialect.names.log_file.startswith(OURS)
            log_file = self.log_file if is_ours else None
            if log_file or isinstance(solver, SystemCallSolver):
                keywords["logfile"] = str(log)
            if written.has_start and getattr(solver, "warm_start_capable", bool)():
                keywords["warmstart"] = True
            try:
                with settings_restored(solver), LoggingIntercept(module="pyomo") as logged:
                    results = solver.solve(
                        written.model, load_solutions=False, tee=self.tee and is_shown, **keywords
                    )
            except TimeoutExpired:
                raise
            except Exception as error:
                complaint = f"{error} {logged.getvalue()}".strip()
                if _SIZE_LIMIT.search(complaint):
                    raise too_small(self.title, error) from None
                raise Unusable(f"{self.title} failed: {complaint}") from error
            text = log.read_text(errors="replace") if log.exists() else ""
            if log_file:
                with open(log_file, "a") as kept:
                    kept.write(text)
        return _Answer(results, text)

    def _limited(
        self, solver: PyomoSolver, options: SolverOptions, seconds: float
    ) -> dict[str, object]:
        """The keywords that pass the options and the time limit.

        Interfaces that call a library drop `timelimit=`. Those that run a program end it if it
        overstays that.
        """
        keywords: dict[str, object] = {"options": options}
        if seconds == math.inf:
            return keywords
        seconds = math.ceil(seconds) if self.dialect is GLPK else max(seconds, 1e-3)
        is_known = self.dialect.family in DIALECTS
        if is_known and self.dialect is not GLPK:
            keywords["options"] = options | {self.dialect.names.time_limit: seconds}
        if isinstance(solver, SystemCallSolver) or not is_known:
            keywords["timelimit"] = seconds
        return keywords


#: The interfaces and options with which a sample has been solved.
_tried: set[tuple[Interface, tuple[tuple[str, str], ...]]] = set()


def _sample() -> MatrixProblem:
    """The greatest whole x with 2 x <= 3."""
    from scipy import sparse

    one = np.ones(1)
    return MatrixProblem(
        sparse.csr_array([[2.0]]), -np.inf * one, 3 * one, -one, 0.0, 0 * one, 5 * one, one > 0
    )


def _reported_bound(results: PyomoResults, is_sure: bool, otherwise: float = -math.inf) -> float:
    bound = results.problem.lower_bound
    if not isinstance(bound, float | int) or not abs(bound) < _FAR:
        return otherwise
    return bound if is_sure else bound - _LOGGED_DIGITS * abs(bound)
