"""When branching should leave the rest to HiGHS's MIP. It counts work, and never seconds."""

from __future__ import annotations

from pyomo_pwlx._solving.search.model import SearchModel
from pyomo_pwlx._solving.search.tree.branching import Tree


class Patience:
    def __init__(self, model: SearchModel) -> None:
        self.pieces = sum(s.function.n_pieces for s in model.statements)

    def is_over(self, tree: Tree) -> bool:
        return tree.lp.runs > 300 + 5 * self.pieces
