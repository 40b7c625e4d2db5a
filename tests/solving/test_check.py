import math

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.models import OPTIMUM, dispatch
from tests.support.solve import formulate, one_member

CURVE = pwlx.Curve.from_segments([((1, 1), (2, 4)), ((2, 9), (3, 9)), ((5, 6), (8, 12))])


@pytest.mark.parametrize(
    ("sense", "x", "y", "z", "amount"),
    [
        ("==", 1.5, 2.5, 1, None),
        ("==", 2, 4, 1, None),
        ("==", 2 + 1e-8, 4, 1, None),
        ("==", 2, 9, 1, None),
        ("==", 2, 6, 1, 2),
        ("==", 6, 8.25, 1, 0.25),
        (">=", 6, 8.25, 1, None),
        ("<=", 6, 8.25, 1, 0.25),
        ("==", 3.5, 9, 1, 0.5),
        ("==", 0, 0, 0, None),
        (">=", 0, 3, 0, None),
        ("==", 0, 3, 0, 3),
        ("==", 6, 8, 0, 8),
        ("==", 6, 8, 0.75, 0.25),
        ("==", 6, None, 1, math.inf),
    ],
)
def test_check_measures_the_miss(sense, x, y, z, amount):
    m = one_member(CURVE, sense, switched=True)
    m.x, m.y = x, y
    m.z.set_value(z, skip_validation=True)
    assert [found.amount for found in pwlx.check(m)] == ([] if amount is None else [approx(amount)])


def test_the_worst_comes_first_and_tol_counts():
    m = dispatch()
    m.on.fix(1), m.x.fix(3)
    m.y["a"], m.y["b"] = 8.001, 5
    assert [found.name for found in pwlx.check(m)] == ["f[b]", "f[a]"]
    assert [found.member for found in pwlx.check(m, tol=1e-2)] == [m.f["b"]]
    assert "at 3 the output is 5, not == 4" in str(pwlx.check(m))


def test_rounding_between_large_terms_is_no_leak():
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(), pyo.Var(initialize=0), pyo.Var(domain=pyo.Binary, initialize=0)
    curve = pwlx.Curve([1e9, 7e9], [1, 2])
    m.f = pwlx.Piecewise(function=curve, input=m.x + 4e8, output=m.y, indicator=m.on)
    for leak, violations in [(2e-6, 0), (1e-3, 1)]:
        m.x = leak - 4e8
        assert len(pwlx.check(m)) == violations


@pytest.mark.parametrize("formulated", [False, True])
def test_a_failed_solve_is_reported_until_the_values_are_new(formulated):
    m, solver = dispatch(), pyo.SolverFactory("pwlx.highs")
    solver.solve(formulate(m, "pwlx.mc") if formulated else m)
    m.nearly = pyo.Constraint(expr=m.total.expr <= OPTIMUM - 1e-3)
    assert str(solver.solve(m).solver.termination_condition) == "infeasible"
    assert "found no solution (infeasible)" in str(pwlx.check(m))
    m.nearly.deactivate()
    pyo.SolverFactory("highs").solve(formulate(m, "pwlx.mc"))  # It finds the same values again.
    solver.solve(dispatch())
    assert pwlx.check(m) == []


def test_values_beyond_a_bound_are_reported_after_another_solver_failed():
    m, solver = formulate(dispatch(), "pwlx.mc"), pyo.SolverFactory("highs")
    solver.solve(m)
    m.y["a"].setub(4)
    solver.solve(m, load_solutions=False)
    assert [(each.name, each.amount) for each in pwlx.check(m)] == [("y[a]", approx(9))]
