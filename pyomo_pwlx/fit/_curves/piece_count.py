"""How many pieces the data bear out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx.fit._curves.additive import ROWS_PER_PIECE, KnotSolution
from pyomo_pwlx.fit._curves.knot_search import SharedOutput, search_knots, solve_shared
from pyomo_pwlx.fit._curves.several_outputs import OutputColumn, outputs_of
from pyomo_pwlx.fit._outliers import find_odd_rows
from pyomo_pwlx.fit._settings import SearchSettings

_MOST_PIECES = 40
# A knot is searched for among all places, so it follows noise as about two numbers would.
_NUMBERS_PER_KNOT = 2
# Of the time that is left, so that the search for knots gets some.
_SHARE_FOR_OUTLIERS = 0.5


def choose_pieces(columns: Sequence[OutputColumn], settings: SearchSettings) -> KnotSolution:
    """The curve of `pieces="auto"`. Outliers have no say in it.

    They still count in the values where the largest error, or a proof, is what was asked for.
    """
    outputs = outputs_of(columns)
    judged = (
        outputs if columns[0].sample.as_written else _without_lone_rows(columns, settings.clock)
    )
    kind, data, _ = judged[0]
    rows = len(data.y if kind.support is None else kind.support)
    most = min(
        _MOST_PIECES,
        len(np.unique(data.x)) - 1,
        len(data.y) // ROWS_PER_PIECE if kind.jumps else (rows - 1) // (ROWS_PER_PIECE - 1),
        int(1 / max(kind.min_width, 1e-9) + 1e-9),
    )
    best = _best_count(
        judged, max(most, 1), lambda count: search_knots(judged, [count], settings), settings.clock
    )
    if data.norm == math.inf or settings.exact:
        return solve_shared(outputs, best.knots, settings.clock)
    return best


def _without_lone_rows(columns: Sequence[OutputColumn], clock: Clock) -> list[SharedOutput]:
    """The outputs without their outliers, and with pieces that must each hold several rows."""
    odd = [
        (sample, find_odd_rows(sample.data, clock.share(_SHARE_FOR_OUTLIERS)))
        for sample, _ in columns
    ]
    outliers = np.concatenate([sample.rows[sample.order[own.is_outlier]] for sample, own in odd])
    kept = [sample.data_without(outliers) for sample, _ in columns]
    support, through = kept[0].x[:, 0], columns[0].kind.through
    if len(support) < ROWS_PER_PIECE or support[0] == support[-1]:
        return outputs_of(columns)
    # A forced point is no reading, and a steep end no bad one. Each may have a piece to itself.
    trusted = [sample.data.x[own.is_on_steep_end, 0] for sample, own in odd]
    if through is not None:
        trusted.append(through[:, 0])
    # The rows of a narrow peak bear each other out, so they count twice.
    peaks = np.unique(np.concatenate([sample.data.x[own.is_on_peak, 0] for sample, own in odd]))
    support = np.sort(
        np.concatenate([support, peaks, np.concatenate(trusted).repeat(ROWS_PER_PIECE)])
    )
    return [
        SharedOutput(each.kind._replace(support=support), data, each.height)
        for each, data in zip(outputs_of(columns), kept, strict=True)
    ]


def _best_count(
    outputs: Sequence[SharedOutput], most: int, place: Callable[[int], KnotSolution], clock: Clock
) -> KnotSolution:
    """The fit with the least Bayesian information criterion. `place` makes one for a count."""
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
