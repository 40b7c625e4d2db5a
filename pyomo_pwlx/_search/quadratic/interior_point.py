"""A convex QP on Clarabel, for when HiGHS's active-set method fails or stalls."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._search.quadratic.polishing import QpSolution
from pyomo_pwlx._solvers.conic import ConicProblem, solve_conic
from pyomo_pwlx._types import SparseMatrix

# An interior point starts far from every limit, so one beyond this is left out. The point is
# checked against it afterwards.
_FAR_LIMIT = 1e7
_QP_TOLERANCE = 1e-11


def solve_by_interior_point(
    problem: MatrixProblem, hessian: SparseMatrix, clock: Clock, with_far_limits: bool
) -> QpSolution | None:
    """The last iterate, whatever the solver thinks of it. None if it is not finite."""
    from scipy import sparse

    height, width = problem.matrix.shape
    rows = sparse.csr_array(sparse.vstack([problem.matrix, sparse.identity(width)]))
    lower = np.append(problem.row_lower, problem.lower)
    upper = np.append(problem.row_upper, problem.upper)
    far = np.inf if with_far_limits else _FAR_LIMIT
    equal = np.flatnonzero(lower == upper)
    below = np.flatnonzero((lower < upper) & (upper < far))
    above = np.flatnonzero((lower < upper) & (lower > -far))
    order = np.concatenate([equal, below, above])
    signs = np.repeat([1.0, 1.0, -1.0], [len(equal), len(below), len(above)])

    matrix = rows[order].multiply(signs[:, None])
    limits = signs * np.where(signs > 0, upper[order], lower[order])
    conic = ConicProblem(hessian, problem.cost, matrix, limits, equations=len(equal))
    solution = solve_conic(conic, _QP_TOLERANCE, threads=0, must_stop=lambda: not clock.left)
    duals = np.bincount(order, -signs * solution.duals, height + width)[:height]
    found = QpSolution(solution.point, duals.astype(float))
    return found if np.isfinite(np.concatenate(found)).all() else None
