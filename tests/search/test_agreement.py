"""On random coupled models, refinement, pwlx.auto and a named formulation agree."""

from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import formulate, worst_row

pytestmark = pytest.mark.filterwarnings("ignore:.*can never be on")  # As some drawn members are.
EXACT = {"mip_rel_gap": 0}
#: An option that only HiGHS's own search has keeps the default from branching on pieces.
ONLY_MIP = {"mip_max_leaves": 10**9}
SEEDS = effort.seeds(quick=5, full=120)


def random_function(rng):
    n = rng.integers(2, 7)
    x, y = np.cumsum(rng.integers(1, 4, n)) - rng.integers(0, 6), rng.integers(-8, 9, n)
    kind = rng.choice(["curve", "curve", "convex", "gap", "jump", "end", "mesh", "planes", "sum"])
    if kind == "convex":
        return pwlx.Curve.from_slopes(x, np.sort(y[1:]), y[0])
    if kind == "gap":
        points = list(zip(x, y, strict=True))
        return pwlx.Curve.from_segments(list(zip(points[::2], points[1::2], strict=False)))
    if kind == "jump":
        x[1] = x[0 if n == 2 else 2]
        return pwlx.Curve(x, y, jumps=rng.choice(["open", "filled"]).item())
    if kind == "mesh":
        return pwlx.Mesh.grid([x[:3], [-1, 1, 4]], rng.integers(-8, 9, (len(x[:3]), 3)))
    if kind == "planes":
        return pwlx.MaxAffine(rng.integers(-2, 3, (3, 2)), rng.integers(-3, 4, 3))
    curve = pwlx.Curve(x, y, right_slope=y[0] if kind == "end" else None)
    return pwlx.Separable([curve, pwlx.Curve(x, y[::-1])]) if kind == "sum" else curve


def random_model(seed):
    rng = np.random.default_rng(seed)
    functions = [random_function(rng) for _ in range(rng.integers(2, 9))]
    members = range(len(functions))
    m = pyo.ConcreteModel()
    m.x = pyo.Var([(i, j) for i in members for j in range(functions[i].n_inputs)], bounds=(-6, 16))
    m.y, m.z = pyo.Var(members), pyo.Var(members, domain=pyo.Binary)
    senses = rng.choice(["==", "==", ">=", "<="], len(members)).tolist()
    switches = [[None, m.z[i], 1 - m.z[0]][rng.integers(3)] for i in members]
    m.f = pwlx.Piecewise(
        members,
        function=functions,
        input=lambda m, i: tuple(m.x[i, :]) if i else tuple(x + 0.5 for x in m.x[i, :]),
        output=m.y,
        sense=senses,
        indicator=lambda m, i: switches[i],
    )
    for x in m.x.values():
        x.domain = pyo.Integers if rng.random() < 0.15 else pyo.Reals
    for y in m.y.values():
        y.bounds = [(None, None), (None, None), (-1, None), (-200, 3)][rng.integers(4)]
    m.rows = pyo.ConstraintList()
    for _ in range(rng.integers(1, 4)):
        terms = [int(rng.integers(1, 3)) * x for x in m.x.values() if rng.random() < 0.7]
        terms += [int(rng.choice([-1, 1])) * y for y in m.y.values() if rng.random() < 0.2]
        body, level = sum(terms) + m.x[0, 0], rng.uniform(0, 4) * len(terms)
        m.rows.add([body == level, body <= level, body >= level][rng.integers(3)])
    signs = [{">=": 1, "<=": -1}.get(sense) or rng.choice([-1, 0, 1]) for sense in senses]
    signs[0] *= -1 if rng.random() < 0.25 else 1
    cost = sum(
        int(s) * m.y[i] + rng.uniform(-2, 2) * (m.x[i, 0] + m.z[i]) for i, s in enumerate(signs)
    )
    way = int(rng.choice([1, -1]))
    m.goal = pyo.Objective(expr=way * cost + 3, sense=way)
    return m


def reference(seed):
    """Multiple choice through Pyomo's own interface, which may leave 'unbounded' open."""
    m = formulate(random_model(seed), "pwlx.mc")
    return through_pyomo(m)


def through_pyomo(m):
    results = pyo.SolverFactory("highs").solve(m, options=EXACT, load_solutions=False)
    if pyo.check_optimal_termination(results):
        m.solutions.load_from(results)
        return "optimal", m.goal()
    m.goal.set_value(m.x[0, 0])
    results = pyo.SolverFactory("highs").solve(m, load_solutions=False)
    return "unbounded" if pyo.check_optimal_termination(results) else "infeasible", None


@pytest.mark.parametrize("seed", SEEDS)
def test_all_routes_agree(seed):
    status, optimum = reference(seed)
    expected = status, optimum if optimum is None else approx(optimum, abs=1e-4)
    assert (
        through_pyomo(formulate(random_model(seed), "pwlx.auto", one_sided=seed % 2 == 0))
        == expected
    )
    routes = [("refine", {}), ("refine", ONLY_MIP), ("pwlx.auto", {}), ("pwlx.delta", {})]
    for formulation, options in routes:
        m = random_model(seed)
        results = pyo.SolverFactory("pwlx.highs").solve(
            m, formulation=formulation, options=EXACT | options
        )
        assert str(results.solver.termination_condition) == status
        if status == "optimal":
            assert (results.problem.lower_bound, results.problem.upper_bound) == (expected[1],) * 2
            assert m.goal() == expected[1] and pwlx.check(m) == []
            m.del_component(m.f)
            assert worst_row(m) <= 1e-5


@pytest.mark.skipif(not effort.FULL, reason="It is about the seeds of the full run.")
def test_the_seeds_cover_every_status_and_several_rounds():
    solver = pyo.SolverFactory("pwlx.highs", options=ONLY_MIP)
    results = [solver.solve(random_model(seed)).solver for seed in SEEDS]
    statuses = Counter(str(each.termination_condition) for each in results)
    assert min(statuses[each] for each in ("optimal", "infeasible", "unbounded")) >= 4
    assert sum("1 round" not in each.message for each in results) >= 15
