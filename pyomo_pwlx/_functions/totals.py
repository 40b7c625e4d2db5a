"""Find a row of totals among a table's points, by its name or by its sums.

Such rows are refused, so each test asks for more than sound data would show by chance.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

import numpy as np

from pyomo_pwlx._functions.arrays import Floats

_TOTALS = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|totale|totaal|somme|suma)\W*", re.I
)
_HINTS_AT_TOTALS = re.compile(r"all|.*\b(sub)?(totals?|sum|ergebnis|gesamt)\b.*", re.I)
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


def is_totals(key: Hashable) -> bool:
    """Whether it is a name such as "Total" or "Sum", or pandas's name for its margins."""
    return key == "All" or _matches(_TOTALS, key)


def _matches(pattern: re.Pattern[str], key: Hashable) -> bool:
    parts = key if isinstance(key, tuple) else (key,)
    return any(isinstance(part, str) and pattern.fullmatch(part.strip()) for part in parts)


def totals_key(rows: Mapping[Hashable, list[int]], values: Floats) -> Hashable | None:
    """The key of a lone row that is named as totals, if its place or its sums bear that out."""
    named = {
        key: own[0]
        for key, own in rows.items()
        if len(own) == 1 and (is_totals(key) or _matches(_HINTS_AT_TOTALS, key))
    }
    if len(named) in (0, len(rows)):
        return None
    curves = [own for own in rows.values() if len(own) > 1]
    parts = [np.delete(values, list(named.values()), axis=0), *(values[own] for own in curves)]
    for key, row in named.items():
        stands_apart = bool(curves) or row == len(values) - 1
        adds_up = values[row].any() and any(_is_sum(values[row], each, _ROUNDED) for each in parts)
        if adds_up or (stands_apart and is_totals(key)):
            return key
    return None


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
