"""A model's constraints in the order of time, and where best to cut them into windows."""

from __future__ import annotations

from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.structure.incidence import MOST_LINKS, Incidence
from pyomo_pwlx._search.structure.ordering import Order, find_order

#: Neither few members that are off nor a long row make the first windows longer than this.
LONGEST_FIRST = 400
#: Windows have at least this many choices for each column that crosses a cut.
CHOICES_PER_CROSSING = 8
# A chain holds at least so many of the shortest windows.
_FEWEST_WINDOWS = 3
# A window may be this much shorter or longer than asked, to end at a better cut.
_SHORTEST, _LONGEST = 0.6, 1.5
# Of cuts that are otherwise as good, the one that gives the length asked for is taken.
_COST_OF_STRAYING = 0.1
# Constraints whose places are this near belong together, as the units of an hour do. A cut between
# them costs this share more.
_SAME_PLACE, _COST_OF_TIE = 0.05, 1.0


class Window(NamedTuple):
    """The constraints at the positions from `start` up to `stop`. It may wrap round the ends."""

    start: int
    stop: int


class Horizon:
    """The constraints of a chain. Lengths along it are counted in choices.

    Attributes:
        count: The number of positions.
        length: The length of the whole.
        shortest: The length of the shortest window that is worth cutting out.
    """

    def __init__(self, incidence: Incidence, order: Order) -> None:
        self.incidence, self.order, self.constraints = incidence, order, order.constraints
        self.count, self._is_ring = len(order.constraints), order.is_ring
        self._before = np.append(0, incidence.choices[order.constraints].cumsum())
        self.length = float(self._before[-1])

        links = incidence.links[order.constraints].tocoo()
        links.data[order.is_total[links.row]] = 0  # A total is across most cuts, wherever it is.
        links.eliminate_zeros()
        self._links = links
        self._first_use = np.full(len(incidence.degrees), self.count)
        self._last_use = np.full(len(incidence.degrees), -1)
        np.minimum.at(self._first_use, links.col, links.row)
        np.maximum.at(self._last_use, links.col, links.row)
        is_within_step = np.diff(order.places, prepend=-np.inf, append=np.inf) < _SAME_PLACE
        self._ties = 1 + _COST_OF_TIE * is_within_step
        self._crossings = self.cut_costs(np.ones(len(incidence.degrees)))
        narrow_cut = float(np.quantile(self._crossings, 0.25))
        self.shortest = max(self.length / order.steps, CHOICES_PER_CROSSING * narrow_cut)

    def with_costs_of(self, other: SearchModel) -> Horizon:
        """The same horizon, of the model with another's objective."""
        changed = copy(self)
        changed.incidence = self.incidence.with_costs_of(other)
        return changed

    def first_length(self, n_off: int, off_per_window: int) -> float:
        """The first windows' length: easy to solve, yet long enough to hold a row whole."""
        easy = off_per_window * self.length / max(n_off, 1)
        return max(self.shortest, min(max(easy, self._longest_row()), LONGEST_FIRST))

    def constraints_in(self, window: Window) -> Ints:
        """The constraints of a window, in ascending order."""
        positions = np.arange(window.start, min(window.stop, window.start + self.count))
        return np.sort(self.constraints[positions % self.count])

    def length_of(self, window: Window) -> float:
        return float(self._before[window.stop] - self._before[window.start])

    def cut_costs(self, weights: Floats) -> Floats:
        """For each position, the weight of the columns that are used both before it and from it."""
        crosses, size = self._first_use < self._last_use, self.count + 1
        opened = np.bincount(self._first_use[crosses] + 1, weights[crosses], size)
        closed = np.bincount(self._last_use[crosses] + 1, weights[crosses], size)
        return (opened - closed).cumsum() * self._ties

    def cut(self, position: int, length: float, costs: Floats | None = None) -> int:
        """The best cut about `length` after a position, or before it if that is negative.

        By default that is where the fewest columns cross. Near an end it is the end.
        """
        costs = self._crossings if costs is None else costs
        here = self._before[position]
        near, far = here + _SHORTEST * length, here + _LONGEST * length
        if not 0 < far < self.length:
            return self.count if length > 0 else 0
        first = int(self._before.searchsorted(min(near, far)))
        last = int(self._before.searchsorted(max(near, far), side="right"))
        if first == last:  # One constraint spans the whole range.
            return first if length > 0 else first - 1
        straying = np.abs((self._before[first:last] - here) / length - 1)
        return first + int((costs[first:last] + _COST_OF_STRAYING * straying).argmin())

    def around(self, window: Window, before: float, after: float) -> Window:
        """The window with margins of about these lengths. On a ring they go on round the ends."""
        start = self.cut(window.start, -before) if before else window.start
        stop = self.cut(window.stop, after)
        if self._is_ring and start == 0 and before:
            start = self.cut(self.count, -before) - self.count
        if self._is_ring and stop == self.count:
            stop = self.cut(0, after) + self.count
        return Window(start, stop)

    def windows(self, length: float, costs: Floats | None = None, first: float = 1) -> list[Window]:
        """Windows that cover the whole. The first has this share of the others' length."""
        cuts = [0, self.cut(0, first * length, costs)]
        while cuts[-1] < self.count:
            cuts.append(self.cut(cuts[-1], length, costs))
        return [Window(*pair) for pair in pairwise(cuts)]

    def _longest_row(self) -> float:
        """How far the longest of the rows reach that recur along the horizon, as a day's total."""
        incidence, links = self.incidence, self._links
        is_local = (incidence.degrees[links.col] <= MOST_LINKS) & (
            incidence.sizes[self.constraints][links.row] <= MOST_LINKS
        )
        at, column = links.row[is_local], links.col[is_local]
        middles = (self._before[self._first_use[column]] + self._before[self._last_use[column]]) / 2
        first, last = self._before[:-1].copy(), self._before[:-1].copy()
        np.minimum.at(first, at, middles)
        np.maximum.at(last, at, middles)
        spans = np.sort(last - first)
        return float(spans[spans < self.length / 4][-4:].min(initial=self.length))


def find_horizon(incidence: Incidence) -> Horizon | None:
    """The horizon, if the constraints form a chain that is long for its width."""
    if (order := find_order(incidence)) is None:
        return None
    horizon = Horizon(incidence, order)
    return horizon if horizon.length >= _FEWEST_WINDOWS * horizon.shortest else None
