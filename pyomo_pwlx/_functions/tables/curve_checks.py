"""Refuse a table whose curves would be other than meant, without any error of their own."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats, turns_back
from pyomo_pwlx._functions.missing_values import LEAST_SURE_CODE, code_in_output, looks_like_code
from pyomo_pwlx._functions.tables.keys import likely_misread
from pyomo_pwlx._functions.tables.sheet import Sheet
from pyomo_pwlx._functions.thousands import READ_WITH_THOUSANDS, find_misread_cell
from pyomo_pwlx._functions.totals import totals_key

#: For each key, the numbers of its rows.
RowsByKey = Mapping[Hashable, list[int]]
#: For each key, its rows (x, y1, ..., yk) in the table's order.
PointsByKey = Mapping[Hashable, Floats]
_NAMES_OF_KEYS = re.compile(r"\W*(year|scenario|season|period|month|case|variant)s?\W*", re.I)


def refuse_thousands(curves: PointsByKey, have_marks: Sequence[bool]) -> None:
    points, ends = np.vstack(list(curves.values())), np.cumsum(list(map(len, curves.values())))
    if cell := find_misread_cell(points, 1, have_marks, np.split(np.arange(ends[-1]), ends[:-1])):
        key = list(curves)[ends.searchsorted(cell.row, "right")]
        raise likely_misread(f"In the curve for {key!r}, {cell.cause} {READ_WITH_THOUSANDS}")


def code_in_curves(curves: PointsByKey, output: int, is_x_shared: bool = False) -> float | None:
    """A code for a missing value in one output. A positive one may be a penalty instead."""
    points = np.vstack(list(curves.values()))
    code = code_in_output(points[:, :1], points[:, 1 + output])
    if code is None or code < 0:
        return code
    counts = set()
    for own in curves.values():
        is_code = own[np.argsort(own[:, 0]), 1 + output] == code
        is_inside = (np.diff(np.flatnonzero(~is_code)) > 1).any()
        if is_inside and len(np.unique(own[:, 0])) == len(own):
            return code
        counts.add(is_code.sum())
    # Under a shared x, a shorter row is filled up. A penalty would stand once in every row.
    is_padding = max(counts) > 1 or (min(counts) == 0 and code >= LEAST_SURE_CODE)
    return code if is_x_shared and is_padding else None


def refuse_padding_with_codes(curves: PointsByKey) -> None:
    """Refuse a point such as (9999, 9999), unless it is the far end of a line y = x."""
    for key, own in curves.items():
        is_padding = (own == own[:, :1]).all(axis=1) & (np.abs(own[:, 0]) >= 999)
        if not is_padding.any():
            continue
        code = max(own[is_padding, 0], key=abs)
        rest = own[own[:, 0] != code]
        if not len(rest) or not looks_like_code(code):
            continue
        x, y = np.abs(rest[np.abs(rest[:, 0] - code).argmin(), :2])
        is_far_end = x == y and len(rest) == len(own) - 1 and not turns_back(own[:, 0])
        if abs(code) > 2 * x and not is_far_end:
            raise padding_in(key, code)


def ends_in_zeros(points: Floats) -> bool:
    """Whether points (0, 0) follow others whose x is positive, and does not fall towards them."""
    if points[-1].any() or not points.any():
        return False
    x = _without_last_zeros(points)[:, 0]
    return bool(x[-1] >= 0 and (np.diff(x) >= 0).all())


def _without_last_zeros(points: Floats) -> Floats:
    return points[: np.flatnonzero(points.any(axis=1))[-1] + 1]


def padding_in(key: Hashable, value: float = 0) -> DataError:
    return likely_misread(
        f"The points of {key!r} end in ({show(value)}, {show(value)}), which looks like padding "
        "but would count as a point. Leave padding empty or out, or give a wide table's count=."
    )


def refuse_padding_with_zeros(curves: PointsByKey) -> None:
    """Refuse a long table's last (0, 0) if it is repeated, or if all other rows are in order."""
    padded = dict.fromkeys(key for key, own in curves.items() if ends_in_zeros(own))
    for key in padded:
        if not curves[key][-2].any():
            raise padding_in(key)
    if not padded:
        return
    inputs = [own[:-1, 0] if key in padded else own[:, 0] for key, own in curves.items()]
    ascend = all((np.diff(x) >= 0).all() for x in inputs) and any(len(x) > 1 for x in inputs)
    is_regular = len(padded) == len(curves) or len(set(map(len, curves.values()))) == 1
    if ascend and is_regular:
        raise padding_in(next(iter(padded)))


def refuse_totals_key(rows: RowsByKey, values: Floats) -> None:
    if (key := totals_key(rows, values)) is not None:
        raise likely_misread(
            f"The key {key!r} looks like a totals row, which would become a curve. Drop it."
        )


def refuse_left_out_key(
    sheet: Sheet, used: list[Hashable], rows: RowsByKey, points: Floats
) -> None:
    """Refuse a column that parts one key's rows into curves over the same inputs."""
    for name, column in sheet.others(used):
        if not all(isinstance(cell, Hashable) for cell in column):
            continue
        is_named_as_key = _NAMES_OF_KEYS.fullmatch(str(name)) is not None
        for key, own in rows.items():
            labels = [column[row] for row in own]
            count = len(set(labels))
            may_be_curves = 1 < count <= len(own) // 2 and None not in labels
            if may_be_curves and _are_curves(labels, points[own], is_named_as_key):
                raise likely_misread(
                    f"The rows of {key!r} seem to be {count} curves, one for each value in the "
                    f"column {name!r}. Add that column to the keys, or drop it if they are one."
                )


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
