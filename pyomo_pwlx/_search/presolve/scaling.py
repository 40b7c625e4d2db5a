"""Restate a problem in units that HiGHS's absolute tolerances can see.

HiGHS takes a reduced cost of 1e-7, or a coefficient 1e9 times smaller than its neighbour, for 0.
A very flat or very steep function then gives a wrong optimum, or a false "infeasible". Small values
are multiplied by powers of two, which is exact. Nothing is divided, as that would loosen a row.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._rows.batch import Batch
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._search.backends.interface import MipProgress, MipSolver, Request
from pyomo_pwlx._search.status import Duals, Outcome

# An axis is lifted if its extent is below _SMALL, or below this share of its function's widest.
_SMALL, _NARROW = 1e-2, 1e-5
# No value, coefficient or limit is lifted past the first, and no cost past the second.
_LARGEST_VALUE, _LARGEST_COST = 1e6, 1e5


class Scaling(NamedTuple):
    """The factors that the columns' values, the rows and the objective are multiplied by."""

    columns: Floats
    rows: Floats
    objective: float

    def apply(self, problem: MatrixProblem) -> MatrixProblem:
        if (self.columns == 1).all():
            cost, offset = problem.cost * self.objective, problem.offset * self.objective
            return problem._replace(cost=cost, offset=offset)
        matrix = problem.matrix.copy()
        matrix.data *= self.rows[_row_of_entries(problem)] / self.columns[matrix.indices]
        return MatrixProblem(
            matrix,
            problem.row_lower * self.rows,
            problem.row_upper * self.rows,
            problem.cost * self.objective / self.columns,
            problem.offset * self.objective,
            problem.lower * self.columns,
            problem.upper * self.columns,
            problem.integer,
        )

    def solve(self, solver: MipSolver, problem: MatrixProblem, request: Request) -> Outcome:
        """Only the solver sees the scaled numbers."""
        scale, gaps, start, show = self.objective, request.gaps, request.start, request.show

        def show_unscaled(state: MipProgress) -> None:
            if show is not None:
                show(MipProgress(state.value / scale, state.bound / scale, state.nodes))

        if gaps is not None and gaps.absolute is not None:
            gaps = gaps._replace(absolute=scale * gaps.absolute)
        start = None if start is None else start * self.columns
        request = request._replace(gaps=gaps, start=start, show=show_unscaled)
        outcome = solver.with_objective_times(scale).solve(self.apply(problem), request)
        return outcome._replace(
            point=None if outcome.point is None else outcome.point / self.columns,
            bound=outcome.bound / scale,
            duals=outcome.duals and self.unscaled_duals(outcome.duals),
        )

    def unscaled_duals(self, duals: Duals) -> Duals:
        scale = self.objective
        return Duals(duals.rows * self.rows / scale, duals.columns * self.columns / scale)


def choose_scaling(problem: MatrixProblem, terms: Sequence[tuple[Batch, Ints]] = ()) -> Scaling:
    """Each term comes with the columns of its axes."""
    wanted = np.full(len(problem.cost), np.inf)
    spans = [(batch, axes) for batch, axes in terms if batch.layout is not None]
    for batch, axes in spans:
        # A column that several functions share is lifted no more than any of them wants.
        np.minimum.at(wanted, axes, _lifts(batch))
    columns = _power_of_two(np.where(np.isinf(wanted) | problem.integer, 1, wanted))
    lifted = (columns != 1).any()
    rows = _row_lifts(problem, columns) if lifted else np.ones(len(problem.row_lower))
    flattest = 1.0
    for batch, axes in spans:
        split = batch.n_inputs
        run = (batch.extent * columns[axes])[:, :split].max(axis=1, keepdims=True)
        slopes = batch.extent[:, split:] / np.maximum(run, 1)
        flattest = float(slopes.min(initial=flattest, where=slopes > 0))
    return Scaling(columns, rows, _objective_lift(problem.cost, columns, flattest))


def _lifts(batch: Batch) -> Floats:
    extent = batch.extent
    widest = extent.max(axis=1, keepdims=True)
    small = (extent > 0) & (extent < np.maximum(_SMALL, _NARROW * widest))
    lifts = np.ones_like(extent)
    if small.any() and not batch.ray_ends:  # The vertices say nothing of how far a ray goes.
        goal = np.broadcast_to(np.maximum(1, 100 * _NARROW * widest), extent.shape)
        room = _LARGEST_VALUE / np.abs(batch.vertices).max(axis=1)[small]
        lifts[small] = np.minimum(goal[small] / extent[small], room)
    return lifts


def _row_lifts(problem: MatrixProblem, columns: Floats) -> Floats:
    """Bring a row's least coefficient back towards 1, by no more than its columns were lifted."""
    row, lifts = _row_of_entries(problem), columns[problem.matrix.indices]
    sizes = np.abs(problem.matrix.data)
    wanted = np.divide(lifts, sizes, out=np.ones_like(lifts), where=sizes > 0)
    rows, most = np.ones((2, len(problem.row_lower)))
    np.maximum.at(rows, row, wanted)
    np.maximum.at(most, row, lifts)
    limits = np.abs([problem.row_lower, problem.row_upper])
    largest = np.where(np.isinf(limits), 0, limits).max(axis=0)
    np.maximum.at(largest, row, sizes / lifts)
    room = _LARGEST_VALUE / np.maximum(largest, 1e-30)
    return _power_of_two(np.minimum.reduce([rows, most, room]))


def _objective_lift(cost: Floats, columns: Floats, flattest: float) -> float:
    """A cost on an output reaches the input multiplied by the slope, of at least `flattest`."""
    sizes, lifts = np.abs(cost[cost != 0]), columns[cost != 0]
    if not len(sizes):
        return 1.0
    least, most = (sizes * np.minimum(flattest, 1 / lifts)).min(), (sizes / lifts).max()
    if least > 1e-5 and most > _SMALL:
        return 1.0
    wanted = min(max(_SMALL / least, 1 / most), _LARGEST_COST / most)
    return 2.0 ** math.floor(math.log2(max(wanted, 1)))


def _power_of_two(factors: Floats) -> Floats:
    return np.exp2(np.floor(np.log2(np.maximum(factors, 1))))


def _row_of_entries(problem: MatrixProblem) -> Ints:
    return np.repeat(np.arange(len(problem.row_lower)), np.diff(problem.matrix.indptr))
