"""`explain` names a few things that cannot hold together, in the modeller's words."""

import itertools
import logging

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.conflict import candidates, finder
from tests.support import effort, slipped
from tests.support.solve import OWN_SOLVERS, formulate, printed, search_on

BOILER = pwlx.Curve([1, 4, 10], [2, 6, 12])
DEAD_BAND = pwlx.Curve.from_segments([((-5, 5), (0, 0)), ((1, 1), (10, 12))])


def heating(steps=48, function=BOILER, switched=True, room=0, demand=None):
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(0, steps - 1)
    m.demand = pyo.Param(m.t, initialize=demand or {}, default=5, mutable=True)
    m.heat, m.on = pyo.Var(m.t), pyo.Var(m.t, domain=pyo.Binary)
    indicator = m.on if switched else None
    m.boiler = pwlx.Piecewise(m.t, function=function, input=m.heat, indicator=indicator)
    m.level = pyo.Var(m.t, bounds=(0, room))

    def need(m, t):
        drawn = (m.level[t - 1] if t else 0) - m.level[t] if room else 0
        return m.heat[t] + drawn == m.demand[t]

    m.need = pyo.Constraint(m.t, rule=need)
    m.total = pyo.Objective(expr=sum(each.output for each in m.boiler.values()))
    return m


def entries(table):
    assert table.is_minimal and table.is_feasible is False
    return {(cause.name, cause.kind) for cause in table}


@pytest.mark.parametrize("name", [None, "pwlx.delta", "pwlx.sos2", "pwlx.log_cc"])
def test_a_demand_halfway_to_the_least_load_does_not_make_the_unit_on(name):
    for curve in (BOILER, pwlx.Curve([1, 3], [2, 4], right_slope=4)):
        m = heating(3, curve, demand={1: 0.5})
        m.heat.setub(20)
        assert "boiler[1] allows 0 or 1 " in pwlx.explain(formulate(m, name) if name else m).summary


@pytest.mark.parametrize("name", [None, "pwlx.delta", "pwlx.sos2", "pwlx.log_cc"])
def test_a_demand_below_the_least_load(name):
    m = heating(demand={17: 0.4})
    before = printed(formulate(m, name) if name else m)
    table = pwlx.explain(m)
    assert table.summary == "boiler[17] allows 0 or 1 to 10, but need[17] asks for 0.4."
    assert [(each.component, each.amount) for each in table] == [
        (m.boiler[17], approx(0.4)),
        (m.need[17], approx(0.4)),
    ]
    assert printed(m) == before
    assert table.summary in repr(table) and table.summary in table._repr_html_()
    assert table.to_dataframe()["kind"].tolist() == ["member", "row"]


@pytest.mark.parametrize(
    ("force", "words"),
    [
        (
            lambda m: m.add_component("hold", pyo.Constraint(expr=2 * m.heat[17] == 1)),
            "hold asks for 0.5",
        ),
        (lambda m: m.heat[17].fix(0.5), "heat[17] is fixed at 0.5"),
        (
            lambda m: setattr(m.heat[17], "bounds", (0.5, 0.5)),
            "heat[17] is kept to 0.5 by its bounds",
        ),
    ],
)
def test_an_input_in_a_dead_band(force, words):
    m = heating(function=DEAD_BAND, switched=False)
    m.need[17].deactivate()
    force(m)
    before, table = printed(m), pwlx.explain(m)
    assert table.summary == f"boiler[17] allows -5 to 0 or 1 to 10, but {words}."
    assert table[0].amount == approx(0.5) and printed(m) == before


