"""Sample a formula of one input as closely as it needs, and find its jumps and kinks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.formula import Formula, too_many, too_rough
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

MOST_PIECES = 200_000
# Misses are in widths of the band. A chord that misses by 1 is as long as a piece can be.
_COARSE, _FINE, _FINE_LEVELS = 0.25, 0.01, 3
_MOST_LEVELS = 200
_GOLDEN = 0.6180339887498949
_ZOOMS_ON_A_KINK, _HALVINGS_OF_A_STEP = 22, 24


class AdaptiveSamples(NamedTuple):
    """A formula's samples, in order. At a jump, two are as close as the numbers allow."""

    formula: Formula
    x: Floats
    y: Floats
    is_jump: Bools  #: For each interval.
    is_kink: Bools  #: For each sample.
    #: Both sides of each step that is too small to count as a jump. The check must see them.
    steps: Floats = np.zeros(0)

    @property
    def is_corner(self) -> Bools:
        """Whether each sample is a kink, or an end of the domain or of a jump."""
        return self.is_kink | np.append(True, self.is_jump) | np.append(self.is_jump, True)

    def turns(self) -> Floats:
        """The change of slope at each sample, less what rounding explains. 0 at corners."""
        steps = np.diff(self.x)
        slopes = np.diff(self.y) / steps
        size = np.abs(self.y[1:-1]) + np.abs(self.x[1:-1] * slopes[1:])
        noise = ROUNDING_ERROR / 4 * size * (1 / steps[1:] + 1 / steps[:-1])
        turns = np.diff(slopes)
        return np.pad(turns - turns.clip(-noise, noise), 1) * ~self.is_corner

    def chord_errors(self) -> Floats:
        """How far each interval's chord is off, by the curvature at its ends."""
        steps, counts = np.diff(self.x), ~self.is_corner
        bends = (
            np.abs(self.turns()) / np.convolve(steps, [0.5, 0.5]) / self.formula.band.width(self.y)
        )
        ends = np.maximum(counts[1:].astype(int) + counts[:-1], 1)
        return (bends[1:] + bends[:-1]) / ends * steps**2 / 8

    def finer(self) -> AdaptiveSamples:
        """These samples, refined to about 25 to a piece."""
        x, y, _ = _refine(self.formula, self.x, self.y, ~self.is_jump, _FINE, _FINE_LEVELS + 1)
        is_jump = np.isin(x[:-1], self.x[:-1][self.is_jump])
        return self._replace(x=x, y=y, is_jump=is_jump, is_kink=np.isin(x, self.x[self.is_kink]))


def sample_adaptively(
    formula: Formula, intervals: int, also_at: Floats | None = None
) -> AdaptiveSamples:
    """Sample the formula until its chords are close, and find its jumps and kinks.

    It starts from so many even intervals, and more near the ends, 0 and `also_at`.
    """
    x = np.unique(np.linspace(formula.lower[0], formula.upper[0], intervals + 1))
    centres = np.append([x[0], 0, x[-1]], [] if also_at is None else also_at)
    x = np.union1d(x, graded_points(centres, x[0], x[-1]))
    y = formula.evaluate(x)
    formula = formula.fitted_to(x, y)
    x, y, before_jump = _refine(
        formula, x, y, np.ones(len(x) - 1, dtype=bool), _COARSE, _MOST_LEVELS
    )
    places = np.sort(before_jump)
    if len(crowded := places[1:][np.diff(places) < 1e3 * _resolution(formula)]):
        raise too_rough(crowded[0])
    samples = AdaptiveSamples(formula, x, y, np.isin(x[:-1], places), np.zeros(len(x), dtype=bool))
    return _with_kinks(samples)._replace(steps=_small_steps(samples))


def graded_points(centres: Floats, lower: float, upper: float) -> Floats:
    """The centres, and points that close in on them. Under loose bounds, all happens there."""
    centres = np.unique(centres[(centres >= lower) & (centres <= upper)])[:, None]
    distances = (upper - lower) * 2 ** -np.arange(10.25, 40, 0.5)
    distances = distances[distances > 1e-9 * np.abs(centres).min(initial=np.inf)]
    points = np.append(centres, centres + np.append(distances, -distances))
    return points[(points >= lower) & (points <= upper)]


def snapped(formula: Formula, x: Floats, reach: float) -> Floats:
    """A short decimal for each x that has one within `reach`: 0.3, and not 0.30000000000000004."""
    short = x.round(8 - int(np.log10(formula.upper[0] - formula.lower[0]))) + 0.0
    return np.where(np.abs(short - x) <= reach, short, x)


def jump_places(formula: Formula, before: Floats, after: Floats) -> Floats:
    inner = snapped(formula, after, 2 * _resolution(formula))
    return np.where(before == formula.lower, before, np.where(after == formula.upper, after, inner))


def _resolution(formula: Formula) -> float:
    return ROUNDING_ERROR / 4 * max(abs(formula.lower[0]), abs(formula.upper[0]))


