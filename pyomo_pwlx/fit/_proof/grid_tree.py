"""Prove the diagonals of a least-squares grid, by choosing them cell after cell.

A node is the cost of the cells so far, as a triangular factor in the values that later cells still
touch. After `grid_bound`, no cell can cost less than 0, and the wrong diagonal usually costs more
than the whole gap. So few nodes survive.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._regression.least_squares import triangular
from pyomo_pwlx.fit._proof.batched_tree import BatchedTree
from pyomo_pwlx.fit._proof.grid_bound import PIVOT, reparametrised

_ENTRIES_AT_ONCE = 500_000


class PartialPatterns(NamedTuple):
    """Nodes of the tree: the diagonals of the first cells, and what those cost."""

    bound: Floats
    diagonals: Bools  #: Of the cells so far.
    factor: Floats


class _FrontStep(NamedTuple):
    """Where the columns go when one cell is added. The last column is for the constant."""

    width: int
    old: Ints
    own: Ints
    done: int  #: So many of the first columns are values that no later cell has.


class GridTree(BatchedTree[PartialPatterns]):
    """Branch and bound on the diagonals of a least-squares grid.

    Attributes:
        pattern: The best diagonals, if they are better than those known.
    """

    def __init__(
        self, roots: Floats, corners: Ints, order: Ints, known: float, clock: Clock
    ) -> None:
        """Set up a search that takes the cells in `order`.

        A cell costs |roots[cell, diagonal] @ (its values, 1)|^2.
        """
        self._order, self._steps = order, _steps(corners[order])
        super().__init__(known, _ENTRIES_AT_ONCE // max(step.width for step in self._steps) ** 2)
        self.pattern: Bools | None = None
        self._unit = known / len(corners)
        scaled = _of_order_one(roots, corners, self._unit)
        self._matters = (
            np.abs(np.diff(scaled.swapaxes(2, 3) @ scaled, axis=1)).max((1, 2, 3)) > 1e-13
        )
        self._floor, self._roots = reparametrised(scaled, corners, clock)

    def root(self) -> PartialPatterns:
        bound = np.array([self._unit * self._floor])
        return PartialPatterns(bound, np.zeros((1, 0), dtype=bool), np.zeros((1, 1, 1)))

    def expand(self, nodes: PartialPatterns, cutoff: float) -> PartialPatterns | None:
        depth = nodes.diagonals.shape[1]
        cell, step = self._order[depth], self._steps[depth]
        roots = self._roots[cell, : 1 + int(self._matters[cell])]
        at_least = nodes.bound[:, None] + self._unit * roots[:, 4, 4] ** 2
        parent, diagonal = np.nonzero(at_least < cutoff)

        rows = np.zeros((len(parent), step.width + len(step.old) + 5, step.width))
        rows[:, range(step.width - 1), range(step.width - 1)] = PIVOT
        rows[:, step.width : -5, step.old] = nodes.factor[parent]
        rows[:, -5:, step.own] = roots[diagonal]
        factor = triangular(rows)[:, step.done :, step.done :]
        bound = self._unit * (self._floor + factor[:, -1, -1] ** 2)
        diagonals = np.column_stack([nodes.diagonals[parent], diagonal == 1])
        if depth + 1 < len(self._order):
            return PartialPatterns(bound, diagonals, factor)
        if bound.min(initial=np.inf) < self.best:
            self.best, self.pattern = (
                bound.min(),
                diagonals[bound.argmin(), np.argsort(self._order)],
            )
        return None


def _of_order_one(roots: Floats, corners: Ints, unit: float) -> Floats:
    """The roots with the values rescaled, and the cost in units of `unit`."""
    mass = np.bincount(corners.ravel(), np.square(roots[..., :4]).sum(axis=(1, 2)).ravel())
    scale = 1 / np.sqrt(np.where(mass > 0, mass, 1))
    return (
        roots * np.column_stack([scale[corners], np.full(len(corners), unit**-0.5)])[:, None, None]
    )


def _steps(corners: Ints) -> list[_FrontStep]:
    last_use = {vertex: depth for depth, own in enumerate(corners.tolist()) for vertex in own}
    steps: list[_FrontStep] = []
    front: list[int] = []
    for depth, own in enumerate(corners.tolist()):
        both = sorted({*front, *own}, key=lambda vertex: (last_use[vertex], vertex))
        place = {vertex: at for at, vertex in enumerate(both)}
        old, new = (np.array([*map(place.get, each), len(both)]) for each in (front, own))
        front = [vertex for vertex in both if last_use[vertex] > depth]
        steps.append(_FrontStep(len(both) + 1, old, new, len(both) - len(front)))
    return steps
