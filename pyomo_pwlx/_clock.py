"""The time limit and the progress bar of a long call."""

from __future__ import annotations

import math
import time

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import non_negative


class OutOfTime(Exception):
    """Leaves work that has nothing to show until it is done."""


class Clock:
    """Use it in a `with` block, which closes the bar.

    Attributes:
        reason: Why there is no time left, if there is none: "TimeLimit" or "Interrupt".
    """

    def __init__(
        self,
        time_limit: float | None,
        progress: bool = False,
        title: str = "",
        steps: int | None = None,
    ) -> None:
        unlimited = time_limit is None or time_limit == math.inf
        self._start, self.reason = time.monotonic(), "TimeLimit"
        self._limit = math.inf if unlimited else non_negative("time_limit", time_limit)
        if progress not in (True, False):
            raise DataError(f"progress is {progress!r}. Give True or False.")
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

    def interrupt(self) -> None:
        """The user has asked to stop."""
        self._limit, self.reason = 0.0, "Interrupt"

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
