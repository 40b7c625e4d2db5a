"""The one set-up of Clarabel, an interior-point solver for convex QPs and SDPs."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_pwlx._types import SparseMatrix


class ConicProblem(NamedTuple):
    """Minimise `x hessian x / 2 + cost x`, with `limits - matrix x` in a cone.

    The first `equations` rows are 0 there, and the others 0 or more. With `psd_order`, the others
    are positive semidefinite matrices of that order instead, each as Clarabel's scaled triangle.
    """

    hessian: SparseMatrix
    cost: NDArray[np.float64]
    matrix: SparseMatrix
    limits: NDArray[np.float64]
    equations: int = 0
    psd_order: int | None = None


class ConicSolution(NamedTuple):
    """Clarabel's last iterate, whatever its status. It need not be finite."""

    point: NDArray[np.float64]
    duals: NDArray[np.float64]
    is_solved: bool  #: Whether Clarabel calls it solved, or almost solved.


def solve_conic(
    problem: ConicProblem,
    tolerance: float = 1e-8,
    iterations: int = 200,
    threads: int = 1,
    must_stop: Callable[[], bool] = lambda: False,
) -> ConicSolution:
    """Solve silently. `tolerance` is for the gap and the rows, and 0 `threads` stands for all."""
    import clarabel
    from scipy import sparse

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.max_iter, settings.max_threads = iterations, threads
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    others, order = len(problem.limits) - problem.equations, problem.psd_order
    cones = [clarabel.ZeroConeT(problem.equations)]
    if order is None:
        cones.append(clarabel.NonnegativeConeT(others))
    else:
        cones += [clarabel.PSDTriangleConeT(order)] * (2 * others // (order * (order + 1)))
    hessian, matrix = map(sparse.csc_matrix, (sparse.triu(problem.hessian), problem.matrix))
    solver = clarabel.DefaultSolver(hessian, problem.cost, matrix, problem.limits, cones, settings)
    solver.set_termination_callback(lambda info: must_stop())
    found = solver.solve()
    return ConicSolution(np.array(found.x), np.array(found.z), "Solved" in str(found.status))
