"""What the user has asked of a search."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._search.backends.highs import HighsSolver
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.progress_line import ProgressLine
from pyomo_pwlx._search.workers.pool import Workers

#: The methods that are no formulation's name.
REFINE, BRANCH, DYNAMIC = METHODS = "refine", "branch", "dynamic"


class SearchOptions(NamedTuple):
    method: str  #: One of the METHODS, or the name of a formulation.
    on_off: str = "strong"
    solver: MipSolver = HighsSolver()
    line: ProgressLine | None = None
    prices: str | None = None  #: FIXED or HULL, for duals where the model is no LP.
    workers: Workers = Workers()
    #: If given, no MIP is used whatever the method, and branching stops at about so many nodes.
    branching_nodes: int | None = None
    allows_dynamic: bool = True  #: Whether the default may pick dynamic programming.

    @property
    def names_formulation(self) -> bool:
        return self.method not in METHODS

    def plan(self, model: SearchModel) -> PlanOptions:
        """How to formulate a member in full."""
        name = self.method if self.names_formulation else "pwlx.auto"
        return PlanOptions(name, self.on_off, self.solver.traits, n_members=len(model.statements))

    def without_dynamic(self) -> SearchOptions:
        """The options for the other methods, where they confirm that one or stand in for it."""
        method = REFINE if self.method == DYNAMIC else self.method
        return self._replace(method=method, allows_dynamic=False)

    def for_jobs(self) -> SearchOptions:
        """The options for a part or a window, which is solved silently on one thread."""
        return self._replace(solver=self.solver.for_workers(), line=None, workers=Workers())
