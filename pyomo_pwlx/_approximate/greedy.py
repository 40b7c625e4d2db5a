"""The fewest pieces through the band, each going as far as it can (Imai and Iri, 1986).

Between two samples the band's edges are taken as straight, and moved in by what that could miss.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.equidistribution import Polyline, piece_shift_ranges
from pyomo_pwlx._approximate.sampling import AdaptiveSamples
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

#: The safety on the estimated chord errors, and the least margin in band widths, for each try.
_MARGINS = (1.2, 1e-6), (2.0, 1e-3), (4.0, 1e-2)

_Point = tuple[float, float]


class _AnchoredLine(NamedTuple):
    slope: float
    x: float
    y: float

    def at(self, x: float) -> float:
        return self.y + self.slope * (x - self.x)

    def mirrored(self) -> _AnchoredLine:
        return _AnchoredLine(-self.slope, self.x, -self.y)


def greedy_polyline(samples: AdaptiveSamples, on_formula: bool) -> Polyline | None:
    """The greedy polyline through the band. None if no try passes the check."""
    samples = samples.finer()
    band, chord_errors = samples.formula.band, np.pad(samples.chord_errors(), 1)
    (low, high), width = band.edges(samples.y), band.width(samples.y)
    stretches = np.split(np.arange(len(samples.x)), np.flatnonzero(samples.is_jump) + 1)
    method: Callable[..., tuple[Floats, Floats]] = _chords if on_formula else _minimum_link_path
    for safety, least in _MARGINS:
        margin = (
            np.minimum(safety * np.maximum(chord_errors[1:], chord_errors[:-1]) + least, 0.45)
            * width
        )
        parts = [
            method(samples.x[at], (low + margin)[at], (high - margin)[at])
            if len(at) > 1
            else (samples.x[at], samples.y[at])
            for at in stretches
        ]
        x, y = map(np.concatenate, zip(*parts, strict=True))
        y = samples.formula.evaluate(x) if on_formula else y
        unit = np.interp(x, samples.x, width)
        lower, higher = piece_shift_ranges(samples, x, y, unit, np.ones(len(x) - 1, dtype=bool))
        if (np.maximum(lower, -higher) <= (ROUNDING_ERROR * np.abs(y) / unit)[1:]).all():
            return Polyline(x, y)
    return None


def _chords(x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A polyline on the formula, each chord going to the last sample it can within the band."""
    y, knots, window = (low + high) / 2, [0], 64
    while (start := knots[-1]) < len(x) - 1:
        ahead = slice(start + 1, start + 1 + window)
        run = x[ahead] - x[start]
        flattest = np.maximum.accumulate((low[ahead] - y[start]) / run)
        steepest = np.minimum.accumulate((high[ahead] - y[start]) / run)
        if flattest[-1] <= steepest[-1] and ahead.stop < len(x):
            window *= 2
            continue
        slopes = (y[ahead] - y[start]) / run
        reach = 1 + int(np.flatnonzero((flattest <= slopes) & (slopes <= steepest)).max(initial=0))
        knots.append(start + reach)
        window = max(2 * reach, 16)
    return x[knots], y[knots]


