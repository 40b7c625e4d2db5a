"""The fewest pieces that keep every residual within a tolerance."""

from __future__ import annotations

import copy
import math
from contextlib import nullcontext, suppress
from typing import cast

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.convexity import lower_hull
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._regression.overtime import NoFitInTime, Overtime
from pyomo_pwlx._regression.rows import LinearRows, stack
from pyomo_pwlx.fit._curves.additive import AdditiveModel, KnotSolution, loss_of
from pyomo_pwlx.fit._curves.curve_model import curve_model
from pyomo_pwlx.fit._curves.fixed_breakpoints import to_candidate
from pyomo_pwlx.fit._curves.knot_search import SharedOutput, search_knots
from pyomo_pwlx.fit._curves.minimum_link import allowed_ranges, minimum_link_curve
from pyomo_pwlx.fit._exact_phase import SHARE_FOR_BUILDING
from pyomo_pwlx.fit._proof import exact as proof
from pyomo_pwlx.fit._proof.model import Candidate
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample, Shape
from pyomo_pwlx.fit._settings import SearchSettings

_MOST_KNOTS_TO_REFIT = 300


def fewest_pieces(
    sample: Sample, kind: AdditiveModel, max_error: float, settings: SearchSettings
) -> Fit:
    """A curve of the fewest pieces found that misses no row by more than `max_error`.

    Among the curves on the knots found, the one returned is the best in the sample's norm.
    """
    tolerance = scaled_tolerance(sample, max_error)
    x, low, high = _ranges_to_meet(sample, kind, tolerance, max_error)
    knots, values = minimum_link_curve(x, low, high, kind.jumps, Overtime(settings.clock))
    best, worst = KnotSolution(math.nan, [knots], values), by_largest_residual(sample)
    if not _admits_shape(x, low - 1e-9, high + 1e-9, kind.shape):
        raise _none_found(kind)
    if any(kind.shape) or kind.min_width:
        best = _with_constraints(worst, kind, best.knots[0], tolerance, settings)
    proved = len(best.knots[0]) == 2
    with proof.stoppable(settings.clock) if settings.exact else nullcontext(), suppress(OutOfTime):
        while settings.exact and not proved and settings.clock.left:
            fewer = search_knots(
                [SharedOutput(kind, worst.data)], [len(best.knots[0]) - 2], settings
            )
            if fewer.loss > tolerance + 1e-9:
                fewer, bound = _best_of_its_size(worst, kind, fewer, settings)
                if fewer.loss > tolerance + 1e-9:
                    proved = proof.can_prove(worst, has_choices=True) and bound > max_error
                    break
            best, proved = fewer, len(fewer.knots[0]) == 2
    fit = best_within(sample, kind, best, max_error, settings.clock)
    fit.optimal = proved
    return fit


def scaled_tolerance(sample: Sample, max_error: float) -> float:
    """The tolerance in scaled units, with an allowance for the rounding of the data."""
    size = np.abs(sample.outputs).max() + sample.height * np.abs(sample.upper / sample.width).max()
    return (max_error + ROUNDING_ERROR * size) / sample.height + 1e-12


def by_largest_residual(sample: Sample) -> Sample:
    """The same rows, to be fitted by their largest plain residual."""
    worst = copy.copy(sample)
    worst.norm, worst.loss_unit, worst.weights = (
        math.inf,
        sample.height,
        np.ones(len(sample.data.y)),
    )
    worst.data = sample.data._replace(weight=worst.weights, norm=math.inf)
    return worst


def best_within(
    sample: Sample, kind: AdditiveModel, start: KnotSolution, max_error: float, clock: Clock
) -> Fit:
    """The best curve in the sample's norm that has the knots of `start`, and stays as close."""
    ranges = _ranges_to_meet(sample, kind, scaled_tolerance(sample, max_error), max_error)
    with suppress(OutOfTime):
        start = _refit(sample, kind, start, ranges, clock)
    return Fit(sample, to_candidate(sample, kind, start, True), 0, None)


