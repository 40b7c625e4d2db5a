"""The least sum, or the least maximum, of absolute residuals, in time about linear in the rows.

An LP on all rows takes time that grows with their square. But few rows decide the answer, so the
LPs here hold few, and grow until their solution is right for all.
"""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._regression.overtime import Overtime
from pyomo_pwlx._regression.rows import LinearRows, scaled
from pyomo_pwlx._types import SparseMatrix

_FEW_ROWS = 2000
_MOST_ROUNDS = 100
_REWEIGHTINGS = 8
_NUMERICAL_ERROR = 4


class FittedUnknowns(NamedTuple):
    """The unknowns that solve a regression, with the dual solution that goes with them."""

    unknowns: Floats
    dual: Floats  #: For each row, the rate at which the loss grows with its y.
    #: The unknowns that go with the dual, if others that are as good have taken their place.
    vertex: Floats | None = None


class LinearFit(NamedTuple):
    """The problem of fitting `design @ u` to `y`. Any weights are already in both."""

    design: SparseMatrix
    y: Floats
    at_least: LinearRows | None
    equal: LinearRows | None

    def least_sum(self, clock: Clock) -> FittedUnknowns | None:
        """Minimise the sum of the absolute residuals.

        Rows whose residuals have one sign count as their mean does (Park and Klabjan, 2016).

        So fit the means of groups, and split each group in which both signs occur.
        """
        from scipy import sparse

        count = len(self.y)
        if self.is_small:
            return self._solve(self.design, self.y, np.ones(count), clock)
        group, best, least = self._first_groups(clock), None, np.inf
        for _ in range(_MOST_ROUNDS):
            sizes = np.bincount(group)
            mean = sparse.csr_array((1 / sizes[group], (group, np.arange(count))))
            found = self._round(mean @ self.design, mean @ self.y, sizes.astype(float), clock, best)
            if found is None:
                break
            residuals = self.y - self.design @ found.unknowns
            loss, floor = np.abs(residuals).sum(), np.abs(mean @ residuals) @ sizes
            if loss <= least * (1 + 1e-12):
                best, least = FittedUnknowns(found.unknowns, (found.dual / sizes)[group]), loss
            if loss - floor <= 1e-9 * loss + 1e-13 * count or not clock.left:
                break
            group = _renumbered(2 * group + (residuals > 0))
        return best

    def least_maximum(self, clock: Clock) -> FittedUnknowns | None:
        """Minimise the largest residual: fit some rows, and add those that are missed by more."""
        count = len(self.y)
        if self.is_small:
            return self._solve(self.design, self.y, None, clock)
        at_once = max(_FEW_ROWS // 4, 4 * self.design.shape[1])
        chosen = np.linspace(0, count - 1, at_once).astype(np.intp)
        best, least = None, np.inf
        for _ in range(_MOST_ROUNDS):
            found = self._round(self.design[chosen], self.y[chosen], None, clock, best)
            if found is None:
                break
            misses = np.abs(self.y - self.design @ found.unknowns)
            if misses.max() <= least * (1 + 1e-12):
                best = FittedUnknowns(
                    found.unknowns, np.bincount(chosen, found.dual, count).astype(float)
                )
                least = misses.max()
            worse = np.flatnonzero(misses > misses[chosen].max() * (1 + 1e-10) + 1e-13)
            if not len(worse) or not clock.left:
                break
            # The very worst often lie together, so some are taken from all over too.
            worst = worse[np.argsort(-misses[worse])[:at_once]]
            chosen = np.union1d(chosen, np.append(worst, worse[:: len(worse) // at_once + 1]))
        return best

    @property
    def is_small(self) -> bool:
        """Whether one LP takes all the rows."""
        return len(self.y) <= max(_FEW_ROWS, 20 * self.design.shape[1])

    def _first_groups(self, clock: Clock) -> Ints:
        """The group of each row at the start.

        Rows close to a rough fit stand alone. The rest go by their piece and their sign.
        """
        count, width = self.design.shape
        residuals = self._rough_residuals(clock)
        support = self.design.copy()
        support.data[:] = 1
        piece = np.unique(support @ np.sqrt(np.arange(2, width + 2)), return_inverse=True)[1]
        group = 2 * piece + (residuals > 0)
        alone = np.argpartition(np.abs(residuals), many := int(np.sqrt(count * width)))[:many]
        group[alone] = group.max() + 1 + np.arange(many)
        return _renumbered(group)

    def _rough_residuals(self, clock: Clock) -> Floats:
        """The residuals of least squares, with each row reweighted by its last residual."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        weight, residuals = np.ones(len(self.y)), self.y
        for _ in range(_REWEIGHTINGS):
            weighted = scaled(self.design, rows=weight).T
            gram = weighted @ self.design
            ridge = 1e-10 * gram.diagonal().max() * sparse.identity(gram.shape[0])
            u = spsolve(sparse.csc_matrix(gram + ridge), weighted @ self.y)
            residuals = self.y - self.design @ u
            typical = np.abs(residuals).mean()
            if not typical or not clock.left:
                break
            weight = 1 / np.maximum(np.abs(residuals) / typical, 0.01)
        return residuals

    def _round(
        self,
        design: SparseMatrix,
        y: Floats,
        weight: Floats | None,
        clock: Clock,
        best: FittedUnknowns | None,
    ) -> FittedUnknowns | None:
        """Solve one LP of several. If it runs out of time, the best of the others will do."""
        if best is None:
            return self._solve(design, y, weight, clock)
        with suppress(OutOfTime):
            return self._solve(design, y, weight, clock)
        return None

    def _solve(
        self, design: SparseMatrix, y: Floats, weight: Floats | None, clock: Clock
    ) -> FittedUnknowns | None:
        """Minimise the weighted sum of the residuals, or with no weights their maximum.

        Solved as its dual, which has a row for each unknown and not for each data point.
        """
        from scipy import sparse
        from scipy.optimize import linprog

        deadline = Overtime(clock)
        if weight is None:
            blocks = [_DualColumns(sign * design, sign * y, 0, np.inf) for sign in (1, -1)]
        else:
            blocks = [_DualColumns(design, y, -weight, weight)]
        for rows, lower in ((self.at_least, 0), (self.equal, -np.inf)):
            if rows:
                blocks.append(_DualColumns(rows.matrix, rows.bound, lower, np.inf))
        gain = np.concatenate([block.gain for block in blocks])
        spent = (np.arange(len(gain)) < 2 * len(y)).astype(float)
        solve = partial(
            linprog,
            -gain,
            A_eq=sparse.vstack([sparse.csr_array(block.matrix) for block in blocks]).T,
            b_eq=np.zeros(design.shape[1]),
            bounds=np.vstack([block.limits for block in blocks]),
            **({"A_ub": spent[None], "b_ub": [1]} if weight is None else {}),
        )
        limits = {
            "dual_feasibility_tolerance": 1e-10,
            "maxiter": 1000 + 50 * (len(gain) + design.shape[1]),
        }
        # The first way is the quickest, but now and then it ends in a numerical error.
        for method, presolve in (("highs-ds", False), ("highs-ds", True), ("highs-ipm", False)):
            options = {"presolve": presolve, "time_limit": deadline.left, **limits}
            result = solve(method=method, options=options)
            if result.status != _NUMERICAL_ERROR:
                break
        if result.status != 0:
            deadline.require_time()
            return None
        dual = result.x[: len(y)] - (result.x[len(y) : 2 * len(y)] if weight is None else 0)
        return FittedUnknowns(-result.eqlin.marginals, dual)


class _DualColumns(NamedTuple):
    """Columns of the dual, one for each row of `matrix`."""

    matrix: SparseMatrix
    gain: Floats
    lower: Floats | float
    upper: Floats | float

    @property
    def limits(self) -> Floats:
        return np.column_stack(np.broadcast_arrays(self.lower, self.upper, self.gain)[:2])


def _renumbered(labels: Ints) -> Ints:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
