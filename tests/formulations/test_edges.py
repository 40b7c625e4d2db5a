"""Ordinary models at the edges, with known answers: inputs beside jumps, far ends, odd sizes."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import Curve
from tests.support import routes
from tests.support.solve import SCIP, formulate, minimum, need, one_member

every_route = pytest.mark.parametrize("route", [*routes.PLAIN, *routes.SEARCHES], ids=str)
plain_routes = pytest.mark.parametrize("route", routes.PLAIN, ids=str)


def tariff(rates):
    return Curve.from_rates([0, 1000, 50000], rates, all_units=True, end=1e5)


def least_output(curve, row=None, bounds=(None, None), switched=False, domain=pyo.Reals):
    m = one_member(curve, bounds=bounds, switched=switched)
    m.x.domain, m.total = domain, pyo.Objective(expr=m.y)
    if row is not None:
        m.row = pyo.Constraint(expr=row(m))
    return m


def fixed_at_998():
    m = least_output(tariff([10, 9, 8]))
    m.x.fix(998)
    return m


def two_carriers():
    m = one_member(Curve.from_rates([0, 2000], [0.05, 0.04], all_units=True, end=99999.99))
    m.row = pyo.Constraint(expr=m.x == 1999.99 * m.z)
    m.total = pyo.Objective(expr=m.y + 0.08 * 1999.99 * (1 - m.z))
    return m


def param_beside_a_jump():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=500000.01, mutable=True)
    fee = Curve([0, 5e5, 5e5, 1e6], [0, 0, 15000, 30000], jumps="left")
    m.f = pwlx.Piecewise(function=fee, input=m.p)
    m.total = pyo.Objective(expr=m.f.output)
    return m


def whole_order(threshold):
    surcharge = Curve.from_rates([0, threshold], [9, 10], all_units=True)
    return least_output(
        surcharge, lambda m: m.x >= threshold, (0, 3 * threshold), domain=pyo.Integers
    )


def table_to(end):
    return least_output(Curve.from_slopes([0, 100, 200, end], [10, 5, 2]), lambda m: m.x == 150)


def unit_beside_a_slack():
    m = one_member(Curve.from_slopes([0, 10, 9999999], [10, 5], y0=500), switched=True)
    m.slack = pyo.Var(bounds=(0, None))
    m.row, m.total = (
        pyo.Constraint(expr=m.x + m.slack == 8),
        pyo.Objective(expr=m.y + 100 * m.slack),
    )
    return m


def loose_scale(most=1e9):
    """The second hour runs at its least load, and the first is left to the slack."""
    m, demand = pyo.ConcreteModel(), [1.35, 12.75]
    m.size, m.on = pyo.Var(bounds=(0, most)), pyo.Var([0, 1], domain=pyo.Binary)
    m.x, m.y, m.slack = pyo.Var([0, 1]), pyo.Var([0, 1]), pyo.Var([0, 1], bounds=(0, None))
    plant = Curve([0.42, 0.82, 1], [1.16, 3.264, 4.331])
    m.f = pwlx.Piecewise(
        [0, 1], function=plant, input=m.x, output=m.y, scale=m.size, indicator=m.on
    )
    m.rows = pyo.Constraint([0, 1], rule=lambda m, t: m.x[t] + m.slack[t] == demand[t])
    m.total = pyo.Objective(expr=sum(m.y[t] + 0.3 * m.on[t] + 20 * m.slack[t] for t in (0, 1)))
    return m


def range_from_the_cost(end=None):
    return least_output(Curve.from_rates([0, 500], [0.15, 0.06], end=end), lambda m: m.x >= 900)


def nothing_but_the_cost():
    """Two suppliers with far ends, and no upper bound anywhere."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1]), pyo.Var([0, 1])
    offers = [Curve.from_slopes([0, 100, 1e9], [10, 2]), Curve.from_slopes([0, 50, 1e9], [9, 8])]
    m.f = pwlx.Piecewise([0, 1], function=offers, input=m.x, output=m.y)
    m.row, m.total = (
        pyo.Constraint(expr=m.x[0] + m.x[1] >= 150),
        pyo.Objective(expr=m.y[0] + m.y[1]),
    )
    return m


