"""What each kind of term becomes, and what is refused."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.solve import need, printed


def model(objective=None, **bounds):
    m = pyo.ConcreteModel()
    for name in "xyvw":
        m.add_component(name, pyo.Var(bounds=bounds.get(name, (0, 4))))
    m.z, m.on, m.n = (
        pyo.Var(domain=pyo.Binary),
        pyo.Var(domain=pyo.Binary),
        pyo.Var(domain=pyo.Integers, bounds=(1, 9)),
    )
    if objective:
        m.goal = pyo.Objective(expr=objective(m))
    return m


def optimum(m, **options):
    terms = pwlx.linearize(m, **({"max_error": 1e-4} | options))
    pyo.assert_optimal_termination(
        pyo.SolverFactory("pwlx.highs").solve(m, options={"mip_rel_gap": 0})
    )
    return terms.true_objective()


@pytest.mark.parametrize(
    ("objective", "members", "least"),
    [
        (lambda m: m.x**2 - 4 * m.x + pyo.cos(math.pi * m.x) ** 2 * 0 + abs(m.x - 2), 1, -4),
        (lambda m: (m.x - m.y - 1) ** 2 + pyo.cosh(2 * m.y - 2 * m.x + 2), 1, 1),
        (lambda m: m.x * m.y - m.x - m.y, 2, -4),
        (lambda m: (m.x + m.y + m.v) * (m.w - 1), 2, -12),
        (lambda m: m.x**2 + 2 * m.x * m.y + m.y**2 - 2 * m.x - 2 * m.y, 1, -1),
        (lambda m: m.z * ((m.x - 1) ** 2 - 3) + (1 - m.z) * (m.y - 2), 1, -3),
        (lambda m: m.z * m.on * (m.x - 5) + m.on + 2 * m.z, 0, -2),
        (lambda m: 20 / m.n + m.n, 1, 9),
        (lambda m: m.x / (m.y + 1) + m.y - m.x, 3, -1),
        (lambda m: pyo.sqrt((m.x - 1) ** 2 + (m.y - 2) ** 2 + 9), 1, 3),
        (lambda m: pyo.Expr_if(m.x >= m.y, m.x, m.y) - 0.4 * m.x - 0.7 * m.y, 1, -0.4),
        (lambda m: pyo.Expr_if(m.z == 1, m.x**2 - 1, pyo.exp(m.x)), 2, -1),
        (lambda m: pyo.Expr_if(m.x == 0, 0, 5 - m.x), 1, 0),
        (lambda m: pyo.Expr_if(pyo.inequality(1.0001, m.x, 1.0002), -1, m.x), 1, -1),
        (lambda m: pyo.Expr_if(m.x >= 1, 5, -m.x), 1, -1),
        (lambda m: pyo.tan(m.x / 4) + pyo.atan(m.y) + pyo.log10(m.v + 1) + 2**m.w, 4, 1),
    ],
)
def test_known_optima(objective, members, least):
    m = model(objective)
    assert optimum(m) == approx(least, abs=3e-4)
    assert len(m.linearized.term) == members and not m.goal.active


FEES = [
    lambda x: pyo.Expr_if(x > 0, 5 + x, pyo.Expr_if(x < 0, 5 - x, 0)),
    lambda x: pyo.Expr_if(abs(x) > 0, 5, 0) + 0.1 * x,
    lambda x: pyo.Expr_if(abs(x) >= 1e-3, 5, 0),
    lambda x: pyo.Expr_if(x**2 - 2.468 * x + 1.522756 > 1e-9, 5, 0),
    lambda x: pyo.Expr_if(x == 1.234, 0, 5),
    lambda x: pyo.Expr_if(pyo.sin(x) >= 1 - 1e-10, 0, 5),
]


@pytest.mark.parametrize("side", [None, "outer", "inner"])
@pytest.mark.parametrize("fee", FEES)
def test_no_case_is_too_narrow_to_be_seen(fee, side):
    m = model(lambda m: fee(m.x), x=(-3, 10))
    (linear,) = pwlx.linearize(m, 0.01, side=side).replacements(m.goal)
    pyo.SolverFactory("pwlx.highs").solve(m)
    assert linear() == approx(0, abs=0.01)


def test_a_fee_on_an_integer_of_many_values():
    m = model(lambda m: FEES[0](m.n))
    m.n.bounds = -3000, 10_000
    assert optimum(m) == 0


def test_a_price_tier_times_a_quantity():
    m = model(lambda m: pyo.Expr_if(m.x >= 3, 2 * m.y, 3 * m.y) + m.x / 2, y=(2, 4))
    assert optimum(m) == approx(5.5, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*tolerances")
@pytest.mark.parametrize(
    ("objective", "top", "least"),
    [
        (lambda m: -100 * m.x * pyo.exp(-m.x), 1e9, -100 / math.e),
        (lambda m: -pyo.exp(-((m.x - 300) ** 2)), 1e5, -1),
    ],
)
def test_loose_bounds_hide_nothing(objective, top, least):
    assert optimum(model(objective, x=(0, top)), max_error=0.01) == approx(least, abs=0.02)


def test_a_binary_becomes_the_indicator():
    m = model(lambda m: m.z * pyo.sin(m.x))
    ((member,),) = (each.members for each in pwlx.linearize(m, 0.01))
    assert member.indicator is m.z


def test_equal_terms_share_a_member_with_the_weakest_sense_and_the_least_error():
    m = model(lambda m: 10 * pyo.exp(m.x) - pyo.log(m.y + 1) + pyo.sin(m.v))
    m.low = pyo.Constraint(expr=-pyo.exp(m.x) >= -20)
    m.high = pyo.Constraint(expr=pyo.sin(m.v) / 2 >= -0.25)
    table = pwlx.linearize(m, 0.03)
    assert {each.term: each.sense for each in table} == {
        "exp(x)": ">=",
        "log(y + 1)": "<=",
        "sin(v)": "==",
    }
    assert table[0].max_error == approx(0.001) and "checked on samples, not proved" in repr(table)


def test_a_convex_model_needs_no_binaries():
    m = model(lambda m: 2 * m.x**2 + m.x * m.y + m.y**2 + pyo.exp(-m.v) + abs(m.w - m.v))
    m.enough = pyo.Constraint(expr=pyo.sqrt(m.x + 1) + pyo.log(m.y + 1) >= 2)
    pwlx.linearize(m, 0.001)
    pyo.TransformationFactory("pwlx.auto").apply_to(m)
    assert not sum(each.binaries for each in pwlx.report(m))


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
@pytest.mark.parametrize("name", ["pwlx.auto", "pwlx.log_dcc"])
def test_any_formulation_and_solver(name, solver):
    need(solver)
    m = model(lambda m: pyo.sin(2 * m.x) + m.z * (m.y - 3) ** 2 - m.z)
    m.link = pyo.Constraint(expr=m.x * m.y <= 6)
    clone = pyo.TransformationFactory("pwlx.linearize").create_using(
        m, max_error=0.05, side="inner"
    )
    pyo.TransformationFactory(name).apply_to(clone, solver=solver)
    pyo.SolverFactory(solver).solve(clone)
    assert m.goal.active and clone.linearized.terms.violations()[0].amount <= 1e-6
    assert clone.linearized.terms.true_objective() == approx(-1.885, abs=0.06)


def test_a_relative_error_follows_each_term():
    m = model(lambda m: pyo.exp(m.x) + m.y * m.v, x=(0, 15), y=(1, 2), v=(1, 9))
    (linear,) = pwlx.linearize(m, rel_error=0.01).replacements(m.goal)
    for x in (0.4, 7, 14.2):
        m.x.fix(x), m.y.fix(1.3), m.v.fix(x / 2 + 1)
        pyo.SolverFactory("pwlx.highs").solve(m)
        assert pyo.value(linear) == approx(pyo.value(m.goal), rel=0.01)


def test_ranges_come_from_the_constraints_and_bounds_stay():
    m = model(lambda m: pyo.sin(m.y), y=(None, None))
    m.top = pyo.Param(initialize=2, mutable=True)
    m.x.setub(m.top)
    m.link = pyo.Constraint(expr=m.y == m.x**2)
    assert optimum(m) == approx(math.sin(4), abs=1e-3)
    assert m.y.bounds == (None, None) and m.x.upper is m.top


def test_a_condition_does_not_narrow_a_range():
    """Pyomo's FBBT would take x >= 3 as a fact."""
    m = model(lambda m: (m.x - 1) ** 2)
    m.step = pyo.Constraint(expr=pyo.Expr_if(m.x >= 3, 1, 0) <= m.y)
    assert optimum(m) == approx(0, abs=1e-3)


