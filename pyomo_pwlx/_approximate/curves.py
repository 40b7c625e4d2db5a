"""A curve within a band around a formula of one input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.even import Polyline, spread_evenly
from pyomo_pwlx._approximate.formula import Formula, Obstacle, show_place
from pyomo_pwlx._approximate.greedy import go_far
from pyomo_pwlx._approximate.survey import Survey, jump_places, survey
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve

_INTERVALS, _INTERVALS_WHEN_QUICK = 8192, 1024
_MARGIN = 2e-3
# Up to here, one piece is a share that is worth a second try with no margin.
_FEW_PIECES = 2000
# The greedy method takes a Python loop over the samples.
_MOST_PIECES_TO_GO_FAR = 20_000


class Followed(NamedTuple):
    curve: Curve
    is_exact: bool


def fewest(formula: Formula, on_formula: bool) -> Curve:
    """With `on_formula`, the breakpoints lie on it."""
    found = survey(formula, _INTERVALS)
    for at in found.x[1:][found.is_jump][:1] if on_formula else ():
        raise Obstacle(
            f"f seems to jump near {show_place(at)}, and one end of a jump is not on f. Leave out "
            "interpolate=."
        )
    best = spread_evenly(found, _MARGIN, on_formula)
    pieces = len(best.x) - 1
    if 1 < pieces <= _FEW_PIECES and not best.is_exact:
        best = min(best, spread_evenly(found, 0, on_formula), key=_size)
    ideal = np.sqrt(found.sags() * (1 + on_formula)).sum()
    ways = np.sign(turns := found.turns())[turns != 0]
    irregular = np.count_nonzero(np.diff(ways)) + found.is_corner.sum()
    if 1 < pieces <= _MOST_PIECES_TO_GO_FAR and pieces > 1.01 * (ideal - irregular):
        best = min(best, go_far(found, on_formula) or best, key=_size)
    return _to_curve(found, best)


def quickly(formula: Formula, also_at: Floats) -> Followed:
    """With a few more pieces, and a breakpoint on every kink."""
    found = survey(formula, _INTERVALS_WHEN_QUICK, also_at)
    line = spread_evenly(found, 10 * _MARGIN, on_formula=False)
    return Followed(_to_curve(found, line), line.is_exact)


def _size(line: Polyline) -> int:
    return len(line.x)


def _to_curve(found: Survey, line: Polyline) -> Curve:
    x = line.x.copy()
    at = np.flatnonzero(np.isin(x, found.x[:-1][found.is_jump]))
    x[at] = x[at + 1] = jump_places(found.formula, x[at], x[at + 1])
    return Curve(np.maximum.accumulate(x), line.y)
