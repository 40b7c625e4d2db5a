"""Read a pivot table, whose index is the first input and whose header is the second."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Hashable, Sequence
from itertools import chain, count, takewhile

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.missing_values import code_in_output
from pyomo_pwlx._functions.tables.keys import likely_misread
from pyomo_pwlx._functions.tables.sheet import EMPTY_THE_CELL, Sheet
from pyomo_pwlx._functions.tables.surface_points import SurfacePoints
from pyomo_pwlx._functions.thousands import (
    GROUPED,
    READ_WITH_THOUSANDS,
    RETYPE,
    find_misread_cell,
    may_have_marks,
    misread_label,
)
from pyomo_pwlx._functions.totals import is_totals

_DECIMAL_COMMA = re.compile(r"\s*[-+\N{MINUS SIGN}]?\d+,\d+\s*")
# How pandas and polars rename the second column of one name.
_RENAMED = re.compile(r"(?P<name>.+)(\.\d|_duplicated_\d+)")
_SEPARATOR = re.compile(r"[;\t|]|,.*,")
# A column continues the two beside it if it is off their line by at most this share of all values.
_IN_LINE = 0.25
# A header whose other numbers are this far away has no use for a step of 0.1.
_COARSE_STEP = 2


def read_pivot(sheet: Sheet) -> SurfacePoints:
    """The cells of a pivot table, as the rows of a long one."""
    _require_split_header(sheet.names)
    _refuse_shifted_header(sheet)
    columns = zip(sheet.names, sheet.columns, strict=True)
    names = [name for name, column in columns if not _is_padding(name, column)]
    labels = list[object](sheet.labels)
    # Where the first input did not become the index, it is the first column.
    has_input_column = sheet.is_counted and names and _as_number(_headers(names)[0]) is None
    if has_input_column:
        labels = sheet.column(names.pop(0))
    elif sheet.is_counted and names and _is_padding(sheet.names[0], sheet.columns[0]):
        raise DataError(
            "The table's first column, which holds the first input, is empty. Fill it in."
        )
    if not names:
        raise DataError(
            f"The table's header is {sheet.names}, which has no numbers. If it was not split, read "
            "the file with the right sep=. If it is a title, read it with skiprows= or header=."
        )
    headers = _headers(names)
    second = np.array([_tick("header", each) for each in headers])
    cells = sheet.numbers(names)
    has_label = np.array([not _is_blank(each) for each in labels])
    is_kept = has_label | ~np.isnan(cells).all(axis=1)
    labels, cells = [labels[row] for row in np.flatnonzero(is_kept)], cells[is_kept]
    first = np.array([_tick("index", label) for label in labels])
    points = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)
    if not sheet.as_written:
        if sheet.is_counted and not has_input_column and not sheet.has_named_index:
            _refuse_lost_header(names, cells)
            _refuse_lost_index(names[0], second, cells)
        _refuse_renamed_twins(headers, second)
        sheet.refuse_code(names, code_in_output(points, cells.ravel()), EMPTY_THE_CELL)
        have_marks = may_have_marks(chain.from_iterable(map(sheet.column, names)))
        _refuse_thousands(labels, headers, np.column_stack([points, cells.ravel()]), have_marks)
    return SurfacePoints(points, cells.reshape(-1, 1), ["index", "columns"])


def _require_split_header(names: Sequence[Hashable]) -> None:
    for name in names:
        # A corner cell such as "flow | head" is no sign of it, if numbers follow.
        is_corner = name is names[0] and len(names) > 1
        if isinstance(name, str) and not is_corner and _SEPARATOR.search(name.strip()):
            raise DataError(
                f"The table's header is {list(names)}, and seems not to be split. Read the file "
                "with the right sep= (and decimal=',' for decimal commas)."
            )


def _refuse_shifted_header(sheet: Sheet) -> None:
    """Refuse what pandas makes of rows that end in a comma, under a header that does not.

    The first cells become the index, so the corner cell heads the first column of values, and the
    last column is empty.
    """
    if len(sheet.names) < 2 or sheet.has_named_index or not isinstance(sheet.names[0], str):
        return
    corner, last = sheet.names[0], sheet.names[-1]
    if _as_number(last) is None or any(cell is not None for cell in sheet.columns[-1]):
        return
    # Under a word, an index that counts the rows leaves the first input in the first column.
    is_stray_word = _as_number(corner) is None and not sheet.is_counted
    is_zero = _as_number(corner) == 0 and not sheet.as_written
    if is_stray_word or is_zero:
        raise (likely_misread if is_zero else DataError)(
            f"The columns seem to be shifted: {corner!r} heads the first values, and {last!r} has "
            "none. That happens if a comma ends each row: read the file with index_col=False, and "
            f"then use set_index({corner!r})."
        )


def _refuse_lost_header(names: Sequence[Hashable], cells: Floats) -> None:
    is_counted = list(names) == list(range(len(names))) and cells.size > 0
    if is_counted and np.isnan(cells[0, 0]) and np.isfinite([*cells[0, 1:], *cells[1:, 0]]).all():
        raise DataError(
            "The table's index and header only count its rows and columns, and its corner is "
            "empty, so both inputs seem to be among its cells. Read the file with header=0 and "
            "index_col=0. If the inputs are 0, 1, 2, ..., pass as_written=True."
        )


def _refuse_lost_index(name: Hashable, header: Floats, cells: Floats) -> None:
    """Refuse a first input that passes for a column of values, under a number in the corner."""
    column, others = cells[:, 0], cells[:, 1:]
    if len(set(column)) < max(len(column), 2) or not np.isfinite(column).all():
        return
    values = others[np.isfinite(others)]
    if not len(values):
        return
    steps, spread = np.diff(column), np.ptp(values)
    if (steps > 0).all() or (steps < 0).all():
        # An empty corner is mostly filled with 0.
        is_input = header[0] == 0 or not _continues_its_neighbours(header, cells, spread)
    else:
        is_apart = column.min() > values.max() + spread or column.max() < values.min() - spread
        is_input = header[0] == 0 and isinstance(name, str) and is_apart
    if is_input:
        raise DataError(
            f"The table's index only counts its rows, and the column {name!r} looks like the first "
            "input. If it is, read the file with index_col=0. If that input is 0, 1, 2, ..., give "
            "the index a name, or pass as_written=True."
        )


def _continues_its_neighbours(header: Floats, cells: Floats, spread: float) -> bool:
    """Whether the first column is about where the line through the next two leads."""
    if len(header) < 3 or header[1] == header[2]:
        return False
    reach = (header[0] - header[1]) / (header[2] - header[1])
    miss = np.abs(cells[:, 1] + reach * (cells[:, 2] - cells[:, 1]) - cells[:, 0])
    miss = miss[np.isfinite(miss)]
    return bool(len(miss) and miss.max() <= _IN_LINE * spread)


def _refuse_renamed_twins(headers: Sequence[Hashable], ticks: Floats) -> None:
    """Refuse a column that the file had twice: pandas reads a second "45" as "45.1"."""
    position = {name: at for at, name in enumerate(headers)}
    for name, at in position.items():
        renamed = takewhile(position.__contains__, (f"{name}.{n}" for n in count(1)))
        twins = [position[each] for each in renamed]
        if not twins:
            continue
        # A workbook's headers stay numbers, and only those renamed are text.
        if not isinstance(name, str) or _stand_out(ticks, at, twins):
            raise DataError(
                f"The header has both {name!r} and '{name}.1', which is how pandas renames a "
                "column that the file has twice. Correct the file's header, or pass "
                "as_written=True if both numbers are meant."
            )


def _stand_out(ticks: Floats, original: int, twins: list[int]) -> bool:
    """Whether the steps of 0.1 from a tick to its possible twins are foreign to the header."""
    tick, rest = ticks[original], np.delete(ticks, twins)
    distances = np.abs(rest[rest != tick] - tick)
    if len(distances) and distances.min() >= _COARSE_STEP:
        return True
    if len(twins) > 1:
        return False
    if tick not in (0, 1):
        return not (2 * rest % 1).any()
    # Axes often begin with a fine step, as 0, 0.1, 1, 10 and 1, 1.1, 1.5, 2 do.
    is_even = len(rest) > 2 and len(set(np.diff(np.sort(rest)))) == 1
    return not (rest % 1).any() and len(rest) > 1 and (is_even or tick == 1)


def _refuse_thousands(
    labels: list[object], headers: list[Hashable], points: Floats, cells_have_marks: bool
) -> None:
    have_marks = [may_have_marks(labels), may_have_marks(headers), cells_have_marks]
    if cell := find_misread_cell(points, 2, have_marks):
        row, column = divmod(cell.row, len(headers))
        where = ["the index", "the header", f"row {labels[row]!r} of column {headers[column]!r}"]
        advice = RETYPE if cell.column == 1 else READ_WITH_THOUSANDS
        raise likely_misread(f"In {where[cell.column]}, {cell.cause} {advice}")
    for axis, own in (("index", labels), ("header", headers)):
        if cause := misread_label(own, points[:, 2]):
            raise likely_misread(f"In the {axis}, {cause}")


def _headers(names: Sequence[Hashable]) -> list[Hashable]:
    """The header without the name of the values, which `pivot_table` puts above it."""
    levels = [name for name in names if isinstance(name, tuple)]
    if len(levels) == len(names) and len({name[:-1] for name in levels}) == 1:
        return [name[-1] for name in levels]
    return list(names)


def _is_blank(label: object) -> bool:
    if isinstance(label, str):
        return not label.strip() or label.startswith(("Unnamed: ", "_duplicated_"))
    return label is None or (isinstance(label, float) and math.isnan(label))


def _is_padding(name: Hashable, column: list[object]) -> bool:
    """Whether the column is what a stray comma leaves."""
    return _is_blank(name) and all(cell is None for cell in column)


def _as_number(label: object) -> float | None:
    if isinstance(label, bool) or not isinstance(label, str | numbers.Real):
        return None
    if isinstance(label, str) and _DECIMAL_COMMA.fullmatch(label) and not GROUPED.fullmatch(label):
        label = label.replace(",", ".")  # pandas leaves a header as text, whatever its decimal=.
    try:
        value = float(label.replace("\N{MINUS SIGN}", "-") if isinstance(label, str) else label)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _tick(where: str, label: object) -> float:
    value = _as_number(label)
    if value is None:
        raise DataError(
            f"The table's {where} has {label!r}, which is not a number. {_advice(where, label)}"
        )
    return value


def _advice(where: str, label: object) -> str:
    """The likely cause of a label that is no number, and the way out."""
    text = label if isinstance(label, str) else ""
    renamed = _RENAMED.fullmatch(text)
    if is_totals(label):
        return "It seems to hold totals: drop it."
    if GROUPED.fullmatch(text):
        return "Write it with no thousands separator, and with a point for any decimals."
    if renamed and _as_number(renamed["name"]) is not None:
        return "That is how a column that the file has twice is renamed: drop one."
    if _is_blank(label) and where == "header":
        return (
            "If a title is above the header, read the file with skiprows= or header=. If the "
            "column holds the first input, make it the index. If it holds totals, drop it."
        )
    if where == "index":
        return (
            "Write a number there, or drop the row if it holds totals or notes. For a table with a "
            "row for each point, give inputs= and values=."
        )
    return (
        "Rename it to one. If it names the first input, use set_index(), and if it is a title, "
        "skiprows=. For a table with a row for each point, give inputs= and values=."
    )
