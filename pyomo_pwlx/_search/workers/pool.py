"""Run tasks, whose jobs go one after another, side by side, or to the user's executor."""

from __future__ import annotations

import math
import os
import pickle
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._search.workers.job import Job, Result, Task, solve
from pyomo_pwlx._search.workers.processes import WorkerProcesses, can_start_processes

#: Jobs run in threads until they have taken this long. Only then are processes worth starting.
SECONDS_BEFORE_PROCESSES = 0.5
_POLL_SECONDS = 0.05
# After the clock's end, a job that is running gets this long to hand in what it has.
_SECONDS_TO_STOP = 0.4


class Workers:
    """Where jobs run, and how many at once. Use it in a `with` block, which ends its processes.

    Tasks always run in the calling thread.

    Attributes:
        n_submitted: How many jobs have left the calling thread.
    """

    def __init__(self, count: int = 1, executor: Executor | None = None) -> None:
        self.count, self.executor = count, executor
        self.n_submitted = 0
        self._threads: ThreadPoolExecutor | None = None
        self._processes: WorkerProcesses | None = None
        self._processes_due_at = math.inf

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._processes is not None:
            self._processes.end()
        if self._threads is not None:
            self._threads.shutdown()

    def __reduce__(self) -> tuple[type[Workers], tuple[()]]:
        """Pickle as a single worker, which is all that a job's own search has."""
        return Workers, ()

    def run(
        self,
        tasks: Iterable[Task],
        clock: Clock,
        is_done: Callable[[], bool],
        show: Callable[[], None],
    ) -> None:
        """Start the tasks in turn, until all have ended, or `is_done`, or the time is up.

        `show` is called every so often.
        """

        def goes_on() -> bool:
            return clock.left > 0 and not is_done()

        if self.count > 1 or self.executor is not None:
            self._run_side_by_side(tasks, clock, goes_on, show)
            return
        try:
            for task in tasks:
                result = None
                while (job := _next_job(task, result)) is not None and goes_on():
                    result = solve(job._replace(listener=_showing(job, show)), clock)
                    show()
                if not goes_on():
                    return
        except KeyboardInterrupt:
            clock.interrupt()

    def _run_side_by_side(
        self,
        tasks: Iterable[Task],
        clock: Clock,
        goes_on: Callable[[], bool],
        show: Callable[[], None],
    ) -> None:
        running: dict[Future[Result], Task] = {}
        waiting, jobs_clock = iter(tasks), clock.share(1)
        # One more is queued here, so that no worker waits while the next job is made.
        at_once = self.count + (self.executor is None)

        def advance(task: Task, result: Result | None) -> None:
            if (job := _next_job(task, result)) is not None and goes_on():
                running[self._submit(job, jobs_clock)] = task

        try:
            while goes_on():
                if len(running) < at_once and (task := next(waiting, None)) is not None:
                    advance(task, None)
                    continue
                if not running:
                    return
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    advance(running.pop(future), future.result())
                self._start_processes_in_time()
                show()
        except KeyboardInterrupt:
            clock.interrupt()
        finally:
            jobs_clock.expire()
            for future in running:
                future.cancel()
        for future in wait(running, _SECONDS_TO_STOP).done:
            # Ctrl-C reaches the workers of the user's pool too, and may break it.
            if not future.cancelled() and future.exception() is None:
                _next_job(running[future], future.result())

    def _submit(self, job: Job, clock: Clock) -> Future[Result]:
        self.n_submitted += 1
        if self.executor is not None:
            # Bytes keep Dask from looking inside, and threads from sharing anything.
            return self.executor.submit(_unpack_and_solve, job.pickled(clock))
        if self._threads is None:
            self._threads = ThreadPoolExecutor(self.count, "pwlx")
            self._processes_due_at = time.monotonic() + SECONDS_BEFORE_PROCESSES
        return self._threads.submit(self._solve_locally, job, clock)

    def _solve_locally(self, job: Job, clock: Clock) -> Result:
        """Solve in a process if they are ready, and otherwise in this thread."""
        result = None if self._processes is None else self._processes.solve(job, clock)
        return result or solve(job, clock)

    def _start_processes_in_time(self) -> None:
        if time.monotonic() >= self._processes_due_at and can_start_processes():
            self._processes_due_at = math.inf
            with suppress(OSError):  # Some hosts have no shared memory.
                self._processes = WorkerProcesses(self.count)


def workers_for(executor: Executor | None, threads: int | None) -> Workers:
    """The workers: `threads` of them, up to the cores here, or else the executor's own."""
    if executor is None:
        return Workers(min(threads or 1, max(os.cpu_count() or 1, 2)))
    if threads is not None:
        return Workers(threads, executor)
    # No public attribute tells. The standard pools have this one, and Dask's has its client.
    if (client := getattr(executor, "_client", None)) is not None:
        return Workers(max(sum(client.nthreads().values()), os.cpu_count() or 1), executor)
    return Workers(getattr(executor, "_max_workers", None) or os.cpu_count() or 1, executor)


def _showing(job: Job, show: Callable[[], None]) -> Callable[[float, float], None]:
    def listen(value: float, bound: float) -> None:
        if job.listener is not None:
            job.listener(value, bound)
        show()

    return listen


def _next_job(task: Task, result: Result | None) -> Job | None:
    try:
        return next(task) if result is None else task.send(result)
    except StopIteration:
        return None


def _unpack_and_solve(packed: bytes) -> Result:
    return solve(pickle.loads(packed), Clock(None))