def _best_of_its_size(
    worst: Sample, kind: AdditiveModel, start: KnotSolution, settings: SearchSettings
) -> tuple[KnotSolution, float]:
    """The best curve of as many pieces by the exact model, and a bound in the user's units."""

    def candidate(solution: KnotSolution) -> Candidate:
        return to_candidate(worst, kind, solution, True)

    model = curve_model(worst, kind, start, candidate, settings.clock.share(SHARE_FOR_BUILDING))
    found, bound = proof.solve(
        model, start.loss * worst.height, proof.read_solver(settings.solver), settings.clock
    )
    solved = [
        kind.solve(worst.data, [worst.knots(cast(Curve, each.function).x)], settings.clock)
        for each in found
    ]
    return min((start, *solved), key=loss_of), bound


def _ranges_to_meet(
    sample: Sample, kind: AdditiveModel, tolerance: float, max_error: float
) -> tuple[Floats, Floats, Floats]:
    """The distinct x, and at each the range in which the curve must lie."""
    x, y, allowed = sample.data.x[:, 0], sample.data.y, np.full(len(sample.data.y), tolerance)
    if kind.through is not None:
        x, y = np.append(x, kind.through[:, 0]), np.append(y, kind.through[:, 1])
        allowed = np.append(allowed, np.full(len(kind.through), 1e-12))
    distinct, where = np.unique(x, return_inverse=True)
    low, high = allowed_ranges(where, y, allowed)
    if (low > high).any():
        at = distinct[(low > high).argmax()]
        rows = sample.show(sample.to_unit(sample.inputs)[:, 0] == at)
        raise DataError(
            f"No curve is within max_error={show(max_error)} of {rows} and any forced point at the "
            "same x. Allow a larger error, or average the rows."
        )
    return distinct, low, high


def _with_constraints(
    worst: Sample, kind: AdditiveModel, knots: Floats, tolerance: float, settings: SearchSettings
) -> KnotSolution:
    """Add pieces, starting from the number that would do without shape and width."""
    data, limit, clock = worst.data, tolerance + 1e-9, settings.clock
    distinct = np.union1d(data.x, [0, 1])
    finest = (
        kind._replace(min_width=0.0).solve(data, [distinct], clock)
        if len(distinct) <= 1000
        else None
    )
    best = kind.solve(data, [knots], clock)
    most = min(len(distinct) - 1, int(1 / max(kind.min_width, 1e-9) + 1e-9))
    if finest is None or finest.loss <= limit:
        for pieces in range(len(knots) - 1, most + 1):
            if best.loss <= limit or not settings.clock.left:
                break
            best = search_knots([SharedOutput(kind, data)], [pieces], settings)
        if best.loss > limit and finest is not None:
            best = kind.solve(data, finest.knots, clock)
    if best.loss > limit:
        raise _none_found(kind) if clock.left else NoFitInTime()
    return best


def _admits_shape(x: Floats, low: Floats, high: Floats, shape: Shape) -> bool:
    """Whether the highest curve of the shape under the ranges' tops is above their bottoms."""
    bend, trend = shape
    if bend < 0:
        low, high, trend = -high, -low, -trend
    if trend:
        high = np.minimum.accumulate(high[::-trend])[::-trend]
    return bool(((lower_hull(x, high) if bend else high) >= low).all())


def _none_found(kind: AdditiveModel) -> DataError:
    options = {"shape": any(kind.shape), "min_width": kind.min_width}
    asked = " and ".join(name for name, is_given in options.items() if is_given)
    return DataError(f"No curve with this {asked} was found within max_error. Relax one.")


def _refit(
    sample: Sample,
    kind: AdditiveModel,
    best: KnotSolution,
    ranges: tuple[Floats, Floats, Floats],
    clock: Clock,
) -> KnotSolution:
    x, low, high = ranges
    clock.require_time()
    if len(best.values) > _MOST_KNOTS_TO_REFIT or len(best.values) * len(x) > 2e6:
        return best
    regression, at_ranges = (
        kind.regression(best.knots, sample.data.x),
        kind.design(best.knots, x[:, None]),
    )
    within = stack(regression.at_least, LinearRows(at_ranges, low), LinearRows(-at_ranges, -high))
    values = regression._replace(at_least=within).solve(sample.data, clock)
    if (
        values is None
        or np.maximum(low - at_ranges @ values, at_ranges @ values - high).max() > 1e-11
    ):
        return best
    return best._replace(values=values)
