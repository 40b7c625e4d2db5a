"""Every registered formulation states exactly the set that the oracle says was declared."""

from functools import cache
from itertools import product

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.curves import FORMS, curves, probes
from tests.support.solve import SCIP, formulate, minimum, need, worst_row

LIMIT = 1000
SENSES = ["==", ">=", "<="]
ON_OFF = st.sampled_from(["strong", "big_m"])
#: Forms that call for rows of their own. The others differ in convexity, or in how they are given.
MAIN_FORMS = ["open_jumps", "segments", "unbounded"]
OTHER_FORMS = [form for form in FORMS if form not in MAIN_FORMS]
BY_CONVEXITY = ["pwlx.convex", "pwlx.auto"]
PAIRS = [
    *product(pwlx.formulations(), MAIN_FORMS),
    *product(BY_CONVEXITY, OTHER_FORMS),
    *effort.crossed(
        [name for name in pwlx.formulations() if name not in BY_CONVEXITY], OTHER_FORMS
    ),
]
OTHER_SOLVERS = [
    ("pwlx.sos2", "cbc"),
    ("pwlx.indicator_sos2", "glpk"),
    ("pwlx.indicator_sos2", "cbc"),
]
ROUTES = [(name, SCIP if name == "pwlx.sos2" else "highs", form) for name, form in PAIRS]
ROUTES += [(*route, form) for route, form in effort.crossed(OTHER_SOLVERS, FORMS)]


def build(curve, graph, cases):
    """One member per (sense, state, x). The state is 1, 0, or None for no indicator."""
    m = pyo.ConcreteModel()
    m.cases = pyo.RangeSet(0, len(cases) - 1)
    m.x = pyo.Var(m.cases)
    m.y = pyo.Var(m.cases, range(graph.n_outputs), bounds=(-LIMIT, LIMIT))
    m.z = pyo.Var(m.cases, domain=pyo.Binary)
    for i, (sense, state, _) in enumerate(cases):
        if (graph.left or graph.right) and not (state is None and graph.shape_suits(sense)):
            m.x[i].bounds = (-30, 45)
    m.f = pwlx.Piecewise(
        m.cases,
        function=curve,
        input=m.x,
        output=lambda m, i: tuple(m.y[i, :]),
        sense=lambda m, i: cases[i][0],
        indicator=lambda m, i: None if cases[i][1] is None else m.z[i],
    )
    return m


def hold(m, cases):
    m.held = pyo.ConstraintList()
    for i, (_, state, x) in enumerate(cases):
        m.held.add(m.x[i] == x)
        m.held.add(m.z[i] == (state or 0))


def senses_for(name, curve, graph):
    """The senses that `name` takes for this curve. Checks that it refuses the others."""
    if name != "pwlx.convex":
        return SENSES
    for sense in SENSES:
        if not graph.shape_suits(sense):
            with pytest.raises(pwlx.FormulationError, match=r"f\[0\]: 'pwlx.convex' needs"):
                formulate(build(curve, graph, [(sense, None, 0)]), name)
    return [sense for sense in SENSES if graph.shape_suits(sense)]


@pytest.mark.parametrize(("name", "solver", "form"), ROUTES)
@given(data=st.data())
def test_formulation_states_the_declared_set(name, solver, form, data):
    need(solver)
    curve, graph = data.draw(curves(form))
    senses = senses_for(name, curve, graph)
    if not senses:
        return
    options = {"solver": solver, "on_off": data.draw(ON_OFF)}
    inside = st.sampled_from([x for x in probes(graph) if graph.slices(x)])

    cases = [(sense, state, data.draw(inside)) for sense in senses for state in (None, 1)]
    cases += [(sense, 0, 0) for sense in senses]
    m = formulate(build(curve, graph, cases), name, **options)
    hold(m, cases)
    first = data.draw(st.sampled_from([(1, 2), (1, -2)]))[: graph.n_outputs]
    for direction in (first, [-weight for weight in first]):
        totals = [sum(w * m.y[i, k] for k, w in enumerate(direction)) for i in m.cases]
        assert minimum(m, sum(totals), solver) is not None
        expected = [graph.least(x, direction, s, LIMIT, on != 0) for s, on, x in cases]
        assert [pyo.value(total) for total in totals] == pytest.approx(expected, abs=1e-4)
        assert pwlx.check(m, tol=1e-5) == []

    for state in (None, 1, 0):
        sense = data.draw(st.sampled_from(senses))
        x, y = data.draw(st.sampled_from(points_off_the_set(graph, sense, state != 0)))
        m = formulate(build(curve, graph, [(sense, state, x)]), name, **options)
        hold(m, [(sense, state, x)])
        for k, value in enumerate(y):
            m.held.add(m.y[0, k] == value)
        assert minimum(m, m.x[0], solver) is None


def points_off_the_set(graph, sense, on):
    """Points that a loose formulation would let through come first: those inside the hull."""
    points = graph.points + [(0,) * (1 + graph.n_outputs)] * (not on)
    chords = [[(u + v) / 2 for u, v in zip(a, b, strict=True)] for a in points for b in points]
    beside = [
        (x, *[v + shift for v in p[1:]])
        for x in probes(graph)
        for p in points[:2]
        for shift in (-0.5, 0.5)
    ]
    beside += [(0, *[shift] * graph.n_outputs) for shift in (-500, 500)]
    holds = cache(lambda x, *y: graph.holds(x, y, sense, on))  # Most candidates come several times.
    for candidates in (chords + beside[::7], beside):
        if off := [(x, y) for x, *y in candidates if not holds(x, *y)]:
            return off


@pytest.mark.parametrize(("form", "name"), [(form, name) for name, form in PAIRS])
@given(data=st.data())
def test_start_values_satisfy_every_row(name, form, data):
    curve, graph = data.draw(curves(form))
    points = [(x, end) for x in probes(graph) for part in graph.slices(x) for end in part]
    cases, outputs = [], []
    for sense in senses_for(name, curve, graph):
        slack = {"==": 0, ">=": 0.5, "<=": -0.5}[sense]
        for state in (None, 1, 0):
            x, y = data.draw(st.sampled_from(points)) if state != 0 else (0, [0] * graph.n_outputs)
            cases.append((sense, state, x))
            outputs.append([float(value) + slack for value in y])
    if not cases:
        return
    m = build(curve, graph, cases)
    for i, (_, state, x) in enumerate(cases):
        m.x[i], m.z[i] = x, state or 0
        for k, value in enumerate(outputs[i]):
            m.y[i, k] = value
    assert pwlx.check(m) == []
    formulate(m, name, on_off=data.draw(ON_OFF))
    assert worst_row(m) <= 1e-9
