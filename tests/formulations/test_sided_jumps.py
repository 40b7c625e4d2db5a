"""Jumps that belong to one side: in calls, in every formulation, in the search and in `check`."""

import json
import pickle
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib import pyplot
from pyomo.environ import units
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import Curve
from tests.support import effort
from tests.support.solve import (
    GENERAL,
    OWN_SOLVERS,
    formulate,
    minimum,
    one_member,
    search_on,
    solver_for,
)

DISCOUNT = Curve([0, 100, 100, 200], [0, 1000, 900, 1800], jumps="right")
ROUTES = [*GENERAL, "refine", "branch"]


def least(m, expression, route):
    if route.startswith("pwlx."):
        return minimum(formulate(m, route), expression, solver_for(route))
    m.del_component("goal")
    m.goal = pyo.Objective(expr=expression)
    results = pyo.SolverFactory("pwlx.highs").solve(m, formulation=route, rel_gap=0)
    return m.goal() if pyo.check_optimal_termination(results) else None


class Bands:
    """The oracle: a line for each band, and for each inner edge the side that it belongs to."""

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 5])
        self.edges = (
            np.cumsum(rng.integers(2, 5, rng.integers(3, 6))) - rng.integers(0, 9)
        ).tolist()
        self.lines = [
            (int(rng.integers(-3, 4)), 40 * k * (-1) ** k) for k in range(len(self.edges) - 1)
        ]
        self.sides = rng.choice(["left", "right"], len(self.edges) - 2).tolist()
        self.is_endless = bool(rng.random() < 0.3)

    def curve(self, margin=None, may_be_endless=True):
        x = np.repeat(self.edges, 2)[1:-1]
        y = [self.lines[i // 2][0] * at + self.lines[i // 2][1] for i, at in enumerate(x)]
        slope = self.lines[-1][0] if self.is_endless and may_be_endless else None
        return Curve(x, y, jumps=self.sides, margin=margin, right_slope=slope)

    def __call__(self, x):
        inner = zip(self.edges[1:-1], self.sides, strict=True)
        slope, level = self.lines[
            sum(x > at or (x == at and side == "right") for at, side in inner)
        ]
        return slope * x + level


@pytest.mark.parametrize(("route", "seed"), effort.crossed(ROUTES, effort.seeds(quick=1, full=4)))
def test_each_route_states_the_declared_set(route, seed):
    """At, and just beside, each jump: always on, switched, and at a scale of 2 or 3."""
    bands, margin = Bands(seed), Fraction(1, 8)
    cases = [
        (at + way * margin, switched, scale, sense)
        for at, (switched, scale, sense) in zip(
            bands.edges[1:-1] * 6,
            [(s, k, sense) for s in (0, 1) for k, sense in ((None, "=="), (2, "=="), (3, ">="))]
            * 3,
            strict=False,
        )
        for way in (-1, 0, 1)
    ]
    m = pyo.ConcreteModel()
    m.i = pyo.RangeSet(0, len(cases) - 1)
    m.x, m.y = pyo.Var(m.i, bounds=(-60, 90)), pyo.Var(m.i, bounds=(-999, 999))
    m.z, m.s = pyo.Var(m.i, domain=pyo.Binary), pyo.Var(m.i, bounds=(0, 4))
    m.f = pwlx.Piecewise(
        m.i,
        function=lambda m, i: bands.curve(float(margin), cases[i][2] is None),
        input=m.x,
        output=m.y,
        indicator=lambda m, i: m.z[i] if cases[i][1] else None,
        scale=lambda m, i: cases[i][2] and m.s[i],
        sense=lambda m, i: cases[i][3],
    )
    m.held = pyo.ConstraintList()
    for i, (x, _, scale, _) in enumerate(cases):
        for variable, value in ((m.x, float(x * (scale or 1))), (m.z, 1), (m.s, scale or 1)):
            m.held.add(variable[i] == value)
    for sign in (1, -1):
        least(m, sign * sum(m.y.values()), route)
        expected = [
            999 if (sign, sense) == (-1, ">=") else (scale or 1) * float(bands(x))
            for x, _, scale, sense in cases
        ]
        assert [each.value for each in m.y.values()] == approx(expected, abs=1e-4)
        assert pwlx.check(m) == []

    within = one_member(bands.curve(float(margin)), switched=True, bounds=(-60, 90))
    way = 1 if bands.sides[0] == "left" else -1
    within.held = pyo.Constraint(expr=within.x == float(bands.edges[1] + way * margin / 2))
    assert least(within, within.y, route) is None


@pytest.mark.parametrize(("route", "seed"), effort.crossed(ROUTES, range(4)))
def test_an_integer_input_makes_them_exact(route, seed):
    bands, m = Bands(seed), pyo.ConcreteModel()
    step, offset = [(1, 0), (0.5, 0), (2, 1), (1, 0.25)][seed]
    first, last = (
        int(np.ceil((bands.edges[0] - offset) / step)),
        int((bands.edges[-1] - offset) // step),
    )
    m.k = pyo.RangeSet(first, last)
    m.n = pyo.Var(m.k, domain=pyo.Integers, bounds=(first, last))
    given = m.n if seed == 0 else lambda m, k: step * m.n[k] + offset
    m.f = pwlx.Piecewise(m.k, function=bands.curve(margin=1.5), input=given)
    m.held = pyo.Constraint(m.k, rule=lambda m, k: m.n[k] == k)
    for sign in (1, -1):
        least(m, sign * sum(each.output for each in m.f.values()), route)
        found = [each.output.value for each in m.f.values()]
        assert found == approx([bands(step * k + offset) for k in m.k], abs=1e-5)
        assert pwlx.check(m) == []


@pytest.mark.parametrize("seed", range(10))
def test_calls_and_copies(seed):
    bands = Bands(seed)
    curve = bands.curve(margin=[None, 0.01][seed % 2])
    x = np.arange(bands.edges[0], bands.edges[-1], 0.5)
    copies = [
        pwlx.from_dict(json.loads(json.dumps(curve.to_dict()))),
        pickle.loads(pickle.dumps(curve)),
        eval(repr(curve)),
        curve.simplify(),
    ]
    for each in (curve, *copies):
        assert each == curve and each.margin == curve.margin and hash(each) == hash(curve)
        assert each(x) == approx(list(map(bands, x))) == each(x, at_jump="upper")


def test_only_a_function_that_needs_it_gets_version_3():
    assert DISCOUNT.to_dict()["version"] == pwlx.Separable([DISCOUNT]).to_dict()["version"] == 3
    assert Curve(DISCOUNT.x, DISCOUNT.y) != DISCOUNT
    plain = [
        Curve([0, 1, 1, 2], [0, 1, 1, 3], jumps="left"),
        Curve([0, 0, 2], [0, 1, 3], jumps="right"),
        Curve.from_rates([0, 5], [1, 2]),
        Curve.from_rates([0, 5], [2, 2], all_units=True),
    ]
    assert [(each.to_dict()["version"], each.margin) for each in plain] == [(1, None)] * 4
    assert plain[1] == Curve([0, 2], [1, 3])
    with pytest.raises(pwlx.DataError, match="has the fields"):
        pwlx.from_dict(DISCOUNT.to_dict() | {"version": 2})


@pytest.mark.parametrize(
    "price",
    [
        DISCOUNT,
        Curve(DISCOUNT.x[::-1], DISCOUNT.y[::-1], jumps="right"),
        Curve.from_segments(DISCOUNT.segments, jumps="right"),
        Curve.from_rates([0, 100], [10, 9], all_units=True),
        Curve.from_rates([0, 100], [10, 9], all_units=True, end=100),
        pwlx.Separable([DISCOUNT]),
        "approximated",
    ],
)
@pytest.mark.parametrize("route", ["refine", "pwlx.auto"])
def test_a_discount_that_starts_at_the_threshold_and_a_rebate(price, route):
    if price == "approximated":
        price = pwlx.approximate(lambda q: q * (10 if q < 100 else 9), (0, 200), 1e-6)
    m = one_member(price, bounds=(0, 100))
    m.x.domain = pyo.Integers
    assert least(m, -m.y, route) == approx(-990)
    m.x.setlb(100)
    m.rebate = pyo.Constraint(expr=m.y >= 1000 * m.z)
    assert least(m, m.y - 150 * m.z, route) == approx(900)


@pytest.mark.parametrize("solver", ["highs", *OWN_SOLVERS])
@pytest.mark.parametrize("top", [200, 5000])
def test_no_solvers_tolerance_crosses_the_default_margin(solver, top):
    price = Curve.from_rates([0, 100], [10, 9], all_units=True, end=top)
    assert price.margin == approx(5e-5 * top)
    names = {"gurobi": "gurobi_direct", "cplex": "cplex_direct", "xpress": "xpress_direct"}
    plain = (names | {"scip": "scip_direct"}).get(solver, solver)
    search_on(solver)
    for name in effort.pick(quick=["pwlx.delta"], full=["pwlx.delta", "pwlx.mc", "pwlx.log_cc"]):
        m = formulate(one_member(price), name, solver=plain)
        m.held = pyo.Constraint(expr=m.x == 100)
        assert minimum(m, -m.y, plain) == approx(-900, abs=1e-2)
        m.held.set_value(m.x <= 100)
        margin = price.margin * {"highs": 0.1, "scip": 0.1, "cbc": 0.1, "xpress": 0.52}.get(
            solver, 1
        )
        assert minimum(m, -m.y, plain) == approx(-10 * (100 - margin), rel=1e-5)


def test_a_fixed_charge_is_not_paid_at_zero_and_sums_and_units_keep_the_sides():
    m = one_member(Curve([0, 0, 10], [0, 5, 15], jumps="left"), bounds=(0, 0))
    assert least(m, -m.y, "pwlx.mc") == approx(0)
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    m.f = pwlx.Piecewise(function=pwlx.Separable([DISCOUNT] * 2), input=(m.n, m.x))
    assert least(m, -m.f.output, "refine") == approx(-990 - 1000, rel=2e-6) and pwlx.check(m) == []
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 0.1), units=units.MW)
    in_kw = Curve([x * units.kW for x in DISCOUNT.x.tolist()], DISCOUNT.y, jumps="right", margin=2)
    m.f = pwlx.Piecewise(function=in_kw, input=m.x)
    assert least(m, -m.f.output, "pwlx.delta") == approx(-980) and m.f.function is in_kw


@pytest.mark.parametrize(
    ("x", "y", "holds"),
    [(100, 900, True), (100, 1000, False), (100 - 1e-7, 1000, False), (99.999, 999.99, True)],
)
def test_check_knows_the_side_and_takes_true_points_within_the_margin(x, y, holds):
    m = one_member(DISCOUNT)
    m.x.value, m.y.value = x, y
    assert (pwlx.check(m) == []) == holds


def test_no_tolerance_crosses_a_jump_on_a_wide_range():
    endless = Curve.from_rates([0, 100], [10, 9], all_units=True)
    for top in (50_000, 1e7):
        m = one_member(endless, bounds=(0, top))
        m.held = pyo.Constraint(expr=m.x == 100)
        assert least(m, -m.y, "refine") == approx(-900)
        assert least(m, -m.y, "pwlx.delta") == approx(-900)


def test_a_constant_input_needs_no_margin():
    m = pyo.ConcreteModel()
    m.f = pwlx.Piecewise(function=DISCOUNT, input=99.999)
    assert least(m, m.f.output, "pwlx.delta") == approx(999.99)


def test_the_end_that_is_not_on_the_curve_is_drawn_hollow():
    lines = pwlx.plot.curve(DISCOUNT).lines
    hollow = [each.get_xydata().tolist() for each in lines if each.get_mfc() == "white"]
    pyplot.close("all")
    assert hollow == [[[100, 1000]]]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Curve([0, 1], [0, 1], margin=0.1), "margin= is for"),
        (lambda: Curve(DISCOUNT.x, DISCOUNT.y, jumps="left", margin=0), "margin is 0"),
        (lambda: Curve(DISCOUNT.x, DISCOUNT.y, jumps=["left"] * 2), "has 1 jump"),
        (lambda: Curve([0, 1, 1, 1, 2], range(5), jumps="left"), "three times"),
        (lambda: Curve.from_segments([((0, 0), (0, 1))], jumps="left"), "vertical"),
        (lambda: Curve.from_segments(DISCOUNT.segments, overlap=True, jumps="left"), "Modes"),
    ],
)
def test_bad_sides_are_named(make, words):
    with pytest.raises(pwlx.DataError, match=words):
        make()


@pytest.mark.parametrize("kind", ["param", "variable", "integer", "sum"])
@pytest.mark.parametrize(("known", "cost"), [(99.999, 999.99), (99.5, 995), (100, 900)])
def test_a_known_input_within_the_margin_is_not_lost(kind, known, cost):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=known, mutable=True)
    m.x = pyo.Var(domain=pyo.Integers if kind == "integer" else pyo.Reals)
    m.x.fix(known, skip_validation=True)
    given = {"param": m.p, "sum": 2 * m.x - m.p}.get(kind, m.x)
    m.f = pwlx.Piecewise(function=DISCOUNT, input=given)
    assert [least(m, sign * m.f.output, "refine") for sign in (1, -1)] == approx([cost, -cost])
    assert pwlx.check(m) == [] and pwlx.explain(m).is_feasible


def test_an_output_that_does_not_jump_has_no_hollow_point():
    lines = pwlx.plot.curve(Curve([0, 5, 5], [[0, 0], [3, 1], [4, 1]], jumps="right")).lines
    hollow = [each.get_xydata().tolist() for each in lines if each.get_mfc() == "white"]
    pyplot.close("all")
    assert hollow == [[[5, 3]]]
