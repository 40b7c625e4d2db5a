"""Branching, the default, and the MIP that takes over all find the optimum of an oracle.

`PWLX_MODELS=20000 pytest -n auto tests/search/test_methods_agree.py` tries many more.
"""

from collections import Counter

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.branching.node_space import NodeSpace
from pyomo_pwlx._search.branching.size_forecast import SizeForecast
from tests.support import coupled, effort

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_pwlx.PiecewiseWarning")
#: The quick seeds have every status, and an optimum for every kind of function.
SEEDS = effort.seeds(quick=[*range(17), 27, 83], full=200, override="PWLX_MODELS")


def solve(case, formulation, gap=0):
    m = coupled.to_pyomo(case)
    results = pyo.SolverFactory("pwlx.highs").solve(
        m, formulation=formulation, options={"mip_rel_gap": gap}
    )
    return m, results


def assert_agrees(case, expected, m, results, gap=0):
    status, optimum = expected
    assert str(results.solver.termination_condition) == status, results.solver.message
    if status == "optimal":
        ends = results.problem.lower_bound, results.problem.upper_bound
        bound, value = sorted(each / coupled.objective_unit(case) for each in ends)
        noise = 2e-5 * (abs(optimum) + 10)
        assert bound - noise <= optimum <= value + noise, results.solver.message
        assert value - bound <= gap * abs(value) + noise
        assert m.total() / coupled.objective_unit(case) == approx(value) and pwlx.check(m) == []
        assert max([-row.slack() for row in m.rows.values()], default=0) <= 2e-6
        for order, columns in case.sets:
            used = [at for at, j in enumerate(columns) if abs(m.v[j].value) > 1e-6]
            assert not used or used[-1] - used[0] < order


@pytest.mark.parametrize("seed", SEEDS)
def test_every_method_finds_the_optimum(seed, monkeypatch):
    case = coupled.draw_case(seed)
    expected, gap = coupled.optimum(case), [0, 0, 1e-2][seed % 3]
    for formulation in ("branch", "refine"):
        assert_agrees(case, expected, *solve(case, formulation, gap), gap)
    if seed < 60 or seed % 10 == 0:  # The MIP takes the most time.
        monkeypatch.setattr(
            SizeForecast, "exceeds_budget", lambda self, tree: tree.nodes >= seed % 7
        )
        assert_agrees(case, expected, *solve(case, "refine", gap), gap)


@pytest.mark.skipif(not effort.FULL, reason="It is about the seeds of the full run.")
def test_the_seeds_cover_every_status_and_really_branch_and_prune(monkeypatch):
    narrowed, rule_out = [], NodeSpace.fix_by_reduced_costs

    def spy(self, node, *arguments):
        before = node.copy()
        rule_out(self, node, *arguments)
        narrowed.append((node != before).any())

    monkeypatch.setattr(NodeSpace, "fix_by_reduced_costs", spy)
    solvers = [solve(coupled.draw_case(seed), "branch")[1].solver for seed in range(120)]
    statuses = Counter(str(each.termination_condition) for each in solvers)
    assert min(statuses[each] for each in ("optimal", "infeasible", "unbounded")) >= 2
    nodes = [each.statistics.branch_and_bound.number_of_created_subproblems for each in solvers]
    assert sum(count >= 10 for count in nodes) >= 30 and sum(narrowed) >= 100
    assert sum("MIP" in each.message for each in solvers) <= 2
