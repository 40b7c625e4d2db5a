"""`pwlx.highs` on a non-linear model as it is. PWLX_MODELS sets how many SCIP checks."""

import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import identify_variables
from pyomo.core.expr.calculus.derivatives import differentiate as pyomos_slopes
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.derivatives import differentiate
from pyomo_pwlx._expressions.evaluation import enclosure, evaluate
from pyomo_pwlx._expressions.nodes import Affine, call, number
from pyomo_pwlx._expressions.operators import OPERATORS
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._nonlinear import reading
from pyomo_pwlx._nonlinear.envelopes import Envelope
from tests.support import effort, nonlinear
from tests.support.solve import OWN_SOLVERS, SCIP, formulate, need, search_on, worst_row

SEEDS = effort.seeds(quick=4, full=40, override="PWLX_MODELS")


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **keywords)


def condition(results):
    return str(results.solver.termination_condition)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["terms", "plant"])
def test_the_answer_is_scips(kind, seed):
    need(SCIP)
    if kind == "terms":
        problem = nonlinear.make(seed)
        m, (least, reached) = nonlinear.in_pyomo(problem), nonlinear.optimum(problem)
    else:
        m, (least, reached) = nonlinear.plant_in_pyomo(seed), nonlinear.plant_optimum(seed)
    results, sign = solve(m, threads=1), int(m.goal.sense)
    assert condition(results) == ("optimal" if least < math.inf else "infeasible")
    if least < math.inf:
        bound, value = sorted(
            sign * each for each in (results.problem.lower_bound, results.problem.upper_bound)
        )
        play = 2e-5 * max(abs(reached), 1)  # Each solver may use its tolerance on the rows.
        assert value == approx(sign * m.goal(), rel=1e-12, abs=1e-12) and worst_row(m) <= 1e-6
        assert (
            bound <= reached + play and least - play <= value <= reached + 1e-4 * abs(value) + play
        )


def test_curves_that_are_made_anew_get_time_to_catch_up():
    m = nonlinear.plant_in_pyomo(92)
    assert condition(solve(m, threads=1)) == "optimal" and m.goal() == approx(4.018532, rel=1e-4)


def one_row(objective, row=None, bounds=(-3, 4), others=(-2, 5)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=others)
    m.goal = pyo.Objective(expr=objective(m.x, m.y))
    if row is not None:
        m.row = pyo.Constraint(expr=row(m.x, m.y))
    return m


