"""Conditions, `floor` and `ceil` decide each tie as the user's own expression does."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.environ import Expr_if
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._expressions import pyomo_nodes
from pyomo_pwlx._nonlinear import reading
from tests.support import effort
from tests.support.formula_routes import least, model, on_both_routes
from tests.support.solve import formulate


@on_both_routes
def test_a_condition_on_a_sum_of_integers(route):
    m = model(a=(0, 6), b=(0, 6))
    assert least(m, Expr_if(2 * (m.a + 3 * m.b) >= 4, 50, 0) - m.a, route) == -1


@on_both_routes
@pytest.mark.parametrize("top", [60, 2500])
def test_a_division_is_not_spread_over_a_sum(route, top):
    m = model(n=(14, top))
    m.rows.add(pyo.ceil((m.n + 1) / 5) <= 3)
    assert least(m, m.n, route) == 14


@on_both_routes
@pytest.mark.parametrize("kind", ["a Param", "a fixed Var", "a pinned Var", "a Var at its bound"])
def test_a_division_in_a_condition(route, kind):
    """3 / 10 is 0.3, and 3 * 0.1 is more."""
    m = model(x=(1, 2), v=(3, 3 if kind == "a pinned Var" else 5))
    m.p = pyo.Param(initialize=3, mutable=True)
    m.e = pyo.Expression(expr=m.p if kind == "a Param" else m.v)
    if kind == "a fixed Var":
        m.v.fix(3)
    cost = Expr_if(m.e / 10 <= 0.3, 1, 50) * pyo.exp(m.x - 1)
    assert least(m, cost, route, error=0.01) == approx(1, abs=0.02)


@on_both_routes
def test_pyomo_itself_turns_a_var_over_ten_into_a_tenth_of_it(route):
    m = model(x=(1, 2), v=(0, 9))
    m.v.fix(3)
    factor = Expr_if(m.v / 10 <= 0.3, 1, 50)
    assert least(m, factor * pyo.exp(m.x - 1), route) == approx(pyo.value(factor), abs=2e-3)


@on_both_routes
@pytest.mark.parametrize("threshold", [17.9999999, 18 - 2e-10])
def test_a_threshold_just_beside_a_whole_number(route, threshold):
    m = model(n=(0, 5000))
    assert least(m, Expr_if(m.n <= threshold, -m.n, 0), route) == -17


def random_steps(seed):
    rng = np.random.default_rng(seed)

    def whole(low, high):
        return int(rng.integers(low, high + 1))

    first = whole(0, 12)
    m = model(a=(first, first + whole(1, 14)), b=(0, whole(1, 7)))

    def attained(expression):
        m.a.value, m.b.value = whole(*m.a.bounds), whole(*m.b.bounds)
        return round(pyo.value(expression), 10)

    def term():
        over = [3, 5, 6, 7, 10][whole(0, 4)]
        argument = [
            (m.a + whole(0, 4)) / over,
            whole(1, 3) * (m.a + whole(2, 7) * m.b),
            (whole(2, 5) * m.a - whole(2, 7) * m.b + 1) / over,
            0.1 * m.a + 0.2,
        ][whole(0, 3)]
        tie = attained(argument)
        return [
            pyo.ceil(argument),
            pyo.floor(argument),
            Expr_if(argument <= tie, whole(0, 9), whole(0, 9)),
            Expr_if(argument == tie, -5, 0),
            Expr_if(pyo.lor(argument < tie, argument >= tie + 2), 3, 0),
            Expr_if((m.a + 1) / 5 <= m.b + 1, whole(0, 9), 2),
        ][whole(0, 5)]

    body = term() + m.b
    m.rows.add(body <= attained(body) if whole(0, 1) else body >= attained(body))
    weights = rng.normal(size=3).round(2).tolist()
    return m, 3 * weights[0] * term() + weights[1] * m.a + weights[2] * m.b


@on_both_routes
@pytest.mark.parametrize("seed", effort.seeds(quick=15, full=150, override="PWLX_MODELS"))
def test_random_ties_against_pyomos_value_at_every_point(route, seed):
    (m, cost), best = random_steps(seed), math.inf
    ranges = (range(each.lb, each.ub + 1) for each in (m.a, m.b))
    for m.a.value, m.b.value in itertools.product(*ranges):
        best = min(best, pyo.value(cost)) if m.rows[1].slack() >= -1e-9 else best
    assert least(m, cost, route, rel_gap=1e-8) == approx(best, abs=1e-6)
    assert m.rows[1].slack() >= -1e-9


@on_both_routes
@pytest.mark.parametrize(
    "holds",
    [
        lambda x: pyo.inequality(1, x, 2),
        lambda x: pyo.land(x >= 1, x <= 2),
        lambda x: pyo.lnot(pyo.lor(x < 1, x > 2)),
    ],
)
def test_an_optimum_at_the_closed_end_of_a_case(route, holds):
    m = model(x=(0, 3))
    assert least(m, Expr_if(holds(m.x), m.x, 5), route) == approx(1)


def test_a_number_as_a_condition_holds_unless_it_is_zero():
    m = model(x=(2, 3), y=(2, 3))
    assert least(m, Expr_if(m.x * m.y, m.x, 0), "one call") == approx(2)


@on_both_routes
def test_a_branch_that_is_not_taken_may_divide_by_zero(route):
    m = model(x=(1, 3))
    m.p = pyo.Param(initialize=0, mutable=True)
    m.goal = pyo.Objective(expr=m.x * Expr_if(m.p > 0, (m.x + 1) / m.p, m.x))
    terms = pwlx.linearize(m, 1e-3) if route == "linearize" else None
    results = pyo.SolverFactory("pwlx.highs").solve(m)
    assert (
        m.x.value == approx(1) == (terms.true_objective() if terms else results.problem.upper_bound)
    )


@on_both_routes
def test_an_external_function_of_fixed_variables_is_a_number(route):
    m = model(x=(1, 3), v=(0, 2))
    m.v.fix(1)
    m.erf = pyo.ExternalFunction(math.erf)
    assert least(m, pyo.exp(m.erf(m.v) * m.x), route) == approx(math.exp(math.erf(1)))


@on_both_routes
def test_a_boolean_variable_counts_if_it_is_fixed_and_is_refused_if_not(route):
    m = model(x=(1, 3))
    m.flag = pyo.BooleanVar(initialize=True)
    cost = m.x * Expr_if(m.flag, m.x, 5)
    with pytest.raises(pwlx.DataError, match=r"goal: 'flag' is a BooleanVar.*binary Var"):
        least(m, cost, route)
    m.del_component(m.goal)
    m.flag.fix(False)
    assert least(m, cost, route) == approx(5)


def test_a_point_counts_only_by_the_users_own_expressions(monkeypatch):
    """With a reader that gets the threshold wrong, no value is claimed that Pyomo would deny."""
    read = pyomo_nodes.NodeReader.read
    m = model(n=(0, 6))
    m.goal = pyo.Objective(expr=Expr_if(m.n >= 2, 50, 0) - m.n)
    misread = Expr_if(m.n >= 3, 50, 0) - m.n
    monkeypatch.setattr(reading._ColumnReader, "read", lambda self, _: read(self, misread))
    with pytest.warns(pwlx.PiecewiseWarning, match="could not be closed"):
        results = pyo.SolverFactory("pwlx.highs").solve(m)
    assert str(results.solver.termination_condition) == "other"
    assert results.problem.upper_bound == m.goal()


WHOLE = {
    "product": lambda a, b: a * b,
    "squares": lambda a, b: a**2 + b**2,
    "greatest": lambda a, b: MaxExpression([3 * a, 2 * b]),
    "steps": lambda a, b: pyo.floor(a / 3) + pyo.ceil(b / 2),
}


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize(
    "fee", [lambda g, at: Expr_if(g >= at, 9, 0), lambda g, at: -9 * pyo.ceil(g / at)]
)
def test_a_solvers_tolerance_decides_no_tie_of_integers(name, fee):
    m = model(a=(0, 12), b=(1, 13))
    m.a.value, m.b.value = 7, 9
    inner = WHOLE[name](m.a, m.b)
    m.goal = pyo.Objective(expr=fee(inner, pyo.value(inner)) + 2 * abs(m.a - 7) + 3 * abs(m.b - 9))
    best = min(m.goal() for m.a.value, m.b.value in itertools.product(range(13), range(1, 14)))
    pwlx.linearize(m, 1e-3)
    pyo.SolverFactory("highs").solve(formulate(m, "pwlx.auto"))
    m.a.value, m.b.value = round(m.a.value), round(m.b.value)
    assert m.goal() == approx(best)
