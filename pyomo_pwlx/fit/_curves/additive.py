"""Sums of curves, one for each input, fitted on given knots."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx._regression.regression import Regression
from pyomo_pwlx._regression.rows import (
    LinearRows,
    Penalty,
    Trend,
    homogeneous,
    scaled,
    sparse_rows,
    stack,
)
from pyomo_pwlx._types import SparseMatrix
from pyomo_pwlx.fit._regularisation import Regularisation
from pyomo_pwlx.fit._sample import Shape

#: With fewer rows than this, a piece follows one reading or makes a cliff between two.
ROWS_PER_PIECE = 4
# Where open values are filled in, a narrower piece, or a jump, counts as this wide.
_NARROWEST_STEP = 1e-4
# Up to this many values, dense rows are quicker to make than sparse ones.
_MOST_DENSE_VALUES = 300


class KnotSolution(NamedTuple):
    """Knots, the best values at them, and the loss of those."""

    loss: float
    knots: list[Floats]
    values: Floats  #: Of all the curves, one after the other. With jumps, two for each piece.


class AdditiveModel(NamedTuple):
    """The kind of function to fit: a sum of curves, with their shapes and constraints.

    `shapes` has one for each input. `through` has rows (input, output), for a single input.
    """

    shapes: tuple[Shape, ...]
    jumps: bool = False
    min_width: float = 0.0
    through: Floats | None = None
    regularisation: Regularisation = Regularisation()
    #: Sorted inputs, of which each piece must hold `ROWS_PER_PIECE`, those on its ends included.
    support: Floats | None = None

    @property
    def shape(self) -> Shape:
        """The shape of a single curve."""
        (only,) = self.shapes
        return only

    @property
    def is_constrained(self) -> bool:
        """Whether a shape, bounds or forced points constrain the values."""
        has_shape = any(map(any, self.shapes))
        return has_shape or self.regularisation.is_bounded or self.through is not None

    @property
    def is_plain(self) -> bool:
        """Whether the values are free of any constraint or penalty."""
        return not (self.is_constrained or self.regularisation.smoothing)

    def design(self, knots: list[Floats], x: Floats) -> SparseMatrix:
        """The design matrix. A row exactly at a jump belongs to the piece on the right."""
        columns, weights, first = [], [], 0
        for edges, at in zip(knots, x.T, strict=True):
            piece = np.searchsorted(edges[1:-1], at, side="right")
            share = (at - edges[piece]) / np.diff(edges)[piece]
            left = first + piece * (1 + self.jumps)
            columns += [left, left + 1]
            weights += [1 - share, share]
            first += len(self.vertices(edges))
        return sparse_rows(np.column_stack(weights), np.column_stack(columns), first)

    def vertices(self, edges: Floats) -> Floats:
        return edges.repeat(2)[1:-1] if self.jumps else edges

    def split(self, knots: list[Floats], values: Floats) -> list[Floats]:
        """The values of each curve."""
        return np.split(values, np.cumsum([len(self.vertices(edges)) for edges in knots])[:-1])

    def has_room(self, left: Floats, right: Floats) -> Bools:
        """Whether pieces with these ends are wide enough, and hold enough rows."""
        is_wide = right - left >= max(self.min_width * (1 - 1e-12), 1e-13)
        if self.support is None:
            return is_wide
        first, last = (np.searchsorted(self.support, at) for at in (left - 1e-12, right + 1e-12))
        return is_wide & (last - first >= ROWS_PER_PIECE)

    def regression(self, knots: list[Floats], x: Floats) -> Regression:
        vertices = [self.vertices(edges) for edges in knots]
        *starts, count = np.cumsum([0, *map(len, vertices)])
        curves = [_CurveRows(at, start, count) for at, start in zip(vertices, starts, strict=True)]
        in_shape = []
        for shape, curve in zip(self.shapes, curves, strict=True):
            if shape.bend:
                in_shape.append(homogeneous(curve.kinks(self.jumps), shape.bend))
            if shape.trend:
                in_shape.append(homogeneous(curve.rises(), shape.trend))
        # Only the sum of the constants counts, so every curve but the first starts at 0.
        equal = [homogeneous(np.eye(1, count, start)) for start in starts[1:]]
        if self.through is not None:
            equal.append(LinearRows(self.design(knots, self.through[:, :1]), self.through[:, 1]))

        def curvature() -> Penalty:
            kinks = _stacked([curve.kinks(self.jumps) for curve in curves])
            reach = np.concatenate([edges[2:] - edges[:-2] for edges in knots]) / 2
            return Penalty(scaled(kinks, rows=1 / reach), reach)

        def trend() -> Trend:
            bends, reach = curvature()
            steps = _stacked([curve.rises() for curve in curves])
            widths = np.concatenate([np.diff(at) for at in vertices]).clip(_NARROWEST_STEP)
            # Bends that are very close together are evened out, or they would drown the others.
            bends = scaled(bends, rows=np.sqrt(reach) * np.minimum(reach / _NARROWEST_STEP, 1))
            return Trend(bends, scaled(steps, rows=widths**-0.5))

        plain = Regression(self.design(knots, x), trend, stack(*in_shape), stack(*equal))
        return self.regularisation.on(plain, curvature)

    def solve(self, data: WeightedData, knots: list[Floats], clock: Clock) -> KnotSolution:
        """The best values on these knots.

        The loss is infinite if the knots are too close, or the constraints cannot be met.
        """
        lenient = self._replace(min_width=self.min_width * (1 - 1e-9))
        if all(lenient.has_room(edges[:-1], edges[1:]).all() for edges in knots):
            regression = self.regression(knots, data.x)
            values = regression.solve(data, clock)
            if values is not None:
                return KnotSolution(regression.loss(data, values), knots, values)
        return KnotSolution(math.inf, knots, np.zeros(0))


class _CurveRows(NamedTuple):
    """Linear maps from the values of all curves to the rises and the kinks of one."""

    vertices: Floats
    first: int  #: Where its values start among all.
    total: int  #: The number of all values.

    def rises(self) -> SparseMatrix:
        left = np.arange(len(self.vertices) - 1)
        return self._rows(np.array([-1.0, 1.0]), left[:, None] + np.arange(2))

    def kinks(self, jumps: bool) -> SparseMatrix:
        """The change of slope from each piece to the next."""
        left = np.arange(0, len(self.vertices) - 1, 1 + jumps)
        ends = left[:, None] + np.arange(2)
        slopes = np.array([-1, 1]) / np.maximum(np.diff(self.vertices[ends]), 1e-9)
        return self._rows(np.hstack([-slopes[:-1], slopes[1:]]), np.hstack([ends[:-1], ends[1:]]))

    def _rows(self, values: Floats, columns: Ints) -> SparseMatrix:
        if self.total > _MOST_DENSE_VALUES:
            return sparse_rows(values, self.first + columns, self.total)
        rows = np.zeros((len(columns), self.total))
        np.add.at(rows, (np.arange(len(columns))[:, None], self.first + columns), values)
        return rows


def _stacked(parts: list[SparseMatrix]) -> SparseMatrix:
    from scipy import sparse

    return np.vstack(parts) if isinstance(parts[0], np.ndarray) else sparse.vstack(parts, "csr")


def loss_of(solution: KnotSolution) -> float:
    return solution.loss
