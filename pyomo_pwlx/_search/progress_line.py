"""One live line on standard error."""

from __future__ import annotations

import math
import sys

from pyomo_pwlx._clock import Clock

_SECONDS_BETWEEN_LINES = 0.1


class ProgressLine:
    """The progress of a solve. Leaving its `with` block writes the last figures and a newline."""

    def __init__(self, name: str, clock: Clock) -> None:
        self._name, self._clock = name, clock
        self._figures = math.inf, -math.inf, 0
        self._written_at, self._width = -math.inf, 0

    def __enter__(self) -> ProgressLine:
        self._write()
        return self

    def __exit__(self, *exception: object) -> None:
        self._write(end="\n")

    def show(self, best: float, bound: float, nodes: int) -> None:
        self._figures = best, bound, nodes
        if self._clock.elapsed >= self._written_at + _SECONDS_BETWEEN_LINES:
            self._write()

    def _write(self, end: str = "") -> None:
        best, bound, nodes = self._figures
        known = math.isfinite(best - bound)
        gap = (
            f"{abs(best - bound) / max(abs(best), 1e-300):.3%}"
            if known and (best or not bound)
            else "-"
        )
        best_text, bound_text = (
            f"{each + 0.0:.8g}" if math.isfinite(each) else "-" for each in (best, bound)
        )
        self._written_at = self._clock.elapsed
        text = (
            f"{self._name}: best {best_text}, bound {bound_text}, gap {gap}, {nodes:,} nodes, "
            f"{self._written_at:.1f} s"
        )
        print(f"\r{text:<{self._width}}", end=end, file=sys.stderr, flush=True)
        self._width = len(text)
