"""`pwlx.highs` takes the models, blocks, keywords and suffixes that Pyomo's `highs` takes."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._solving import output
from tests.support.models import OPTIMUM, dispatch
from tests.support.solve import formulate, one_member, printed

C = pwlx.Curve([0, 2, 4, 8], [0, 6, 8, 9])
BOWL = pwlx.Curve([0, 2, 4, 8], [0, 2, 6, 22])


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **keywords)


def at_least(curve, x=3):
    m = one_member(curve)
    m.need, m.goal = pyo.Constraint(expr=m.x >= x), pyo.Objective(expr=m.y)
    return m


def with_suffixes(m):
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("one_sided", [False, True])
def test_rounding_in_a_row_with_no_free_variable(one_sided):
    m = at_least(C)
    m.a, m.b = pyo.Var(), pyo.Var()
    m.a.fix(0.1), m.b.fix(0.2)
    m.sum = pyo.Constraint(expr=m.a + m.b == 0.3)
    solve(formulate(m, "pwlx.auto", one_sided=True) if one_sided else m)
    assert m.goal() == approx(7) and m.sum.active
    m.b.fix(0.2001)
    results = solve(formulate(m, "pwlx.auto", one_sided=True) if one_sided else m)
    assert str(results.solver.termination_condition) == "infeasible"
    assert "sum has no free variable" in results.solver.message


@pytest.mark.parametrize("miss", [-3e-7, 3e-7])
def test_a_solution_that_is_within_the_mips_tolerance_can_be_fixed(miss):
    m = dispatch()
    m.x["a"].fix(8), m.x["b"].fix(1 + miss)
    solve(m)
    assert m.total() == approx(OPTIMUM)


@pytest.mark.parametrize("where", ["objective", "row", "input"])
def test_a_variable_whose_coefficient_becomes_zero_keeps_its_bounds(where):
    m = pyo.ConcreteModel()
    m.price, m.x, m.z = pyo.Param(initialize=1, mutable=True), pyo.Var(), pyo.Var(bounds=(1, 10))
    term = m.price * m.z / 10
    m.f = pwlx.Piecewise(function=C, input=m.x - term if where == "input" else m.x)
    m.need = pyo.Constraint(expr=m.x + (term if where == "row" else 0) >= 3)
    m.goal = pyo.Objective(expr=m.f.output - (term if where == "objective" else 0))
    solve(m)
    assert m.z.value == approx(10)
    m.price, m.z.ub = 0, 4
    solve(m)
    assert 1 <= m.z.value <= 4 and not m.z.stale and m.goal() == approx(7)
    m.z.ub = 0
    assert str(solve(m).solver.termination_condition) == "infeasible"


@pytest.mark.parametrize("sign", [1, -1])
def test_an_objective_target_is_in_the_models_terms(sign):
    rng, m = np.random.default_rng(0), at_least(C)
    weight = rng.integers(20, 90, 40).tolist()
    m.take = pyo.Var(range(40), domain=pyo.Binary)
    m.room = pyo.Constraint(expr=sum(w * m.take[i] for i, w in enumerate(weight)) <= 901)
    gain = sum((w + int(rng.integers(9))) * m.take[i] for i, w in enumerate(weight)) - m.y
    m.goal.expr, m.goal.sense = -sign * gain, sign
    results = solve(m, options={"objective_target": -sign * 950})
    assert str(results.solver.termination_condition) == "minFunctionValue" and gain() >= 950
    assert pyo.check_optimal_termination(solve(m, options={"objective_target": -sign * 5000}))
    assert gain() == approx(1021 - 7)


def test_a_block_is_solved_and_compared_by_itself():
    m = pyo.ConcreteModel()
    m.x, m.b, m.many = pyo.Var(bounds=(3, 8), initialize=5), pyo.Block(), pyo.Block([1])
    m.outside = pyo.Constraint(expr=m.x >= 6)
    m.b.f = pwlx.Piecewise(function=C, input=m.x)
    m.b.goal = pyo.Objective(expr=m.b.f.output)
    assert [row.objective for row in pwlx.compare(m.b, ["mc", "delta"])] == approx([7, 7])
    assert (m.x.value, m.b.f.formulation) == (5, None)
    before = printed(m)
    results = solve(m.b, load_solutions=False)
    assert printed(m) == before
    m.solutions.load_from(results)
    assert m.b.goal() == approx(7)
    m.x.lb = 4
    solve(m.b)
    assert m.b.goal() == approx(8)
    with pytest.raises(pwlx.DataError, match="many is indexed"):
        solve(m.many)


def test_the_keywords_of_highs(tmp_path, capsys):
    m = at_least(C)
    nothing = dict.fromkeys(["solnfile", "solver_io", "suffixes", "writer_config", "options"])
    solve(m, keepfiles=False, logfile=tmp_path / "log", report_timing=True, **nothing)
    assert "HiGHS" in (tmp_path / "log").read_text() and "s reading" in capsys.readouterr().out
    labelled = solve(m, symbolic_solver_labels=True, load_solutions=False).solution(0)
    assert labelled.variable["y"]["Value"] == approx(7)
    with pytest.warns(pwlx.PiecewiseWarning, match="writes no files"):
        solve(m, keepfiles=True)
    m.x.setub(2)
    with pytest.raises(NoOptimalSolutionError):
        solve(m, raise_exception_on_nonoptimal_result=True)


@pytest.mark.parametrize(
    "keywords",
    [
        {"solver_options": {"time_limit": 0}},
        {"options": {"time_limit": "0", "mip_abs_gap": "0.5"}},
        {"options": "mip_rel_gap=0.1 time_limit=0"},
        {"time_limit": 0},
    ],
    ids=str,
)
def test_each_spelling_of_an_option_counts(keywords):
    for results in (
        solve(at_least(C), **keywords),
        pyo.SolverFactory("pwlx.highs", **keywords).solve(at_least(C)),
    ):
        assert str(results.solver.termination_condition) == "maxTimeLimit"


def test_config_holds_defaults():
    solver = pyo.SolverFactory("pwlx.highs")
    solver.config.time_limit, solver.config.solver_options["threads"] = 0, 1
    solver = pickle.loads(pickle.dumps(solver))
    assert (solver.config.timelimit, dict(solver.options)) == (0, {"threads": 1})
    assert str(solver.solve(at_least(C)).solver.termination_condition) == "maxTimeLimit"
    assert pyo.check_optimal_termination(solver.solve(at_least(C), timelimit=60))
    with pytest.raises(pwlx.DataError, match="Did you mean 'rel_gap'"):
        solver.config.relgap = 0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"options": {}, "solver_options": {}}, "another spelling"),
        ({"solnfile": "a.sol"}, "no solnfile="),
        ({"suffixes": ["slack"]}, "not a valid suffix"),
        ({"options": "threads"}, "name=value"),
        ({"options": {"mip_rel_gap": "tight"}}, "mip_rel_gap='tight'"),
        ({"options": {"solve_relaxation": True}}, "is formulated"),
    ],
)
def test_what_cannot_be_done_is_refused(keywords, message):
    with pytest.raises(pwlx.DataError, match=message):
        solve(at_least(C), **keywords)


def test_the_relaxation_of_a_formulated_model():
    m = formulate(at_least(C), "pwlx.delta")
    solve(m, options={"solve_relaxation": True})
    assert m.goal() == approx(27 / 8)


@pytest.mark.parametrize("bare", [True, False])
def test_store_to(bare):
    m = at_least(C) if bare else formulate(at_least(C), "pwlx.mc")
    m.z = 0
    results = solve(m)
    m.solutions.store_to(results)
    assert m.goal() == approx(7) and len(results.solution) == (0 if bare else 1)


@pytest.mark.parametrize("load", [True, False])
def test_the_dual_of_a_constant_row_is_zero(load):
    m = with_suffixes(at_least(BOWL))
    m.z.fix(1)
    m.constant = pyo.Constraint(expr=m.z <= 1)
    results = solve(m, load_solutions=load)
    if not load:
        m.solutions.load_from(results)
    assert (m.dual[m.constant], m.dual[m.need], m.rc[m.x]) == approx((0, 2, 0))


def test_compare_runs_on_a_mip_with_a_dual_suffix():
    table = pwlx.compare(with_suffixes(at_least(C)), ["mc", "cc"])
    assert [row.objective for row in table] == approx([7, 7])


def test_a_curve_that_rounding_keeps_from_being_convex_is_named():
    slopes = {"a": [8.1, 8.2, 8.3], "b": [8.10352, 8.10345, 8.10352]}
    curves = {key: pwlx.Curve.from_slopes([0, 10, 20, 30], each) for key, each in slopes.items()}
    m = with_suffixes(dispatch(function=curves, indicator=None))
    with pytest.warns(pwlx.PiecewiseWarning, match=r"f\[b\] is not convex.*simplify\(0.001\)"):
        solve(m)
    m.f["b"].function = curves["b"].simplify(0.001)
    solve(m)
    assert m.dual[m.demand] == approx(8.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_convex_quadratic_objective(sign):
    """The slope of the curve is 2 from 2 to 4, and that of the square is -2 at 3.5."""
    m = with_suffixes(one_member(BOWL))
    m.w = pyo.Var()
    m.same = pyo.Constraint(expr=m.w == m.x)
    m.goal = pyo.Objective(
        expr=sign * (m.y + (m.w - 4.5) * (m.x - 4.5) + (m.w - m.x) ** 2), sense=sign
    )
    results = solve(m)
    assert (m.x.value, sign * m.goal(), sign * results.problem.lower_bound) == approx(
        (3.5, 6, 6), abs=1e-4
    )
    m.f.function = C
    x = np.linspace(*C.domain, 4001)
    for goal, costs in (((m.x - 4.5) ** 2, (x - 4.5) ** 2), (-m.w * m.x, -x * x)):
        m.goal.expr = sign * (m.y + goal)
        output._said.clear()
        with pytest.warns(pwlx.PiecewiseWarning, match="no duals, because the model is not linear"):
            solve(m)
        assert sign * m.goal() == approx((C(x) + costs).min(), rel=1e-4)


def test_kernel_is_refused_by_name():
    kernel = pmo.block()
    kernel.x, kernel.many = pmo.variable(), pmo.variable_list([pmo.variable()])
    for given in (kernel.x, 2 * kernel.x + 1, kernel.many, lambda m: kernel.x):
        with pytest.raises(pwlx.DataError, match=r"pyomo\.kernel"):
            pyo.ConcreteModel().f = pwlx.Piecewise(function=C, input=given)
    for call in (solve, pwlx.check, pwlx.compare, pwlx.adopt, lambda m: formulate(m, "pwlx.mc")):
        with pytest.raises(pwlx.DataError, match=r"pyomo\.kernel"):
            call(kernel)


@pytest.mark.parametrize("pieces", [2, 200])
def test_duals_survive_a_far_end_and_a_warm_start(pieces):
    x = np.linspace(0, 10, pieces)
    m = with_suffixes(
        one_member(pwlx.Curve([*x, 1e9], [*x**2, 100 + 30 * (1e9 - 10)]), bounds=(0, 12))
    )
    m.goal = pyo.Objective(expr=m.y - 40 * m.x)
    for _ in range(2):
        solve(m, warmstart=True)
        assert (m.x.value, m.rc[m.x]) == approx((12, -10))


@pytest.mark.parametrize("weight", [1, 1e-4, 1e-8, 0])
def test_a_square_with_a_tiny_weight_or_none(weight):
    m = with_suffixes(one_member(BOWL, ">="))
    m.p, m.w = pyo.Param(initialize=weight, mutable=True), pyo.Var(bounds=(1, 9))
    m.z.fix(1)
    m.goal = pyo.Objective(
        expr=m.p * ((m.x - 4.5) ** 2 + (m.w - 3) ** 2) + (weight or 1) * m.y + m.z
    )
    solve(m, timelimit=30, options={"threads": 1.0})
    assert m.x.value == approx(3.5 if weight else 0, abs=1e-4) and m.rc[m.z] == 0
    assert m.w.value == approx(3, abs=1e-4) if weight else 1 <= m.w.value <= 9
