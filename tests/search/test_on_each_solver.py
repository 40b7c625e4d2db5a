"""The tests of agreement and of units, with the MIPs on each other solver that is installed.

`PWLX_MODELS=1000 pytest -n auto tests/search/test_on_each_solver.py` tries many more.
"""

import pytest

from pyomo_pwlx._search.branching.size_forecast import SizeForecast
from tests.search.test_any_units import NAMED, assert_no_answer_moves
from tests.search.test_methods_agree import assert_agrees
from tests.support import chains, coupled, effort
from tests.support.solve import OWN_SOLVERS, search_on
from tests.support.splitting import force_splitting

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_pwlx.PiecewiseWarning", "ignore:.*license")
SEEDS = effort.seeds(quick=1, full=12, override="PWLX_MODELS")
CASES = [(solver, 100 * at + seed) for at, solver in enumerate(OWN_SOLVERS) for seed in SEEDS]


@pytest.fixture
def mip_takes_over(monkeypatch, seed):
    monkeypatch.setattr(SizeForecast, "exceeds_budget", lambda self, tree: tree.nodes >= seed % 3)


@pytest.mark.parametrize(("solver", "seed"), CASES)
def test_rounds_and_named_formulations_find_the_optimum(solver, seed, mip_takes_over):
    case, search = coupled.draw_case(seed), search_on(solver)
    expected, gap = coupled.optimum(case), [0, 0, 1e-2, 0][seed % 4]
    for formulation in ("refine", NAMED[seed % len(NAMED)]):
        m = coupled.to_pyomo(case)
        assert_agrees(case, expected, m, search.solve(m, formulation=formulation, rel_gap=gap), gap)


@pytest.mark.parametrize(("solver", "seed"), CASES)
def test_parts_and_windows_find_the_optimum(solver, seed, monkeypatch):
    force_splitting(monkeypatch, seed)
    case, gap = chains.draw_chain(seed), [0, 0, 1e-2][seed % 3]
    m = coupled.to_pyomo(case)
    assert_agrees(case, coupled.optimum(case), m, search_on(solver).solve(m, rel_gap=gap), gap)


@pytest.mark.parametrize(("solver", "seed"), CASES)
def test_no_answer_moves_with_the_units(solver, seed, mip_takes_over):
    assert_no_answer_moves(seed, [("refine", {}), (NAMED[seed % len(NAMED)], {})], on=solver)


@pytest.mark.parametrize("seed", [593, 626])
def test_rounding_among_the_coefficients_does_not_mislead_glpk(seed):
    assert_no_answer_moves(seed, [("refine", {}), (NAMED[seed % len(NAMED)], {})], on="glpk")


def test_a_point_with_fractions_from_scips_presolve_is_mended():
    case = coupled.draw_case(363)
    m = coupled.to_pyomo(case)
    results = search_on("scip").solve(m, formulation="pwlx.log_dcc", rel_gap=0)
    assert_agrees(case, coupled.optimum(case), m, results, 0)
