import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.models import CURVES, OPTIMUM, dispatch
from tests.support.solve import formulate, one_member, printed
from tests.support.surfaces import one_surface


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **keywords)


def budget(count, seed=0):
    """S-shaped returns under one budget row."""
    rng = np.random.default_rng(seed)
    x = np.arange(9)
    curves = [
        pwlx.Curve(x, rng.uniform(1, 2) * np.tanh(x / 2 - rng.uniform(1, 3))) for _ in range(count)
    ]
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(count)), pyo.Var(range(count))
    m.f = pwlx.Piecewise(range(count), function=curves, input=m.x, output=m.y)
    m.limit = pyo.Constraint(expr=sum(m.x.values()) <= 2.37 * count)
    m.total = pyo.Objective(expr=sum(m.y.values()) + 2 * count, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "formulation", ["refine", "branch", "pwlx.auto", "pwlx.log_dcc", "indicator_sos2"]
)
def test_only_values_change(formulation):
    m = dispatch()
    before = printed(m)
    results = solve(m, formulation=formulation, load_solutions=False)
    assert pyo.check_optimal_termination(results) and printed(m) == before
    m.solutions.load_from(results)
    assert m.total() == approx(OPTIMUM) == results.problem.upper_bound
    assert m.f["a"].formulation is None and m.f["a"].active


def test_few_members_get_binaries_under_a_single_budget():
    m = budget(300)
    results = solve(m, options={"mip_rel_gap": 1e-3})
    assert "1 round(s); 0 of 300" in results.solver.message and pwlx.check(m) == []
    assert (
        m.total()
        == approx(results.problem.lower_bound)
        == approx(results.problem.upper_bound, rel=1e-3)
    )


@pytest.mark.parametrize("seed", range(3))
def test_refinement_closes_a_gap_of_zero(seed):
    first, second, exact = budget(25, seed), budget(25, seed), {"mip_rel_gap": 0}
    solve(first, options=exact)
    pyo.SolverFactory("highs").solve(formulate(second, "pwlx.delta"), options=exact)
    assert first.total() == approx(second.total(), abs=1e-5)


def test_formulated_members_are_solved_as_they_stand():
    m = dispatch()
    formulate(m, "pwlx.cc", targets=m.f["a"])
    solve(m, warmstart=True)
    assert m.total() == approx(OPTIMUM)
    assert sum(m.f["a"].var["weight", :].value) == approx(1)
    m.y["a"] = 99
    solve(formulate(m, "pwlx.sos2", solver="pwlx.highs"))
    assert m.total() == approx(OPTIMUM)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_lp_has_duals(sign):
    m = one_member(CURVES["b"])
    m.need = pyo.Constraint(expr=(3.5, m.x, 99))
    m.goal = pyo.Objective(expr=sign * 2 * m.y, sense=sign)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert (m.y.value, m.dual[m.need]) == approx((6, sign * 8))
    m.f.function = CURVES["a"]
    with pytest.warns(pwlx.PiecewiseWarning, match="no duals"):
        solve(m)
    assert not m.dual


def test_variables_held_at_zero_keep_their_reduced_costs():
    m = pyo.ConcreteModel()
    m.x, m.y, m.shut = pyo.Var(), pyo.Var(), pyo.Var([1, 2, 3], bounds=(0, 0))
    m.f = pwlx.Piecewise(
        function=pwlx.Curve([0, 2, 4], [0, 2, 10]), input=m.x, output=m.y, sense=">="
    )
    m.need = pyo.Constraint(expr=m.x + sum(i * m.shut[i] for i in m.shut) == 3)
    m.goal = pyo.Objective(expr=m.y + 10 * sum(m.shut.values()))
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solve(m)
    assert (m.goal(), m.dual[m.need]) == approx((6, 4))
    assert [m.rc[each] for each in m.shut.values()] == approx([6, 2, -2])


def test_out_of_time():
    m = budget(300)
    results = solve(m, timelimit=0, formulation="pwlx.cc")
    assert str(results.solver.termination_condition) == "maxTimeLimit" and m.x[0].value is None


def test_a_row_that_fixed_variables_break_is_infeasible():
    m = dispatch()
    m.x.fix(1)
    assert str(solve(m).solver.termination_condition) == "infeasible"


