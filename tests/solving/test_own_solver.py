"""The search on other solvers than HiGHS behaves as `pwlx.highs` does."""

import io
import math
import pickle
import re
import shutil
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewerFactory
from pytest import approx
from scipy.sparse import csr_array

import pyomo_pwlx as pwlx
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._search.backends.interface import Request
from pyomo_pwlx._search.backends.other import OtherSolver
from pyomo_pwlx._search.backends.scip import ScipSolver
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._solving import back_ends
from pyomo_pwlx._solving.pyomo_interface import Interface
from tests.solving.test_prices import market
from tests.support import chains, coupled, effort
from tests.support.models import OPTIMUM, dispatch
from tests.support.solve import OWN_SOLVERS, need, search_on
from tests.support.splitting import force_splitting
from tests.support.transport import transport

pytestmark = pytest.mark.filterwarnings("ignore:.*license")
each_solver = pytest.mark.parametrize("solver", OWN_SOLVERS)
TITLES = dict(zip(OWN_SOLVERS, ["Gurobi", "CPLEX", "Xpress", "SCIP", "CBC", "GLPK"], strict=True))
GAPS = {
    "gurobi": "mipgap",
    "cplex": "mipgap",
    "xpress": "MIPRELSTOP",
    "scip": "limits/gap",
    "cbc": "ratio",
    "glpk": "mipgap",
}


def condition(results):
    return str(results.solver.termination_condition)


@pytest.fixture
def runs(monkeypatch):
    """The solver, the problem and the request of each run."""
    seen, solve = [], OtherSolver._solve_whole

    def spy(*arguments):
        seen.append(arguments)
        return solve(*arguments)

    monkeypatch.setattr(OtherSolver, "_solve_whole", spy)
    return seen


@pytest.mark.parametrize("solver", ["gurobi", "cplex", "xpress", "scip"])
def test_each_name_stands_for_its_solver(solver, runs):
    search_on(solver)
    m, search = dispatch(), pyo.SolverFactory(f"pwlx.{solver}")
    results = search.solve(m, formulation="pwlx.delta")
    assert m.total() == approx(OPTIMUM) and results.solver.name == f"pwlx.{solver}"
    assert f"{TITLES[solver]} was given the rows" in results.solver.message
    assert [each.title for each, *_ in runs] == [TITLES[solver]] and search.version()[0] >= 8


def test_with_no_solver_it_is_highs_and_a_colon_names_one():
    assert pyo.SolverFactory("pwlx").solve(dispatch()).solver.name == "pwlx.highs"
    assert pyo.SolverFactory(f"pwlx:{need('cbc')}").solve(dispatch()).solver.name == "pwlx.cbc"


@each_solver
def test_it_is_silent_unless_asked(solver, capfd, tmp_path):
    search, log = search_on(solver, formulation="pwlx.mc"), tmp_path / "log"
    capfd.readouterr()
    search.solve(transport(3, 4), logfile=log)
    assert capfd.readouterr() == ("", "") and len(log.read_text()) > 300
    search.solve(transport(3, 4), tee=True, progress=True)
    out, line = capfd.readouterr()
    assert "pwlx round 1" in out and len(out) > 300 and f"pwlx.{solver}: best" in line


@each_solver
def test_the_gap_goes_by_the_keyword_or_the_solvers_own_option(solver, runs):
    m, search = transport(3, 6), search_on(solver, formulation="pwlx.mc")
    for keywords in ({"rel_gap": 0.25}, {"options": f"{GAPS[solver]}=0.25", "rel_gap": 0}):
        overridden = pytest.warns(pwlx.PiecewiseWarning, match="rel_gap=0 is not used")
        with overridden if "options" in keywords else nullcontext():
            problem = search.solve(m, **keywords).problem
        assert runs[-1][2].gaps.relative == 0.25
        assert 0.75 * m.total() <= problem.lower_bound <= m.least() + 1e-6 <= m.total() + 2e-6


