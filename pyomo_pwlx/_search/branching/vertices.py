"""The vertices of all curves and meshes in one table, and a solution's weights on them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._search.model import MemberBatch, SearchModel

#: (2, ranges): the least and the greatest value of each range, both included. A curve has a range
#: of vertices, a mesh a few ranges, an integer its bounds, and an SOS set a range of members.
Node = Ints

#: +1 where an output may lie above its function, and -1 where below.
SIGNS = {">=": 1, "<=": -1, "==": 0}


class VertexTable:
    """The vertices of every curve and mesh, each of which is a term. Curves come first.

    A vertex is measured from its term's anchor, the point of its box nearest to the origin, which
    keeps a large offset out of the LP's coefficients.

    Attributes:
        points: (vertices, axes + 1): inputs, outputs, zeros to fill up, and last a 1.
        owner: The term of each vertex.
        first: Where each term's vertices start, and one more for the end.
        positions: The position of each term's statement.
        columns: (terms, axes): the model's column for each axis, or -1.
        on: The column of each term's indicator, or -1.
        is_scaled: The terms whose `on` is a scale, and may be anything from 0 to 1.
        sign: (terms, axes), as in SIGNS; 0 for an input.
        relaxed: The terms whose inequality stands for an `==`, and so needs no slack.
        anchor, least, most: (terms, axes). The last two are the box, measured from the anchor.
    """

    def __init__(self, model: SearchModel, stacks: Sequence[MemberBatch]) -> None:
        count = sum(len(members.positions) for members in stacks)
        axes = max((each.batch.vertices.shape[2] for each in stacks), default=2)
        sizes = [each.batch.vertices.shape[1] for each in stacks for _ in each.functions]
        self.first: Ints = np.cumsum([0, *sizes])
        self.owner: Ints = np.repeat(np.arange(count), np.diff(self.first))
        self.functions = [cast(VertexFunction, f) for each in stacks for f in each.functions]
        self.points: Floats = np.zeros((self.first[-1], axes + 1))
        self.points[:, -1] = 1
        self._ones = np.ones(axes + 1)  # A product with these is the quickest sum of short rows.
        self.positions, self.on = np.full((2, count), -1)
        self.columns: Ints = np.full((count, axes), -1)
        self.sign, self.anchor, self.least, self.most = np.zeros((4, count, axes))
        self.relaxed, self.is_scaled = np.zeros((2, count), dtype=bool)

        start = 0
        for members in stacks:
            batch = members.batch
            terms = slice(start, start + len(members.positions))
            start, used = terms.stop, batch.vertices.shape[2]
            self.positions[terms] = members.positions
            self.columns[terms, :used] = members.columns[:, 1:]
            if model.statements[members.positions[0]].switched:
                self.on[terms] = members.columns[:, 0]
            self.is_scaled[terms] = members.scale is not None
            self.sign[terms, batch.n_inputs : used] = SIGNS[members.sense]
            self.relaxed[terms] = members.sense != members.declared_sense
            for axis in range(used):
                values = batch.vertices[..., axis]
                least, most = values.min(axis=1), values.max(axis=1)
                anchor = self.anchor[terms, axis] = np.clip(0, least, most)
                self.least[terms, axis], self.most[terms, axis] = least - anchor, most - anchor
                own = slice(self.first[terms.start], self.first[terms.stop])
                self.points[own, axis] = (values - anchor[:, None]).ravel()

    def __len__(self) -> int:
        return len(self.on)

    def reduced_costs(self, vertices: Ints, prices: Floats) -> Floats:
        """The vertices' reduced costs, from each term's price for a unit on each axis."""
        own = prices.take(self.owner.take(vertices), axis=0)
        own *= self.points.take(vertices, axis=0)
        return own.dot(self._ones)


class Combinations(NamedTuple):
    """The terms that an LP's solution gives weight on several vertices, in ascending order."""

    terms: Ints
    on: Floats  #: The total weight of each.
    point: Floats  #: (terms, axes + 1): the mean of its vertices.
    starts: Ints  #: Where its vertices start in the next two, and one more for the end.
    vertices: Ints  #: The vertices with weight, in ascending order.
    weights: Floats

    def vertices_of(self, at: int) -> Ints:
        return self.vertices[self.starts[at] : self.starts[at + 1]]

    def weights_of(self, at: int) -> Floats:
        return self.weights[self.starts[at] : self.starts[at + 1]]


def combinations_of(table: VertexTable, vertices: Ints, weights: Floats) -> Combinations:
    """The convex combinations that some vertices with weight make, given in any order."""
    owner = table.owner[vertices]
    shared = (np.bincount(owner)[owner] > 1).nonzero()[0]
    shared = shared[vertices[shared].argsort()]
    vertices, weights, owner = vertices[shared], weights[shared], owner[shared]
    starts = group_edges(owner)
    sums = np.add.reduceat(table.points[vertices] * weights[:, None], starts[:-1])
    return Combinations(
        owner[starts[:-1]], sums[:, -1], sums / sums[:, -1:], starts, vertices, weights
    )


def group_edges(groups: Ints) -> Ints:
    """Where each run of equal numbers starts, and one more for the end."""
    edge = np.ones(len(groups) + 1, dtype=bool)
    np.not_equal(groups[1:], groups[:-1], out=edge[1:-1])
    return edge.nonzero()[0]


def with_range(node: Node, at: int, least: int, most: int) -> Node:
    child = node.copy()
    child[0, at], child[1, at] = least, most
    return child


def intersect(node: Node, other: Node) -> None:
    np.maximum(node[0], other[0], out=node[0])
    np.minimum(node[1], other[1], out=node[1])
