"""A store that ends where it began.

For any price p of the level, the least of p(first) + cost - p(last) bounds the ring's optimum. With
the result of the lap before as p, that is the optimum wherever the store forgets its start. Where
it does not, this branches on the states that go round, and then on the first level's range.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.dynamic.kernel import functions
from pyomo_pwlx._search.dynamic.kernel.functions import END, INTERCEPT, SLOPE, START
from pyomo_pwlx._search.dynamic.kernel.program import COST, LOWER, UPPER, Program
from pyomo_pwlx._search.dynamic.passes import Allowance, Found, Pass, TooMuchWork
from pyomo_pwlx._search.structure.stages.timeline import Ring


class _Node(NamedTuple):
    bound: float
    number: int
    price: Floats  #: It is finite at each level at which the ring may close.
    held: dict[int, tuple[float, float]]  #: The ranges of some states.


class RingSearch:
    """Branch and bound, with one lap for each node."""

    def __init__(self, program: Program, ring: Ring, crossing: Ints, allowance: Allowance) -> None:
        """`crossing` are the states that both the first stages and the last use."""
        self._program, self._ring, self._allowance = program, ring, allowance
        self._crossing: list[int] = crossing.tolist()
        self._best: Floats | None = None
        self._value = math.inf

    def solve(self, allowed_gap: Callable[[float], float], most_nodes: float) -> Found:
        lower, upper = self._program.numbers[self._ring.last, [LOWER, UPPER]]
        price = Pass(self._program, functions.line(lower, upper, 0.0), self._allowance).last
        numbers, closed = count(), math.inf
        nodes = [_Node(-math.inf, next(numbers), price, {})] if len(price) else []
        n_solved = 0
        while nodes and n_solved < most_nodes:
            if self._best is not None and nodes[0].bound >= self._value - allowed_gap(self._value):
                break
            try:
                bound, children = self._solve_node(nodes[0])
            except TooMuchWork:
                break
            bound, n_solved = max(bound, heapq.heappop(nodes).bound), n_solved + 1
            closed = closed if children else min(closed, bound)
            for price, held in children:
                heapq.heappush(nodes, _Node(bound, next(numbers), price, held))
        return Found(min(closed, self._value, *(each.bound for each in nodes[:1])), self._best)

    def _solve_node(
        self, node: _Node
    ) -> tuple[float, list[tuple[Floats, dict[int, tuple[float, float]]]]]:
        """The node's bound, and the price and the ranges of each of its children."""
        numbers = self._program.numbers.copy()
        for column, ends in node.held.items():
            numbers[column, [LOWER, UPPER]] = ends
        numbers[self._ring.last, [LOWER, UPPER]] = node.price[0, START], node.price[-1, END]
        program = self._program._replace(numbers=numbers)
        lap = Pass(program, node.price, self._allowance)
        least, last = _least_difference(lap.last, node.price)
        if least == math.inf:
            return math.inf, []
        bound, first = lap.cost + least, self._trace(lap, last)
        if not _is_same(first, last) and not _is_same(self._trace(lap, first), first):
            for level in (first, last):
                if self._value > bound:
                    self._trace(
                        Pass(program, functions.line(level, level, 0.0), self._allowance), level
                    )

        for column in self._crossing:
            lower, upper = numbers[column, [LOWER, UPPER]].tolist()
            if lower < upper:
                halves = (lower, (lower + upper) // 2), ((lower + upper) // 2 + 1, upper)
                return bound, [(lap.last, node.held | {column: each}) for each in halves]
        if _is_same(first, last):
            return bound, []
        middle = (first + last) / 2
        sides = (
            functions.line(lap.last[0, START], middle, 0.0),
            functions.line(middle, lap.last[-1, END], 0.0),
        )
        prices = [functions.add(lap.last, each) for each in sides]
        return bound, [(each, node.held) for each in prices if len(each)]

    def _trace(self, lap: Pass, last: float) -> float:
        """The first level on the best way to this last one. If the two agree, it is a solution."""
        if _values(lap.last, np.array([last]))[0] == math.inf or not (traced := lap.traced(last)):
            return math.nan
        point, first = traced
        value = float(self._program.numbers[: len(point), COST] @ point)
        if _is_same(first, last) and value < self._value:
            self._best, self._value = point, value
        return first


def _is_same(one: float, other: float) -> bool:
    """Whether two levels agree. One that is not known has nothing left to try."""
    return not abs(one - other) > 2 * functions.tolerance_at(other)


def _values(f: Floats, x: Floats, within: Floats | None = None) -> Floats:
    """The function's values. With `within`, those of the lines of the pieces that hold these."""
    at = (x if within is None else within)[:, None]
    near = functions.tolerance_at(np.abs(at).max(initial=0)) * (within is None)
    holds = (f[:, START] - near <= at) & (at <= f[:, END] + near)
    heights = f[:, SLOPE] * x[:, None] + f[:, INTERCEPT]
    return np.asarray(heights.min(axis=1, initial=np.inf, where=holds))


def _least_difference(f: Floats, g: Floats) -> tuple[float, float]:
    """The infimum of f - g where both are finite, and an input at which it is reached or neared."""
    x = np.unique(np.concatenate([f[:, :SLOPE], g[:, :SLOPE]]))
    is_wide = np.diff(x) > 2 * functions.tolerance_at(np.abs(x).max())
    ends = np.append(x[:-1][is_wide], x[1:][is_wide])
    middles = np.tile((x[:-1] + x[1:])[is_wide] / 2, 2)
    of_f, of_g = (np.append(_values(h, x), _values(h, ends, middles)) for h in (f, g))
    differences = np.subtract(of_f, of_g, out=np.full(len(of_f), np.inf), where=of_g < np.inf)
    at = int(differences.argmin())
    return float(differences[at]), float(np.append(x, ends)[at])