FREE, POSITIVE = (None, None), (0, None)
KNOWN = {
    "no bounds": (lambda x, y: x * x - 2 * x + y * y + x * y, None, FREE, FREE, -4 / 3),
    "a pole": (lambda x, y: 1 / x + x + y, None, POSITIVE, (0, 1), 2),
    "a logarithm": (lambda x, y: x - pyo.log(x) + y, None, FREE, (0, 1), 1),
    "entropy": (lambda x, y: x * pyo.log(x) + y, None, (0, 1), (0, 1), -1 / math.e),
    "a root's domain": (
        lambda x, y: y - x,
        lambda x, y: y >= pyo.sqrt(1 - x * x),
        (-3, 4),
        FREE,
        -1,
    ),
    "a huge exp": (lambda x, y: pyo.exp(x) - 2 * x + y, None, (0, 500), (0, 1), 2 - math.log(4)),
    "a circle": (lambda x, y: x + y, lambda x, y: x * x + y * y == 2, FREE, FREE, -2),
    "a variable power": (lambda x, y: -(x**y), lambda x, y: x + y <= 4, (1, 2), (1, 2), -4),
    "a fixed charge": (
        lambda x, y: pyo.Expr_if(x > 0, 5 + x, 0) + y,
        lambda x, y: x + y >= 7,
        (0, 9),
        (0, 3),
        12,
    ),
    "steps": (lambda x, y: 3 * pyo.ceil(x) - 4 * x + y, None, (0.2, 2.5), (0, 1), -2),
    "cases": (lambda x, y: pyo.Expr_if(x * y <= 1, -x - y, 5), None, (0, 4), (0, 2), -4.25),
    "a narrow well": (
        lambda x, y: y - pyo.exp(-(((x - 1.7) / 0.01) ** 2)),
        None,
        (-3, 4),
        (0, 1),
        -1,
    ),
    "a square of watts": (
        lambda x, y: 1e-6 * (y - 30 * x),
        lambda x, y: y == 5e6 - x - 4e-8 * x**2,
        (-2.5e6, 2.5e6),
        FREE,
        -72.75,
    ),
    "a product of watts": (
        lambda x, y: 1e-8 * (x + y),
        lambda x, y: 1e-16 * x * y >= 4,
        (1e8, 5e8),
        (1e8, 5e8),
        4,
    ),
    "apparent power": (
        lambda x, y: -1e-8 * (x + y),
        lambda x, y: pyo.sqrt(x * x + y * y) <= 2e8,
        (0, 5e8),
        (0, 5e8),
        -(8**0.5),
    ),
    "a small row": (
        lambda x, y: 1e4 * (x + y),
        lambda x, y: x * y >= 4e-8,
        (0, 1e-3),
        (0, 1e-3),
        4,
    ),
    "small ranges": (
        lambda x, y: 1e6 * (x + y),
        lambda x, y: 1e12 * x * y >= 4,
        (0, 1e-5),
        (0, 1e-5),
        4,
    ),
    "a number as a condition": (lambda x, y: pyo.Expr_if(x, y, y + 1), None, (2, 3), (1, 2), 1),
    "a size beside a penalty": (
        lambda x, y: 100 * x**0.38 + 1e6 * y,
        lambda x, y: x + y >= 1e5,
        POSITIVE,
        POSITIVE,
        100 * 1e5**0.38,
    ),
    "a size in a cost and in a denominator": (
        lambda x, y: y * y / (x + 1) + x + 10 * x**0.5,
        lambda x, y: y >= 1,
        POSITIVE,
        (0, 5),
        1,
    ),
    "a rate of return in dollars": (
        lambda x, y: x + y,
        lambda x, y: 6e7 / (1 + x) + 7.2e7 / (1 + x) ** 2 == 1e8,
        (0, 0.3),
        (0, 1),
        0.2,
    ),
    "a rate of reaction": (
        lambda x, y: x + 50 * y**0.6,
        lambda x, y: y * 1e12 * pyo.exp(-15000 / x) >= 5,
        (300, 900),
        (0, 100),
        624.7576,
    ),
    "an exp that overflows": (
        lambda x, y: x + y,
        lambda x, y: pyo.exp(x) >= 10,
        (0, 1000),
        (0, 1),
        math.log(10),
    ),
    "loose bounds": (lambda x, y: x + 4 * y, lambda x, y: x * y >= 4, (0, 1e10), (0, 1e10), 8),
    "a share": (
        lambda x, y: (x + 1) / (x + y),
        lambda x, y: -2 * x - 2 * y <= -2,
        (0, 9),
        (0, 4),
        0.25,
    ),
    "a norm": (
        lambda x, y: -x - y,
        lambda x, y: (x**4 + y**4) ** 0.25 <= 1,
        (-3, 4),
        (-2, 5),
        -(2**0.75),
    ),
    "watts": (
        lambda x, y: 1e-12 * x * x + 3e-4 * y,
        lambda x, y: x + y == 4e8,
        (0, 5e8),
        (0, 5e8),
        97_500,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    *given, optimum = KNOWN[name]
    m = one_row(*given)
    results = solve(m)
    assert condition(results) == "optimal" and worst_row(m) <= 1e-6
    assert m.goal() == approx(optimum, rel=1e-4) and results.problem.lower_bound <= optimum + 1e-6


@pytest.mark.parametrize("solver", OWN_SOLVERS)
def test_on_other_solvers_and_with_formulated_members(solver):
    m = one_row(lambda x, y: pyo.sin(3 * x) + y, lambda x, y: x * y >= 1, (1, 4))
    m.f = pwlx.Piecewise(function=pwlx.Curve([1, 2, 4], [0, 1, 1.2]), input=m.x, output=m.y)
    results = search_on(solver).solve(formulate(m, "pwlx.delta"), formulation="pwlx.delta")
    golden = (1 + 5**0.5) / 2
    assert condition(results) == "optimal" and pwlx.check(m) == []
    assert m.goal() == approx(math.sin(3 * golden) + golden - 1, rel=1e-4)


@pytest.mark.parametrize(("price", "demand"), [(1e5, 111), (1e6, 124), (1e7, 98)])
def test_a_row_of_large_costs_is_met_to_its_last_digits(price, demand):
    m = one_row(lambda x, y: x, lambda x, y: x + y == demand, (0, 80), (0, 80))
    m.costs = pyo.Var([0, 1])
    m.first = pyo.Constraint(expr=m.costs[0] >= price * (2 * m.x + 0.01 * m.x**2))
    m.second = pyo.Constraint(expr=m.costs[1] >= price * 8 * m.y**0.7)
    m.goal.expr = sum(m.costs.values())
    rest = demand - 80
    assert condition(solve(m)) == "optimal" and worst_row(m) <= 1e-6 + 1e-13 * m.goal()
    assert m.goal() == approx(price * (2 * rest + 0.01 * rest**2 + 8 * 80**0.7), rel=1e-4)


def test_a_large_quadratic_penalty_takes_few_rounds():
    demands = 5e4 * (1 + 0.9 * np.sin(np.arange(12)))
    m = pyo.ConcreteModel()
    m.power, m.short = pyo.Var(range(12), bounds=(0, 1e5)), pyo.Var(range(12))
    m.on, m.rows = pyo.Var(range(12), domain=pyo.Binary), pyo.ConstraintList()
    for t, demand in enumerate(demands.tolist()):
        m.rows.add(m.power[t] + m.short[t] == demand)
        m.rows.add(m.power[t] <= 1e5 * m.on[t])
    m.goal = pyo.Objective(
        expr=sum(100 * m.on[t] + 1e-7 * m.power[t] ** 2 + 1e6 * m.short[t] ** 2 for t in m.on)
    )
    results = solve(m)
    assert m.goal() == approx((100 + 1e-7 * demands**2).sum(), rel=1e-4)
    assert int(re.search(r"(\d+) relaxation", results.solver.message)[1]) <= 4


@pytest.mark.parametrize("unit", [1, 1e-6, 1e-9])
def test_the_objectives_unit_does_not_widen_the_gap(unit):
    m = one_row(lambda x, y: unit * (x + 2 * y + 3 * pyo.sin(2 * x)), lambda x, y: x * y >= 4)
    m.x.bounds = m.y.bounds = 0, 6
    results, x = solve(m), np.linspace(2 / 3, 6, 100_001)
    least = (x + 8 / x + 3 * np.sin(2 * x)).min()
    assert results.problem.lower_bound / unit == approx(least, rel=1e-4)
    assert m.goal() / unit == approx(least, rel=1e-4)


def test_an_integer_that_is_narrowed_to_one_value_keeps_it():
    def cost(x, y):
        return 0.3 * (x - 8) ** 2 + 0.04 * (y - 6) ** 4 + 0.1 * pyo.exp(2 * x) / y**4

    m = one_row(cost, lambda x, y: 2 * x - 5 * y <= -1, (1, 20), (1, 20))
    m.y.domain = pyo.Integers
    x, y = np.meshgrid(np.linspace(1, 20, 40_001), np.arange(1.0, 21))
    costs = 0.3 * (x - 8) ** 2 + 0.04 * (y - 6) ** 4 + 0.1 * np.exp(2 * x) / y**4
    assert condition(solve(m)) == "optimal"
    assert m.goal() == approx(costs[2 * x - 5 * y <= -1].min(), rel=1e-4)


def test_a_pole_may_be_kept_away_by_several_rows_or_in_many_steps():
    m = one_row(lambda x, y: (x + 1) / (x + y), lambda x, y: x + 2 * y >= 2, (0, 9), (0, 4))
    assert condition(solve(m)) == "optimal" and m.goal() == approx(0.25, rel=1e-4)
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(50), bounds=(0, 4)) for _ in range(2))
    m.some = pyo.Constraint(range(50), rule=lambda m, t: m.x[t] + m.y[t] >= 1)
    m.goal = pyo.Objective(expr=sum(1 / (m.x[t] + m.y[t]) for t in m.x))
    assert condition(solve(m)) == "optimal" and m.goal() == approx(50 / 8, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The gap of this non-linear model")
@pytest.mark.parametrize("size", [1e-8, 1e-14])
@pytest.mark.parametrize("is_moved", [False, True])
def test_a_tiny_row_is_not_taken_to_hold_at_zero(size, is_moved):
    def row(x, y):
        return x * y - size == 0 if is_moved else x * y == size

    m = one_row(lambda x, y: (x + y) / size**0.5, row, (0, 1), (0, 1))
    ending = condition(solve(m))
    assert (ending == "other" and size < 1e-8) or m.goal() == approx(2, rel=1e-3)


def test_infeasible_and_unbounded():
    ring = one_row(lambda x, y: x, lambda x, y: x * y >= 2.3, (0, 3), (0, 3))
    ring.cap = pyo.Constraint(expr=ring.x + ring.y <= 3)
    assert condition(solve(ring)) == "infeasible" and ring.x.value is None
    ray = one_row(lambda x, y: x * x - y, others=FREE)
    assert condition(solve(ray)) in ("unbounded", "infeasibleOrUnbounded")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            (lambda x, y: pyo.sin(x) + y, None, FREE),
            r"goal: the term sin\(x\) needs a finite range for 'x'",
        ),
        ((lambda x, y: 1 / x + y, None), r"goal: the term x\*\*-1 is undefined, unbounded"),
        ((lambda x, y: pyo.log(x) + y, None, (0, 1)), r"log\(x\) is undefined, unbounded"),
        ((lambda x, y: -x * y, None, POSITIVE), "Give it an upper bound"),
        (
            (lambda x, y: -x, lambda x, y: x * y >= 4, (0, 1e11), (0, 1e11)),
            r"x\*y takes values",
        ),
        ((lambda x, y: x**y + (x - 1) ** 2, None, (-3, 4), (3, 4)), r"x\*\*y is undefined"),
        ((lambda x, y: pyo.log(x) * y, None, (0, 0)), "is undefined"),
    ],
)
def test_what_cannot_be_relaxed_is_refused_with_the_way_out(given, words):
    m = one_row(*given)
    with pytest.raises(pwlx.DataError, match=words):
        solve(m)
    assert m.x.value is None and m.goal.active


