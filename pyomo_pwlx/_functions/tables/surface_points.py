"""The mesh on a table's points: a grid with holes, or strips between measured lines."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.meshes.holes import pattern_around, stranded_in_plane
from pyomo_pwlx._functions.meshes.limits import require_grid
from pyomo_pwlx._functions.meshes.lines import triangles_between_lines
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.meshes.simplices import NEAR, show_points
from pyomo_pwlx._functions.tables.keys import likely_misread

# Two lines are one if they differ by this share of both their label and the widest gap.
_NEAR_TWIN = 0.005


class SurfacePoints(NamedTuple):
    """A table as a row for each point."""

    points: Floats
    values: Floats  #: (points, outputs), with NaN for an empty cell.
    names: list[object]  #: What `lines=` calls each input.


def mesh_on(table: SurfacePoints, label: int | None, as_written: bool) -> Mesh:
    """The table's mesh. `label` is the input that labels its lines, if the user has said so."""
    axes, columns = zip(
        *(np.unique(column, return_inverse=True) for column in table.points.T), strict=True
    )
    shape = tuple(map(len, axes))
    is_plane = len(shape) == 2 and min(shape) > 1
    if not is_plane:
        require_grid(shape)
    _require_one_finite_value_each(table, np.asarray(np.ravel_multi_index(columns, shape)))
    is_filled = np.asarray(~np.isnan(table.values).any(axis=1))
    if not is_filled.any():
        raise DataError("Every value of the table is empty. Check how the file is read.")
    filled = SurfacePoints(table.points[is_filled], table.values[is_filled], table.names)
    places = np.column_stack(columns)[is_filled]
    if label is None and is_plane:
        try:
            label = _label_of_lines(filled, axes, places)
        except DataError:
            if not as_written:
                _refuse_near_twins(table.names[np.argmin(shape)], min(axes, key=len))
            raise
    if label is not None and not as_written:
        _refuse_near_twins(table.names[label], axes[label])
    if label is None:
        return _grid(list(axes), places, filled)
    order = np.lexsort(places.T[::-1])  # So the order of the table's rows does not matter.
    points, values = filled.points[order], filled.values[order]
    return Mesh(points, triangles_between_lines(points, label), values)


def _refuse_near_twins(name: object, labels: Floats) -> None:
    """Refuse speeds such as 2000 and 2001, which would part one line in two with a cliff."""
    gaps = np.diff(labels)
    sizes = np.minimum(np.abs(labels[1:]), gaps.max(initial=0))
    twins = np.flatnonzero(gaps < _NEAR_TWIN * sizes)
    if len(twins):
        first, second = labels[twins[0] :][:2]
        raise likely_misread(
            f"The input {name!r} has both {show(first)} and {show(second)}, which are far closer "
            "than its other values. If they are one line, round them alike."
        )


def _require_one_finite_value_each(table: SurfacePoints, positions: Ints) -> None:
    _, first, counts = np.unique(positions, return_index=True, return_counts=True)
    if (counts > 1).any():
        twice = table.points[first[counts > 1].min()]
        raise DataError(
            f"The table has the point {show_points(twice)} more than once. Keep one, or add the "
            "input that tells them apart."
        )
    infinite = np.argwhere(np.isinf(table.values))
    if len(infinite):
        row, output = infinite[0]
        raise DataError(
            f"The value at {show_points(table.points[row])} is {show(table.values[row, output])}. "
            "Leave it empty."
        )


def _label_of_lines(table: SurfacePoints, axes: tuple[Floats, ...], places: Ints) -> int | None:
    """The input that labels the table's lines, or None for a grid. Doubt is an error."""
    is_stranded = stranded_in_plane(places)
    if not is_stranded.any():  # Then an empty cell is a hole, which must not be filled.
        return None
    candidates = [each for each in (0, 1) if _has_lines(places[:, each])]
    labels = []
    # Where a grid holds most of the values, its empty cells may be holes, which lines would fill.
    if 3 * is_stranded.sum() > len(is_stranded):
        labels = [each for each in candidates if _share_few(places[:, each], places[:, 1 - each])]
    if not labels:
        labels = [
            each
            for each in candidates
            if _skip_only_own_points(places[:, each], places[:, 1 - each], axes[1 - each])
        ]
    if len(labels) == 1:
        return labels[0]
    choices = " or ".join(f"lines={name!r}" for name in table.names)
    if labels:
        raise DataError(
            "The table holds measured lines, but either input could be the one that is constant "
            f"along each. Say which, with {choices}."
        )
    raise DataError(
        f"{_too_few_neighbours(table.points[is_stranded])} If the table holds measured lines, name "
        f"the input that is constant along each, with {choices}."
    )


def _has_lines(line: Ints) -> bool:
    """Whether each place on an axis has several points, but for a tip at either end."""
    n_points = np.bincount(line - line.min())
    return bool(len(n_points) > 1 and n_points.max() > 1 and (n_points[1:-1] > 1).all())


def _skip_only_own_points(line: Ints, place: Ints, ticks: Floats) -> bool:
    """Whether lines pass only points that one other has between the steps that they share.

    A pump's lines each end at a flow of their own. Any other place that a line passes may be a
    hole.
    """
    n_lines = np.bincount(place, minlength=len(ticks))
    shared = ticks[n_lines > 1]
    is_own = np.zeros(len(ticks), dtype=bool)
    if len(shared) > 2:
        after = shared.searchsorted(ticks).clip(1, len(shared) - 1)
        distance = np.minimum(np.abs(ticks - shared[after - 1]), np.abs(ticks - shared[after]))
        is_own = (n_lines == 1) & (distance < (1 - NEAR) * np.diff(shared).min())
    order = np.lexsort((place, line))
    is_link = np.diff(line[order]) == 0
    start, end = place[order][:-1][is_link], place[order][1:][is_link]
    others_up_to = np.cumsum(~is_own)
    return not (others_up_to[end - 1] > others_up_to[start]).any()


def _share_few(line: Ints, along: Ints) -> bool:
    """Whether lines are mostly measured at other places than their neighbours.

    Args:
        line, along: The place of each point on the axis that labels the lines, and on the other.
    """
    position = along * (line.max() + 2) + line
    is_on_next_line = np.isin(position + 1, position)
    return 2 * len(np.unique(along[is_on_next_line])) < len(np.unique(along))


def _grid(axes: list[Floats], places: Ints, table: SurfacePoints) -> Mesh:
    shape = tuple(map(len, axes))
    require_grid(shape)
    positions = np.ravel_multi_index(tuple(places.T), shape)
    values = np.zeros((math.prod(shape), table.values.shape[1]))
    is_filled = np.zeros(len(values), dtype=bool)
    values[positions], is_filled[positions] = table.values, True
    pattern = pattern_around(is_filled.reshape(shape))
    whole = Mesh.grid(axes, values.reshape(*shape, -1), pattern=pattern)
    if is_filled.all():
        return whole
    on_a_simplex = whole.simplices[is_filled[whole.simplices].all(axis=1)]
    is_stranded = ~np.isin(positions, on_a_simplex)
    if is_stranded.any():
        raise DataError(_too_few_neighbours(table.points[is_stranded]))
    return whole._with_holes(is_filled)


def _too_few_neighbours(points: Floats) -> str:
    return (
        f"The values at {show_points(points)} have too few neighbours on the grid to span a "
        "simplex. Fill in the cells beside them, or leave them empty too. For scattered points, "
        "use Mesh.delaunay, which bridges every gap."
    )
