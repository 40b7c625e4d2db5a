"""An outcome as Pyomo's standard results object."""

from __future__ import annotations

import math

import numpy as np
from pyomo.core import Var
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr import identify_variables
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import warn
from pyomo_pwlx._modeling.compiled import CompiledModel
from pyomo_pwlx._modeling.expressions import variable_bounds
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.internals.foreign import attach_solution
from pyomo_pwlx._solving.search.highs import Outcome
from pyomo_pwlx._types import PyomoBlock, PyomoResults, PyomoVariable

_CONDITIONS = {
    "Optimal": ("optimal", "ok"),
    "Infeasible": ("infeasible", "warning"),
    "Unbounded": ("unbounded", "warning"),
    "UnboundedOrInfeasible": ("infeasibleOrUnbounded", "warning"),
    "TimeLimit": ("maxTimeLimit", "aborted"),
    "IterationLimit": ("maxIterations", "aborted"),
    "SolutionLimit": ("maxEvaluations", "aborted"),
    "ObjectiveBound": ("minFunctionValue", "aborted"),
    "ObjectiveTarget": ("minFunctionValue", "aborted"),
    "Interrupt": ("userInterrupt", "aborted"),
    "Unknown": ("other", "warning"),
}


def make_results(
    model: PyomoBlock, compiled: CompiledModel | None, outcome: Outcome, message: str, clock: Clock
) -> PyomoResults:
    results = SolverResults()
    condition, status = _CONDITIONS.get(outcome.status, ("error", "error"))
    results.solver.name = "pwlx.highs"
    results.solver.termination_condition = TerminationCondition(condition)
    results.solver.status = SolverStatus(status)
    results.solver.message = f"{outcome.status}: {message}"
    results.solver.statistics.branch_and_bound.number_of_created_subproblems = outcome.nodes
    results.problem.name = model.name
    if compiled is not None:
        problem, sign = compiled.problem, compiled.sign
        value = -math.inf if outcome.status == "Unbounded" else math.inf
        if outcome.point is not None:
            value = float(problem.cost @ outcome.point + problem.offset)
            _add_solution(results, model, compiled, outcome, sign * value)
        results.problem.lower_bound, results.problem.upper_bound = sorted(
            [sign * outcome.bound, sign * value]
        )
        if compiled.objective is not None:
            results.problem.sense = compiled.objective.sense
        results.problem.number_of_variables = len(compiled.variables)
        results.problem.number_of_constraints = len(set(map(id, compiled.constraints)))
        results.problem.number_of_objectives = int(compiled.objective is not None)
    results.solver.wallclock_time = results.solver.time = clock.elapsed
    return results


def _add_solution(
    results: PyomoResults,
    model: PyomoBlock,
    compiled: CompiledModel,
    outcome: Outcome,
    value: float,
) -> None:
    assert outcome.point is not None
    solution, symbols = Solution(), SymbolMap()
    solution.status = (
        SolutionStatus.optimal if outcome.status == "Optimal" else SolutionStatus.feasible
    )
    solution.gap = abs(value - compiled.sign * outcome.bound)
    names = [f"x{j}" for j in range(len(compiled.variables))]
    symbols.addSymbols(list(zip(compiled.variables, names, strict=True)))
    solution.variable.update(
        (name, {"Value": x}) for name, x in zip(names, outcome.point.tolist(), strict=False)
    )
    for variable in _idle_variables(model, compiled):
        symbols.addSymbol(variable, name := f"idle{id(variable)}")
        solution.variable[name] = {"Value": _nearest_zero(variable)}
    if compiled.objective is not None:
        symbols.addSymbol(compiled.objective, "objective")
        solution.objective["objective"] = {"Value": value}

    wanted = {"dual", "rc"} & dict(active_import_suffix_generator(model)).keys()
    if wanted and outcome.duals is not None:
        rows, columns = (compiled.sign * each + 0.0 for each in outcome.duals)
        for name, cost in zip(names, columns.tolist(), strict=False):
            solution.variable[name]["Rc"] = cost
        for constraint, dual in zip(compiled.constraints, rows.tolist(), strict=False):
            name = symbols.getSymbol(constraint, lambda each: f"c{id(each)}")
            solution.constraint.setdefault(name, {"Dual": 0.0})["Dual"] += dual
    elif wanted:
        warn("The model has integer variables or non-convex members, so it has no duals.")
    attach_solution(results, solution, symbols)


def _idle_variables(model: PyomoBlock, compiled: CompiledModel) -> list[PyomoVariable]:
    """Those with no value that the model has only with a coefficient of 0."""
    variables = model.component_data_objects(Var, active=True)
    unset = {id(v): v for v in variables if v.value is None and id(v) not in compiled.column}
    rows = readable_rows(model) if unset else ()
    used = {id(variable) for row in rows for variable in identify_variables(row.expr)}
    return [variable for key, variable in unset.items() if key in used]


def _nearest_zero(variable: PyomoVariable) -> float:
    lower, upper = variable_bounds(variable)
    if variable.is_integer():
        lower, upper = np.ceil(lower), np.floor(upper)
    return float(min(max(0, lower), upper))
