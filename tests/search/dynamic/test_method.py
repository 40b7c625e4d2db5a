"""When dynamic programming is picked, what it refuses, and the keywords of a solve."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.dynamic import compiling, passes
from pyomo_pwlx._search.dynamic.compiling import Compilation
from tests.support import stores
from tests.support.horizons import battery, plant
from tests.support.solve import OWN_SOLVERS, search_on
from tests.support.splitting import retune

DYNAMIC = "dynamic programming"
ROOT = Path(__file__).parents[3]


@pytest.fixture(autouse=True)
def without_the_hulls_first(monkeypatch):
    """The hulls of models this short may be tight, which would leave nothing to do."""
    retune(monkeypatch, size_to_try_hulls=0)


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **{"rel_gap": 1e-7} | keywords)


def by_one_mip(m):
    solve(m, formulation="pwlx.auto")
    return m.total()


def orders(steps, stock=None):
    """Lot sizing, in which the stock has no limit unless one is given."""
    m = pyo.ConcreteModel()
    m.stock = pyo.Var(range(steps), bounds=(0, stock))
    m.ordered, m.orders = (
        pyo.Var(range(steps), bounds=(0, None)),
        pyo.Var(range(steps), domain=pyo.Binary),
    )
    m.rows = pyo.ConstraintList()
    for t in m.stock:
        m.rows.add(m.stock[t] == (m.stock[t - 1] if t else 0) + m.ordered[t] - (7 * t) % 11)
        m.rows.add(m.ordered[t] <= 60 * m.orders[t])
    m.total = pyo.Objective(expr=sum(20 * m.orders[t] + m.stock[t] for t in m.stock))
    return m


def wagner_whitin(steps):
    least = [0.0]
    for stop in range(1, steps + 1):
        demands = [[(7 * t) % 11 for t in range(first, stop)] for first in range(stop)]
        runs = (20 * any(each) + sum(k * d for k, d in enumerate(each)) for each in demands)
        least.append(min(map(sum, zip(least, runs, strict=True))))
    return least[-1]


@pytest.mark.parametrize("build", [battery, lambda n: battery(n, cyclic=True), plant])
def test_the_default_picks_it_for_one_store(build):
    m = build(24)
    results = solve(m)
    assert DYNAMIC in results.solver.message and "MIP" not in results.solver.message
    assert m.total() == approx(by_one_mip(build(24))) and pwlx.check(m) == []


@pytest.mark.parametrize("stock", [None, 1e9, 200])
def test_a_long_stock_with_or_without_a_limit(stock):
    m = orders(150, stock)
    assert DYNAMIC in solve(m).solver.message and m.total() == approx(wagner_whitin(150))


@pytest.mark.parametrize("solver", OWN_SOLVERS)
def test_it_serves_every_solver(solver):
    m = orders(40)
    assert DYNAMIC in search_on(solver).solve(m).solver.message
    assert m.total() == approx(wagner_whitin(40))


@pytest.mark.parametrize("formulation", ["refine", "dynamic"])
def test_independent_stores_and_rings_are_solved_in_one_go(formulation):
    sheets = [stores.random_store(seed, steps=14) for seed in range(8)]
    assert 2 <= sum("ring True" in each.style for each in sheets) <= 6
    m = pyo.ConcreteModel()
    for at, sheet in enumerate(sheets):
        m.add_component(f"site{at}", stores.as_model(sheet, 2 * at))
    sites = list(m.component_data_objects(pyo.Block, descend_into=False))
    expected = 0
    for site in sites:
        solve(site, formulation="dynamic")
        expected += site.in_sheet(site.total())
        site.total.deactivate()
    m.total = pyo.Objective(expr=sum(site.in_sheet(site.total.expr) for site in sites))
    message = solve(m, formulation=formulation).solver.message
    assert DYNAMIC in message and "parts" not in message and m.total() == approx(expected)


def unit(hours):
    """One unit whose ramps allow more in the hour of a start or a stop, which are not integers."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(hours)
    m.power, m.start, m.stop = (pyo.Var(range(hours), bounds=(0, most)) for most in (100, 1, 1))
    m.on, m.rows = pyo.Var(range(hours), domain=pyo.Binary), pyo.ConstraintList()
    for t in range(hours):
        was_on, before = (m.on[t - 1], m.power[t - 1]) if t else (0, 0)
        m.rows.add(m.start[t] - m.stop[t] == m.on[t] - was_on)
        m.rows.add(sum(m.start[k] for k in range(max(t - 3, 0), t + 1)) <= m.on[t])
        m.rows.add(sum(m.stop[k] for k in range(max(t - 2, 0), t + 1)) <= 1 - m.on[t])
        m.rows.add(m.power[t] >= 40 * m.on[t])
        m.rows.add(m.power[t] <= 100 * m.on[t])
        m.rows.add(m.power[t] - before <= 15 * was_on + 55 * m.start[t])
        m.rows.add(before - m.power[t] <= 20 * m.on[t] + 45 * m.stop[t])
    margins = rng.normal(0, 8, hours) + 10 * np.sin(np.arange(hours) / 3)
    m.total = pyo.Objective(expr=sum(90 * m.start[t] - margins[t] * m.power[t] for t in m.on))
    return m


