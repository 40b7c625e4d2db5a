"""Branch and bound on whole arrays of nodes at once.

Depth first keeps the memory small, but proves nothing until it ends. So the tree is searched in
passes, each down to a higher ceiling on the bound, and every finished pass proves its ceiling.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx.fit._proof.relaxation import GAP

_FIRST_SHARE = 1 / 16
# A pass is meant to visit this many times the nodes of the pass before.
_GROWTH = 5
# The growth speeds up towards the end, so a long pass is followed by a modest step.
_MANY_NODES, _LONGEST_STEP = 50_000, 0.25


class Nodes(Protocol):
    """A NamedTuple of arrays, each with one entry per node."""

    @property
    def bound(self) -> Floats: ...

    def __iter__(self) -> Iterator[Any]: ...


N = TypeVar("N", bound=Nodes)


class BatchedTree(ABC, Generic[N]):
    """A branch-and-bound tree whose nodes are expanded in batches.

    Losses are in the units of the scaled data.

    Attributes:
        best: The least loss known. `expand` lowers it, and keeps what reached it.
        unsettled: The least bound of any leaf whose own optimum is not known.
        batch: How many nodes to expand at once.
    """

    def __init__(self, best: float, batch: int) -> None:
        self.best, self.batch, self.open_bound = best, max(batch, 1), math.inf

    @abstractmethod
    def root(self) -> N: ...

    @abstractmethod
    def expand(self, nodes: N, cutoff: float) -> N | None:
        """The children. Those whose bound is not below `cutoff` may be left out."""

    def prove(self, clock: Clock, unit: float) -> float:
        """A lower bound on the loss. The progress bar shows losses times `unit`."""
        root = self.root()
        base = floor = float(root.bound.min())
        share, history = _FIRST_SHARE, []
        while floor < self._cutoff and clock.left:
            ceiling = base + share * (self._cutoff - base) if share < 1 else math.inf
            reached, visited = self._search(root, ceiling, clock, unit, floor)
            floor = max(floor, reached)
            history.append((share, visited))
            share = _next_share(history, self.batch)
        return min(floor, self.best, self.open_bound)

    @property
    def _cutoff(self) -> float:
        return self.best * (1 - GAP / 2)

    def _search(
        self, root: N, ceiling: float, clock: Clock, unit: float, floor: float
    ) -> tuple[float, int]:
        """One pass. Returns what it proved, and how many nodes it visited."""
        waiting, visited = [take(root, np.argsort(root.bound))], 0
        while waiting and clock.step(best=self.best * unit, bound=floor * unit):
            cutoff = min(ceiling, self._cutoff)
            nodes = self._pop(waiting, cutoff)
            visited += len(nodes.bound)
            children = self.expand(nodes, cutoff) if len(nodes.bound) else None
            if children is not None and (kept := int((children.bound < cutoff).sum())):
                waiting.append(take(children, np.argsort(children.bound)[:kept]))
        open_bounds = [float(nodes.bound[0]) for nodes in waiting]
        return min(ceiling, self._cutoff, *open_bounds), visited

    def _pop(self, waiting: list[N], cutoff: float) -> N:
        """A batch of the newest nodes that have one shape. Those of each entry ascend by bound."""
        parts, capacity, shapes = [], self.batch, _shapes(waiting[-1])
        while waiting and capacity and _shapes(waiting[-1]) == shapes:
            nodes = waiting.pop()
            count = int(np.searchsorted(nodes.bound, cutoff))
            parts.append(take(nodes, slice(min(count, capacity))))
            if count > capacity:
                waiting.append(take(nodes, slice(capacity, count)))
            capacity -= len(parts[-1].bound)
        return joined(*parts)


def _shapes(nodes: Nodes) -> list[tuple[int, ...]]:
    return [field.shape[1:] for field in nodes]


def take(nodes: N, which: Ints | Bools | slice) -> N:
    return type(nodes)(*(field[which] for field in nodes))


def joined(*parts: N) -> N:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def _next_share(history: list[tuple[float, int]], batch: int) -> float:
    """The share of the gap that the next pass is to prove.

    The nodes are taken to grow as a power of the share of the gap under the ceiling.
    """
    share, visited = history[-1]
    factor = 2.0
    if len(history) > 1 and visited > batch:
        earlier, fewer = history[-2]
        power = math.log(visited / max(fewer, 1)) / math.log(share / earlier)
        factor = min(max(_GROWTH ** (1 / max(power, 1)), 1.02), factor)
    following = (
        min(share * factor, share + _LONGEST_STEP) if visited > _MANY_NODES else share * factor
    )
    return 1.0 if following * (following / share) ** 0.25 >= 1 else following
