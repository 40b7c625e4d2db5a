"""A tree at work for a search: in the model's units, and with its results in the standing."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._solving.search import highs
from pyomo_pwlx._solving.search.highs import Duals, Outcome, RunOptions
from pyomo_pwlx._solving.search.model import SearchModel
from pyomo_pwlx._solving.search.standing import Standing
from pyomo_pwlx._solving.search.tree.branching import Tree
from pyomo_pwlx._solving.search.tree.lp import HullLP, Overflow
from pyomo_pwlx._solving.search.tree.space import NodeSpace

# HiGHS's options that bear on the LP of a node. The others are for its MIP.
_LP_OPTIONS = frozenset(
    {
        *("threads", "random_seed", "presolve", "output_flag", "log_file", "log_to_console"),
        *("primal_feasibility_tolerance", "dual_feasibility_tolerance"),
    }
)


class TreeSearch:
    """`model` is flat, and has the columns of the standing's model first."""

    def __init__(self, standing: Standing, model: SearchModel, run: RunOptions) -> None:
        self._standing, self._clock = standing, run.clock
        self.space = NodeSpace(model)
        self._scale = self.space.units.objective
        options = {name: value for name, value in run.options.items() if name in _LP_OPTIONS}
        self.tree = Tree(self.space, HullLP(self.space, options, run.tee, run.clock), self._gap)
        self._offered: Floats | None = None

    def run(self, gives_up: Callable[[Tree], bool]) -> str | None:
        """Returns the tree's status; None if it gave up."""
        tree, standing = self.tree, self._standing
        standing.rounds += 1
        standing.unit = 1 / self._scale
        standing.nodes -= tree.nodes
        tree.accept(standing.value * self._scale)
        try:
            while tree.status is None and not gives_up(tree):
                tree.step()
                standing.show(tree.value / self._scale, tree.bound / self._scale, tree.nodes)
        except KeyboardInterrupt:
            self._clock.interrupt()
            tree.status = "Interrupt"
        standing.nodes += tree.nodes
        standing.raise_bound(tree.bound / self._scale)
        self.hand_over_solution()
        standing.log(f"{tree.nodes} node(s) of branching on pieces in all")
        return tree.status

    def hand_over_solution(self) -> None:
        """Only the standing's own test makes a solution count."""
        tree = self.tree
        if tree.best is not None and tree.best is not self._offered:
            self._offered = tree.best
            tree.doubtful |= not self._standing.offer(tree.best / self.space.units.columns)

    def remainder(self) -> SearchModel:
        """The model without what has been ruled out, if the tree is to be trusted."""
        if self.tree.doubtful or self._standing.best is None:
            return self.space.model
        return self.space.restricted(self.tree.root)

    def duals(self) -> Duals | None:
        """Those of the root. A variable that the weights stand in for is at no bound of its own."""
        root, units, master = self.tree.root_solution, self.space.units, self.space.master
        if root is None:
            return None
        columns = np.zeros(len(master.place))
        columns[master.kept] = master.base.cost - root.row_duals @ master.base.matrix
        columns[self.space.table.columns[master.replaced]] = 0
        duals = Duals(root.row_duals[: len(units.rows)], columns)
        return highs.unscaled(Outcome("Optimal", duals=duals), units).duals

    def _gap(self, value: float) -> float:
        standing = self._standing
        return max(standing.abs_gap * self._scale, max(standing.rel_gap, 1e-10) * abs(value), 1e-10)


class Polisher:
    """Turns solutions that are near their curves into ones that are on them."""

    def __init__(self, standing: Standing, model: SearchModel, run: RunOptions) -> None:
        self._standing = standing
        self._search = TreeSearch(standing, model, run._replace(tee=False))

    def polish(self, point: Floats) -> None:
        """Hold the integers, and let each curve move ever further from its input."""
        standing, tree, space = self._standing, self._search.tree, self._search.space
        tree.accept(standing.value * space.units.objective)
        own = space.model.problem.integer
        node, first = space.root.copy(), space.integers.ranges.start
        node[:, first : first + own.sum()] = point[: len(own)][own].round()
        columns = space.table.columns[: space.curves.count, 0]
        on, is_scaled = space.table.on[: len(columns)], space.table.is_scaled[: len(columns)]
        per_unit = point[columns] / np.where(is_scaled, np.maximum(point[on], 1e-12), 1)
        inputs = per_unit * space.units.columns[columns] - space.table.anchor[: len(columns), 0]
        with suppress(Overflow):
            for reach in (0, 8, 128):
                tree.dive(space.curves.around(node, inputs, reach))
                self._search.hand_over_solution()
                if standing.is_within(standing.rel_gap):
                    return
