"""Models over time under the usual rules, with the keywords of a solve."""

import math
import os
import re
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search import progress_line
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher
from pyomo_pwlx._search.decomposition.rolling import Rolling
from pyomo_pwlx._search.decomposition.windows import Windows
from pyomo_pwlx._search.refinement.rounds import Refinement
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.workers import pool
from pyomo_pwlx._search.workers.processes import WorkerProcesses
from tests.support import effort
from tests.support.horizons import battery, least_cost_of_hour, plant, unlinked
from tests.support.solve import formulate
from tests.support.splitting import retune

GAP, HOURS = 8e-3, 130
DEMANDS = [17.3, 41.9, 55.1, 70.7]


@pytest.fixture(autouse=True)
def without_dynamic_programming(monkeypatch):
    """These models have one store, as that is the quickest kind to check."""
    retune(monkeypatch, fewest_levels=math.inf)


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **{"rel_gap": GAP} | keywords)


def assert_is_solution(m, results):
    assert pwlx.check(m) == [] and m.total() == approx(results.problem.upper_bound)
    assert min(row.slack() for row in m.rows.values()) >= -1e-6


def assert_agrees(m, results, reference):
    """`reference` has the bound and the value of the whole MIP, through Pyomo's own interface."""
    assert pyo.check_optimal_termination(results) and "windows" in results.solver.message
    assert_is_solution(m, results)
    assert results.problem.lower_bound <= reference[1] + 1e-6 and reference[0] <= m.total() + 1e-6


def whole_mip(m, gap=2 * GAP):
    options = {"mip_rel_gap": gap}
    problem = (
        pyo.SolverFactory("highs")
        .solve(formulate(m, "pwlx.auto", one_sided=True), options=options)
        .problem
    )
    return problem.lower_bound, problem.upper_bound


@pytest.fixture(scope="module")
def reference():
    return whole_mip(plant(HOURS))


def after_jobs(count, monkeypatch, action):
    """Call `action` with the dispatcher, once, when it has had so many results."""
    send, pending = Dispatcher.solve, [action]

    def counting(self, *arguments):
        outcome = yield from send(self, *arguments)
        if self.count >= count and pending:
            pending.pop()(self)
        return outcome

    monkeypatch.setattr(Dispatcher, "solve", counting)


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_battery_agrees_with_the_whole_mip(cyclic):
    m = battery(330, cyclic=cyclic)
    assert_agrees(m, solve(m, rel_gap=5e-4), whole_mip(battery(330, cyclic=cyclic)))


def test_one_thread_is_repeatable(reference):
    def run():
        m = plant(HOURS)
        results = solve(m)
        assert_agrees(m, results, reference)
        return results.solver.message, results.problem.lower_bound, m.made.extract_values()

    assert run() == run()


@pytest.mark.parametrize(
    "kind", effort.pick(quick=["threads", "processes"], full=["threads", "processes", "dask"])
)
def test_an_executor_gets_the_jobs(kind, reference):
    if kind == "dask":
        distributed = pytest.importorskip("distributed")
        executor = distributed.Client(n_workers=1, threads_per_worker=2, dashboard_address=None)
    elif kind == "processes":
        executor = ProcessPoolExecutor(1, get_context("spawn"))
    else:
        executor = ThreadPoolExecutor(2)
    with executor:
        m, parts = plant(HOURS), unlinked(DEMANDS)
        results = solve(m, executor=executor)
        of_parts = solve(parts, executor=executor, rel_gap=0)
    assert_agrees(m, results, reference)
    assert parts.total() == approx(sum(map(least_cost_of_hour, DEMANDS)))
    for each in (results, of_parts):
        assert int(re.search(r"(\d+) job\(s\) went to the executor", each.solver.message)[1]) >= 4


@pytest.mark.parametrize("fate", ["lives", "is killed", "cannot start"])
def test_threads_move_to_processes_that_end_with_the_solve(fate, reference, monkeypatch):
    started, solved = [], []
    start, run = WorkerProcesses.__init__, WorkerProcesses.solve

    def start_and_wait(processes, count):
        started.append(None)
        if fate == "cannot start":
            raise OSError("Function not implemented")
        start(processes, count)
        processes._first_answer.result(60)
        started[:] = processes._pool._processes.values()
        if fate == "is killed":
            for each in started:
                os.kill(each.pid, signal.SIGKILL)

    def spy(processes, job, clock):
        solved.append(run(processes, job, clock))
        return solved[-1]

    monkeypatch.setattr(pool, "SECONDS_BEFORE_PROCESSES", 0)
    monkeypatch.setattr(WorkerProcesses, "__init__", start_and_wait)
    monkeypatch.setattr(WorkerProcesses, "solve", spy)
    m = plant(HOURS)
    assert_agrees(m, solve(m, threads=2), reference)
    assert any(solved) == (fate == "lives") and started
    assert fate == "cannot start" or not any(each.is_alive() for each in started)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"executor": 4}, "executor is 4"),
        ({"formulation": "pwlx.auto"}, "with formulation='pwlx.auto' the model is solved whole"),
        ({"options": {"mip_max_nodes": 5}}, "with the option mip_max_nodes"),
    ],
)
def test_an_executor_that_cannot_be_used_is_an_error(keywords, words):
    with ThreadPoolExecutor(1) as executor, pytest.raises(pwlx.DataError, match=words):
        solve(plant(3), **{"executor": executor} | keywords)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("condition", ["userInterrupt", "maxTimeLimit"])
