"""The time limit and the progress bar of a long call."""

from __future__ import annotations

import math
import time

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import non_negative


class Clock:
    """Use it in a `with` block, which closes the bar."""

    def __init__(
        self,
        time_limit: float | None,
        progress: bool = False,
        title: str = "",
        steps: int | None = None,
    ) -> None:
        unlimited = time_limit is None or time_limit == math.inf
        self._start = time.monotonic()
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

    def step(self, **figures: object) -> bool:
        """Count one step, and say whether there is time for another."""
        if self._bar is not None:
            if figures:
                self._bar.set_postfix(figures, refresh=False)
            self._bar.update()
        return self.left > 0
