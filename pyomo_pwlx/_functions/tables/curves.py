"""Curves from long and wide tables. What is probably a slip gets a warning or an error."""

from __future__ import annotations

import numbers
from collections import defaultdict
from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_pwlx._errors import DataError, show, show_nested, warn
from pyomo_pwlx._functions import quantities
from pyomo_pwlx._functions.arrays import Floats, finite_array
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.slips import thousands_hint
from pyomo_pwlx._functions.tables.sheet import Sheet, is_totals
from pyomo_pwlx._types import PandasFrame, Unchecked


def curves_from_long(
    table: PandasFrame, keys: Unchecked, x: Unchecked, y: Unchecked, **options: Any
) -> dict[Hashable, Curve]:
    """A curve for each key, from a pandas or polars DataFrame with one row per breakpoint.

    Args:
        keys: A column or index level, or a list of them, which gives tuples as keys.
        x, y: Columns. A list of columns as `y` gives several outputs.
        options: For `Curve`: `jumps`, `left_slope` and `right_slope`.

    Example:
        >>> import pandas
        >>> table = pandas.DataFrame({"unit": ["gas", "gas"], "mw": [20, 60], "cost": [9, 21]})
        >>> pwlx.curves_from_long(table, "unit", x="mw", y="cost")
        {'gas': Curve([20, 60], [9, 21])}
    """
    sheet, key_names, names = (
        Sheet(table),
        None if keys is None else listed(keys),
        [x, *listed(y)],
    )
    with sheet.suspecting_a_shift(key_names):
        points, row_keys = sheet.numbers(names), sheet.keys(key_names)
        for row, column in np.argwhere(np.isnan(points))[:1]:
            advice = (
                "It seems to be a totals row: drop it"
                if is_totals(row_keys[row])
                else "Fill it in, or drop the row"
            )
            raise DataError(f"{sheet.place(names[column], row)} is empty. {advice}.")
        rows: dict[Hashable, list[int]] = defaultdict(list)
        for row, key in enumerate(row_keys):
            rows[key].append(row)
        mixed = _mixed_curves(sheet, [*names, *(key_names or ())], rows, points[:, 0])
        padded = _padded_keys(rows, points)
        curves, misread = {}, None
        for key, own in rows.items():
            block = points[own]
            misread = misread or _misread_in(key, block)
            # The two ends of a jump are told apart only by their order, so that must be kept.
            if len(np.unique(block[:, 0])) == len(block):
                block = block[np.argsort(block[:, 0])]
            elif _turns_back(block[:, 0]):
                order = (
                    f"The curve for {key!r} repeats an x, as at a jump, but x turns back. If it "
                    "is a jump, list the rows from left to right. Otherwise a key is missing."
                )
                raise DataError(
                    mixed or _misread_in(key, block) or (_zeros_in(key) if key in padded else order)
                )
            curves[key] = _curve(key, block[:, 0], block[:, 1:], options)
    for message in (
        mixed,
        misread,
        padded and _zeros_in(padded[0]),
        _totals_among(key for key in rows if len(rows[key]) == 1),
    ):
        if message:
            warn(message)
    return curves


def curves_from_wide(
    table: PandasFrame,
    keys: Unchecked,
    x: Unchecked,
    y: Unchecked,
    *,
    count: Unchecked = None,
    **options: Any,
) -> dict[Hashable, Curve]:
    """A curve for each row of a pandas or polars DataFrame, whose shorter rows end in empty cells.

    Args:
        keys: As for `curves_from_long`, or None for the table's index.
        x, y: Lists of columns, one for each breakpoint, in order. `x` may also be numbers that all
            rows share. An empty cell is then a point left out.
        count: A column that says how many of a row's points are real. The rest is padding.
        options: For `Curve`: `jumps`, `left_slope` and `right_slope`.

    Example:
        >>> import pandas
        >>> power = pandas.DataFrame({"3": [0], "4": [100], "5": [None], "6": [500]}, index=["T1"])
        >>> pwlx.curves_from_wide(power, None, x=[3, 4, 5, 6], y=power.columns)
        {'T1': Curve([3, 4, 6], [0, 100, 500])}
    """
    xs, ys = listed(x), listed(y)
    if len(xs) != len(ys):
        raise DataError(f"x lists {len(xs)} column(s) but y {len(ys)}. Give one y for each x.")
    if any(map(quantities.split, xs)):
        finite_array("x", xs)  # Its error says where units are taken.
    sheet, key_names = Sheet(table), None if keys is None else listed(keys)
    # Numbers that name other columns than those of y are columns.
    are_numbers = all(isinstance(each, numbers.Real) for each in xs)
    is_shared = are_numbers and (set(xs) == set(ys) or not set(xs) <= set(sheet.names))
    curves, padded, misread = {}, [], None
    with sheet.suspecting_a_shift(key_names):
        values = sheet.numbers(ys if is_shared else xs + ys)
        if is_shared:
            values = np.hstack([np.tile(finite_array("x", xs), (len(sheet), 1)), values])
        counts = None if count is None else _counts(sheet, count, len(xs))
        for row, key in enumerate(sheet.keys(key_names)):
            cells = values[row].reshape(2, -1)[:, : None if counts is None else counts[row]]
            if is_shared and not np.isnan(cells[1]).all():
                cells = cells[:, ~np.isnan(cells[1])]
            filled = ~np.isnan(cells)
            length = max(np.flatnonzero(filled.any(axis=0)), default=0) + 1
            length = length if counts is None else cells.shape[1]
            for axis, column in np.argwhere(~filled[:, :length])[:1]:
                advice = (
                    "It seems to be a totals row: drop it"
                    if is_totals(key)
                    else "The row has no points: drop it"
                    if not filled[int(is_shared) :].any()
                    else "Only whole points at the end of a row may be"
                    if counts is None
                    else f"The column {count!r} says that it is a real point"
                )
                raise DataError(f"{sheet.place((xs, ys)[axis][column], row)} is empty. {advice}.")
            if key in curves:
                raise DataError(f"Two rows have the key {key!r}. Remove one, or add a key column.")
            points = cells[:, :length].T
            if _turns_back(points[:, 0]):
                raise DataError(
                    _zeros_in(key) if _ends_in_zeros(points) else _not_in_order(key, points[:, 0])
                )
            misread = misread or _misread_in(key, points)
            padded += [key] * (counts is None and _ends_in_zeros(points))
            curves[key] = _curve(key, points[:, 0], points[:, 1], options)
    for message in (misread, padded and _zeros_in(padded[0]), _totals_among(list(curves)[-1:])):
        if message:
            warn(message)
    return curves


