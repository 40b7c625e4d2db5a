"""Spot what files leave in numbers: empty rows, thousands separators, and tops for "no limit"."""

from __future__ import annotations

import re

import numpy as np

from pyomo_pwlx._errors import show
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._types import Unchecked

_NINES = re.compile(r"99[9.]*9")
# A top that means "no limit" is all nines, or huge and so many times the edge before it.
_LEAST_NINES, _LEAST_HUGE, _HUGE_RATIO = 9999, 1e9, 1000


def is_empty(cell: Unchecked) -> bool:
    """Whether it is None, NaN or pandas's NA, or a row of these."""
    if isinstance(cell, list | tuple) or _is_array(cell):
        return bool(len(cell)) and all(map(is_empty, cell))
    is_nan = isinstance(cell, float | np.floating) and cell != cell
    return cell is None or bool(is_nan) or type(cell).__name__ == "NAType"


def _is_array(data: Unchecked) -> bool:
    """The type is asked first, as a slice of a Pyomo component seems to have any attribute."""
    return hasattr(type(data), "ndim") and data.ndim > 0


def without_empty_end(first: Unchecked, second: Unchecked) -> tuple[Unchecked, Unchecked]:
    """Two columns without the last rows that are empty in both. Anything else is left as it is."""
    one, other = (
        each.to_numpy() if hasattr(type(each), "to_numpy") else each for each in (first, second)
    )
    if not all(isinstance(each, list | tuple) or _is_array(each) for each in (one, other)):
        return first, second
    count = 0
    while count < min(len(one) - 1, len(other)) and is_empty((one[~count], other[~count])):
        count += 1
    return (one[:-count], other[:-count]) if count else (first, second)


def thousands_hint(values: Floats) -> str | None:
    """What to say if values such as 400, 700, 1.25 are in order once the last is read as 1,250."""
    if not ((values >= 1) & (values < 10)).any() or not (values >= 100).any():
        return None
    for way in (1, -1):
        ordered = values[np.isfinite(values)][::way]
        falls = np.flatnonzero(np.diff(ordered) < 0)
        if len(falls) != 1:
            continue
        plain, parted = np.split(ordered, falls + 1)
        meant = 1000 * parted
        are_whole = not (plain % 1).any() and np.allclose(meant, meant.round(), rtol=1e-12)
        follows_on = 100 <= plain[-1] < 1000 <= meant[0] <= 10 * plain[-1] and parted[-1] < 1000
        if are_whole and follows_on and (len(ordered) > 2 or parted[0] % 1):
            return (
                f"{show(parted[0])} beside {show(plain[-1])} looks like {meant[0]:.0f} with a "
                "thousands separator, read as a decimal mark. If so, take the separators out, or "
                "read the file with thousands=."
            )
    return None


def means_no_limit(edges: Floats) -> bool:
    """Whether the last of some ascending edges is a number such as 999999 or 1e38."""
    last, before = edges[-1], edges[-2] if len(edges) > 1 else 0
    is_nines = last >= _LEAST_NINES and _NINES.fullmatch(show(last)) is not None
    return bool(is_nines or (last >= _LEAST_HUGE and last >= _HUGE_RATIO * before))
