"""A regression as its callers state it, and the choice of a method for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.tolerances import FIT_ROW_TOLERANCE
from pyomo_pwlx._regression.certificate import lower_bound
from pyomo_pwlx._regression.data import WeightedData, loss
from pyomo_pwlx._regression.large_sparse import solve_large
from pyomo_pwlx._regression.least_absolute import FittedUnknowns, LinearFit
from pyomo_pwlx._regression.least_squares import (
    DesignFactor,
    least_squares,
    precise_factor,
    quick_factor,
    solutions,
    sparse_squares,
)
from pyomo_pwlx._regression.overtime import NoFitInTime, has_time_for_dense
from pyomo_pwlx._regression.rows import LinearRows, Penalty, Trend, column_lengths, dense, scaled
from pyomo_pwlx._types import SparseMatrix

T = TypeVar("T")

# With more unknowns than this, sparse methods are quicker.
_MOST_DENSE = 300
# Weights of many magnitudes need the digits of dense methods, for as long as those can be afforded.
_MOST_DENSE_FOR_PRECISION = 1500
_CORRECTIONS = 5
# A smaller entry of a design is the rounding of a row that lies on a piece's border.
_ROUNDED_ZERO = 1e-13


class CertifiedSolution(NamedTuple):
    """The best unknowns found, with a checked lower bound on the loss."""

    unknowns: Floats
    bound: float  #: No unknowns that meet the constraints have a smaller loss.


class Regression(NamedTuple):
    """The problem of fitting `design @ u` to data, under linear constraints.

    Where the data leave `u` open, it follows the `trend`, which is made only if it is needed.
    """

    design: SparseMatrix
    trend: Callable[[], Trend]
    at_least: LinearRows | None = None
    equal: LinearRows | None = None
    penalty: Penalty | None = None

    def solve(self, data: WeightedData, clock: Clock) -> Floats | None:
        """The best `u`, or the best so far when time is up. None if the constraints admit none."""
        found = self._solve_in_time(data, clock)
        return None if found is None else found.unknowns

    def prove(self, data: WeightedData, clock: Clock) -> CertifiedSolution | None:
        """Solve, and give a bound that rests on a check of the answer."""
        found = self._solve_in_time(data, clock)
        if found is None:
            return None
        problem = self._weighted(data)
        if self._is_sparse(problem, data.norm, precise=not data.is_even):
            residuals = problem.y - problem.design @ found.unknowns
            gained = problem.design @ sparse_squares(problem.design, residuals, self.trend().rows)
            bound = (residuals @ residuals - 2 * abs(residuals @ gained)) * data.is_even
        elif _has_time(problem, not data.is_even, clock):
            bound = lower_bound(problem, found, data.norm, data.is_even)
        else:
            bound = 0.0
        return CertifiedSolution(found.unknowns, float(bound))

    def loss(self, data: WeightedData, u: Floats) -> float:
        """The loss of the data and the penalty together."""
        both = data.loss(self.design @ u), self.penalty_of(data, u)
        return max(both) if data.norm == math.inf else sum(both)

    def penalty_of(self, data: WeightedData, u: Floats) -> float:
        if self.penalty is None:
            return 0.0
        return loss(self.penalty.matrix @ u, penalty_weights(self.penalty, data), data.norm)

    def _weighted(self, data: WeightedData) -> LinearFit:
        """The same problem, with the penalty as further rows and the weights inside the rows."""
        from scipy import sparse

        design, y, weight = scaled(self.design), data.y, data.weight
        design.data[np.abs(design.data) < _ROUNDED_ZERO] = 0
        if self.penalty is not None:
            design = sparse.vstack([design, sparse.csr_array(self.penalty.matrix)], format="csr")
            y = np.append(y, np.zeros(len(self.penalty.share)))
            weight = np.append(weight, penalty_weights(self.penalty, data))
        factor = np.sqrt(weight) if data.norm == 2 else weight
        return LinearFit(scaled(design, rows=factor), factor * y, self.at_least, self.equal)

    def _solve_in_time(self, data: WeightedData, clock: Clock) -> FittedUnknowns | None:
        """Solve. Where time cuts that short, plain least squares stands in if it does better."""
        try:
            found = self._solve(data, clock)
        except OutOfTime:
            if data.norm == 2 and data.is_even:
                raise
            return self._solve_roughly(data, clock)
        if found is None or data.norm == 2 or clock.left or self._weighted(data).is_small:
            return found
        rough = self._solve_roughly(data, clock)
        return min(found, rough, key=lambda each: self.loss(data, each.unknowns))

    def _solve_roughly(self, data: WeightedData, clock: Clock) -> FittedUnknowns:
        """Solve by sparse least squares, with milder weights. Its dual proves nothing."""
        weight = data.capped_weight
        problem = self._weighted(data._replace(weight=weight / weight.mean(), norm=2))
        found = solve_large(problem, self.trend().rows, 2, clock)
        if found is None:
            raise NoFitInTime
        return FittedUnknowns(found.unknowns, np.zeros(len(problem.y)))

    def _solve(self, data: WeightedData, clock: Clock) -> FittedUnknowns | None:
        problem = self._weighted(data)
        if data.is_even:
            return self._solve_rows(
                problem, lambda: self.trend().rows, data.norm, clock, precise=False
            )
        if not (self._is_sparse(problem, data.norm, True) or _has_time(problem, True, clock)):
            raise NoFitInTime
        found = self._solve_by_corrections(problem, data.norm, None, clock)
        if found is None:  # With milder weights, a solver finds some point to go on from.
            milder = np.sqrt(data.weight)
            start = self._solve(data._replace(weight=milder / milder.mean()), clock)
            return start and self._solve_by_corrections(problem, data.norm, start, clock)
        return found

    def _solve_by_corrections(
        self, problem: LinearFit, norm: float, best: FittedUnknowns | None, clock: Clock
    ) -> FittedUnknowns | None:
        """Solve by iterative refinement.

        With weights of many magnitudes, the light rows would vanish in a solver's tolerances.

        So each unknown is scaled by the weight of its own rows, and what is left of the residuals
        is scaled up and fitted again.
        """
        lengths = column_lengths(problem.design)
        scale = 1 / np.where(lengths > 0, lengths, np.median(lengths[lengths > 0]))
        design = scaled(problem.design, columns=scale)

        def smooth() -> SparseMatrix:
            return scaled(self.trend().rows, columns=scale)

        u = np.zeros(len(scale)) if best is None else best.unknowns
        left_over = problem.y - problem.design @ u
        least = np.inf if best is None else np.linalg.norm(left_over, norm)
        for _ in range(_CORRECTIONS):
            size = float(np.abs(left_over).max()) or 1.0
            at_least, equal = (
                rows
                and dense(
                    LinearRows(
                        scaled(rows.matrix, columns=scale), (rows.bound - rows.matrix @ u) / size
                    ),
                    len(u),
                )
                for rows in (self.at_least, self.equal)
            )
            rest = LinearFit(design, left_over / size, at_least, equal)
            move = self._solve_rows(rest, smooth, norm, clock, precise=True)
            if move is None:
                break
            u = u + size * scale * move.unknowns
            left_over = problem.y - problem.design @ u
            if not self._holds(u):
                continue
            now, before = np.linalg.norm(left_over, norm), least
            if now <= before * (1 + 1e-9):
                best, least = FittedUnknowns(u, left_over if norm == 2 else move.dual), now
            if now >= before * (1 - 1e-9) or not clock.left:
                break
        return best

    def _holds(self, u: Floats) -> bool:
        at_least, equal = dense(self.at_least, len(u)), dense(self.equal, len(u))
        misses = [at_least.bound - at_least.matrix @ u, np.abs(equal.matrix @ u - equal.bound)]
        return bool(np.concatenate(misses).max(initial=0) <= FIT_ROW_TOLERANCE)

    @staticmethod
    def _is_sparse(problem: LinearFit, norm: float, precise: bool) -> bool:
        is_free = not (problem.at_least or problem.equal)
        most = _MOST_DENSE_FOR_PRECISION if precise else _MOST_DENSE
        return problem.design.shape[1] > most and norm == 2 and is_free

    def _solve_rows(
        self,
        problem: LinearFit,
        smooth: Callable[[], SparseMatrix],
        norm: float,
        clock: Clock,
        precise: bool,
    ) -> FittedUnknowns | None:
        design, y, count = problem.design, problem.y, problem.design.shape[1]
        if self._is_sparse(problem, norm, precise):
            u = sparse_squares(design, y, smooth())
            return FittedUnknowns(u, y - design @ u)

        if count > _MOST_DENSE and not precise:
            if found := solve_large(problem, smooth(), norm, clock):
                return found
            if not _has_time(problem, precise, clock):
                raise NoFitInTime

        # The equations are eliminated: u = origin + basis v.
        origin, basis = solutions(*dense(problem.equal, count))
        if origin is None:
            return None
        matrix, bound = dense(problem.at_least, count)
        factor = (precise_factor if precise else quick_factor)(design, y - design @ origin, basis)
        if norm == 2:
            v = least_squares(factor, matrix @ basis, bound - matrix @ origin)
            if v is None:
                return None
            u = origin + basis @ v
            dual = y - design @ u
        else:
            found = problem.least_sum(clock) if norm == 1 else problem.least_maximum(clock)
            if found is None:
                return None
            u, dual = found.unknowns, found.dual
        if factor.null_space.shape[1]:
            free = basis @ factor.null_space
            slack = np.minimum(bound - matrix @ u, 0) - FIT_ROW_TOLERANCE / 100
            rows = smooth()
            roughness = DesignFactor(rows @ free, -(rows @ u), free[:0, :0])
            move = least_squares(roughness, matrix @ free, slack)
            u = u if move is None else u + free @ move
        return FittedUnknowns(u, dual)


def _has_time(problem: LinearFit, precise: bool, clock: Clock) -> bool:
    """Whether dense methods can solve or prove this problem in time."""
    rows, unknowns = problem.design.shape
    constraints = sum(len(each.bound) for each in (problem.at_least, problem.equal) if each)
    return has_time_for_dense(clock, unknowns, constraints, rows if precise else 0)


def penalty_weights(penalty: Penalty, data: WeightedData) -> Floats:
    """The weight of each row of a penalty.

    Under the maximum norm, each row of a penalty counts as one row of the data does.
    """
    if data.norm == math.inf:
        return np.full(len(penalty.share), data.weight.mean())
    return penalty.share * data.weight.sum()


def require_solution(answer: T | None) -> T:
    """The answer to a regression that has one, as it does if a constant meets its constraints."""
    if answer is None:
        raise DataError(
            "The equations of this fit are too ill-conditioned to solve. Use fewer pieces, narrow "
            "the weights, or remove far-off rows."
        )
    return answer
