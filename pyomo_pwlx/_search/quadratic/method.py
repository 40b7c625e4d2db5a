"""Solve a convex QP, and prove its optimum from the duals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, FormulationError
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._formulations.assembly.statement import Unsuited, refusing_at
from pyomo_pwlx._rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._search.auxiliary_lps import solve_tightly
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.checks.dual_bound import DualBound
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Budget
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_rows
from pyomo_pwlx._search.quadratic.interior_point import solve_by_interior_point
from pyomo_pwlx._search.quadratic.polishing import PrimalDual, polished, reduced_costs
from pyomo_pwlx._search.relaxation import Relaxation
from pyomo_pwlx._search.status import Duals, Status
from pyomo_pwlx._types import SparseMatrix

_WAY_OUT = "Formulate the model and use SCIP or Gurobi, or state the squares as curves."
# Up to this many variables that are multiplied with each other, convexity is checked in full.
_MOST_TO_CHECK = 2000
# Each polishing corrects the guess of the one before at which limits bind.
_POLISHINGS = 4
# The least relative gap that is asked for.
_PRECISION = 1e-8


class QuadraticProgram:
    """Every member is formulated as `how` says. One that is not convex raises a Refusal."""

    def __init__(self, solver: MipSolver, how: PlanOptions) -> None:
        self._solver, self._how = solver, how

    def run(self, model: SearchModel, incumbent: Incumbent, budget: Budget) -> Status:
        for at, statement in enumerate(model.statements):
            if flaw := convex.refusal(statement.function, statement.sense):
                with refusing_at(at):
                    raise Unsuited(f"a quadratic objective on HiGHS {flaw}. {_WAY_OUT}")
        exact = np.ones(len(model.statements), dtype=bool)
        problem = Relaxation(model, self._how, exact, None).problem
        if problem.integer.any() or model.sets:
            raise FormulationError(
                f"HiGHS takes no quadratic objective together with integers or SOS sets. {_WAY_OUT}"
            )
        assert model.hessian is not None
        _require_convex(model.hessian)
        incumbent.log.rounds, incumbent.log.n_exact = 1, len(exact)
        hessian, clock = model.hessian.copy(), budget.clock
        hessian.resize(len(problem.cost), len(problem.cost))

        outcome = self._solver.solve(problem, Request(clock, hessian=hessian))
        if outcome.status is Status.OPTIMAL and outcome.point is not None and outcome.duals:
            if _proves(PrimalDual(outcome.point, outcome.duals.rows), problem, hessian, incumbent):
                return Status.OPTIMAL
        elif outcome.status.is_out_of_time or (
            outcome.status is Status.ITERATION_LIMIT and self._solver.own_search_option
        ):
            if outcome.point is not None:
                incumbent.offer(outcome.point)
            return outcome.status

        # HiGHS's QP solver errs often enough, with any status, that none of them is believed.
        no_costs = problem._replace(cost=0 * problem.cost)
        if (status := self._solver.solve(no_costs, Request(clock)).status) is Status.INFEASIBLE:
            return status
        incumbent.log.steps.append("Clarabel solved it again")
        for with_far_limits in (False, True):
            found = solve_by_interior_point(problem, hessian, clock, with_far_limits)
            if found is not None and _proves(found, problem, hessian, incumbent):
                return Status.OPTIMAL
        if not clock.left:
            return Status.of_clock(clock)
        if self._has_descending_ray(problem, hessian, clock):
            return Status.UNBOUNDED
        incumbent.blame_costs()
        return Status.UNKNOWN

    def _has_descending_ray(
        self, problem: MatrixProblem, hessian: SparseMatrix, clock: Clock
    ) -> bool:
        """Whether the cost falls along some direction that has no limit and no curvature."""
        from scipy import sparse

        flat = np.zeros(len(problem.cost))
        directions = problem._replace(
            matrix=sparse.csr_array(sparse.vstack([problem.matrix, hessian])),
            row_lower=np.append(np.where(np.isfinite(problem.row_lower), 0, -np.inf), flat),
            row_upper=np.append(np.where(np.isfinite(problem.row_upper), 0, np.inf), flat),
            offset=0.0,
            lower=np.where(np.isfinite(problem.lower), 0, -1.0),
            upper=np.where(np.isfinite(problem.upper), 0, 1.0),
        )
        ray = solve_tightly(directions, self._solver, clock).point
        if ray is None or np.abs(ray).max() < 0.5:
            return False
        is_flat = (np.abs(hessian @ ray) <= 1e-12 * (abs(hessian) @ np.abs(ray))).all()
        return bool(is_flat and problem.cost @ ray < -1e-9 * np.abs(problem.cost) @ np.abs(ray))


def _proves(
    found: PrimalDual, problem: MatrixProblem, hessian: SparseMatrix, incumbent: Incumbent
) -> bool:
    """Offer a solution and its bound, polished if possible. Says if that closed the gap."""
    for each in _polishings(found, problem, hessian):
        if incumbent.offer(each.point):
            incumbent.raise_bound(bound := _bound(problem, hessian, each))
            if bound == incumbent.bound and incumbent.is_within(max(incumbent.rel_gap, _PRECISION)):
                incumbent.offer_duals(Duals(each.duals, reduced_costs(problem, hessian, each)))
                return True
    return False


def _polishings(
    found: PrimalDual, problem: MatrixProblem, hessian: SparseMatrix
) -> Iterator[PrimalDual]:
    better: PrimalDual | None = found
    for _ in range(_POLISHINGS):
        if better is not None and (better := polished(problem, hessian, better)) is not None:
            yield better
    yield found


def _bound(problem: MatrixProblem, hessian: SparseMatrix, at: PrimalDual) -> float:
    """A convex objective lies above its tangent at a point, and the duals bound that LP."""
    slope = hessian @ at.point
    offset = problem.offset - float(at.point @ slope) / 2
    tangent = problem._replace(cost=problem.cost + slope, offset=offset)
    own = Bounds(problem.lower, problem.upper)
    cancelled = abs(hessian) @ np.abs(at.point)
    bounds = DualBound(tangent, lambda: bounds_from_rows(problem, own), cancelled)
    duals = bounds.usable(at.duals)
    return bounds.of(duals, bounds.reduced_costs(duals), *own)


def _require_convex(hessian: SparseMatrix) -> None:
    coupled = np.flatnonzero(np.diff(hessian.indptr) > (hessian.diagonal() != 0))[:_MOST_TO_CHECK]
    values = np.append(
        hessian.diagonal(), np.linalg.eigvalsh(hessian[coupled][:, coupled].toarray())
    )
    if values.min() < -1e-9 * np.abs(values).max():
        raise DataError(f"The quadratic objective is not convex, as HiGHS needs. {_WAY_OUT}")
