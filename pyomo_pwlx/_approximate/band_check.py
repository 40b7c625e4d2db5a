"""The check: how far a linear piece can be raised or lowered before it leaves the band.

Each piece is looked at on a lattice, and then ever closer around the tightest point on each side.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.formula import Formula
from pyomo_pwlx._functions.arrays import Floats

#: The least order of the lattice, by the number of inputs. Few pieces get a finer one.
_LEAST_ORDER = {1: 16, 2: 8, 3: 4}
_POINTS_TO_SPARE = 200_000
_POINTS_AT_ONCE = 60_000
_FEW_PIECES = 300


class ShiftRange(NamedTuple):
    """How far each piece can be shifted within the band.

    A piece with the corner values base + t unit is in the band for least <= t <= most.

    It also is if each corner has its own such t.
    """

    least: Floats
    most: Floats
    tightest: Floats  #: (pieces, 2, corners): the coordinates that set `least`, and `most`.


def shift_range(formula: Formula, corners: Floats, base: Floats, unit: Floats) -> ShiftRange:
    """How far each linear piece can be raised or lowered within the band.

    `corners` is (pieces, corners, inputs), and `base` and `unit` are (pieces, corners).
    """
    count, _, d = corners.shape
    order = _LEAST_ORDER.get(d, 2)
    while d > 1 and order < 200 and count * math.comb(order + 2 + d, d) <= _POINTS_TO_SPARE:
        order += 2
    zooms = (18 if count <= _FEW_PIECES else 6) if d == 1 else 12
    step = max(_POINTS_AT_ONCE // len(lattice(d, order)), 1)
    parts = [
        _PieceBatch(
            formula, corners[at : at + step], base[at : at + step], unit[at : at + step]
        ).shift_range(order, zooms)
        for at in range(0, count, step)
    ]
    return ShiftRange(*map(np.concatenate, zip(*parts, strict=True)))


@cache
def lattice(d: int, order: int) -> Floats:
    """The barycentric coordinates that are whole multiples of 1 / order."""
    picks = np.array(list(combinations_with_replacement(range(d + 1), order)))
    return (picks[..., None] == np.arange(d + 1)).sum(axis=1) / order


class _PieceBatch(NamedTuple):
    formula: Formula
    corners: Floats
    base: Floats
    unit: Floats

    def shift_range(self, order: int, zooms: int) -> ShiftRange:
        d = self.corners.shape[2]
        points = lattice(d, order)
        needs = np.hstack(self._needs(points.T[..., None]))
        twice = _PieceBatch(self.formula, *(np.concatenate([each, each]) for each in self[1:]))
        need, at = twice._zoom(points[needs.argmax(axis=0)].T, needs.max(axis=0), 1 / order, zooms)
        least, less = need.reshape(2, -1)
        return ShiftRange(least, -less, at.reshape(d + 1, 2, -1).T)

    def _needs(self, at: Floats) -> tuple[Floats, Floats]:
        """The least t, and minus the greatest, that each point allows.

        `at` is (corners, points, pieces), and the results are (points, pieces).
        """

        def between(values: Floats) -> Floats:
            total = at[0] * values[:, 0]
            for corner in range(1, len(at)):
                total += at[corner] * values[:, corner]
            return total

        axes = self.corners.transpose(2, 0, 1)
        inputs = [between(each).clip(each.min(axis=1), each.max(axis=1)) for each in axes]
        low, high = self.formula.band.edges(self.formula.evaluate(*inputs))
        base, unit = between(self.base), between(self.unit)
        return (low - base) / unit, (base - high) / unit

    def _zoom(self, at: Floats, need: Floats, spacing: float, zooms: int) -> tuple[Floats, Floats]:
        """Step along the edges' directions, and halve the step unless it gained.

        The first half of the pieces look for their least t, and the second for their greatest.
        """
        size, each = len(at), np.arange(len(need))
        ways = np.array(
            [np.eye(size)[a] - np.eye(size)[b] for a, b in combinations(range(size), 2)]
        ).T
        ways, step = np.hstack([ways, -ways])[..., None], np.full(len(need), spacing / 2)
        is_first = each < len(need) / 2
        for _ in range(zooms):
            around = at[:, None] + ways * step
            is_inside = around.min(axis=0) >= -1e-15
            needs = np.where(is_first, *self._needs(np.where(is_inside, around, at[:, None])))
            # What a peak between these points could add, if it is round or has one corner.
            bend = (2 * need - needs.reshape(2, -1, len(need)).sum(axis=0)) / 2
            hidden = (bend * is_inside.reshape(2, -1, len(need)).all(axis=0)).max(axis=0).clip(0)
            best = needs.argmax(axis=0)
            gains = needs[best, each] > need
            at, need = (
                np.where(gains, around[:, best, each], at),
                np.maximum(need, needs[best, each]),
            )
            step = step / (2 if size == 2 else np.where(gains, 1, 2))
        return need + hidden, at
