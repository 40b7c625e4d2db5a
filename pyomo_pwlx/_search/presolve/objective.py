"""Scale the objective, and keep a huge penalty from drowning the real costs.

A penalty is a cost far above the usual ones, on a column that has a limit on its cheap side, as a
slack has at 0. To lower that cost, counted from the limit, is a relaxation. It is exact for any
solution that leaves the column at its limit.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import function_bounds
from pyomo_pwlx._search.presolve.scaling import Scaling
from pyomo_pwlx._search.status import Duals

#: The size of a usual term of the scaled objective.
TYPICAL_TERM = 256.0
#: A term this many times the usual size is a penalty.
PENALTY = 1e5
#: The largest term that a MIP gets, and that an LP gets, as a multiple of TYPICAL_TERM.
MIP_SPAN, LP_SPAN = 1e4, 1e6
# A model that is left as typed keeps its objective too, unless that needs a smaller factor.
_MODERATE = 1 / 256
# This share of the smallest costs may be stray ones, such as the price of an odd hour.
_STRAY = 0.05
# A column that is this near to its limit pays nothing.
_AT_LIMIT_TOLERANCE = 1e-9


class ScaledObjective(NamedTuple):
    """A model with its penalties lowered, and then its objective multiplied by `factor`."""

    model: SearchModel
    factor: float
    is_lowered: Bools
    #: What each column's reduced cost lacks, because its cost was lowered at a bound of its own.
    discounts: Floats

    def unscaled_duals(self, duals: Duals) -> Duals:
        columns = duals.columns[: len(self.discounts)] / self.factor + self.discounts
        return Duals(duals.rows / self.factor, columns)


class Costs:
    """The terms of a model's objective.

    Attributes:
        terms: For each column, the size of its term at its usual value.
        usual: The size of the usual term, which is no penalty.
    """

    def __init__(self, model: SearchModel, scaling: Scaling) -> None:
        """Size up the terms of a model that `scaling` has been applied to."""
        self._model, problem, sizes = model, model.problem, scaling.sizes
        self._is_as_typed = scaling.is_none
        self._linear = np.abs(problem.cost) * sizes * (problem.lower < problem.upper)
        self.terms = self._linear.copy()
        if model.hessian is not None:
            self.terms += model.hessian.diagonal() * sizes**2 / 2
        self.usual = _usual(self.terms[self.terms > 0])
        self._limits = np.full(len(sizes), np.nan)
        if self.terms.max(initial=0) > MIP_SPAN * self.usual:
            self._find_limits()

    def expect(self, usual: float) -> None:
        """Take the size of the usual term from a solution."""
        self.usual = usual
        self._find_limits()

    @property
    def is_penalty(self) -> Bools:
        return (self._linear > PENALTY * self.usual) & np.isfinite(self._limits)

    def is_paid(self, point: Floats) -> Bools:
        """The columns that have a cost, and that `point` does not leave at their limit."""
        is_at_limit = np.abs(point - self._limits) <= _AT_LIMIT_TOLERANCE * np.maximum(
            np.abs(point), 1
        )
        return (self.terms > 0) & ~is_at_limit

    def scaled(self, ceiling: float = math.inf, span: float = MIP_SPAN) -> ScaledObjective:
        """The model with no penalty above `ceiling`, scaled for its usual term.

        It is scaled down from there as far as it takes to keep the largest term within `span`.
        """
        model, problem = self._model, self._model.problem
        is_lowered = self.is_penalty & (self._linear > ceiling)
        kept_share = np.ones(len(is_lowered))
        kept_share[is_lowered] = ceiling / self._linear[is_lowered]
        cost = problem.cost * kept_share
        discounts = problem.cost - cost
        offset = problem.offset + float(discounts[is_lowered] @ self._limits[is_lowered])

        largest = float((self.terms * kept_share).max(initial=0))
        factor = 2.0 ** round(math.log2(TYPICAL_TERM / max(self.usual, largest / span)))
        if self._is_as_typed and _MODERATE <= factor < 1 and largest <= TYPICAL_TERM * span:
            factor = 1.0
        problem = problem._replace(cost=factor * cost, offset=factor * offset)
        hessian = None if model.hessian is None else factor * model.hessian
        at_own_bound = (self._limits == problem.lower) | (self._limits == problem.upper)
        scaled = model.with_objective(problem, hessian)
        return ScaledObjective(scaled, factor, is_lowered, discounts * at_own_bound)

    def with_penalties_held(self, point: Floats) -> SearchModel:
        """The model in which each penalty's column keeps its value, and so costs nothing more."""
        problem, held = self._model.problem, self.is_penalty
        lower, upper = np.where(held, point, problem.lower), np.where(held, point, problem.upper)
        rest = problem._replace(lower=lower, upper=upper, cost=problem.cost * ~held)
        return replace(self._model, problem=rest)

    def _find_limits(self) -> None:
        """Find each column's limit on its cheap side. Rows do not count, for their duals' sake."""
        bounds = function_bounds(self._model)
        self._limits = np.where(self._model.problem.cost > 0, bounds.lower, bounds.upper)


def _usual(terms: Floats) -> float:
    """The median of the small terms. Most may be penalties, as with two slacks in each row."""
    if not len(terms):
        return TYPICAL_TERM
    small = np.quantile(terms, _STRAY, method="lower")
    return float(np.quantile(terms[terms <= MIP_SPAN * small], 0.5, method="lower"))