def test_a_leak_through_the_tolerances_is_not_returned():
    m = one_member(pwlx.Curve([0, 0], [0, 1000], right_slope=1), ">=", bounds=(0, 1e8))
    m.need, m.goal = pyo.Constraint(expr=m.x == 50), pyo.Objective(expr=m.y)
    assert pyo.check_optimal_termination(solve(m))
    assert m.y.value == approx(1050)


def test_tee_prints_and_nothing_else_does(capfd):
    solve(dispatch())
    assert capfd.readouterr().out == ""
    solve(dispatch(), tee=True)
    output = capfd.readouterr().out
    assert "pwlx round 1" in output and "Presolv" in output


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"timelimt": 1}, "Did you mean 'timelimit'"),
        ({"formulation": "refin"}, "Did you mean 'refine'"),
        ({"formulation": "pwlx.sos2"}, "indicator_sos2"),
        ({"formulation": "pwlx.convex"}, r"f\[a\]"),
        ({"on_off": "big_m"}, "Name one"),
        ({"options": {"mipgap": 0}}, "mipgap=0"),
        ({"formulation": "branch", "options": {"mip_max_leaves": 5}}, "mip_max_leaves"),
        ({"progress": "yes"}, "progress is 'yes'"),
    ],
)
def test_bad_options_are_named(keywords, message):
    m = dispatch()
    before = printed(m)
    with pytest.raises(pwlx.PiecewiseError, match=message):
        solve(m, **keywords)
    assert printed(m) == before


def test_auto_has_binaries_only_between_runs_and_merges_collinear_pieces():
    two_bowls = pwlx.Curve.sample(lambda x: (abs(x) - 4) ** 2, range(-8, 9))
    (row,) = pwlx.report(formulate(one_member(two_bowls, ">="), "pwlx.auto"))
    assert row.binaries == 1 and "between convex runs" in row.reason
    (row,) = pwlx.report(formulate(one_member(pwlx.Curve.sample(abs, range(-8, 9))), "pwlx.auto"))
    assert row.binaries == 1 and "collinear" in row.reason


def test_the_transformation_relaxes_an_equation_only_on_request():
    m = one_member(CURVES["b"])
    m.goal = pyo.Objective(expr=m.y)
    assert formulate(m, "pwlx.auto").f.formulation != "pwlx.convex"
    assert formulate(m, "pwlx.auto", one_sided=True).f.formulation == "pwlx.convex"
    m.y.setlb(3)
    assert formulate(m, "pwlx.auto", one_sided=True).f.formulation != "pwlx.convex"


def test_a_relaxed_indicator_is_refused():
    m = formulate(dispatch(), "pwlx.mc")
    formulate(formulate(m, "core.relax_integer_vars"), "pwlx.revert")
    with pytest.raises(pwlx.FormulationError, match="relax last"):
        solve(m)


@pytest.mark.parametrize("formulation", ["refine", "pwlx.auto"])
def test_a_tiny_cost_on_a_large_output_counts(formulation):
    mesh = pwlx.Mesh.grid([range(3)] * 2, 1e5 * np.array([[0, 3, 1], [4, 9, 2], [1, 5, 0]]))
    m = one_surface(mesh)
    m.share, m.goal = pyo.Constraint(expr=sum(m.x[:]) == 1.5), pyo.Objective(expr=1e-7 * m.y[0])
    assert solve(m, formulation=formulation).problem.lower_bound == approx(0.02, rel=1e-3)
    assert m.goal() == approx(0.02)


def test_a_variable_with_a_coefficient_of_zero_gets_a_value():
    m = dispatch()
    m.idle, m.unused = pyo.Var(bounds=(2, 5)), pyo.Var()
    m.total.expr += 0 * m.idle
    solve(m)
    assert (m.idle.value, m.unused.value) == (2, None)


def test_one_sided_rows_are_not_trusted_after_the_model_changes():
    m = one_member(CURVES["b"])
    m.goal = pyo.Objective(expr=m.y)
    formulate(m, "pwlx.auto", one_sided=True)
    m.high = pyo.Constraint(expr=m.y >= 100)
    assert str(solve(m).solver.termination_condition) == "infeasible"
