"""Parts and windows, forced on small shuffled chains, find the optimum of an oracle.

`PWLX_MODELS=10000 pytest -n auto tests/search/test_splits_agree.py` tries many more.
"""

from collections import Counter
from concurrent.futures import Executor, Future

import pyomo.environ as pyo
import pytest

from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.log import SearchLog
from tests.search.test_methods_agree import assert_agrees
from tests.support import chains, coupled, effort
from tests.support.splitting import force_splitting

pytestmark = pytest.mark.filterwarnings(
    "ignore::pyomo_pwlx.PiecewiseWarning", "error::RuntimeWarning"
)
# Two have a part that ends a tolerance beyond its gap, and one a lone column with a cost.
RARE = [453, 1426, 9152]
SEEDS = effort.seeds(quick=[*range(10), *RARE], full=[*range(200), *RARE], override="PWLX_MODELS")


class AtOnce(Executor):
    """Runs each job as it is submitted, so several overlap, and always in the same way."""

    _max_workers = 3

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def solve(case, gap, executor=None):
    m = coupled.to_pyomo(case)
    return m, pyo.SolverFactory("pwlx.highs").solve(m, rel_gap=gap, executor=executor)


@pytest.mark.parametrize("seed", SEEDS)
def test_parts_and_windows_find_the_optimum(seed, monkeypatch):
    force_splitting(monkeypatch, seed)
    refuted, refutes = [], Incumbent.refutes

    def spy(self, bound):
        """The search drops a bound that a solution beats, which would hide a wrong one."""
        if refutes(self, bound) and self.log.listener is None:
            refuted.append((bound, self.value))
        return refutes(self, bound)

    monkeypatch.setattr(Incumbent, "refutes", spy)
    case, gap = chains.draw_chain(seed), [0, 0, 1e-2][seed % 3]
    executor = AtOnce() if seed % 5 < 2 else None
    assert_agrees(case, coupled.optimum(case), *solve(case, gap, executor), gap)
    assert executor or not refuted


@pytest.mark.skipif(not effort.FULL, reason="It is about the seeds of the full run.")
def test_the_seeds_cover_every_status_and_every_kind_of_pass(monkeypatch):
    passes, statuses = Counter(), Counter()

    def spy(self, what, value, bound):
        if self.listener is None:
            passes.update(what.split())

    monkeypatch.setattr(SearchLog, "print_round", spy)
    for seed in range(40):
        force_splitting(monkeypatch, seed)
        statuses[str(solve(chains.draw_chain(seed), 0)[1].solver.termination_condition)] += 1
    assert statuses.keys() == {"optimal", "infeasible", "unbounded"} and statuses["optimal"] >= 25
    for word in ("part(s)", "rolled", "priced", "swept", "merged", "slice(s)", "nearest"):
        assert passes[word] >= 3, passes
