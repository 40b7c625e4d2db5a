"""Branching on pieces: a tree at work for an incumbent."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.gaps import GAP_OF_ROUNDING
from pyomo_pwlx._numerics.tolerances import LEAST_SCALE
from pyomo_pwlx._search.auxiliary_lps import solve_fixed
from pyomo_pwlx._search.backends.highs import highs_beside
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.branching.branch_and_bound import BranchAndBound
from pyomo_pwlx._search.branching.node_lp import HullLP, Overflow
from pyomo_pwlx._search.branching.node_space import NodeSpace
from pyomo_pwlx._search.branching.size_forecast import SizeForecast
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.status import Duals, Status

_REASONS = {
    Status.WORK_LIMIT: "the gap closed too slowly",
    Status.MEMORY_LIMIT: "its nodes filled their memory",
    Status.UNKNOWN: "an LP was in doubt",
}


class TreeSearch:
    """Branch and bound on a flattened model. Run again on the same model, it goes on."""

    _tree: BranchAndBound
    _incumbent: Incumbent

    def __init__(self, solver: MipSolver) -> None:
        self._solver = highs_beside(solver)
        self._model: SearchModel | None = None
        self._offered: Floats | None = None

    def run(self, model: SearchModel, incumbent: Incumbent, budget: Budget) -> Status:
        tree = self._tree_for(model, incumbent, budget.clock, self._solver.tee)
        forecast, before = SizeForecast(budget), tree.nodes
        incumbent.log.rounds += 1
        try:
            while tree.status is None and not forecast.exceeds_budget(tree):
                tree.step()
                incumbent.show(tree.value, tree.bound, tree.nodes - before)
        except KeyboardInterrupt:
            budget.clock.interrupt()
            tree.status = Status.INTERRUPT
        finally:
            tree.lp.release_workers()
        incumbent.log.nodes += tree.nodes - before
        incumbent.log.tree_nodes += tree.nodes - before
        incumbent.raise_bound(tree.bound)
        self._offer_best(budget.clock)
        incumbent.print_round(f"{tree.nodes} node(s) of branching on pieces in all")

        status = self._ending()
        until = f", until {_REASONS[status]}" if status in _REASONS else ""
        incumbent.log.steps.append(f"branched on pieces for {tree.nodes - before:,} node(s){until}")
        if status is Status.OPTIMAL and model.is_lp:
            incumbent.offer_duals(self._root_duals())
        return status

    def dive_near(
        self, model: SearchModel, incumbent: Incumbent, clock: Clock, point: Floats
    ) -> None:
        """Look for a true solution near a point that is off its curves.

        The integers are held, and each curve may move ever further from its input.
        """
        tree = self._tree_for(model, incumbent, clock, tee=False)
        space, own = tree.space, model.problem.integer
        node, first = space.root.copy(), space.integers.ranges.start
        node[:, first : first + own.sum()] = point[: len(own)][own].round()
        columns = space.table.columns[: space.curves.count, 0]
        on, is_scaled = space.table.on[: len(columns)], space.table.is_scaled[: len(columns)]
        per_unit = point[columns] / np.where(is_scaled, np.maximum(point[on], LEAST_SCALE), 1)
        inputs = per_unit - space.table.anchor[: len(columns), 0]
        with suppress(Overflow):
            for reach in (0, 8, 128):
                tree.dive(space.curves.around(node, inputs, reach))
                self._offer_best(clock)
                if incumbent.is_within(incumbent.rel_gap):
                    break
        tree.lp.release_workers()

    @property
    def is_mostly_on_integers(self) -> bool:
        return self._tree.is_mostly_on_integers

    @property
    def found_hulls_weak(self) -> bool:
        """Whether the root was solved soundly, and so the hulls are known to leave a gap."""
        return not self._tree.has_unsolved_nodes and self._tree.root_solution is not None

    def remainder(self) -> SearchModel:
        """The model without what has been ruled out, if the tree is to be trusted."""
        tree = self._tree
        if tree.has_unsolved_nodes or self._incumbent.best is None:
            return tree.space.model
        return tree.space.restricted(tree.root)

    def _tree_for(
        self, model: SearchModel, incumbent: Incumbent, clock: Clock, tee: bool
    ) -> BranchAndBound:
        if model is not self._model:
            self._model, self._incumbent, space = model, incumbent, NodeSpace(model)
            lp = HullLP(space, self._solver.node_lp_options, tee, clock)
            self._tree = BranchAndBound(space, lp, self._gap)
        self._tree.accept(incumbent.value)
        return self._tree

    def _ending(self) -> Status:
        status, incumbent = self._tree.status, self._incumbent
        if incumbent.is_within(incumbent.rel_gap, up_to_tolerances=self._tree.is_exhausted):
            return Status.OPTIMAL
        if status is None:
            return Status.WORK_LIMIT
        if status is Status.INFEASIBLE and incumbent.best is None:
            return status
        is_clear = status.is_out_of_time or status in (Status.UNBOUNDED, Status.MEMORY_LIMIT)
        return status if is_clear else Status.UNKNOWN

    def _offer_best(self, clock: Clock) -> None:
        """Offer the tree's best point to the incumbent. If that refuses it, try a tight LP's."""
        tree, incumbent = self._tree, self._incumbent
        if tree.best is None or tree.best is self._offered:
            return
        self._offered = tree.best
        if incumbent.offer(tree.best):
            return
        tree.has_unsolved_nodes = True
        point = tree.best[: len(incumbent.model.problem.cost)]
        repaired = solve_fixed(incumbent.model, point, self._solver, clock).point
        if repaired is not None:
            incumbent.offer(repaired)

    def _root_duals(self) -> Duals | None:
        """The duals of the root. A column that the weights replace has no reduced cost."""
        root, space = self._tree.root_solution, self._tree.space
        if root is None:
            return None
        master = space.master
        columns = np.zeros(len(master.place))
        columns[master.kept] = master.base.cost - root.row_duals @ master.base.matrix
        columns[space.table.columns[master.replaced]] = 0
        return Duals(root.row_duals, columns)

    def _gap(self, value: float) -> float:
        return max(self._incumbent.allowed_gap(value), GAP_OF_ROUNDING * max(abs(value), 1))
