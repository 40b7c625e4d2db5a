"""Searches of a symmetric graph, which is a sparse matrix."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._types import SparseMatrix


def as_graph(links: SparseMatrix) -> SparseMatrix:
    """A symmetric matrix whose nodes are the constraints, and then the columns."""
    from scipy import sparse

    count, width = links.shape
    by_column = links.T.tocsr()
    neighbours = np.append(links.indices + count, by_column.indices).astype(np.int32)
    starts = np.append(links.indptr, links.nnz + by_column.indptr[1:]).astype(np.int32)
    shape = count + width, count + width
    return sparse.csr_array((np.ones(len(neighbours)), neighbours, starts), shape=shape)


def components_of(graph: SparseMatrix) -> Ints:
    """The number of each node's connected component."""
    from scipy.sparse.csgraph import connected_components

    # The graph is symmetric, and this kind needs no transpose.
    return connected_components(graph, connection="strong")[1].astype(np.intp)


def distances(graph: SparseMatrix, sources: Ints) -> Floats:
    """How many links each node is from the nearest source."""
    from scipy.sparse.csgraph import dijkstra

    return dijkstra(graph, indices=sources, unweighted=True, min_only=True)


def greatest(values: Floats | Ints, groups: Ints) -> Ints:
    """For each group, a node with its greatest value."""
    order = np.lexsort((values, groups))
    return order[np.bincount(groups).cumsum() - 1]
