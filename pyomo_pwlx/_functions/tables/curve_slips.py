"""Find the slips that would make a table's curves other than meant, without any error of their own.

Each function returns the message for a slip that it is sure of, or None.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from pyomo_pwlx._errors import show
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.slips import thousands_hint
from pyomo_pwlx._functions.tables.keys import is_totals, may_be_totals
from pyomo_pwlx._functions.tables.sheet import Sheet

#: For each key, the numbers of its rows.
RowsByKey = Mapping[Hashable, list[int]]
_NAMES_OF_KEYS = re.compile(r"\W*(year|scenario|season|period|month|case|variant)s?\W*", re.I)
_CODES = -999, -999.9, -9999, -9999.9, -99999, -999999, -32768
# Sums in a table are rounded.
_ROUNDING_OF_TOTALS = 1e-3


def turns_back(x: Floats) -> bool:
    steps = np.diff(x)
    return bool((steps > 0).any() and (steps < 0).any())


def misread_thousands(key: Hashable, points: Floats, have_decimals: Sequence[bool]) -> str | None:
    """A column that was read as integers has had no thousands separator for a decimal mark."""
    hints = [
        hint for column in points.T[np.array(have_decimals)] if (hint := thousands_hint(column))
    ]
    if not hints:
        return None
    by_input = points[np.argsort(points[:, 0])]
    is_only_unsorted = turns_back(points[:, 0]) and not any(map(turns_back, by_input.T))
    return None if is_only_unsorted and len(hints) == 1 else f"In the curve for {key!r}, {hints[0]}"


def ends_in_zeros(points: Floats) -> bool:
    """Whether points (0, 0) follow others whose x is positive, and does not fall towards them."""
    if points[-1].any() or not points.any():
        return False
    x = _without_last_zeros(points)[:, 0]
    return bool(x[-1] >= 0 and (np.diff(x) >= 0).all())


def _without_last_zeros(points: Floats) -> Floats:
    return points[: np.flatnonzero(points.any(axis=1))[-1] + 1]


def padding_in(key: Hashable) -> str:
    return (
        f"The points of {key!r} end in (0, 0), which looks like padding but would count as a "
        "point. Leave padding empty or out, or give a wide table's count=. "
        "If the point is real, put it first."
    )


def padding_in_long(rows: RowsByKey, points: Floats) -> str | None:
    """A long table may be in any order, so one (0, 0) is padding only if all else ascends."""
    padded = [key for key, own in rows.items() if ends_in_zeros(points[own])]
    for key in padded:
        if not points[rows[key][-2]].any():
            return padding_in(key)
    if not padded:
        return None
    is_padded = set(padded)
    inputs = [points[own[:-1] if key in is_padded else own, 0] for key, own in rows.items()]
    ascend = all((np.diff(x) >= 0).all() for x in inputs) and any(len(x) > 1 for x in inputs)
    is_regular = len(padded) == len(rows) or len(set(map(len, rows.values()))) == 1
    return padding_in(padded[0]) if ascend and is_regular else None


def totals_in_long(rows: RowsByKey, points: Floats) -> str | None:
    """A lone row with such a name, or with a like name and the sums of all or of a key's rows."""
    lone = [key for key, own in rows.items() if len(own) == 1 and len(rows) > 1]
    suspects = dict.fromkeys(key for key in lone if is_totals(key) or may_be_totals(key))
    if not suspects:
        return None
    groups = [own for key, own in rows.items() if key not in suspects]
    groups.append([row for own in groups for row in own])
    sums = [points[own].sum(axis=0) for own in groups if len(own) > 1]
    for key in suspects:
        if is_totals(key) or any(_is_sum(points[rows[key][0]], each) for each in sums):
            return _totals_message(key)
    return None


