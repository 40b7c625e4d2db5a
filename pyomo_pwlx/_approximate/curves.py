"""A curve within a band around a formula of one input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.equidistribution import Polyline, equidistribute
from pyomo_pwlx._approximate.formula import ApproximationFailure, Formula, show_place
from pyomo_pwlx._approximate.greedy import greedy_polyline
from pyomo_pwlx._approximate.sampling import AdaptiveSamples, jump_places, sample_adaptively
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.curves.jumps import BOTH, LEFT, RIGHT, jumps_in

_INTERVALS, _INTERVALS_WHEN_QUICK = 8192, 1024
_MARGIN = 2e-3
# Up to here, one piece is a share that is worth a second try with no margin.
_FEW_PIECES = 2000
# The greedy method takes a Python loop over the samples.
_MOST_PIECES_FOR_GREEDY = 20_000


class CurveApproximation(NamedTuple):
    """A curve, and whether it is the formula itself but for rounding."""

    curve: Curve
    is_exact: bool


def fewest_pieces(formula: Formula, on_formula: bool) -> Curve:
    """The curve of fewest pieces found. With `on_formula`, its breakpoints lie on the formula."""
    samples = sample_adaptively(formula, _INTERVALS)
    if on_formula and samples.is_jump.any():
        at = samples.x[1:][samples.is_jump][0]
        raise ApproximationFailure(
            f"f seems to jump near {show_place(at)}, and one end of a jump is not on f. Leave out "
            "interpolate=."
        )
    best = equidistribute(samples, _MARGIN, on_formula)
    pieces = len(best.x) - 1
    if 1 < pieces <= _FEW_PIECES and not best.is_exact:
        best = min(best, equidistribute(samples, 0, on_formula), key=_size)
    ideal = np.sqrt(samples.chord_errors() * (1 + on_formula)).sum()
    ways = np.sign(turns := samples.turns())[turns != 0]
    irregular = np.count_nonzero(np.diff(ways)) + samples.is_corner.sum()
    if 1 < pieces <= _MOST_PIECES_FOR_GREEDY and pieces > 1.01 * (ideal - irregular):
        best = min(best, greedy_polyline(samples, on_formula) or best, key=_size)
    return _with_sides(_to_curve(samples, best), formula)


def quick_curve(formula: Formula, also_at: Floats) -> CurveApproximation:
    """A curve that is found quickly, with a few more pieces and a breakpoint on every kink."""
    samples = sample_adaptively(formula, _INTERVALS_WHEN_QUICK, also_at)
    line = equidistribute(samples, 10 * _MARGIN, on_formula=False)
    return CurveApproximation(_to_curve(samples, line), line.is_exact)


def _with_sides(curve: Curve, formula: Formula) -> Curve:
    """The curve, with each jump given to the side whose end is within the band there."""
    first = jumps_in(curve.x)
    if not len(first) or (np.diff(first) == 1).any():
        return curve
    low, high = formula.band.edges(formula.evaluate(curve.x[first]))
    left, right = (np.abs(y - y.clip(low, high)) for y in (curve.y[first], curve.y[first + 1]))
    sides = np.where(left < right, LEFT, np.where(right < left, RIGHT, BOTH))
    return Curve(curve.x, curve.y, jumps=sides.tolist())


def _size(line: Polyline) -> int:
    return len(line.x)


def _to_curve(samples: AdaptiveSamples, line: Polyline) -> Curve:
    x = line.x.copy()
    at = np.flatnonzero(np.isin(x, samples.x[:-1][samples.is_jump]))
    x[at] = x[at + 1] = jump_places(samples.formula, x[at], x[at + 1])
    return Curve(np.maximum.accumulate(x), line.y)
