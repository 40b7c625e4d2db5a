"""Random coupled models of every kind of declaration, and their optima by a MIP written here.

Each function is drawn as a list of pieces. The oracle gives every piece a binary code and weights
of its own, and calls GLPK, or SCIP where that is slow. Only `to_pyomo` uses the package.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import swiglpk as glpk
from scipy.spatial import Delaunay

import pyomo_pwlx as pwlx

BOX = (-10, 30)
KINDS = ["walk", "concave", "convex", "smooth", "jumps", "gaps", "outputs", "ends"]
KINDS += ["grid", "cube", "scattered", "planes", "sum"]
#: Of the inputs, the outputs and the objective.
UNITS = [(1e-4, 1e4, 1e-2), (1e3, 1e-4, 1), (1e3, 1e5, 1), (1e-5, 1e-6, 1), (1, 1, 1e-9)]


@dataclass
class Drawn:
    """`parts` add up. Each is an array (pieces, corners, inputs and then outputs)."""

    make: object  #: From the units of the inputs and outputs to the function.
    parts: list
    n_inputs: int = 1
    planes: tuple | None = None  #: In place of parts: sign, slopes and intercepts.


@dataclass
class Sheet:
    """A linear model. A row is (factor by column, least, most)."""

    bounds: list = field(default_factory=list)
    whole: list = field(default_factory=list)
    rows: list = field(default_factory=list)

    def column(self, lower, upper, whole=False):
        self.bounds.append((lower, upper))
        self.whole.append(whole)
        return len(self.whole) - 1


@dataclass
class Member:
    drawn: Drawn
    inputs: list
    outputs: list
    sense: str
    switch: int | None
    negated: bool  #: Whether the indicator is 1 less the switch.
    shift: float  #: Added to the first input's variable.
    scale: int | None = None  #: Its column, which has bounds. Only for a curve.


@dataclass
class Case:
    sheet: Sheet
    members: list
    sets: list  #: (order, columns)
    cost: dict
    way: int
    units: tuple


def _curve(kind, rng, most):
    n = int(rng.integers(3, most))
    x = rng.uniform(-6, 4) + np.append(0, np.cumsum(rng.uniform(0.2, 1, n) * 20 / n))
    slopes = rng.normal(0, 2, (n, 2 if kind == "outputs" else 1))
    if kind in ("concave", "convex"):
        slopes = np.sort(slopes, axis=0)[:: 1 if kind == "convex" else -1]
    if kind == "smooth":
        slopes = 2 * np.sin(rng.uniform(0.2, 1) * x[1:, None] + rng.uniform(0, 6))
    y = rng.uniform(-3, 3) + np.vstack([0 * slopes[:1], np.cumsum(slopes * np.diff(x)[:, None], 0)])
    filled = kind == "jumps" and rng.random() < 0.5
    if kind == "jumps":
        for at in rng.choice(n, min(n, 3), replace=False):
            x[at + 1 :] -= x[at + 1] - x[at]
            x[at + 1] = x[at]
            y[at + 1 :] += rng.normal(0, 4)
        x = np.maximum.accumulate(x.round(9))
    points = np.column_stack([x, y])
    pieces = np.stack([points[:-1], points[1:]], axis=1)
    if kind == "gaps":
        pieces = pieces[np.append(True, rng.random(n - 1) < 0.7)]
        return Drawn(lambda u, v: pwlx.Curve.from_segments(pieces * [u, v]), [pieces])
    if kind == "jumps" and not filled:
        pieces = np.vstack([pieces[np.diff(x) > 0], np.stack([points] * 2, axis=1)])
    slope = rng.normal(0, 2) if kind == "ends" or (kind == "convex" and n % 3 == 0) else None
    if slope is not None:
        slope = max(slope, slopes.max()) if kind == "convex" else slope
        far = points[-1] + 60 * np.array([1, slope])
        pieces = np.vstack([pieces, [[points[-1], far]]])

    def make(u, v):
        end = None if slope is None else slope * v / u
        return pwlx.Curve(u * x, v * y, jumps="filled" if filled else "open", right_slope=end)

    return Drawn(make, [pieces])


def _grid(d, rng):
    sizes = rng.integers(2, 8 if d == 2 else 4, d)
    axes = [rng.uniform(-4, 2) + np.cumsum(rng.uniform(0.5, 3, n)) for n in sizes]
    values = rng.normal(0, 3, (*sizes, 1 + (rng.random() < 0.2)))
    if rng.random() < 0.4:
        values = (
            values / 10
            + np.sqrt(sum(a * a for a in np.meshgrid(*axes, indexing="ij")))[..., None] ** 0.5
        )
    pattern = ["union_jack", "freudenthal", rng.random(sizes - 1) < 0.5][rng.integers(5 - d)]
    table = np.column_stack([list(product(*axes)), values.reshape(-1, values.shape[-1])])

    def make(u, v):
        return pwlx.Mesh.grid([u * axis for axis in axes], v * values, pattern=pattern)

    return Drawn(make, [table[make(1, 1).simplices]], d)


def _scattered(rng):
    points = rng.uniform(-4, 10, (rng.integers(5, 25), 2))
    values, simplices = rng.normal(0, 3, len(points)), Delaunay(points).simplices
    simplices = simplices[np.append(True, rng.random(len(simplices) - 1) < rng.choice([0.6, 1]))]
    pieces = np.column_stack([points, values])[simplices]
    return Drawn(lambda u, v: pwlx.Mesh(u * points, simplices, v * values), [pieces], 2)


def draw_function(kind, rng, most):
    if kind in ("grid", "cube"):
        return _grid(2 if kind == "grid" else 3, rng)
    if kind == "scattered":
        return _scattered(rng)
    if kind == "planes":
        sign, slopes, levels = rng.choice([1, -1]), rng.normal(0, 1, (3, 2)), rng.normal(0, 3, 3)
        cls = pwlx.MaxAffine if sign > 0 else pwlx.MinAffine
        return Drawn(lambda u, v: cls(slopes * v / u, levels * v), [], 2, (sign, slopes, levels))
    if kind == "sum":
        a, b = (_curve(rng.choice(KINDS[:6]), rng, most) for _ in range(2))
        return Drawn(lambda *u: pwlx.Separable([a.make(*u), b.make(*u)]), a.parts + b.parts, 2)
    return _curve(kind, rng, most)


def point_on(drawn, rng):
    if drawn.planes:
        sign, slopes, levels = drawn.planes
        x = rng.uniform(-3, 8, 2)
        return [*x, sign * (sign * (slopes @ x + levels)).max()]
    found = [
        rng.dirichlet(np.ones(p.shape[1])) @ p[rng.integers(max(len(p) - 1, 1))]
        for p in drawn.parts
    ]
    return found[0] if len(found) == 1 else [*(p[0] for p in found), sum(p[1] for p in found)]


def draw_case(seed):
    rng = np.random.default_rng(seed)
    units = UNITS[rng.integers(len(UNITS))] if rng.random() < 0.15 else (1, 1, 1)
    kinds = [
        kind for kind in KINDS if units[:2] == (1, 1) or kind not in ("planes", "ends", "convex")
    ]
    kinds = rng.choice(kinds, rng.integers(1, 4))
    count = rng.integers(2, 7)
    most = 160 if count < 5 and rng.random() < 0.3 else 30
    sheet, members, known, cost = Sheet(), [], {}, {}
    shared = sheet.column(0, 1, whole=True)
    known[shared] = 1
    coupled = rng.random() < 0.5  # Whether outputs are in rows.
    for _ in range(count):
        drawn = draw_function(rng.choice(kinds), rng, most)
        point, shift = point_on(drawn, rng), rng.choice([0, 0, 0, 0.5])
        inputs = [
            sheet.column(*BOX, whole=units[0] == 1 and rng.random() < 0.07)
            for _ in range(drawn.n_inputs)
        ]
        outputs = [sheet.column(-np.inf, np.inf) for _ in point[drawn.n_inputs :]]
        known |= dict(zip(inputs + outputs, point, strict=True))
        known[inputs[0]] -= shift
        if rng.random() < 0.2:
            sheet.bounds[inputs[0]] = min(known[inputs[0]] - 2, -0.5), max(known[inputs[0]] + 2, 0)
        if members and sheet.bounds[members[0].inputs[0]] == BOX and rng.random() < 0.1:
            inputs[-1] = members[0].inputs[0]
        sense = rng.choice(["==", "==", "==", ">=", "<="]).item()
        switch, negated = [None, None, shared, -1][rng.integers(4)], False
        if switch == -1:
            switch, negated = sheet.column(0, 1, whole=True), rng.random() < 0.3
            known[switch], cost[switch] = int(not negated), rng.normal(0, 3)
        for y in outputs:
            push = {">=": 1, "<=": -1}.get(sense) or rng.choice([-1, 0, 1, 1])
            cost[y] = push * rng.uniform(0.5, 2) * (-1 if rng.random() < 0.03 else 1)
            if rng.random() < 0.15:
                sheet.bounds[y] = [(known[y] - 3, np.inf), (-np.inf, known[y] + 3)][rng.integers(2)]
        cost |= {x: rng.normal(0, 0.5) for x in inputs if rng.random() < 0.5}
        members.append(Member(drawn, inputs, outputs, sense, switch, negated, shift))

    sets, in_sets = [], []
    for _ in range(rng.integers(1, 3) if rng.random() < 0.3 else 0):
        order, lower = int(rng.integers(1, 3)), rng.choice([0, 0, -2])
        is_convex = bool(lower == 0) and rng.random() < 0.6
        own = [sheet.column(lower, np.inf if is_convex else 3) for _ in range(rng.integers(2, 12))]
        known |= dict.fromkeys(own, 0) | {rng.choice(own): 1}
        cost |= {j: rng.normal(0, 3) for j in own}
        sheet.rows += [(dict.fromkeys(own, 1), 1, 1)] * is_convex
        sets.append((order, own))
        in_sets += own
    for _ in range(rng.integers(1, 5)):
        row = {
            j: rng.uniform(0.5, 2) for each in members for j in each.inputs if rng.random() < 0.8
        }
        row |= {
            j: rng.normal()
            for each in members
            for j in each.outputs
            if coupled and rng.random() < 0.5
        }
        row |= {j: rng.normal(0, 3) for j in in_sets}
        level = sum(a * known[j] for j, a in row.items()) + rng.choice([0, 0, 0, 0, 0, 25])
        limits = [
            (level, level),
            (level, level),
            (level, np.inf),
            (-np.inf, level),
            (level - 1, level),
        ]
        sheet.rows += [(row, *limits[rng.integers(5)])] * bool(row)
    return Case(sheet, members, sets, cost, int(rng.choice([1, -1])), units)


def to_pyomo(case):
    """`m.total` divided by `objective_unit` is the cost that the oracle minimises."""
    sheet, (u, v, _) = case.sheet, case.units
    unit = np.ones(len(sheet.whole))
    for each in case.members:
        unit[each.inputs], unit[each.outputs] = u, v
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(len(unit)))
    for j, variable in m.v.items():
        variable.bounds = tuple(
            None if np.isinf(end) else float(end * unit[j]) for end in sheet.bounds[j]
        )
        variable.domain = pyo.Integers if sheet.whole[j] else pyo.Reals
    m.rows = pyo.ConstraintList()
    for row, *limits in sheet.rows:
        size = min(unit[list(row)])
        least, most = (None if np.isinf(end) else float(end * size) for end in limits)
        m.rows.add((least, sum(float(a * size / unit[j]) * m.v[j] for j, a in row.items()), most))
    for at, each in enumerate(case.members):
        inputs = [m.v[j] for j in each.inputs]
        inputs[0] = inputs[0] + float(each.shift * u) if each.shift else inputs[0]
        switch = None if each.switch is None else m.v[each.switch]
        member = pwlx.Piecewise(
            function=each.drawn.make(u, v),
            input=tuple(inputs),
            output=tuple(m.v[j] for j in each.outputs),
            sense=each.sense,
            indicator=1 - switch if each.negated else switch,
            scale=None if each.scale is None else m.v[each.scale],
        )
        m.add_component(f"f{at}", member)
    for at, (order, own) in enumerate(case.sets):
        m.add_component(f"s{at}", pyo.SOSConstraint(var=m.v, index=own, sos=order))
    total = sum(float(a * objective_unit(case) / unit[j]) * m.v[j] for j, a in case.cost.items())
    m.total = pyo.Objective(expr=total, sense=case.way)
    return m


def objective_unit(case):
    return case.way * case.units[1] * case.units[2]


def _state(sheet, member):
    drawn, d = member.drawn, member.drawn.n_inputs
    on = sheet.column(0, 1)
    if member.switch is None:
        sheet.rows.append(({on: 1}, 1, 1))
    else:
        sheet.rows.append(
            ({on: 1, member.switch: 1 if member.negated else -1}, *[int(member.negated)] * 2)
        )
    sums = [{} for _ in member.inputs + member.outputs]
    for at, pieces in enumerate(drawn.parts):
        axes = [at, d] if len(drawn.parts) > 1 else range(len(sums))
        choices = [sheet.column(0, 1) for _ in pieces]
        for bit in range((len(pieces) - 1).bit_length()):
            ones = {j: 1 for k, j in enumerate(choices) if (k ^ k >> 1) >> bit & 1}
            sheet.rows.append((ones | {sheet.column(0, 1, whole=True): -1}, 0, 0))
        sheet.rows.append((dict.fromkeys(choices, 1) | {on: -1}, 0, 0))
        for choice, corners in zip(choices, pieces, strict=True):
            weights = _weights(sheet, len(corners), choice, member.scale)
            for axis, values in zip(axes, corners.T, strict=True):
                sums[axis] |= dict(zip(weights, values, strict=True))
    if drawn.planes:
        sign, slopes, levels = drawn.planes
        choices = [sheet.column(0, 1, whole=True) for _ in levels]
        sheet.rows.append((dict.fromkeys(choices, 1) | {on: -1}, 0, 0))
        for k, choice in enumerate(choices):
            copy = [sheet.column(-50, 50) for _ in range(2)]
            for axis, j in enumerate(copy):
                sheet.rows += [({j: side, choice: -50}, -np.inf, 0) for side in (1, -1)]
                sums[axis][j] = 1
            sums[2] |= dict(zip([*copy, choice], [*slopes[k], levels[k]], strict=True))
            for other in range(len(levels)):
                lead = sign * np.append(slopes[k] - slopes[other], levels[k] - levels[other])
                sheet.rows.append((dict(zip([*copy, choice], lead, strict=True)), 0, np.inf))
    for axis, (j, total) in enumerate(zip(member.inputs + member.outputs, sums, strict=True)):
        sense, level = member.sense if axis >= d else "==", member.shift * (axis == 0)
        sheet.rows.append(
            (
                total | {j: -1},
                -np.inf if sense == ">=" else level,
                np.inf if sense == "<=" else level,
            )
        )


def _weights(sheet, count, choice, scale):
    """Columns that add up to the choice of their piece, times any scale."""
    most = 1 if scale is None else sheet.bounds[scale][1]
    weights = [sheet.column(0, most) for _ in range(count)]
    total = dict.fromkeys(weights, 1)
    if scale is None:
        sheet.rows.append((total | {choice: -1}, 0, 0))
    else:
        sheet.rows.append((total | {choice: -most}, -np.inf, 0))
        sheet.rows.append((total | {scale: -1}, -np.inf, 0))
        sheet.rows.append((total | {scale: -1, choice: -most}, -most, np.inf))
    return weights


def optimum(case):
    """("optimal", the least cost), ("infeasible", None) or ("unbounded", None)."""
    sheet = Sheet(list(case.sheet.bounds), list(case.sheet.whole), list(case.sheet.rows))
    for member in case.members:
        _state(sheet, member)
    for order, own in case.sets:
        windows = [sheet.column(0, 1, whole=True) for _ in range(len(own) - order + 1)]
        sheet.rows.append((dict.fromkeys(windows, 1), 1, 1))
        for at, j in enumerate(own):
            holders = dict.fromkeys(windows[max(at - order + 1, 0) : at + 1], -3)
            sheet.rows += [(holders | {j: side}, -np.inf, 0) for side in (1, -1)]
    if (least := _least(sheet, case.cost)) is not None:
        return "optimal", least
    return "infeasible" if _least(sheet, {}) is None else "unbounded", None


def _least(sheet, cost):
    def limits(lower, upper):
        kinds = [[glpk.GLP_FR, glpk.GLP_UP], [glpk.GLP_LO, glpk.GLP_DB]]
        kind = kinds[int(lower > -np.inf)][int(upper < np.inf)]
        return glpk.GLP_FX if lower == upper else kind, float(lower), float(upper)

    problem = glpk.glp_create_prob()
    glpk.glp_add_rows(problem, len(sheet.rows))
    glpk.glp_add_cols(problem, len(sheet.whole))
    for j, ((lower, upper), whole) in enumerate(zip(sheet.bounds, sheet.whole, strict=True)):
        if whole:
            lower, upper = np.ceil(lower), np.floor(upper)
            glpk.glp_set_col_kind(problem, j + 1, glpk.GLP_IV)
        glpk.glp_set_col_bnds(problem, j + 1, *limits(lower, upper))
        glpk.glp_set_obj_coef(problem, j + 1, float(cost.get(j, 0)))
    columns, factors = glpk.intArray(len(sheet.whole) + 1), glpk.doubleArray(len(sheet.whole) + 1)
    for i, (row, lower, upper) in enumerate(sheet.rows, 1):
        for at, (j, factor) in enumerate(row.items(), 1):
            columns[at], factors[at] = int(j) + 1, float(factor)
        glpk.glp_set_mat_row(problem, i, len(row), columns, factors)
        glpk.glp_set_row_bnds(problem, i, *limits(lower, upper))
    options = glpk.glp_iocp()
    glpk.glp_init_iocp(options)
    options.presolve, options.msg_lev, options.tol_int, options.tm_lim = 1, 0, 1e-8, 500
    ending = glpk.glp_intopt(problem, options)
    if ending == glpk.GLP_ETMLIM:
        glpk.glp_delete_prob(problem)
        return _least_on_scip(sheet, cost)
    assert ending in (0, glpk.GLP_ENOPFS, glpk.GLP_ENODFS), f"GLPK failed with code {ending}."
    is_solved = glpk.glp_mip_status(problem) == glpk.GLP_OPT
    least = glpk.glp_mip_obj_val(problem) if is_solved else None
    glpk.glp_delete_prob(problem)
    return least


def _least_on_scip(sheet, cost):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("numerics/feastol", 1e-8)
    scip.setParam("presolving/donotmultaggr", True)  # Or SCIP 10 returns points that break rows.
    columns = [
        scip.addVar(lb=lower, ub=upper, vtype="I" if whole else "C", obj=cost.get(j, 0))
        for j, ((lower, upper), whole) in enumerate(zip(sheet.bounds, sheet.whole, strict=True))
    ]
    for row, lower, upper in sheet.rows:
        body = pyscipopt.quicksum(float(a) * columns[j] for j, a in row.items())
        scip.addCons(float(lower) <= (body <= float(upper)))
    scip.optimize()
    if scip.getStatus() != "optimal":
        return None
    assert scip.checkSol(scip.getBestSol(), original=True)
    return scip.getObjVal()
