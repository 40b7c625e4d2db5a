"""Each script runs in a new process, since these faults show only in the first solves of one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.models import OPTIMUM

OPENING = """
import pyomo.environ as pyo
from tests.support.models import dispatch

def solve(m, **keywords):
    pyo.SolverFactory("pwlx.highs").solve(m, **keywords)
    return round(m.total())
"""


def printed_by(script):
    root = Path(__file__).parents[2]
    command = [sys.executable, "-c", OPENING + script]
    return list(map(int, subprocess.check_output(command, cwd=root, timeout=120).split()))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_solves_with_another_count_of_threads():
    script = """
import multiprocessing

def both(threads):
    return [solve(dispatch(), threads=threads, formulation=each) for each in ("branch", "pwlx.mc")]

def in_a_child(threads):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(both, [threads]).get(50)

print(*both(4), *in_a_child(1))
m = dispatch()
pyo.TransformationFactory("pwlx.mc").apply_to(m)
pyo.SolverFactory("highs").solve(m, options={"threads": 3})  # It leaves its workers behind.
print(round(m.total()), *both(2), *in_a_child(1))
"""
    assert printed_by(script) == [OPTIMUM] * 9


def test_the_first_solves_may_run_in_threads():
    script = """
from concurrent.futures import ThreadPoolExecutor

print(*ThreadPoolExecutor(4).map(solve, [dispatch() for _ in range(8)]))
"""
    assert printed_by(script) == [OPTIMUM] * 8
