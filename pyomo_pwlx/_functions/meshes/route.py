"""Put simplices in a chain, so that each is left at the vertex at which the next is entered.

The chain grows by insertion, next to a neighbour that is in it already. From three dimensions on,
that always succeeds. In two it may need new junctions for the simplices around the spot. A simplex
that fits nowhere, such as the first of an island, starts a chain of its own.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._types import NetworkGraph

_NONE = -1
_LONGEST_WINDOW = 8


def find_route(pieces: Ints, adjacency: NetworkGraph, walk: list[int]) -> tuple[Ints, Ints]:
    """The order of `pieces`, and of each one's corners. `walk` is the order in which to insert."""
    if pieces.shape[1] == 1:
        return np.arange(len(pieces)), np.zeros_like(pieces)
    chains = _Chains(pieces, dict(adjacency.adjacency()))
    for simplex in walk:
        if simplex not in chains.entry:
            chains.insert(simplex)
    order = chains.order()
    entry, leave = (
        np.array([ends[i] for i in order])[:, None] for ends in (chains.entry, chains.exit)
    )
    rank = (pieces[order] == leave).astype(int) - (pieces[order] == entry)
    return np.array(order), np.argsort(rank, axis=1, kind="stable")


class _Chains:
    """Doubly linked lists of simplices, each with its entry and exit vertex."""

    def __init__(self, pieces: Ints, neighbours: dict[int, Iterable[int]]) -> None:
        self.neighbours = neighbours
        self.corners: list[list[int]] = pieces.tolist()
        self.entry: dict[int, int] = {}
        self.exit: dict[int, int] = {}
        self.before = [_NONE] * (len(pieces) + 1)  # The spare last item absorbs writes to _NONE.
        self.after = [_NONE] * (len(pieces) + 1)

    def insert(self, simplex: int) -> None:
        hosts = [each for each in self.neighbours[simplex] if each in self.entry]
        for host in hosts:
            if self._splice([host], [simplex]):
                return
        # With a neighbour that is still out, it can make a detour from a junction and back.
        for partner in [each for each in self.neighbours[simplex] if each not in self.entry]:
            if any(self._splice([host], [simplex, partner]) for host in hosts):
                return
        for length in range(2, _LONGEST_WINDOW + 1):
            for host in hosts:
                if any(self._splice(window, [simplex]) for window in self._windows(host, length)):
                    return
        self.entry[simplex], self.exit[simplex] = self.corners[simplex][:2]

    def order(self) -> list[int]:
        order = []
        for simplex in [each for each in self.entry if self.before[each] == _NONE]:
            while simplex != _NONE:
                order.append(simplex)
                simplex = self.after[simplex]
        return order

    def _windows(self, host: int, length: int) -> list[list[int]]:
        """Each stretch of the chain that has this length and holds `host`."""
        around = [host]
        for _ in range(length - 1):
            if self.before[around[0]] != _NONE:
                around.insert(0, self.before[around[0]])
            if self.after[around[-1]] != _NONE:
                around.append(self.after[around[-1]])
        return [around[start : start + length] for start in range(len(around) - length + 1)]

    def _splice(self, window: list[int], new: list[int]) -> bool:
        """Try to add `new` among the consecutive `window`, keeping the outer junctions."""
        before, after = self.before[window[0]], self.after[window[-1]]
        starts = self.corners[window[0]] if before == _NONE else [self.entry[window[0]]]
        end = _NONE if after == _NONE else self.exit[window[-1]]
        for run in _arrangements(window, new):
            for start in starts:
                if start in self.corners[run[0]] and (exits := self._exits(run, start, end)):
                    for each, vertex in zip(run, exits, strict=True):
                        self.entry[each], self.exit[each] = start, vertex
                        self.before[each], self.after[before] = before, each
                        start, before = vertex, each
                    self.after[before], self.before[after] = after, before
                    return True
        return False

    def _exits(self, run: list[int], start: int, end: int) -> list[int] | None:
        """A vertex at which to leave each simplex of `run`, going from `start` to `end`."""
        for vertex in self.corners[run[0]]:
            if vertex == start:
                continue
            if len(run) == 1:
                if end in (vertex, _NONE):
                    return [vertex]
            elif vertex in self.corners[run[1]] and (rest := self._exits(run[1:], vertex, end)):
                return [vertex, *rest]
        return None


def _arrangements(window: list[int], new: list[int]) -> Iterator[list[int]]:
    for old in (window, window[::-1])[: len(window)]:
        for place in range(len(old), -1, -1):
            yield [*old[:place], *new, *old[place:]]
