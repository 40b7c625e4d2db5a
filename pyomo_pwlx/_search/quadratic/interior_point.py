"""A convex QP on Clarabel, for when HiGHS's active-set method fails or stalls."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._search.quadratic.polishing import QpSolution
from pyomo_pwlx._types import SparseMatrix

# An interior point starts far from every limit, so one beyond this is left out. The point is
# checked against it afterwards.
_FAR_LIMIT = 1e7


def solve_by_interior_point(
    problem: MatrixProblem, hessian: SparseMatrix, clock: Clock, with_far_limits: bool
) -> QpSolution | None:
    """The last iterate, whatever the solver thinks of it. None if it is not finite."""
    import clarabel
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

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(hessian)),
        problem.cost,
        sparse.csc_matrix(rows[order].multiply(signs[:, None])),
        signs * np.where(signs > 0, upper[order], lower[order]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))],
        settings,
    )
    solver.set_termination_callback(lambda info: not clock.left)
    solution = solver.solve()
    duals = np.bincount(order, -signs * np.array(solution.z), height + width)[:height]
    found = QpSolution(np.array(solution.x), duals.astype(float))
    return found if np.isfinite(np.concatenate(found)).all() else None
