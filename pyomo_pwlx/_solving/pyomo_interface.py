"""Find one of Pyomo's solver interfaces, and call it once."""

from __future__ import annotations

import re
import threading
from pathlib import Path
from subprocess import TimeoutExpired
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pyomo.environ  # noqa: F401  It registers the solvers, in a worker process too.
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory
from pyomo.opt.solver import SystemCallSolver

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._modeling.internals.early_stops import (
    reason_for_stop,
    stopped_by,
    temporary_files_removed,
)
from pyomo_pwlx._modeling.solvers import settings_restored, with_time_limit
from pyomo_pwlx._search.backends.interface import Unusable
from pyomo_pwlx._search.backends.other import too_small
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._solvers.catalog import OVER_SIZE_LIMIT, profile_of
from pyomo_pwlx._types import PyomoBlock, PyomoResults, PyomoSolver, SolverOptions

#: Pyomo's temporary files and its capture of output are shared by all threads.
ONE_AT_A_TIME = threading.RLock()


class SolverCall(NamedTuple):
    """One solve of a Pyomo model, whose solution is left in the results."""

    model: PyomoBlock
    options: SolverOptions
    clock: Clock
    has_start: bool = False
    tee: bool = False
    wants_log: bool = False


class Answer(NamedTuple):
    results: PyomoResults
    log: str  #: A program's log, and a library's if it was wanted.
    reason_for_stop: Status | None  #: Why it stopped, if the solver tells more than the results.


class Interface(NamedTuple):
    """How to get a Pyomo solver object."""

    name: str
    program: str | None = None
    users_object: PyomoSolver = None  #: The user's object, if SolverFactory cannot make its like.

    def installed(self) -> PyomoSolver:
        """The solver object. Raises an Unusable."""
        profile = profile_of(self.name)
        with ONE_AT_A_TIME, LoggingIntercept(module="pyomo"):
            solver = self._solver()
            if not hasattr(solver, "available") or solver.available(exception_flag=False):
                return solver
        package = profile.package
        advice = f"Try `pip install {package}`" if package else "Put its program on the path"
        raise Unusable(f"{profile.title} is not installed. {advice}, or use pwlx.highs.")

    def solve(self, call: SolverCall) -> Answer:
        """Solve once. Raises an Unusable, or TimeoutExpired if a program had to be ended."""
        profile = profile_of(self.name)
        with ONE_AT_A_TIME, TemporaryDirectory() as folder:
            solver, log = self._solver(), Path(folder, "solver.log")
            keywords = with_time_limit(solver, call.clock.left, call.options) | {"tee": call.tee}
            if call.wants_log or isinstance(solver, SystemCallSolver):
                keywords["logfile"] = str(log)
            if call.has_start and getattr(solver, "warm_start_capable", bool)():
                keywords["warmstart"] = True
            try:
                with (
                    settings_restored(solver),
                    temporary_files_removed(solver),
                    LoggingIntercept(module="pyomo") as logged,
                    stopped_by(call.clock, solver),
                ):
                    results = solver.solve(call.model, load_solutions=False, **keywords)
            except TimeoutExpired:
                raise
            except Exception as error:
                complaint = f"{error} {logged.getvalue()}".strip()
                if re.search(OVER_SIZE_LIMIT, complaint, re.IGNORECASE):
                    raise too_small(profile.title, error) from None
                raise Unusable(f"{profile.title} failed: {complaint}") from error
            text = log.read_text(errors="replace") if log.exists() else ""
        return Answer(results, text, reason_for_stop(solver))

    def _solver(self) -> PyomoSolver:
        if self.users_object is not None:
            return self.users_object
        keywords = {"executable": self.program} if self.program else {}
        return SolverFactory(self.name, **keywords)