def _minimum_link_path(x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A polyline of fewest pieces between `low` and `high`.

    A piece ends when every line leaves the band, say below it. The steepest of them touches a top,
    and then crosses the bottom. The next piece may start anywhere between those two points.

    When the lines leave above instead, everything is mirrored.
    """
    ends, x = x[[0, -1]], x - x[0]  # A large offset would leave no room between two samples.
    xs, sign = x.tolist(), 1
    band_edges = {1: (low.tolist(), high.tolist()), -1: ((-high).tolist(), (-low).tolist())}
    touch, exit_at, next_sample = 0, (xs[0], band_edges[1][0][0]), 1
    before: _AnchoredLine | None = None
    knots: list[_Point] = []
    while True:
        bottoms, tops = band_edges[sign]
        stop, steepest, flattest = _reach(xs, bottoms, tops, touch, exit_at, next_sample, before)
        if stop == len(xs):
            line = _AnchoredLine(
                (steepest.slope + flattest.slope) / 2,
                xs[-1],
                (steepest.at(xs[-1]) + flattest.at(xs[-1])) / 2,
            )
        else:
            line = steepest if steepest.at(xs[stop]) < bottoms[stop] else flattest
        start = xs[0] if before is None else _crossing(before, line, xs[touch], exit_at[0])
        flatter = line if before is None or abs(line.slope) < abs(before.slope) else before
        knots.append((start, sign * flatter.at(start)))
        if stop == len(xs):
            at, values = np.array([*knots, (xs[-1], sign * line.y)]).T
            at = np.append((at[:-1] + ends[0]).clip(*ends), ends[1])
            is_apart = np.diff(at, prepend=-np.inf) > 0
            return at[is_apart], values[is_apart]
        if line is flattest:
            sign, line = -sign, line.mirrored()
        bottoms = band_edges[sign][0]
        above, below = line.at(xs[stop - 1]) - bottoms[stop - 1], bottoms[stop] - line.at(xs[stop])
        leaves = xs[stop - 1] + (xs[stop] - xs[stop - 1]) * min(
            max(above, 0) / (abs(above) + below), 1 - 1e-6
        )
        leaves = min(leaves, math.nextafter(xs[stop], 0))
        touch, next_sample, before = int(x.searchsorted(line.x)), stop, line
        exit_at = leaves, line.at(leaves)


def _reach(
    xs: list[float],
    bottoms: list[float],
    tops: list[float],
    touch: int,
    exit_at: _Point,
    first: int,
    before: _AnchoredLine | None,
) -> tuple[int, _AnchoredLine, _AnchoredLine]:
    """The first sample at which no line is in the band, and the two extreme lines up to it.

    Each line is given by the later of the two points that hold it (O'Rourke, 1981).
    """
    ceiling: list[_Point] = []
    for sample in range(touch, first):
        _push(ceiling, 0, xs[sample], tops[sample])
    floor = [(exit_at[0], -exit_at[1])]  # Mirrored, so that both are lower hulls.
    steep, steep_x, steep_y, floor_at = np.inf, xs[touch], 0.0, 0
    flat, flat_x, flat_y, ceiling_at = -np.inf if before is None else before.slope, *exit_at, 0
    for sample in range(first, len(xs)):
        x, bottom, top = xs[sample], bottoms[sample], tops[sample]
        highest, lowest = steep_y + steep * (x - steep_x), flat_y + flat * (x - flat_x)
        if sample > first and (highest < bottom or lowest > top):
            break
        if highest > top:
            floor_at, slope = _tangent(floor, floor_at, x, -top)
            steep, steep_x, steep_y = -slope, x, top
        if lowest < bottom or sample == first:
            ceiling_at, flat = _tangent(ceiling, ceiling_at, x, bottom)
            flat_x, flat_y = x, bottom
        _push(ceiling, ceiling_at, x, top)
        _push(floor, floor_at, x, -bottom)
    else:
        sample = len(xs)
    return sample, _AnchoredLine(steep, steep_x, steep_y), _AnchoredLine(flat, flat_x, flat_y)


def _push(hull: list[_Point], front: int, x: float, y: float) -> None:
    """Add a point to a lower hull, whose points up to `front` stay."""
    while len(hull) > front + 1:
        (x0, y0), (x1, y1) = hull[-2], hull[-1]
        if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
            break
        hull.pop()
    hull.append((x, y))


def _tangent(hull: list[_Point], at: int, x: float, y: float) -> tuple[int, float]:
    """The steepest line to (x, y) from a point of a lower hull, looking from `at` on."""
    slope = (y - hull[at][1]) / (x - hull[at][0])
    while at + 1 < len(hull) and (trial := (y - hull[at + 1][1]) / (x - hull[at + 1][0])) >= slope:
        at, slope = at + 1, trial
    return at, slope


def _crossing(a: _AnchoredLine, b: _AnchoredLine, least: float, most: float) -> float:
    if a.slope == b.slope:
        return most
    return min(max(most + (a.at(most) - b.at(most)) / (b.slope - a.slope), least), most)
