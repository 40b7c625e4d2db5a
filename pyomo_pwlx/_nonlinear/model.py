"""A model with non-linear rows or costs, in the columns of its linear part."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._nonlinear.expressions.batched import BatchedExpressions
from pyomo_pwlx._nonlinear.expressions.nodes import Node
from pyomo_pwlx._rows.problem import Bounds
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._types import SparseMatrix

# Besides its tolerance, a row may miss by this share of the sizes of its summands.
_ROUNDING = 1e-13
_SMALL, _NOISE = 0.01, 1e-15
_STEEP = 1e12


class NonlinearRow(NamedTuple):
    name: str
    body: Node
    lower: float = -math.inf
    upper: float = math.inf


class Tangents(NamedTuple):
    """`slopes x + levels`: first of the objective's body, and then of each row's."""

    slopes: SparseMatrix
    levels: Floats
    steep_columns: Ints  #: Those whose slope is infinite somewhere. It is given as 0.


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """Minimise the costs of `linear` plus the body of `objective`."""

    linear: SearchModel
    rows: Sequence[NonlinearRow]
    objective: NonlinearRow
    names: Sequence[object]  #: Each variable's column has a thing that prints as its name.

    @cached_property
    def limits(self) -> Bounds:
        """Of the rows."""
        return Bounds(*np.array([(row.lower, row.upper) for row in self.rows]).reshape(-1, 2).T)

    def value_at(self, point: Floats) -> float:
        value = self.linear.value_at(point) + float(self._cost.at(point).values[0])
        return value if math.isfinite(value) else math.inf

    def is_defined_at(self, point: Floats) -> bool:
        return all(each.are_strictly_defined(point) for each in (self._bodies, self._cost))

    def misses_at(self, point: Floats) -> Floats:
        """Infinite where a row is undefined. One whose numbers are all small counts for more."""
        (levels, sizes), (lower, upper) = self._bodies.at(point), self.limits
        with np.errstate(invalid="ignore", divide="ignore"):
            misses = (np.maximum(lower - levels, levels - upper) - _ROUNDING * sizes).clip(0)
            # A limit of 0 says nothing of a row's size. A body's constant may stand for the limit.
            limits = np.abs(np.where(levels < lower, lower, upper) - self._bodies.constants)
            weights = np.where(limits > _NOISE, (_SMALL / np.maximum(sizes, limits)).clip(1), 1)
            return np.where(np.isfinite(levels), misses * weights, np.inf)

    def tangents_at(self, point: Floats) -> Tangents | None:
        """None if something is undefined there."""
        from scipy import sparse

        both = self._cost, self._bodies
        values = np.concatenate([each.at(point).values for each in both])
        if not np.isfinite(values).all():
            return None
        slopes = sparse.csr_array(sparse.vstack([each.slopes_at(point) for each in both], "csr"))
        is_steep = ~(np.abs(slopes.data) < _STEEP)
        slopes.data[is_steep] = 0
        return Tangents(slopes, values - slopes @ point, slopes.indices[is_steep])

    @cached_property
    def _bodies(self) -> BatchedExpressions:
        return BatchedExpressions([row.body for row in self.rows], len(self.linear.problem.cost))

    @cached_property
    def _cost(self) -> BatchedExpressions:
        return BatchedExpressions([self.objective.body], len(self.linear.problem.cost))
