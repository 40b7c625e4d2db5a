"""Inputs that have gone wrong in other piecewise tools, under every formulation."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx import Curve
from tests.support.solve import (
    GENERAL,
    formulate,
    minimum,
    one_member,
    output_range,
    solver_for,
)


@pytest.fixture(params=GENERAL)
def name(request):
    return request.param


@pytest.fixture
def solver(name):
    return solver_for(name)


def test_flat_pieces(name, solver):
    m = formulate(one_member(Curve((0, 2, 4, 6), (1, 1, 5, 5))), name)
    for x in (1, 3, 5):
        assert output_range(m, x, solver) == approx((x, x))


def test_descending_breakpoints(name, solver):
    m = formulate(one_member(Curve((4, 2, 0), (6, 5, 0)), ">="), name)
    m.x.fix(1)
    assert minimum(m, m.y, solver) == approx(2.5)
    assert m.f.formulation != "pwlx.convex"


def test_only_some_members_have_an_indicator(name, solver):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var("ab"), pyo.Var("ab"), pyo.Var(domain=pyo.Binary)
    m.f = pwlx.Piecewise(
        ["a", "b"],
        function=Curve((2, 4, 6), (5, 8, 14)),
        input=m.x,
        output=m.y,
        indicator=lambda m, i: m.z if i == "a" else None,
    )
    formulate(m, name)
    m.z.fix(0), m.x["b"].fix(3)
    for sign in (1, -1):
        minimum(m, sign * (m.x["a"] + m.y["a"] + m.y["b"]), solver)
        assert [m.x["a"].value, m.y["a"].value, m.y["b"].value] == approx([0, 0, 6.5])
    m.z.fix(1), m.x["a"].fix(5)
    assert minimum(m, m.y["a"], solver) == approx(11)
    m.x["b"].fix(0)
    assert minimum(m, m.y["a"], solver) is None


@pytest.mark.parametrize("without_sos", ["highs", "glpk"])
def test_solver_without_sos(name, without_sos):
    m = one_member(Curve((0, 1, 2, 4), (3, 0, 2, 1)))
    if name == "pwlx.sos2":
        with pytest.raises(pwlx.FormulationError, match=r"pwlx\.indicator_sos2"):
            formulate(m, name, solver=without_sos)
    else:
        formulate(m, name, solver=without_sos)
        assert output_range(m, 2, without_sos) == approx((2, 2))


@pytest.mark.parametrize("jumps", ["open", "filled"])
def test_jump(name, solver, jumps):
    m = formulate(one_member(Curve((0, 2, 2, 4), (0, 2, 5, 7), jumps=jumps)), name)
    assert output_range(m, 2, solver) == approx((2, 5))
    m.middle = pyo.Constraint(expr=m.y == 3.5)
    assert (minimum(m, m.y, solver) is not None) == (jumps == "filled")


def test_prohibited_zone(name, solver):
    m = formulate(one_member(Curve.from_segments([((0, 0), (2, 4)), ((5, 6), (8, 12))])), name)
    assert output_range(m, 3, solver) is None
    m.x.unfix(), m.x.setlb(3)
    assert minimum(m, m.y, solver) == approx(6)


def two_members(curves):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(curves))
    m.f = pwlx.Piecewise(list(curves), function=curves, input=m.x)
    return m


def test_curves_of_unequal_length(name, solver):
    m = two_members({"A": Curve((0, 1, 2, 3), (0, 1, 3, 6)), "B": Curve((0, 2), (1, 5))})
    formulate(m, name)
    m.x["A"].fix(2.5), m.x["B"].fix(1)
    minimum(m, -m.f["A"].output - m.f["B"].output, solver)
    assert [m.f[i].output.value for i in "AB"] == approx([4.5, 3])
    m.x["B"].fix(2.5)
    assert minimum(m, m.f["A"].output, solver) is None


def test_rounded_straight_line(name, solver):
    curve = Curve((0, 3, 6, 9), (0, 0.33, 0.67, 1))
    assert not curve.is_convex and not curve.is_concave
    assert curve.simplify(0.01) == Curve((0, 9), (0, 1))
    m = formulate(one_member(curve, ">="), name)
    m.x.fix(6)
    assert minimum(m, m.y, solver) == approx(0.67)


def test_domain_misses_the_bounds(name, solver):
    with pytest.raises(pwlx.DataError, match=r"f: .*\[10, 20\].*\[2, 8\].*left_slope"):
        formulate(one_member(Curve((10, 20), (100, 220)), bounds=(2, 8)), name)
    m = formulate(one_member(Curve((10, 20), (100, 220), left_slope=12), bounds=(2, 8)), name)
    assert output_range(m, 5, solver) == approx((40, 40))


def test_slopes_that_differ_by_hour(name, solver):
    slopes = {1: (2, 3), 2: (4, 7)}
    m = two_members({t: Curve.from_slopes((0, 10, 20), slopes[t]) for t in slopes})
    formulate(m, name)
    m.x.fix(15)
    minimum(m, -m.f[1].output - m.f[2].output, solver)
    assert [m.f[t].output.value for t in slopes] == approx([35, 75])
