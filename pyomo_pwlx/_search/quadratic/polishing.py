"""Make a QP's solution exact: guess which limits bind, and solve the optimality conditions.

A solver regularises the objective or stops at a tolerance, and its duals then prove no bound on a
variable without one. Source: Stellato and others, OSQP (2020), where this is called polishing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._types import SparseMatrix

# The equations may be singular, so this is added to their diagonal. Refinement takes it out again.
_REGULARISATION, _REFINEMENTS = 1e-9, 12
# A limit that is this near binds, even with no price.
_BINDING_TOLERANCE = 1e-9


class QpSolution(NamedTuple):
    point: Floats
    duals: Floats  #: The duals of the rows.


def reduced_costs(problem: MatrixProblem, hessian: SparseMatrix, at: QpSolution) -> Floats:
    return problem.cost + hessian @ at.point - at.duals @ problem.matrix


def polished(problem: MatrixProblem, hessian: SparseMatrix, start: QpSolution) -> QpSolution | None:
    """The solution with the limits that seem to bind at `start` as equations, if there is one."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    costs, heights = reduced_costs(problem, hessian, start), problem.matrix @ start.point
    bounds = _binding(start.point, costs, problem.lower, problem.upper)
    limits = _binding(heights, start.duals, problem.row_lower, problem.row_upper)
    free, active = np.flatnonzero(np.isnan(bounds)), np.flatnonzero(~np.isnan(limits))
    found = QpSolution(
        np.where(np.isnan(bounds), start.point, bounds), np.where(np.isnan(limits), 0, start.duals)
    )
    size = len(free) + len(active)
    if not size:
        return found
    coupling = sparse.coo_array(problem.matrix[active][:, free])
    curvature = sparse.coo_array(hessian[free][:, free])
    below = len(free) + coupling.row
    entries = np.concatenate([curvature.data, -coupling.data, coupling.data])
    places = (
        np.concatenate([curvature.row, coupling.col, below]),
        np.concatenate([curvature.col, below, coupling.col]),
    )
    equations = sparse.csc_matrix((entries, places), shape=(size, size))
    try:
        factors = splu(equations + _REGULARISATION * sparse.identity(size, format="csc"))
    except RuntimeError:  # It is singular all the same.
        return None
    for _ in range(_REFINEMENTS):
        misses = (limits - problem.matrix @ found.point)[active]
        step = factors.solve(np.append(-reduced_costs(problem, hessian, found)[free], misses))
        found.point[free] += step[: len(free)]
        found.duals[active] += step[len(free) :]
    return found if np.isfinite(np.concatenate(found)).all() else None


def _binding(values: Floats, prices: Floats, lower: Floats, upper: Floats) -> Floats:
    """The limit that binds each value, or NaN: one does if its price exceeds the distance to it."""
    at_lower = (values - lower < prices + _BINDING_TOLERANCE) | (lower == upper)
    return np.where(
        at_lower, lower, np.where(upper - values < _BINDING_TOLERANCE - prices, upper, np.nan)
    )
