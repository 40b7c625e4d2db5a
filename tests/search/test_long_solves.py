"""Time limits, Ctrl-C and the progress line. Events are set off by the solve, not by a timer."""

import re
import signal
import threading

import highspy
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.backends import highs, highs_thread
from pyomo_pwlx._search.branching.branch_and_bound import BranchAndBound
from tests.support.transport import transport


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **keywords)


def assert_stopped_with_a_solution(m, results, condition):
    assert str(results.solver.termination_condition) == condition
    assert pwlx.check(m) == [] and m.total() == approx(results.problem.upper_bound)
    assert results.problem.lower_bound < m.total()
    assert [row.slack() for row in m.sent.values()] == approx([0] * len(m.sent), abs=1e-6)


def press_ctrl_c():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


def test_ctrl_c_in_the_tree_keeps_the_best_solution(monkeypatch):
    step = BranchAndBound.step

    def interrupted(tree):
        if tree.nodes == 20:
            press_ctrl_c()
        step(tree)

    monkeypatch.setattr(BranchAndBound, "step", interrupted)
    m = transport(8, 50)
    assert_stopped_with_a_solution(m, solve(m), "userInterrupt")


@pytest.mark.parametrize("deaf", [False, True])
@pytest.mark.parametrize(
    "route", [{"formulation": "pwlx.mc"}, {"options": {"mip_max_leaves": 10**9}}]
)
def test_ctrl_c_in_the_mip_keeps_the_best_solution(route, deaf, monkeypatch):
    """A deaf HiGHS does not come back until the solve has returned."""
    note, returned, pressed = highs_thread._Mailbox.note_solution, threading.Event(), []

    def interrupting(shared, event):
        note(shared, event)
        if not pressed:
            pressed.append(press_ctrl_c())
            assert not deaf or returned.wait(60)

    monkeypatch.setattr(highs_thread._Mailbox, "note_solution", interrupting)
    monkeypatch.setattr("pyomo_pwlx._search.refinement.rounds._PARTING_SECONDS", 30)
    m = transport(7, 6, charge=2)
    results = solve(m, **route)
    returned.set()
    assert_stopped_with_a_solution(m, results, "userInterrupt")


def test_the_time_limit_holds_when_highs_does_not_look_at_its_clock(monkeypatch):
    returned, finished = threading.Event(), []
    monkeypatch.setattr(highspy.Highs, "run", lambda self: finished.append(returned.wait(60)))
    results = solve(transport(3, 4), formulation="pwlx.mc", timelimit=1)
    assert str(results.solver.termination_condition) == "maxTimeLimit" and not finished
    returned.set()


@pytest.mark.parametrize("formulation", ["refine", "branch", "pwlx.auto"])
def test_nothing_is_built_once_the_time_is_up(formulation, monkeypatch):
    monkeypatch.setattr(highs, "load", lambda *arguments: pytest.fail("HiGHS was loaded."))
    results = solve(transport(3, 1000), formulation=formulation, timelimit=0)
    assert str(results.solver.termination_condition) == "maxTimeLimit"


def test_a_time_limit_in_the_tree_keeps_the_best_solution(monkeypatch):
    step, steps = BranchAndBound.step, []
    monkeypatch.setattr(BranchAndBound, "step", lambda tree: steps.append(step(tree)))
    monkeypatch.setattr("pyomo_pwlx._clock.Clock.elapsed", property(lambda clock: len(steps)))
    m = transport(8, 50)
    assert_stopped_with_a_solution(m, solve(m, timelimit=20), "maxTimeLimit")


@pytest.mark.parametrize("formulation", ["refine", "pwlx.mc"])
def test_progress_is_one_line_in_the_models_terms(formulation, capfd):
    m = transport(3, 8)
    m.total.expr, m.total.sense = -m.total.expr, pyo.maximize
    solve(m, formulation=formulation, progress=True)
    out, line = capfd.readouterr()
    assert out == "" and line.count("\n") == 1
    last = re.findall(r"best (\S+), bound (\S+), gap 0.0\d+%, [\d,]+ nodes", line)[-1]
    assert list(map(float, last)) == approx([-m.least()] * 2, rel=2e-4)
