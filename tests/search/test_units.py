"""A change of units must not change the answer. The oracle is a dynamic programme."""

import random
from itertools import pairwise

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import formulate, minimum, one_member

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_pwlx.PiecewiseWarning")

# Each member is its segments, and the fixed charge of its indicator if it has one.
STEEP = [
    ([((5, 16), (6, 19)), ((6, 19), (7, 26)), ((7, 26), (8, 35))], None),
    ([((0, 5), (4, 31)), ((5, 35), (6, 21)), ((6, 21), (8, 40))], 5),
]
FLAT = [
    ([((0, 15), (3, 22))], 4),
    ([((0, 14), (3, 12)), ((3, 16), (5, 30))], None),
    ([((1, 14), (7, 41))], None),
]
# Of the inputs, the outputs and the objective.
UNITS = [
    (1e-2, 1e6, 1),
    (1e-4, 1e6, 1e-3),
    (1e4, 1e-4, 1),
    (1e4, 1, 1e-3),
    (1e4, 1e-4, 1e-6),
    (1e-7, 1, 1),
    (1e-5, 1e-7, 1),
    (1, 1, 1e-10),
]


def budget(members, spent, sense, units, side="=="):
    x_unit, y_unit, weight = units
    m, index = pyo.ConcreteModel(), range(len(members))
    m.x, m.y, m.on = pyo.Var(index), pyo.Var(index), pyo.Var(index, domain=pyo.Binary)
    total = sum(m.y.values())
    for i, (segments, charge) in enumerate(members):
        curve = pwlx.Curve.from_segments(
            [[(x * x_unit, y * y_unit) for x, y in ends] for ends in segments]
        )
        on = None if charge is None else m.on[i]
        member = pwlx.Piecewise(
            function=curve, input=m.x[i], output=m.y[i], indicator=on, sense=side
        )
        m.add_component(f"f{i}", member)
        total += 0 if charge is None else charge * y_unit * on
    m.spent = pyo.Constraint(expr=sum(m.x.values()) == spent * x_unit)
    m.total = pyo.Objective(expr=weight * total, sense=sense)
    return m


def optima(members, sense):
    """By the amount spent. With whole breakpoints, some optimum has whole inputs."""
    best = {0: 0}
    for segments, charge in members:
        choices = [(0, 0)] * (charge is not None) + [
            (x, y0 + (y1 - y0) * (x - x0) / (x1 - x0) + (charge or 0))
            for (x0, y0), (x1, y1) in segments
            for x in range(x0, x1 + 1)
        ]
        reached = [(at + x, value + y) for at, value in best.items() for x, y in choices]
        best = dict(sorted(reached, key=lambda pair: -sense * pair[1]))
    return best


def random_member(rng):
    x = sorted(rng.sample(range(10), rng.randint(2, 5)))
    points = [(at, rng.randint(0, 20) + 3 * at) for at in x]
    segments = list(pairwise(points))
    if len(segments) > 2 and rng.random() < 0.5:
        del segments[1]
    return segments, rng.choice([None, None, 0, 4])


@pytest.mark.parametrize(
    ("formulation", "units"),
    effort.crossed(["refine", "branch", "pwlx.auto", "pwlx.mc", "pwlx.log_dcc"], UNITS),
    ids=str,
)
def test_the_optimum_and_its_bound_are_the_same_in_any_units(formulation, units):
    rng, cases = random.Random(0), [(STEEP, 7, 1), (FLAT, 9, -1)]
    for count in (2, 3, 6, 6, 12, 25):
        members, sense = [random_member(rng) for _ in range(count)], rng.choice([1, -1])
        cases.append((members, rng.choice(sorted(optima(members, sense))), sense))
    for members, spent, sense in cases:
        m = budget(members, spent, sense, units)
        results = pyo.SolverFactory("pwlx.highs").solve(m, formulation=formulation)
        assert pyo.check_optimal_termination(results)
        found = m.total(), results.problem.lower_bound, results.problem.upper_bound
        found = [each / units[1] / units[2] for each in found]
        assert found == approx([optima(members, sense)[spent]] * 3, rel=2e-4, abs=1e-6)
        assert m.spent.body() / units[0] == approx(spent, abs=1e-6)


@pytest.mark.parametrize("units", UNITS, ids=str)
def test_duals_are_in_the_models_units(units):
    members = [([((0, 0), (4, 8)), ((4, 8), (6, 18))], None), ([((0, 0), (9, 27))], None)]
    m = budget(members, 7, 1, units, side=">=")
    m.x[0].setub(3 * units[0])
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    pyo.SolverFactory("pwlx.highs").solve(m)
    slope = units[1] * units[2] / units[0]
    assert (m.dual[m.spent] / slope, m.rc[m.x[0]] / slope) == approx((3, -1))


@pytest.mark.parametrize(
    ("x", "y"), [([0, 0.03, 0.08], [0, 5e6, 4e7]), ([0, 3e4, 7e4], [0, 1e-3, 4e-3])]
)
def test_an_extreme_slope_is_no_trouble(x, y):
    m = formulate(one_member(pwlx.Curve(x, y)), "pwlx.auto")
    m.held = pyo.Constraint(expr=m.x == (x[1] + x[2]) / 2)
    assert minimum(m, m.y) == approx((y[1] + y[2]) / 2)


@pytest.mark.parametrize("noise", [1e-17, 1e-10, 1e-8, 1e-5])
@pytest.mark.parametrize("level", [0, 5])
def test_a_nearly_flat_output_may_share_a_row_with_large_values(level, noise):
    m = one_member(pwlx.Curve([0, 1, 2, 3], [level, level + noise, level, level + noise]))
    m.w = pyo.Var()
    m.row = pyo.Constraint(expr=m.w == 1000 * m.x + m.y + 7e4)
    m.least, m.total = pyo.Constraint(expr=m.x >= 1), pyo.Objective(expr=m.w)
    assert pyo.check_optimal_termination(pyo.SolverFactory("pwlx.highs").solve(m))
    assert m.total() == approx(71000 + level + noise, abs=1e-6)


def test_check_sees_a_miss_on_a_tiny_axis():
    m = budget([([((0, 0), (1, 4)), ((1, 4), (2, 2))], 0)], 1, 1, (1e-7, 1, 1))
    for x, y, on, violations in [(1e-7, 4, 1, 0), (1e-7, 2, 1, 1), (0, 0, 0, 0), (1e-7, 0, 0, 1)]:
        m.x[0], m.y[0], m.on[0] = x, y, on
        assert len(pwlx.check(m)) == violations
