"""Solve a model with pwlx declarations on the piecewise support of another solver."""

from __future__ import annotations

import math
from typing import NamedTuple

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
    """The same of `pyomo.Piecewise` in its incremental form, on HiGHS."""
    with_pyomos_piecewise(m, "INC")
    return _until(m, "highs", seconds, {"threads": 1})


class Link(NamedTuple):
    """`y <sense> f(x)` for a plain curve through `points` and `values`."""

    x: pyo.Var
    y: pyo.Var
    sense: str
    points: list[float]
    values: list[float]


def plain_links(m: pyo.ConcreteModel) -> list[Link]:
    """Take the declarations out, for a peer that has only plain curves between two variables.

    A switch is stated the usual way: the curve above its first point, and a big-M row.
    """
    declarations = [each for each in m.component_objects() if isinstance(each, pwlx.Piecewise)]
    members = [member for each in declarations for member in each.values()]
    if any(member.scale is not None for member in members):
        raise NotPossible("has no scale")
    m.extra, m.links, links = pyo.VarList(), pyo.ConstraintList(), []
    for member in members:
        curve, x, on = member.function, member.input, member.indicator
        if isinstance(curve, pwlx.Mesh) and curve.n_inputs == 1:
            curve = pwlx.Curve(curve.points.ravel(), curve.values)
        if not isinstance(curve, pwlx.Curve):
            raise NotPossible("takes one input")
        outputs = member.output if curve.n_outputs > 1 else [member.output]
        points, values = curve.x, curve.y.reshape(len(curve.x), -1)
        if (on is not None and points[0]) or not getattr(x, "is_variable_type", bool)():
            x, points = m.extra.add(), points - points[0]
            m.links.add(member.input == curve.x[0] * (1 if on is None else on) + x)
        x.setlb(points[0] if x.lb is None else max(x.lb, points[0]))
        x.setub(points[-1] if x.ub is None else min(x.ub, points[-1]))
        if on is not None:
            m.links.add(x <= points[-1] * on)
        for y, own in zip(outputs, values.T, strict=True):
            if on is not None and own[0]:
                rise = m.extra.add()
                m.links.add(y == own[0] * on + rise)
                y, own = rise, own - own[0]
            links.append(Link(x, y, member.sense, points.tolist(), own.tolist()))
    for each in declarations:
        m.del_component(each)
    return links


def with_pyomos_piecewise(m: pyo.ConcreteModel, repn: str) -> None:
    """State the curves by `pyomo.Piecewise`."""
    links = plain_links(m)
    if "LOG" in repn and any((n := len(each.points) - 1) & (n - 1) for each in links):
        raise NotPossible("needs a power of two")
    m.plain = pyo.Block(range(len(links)))
    for block, link in zip(m.plain.values(), links, strict=True):
        kind = {"==": "EQ", ">=": "LB", "<=": "UB"}[link.sense]
        form = {"pw_repn": repn, "pw_constr_type": kind, "warning_tol": -1.0}
        form["warn_domain_coverage"] = False
        block.curve = pyo.Piecewise(link.y, link.x, pw_pts=link.points, f_rule=link.values, **form)


def _until(
    m: pyo.ConcreteModel, solver: str, seconds: float, options: dict[str, object]
) -> tuple[float, float]:
    results = pyo.SolverFactory(solver).solve(
        m, timelimit=seconds, options=options, load_solutions=False
    )
    value, bound = results.problem.upper_bound, results.problem.lower_bound
    has_solution = len(results.solution) > 0 and value is not None
    return value if has_solution else math.inf, -math.inf if bound is None else bound


def gurobi_functions(m: pyo.ConcreteModel, gap: float, seconds: float = math.inf) -> float | None:
    """Gurobi's own piecewise constraints. The licence that pip installs takes only small models.

    None if the time runs out.
    """
    import gurobipy as gp

    peer = gp.Model(env=gp.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": gap}))
    peer.Params.TimeLimit = seconds
    links, columns = plain_links(m), pyo.ComponentMap()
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
    for link in links:
        y = columns[link.y]
        if link.sense != "==":
            y = peer.addVar(-gp.GRB.INFINITY)
            peer.addLConstr(columns[link.y], link.sense[0], y)
        peer.addGenConstrPWL(columns[link.x], y, link.points, link.values)
    peer.setObjective(linear(m.total.expr), int(m.total.sense))
    try:
        peer.optimize()
    except gp.GurobiError as error:
        if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise NotPossible("too large for the licence") from None
        raise
    assert peer.Status in (gp.GRB.OPTIMAL, gp.GRB.TIME_LIMIT)
    return peer.ObjVal if peer.Status == gp.GRB.OPTIMAL else None
