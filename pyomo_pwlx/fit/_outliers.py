"""Find the rows that lie far from a robust local regression.

Each row is compared with a plane through its nearest neighbours, fitted by least absolute
deviations. That needs no pieces, so a fit that has bent towards a bad row cannot hide it. At a
kink or a step the neighbours miss their own plane too, and so the row does not stand out.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._regression.data import WeightedData

# Normal noise goes this many standard deviations out about once in two million rows.
_FAR = 5
# For each coefficient of a plane. With fewer than the least, a bad neighbour cannot be outvoted.
_NEIGHBOURS, _LEAST_NEIGHBOURS = 5, 2.5
# The local noise is this quantile of the neighbours' misses, so a few of them may be bad too.
_LOCAL_QUANTILE = 0.75
# So few rows at an end cannot outvote their neighbours, even if they are right.
_ROWS_OF_END = 3
_STEEPENING = 2
_REWEIGHTINGS = 12
_ROWS_FOR_NOISE, _ROWS_AT_ONCE = 1000, 20_000
_MEDIAN_OF_NORMAL = 0.6745
# On data without noise, a miss below this share of their height is rounding.
_LEAST_REAL_MISS = 1e-6
# With this many distinct values, their least step is taken for the resolution of the readings.
_LEVELS_FOR_RESOLUTION = 4
# The changes from row to row on a peak or a dip. Its top may lie between two rows.
_PEAK = re.compile(rb"\+{2,}0?-{2,}|-{2,}0?\+{2,}")
_SLOPES_FOR_TREND, _LEAST_CHANGES = 21, 4
# A change is clear at this many times the typical difference of two changes, and at this share
# of the next change on either side.
_CLEAR_CHANGE, _SHARE_OF_NEXT = 2, 0.15


class _PlaneMisses(NamedTuple):
    """How far some rows are from their neighbours' planes, and how far those neighbours are."""

    own: Floats
    local: Floats


class OddRows(NamedTuple):
    """For each row, why it is far from its neighbours, if it is."""

    is_outlier: Bools
    is_on_steep_end: Bools  #: Such a row is no bad reading: the curve turns away there.
    is_on_peak: Bools  #: Nor is such a row: its neighbours bear it out.


