"""Odd but ordinary models, changed between solves, against a formulated copy on `highs`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import formulate

EXACT = {"mip_rel_gap": 0}
N = range(4)


def odd_model(rng, is_lp):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(N, initialize=lambda m, i: rng.uniform(0.5, 2), mutable=True)
    m.level = pyo.Param(initialize=rng.uniform(6, 14), mutable=True)
    m.x, m.y = pyo.Var(N, bounds=(0, 9)), pyo.Var(N, bounds=(-500, 500))
    m.w, m.unused = pyo.Var(N, bounds=(0.1, 3)), pyo.Var()
    m.on = pyo.Var(N, domain=pyo.UnitInterval if is_lp else pyo.Binary)
    m.b = pyo.Block()
    m.b.extra = pyo.Expression(expr=m.p[0] * m.w[0] + 0 * m.w[3])

    def curve(m, i):
        slopes = np.sort(rng.uniform(0, 5, 4)) if is_lp else rng.uniform(-1, 5, 4)
        return pwlx.Curve.from_slopes(np.append(0, np.cumsum(rng.uniform(1, 3, 4))), slopes, 1)

    m.f = pwlx.Piecewise(
        N,
        function=curve,
        input=lambda m, i: [m.x[0], m.x[1] + m.p[1] * m.w[1], 0.7 * m.x[2], m.x[3]][i],
        output=m.y,
        sense=">=" if is_lp else ["==", "==", ">=", "=="],
        indicator=None if is_lp else lambda m, i: [None, None, m.on[2], 1 - m.on[3]][i],
    )
    m.demand = pyo.Constraint(expr=sum(m.x.values()) + m.p[2] * m.w[2] == m.level)
    m.b.band = pyo.Constraint(expr=(-2, m.x[0] - m.x[1] + m.b.extra, 5))
    m.tenths = pyo.Constraint(expr=0.1 * m.w[0] + 0.2 * m.w[2] + m.w[1] - m.w[1] == 0.3)
    m.cap = pyo.Constraint(expr=m.p[3] * m.y[0] + m.y[1] <= 40)
    cost = sum(m.y.values()) + m.b.extra + sum(rng.normal() * m.x[i] for i in N) + 0.3 * m.on[2]
    m.goal = pyo.Objective(expr=cost + m.p[3] * m.w[3] + 2)
    if is_lp:
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def change(m, rng):
    i, free = int(rng.integers(4)), [*m.x.values(), *m.w.values(), *m.y.values(), *m.on.values()]
    kind = rng.choice(
        ["fix all", "fix", "unfix", "bound", "param", "zero", "row", "member", "sense"]
    )
    if kind.startswith("fix"):
        for variable in free:
            if variable.value is not None and (kind == "fix all" or rng.random() < 0.3):
                variable.fixed = True
    elif kind == "bound":
        [m.x, m.w][i % 2][i].setub(rng.uniform(0.5, 4))
    elif kind in ("param", "zero"):
        m.p[i] = rng.uniform(0.5, 2) * (kind == "param")
    elif kind in ("row", "member"):
        thing = m.f[i] if kind == "member" else [m.demand, m.b, m.tenths, m.cap][i]
        thing.deactivate() if thing.active else thing.activate()
    elif kind == "sense":
        m.goal.sense = -int(m.goal.sense)
    return kind, free


def on_highs(m, level=None):
    copy = formulate(m.clone(), "pwlx.auto")
    if level is not None:
        copy.level = level
    results = pyo.SolverFactory("highs").solve(copy, options=EXACT, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        return None
    copy.solutions.load_from(results)
    return copy


@pytest.mark.parametrize("seed", effort.seeds(quick=6, full=40))
def test_a_changing_model_has_the_answers_of_highs(seed):
    rng, is_lp, solver = np.random.default_rng(seed), seed % 2 == 0, pyo.SolverFactory("pwlx.highs")
    m, kind, solved = odd_model(rng, is_lp), None, 0
    for _ in range(10):
        reference, results = on_highs(m), solver.solve(m, options=EXACT)
        condition = str(results.solver.termination_condition)
        assert condition == ("infeasible" if reference is None else "optimal"), kind
        if reference is not None:
            solved += 1
            assert m.goal() == approx(reference.goal(), abs=1e-5) and pwlx.check(m) == []
            assert results.problem.upper_bound == approx(m.goal(), abs=1e-4)
            for variable in m.component_data_objects(pyo.Var):
                twin = reference.find_component(variable.name)
                if not twin.stale and not variable.fixed:
                    assert not variable.stale, variable.name
                    assert variable.lb - 1e-6 <= variable.value <= variable.ub + 1e-6
            if is_lp:
                assert_duals_agree(m, reference)
        was_stuck = reference is None or kind == "fix all"
        kind, free = change(m, rng)
        for variable in free if was_stuck or kind == "unfix" else ():
            variable.unfix()
    assert solved and m.unused.value is None


def assert_duals_agree(m, reference):
    """Where the duals are not unique, ours must still lie between the slopes to either side."""
    rows = [
        row
        for row in (m.demand, m.b.band, m.tenths, m.cap)
        if row.active and row.parent_block().active
    ]
    assert {row.name for row in m.dual} == {row.name for row in rows}
    theirs = [reference.dual[reference.find_component(row.name)] for row in rows]
    if [m.dual[row] for row in rows] != approx(theirs, abs=1e-6):
        assert any(each.fixed for each in m.component_data_objects(pyo.Var)) or m.goal.sense == -1
    for step in (-0.01, 0.01) if m.demand.active else ():
        if (moved := on_highs(m, m.level() + step)) is not None:
            assert int(m.goal.sense) * (moved.goal() - m.goal() - step * m.dual[m.demand]) >= -1e-6