def test_an_axis_in_feet_and_an_input_in_metres():
    m = pyo.ConcreteModel()
    m.flow, m.head = pyo.Var(range(48)), pyo.Var(range(48), bounds=(100, 300))
    pump = pwlx.Mesh.grid([[0, 5, 10], [100, 200, 300]], lambda q, h: q * h)
    m.pump = pwlx.Piecewise(range(48), function=pump, input=lambda m, t: (m.flow[t], m.head[t]))
    m.head[17].bounds = 30, 90
    table = pwlx.explain(m)
    assert table.summary == (
        "pump[17] allows 100 to 300 for its input 2, head[17], but head[17] is kept to 30 to 90 by "
        "its bounds."
    )
    assert [each.amount for each in table] == approx([10, 10])


@pytest.mark.parametrize("length", [3, effort.pick(quick=12, full=30)])
def test_a_store_that_runs_dry(length):
    high = range(10, 10 + length)
    m = heating(room=length - 0.5, demand=dict.fromkeys(high, 11))
    m.heat.setub(10)
    table = pwlx.explain(m)
    expected = {(f"boiler[{t}]", "member") for t in high} | {(f"need[{t}]", "row") for t in high}
    assert entries(table) == expected | {("level[9]", "bounds"), (f"level[{high[-1]}]", "bounds")}
    assert table.summary.startswith("boiler[10] allows 0 or 1 to 10 for heat[10], but the other")
    assert table.summary.endswith("ask for 10.5.") and table[0].amount == approx(0.5)


def test_two_of_the_models_own_rows():
    m = heating(room=20)
    m.least = pyo.Constraint(expr=m.heat[3] + 2 * m.level[7] >= 9)
    m.most = pyo.Constraint(expr=pyo.inequality(1, m.heat[3] + 2 * m.level[7], 6))
    table = pwlx.explain(m)
    assert table.summary == (
        "least asks for heat[3] + 2*level[7] >= 9, "
        "but most asks for 1 <= heat[3] + 2*level[7] <= 6."
    )
    assert [each.amount for each in table] == approx([3, 3])


def test_a_feasible_model_gives_an_empty_table():
    for m in (heating(room=3), pyo.ConcreteModel()):
        table = pwlx.explain(m)
        assert table == [] and table.is_feasible and repr(table) == "The model is feasible."


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda m: m.on[1].fix(0), "boiler[1] is off, and so allows only 0 for heat[1]"),
        (lambda m: (m.on[1].fix(1), m.demand[1].set_value(0)), "is on, and so allows 1 to 10"),
        (lambda m: m.boiler[1].output.setub(4), "needs boiler[1].out == 7 at heat[1] = 5"),
        (
            lambda m: setattr(m.heat[1], "domain", pyo.Integers) or m.demand[1].set_value(2.5),
            "whole",
        ),
        (lambda m: setattr(m.heat[1], "bounds", (3, 2)), "heat[1] is kept to 3 to 2"),
        (lambda m: m.heat[1].fix(4), "need[1] asks for 5, but heat[1] is fixed at 4."),
        (lambda m: m.add_component("two", pyo.Constraint(expr=m.on[0] + m.on[1] >= 3)), "two asks"),
        (lambda m: m.add_component("p", pyo.Constraint(expr=m.demand[1] >= 7)), "misses by 2"),
    ],
)
def test_other_slips_are_put_in_words(slip, words):
    m = heating(3)
    slip(m)
    assert words in pwlx.explain(m).summary


def test_a_hole_a_sum_an_expression_and_an_sos_set():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 9))
    m.x.fix(1)
    triangle = pwlx.Mesh([[0, 0], [1.5, 0], [0, 1.5]], [[0, 1, 2]], [0, 1, 1])
    m.f = pwlx.Piecewise(function=triangle, input=(m.x[0], m.x[1]))
    assert "f has no value at (x[0], x[1]) = (1, 1)" in pwlx.explain(m).summary
    m.f.function = pwlx.Separable([DEAD_BAND, pwlx.Curve([2, 3], [0, 1])])
    assert "f allows 2 to 3 for its input 2, x[1], but x[1] is fixed" in pwlx.explain(m).summary
    m.f.deactivate()
    m.g = pwlx.Piecewise(function=DEAD_BAND, input=m.x[0] - 0.5 * m.x[1])
    assert entries(pwlx.explain(m)) == {("g", "member"), ("x[0]", "fixed"), ("x[1]", "fixed")}
    m.g.deactivate()
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    assert entries(pwlx.explain(m)) == {("one", "SOS set"), ("x[0]", "fixed"), ("x[1]", "fixed")}