def test_a_row_that_pins_its_variable_still_holds():
    m = model(lambda m: m.x + pyo.sin(m.y))
    m.pin = pyo.Constraint(expr=m.x**2 == 4)
    assert optimum(m) == approx(2 + math.sin(4), abs=1e-3)


def test_linear_parts_keep_their_names_and_params():
    m = model()
    m.price, m.limit = (pyo.Param(initialize=value, mutable=True) for value in (2, 0))
    m.sales = pyo.Expression(expr=m.price * m.x)
    m.goal = pyo.Objective(expr=m.x**2 - m.sales)
    m.enough = pyo.Constraint(expr=m.y**2 - m.x >= m.limit - 20)
    assert optimum(m) == approx(-1, abs=1e-3)
    m.sales.set_value(m.price * m.x + 7)
    assert m.linearized.objective["goal"]() == approx(-8, abs=1e-3)
    m.price.value, m.limit.value = 6, 34
    pyo.SolverFactory("pwlx.highs").solve(m)
    assert m.x.value == approx(2, abs=1e-3)


@pytest.mark.parametrize("gdp", ["gdp.bigm", "gdp.hull"])
def test_rows_in_disjuncts(gdp):
    m = model(lambda m: -m.x - m.y)
    m.either = Disjunction(expr=[[m.x**2 + m.y**2 <= 2], [(m.x - 3) ** 2 <= 0.25, m.y <= 0]])
    terms = pwlx.linearize(m, 0.01)
    for name in ("pwlx.auto", gdp):
        pyo.TransformationFactory(name).apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert m.goal() == approx(-3.5, abs=0.02) and len(terms.violations()) == 1
    m.y.setub(9)
    with pytest.raises(pwlx.UnformulatedError, match="'y' was taken to lie in"):
        pyo.SolverFactory("highs").solve(m)


