"""The ways to search a window, a bundle of tiny parts, or the whole of a model over time."""

from __future__ import annotations

from pyomo_pwlx._formulations.assembly import incremental
from pyomo_pwlx._search.branching.tree_search import TreeSearch
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import SearchOptions
from pyomo_pwlx._search.refinement.rounds import Refinement
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.tuning import TUNED


def mip_for(options: SearchOptions, model: SearchModel, exact: bool = False) -> Refinement:
    """The MIP of a chain. With no integers the hulls would be only its LP, so it is exact."""
    plan = options.plan(model)._replace(method=incremental.choose)
    return Refinement(options.solver, plan, exact or not model.problem.integer.any(), coarse=True)


def by_mip(options: SearchOptions, incumbent: Incumbent, budget: Budget) -> Status:
    return mip_for(options, incumbent.model).run(incumbent.model, incumbent, budget)


def by_branching(options: SearchOptions, incumbent: Incumbent, budget: Budget) -> Status:
    nodes = TUNED.nodes_per_mip_node * budget.mip_nodes
    return _by_branching_or_mip(options, incumbent, budget._replace(nodes=nodes))


def by_diving(options: SearchOptions, incumbent: Incumbent, budget: Budget) -> Status:
    """A good solution at once, where there are only pieces to choose."""
    return _by_branching_or_mip(options, incumbent, budget._replace(nodes=TUNED.nodes_for_diving))


def _by_branching_or_mip(options: SearchOptions, incumbent: Incumbent, budget: Budget) -> Status:
    """The MIP takes over if branching fails, or ends with no solution."""
    if incumbent.model.is_lp:
        return by_mip(options, incumbent, budget)
    status = TreeSearch(options.solver).run(incumbent.model, incumbent, budget)
    is_stuck = status is Status.WORK_LIMIT and incumbent.best is None
    if is_stuck or status in (Status.UNKNOWN, Status.MEMORY_LIMIT):
        return by_mip(options, incumbent, budget)
    return status