@each_solver
def test_an_unknown_option_is_an_error_even_if_no_mip_is_needed(solver):
    m = dispatch()
    with pytest.raises(pwlx.DataError, match=f"{TITLES[solver]} does not take.*nonsense"):
        search_on(solver).solve(m, options={"nonsense": 1})
    with pytest.raises(pwlx.DataError, match="zero or more"):
        search_on(solver).solve(m, rel_gap=-1)
    assert m.x["a"].value is None


@each_solver
@pytest.mark.parametrize("formulation", ["pwlx.mc", "pwlx.indicator_sos2"])
def test_infeasible_and_unbounded_are_told_apart(solver, formulation):
    m, search = dispatch(), search_on(solver, formulation=formulation)
    m.free = pyo.Var()
    m.total.expr += m.free
    assert condition(search.solve(m)) == "unbounded"
    m.demand.set_value(sum(m.x.values()) == 0.5)
    assert condition(search.solve(m)) == "infeasible" and m.x["a"].value is None


@each_solver
def test_a_bound_at_the_time_limit_is_valid(solver):
    m = transport(8, 4, charge=2)
    results = search_on(solver).solve(m, formulation="pwlx.cc", timelimit=0.7, rel_gap=0)
    assert condition(results) == "maxTimeLimit"
    if m.x[0, 0].value is not None:
        assert pwlx.check(m) == [] and m.total() == approx(results.problem.upper_bound)
    pyo.SolverFactory("pwlx.highs").solve(m, timelimit=0.5)
    assert results.problem.lower_bound < m.total()


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_ctrl_c_in_the_mip_keeps_the_best_solution(solver, monkeypatch):
    search, pressed = search_on(solver), []

    def show(self, value=float("inf"), bound=0, nodes=0):
        if value < float("inf") and not pressed:
            pressed.append(value)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Incumbent, "show", show)
    monkeypatch.setattr("pyomo_pwlx._search.refinement.rounds._PARTING_SECONDS", 30)
    m = transport(6, 3, charge=2)
    assert condition(search.solve(m, formulation="pwlx.cc", rel_gap=0)) == "userInterrupt"
    assert pwlx.check(m) == [] and m.x[0, 0].value is not None


@each_solver
def test_a_warm_start_reaches_the_solver(solver, runs):
    m, search = transport(3, 4), search_on(solver, formulation="pwlx.mc")
    search.solve(m)
    search.solve(m, warmstart=True)
    m.x[0, 0].set_value(None)
    search.solve(m, warmstart=True)
    assert [request.start is not None for *_, request in runs] == [False, True, True]
    assert m.total() == approx(m.least())


@each_solver
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_prices_after_a_mip_and_of_an_lp(solver, sense):
    m, search = market(sense), search_on(solver)
    for prices, price in (("fixed", 50), ("hull", 46)):
        search.solve(m, prices=prices, formulation="pwlx.delta")
        assert (m.total(), m.dual[m.demand]) == approx((sense * 2900, sense * price))
    m.cost["B"].deactivate()
    m.power["B"].bounds, m.total.expr = (0, 60), sense * (m.cost["A"].output + 40 * m.power["B"])
    m.on.fix(1)
    m.range = pyo.Constraint(expr=(10, m.power["A"] - m.power["B"], 40))
    message = search.solve(m).solver.message
    assert m.total() == approx(sense * 2900) and "was given it as an LP" in message
    assert (m.dual[m.demand], m.dual[m.range]) == approx((sense * 35, sense * -5))


@pytest.mark.parametrize("solver", ["gurobi", "cplex", "xpress", "scip", "cbc"])
def test_native_sos2_sets(solver, runs):
    m = transport(3, 8, charge=1)
    search_on(solver).solve(m, formulation="pwlx.sos2", rel_gap=0)
    assert m.total() == approx(m.least()) and len(runs[0][1].sos2) == 9


