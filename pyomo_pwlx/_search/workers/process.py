"""A Python process of our own that solves jobs, since much of a small solve holds the GIL.

`multiprocessing` will not do. To fork is unsafe beside HiGHS's threads, and to spawn runs the
user's script again. Nor can its pools tell a job to stop and hand in what it has.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._search.workers.job import Job, Result, solve

# The path is set before any import, as `python -c` would look in the working folder first.
# An empty module stands in for the package, whose own import would load all of Pyomo.
_PROGRAM = f"""
import sys
_, folder, *sys.path = sys.argv
package = sys.modules["pyomo_pwlx"] = type(sys)("pyomo_pwlx")
package.__path__ = [folder]
import {__name__} as process
process.serve()
"""
_READY, _STOP = "ready", "stop"
_SECONDS_BETWEEN_REPORTS = 0.1


class ProcessLost(Exception):
    """The process did not start, or has ended."""


class _Headway(NamedTuple):
    value: float
    bound: float


class WorkerProcess:
    """The parent's end. One thread at a time may wait on it, and any may stop it."""

    def __init__(self) -> None:
        """Start the process. Raises ProcessLost."""
        # In a program that embeds Python, the executable is that program.
        is_python = Path(sys.executable or "").name.lower().startswith(("python", "pypy"))
        if not is_python or getattr(sys, "frozen", False):
            raise ProcessLost
        # A relative entry may have stood for another folder when the parent made its imports.
        folders = [str(Path(__file__).parents[2]), *filter(os.path.isabs, sys.path)]
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *folders],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | one_thread,
            )
        except OSError:
            raise ProcessLost from None
        self._sending = threading.Lock()

    def wait_until_ready(self) -> None:
        """Raises ProcessLost."""
        if self._receive() != _READY:
            raise ProcessLost

    def solve(self, job: Job, clock: Clock) -> Result:
        """Raises what the job raises, or ProcessLost."""
        self._send(job.pickled(clock))
        while isinstance(message := self._receive(), _Headway):
            if job.listener is not None:
                job.listener(*message)
        if isinstance(message, Exception):
            raise message
        assert isinstance(message, Result)
        return message

    def stop_job(self) -> None:
        """Have the job at hand, if there is one, return what it has."""
        with suppress(ProcessLost):
            self._send(_STOP)

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            assert pipe is not None
            with suppress(OSError):
                pipe.close()

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        try:
            with self._sending:
                _write(self._process.stdin, message)
        except (OSError, ValueError):
            raise ProcessLost from None

    def _receive(self) -> object:
        assert self._process.stdout is not None
        try:
            return pickle.load(self._process.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            raise ProcessLost from None


def serve() -> None:
    """The worker's end. It ends when the parent does."""
    import highspy  # noqa: F401
    import scipy.sparse.csgraph  # noqa: F401

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever else is printed must not get among the results.
    results = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    jobs: queue.SimpleQueue[tuple[Job, Clock]] = queue.SimpleQueue()
    threading.Thread(target=_read_jobs, args=(jobs,), daemon=True).start()
    reported = time.monotonic()

    def report(value: float, bound: float) -> None:
        nonlocal reported
        if time.monotonic() > reported + _SECONDS_BETWEEN_REPORTS:
            reported = time.monotonic()
            _write(results, _Headway(value, bound))

    _write(results, _READY)
    while True:
        job, clock = jobs.get()
        try:
            _write(results, solve(job._replace(listener=report), clock))
        except Exception as error:
            _write(results, error)


def _read_jobs(jobs: queue.SimpleQueue[tuple[Job, Clock]]) -> None:
    clock = Clock(None)
    try:
        while True:
            message = pickle.load(sys.stdin.buffer)
            if message == _STOP:
                clock.expire()
            else:
                clock = Clock(None)
                jobs.put((pickle.loads(message), clock))
    finally:
        os._exit(0)


def _write(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
