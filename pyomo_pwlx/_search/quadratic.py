"""The method for a convex quadratic objective: one QP, if there is nothing to branch on."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._errors import DataError, FormulationError
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._formulations.assembly.statement import Unsuited, refusing_at
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Budget
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.scaling import Scaling
from pyomo_pwlx._search.relaxation import Relaxation
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._types import SparseMatrix

_WAY_OUT = "Formulate the model and use SCIP or Gurobi, or state the squares as curves."
# Up to this many variables that are multiplied with each other, convexity is checked in full.
_MOST_TO_CHECK = 2000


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
        # HiGHS adds 1e-7 to the diagonal, which would drown a tiny objective.
        lift = 2.0 ** max(-math.floor(math.log2(np.abs(model.hessian.data).max())), 0)
        scaling = Scaling(np.ones(len(problem.cost)), np.ones(len(problem.row_lower)), lift)
        request = Request(budget.clock, hessian=lift * model.hessian)
        outcome = scaling.solve(self._solver, problem, request)

        incumbent.rounds, incumbent.n_exact = 1, len(exact)
        incumbent.raise_bound(outcome.bound)
        incumbent.offer_duals(outcome.duals)
        if outcome.point is not None:
            incumbent.offer(outcome.point)
        is_lost = outcome.status is Status.OPTIMAL and incumbent.best is None
        return Status.UNKNOWN if is_lost else outcome.status


def _require_convex(hessian: SparseMatrix) -> None:
    coupled = np.flatnonzero(np.diff(hessian.indptr) > (hessian.diagonal() != 0))[:_MOST_TO_CHECK]
    values = np.append(
        hessian.diagonal(), np.linalg.eigvalsh(hessian[coupled][:, coupled].toarray())
    )
    if values.min() < -1e-9 * np.abs(values).max():
        raise DataError(f"The quadratic objective is not convex, as HiGHS needs. {_WAY_OUT}")