@pytest.mark.parametrize(("sense", "limit"), [(pyo.minimize, 1e-3), (pyo.maximize, -1e-3)])
def test_a_cutoff_is_in_the_models_units(sense, limit):
    m, search = dispatch(), search_on("gurobi")
    m.total.expr, m.total.sense = limit * m.total.expr, sense
    assert condition(search.solve(m, options={"Cutoff": 14 * limit})) == "minFunctionValue"
    assert condition(search.solve(m, options={"Cut_off": 14 * limit})) == "minFunctionValue"
    assert condition(search.solve(m, options={"Cutoff": 16 * limit})) == "optimal"
    with pytest.raises(pwlx.DataError, match="State the limit as a constraint"):
        search_on("cbc").solve(m, options={"cutoff": 16})


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("gurobi", "MIPGap"),
        ("gurobi_persistent", "MIPGap"),
        ("appsi_gurobi", "MIPGap"),
        ("cplex_persistent", "mipgap"),
        ("xpress", "miprelstop"),
        ("scip_direct", "limits/gap"),
        ("cbc", "ratioGap"),
    ],
)
def test_a_solver_object_gives_its_options_and_stays_as_it_was(name, option, runs):
    theirs = pyo.SolverFactory(need(name))
    theirs.options[option] = 0.125
    before = dict(theirs.options), dict(vars(theirs))
    search, m = pyo.SolverFactory("pwlx", solver=theirs, formulation="pwlx.mc"), dispatch()
    search.solve(m, timelimit=100, threads=1)
    search.solve(m, rel_gap=0)
    assert [request.gaps.relative for *_, request in runs] == [0.125, 0]
    assert m.total() == approx(OPTIMUM) and (dict(theirs.options), vars(theirs)) == before


@pytest.mark.parametrize("generation", ["appsi", "contrib"])
def test_a_native_object_of_a_newer_interface_gives_its_options(generation, runs):
    need("gurobi_direct")
    if generation == "appsi":
        theirs = appsi.solvers.Gurobi()
        theirs.gurobi_options["MIPGap"] = 0.125
    else:
        theirs = NewerFactory("gurobi_direct")
        theirs.config.solver_options["MIPGap"] = 0.125
    pyo.SolverFactory("pwlx", solver=theirs).solve(dispatch(), formulation="pwlx.mc")
    assert [request.gaps.relative for *_, request in runs] == [0.125]


@pytest.mark.parametrize(
    ("solver", "options", "gap", "seconds"),
    [
        ("xpress", {"maxtime": 0, "threads": -1}, 1e-4, math.inf),
        ("xpress", {"MAXTIME": "-60"}, 1e-4, 60),
        ("cbc", {"ratioG": 0.25, "seco": -1}, 0.25, math.inf),
        ("cbc", {"seco": 60}, 1e-4, 60),
        ("gurobi", {"MIP_Gap": 0.25, "Time_Limit": 60}, 0.25, 60),
    ],
)
def test_an_option_means_what_it_does_to_the_solver(solver, options, gap, seconds, runs):
    search_on(solver).solve(dispatch(), formulation="pwlx.mc", options=options)
    request = runs[0][2]
    assert request.gaps.relative == gap and request.clock.left == approx(seconds, rel=0.5)


@pytest.mark.parametrize("options", [{"cuts": "bogus"}, {"maxNodes": "abc"}])
def test_a_value_that_cbc_passes_over_is_an_error(options):
    with pytest.raises(pwlx.DataError, match="CBC does not take"):
        search_on("cbc").solve(dispatch(), options=options)


def test_gurobis_log_may_go_to_its_file_alone(capfd, tmp_path):
    search, log = search_on("gurobi", formulation="pwlx.mc"), tmp_path / "log"
    capfd.readouterr()
    search.solve(dispatch(), logfile=log, options={"OutputFlag": 1, "LogToConsole": 0})
    assert capfd.readouterr().out == "" and "Optimal" in log.read_text()


