"""Meshes whose inputs are constants, but for one."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

import pyomo_pwlx as pwlx
from tests.support import effort


def random_mesh(rng):
    d = int(rng.choice([2, 2, 3]))
    if rng.random() < 0.3:
        points = np.vstack([list(itertools.product([0, 3], repeat=d)), rng.uniform(0, 3, (3, d))])
        return pwlx.Mesh.delaunay(points, rng.normal(size=len(points)))
    axes = [[0, 1, 2, 3] if d == 2 else [0, 3], *[[0, 1, 3]] * (d - 1)]
    whole = pwlx.Mesh.grid(axes, rng.normal(size=[len(axis) for axis in axes]))
    if rng.random() < 0.4:
        return whole
    kept = rng.permutation(whole.n_pieces)[: whole.n_pieces * 2 // 3]
    return pwlx.Mesh(whole.points, whole.simplices[kept], whole.values)


def by_enumeration(mesh, held, axis, costs, total):
    """The least of `costs @ outputs`, where the two free inputs add up to `total`."""
    corners, values = mesh.points[mesh.simplices], np.ravel(mesh.values)[mesh.simplices]
    others, n = np.arange(mesh.n_inputs) != axis, mesh.n_inputs + 1

    def rows(simplex):
        return np.vstack([corners[simplex][:, others].T, np.ones(n)])

    sides = [np.append(each[others], 1) for each in held]
    met = [
        [s for s in range(len(corners)) if linprog(np.zeros(n), A_eq=rows(s), b_eq=side).success]
        for side in sides
    ]
    best = np.inf
    for a, b in itertools.product(*met):
        shared = np.concatenate([corners[a][:, axis], corners[b][:, axis]])
        matrix = np.vstack([np.block([[rows(a), 0 * rows(b)], [0 * rows(a), rows(b)]]), shared])
        cost = np.concatenate([costs[0] * values[a], costs[1] * values[b]])
        found = linprog(cost, A_eq=matrix, b_eq=[*sides[0], *sides[1], total])
        best = min(best, found.fun) if found.success else best
    return best


@pytest.mark.parametrize("seed", effort.seeds(quick=10, full=24))
def test_the_optimum_is_that_of_the_mesh(seed):
    rng = np.random.default_rng(seed)
    mesh = random_mesh(rng)
    axis, costs, total = rng.integers(mesh.n_inputs), rng.normal(size=2), rng.uniform(0.5, 5.5)
    places = [0, 1, 3, 0.5, 1 + 1e-13, 1.001, *rng.uniform(0, 3, 4)]
    held = rng.choice(places, (2, mesh.n_inputs))
    expected = by_enumeration(mesh, held, axis, costs, total)
    for method in ("refine", "branch"):
        m = pyo.ConcreteModel()
        m.x = pyo.Var([0, 1])
        inputs = {i: (*held[i][:axis], m.x[i], *held[i][axis + 1 :]) for i in m.x}
        m.f = pwlx.Piecewise([0, 1], function=mesh, input=inputs)
        m.total = pyo.Constraint(expr=m.x[0] + m.x[1] == total)
        m.cost = pyo.Objective(expr=sum(costs[i] * m.f[i].output for i in m.x))
        solver = pyo.SolverFactory("pwlx.highs", options={"mip_rel_gap": 0})
        status = solver.solve(m, formulation=method).solver.termination_condition
        assert status == ("optimal" if expected < np.inf else "infeasible")
        if expected < np.inf:
            assert m.cost() == approx(expected, abs=1e-5)
            assert len(pwlx.check(m)) == 0


def saddle_model():
    m = pyo.ConcreteModel()
    m.level, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0.5, 2))
    mesh = pwlx.Mesh.grid([[0, 1, 2], [0, 1, 2]], lambda t, x: (2 - (t - 1) ** 2) * (x * x + 1))
    m.f = pwlx.Piecewise(function=mesh, input=(m.level, m.x))
    m.cost = pyo.Objective(expr=m.f.output)
    return m


def test_a_convex_section_needs_no_search_and_follows_its_constant():
    m = saddle_model()
    for level, expected in ((1, 3), (2, 1.5)):
        m.level = level
        results = pyo.SolverFactory("pwlx.highs").solve(m)
        assert m.cost() == approx(expected)
        assert "as an LP" in results.solver.message


def test_a_corner_that_the_line_only_touches_is_still_allowed():
    points = [(0, 0), (0, 1), (2, 0), (1, 3), (2, 3), (2, 4)]
    mesh = pwlx.Mesh(points, [(0, 1, 2), (3, 4, 5)], [5, 5, 5, -7, 0, 0])
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.f = pwlx.Piecewise(function=mesh, input=(1, m.x))
    m.cost = pyo.Objective(expr=m.f.output)
    pyo.SolverFactory("pwlx.highs").solve(m)
    assert (m.cost(), m.x.value) == approx((-7, 3))


def test_a_fixed_variable_is_held_only_while_it_is_fixed():
    m = saddle_model()
    m.t = pyo.Var(bounds=(0, 2))
    m.g = pwlx.Piecewise(function=m.f.function, input=(m.t, m.x))
    m.cost.expr = m.g.output
    m.t.fix(1)
    pyo.SolverFactory("pwlx.highs").solve(m)
    assert m.cost() == approx(3)
    m.t.unfix()
    pyo.SolverFactory("pwlx.highs").solve(m)
    assert m.cost() == approx(1.5)
