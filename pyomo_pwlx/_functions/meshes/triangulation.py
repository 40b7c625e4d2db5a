"""The shape of a mesh without its numbers: which vertices make a simplex, and what touches what."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._functions.meshes.route import find_route
from pyomo_pwlx._types import NetworkGraph

if TYPE_CHECKING:
    from pyomo_pwlx._functions.meshes.grid import Grid


class Facets(NamedTuple):
    """Facets, each named by a simplex and the corner of it that lies opposite."""

    simplex: Ints
    corner: Ints


class GridPart(NamedTuple):
    """How the simplices of a grid with holes lie in the whole grid."""

    grid: Grid
    vertices: Ints  #: The number of each in the whole grid.
    #: Sets of vertices that lie together on a simplex of the whole grid, but on none of the part.
    lost_faces: list[list[int]]


class Triangulation:
    """Simplices over numbered vertices.

    Attributes:
        pieces: (simplices, corners). The vertices of each simplex.
        grid: The grid that the vertices form, if they do.
        part: If they form a grid with holes.
    """

    def __init__(
        self, pieces: Ints, grid: Grid | None = None, part: GridPart | None = None
    ) -> None:
        pieces.flags.writeable = False
        self.pieces, self.grid, self.part = pieces, grid, part
        self.n_vertices = int(pieces.max()) + 1

    @cached_property
    def _facets(self) -> tuple[Facets, Facets]:
        corners = self.pieces.shape[1]
        others = np.nonzero(~np.eye(corners, dtype=bool))[1].reshape(corners, -1)
        facets = np.sort(self.pieces[:, others], axis=2).reshape(self.pieces.size, -1)
        order = np.lexsort(facets.T) if facets.size else np.arange(len(facets))
        twin = np.flatnonzero((facets[order[1:]] == facets[order[:-1]]).all(axis=1))
        pairs = np.column_stack([order[twin], order[twin + 1]])
        alone = np.flatnonzero(np.bincount(pairs.ravel(), minlength=len(facets)) == 0)
        return Facets(*np.divmod(pairs, corners)), Facets(*np.divmod(alone, corners))

    @property
    def shared(self) -> Facets:
        """Each facet that two simplices share, from both sides: arrays (facets, 2)."""
        return self._facets[0]

    @property
    def boundary(self) -> Facets:
        return self._facets[1]

    @property
    def outer_facets(self) -> Ints:
        """The vertices of each facet on the boundary."""
        simplex, corner = self.boundary
        corners = self.pieces.shape[1]
        on_facet = np.arange(corners) != corner[:, None]
        return self.pieces[simplex][on_facet].reshape(-1, corners - 1)

    @cached_property
    def adjacency(self) -> NetworkGraph:
        """The frozen NetworkX graph of simplices that share a facet."""
        import networkx as nx

        graph = nx.empty_graph(len(self.pieces))
        graph.add_edges_from(self.shared.simplex.tolist())
        return nx.freeze(graph)

    @cached_property
    def walk(self) -> Ints:
        """The simplices in an order in which most share a facet with the one before."""
        import networkx as nx

        return np.fromiter(nx.dfs_preorder_nodes(self.adjacency), np.intp)

    @cached_property
    def route(self) -> tuple[Ints, Ints]:
        """An order of the simplices, and for each in that order, an order of its corners.

        Wherever one can be found, a simplex's last corner is the next one's first.
        """
        return find_route(self.pieces, self.adjacency, self.walk.tolist())


_alive: WeakValueDictionary[Hashable, Triangulation] = WeakValueDictionary()


def shared_triangulation(key: Hashable, make: Callable[[], Triangulation]) -> Triangulation:
    """One object for all meshes of one shape, so that they are analysed once and batched."""
    found = _alive.get(key)
    if found is None:
        found = _alive[key] = make()
    return found