def _counts(sheet: Sheet, name: Hashable, most: int) -> list[int]:
    counts = sheet.numbers([name])[:, 0]
    for row in np.flatnonzero(~np.isin(counts, range(1, most + 1)))[:1]:
        raise DataError(
            f"{sheet.place(name, row)} is {show(counts[row])}. Give a count from 1 to {most}."
        )
    return counts.astype(int).tolist()


def listed(given: Unchecked) -> list[Hashable]:
    return (
        [given] if isinstance(given, str | tuple) or not hasattr(given, "__iter__") else list(given)
    )


def _curve(key: Hashable, x: Floats, y: Floats, options: dict[str, Unchecked]) -> Curve:
    try:
        return Curve(x, y, **options)
    except DataError as error:
        raise DataError(f"The curve for {key!r}: {error}") from None


def _turns_back(x: Floats) -> bool:
    steps = np.diff(x)
    return bool((steps > 0).any() and (steps < 0).any())


def _not_in_order(key: Hashable, x: Floats) -> str:
    advice = "List the columns in order. If the last values are padding, make them empty."
    return (
        f"The curve for {key!r}: x must ascend or descend, but turns back in {show_nested(x)}. "
        f"{thousands_hint(x) or advice}"
    )


def _misread_in(key: Hashable, points: Floats) -> str | None:
    hints = (thousands_hint(column) for column in points.T)
    return next((f"In the curve for {key!r}, {hint}" for hint in hints if hint), None)


def _ends_in_zeros(points: Floats) -> bool:
    """Whether points (0, 0) follow others whose x is positive, and does not fall towards them."""
    real = np.flatnonzero(points.any(axis=1))
    if not len(real) or real[-1] == len(points) - 1:
        return False
    x = points[: real[-1] + 1, 0]
    return bool(x[-1] >= 0 and (np.diff(x) >= 0).all())


def _zeros_in(key: Hashable) -> str:
    return (
        f"The points of {key!r} end in (0, 0), which looks like padding but would count as a "
        "point. Leave padding empty or out. If the point is real, put it first."
    )


def _padded_keys(rows: dict[Hashable, list[int]], points: Floats) -> list[Hashable]:
    """The keys whose rows end in padding.

    A long table may be in any order, so zeros count as padding only if all else ascends.
    """
    padded = [key for key, own in rows.items() if _ends_in_zeros(points[own])]
    if not padded or len(rows) == 1 or len(set(map(len, rows.values()))) > 1:
        return [key for key in padded if not points[rows[key][-2]].any()]
    others = rows.keys() - set(padded)
    ascend = all((np.diff(points[rows[key], 0]) >= 0).all() for key in others)
    return padded if others and ascend else []


def _totals_among(keys: Iterable[Hashable]) -> str | None:
    for key in filter(is_totals, keys):
        return f"The key {key!r} looks like a totals row, but became a curve. If so, drop it."
    return None


def _mixed_curves(
    sheet: Sheet, used: list[Hashable], rows: dict[Hashable, list[int]], x: Floats
) -> str | None:
    """Names a column that parts one key's rows into curves over the same inputs, if one does."""
    for name, column in sheet.others(used):
        for key, own in rows.items():
            if len(own) < 4 or not all(isinstance(column[row], Hashable) for row in own):
                continue
            inputs: dict[object, list[float]] = defaultdict(list)
            for row in own:
                inputs[column[row]].append(x[row])
            spans = sorted((min(each), max(each)) for each in inputs.values())
            overlap = any(later[0] < earlier[1] for earlier, later in pairwise(spans))
            labels = [column[row] for row in own]
            in_blocks = sum(a != b for a, b in pairwise(labels)) < len(inputs)
            alike = len({frozenset(each) for each in inputs.values()}) == 1
            if (
                overlap
                and (in_blocks or alike)
                and all(least < most for least, most in spans)
                and None not in inputs
            ):
                return (
                    f"The rows of {key!r} seem to be {len(inputs)} curves, one for each value in "
                    f"the column {name!r}. Add that column to the keys, or drop it if they are one."
                )
    return None
