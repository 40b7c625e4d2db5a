"""Hold a point against a model's rows, bounds, integers, SOS sets and functions."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.tolerances import BOUND_TOLERANCE
from pyomo_pwlx._search.checks.membership import keep_to_pieces, keeps_sets, locate_batches
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.status import Culprit, FailedCheck

# Besides its tolerance, a row may miss by this share of the sum of its terms' sizes.
_ROW_SHARE_OF_TERMS = 1e-9
# An integer's value is exact, so its term has only the error of rounding.
_ROW_SHARE_OF_INTEGER_TERMS = 1e-14
# In a scaled model, a smaller value is rounding.
_SCALED_ZERO = 1e-11


class FeasibilityCheck:
    """The test that a point must pass to count as a solution."""

    def __init__(self, model: SearchModel, row_tolerances: Floats) -> None:
        self._model, self._row_tolerances = model, row_tolerances
        self._entry_sizes = abs(model.problem.matrix)

    def tidied(self, point: Floats) -> Floats:
        """A solver's point with whole integers, within its bounds, and with no noise around 0."""
        problem = self._model.problem
        within = np.where(np.abs(point) < _SCALED_ZERO, 0, point).clip(problem.lower, problem.upper)
        return np.where(problem.integer, point.round(), within) + 0.0

    def broken_row(self, point: Floats) -> FailedCheck | None:
        """The row that `point` misses by the most, for its tolerance. None if all hold."""
        problem = self._model.problem
        misses = problem.row_misses(point)
        shares = np.where(problem.integer, _ROW_SHARE_OF_INTEGER_TERMS, _ROW_SHARE_OF_TERMS)
        allowed = self._row_tolerances + self._entry_sizes @ (shares * np.abs(point))
        if (misses <= allowed).all():
            return None
        return FailedCheck(Culprit.ROW, int(np.argmax(misses / allowed)))

    def broken_column(self, point: Floats) -> FailedCheck | None:
        """A column that is beyond its bounds, or an integer that is not whole."""
        problem = self._model.problem
        beyond = np.maximum(problem.lower - point, point - problem.upper)
        is_broken = ~(beyond <= BOUND_TOLERANCE * np.maximum(np.abs(point), problem.integer))
        is_broken |= problem.integer & (point != point.round())
        return FailedCheck(Culprit.COLUMN, int(is_broken.argmax())) if is_broken.any() else None

    def fault(self, point: Floats) -> FailedCheck | None:
        """The first thing that keeps `point` from being a solution, or None if it is one."""
        if found := self.broken_column(point) or self.broken_row(point):
            return found
        on_pieces = point.copy()
        for batch, membership in locate_batches(self._model, point):
            if membership.fails.any():
                return FailedCheck(Culprit.MEMBER, int(batch.positions[membership.fails.argmax()]))
            keep_to_pieces(on_pieces, batch, membership)
        if (on_pieces != point).any() and (found := self.broken_row(on_pieces)):
            return found
        return None if keeps_sets(self._model, point) else FailedCheck(Culprit.SOS_SETS)
