"""Several outputs on the same breakpoints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._regression.overtime import NoFitInTime
from pyomo_pwlx.fit._curves.additive import AdditiveModel, KnotSolution
from pyomo_pwlx.fit._curves.fewest_pieces import (
    best_within,
    by_largest_residual,
    fewest_pieces,
    scaled_tolerance,
)
from pyomo_pwlx.fit._curves.fixed_breakpoints import bound_on_knots, steadied_on_knots, to_candidate
from pyomo_pwlx.fit._curves.knot_search import SharedOutput, search_knots, solve_shared
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample
from pyomo_pwlx.fit._settings import SearchSettings

# Beyond this, to look for fewer shared pieces than the outputs' own together takes too long.
_MOST_PIECES_TO_SEARCH = 40


class OutputColumn(NamedTuple):
    """One column of y, and what is asked of its curve."""

    sample: Sample
    kind: AdditiveModel


def outputs_of(columns: Sequence[OutputColumn]) -> list[SharedOutput]:
    """The columns as outputs that keep their relative sizes. The greatest has the height 1."""
    highest = max(sample.height for sample, _ in columns)
    return [SharedOutput(kind, sample.data, sample.height / highest) for sample, kind in columns]


def joined(fits: Sequence[Fit]) -> Fit:
    """The fit of one curve that has the outputs of these."""
    if len(fits) == 1:
        return fits[0]
    curves = [cast(Curve, fit.function) for fit in fits]
    # A curve drops a jump of height 0, so the breakpoints are those of the one with most jumps.
    x = np.sort(np.concatenate([np.unique(curves[0].x), _jumps(curves)]))
    is_right_end = np.diff(x, prepend=-np.inf) == 0
    y = [
        curve.y[
            np.where(
                is_right_end, np.searchsorted(curve.x, x, "right") - 1, np.searchsorted(curve.x, x)
            )
        ]
        for curve in curves
    ]
    return Fit._of_outputs(Curve(x, np.column_stack(y)), fits)


def _jumps(curves: Sequence[Curve]) -> Floats:
    return np.unique(np.concatenate([curve.x[1:][np.diff(curve.x) == 0] for curve in curves]))


def fit_on_shared(columns: Sequence[OutputColumn], best: KnotSolution, clock: Clock) -> Fit:
    fits = []
    for (sample, kind), values in zip(columns, np.split(best.values, len(columns)), strict=True):
        is_line = len(best.knots[0]) == 2
        bound = bound_on_knots(sample, kind, best.knots, clock) if is_line else 0.0
        own = steadied_on_knots(sample, kind, best._replace(values=values), clock)
        fits.append(Fit(sample, to_candidate(sample, kind, own, True), bound, None))
    return joined(fits)


def fewest_shared(
    columns: Sequence[OutputColumn], max_error: float, settings: SearchSettings
) -> Fit:
    """Few shared pieces that keep every output within `max_error`.

    It bisects between the pieces of the hardest output and those of all together.
    """
    alone = [fewest_pieces(*column, max_error, settings.heuristic()) for column in columns]
    own_knots = [
        c.sample.knots(cast(Curve, fit.function).x) for c, fit in zip(columns, alone, strict=True)
    ]
    # In these units, an output is within the tolerance if its loss is at most 1.
    outputs = [
        SharedOutput(
            kind, by_largest_residual(sample).data, 1 / (scaled_tolerance(sample, max_error) + 1e-9)
        )
        for sample, kind in columns
    ]
    inner = np.unique(np.concatenate([knots[1:-1] for knots in own_knots]))
    knots = np.concatenate([[0], inner[np.diff(inner, prepend=0) > 1e-12], [1]])
    best = solve_shared(outputs, [knots], settings.clock)
    too_few, enough = max(map(len, own_knots)) - 2, len(knots) - 1 + (best.loss > 1)
    while too_few + 1 < min(enough, _MOST_PIECES_TO_SEARCH) and settings.clock.left:
        count = min((too_few + enough) // 2, _MOST_PIECES_TO_SEARCH)
        trial = search_knots(outputs, [count], settings)
        best, too_few, enough = (
            (trial, too_few, count) if trial.loss <= 1 else (best, count, enough)
        )
    if best.loss > 1 and not settings.clock.left:
        raise NoFitInTime
    if best.loss > 1:
        raise DataError("No shared breakpoints were found within max_error. Relax it or min_width.")
    values = np.split(best.values, len(columns))
    whole = joined(
        [
            best_within(*c, best._replace(values=own), max_error, settings.clock)
            for c, own in zip(columns, values, strict=True)
        ]
    )
    whole.optimal = len(best.knots[0]) == 2
    return whole
