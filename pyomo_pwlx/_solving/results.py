"""An outcome as Pyomo's standard results object."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np
from pyomo.common.timing import HierarchicalTimer
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.reading.compiled import CompiledModel
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._types import PyomoBlock, PyomoResults


class _Ending(NamedTuple):
    """How a solve ended, in Pyomo's words and in plain ones."""

    condition: str
    status: str
    words: str


_ENDINGS = {
    Status.OPTIMAL: _Ending("optimal", "ok", "Optimal"),
    Status.INFEASIBLE: _Ending("infeasible", "warning", "Infeasible"),
    Status.UNBOUNDED: _Ending("unbounded", "warning", "Unbounded"),
    Status.UNBOUNDED_OR_INFEASIBLE: _Ending(
        "infeasibleOrUnbounded", "warning", "Infeasible or unbounded"
    ),
    Status.TIME_LIMIT: _Ending("maxTimeLimit", "aborted", "Stopped at the time limit"),
    Status.MEMORY_LIMIT: _Ending("resourceInterrupt", "aborted", "Stopped at the memory limit"),
    Status.ITERATION_LIMIT: _Ending(
        "maxIterations", "aborted", "Stopped at a limit on iterations or work"
    ),
    Status.SOLUTION_LIMIT: _Ending(
        "maxEvaluations", "aborted", "Stopped at a limit on nodes or solutions"
    ),
    Status.OBJECTIVE_BOUND: _Ending(
        "minFunctionValue", "aborted", "Stopped at the objective's bound"
    ),
    Status.OBJECTIVE_TARGET: _Ending(
        "minFunctionValue", "aborted", "Stopped at the objective's target"
    ),
    Status.INTERRUPT: _Ending("userInterrupt", "aborted", "Stopped by Ctrl-C"),
    Status.UNKNOWN: _Ending("other", "warning", "Ended without a proof"),
}
_FAILURE = _Ending("error", "error", "Ended by a failure of the solver")
_PROOFS = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED, Status.UNBOUNDED_OR_INFEASIBLE


class Stopwatch:
    """The times of a solve, as Pyomo's older and newer interfaces report them."""

    def __init__(self) -> None:
        self._started_at, self._before = datetime.now(timezone.utc), os.times()
        self._timer = HierarchicalTimer()
        self._timer.start("solve")

    def stop(self, results: PyomoResults, seconds_reading: float) -> None:
        self._timer.stop("solve")
        seconds, before, now = self._timer.get_total_time("solve"), self._before, os.times()
        solver = results.solver
        solver.wallclock_time = solver.time = seconds
        solver.user_time = now.user + now.children_user - before.user - before.children_user
        solver.system_time = (
            now.system + now.children_system - before.system - before.children_system
        )
        results.timing_info = {
            "start_timestamp": self._started_at,
            "wall_time": seconds,
            "highs_time": max(seconds - seconds_reading, 0.0),
            "timer": self._timer,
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
    value: float = math.inf  #: The objective to be minimised, at the outcome's point.
    is_linear: bool = True  #: Whether the rows are linear, and the objective at most quadratic.
    cause: str | None = None  #: Why the model is infeasible, if that took no search.


def make_results(name: str, solved: Solved, stopwatch: Stopwatch) -> PyomoResults:
    """Pyomo's results for a solve, with no solution in them yet."""
    outcome, results = solved.outcome, SolverResults()
    ending = _ENDINGS.get(outcome.status, _FAILURE)
    if ending is _FAILURE and outcome.point is not None:
        # The point has passed the checks, but Pyomo loads nothing beside the status "error".
        ending = ending._replace(status="warning")
    solver = results.solver
    solver.name, solver.error_rc = name, 0
    solver.termination_condition = TerminationCondition(ending.condition)
    solver.status = SolverStatus(ending.status)
    solver.message = f"{ending.words}{_what_was_found(solved)}: {solved.message}"
    solver.termination_message = solver.message
    tree = solver.statistics.branch_and_bound
    tree.number_of_created_subproblems = tree.number_of_bounded_subproblems = outcome.nodes
    solver.statistics.black_box.number_of_iterations = outcome.iterations
    _describe_problem(results.problem, solved)
    stopwatch.stop(results, solved.seconds_reading)
    return results


def _what_was_found(solved: Solved) -> str:
    """The clause that follows an ending which proves nothing."""
    outcome = solved.outcome
    if outcome.status in _PROOFS:
        return ""
    if outcome.point is None:
        return ", with no solution"
    if not math.isfinite(outcome.bound):
        return ", with a solution but no bound"
    gap = max(solved.value - outcome.bound, 0)
    distance = f"{100 * gap / abs(solved.value):.3g}%" if solved.value else f"{gap:.3g}"
    return f", with a solution and a gap of {distance}"


def _describe_problem(problem: PyomoResults, solved: Solved) -> None:
    """Fill in the bounds, and the sizes of the model without its bare members."""
    compiled, outcome = solved.compiled, solved.outcome
    is_unbounded = outcome.status is Status.UNBOUNDED and outcome.point is None
    value = -math.inf if is_unbounded else solved.value
    problem.name = solved.model.name
    problem.lower_bound, problem.upper_bound = sorted(
        compiled.sign * each for each in (outcome.bound, value)
    )
    if compiled.objective is not None:
        problem.sense = compiled.objective.sense
    problem.number_of_objectives = int(compiled.objective is not None)

    arrays, n_variables = compiled.problem, len(compiled.variables)
    is_integer = arrays.integer[:n_variables]
    is_binary = is_integer & ((arrays.lower >= 0) & (arrays.upper <= 1))[:n_variables]
    problem.number_of_variables = n_variables
    problem.number_of_binary_variables = int(is_binary.sum())
    problem.number_of_integer_variables = int(is_integer.sum())
    problem.number_of_continuous_variables = int((~is_integer).sum())
    # A range constraint may have a row for each of its sides.
    lengths = dict(
        zip(map(id, compiled.constraints), np.diff(arrays.matrix.indptr).tolist(), strict=False)
    )
    problem.number_of_constraints = len(lengths)
    problem.number_of_nonzeros = sum(lengths.values())