def totals_in_wide(keys: Sequence[Hashable], outputs: Floats) -> str | None:
    """A row with such a name that comes last, or with a like name and the others' sums."""
    is_suspect = np.array([is_totals(key) or may_be_totals(key) for key in keys])
    if is_suspect.all():
        return None
    if is_totals(keys[-1]) or keys[-1] == "All":  # pandas's name for its margins.
        return _totals_message(keys[-1])
    sums = np.nansum(outputs[~is_suspect], axis=0)
    for row in np.flatnonzero(is_suspect).tolist():
        if _is_sum(np.nan_to_num(outputs[row]), sums):
            return _totals_message(keys[row])
    return None


def _is_sum(values: Floats, sums: Floats) -> bool:
    return bool(np.any(sums)) and np.allclose(values, sums, rtol=_ROUNDING_OF_TOTALS, atol=0)


def missing_value_code(sheet: Sheet, names: Sequence[Hashable], values: Floats) -> str | None:
    """A code such as -9999, in columns of outputs that have no other value below 0."""
    negative = np.unique(values[values < 0])
    if len(negative) != 1 or negative[0] not in _CODES or not (values > 0).any():
        return None
    row, column = np.argwhere(values == negative[0])[0]
    return (
        f"{sheet.place(names[column], row)} is {show(negative[0])}, which looks like a code for a "
        "missing value. Drop the point, or read the file with na_values=."
    )


def repeated_header(sheet: Sheet, names: Sequence[Hashable]) -> str | None:
    for name in names:
        if (twin := f"{name}.1") in sheet.names and twin not in names:
            return (
                f"The table has both {name!r} and {twin!r}, which is how pandas renames a column "
                "that the file has twice. Drop or rename the one that is not meant."
            )
    return None


def _totals_message(key: Hashable) -> str:
    return f"The key {key!r} looks like a totals row, which would become a curve. Drop it."


def left_out_key(sheet: Sheet, used: list[Hashable], rows: RowsByKey, points: Floats) -> str | None:
    """A column that parts one key's rows into curves over the same inputs."""
    for name, column in sheet.others(used):
        if not all(isinstance(cell, Hashable) for cell in column):
            continue
        is_named_as_key = _NAMES_OF_KEYS.fullmatch(str(name)) is not None
        for key, own in rows.items():
            labels = [column[row] for row in own]
            count = len(set(labels))
            may_be_curves = 1 < count <= len(own) // 2 and None not in labels
            if may_be_curves and _are_curves(labels, points[own], is_named_as_key):
                return (
                    f"The rows of {key!r} seem to be {count} curves, one for each value in the "
                    f"column {name!r}. Add that column to the keys, or drop it if they are one."
                )
    return None


def _are_curves(labels: list[Hashable], points: Floats, is_named_as_key: bool) -> bool:
    rows: dict[Hashable, list[int]] = defaultdict(list)
    for row, label in enumerate(labels):
        rows[label].append(row)
    parts = [points[own] for own in rows.values()]
    spans = sorted((part[:, 0].min(), part[:, 0].max()) for part in parts)
    overlap = any(later[0] < earlier[1] for earlier, later in pairwise(spans))
    if not overlap or any(least == most for least, most in spans):
        return False
    have_same_inputs = len({frozenset(part[:, 0]) for part in parts}) == 1
    are_blocks = sum(first != second for first, second in pairwise(labels)) < len(parts)
    each_ascends = all((np.diff(part[:, 0]) >= 0).all() for part in parts)
    each_descends = all((np.diff(part[:, 0]) <= 0).all() for part in parts)
    are_listed_in_turn = are_blocks and (each_ascends or each_descends)
    return is_named_as_key or have_same_inputs or are_listed_in_turn or _is_zigzag(points, parts)


def _is_zigzag(whole: Floats, parts: list[Floats]) -> bool:
    """Whether each part only rises or only falls, while the whole keeps turning."""

    def turns(points: Floats) -> int:
        steps = np.diff(points[np.argsort(points[:, 0], kind="stable"), 1])
        signs = np.sign(steps[steps != 0])
        return int((signs[1:] != signs[:-1]).sum())

    are_smooth = all(len(part) > 2 and not turns(part) for part in parts)
    return are_smooth and turns(whole) > len(whole) / 2
