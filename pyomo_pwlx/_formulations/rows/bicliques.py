"""Pick one simplex of a grid's cell with a few binaries, whatever the size of the grid.

Two vertices conflict if they share a cell but no simplex. Take sets A and B with no mesh edge
between them. One binary then gives weight to A or to B, and so settles every conflict between them.
The conflict graph is covered by such pairs: one for Union Jack, two for Freudenthal, and at most
six for any diagonals. With more inputs, each pair of axes is such a 2-D grid.

Source: Huchette and Vielma, Nonconvex piecewise linear functions: Advanced formulations and simple
modeling tools.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._functions.meshes.grid import Grid


def cover(grid: Grid) -> Ints:
    """(bicliques, vertices) for a 2-D grid: 1 for a vertex in A, -1 for one in B, or else 0."""
    triangles = grid.simplices()
    edges = triangles[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    # The middle corners of a cell's two triangles are the ends of the diagonal not drawn.
    conflicts = triangles[:, 1].reshape(-1, 2)
    i, j = np.divmod(conflicts, grid.shape[1])

    def covers(group: Ints) -> list[Ints]:
        return [conflicts[group == each] for each in np.unique(group)]

    # The two colours of a chessboard suit the regular patterns. Otherwise, conflicts on one
    # diagonal line always fit a biclique, and no mesh edge joins lines that are three apart.
    sides = [_two_sides(each, edges) for each in covers((i + j)[:, 0] % 2)]
    if None in sides:
        rising = (i[:, 0] - i[:, 1]) == (j[:, 0] - j[:, 1])
        merged: list[Ints] = []
        for lines in covers(np.where(rising, (i - j)[:, 0] % 3, 3 + (i + j)[:, 0] % 3)):
            for at, others in enumerate(merged):
                if _two_sides(np.vstack([others, lines]), edges):
                    merged[at] = np.vstack([others, lines])
                    break
            else:
                merged.append(lines)
        sides = [_two_sides(each, edges) for each in merged]
    signs = np.zeros((len(sides), np.prod(grid.shape)), dtype=np.intp)
    for row, side in zip(signs, sides, strict=True):
        assert side is not None
        row[list(side)] = list(side.values())
    return signs


def _two_sides(conflicts: Ints, edges: Ints) -> dict[int, int] | None:
    """Sides such that `conflicts` cross and no mesh edge does; None if there are none."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_edges_from(conflicts.tolist())
    vertices = list(graph)
    # A node in the middle of a mesh edge puts its two ends on the same side.
    for at, (a, b) in enumerate(edges[np.isin(edges, vertices).all(axis=1)].tolist()):
        graph.add_edges_from([(a, -1 - at), (b, -1 - at)])
    try:
        colour = nx.bipartite.color(graph)
    except nx.NetworkXError:
        return None
    return {vertex: 2 * colour[vertex] - 1 for vertex in vertices}
