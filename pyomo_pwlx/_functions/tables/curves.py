"""Curves from long and wide tables. What is probably misread is refused."""

from __future__ import annotations

import numbers
import re
from collections import defaultdict
from collections.abc import Hashable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, require_choice, show, show_nested
from pyomo_pwlx._functions import quantities
from pyomo_pwlx._functions.arrays import Floats, finite_array, first_true, turns_back
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.curves.jumps import LEFT, RIGHT, jumps_in
from pyomo_pwlx._functions.tables import curve_checks as checks
from pyomo_pwlx._functions.tables.keys import ByKey, likely_misread
from pyomo_pwlx._functions.tables.sheet import EMPTY_THE_CELL, Sheet
from pyomo_pwlx._functions.thousands import (
    READ_WITH_THOUSANDS,
    RETYPE,
    may_have_marks,
    misread_label,
    thousands_hint,
)
from pyomo_pwlx._functions.totals import is_totals
from pyomo_pwlx._types import PandasFrame, Unchecked

_DROP_TOTALS = "It seems to be a totals row: drop it"
_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:[.,]\d+)?")


def curves_from_long(
    table: PandasFrame,
    keys: Unchecked,
    x: Unchecked,
    y: Unchecked,
    *,
    as_written: bool = False,
    **options: Any,
) -> dict[Hashable, Curve]:
    """A curve for each key, from a pandas or polars DataFrame with one row per breakpoint.

    Args:
        keys: A column or index level, or a list of them, which gives tuples as keys.
        x, y: Columns. A list of columns as `y` gives several outputs.
        as_written: Whether to take the table as it is, where it looks misread.
        options: For `Curve`: `jumps`, `margin`, `left_slope` and `right_slope`.

    Example:
        >>> import pandas
        >>> table = pandas.DataFrame({"unit": ["gas", "gas"], "mw": [20, 60], "cost": [9, 21]})
        >>> pwlx.curves_from_long(table, "unit", x="mw", y="cost")
        {'gas': Curve([20, 60], [9, 21])}
    """
    sheet, names = Sheet(table, as_written=as_written), [x, *listed(y)]
    key_names = None if keys is None else listed(keys)
    with sheet.suspecting_a_shift(key_names):
        points, row_keys = sheet.numbers(names), sheet.keys(key_names)
        if np.isnan(points).any():
            row, column = np.argwhere(np.isnan(points))[0]
            advice = _DROP_TOTALS if is_totals(row_keys[row]) else "Fill it in, or drop the row"
            raise DataError(f"{sheet.place(names[column], row)} is empty. {advice}.")
        rows: dict[Hashable, list[int]] = defaultdict(list)
        for row, key in enumerate(row_keys):
            rows[key].append(row)
        curves = {key: points[own] for key, own in rows.items()}
        if not as_written:
            checks.refuse_padding_with_codes(curves)
            for output, name in enumerate(names[1:]):
                sheet.refuse_code([name], checks.code_in_curves(curves, output), "Drop the row.")
            checks.refuse_left_out_key(sheet, [*names, *(key_names or ())], rows, points)
            checks.refuse_padding_with_zeros(curves)
            checks.refuse_totals_key(rows, points)
            sheet.refuse_misread_rows(names, points, 1)
            checks.refuse_thousands(curves, [may_have_marks(sheet.column(each)) for each in names])
        return _curves({key: _in_order(key, own) for key, own in curves.items()}, options)


def _in_order(key: Hashable, points: Floats) -> Floats:
    """The points sorted by x, unless they have a jump, whose ends only their order tells apart."""
    if len(np.unique(points[:, 0])) == len(points):
        return points[np.argsort(points[:, 0])]
    if turns_back(points[:, 0]):
        raise DataError(
            f"The curve for {key!r} repeats an x, as at a jump, but x turns back. If it is a jump, "
            "list the rows from left to right. Otherwise a key is missing."
        )
    return points


