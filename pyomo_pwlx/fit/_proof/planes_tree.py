"""Prove the greatest of a few least-squares planes, by saying of each row which plane is on top.

A node's bound is the best fit to the rows decided so far, with each one's plane on top there. From
its normal equations follows what any further decision would cost at least. That rules out most
options, decides many rows at once, and names the row that tells most, on which to branch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx._regression.regression import Regression
from pyomo_pwlx._regression.rows import Trend, homogeneous, sparse_rows
from pyomo_pwlx.fit._proof.batched_tree import BatchedTree, take
from pyomo_pwlx.fit._proof.planes_bound import ActiveSet, Clusters, fit_clusters, keep_on_top

_ENTRIES_AT_ONCE = 150_000


class Assignments(NamedTuple):
    """Nodes of the tree: which planes may be on top at each row."""

    bound: Floats
    allowed: Bools  #: (nodes, planes, rows): whether the plane may be the one on top.
    normals: Floats  #: With `multipliers`, the `ActiveSet` of the parent, to start from.
    multipliers: Floats


class PlanesTree(BatchedTree[Assignments]):
    """Branch and bound on the plane that is on top at each row.

    `data.x` ends in a column of ones.

    Attributes:
        planes: Rows (slopes..., intercept) of the best fit, if that is better than the one known.
    """

    def __init__(self, data: WeightedData, pieces: int, known: float, clock: Clock) -> None:
        distinct, self._scatter = data.merged()
        _, sizes, axes = np.linalg.svd(distinct.x, full_matrices=False)
        varies = sizes > 1e-12 * sizes[0]
        self._whiten = axes[varies].T / sizes[varies] * np.sqrt(len(distinct.y))
        self._data = distinct._replace(x=distinct.x @ self._whiten)
        self._pieces, self._clock = pieces, clock
        super().__init__(known, _ENTRIES_AT_ONCE // (pieces * len(distinct.y)))
        self.planes: Floats | None = None
        self._solved_leaves: set[bytes] = set()

    def root(self) -> Assignments:
        rows, size = self._data.x.shape
        slots = (self._pieces - 1) * size + 1
        return Assignments(
            np.array([self._scatter]),
            np.ones((1, self._pieces, rows), dtype=bool),
            np.zeros((1, slots, self._pieces * size)),
            np.zeros((1, slots)),
        )

    def expand(self, nodes: Assignments, cutoff: float) -> Assignments | None:
        chosen = nodes.allowed & (nodes.allowed.sum(axis=1, keepdims=True, dtype=np.int16) == 1)
        clusters = fit_clusters(self._data, chosen)
        start = ActiveSet(nodes.normals, nodes.multipliers)
        clusters, active = keep_on_top(self._data, chosen, clusters, start, cutoff - self._scatter)
        loss = self._scatter + clusters.loss
        nodes = Assignments(np.maximum(nodes.bound, loss), nodes.allowed, *active)
        alive = nodes.bound < cutoff
        nodes, clusters = take(nodes, alive), clusters.of(alive)
        if not alive.any():
            return None
        chosen, heights = chosen[alive], clusters.heights(self._data.x)
        self._keep_best(clusters, heights)

        is_open = ~chosen.any(axis=1)
        for leaf in np.flatnonzero(~is_open.any(axis=1)):
            self._solve_leaf(chosen[leaf].argmax(axis=0), nodes.bound[leaf])
        bounds = loss[alive, None, None] + self._costs(clusters, heights) * is_open[:, None]
        return self._branch(nodes, np.where(nodes.allowed, bounds, np.inf), chosen, cutoff)

    def _costs(self, clusters: Clusters, heights: Floats) -> Floats:
        """The least that it costs to put each plane on top at each row: (nodes, planes, rows)."""
        leverage = clusters.leverage(self._data.x)
        miss, own_leverage = self._data.y - heights, 1 / self._data.weight
        multiplier = miss / (own_leverage + leverage)
        moved, left_leverage = (
            heights + leverage * multiplier,
            leverage * own_leverage / (own_leverage + leverage),
        )
        to_lift = np.zeros_like(heights)
        for shift in range(1, self._pieces):
            other = np.roll(np.arange(self._pieces), shift)
            above = np.maximum(heights[:, other] - moved, 0)
            np.maximum(to_lift, above**2 / (left_leverage + leverage[:, other]), out=to_lift)
        return multiplier * miss + to_lift

    def _branch(
        self, nodes: Assignments, bounds: Floats, chosen: Bools, cutoff: float
    ) -> Assignments:
        """The children of the nodes.

        A node whose costs have decided further rows has one child: itself, to fit again.
        """
        allowed, is_open = bounds < cutoff, np.asarray(~chosen.any(axis=1))
        options, least = allowed.sum(axis=1, dtype=np.int16), bounds.min(axis=1)
        nodes = nodes._replace(bound=np.maximum(nodes.bound, least.max(axis=1)), allowed=allowed)
        has_fixings = (is_open & (options == 1)).any(axis=1)

        scores = np.where(is_open, self._score(bounds, cutoff), -np.inf)
        row, each = scores.argmax(axis=1), np.arange(len(bounds))
        # Planes with no row yet are all alike, so only the first of them may take one.
        is_empty = chosen.sum(axis=2) == 0
        ways = allowed[each, :, row] & ~(is_empty & (is_empty.cumsum(axis=1) > 1))
        ways[has_fixings] = np.arange(self._pieces) == 0
        ways &= ((nodes.bound < cutoff) & is_open.any(axis=1))[:, None]

        parent, plane = np.nonzero(ways)
        children = take(nodes, parent)
        split = np.flatnonzero(~has_fixings[parent])
        parent, plane = parent[split], plane[split]
        children.allowed[split, :, row[parent]] = plane[:, None] == np.arange(self._pieces)
        children.bound[split] = np.maximum(
            children.bound[split], bounds[parent, plane, row[parent]]
        )
        return children

    def _score(self, bounds: Floats, cutoff: float) -> Floats:
        """The branching score of each row: the less slack its options leave, the higher."""
        slack = np.maximum(cutoff - bounds, 0)
        return -np.square(np.square(slack)).sum(axis=1)

    def _keep_best(self, clusters: Clusters, heights: Floats) -> None:
        is_fixed = clusters.is_fixed
        tops = np.where(is_fixed[..., None], heights, -np.inf).max(axis=1)
        losses = self._scatter + np.square(tops - self._data.y) @ self._data.weight
        if losses.min() < self.best:
            best = losses.argmin()
            self.best, self.planes = (
                losses[best],
                clusters.planes[best, is_fixed[best]] @ self._whiten.T,
            )

    def _solve_leaf(self, top: Ints, bound: float) -> None:
        """Solve a leaf in full, which its bound does not if a plane has too few rows to fix it."""
        data, top = self._data, np.unique(top, return_inverse=True)[1]
        if bound >= self._cutoff or top.tobytes() in self._solved_leaves:
            return
        self._solved_leaves.add(top.tobytes())
        size, count = data.x.shape[1], top.max() + 1

        def heights(plane: Ints) -> Floats:
            return sparse_rows(
                data.x, plane[:, None] * size + np.arange(size), count * size
            ).toarray()

        above = [heights(top) - heights((top + shift) % count) for shift in range(1, count)]
        on_top = homogeneous(np.vstack(above)) if above else None
        regression = Regression(heights(top), lambda: Trend.towards_zero(count * size), on_top)
        proved = regression.prove(data, self._clock)
        if proved is not None:
            planes = proved.unknowns.reshape(count, size)
            loss = self._scatter + data.loss((planes @ data.x.T).max(axis=0))
            if loss < self.best:
                self.best, self.planes = loss, planes @ self._whiten.T
            bound = max(bound, self._scatter + proved.bound)
        self.open_bound = min(self.open_bound, bound)
