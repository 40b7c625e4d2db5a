"""How many pieces the data bear out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from pyomo_pwlx._clock import Clock
from pyomo_pwlx.fit._curves.additive import KnotSolution
from pyomo_pwlx.fit._curves.knot_search import SharedOutput

MOST_PIECES = 40
# A knot is searched for among all places, so it follows noise as about two numbers would.
_NUMBERS_PER_KNOT = 2
_ROWS_PER_PIECE = 4


def best_count(
    outputs: Sequence[SharedOutput], most: int, place: Callable[[int], KnotSolution], clock: Clock
) -> KnotSolution:
    """The fit with the least Bayesian information criterion. `place` makes one for a count."""
    most = max(min(most, MOST_PIECES, len(outputs[0].data.y) // _ROWS_PER_PIECE), 1)
    fits: dict[int, KnotSolution] = {}
    scores: dict[int, tuple[float, int]] = {}

    def best_with(count: int) -> int:
        if count not in fits:
            fits[count] = place(count)
            scores[count] = _criterion(outputs, fits[count].loss, count), count
        return min(scores.values())[1]

    # A wave gains little from pieces until it has one for each flank, so look well beyond the best.
    count = best = best_with(1)
    while count < min(most, 2 * best + 6) and clock.left:
        count = min(count + 1 + count // 4, most)
        best = best_with(count)
    while clock.left and (near := {max(best - 1, 1), min(best + 1, most)} - fits.keys()):
        best = best_with(min(near))
    return fits[best]


def _criterion(outputs: Sequence[SharedOutput], loss: float, pieces: int) -> float:
    """The Bayesian information criterion.

    -2 log likelihood, for normal, Laplace or uniform noise as the norm implies, and a charge.
    """
    kind, data, _ = outputs[0]
    values = len(outputs) * (2 * pieces if kind.jumps else pieces + 1)
    numbers, rows = values + _NUMBERS_PER_KNOT * (pieces - 1), len(outputs) * len(data.y)
    log_scale = math.log(max(loss, 100 * len(outputs) * data.negligible)) * (
        1 if data.norm == 2 else 2
    )
    return rows * log_scale + numbers * math.log(rows)