@pytest.mark.parametrize("hours", [7, 30, 48])
def test_a_ramp_is_a_store(hours):
    m, plain = unit(hours), unit(hours)
    solve(m, formulation="dynamic")
    pyo.SolverFactory("highs").solve(plain, options={"mip_rel_gap": 0})
    assert m.total() == approx(plain.total())


def test_a_ring_of_many_lone_points_goes_to_the_mip():
    """Flows of fixed sizes beside a loss triple the levels with each step."""

    def ring():
        m, hours = pyo.ConcreteModel(), range(14)
        m.level = pyo.Var(hours, bounds=(0, 9))
        m.fills, m.draws = pyo.Var(hours, domain=pyo.Binary), pyo.Var(hours, domain=pyo.Binary)
        m.rows = pyo.Constraint(
            hours,
            rule=lambda m, t: (
                m.level[t] == 0.9 * m.level[(t - 1) % 14] + 2 * m.fills[t] - m.draws[t]
            ),
        )
        m.total = pyo.Objective(expr=sum((5 * t % 7) * (m.fills[t] - m.draws[t]) for t in hours))
        return m

    m = ring()
    assert pyo.check_optimal_termination(solve(m)) and m.total() == approx(by_one_mip(ring()))


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_within_the_kernel_ends_the_solve():
    script = """
import os, signal, threading
from pyomo_pwlx._search.dynamic import compiling, passes
from tests.search.dynamic.test_method import battery, solve
signal.signal(signal.SIGINT, signal.default_int_handler)
kernel, passes._SECONDS_OF_STRETCH = compiling.compiled_kernel(may_compile=True), 100

def advance(*arguments):
    threading.Timer(0.01, os.kill, [os.getpid(), signal.SIGINT]).start()
    while True:
        kernel.advance(*arguments)

compiling._loaded[0] = kernel._replace(advance=advance)
print(solve(battery(1500)).solver.termination_condition)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert printed.split()[-1] == "userInterrupt"


def with_peak(m):
    m.peak = pyo.Var(bounds=(0, 99))
    m.below = pyo.Constraint(m.stock.index_set(), rule=lambda m, t: m.ordered[t] <= m.peak)
    m.total.expr += m.peak


def with_total(m):
    m.space = pyo.Constraint(expr=sum(m.stock.values()) <= 250)


def with_count(m):
    m.few = pyo.Constraint(expr=sum(m.orders.values()) <= 25)


def with_square(m):
    m.total.expr += m.stock[3] ** 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (with_peak, "more than one store's level, through 'peak'"),
        (with_total, "through the row space"),
        (with_count, r"too many integers at once: 'orders\[\d+\]'"),
        (with_square, "takes only a linear model"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_with_what_links_it(change, words):
    m = orders(80, stock=50)
    change(m)
    with pytest.raises(pwlx.FormulationError, match=words):
        solve(m, formulation="dynamic")
    assert m.stock[5].value is None


def test_the_default_leaves_such_a_model_to_the_other_methods():
    m, other = orders(30, stock=50), orders(30, stock=50)
    with_peak(m), with_peak(other)
    assert DYNAMIC not in solve(m).solver.message and m.total() == approx(by_one_mip(other))


def test_a_small_model_with_tight_hulls_is_not_looked_at(monkeypatch):
    retune(monkeypatch, size_to_try_hulls=1000)
    m = orders(30)
    assert DYNAMIC in solve(m).solver.message
    m.total.expr = sum(m.stock.values()) - sum(m.orders.values())
    assert "the hulls were tight" in solve(m).solver.message and m.total() == approx(-30)


def test_an_option_of_the_mip_is_refused():
    with pytest.raises(pwlx.DataError, match=r"mip_max_nodes.*formulation='dynamic'"):
        solve(orders(5), formulation="dynamic", options={"mip_max_nodes": 5})


def test_it_hands_over_if_the_forecast_is_too_long(monkeypatch):
    retune(monkeypatch, base_work=0, work_per_level=10)
    monkeypatch.setattr(passes, "_SECONDS_OF_STRETCH", 1e-5)
    m = orders(30)
    assert DYNAMIC not in solve(m).solver.message and m.total() == approx(wagner_whitin(30))


@pytest.mark.parametrize("condition", ["userInterrupt", "maxTimeLimit"])
def test_a_stop_ends_it_between_two_stretches(condition, monkeypatch):
    clocks, start = [], passes.ForwardPass.__init__

    def stop():
        if condition == "userInterrupt":
            raise KeyboardInterrupt
        clocks[0].expire()

    def watched(self, program, function, allowance):
        clocks.append(allowance.clock)
        allowance.show = stop
        start(self, program, function, allowance)

    monkeypatch.setattr(passes, "_SECONDS_OF_STRETCH", 1e-5)
    monkeypatch.setattr(passes.ForwardPass, "__init__", watched)
    results = solve(orders(30, stock=50), formulation="dynamic")
    assert str(results.solver.termination_condition) == condition and len(clocks) == 1


def test_prices_and_progress(capsys):
    def prices(**keywords):
        m = battery(24)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solve(m, prices="hull", **keywords)
        return m.total(), [m.dual[row] for row in m.rows.values()]

    value, duals = prices(formulation="dynamic", progress=True)
    best, bound = re.findall(r"best (\S+), bound (\S+),", capsys.readouterr().err)[-1]
    assert (float(best), float(bound)) == approx((value, value))
    assert duals == approx(prices(formulation="branch")[1])


@pytest.fixture
def cold(monkeypatch):
    """No kernel in the process or the cache. The list that it gives holds the kernel when due."""
    kernel, due = compiling.loaded_kernel(), []
    monkeypatch.setattr(compiling, "_loaded", [])
    monkeypatch.setattr(compiling, "compiled_kernel", lambda may_compile: None)
    monkeypatch.setattr(Compilation, "start", lambda: None)
    monkeypatch.setattr(Compilation, "is_due", lambda clock: bool(due))
    monkeypatch.setattr(
        Compilation, "finish", lambda clock: compiling._loaded.append(kernel) or kernel
    )
    return due


def test_with_a_cold_cache_the_other_methods_solve(cold):
    m = orders(30)
    assert DYNAMIC not in solve(m).solver.message and m.total() == approx(wagner_whitin(30))


def test_the_kernel_takes_over_once_it_is_compiled(cold):
    cold.append(True)
    m = orders(150)
    assert DYNAMIC in solve(m).solver.message and m.total() == approx(wagner_whitin(150))


def test_a_first_solve_with_little_time_loads_the_kernel_for_the_next():
    script = """
import threading
from tests.search.dynamic.test_method import DYNAMIC, orders, solve
first = solve(orders(30), timelimit=1.4).solver.message
for thread in threading.enumerate():
    if thread.name == "pwlx kernel":
        thread.join()
print(DYNAMIC in first, DYNAMIC in solve(orders(30), timelimit=1.4).solver.message)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert printed.split()[-2:] == ["False", "True"]


@pytest.mark.parametrize("can_cache", [True, False])
def test_a_new_install_solves_a_small_model_without_compiling(can_cache, tmp_path):
    script = f"""
from pyomo_pwlx._search.dynamic import compiling
from tests.search.dynamic.test_method import orders, solve
compiling._can_cache = lambda: {can_cache}
m = orders(20)
print(solve(m, formulation="dynamic").solver.termination_condition, round(m.total()))
process = compiling.Compilation._process
print(compiling.is_loaded(), process is not None and process.poll() is None)
if process:
    process.kill()
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=ROOT,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        text=True,
    )
    assert printed.split() == ["optimal", str(round(wagner_whitin(20))), "False", str(can_cache)]
