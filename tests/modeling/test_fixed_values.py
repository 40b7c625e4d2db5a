"""A fixed variable is a number: also beyond its bounds, and also in a product."""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pytest import approx

import pyomo_pwlx as pwlx


def sized_model(switched):
    m = pyo.ConcreteModel()
    m.size, m.on = pyo.Var(bounds=(1, 4)), pyo.Var(domain=pyo.Binary)
    m.x, m.bought = pyo.Var(), pyo.Var(bounds=(0, None))
    curve = pwlx.Curve([0.5, 0.8, 1], [1, 1.6, 1.7])
    m.f = pwlx.Piecewise(
        function=curve, input=m.x, scale=m.size, indicator=m.on if switched else None
    )
    m.demand = pyo.Constraint(expr=m.x + m.bought == 7)
    m.cost = pyo.Objective(expr=m.f.output + 4 * m.bought)
    return m


def optimum(m, solver):
    if solver == "highs":
        pyo.TransformationFactory("pwlx.auto").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return m.cost()


@pytest.mark.parametrize("solver", ["pwlx.highs", "highs"])
@pytest.mark.parametrize("switched", [False, True])
@pytest.mark.parametrize(("size", "expected"), [(7, 11.9), (0, 28)])
def test_a_scale(solver, switched, size, expected):
    m = sized_model(switched)
    m.size.fix(size, skip_validation=True)
    assert optimum(m, solver) == approx(expected)


@pytest.mark.parametrize("solver", ["pwlx.highs", "highs"])
def test_the_input_of_a_curve_without_an_end(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 4))
    m.f = pwlx.Piecewise(function=pwlx.Curve([0, 1], [0, 3], right_slope=1), input=m.x)
    m.cost = pyo.Objective(expr=m.f.output)
    m.x.fix(70, skip_validation=True)
    assert optimum(m, solver) == approx(72)


def test_rows_written_before_refuse_all_but_a_solvers_noise():
    m = sized_model(switched=True)
    pyo.TransformationFactory("pwlx.auto").apply_to(m)
    m.size.fix(4 + 1e-9, skip_validation=True)
    pyo.SolverFactory("highs").solve(m)
    assert m.cost() == approx(18.8)
    m.size.fix(7, skip_validation=True)
    with pytest.raises(pwlx.UnformulatedError, match="Apply the formulation again"):
        pyo.SolverFactory("highs").solve(m)


#: Each is 2 x[0], once x[1] is fixed at 2, `off` at 0, and `zero` is 0.
LINEAR_FOR_NOW = {
    "a fixed entry of the same Var": lambda m: m.x[0] * m.x[1],
    "its square": lambda m: 2 * m.x[0] + m.x[1] ** 2 - 4,
    "a Param of 0": lambda m: 2 * m.x[0] + m.zero * pyo.exp(m.x[0]),
    "a unit that is off": lambda m: 2 * m.x[0] + m.off * m.x[0] ** 1.5,
    "the greatest of numbers": lambda m: m.x[0] * MaxExpression((m.x[1], m.zero)),
    "a condition on a Param": lambda m: pyo.Expr_if(m.zero > 1, m.x[0] ** 3, 2 * m.x[0]),
}


@pytest.mark.parametrize("name", LINEAR_FOR_NOW)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_row_that_fixed_values_make_linear(name, sense):
    m = pyo.ConcreteModel()
    m.x, m.off = pyo.Var([0, 1], bounds=(0, 10)), pyo.Var(domain=pyo.Binary)
    m.zero, m.dual = pyo.Param(initialize=0, mutable=True), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.x[1].fix(2)
    m.off.fix(0)
    m.row = pyo.Constraint(expr=(7, LINEAR_FOR_NOW[name](m) + 1, 9))
    m.cost = pyo.Objective(expr=3 * LINEAR_FOR_NOW[name](m) + 5, sense=sense)
    expected = 23 if sense == pyo.minimize else 29
    results = pyo.SolverFactory("pwlx.highs").solve(m)
    assert (m.cost(), results.problem.lower_bound, m.dual[m.row]) == approx((expected, expected, 3))
    m.x[0].setub(2)
    assert {each.name for each in pwlx.explain(m)} == {"row", "x[0]"}
    m.x[0].setub(10)
    m.y, m.dual.direction = pyo.Var(bounds=(1, 4)), pyo.Suffix.LOCAL
    m.bent = pyo.Constraint(expr=m.y**1.5 >= m.x[0])
    pyo.SolverFactory("pwlx.highs").solve(m)
    assert m.cost() == approx(expected)
