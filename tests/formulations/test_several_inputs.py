"""Conformance on meshes, planes and separable sums."""

from zlib import crc32

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import GENERAL, formulate, minimum, solver_for, worst_row
from tests.support.surfaces import BOX, KINDS, OTHER_MESH_KINDS, one_surface, surface

LIMIT = 500
BY_AXIS = {f"pwlx.{n}" for n in "sos2 indicator_sos2 cc_ideal log_cc zigzag zigzag_integer".split()}  # noqa: SIM905
CONVEX_SIDES = {
    "convex_grid 2": ">=",
    "concave 2": "<=",
    "max 1": ">=",
    "max 2": ">=",
    "min 3": "<=",
}
#: With every fourth kind, a formulation still gets grids, planes and, if it takes them, meshes.
STRIDE = effort.pick(quick=4, full=1)
CASES = [
    (name, kind)
    for at, name in enumerate(GENERAL)
    for kind in KINDS[at % STRIDE :: STRIDE]
    if not (name in BY_AXIS and kind in OTHER_MESH_KINDS)
] + [("pwlx.convex", kind) for kind in CONVEX_SIDES]


def build(function, cases):
    """One member per (sense, state, x), with its input and indicator held by rows."""
    m = pyo.ConcreteModel()
    m.cases = pyo.RangeSet(0, len(cases) - 1)
    m.x = pyo.Var(m.cases, range(function.n_inputs), bounds=BOX)
    m.y = pyo.Var(m.cases, range(function.n_outputs), bounds=(-LIMIT, LIMIT))
    m.z = pyo.Var(m.cases, domain=pyo.Binary)
    m.f = pwlx.Piecewise(
        m.cases,
        function=function,
        input=lambda m, i: tuple(m.x[i, :]),
        output=lambda m, i: tuple(m.y[i, :]),
        sense=lambda m, i: cases[i][0],
        indicator=lambda m, i: None if cases[i][1] is None else m.z[i],
    )
    m.held = pyo.ConstraintList()
    for i, (_, state, x) in enumerate(cases):
        m.z[i] = state or 0
        m.held.add(m.z[i] == (state or 0))
        for j, value in enumerate(x):
            m.x[i, j] = value
            m.held.add(m.x[i, j] == value)
    return m


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_formulation_states_the_declared_set(name, kind):
    rng = np.random.default_rng(crc32(f"{name} {kind}".encode()))
    function, oracle, points = surface(kind, rng)
    solver, on_off = solver_for(name), str(rng.choice(["strong", "big_m"]))
    senses = [CONVEX_SIDES[kind]] if name == "pwlx.convex" else ["==", ">=", "<="]
    inside = [x for x in points if oracle(x) is not None]
    states = [(sense, state) for sense in senses for state in (None, 1, 0)]
    cases = [(*each, inside[i % len(inside)] * (each[1] != 0)) for i, each in enumerate(states)]
    values = [oracle(x) if on != 0 else np.zeros(function.n_outputs) for _, on, x in cases]

    m = build(function, cases)
    for (i, k), y in m.y.items():
        y.value = values[i][k]
    assert pwlx.check(m) == []
    assert worst_row(formulate(m, name, on_off=on_off)) <= 1e-8, "The start values are off."

    # Independent members multiply a solver's work, so each sense is solved in one state only.
    picked = [3 * i + state for i, state in enumerate(rng.permutation(3)[: len(senses)])]
    m = formulate(build(function, [cases[i] for i in picked]), name, on_off=on_off)
    for sign, free in ((1, "<="), (-1, ">=")):
        assert minimum(m, sign * sum(m.y.values()), solver) is not None
        for (i, k), y in m.y.items():
            expected = -sign * LIMIT if senses[i] == free else values[picked[i]][k]
            assert y.value == approx(expected, abs=1e-4)
        assert pwlx.check(m, tol=1e-5) == []

    outside = [(1, x) for x in points if oracle(x) is None]
    for state, x in [*outside[:1], (0, inside[-1])]:
        m = formulate(build(function, [(senses[0], state, x)]), name, on_off=on_off)
        assert minimum(m, m.z[0], solver) is None


@pytest.mark.parametrize("name", sorted(BY_AXIS))
def test_a_formulation_for_grids_names_those_for_other_meshes(name):
    mesh, _, _ = surface("delaunay 2", np.random.default_rng(0))
    with pytest.raises(pwlx.FormulationError, match=rf"f: '{name}' .*Mesh.grid.*delta.*log_dcc"):
        formulate(one_surface(mesh), name)


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize(("diagonal", "centre"), [(True, 0.5), (False, 0)])
def test_the_diagonal_is_the_functions(name, diagonal, centre):
    mesh = pwlx.Mesh.grid([[0, 1], [0, 1]], lambda u, v: u * v, pattern=[[diagonal]])
    m = formulate(one_surface(mesh, bounds=(0.5, 0.5)), name)
    solver = solver_for(name)
    assert [minimum(m, m.y[0], solver), -minimum(m, -m.y[0], solver)] == approx([centre] * 2)


@pytest.mark.parametrize("kind", CONVEX_SIDES)
def test_auto_needs_no_binaries_on_a_convex_side(kind):
    function, _, _ = surface(kind, np.random.default_rng(1))
    m = formulate(one_surface(function, CONVEX_SIDES[kind], True, BOX), "pwlx.auto")
    assert [row.binaries for row in pwlx.report(m)] == [0]


def test_planes_need_bounds_only_off_their_convex_side_or_when_switched():
    planes = pwlx.MaxAffine([[1, 0], [0, 1], [-1, -1]], [0, 0, 3])
    m = formulate(one_surface(planes, ">="), "pwlx.delta")
    assert minimum(m, m.y[0]) == approx(1)
    for m in (one_surface(planes, "<=", bounds=(0, 9)), one_surface(planes, ">=", True, (0, 9))):
        m.x[1].setub(None)
        with pytest.raises(pwlx.FormulationError, match=r"Give 'x\[1\]' an upper bound\."):
            formulate(m, "pwlx.auto")
        m.x[1].setub(9)
        formulate(m, "pwlx.auto").x[1].setub(10)
        with pytest.raises(pwlx.UnformulatedError, match=r"x\[1\]"):
            minimum(m, m.y[0])


def test_a_sum_takes_each_end_of_each_jump():
    charge = [pwlx.Curve([0, 0, 5], [0, fee, fee + 5]) for fee in (1, 10, 100)]
    m = one_surface(pwlx.Separable(charge))
    m.x.set_values(dict.fromkeys(range(3), 0))
    m.z = 1
    for y, holds in ((0, True), (101, True), (110, True), (50, False), (112, False)):
        m.y[0] = y
        assert (pwlx.check(m) == []) == holds
        assert (worst_row(formulate(m, "pwlx.delta")) == 0) == holds
