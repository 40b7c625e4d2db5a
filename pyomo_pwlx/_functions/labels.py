"""Line up data that carry labels, from pandas or xarray, by those labels and not by position."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from pyomo_pwlx._errors import DataError, show_nested
from pyomo_pwlx._functions.arrays import Floats, Ints, float_array, turns_back
from pyomo_pwlx._types import PandasColumn, Unchecked

# A label stands for a tick if it is off by at most this share of the axis's least step, as it is
# after float32 or a few printed digits.
_SHARE_OF_STEP = 0.05


def in_order_of(leader: Unchecked, follower: Unchecked) -> Unchecked:
    """The rows of `follower` in the order of `leader`'s, if both have the same labels.

    Labels that only count the rows may have been reset, so that neither pairing is certain.
    """
    order = _order_by_label(leader, follower)
    if order is None:
        return follower
    if any(_is_count(_row_labels(each)) for each in (leader, follower)):
        raise DataError(
            "The two columns have the labels 0, 1, 2, ... in different orders, so their rows could "
            "be paired by label or by position. Sort the whole table, and not single columns. To "
            "pair them by position, give their .to_numpy()."
        )
    return follower.iloc[order] if hasattr(follower, "iloc") else follower[order]


def _order_by_label(leader: Unchecked, follower: Unchecked) -> Ints | None:
    """Where each of `leader`'s rows is in `follower`, if their labels differ only in order."""
    first, second = _row_labels(leader), _row_labels(follower)
    if first is None or second is None or len(first) != len(second) or first.equals(second):
        return None
    if not (first.is_unique and second.is_unique):
        return None
    order = second.get_indexer(first)
    if (order >= 0).all():
        return order
    shared = np.flatnonzero(order >= 0)
    shifts = set((order[shared] - shared).tolist())
    is_shifted = len(shifts) == 1 and 0 not in shifts and len(shared) + abs(*shifts) == len(order)
    if 2 * len(shared) >= len(order) and not (is_shifted or _is_count(first) or _is_count(second)):
        raise DataError(
            f"The two columns share most of their labels, but only one has "
            f"{first[order < 0].tolist()[0]!r}, so their rows do not match. Drop rows from the "
            "whole table, not from single columns. To pair them by position, give .to_numpy()."
        )
    return None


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
        lambda axis, d: d in fits[axis] and not _is_count(dimensions[d]),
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
        elif own is not None and len(own) == len(ticks[axis]) and not _is_count(dimensions[d]):
            _require_same_order(own, ticks[axis], axis)
    order = [source[axis] for axis in range(len(ticks))]
    return array.transpose(*order, *(d for d in range(array.ndim) if d not in order))


def _require_same_order(labels: Floats, ticks: Floats, axis: int) -> None:
    """Refuse labels that are not the axis's, unless they can be paired with it by position."""
    if turns_back(labels):
        problem = "are not in order and are not"
    elif _is_multiple(labels[::-1], ticks) and not _is_multiple(labels, ticks):
        problem = "seem to be in other units and the other order than"
    else:
        return
    raise DataError(
        f"values has the labels {show_nested(labels)}, which {problem} those of axes[{axis}], "
        f"{show_nested(ticks)}. Sort the table, or pass its labels as the axis. To go by position, "
        "give its .to_numpy()."
    )


def _is_multiple(labels: Floats, ticks: Floats) -> bool:
    """Whether the labels are the ticks in a unit that differs by a power of ten."""
    sizes = np.abs(labels).max(), np.abs(ticks).max()
    if not all(sizes):
        return False
    return _are_near(labels, ticks * 10.0 ** round(np.log10(sizes[0] / sizes[1])))


def _row_labels(data: Unchecked) -> PandasColumn | None:
    return next(iter(_dimensions(data)), None)


def _dimensions(data: Unchecked) -> list[PandasColumn]:
    """A pandas Index for each dimension; none for data without labels."""
    if hasattr(type(data), "iloc"):
        return list(data.axes)
    if hasattr(type(data), "dims") and hasattr(type(data), "get_index"):
        return [data.get_index(name) for name in data.dims]
    return []


def _is_count(index: PandasColumn) -> bool:
    return type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)


def _as_numbers(index: PandasColumn) -> Floats | None:
    """The labels as numbers. None if they are no numbers."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if len(varying := [each for each in levels if each.nunique() > 1]) == 1:
        index = varying[0]  # A pivot table may have the name of its values as a level.
    try:
        return np.array([float(label) for label in index])
    except (TypeError, ValueError):
        return None


def _is_permutation(labels: Floats, ticks: Floats) -> bool:
    return len(labels) == len(ticks) and _are_near(np.sort(labels), np.sort(ticks))


def _are_near(labels: Floats, ticks: Floats) -> bool:
    gaps = np.abs(np.diff(ticks))
    return bool((np.abs(labels - ticks) <= _SHARE_OF_STEP * min(gaps, default=0)).all())


def _is_same(axis: Unchecked, index: PandasColumn) -> bool:
    name = getattr(axis, "name", None)
    return axis is index or (name is not None and name == index.name)