@pytest.mark.parametrize("build", [lambda: battery(400), lambda: unlinked(DEMANDS * 4)])
def test_a_stop_keeps_the_best_solution(build, condition, threads, monkeypatch):
    def stop(jobs):
        if condition == "maxTimeLimit":
            jobs.clock.expire()
        else:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    m = build()
    after_jobs(2, monkeypatch, stop)
    results = solve(m, rel_gap=0, threads=threads)
    assert str(results.solver.termination_condition) == condition
    assert_is_solution(m, results)
    assert -1e9 < results.problem.lower_bound < m.total()


@pytest.mark.parametrize("sized", effort.pick(quick=[True], full=[False, True]))
def test_a_solution_comes_after_a_few_long_windows(sized, monkeypatch):
    after_jobs(8, monkeypatch, lambda jobs: jobs.clock.expire())
    m = plant(400, sized=sized)
    results = solve(m, rel_gap=0)
    assert str(results.solver.termination_condition) == "maxTimeLimit"
    assert_is_solution(m, results)


@pytest.mark.parametrize("end", [Status.WORK_LIMIT, Status.TIME_LIMIT, Status.UNKNOWN])
def test_for_a_tight_gap_the_mip_goes_first_and_windows_follow(end, monkeypatch):
    run = Refinement.run

    def first_try_gains_nothing(self, model, incumbent, budget):
        return run(self, model, incumbent, budget) if budget.allows_full_mip else end

    monkeypatch.setattr(Refinement, "run", first_try_gains_nothing)
    after_jobs(8, monkeypatch, lambda jobs: jobs.clock.expire())
    m = plant(400)
    results = solve(m, rel_gap=1e-4)
    assert re.search("first try.*windows", results.solver.message)
    assert_is_solution(m, results)


def test_careful_rolling_gives_way_when_it_is_behind_time(monkeypatch, capsys):
    monkeypatch.setattr(Rolling, "_is_behind", lambda self: True)
    monkeypatch.setattr(Windows, "improve", lambda self, length: self._clock.expire())
    m = plant(80, sized=True)
    assert_is_solution(m, solve(m, tee=True, rel_gap=0))
    rough, careful = re.findall(r"(\d+) window\(s\) rolled", capsys.readouterr().out)
    assert int(rough) > 0 == int(careful)


def test_a_yearly_limit_on_running_hours_leaves_the_windows():
    m = plant(HOURS)
    m.rows.add(sum(m.on.values()) <= 0.6 * HOURS)
    results = solve(m)
    assert "windows" in results.solver.message
    assert_is_solution(m, results)


def test_a_good_warm_start_takes_the_place_of_rolling(monkeypatch):
    m = battery(400)
    solve(m)
    best = m.total()
    monkeypatch.setattr(Rolling, "solution", lambda *arguments: pytest.fail("It rolled."))
    after_jobs(1, monkeypatch, lambda jobs: jobs.clock.expire())
    assert solve(m, rel_gap=0, warmstart=True).problem.upper_bound <= best + 1e-6


def test_the_progress_line_only_narrows(monkeypatch, capsys):
    monkeypatch.setattr(progress_line, "_SECONDS_BETWEEN_LINES", 0)
    m = plant(HOURS)
    solve(m, progress=True)
    shown = re.findall(r"best ([\d.]+), bound ([\d.]+)", capsys.readouterr().err)
    values, bounds = zip(*((float(value), float(bound)) for value, bound in shown), strict=True)
    assert len(set(bounds)) >= 4 and max(bounds) <= m.total() + 1e-3
    assert list(values) == sorted(values, reverse=True) and values[-1] == approx(m.total())


def test_prices_after_windows_are_those_of_the_whole_lp():
    def duals(**keywords):
        m = battery(400)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        message = solve(m, prices="hull", **keywords).solver.message
        return "windows" in message, [m.dual[row] for row in m.rows.values()]

    assert duals() == (True, approx(duals(formulation="branch", rel_gap=1)[1]))


def test_a_capacity_is_sliced_and_the_bound_holds(capsys):
    m = plant(80, sized=True)
    results = solve(m, tee=True, rel_gap=0.04)
    assert "slice(s)" in capsys.readouterr().out
    assert_agrees(m, results, whole_mip(plant(80, sized=True), gap=0.1))


def test_with_a_capacity_the_mip_does_not_go_first(monkeypatch):
    after_jobs(8, monkeypatch, lambda jobs: jobs.clock.expire())
    message = solve(plant(400, sized=True), rel_gap=1e-4).solver.message
    assert "windows" in message and "first try" not in message
