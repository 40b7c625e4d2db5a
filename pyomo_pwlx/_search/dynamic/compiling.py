"""The kernel, compiled by numba, or interpreted while that is not to be had.

Compiling takes a while, once for each install. So another process does it and fills numba's cache,
while the solve goes on by other means.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.dynamic.kernel import (
    functions,
    loops,
    parametric_lp,
    program,
    recursion,
    stage,
)
from pyomo_pwlx._search.dynamic.kernel.program import History, Program
from pyomo_pwlx._search.dynamic.kernel.recursion import Advance, Limits
from pyomo_pwlx._search.workers.processes import can_start_processes
from pyomo_pwlx._types import Unchecked

_MODULES = functions, parametric_lp, program, loops, stage, recursion
#: About how long compiling takes on a slow machine.
SECONDS_TO_COMPILE = 90.0
_FILL_CACHE = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import compiled_kernel; compiled_kernel(may_compile=True)"
)


class Kernel(NamedTuple):
    advance: Callable[[Program, History, int, Limits], Advance]
    trace: Callable[[Program, History, int, int, float, Floats, int], tuple[int, float]]
    #: About how many units of work it does in a second.
    speed: int


INTERPRETED = Kernel(recursion.advance, recursion.trace, 500_000)
COMPILED_SPEED = 100_000_000

_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # A child must not inherit a load that is half done.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )
_loaded: list[Kernel] = []


class _NotInCache(Exception):
    """numba was about to compile."""


def is_loaded() -> bool:
    return bool(_loaded)


def loaded_kernel() -> Kernel | None:
    return next(iter(_loaded), None)


def compiled_kernel(may_compile: bool) -> Kernel | None:
    """The compiled kernel, or None if it is not in the cache and may not be compiled now."""
    with _lock, suppress(_NotInCache):
        if not _loaded:
            _loaded.append(_load(may_compile))
    return loaded_kernel()


def load_or_start_compiling() -> bool:
    """Load the kernel from the cache, and say if it was there. If not, have it compiled."""
    if not Compilation.has_started() and compiled_kernel(may_compile=False) is None:
        Compilation.start()
    return is_loaded()


@cache
def load_in_background() -> None:
    """Do that in a thread, once, for the solves that follow one with too little time."""
    threading.Thread(target=load_or_start_compiling, name="pwlx kernel").start()


class Compilation:
    """The wait for the compiled kernel, while the cache is cold."""

    _process: subprocess.Popen[bytes] | None = None
    _started_at: float | None = None

    @classmethod
    def has_started(cls) -> bool:
        return cls._started_at is not None

    @classmethod
    def start(cls) -> None:
        """Have another process fill the cache, once. It may outlive this one."""
        if cls._started_at is None:
            cls._started_at = time.monotonic()
            if can_start_processes() and _can_cache():
                folders = [str(Path(__file__).parents[3]), *filter(None, sys.path)]
                with suppress(OSError):
                    cls._process = subprocess.Popen(
                        [sys.executable, "-c", _FILL_CACHE, *folders],
                        stdin=subprocess.DEVNULL,
                        stdout=subprocess.DEVNULL,
                        stderr=subprocess.DEVNULL,
                        start_new_session=True,
                    )

    @classmethod
    def is_due(cls, clock: Clock) -> bool:
        """Whether that process has filled the cache, or else compiling here is now worth it."""
        if cls._process is not None and not cls._process.poll():
            return cls._process.returncode == 0
        assert cls._started_at is not None
        has_waited = time.monotonic() - cls._started_at > SECONDS_TO_COMPILE / 2
        return has_waited and clock.left > SECONDS_TO_COMPILE

    @classmethod
    def finish(cls, clock: Clock) -> Kernel | None:
        """The kernel, once it is due."""
        kernel = compiled_kernel(may_compile=clock.left > SECONDS_TO_COMPILE)
        cls._process = None
        return kernel


def _can_cache() -> bool:
    from numba import njit

    try:
        njit(cache=True)(_can_cache)
    except RuntimeError:  # numba has found no folder that it can write to.
        return False
    return True


def _entry(version: str) -> Callable[..., Unchecked]:
    """Both calls of the kernel as one, so that what they share is compiled once.

    numba's cache goes by a function's closure, but not by the other files that it calls.
    """
    advance, trace = recursion.advance, recursion.trace

    def run(
        program: Program,
        history: History,
        first: int,
        limits: Limits,
        key: int,
        level: float,
        point: Floats,
    ) -> tuple[Advance, int, float]:
        if not len(point) and version:
            return advance(program, history, first, limits), key, level
        key, level = trace(program, history, first, key, level, point, limits.work_of_stage)
        return Advance(history, 0, 0, True), key, level

    return run


@cache
def _make_jitable() -> None:
    """Let numba compile each of the kernel's functions where another calls it."""
    from numba.extending import register_jitable

    for module in _MODULES:
        for _, each in inspect.getmembers(module, inspect.isfunction):
            if each.__module__ == module.__name__:
                register_jitable(error_model="numpy")(each)


def _load(may_compile: bool) -> Kernel:
    import numba
    from numba.core import event

    class CacheOnly(event.Listener):
        def on_start(self, started: object) -> None:
            if not may_compile and threading.current_thread() is caller:
                raise _NotInCache

        def on_end(self, ended: object) -> None:
            pass

    _make_jitable()
    sources = b"".join(Path(inspect.getfile(each)).read_bytes() for each in _MODULES)
    entry, caller = _entry(hashlib.sha256(sources).hexdigest()), threading.current_thread()
    run = numba.njit(cache=_can_cache(), nogil=True, error_model="numpy")(entry)
    with event.install_listener("numba:compile", CacheOnly()):
        run.compile(tuple(map(numba.typeof, _sample_arguments())))
    run.disable_compile()

    def call(*arguments: object) -> Unchecked:
        """Run in a thread of its own. numba crashes if Ctrl-C is raised as it returns arrays."""
        with ThreadPoolExecutor(1, "pwlx") as thread:
            return thread.submit(run, *arguments).result()

    def advance(program: Program, history: History, first: int, limits: Limits) -> Advance:
        return call(program, history, first, limits, 0, 0.0, np.zeros(0))[0]

    def trace(
        program: Program,
        history: History,
        first: int,
        key: int,
        level: float,
        point: Floats,
        work: int,
    ) -> tuple[int, float]:
        return call(program, history, first, Limits(0, work, 0), key, level, point)[1:]

    return Kernel(advance, trace, COMPILED_SPEED)


def _sample_arguments() -> tuple[object, ...]:
    """Arguments of the types that the kernel is compiled for."""
    ints, table = np.zeros(1, dtype=np.int64), np.zeros((1, 1), dtype=np.int64)
    floats, grid = np.zeros(1), np.zeros((1, 1))
    sample = Program(
        0, 0, table, grid, ints, ints, floats, table, floats, table, ints, table, ints, ints, ints
    )
    return sample, History(ints, table, floats, grid), 0, Limits(0, 0, 0), 0, 0.0, floats
