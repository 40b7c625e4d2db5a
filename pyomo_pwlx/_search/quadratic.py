"""The method for a convex quadratic objective: one QP, if there is nothing to branch on."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._errors import DataError, FormulationError
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._formulations.assembly.statement import Unsuited, refusing_at
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._rows.problem import Bounds, MatrixProblem
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.checks.dual_bound import DualBound
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Budget
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.scaling import TYPICAL
from pyomo_pwlx._search.relaxation import Relaxation
from pyomo_pwlx._search.status import Duals, Status
from pyomo_pwlx._types import SparseMatrix

_WAY_OUT = "Formulate the model and use SCIP or Gurobi, or state the squares as curves."
# Up to this many variables that are multiplied with each other, convexity is checked in full.
_MOST_TO_CHECK = 2000
# The factors on the objective that are tried in turn, and the least gap that is asked of them.
_OBJECTIVE_FACTORS, _PRECISION = (16.0, 1024.0, 1.0, 65536.0), 1e-6
_NEIGHBOURHOOD = 2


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
        # HiGHS adds 1e-7 to the diagonal, and a larger objective makes that count for less.
        for factor in _OBJECTIVE_FACTORS:
            scaled = problem._replace(cost=factor * problem.cost, offset=factor * problem.offset)
            request = Request(budget.clock, hessian=factor * model.hessian)
            outcome = self._solver.with_objective_times(factor).solve(scaled, request)
            is_feasible = outcome.point is not None and incumbent.offer(outcome.point)
            if outcome.status not in (Status.OPTIMAL, Status.ERROR, Status.UNKNOWN):
                return outcome.status
            if is_feasible and outcome.point is not None and outcome.duals is not None:
                duals = Duals(outcome.duals.rows / factor, outcome.duals.columns / factor)
                incumbent.raise_bound(_bound(problem, model.hessian, outcome.point, duals.rows))
                if incumbent.is_within(max(incumbent.rel_gap, _PRECISION), up_to_tolerances=True):
                    incumbent.offer_duals(duals)
                    return Status.OPTIMAL
                incumbent.blame_costs()
        return Status.UNKNOWN


def _bound(problem: MatrixProblem, hessian: SparseMatrix, point: Floats, duals: Floats) -> float:
    """A convex objective lies above its tangent at `point`, and the duals bound that LP."""
    own = point[: hessian.shape[0]]
    gradient = problem.cost + np.pad(hessian @ own, (0, len(point) - len(own)))
    tangent = problem._replace(cost=gradient, offset=problem.offset - own @ (hessian @ own) / 2)
    # The solver's regularisation leaves a small reduced cost on every column. One with no bounds
    # is trusted to have its optimum within a multiple of its value.
    reach = _NEIGHBOURHOOD * np.maximum(np.abs(point), TYPICAL)
    near = Bounds(
        np.maximum(problem.lower, point - reach), np.minimum(problem.upper, point + reach)
    )
    bounds = DualBound(tangent, lambda: near)
    duals = bounds.usable(duals)
    return bounds.of(duals, bounds.reduced_costs(duals), problem.lower, problem.upper)


def _require_convex(hessian: SparseMatrix) -> None:
    coupled = np.flatnonzero(np.diff(hessian.indptr) > (hessian.diagonal() != 0))[:_MOST_TO_CHECK]
    values = np.append(
        hessian.diagonal(), np.linalg.eigvalsh(hessian[coupled][:, coupled].toarray())
    )
    if values.min() < -1e-9 * np.abs(values).max():
        raise DataError(f"The quadratic objective is not convex, as HiGHS needs. {_WAY_OUT}")
