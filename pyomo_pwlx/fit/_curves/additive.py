"""Sums of curves, one for each input, fitted on given knots."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx._regression.regression import Regression
from pyomo_pwlx._regression.rows import LinearRows, Penalty, homogeneous, sparse_rows, stack
from pyomo_pwlx._types import SparseMatrix
from pyomo_pwlx.fit._regularisation import Regularisation
from pyomo_pwlx.fit._sample import Shape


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

    @property
    def shape(self) -> Shape:
        """The shape of a single curve."""
        (only,) = self.shapes
        return only

    @property
    def is_plain(self) -> bool:
        """Whether the values are free of any constraint or penalty."""
        return (
            not (any(map(any, self.shapes)) or self.regularisation.names) and self.through is None
        )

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

    def regression(self, knots: list[Floats], x: Floats) -> Regression:
        widths = [np.diff(self.vertices(edges))[:, None] for edges in knots]
        own_values = self.split(knots, np.eye(sum(map(len, widths)) + len(widths)))
        rises = [np.diff(each, axis=0) for each in own_values]
        slopes = [rise / np.maximum(width, 1e-9) for rise, width in zip(rises, widths, strict=True)]
        smooth = [r / np.maximum(w, 1e-4) ** 0.5 for r, w in zip(rises, widths, strict=True)]
        in_shape = [
            rows
            for shape, rise, slope in zip(self.shapes, rises, slopes, strict=True)
            for rows in (
                homogeneous(np.diff(slope, axis=0), shape.bend),
                homogeneous(rise, shape.trend),
            )
        ]
        # Only the sum of the constants counts, so every curve but the first starts at 0.
        equal = [homogeneous(each[:1]) for each in own_values[1:]]
        if self.through is not None:
            equal.append(LinearRows(self.design(knots, self.through[:, :1]), self.through[:, 1]))

        def curvature() -> Penalty:
            kinks = np.vstack([np.diff(each[:: 1 + self.jumps], axis=0) for each in slopes])
            reach = np.concatenate([edges[2:] - edges[:-2] for edges in knots]) / 2
            return Penalty(kinks / reach[:, None], reach)

        plain = Regression(
            self.design(knots, x), np.vstack(smooth), stack(*in_shape), stack(*equal)
        )
        return self.regularisation.on(plain, curvature)

    def solve(
        self, data: WeightedData, knots: list[Floats], clock: Clock | None = None
    ) -> KnotSolution:
        """The best values on these knots.

        The loss is infinite if the knots are too close, or the constraints cannot be met.
        """
        if min(np.diff(edges).min() for edges in knots) >= max(self.min_width * (1 - 1e-9), 1e-14):
            regression = self.regression(knots, data.x)
            values = regression.solve(data, clock)
            if values is not None:
                return KnotSolution(regression.loss(data, values), knots, values)
        return KnotSolution(math.inf, knots, np.zeros(0))


def loss_of(solution: KnotSolution) -> float:
    return solution.loss
