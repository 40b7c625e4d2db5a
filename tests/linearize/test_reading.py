"""Expressions that are long, that share their parts, or that have no value."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._expressions.ranges import fbbt
from tests.support.formula_routes import least, model, on_both_routes
from tests.support.solve import printed


def leaking_store(steps):
    m = model()
    m.x, m.level = pyo.Var(range(steps), bounds=(0, 1)), pyo.Expression(range(steps))
    for t in range(steps):
        before = m.level[t - 1] if t else 0
        m.level[t] = before - 0.01 * before**2 + m.x[t]
    return m


@pytest.mark.parametrize("in_the_objective", [False, True])
def test_each_level_is_used_twice_by_the_next(in_the_objective):
    """To reach 5, it is best filled as late as can be: fully in the last five steps."""
    m, needed = leaking_store(30), 5.0
    for _ in range(5):
        needed = (1 - math.sqrt(1 - 0.04 * (needed - 1))) / 0.02
    m.rows.add(m.level[29] >= 5)
    m.goal = pyo.Objective(expr=sum(m.x.values()) + (m.level[29] if in_the_objective else 0))
    results = pyo.SolverFactory("pwlx.highs").solve(m, timelimit=20)
    assert str(results.solver.termination_condition) == "optimal"
    assert results.problem.upper_bound == approx(5 + needed + 5 * in_the_objective, rel=1e-4)


def test_such_levels_are_refused_where_they_cannot_get_rows():
    m = leaking_store(30)
    m.rows.add(m.level[29] >= 5)
    with pytest.raises(pwlx.DataError, match=r"rows\[1\] repeats.*Make the level a Var"):
        pwlx.linearize(m, 0.1)
    m.rows[1].set_value(pyo.Expr_if(m.x[0] >= 0.5, m.level[29], 0) >= 5)
    with pytest.raises(pwlx.DataError, match=r"rows\[1\] repeats"):
        least(m, m.x[0], "one call")


@on_both_routes
def test_a_flat_product_of_500_variables(route):
    m = model()
    m.x = pyo.Var(range(500), bounds=(0.999, 1.001))
    m.rows.add(math.prod(m.x.values()) >= 1.1)
    best = 500 * 1.1 ** (1 / 500)
    assert least(m, sum(m.x.values()), route, error=0.01) == approx(best, rel=1e-4)


def test_a_recursion_error_of_another_cause_is_not_blamed_on_the_model(monkeypatch):
    def endless(*given, **keywords):
        return endless(*given)

    monkeypatch.setattr(fbbt, "lift", endless)
    m = model(x=(0, 1))
    with pytest.raises(RecursionError):
        least(m, pyo.sin(m.x), "one call")


@on_both_routes
@pytest.mark.parametrize("is_fixed", [True, False])
def test_z_log_z_at_zero_is_refused(route, is_fixed):
    m = model(x=(0, 1), z=(0, 1 if is_fixed else 0))
    if is_fixed:
        m.z.fix(0)
    with pytest.raises(pwlx.DataError, match=r"^goal: '.*log\(z\)' is undefined"):
        least(m, m.z * pyo.log(m.z) + m.x**2, route)
    assert m.goal.active and m.component("linearized") is None


def test_a_case_of_a_binary_that_has_no_value_is_refused():
    m = model(x=(1, 2), n=(0, 1))
    with pytest.raises(pwlx.DataError, match=r"^goal: .*no finite value with n = 0"):
        least(m, m.x * pyo.log(m.n), "linearize")


def test_polish_fails_where_the_objective_has_no_value():
    m = model(x=(0, 1), z=(0, 1))
    m.goal = pyo.Objective(expr=m.z * pyo.log(m.z) + m.x**2)
    terms = pwlx.linearize(m, 0.01)
    m.x.value, m.z.value = 0.5, 0
    m.z.setub(0)
    assert math.isnan(terms.true_objective()) and not terms.polish()
    m.z.fix(0)
    assert not terms.polish() and m.x.value == 0.5


@on_both_routes
@pytest.mark.parametrize("number", [math.nan, math.inf])
@pytest.mark.parametrize("rest", [lambda y: y, lambda y: y**2, pyo.sin])
@pytest.mark.parametrize("culprit", ["row", "goal"])
def test_a_coefficient_that_is_no_number_is_refused_by_its_rows_name(route, number, rest, culprit):
    m = model(x=(1, 3), y=(1, 3))
    m.p = pyo.Param(initialize=number, mutable=True)
    m.rows.add(m.x + m.y <= 5)
    m.row = pyo.Constraint(expr=(m.p if culprit == "row" else 1) * m.x + rest(m.y) >= 1)
    before = printed(m.row)
    with pytest.raises(pwlx.DataError, match=f"^{culprit}.*(finite|NaN)"):
        least(m, (m.p if culprit == "goal" else 1) * m.x + rest(m.y), route)
    assert printed(m.row) == before
