"""When branching should leave the rest to HiGHS's MIP. It counts work, and never seconds.

A tree's bound rises by about as much with each doubling of its nodes, which forecasts its size.
A MIP's time grows with its pieces, and faster if they lie on few functions. The constants come
from the families of examples/benchmarks, on which they put the two about level.
"""

from __future__ import annotations

import math

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._solving.search.coarse import is_long
from pyomo_pwlx._solving.search.model import SearchModel
from pyomo_pwlx._solving.search.tree.branching import Tree

# A MIP over a function of p pieces is worth about this many nodes, times p^1.5.
_NODES_PER_PIECES = 12
# An LP with this many rows and columns makes a node twice as dear.
_DEAR_SIZE = 1500
# While the branching is nearly all on integers, the MIP over the hulls may be all that is needed.
_NODES_ON_INTEGERS, _MOSTLY = 100, 0.7
# Early forecasts run high, so it takes this many times the allowance to give up.
_BENEFIT_OF_DOUBT = 4
_FIRST_FORECAST = 64


class Patience:
    """`hulls_tried` says that the MIP over the hulls has been solved, and left a wide gap."""

    def __init__(self, model: SearchModel, hulls_tried: bool = False) -> None:
        sizes = [len(each.columns) for each in model.sets] + [
            each.function.n_pieces
            for each in model.statements
            if is_long(each.function) or convex.refusal(each.function, each.sense)
        ]
        self._worth = _NODES_ON_INTEGERS + _NODES_PER_PIECES * sum(size**1.5 for size in sizes)
        self._hulls_tried = hulls_tried
        self._bounds: dict[int, float] = {}

    def is_over(self, tree: Tree) -> bool:
        nodes = tree.nodes
        if nodes & (nodes - 1) or not nodes:
            return False
        self._bounds[nodes] = tree.bound
        allowance = self._worth / (1 + tree.lp.size / _DEAR_SIZE)
        if is_on_integers(tree) and not self._hulls_tried:
            allowance = _NODES_ON_INTEGERS / (1 + tree.lp.size / (3 * _DEAR_SIZE))
        if nodes > 2 * allowance:
            return True
        if nodes < max(_FIRST_FORECAST, allowance / 32) or nodes // 4 not in self._bounds:
            return False
        rise = (tree.bound - self._bounds[nodes // 4]) / 2
        doublings_left = math.log2(_BENEFIT_OF_DOUBT * allowance / nodes)
        return tree.bound + rise * doublings_left < tree.cutoff


def is_on_integers(tree: Tree) -> bool:
    return tree.integer_branches > _MOSTLY * tree.branches
