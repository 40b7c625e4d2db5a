"""Other solvers' limits, options, licences and signals, and the processes that solve parts."""

import gc
import math
import os
import re
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.backends import gurobi, scip
from pyomo_pwlx._search.backends.other import OtherSolver
from pyomo_pwlx._search.branching.tree_search import TreeSearch
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._search.workers.processes import WorkerProcesses, can_start_processes
from pyomo_pwlx._solvers.catalog import GUROBI
from pyomo_pwlx._solvers.profile import matching
from pyomo_pwlx._solving.pyomo_interface import Interface
from tests.support.models import OPTIMUM, dispatch
from tests.support.solve import formulate, need, search_on
from tests.support.transport import transport

pytestmark = pytest.mark.filterwarnings("ignore:.*license")
PIECES = 6  # With fewer, small parts would be solved in bundles.
needs_signals = pytest.mark.skipif(os.name != "posix", reason="sends itself a signal")


def condition(results):
    return str(results.solver.termination_condition)


def parts(count, size, name="pwlx.delta"):
    """Transport problems that nothing links, each formulated as a MIP."""
    m = pyo.ConcreteModel()
    m.sites = pyo.Block(range(count))
    for seed, site in m.sites.items():
        site.transfer_attributes_from(transport(size, PIECES, seed, charge=2))
        site.total.deactivate()
    m.total = pyo.Objective(expr=sum(site.total.expr for site in m.sites.values()))
    return formulate(m, name)


def printed_by(script):
    """In a process of its own, since a failure would end it."""
    opening = """
import os, signal, threading
import pyomo.environ as pyo
import pyomo_pwlx as pwlx
from tests.solving.test_other_solvers import dispatch, parts, transport
signal.signal(signal.SIGINT, signal.default_int_handler)

def hears_ctrl_c():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        return True
"""
    command = [sys.executable, "-c", opening + script]
    text = subprocess.check_output(command, cwd=Path(__file__).parents[2], timeout=120, text=True)
    return text.splitlines()[-1]


@pytest.fixture
def options_passed(monkeypatch):
    """Those of each call through Pyomo."""
    seen, solve = [], Interface.solve
    monkeypatch.setattr(Interface, "solve", lambda s, c: seen.append(c.options) or solve(s, c))
    return seen


