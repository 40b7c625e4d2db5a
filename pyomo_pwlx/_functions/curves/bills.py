"""The bill for each amount under a tariff: by fees or rates, with a minimum or deficit rating."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, require_flag
from pyomo_pwlx._functions.arrays import Floats, non_negative
from pyomo_pwlx._functions.curves.bands import Bands
from pyomo_pwlx._functions.curves.jumps import LEFT
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._types import Unchecked


class Outline(NamedTuple):
    """A tariff's curve, whose points may repeat."""

    points: Floats  #: Rows (x, y, ...), ascending.
    right_slope: Floats | None
    side: str  #: That of its jumps.
    is_free_at_zero: bool = False  #: Whether it starts with the jump to a minimum charge.

    def sides_at(self, jumps: Floats) -> list[str]:
        return [LEFT if self.is_free_at_zero and x == 0 else self.side for x in jumps.tolist()]


class Bill(NamedTuple):
    """A line on each band."""

    bands: Bands
    at_start: Floats  #: (bands, outputs).
    at_end: Floats  #: The same. That of a band with no end means nothing.
    slopes: Floats

    @classmethod
    def of_fees(cls, bands: Bands) -> Bill:
        return cls(bands, bands.values, bands.values, np.zeros_like(bands.values))

    @classmethod
    def for_all_units(cls, bands: Bands) -> Bill:
        edges = _finite_edges(bands)[:, None]
        return cls(bands, edges[:-1] * bands.values, edges[1:] * bands.values, bands.values)

    @classmethod
    def for_units_in_band(cls, bands: Bands) -> Bill:
        sums = np.cumsum(bands.values * np.diff(_finite_edges(bands))[:, None], axis=0)
        return cls(bands, np.vstack([0 * sums[0], sums[:-1]]), sums, bands.values)

    def outline(self) -> Outline:
        x = self.bands.edges.repeat(2)[1:-1]
        y = np.stack([self.at_start, self.at_end], axis=1).reshape(len(x), -1)
        points = np.column_stack([x, y]) + 0.0
        if math.isfinite(x[-1]):
            return Outline(points, None, self.bands.side)
        return Outline(points[:-1], self.slopes[-1], self.bands.side)

    def outline_between(self, least: float, most: Floats) -> Outline:
        """The one output held to at most each band's `most`, and then to at least `least`."""
        edges, points = self.bands.edges.tolist(), []
        for at, cap in enumerate(most.tolist()):
            low, high = edges[at : at + 2]
            level, slope = self.at_start.item(at), self.slopes.item(at)
            levels = [each for each in (least, cap) if math.isfinite(each) and slope]
            crossings = sorted((low + (each - level) / slope, each) for each in levels)
            inner = [(x, y) for x, y in crossings if _is_below(low, x) and _is_below(x, high)]
            top = [(high, self.at_end.item(at))] if math.isfinite(high) else []
            points += [(x, max(least, min(y, cap))) for x, y in [(low, level), *inner, *top]]
        last_slope = self.slopes[-1].clip(0) if math.isfinite(least) else self.slopes[-1]
        right_slope = None if math.isfinite(edges[-1]) else last_slope
        return Outline(_without_flat_middles(np.array(points) + 0.0), right_slope, self.bands.side)


class RateTerms(NamedTuple):
    """How a tariff's rates are applied."""

    all_units: bool
    minimum_charge: float
    deficit_rating: bool

    @classmethod
    def read(
        cls,
        bands: Bands,
        all_units: Unchecked,
        minimum_charge: Unchecked,
        deficit_rating: Unchecked,
        margin: Unchecked,
    ) -> RateTerms:
        for name, flag in (("all_units", all_units), ("deficit_rating", deficit_rating)):
            require_flag(name, flag)
        least = non_negative("minimum_charge", minimum_charge)
        if deficit_rating and not all_units:
            raise DataError("deficit_rating= is for the breaks of all_units=True. Leave it out.")
        if margin is not None and not (all_units or least):
            raise DataError(
                "margin= is for the jumps of all_units=True or of minimum_charge=. Leave it out."
            )
        if (least or deficit_rating) and bands.values.shape[1] > 1:
            raise DataError("minimum_charge= and deficit_rating= take one rate for each band.")
        if least and bands.edges[0] < 0:
            raise DataError("minimum_charge= is for amounts above 0, but the bands start below 0.")
        return cls(all_units, least, deficit_rating)

    def outline(self, bands: Bands) -> Outline:
        bill = Bill.for_all_units(bands) if self.all_units else Bill.for_units_in_band(bands)
        if not (self.minimum_charge or self.deficit_rating):
            return bill.outline()
        most = np.full(len(bands.values), math.inf)
        if self.deficit_rating:
            most[:-1] = np.minimum.accumulate(bill.at_start[:0:-1, 0])[::-1]
        outline = bill.outline_between(self.minimum_charge or -math.inf, most)
        if not self.minimum_charge or bands.edges[0] > 0:
            return outline
        return outline._replace(points=np.vstack([[0, 0], outline.points]), is_free_at_zero=True)


def _finite_edges(bands: Bands) -> Floats:
    return np.where(np.isfinite(bands.edges), bands.edges, bands.edges[-2])


def _is_below(first: float, second: float) -> bool:
    """Whether `first` is less by more than rounding, which would leave a sliver of a piece."""
    return second - first > ROUNDING_ERROR * abs(first)


def _without_flat_middles(points: Floats) -> Floats:
    y = points[:, 1]
    is_middle = np.zeros(len(y), dtype=bool)
    is_middle[1:-1] = (y[:-2] == y[1:-1]) & (y[1:-1] == y[2:])
    return points[~is_middle]
