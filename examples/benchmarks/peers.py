"""Solve a model with pwlx declarations on the piecewise support of another solver."""

from __future__ import annotations

import math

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


def scip_until(m: pyo.ConcreteModel, seconds: float) -> tuple[float, float]:
    """The value and the bound of SCIP on SOS2 sets, with so many seconds for SCIP itself."""
    try:
        pyo.TransformationFactory("pwlx.sos2").apply_to(m, solver="scip_direct")
    except pwlx.FormulationError:
        raise NotPossible("has no SOS2 form") from None
    return _until(m, "scip_direct", seconds, {"limits/gap": 1e-4, "presolving/donotmultaggr": True})


def incremental_until(m: pyo.ConcreteModel, seconds: float) -> tuple[float, float]:
    """The same of `pyomo.Piecewise` in its incremental form, on HiGHS.

    It is used the usual way: a curve above its first point, and a big-M row for the indicator.
    """
    declarations = [each for each in m.component_objects() if isinstance(each, pwlx.Piecewise)]
    members = [member for each in declarations for member in each.values()]
    if any(member.scale is not None for member in members):
        raise NotPossible("has no scale")
    m.curves = pyo.Block(range(len(members)))
    for block, member in zip(m.curves.values(), members, strict=True):
        curve, on = member.function, 1 if member.indicator is None else member.indicator
        outputs = member.output if curve.n_outputs > 1 else [member.output]
        x, y = curve.x - curve.x[0], curve.y.reshape(len(curve.x), -1)
        block.above, block.rise = pyo.Var(bounds=(0, x[-1])), pyo.Var(range(len(outputs)))
        block.links = pyo.ConstraintList()
        block.links.add(member.input == curve.x[0] * on + block.above)
        block.links.add(block.above <= x[-1] * on)
        for k, output in enumerate(outputs):
            surplus = output - y[0, k] * on - block.rise[k]
            block.links.add(
                ({"<=": None}.get(member.sense, 0), surplus, {">=": None}.get(member.sense, 0))
            )
            points = {"pw_pts": x.tolist(), "f_rule": (y[:, k] - y[0, k]).tolist()}
            form = {"pw_repn": "INC", "pw_constr_type": "EQ", "warning_tol": -1.0}
            block.add_component(
                f"f{k}", pyo.Piecewise(block.rise[k], block.above, **points, **form)
            )
    for each in declarations:
        m.del_component(each)
    return _until(m, "highs", seconds, {"threads": 1})


def _until(
    m: pyo.ConcreteModel, solver: str, seconds: float, options: dict[str, object]
) -> tuple[float, float]:
    results = pyo.SolverFactory(solver).solve(
        m, timelimit=seconds, options=options, load_solutions=False
    )
    value, bound = results.problem.upper_bound, results.problem.lower_bound
    has_solution = len(results.solution) > 0 and value is not None
    return value if has_solution else math.inf, -math.inf if bound is None else bound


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
