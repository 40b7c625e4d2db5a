"""Short ways to build, formulate and solve."""

import io
import os
from functools import cache

import pyomo.environ as pyo
import pytest

import pyomo_pwlx as pwlx

SCIP = "scip_direct"
# With SOS2 sets, SCIP 10 may stop with an error and CBC 2.10 crash or return a point that breaks
# the rows, unless they have these options. docs/formulations.md tells users the same.
OPTIONS = {
    "highs": {"mip_rel_gap": 0, "time_limit": 20},
    SCIP: {"presolving/donotmultaggr": True},
    "cbc": {"preprocess": "off", "trustPseudoCosts": 0},
}
GENERAL = [name for name in pwlx.formulations() if name != "pwlx.convex"]


@cache
def _is_available(solver):
    return solver in pyo.SolverFactory and bool(pyo.SolverFactory(solver).available(False))


def need(solver):
    """Skip the test if the solver is missing; in CI, where all are installed, fail."""
    if not _is_available(solver):
        (pytest.fail if os.environ.get("PWLX_ALL_SOLVERS") else pytest.skip)(f"needs {solver}")
    return solver


OWN_SOLVERS = ["gurobi", "cplex", "xpress", "scip", "cbc", "glpk"]


def search_on(solver, **keywords):
    """The search with its MIPs on `solver`. As `need`, it skips or fails if that is missing."""
    search = pyo.SolverFactory("pwlx", solver=solver, **keywords)
    if not search.available(exception_flag=False):
        (pytest.fail if os.environ.get("PWLX_ALL_SOLVERS") else pytest.skip)(f"needs {solver}")
    return search


def solver_for(name):
    return need(SCIP) if name == "pwlx.sos2" else "highs"


def formulate(model, name, **options):
    pyo.TransformationFactory(name).apply_to(model, **options)
    return model


def solve(model, solver="highs"):
    """Solve to optimality and load the values. Returns False if the model is infeasible."""
    options = dict(OPTIONS.get(solver, {}))
    results = pyo.SolverFactory(need(solver)).solve(model, load_solutions=False, options=options)
    condition = str(results.solver.termination_condition)
    if condition == "optimal":
        model.solutions.load_from(results)
        return True
    # GLPK says "other" when the relaxation is infeasible already.
    assert condition.startswith("infeasible") or (solver, condition) == ("glpk", "other")
    return False


def minimum(model, expression, solver="highs"):
    """The least value of `expression`, or None if the model is infeasible."""
    model.del_component("goal")
    model.goal = pyo.Objective(expr=expression)
    return pyo.value(expression) if solve(model, solver) else None


def one_member(curve, sense="==", switched=False, bounds=(None, None)):
    """A model with `f`: y <sense> curve(x), switched by z."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds)
    m.y = pyo.Var()
    m.z = pyo.Var(domain=pyo.Binary)
    indicator = m.z if switched else None
    m.f = pwlx.Piecewise(function=curve, input=m.x, output=m.y, sense=sense, indicator=indicator)
    return m


def output_range(m, x, solver="highs"):
    """The least and the greatest y of `one_member` at x, or None if there is none."""
    m.x.fix(x, skip_validation=True)
    least = minimum(m, m.y, solver)
    return None if least is None else (least, -minimum(m, -m.y, solver))


def printed(component):
    stream = io.StringIO()
    component.pprint(ostream=stream)
    return stream.getvalue()


def worst_row(model):
    """By how much the present values miss the rows, bounds, domains and SOS2 sets of `model`."""
    misses = [0]
    for row in model.component_data_objects(pyo.Constraint, active=True):
        misses.append(-row.slack())
    for variable in model.component_data_objects(pyo.Var):
        lower, upper = variable.bounds
        misses.append(0 if lower is None else lower - variable.value)
        misses.append(0 if upper is None else variable.value - upper)
        misses.append(abs(variable.value - round(variable.value)) * variable.is_integer())
    for sos in model.component_data_objects(pyo.SOSConstraint):
        used = [i for i, variable in enumerate(sos.variables) if variable.value]
        misses.append(used[-1] - used[0] - 1 if used else 0)
    return max(misses)
