"""Rectangular grids, and the ways to cut their cells into simplices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, require_choice, show
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, finite_array, first_true
from pyomo_pwlx._types import Unchecked

PATTERNS = ("union_jack", "freudenthal")


class Grid(NamedTuple):
    """The layout of a rectangular grid.

    `shape` counts the values on each axis that has more than one. Vertices are in C order.
    """

    shape: tuple[int, ...]
    pattern: str | Bools

    def simplices(self) -> Ints:
        """The simplices, cell by cell: the paths along edges between two opposite corners."""
        d = len(self.shape)
        if not d:
            return np.zeros((1, 1), dtype=np.intp)
        cells = np.indices([n - 1 for n in self.shape]).reshape(d, -1).T
        if isinstance(self.pattern, str):
            mirrored = cells % 2 * (self.pattern == "union_jack")
        else:
            mirrored = np.outer(~self.pattern.ravel(), [1, 0])
        strides = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        start = (cells + mirrored) @ strides
        steps = ((1 - 2 * mirrored) * strides)[:, list(permutations(range(d)))]
        paths = np.pad(steps.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)]) + start[:, None, None]
        return paths.reshape(-1, d + 1)

    def face(self, a: int, b: int) -> Grid:
        """The 2-D grid that this one looks like from axes `a` and `b`."""
        return Grid((self.shape[a], self.shape[b]), self.pattern)


def read_axes(given: Unchecked) -> tuple[list[Floats], tuple[int, ...]]:
    """The axes, ascending, and the positions of those that were given descending."""
    spelling = "Give a list with one list of values for each input."
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping):
        raise DataError(f"axes is {given!r}. {spelling}")
    axes, descending = [], []
    for i, each in enumerate(given):
        axis = finite_array(f"axes[{i}]", each)
        if axis.ndim != 1 or not len(axis):
            raise DataError(f"axes[{i}] has shape {axis.shape}. {spelling}")
        direction = -1 if axis[0] > axis[-1] else 1
        if (at := first_true(direction * np.diff(axis) <= 0)) is not None:
            raise DataError(
                f"axes[{i}] must strictly ascend or descend, but has {show(axis[at + 1])} after "
                f"{show(axis[at])}. Sort it, and remove repeats."
            )
        axes.append(axis[::direction])
        if direction < 0:
            descending.append(i)
    if not axes:
        raise DataError(f"axes is empty. {spelling}")
    return axes, tuple(descending)


def read_pattern(given: Unchecked, axes: list[Floats], descending: tuple[int, ...]) -> str | Bools:
    if isinstance(given, str):
        return require_choice("pattern", given, PATTERNS)
    if len(axes) != 2:
        raise DataError(
            f"A diagonal per cell needs 2 axes, but there are {len(axes)}. "
            f"Use pattern={PATTERNS[0]!r} or {PATTERNS[1]!r}."
        )
    cells = tuple(len(axis) - 1 for axis in axes)
    diagonals = np.array(given, dtype=object)
    if diagonals.shape != cells or not all(each in (0, 1) for each in diagonals.flat):
        raise DataError(
            f"pattern has shape {diagonals.shape}. Give True or False for each cell, in an array "
            f"of shape {cells}, or one of {PATTERNS}."
        )
    if not diagonals.size:
        return PATTERNS[0]
    return np.flip(diagonals.astype(bool), descending)
