"""An outcome as Pyomo's standard results object."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._modeling.compiled import CompiledModel
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._types import PyomoBlock, PyomoResults

_CONDITIONS = {
    Status.OPTIMAL: ("optimal", "ok"),
    Status.INFEASIBLE: ("infeasible", "warning"),
    Status.UNBOUNDED: ("unbounded", "warning"),
    Status.UNBOUNDED_OR_INFEASIBLE: ("infeasibleOrUnbounded", "warning"),
    Status.TIME_LIMIT: ("maxTimeLimit", "aborted"),
    Status.ITERATION_LIMIT: ("maxIterations", "aborted"),
    Status.SOLUTION_LIMIT: ("maxEvaluations", "aborted"),
    Status.OBJECTIVE_BOUND: ("minFunctionValue", "aborted"),
    Status.OBJECTIVE_TARGET: ("minFunctionValue", "aborted"),
    Status.INTERRUPT: ("userInterrupt", "aborted"),
    Status.UNKNOWN: ("other", "warning"),
}


class Solved(NamedTuple):
    """A model or block, its bare members, how they were read, and what the search found."""

    model: PyomoBlock
    members: Sequence[PiecewiseData]
    statements: Sequence[Statement]
    compiled: CompiledModel
    outcome: Outcome
    message: str
    seconds_reading: float
    value: float = math.inf  #: Of the objective to be minimised, at the outcome's point.
    is_linear: bool = True  #: Or a QP or an MIQP.
    cause: str | None = None  #: Why the model is infeasible, if that took no search.


def make_results(name: str, solved: Solved, clock: Clock) -> PyomoResults:
    """With no solution in them yet."""
    compiled, outcome, results = solved.compiled, solved.outcome, SolverResults()
    condition, status = _CONDITIONS.get(outcome.status, ("error", "error"))
    results.solver.name = name
    results.solver.termination_condition = TerminationCondition(condition)
    results.solver.status = SolverStatus(status)
    results.solver.message = f"{outcome.status.value}: {solved.message}"
    results.solver.termination_message = results.solver.message
    results.solver.statistics.branch_and_bound.number_of_created_subproblems = outcome.nodes
    results.solver.wallclock_time = results.solver.time = clock.elapsed

    is_unbounded = outcome.status is Status.UNBOUNDED and outcome.point is None
    value = -math.inf if is_unbounded else solved.value
    problem = results.problem
    problem.name = solved.model.name
    problem.lower_bound, problem.upper_bound = sorted(
        compiled.sign * each for each in (outcome.bound, value)
    )
    if compiled.objective is not None:
        problem.sense = compiled.objective.sense
    problem.number_of_variables = len(compiled.variables)
    problem.number_of_constraints = len(set(map(id, compiled.constraints)))
    problem.number_of_objectives = int(compiled.objective is not None)
    return results
