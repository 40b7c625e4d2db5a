"""One live line on standard error."""

from __future__ import annotations

import math

from pyomo_pwlx._clock import Clock

_SECONDS_BETWEEN_LINES = 0.1


class ProgressLine:
    """The progress of a solve. Closing it writes the last figures and a newline."""

    def __init__(self, name: str, clock: Clock) -> None:
        from tqdm import tqdm

        self._name, self._clock = name, clock
        self._figures = math.inf, -math.inf, 0
        self._bar = tqdm(bar_format="{postfix}", mininterval=_SECONDS_BETWEEN_LINES, miniters=0)
        self._bar.postfix = self  # It becomes text only when a line is due.
        self._bar.refresh()

    def close(self) -> None:
        self._bar.close()

    def show(self, best: float, bound: float, nodes: int) -> None:
        self._figures = best, bound, nodes
        self._bar.update(0)

    def __str__(self) -> str:
        best, bound, nodes = self._figures
        has_gap = math.isfinite(best - bound) and (best or not bound)
        gap = f"{abs(best - bound) / max(abs(best), 1e-300):.3%}" if has_gap else "-"
        return (
            f"{self._name}: best {_figure(best)}, bound {_figure(bound)}, gap {gap}, "
            f"{nodes:,} nodes, {self._clock.elapsed:.1f} s"
        )


def _figure(value: float) -> str:
    return f"{value + 0.0:.8g}" if math.isfinite(value) else "-"