def test_keywords(capsys):
    m = one_row(lambda x, y: pyo.sin(3 * x) * y, lambda x, y: x * x + y <= 6)
    results = solve(m, load_solutions=False, rel_gap=1e-6, tee=True)
    assert m.x.value is None and "relaxation of the non-linear model" in capsys.readouterr().out
    m.solutions.load_from(results)
    assert m.goal() == approx(-5) == results.problem.lower_bound
    assert condition(solve(m, warmstart=True)) == "optimal" and m.goal() == approx(-5, rel=1e-4)
    assert condition(solve(m, timelimit=0)) == "maxTimeLimit"
    with pytest.raises(pwlx.FormulationError, match="cannot state the relaxation"):
        solve(m, formulation="pwlx.convex")
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for keywords, words in [
        ({"prices": "fixed"}, "pwlx.linearize first"),
        ({"options": {"objective_target": 0}}, "as a constraint"),
        ({"options": {"solve_relaxation": True}}, "Relax the integers"),
    ]:
        with pytest.raises(pwlx.DataError, match=words):
            solve(m, **keywords)
    m.either = Disjunction(expr=[[m.x <= 0], [m.x >= 1]])
    with pytest.raises(pwlx.DataError, match=r"gdp\.bigm"):
        solve(m)


def test_time_may_run_out_between_any_two_looks_at_the_clock(monkeypatch):
    for looks in range(1, 400, 19):
        seconds = iter(np.linspace(0, 1, looks))
        monkeypatch.setattr(Clock, "elapsed", property(lambda _, ticks=seconds: next(ticks, 1)))
        m = one_row(lambda x, y: pyo.sin(3 * x) * y, lambda x, y: x * x + y <= 6)
        results = solve(m, timelimit=1)
        assert condition(results) in ("maxTimeLimit", "optimal")
        assert results.problem.lower_bound <= -5 + 1e-6 <= results.problem.upper_bound + 2e-6


