"""Weighted rows to fit, and the loss of their residuals in each norm."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints

# Weights within this factor of each other need no special care.
_EVEN_WEIGHTS = 1e4


class WeightedData(NamedTuple):
    """Rows to fit, in units in which everything is of order 1. All weights are positive."""

    x: Floats
    y: Floats
    weight: Floats
    norm: float

    def loss(self, fitted: Floats) -> float:
        return loss(self.y - fitted, self.weight, self.norm)

    def rows(self, which: Ints) -> WeightedData:
        return WeightedData(self.x[which], self.y[which], self.weight[which], self.norm)

    def merged(self) -> tuple[WeightedData, float]:
        """One row for each distinct x, and the squared error that no function can take away.

        Rows with the same x must follow each other.
        """
        is_new = np.append(True, np.diff(self.x, axis=0).any(axis=1))
        group = is_new.cumsum() - 1
        weight, first = np.bincount(group, self.weight).astype(float), self.y[is_new]
        mean = first + np.bincount(group, self.weight * (self.y - first[group])) / weight
        return WeightedData(self.x[is_new], mean, weight, self.norm), self.loss(mean[group])

    @property
    def weight_span(self) -> float:
        return float(self.weight.max() / self.weight.min())

    @property
    def is_even(self) -> bool:
        return self.weight_span <= _EVEN_WEIGHTS

    @property
    def capped_weight(self) -> Floats:
        """The weights for tolerances, which a few very heavy rows must not set for the rest."""
        return np.minimum(self.weight, _EVEN_WEIGHTS * self.weight.min())

    @property
    def negligible(self) -> float:
        """The loss of residuals that are mere rounding."""
        return loss(np.full(len(self.y), 1e-9), self.capped_weight, self.norm)


def loss(residuals: Floats, weights: Floats, norm: float) -> float:
    if norm == math.inf:
        return float((weights * np.abs(residuals)).max())
    return float(weights @ np.abs(residuals) ** norm)
