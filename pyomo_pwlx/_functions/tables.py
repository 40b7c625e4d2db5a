"""Curves from pandas tables. The caller brings pandas; it is not imported here."""

from __future__ import annotations

import numbers
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from decimal import Decimal
from typing import Any

import numpy as np

from pyomo_pwlx._errors import DataError, suggestion, warn
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._types import PandasColumn, PandasFrame, Unchecked


def curves_from_long(
    table: PandasFrame, keys: Unchecked, x: Unchecked, y: Unchecked, **options: Any
) -> dict[Hashable, Curve]:
    """A curve for each key, from a DataFrame with one row per breakpoint.

    Args:
        keys: A column or index level, or a list of them, which gives tuples as keys.
        x, y: Columns. A list of columns as `y` gives several outputs.
        options: For `Curve`, such as `jumps="filled"`.
    """
    points = _numbers(table, [x, *_listed(y)])
    for row, column in np.argwhere(np.isnan(points))[:1]:
        raise DataError(f"{_place(table, [x, *_listed(y)][column], row)} is empty. Drop the row.")
    rows = defaultdict(list)
    for row, key in enumerate(_keys(table, keys)):
        rows[key].append(row)
    curves = {}
    for key, own in rows.items():
        block = points[own]
        # The two ends of a jump are told apart only by their order, so that must be kept.
        if len(np.unique(block[:, 0])) == len(block):
            block = block[np.argsort(block[:, 0])]
        curves[key] = _curve(key, block[:, 0], block[:, 1:], options)
    return curves


def curves_from_wide(
    table: PandasFrame, keys: Unchecked, x: Unchecked, y: Unchecked, **options: Any
) -> dict[Hashable, Curve]:
    """A curve for each row of a DataFrame, whose shorter rows end in empty cells.

    Args:
        keys: As for `curves_from_long`, or None for the table's index.
        x, y: Lists of columns, one for each breakpoint, in order.
    """
    xs, ys = _listed(x), _listed(y)
    if len(xs) != len(ys):
        raise DataError(f"x lists {len(xs)} column(s) but y {len(ys)}. Give one y for each x.")
    points = _numbers(table, xs + ys).reshape(len(table), 2, len(xs))
    curves = {}
    for row, key in enumerate(_keys(table, keys)):
        filled = ~np.isnan(points[row])
        count = max(np.flatnonzero(filled.any(axis=0)), default=0) + 1
        for axis, column in np.argwhere(~filled[:, :count])[:1]:
            where = _place(table, (xs, ys)[axis][column], row)
            raise DataError(f"{where} is empty. Only whole points at the end of a row may be.")
        if key in curves:
            raise DataError(f"Two rows have the key {key!r}. Remove one, or add a key column.")
        curves[key] = _curve(key, points[row, 0, :count], points[row, 1, :count], options)
    return curves


def _listed(given: Unchecked) -> list[Hashable]:
    return (
        [given] if isinstance(given, str | tuple) or not hasattr(given, "__iter__") else list(given)
    )


def _column(table: PandasFrame, name: Hashable) -> PandasColumn:
    if not hasattr(table, "columns") or not hasattr(table, "index"):
        raise DataError(f"table is a {type(table).__name__}. Give a pandas DataFrame.")
    names = list(table.columns)
    if names.count(name) > 1:
        raise DataError(f"The table has two columns named {name!r}. Rename one.")
    if name in names:
        return table[name]
    if name in table.index.names:
        return table.index.get_level_values(name)
    hint = suggestion(name, list(map(str, names)))
    raise DataError(f"The table has no column {name!r}.{hint} It has {names}.")


def _keys(table: PandasFrame, keys: Unchecked) -> list[Hashable]:
    if keys is None:
        return table.index.tolist()
    columns = [_column(table, name) for name in _listed(keys)]
    for name, column in zip(_listed(keys), columns, strict=True):
        for row in np.flatnonzero(column.isna())[:1]:
            raise DataError(f"{_place(table, name, row)} is empty, but is a key. Fill it in.")
    values = [column.tolist() for column in columns]
    for name, column in zip(_listed(keys), values, strict=True):
        _warn_of_twins(name, column)
    return values[0] if len(values) == 1 else list(zip(*values, strict=True))


def _warn_of_twins(name: Hashable, column: list[Hashable]) -> None:
    """A slip in the spelling of a key would cut its curve in two."""
    seen: dict[str, str] = {}
    for key in dict.fromkeys(each for each in column if isinstance(each, str)):
        twin = seen.setdefault(unicodedata.normalize("NFKC", key).casefold().strip(" \t."), key)
        if twin != key:
            warn(
                f"Column {name!r} has both {twin!a} and {key!a}, which give separate curves. "
                "Spell them alike if they are one."
            )
            return


def _numbers(table: PandasFrame, names: list[Hashable]) -> Floats:
    """(rows, names), with NaN for an empty cell."""
    columns = [_column(table, name) for name in names]
    if not len(table):
        raise DataError("The table has no rows.")
    for name, column in zip(names, columns, strict=True):
        cells = () if column.dtype.kind in "fiu" else zip(column, column.isna(), strict=True)
        wrong = [
            (row, cell)
            for row, (cell, empty) in enumerate(cells)
            if not empty
            and (isinstance(cell, bool) or not isinstance(cell, numbers.Real | Decimal))
        ]
        if wrong:
            # One stray cell makes pandas read its whole column as text: name that one.
            row, cell = next((each for each in wrong if not _reads_as_number(each[1])), wrong[0])
            raise DataError(
                f"{_place(table, name, row)} is {cell!r}, not a number. Mend the cell, or the way "
                "the file is read (decimal=, thousands=, na_values=)."
            )
    return np.column_stack([each.to_numpy(dtype=float, na_value=np.nan) for each in columns])


def _reads_as_number(cell: Unchecked) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


def _place(table: PandasFrame, column: Hashable, row: int) -> str:
    return f"Column {column!r}, row {table.index[row : row + 1].tolist()[0]!r},"


def _curve(key: Hashable, x: Floats, y: Floats, options: dict[str, Unchecked]) -> Curve:
    try:
        return Curve(x, y, **options)
    except DataError as error:
        raise DataError(f"The curve for {key!r}: {error}") from None
