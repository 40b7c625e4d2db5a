"""How the search treats curves: a node gives each a range of its vertices.

Every step works on all curves at once, and in time that hardly depends on their length.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._numerics.tolerances import BOUND_TOLERANCE
from pyomo_pwlx._search.branching.vertices import (
    Combinations,
    Node,
    VertexTable,
    group_edges,
    with_range,
)

# A convex stretch of this many vertices is priced by bisection, and not vertex by vertex.
_LONG_STRETCH = 12
# Duals are tried on this many vertices of a curve whose hull is its chord.
_SAMPLES = 33
# A split is moved this far from the input to the combination's middle, which evens out the tree.
_TO_MIDDLE = 0.5


class CurveRanges:
    """The curves, which are the first `count` terms of the table. Term t has range t of a node.

    The hull of a range is spanned by its two ends and the inner vertices that bulge towards the
    side that the sense cares about: none at all, for a concave cost.

    Attributes:
        listed: The bulging vertices that are not in a long stretch.
    """

    def __init__(self, table: VertexTable, count: int) -> None:
        self._table, self.count = table, count
        size = table.first[count]
        self._owner, self._points = table.owner[:size], table.points[:size]
        chains = [cast(Chain, curve._layout) for curve in table.functions[:count]]
        end = np.zeros(1, dtype=bool)
        #: Whether a piece joins each vertex to the next. One more at the end serves for -1.
        self._joined = np.concatenate([*(each for c in chains for each in (c.joined, end)), end])
        # Complex numbers sort by their real part first, so one search serves all curves.
        self._by_input = self._owner + 1j * self._points[:, 0]
        self._input_tolerance = BOUND_TOLERANCE * np.maximum(table.most - table.least, 1)[:count, 0]
        self._find_bulges()

    def meeting(self, lower: Floats, upper: Floats) -> Node:
        """The pieces that meet a range of each input, which is measured from its anchor."""
        ends = np.empty((2, self.count), dtype=complex)
        ends.real = np.arange(self.count)
        ends.imag = lower - self._input_tolerance, upper + self._input_tolerance
        first = self._by_input.searchsorted(ends[0])
        last = self._by_input.searchsorted(ends[1], side="right") - 1
        return np.array([first - self._joined[first - 1], last + self._joined[last]])

    def within_bounds(self, lower: Floats, upper: Floats) -> Node:
        """`meeting` for the bounds of the inputs. At a small scale, every piece keeps those."""
        is_scaled = self._table.is_scaled[: self.count]
        return self.meeting(np.where(is_scaled, -np.inf, lower), np.where(is_scaled, np.inf, upper))

    def allows(self, node: Node, vertices: Ints, owners: Ints) -> Bools:
        return (node[0].take(owners) <= vertices) & (vertices <= node[1].take(owners))

    def ends(self, node: Node) -> Ints:
        own = node[:, : self.count]
        return own.compress(own[0] <= own[1], axis=1).ravel()

    def cheapest_of_stretches(self, prices: Floats) -> Ints:
        """In each long stretch, the vertex at which the slope passes the ratio of the prices."""
        per_input, per_output = prices[self._stretch_term, :2].T
        per_output = per_output * self._stretch_side
        useful = (per_output > 1e-300).nonzero()[0]
        with np.errstate(over="ignore"):
            slope = (-per_input[useful] / per_output[useful]).clip(-1e300, 1e300)
        at = self._by_slope.searchsorted(useful + 1j * slope)
        return self._stretch_vertex[np.minimum(at, self._stretch_last[useful])]

    def nearest(self, combinations: Combinations, count: int) -> tuple[Floats, Ints]:
        """For the first `count` combinations, the curve's point at their input, and its link.

        In a gap, that is the nearer end. A combination of the two ends of a piece is its own point.
        """
        point = combinations.point[:count]
        first = combinations.vertices[combinations.starts[:count]]
        last = combinations.vertices[combinations.starts[1 : count + 1] - 1]
        link = (
            self._by_input.searchsorted(combinations.terms[:count] + 1j * point[:, 0], "right") - 1
        )
        link = np.maximum(np.minimum(link, last - 1), first)
        start, joined = self._points[link], self._joined[link]
        step = self._points[link + 1] - start
        share = (point[:, 0] - start[:, 0]) / np.where(step[:, 0] > 0, step[:, 0], np.inf)
        target = start + np.where(joined, share, share > 0.5)[:, None] * step
        return np.where((joined & (last - first == 1))[:, None], point, target), link

    def split(self, node: Node, combinations: Combinations, at: int, link: int) -> list[Node]:
        """Two nodes that both exclude the combination. The one nearer to its input comes first."""
        term, x = combinations.terms[at], combinations.point[at, 0]
        left, right = self._points[link : link + 2, 0].tolist()
        if self._joined[link]:
            first, last = combinations.vertices_of(at)[[0, -1]].tolist()
            inputs = self._points[:, 0]
            wanted = x + _TO_MIDDLE * ((inputs[first] + inputs[last]) / 2 - x)
            above = self._by_input.searchsorted(complex(term, wanted)).item()
            above = min(max(above, first + 1), last)
            nearest = above - bool(wanted - inputs[above - 1] < inputs[above] - wanted)
            end = start = min(max(nearest, first + 1), last - 1)
            left_first = link < end
        else:
            end, start, left_first = link, link + 1, x - left <= right - x
        halves = [
            with_range(node, term, node[0, term], end),
            with_range(node, term, start, node[1, term]),
        ]
        return halves if left_first else halves[::-1]

    def hold(self, node: Node, combinations: Combinations, at: int, link: int) -> Node:
        """The node with one curve on the piece at its input, or on the nearer side of a gap."""
        if self._joined[link]:
            return with_range(node, combinations.terms[at], link, link + 1)
        return self.split(node, combinations, at, link)[0]

    def around(self, node: Node, inputs: Floats, reach: int) -> Node:
        """The node with each curve on the pieces at an input, and `reach` more to either side."""
        near = self.meeting(inputs, inputs)
        narrowed = node.copy()
        np.maximum(node[0, : self.count], near[0] - reach, out=narrowed[0, : self.count])
        np.minimum(node[1, : self.count], near[1] + reach, out=narrowed[1, : self.count])
        return narrowed

    def fix_by_reduced_costs(
        self, node: Node, prices: Floats, gap: float, most_work: float
    ) -> None:
        """Drop from the ends of each range the pieces whose reduced costs all exceed `gap`.

        Curves with bulges must be looked at whole, and wait if that is over `most_work` vertices.
        """
        least, most = node[:, : self.count]
        terms = (least <= most).nonzero()[0]
        at_ends = self._table.reduced_costs(node[:, terms].ravel(), prices).reshape(2, -1)
        terms = terms[np.maximum(at_ends[0], at_ends[1]) > gap]
        if not len(terms):
            return
        lengths = most[terms] - least[terms] + 1
        bulges = self._has_bulges[terms]
        if lengths[bulges].sum() > most_work:
            terms, lengths, bulges = terms[~bulges], lengths[~bulges], bulges[~bulges]
        if not len(terms):
            return
        # With no bulge between two samples, no vertex there is cheaper than both.
        counts = np.where(bulges, lengths, np.minimum(lengths, _SAMPLES))
        stops = counts.cumsum()
        starts = stops - counts
        group = np.arange(len(terms)).repeat(counts)
        rank = np.arange(stops[-1]) - starts[group]
        samples = (
            least[terms][group] + rank * (lengths - 1)[group] // np.maximum(counts - 1, 1)[group]
        )
        alive = (self._table.reduced_costs(samples, prices) <= gap).nonzero()[0]
        first = np.append(alive, stops[-1])[alive.searchsorted(starts)]
        last = np.append(-1, alive)[alive.searchsorted(stops)]
        some = first < stops
        most[terms[~some]] = least[terms[~some]] - 1
        terms, first, last = terms[some], first[some], last[some]
        before = samples[np.maximum(first - 1, starts[some])]
        after = samples[np.minimum(last + 1, stops[some] - 1)]
        least[terms] = before + ((before < samples[first]) & ~self._joined[before])
        most[terms] = after - ((after > samples[last]) & ~self._joined[after - 1])

    def _find_bulges(self) -> None:
        table, owner = self._table, self._owner
        inner = np.zeros(len(owner), dtype=bool)
        inner[1:-1] = owner[:-2] == owner[2:]
        single = np.array([f.n_outputs == 1 for f in table.functions[: self.count]], dtype=bool)
        plain = inner & single[owner]
        run, rise = np.diff(self._points[:, 0]), np.diff(self._points[:, 1])
        turn = np.zeros(len(owner))
        turn[1:-1] = rise[1:] * run[:-1] - rise[:-1] * run[1:]
        sloped = np.zeros(len(owner), dtype=bool)
        sloped[1:-1] = (run[:-1] > 0) & (run[1:] > 0)
        listed = inner & ~(plain & sloped)
        sign = table.sign[owner, 1]
        stretches, slopes, sides = [], [], []
        for side in (1, -1):
            bulges = np.flatnonzero(plain & sloped & (side * turn > 0) & (sign != -side))
            edges = group_edges(bulges - np.arange(len(bulges)))
            long = np.diff(edges) >= _LONG_STRETCH
            in_long = long.repeat(np.diff(edges))
            listed[bulges[~in_long]] = True
            stretches.append(bulges[in_long])
            slopes.append(side * rise[stretches[-1]] / run[stretches[-1]])
            sides.append(np.full(in_long.sum(), side))
        self.listed = np.flatnonzero(listed)

        vertex, side_of = np.concatenate(stretches), np.concatenate(sides)
        edges = group_edges(side_of * (vertex - np.arange(len(vertex)) + 2 * len(owner)))
        number = np.arange(len(edges) - 1).repeat(np.diff(edges))
        self._by_slope = number + 1j * np.concatenate(slopes)
        self._stretch_vertex, self._stretch_last = vertex, edges[1:] - 1
        self._stretch_term, self._stretch_side = owner[vertex[edges[:-1]]], side_of[edges[:-1]]
        self.has_stretches = len(vertex) > 0
        self._has_bulges = (
            np.bincount(owner[np.append(self.listed, vertex)], minlength=self.count) > 0
        )
