"""Line up data that carry labels, from pandas or xarray, by those labels and not by position."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from pyomo_pwlx._errors import DataError, show_nested, warn
from pyomo_pwlx._functions.arrays import Floats, Ints, float_array
from pyomo_pwlx._types import PandasColumn, Unchecked


def in_order_of(leader: Unchecked, follower: Unchecked) -> Unchecked:
    """The rows of `follower` in the order of `leader`'s, if both have the same labels.

    Labels that only count the rows may have been reset, and mean nothing. Then it only warns.
    """
    order = order_by_label(leader, follower)
    if order is None:
        return follower
    if any(_is_count(_row_labels(each)) for each in (leader, follower)):
        warn(
            "The data have the same labels in different orders, but one set only counts 0, 1, 2, "
            "..., so the rows are paired by position. Sort the whole table, not single columns."
        )
        return follower
    return follower.iloc[order] if hasattr(follower, "iloc") else follower[order]


def order_by_label(leader: Unchecked, follower: Unchecked) -> Ints | None:
    """Where each of `leader`'s rows is in `follower`, if their labels differ only in order."""
    first, second = _row_labels(leader), _row_labels(follower)
    if first is None or second is None or len(first) != len(second) or first.equals(second):
        return None
    if not (first.is_unique and second.is_unique):
        return None
    order = second.get_indexer(first)
    return order if (order >= 0).all() else None


def along_axes(values: Unchecked, given: Sequence[Unchecked], ticks: Sequence[Floats]) -> Unchecked:
    """A table of values with one dimension for each axis, in the axes' order and direction.

    A dimension belongs to the axis whose ticks are its labels. Where several have the same ticks,
    the axis that is the dimension's own index, or has its name, takes it. The rest go by position.

    Args:
        given: The axes as the user gave them.
        ticks: Their numbers, in that order.
    """
    dimensions = _dimensions(values)
    if len(dimensions) < len(ticks):
        return values
    labels = [_as_numbers(each) for each in dimensions]
    fits = [
        [d for d, own in enumerate(labels) if own is not None and _is_permutation(own, axis)]
        for axis in ticks
    ]
    source: dict[int, int] = {}
    rules: list[Callable[[int, int], bool]] = [
        lambda axis, d: _is_same(given[axis], dimensions[d]),
        lambda axis, d: d == axis and d in fits[axis],
        lambda axis, d: d in fits[axis],
        lambda axis, d: True,
    ]
    for rule, axis, d in product(rules, range(len(ticks)), range(len(dimensions))):
        if axis not in source and d not in source.values() and rule(axis, d):
            source[axis] = d
    array = float_array("values", values)
    for axis, d in source.items():
        own = labels[d]
        if own is not None and d in fits[axis]:
            array = array.take(np.argsort(own)[np.argsort(np.argsort(ticks[axis]))], axis=d)
        elif own is not None and len(own) == len(ticks[axis]):
            _require_same_order(own, ticks[axis], axis)
    order = [source[axis] for axis in range(len(ticks))]
    return array.transpose(*order, *(d for d in range(array.ndim) if d not in order))


def _require_same_order(labels: Floats, ticks: Floats, axis: int) -> None:
    """Refuse labels that are neither the axis's nor in order.

    Labels in other units than the axis's can only be paired with it by position.
    """
    steps = np.diff(labels)
    if (steps > 0).any() and (steps < 0).any():
        raise DataError(
            f"values has the labels {show_nested(labels)}, which are not in order and are not "
            f"those of axes[{axis}], {show_nested(ticks)}. Sort the table, or pass its labels "
            "as the axis."
        )


def _row_labels(data: Unchecked) -> PandasColumn | None:
    return next(iter(_dimensions(data)), None)


def _dimensions(data: Unchecked) -> list[PandasColumn]:
    """A pandas Index for each dimension; none for data without labels."""
    if hasattr(data, "iloc"):
        return list(data.axes)
    if hasattr(data, "dims") and hasattr(data, "get_index"):
        return [data.get_index(name) for name in data.dims]
    return []


def _is_count(index: PandasColumn) -> bool:
    return type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)


def _as_numbers(index: PandasColumn) -> Floats | None:
    """The labels as numbers. None if they are no numbers, or only count the rows."""
    if _is_count(index):
        return None
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if len(varying := [each for each in levels if each.nunique() > 1]) == 1:
        index = varying[0]  # A pivot table may have the name of its values as a level.
    try:
        return np.array([float(label) for label in index])
    except (TypeError, ValueError):
        return None


def _is_permutation(labels: Floats, ticks: Floats) -> bool:
    return len(labels) == len(ticks) and np.allclose(
        np.sort(labels), np.sort(ticks), rtol=1e-12, atol=0
    )


def _is_same(axis: Unchecked, index: PandasColumn) -> bool:
    name = getattr(axis, "name", None)
    return axis is index or (name is not None and name == index.name)
