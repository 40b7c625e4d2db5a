"""A store that ends where it began.

For any price p of the level, the least of p(first) + cost - p(last) bounds the ring's optimum. With
the result of the lap before as p, that is the optimum wherever the store forgets its start. Where
it does not, this branches on the states that go round, and then on the first level's range.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import OutOfTime
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.dynamic.kernel import functions
from pyomo_pwlx._search.dynamic.kernel.functions import END, SLOPE, START
from pyomo_pwlx._search.dynamic.kernel.program import COST, LOWER, UPPER, Program
from pyomo_pwlx._search.dynamic.passes import Allowance, ForwardPass, PartOptimum, TooMuchWork
from pyomo_pwlx._search.structure.stages.timeline import Ring


class _Region(NamedTuple):
    """Some of the ways in which the ring may close."""

    price: Floats  #: It is finite at each level of those.
    held: dict[int, tuple[float, float]]  #: The ranges of some states.


class RingSearch:
    """Branch and bound, with one lap for each node."""

    def __init__(
        self,
        program: Program,
        ring: Ring,
        crossing: Ints,
        allowance: Allowance,
        allowed_gap: Callable[[float], float],
    ) -> None:
        """`crossing` are the states that both the first stages and the last use."""
        self._program, self._ring, self._allowance = program, ring, allowance
        self._crossing: list[int] = crossing.tolist()
        self._allowed_gap = allowed_gap
        self._best: Floats | None = None
        self._value = math.inf

    def solve(self, most_nodes: float) -> PartOptimum:
        """Search until the gap is closed, or the nodes or the allowance are used up."""
        lower, upper = self._program.numbers[self._ring.last, [LOWER, UPPER]]
        price = ForwardPass(self._program, functions.line(lower, upper, 0.0), self._allowance).last
        numbers, least_closed, n_solved = count(), math.inf, 0
        nodes = [(-math.inf, next(numbers), _Region(price, {}))] if len(price) else []
        with suppress(TooMuchWork, OutOfTime):
            while nodes and n_solved < most_nodes and not self._is_closed_by(nodes[0][0]):
                bound, children = self._solve_node(nodes[0][-1])
                bound, n_solved = max(bound, heapq.heappop(nodes)[0]), n_solved + 1
                if not children:
                    least_closed = min(least_closed, bound)
                for child in children:
                    heapq.heappush(nodes, (bound, next(numbers), child))
        least_open = nodes[0][0] if nodes else math.inf
        return PartOptimum(min(least_closed, least_open, self._value), self._best)

    def _is_closed_by(self, bound: float) -> bool:
        return self._best is not None and bound >= self._value - self._allowed_gap(self._value)

    def _solve_node(self, region: _Region) -> tuple[float, list[_Region]]:
        """The region's bound, and the smaller ones that take its place."""
        price, numbers = region.price, self._program.numbers.copy()
        for column, ends in region.held.items():
            numbers[column, [LOWER, UPPER]] = ends
        numbers[self._ring.last, [LOWER, UPPER]] = price[0, START], price[-1, END]
        program = self._program._replace(numbers=numbers)
        lap = ForwardPass(program, price, self._allowance)
        least, last = _least_difference(lap.last, price)
        bound = lap.cost + least
        if bound == math.inf or self._is_closed_by(bound):
            return bound, []

        # If the store forgets, the way back from the first level leads to that level again.
        first = self._trace(lap, last)
        if not self._is_closed_by(bound) and not _is_same(first, last):
            self._trace(lap, first)
        for level in (first, last):
            if not self._is_closed_by(bound) and not math.isnan(level):
                start = functions.line(level, level, 0.0)
                self._trace(ForwardPass(program, start, self._allowance), level)
        if self._is_closed_by(bound) or math.isnan(first):
            return bound, []

        for column in self._crossing:
            lower, upper = numbers[column, [LOWER, UPPER]].tolist()
            if lower < upper:
                halves = (lower, (lower + upper) // 2), ((lower + upper) // 2 + 1, upper)
                return bound, [_Region(lap.last, region.held | {column: each}) for each in halves]
        if _is_same(price[0, START], price[-1, END]):
            return bound, []
        prices = _split(lap.last, (first + last) / 2, is_at_jump=_is_same(first, last))
        return bound, [_Region(each, region.held) for each in prices if len(each)]

    def _trace(self, lap: ForwardPass, last: float) -> float:
        """The first level on the best way to this last one. If the two agree, it is a solution."""
        if _values(lap.last, np.array([last]))[0] == math.inf or not (traced := lap.traced(last)):
            return math.nan
        point, first = traced
        value = float(self._program.numbers[: len(point), COST] @ point)
        if _is_same(first, last) and value < self._value:
            self._best, self._value = point, value
        return first


def _is_same(one: float, other: float) -> bool:
    return abs(one - other) <= 2 * functions.tolerance_at(other)


def _split(price: Floats, level: float, is_at_jump: bool) -> list[Floats]:
    """The price on each side of a level. At a jump, each side goes on up to it without the jump."""
    sides = functions.line(price[0, START], level, 0.0), functions.line(level, price[-1, END], 0.0)
    prices = [functions.add(price, each) for each in sides]
    if not is_at_jump:
        return prices
    near = 2 * functions.tolerance_at(level)
    apart = [each[np.abs(each[:, :SLOPE] - level).max(axis=1) > near] for each in prices]
    return [*apart, functions.line(level, level, 0.0)]


def _values(f: Floats, x: Floats, within: Floats | None = None) -> Floats:
    """The function's values. With `within`, those of the lines of the pieces that hold these."""
    if not len(f):
        return np.full(len(x), np.inf)
    at = x if within is None else within
    near = functions.tolerance_at(np.abs(at).max(initial=0)) * (within is None)
    # An input may be on a piece, a lone point and the next piece.
    last = f[:, START].searchsorted(at + near, side="right") - 1
    start, end, slope, intercept = f[(last - np.arange(3)[:, None]).clip(0)].transpose(2, 0, 1)
    holds = (start - near <= at) & (at <= end + near)
    return np.asarray((slope * x + intercept).min(axis=0, initial=np.inf, where=holds))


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
