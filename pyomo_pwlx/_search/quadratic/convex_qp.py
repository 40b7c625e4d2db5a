"""Solve a convex QP, and prove its optimum from the duals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._numerics.gaps import Gaps
from pyomo_pwlx._search.auxiliary_lps import improving_ray
from pyomo_pwlx._search.backends.highs import highs_beside
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.checks.dual_bound import bound_from_duals
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.log import SearchLog
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.quadratic.interior_point import solve_by_interior_point
from pyomo_pwlx._search.quadratic.polishing import QpSolution, polished, reduced_costs
from pyomo_pwlx._search.status import Duals, Outcome, Status
from pyomo_pwlx._types import SparseMatrix

# Each polishing corrects the guess of the one before at which limits bind.
_POLISHINGS = 4
# The least relative gap that is asked for.
_LEAST_GAP = 1e-8
_TIGHT_ROW_TOLERANCE = 1e-7
# Along a ray, a curvature below this share of its terms is rounding.
_NO_CURVATURE = 1e-12


def widened_to(problem: MatrixProblem, hessian: SparseMatrix) -> SparseMatrix:
    """The matrix for a problem that has further columns."""
    wider = hessian.copy()
    wider.resize(len(problem.cost), len(problem.cost))
    return wider


def solve_qp_tightly(
    problem: MatrixProblem, hessian: SparseMatrix, solver: MipSolver, clock: Clock
) -> Outcome:
    """Solve a QP on HiGHS at tight tolerances, as `solve_tightly` does an LP."""
    hessian = widened_to(problem, hessian)
    tolerances = np.full(len(problem.row_lower), _TIGHT_ROW_TOLERANCE)
    model = SearchModel(problem, [], [], hessian=hessian)
    incumbent = Incumbent(model, tolerances, Gaps(0.0), SearchLog(), 1.0)
    highs = highs_beside(solver).without_limits()
    return incumbent.outcome(solve_qp(problem, hessian, highs, incumbent, clock))


def solve_qp(
    problem: MatrixProblem,
    hessian: SparseMatrix,
    solver: MipSolver,
    incumbent: Incumbent,
    clock: Clock,
) -> Status:
    """Give the incumbent the solution, its bound and its duals."""
    outcome = solver.solve(problem, Request(clock, hessian=hessian))
    if outcome.status is Status.OPTIMAL and outcome.point is not None and outcome.duals:
        if _proves(QpSolution(outcome.point, outcome.duals.rows), problem, hessian, incumbent):
            return Status.OPTIMAL
    elif outcome.status.is_out_of_time or (
        outcome.status is Status.ITERATION_LIMIT and solver.own_search_option
    ):
        if outcome.point is not None:
            incumbent.offer(outcome.point)
        return outcome.status

    # HiGHS's QP solver errs often enough, with any status, that none of them is believed.
    no_costs = problem._replace(cost=0 * problem.cost)
    if (status := solver.solve(no_costs, Request(clock)).status) is Status.INFEASIBLE:
        return status
    incumbent.log.steps.append("Clarabel solved it again")
    for with_far_limits in (False, True):
        found = solve_by_interior_point(problem, hessian, clock, with_far_limits)
        if found is not None and _proves(found, problem, hessian, incumbent):
            return Status.OPTIMAL
    if not clock.left:
        return Status.of_clock(clock)
    if _has_descending_ray(problem, hessian, solver, clock):
        return Status.UNBOUNDED
    incumbent.blame_costs()
    return Status.UNKNOWN


def _has_descending_ray(
    problem: MatrixProblem, hessian: SparseMatrix, solver: MipSolver, clock: Clock
) -> bool:
    """Whether the cost falls along some direction that has no limit and no curvature."""
    flat = np.zeros(len(problem.cost))
    ray = improving_ray(problem.with_matrix_rows(hessian, Bounds(flat, flat)), solver, clock)
    if ray is None:
        return False
    return bool((np.abs(hessian @ ray) <= _NO_CURVATURE * (abs(hessian) @ np.abs(ray))).all())


def _proves(
    found: QpSolution, problem: MatrixProblem, hessian: SparseMatrix, incumbent: Incumbent
) -> bool:
    """Offer a solution and its bound, polished if possible. Says if that closed the gap."""
    for each in _polishings(found, problem, hessian):
        if incumbent.offer(each.point):
            incumbent.raise_bound(bound := _bound(problem, hessian, each))
            if bound == incumbent.bound and incumbent.is_within(max(incumbent.rel_gap, _LEAST_GAP)):
                incumbent.offer_duals(Duals(each.duals, reduced_costs(problem, hessian, each)))
                return True
    return False


def _polishings(
    found: QpSolution, problem: MatrixProblem, hessian: SparseMatrix
) -> Iterator[QpSolution]:
    better: QpSolution | None = found
    for _ in range(_POLISHINGS):
        if better is not None and (better := polished(problem, hessian, better)) is not None:
            yield better
    yield found


def _bound(problem: MatrixProblem, hessian: SparseMatrix, at: QpSolution) -> float:
    """The dual bound of the LP with the objective's tangent at a point, which lies below it."""
    slope = hessian @ at.point
    offset = problem.offset - float(at.point @ slope) / 2
    tangent = problem._replace(cost=problem.cost + slope, offset=offset)
    return bound_from_duals(tangent, at.duals, cancelled=abs(hessian) @ np.abs(at.point))