def find_odd_rows(data: WeightedData, clock: Clock) -> OddRows:
    """The rows that are far off beside both the overall noise and that around them.

    Rows that are not reached in time count as sound.
    """
    count, coefficients = len(data.y), data.x.shape[1] + 1
    is_outlier = np.zeros(count, dtype=bool)
    if count - 1 < _LEAST_NEIGHBOURS * coefficients:
        return OddRows(is_outlier, is_outlier, is_outlier)
    planes = _LocalPlanes(data, min(_NEIGHBOURS * coefficients, count - 1))
    some = np.linspace(0, count - 1, min(count, _ROWS_FOR_NOISE)).astype(np.intp)
    typical = np.median(planes.misses(some, _REWEIGHTINGS).own) / _MEDIAN_OF_NORMAL
    noise = max(float(typical), _rounding_noise(data.y))
    for rows in np.array_split(np.arange(count), 1 + count // _ROWS_AT_ONCE):
        if not clock.left:
            break
        # Least squares, which is quicker, clears most rows.
        doubtful = rows[planes.misses(rows, 0).own > _FAR / 2 * noise]
        if len(doubtful):
            own, local = planes.misses(doubtful, _REWEIGHTINGS)
            is_outlier[doubtful] = own > _FAR * np.maximum(noise, local)
    is_on_steep_end, is_on_peak = np.zeros((2, count), dtype=bool)
    if data.x.shape[1] == 1:
        is_on_peak = _on_narrow_peaks(data)
        for from_end in (np.arange(count), np.arange(count)[::-1]):
            last = from_end[:_ROWS_OF_END]
            is_in_last_run = np.logical_and.accumulate(is_outlier[last])
            is_on_steep_end[last] |= is_in_last_run & _turns_away(data, from_end, noise)
    return OddRows(is_outlier & ~is_on_steep_end & ~is_on_peak, is_on_steep_end, is_on_peak)


def _turns_away(data: WeightedData, from_end: Ints, noise: float) -> bool:
    """Whether the last two of the sorted rows leave the line of those before, ever further.

    Few rows on a sharp bend all look noisy. There it is enough that each slope is far steeper.
    """
    end, before = from_end[:2], from_end[2 : 2 + _ROWS_OF_END + 1]
    design = np.column_stack([np.ones(len(before)), data.x[before]])
    level, slope = np.linalg.lstsq(design, data.y[before], rcond=None)[0]
    last, second = data.y[end] - level - slope * data.x[end, 0]
    if last * second > 0 and abs(last) > abs(second) > _FAR * noise:
        return True
    rows = from_end[: _ROWS_OF_END + 2]
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.diff(data.y[rows]) / np.diff(data.x[rows, 0])
        return bool((slopes[:-1] / slopes[1:] > _STEEPENING).all())


def _on_narrow_peaks(data: WeightedData) -> Bools:
    """Whether each row of a curve's data is on a peak or a dip that several rows bear out.

    Beside the median slope around them, such rows rise at least twice and then fall at least
    twice, or the reverse. A step changes only once, and one bad reading once each way.
    """
    from scipy.ndimage import maximum_filter, median_filter

    means = data.merged()[0]
    x, rises = means.x[:, 0], np.diff(means.y)
    if len(rises) < _LEAST_CHANGES:
        return np.zeros(len(data.y), dtype=bool)
    trend = median_filter(rises / np.diff(x), _SLOPES_FOR_TREND, mode="mirror")
    changes = rises - trend * np.diff(x)
    is_on_peak = np.zeros(len(x), dtype=bool)
    typical = float(np.median(np.abs(np.diff(changes)))) / _MEDIAN_OF_NORMAL
    clear = _CLEAR_CHANGE * max(typical, _rounding_noise(data.y))
    least = np.maximum(clear, _SHARE_OF_NEXT * maximum_filter(np.abs(changes), 3))
    signs = np.select([changes > least, changes < -least], [ord("+"), ord("-")], ord("0"))
    for peak in _PEAK.finditer(signs.astype(np.uint8).tobytes()):
        is_on_peak[peak.start() : peak.end() + 1] = True
    return is_on_peak[np.searchsorted(x, data.x[:, 0])]


def _rounding_noise(y: Floats) -> float:
    steps = np.diff(np.unique(y))
    resolution = steps.min() if len(steps) + 1 >= _LEVELS_FOR_RESOLUTION else 0.0
    return max(float(resolution) / 12**0.5, _LEAST_REAL_MISS)


class _LocalPlanes:
    """The planes through each row's neighbours, without the row itself."""

    def __init__(self, data: WeightedData, neighbours: int) -> None:
        from scipy.spatial import KDTree

        # By rank, a row has neighbours on both sides however uneven the inputs. Ties fall by lot.
        ranks = np.column_stack([_ranks(column) for column in data.x.T])
        self._ranks = ranks + np.random.default_rng(0).uniform(0, 0.1, ranks.shape)
        self._data, self._neighbours, self._tree = data, neighbours, KDTree(self._ranks)

    def misses(self, rows: Ints, reweightings: int) -> _PlaneMisses:
        """The misses by iteratively reweighted least squares, scaled to a row of weight 1."""
        x, y, weight, _ = self._data
        near = self._tree.query(self._ranks[rows], self._neighbours + 1)[1][:, 1:]
        offsets = x[near] - x[rows, None]
        offsets /= np.abs(offsets).max(axis=1, keepdims=True).clip(1e-300)
        design = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=2)
        rises, ridge = (y[near] - y[rows, None])[..., None], 1e-10 * np.eye(design.shape[2])
        # A plane is less sure of itself at a row that lies apart from its neighbours.
        leverage = np.linalg.inv(design.swapaxes(1, 2) @ design + ridge)[:, 0, 0]
        trust = np.ones_like(rises)
        for _ in range(reweightings + 1):
            weighted = (trust * design).swapaxes(1, 2)
            plane = np.linalg.solve(weighted @ design + ridge, weighted @ rises)
            residuals = np.abs(rises - design @ plane)
            trust = 1 / (residuals + 1e-3 * residuals.mean(axis=1, keepdims=True) + 1e-300)
            trust /= trust.max(axis=1, keepdims=True)
        own = np.abs(plane[:, 0, 0]) * np.sqrt(weight[rows] / (1 + leverage))
        around = residuals[..., 0] * np.sqrt(weight[near])
        return _PlaneMisses(own, np.quantile(around, _LOCAL_QUANTILE, axis=1))


def _ranks(column: Floats) -> Floats:
    """The rank of each value. Equal values share the middle of their ranks."""
    _, level, counts = np.unique(column, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[level]
