"""A mesh from a pivot table or a long one."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.meshes.limits import require_inputs, require_table
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.missing_values import code_in_output
from pyomo_pwlx._functions.tables.curves import listed
from pyomo_pwlx._functions.tables.keys import likely_misread
from pyomo_pwlx._functions.tables.pivot import read_pivot
from pyomo_pwlx._functions.tables.sheet import EMPTY_THE_CELL, Sheet
from pyomo_pwlx._functions.tables.surface_points import SurfacePoints, mesh_on
from pyomo_pwlx._functions.thousands import READ_WITH_THOUSANDS, find_misread_cell, may_have_marks
from pyomo_pwlx._functions.totals import is_totals
from pyomo_pwlx._types import PandasFrame, Unchecked


def mesh_from_table(
    table: PandasFrame,
    *,
    inputs: Unchecked = None,
    values: Unchecked = None,
    lines: Hashable | None = None,
    as_written: bool = False,
) -> Mesh:
    """A Mesh from a pandas or polars DataFrame: a grid with holes, or measured lines.

    By default the table is a pivot table: its index is the first input, and its header the second.
    A grid has no value where a cell is empty. Measured lines, such as a pump's speed lines, each
    stay a chain of edges, and the strips between them are filled.

    Args:
        inputs: For a long table, with a row for each point: the column of each input.
        values: For a long table: the column of the output, or a list of them.
        lines: Read the table as lines, along each of which this input is constant: one of two
            `inputs`, or "index" or "columns" of a pivot table. Needed only where the table could
            be a grid too, or have its lines either way.
        as_written: Take the numbers as they are, where they would be refused as misread.

    Example:
        >>> import pandas
        >>> cop = pandas.DataFrame({"35": [3.0, 4.5], "55": [None, 3.0]}, index=[-7, 7])
        >>> pwlx.mesh_from_table(cop)([0, 35])
        3.75
    """
    if (inputs is None) != (values is None):
        raise DataError("For a long table give both inputs= and values=, and otherwise neither.")
    shape: Sequence[int] = getattr(table, "shape", ())
    n_rows, n_columns = shape if len(shape) == 2 else (0, 0)  # Sheet refuses what is no table.
    if inputs is None:
        require_table(n_rows * n_columns, "Cells of a pivot table")
        cells = read_pivot(Sheet(table, keeps_empty_rows=True, as_written=as_written))
        return mesh_on(cells, _label(lines, cells.names), as_written)
    require_table(n_rows, "Rows of a mesh's table")
    input_names, value_names = listed(inputs), listed(values)
    if not input_names or not value_names:
        raise DataError("inputs= and values= each need at least one column.")
    require_inputs(len(input_names))
    label = _label(lines, input_names)
    sheet = Sheet(table, as_written=as_written)
    with sheet.suspecting_a_shift(input_names):
        points = _read_inputs(sheet, input_names)
        rows = SurfacePoints(points, sheet.numbers(value_names), list(input_names))
        if not as_written:
            _refuse_misread(sheet, [*input_names, *value_names], rows)
        return mesh_on(rows, label, as_written)


def _refuse_misread(sheet: Sheet, names: list[Hashable], rows: SurfacePoints) -> None:
    points, n_inputs = np.hstack([rows.points, rows.values]), rows.points.shape[1]
    for name, output in zip(names[n_inputs:], rows.values.T, strict=True):
        sheet.refuse_code([name], code_in_output(rows.points, output), EMPTY_THE_CELL)
    sheet.refuse_misread_rows(names, points, n_inputs)
    have_marks = [may_have_marks(sheet.column(name)) for name in names]
    if cell := find_misread_cell(points, n_inputs, have_marks):
        where = f"row {sheet.labels[cell.row]!r} of column {names[cell.column]!r}"
        raise likely_misread(f"In {where}, {cell.cause} {READ_WITH_THOUSANDS}")


def _label(lines: Hashable | None, names: Sequence[object]) -> int | None:
    """The position of the input that `lines` names."""
    if lines is None:
        return None
    if len(names) != 2:
        raise DataError(f"lines= needs two inputs, but there are {len(names)}. Leave it out.")
    if lines not in names:
        raise DataError(
            f"lines is {lines!r}. Give the input that is constant along each line: {names[0]!r} "
            f"or {names[1]!r}."
        )
    return names.index(lines)


def _read_inputs(sheet: Sheet, names: Sequence[Hashable]) -> Floats:
    for name in names:
        for row, cell in enumerate(sheet.column(name)):
            if isinstance(cell, str) and is_totals(cell):
                raise DataError(
                    f"{sheet.place(name, row)} is {cell!r}. The row seems to hold totals: drop it."
                )
    points = sheet.numbers(names)
    missing = np.argwhere(~np.isfinite(points))
    if len(missing):
        row, column = missing[0]
        state = "empty" if np.isnan(points[row, column]) else "infinite"
        raise DataError(
            f"{sheet.place(names[column], row)} is {state}. Fill it in (with ffill(), if its cells "
            "are merged), or drop the row if it holds totals or notes."
        )
    return points
