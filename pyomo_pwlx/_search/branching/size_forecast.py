"""Forecast the size of a tree, to tell early that it will outgrow its budget.

A tree's bound rises by about as much with each doubling of its nodes.
"""

from __future__ import annotations

import math

from pyomo_pwlx._search.branching.branch_and_bound import BranchAndBound
from pyomo_pwlx._search.budget import Budget

# An LP with this many rows and columns makes a node twice as dear.
_SIZE_AT_DOUBLE_COST = 1500
# Early forecasts run high, so it takes this many times the allowance to give up.
_BENEFIT_OF_DOUBT = 4
_FIRST_FORECAST = 64
# With so many terms off at the root, a tree seldom closes its gap. It is judged after a few nodes.
_MANY_OFF, _FIRST_FORECAST_IF_MANY = 150, 8


class SizeForecast:
    """A forecast of a tree's size, renewed each time that its nodes have doubled."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._bounds: dict[int, float] = {}

    def exceeds_budget(self, tree: BranchAndBound) -> bool:
        nodes, budget = tree.nodes, self._budget
        if nodes & (nodes - 1) or not nodes or budget.nodes == math.inf:
            return False
        self._bounds[nodes] = tree.bound
        allowance = budget.nodes / (1 + tree.lp.size / _SIZE_AT_DOUBLE_COST)
        if tree.is_mostly_on_integers and budget.integer_nodes < math.inf:
            allowance = budget.integer_nodes / (1 + tree.lp.size / (3 * _SIZE_AT_DOUBLE_COST))
        if nodes > 2 * allowance:
            return True
        first = max(_FIRST_FORECAST, allowance / 32)
        if tree.off_at_root > _MANY_OFF:
            first = _FIRST_FORECAST_IF_MANY
        if nodes < first or nodes // 4 not in self._bounds:
            return False
        rise = (tree.bound - self._bounds[nodes // 4]) / 2
        doublings_left = math.log2(_BENEFIT_OF_DOUBT * allowance / nodes)
        return tree.bound + rise * doublings_left < tree.cutoff
