"""Curves from long and wide tables. What is probably a slip is refused."""

from __future__ import annotations

import numbers
from collections import defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, require_choice, show, show_nested
from pyomo_pwlx._functions import quantities
from pyomo_pwlx._functions.arrays import Floats, finite_array
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.curves.jumps import LEFT, RIGHT, jumps_in
from pyomo_pwlx._functions.slips import thousands_hint
from pyomo_pwlx._functions.tables import curve_slips as slips
from pyomo_pwlx._functions.tables.keys import AS_WRITTEN, ByKey, is_totals
from pyomo_pwlx._functions.tables.sheet import Sheet
from pyomo_pwlx._types import PandasFrame, Unchecked

_DROP_TOTALS = "It seems to be a totals row: drop it"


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
        as_written: Whether to take the table as it is, where it looks like a slip.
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
        for row, column in np.argwhere(np.isnan(points))[:1]:
            advice = _DROP_TOTALS if is_totals(row_keys[row]) else "Fill it in, or drop the row"
            raise DataError(f"{sheet.place(names[column], row)} is empty. {advice}.")
        rows: dict[Hashable, list[int]] = defaultdict(list)
        for row, key in enumerate(row_keys):
            rows[key].append(row)
        if not as_written:
            inexact = _have_decimals(sheet, names)
            _refuse(slips.repeated_header(sheet, names))
            _refuse(slips.missing_value_code(sheet, names[1:], points[:, 1:]))
            _refuse(slips.left_out_key(sheet, [*names, *(key_names or ())], rows, points))
            _refuse(slips.padding_in_long(rows, points) or slips.totals_in_long(rows, points))
            for key, own in rows.items():
                _refuse(slips.misread_thousands(key, points[own], inexact))
        return _curves({key: _in_order(key, points[own]) for key, own in rows.items()}, options)


def _in_order(key: Hashable, points: Floats) -> Floats:
    """The two ends of a jump are told apart only by their order, so that must be kept."""
    if len(np.unique(points[:, 0])) == len(points):
        return points[np.argsort(points[:, 0])]
    if slips.turns_back(points[:, 0]):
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
            rows share. An empty cell is then a point left out.
        count: A column that says how many of a row's points are real. The rest is padding.
        as_written: Whether to take the table as it is, where it looks like a slip.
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
        values = sheet.numbers(ys if is_shared else xs + ys)
        if is_shared:
            values = np.hstack([np.tile(finite_array("x", xs), (len(sheet), 1)), values])
        layout = _WideLayout(sheet, xs, ys, is_shared, count)
        counts = [None] * len(sheet) if count is None else _counts(sheet, count, len(xs))
        row_keys, points = sheet.keys(key_names), dict[Hashable, Floats]()
        inexact = [not is_shared and any(_have_decimals(sheet, xs)), any(_have_decimals(sheet, ys))]
        for row, key in enumerate(row_keys):
            if key in points:
                raise DataError(f"Two rows have the key {key!r}. Remove one, or add a key column.")
            own = points[key] = layout.points_of(row, key, values[row].reshape(2, -1), counts[row])
            is_padded = count is None and not is_shared and slips.ends_in_zeros(own)
            if slips.turns_back(own[:, 0]):
                raise DataError(
                    slips.padding_in(key) if is_padded else _not_in_order(key, own[:, 0])
                )
            if not as_written:
                _refuse(slips.padding_in(key) if is_padded else None)
                _refuse(slips.misread_thousands(key, own, inexact))
        if not as_written:
            if count is None:
                _refuse(slips.missing_value_code(sheet, ys, values[:, len(xs) :]))
            _refuse(slips.totals_in_wide(row_keys, values[:, len(xs) :]))
        return _curves(points, options)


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


def _refuse(slip: str | None) -> None:
    if slip is not None:
        raise DataError(f"{slip} {AS_WRITTEN}")


def _have_decimals(sheet: Sheet, names: list[Hashable]) -> list[bool]:
    return [not {int, type(None)}.issuperset(map(type, sheet.column(name))) for name in names]


def _curves(points: dict[Hashable, Floats], options: dict[str, Unchecked]) -> dict[Hashable, Curve]:
    """A side for jumps goes to the curves that have one. If none has, `Curve` refuses it."""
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


def _not_in_order(key: Hashable, x: Floats) -> str:
    advice = "List the columns in order. If the last values are padding, make them empty."
    return (
        f"The curve for {key!r}: x must ascend or descend, but turns back in {show_nested(x)}. "
        f"{thousands_hint(x) or advice}"
    )
