"""How the search treats the model's own integers and SOS sets: by bounds on their columns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._numerics.tolerances import DUAL_TOLERANCE, INTEGER_TOLERANCE
from pyomo_pwlx._search.branching.vertices import Node, group_edges, with_range
from pyomo_pwlx._search.model import OrderedSet

# In a node, this stands for an integer's missing bound.
_NO_BOUND = 1 << 60
# A member of an SOS set that is smaller than this counts as 0.
_SOS_TOLERANCE = 1e-9


class Integers:
    """The integer columns, whose ranges are their bounds. They are branched on by pseudocosts."""

    def __init__(self, columns: Ints, first_range: int) -> None:
        self.columns = columns
        self.ranges = slice(first_range, first_range + len(columns))
        #: (down and up, integers): the rise of the bound for each unit moved, and how often seen.
        self._gains, self._seen = np.zeros((2, 2, len(columns)))

    def root(self, lower: Floats, upper: Floats) -> Node:
        least = np.ceil(lower[self.columns] - INTEGER_TOLERANCE)
        most = np.floor(upper[self.columns] + INTEGER_TOLERANCE)
        return np.clip((least, most), -_NO_BOUND, _NO_BOUND).astype(np.intp)

    def impose(self, node: Node, lower: Floats, upper: Floats) -> None:
        least, most = node[:, self.ranges]
        lower[self.columns] = np.where(least > -_NO_BOUND, least, -np.inf)
        upper[self.columns] = np.where(most < _NO_BOUND, most, np.inf)

    def fractional(self, values: Floats, tolerance: float = INTEGER_TOLERANCE) -> Ints:
        own = values[self.columns]
        return (np.abs(own - own.round()) > tolerance).nonzero()[0]

    def best_by_pseudocosts(self, values: Floats, fractional: Ints) -> int:
        above = values[self.columns[fractional]] % 1
        usual = (self._gains.sum() + 1e-9) / (self._seen.sum() + 1e-9)
        seen = self._seen[:, fractional]
        rates = np.where(seen > 0, self._gains[:, fractional] / np.maximum(seen, 1), usual)
        down, up = np.maximum(rates * [above, 1 - above], 1e-6 * usual)
        return int(fractional[(down * up).argmax()])

    def update_pseudocosts(self, at: int, moved: float, gain: float) -> None:
        self._gains[int(moved > 0), at] += gain / max(abs(moved), INTEGER_TOLERANCE)
        self._seen[int(moved > 0), at] += 1

    def split(self, node: Node, at: int, value: float) -> list[tuple[Node, float]]:
        """Each node with how far it moves the integer, the nearer one first."""
        down = self.rounded(node, at, value, up=False), -(value % 1)
        up = self.rounded(node, at, value, up=True), 1 - value % 1
        return [down, up] if value % 1 < 0.5 else [up, down]

    def rounded(self, node: Node, at: int, value: float, up: bool) -> Node:
        """The node with an integer above a fractional value, or below it."""
        at, below = self.ranges.start + at, math.floor(value)
        least, most = (below + 1, node[1, at]) if up else (node[0, at], below)
        return with_range(node, at, least, most)

    def is_unbounded(self, node: Node, at: int) -> bool:
        return bool(np.abs(node[:, self.ranges.start + at]).max() >= _NO_BOUND)

    def fix_by_reduced_costs(self, node: Node, reduced_costs: Floats, gap: float) -> None:
        """Let each integer that is at a bound leave it only as far as `gap` pays for."""
        least, most = node[:, self.ranges]
        cost = reduced_costs[self.columns]
        paid_for = gap / np.maximum(np.abs(cost), 1e-12)
        steps = np.minimum(paid_for + INTEGER_TOLERANCE, 1e15).astype(np.intp)
        at_least = (cost > DUAL_TOLERANCE) & (least > -_NO_BOUND)
        at_most = (cost < -DUAL_TOLERANCE) & (most < _NO_BOUND)
        np.minimum(most, least + steps, out=most, where=at_least)
        np.maximum(least, most - steps, out=least, where=at_most)


class BrokenSet(NamedTuple):
    """An SOS set with too many members in use."""

    at: int
    window: int  #: The first of the `order` consecutive members that are best kept.
    first: int  #: The first member in use.
    last: int  #: The last member in use.


class Sets:
    """The SOS sets. The range of each is that of its members that may differ from 0."""

    def __init__(self, sets: Sequence[OrderedSet], place: Ints, first_range: int) -> None:
        self.ranges = slice(first_range, first_range + len(sets))
        sizes = np.array([len(each.columns) for each in sets], dtype=np.intp)
        self.columns = place[np.array([j for each in sets for j in each.columns], dtype=np.intp)]
        self._order = np.array([each.order for each in sets], dtype=np.intp)
        self._starts = np.append(0, sizes.cumsum())
        self._set = np.arange(len(sets)).repeat(sizes)

    def root(self) -> Node:
        return np.array([self._starts[:-1], self._starts[1:] - 1])

    def impose(self, node: Node, lower: Floats, upper: Floats) -> None:
        least, most = node[:, self.ranges][:, self._set]
        member = np.arange(len(self._set))
        shut = self.columns[(member < least) | (member > most)]
        lower[shut], upper[shut] = np.maximum(lower[shut], 0), np.minimum(upper[shut], 0)

    def broken(self, values: Floats, reduced_costs: Floats) -> list[BrokenSet]:
        """The violated sets. The one whose mending looks dearest comes first."""
        used = (np.abs(values[self.columns]) > _SOS_TOLERANCE).nonzero()[0]
        edges = group_edges(self._set[used])
        first, last = used[edges[:-1]], used[edges[1:] - 1]
        size = np.abs(values[self.columns[used]])
        total = np.add.reduceat(size, edges[:-1])
        centre = np.add.reduceat(size * used, edges[:-1]) / total
        order = self._order[self._set[first]]
        window = np.clip((centre - (order - 1) / 2).round(), first, last - order + 1).astype(
            np.intp
        )
        wide = (last - first >= order).nonzero()[0]
        middle = self.columns[centre[wide].round().astype(np.intp)]
        spread = np.add.reduceat(size * np.abs(used - centre.repeat(np.diff(edges))), edges[:-1])
        score = total[wide] * np.abs(reduced_costs[middle]) + 1e-6 * spread[wide]
        fields = np.array([self._set[first], window, first, last])[:, wide[np.argsort(-score)]]
        return [BrokenSet(*each) for each in fields.T.tolist()]

    def split(self, node: Node, broken: BrokenSet) -> list[Node]:
        at, order = self.ranges.start + broken.at, self._order[broken.at]
        end = min(broken.window + order - 1, broken.last - 1)
        halves = [
            with_range(node, at, node[0, at], end),
            with_range(node, at, end - order + 2, node[1, at]),
        ]
        return halves if broken.window + order - 1 <= end else halves[::-1]

    def hold(self, node: Node, broken: BrokenSet) -> Node:
        last = broken.window + self._order[broken.at] - 1
        return with_range(node, self.ranges.start + broken.at, broken.window, last)
