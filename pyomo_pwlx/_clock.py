"""The time limit and the progress bar of a long call."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from pyomo_pwlx._errors import require_flag
from pyomo_pwlx._functions.arrays import non_negative

T = TypeVar("T")


class OutOfTime(Exception):
    """Leaves work that has nothing to show until it is done."""


class Clock:
    """Use it in a `with` block, which closes the bar.

    Attributes:
        is_interrupted: Whether it was Ctrl-C that used up the time.
    """

    def __init__(
        self,
        time_limit: float | None,
        progress: bool = False,
        title: str = "",
        steps: int | None = None,
    ) -> None:
        unlimited = time_limit is None or time_limit == math.inf
        self._start, self.is_interrupted = time.monotonic(), False
        self._limit = math.inf if unlimited else non_negative("time_limit", time_limit)
        require_flag("progress", progress)
        self._bar = None
        if progress:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=title, total=steps, unit=" steps")

    def __enter__(self) -> Clock:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        return max(self._limit - self.elapsed, 0.0)

    def require_time(self) -> None:
        if not self.left:
            raise OutOfTime

    def paced(self, items: Iterable[T]) -> Iterator[T]:
        """The items, for as long as there is time. Then it raises OutOfTime."""
        for item in items:
            self.require_time()
            yield item

    def share(self, part: float) -> Clock:
        """A clock with this part of the time that is left, and the same bar."""
        return _Share(self, self.left * part)

    def within(self, seconds: float) -> Clock:
        """A clock that ends after so many seconds, or with this one."""
        return _Share(self, seconds)

    def until(self, is_due: Callable[[], bool]) -> Clock:
        """A clock that ends with this one, or once something else is due."""
        return _Share(self, math.inf, is_due)

    def expire(self) -> None:
        """Use up the time, as the work is no longer needed."""
        self._limit = 0.0

    @contextmanager
    def catching_ctrl_c(self, at_once: bool = False) -> Iterator[None]:
        """Ctrl-C uses up the time, and with `at_once` raises OutOfTime. A second one is Python's.

        A handler that the user has set stays in charge.
        """
        before = signal.getsignal(signal.SIGINT)
        is_ours = before is signal.default_int_handler or isinstance(before, _Handler)
        if not is_ours or threading.current_thread() is not threading.main_thread():
            yield
            return
        signal.signal(signal.SIGINT, _Handler(self, at_once))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)

    def interrupt(self) -> None:
        """The user has asked to stop."""
        self._limit, self.is_interrupted = 0.0, True

    def allow(self, seconds: float) -> None:
        """Leave at least this long, to finish in."""
        self._limit = max(self._limit, self.elapsed + seconds)

    def step(self, **figures: object) -> bool:
        """Count one step, and say whether there is time for another."""
        if self._bar is not None:
            if figures:
                self._bar.set_postfix(figures, refresh=False)
            self._bar.update()
        return self.left > 0


class _Share(Clock):
    def __init__(self, whole: Clock, seconds: float, is_due: Callable[[], bool] = bool) -> None:
        super().__init__(seconds)
        self._whole, self._bar, self._is_due = whole, whole._bar, is_due

    @property
    def left(self) -> float:
        return 0.0 if self._is_due() else min(super().left, self._whole.left)

    def interrupt(self) -> None:
        super().interrupt()
        self._whole.interrupt()


class _Handler:
    def __init__(self, clock: Clock, at_once: bool) -> None:
        self._clock, self._at_once = clock, at_once

    def __call__(self, *signal_and_frame: object) -> None:
        if self._clock.is_interrupted:
            raise KeyboardInterrupt
        self._clock.interrupt()
        if self._at_once:
            raise OutOfTime
