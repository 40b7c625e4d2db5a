"""Give a MIP only the detail that the gap needs: a long curve becomes a short one that relaxes it.

The short curve g goes through some of the breakpoints of f, so it is convex if f is. With f - g
between `below` and `above`, y >= f(x) implies y >= g(x) + below, and y == f(x) implies that
y - g(x) is between the two.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import SparseRow
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._search.model import SearchModel

#: A curve of up to this many pieces is left as it is.
SHORT = 64
# Below this share of a curve's height, nothing would be left out.
_FINEST = 1e-10


class Chords(NamedTuple):
    """The breakpoints to keep, and for each output the range of the curve less their chords."""

    kept: Ints
    below: Floats
    above: Floats


def is_long(function: Function) -> bool:
    return (
        isinstance(function, Curve)
        and function.n_pieces > SHORT
        and not function._overlaps
        and all(map(math.isfinite, function.domain))
    )


def coarsened(model: SearchModel, share: float, clock: Clock) -> SearchModel:
    """A relaxation in which long curves are off by up to `share` of their height.

    It is `model` itself if that would save little.
    """
    if share <= _FINEST:
        return model
    statements, columns, bands = list(model.statements), list(model.columns), []
    chords: dict[int, Chords] = {}
    short: dict[tuple[int, str], Curve] = {}
    width = len(model.problem.cost)
    for at, statement in enumerate(model.statements):
        if not is_long(statement.function):
            continue
        curve, sense = cast(Curve, statement.function), statement.sense
        if id(curve) not in chords:
            clock.require_time()
            chords[id(curve)] = chords_of(curve, share)
        kept, below, above = chords[id(curve)]
        if 2 * len(kept) > len(curve.x):
            continue
        if (id(curve), sense) not in short:
            shift = {">=": below, "<=": above}.get(sense, 0.0)
            short[id(curve), sense] = curve._through(kept, shift)
        statements[at] = statement._replace(function=short[id(curve), sense])
        if sense == "==":
            on, given, *outputs = columns[at]
            stand_ins = list(range(width, width + len(outputs)))
            width += len(outputs)
            columns[at] = [on, given, *stand_ins]
            for y, g, least, most in zip(outputs, stand_ins, below, above, strict=True):
                bands.append(SparseRow([y, g, on], [1, -1, -least], lower=0))
                bands.append(SparseRow([y, g, on], [1, -1, -most], upper=0))
    if not short:
        return model
    free = np.full(width - len(model.problem.cost), np.inf)
    problem = model.problem.with_columns(-free, free).with_rows(bands)
    return replace(model, problem=problem, statements=statements, columns=columns)


def chords_of(curve: Curve, share: float) -> Chords:
    """Add the worst point under each chord, until none is off by over `share` of the height."""
    x, y = curve.x, curve._points[:, 1:]
    allowed = share * np.ptp(y, axis=0) + ROUNDING_ERROR * np.abs(y).max(axis=0) + 1e-300
    keep = np.zeros(len(x), dtype=bool)
    gaps = np.flatnonzero(~curve._layout.joined & (np.diff(x) > 0))
    keep[[0, -1]] = keep[gaps] = keep[gaps + 1] = True
    while True:
        kept = np.flatnonzero(keep)
        chord = np.minimum(keep.cumsum() - 1, len(kept) - 2)
        a, b = kept[chord], kept[chord + 1]
        along = (x - x[a]) / np.where(x[b] > x[a], x[b] - x[a], np.inf)
        off = (y - y[a] - along[:, None] * (y[b] - y[a])) * ~keep[:, None]
        excess = (np.abs(off) / allowed).max(axis=1)
        worst = np.maximum.reduceat(excess, kept[:-1])
        if worst.max() <= 1 or 2 * len(kept) > len(x):
            return Chords(kept, off.min(axis=0), off.max(axis=0))
        # The middle is added too where a chord is long, or a zigzag would take a round a point.
        keep[(excess > 1) & (excess == worst[chord])] = True
        is_halved = (worst > 1) & (np.diff(kept) * len(kept) > 8 * len(x))
        keep[(kept[:-1] + kept[1:])[is_halved] // 2] = True
