"""The two routes for a non-linear model: the one call, and `linearize` before a solve."""

import pyomo.environ as pyo
import pytest

import pyomo_pwlx as pwlx

on_both_routes = pytest.mark.parametrize("route", ["one call", "linearize"])


def model(**bounds):
    """A variable for each keyword, which is an integer if its name is one of a, b and n."""
    m = pyo.ConcreteModel()
    for name, span in bounds.items():
        domain = pyo.Integers if name in ("a", "b", "n") else pyo.Reals
        m.add_component(name, pyo.Var(bounds=span, domain=domain))
    m.rows = pyo.ConstraintList()
    return m


def least(m, objective, route, error=1e-3, **keywords):
    """Minimise it, and return Pyomo's value of the objective at the optimum."""
    m.goal = pyo.Objective(expr=objective)
    if route == "linearize":
        pwlx.linearize(m, error)
    results = pyo.SolverFactory("pwlx.highs").solve(m, **keywords)
    assert str(results.solver.termination_condition) == "optimal"
    return m.goal()
