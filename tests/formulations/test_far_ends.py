"""A last breakpoint such as 999999 or 9e99, which stands for "no limit"."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import SCIP, formulate, minimum, need, one_member, solve

SOLVERS = ["highs", SCIP, "cbc", "glpk"]


def least(curve, lower, upper, need_at_least, solver, name="pwlx.auto", switched=False):
    m = one_member(curve, switched=switched, bounds=(lower, upper))
    m.need = pyo.Constraint(expr=m.x >= need_at_least)
    if solver != "pwlx.highs":
        formulate(m, name, solver=need(solver))
    found = minimum(m, m.y, solver)
    assert pwlx.check(m, tol=1e-5) == []
    return found


@pytest.mark.parametrize("solver", [*SOLVERS, "pwlx.highs"])
@pytest.mark.parametrize("end", [999999, 1e9, 9e99])
def test_steps_and_tax_brackets(end, solver):
    steps = pwlx.Curve([0, 50, 50, 100, 100, end], [10, 10, 30, 30, 80, 80])
    assert least(steps, 0, 200, 100.5, solver) == approx(80)
    tax = pwlx.Curve.from_slopes([0, 1e4, 3e4, 5e4, end], [0.1, 0.45, 0.2, 0.4])
    assert least(tax, 0, 1e5, 4e4, solver) == approx(12000)


@pytest.mark.parametrize("seed", effort.seeds(quick=6, full=24))
def test_a_far_end_changes_no_optimum(seed):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.choice([0, 5, 20, 40], 6)).astype(float)
    y, slope = rng.integers(0, 100, 6).astype(float), rng.choice([0, 0.5, -0.1, 3])
    end, start = rng.choice([999999, 1e7, 1e9, 1e12, 9e99]), rng.choice(x) + 0.5
    top = x[-1] + rng.choice([1, 100])
    near = np.append(x, top), np.append(y, y[-1] + slope * (top - x[-1]))
    expected = min(np.interp(start, *near), near[1][near[0] > start].min())
    curve = pwlx.Curve([*x, end], [*y, y[-1] + slope * (end - x[-1])])
    name = ["pwlx.auto", "pwlx.delta", "pwlx.cc", "pwlx.log_dcc"][seed % 4]
    for solver in [*SOLVERS, "pwlx.highs"]:
        assert least(curve, 0, top, start, solver, name, seed % 3 == 0) == approx(
            expected, abs=1e-4
        )
    m = one_member(pwlx.Curve(-curve.x[::-1], curve.y[::-1]), bounds=(-top, -start))
    assert minimum(formulate(m, name), m.y) == approx(expected, abs=1e-4)


def test_evaluation_and_check_are_local_to_the_piece():
    tax = pwlx.Curve.from_slopes([0, 1e4, 3e4, 5e4, 9e99], [0.1, 0.45, 0.2, 0.4])
    with pytest.raises(pwlx.DataError, match="outside"):
        tax(-500)
    assert tax([4e4, 6e4]) == approx([12000, 18000])
    assert np.isnan(
        pwlx.Mesh.grid([[0, 1, 1e12], [0, 1]], np.ones((3, 2)))([-500, 0], outside="nan")
    )
    both = pwlx.Curve([-9e99, 0, 1, 2, 9e99], [9e99, 0, 2, 3, 5 * 9e99])
    assert both([-3, 1.5]) == approx([3, 2.5]) and not both.is_convex
    assert both.simplify() == both
    for function in (both, pwlx.Separable([both])):
        m = one_member(function)
        for m.x, m.y, violations in [(-3, 3, 0), (-3, 3.01, 1), (4, 13, 0), (4, 13.01, 1)]:
            assert len(pwlx.check(m)) == violations
    m = one_member(pwlx.Curve([1e6, 1e6 + 1, 1e13], [0, 1, 1]))
    m.x, m.y = 1e6 - 0.5, 0
    assert len(pwlx.check(m)) == 1


def test_only_a_far_end_ties_the_rows_to_the_bounds():
    bowl = pwlx.Curve.from_slopes([0, 50, 1e9], [1, 2])
    for curve, sense in ((pwlx.Curve([0, 50, 100, 900], [0, 60, 70, 80]), "=="), (bowl, ">=")):
        m = formulate(one_member(curve, sense, bounds=(0, 60)), "pwlx.auto")
        m.x.bounds = 300, 400
        assert minimum(m, m.y) == approx(curve(300))
    m = formulate(one_member(bowl, bounds=(0, 60)), "pwlx.auto")
    m.x.setub(400)
    with pytest.raises(pwlx.UnformulatedError, match=r"'x' .* in \[-inf, 60\]"):
        minimum(m, m.y)


def test_an_end_beyond_every_solver_is_no_end():
    m = one_member(pwlx.Curve.from_slopes([0, 5, 9e99], [1, 2]), ">=", bounds=(8, None))
    assert minimum(formulate(m, "pwlx.delta"), m.y) == approx(11)
    m.f.function = pwlx.Curve.from_slopes([0, 5, 9e99], [2, 1])
    m.del_component(m.goal)
    m.x.setlb(0)
    with pytest.raises(pwlx.FormulationError, match=r"beyond 1e15.*Give 'x' an upper bound"):
        formulate(m, "pwlx.delta")


@pytest.mark.parametrize("end", [1e9, 1e13])
@pytest.mark.parametrize("pieces", [2, 500])
def test_a_convex_curve_needs_no_bound_for_its_far_end(pieces, end):
    x = np.linspace(0, 10, pieces)
    m = one_member(pwlx.Curve([*x, end], [*x**2, 100 + 30 * (end - 10)]), bounds=(12, None))
    assert minimum(m, m.y, "pwlx.highs") == approx(160)


def test_far_ends_with_no_bounds_to_cut_at():
    m = pyo.ConcreteModel()
    m.p, m.e, m.penalty = pyo.Var([1, 2, 3, 4], bounds=(0, 300)), pyo.Var(), pyo.Var()
    m.short = pyo.Constraint(expr=m.e == 250 - m.p[1] - m.p[4])
    m.most = pyo.Constraint(expr=sum(m.p.values()) <= 500)
    data = {"pw_pts": [-1e12, 0, 1e12], "f_rule": [0, 0, 45e12], "unbounded_domain_var": True}
    m.f = pwlx.compat.Piecewise(m.penalty, m.e, pw_constr_type="EQ", **data)
    revenue = 10 * m.p[1] + 50 * m.p[2] + 80 * m.p[3] + 20 * m.p[4]
    m.goal = pyo.Objective(expr=revenue - m.penalty, sense=pyo.maximize)
    with pytest.raises(pwlx.UnformulatedError, match="Apply the formulation again"):
        solve(m)
    assert solve(formulate(m, "pwlx.auto")) and m.goal() == approx(25750)
    for formulation in ("refine", "pwlx.log_cc"):
        pyo.SolverFactory("pwlx.highs").solve(formulate(m, "pwlx.revert"), formulation=formulation)
        assert m.goal() == approx(25750)


def test_a_refusal_follows_the_solvers_own_tolerance():
    def formulated(cap, solver):
        m = one_member(pwlx.Curve([0, 0], [0, 500], right_slope=10), ">=", bounds=(0, cap))
        m.other = pyo.Var(bounds=(0, None))
        m.need = pyo.Constraint(expr=m.x + m.other >= 30)
        return formulate(m, "pwlx.auto", solver=solver)

    for solver in ("glpk", None):
        with pytest.raises(pwlx.FormulationError, match="Give 'x' a tighter upper bound"):
            formulated(2e5, solver)
    m = formulated(2e5, "highs")
    assert minimum(m, m.y + 99 * m.other) == approx(800)


@pytest.mark.parametrize("end", [999999, 1e9, 1e14, 1e20, 9e99])
@pytest.mark.parametrize("name", ["pwlx.auto", "pwlx.cc", None])
def test_two_far_ends(name, end):
    line, vee = pwlx.Curve([-end, end], [-end, end]), pwlx.Curve([-end, 0, end], [end, 0, 2 * end])
    for curve, expected in ((line, -3.5), (vee, 3.5)):
        m = one_member(curve, bounds=(-50, 50))
        m.at = pyo.Constraint(expr=m.x == -3.5)
        solver = "pwlx.highs" if name is None else need("cbc")
        assert minimum(formulate(m, name) if name else m, m.y, solver) == approx(expected)
        assert curve(-3.5) == approx(expected) and pwlx.check(m) == []
        m.y = 0
        assert len(pwlx.check(m)) == 1
