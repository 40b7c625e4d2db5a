"""Python processes that solve jobs, since much of a small solve holds the GIL.

They are loky's. To fork is unsafe beside HiGHS's threads, and to spawn runs the user's script
again. A pool cannot tell a job to stop, or hear how far it is, so each has a slot in shared memory.
"""

from __future__ import annotations

import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import BrokenExecutor, wait
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.shared_memory import ShareableList
from pathlib import Path

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._search.workers.job import Job, Result, solve

_POLL_SECONDS = 0.05
# One thread each, and no import from the working folder.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONSAFEPATH"), "1")
# The places in a job's slot.
_MUST_STOP, _VALUE, _BOUND = range(3)


def can_start_processes() -> bool:
    """Whether processes can be started. An embedded Python or a daemon cannot start any."""
    is_python = Path(sys.executable or "").name.lower().startswith(("python", "pypy"))
    return is_python and not (hasattr(sys, "frozen") or multiprocessing.current_process().daemon)


class WorkerProcesses:
    """A pool with as many processes as there are threads to wait for them."""

    def __init__(self, count: int) -> None:
        """Start them, and return at once. Raises an OSError if the system does not allow it."""
        import loky

        theirs, self._lifeline = multiprocessing.Pipe(duplex=False)
        # loky's `env=` would not reach the processes that track its semaphores.
        added = {name: value for name, value in _ENVIRONMENT.items() if name not in os.environ}
        os.environ.update(added)
        try:
            self._pool = loky.ProcessPoolExecutor(
                count, initializer=_set_up_worker, initargs=(theirs,)
            )
            self._first_answer = self._pool.submit(os.getpid)
        finally:
            for name in added:
                os.environ.pop(name, None)

    def solve(self, job: Job, clock: Clock) -> Result | None:
        """The job's result, or None if the processes are not yet ready or have been lost."""
        if not self._first_answer.done():
            return None
        slot = ShareableList([0.0, math.inf, -math.inf])
        try:
            running = self._pool.submit(_solve_in_worker, job.pickled(clock), slot)
            while wait([running], _POLL_SECONDS).not_done:
                slot[_MUST_STOP] = float(not clock.left)
                if job.listener is not None:
                    job.listener(slot[_VALUE], slot[_BOUND])
            return running.result()
        except BrokenExecutor:
            return None
        finally:
            slot.shm.unlink()

    def end(self) -> None:
        self._pool.shutdown(kill_workers=True)
        self._lifeline.close()


class _SlotClock(Clock):
    """A clock that runs out when the parent says so."""

    def __init__(self, slot: ShareableList[float]) -> None:
        super().__init__(None)
        self._slot = slot

    @property
    def left(self) -> float:
        return 0.0 if self._slot[_MUST_STOP] else super().left


def _set_up_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, end when it does, and import what a first job would."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    import highspy  # noqa: F401
    import scipy.sparse.csgraph  # noqa: F401


def _solve_in_worker(packed: bytes, slot: ShareableList[float]) -> Result:
    def report(value: float, bound: float) -> None:
        slot[_VALUE], slot[_BOUND] = value, bound

    return solve(pickle.loads(packed)._replace(listener=report), _SlotClock(slot))