def curves_from_wide(
    table: PandasFrame,
    keys: Unchecked,
    x: Unchecked,
    y: Unchecked,
    *,
    count: Unchecked = None,
    as_written: bool = False,
    **options: Any,
) -> dict[Hashable, Curve]:
    """A curve for each row of a pandas or polars DataFrame, whose shorter rows end in empty cells.

    Args:
        keys: As for `curves_from_long`, or None for the table's index.
        x, y: Lists of columns, one for each breakpoint, in order. `x` may also be numbers that all
            rows share. An empty cell is then a point left out, and columns that are named by
            those numbers go by their names.
        count: A column that says how many of a row's points are real. The rest is padding.
        as_written: Whether to take the table as it is, where it looks misread.
        options: For `Curve`: `jumps`, `margin`, `left_slope` and `right_slope`.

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
    sheet = Sheet(table, as_written=as_written)
    key_names = None if keys is None else listed(keys)
    # Numbers that name other columns than those of y are columns.
    are_numbers = all(isinstance(each, numbers.Real) for each in xs)
    is_shared = are_numbers and (set(xs) == set(ys) or not set(xs) <= set(sheet.names))
    with sheet.suspecting_a_shift(key_names):
        if is_shared:
            shared = finite_array("x", xs)
            ys = ys if as_written else _matched_to(shared, ys)
            values = np.hstack([np.tile(shared, (len(sheet), 1)), sheet.numbers(ys)])
        else:
            values = sheet.numbers(xs + ys)
        layout = _WideLayout(sheet, xs, ys, is_shared, count)
        counts = [None] * len(sheet) if count is None else _counts(sheet, count, len(xs))
        curves = dict[Hashable, Floats]()
        for row, key in enumerate(sheet.keys(key_names)):
            if key in curves:
                raise DataError(f"Two rows have the key {key!r}. Remove one, or add a key column.")
            curves[key] = layout.points_of(row, key, values[row].reshape(2, -1), counts[row])
            if turns_back(curves[key][:, 0]):
                raise DataError(layout.why_not_in_order(key, curves[key][:, 0]))
        if not as_written:
            layout.refuse_misread(curves, values[:, len(xs) :])
        return _curves(curves, options)


def _matched_to(x: Floats, names: list[Hashable]) -> list[Hashable]:
    """The columns in the order of `x`, if names such as "3" or "3 m/s" hold just its numbers."""
    found = [_NUMBER.findall(str(name)) for name in names]
    if any(len(each) != 1 for each in found):
        return names
    labels = np.array([float(each[0].replace(",", ".")) for each in found])
    # Names such as c1, c2, c3 only count the columns.
    are_words = any(each[0] != str(name).strip() for each, name in zip(found, names, strict=True))
    are_counted = are_words and labels[0] in (0, 1) and (np.diff(labels) == 1).all()
    if are_counted or len(set(x)) < len(x) or not np.allclose(np.sort(labels), np.sort(x), atol=0):
        return names
    return [names[at] for at in np.argsort(labels)[np.argsort(np.argsort(x))]]


class _WideLayout(NamedTuple):
    """Where a wide table has its points."""

    sheet: Sheet
    xs: list[Hashable]
    ys: list[Hashable]
    is_shared: bool  #: Whether `xs` are the inputs of every row, and not columns.
    count_name: Hashable

    def points_of(self, row: int, key: Hashable, cells: Floats, count: int | None) -> Floats:
        """The rows (x, y) from a row's cells, which are (2, columns)."""
        cells = cells[:, :count]
        if self.is_shared and not np.isnan(cells[1]).all():
            cells = cells[:, ~np.isnan(cells[1])]
        is_filled = ~np.isnan(cells)
        if count is None:
            length = max(np.flatnonzero(is_filled.any(axis=0)), default=0) + 1
            cells, is_filled = cells[:, :length], is_filled[:, :length]
        if is_filled.all():
            return cells.T
        if is_totals(key):
            advice = _DROP_TOTALS
        elif not is_filled[int(self.is_shared) :].any():
            advice = "The row has no points: drop it"
        elif count is None:
            advice = "Only whole points at the end of a row may be"
        else:
            advice = f"The column {self.count_name!r} says that it is a real point"
        axis, column = np.argwhere(~is_filled)[0]
        name = (self.xs, self.ys)[axis][column]
        raise DataError(f"{self.sheet.place(name, row)} is empty. {advice}.")

    def why_not_in_order(self, key: Hashable, x: Floats) -> str:
        advice = "List the columns in order. If the last values are padding, make them empty."
        if is_totals(key):
            advice = f"{_DROP_TOTALS}."
        hint = thousands_hint(x, RETYPE if self.is_shared else READ_WITH_THOUSANDS)
        return (
            f"The curve for {key!r}: x must ascend or descend, but turns back in {show_nested(x)}. "
            f"{hint or advice}"
        )

    def refuse_misread(self, curves: checks.PointsByKey, outputs: Floats) -> None:
        advice = "Take the point out of its row."
        if self.is_shared:
            advice = EMPTY_THE_CELL
            cause = misread_label(self.ys, outputs)
            if cause is not None and np.abs(np.array(self.xs)).max() < 1000:
                raise likely_misread(f"In the header, {cause}")
        elif self.count_name is None:
            checks.refuse_padding_with_codes(curves)
            for key, own in curves.items():
                if checks.ends_in_zeros(own):
                    raise checks.padding_in(key)
        self.sheet.refuse_code(self.ys, checks.code_in_curves(curves, 0, self.is_shared), advice)
        rows = {key: [row] for row, key in enumerate(curves)}
        checks.refuse_totals_key(rows, np.nan_to_num(outputs))
        columns = [] if self.is_shared else self.xs, self.ys
        cells = [chain.from_iterable(map(self.sheet.column, names)) for names in columns]
        checks.refuse_thousands(curves, list(map(may_have_marks, cells)))


def _counts(sheet: Sheet, name: Hashable, most: int) -> list[int]:
    counts = sheet.numbers([name])[:, 0]
    if (row := first_true(~np.isin(counts, range(1, most + 1)))) is not None:
        raise DataError(
            f"{sheet.place(name, row)} is {show(counts[row])}. Give a count from 1 to {most}."
        )
    return counts.astype(int).tolist()


def listed(given: Unchecked) -> list[Hashable]:
    return (
        [given] if isinstance(given, str | tuple) or not hasattr(given, "__iter__") else list(given)
    )


def _curves(points: dict[Hashable, Floats], options: dict[str, Unchecked]) -> dict[Hashable, Curve]:
    """Make the curves. A side for jumps goes to those that have one, and is refused if none has."""
    for name in options:
        require_choice(
            "keyword", name, ("as_written", "jumps", "margin", "left_slope", "right_slope")
        )
    jumping = {key for key, own in points.items() if len(jumps_in(own[:, 0]))}
    for_others = options
    if jumping and str(options.get("jumps")) in (LEFT, RIGHT):
        for_others = {name: options[name] for name in options.keys() - {"jumps", "margin"}}
    curves = ByKey[Curve]()
    for key, own in points.items():
        try:
            curves[key] = Curve(
                own[:, 0], own[:, 1:], **(options if key in jumping else for_others)
            )
        except DataError as error:
            raise DataError(f"The curve for {key!r}: {error}") from None
    return curves
