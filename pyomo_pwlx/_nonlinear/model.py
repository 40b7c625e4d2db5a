"""A model with non-linear rows or costs, in the columns of its linear part."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._expressions.batched import BatchedExpressions
from pyomo_pwlx._expressions.evaluation import with_defined_columns
from pyomo_pwlx._expressions.nodes import Node, has_steps
from pyomo_pwlx._expressions.ranges.lifted import NonlinearRow
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import function_bounds, propagated
from pyomo_pwlx._types import SparseMatrix

# Besides its tolerance, a row may miss by this share of the sizes of its summands.
_ROUNDING_OF_SUMMANDS = 1e-13
# A row whose numbers are below the first is held more tightly. Below the second they count as 0.
_SMALL_ROW, _ZERO_LIMIT = 0.01, 1e-15
_STEEP = 1e12


class Tangents(NamedTuple):
    """The planes `slopes x + levels`: first of the objective's body, and then of each row's."""

    slopes: SparseMatrix
    levels: Floats
    steep_columns: Ints  #: Those whose slope is infinite somewhere. It is given as 0.


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """A model that minimises the costs of `linear` plus the body of `objective`."""

    linear: SearchModel
    rows: Sequence[NonlinearRow]
    objective: NonlinearRow
    names: Sequence[object]  #: Each variable's column has a thing that prints as its name.
    #: The bodies of the objective and of the rows at a point, by the user's own expressions.
    own_values: Callable[[Floats], Floats]
    #: The last columns stand for named Expressions. These are their nodes.
    definitions: Sequence[Node] = ()

    @cached_property
    def limits(self) -> Bounds:
        """The limits of the rows."""
        return Bounds(*np.array([(row.lower, row.upper) for row in self.rows]).reshape(-1, 2).T)

    @cached_property
    def has_steps(self) -> bool:
        return any(has_steps(row.body) for row in (self.objective, *self.rows))

    def completed(self, point: Floats) -> Floats:
        """The point, with the true values of the columns that stand for named Expressions."""
        if not self.definitions:
            return point
        first = len(self.linear.problem.cost) - len(self.definitions)
        return with_defined_columns(point[:first], self.definitions)

    def value_at(self, point: Floats) -> float:
        """The objective by the user's own expression. Infinite where that is undefined."""
        return self._with_linear_costs(point, self._own_values_at(point)[0])

    def cost_at(self, point: Floats) -> float:
        """The objective by the nodes, which is quicker, and may round in another way."""
        return self._with_linear_costs(point, self._cost.at(point).values[0])

    def is_defined_at(self, point: Floats) -> bool:
        if not all(each.are_strictly_defined(point) for each in (self._bodies, self._cost)):
            return False
        return bool(np.isfinite(self._own_values_at(point)).all())

    def own_misses_at(self, point: Floats) -> Floats:
        """The misses by the user's own expressions, which round each linear term by itself."""
        levels, sizes = self._own_values_at(point)[1:], self._bodies.at(point).sizes
        return self._misses(levels, sizes, sizes + self._bodies.linear_sizes_at(point))

    def misses_at(self, point: Floats) -> Floats:
        """By how much each row is missed: infinitely if undefined, and more if it is all small."""
        levels, sizes = self._bodies.at(point)
        return self._misses(levels, sizes, sizes)

    def _misses(self, levels: Floats, sizes: Floats, rounded: Floats) -> Floats:
        lower, upper = self.limits
        with np.errstate(invalid="ignore", divide="ignore"):
            misses = (
                np.maximum(lower - levels, levels - upper) - _ROUNDING_OF_SUMMANDS * rounded
            ).clip(0)
            # A body's constant may stand for the limit.
            limits = np.abs(np.where(levels < lower, lower, upper) - self._bodies.constants)
            # Where all terms can be 0, small values may be noise, and say nothing of a row's size.
            has_size = (limits > _ZERO_LIMIT) | self._never_vanishes
            weights = np.where(
                has_size, _SMALL_ROW / np.maximum(sizes, limits).clip(_ZERO_LIMIT), 1
            ).clip(1)
            return np.where(np.isfinite(levels), misses * weights, np.inf)

    @cached_property
    def _never_vanishes(self) -> Bools:
        """For each row, whether the bounds and the linear rows keep some variable term from 0."""
        bounds = propagated(self.linear.problem, function_bounds(self.linear))
        return self._bodies.least_sizes(Bounds(*np.sort(bounds, axis=0))) > 0

    def _with_linear_costs(self, point: Floats, cost: float) -> float:
        value = self.linear.value_at(point) + float(cost)
        return value if math.isfinite(value) else math.inf

    def _own_values_at(self, point: Floats) -> Floats:
        return self._own_values_of(point.tobytes())

    @cached_property
    def _own_values_of(self) -> Callable[[bytes], Floats]:
        """A point that is a candidate is asked about several times."""
        return lru_cache(maxsize=4)(lambda packed: self.own_values(np.frombuffer(packed)))

    def tangents_at(self, point: Floats) -> Tangents | None:
        """The tangents at a point. None if something is undefined there."""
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