def _refine(
    formula: Formula, x: Floats, y: Floats, which: Bools, allowed: float, levels: int
) -> tuple[Floats, Floats, Floats]:
    """Split the intervals whose chords miss by more. Also returns the left end of each jump."""
    a, b, ya, yb = x[:-1][which], x[1:][which], y[:-1][which], y[1:][which]
    xs, ys, jumps, total = [x], [y], [np.zeros(0)], 0
    for _ in range(levels):
        is_tiny = b - a <= _resolution(formula)
        if is_tiny.any():
            jumps.append(a[is_tiny & (np.abs(yb - ya) > formula.band.width(ya) / 2)])
            a, b, ya, yb = (each[~is_tiny] for each in (a, b, ya, yb))
        if not len(a):
            break
        # Off the middle, and differently each time, so that no wave can hide between samples.
        share = 0.4 + 0.2 * ((total + np.arange(len(a))) * _GOLDEN % 1)
        middle, total = a + share * (b - a), total + len(a)
        value = formula.evaluate(middle)
        xs.append(middle)
        ys.append(value)
        misses = np.abs(ya + (middle - a) / (b - a) * (yb - ya) - value)
        misses /= np.maximum(formula.band.width(value), 1e-300)
        if allowed == _COARSE and (total > 12 * MOST_PIECES or (misses > 2).sum() > MOST_PIECES):
            raise too_many(f"{MOST_PIECES:,} pieces", _crowded_at(formula, middle))
        fails = misses > allowed
        a, b = np.append(a[fails], middle[fails]), np.append(middle[fails], b[fails])
        ya, yb = np.append(ya[fails], value[fails]), np.append(value[fails], yb[fails])
    x, first = np.unique(np.concatenate(xs), return_index=True)
    return x, np.concatenate(ys)[first], np.concatenate(jumps)


def _crowded_at(formula: Formula, x: Floats) -> Floats | None:
    low, middle, high = np.quantile(x, [0.25, 0.5, 0.75])
    is_crowded = high - low < 0.01 * (formula.upper[0] - formula.lower[0])
    return (
        np.array([middle]).round(4 - int(np.log10(formula.upper[0] - formula.lower[0])))
        if is_crowded
        else None
    )


def _small_steps(samples: AdaptiveSamples) -> Floats:
    """Bisect the intervals that rise by more, or by less, than those beside them suggest."""
    formula, x, y = samples.formula, samples.x, samples.y
    slopes = np.pad(np.where(samples.is_jump, 0, np.diff(y) / np.diff(x)), 1, mode="reflect")
    trend = (slopes[:-2] + slopes[2:]) / 2
    deviation = np.abs(slopes[1:-1] - trend) * np.diff(x)
    beside = np.pad(deviation, 2)
    stands_out = deviation > 2 * np.minimum(beside[:-4], beside[4:])
    noise = 1e-6 * formula.band.width(y[1:]) + ROUNDING_ERROR * np.abs(y[1:])
    at = np.flatnonzero(stands_out & (deviation > noise) & ~samples.is_jump)
    a, b, ya, yb, trend = x[at], x[at + 1], y[at], y[at + 1], trend[at]
    for _ in range(_HALVINGS_OF_A_STEP if len(at) else 0):
        middle = (a + b) / 2
        value = formula.evaluate(middle)
        is_left = np.abs(value - ya - trend * (middle - a)) > np.abs(
            yb - value - trend * (b - middle)
        )
        a, ya, b, yb = np.where(is_left, [a, ya, middle, value], [middle, value, b, yb])
    return np.append(a, b)


def _with_kinks(samples: AdaptiveSamples) -> AdaptiveSamples:
    """The samples, with one added and marked at each kink.

    A kink turns far more than the samples around it, or the other way, as a cusp does. And it turns
    no less under a closer look.
    """
    formula, x, turns = samples.formula, samples.x, np.pad(samples.turns(), 2)
    own, span = np.abs(turns[2:-2]), x[-1] - x[0]
    far_left, left, right, far_right = (
        (np.sign(turns[2:-2]) * turns[at : at + len(x)]).clip(0) for at in (0, 1, 3, 4)
    )
    stands_out = (own >= left) & (own > right) & (own > 4 * (far_left + far_right))
    at = np.flatnonzero(stands_out & (own * span > formula.band.width(samples.y) / 100))
    low, high, turn = x[at - 1], x[at + 1], own[at]
    for zoom in range(_ZOOMS_ON_A_KINK):
        if not len(low):
            return samples
        points = np.linspace(low, high, 9, axis=1)
        bends = np.abs(np.diff(formula.evaluate(points), n=2))
        lasts = bends.sum(axis=1) * 8 >= turn * (high - low) / 2 if zoom <= 3 else turn > 0
        rows, sharpest = np.flatnonzero(lasts), bends.argmax(axis=1)[lasts]
        low, high, turn = points[rows, sharpest], points[rows, sharpest + 2], turn[rows]

    short = snapped(formula, low, 1e-10 * span)
    value = formula.evaluate(low)
    is_as_good = np.abs(formula.evaluate(short) - value) <= 1e-4 * formula.band.width(value)
    kinks = np.unique(np.where(is_as_good, short, low))
    near = 1e-9 * span
    corners = np.union1d(x[samples.is_corner], [-np.inf, np.inf])
    kinks = kinks[(np.diff(kinks, prepend=-np.inf) > near) & (_distances(kinks, corners) > near)]
    kept = _distances(x, np.union1d(kinks, [-np.inf, np.inf])) > near
    merged, first = np.unique(np.append(x[kept], kinks), return_index=True)
    y = np.append(samples.y[kept], formula.evaluate(kinks) if len(kinks) else [])[first]
    return AdaptiveSamples(
        formula, merged, y, np.isin(merged[:-1], x[:-1][samples.is_jump]), np.isin(merged, kinks)
    )


def _distances(x: Floats, marks: Floats) -> Floats:
    """The distance to the nearest mark. The marks ascend, and there are some on both sides."""
    after = np.searchsorted(marks, x)
    return np.minimum(marks[after] - x, x - marks[after - 1])
