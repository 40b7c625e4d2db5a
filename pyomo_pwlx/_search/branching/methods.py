"""The methods that trust no MIP, and only branch on pieces."""

from __future__ import annotations

from pyomo_pwlx._search.branching.tree_search import TreeSearch
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Method
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.structure import Structure


class BranchingAlone(Method):
    """Branching where a range is too wide for a MIP, or where a MIP's word is to be confirmed."""

    def applies(self, structure: Structure) -> bool:
        return self._options.branching_nodes is not None and structure.model.hessian is None

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        assert self._options.branching_nodes is not None
        limited = Budget(budget.clock, self._options.branching_nodes)
        status = TreeSearch(self._solver).run(incumbent.model.flattened(), incumbent, limited)
        incumbent.log.has_proof_of_infeasibility = status is Status.INFEASIBLE
        return Status.UNKNOWN if status in (Status.WORK_LIMIT, Status.MEMORY_LIMIT) else status


class BranchingAfterFailure(Method):
    """Some branching after a MIP's answer has failed its checks. It rests on no MIP's tolerance."""

    def applies(self, structure: Structure) -> bool:
        return structure.model.hessian is None

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        model = structure.flat.with_costs_of(incumbent.model)
        limited = Budget(budget.clock, self._tuned.nodes_after_failure)
        return TreeSearch(self._solver).run(model, incumbent, limited)
