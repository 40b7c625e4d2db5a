"""A network's graph, and its blocks: the parts that no single vertex cuts in two.

The vertices are the columns, then the rows, then the members.

Source: Hopcroft and Tarjan, Efficient algorithms for graph manipulation (1973).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Ints
from pyomo_pwlx._search.structure.stages.network import Network
from pyomo_pwlx._types import SparseMatrix


class Links(NamedTuple):
    """Each use of a free column by a row or a member."""

    constraints: Ints
    columns: Ints
    n_vertices: int
    first_member: int
    #: The rows that have a limit, and the members. A row with no entry may be unable to hold.
    is_constraint: Bools

    @classmethod
    def of(cls, network: Network) -> Links:
        problem, cells = network.problem, network.cells
        height, width = problem.matrix.shape
        constraints = width + np.append(problem.row_of_entries, height + cells.owners)
        columns = np.append(problem.matrix.indices, cells.columns).astype(np.intp)
        is_used = network.is_free[columns]
        is_constraint = np.ones(width + height + len(cells.shapes), dtype=bool)
        is_constraint[:width] = False
        is_constraint[width : width + height] = np.isfinite(
            [problem.row_lower, problem.row_upper]
        ).any(0)
        return cls(
            constraints[is_used],
            columns[is_used],
            len(is_constraint),
            width + height,
            is_constraint,
        )

    def graph(self, has_column: Bools) -> SparseMatrix:
        """The symmetric graph with these columns. A member's are linked too, to stay together."""
        from scipy import sparse

        is_kept = has_column[self.columns]
        constraints, columns = self.constraints[is_kept], self.columns[is_kept]
        is_beside = (constraints[1:] == constraints[:-1]) & (constraints[1:] >= self.first_member)
        is_beside &= columns[1:] != columns[:-1]
        one = np.append(constraints, columns[1:][is_beside]).astype(np.int32)
        other = np.append(columns, columns[:-1][is_beside]).astype(np.int32)
        entries = np.ones(2 * len(one)), (np.append(one, other), np.append(other, one))
        return sparse.csr_array(entries, shape=(self.n_vertices, self.n_vertices))


class BlockTree(NamedTuple):
    """The blocks of a graph, as they hang from the roots of its components.

    A block goes by the first of its inner vertices that a depth-first search meets.

    Attributes:
        rank: When the search met each vertex, or -1.
        above: The vertex from which it came to each.
        block: The block that each is an inner vertex of, or -1 for a root.
    """

    rank: Ints
    above: Ints
    block: Ints

    @classmethod
    def of(cls, graph: SparseMatrix, roots: Ints) -> BlockTree:
        from scipy import sparse
        from scipy.sparse.csgraph import depth_first_order

        places = roots[:-1].astype(np.int32), roots[1:].astype(np.int32)
        onwards = sparse.csr_array((np.ones(len(roots) - 1), places), shape=graph.shape)
        order, above = depth_first_order(graph + onwards, roots[0])
        rank, above = np.full(graph.shape[0], -1), above.astype(np.intp)
        rank[order], above[roots] = np.arange(len(order)), roots

        # The low point of a vertex is the earliest that it, or any below it, is linked to.
        nearest = rank.copy()
        np.minimum.at(nearest, graph.tocoo().row, rank[graph.indices])
        low, rank_above = nearest[order].tolist(), rank[above[order]].tolist()
        for at in range(len(order) - 1, 0, -1):
            if low[at] < low[rank_above[at]]:
                low[rank_above[at]] = low[at]
        is_first = np.array(low) >= rank_above
        block = np.full(len(rank), -1)
        block[order] = order[ends_of_pointers(np.where(is_first, rank[order], rank_above))]
        block[roots] = -1
        return cls(rank, above, block)

    @property
    def sizes(self) -> Ints:
        """How many inner vertices each block has."""
        return np.bincount(self.block[self.block >= 0], minlength=len(self.block))

    def vertices_of(self, block: int) -> Ints:
        return np.append(self.above[block], np.flatnonzero(self.block == block))


def ends_of_pointers(pointers: Ints) -> Ints:
    """Where each item comes to, by following the pointers until one points to itself."""
    while ((further := pointers[pointers]) != pointers).any():
        pointers = further
    return pointers