def test_the_config_of_a_newer_solver_object_counts():
    theirs = pyo.SolverFactory("highs")
    theirs.config.time_limit = 0
    search = pyo.SolverFactory("pwlx", solver=theirs)
    assert condition(search.solve(dispatch())) == "maxTimeLimit"
    assert condition(search.solve(dispatch(), timelimit=60)) == "optimal"


@pytest.mark.parametrize("name", ["gurobi_direct", "scip_direct", "cplex_direct"])
def test_an_object_of_the_users_own_class_is_called(name):
    calls = []

    class Theirs(type(pyo.SolverFactory(need(name)))):
        def solve(self, *arguments, **keywords):
            calls.append(self)
            return super().solve(*arguments, **keywords)

    theirs, m = Theirs(), transport(3, 4)
    search = pyo.SolverFactory("pwlx", solver=theirs)
    results = search.solve(m, formulation="pwlx.mc", timelimit=100, threads=1)
    assert results.solver.name == f"pwlx.{name.removesuffix('_direct')}"
    assert m.total() == approx(m.least()) and set(calls) == {theirs} and not dict(theirs.options)
    with ThreadPoolExecutor() as pool, pytest.raises(pwlx.DataError, match="another process"):
        search.solve(m, executor=pool)


@pytest.mark.filterwarnings("ignore::pyomo_pwlx.PiecewiseWarning")
def test_windows_on_other_solvers_go_to_other_processes(monkeypatch):
    force_splitting(monkeypatch, 1)
    case = chains.draw_chain(6)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for solver in ("gurobi", "cbc"):
            m = coupled.to_pyomo(case)
            message = search_on(solver).solve(m, executor=pool, rel_gap=0).solver.message
            assert m.total() / coupled.objective_unit(case) == approx(coupled.optimum(case)[1])
            assert re.search(r"[1-9]\d* job", message)


def test_a_missing_or_unknown_solver_is_named(monkeypatch):
    monkeypatch.setattr(back_ends, "find_spec", lambda package: None)
    monkeypatch.setenv("PATH", "")
    m, search = dispatch(), pyo.SolverFactory("pwlx.cplex")
    assert not search.available(exception_flag=False)
    with pytest.raises(pwlx.PiecewiseError, match=r"CPLEX is not installed.*pip install cplex"):
        search.solve(m)
    with pytest.raises(pwlx.DataError, match="Did you mean 'gurobi'"):
        pyo.SolverFactory("pwlx", solver="gurobbi").solve(m)
    with pytest.raises(pwlx.DataError, match="the MIP solver itself"):
        pyo.SolverFactory("pwlx", solver="pwlx.highs").solve(m)
    with pytest.raises(pwlx.DataError, match="not a solver"):
        pyo.SolverFactory("pwlx", solver=3).solve(m)
    assert m.x["a"].value is None