def test_a_tariff_with_no_top_needs_no_bound_in_the_set():
    tariff = pwlx.Curve.from_rates([0, 100], [10, 9], all_units=True, margin=1)
    m = heating(3, tariff, switched=False, demand={1: 99.5})
    m.heat.setub(500)
    table = pwlx.explain(m)
    assert entries(table) == {("boiler[1]", "member"), ("need[1]", "row")}
    assert table.summary.startswith("boiler[1] allows 0 to 99 or 100 or more (it stops short of a")
    m.heat.setub(None)
    assert entries(pwlx.explain(m)) == entries(table)
    m.demand[1] = 50
    m.boiler[1].output.setlb(600)
    assert entries(pwlx.explain(m)) == entries(table) | {("boiler[1].out", "bounds")}


def test_where_an_integer_makes_a_jump_exact_it_is_named_too():
    tariff = pwlx.Curve.from_rates([0, 100], [10, 9], all_units=True, end=200)
    m = heating(2, tariff, switched=False, demand={1: 99.5})
    m.heat.domain = pyo.Integers
    assert entries(pwlx.explain(m)) == {("heat[1]", "integer"), ("need[1]", "row")}
    m.need[1].set_value(m.heat[1] <= 100)
    m.boiler[1].output.setlb(995)
    assert {("heat[1]", "integer"), ("boiler[1]", "member")} < entries(pwlx.explain(m))


def test_a_scale_beside_an_indicator_and_an_indicator_fixed_at_a_fraction():
    m = heating(1)
    m.twin = pwlx.Piecewise(function=BOILER, input=m.heat[0], indicator=m.on[0], scale=6)
    assert "twin allows 0, or 1 to 10 times its scale (6.0), but" in pwlx.explain(m).summary
    m.twin.deactivate()
    m.on[0].fix(0.5, skip_validation=True)
    assert pwlx.explain(m).summary.endswith("but on[0] is fixed at 0.5.")


def test_a_fixed_factor_counts_as_a_number_and_other_products_are_refused():
    m = heating(3)
    m.share = pyo.Var(initialize=2)
    m.cap = pyo.Constraint(expr=m.share * m.heat[1] <= 6)
    m.total.expr = pyo.exp(m.heat[0])
    with pytest.raises(pwlx.DataError, match="cap is not linear"):
        pwlx.explain(m)
    m.share.fix()
    assert entries(pwlx.explain(m)) == {("cap", "row"), ("need[1]", "row")} and m.share.fixed
    m.either = Disjunction(expr=[[m.heat[0] <= 1], [m.heat[0] >= 2]])
    with pytest.raises(pwlx.DataError, match="either is a Disjunction"):
        pwlx.explain(m)


def test_a_conflict_that_only_branching_shows_is_found_in_a_window(monkeypatch):
    monkeypatch.setattr(candidates, "_WINDOW", 60)
    monkeypatch.setattr(candidates, "_OVERLAP", 20)
    m, sizes = heating(100, room=20), []
    m.packs = pyo.Var(range(3), domain=pyo.NonNegativeIntegers, bounds=(0, 50))
    m.odd = pyo.Constraint(expr=2 * m.packs[0] + 4 * m.packs[1] - 6 * m.packs[2] == 1 + m.level[60])
    m.level[60].fix(0)
    solve = finder.solve_trial
    monkeypatch.setattr(
        finder, "solve_trial", lambda t, *a: sizes.append(len(t.rows)) or solve(t, *a)
    )
    found = entries(pwlx.explain(m))
    whole = {(f"packs[{i}]", "integer") for i in range(3)}
    assert found == whole | {("odd", "row"), ("level[60]", "fixed")} and max(sizes) <= 60