def far_axis_of_a_grid():
    m = pyo.ConcreteModel()
    m.x, m.head = pyo.Var(), pyo.Var(bounds=(1, 1))
    chart = pwlx.Mesh.grid([[0, 100, 200, 1e9], [0, 1]], np.transpose([[0, 1000, 1500, 2e9]] * 2))
    m.f = pwlx.Piecewise(function=chart, input=(m.x, m.head))
    m.row, m.total = pyo.Constraint(expr=m.x == 150), pyo.Objective(expr=m.f.output)
    return m


def far_end_in_a_sum():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    parts = [Curve.from_slopes([0, 100, 200, 1e9], [10, 5, 2]), tariff([10, 9, 8])]
    m.f = pwlx.Piecewise(function=pwlx.Separable(parts), input=(m.a, m.b))
    m.rows = pyo.Constraint([0, 1], rule=lambda m, k: [m.a == 150, m.b == 998][k])
    m.total = pyo.Objective(expr=m.f.output)
    return m


def far_mode():
    modes = Curve.from_segments(
        [((0, 0), (100, 1000)), ((50, 900), (1e9, 2e9 + 800))], overlap=True
    )
    return least_output(modes, lambda m: m.x == 60)


def two_meters():
    """Each stays 1 below its threshold, which a margin for the whole table would rule out."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(0, 1e5)), pyo.Var([0, 1])
    rates = Curve.from_rates([0, 1e4, 5e4], [8, 9, 10], all_units=True, end=1e5)
    m.f = pwlx.Piecewise([0, 1], function=rates, input=m.x, output=m.y)
    m.row = pyo.Constraint(expr=m.x[0] + m.x[1] == 19998)
    m.total = pyo.Objective(expr=m.y[0] + m.y[1])
    return m


def just_past_a_fee():
    m = one_member(Curve([0, 1e6, 1e6, 5e6, 1e7], [0, 5e6, 5.2e6, 41.2e6, 51.2e6]))
    m.short = pyo.Var(bounds=(0, 1e7))
    m.row = pyo.Constraint(expr=m.x + m.short == 1_000_010)
    m.total = pyo.Objective(expr=m.y + 1e6 * m.short)
    return m


def small_lots_on_a_large_line():
    m, demand = pyo.ConcreteModel(), [1, 3000, 1, 2000]
    m.t = pyo.RangeSet(0, 3)
    m.x, m.stock = pyo.Var(m.t, bounds=(0, 1e5)), pyo.Var(m.t, bounds=(0, 1e5))
    m.on = pyo.Var(m.t, domain=pyo.Binary)
    line = Curve.from_slopes([0, 5e4, 1e5], [2, 1], y0=500)
    m.f = pwlx.Piecewise(m.t, function=line, input=m.x, indicator=m.on)
    m.rows = pyo.Constraint(
        m.t, rule=lambda m, t: m.x[t] + (m.stock[t - 1] if t else 0) - m.stock[t] == demand[t]
    )
    m.total = pyo.Objective(expr=sum(m.f[t].output + 1000 * m.stock[t] for t in m.t))
    return m


def beside_a_step_on_a_loose_range():
    """On a range of 3e6, HiGHS has called 5437.675 optimal in the incremental form."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(0, None)), pyo.Var([0, 1])
    m.on = pyo.Var(domain=pyo.Binary)
    steps = Curve([0, 2000, 2000, 3000, 3000, 1e9], [1500, 1500, 4500, 4500, 7125, 125006750])
    blocks = Curve([0, 2000, 4000, 7000, 126000], [500, 1375, 2250, 4312.5, 86125])
    m.f = pwlx.Piecewise(function=steps, input=m.x[0], output=m.y[0], sense=">=")
    m.g = pwlx.Piecewise(function=blocks, input=m.x[1], output=m.y[1], sense=">=", indicator=m.on)
    m.row = pyo.Constraint(expr=m.x[0] + m.x[1] >= 4000.4)
    m.total = pyo.Objective(expr=m.y[0] + m.y[1])
    return m


