"""Pyomo lets a variable be fixed beyond its bounds. Rows that rely on bounds must follow."""

import pyomo.environ as pyo
import pytest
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
