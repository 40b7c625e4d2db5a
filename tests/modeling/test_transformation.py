import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.models import CURVES, OPTIMUM, dispatch
from tests.support.solve import GENERAL, formulate, need, one_member, printed, solve, solver_for


def in_use(m):
    return [member.formulation for member in m.f.values()]


def test_the_names_of_the_design_are_registered():
    names = "sos2 indicator_sos2 delta delta_on_off mc cc cc_ideal dcc log_dcc log_cc zigzag"
    names += " zigzag_integer convex auto"
    assert set(pwlx.formulations()) >= {f"pwlx.{name}" for name in names.split()}


def test_each_swap_replaces_all_rows_and_keeps_the_optimum():
    m = dispatch()
    for name in GENERAL:
        assert solve(formulate(m, name), solver_for(name))
        assert pyo.value(m.total) == approx(OPTIMUM)
        fresh = formulate(dispatch(), name)
        assert (m.nvariables(), m.nconstraints()) == (fresh.nvariables(), fresh.nconstraints())


def test_revert_restores_the_bare_model():
    m = dispatch()
    before = printed(m)
    assert printed(formulate(formulate(m, "pwlx.sos2"), "pwlx.revert")) == before
    assert len(list(m.component_data_objects(pyo.Var))) == 6


def test_targets_pick_members():
    m = formulate(dispatch(), "pwlx.cc")
    assert in_use(formulate(m, "pwlx.mc", targets=m.f["a"])) == ["pwlx.mc", "pwlx.cc"]
    assert in_use(formulate(m, "pwlx.dcc", targets=[])) == ["pwlx.mc", "pwlx.cc"]
    assert in_use(formulate(m, "pwlx.revert", targets=[m.f["b"]])) == ["pwlx.mc", None]
    assert in_use(formulate(m, "pwlx.dcc", targets=[m.f, m.f["a"]])) == ["pwlx.dcc"] * 2


def test_create_using_leaves_the_original():
    m = dispatch()
    before = printed(m)
    transformation = pyo.TransformationFactory("pwlx.mc")
    twin = transformation.create_using(m, targets=[m.f["b"]], solver=pyo.SolverFactory("highs"))
    assert in_use(twin) == [None, "pwlx.mc"]
    assert printed(m) == before


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("pwlx.mc", lambda m: {"target": m.f}, "Did you mean 'targets'"),
        ("pwlx.mc", lambda m: {"on_off": "bigm"}, "Did you mean 'big_m'"),
        ("pwlx.mc", lambda m: {"solver": "higs"}, "Did you mean 'highs'"),
        ("pwlx.mc", lambda m: {"solver": 3}, "not a solver"),
        ("pwlx.mc", lambda m: {"targets": m.x}, "got 'x'"),
        ("pwlx.mc", lambda m: {"targets": dispatch().f}, "not part of the model"),
        ("pwlx.revert", lambda m: {"on_off": "big_m"}, "not a valid option"),
        ("pwlx.sos2", lambda m: {"solver": pyo.SolverFactory("highs")}, "needs SOS2"),
        ("pwlx.convex", lambda m: {}, r"f\[a\]: .*falls from 3 to 0.5 at x=4.*pwlx.delta"),
    ],
)
def test_a_refusal_changes_nothing(name, options, message):
    m = formulate(dispatch(sense=">="), "pwlx.cc")
    before = printed(m)
    with pytest.raises(pwlx.PiecewiseError, match=message):
        formulate(m, name, **options(m))
    assert printed(m) == before


def test_an_unbounded_curve_says_which_bound_it_needs():
    curve = pwlx.Curve([0, 1], [0, 3], right_slope=1)
    with pytest.raises(pwlx.FormulationError, match="Give 'x' an upper bound"):
        formulate(one_member(curve, ">="), "pwlx.auto")


def test_auto_uses_no_binaries_where_the_shape_allows():
    assert [
        name == "pwlx.convex" for name in in_use(formulate(dispatch(sense=">="), "pwlx.auto"))
    ] == [False, True]


@pytest.mark.parametrize(("solver", "sets"), [("highs", 0), ("glpk", 0), ("cbc", 2)])
def test_report_says_how_the_sos2_condition_is_stated(solver, sets):
    m = formulate(dispatch(), "pwlx.indicator_sos2", solver=pyo.SolverFactory(need(solver)))
    (row,) = pwlx.report(m)
    assert (row.sos2_sets, row.binaries) == (sets, 2 - sets)
    assert ("native" if sets else "binaries") in row.reason