def test_targets():
    m = model(lambda m: m.x**2)
    m.b = pyo.Block()
    m.b.rows = pyo.Constraint([1, 2], rule=lambda b, i: m.y**i * m.v <= 3)
    pwlx.linearize(m, 0.1, targets=m.b.rows[1])
    assert [row.active for row in (m.goal, *m.b.rows.values())] == [True, False, True]
    pwlx.linearize(m, 0.1, targets=[m.b, m.goal])
    assert len(m.b.linearized.row) == 2 and m.b.component("linearized_1") is None
    with pytest.raises(pwlx.DataError, match="linearized together"):
        pwlx.linearize(m, 0.1, targets=m.goal)
    with pytest.raises(pwlx.DataError, match="'x' is not a constraint"):
        pwlx.linearize(m, 0.1, targets=m.x)


def external(m):
    m.f = pyo.ExternalFunction(math.erf)
    return m.f(m.x)


@pytest.mark.parametrize(
    ("body", "error", "message"),
    [
        (
            lambda m: pyo.sin(m.w),
            0.1,
            r"sin\(w\) needs a finite range for 'w'.*Give it an upper bound",
        ),
        (lambda m: pyo.log(m.x), 0.1, r"log\(x\) is undefined or unbounded at x = 0.*Tighten"),
        (lambda m: 1e-9 / (m.x - 1.234), 0.1, "undefined or unbounded at x = 1.234"),
        (lambda m: pyo.tan(m.x), 0.1, "undefined or unbounded at x = 1.57"),
        (external, 0.1, "external function.*pwlx.approximate"),
        (lambda m: pyo.cos(m.x), 1e-13, r"cos\(x\) needs too many pieces.*larger error"),
        (lambda m: pyo.cos(m.x * m.y), 1e-12, r"cos\(x\*y\) needs too many pieces"),
        (lambda m: pyo.Expr_if(m.x**2 >= m.y, 1, 0), 0.1, "a condition on several inputs"),
        (lambda m: pyo.exp(-1e12 * (m.x * m.y - 1e-5) ** 2), 0.1, "too abruptly"),
    ],
)
def test_a_refusal_names_the_row_the_term_and_the_way_out(body, error, message):
    m = model(lambda m: abs(m.y - 1), w=(0, None))
    m.row = pyo.Constraint(expr=body(m) <= 1e6)
    before = printed(m)
    with pytest.raises(pwlx.DataError, match=f"^row: the term .*{message}"):
        pwlx.linearize(m, error)
    assert printed(m) == before