def fixed_charge_on_large_amounts():
    """The margin of 3e-6 at its jump must not pass for the size of an input."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(0, 3e7)), pyo.Var([0, 1])
    offers = [
        Curve([0, 0, 3e7], [0, 3.75e6, 1.2e7], jumps="left"),
        Curve([0, 1e7, 3e7], [0, 3e6, 8e6]),
    ]
    m.f = pwlx.Piecewise([0, 1], function=offers, input=m.x, output=m.y)
    m.row = pyo.Constraint(expr=m.x[0] + m.x[1] >= 2.8e7)
    m.total = pyo.Objective(expr=m.y[0] + m.y[1])
    return m


KNOWN = {
    "a fixed charge on large amounts": (fixed_charge_on_large_amounts, 7.5e6),
    "beside a step on a loose range": (beside_a_step_on_a_loose_range, 2875.175),
    "two meters": (two_meters, 159_984),
    "just past a fee": (just_past_a_fee, 5_200_090),
    "small lots on a large line": (small_lots_on_a_large_line, 12_004),
    "below a surcharge": (lambda: least_output(tariff([9, 10, 11]), lambda m: m.x >= 998), 8982),
    "below a discount": (lambda: least_output(tariff([10, 9, 8]), lambda m: m.x == 998), 9980),
    "at a surcharge": (lambda: least_output(tariff([9, 10, 11]), lambda m: m.x == 1000), 10000),
    "fixed below a discount": (fixed_at_998, 9980),
    "above a fixed charge": (
        lambda: least_output(
            Curve([0, 0, 1e4], [0, 50, 20050], jumps="left"), lambda m: m.x == 0.3
        ),
        50.6,
    ),
    "two carriers": (two_carriers, 99.9995),
    "a Param": (param_beside_a_jump, 15000.0003),
    "ten million pieces": (lambda: whole_order(1e7), 1e8),
    "a million pieces": (lambda: whole_order(1e6), 1e7),
    "a table to 999999": (lambda: table_to(999999), 1250),
    "a table to 1e9": (lambda: table_to(1e9), 1250),
    "a switch": (unit_beside_a_slack, 580),
    "a loose bound": (
        lambda: least_output(
            Curve.from_rates([0, 100], [10, 8], all_units=True), lambda m: m.x == 95, (0, 1e9)
        ),
        950,
    ),
    "a ramp": (
        lambda: least_output(Curve([0, 0.001, 1e4], [0, 500, 10500]), lambda m: m.x >= 0.005),
        500.004,
    ),
    "a loose scale": (loose_scale, 27.3 + 12.75 / 0.42 * 1.16),
    "no end": (range_from_the_cost, 99),
    "an end of 1e38": (lambda: range_from_the_cost(1e38), 99),
    "only the cost": (nothing_but_the_cost, 1100),
    "a grid": (far_axis_of_a_grid, 1250),
    "a sum": (far_end_in_a_sum, 1250 + 9980),
    "modes": (far_mode, 600),
}


@every_route
@pytest.mark.parametrize("case", KNOWN)
def test_the_known_optimum(case, route):
    make, expected = KNOWN[case]
    assert route.optimum(make()) == approx(expected, rel=2e-6)


@pytest.mark.parametrize(("output", "holds"), [(0, False), (15000.0003, True)])
def test_check_tells_a_known_input_from_the_jump(output, holds):
    m = param_beside_a_jump()
    m.f.output.value = output
    assert (pwlx.check(m) == []) == holds


@pytest.mark.parametrize("route", routes.SEARCHES, ids=str)
def test_the_search_loses_no_input_inside_a_range(route):
    """No bound tells that the amount is 999.99 or 1500."""
    m = least_output(tariff([9, 10, 11]), lambda m: m.x == 999.99 + 500.01 * m.z)
    m.spare = pyo.Var(bounds=(0, 2000))
    m.w = pyo.Var(bounds=(-900, 900))
    m.row.set_value(m.x == 999.99 + 500.01 * m.z + m.w)
    m.held = pyo.Constraint([1, -1], rule=lambda m, way: way * m.w + m.spare <= 1000)
    m.other = pyo.Constraint([1, -1], rule=lambda m, way: way * m.w - m.spare <= -1000)
    assert route.optimum(m) == approx(8999.91)


def tiny_outputs():
    return least_output(Curve(range(5), 1e-8 * np.array([4, 2, 5, 1, 6])))


def huge_penalty(penalty=1e13):
    m = pyo.ConcreteModel()
    m.x, m.y, m.over = pyo.Var(range(5)), pyo.Var(range(5)), pyo.Var(bounds=(0, None))
    returns = [Curve([0, 1, 2], [0, 1, 4 + k]) for k in range(5)]
    m.f = pwlx.Piecewise(range(5), function=returns, input=m.x, output=m.y)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 4 + m.over)
    m.total = pyo.Objective(expr=sum(m.y.values()) - penalty * m.over, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("route", routes.SEARCHES, ids=str)
def test_the_search_takes_numbers_of_any_size(route):
    assert route.optimum(tiny_outputs()) / 1e-8 == approx(1)
    assert route.optimum(huge_penalty()) == approx(15)


@plain_routes
def test_tiny_outputs_are_refused_unless_the_objective_makes_up_for_them(route):
    m = tiny_outputs()
    with pytest.raises(pwlx.FormulationError, match=r"f: .* spans only 6e-08.*Change units"):
        route.optimum(m)
    assert m.f.formulation is None
    m = least_output(Curve(range(5), 1e-5 * np.array([4, 2, 5, 1, 6])))
    m.total.expr = 1e5 * m.y
    assert route.optimum(m) == approx(1, rel=1e-4)


def test_tiny_outputs_are_refused_if_the_objective_comes_later():
    m = formulate(one_member(tiny_outputs().f.function), "pwlx.auto")
    with pytest.raises(pwlx.UnformulatedError, match="spans only 6e-08"):
        minimum(m, m.y)


def test_a_huge_penalty_is_refused_only_for_a_solver_that_cannot_take_it(tmp_path):
    words = r"The costs run from 1 for a unit of 'y\[0\]' to 1e\+13 for a unit of 'over'"
    with pytest.raises(pwlx.FormulationError, match=f"{words}, and GLPK"):
        formulate(huge_penalty(), "pwlx.auto", solver="glpk")
    m = formulate(huge_penalty(), "pwlx.auto")
    assert routes.plain_optimum(m) == approx(15)
    with pytest.raises(pwlx.UnformulatedError, match=f"{words}, and GLPK"):
        routes.plain_optimum(m, "glpk")
    with pytest.raises(pwlx.UnformulatedError, match="name that in solver="):
        m.write(str(tmp_path / "model.lp"))
    formulate(m, "pwlx.auto", solver="highs").write(str(tmp_path / "model.lp"))
    assert routes.plain_optimum(formulate(huge_penalty(1e7), "pwlx.auto"), "glpk") == approx(15)


def test_a_range_that_is_too_wide_for_highs_is_refused_there():
    def in_watts():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3))
        plant = Curve([0, 1e9, 2e9, 3e9], [0, 5, 7, 12])
        m.f = pwlx.Piecewise(range(3), function=plant, input=m.x)
        m.row = pyo.Constraint(expr=sum(m.x.values()) == 4e9)
        m.total = pyo.Objective(expr=sum(each.output for each in m.f.values()))
        return formulate(m, "pwlx.delta")

    with pytest.raises(pwlx.UnformulatedError, match=r"f\[0\]: its input spans up to .*HiGHS"):
        routes.plain_optimum(in_watts())
    assert routes.plain_optimum(in_watts(), "gurobi_direct") == approx(14)
    assert routes.plain_optimum(in_watts(), "pwlx.highs") == approx(14)


@pytest.mark.parametrize(
    ("curve", "bounds", "advice"),
    [
        (Curve.from_slopes([0, 100, 200, 1e8], [10, 5, 2]), (0, None), "Give 'x' an upper bound"),
        (Curve([0, 0], [0, 1000], right_slope=1), (0, 1e8), "Give 'x' a tighter upper bound"),
        (Curve.from_slopes([-1e8, -100, 0], [2, 1]), (None, 0), "Give 'x' a lower bound"),
    ],
)
def test_with_no_range_the_bound_to_give_is_named(curve, bounds, advice):
    m = one_member(curve, bounds=bounds)
    m.other = pyo.Var(bounds=(0, None))
    m.row = pyo.Constraint(expr=np.sign(curve.x.sum() or 1) * m.x + m.other >= 5)
    with pytest.raises(pwlx.FormulationError, match=f"f: its input can range .* skip.*{advice}"):
        formulate(m, "pwlx.auto")
    assert m.f.formulation is None and m.component("pwlx_guard") is None


def test_a_margin_that_would_cut_off_an_end_of_a_loose_range_is_refused():
    m = one_member(Curve.from_rates([0, 100], [9, 10], all_units=True), bounds=(99.9, 1e5))
    with pytest.raises(pwlx.FormulationError, match=r"jump at 100 would cut off 99\.9\. Give 'x'"):
        formulate(m, "pwlx.auto")


def test_the_margin_follows_the_range_and_the_solver():
    def margin(top, **options):
        m = one_member(Curve.from_rates([0, 100], [9, 10], all_units=True), bounds=(0, top))
        formulate(m, "pwlx.delta", **options)
        m.x.setub(100)
        return minimum(m, 100 - m.x + (m.y - 9 * m.x))

    found = margin(200), margin(2000), margin(2000, solver="highs")
    assert found == approx((0.01, 0.1, 0.01), rel=1e-3)


def test_tighten_cuts_every_function_and_guards_that():
    m = least_output(Curve(range(9), [0, 5, 6, 11, 12, 17, 18, 23, 24]), lambda m: m.x >= 6.5)
    assert pwlx.report(formulate(m, "pwlx.mc"))[0].binaries == 8
    assert pwlx.report(formulate(m, "pwlx.mc", tighten=True))[0].binaries == 2
    assert routes.plain_optimum(m) == approx(20.5)
    m.row.set_value(m.x >= 7)
    assert routes.plain_optimum(m) == approx(23)
    m.row.deactivate()
    with pytest.raises(
        pwlx.UnformulatedError, match=r"f is out of date.*'x' can range over \[0, 8\]"
    ):
        routes.plain_optimum(m)
    assert routes.plain_optimum(m, "pwlx.highs") == approx(0)
    with pytest.raises(pwlx.DataError, match="tighten is 'yes'"):
        formulate(m, "pwlx.mc", tighten="yes")


def test_tighten_cuts_a_mesh():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(4.2, 5.8)), pyo.Var()
    m.f = pwlx.Piecewise(function=pwlx.Mesh.grid([range(9)] * 2, np.multiply), input=(m.a, m.b))
    m.row, m.total = pyo.Constraint(expr=m.a + m.b == 6.5), pyo.Objective(expr=m.f.output)
    whole = pwlx.report(formulate(m, "pwlx.mc"))[0].binaries, routes.plain_optimum(m)
    assert pwlx.report(formulate(m, "pwlx.mc", tighten=True))[0].binaries <= whole[0] / 8
    assert routes.plain_optimum(m) == approx(whole[1])


@every_route
def test_other_members_give_a_range(route):
    """A rebate with no end, on the sum of twelve bills. One order earns it."""
    m = pyo.ConcreteModel()
    m.x, m.bill = pyo.Var(range(12)), pyo.Var(range(12))
    m.order = pwlx.Piecewise(
        range(12), function=Curve([0, 50, 100], [0, 600, 1000]), input=m.x, output=m.bill
    )
    rebate = Curve.from_rates([0, 1000], [1, 0.9], all_units=True)
    m.rebate = pwlx.Piecewise(function=rebate, input=sum(m.bill.values()))
    m.row, m.total = (
        pyo.Constraint(expr=sum(m.x.values()) >= 95),
        pyo.Objective(expr=m.rebate.output),
    )
    assert route.optimum(m) == approx(900)


def test_a_refusal_lists_few_names():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), bounds=(0, None))
    m.f = pwlx.Piecewise(function=Curve.from_rates([0, 5], [2, 1]), input=sum(m.x.values()))
    with pytest.raises(
        pwlx.FormulationError, match=r"'x\[2\]' an upper bound and so on for 197"
    ) as caught:
        formulate(m, "pwlx.auto")
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize("way", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("name", ["pwlx.auto", "pwlx.cc"])
def test_a_disjunct_that_cannot_hold_is_not_chosen(name, way):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(5, 6)), pyo.Var(bounds=(0, 20))
    m.small, m.large = Disjunct(), Disjunct()
    m.small.f = pwlx.Piecewise(function=Curve([0, 2, 4], [0, 6, 8]), input=m.x, output=m.y)
    m.large.f = pwlx.Piecewise(function=Curve([2, 4, 6], [9, 6, 7]), input=m.x, output=m.y)
    m.either = Disjunction(expr=[m.small, m.large])
    assert minimum(formulate(formulate(m, name), way), m.y) == approx(6.5)


@pytest.mark.parametrize("solver", [SCIP, "highs", "glpk", "gurobi_direct"])
@pytest.mark.parametrize("given", ["scale", "input", "Param"])
def test_no_row_is_without_a_variable(given, solver):
    m, bowl = pyo.ConcreteModel(), Curve([0, 1, 3], [0, 1, 7])
    m.x, m.p = pyo.Var(bounds=(4, 4)), pyo.Param(initialize=2, mutable=True)
    keywords = {"scale": {"input": m.x, "scale": 2}, "input": {"input": 2}, "Param": {"input": m.p}}
    m.f = pwlx.Piecewise(function=bowl, sense=">=", **keywords[given])
    least = minimum(formulate(m, "pwlx.auto"), m.f.output, need(solver))
    assert least == approx(8 if given == "scale" else 4)
    if given == "Param":
        m.p = 4
        assert minimum(m, m.f.output, solver) is None


def test_a_call_for_a_block_reads_only_that_block(monkeypatch):
    """So a call for each of many takes linear time."""
    m = pyo.ConcreteModel()
    m.b = pyo.Block(range(20))
    for block in m.b.values():
        block.x = pyo.Var()
        block.f = pwlx.Piecewise(function=tariff([10, 9, 8]), input=block.x)
        block.row = pyo.Constraint(expr=block.x == 998)
    m.total = pyo.Objective(expr=sum(each.f.output for each in m.b.values()))
    read, inner = [], type(m.total).expr.fget
    with monkeypatch.context() as patch:
        patch.setattr(
            type(m.total), "expr", property(lambda self: read.append(self) or inner(self))
        )
        for block in m.b.values():
            formulate(block, "pwlx.auto")
    assert read == [] and routes.plain_optimum(m) == approx(20 * 9980)


@pytest.mark.parametrize("route", routes.ALL_SEARCHES, ids=str)
@pytest.mark.parametrize("threshold", [150, 1000])
def test_the_play_of_a_large_input_does_not_make_up_for_the_margin_of_a_small_one(threshold, route):
    """One is cheap up to its threshold and the other below 20, so one fee is due."""
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    large = Curve([0, threshold, threshold, 2000], [0, 0, 5000, 5000], jumps="left")
    m.f = pwlx.Piecewise(function=large, input=m.a)
    m.g = pwlx.Piecewise(
        function=Curve([0, 20, 20, 40], [0, 0, 5000, 5000], jumps="right"), input=m.b
    )
    m.row = pyo.Constraint(expr=m.a + m.b >= threshold + 20)
    m.total = pyo.Objective(expr=2 * (m.a + m.b) + m.f.output + m.g.output)
    assert route.optimum(m) == approx(2 * (threshold + 20) + 5000)


@plain_routes
@pytest.mark.parametrize("end", [2e5, 2e6])
def test_a_margin_does_not_swallow_the_only_band_that_pays(end, route):
    rates = Curve.from_rates([0, 100, 1e3, 1e4, 1e5], [1, 11, 12, 13, 14], all_units=True, end=end)
    m = one_member(rates, bounds=(0, end))
    m.total = pyo.Objective(expr=10 * m.x - m.y, sense=pyo.maximize)
    assert 9 * 99 <= route.optimum(m) < 9 * 100


@plain_routes
def test_rows_that_contradict_each_other_beside_a_far_end(route):
    m = least_output(Curve.from_slopes([0, 100, 200, 1e9], [10, 5, 2]), lambda m: m.x >= 150)
    m.cap = pyo.Constraint(expr=m.x <= 10)
    assert route.optimum(m) == "infeasible"


def test_a_refusal_advises_only_what_can_work():
    m = far_axis_of_a_grid()
    m.row.set_value(m.x == 500)
    with pytest.raises(pwlx.FormulationError, match=r"shorter axis.*pwlx\.highs"):
        formulate(m, "pwlx.auto")
    m = pyo.ConcreteModel()
    m.x, m.part = pyo.Var(bounds=(150, None)), Disjunct()
    m.part.f = pwlx.Piecewise(function=Curve.from_slopes([0, 100, 200, 1e7], [10, 5, 2]), input=m.x)
    with pytest.raises(pwlx.FormulationError, match=r"Give 'x' an upper bound\.$"):
        formulate(m, "pwlx.auto")
