"""Formulas with known answers, through `linearize` and in one call."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._linearize import block_builder
from tests.support import nonlinear
from tests.support.solve import formulate, printed

CASES = {}


def case(optimum, error=1e-3, within=None):
    """`within` is how far the optimum may move if each row misses by the error."""

    def register(fill):
        CASES[fill.__name__] = fill, optimum, error, within or 3 * error
        return fill

    return register


def model_of(name):
    m = pyo.ConcreteModel()
    m.b, m.rows = pyo.Var(range(2), domain=pyo.Binary), pyo.ConstraintList()
    m.goal = pyo.Objective(expr=CASES[name][0](m))
    return m


@case(0)
def a_unit_that_is_off(m):
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, None))
    m.rows.add(m.y == pyo.log(1 + m.x))
    m.rows.add(m.y <= 2 * m.b[0])
    return 100 * m.b[0] + m.x


@case(0)
def two_units_of_which_one_is_off(m):
    m.x, m.y = pyo.Var(range(2), bounds=(0, 5)), pyo.Var(range(2), bounds=(0, None))
    for i in range(2):
        m.rows.add(m.y[i] == pyo.log(1 + m.x[i]))
        m.rows.add(m.y[i] <= 2 * m.b[i])
    m.rows.add(m.b[0] + m.b[1] <= 1)
    return m.x[0] + m.x[1]


@case(2)
def an_equation_with_a_lone_solution(m):
    m.x = pyo.Var(bounds=(0, 10))
    m.rows.add(m.x**2 + 3 * m.b[0] == 4)
    return m.x + 10 * m.b[0]


@case(-40_415, error=100)
def a_tiny_term_times_a_huge_factor(m):
    m.x = pyo.Var(bounds=(0, 4e5))
    return 0.2 * m.x - 1e5 * (1 - 1e10 / (1e10 + m.x**2))


@case(3, within=1e-7)
def the_greatest_of_many(m):
    m.x = pyo.Var(range(24), bounds=(0, 10))
    m.rows.add(sum(m.x.values()) == 72)
    return MaxExpression(list(m.x.values()))


@case(7, within=1e-7)
def the_least_of_many_pushed_the_other_way(m):
    m.x = pyo.Var(range(5), bounds=(0, 10))
    m.rows.add(sum(m.x.values()) == 47)
    return MinExpression(list(m.x.values()))


@case(3, within=1e-7)
def nested_absolute_values(m):
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.rows.add(m.x + m.y == 6)
    return (m.x + m.y + abs(m.x - m.y)) / 2 + abs(abs(m.x - 2 * m.y) - abs(m.y))


@case(-9)
def a_binary_inside_a_term(m):
    m.x, size = pyo.Var(bounds=(0, 20)), 0.999 * m.b[0] + 0.001
    m.rows.add(size * ((m.x / size) ** 2 - 100) <= 0)
    m.rows.add(m.x <= 20 * m.b[0])
    return m.b[0] - m.x


@case(8, within=5e-3)
def a_product_of_powers(m):
    m.x = pyo.Var(range(4), bounds=(1, 4))
    m.rows.add(math.prod(each**0.25 for each in m.x.values()) >= 2)
    return sum(m.x.values())


@case(20, error=2.5e-4)
def the_root_of_a_product(m):
    m.x, m.y = pyo.Var(bounds=(1, 100)), pyo.Var(bounds=(1, 50))
    m.rows.add(pyo.sqrt(m.x * m.y) >= 10)
    return m.x + m.y


@case(1000)
def a_members_output_in_a_product(m):
    m.p = pyo.Var()
    efficiency = pwlx.Curve([200, 500, 1500, 3000], [0.65, 0.8, 0.9, 0.88])
    m.f = pwlx.Piecewise(function=efficiency, input=m.p)
    m.rows.add(m.p * m.f.output >= 850)
    return m.p


@case(1, within=5e-3)
def a_range_that_only_the_objective_gives(m):
    m.x = pyo.Var(bounds=(0, None))
    m.rows.add(m.x / (1 + m.x) >= 0.5)
    return m.x


def solve(m, **keywords):
    results = pyo.SolverFactory("pwlx.highs").solve(m, **keywords)
    pyo.assert_optimal_termination(results)
    return results


@pytest.mark.parametrize("name", CASES)
def test_through_linearize(name):
    _, optimum, error, within = CASES[name]
    m = model_of(name)
    terms = pwlx.linearize(m, error)
    solve(m, rel_gap=1e-8)
    assert terms.true_objective() == approx(optimum, abs=within)
    assert all(each.amount <= error * 1.001 for each in terms.violations())
    assert sum(each.pieces for each in terms) < 20_000
    assert terms.polish()
    assert all(each.amount <= 1e-6 for each in terms.violations())
    assert terms.true_objective() == approx(optimum, rel=2e-5, abs=2e-5)


@pytest.mark.parametrize("name", CASES)
def test_in_one_call(name):
    m, optimum = model_of(name), CASES[name][1]
    before = [printed(m.rows), printed(m.goal), list(m.component_map())]
    problem = solve(m).problem
    assert m.goal() == approx(optimum, rel=1.2e-4, abs=2e-6) == problem.upper_bound
    assert problem.lower_bound <= optimum + 2e-5 * abs(optimum) + 1e-9
    assert m.goal() - problem.lower_bound <= 1e-4 * abs(optimum) + 1e-6
    assert all(row.slack() >= -1e-6 for row in m.rows.values()) and pwlx.check(m) == []
    assert [printed(m.rows), printed(m.goal), list(m.component_map())] == before


@pytest.mark.parametrize("seed", range(12))
def test_the_default_loses_no_solution_and_keeps_its_promise(seed):
    """The optimum of the one call is a solution, so with its values fixed the rows must hold."""
    m, error = nonlinear.plant_in_pyomo(seed), 0.05
    solve(m)
    held = [(each, each.value) for each in m.x.values()]
    terms = pwlx.linearize(m, error, targets=m.rows)
    assert all(len(terms.replacements(each.constraint)) == 1 for each in terms.violations())
    m.goal.expr = sum(m.x.values())
    solve(m)
    assert terms.violations()[0].amount <= error
    for variable, value in held:
        variable.bounds = value, value
    solve(m)


def test_a_range_from_the_objective_or_a_member_is_guarded():
    def is_out_of_date(m):
        with pytest.raises(pwlx.UnformulatedError, match="out of date"):
            solve(m)

    for change in (
        lambda m: m.rows.add(m.x >= 50),
        lambda m: m.x.setlb(50),
        lambda m: m.goal.set_sense(pyo.maximize),
        lambda m: m.add_component(
            "f", pwlx.Piecewise(function=pwlx.Curve([50, 60], [0, 1]), input=m.x)
        ),
    ):
        m = model_of("a_range_that_only_the_objective_gives")
        pwlx.linearize(m, 1e-3)
        solve(pickle.loads(pickle.dumps(formulate(m.clone(), "pwlx.auto"))))
        change(m)
        is_out_of_date(m)
    pwlx.linearize(m, 1e-3)
    solve(m)
    assert m.x.value == approx(50)
    for change in (
        lambda m: m.f.deactivate(),
        lambda m: setattr(m.f, "function", pwlx.Curve([0, 9000], [0, 1])),
    ):
        m = model_of("a_members_output_in_a_product")
        pwlx.linearize(m, 1)
        change(m)
        is_out_of_date(m)


def test_polish_holds_the_integers_and_changes_nothing_if_it_fails():
    m = model_of("an_equation_with_a_lone_solution")
    terms = pwlx.linearize(m, 0.5)
    with pytest.raises(pwlx.PiecewiseError, match="Solve it first"):
        terms.polish()
    m.x.value, m.b[0].value = 1.3, 1
    assert terms.polish() and (m.x.value, m.b[0].value) == approx((1, 1), abs=1e-6)
    m.x.setlb(1.1)
    m.x.value = 1.3
    assert not terms.polish() and m.x.value == 1.3 and not m.rows[1].active
    pwlx.linearize(m, 0.1)
    with pytest.raises(pwlx.PiecewiseError, match="latest call"):
        terms.polish()


def test_a_product_of_variables_in_different_units():
    pytest.importorskip("pint")
    m, units = pyo.ConcreteModel(), pyo.units
    m.x, m.y = pyo.Var(bounds=(1, 4), units=units.kW), pyo.Var(bounds=(0.5, 5), units=units.h)
    m.energy = pyo.Constraint(expr=m.x * m.y >= 4 * units.kW * units.h)
    m.goal = pyo.Objective(expr=m.x / units.kW + m.y / units.h)
    terms = pwlx.linearize(m, 1e-3)
    solve(m)
    assert terms.true_objective() == approx(4, abs=2e-3)


def test_a_variable_whose_term_vanishes_gets_a_value():
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(2, 40))
    m.off = pyo.Constraint(expr=m.x <= 0)
    m.goal = pyo.Objective(expr=1 + 0.9**m.k * m.x)
    terms = pwlx.linearize(m, 0.1)
    solve(m)
    assert terms.true_objective() == approx(1) and 2 <= m.k.value <= 40


def test_a_term_that_is_far_too_large_is_refused_before_any_is_built(monkeypatch):
    m = model_of("a_unit_that_is_off")
    m.u = pyo.Var(bounds=(1, 1e4))
    m.rows.add(m.u**3 <= 1e12)
    monkeypatch.setattr(block_builder, "approximate_node", None)
    with pytest.raises(pwlx.DataError, match=r"rows\[3\].*too many pieces"):
        pwlx.linearize(m, 1e-3)


def test_at_its_time_limit_linearize_leaves_the_model_as_it_was():
    m = model_of("a_product_of_powers")
    before = printed(m)
    with pytest.raises(pwlx.DataError, match="time_limit=0"):
        pyo.TransformationFactory("pwlx.linearize").apply_to(m, max_error=1e-3, time_limit=0)
    assert printed(m) == before


def test_polish_goes_down_a_narrow_well_and_back_over_a_jump():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1000), initialize=333.428), pyo.Var(bounds=(0, 9), initialize=3)
    m.goal = pyo.Objective(expr=1e-4 * m.x - pyo.exp(-((m.x - 333.3) ** 2)))
    assert pwlx.linearize(m, 0.1).polish() and m.x.value == approx(333.3, abs=1e-3)
    m.x.value = 40 + 1e-14
    m.goal.expr = 7 * pyo.ceil(m.x / 10) + m.y
    m.need = pyo.Constraint(expr=m.x + m.y >= 43)
    terms = pwlx.linearize(m, 0.1)
    assert terms.polish() and terms.true_objective() == approx(31)
