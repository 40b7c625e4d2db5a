"""Regressions with too many unknowns for dense algebra. Constraints go to Clarabel."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._numerics.tolerances import FIT_ROW_TOLERANCE
from pyomo_pwlx._regression.least_absolute import FittedUnknowns, LinearFit
from pyomo_pwlx._regression.least_squares import definite_solver
from pyomo_pwlx._regression.overtime import Overtime
from pyomo_pwlx._regression.rows import LinearRows, column_lengths, scaled, stack
from pyomo_pwlx._solvers.conic import ConicProblem, solve_conic
from pyomo_pwlx._types import SparseMatrix

# The weight of roughness beside that of the data. Later solves take its effect on the loss out.
_FAINT = 1e-6
_SOLVES = 3


def solve_large(
    problem: LinearFit, smooth: SparseMatrix, norm: float, clock: Clock
) -> FittedUnknowns | None:
    """Solve by sparse methods. None if the answer does not keep the constraints."""
    from scipy import sparse

    design, y, smooth = problem.design, problem.y, sparse.csr_array(smooth)
    gram, roughness = design.T @ design, smooth.T @ smooth
    roughness = roughness * (_FAINT * gram.diagonal().mean() / roughness.diagonal().mean())
    at_least, equal = (rows and _of_length_one(rows) for rows in (problem.at_least, problem.equal))
    if norm == 2:
        u = np.zeros(design.shape[1])
        for _ in range(_SOLVES):
            found = _minimise(
                gram + roughness, design.T @ y + roughness @ u, at_least, equal, clock
            )
            if found is None:
                return None
            u = found
            if not clock.left:
                break
        u = _filled_in(u, design, smooth, at_least, equal, clock)
        return FittedUnknowns(u, y - design @ u)

    best = problem.least_sum(clock) if norm == 1 else problem.least_maximum(clock)
    if best is None:
        return None
    # The smoothest of the functions that have these values at the rows.
    u = np.zeros(design.shape[1])
    with suppress(OutOfTime):
        for _ in clock.paced(range(_SOLVES)):
            rhs = gram @ best.unknowns + roughness @ u
            found = _minimise(gram + roughness, rhs, at_least, equal, clock)
            u = best.unknowns if found is None else found
    before, after = (np.linalg.norm(y - design @ each, norm) for each in (best.unknowns, u))
    if not clock.left or after > before * (1 + 1e-6) + 1e-9:
        u = best.unknowns
    u = _filled_in(u, design, smooth, at_least, equal, clock)
    return FittedUnknowns(u, best.dual, best.unknowns)


def _filled_in(
    u: Floats,
    design: SparseMatrix,
    smooth: SparseMatrix,
    at_least: LinearRows | None,
    equal: LinearRows | None,
    clock: Clock,
) -> Floats:
    """The same, with the smoothest values for the unknowns that are in no row of the design.

    Over a long stretch without rows, a faint roughness is lost in the solver's tolerances.
    """
    is_open = column_lengths(design) == 0
    if not is_open.any():
        return u
    held, rows = np.where(is_open, 0, u), smooth[:, is_open]
    hessian, rhs = rows.T @ rows, -(rows.T @ (smooth @ held))
    at_least, equal = (each and _on_open(each, is_open, held) for each in (at_least, equal))
    found: Floats | None = definite_solver(hessian)(rhs)
    if equal or (at_least and (at_least.bound - at_least.matrix @ found).max() > FIT_ROW_TOLERANCE):
        size = hessian.diagonal().mean()
        found = _minimise(hessian / size, rhs / size, at_least, equal, clock)
    if found is None:
        return u
    held[is_open] = found
    return held


def _on_open(rows: LinearRows, is_open: Bools, held: Floats) -> LinearRows | None:
    """The constraints that bear on the open unknowns, while the others are held."""
    matrix = rows.matrix[:, is_open]
    bears = abs(matrix) @ np.ones(matrix.shape[1]) > 0
    return stack(LinearRows(matrix[bears], (rows.bound - rows.matrix @ held)[bears]))


def _of_length_one(rows: LinearRows) -> LinearRows:
    matrix = scaled(rows.matrix)
    lengths = np.sqrt(matrix.multiply(matrix) @ np.ones(matrix.shape[1]))
    lengths[lengths == 0] = 1
    return LinearRows(scaled(matrix, rows=1 / lengths), rows.bound / lengths)


def _minimise(
    hessian: SparseMatrix,
    rhs: Floats,
    at_least: LinearRows | None,
    equal: LinearRows | None,
    clock: Clock,
) -> Floats | None:
    """Minimise u' hessian u / 2 - rhs' u under the constraints."""
    rows, deadline = stack(equal, at_least), Overtime(clock)
    if rows is None:
        return definite_solver(hessian)(rhs)
    equations = len(equal.bound) if equal else 0
    problem = ConicProblem(hessian, -rhs, -rows.matrix, -rows.bound, equations)
    found = solve_conic(problem, 1e-12, must_stop=lambda: not deadline.left)
    misses = rows.bound - rows.matrix @ found.point
    misses[:equations] = np.abs(misses[:equations])
    if found.is_solved and misses.max() <= FIT_ROW_TOLERANCE:
        return found.point
    deadline.require_time()
    return None
