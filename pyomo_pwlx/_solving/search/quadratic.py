"""A convex quadratic objective, which HiGHS takes only where there is nothing to branch on."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._errors import DataError, FormulationError
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._formulations.assembly.statement import Unsuited, refusing_at
from pyomo_pwlx._solving.search import highs
from pyomo_pwlx._solving.search.highs import Outcome, RunOptions
from pyomo_pwlx._solving.search.model import SearchModel
from pyomo_pwlx._solving.search.stage import Stage
from pyomo_pwlx._solving.search.units import Units
from pyomo_pwlx._types import SparseMatrix

_WAY_OUT = "Formulate the model and use SCIP or Gurobi, or state the squares as curves."
# Up to this many variables that are multiplied with each other, convexity is checked in full.
_MOST_TO_CHECK = 2000


def solve_quadratic(model: SearchModel, how: PlanOptions, run: RunOptions) -> Outcome:
    """The point has the model's columns first. Raises a Refusal for a member that is not convex."""
    from scipy import sparse

    for at, statement in enumerate(model.statements):
        if flaw := convex.refusal(statement.function, statement.sense):
            with refusing_at(at):
                raise Unsuited(f"a quadratic objective on HiGHS {flaw}. {_WAY_OUT}")
    problem = Stage(model, how, np.ones(len(model.statements), dtype=bool), None).problem
    if problem.integer.any() or model.sets:
        raise FormulationError(
            f"HiGHS takes no quadratic objective together with integers or SOS sets. {_WAY_OUT}"
        )
    _require_convex(model.hessian)
    half = sparse.tril(model.hessian, format="csc")
    half.resize(len(problem.cost), len(problem.cost))
    # HiGHS adds 1e-7 to the diagonal, which would drown a tiny objective.
    lift = 2.0 ** max(-math.floor(math.log2(np.abs(half.data).max())), 0)
    units = Units(np.ones(len(problem.cost)), np.ones(len(problem.row_lower)), lift)
    return highs.unscaled(highs.run_as_it_is(units.apply(problem), run, hessian=lift * half), units)


def _require_convex(hessian: SparseMatrix) -> None:
    coupled = np.flatnonzero(np.diff(hessian.indptr) > (hessian.diagonal() != 0))[:_MOST_TO_CHECK]
    values = np.append(
        hessian.diagonal(), np.linalg.eigvalsh(hessian[coupled][:, coupled].toarray())
    )
    if values.min() < -1e-9 * np.abs(values).max():
        raise DataError(f"The quadratic objective is not convex, as HiGHS needs. {_WAY_OUT}")
