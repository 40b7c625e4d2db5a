"""Curves that stay on one side of a function, touch it at their knots, and can be given more.

Between two knots the curve is their chord if that keeps to its side. Otherwise it is two lines, one
from each knot, as near to the chord as samples, and intervals between those, allow. So a curve
below is made of chords where the function is concave, and of tangents where it is convex.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from pyomo_pwlx._approximate.formula import ErrorBand
from pyomo_pwlx._expressions.curves import spikes
from pyomo_pwlx._expressions.curves.conditions import Gap
from pyomo_pwlx._expressions.curves.surveys import (
    CLOSEST,
    FIRST_ERROR,
    defined_part,
    first_knots,
    is_a_point,
    survey,
)
from pyomo_pwlx._expressions.curves.term_functions import (
    MOST_WHOLE_VALUES,
    FunctionRequest,
    approximate_node,
    finite_values,
)
from pyomo_pwlx._expressions.derivatives import differentiate
from pyomo_pwlx._expressions.evaluation import evaluate
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import Node, has_steps
from pyomo_pwlx._expressions.squares import base_of_square
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

# A square starts with so many even pieces.
_FIRST_PIECES_OF_SQUARE = 8
_NEAR_A_KNOT = 10.0 ** np.arange(-5, -1.9, 0.5)
_SHARES = np.r_[_NEAR_A_KNOT, np.linspace(0, 1, 49)[1:-1], 1 - _NEAR_A_KNOT[::-1]]
# Around a point, new knots are put at these shares of the width of its stretch.
_AROUND = np.array([-1 / 3, -1 / 9, 1 / 9, 1 / 3])
# Intervals rule out any spike above this share of a stretch's own bend.
_SHARE_FOR_DIPS = 0.05
# The end of a whole input's range may miss a whole number by this much.
_OFF_WHOLE = 1e-6
_FINER_WITH_JUMPS, _FINEST_WITH_JUMPS = 30, 1e-8


class Envelope:
    """One side of a function: below it for the sense ">=", and above it for "<="."""

    def __init__(self, function: Node, sense: str, span: Range, is_whole: bool) -> None:
        """Make the first curve, or raise an ApproximationFailure. `is_whole` is of the input."""
        self._function, self._sign = function, 1 if sense == ">=" else -1
        if is_whole:
            least, most = math.ceil(span[0] - _OFF_WHOLE), math.floor(span[1] + _OFF_WHOLE)
            span = float(min(least, most)), float(max(least, most))
        self._is_whole, has_few_values = is_whole, is_whole and np.ptp(span) < MOST_WHOLE_VALUES
        self._span = span = span if has_few_values else defined_part(function, span)
        self._share = FIRST_ERROR
        self._knots = np.linspace(*span, _FIRST_PIECES_OF_SQUARE + 1)
        #: Set if the curve is not made from knots.
        self._given: Curve | None = None
        self.is_exact = False
        if has_few_values or has_steps(function) or is_a_point(span):
            self._given, self.is_exact = self._whole_curve(has_few_values)
        elif base_of_square(function) is None:
            self._knots, self.is_exact = first_knots(function, span)
            if self.is_exact:
                self._given = Curve(self._knots, finite_values(function, self._knots))

    def curve(self, span: Range) -> Curve:
        """The curve on a range, which lies within the last that was asked for."""
        if self._given is not None:
            return self._given
        lower, upper = np.clip(span, *self._span).tolist()
        self._span, clear = (lower, upper), CLOSEST * (upper - lower)
        inner = self._knots[(self._knots > lower + clear) & (self._knots < upper - clear)]
        self._knots = np.unique(np.r_[lower, inner, upper])
        return _one_sided(self._function, self._sign, self._knots.tobytes())

    def refine(self, at: float) -> bool:
        """Add detail around an input. Returns whether there was any to add."""
        if self._given is not None:
            return self._refine_throughout()
        knots = self._knots
        if len(knots) < 2:
            return False
        stretch = int(np.searchsorted(knots, at).clip(1, len(knots) - 1)) - 1
        widths, beside = np.diff(knots), slice(max(stretch - 1, 0), stretch + 2)
        width = (
            widths[stretch] if knots[stretch] < at < knots[stretch + 1] else widths[beside].min()
        )
        least = CLOSEST * (self._span[1] - self._span[0])
        wanted = [*(at + width * _AROUND), *(knots[:-1] + widths / 2)[beside]]
        for new, room in [(at, width / 1000), *((each, width / 20) for each in wanted)]:
            if knots[0] < new < knots[-1] and np.abs(knots - new).min() > max(room, least):
                knots = np.insert(knots, np.searchsorted(knots, new), new)
        has_more, self._knots = len(knots) > len(self._knots), knots
        return has_more

    def refine_to(self, error: float, most_parts: int) -> bool:
        """Divide every stretch that is off by more. Returns whether there was any."""
        knots = self._knots
        if self._given is not None or len(knots) < 2:
            return False
        curve, widths = _one_sided(self._function, self._sign, knots.tobytes()), np.diff(knots)
        x = knots[:-1, None] + widths[:, None] * np.array([0.25, 0.5, 0.75])
        off = np.abs(evaluate(self._function, [x]) - np.interp(x, curve.x, curve.y)).max(axis=1)
        most = np.minimum(widths / (CLOSEST * (self._span[1] - self._span[0])), most_parts)
        parts = np.minimum(np.ceil(np.sqrt(off / error)), most).clip(1).astype(int)
        places = np.append(0, np.cumsum(parts))
        self._knots = np.interp(np.arange(places[-1] + 1), places, knots)
        return len(self._knots) > len(knots)

    def touch(self, at: float) -> None:
        """Make the curve exact at an input, unless a knot is all but there."""
        after = int(np.searchsorted(self._knots, at))
        if 0 < after < len(self._knots):
            low, high = self._knots[after - 1 : after + 1]
            least = max((high - low) / 100, CLOSEST * (self._span[1] - self._span[0]))
            if min(at - low, high - at) > least:
                self._knots = np.insert(self._knots, after, at)

    def _refine_throughout(self) -> bool:
        if self.is_exact or self._share < _FINEST_WITH_JUMPS:
            return False
        self._share /= _FINER_WITH_JUMPS
        self._given = self._whole_curve(False)[0]
        return True

    def _whole_curve(self, has_few_values: bool) -> tuple[Curve, bool]:
        """A curve, and whether it is exact. On a real input it has both ends of each jump."""
        function, span = self._function, self._span
        if is_a_point(span):
            return Curve(x := np.unique(span), finite_values(function, x)), True
        error = 1.0 if has_few_values else self._share * survey(function, span).height
        band = ErrorBand(error, side="under" if self._sign > 0 else "over")
        gap: Gap = "whole" if self._is_whole else "none"
        found = approximate_node(FunctionRequest(function, (span,), band, has_few_values, gap))
        assert isinstance(found.function, Curve)
        return found.function, found.is_exact


@lru_cache(maxsize=4096)
def _one_sided(function: Node, sign: int, packed_knots: bytes) -> Curve:
    """The curve through the knots on one side of the function. Equal steps share it."""
    knots = np.frombuffer(packed_knots)
    y = sign * finite_values(function, knots)
    if len(knots) == 1:
        return Curve(knots, sign * y)
    widths, chords = np.diff(knots), np.diff(y)
    x = np.column_stack([knots[:-1], knots[:-1, None] + widths[:, None] * _SHARES, knots[1:]])
    samples = sign * finite_values(function, x)
    noise = ROUNDING_ERROR * np.abs(samples).max(axis=1)
    below_chord = y[:-1, None] + chords[:, None] * _SHARES - samples[:, 1:-1] - noise[:, None]
    if base_of_square(function) is None:
        enough = _SHARE_FOR_DIPS * np.abs(below_chord).max(axis=1) + 1e-9 * np.ptp(y) + 4 * noise
        below_chord += spikes.dips(function, sign, x, samples, enough)[:, 1:-1]
    # How far each line is below the chord at the other end of the stretch.
    drops = []
    for way, ends, distances in ((1, knots[:-1], _SHARES), (-1, knots[1:], 1 - _SHARES)):
        by_slope = way * (chords - sign * _slopes(function, ends, way * widths) * widths)
        by_samples = _greatest((below_chord / distances)[:, ::way])
        drops.append(np.fmax(by_slope, by_samples).clip(0, 1e150))
    from_left, from_right = drops

    # The lines cross at this share of the stretch. Where that is at a knot, the knot goes down.
    share = from_right / np.maximum(from_left + from_right, 1e-300)
    depth = share * from_left
    has_dip = depth > 4 * noise + 1e-12 * np.ptp(y)
    at_left, at_right = has_dip & (share < 1e-3), has_dip & (share > 1 - 1e-3)
    has_dip &= ~(at_left | at_right)
    dips = (knots[:-1] + share * widths)[has_dip], (y[:-1] + share * chords - depth)[has_dip]
    y = y - np.maximum(np.append(from_right * at_left, 0), np.append(0, from_left * at_right))
    order = np.argsort(x := np.append(knots, dips[0]), kind="stable")
    x, y = x[order], np.append(y, dips[1])[order]
    is_new = np.diff(x, prepend=-np.inf) > 0
    return Curve(x[is_new], sign * y[is_new])


def _greatest(drops: Floats) -> Floats:
    """The greatest drop of each row, with an allowance for a peak between two samples."""
    rows, at = np.arange(len(drops)), drops.argmax(axis=1)
    last = drops.shape[1] - 1
    beside = np.minimum(drops[rows, (at - 1).clip(0)], drops[rows, (at + 1).clip(max=last)])
    is_inner = (at >= len(_NEAR_A_KNOT)) & (at < last)
    return drops[rows, at] + is_inner * (drops[rows, at] - beside)


def _slopes(function: Node, knots: Floats, steps: Floats) -> Floats:
    """The slope at each knot, on the side of its step. The other side differs at a kink."""
    x = knots + np.array([[0], [1e-7], [1e-2]]) * steps
    slopes: Floats = differentiate(function, [x]).slopes.get(0, 0.0) + 0 * x
    at, beside, further = slopes
    with np.errstate(invalid="ignore"):
        is_kink = np.abs(at - beside) > 0.1 * np.abs(further - beside) + 1e-12 * np.abs(at)
    return np.where((is_kink & np.isfinite(at)) | np.isnan(at), beside, at)