def test_an_optimum_that_is_not_attained_is_not_called_one():
    m = one_row(lambda x, y: pyo.Expr_if(x > 1, x, 5) + y, None, (0, 3), (0, 1))
    with pytest.warns(pwlx.PiecewiseWarning, match="could not be closed") as caught:
        results = solve(m)
    assert caught[0].filename == __file__
    assert condition(results) == "other" and results.problem.lower_bound <= 1 + 1e-9 <= m.goal()


X = Affine.of(0)
OF_SEVERAL = {
    "+",
    "*",
    "add",
    "multiply",
    "divide",
    "**",
    "max",
    "min",
    "<",
    "<=",
    "==",
    "and",
    "if",
}
NODES = {name: call(name, Affine(((0, 0.9),), 0.2)) for name in OPERATORS if name not in OF_SEVERAL}
NODES |= {f"power {p}": call("**", X, number(p)) for p in (2, 3, -1, -2, 0.5, -0.5, 2.5)}
NODES |= {
    "valve": call("+", call("abs", call("sin", X.times(9))), call("**", X, number(2))),
    "product": call("*", X, call("exp", X.times(-2)), call("cos", X.times(5))),
    "x ** x": call("**", X, X),
    "max": call("max", call("sin", X), X.times(0.3)),
}


@pytest.mark.parametrize("name", NODES)
def test_enclosures_slopes_and_envelopes_hold_at_dense_points(name):
    node, rng = NODES[name], np.random.default_rng(0)
    ends = np.sort(rng.uniform(-4, 4, (2, 300)), axis=0)
    y = evaluate(node, [ends[0] + np.linspace(0, 1, 101)[:, None] * np.ptp(ends, axis=0)])
    lower, upper = enclosure(node, Bounds(*ends))
    assert (np.isnan(y) | ((lower - 1e-9 <= y) & (y <= upper + 1e-9))).all()

    span = (1.1, 1.4) if name == "acosh" else (0.05, 0.85)
    x = rng.uniform(*span, 20_000)
    y = evaluate(node, [x])
    quotient = (evaluate(node, [x + 1e-7]) - evaluate(node, [x - 1e-7])) / 2e-7
    slopes = differentiate(node, [x]).slopes.get(0, 0.0)
    assert np.isclose(slopes, quotient, rtol=1e-5, atol=1e-6).mean() > 0.999
    for sense, sign in ((">=", 1), ("<=", -1)):
        envelope = Envelope(node, sense, span, is_whole=False)
        for _ in range(4):
            curve = envelope.curve(span)
            assert (sign * (y - curve(x)) >= -1e-9 * np.abs(y).max()).all()
            envelope.refine(x[0])
        assert curve(x[0]) == approx(y[0], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_rows_that_are_evaluated_together_agree_with_pyomo(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(12), initialize=lambda m, j: rng.uniform(0.5, 2))
    m.rows = pyo.ConstraintList()
    for _ in range(30):
        point = [rng.uniform(0.5, 2) * m.x[j] + 0.1 for j in rng.choice(12, 6).tolist()]
        terms = [nonlinear.TERMS[at](pyo, *point) for at in rng.choice(6, 2).tolist()]
        m.rows.add(sum(terms) + point[0] ** point[1] + point[2] / point[3] <= 3)
    compiled, model = reading.read_model(m, [], list(m.rows.values()))
    at = compiled.present_values()
    tangents, values = model.tangents_at(at), [pyo.value(row.body) for row in m.rows.values()]
    slopes = [pyomos_slopes(row.body, wrt_list=compiled.variables) for row in m.rows.values()]
    assert tangents.slopes.toarray()[1:] == approx(np.array(slopes), abs=1e-12)
    assert (tangents.slopes @ at + tangents.levels)[1:] == approx(values)
    assert model.misses_at(at) == approx(np.maximum(np.array(values) - 3, 0))


@pytest.mark.parametrize(
    "holds", [lambda v, at: v >= at, lambda v, at: v == at, lambda v, at: pyo.inequality(at, v, 9)]
)
def test_a_condition_on_a_param_does_not_freeze_those_on_variables(holds):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.Integers, bounds=(0, 9)), pyo.Var()
    m.p, m.need = (pyo.Param(initialize=1, mutable=True) for _ in range(2))
    m.first = pyo.Constraint(expr=m.x == pyo.Expr_if(holds(m.p, 1), m.need + 0 * m.y, 0))
    m.second = pyo.Constraint(expr=m.y >= pyo.Expr_if(holds(m.x, 6), 20, 0) + m.x)
    m.goal = pyo.Objective(expr=m.y)
    for m.need, expected in [(2, 2), (6, 26), (2, 2)]:
        assert condition(solve(m)) == "optimal" and m.goal() == approx(expected)


