"""A grid from a pivot table or a long one. Empty cells are holes."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from pyomo_pwlx._errors import DataError, show, warn
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.meshes.holes import pattern_around
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.meshes.simplices import require_size, show_points
from pyomo_pwlx._functions.slips import thousands_hint
from pyomo_pwlx._functions.tables.curves import listed
from pyomo_pwlx._functions.tables.keys import is_totals
from pyomo_pwlx._functions.tables.sheet import Sheet
from pyomo_pwlx._types import PandasFrame, Unchecked

_DECIMAL_COMMA = re.compile(r"\s*[-+\N{MINUS SIGN}]?\d+,\d+\s*")
_GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}([.,]\d{3})+\s*")


def mesh_from_table(
    table: PandasFrame, *, inputs: Unchecked = None, values: Unchecked = None
) -> Mesh:
    """A grid Mesh from a pandas or polars DataFrame. It has no value where a cell is empty.

    By default the table is a pivot table: its index is the first input, and its header the second.

    Args:
        inputs: For a long table, with a row for each point: the column of each input.
        values: For a long table: the column of the output, or a list of them.

    Example:
        >>> import pandas
        >>> cop = pandas.DataFrame({"35": [3.0, 4.5], "55": [None, 3.0]}, index=[-7, 7])
        >>> pwlx.mesh_from_table(cop)([0, 35])
        3.75
    """
    if (inputs is None) != (values is None):
        raise DataError("For a long table give both inputs= and values=, and otherwise neither.")
    if inputs is None:
        return _grid(*_from_pivot(Sheet(table, keeps_empty_rows=True)))
    sheet, names = Sheet(table), listed(inputs)
    with sheet.suspecting_a_shift(names):
        points = sheet.numbers(names)
        for row, column in np.argwhere(np.isnan(points))[:1]:
            raise DataError(
                f"{sheet.place(names[column], row)} is empty. Fill it in, or drop the row."
            )
        _warn_of_thousands(
            (f"column {name!r}", np.array(list(dict.fromkeys(column.tolist()))))
            for name, column in zip(names, points.T, strict=True)
        )
        return _grid(points, sheet.numbers(listed(values)))


def _from_pivot(sheet: Sheet) -> tuple[Floats, Floats]:
    """The cells of a pivot table, as those of a long one."""
    names, labels = list(sheet.names), list[object](sheet.labels)
    # Where the first input did not become the index, it is the first column.
    if sheet.is_counted and names and _as_number(_last_level(names[0], names)) is None:
        labels = sheet.column(names.pop(0))
    elif sheet.is_counted and names and not sheet.has_named_index:
        _warn_of_lost_index(names[0], sheet.column(names[0]))
    names = [name for name in names if not _is_padding(name, sheet.column(name))]
    if not names or any(isinstance(each, str) and ";" in each for each in sheet.names):
        raise DataError(
            f"The table's header is {sheet.names}, which has no numbers. If it was not split, read "
            "the file with the right sep= (and decimal=',' for decimal commas)."
        )
    second = [_tick("header", _last_level(name, names)) for name in names]
    _warn_of_renamed_twins(names, second)
    cells = sheet.numbers(names)
    is_padding = np.array([each is None or each != each for each in labels]) & np.isnan(cells).all(
        axis=1
    )
    first = [
        _tick("index", label)
        for label, is_left_out in zip(labels, is_padding, strict=True)
        if not is_left_out
    ]
    _warn_of_grouped_labels(names)
    _warn_of_thousands(
        [
            ("the header", np.array(second)),
            ("the index", np.array(first)),
            *((f"row {labels[row]!r}", each) for row, each in enumerate(cells)),
            *((f"column {name!r}", each) for name, each in zip(names, cells.T, strict=True)),
        ]
    )
    points = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1)
    return points.reshape(-1, 2), cells[~is_padding].reshape(-1, 1)


def _warn_of_lost_index(name: Hashable, column: list[object]) -> None:
    """With a number in the corner cell, the first input can pass for a column of values."""
    ticks = [_as_number(cell) for cell in column]
    steps = np.diff(np.array(ticks, dtype=float))
    if len(steps) and ((steps > 0).all() or (steps < 0).all()):
        warn(
            f"The table's index only counts its rows, so the first input is 0, 1, ... If the "
            f"column {name!r} holds that input, read the file with index_col=0, or rename the "
            "column to a word. If the count is meant, give the index a name."
        )


def _warn_of_thousands(columns: Iterable[tuple[str, Floats]]) -> None:
    for where, values in columns:
        if hint := thousands_hint(values):
            warn(f"In {where}, {hint}")
            return


def _warn_of_grouped_labels(names: Sequence[Hashable]) -> None:
    """Of a header such as 750 and "1.000", whose numbers alone would pass for descending."""
    if len(names) == 2 and any(str(each).strip().isdigit() for each in names):
        for name in names:
            if isinstance(name, str) and _GROUPED.fullmatch(name) and float(name) % 1 == 0:
                warn(
                    f"In the header, {name!r} is read as {show(float(name))}. If it has a "
                    "thousands separator, take that out."
                )


def _warn_of_renamed_twins(names: Sequence[Hashable], ticks: Sequence[float]) -> None:
    """Warn of a column that the file had twice.

    pandas reads a second "45" in a header as "45.1". That stands out among whole numbers, and in
    a workbook, whose other headers are not text.
    """
    twins = [name for name in names if f"{name}.1" in names]
    stands_out = sum(tick % 1 != 0 for tick in ticks) == len(twins)
    if twins and (stands_out or not isinstance(twins[0], str)):
        warn(
            f"The header has both {twins[0]!r} and '{twins[0]}.1', which is how pandas renames a "
            "column that the file has twice. If that is the case, correct the file's header."
        )


def _last_level(name: Hashable, names: Sequence[Hashable]) -> Hashable:
    """A header without the name of the values, which `pivot_table` puts above it."""
    is_shared = isinstance(name, tuple) and all(
        isinstance(each, tuple) and each[:-1] == name[:-1] for each in names
    )
    return name[-1] if isinstance(name, tuple) and is_shared else name


def _is_padding(name: Hashable, column: list[object]) -> bool:
    """Whether the column is what a trailing comma leaves."""
    has_no_name = isinstance(name, str) and (not name.strip() or name.startswith("Unnamed: "))
    return has_no_name and all(cell is None for cell in column)


def _as_number(label: object) -> float | None:
    if isinstance(label, bool) or not isinstance(label, str | numbers.Real):
        return None
    if isinstance(label, str) and _DECIMAL_COMMA.fullmatch(label) and not _GROUPED.fullmatch(label):
        label = label.replace(",", ".")  # pandas leaves a header as text, whatever its decimal=.
    try:
        value = float(label.replace("\N{MINUS SIGN}", "-") if isinstance(label, str) else label)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _tick(where: str, label: object) -> float:
    value = _as_number(label)
    if value is not None:
        return value
    if is_totals(label) or label == "All":
        advice = "It seems to hold totals: drop it."
    elif isinstance(label, str) and _GROUPED.fullmatch(label):
        advice = "Write it with no thousands separator, and with a point for any decimals."
    elif isinstance(label, str) and _as_number(label.removesuffix(".1")) is not None:
        advice = "That is how pandas renames a column that the file has twice: drop one."
    elif isinstance(label, str) and label.startswith("Unnamed: "):
        advice = "If a title is above the header, read the file with skiprows= or header=."
    else:
        advice = (
            "Rename it to one. For a table with a row for each point, give inputs= and values=."
        )
    raise DataError(f"The table's {where} has {label!r}, which is not a number. {advice}")


def _grid(points: Floats, values: Floats) -> Mesh:
    axes, places = zip(
        *(np.unique(column, return_inverse=True) for column in points.T), strict=True
    )
    shape = tuple(map(len, axes))
    require_size(
        math.prod(max(n - 1, 1) for n in shape), "The table's inputs span a grid of at least"
    )
    flat = np.ravel_multi_index(places, shape)
    for twice in np.flatnonzero(np.bincount(flat)[flat] > 1)[:1]:
        raise DataError(
            f"The table has the point {show_points(points[twice])} more than once. Keep one, or "
            "add the input that tells them apart."
        )
    for row in np.flatnonzero(np.isinf(values).any(axis=1))[:1]:
        raise DataError(
            f"The value at {show_points(points[row])} is {show(values[row].sum())}. Leave it empty."
        )
    full = np.full((math.prod(shape), values.shape[1]), np.nan)
    full[flat] = values
    is_filled = np.asarray(~np.isnan(full).any(axis=1))
    full[~is_filled] = 0
    whole = Mesh.grid(
        axes, full.reshape(*shape, -1), pattern=pattern_around(is_filled.reshape(shape))
    )
    if is_filled.all():
        return whole
    part = whole._with_holes(is_filled)
    assert part._layout.part is not None
    is_filled[part._layout.part.vertices] = False
    if is_filled.any():
        warn(
            f"The values at {show_points(whole.points[is_filled])} are left out, as too many cells "
            "beside them are empty. Fill those in, or use Mesh.delaunay, which bridges the gaps."
        )
    return part
