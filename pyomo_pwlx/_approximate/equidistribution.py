"""Equidistribution: a curve whose pieces all have the same chord error, made on whole arrays.

Where a formula bends one way, that is the fewest pieces. Each change of direction costs about two
more, because a knot must suit the pieces on both of its sides.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.band_check import shift_range
from pyomo_pwlx._approximate.formula import too_many, too_rough
from pyomo_pwlx._approximate.sampling import MOST_PIECES, AdaptiveSamples
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

_MOST_REPAIRS = 60
# A knot may leave the band by this share of its width, through rounding.
_BAND_ROUNDING = 1e-10


class Polyline(NamedTuple):
    """Knots and their values. A jump is a piece between two samples that are all but the same."""

    x: Floats
    y: Floats
    is_exact: bool = False  #: Whether it is the formula itself, but for rounding.


def equidistribute(samples: AdaptiveSamples, margin: float, on_formula: bool) -> Polyline:
    """A polyline within the band, whose pieces have about the same chord error.

    `margin` is the share of pieces to add for safety. Pieces that fail even so are halved.

    With no margin, the chord errors are first measured and equalised, so that a tolerance that can
    only just be met is met.
    """
    factor = (1 + margin if margin else 1 - 1e-4) * (2**0.5 if on_formula else 1)
    formula, x = samples.formula, _knots(samples, factor)
    for _ in range(0 if margin else 2):
        x = _equalised(samples, x)
    y = formula.evaluate(x)
    least, most = np.zeros((2, len(x) - 1))
    is_new = np.ones(len(x) - 1, dtype=bool)
    for _ in range(_MOST_REPAIRS):
        low, high = formula.band.edges(y)
        least[is_new], most[is_new] = piece_shift_ranges(samples, x, low, high - low, is_new)
        # A knot's place in the band, from 0 at its bottom to 1 at its top.
        lowest = np.maximum(np.append(0, least), np.append(least, 0))
        highest = np.minimum(np.append(1, most), np.append(most, 1))
        slack = _BAND_ROUNDING + ROUNDING_ERROR * np.abs(y) / (high - low)
        if on_formula:
            is_bad = np.maximum(least - 0.5, 0.5 - most) > slack[1:]
        else:
            is_bad = _to_halve(most - least, lowest > highest + slack)
        if not is_bad.any():
            is_exact = bool((most - least >= 1 - 1e-6 - slack[1:]).all())
            place = _places(samples, lowest, highest)
            return Polyline(
                x, y if on_formula or is_exact else low + place * (high - low), is_exact
            )
        at = np.flatnonzero(is_bad) + 1
        middles = (x[at - 1] + x[at]) / 2
        if len(x) + len(at) > 1.1 * MOST_PIECES:
            raise too_many(f"{MOST_PIECES:,} pieces", None)
        if ((middles == x[at]) | (middles == x[at - 1])).any():
            break
        x, y = np.insert(x, at, middles), np.insert(y, at, formula.evaluate(middles))
        least, most, is_new = (
            np.insert(least, at, 0),
            np.insert(most, at, 0),
            np.insert(is_bad, at, True),
        )
    raise too_rough(middles[:1])


def piece_shift_ranges(
    samples: AdaptiveSamples, x: Floats, base: Floats, unit: Floats, which: Bools
) -> tuple[Floats, Floats]:
    """The `shift_range` of some pieces, checked at the samples too. A jump's is wide."""
    ends = np.flatnonzero(which)[:, None] + np.arange(2)
    least, most, _ = shift_range(samples.formula, x[ends, None], base[ends], unit[ends])

    at_steps = samples.formula.evaluate(samples.steps) if len(samples.steps) else samples.steps
    at, y = np.append(samples.x, samples.steps), np.append(samples.y, at_steps)
    piece = np.searchsorted(x[1:-1], at, side="right")
    counts = which[piece]
    at, y, number = at[counts], y[counts], (which.cumsum() - 1)[piece[counts]]
    level, size = np.interp(at, x, base), np.interp(at, x, unit)
    low, high = samples.formula.band.edges(y)
    np.maximum.at(least, number, (low - level) / size)
    np.minimum.at(most, number, (high - level) / size)
    is_jump = np.isin(x[ends[:, 0]], samples.x[:-1][samples.is_jump])
    return np.where(is_jump, -1, least), np.where(is_jump, 2, most)


def _knots(samples: AdaptiveSamples, factor: float) -> Floats:
    """The first knots, spread by the roots of the chord errors.

    A piece's chord error grows as the square of its width, so those roots count the pieces.
    """
    so_far = np.append(0, np.cumsum(factor * np.sqrt(samples.chord_errors()) + 1e-12))
    if so_far[-1] > MOST_PIECES:
        raise too_many(f"{MOST_PIECES:,} pieces", None)
    at_corners = so_far[samples.is_corner]
    counts = np.ceil(np.diff(at_corners)).clip(1).astype(int)
    whole = np.append(0, counts.cumsum())
    knots = np.interp(np.interp(np.arange(whole[-1] + 1), whole, at_corners), so_far, samples.x)
    knots[whole] = samples.x[samples.is_corner]
    return np.unique(knots)


def _equalised(samples: AdaptiveSamples, x: Floats) -> Floats:
    low, high = samples.formula.band.edges(samples.formula.evaluate(x))
    least, most = piece_shift_ranges(samples, x, low, high - low, np.ones(len(x) - 1, dtype=bool))
    so_far = np.append(0, np.cumsum(np.sqrt(np.maximum(1 + least - most, 1e-12))))
    stays = np.flatnonzero(np.isin(x, samples.x[samples.is_corner]))
    knots = np.interp(np.interp(np.arange(len(x)), stays, so_far[stays]), so_far, x)
    knots[stays] = x[stays]
    return np.unique(knots)


def _to_halve(shift_width: Floats, is_stuck: Bools) -> Bools:
    """The pieces to halve: at each knot that suits no place, the one that can shift less."""
    around = np.pad(shift_width, 1, constant_values=np.inf)
    blames_left = around[:-1] <= around[1:]
    return (is_stuck & blames_left)[1:] | (is_stuck & ~blames_left)[:-1] | (shift_width < -1e-3)


def _places(samples: AdaptiveSamples, lowest: Floats, highest: Floats) -> Floats:
    """Each knot's place in the band.

    It is one place for all if there is one, since that keeps a convex formula's curve convex.
    """
    if lowest.max() <= highest.min() + _BAND_ROUNDING:
        lowest, highest = np.full_like(lowest, lowest.max()), np.full_like(highest, highest.min())
    return {"under": highest, "over": lowest, None: (lowest + highest) / 2}[
        samples.formula.band.side
    ]
