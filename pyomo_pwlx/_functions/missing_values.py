"""Find the codes that loggers and databases write for a missing value, such as -9999."""

from __future__ import annotations

import re

import numpy as np

from pyomo_pwlx._errors import show
from pyomo_pwlx._functions.arrays import Floats

#: Prices end in nines too, but seldom in so many.
LEAST_SURE_CODE = 9999
# A code has nines only, or is the end of a number type.
_CODE = re.compile(r"-?99[9.]*9|-99|-32768|-?32767|65535|-2147483648|2147483647")
# A code lies at least so many times the other values' range away from them.
_FAR_OFF = 3
# Fewer other values than this say little about the range. A long tail is mostly on the positive
# side, so a positive code needs more.
_FEWEST_OTHERS, _FEWEST_BELOW_POSITIVE = 3, 5
# Fill values such as 1e20 and 9.97e36 are known by their size, and by a leap that no growth makes.
_HUGE, _LEAP = 1e20, 1e10


def looks_like_code(value: float) -> bool:
    return bool(_CODE.fullmatch(show(value)))


def code_in(column: Floats) -> float | None:
    """A value that means "none", as it has a code's digits and lies far from all others."""
    column = column[np.isfinite(column)]
    sizes = np.abs(column)
    if sizes.max(initial=0) >= _HUGE:
        others = sizes[sizes < sizes.max()]
        if others.any() and sizes.max() > _LEAP * float(others.max()):
            return float(column[sizes.argmax()])
    if not sizes.any() or not (looks_like_code(column.min()) or looks_like_code(column.max())):
        return None
    # A column may have several codes, such as -9999 and -999, so all are left out of the range.
    codes = list(filter(looks_like_code, np.unique(column).tolist()))
    rest = column[~np.isin(column, codes)]
    return next((code for code in codes if _stands_out(code, (column == code).sum(), rest)), None)


def _stands_out(code: float, count: int, rest: Floats) -> bool:
    if not rest.any() or abs(code) <= 2 * (np.sign(code) * rest).max():
        return False
    if code <= -999 and rest.min() >= 0:
        return True
    if abs(code) >= LEAST_SURE_CODE and (code < 0 or count > 1):
        return len(rest) >= _FEWEST_OTHERS
    top = np.unique(rest[rest > 0])[-3:]
    if code > 0 and len(top) == 3 and code <= top[-1] * (top[1:] / top[:-1]).min() ** 2:
        return False  # Values such as 500, 1000, 2500 grow that fast.
    reach = _FAR_OFF * (np.ptp(rest) or abs(rest[0]))
    fewest = _FEWEST_OTHERS if code < 0 else _FEWEST_BELOW_POSITIVE
    return len(rest) >= fewest and not rest.min() - reach <= code <= rest.max() + reach


def code_in_output(inputs: Floats, output: Floats) -> float | None:
    """A code among outputs, unless it is the value at a far end or a top price such as 999."""
    code = code_in(output)
    if code is None:
        return None
    at_code = np.abs(inputs[output == code])
    is_far_end = ((at_code == abs(code)) | (at_code >= _HUGE)).any(axis=1).all()
    rises = (np.diff(output[np.argsort(inputs[:, 0])]) > 0).all()
    return None if is_far_end or (rises and 0 < code < LEAST_SURE_CODE) else code