def test_a_missing_licence_is_named(monkeypatch, tmp_path):
    search = search_on("gurobi")
    (tmp_path / "gurobi.lic").write_text("no licence\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    assert not search.license_is_valid()
    with pytest.raises(pwlx.PiecewiseError, match="Gurobi has no licence"):
        search.solve(dispatch())


@pytest.mark.parametrize("solver", ["gurobi", "cplex", "xpress"])
def test_a_size_limit_is_named(solver):
    m = transport(3, 400)
    try:
        search_on(solver).solve(m, formulation="pwlx.mc", timelimit=5)
    except pwlx.PiecewiseError as error:
        assert f"size limit of your licence for {TITLES[solver]}" in str(error)
        assert m.x[0, 0].value is None
    else:
        pytest.skip("The licence here has no limit.")


def test_a_search_can_be_pickled_and_compared():
    search = pickle.loads(pickle.dumps(search_on("gurobi", rel_gap=0)))
    assert condition(search.solve(dispatch())) == "optimal"
    table = pwlx.compare(dispatch(), ["pwlx.mc", "pwlx.sos2"], "pwlx.gurobi", time_limit=60)
    assert [row.objective for row in table] == approx([OPTIMUM] * 2)


def test_ctrl_c_that_cplex_catches_stops_the_search(monkeypatch):
    """The signal comes from within the solver's own log, so it is sure to be running."""
    search, pressed = search_on("cplex"), []

    class Console(io.StringIO):
        def write(self, text):
            if re.search("root relaxation", text, re.IGNORECASE) and not pressed:
                pressed.append(signal.raise_signal(signal.SIGINT))
            return len(text)

    monkeypatch.setattr("sys.stdout", Console())
    results = search.solve(transport(8, 4, charge=2), formulation="pwlx.cc", tee=True, timelimit=30)
    assert pressed and condition(results) == "userInterrupt"


@pytest.mark.parametrize(
    "nodes, columns, rounds", [(200, 10, 5), (math.inf, 10, None), (200, 4000, None)]
)
def test_only_a_small_mip_with_a_node_limit_goes_without_the_costlier_steps(nodes, columns, rounds):
    zeros = np.zeros(columns)
    problem = MatrixProblem(
        csr_array((0, columns)), *[zeros[:0]] * 2, zeros, 0.0, zeros, zeros + 1, zeros == 0
    )
    request, name = Request(Clock(None), nodes=nodes), "separating/maxroundsroot"
    assert ScipSolver()._options_for(problem, request).get(name) == rounds
    assert ScipSolver({name: 50})._options_for(problem, request)[name] == 50


def scips_program():
    if not shutil.which("scip"):
        pytest.skip("needs SCIP's program")
    return search_on(pyo.SolverFactory("scip"))


def test_scips_program_tells_unbounded_from_infeasible_and_refuses_bad_options():
    search, m = scips_program(), transport(2, 3)
    for options in ({"limits/gapp": 0.3}, {"limits/nodes": "abc"}):
        with pytest.raises(pwlx.DataError, match=r"SCIP does not take.*limits/"):
            search.solve(m, options=options)
    assert condition(search.solve(m, formulation="pwlx.auto", rel_gap=0)) == "optimal"
    assert m.total() == approx(m.least())
    m.spare = pyo.Var(bounds=(0, None))
    m.total.expr -= m.spare
    assert condition(search.solve(m, formulation="pwlx.auto")) == "unbounded"


@each_solver
@pytest.mark.parametrize("gap", [0.2, 0.5])
def test_a_gap_is_a_share_of_the_value_also_where_the_bound_is_larger(solver, gap):
    for seed in effort.seeds(quick=1, full=3):
        m = transport(4, 6, seed=seed)
        m.total.expr -= 1.3 * m.least()
        results = search_on(solver).solve(m, formulation="pwlx.log_cc", rel_gap=gap)
        assert condition(results) == "optimal"
        assert m.total() - results.problem.lower_bound <= gap * abs(m.total()) + 1e-6


@pytest.mark.parametrize("seed", [5, 6])
def test_cbc_does_not_crash_while_it_branches_on_sets(seed):
    m = transport(3, 4, seed, charge=2)
    search_on("cbc").solve(m, formulation="pwlx.sos2", rel_gap=0)
    assert m.total() == approx(m.least())


def test_cbc_gets_no_threads_with_sos2_sets(monkeypatch):
    search, m, seen, solve = search_on("cbc"), transport(3, 4), [], Interface.solve
    monkeypatch.setattr(Interface, "solve", lambda s, c: seen.append(c.options) or solve(s, c))
    for name, has_threads in (("pwlx.mc", True), ("pwlx.sos2", False)):
        search.solve(m, formulation=name, threads=1, rel_gap=0)
        assert ("threads" in seen[-1]) == has_threads and m.total() == approx(m.least())
