"""Solve a model with pwlx declarations on the piecewise support of another solver."""

from __future__ import annotations

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

import pyomo_pwlx as pwlx


class NotPossible(Exception):
    """The peer cannot take this model. The message goes into the table."""


def scip_sos2(m: pyo.ConcreteModel, gap: float) -> float:
    """SCIP on native SOS2 sets."""
    pyo.TransformationFactory("pwlx.sos2").apply_to(m, solver="scip_direct")
    options = {"limits/gap": gap, "presolving/donotmultaggr": True}
    pyo.SolverFactory("scip_direct").solve(m, options=options)
    return pyo.value(m.total)


def gurobi_functions(m: pyo.ConcreteModel, gap: float) -> float:
    """Gurobi's own piecewise constraints. The licence that pip installs takes only small models."""
    import gurobipy as gp

    peer = gp.Model(env=gp.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": gap}))
    columns = pyo.ComponentMap()
    for variable in m.component_data_objects(pyo.Var):
        lower, upper = variable.bounds
        columns[variable] = peer.addVar(
            -gp.GRB.INFINITY if lower is None else lower,
            gp.GRB.INFINITY if upper is None else upper,
            vtype="I" if variable.is_integer() else "C",
        )

    def linear(expression: object) -> gp.LinExpr:
        form = generate_standard_repn(expression)
        terms = [columns[variable] for variable in form.linear_vars]
        return gp.LinExpr(list(form.linear_coefs), terms) + form.constant

    for row in m.component_data_objects(pyo.Constraint, active=True, descend_into=False):
        if row.equality:
            peer.addLConstr(linear(row.body) == row.ub)
            continue
        if row.has_lb():
            peer.addLConstr(linear(row.body) >= row.lb)
        if row.has_ub():
            peer.addLConstr(linear(row.body) <= row.ub)
    for member in m.component_data_objects(pyo.Block):
        curve, x = member.function, member.input
        if isinstance(curve, pwlx.Mesh) and curve.n_inputs == 1:
            curve = pwlx.Curve(curve.points.ravel(), curve.values)
        if not isinstance(curve, pwlx.Curve):
            raise NotPossible("takes one input")
        columns[x].LB, columns[x].UB = curve.domain
        peer.addGenConstrPWL(columns[x], columns[member.output], curve.x.tolist(), curve.y.tolist())
        if member.indicator is not None:
            if curve.x[0] or curve.y[0]:
                raise NotPossible("has no indicator")
            peer.addLConstr(columns[x] <= curve.x[-1] * columns[member.indicator])
    peer.setObjective(linear(m.total.expr), int(m.total.sense))
    try:
        peer.optimize()
    except gp.GurobiError as error:
        if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise NotPossible("too large for the licence") from None
        raise
    assert peer.Status == gp.GRB.OPTIMAL
    return peer.ObjVal