def test_at_a_time_limit_it_gives_what_it_has(monkeypatch):
    m = heating(room=29.5, demand=dict.fromkeys(range(10, 40), 11))
    solve, calls = finder.solve_trial, itertools.count()

    def solve_then_expire(trial, solver, clock):
        if next(calls) == 8:
            clock._whole.expire()
        return solve(trial, solver, clock)

    monkeypatch.setattr(finder, "solve_trial", solve_then_expire)
    table = pwlx.explain(m)
    assert {f"need[{t}]" for t in range(10, 40)} <= {each.name for each in table}
    assert not table.is_minimal and "may not be the smallest" in repr(table)
    with pytest.warns(pwlx.PiecewiseWarning, match="Time ran out"):
        table = pwlx.explain(m, time_limit=0)
    assert table == [] and table.is_feasible is None and "Time ran out" in repr(table)


@pytest.mark.parametrize("solver", OWN_SOLVERS)
def test_on_other_solvers(solver):
    search_on(solver)
    table = pwlx.explain(heating(6, demand={2: 0.4}), solver=solver)
    assert table.summary == "boiler[2] allows 0 or 1 to 10, but need[2] asks for 0.4."


@pytest.mark.parametrize("seed", effort.seeds(quick=7, full=180, override="PWLX_MODELS"))
def test_the_set_is_infeasible_and_needs_each_entry(seed):
    plant = slipped.draw(seed)
    table = pwlx.explain(slipped.to_pyomo(plant))
    assert not slipped.can_hold(plant, slipped.all_entries(plant))
    found = entries(table)
    assert not slipped.can_hold(plant, found)
    assert [each for each in found if not slipped.can_hold(plant, found - {each})] == []


def test_the_warning_of_an_infeasible_solve_names_explain_or_the_cause(caplog):
    m, solver = heating(3, demand={1: 0.4}), pyo.SolverFactory("pwlx.highs")
    with caplog.at_level(logging.WARNING, "pyomo.pwlx"):
        solver.solve(m)
        assert "pwlx.explain(model) says why" in caplog.text
        m.heat[1].fix(3)
        solver.solve(m)
        assert "need[1] has no free variable, and misses by 2.6" in caplog.text
        m.heat[1].unfix()
        m.heat[2].bounds = 7, 6
        solver.solve(m)
        assert "heat[2] has bounds that cross: 7 and 6" in caplog.text


@pytest.mark.parametrize("name", ["pwlx.highs", "highs", "appsi_highs"])
def test_check_reports_values_that_a_failed_solve_left(name):
    m, solver = heating(3), pyo.SolverFactory(name)
    solver.solve(m if name.startswith("pwlx") else formulate(m, "pwlx.auto"))
    assert pwlx.check(m) == []
    m.demand[1] = 0.4
    solver.solve(m, load_solutions=False)
    (report,) = pwlx.check(m)
    if name.startswith("pwlx"):
        assert "found no solution (infeasible)" in report.problem and report.member is None
    else:
        assert (report.name, report.amount) == ("need[1]", approx(4.6))
    assert "last solve" in str(pwlx.check(m))
    m.demand[1] = 5
    solver.solve(m)
    assert pwlx.check(m) == []
    solver.solve(formulate(heating(2), "pwlx.auto"))  # Another model's solve makes these stale.
    assert pwlx.check(m) == []


