"""Read a tariff: rates that each apply from some quantity on."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats, finite_array, float_array
from pyomo_pwlx._functions.labels import in_order_of
from pyomo_pwlx._functions.slips import is_empty, thousands_hint, without_empty_end
from pyomo_pwlx._types import Unchecked


class Tariff(NamedTuple):
    """Bands that ascend. Only the last may have the width 0."""

    starts: Floats
    rates: Floats  #: (bands, outputs).
    end: float

    @classmethod
    def read(cls, starts: Unchecked, rates: Unchecked, end: Unchecked) -> Tariff:
        starts, rates = without_empty_end(starts, in_order_of(starts, rates))
        edges, prices = float_array("starts", starts), finite_array("rates", rates)
        if edges.ndim != 1 or not len(edges):
            raise DataError(f"starts has shape {edges.shape}. Give a flat list of one or more.")
        if prices.ndim not in (1, 2) or len(prices) != len(edges) or not prices.size:
            raise DataError(
                f"starts has {len(edges)} values, but rates has shape {prices.shape}. Give one "
                "rate for each start. The top of the last band goes in end=."
            )
        if not np.isfinite(edges[-1]):
            raise DataError(
                f"starts[{len(edges) - 1}] is {show(edges[-1])}, so these seem to be the bands' "
                "tops. Give where each band starts, such as [0, *tops[:-1]], and end=tops[-1]."
            )
        for i in np.flatnonzero(np.diff(finite_array("starts", edges)) < 0)[:1] + 1:
            raise DataError(
                f"starts must ascend, but starts[{i}]={show(edges[i])} follows "
                f"{show(edges[i - 1])}. {thousands_hint(edges) or 'Sort the bands.'}"
            )
        top = float_array("end", math.inf if is_empty(end) else end)
        if top.ndim or top < edges[-1]:
            raise DataError(
                f"end is {end!r}, but the last band starts at {show(edges[-1])}. Give one number "
                "from there on, or None for no end."
            )
        has_width = np.append(np.diff(edges) > 0, True)
        return cls(edges[has_width], prices.reshape(len(edges), -1)[has_width], float(top))

    @property
    def right_slope(self) -> Floats | None:
        return self.rates[-1] if self.end == math.inf else None

    def incremental(self) -> tuple[Floats, Floats]:
        """The breakpoints, if each rate is for the units within its band."""
        x = self._edges()
        sums = np.cumsum(self.rates[: len(x) - 1] * np.diff(x)[:, None], axis=0)
        return x, np.vstack([0 * self.rates[0], sums])

    def all_units(self) -> tuple[Floats, Floats]:
        """The breakpoints, if each rate is for all units. Each band has both its ends."""
        count = 2 * len(self.starts) - (self.end == math.inf)
        x = self._edges().repeat(2)[1 : count + 1]
        return x, x[:, None] * self.rates.repeat(2, axis=0)[:count] + 0.0

    def _edges(self) -> Floats:
        return self.starts if self.end == math.inf else np.append(self.starts, self.end)
