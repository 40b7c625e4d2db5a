"""Spot rows that are no measurements: codes for a missing value, and totals.

Such rows are refused, so each test asks for more than sound data would show by chance.
"""

from __future__ import annotations

import re

import numpy as np

from pyomo_pwlx._errors import show
from pyomo_pwlx._functions.arrays import Floats

# What loggers and databases write for "no value": nines only, or the ends of their number types.
_CODE = re.compile(r"-?99[9.]*9|-99|-32768|-?32767|65535|-2147483648|2147483647")
# A code lies at least so many times the other values' range away from them.
_FAR_OFF = 3
# Fewer other values than this say little about the range. A long tail is mostly on the positive
# side, so a positive code needs more.
_FEWEST_OTHERS, _FEWEST_BELOW_POSITIVE = 3, 5
# Prices end in nines too, but seldom in so many.
_LEAST_SURE_CODE = 9999
# Fill values such as 1e20 and 9.97e36 are known by their size, and by a leap that no growth makes.
_HUGE, _LEAP = 1e20, 1e10

_FEWEST_TO_TOTAL = 3
# Totals that are printed in every column may have been rounded. One alone must be exact.
_ROUNDED, _EXACT = 1e-3, 1e-9
# In a doubling series too, the last value is about the sum of those before it. So a total must be
# so many times the largest other value: less where the other columns bear it out.
_ABOVE_DOUBLING, _FAR_ABOVE_DOUBLING = 1.5, 3
# Small counts add up to one another by chance.
_FEWEST_DISTINCT = 5
# Within this share of a multiple of x, y would add up to its total by chance too often.
_PROPORTIONAL = 0.05


def missing_value_code(column: Floats) -> float | None:
    """A value that means "none", such as -9999 far from all measurements."""
    sizes = np.abs(column)
    if sizes.max() >= _HUGE:
        others = sizes[sizes < sizes.max()]
        if others.any() and sizes.max() > _LEAP * float(others.max()):
            return float(column[sizes.argmax()])
    if not (_looks_like_code(column.min()) or _looks_like_code(column.max())):
        return None
    # A column may have several codes, such as -9999 and -999, so all are left out of the range.
    codes = [value for value in np.unique(column) if _looks_like_code(value)]
    rest = column[~np.isin(column, codes)]
    if len(rest) < _FEWEST_OTHERS or not rest.any():
        return None
    if len(rest) < _FEWEST_BELOW_POSITIVE:
        codes = [code for code in codes if code < 0]
    reach = _FAR_OFF * (np.ptp(rest) or abs(rest[0]))
    far_off = (code for code in codes if not rest.min() - reach <= code <= rest.max() + reach)
    return next(map(float, far_off), None)


def is_top_price(value: float, inputs: Floats, outputs: Floats) -> bool:
    """Whether a value such as 999 or 99.99 is only the last of outputs that rise all the way."""
    by_input = outputs[np.argsort(inputs[:, 0])]
    return bool(0 < value < _LEAST_SURE_CODE and (np.diff(by_input) > 0).all())


def _looks_like_code(value: float) -> bool:
    return bool(_CODE.fullmatch(show(value)))


def totals_row(inputs: Floats, outputs: Floats) -> int | None:
    """The last row or the first, if it is the sum of the others and not by chance."""
    if len(outputs) <= _FEWEST_TO_TOTAL:
        return None
    for row, rest in ((len(outputs) - 1, slice(-1)), (0, slice(1, None))):
        x, y, total = inputs[rest], outputs[rest], outputs[row]
        largest = np.abs(y).max()
        if not _is_sum(total, y, _ROUNDED) or abs(total) <= _ABOVE_DOUBLING * largest:
            continue
        is_outstanding = (
            abs(total) > _FAR_ABOVE_DOUBLING * largest and len(np.unique(y)) >= _FEWEST_DISTINCT
        )
        if is_outstanding and _is_sum(total, y, _EXACT):
            return row
        inputs_add_up = _is_sum(inputs[row], x, _ROUNDED)
        if inputs_add_up and (is_outstanding or not _is_nearly_proportional(x, y)):
            return row
    return None


def _is_sum(total: Floats, parts: Floats, tolerance: float) -> bool:
    return np.allclose(total, parts.sum(axis=0), rtol=tolerance, atol=0)


def _is_nearly_proportional(x: Floats, y: Floats) -> bool:
    """Whether y is so near a multiple of x that it adds up wherever x does, as 1, 2, 3, 6 do."""
    misses = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    return bool(np.linalg.norm(misses) <= _PROPORTIONAL * np.linalg.norm(y))
