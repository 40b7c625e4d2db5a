"""Jumps that belong to one side, and the closed curve that a solver gets in their place.

A MIP can only state closed sets. So the piece on the other side stops short of the jump.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, require_choice, show
from pyomo_pwlx._functions.arrays import Floats, Ints, non_negative
from pyomo_pwlx._functions.curves.cuts import CurveArrays
from pyomo_pwlx._functions.far_ends import core_width
from pyomo_pwlx._functions.location import SHARE_OF_GAP
from pyomo_pwlx._functions.short_stops import ShortStop
from pyomo_pwlx._numerics.tolerances import LOOSEST_TOLERANCE, NEGLIGIBLE_SPREAD, SOLUTION_TOLERANCE
from pyomo_pwlx._types import Unchecked

BOTH, FILLED, LEFT, RIGHT = "open", "filled", "left", "right"
#: A margin is this many times what a solver's tolerance on integers can move the input.
LEAKS_IN_MARGIN = 5
# A row may also miss by 1e-6, which counts on a narrow curve.
_LEAST_MARGIN, _MOST_SHARE_OF_WIDTH = 2e-5, 1e-3


class Sides(NamedTuple):
    """Which side each jump of a curve belongs to. At least one does not belong to both."""

    of_jumps: tuple[str, ...]
    margin: float | None  #: As the user set it.

    def kept(self, x: Floats) -> list[int]:
        """The vertex that gives the value at each one-sided jump."""
        return self._vertices(x, RIGHT)

    def excluded(self, x: Floats) -> list[int]:
        """The other vertex of each such jump."""
        return self._vertices(x, LEFT)

    def _vertices(self, x: Floats, second_if: str) -> list[int]:
        jumps = zip(jumps_in(x).tolist(), self.of_jumps, strict=True)
        return [first + (side == second_if) for first, side in jumps if side != BOTH]

    @property
    def spelled(self) -> str | list[str]:
        """The sides in the form that `jumps=` takes."""
        return self.of_jumps[0] if len(set(self.of_jumps)) == 1 else list(self.of_jumps)


def jumps_in(x: Floats) -> Ints:
    """The first vertex of each jump."""
    return (x[1:] == x[:-1]).nonzero()[0]


def margin_for(width: float, tolerance: float = LOOSEST_TOLERANCE) -> float:
    """The margin that a plain solver needs on a curve of this width."""
    least = min(_LEAST_MARGIN, _MOST_SHARE_OF_WIDTH * width)
    return float(f"{max(LEAKS_IN_MARGIN * tolerance * width, least):.12g}")


def default_margin(x: Floats) -> float:
    return margin_for(core_width(x) or max(float(np.abs(x).min()), 1.0))


def least_margin(jump: float, width: float) -> float:
    """The margin that the checks can just tell from a jump, on a curve of this width.

    It is a few times what a row may miss by.
    """
    size = min(abs(jump) or 1.0, width or math.inf)
    return (SOLUTION_TOLERANCE * size + 3 * NEGLIGIBLE_SPREAD * abs(jump)) / SHARE_OF_GAP


def read_jumps(jumps: Unchecked, margin: Unchecked) -> str | list[str]:
    """One word for all jumps, or a word for each."""
    if isinstance(jumps, str) or not isinstance(jumps, Iterable):
        word = require_choice("value for jumps=", jumps, (BOTH, FILLED, LEFT, RIGHT))
        if margin is not None and word not in (LEFT, RIGHT):
            raise DataError(f"margin= is for jumps='left' or 'right', not {word!r}. Leave it out.")
        return word
    return [require_choice("entry of jumps=", each, (BOTH, LEFT, RIGHT)) for each in jumps]


def require_a_jump(jumps: str | list[str], x: Floats) -> None:
    """Refuse a side for jumps if no breakpoint is repeated, as some other curve is then meant."""
    if jumps in (LEFT, RIGHT) and not len(jumps_in(x)):
        raise DataError(
            f"jumps={jumps!r} has no effect, as no x is given twice: the points would be joined by "
            "sloping lines. For a flat value on each band, use Curve.from_steps. Otherwise leave "
            "out jumps= and margin=."
        )


def with_sides(
    curve: CurveArrays, jumps: str | list[str], margin: Unchecked
) -> tuple[CurveArrays, Sides | None]:
    """The curve without any end point that is all that an excluded side has, and its sides."""
    if margin is not None and not (margin := non_negative("margin", margin)):
        raise DataError("margin is 0, so both ends of a jump would count. Use jumps='open'.")
    x, first = curve.x, jumps_in(curve.x)
    if len(thrice := x[first[1:][np.diff(first) == 1]]):
        raise DataError(
            f"x has {show(thrice[0])} three times, but a jump that belongs to one side has two "
            "points. Leave out the middle one."
        )
    if len(at := x[first[curve.joined[first]]]):
        raise DataError(f"The piece at x={show(at[0])} is vertical, so it belongs to no one side.")
    sides = [jumps] * len(first) if isinstance(jumps, str) else list(jumps)
    if len(sides) != len(first):
        raise DataError(
            f"jumps lists {len(sides)} side(s), but the curve has {len(first)} jump(s). Give one "
            "for each, from left to right, or one word for all."
        )
    points, joined = curve.points, curve.joined
    if sides and sides[-1] == LEFT and first[-1] == len(x) - 2 and curve.right_slope is None:
        points, joined, sides = points[:-1], joined[:-1], sides[:-1]
    if sides and sides[0] == RIGHT and first[0] == 0 and curve.left_slope is None:
        points, joined, sides = points[1:], joined[1:], sides[1:]
    found = None if set(sides) <= {BOTH} else Sides(tuple(sides), margin)
    return curve._replace(points=points, joined=joined), found


def stopped_short(curve: CurveArrays, sides: Sides, stop: ShortStop) -> CurveArrays:
    """The closed curve in which each excluded vertex has moved back along its run of pieces."""
    x, excluded = curve.x.tolist(), set(sides.excluded(curve.x))
    width = core_width(curve.x)

    def beside(jump: float, way: int) -> float:
        margin = max(stop.margin or 0, least_margin(jump, width))
        if sides.margin:
            margin = min(margin, sides.margin) if stop.is_least else sides.margin
        return stop.beside(jump, way, margin, width)

    runs = []
    for first, after in pairwise([0, *(np.flatnonzero(~curve.joined) + 1).tolist(), len(x)]):
        last = after - 1
        left = curve.left_slope if first == 0 else None
        right = curve.right_slope if last == len(x) - 1 else None
        is_cut_below = first in excluded and first > 0 and x[first - 1] == x[first]
        is_cut_above = last in excluded and last < len(x) - 1 and x[last + 1] == x[last]
        least = beside(x[first], 1) if is_cut_below else -math.inf
        most = beside(x[last], -1) if is_cut_above else math.inf
        own = CurveArrays(curve.points[first:after], curve.joined[first:last], left, right)
        is_only_excluded = first == last and first in excluded and left is None and right is None
        if least <= most and not is_only_excluded:
            runs.append(_between(own, least, most))
    joined = np.concatenate([np.arange(len(each)) > 0 for each in runs])[1:]
    return curve._replace(points=np.concatenate(runs), joined=joined)


def _between(run: CurveArrays, least: float, most: float) -> Floats:
    """The points of a run from `least` to `most`. One that is too short keeps its other end."""
    x, points = run.x, run.points
    least = least if run.right_slope is not None else min(least, x[-1])
    most = most if run.left_slope is not None else max(most, x[0])
    inner = points[x.searchsorted(least, "right") : x.searchsorted(most)]
    before = [[_point_at(run, least)]] if math.isfinite(least) else []
    after = [[_point_at(run, most)]] if math.isfinite(most) and most > least else []
    return np.concatenate([*before, inner, *after]) if before or after else inner


def _point_at(run: CurveArrays, at: float) -> Floats:
    x, y = run.x, run.points[:, 1:]
    for slope, end, is_beyond in (
        (run.left_slope, 0, at < x[0]),
        (run.right_slope, -1, at > x[-1]),
    ):
        if is_beyond:
            assert slope is not None
            return np.append(at, y[end] + (at - x[end]) * slope)
    # From the nearer end, since the other may be huge.
    way = 1 if at - x[0] <= x[-1] - at else -1
    return np.array([at, *(np.interp(way * at, way * x[::way], each[::way]) for each in y.T)])
