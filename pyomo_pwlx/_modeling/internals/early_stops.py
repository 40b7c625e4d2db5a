"""How to stop Pyomo's interfaces to solvers early, and what they keep to themselves about it."""

from __future__ import annotations

import ctypes
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path

from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt.solver import SystemCallSolver

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._types import PyomoSolver

# CPLEX's statuses, and Xpress's StopTypes, that Pyomo reports as "error" or "other".
_CPLEX_STOPS = {
    **dict.fromkeys((13, 113, 114), Status.INTERRUPT),
    **dict.fromkeys((104, 105, 106), Status.SOLUTION_LIMIT),
    **dict.fromkeys((108, 132), Status.TIME_LIMIT),
    **dict.fromkeys((111, 112), Status.MEMORY_LIMIT),
}
_XPRESS_STOPS = {
    **dict.fromkeys((2, 9), Status.INTERRUPT),
    **dict.fromkeys((3, 6), Status.SOLUTION_LIMIT),
    **dict.fromkeys((4, 14), Status.ITERATION_LIMIT),
    1: Status.TIME_LIMIT,
    8: Status.MEMORY_LIMIT,
}
_FIRST_POLL_SECONDS, _POLL_SECONDS = 0.0005, 0.02


def reason_for_stop(solver: PyomoSolver) -> Status | None:
    """What stopped CPLEX or Xpress early, if anything."""
    held = getattr(solver, "_solver_model", None)
    if held is None:
        return None
    if type(held).__module__.startswith("cplex"):
        return _CPLEX_STOPS.get(held.solution.get_status())
    if type(held).__module__.startswith("xpress"):
        return _XPRESS_STOPS.get(held.attributes.stopstatus)
    return None


@contextmanager
def temporary_files_removed(solver: PyomoSolver) -> Iterator[None]:
    """Remove the files that an interface leaves behind when its solve ends by an exception."""
    with LoggingIntercept(module="pyomo.common.tempfiles"), TempfileManager:
        try:
            yield
        except BaseException:
            # Pyomo takes charge of a program's solution file only once it has read it.
            if isinstance(solver, SystemCallSolver) and solver._soln_file:
                Path(solver._soln_file).unlink(missing_ok=True)
            raise


@contextmanager
def stopped_by(clock: Clock, solver: PyomoSolver) -> Iterator[None]:
    """Make CPLEX or Xpress stop when the clock is cut short, and let Ctrl-C cut it short.

    That is for Pyomo's older interfaces to their libraries. Any other solver is left alone.
    """
    from pyomo.solvers.plugins.solvers.cplex_direct import CPLEXDirect
    from pyomo.solvers.plugins.solvers.xpress_direct import XpressDirect

    if not isinstance(solver, CPLEXDirect | XpressDirect):
        yield
        return
    solve = solver._apply_solver

    def watched_solve() -> object:
        held = solver._solver_model
        if isinstance(solver, XpressDirect):
            return _run_watched(solve, held.interrupt, clock)
        return _run_watched(solve, held.use_aborter(solver._cplex.Aborter()).abort, clock)

    solver._apply_solver = watched_solve
    try:
        yield
    finally:
        del solver._apply_solver


def _run_watched(solve: Callable[[], object], stop: Callable[[], None], clock: Clock) -> object:
    """Solve in a thread, while this one watches the clock and keeps Python's handler of Ctrl-C.

    Xpress takes that handler away as it starts to solve, so that the key would end the process.
    Unlike the module `signal`, Python's C functions can put it back from any thread.
    """
    pointer, number, python = ctypes.c_void_p, ctypes.c_int, ctypes.pythonapi
    get_handler = ctypes.PYFUNCTYPE(pointer, number)(("PyOS_getsig", python))
    set_handler = ctypes.PYFUNCTYPE(pointer, number, pointer)(("PyOS_setsig", python))
    handler, seconds = get_handler(signal.SIGINT), _FIRST_POLL_SECONDS
    with ThreadPoolExecutor(1, "pwlx") as thread:
        run = thread.submit(solve)
        while not run.done():
            try:
                wait([run], seconds)
                set_handler(signal.SIGINT, handler)
            except KeyboardInterrupt:
                clock.interrupt()
            if not clock.left:
                stop()
            seconds = min(1.5 * seconds, _POLL_SECONDS)
    return run.result()
