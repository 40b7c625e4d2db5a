"""Cut open a store that ends where it began."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._search.structure.graphs import distances
from pyomo_pwlx._search.structure.stages.blocks import BlockTree, Links
from pyomo_pwlx._search.structure.stages.network import Network
from pyomo_pwlx._search.structure.stages.timeline import Ring, Timeline
from pyomo_pwlx._types import SparseMatrix

# Half-way round a ring, a search from any vertex meets two levels, and at most so many vertices.
_WIDEST_LAYER = 6
# A ring has at least so many layers.
_FEWEST_LAYERS = 5


def level_on_ring(graph: SparseMatrix, block: Ints, width: int) -> int | None:
    """A column without which the block with these vertices falls into small ones, if any does."""
    own = graph[block][:, block]
    layers = distances(own, np.zeros(1, dtype=np.intp)).astype(np.intp)
    sizes = np.bincount(layers)
    if (
        len(sizes) < _FEWEST_LAYERS
        or sizes[len(sizes) // 3 : -len(sizes) // 3].min() > _WIDEST_LAYER
    ):
        return None
    columns = np.flatnonzero((block < width) & (layers > 0))
    columns = columns[
        np.lexsort((np.abs(layers[columns] - len(sizes) // 2), sizes[layers[columns]]))
    ]
    for at in columns[:_WIDEST_LAYER].tolist():
        others = np.delete(np.arange(len(block)), at)
        tree = BlockTree.of(own[others][:, others], np.zeros(1, dtype=np.intp))
        if 2 * (tree.sizes.max() + 1) < len(block):
            return int(block[at])
    return None


def cut_open(network: Network, graph: SparseMatrix, level: int) -> tuple[Network, Ring]:
    """The network in which the constraints on one side of a level have a copy of it."""
    problem, cells = network.problem, network.cells
    height, width = problem.matrix.shape
    without = graph.copy()
    without.data[without.indices == level] = 0
    without.eliminate_zeros()
    beside = graph.indices[graph.indptr[level] : graph.indptr[level + 1]].astype(np.intp)
    beside = beside[beside >= width]
    apart = np.array([distances(without, beside[at : at + 1])[beside] for at in range(len(beside))])
    apart[np.isinf(apart)] = -1
    one, other = np.unravel_index(apart.argmax(), apart.shape)
    is_moved = np.zeros(graph.shape[0], dtype=bool)
    is_moved[beside[apart[other] < apart[one]]] = True

    network = network.with_columns(problem.lower[[level]], problem.upper[[level]])
    matrix, columns = network.problem.matrix.copy(), cells.columns.copy()
    matrix.indices[(matrix.indices == level) & is_moved[width + problem.row_of_entries]] = width
    matrix.has_sorted_indices = False
    columns[(columns == level) & is_moved[width + height + cells.owners]] = width
    problem = network.problem._replace(matrix=matrix)
    return network._replace(problem=problem, cells=cells._replace(columns=columns)), Ring(
        width, level
    )


def best_seam(timeline: Timeline, links: Links, width: int, ring: Ring) -> int:
    """The level that the fewest states cross. A state goes the short way round."""
    count = len(timeline.roots)
    is_state = timeline.stage[links.columns] < 0
    states, stages = links.columns[is_state], timeline.stage[links.constraints[is_state]]
    first, last = np.full(width, count), np.full(width, -1)
    np.minimum.at(first, states, stages)
    np.maximum.at(last, states, stages)
    goes_round = 2 * (last - first) > count
    if not goes_round.any():
        return ring.last

    # Counted from the middle, such a state's stages lie together.
    turned = np.where(goes_round[states] & (2 * stages < count), stages + count, stages)
    first, last = np.full(width, 2 * count), np.full(width, -1)
    np.minimum.at(first, states, turned)
    np.maximum.at(last, states, turned)
    opened, closed = (np.bincount(each[last >= 0], minlength=2 * count) for each in (first, last))
    crossing = (opened - closed).cumsum().reshape(2, count).sum(axis=0)
    ending = np.flatnonzero(np.isin(timeline.roots, timeline.incoming))
    if not len(ending) or crossing[ending].min() >= goes_round.sum():
        return ring.last
    return int(timeline.roots[ending[crossing[ending].argmin()]])