@pytest.mark.parametrize(
    ("function", "bounds", "top", "words"),
    [
        (DEAD_BAND, (0, 0.5), None, None),
        (pwlx.Curve.from_segments([((-5, 5), (-1, 0)), ((1, 1), (10, 12))]), (0, 0.5), None, "and"),
        (BOILER, (0, 10), 1, r"values are in \[2, 12\]"),
        (BOILER, (0, 10), 2, None),
    ],
)
def test_a_member_that_can_never_be_on_gets_a_warning(function, bounds, top, words):
    m = heating(1, function)
    m.heat[0].bounds = bounds
    m.boiler[0].output.setub(top)
    if words is None:
        assert formulate(m, "pwlx.delta").boiler[0].formulation
        return
    with pytest.warns(pwlx.PiecewiseWarning, match=f"never be on.*{words}"):
        formulate(m, "pwlx.delta")


def test_a_count_of_units_that_can_only_be_zero_gets_a_warning():
    m = pyo.ConcreteModel()
    m.x, m.units = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.f = pwlx.Piecewise(function=BOILER, input=m.x, scale=m.units)
    assert formulate(m, "pwlx.delta").f.formulation
    m.x.setub(0.9)
    with pytest.warns(pwlx.PiecewiseWarning, match=r"never be on.*one unit's domain is \[1, 10\]"):
        formulate(m, "pwlx.delta")


def test_check_reports_a_solve_that_ended_in_an_error():
    m, solver = heating(2, switched=False), pyo.SolverFactory("pwlx.highs")
    solver.solve(m)
    m.heat[1].setlb(20)
    with pytest.raises(pwlx.DataError, match="so the model is infeasible"):
        solver.solve(m)
    assert "found no solution" in pwlx.check(m)[0].problem


@pytest.mark.parametrize("unit", [1, 1e-3, 1e-6])
def test_amounts_where_the_bound_of_a_scale_is_no_part_of_the_conflict(unit):
    """One unit makes 4,500 kW for 9 5/6, and two for 9 1/6."""
    m = pyo.ConcreteModel()
    m.kw, m.cost, m.on = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.units = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
    curve = pwlx.Curve([2e3, 5e3, 8e3, 8e3, 11e3], [unit * y for y in (4, 11, 13, 16, 22)])
    m.f = pwlx.Piecewise(
        function=curve, input=m.kw, output=m.cost, sense=">=", scale=m.units, indicator=m.on
    )
    m.need = pyo.Constraint(expr=m.kw >= 4500)
    m.budget = pyo.Constraint(expr=m.cost <= 8.3 * unit)
    table = pwlx.explain(m)
    assert table.summary.startswith("f needs cost >= ")
    assert table[0].amount == approx((55 / 6 - 8.3) * unit, rel=1e-5)


def test_a_maximum_is_refused_as_not_linear():
    m = heating(2)
    m.peak = pyo.Constraint(expr=MaxExpression(list(m.heat.values())) <= 3)
    with pytest.raises(pwlx.DataError, match="peak is not linear"):
        pwlx.explain(m)


@pytest.mark.parametrize("as_expression", [False, True])
@pytest.mark.parametrize("is_shared", [True, False])
def test_a_second_input_is_named_if_it_has_a_part_in_the_conflict(is_shared, as_expression):
    """With a head of its own, either pump alone could move 15, but neither can move 5."""
    m = pyo.ConcreteModel()
    m.flow, m.head, m.on = pyo.Var([1, 2]), pyo.Var([1, 2]), pyo.Var([1, 2], domain=pyo.Binary)

    def inputs(m, i):
        head = m.head[1 if is_shared else i]
        return m.flow[i], 2 * head if as_expression else head

    grid = pwlx.Mesh.grid([[10, 20, 30], [40, 50]], lambda flow, head: flow * head)
    m.pump = pwlx.Piecewise([1, 2], function=grid, input=inputs, indicator=m.on)
    m.need = pyo.Constraint(expr=m.flow[1] + m.flow[2] == (15 if is_shared else 5))
    table = pwlx.explain(m)
    assert [each.name for each in table] == ["pump[1]", "pump[2]", "need"]
    for each in table[:2]:
        assert ("head[1], is 0 while it is off and 40 to 50" in each.says) == is_shared
        assert ("head" in each.says) == is_shared
