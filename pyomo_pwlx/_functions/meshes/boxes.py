"""Find the boxes that meet other boxes, for many queries at once."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints


class BoxTree:
    """A balanced binary tree of bounding boxes, built and searched one level at a time.

    `order` lists the boxes so that each node of the tree is an aligned run of 2^k of them.
    """

    def __init__(self, lower: Floats, upper: Floats) -> None:
        count = len(lower)
        centre = lower + upper
        self.order = np.arange(count)
        self._levels = []
        depth = (count - 1).bit_length()
        for level in range(depth, -1, -1):
            starts = np.arange(0, count, 1 << level)
            low = np.minimum.reduceat(lower[self.order], starts)
            high = np.maximum.reduceat(upper[self.order], starts)
            self._levels.append((low, high))
            if level:
                node = np.arange(count) >> level
                # By the centres: boxes that all span one axis cannot be parted along it.
                spread = np.maximum.reduceat(centre[self.order], starts)
                spread -= np.minimum.reduceat(centre[self.order], starts)
                widest = spread.argmax(axis=1)[node]
                self.order = self.order[np.lexsort((centre[self.order, widest], node))]

    def meeting(self, lower: Floats, upper: Floats) -> tuple[Ints, Ints]:
        """Each pair (query, box) that meets, in the order of the queries."""
        query, node = np.arange(len(lower)), np.zeros(len(lower), dtype=np.intp)
        for level, (low, high) in enumerate(self._levels):
            if level:
                query, node = query.repeat(2), (2 * node[:, None] + (0, 1)).ravel()
                query, node = query[node < len(low)], node[node < len(low)]
            meets = ((lower[query] <= high[node]) & (low[node] <= upper[query])).all(axis=1)
            query, node = query[meets], node[meets]
        return query, self.order[node]