def chain(steps, step):
    m = pyo.ConcreteModel()
    m.x, m.level = pyo.Var(range(steps), bounds=(0, 1)), pyo.Expression(range(steps))
    for t in range(steps):
        m.level[t] = step(m.level[t - 1] if t else 0) + m.x[t]
    return m, m.level[steps - 1]


def test_a_long_chain_of_linear_expressions():
    m, last = chain(400, lambda before: 0.99 * before)
    m.full = pyo.Constraint(expr=last >= 0.5)
    m.goal = pyo.Objective(expr=sum(each**2 for each in m.x.values()))
    assert condition(solve(m)) == "optimal" and m.goal() == approx(
        0.25 / sum(0.99 ** (2 * t) for t in m.x)
    )
    m.full.set_value(last**2 >= 0.25)
    m.goal.expr = sum(m.x.values())
    assert condition(solve(m)) == "optimal" and m.goal() == approx(0.5, rel=1e-4)


@pytest.mark.parametrize("route", [solve, lambda m: pwlx.linearize(m, 0.1)])
def test_a_long_chain_of_other_expressions_is_refused_with_the_way_out(route):
    m, last = chain(1200, lambda before: abs(before - 1))
    m.goal = pyo.Objective(expr=last)
    with pytest.raises(pwlx.DataError, match="Make the level a Var"):
        route(m)
    assert m.goal.active and len(list(identify_variables(m.level[3]))) == 4


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_greatest_of_hundreds(sense):
    m, lifts = pyo.ConcreteModel(), 0.3 * np.sin(np.arange(200))
    m.x = pyo.Var(range(200), bounds=(0, 2))
    m.all = pyo.Constraint(expr=sum(m.x.values()) == 200)
    m.f = pwlx.Piecewise(function=pwlx.Curve([0, 1, 2], [0, 3, 4]), input=m.x[0])
    m.goal = pyo.Objective(expr=MaxExpression([m.x[j] + lifts[j] for j in m.x]), sense=sense)
    assert condition(solve(formulate(m, "pwlx.auto"))) == "optimal"
    expected = 1 + lifts.mean() if sense == pyo.minimize else 2 + lifts.max()
    assert m.goal() == approx(expected, rel=1e-4)


@pytest.mark.parametrize("linearized", [False, True])
def test_a_term_that_cannot_reach_its_limit_is_infeasible_and_no_error(linearized):
    quotient = one_row(lambda x, y: x + y, lambda x, y: y / (1 + x**2) <= -1, (-2, 3), (0, 3))
    square = one_row(lambda x, y: x, lambda x, y: y**2 + x <= -5, (0, 20), FREE)
    square.f = pwlx.Piecewise(
        function=pwlx.Curve([1, 3, 5], [2, -1, 6]), input=square.x, output=square.y
    )
    for m in (quotient, square):
        if linearized:
            pwlx.linearize(m, 0.1)
        assert condition(solve(m)) == "infeasible"
