"""A small model whose optimum is known by hand, for the tests of the Pyomo side."""

import pyomo.environ as pyo

import pyomo_pwlx as pwlx

CURVES = {"a": pwlx.Curve([2, 4, 8], [5, 11, 13]), "b": pwlx.Curve([1, 3, 5], [2, 4, 12])}
#: With a demand of 9: a at 6 (12) and b at 3 (4) cost 16; a at 8 (13) and b at 1 (2) cost 15.
OPTIMUM = 15


def dispatch(model=None, **changes):
    m = pyo.ConcreteModel() if model is None else model
    m.units = pyo.Set(initialize=list(CURVES))
    m.x, m.y = pyo.Var(m.units), pyo.Var(m.units)
    m.on = pyo.Var(m.units, domain=pyo.Binary)
    m.demand = pyo.Constraint(rule=lambda m: sum(m.x.values()) == 9)
    m.total = pyo.Objective(rule=lambda m: sum(m.y.values()))
    declared = {"function": CURVES, "input": m.x, "output": m.y, "indicator": m.on}
    m.f = pwlx.Piecewise(m.units, **{**declared, **changes})
    return m