@pytest.mark.parametrize("name", GENERAL)
def test_report_counts_what_is_in_the_model(name):
    m = dispatch()
    assert [(row.formulation, row.members) for row in pwlx.report(m)] == [("none", 2)]
    rows = pwlx.report(formulate(m, name))
    variables = [v for member in m.f.values() for v in member.component_data_objects(pyo.Var)]
    assert sum(row.variables for row in rows) == len(variables)
    assert sum(row.binaries for row in rows) == sum(v.is_binary() for v in variables)
    assert sum(row.rows for row in rows) == m.nconstraints() - 1


def test_labels_show_component_index_and_role(tmp_path):
    path = tmp_path / "model.lp"
    formulate(dispatch(), "pwlx.delta").write(
        str(path), io_options={"symbolic_solver_labels": True}
    )
    assert "f(a)_row(enter_0)" in path.read_text()


def test_a_warning_is_given_at_the_callers_line():
    m = one_member(CURVES["a"], switched=True, bounds=(2, 8))
    with pytest.warns(pwlx.PiecewiseWarning, match="f: it can never be off") as caught:
        pyo.TransformationFactory("pwlx.delta").apply_to(m)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (pwlx.Curve([0, 1e-3, 1e7], [0, 5, 6]), r"f: its input can range over \[0, 10000000\]"),
        (pwlx.Curve([0, 1, 2], [0, 1e12, 3e12]), r"f: its output spans up to 3e\+12"),
        (pwlx.Curve([0, 1e-6, 2e-6], [0, 1, 3]), "f: its input spans only 2e-06"),
    ],
)
def test_risky_data_is_refused(curve, message):
    m = one_member(curve, switched=True)
    with pytest.raises(pwlx.FormulationError, match=message):
        formulate(m, "pwlx.delta", solver="highs")
    assert m.f.formulation is None


def test_formulating_after_scaling_is_refused():
    m = formulate(dispatch(), "pwlx.delta")
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x["a"]] = 10
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m)
    with pytest.raises(pwlx.FormulationError, match="scale last"):
        formulate(scaled, "pwlx.mc")


def test_formulating_in_a_transformed_disjunct_is_refused():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 20))
    m.mode = Disjunct(["a", "b"])
    for g in "ab":
        m.mode[g].f = pwlx.Piecewise(function=CURVES[g], input=m.x, output=m.y)
    m.either = Disjunction(expr=list(m.mode.values()))
    formulate(formulate(m, "pwlx.delta"), "gdp.bigm")
    with pytest.raises(pwlx.FormulationError, match="apply gdp last"):
        formulate(m, "pwlx.mc")


@pytest.mark.parametrize(
    ("curve", "switched"),
    [
        (pwlx.Curve([0, 0], [0, 1000], right_slope=1), False),
        (pwlx.Curve([0], [1000], right_slope=1), True),
    ],
)
def test_a_fixed_charge_with_a_loose_bound_needs_a_range(curve, switched):
    m = one_member(curve, ">=", switched, bounds=(0, 1e8))
    m.need = pyo.Constraint(expr=m.x + m.y >= 3)
    with pytest.raises(pwlx.FormulationError, match="Give 'x' a tighter upper bound"):
        formulate(m, "pwlx.delta")
    m.need.set_value(m.x == 3)
    m.goal = pyo.Objective(expr=m.y)
    assert solve(formulate(m, "pwlx.delta")) and m.y.value == approx(1003)


def test_slopes_that_a_solver_would_drop_are_kept():
    m = formulate(one_member(pwlx.Curve([0, 5e8, 9e8], [0, 0.1, 0.5]), ">="), "pwlx.convex")
    m.held, m.goal = pyo.Constraint(expr=m.x == 7e8), pyo.Objective(expr=m.y)
    assert solve(m) and m.y.value == approx(0.3)


def test_swapping_after_preprocessing_is_not_silent():
    m = formulate(one_member(CURVES["b"], ">="), "pwlx.convex")
    m.w, m.goal = pyo.Var(), pyo.Objective(expr=m.y)
    m.same = pyo.Constraint(expr=m.w == m.x)
    with pytest.raises(pwlx.FormulationError, match="aggregate last"):
        formulate(formulate(m.clone(), "contrib.aggregate_vars"), "pwlx.delta")
    formulate(m, "contrib.constraints_to_var_bounds")
    with pytest.raises(pwlx.FormulationError, match="turned one of its rows into the bound"):
        m.f.function = CURVES["a"]