@pytest.fixture
def gurobi_env(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "gurobi.env"


@pytest.mark.parametrize(
    ("cutoff", "ending"), [(-5000, "optimal"), (-16000, "optimal"), (-14000, "minFunctionValue")]
)
def test_a_cutoff_in_gurobis_file_is_in_the_models_terms(cutoff, ending, gurobi_env):
    m, factor = dispatch(), 1 if cutoff == -5000 else 1000
    m.total.expr, m.total.sense = -factor * m.total.expr, pyo.maximize
    gurobi_env.write_text(f"# A comment\n\ncutoff  {cutoff}\n")
    assert condition(search_on("gurobi").solve(m)) == ending
    assert ending != "optimal" or m.total() == approx(-factor * OPTIMUM)


def test_limits_in_gurobis_file_count_unless_the_call_has_its_own(gurobi_env, monkeypatch):
    gaps, solve = [], OtherSolver._solve_whole
    monkeypatch.setattr(
        OtherSolver, "_solve_whole", lambda s, p, r: gaps.append(r.gaps.relative) or solve(s, p, r)
    )
    search = search_on("gurobi", formulation="pwlx.mc")
    gurobi_env.write_text("MIPGap 0\nTimeLimit 0\n")
    assert condition(search.solve(dispatch())) == "maxTimeLimit"
    assert condition(search.solve(dispatch(), options={"timelimit": 60})) == "optimal"
    search.solve(dispatch(), options={"TimeLimit": 60, "MIPGap": 0.25})
    assert gaps == [0, 0.25]
    gurobi_env.write_text("Nonsense 1\n")
    with pytest.raises(pwlx.DataError, match="Nonsense"):
        search.solve(dispatch())


def test_a_cutoff_in_gurobis_file_reaches_no_problem_with_another_objective(gurobi_env):
    gurobi_env.write_text("Cutoff -1\n")
    m = formulate(transport(3, 4, charge=1), "pwlx.mc")
    assert pwlx.explain(m, solver=need("gurobi_direct")).is_feasible
    with gurobi._new_model({}) as model:
        assert model.Params.Cutoff == math.inf
    gurobi.GurobiSolver().close()


@pytest.mark.parametrize(
    ("solver", "options", "ending"),
    [
        ("gurobi", {"SoftMemLimit": 0.004}, "resourceInterrupt"),
        ("scip", {"limits/memory": 8}, "resourceInterrupt"),
        ("cplex", {"mip_limits_treememory": 1e-3, "mip_strategy_file": 0}, "resourceInterrupt"),
        ("xpress", {"maxstalltime": 0.05}, "maxTimeLimit"),
    ],
)
def test_a_solvers_own_limit_leaves_the_best_solution(solver, options, ending):
    m = formulate(transport(6, 4, charge=2), "pwlx.cc")
    results = search_on(solver).solve(m, options=options, rel_gap=0, threads=1)
    assert condition(results) == ending and pwlx.check(m) == []
    assert 0 < results.problem.lower_bound < m.total() == approx(results.problem.upper_bound)


def test_a_memory_limit_in_a_part_is_the_reason_of_the_whole():
    m = parts(2, 6, "pwlx.cc")
    results = search_on("scip").solve(m, options={"limits/memory": 8}, rel_gap=0)
    assert condition(results) == "resourceInterrupt" and "parts" in results.solver.message
    assert pwlx.check(m) == []


def test_a_solution_from_before_a_failure_of_the_solver_is_loaded(monkeypatch):
    m, search = formulate(dispatch(), "pwlx.mc"), search_on("gurobi")
    search.solve(m)
    monkeypatch.setattr(OtherSolver, "_solve_whole", lambda *_: Outcome(Status.ERROR))
    monkeypatch.setattr(TreeSearch, "run", lambda *_: Status.UNKNOWN)
    with pytest.warns(pwlx.PiecewiseWarning):
        results = search.solve(m, warmstart=True, formulation="pwlx.mc")
    assert condition(results) == "error" and m.total() == approx(OPTIMUM)


def test_an_error_in_scip_is_raised_also_after_a_solve_with_tee(tmp_path):
    search_on("scip")
    script = f"""
solver = pyo.SolverFactory("pwlx.scip", formulation="pwlx.cc")
solver.solve(dispatch(), tee=True)
try:
    solver.solve(transport(3, 4), options={{"visual/vbcfilename": r"{tmp_path / "no" / "file"}"}})
except pwlx.PiecewiseError as error:
    print(error)
"""
    assert re.match("SCIP failed: .*file", printed_by(script))


@pytest.mark.parametrize("solver", ["scip", "cbc"])
def test_nothing_is_left_of_each_mip_during_the_search(solver, monkeypatch):
    search, counts, solve = search_on(solver), [], OtherSolver._solve_whole
    kind = type(scip._new_scip({})) if solver == "scip" else pyo.ConcreteModel

    def spy(*arguments):
        outcome = solve(*arguments)
        counts.append(sum(type(each) is kind for each in gc.get_objects()))
        return outcome

    m = parts(4, 3)
    monkeypatch.setattr(OtherSolver, "_solve_whole", spy)
    gc.collect()
    search.solve(m)
    assert len(counts) >= 4 and max(counts) == counts[0]


@pytest.mark.parametrize("threads", [1, 2])
def test_gurobi_has_one_environment_for_each_worker_until_the_solve_ends(threads, monkeypatch):
    search, started, start = search_on("gurobi"), [], gurobi._started_environment
    monkeypatch.setattr("pyomo_pwlx._search.workers.pool.SECONDS_BEFORE_PROCESSES", math.inf)
    monkeypatch.setattr(
        gurobi, "_started_environment", lambda given: started.append(given) or start(given)
    )
    m = parts(4, 3)
    assert "4 independent parts" in search.solve(m, threads=threads, rel_gap=0).solver.message
    assert 1 <= len(started) <= threads and not any(gurobi._idle[os.getpid()].values())
    least = sum(transport(3, PIECES, seed, charge=2).least() for seed in range(4))
    assert m.total() == approx(least)


@needs_signals
def test_ctrl_c_still_works_after_scip_ran_in_threads():
    search_on("scip")
    script = """
pyo.SolverFactory("pwlx.scip").solve(parts(4, 3), threads=2)
print(hears_ctrl_c())
"""
    assert printed_by(script) == "True"


@needs_signals
def test_ctrl_c_in_xpress_keeps_the_best_solution():
    """The signal comes from one of Xpress's callbacks, so it is sure to be running."""
    search_on("xpress")
    script = """
import time
from pyomo.solvers.plugins.solvers.xpress_direct import XpressDirect
solver, solve = pyo.SolverFactory("pwlx.xpress"), XpressDirect._solve_model
solver.solve(dispatch(), rel_gap=0)  # The options are tried only once.

def press(*arguments):
    time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGINT)

def solve_and_press(self):
    once = [press]
    self._solver_model.addIntsolCallback(lambda *_: once and once.pop()(), None)
    solve(self)

XpressDirect._solve_model = solve_and_press
m = transport(8, 4, charge=2)
results = solver.solve(m, formulation="pwlx.cc", rel_gap=0, timelimit=60)
print(results.solver.termination_condition, len(pwlx.check(m)), hears_ctrl_c())
"""
    assert printed_by(script) == "userInterrupt 0 True"


@pytest.mark.parametrize("solver", ["cplex", "xpress"])
def test_ctrl_c_stops_the_mips_of_other_threads(solver, monkeypatch):
    """With no time limit, these parts would go on and on."""
    search, m = search_on(solver), parts(2, 7, "pwlx.cc")
    is_closing, solve = threading.Event(), OtherSolver._solve_whole

    def spy(solver, problem, request):
        if request.gaps.absolute < math.inf:
            threading.Timer(0.3, is_closing.set).start()
        return solve(solver, problem, request)

    def press(*arguments):
        if is_closing.is_set():
            raise KeyboardInterrupt

    monkeypatch.setattr("pyomo_pwlx._search.workers.pool.SECONDS_BEFORE_PROCESSES", math.inf)
    monkeypatch.setattr(OtherSolver, "_solve_whole", spy)
    monkeypatch.setattr("pyomo_pwlx._search.decomposition.parts.Parts._show", press)
    assert condition(search.solve(m, threads=2, rel_gap=0)) == "userInterrupt"
    assert pwlx.check(m) == []


@pytest.mark.parametrize("solver", ["cbc", "glpk"])
def test_ctrl_c_leaves_no_temporary_files(solver, monkeypatch, tmp_path):
    def press(interface, command):
        subprocess.run(command.cmd, capture_output=True, check=True)
        assert any(each.suffix == ".lp" for each in tmp_path.iterdir())
        raise KeyboardInterrupt

    search = search_on(solver, formulation="pwlx.mc")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("pyomo.opt.solver.SystemCallSolver._execute_command", press)
    assert condition(search.solve(dispatch())) == "userInterrupt" and not list(tmp_path.iterdir())


def test_each_hard_part_gets_a_solution_on_glpk():
    m = parts(3, 7)
    results = search_on("glpk").solve(m, timelimit=2)
    assert "3 independent parts" in results.solver.message and pwlx.check(m) == []
    assert m.total() == approx(results.problem.upper_bound)


def test_a_first_solution_of_a_part_on_cbc_proves_no_bound(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    m, search = parts(3, 3), search_on("cbc")
    m.total.expr, m.total.sense = -m.total.expr, pyo.maximize
    monkeypatch.setattr("pyomo_pwlx._search.decomposition.parts.Parts._open_parts", interrupt)
    problem = search.solve(m).problem
    assert (problem.lower_bound, problem.upper_bound) == (approx(m.total()), math.inf)


def test_a_worker_imports_nothing_from_the_working_folder(monkeypatch, tmp_path):
    for name in ("struct", "pickle", "queue"):
        (tmp_path / f"{name}.py").write_text("open('was_run', 'w')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", ["", *sys.path])
    processes = WorkerProcesses(1)
    try:
        assert processes._first_answer.result(60) != os.getpid()
    finally:
        processes.end()
    assert not (tmp_path / "was_run").exists()


def test_a_host_that_is_not_python_is_not_started(monkeypatch, tmp_path):
    assert can_start_processes()
    (host := tmp_path / "planner").write_text("#!/bin/sh\n")
    host.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(host))
    assert not can_start_processes()


@pytest.mark.parametrize(
    ("solver", "option", "files"),
    [
        ("gurobi", "NodefileDir", []),
        ("cplex", "cpumask", []),
        ("scip", "visual/vbcfilename", ["01"]),
        ("glpk", "log", ["01"]),
    ],
)
def test_text_of_digits_stays_text(solver, option, files, monkeypatch, tmp_path):
    m, search = transport(3, 4), search_on(solver, formulation="pwlx.cc")
    monkeypatch.chdir(tmp_path)
    search.solve(m, options=f"{option}=01", rel_gap=0)
    assert m.total() == approx(m.least()) and os.listdir() == files


def test_gurobis_text_options_are_known():
    need("gurobi_direct")
    from gurobipy import GRB

    names = dict.fromkeys(name for name in dir(GRB.Param) if name[0] != "_")
    with gurobi._new_model({}) as model:
        texts = {name for name in names if model.getParamInfo(name)[1] is str}
    gurobi.GurobiSolver().close()
    assert set(matching(GUROBI.texts, names)) == texts


def test_gurobi_takes_minus_one_for_all_threads():
    m, search = dispatch(), search_on("gurobi", formulation="pwlx.mc")
    search.solve(m, options={"Threads": -1})
    assert m.total() == approx(OPTIMUM)
    with pytest.raises(pwlx.DataError, match="-1 or more"):
        search.solve(m, options={"Threads": -2})


def test_scips_threads_are_those_of_its_lp_solver(monkeypatch):
    search, seen, new = search_on("scip", formulation="pwlx.mc"), [], scip._new_scip
    monkeypatch.setattr(scip, "_new_scip", lambda given: seen.append(given) or new(given))
    search.solve(dispatch(), threads=2)
    assert seen[-1]["lp/threads"] == 2


@pytest.mark.parametrize(
    ("solver", "option"),
    [("xpress", "miprelcutoff"), ("cplex", "mip_tolerances_relobjdifference")],
)
def test_a_relative_cutoff_widens_the_gap_and_the_bound_stays_true(solver, option, options_passed):
    m = transport(3, 6)
    results = search_on(solver).solve(m, formulation="pwlx.cc", options={option: 0.25})
    assert condition(results) == "optimal" and max(options_passed[-1].values()) > 0.15
    assert 0.75 * m.total() <= results.problem.lower_bound <= m.least() + 1e-6


@pytest.mark.parametrize("value", [None, True, ""])
def test_a_flag_reaches_glpk(value, options_passed):
    m, theirs = dispatch(), pyo.SolverFactory(need("glpk"))
    theirs.options["pcost"] = value
    search = search_on(theirs, formulation="pwlx.mc")
    search.solve(m, options={"cuts": value, "fpump": False})
    assert options_passed[-1].keys() == {"pcost", "cuts", "mipgap"} and m.total() == approx(OPTIMUM)
    for flag in ("nonsense", "nomip"):
        with pytest.raises(pwlx.DataError, match=flag):
            search.solve(m, options={flag: value})


def test_a_tight_gap_that_cannot_reach_an_unknown_solver_is_refused():
    class Theirs:
        name = "theirs"

        def solve(self, model, **keywords):
            return pyo.SolverFactory("highs").solve(model, **keywords)

    m, search = dispatch(), pyo.SolverFactory("pwlx", solver=Theirs(), formulation="pwlx.mc")
    with pytest.raises(pwlx.DataError, match="its own option for the gap"):
        search.solve(m, rel_gap=0)
    for keywords in ({"rel_gap": 0, "options": {"mip_rel_gap": 0}}, {"rel_gap": 0.01}):
        assert condition(search.solve(m, **keywords)) == "optimal" and m.total() == approx(OPTIMUM)
