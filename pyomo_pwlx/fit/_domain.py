"""Carry the end pieces of a fitted curve on beyond its data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, show, show_range
from pyomo_pwlx._functions.arrays import float_array
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS
from pyomo_pwlx._types import Unchecked


class Domain(NamedTuple):
    least: float
    greatest: float
    bounds: Sequence[float | None] | None  #: On the values, as `bounds=` gave them.

    @classmethod
    def read(cls, given: Unchecked, needed: tuple[float, float], bounds: Unchecked) -> Domain:
        """It must hold the range that is `needed`. An end that is None stays where that ends."""
        if not isinstance(given, Sequence | np.ndarray) or np.shape(given) != (2,):
            raise DataError(f"domain is {given!r}. Give (least, greatest).")
        ends = [own if end is None else end for end, own in zip(given, needed, strict=True)]
        least, greatest = float_array("domain", ends).tolist()
        least = -math.inf if least <= -BEYOND_SOLVERS < needed[0] else least
        greatest = math.inf if greatest >= BEYOND_SOLVERS > needed[1] else greatest
        if not least <= needed[0] <= needed[1] <= greatest:
            raise DataError(
                f"domain is {show_range(least, greatest)}, which does not hold the range "
                f"{show_range(*needed)} of the data, breakpoints and forced points. Widen it, or "
                "drop what is outside."
            )
        return cls(least, greatest, bounds)

    def extend(self, curve: Curve) -> Curve:
        """An infinite end becomes an end slope."""
        x, y, slopes = curve.x.copy(), curve.y.copy(), {}
        for end, to, name in ((0, self.least, "left_slope"), (-1, self.greatest, "right_slope")):
            slope, reach = np.nan_to_num(curve.slopes[end]), to - curve.x[end]
            with np.errstate(invalid="ignore"):
                value = y[end] + np.where(slope == 0, 0, slope * reach)
            self._require_within_bounds(to, np.ravel(value).tolist())
            if math.isinf(to):
                slopes[name] = slope
            else:
                x[end], y[end] = to, value
        return Curve(
            x, y, left_slope=slopes.get("left_slope"), right_slope=slopes.get("right_slope")
        )

    def _require_within_bounds(self, at: float, values: list[float]) -> None:
        lower, upper = self.bounds if self.bounds is not None else (None, None)
        for value in values:
            for limit, sign in ((lower, -1), (upper, 1)):
                if limit is not None and sign * (value - limit) > 1e-9 * max(abs(limit), 1):
                    raise DataError(
                        f"Carried on to x={show(at)}, the end piece reaches {value:.6g}, which is "
                        "outside bounds=. Narrow domain=, or force a point there with through=."
                    )
