"""Dynamic programming finds the optimum of an oracle, however the store is written.

`PWLX_MODELS=10000 pytest -n auto tests/search/dynamic/test_agreement.py` tries many more.
"""

import math
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.dynamic import compiling, method, passes
from tests.search.test_any_units import assert_no_answer_moves
from tests.search.test_methods_agree import assert_agrees
from tests.support import chains, coupled, effort, stores
from tests.support.splitting import retune

pytestmark = pytest.mark.filterwarnings(
    "ignore::pyomo_pwlx.PiecewiseWarning", "error::RuntimeWarning"
)
# A member that fixed columns leave alone, and a ring that closes at a jump.
RARE = [59, 235]
SEEDS = effort.seeds(quick=[*range(25), *RARE], full=[*range(400), *RARE], override="PWLX_MODELS")


def solve(sheet, seed, gap=1e-7):
    m = stores.as_model(sheet, seed)
    return m, pyo.SolverFactory("pwlx.highs").solve(m, formulation="dynamic", rel_gap=gap)


def assert_is_optimum(optimum, m, results):
    """The other methods must not have been needed to mend the answer."""
    condition, message = str(results.solver.termination_condition), results.solver.message
    assert condition == {math.inf: "infeasible", -math.inf: "unbounded"}.get(optimum, "optimal")
    if condition == "optimal":
        ends = results.problem.lower_bound, results.problem.upper_bound, m.total()
        assert list(map(m.in_sheet, ends)) == approx([optimum] * 3, rel=2e-5, abs=2e-5), message
        assert "wrong" not in message and pwlx.check(m) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_of_a_store(seed):
    sheet = stores.random_store(seed)
    assert_is_optimum(stores.optimum(sheet), *solve(sheet, seed))


def test_the_seeds_have_every_way_of_writing_a_store():
    words = Counter(
        word for seed in range(400) for word in stores.random_store(seed).style.split(", ")
    )
    expected = *stores.WRITINGS, *stores.FLOWS, "look ahead", "sums", "stops", "ring True"
    assert min(words[each] for each in expected) >= 20


@pytest.mark.parametrize("seed", effort.seeds(quick=4, full=60, override="PWLX_MODELS"))
def test_the_compiled_kernel_and_the_interpreted_agree(seed, monkeypatch):
    compiled, calls = compiling.loaded_kernel(), []

    def advance(*arguments):
        ours, theirs = compiling.INTERPRETED.advance(*arguments), compiled.advance(*arguments)
        for mine, other in zip(ours.history, theirs.history, strict=True):
            np.testing.assert_array_equal(mine, other)
        calls.append(ours[1:] == theirs[1:])
        return ours

    def trace(*arguments):
        *first, point, work = arguments
        copy = point.copy()
        ends = compiling.INTERPRETED.trace(*arguments)
        calls.append(compiled.trace(*first, copy, work) == ends and (copy == point).all())
        return ends

    both = compiled._replace(advance=advance, trace=trace)
    monkeypatch.setattr(compiling, "loaded_kernel", lambda: both)
    solve(stores.random_store(seed), seed)
    assert all(calls) and (calls or seed % 25 == 24)


@pytest.mark.parametrize("seed", effort.seeds(quick=4, full=40))
def test_checkpoints_give_the_same_optimum(seed, monkeypatch):
    monkeypatch.setattr(passes, "MOST_BYTES", 0)
    monkeypatch.setattr(passes, "_SECONDS_OF_STRETCH", 1e-5)
    sheet = stores.random_store(seed)
    assert_is_optimum(stores.optimum(sheet), *solve(sheet, seed))


@pytest.mark.parametrize("seed", effort.seeds(quick=3, full=30))
def test_a_bound_from_simplified_functions_holds(seed, monkeypatch):
    sheet = stores.random_store(25 * seed, steps=40)
    m, exact = solve(sheet, seed)
    monkeypatch.setattr(method, "_MOST_PIECES", (12, 100_000))
    try:
        _, results = solve(sheet, seed, gap=0.05)
    except pwlx.FormulationError:  # Its gaps keep a function from getting so short.
        return
    assert results.solver.termination_condition == exact.solver.termination_condition
    if pyo.check_optimal_termination(exact):
        assert results.problem.lower_bound - 1e-6 * abs(m.total()) <= m.total()
        assert m.total() <= results.problem.upper_bound + 1e-6 * abs(m.total())


@pytest.mark.parametrize("seed", effort.seeds(quick=8, full=150, override="PWLX_MODELS"))
@pytest.mark.parametrize("draw", [chains.draw_chain, coupled.draw_case])
def test_any_model_that_fits_gets_its_optimum(draw, seed, monkeypatch):
    """These were not written as stores. They have sets, scales, meshes, planes and sums."""
    retune(monkeypatch, fewest_levels=0, size_to_try_hulls=0)
    case = draw(seed)
    m = coupled.to_pyomo(case)
    results = pyo.SolverFactory("pwlx.highs").solve(m, rel_gap=0)
    assert_agrees(case, coupled.optimum(case), m, results)
    assert "wrong" not in results.solver.message


@pytest.mark.parametrize("seed", effort.seeds(quick=4, full=50, override="PWLX_MODELS"))
def test_units_and_penalties_change_no_answer_and_no_price(seed, monkeypatch):
    retune(monkeypatch, fewest_levels=0, size_to_try_hulls=0)
    assert_no_answer_moves(seed, [("refine", {})] * 2)
