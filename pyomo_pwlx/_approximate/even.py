"""A curve whose pieces all sag alike, made on whole arrays.

Where a formula bends one way, that is the fewest pieces. Each change of direction costs about two
more, because a knot must suit the pieces on both of its sides.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.formula import too_many, too_rough
from pyomo_pwlx._approximate.room import room
from pyomo_pwlx._approximate.survey import MOST_PIECES, Survey
from pyomo_pwlx._functions.arrays import ROUNDING, Bools, Floats

_MOST_REPAIRS = 60
# Rounding, in widths of the band.
_SLACK = 1e-10


class Polyline(NamedTuple):
    """A jump is a piece between two samples of the survey that are all but the same."""

    x: Floats
    y: Floats
    is_exact: bool = False  #: Whether it is the formula itself, but for rounding.


def spread_evenly(found: Survey, margin: float, on_formula: bool) -> Polyline:
    """`margin` is the share of pieces to add for safety. Pieces that fail even so are halved.

    With no margin, the sags are first measured and evened out, so that a tolerance that can only
    just be met is met.
    """
    factor = (1 + margin if margin else 1 - 1e-4) * (2**0.5 if on_formula else 1)
    formula, x = found.formula, _knots(found, factor)
    for _ in range(0 if margin else 2):
        x = _evened_out(found, x)
    y = formula.evaluate(x)
    least, most = np.zeros((2, len(x) - 1))
    is_new = np.ones(len(x) - 1, dtype=bool)
    for _ in range(_MOST_REPAIRS):
        low, high = formula.band.edges(y)
        least[is_new], most[is_new] = room_of_pieces(found, x, low, high - low, is_new)
        # A knot's place in the band, from 0 at its bottom to 1 at its top.
        lowest = np.maximum(np.append(0, least), np.append(least, 0))
        highest = np.minimum(np.append(1, most), np.append(most, 1))
        slack = _SLACK + ROUNDING * np.abs(y) / (high - low)
        if on_formula:
            is_bad = np.maximum(least - 0.5, 0.5 - most) > slack[1:]
        else:
            is_bad = _to_halve(most - least, lowest > highest + slack)
        if not is_bad.any():
            is_exact = bool((most - least >= 1 - 1e-6 - slack[1:]).all())
            place = _places(found, lowest, highest)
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


def room_of_pieces(
    found: Survey, x: Floats, base: Floats, unit: Floats, which: Bools
) -> tuple[Floats, Floats]:
    """`room` for some pieces of a polyline, at the survey's samples too. A jump has plenty."""
    ends = np.flatnonzero(which)[:, None] + np.arange(2)
    least, most, _ = room(found.formula, x[ends, None], base[ends], unit[ends])

    at_steps = found.formula.evaluate(found.steps) if len(found.steps) else found.steps
    at, y = np.append(found.x, found.steps), np.append(found.y, at_steps)
    piece = np.searchsorted(x[1:-1], at, side="right")
    counts = which[piece]
    at, y, number = at[counts], y[counts], (which.cumsum() - 1)[piece[counts]]
    level, size = np.interp(at, x, base), np.interp(at, x, unit)
    low, high = found.formula.band.edges(y)
    np.maximum.at(least, number, (low - level) / size)
    np.minimum.at(most, number, (high - level) / size)
    is_jump = np.isin(x[ends[:, 0]], found.x[:-1][found.is_jump])
    return np.where(is_jump, -1, least), np.where(is_jump, 2, most)


def _knots(found: Survey, factor: float) -> Floats:
    """A piece sags as the square of its width, so the roots of the sags count the pieces."""
    so_far = np.append(0, np.cumsum(factor * np.sqrt(found.sags()) + 1e-12))
    if so_far[-1] > MOST_PIECES:
        raise too_many(f"{MOST_PIECES:,} pieces", None)
    at_corners = so_far[found.is_corner]
    counts = np.ceil(np.diff(at_corners)).clip(1).astype(int)
    whole = np.append(0, counts.cumsum())
    knots = np.interp(np.interp(np.arange(whole[-1] + 1), whole, at_corners), so_far, found.x)
    knots[whole] = found.x[found.is_corner]
    return np.unique(knots)


def _evened_out(found: Survey, x: Floats) -> Floats:
    low, high = found.formula.band.edges(found.formula.evaluate(x))
    least, most = room_of_pieces(found, x, low, high - low, np.ones(len(x) - 1, dtype=bool))
    so_far = np.append(0, np.cumsum(np.sqrt(np.maximum(1 + least - most, 1e-12))))
    stays = np.flatnonzero(np.isin(x, found.x[found.is_corner]))
    knots = np.interp(np.interp(np.arange(len(x)), stays, so_far[stays]), so_far, x)
    knots[stays] = x[stays]
    return np.unique(knots)


def _to_halve(play: Floats, is_stuck: Bools) -> Bools:
    """At each knot that suits no place, the piece beside it that has less play."""
    around = np.pad(play, 1, constant_values=np.inf)
    blames_left = around[:-1] <= around[1:]
    return (is_stuck & blames_left)[1:] | (is_stuck & ~blames_left)[:-1] | (play < -1e-3)


def _places(found: Survey, lowest: Floats, highest: Floats) -> Floats:
    """One place for all knots if there is one, since that keeps a convex formula's curve convex."""
    if lowest.max() <= highest.min() + _SLACK:
        lowest, highest = np.full_like(lowest, lowest.max()), np.full_like(highest, highest.min())
    return {"under": highest, "over": lowest, None: (lowest + highest) / 2}[found.formula.band.side]
