"""Sums of curves, one for each input: the fit on given knots, and a search for better knots."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._types import SparseMatrix
from pyomo_pwlx.fit._curves.knots import KnotSearch
from pyomo_pwlx.fit._curves.tube import narrowest_tube
from pyomo_pwlx.fit._regress import Regression, Rows, homogeneous, sparse_rows, stack
from pyomo_pwlx.fit._sample import Data, Shape

#: Where each trial needs a solver, knots are placed on a sample of this many rows.
_MOST_ROWS = 1500
_MOST_ROUNDS = 200


class Solution(NamedTuple):
    loss: float
    knots: list[Floats]
    values: Floats  #: Of all the curves, one after the other. With jumps, two for each piece.


class Additive(NamedTuple):
    """`through` has rows (input, output), and is for a single input."""

    shape: Shape
    jumps: bool = False
    min_width: float = 0.0
    through: Floats | None = None

    def design(self, knots: list[Floats], x: Floats) -> SparseMatrix:
        """A row that is exactly at a jump belongs to the piece on the right."""
        columns, weights, first = [], [], 0
        for edges, at in zip(knots, x.T, strict=True):
            piece = np.searchsorted(edges[1:-1], at, side="right")
            share = (at - edges[piece]) / np.diff(edges)[piece]
            left = first + piece * (1 + self.jumps)
            columns += [left, left + 1]
            weights += [1 - share, share]
            first += len(self.vertices(edges))
        return sparse_rows(np.column_stack(weights), np.column_stack(columns), first)

    def vertices(self, edges: Floats) -> Floats:
        return edges.repeat(2)[1:-1] if self.jumps else edges

    def regression(self, knots: list[Floats], x: Floats) -> Regression:
        from scipy.linalg import block_diag

        widths = [np.diff(self.vertices(edges))[:, None] for edges in knots]
        rises = [np.diff(np.eye(len(width) + 1), axis=0) for width in widths]
        slopes = [rise / np.maximum(width, 1e-9) for rise, width in zip(rises, widths, strict=True)]
        smooth = block_diag(
            *(r / np.maximum(w, 1e-4) ** 0.5 for r, w in zip(rises, widths, strict=True))
        )
        kinks = block_diag(*(np.diff(each, axis=0) for each in slopes))
        # Only the sum of the constants counts, so every curve but the first starts at 0.
        starts = np.cumsum([len(width) + 1 for width in widths])[:-1]
        forced = None
        if self.through is not None:
            forced = Rows(self.design(knots, self.through[:, :1]), self.through[:, 1])
        return Regression(
            self.design(knots, x),
            smooth,
            stack(
                homogeneous(kinks, self.shape.bend),
                homogeneous(block_diag(*rises), self.shape.trend),
            ),
            stack(homogeneous(np.eye(smooth.shape[1])[starts]), forced),
        )

    def solve(self, data: Data, knots: list[Floats]) -> Solution:
        """The loss is infinite if the knots are too close, or the constraints cannot be met."""
        if min(np.diff(edges).min() for edges in knots) >= max(self.min_width * (1 - 1e-9), 1e-14):
            regression = self.regression(knots, data.x)
            values = regression.solve(data)
            if values is not None:
                return Solution(data.loss(regression.design @ values), knots, values)
        return Solution(math.inf, knots, np.zeros(0))

    def search(
        self, data: Data, pieces: list[int], rng: np.random.Generator, clock: Clock
    ) -> Solution:
        """Start from least-squares knots, and improve them for the true norm and constraints."""
        plain = data.norm == 2 and not any(self.shape) and self.through is None
        if plain and len(pieces) == 1:
            found = KnotSearch(data.x[:, 0], data.y, data.weight, self.min_width, self.jumps).best(
                pieces[0], clock
            )
            return min((self.solve(data, [knots]) for knots in found[:2]), key=_loss)
        some = data.rows(np.sort(rng.permutation(len(data.y))[:_MOST_ROWS]))
        starts = [self.solve(some, knots) for knots in self._starts(data, some, pieces, clock)]
        starts = sorted({round(each.loss, 12): each for each in starts}.values(), key=_loss)
        best = min((self.improve(some, each, clock) for each in starts[:2]), key=_loss)
        finalists = [best.knots]
        if data.norm == math.inf and len(pieces) == 1:
            finalists.append([narrowest_tube(data, pieces[0], self.jumps, clock)])
        return min((self.solve(data, knots) for knots in finalists), key=_loss)

    def improve(self, data: Data, best: Solution, clock: Clock) -> Solution:
        """Move the knots to where separate lines cross, and then each a little to either side."""
        step = 0.25
        for _ in range(_MOST_ROUNDS):
            if step <= 1e-3 or best.loss <= data.negligible or not clock.step():
                break
            before = best.loss
            for target in [] if self.jumps else [self._crossings(data, best.knots)]:
                for share in (1, 0.5, 0.25):
                    trial = [a + share * (b - a) for a, b in zip(best.knots, target, strict=True)]
                    if (solved := self.solve(data, trial)).loss < best.loss:
                        best = solved
                        break
            if best.loss < before * (1 - 1e-3):
                continue
            for j, i in [
                (j, i) for j, edges in enumerate(best.knots) for i in range(1, len(edges) - 1)
            ]:
                for side in (-1, 1) if clock.left else ():
                    trial = [edges.copy() for edges in best.knots]
                    trial[j][i] += step * (trial[j][i + side] - trial[j][i])
                    best = min(best, self.solve(data, trial), key=_loss)
            if best.loss >= before * (1 - 1e-3):
                step /= 4
        return best

    def _crossings(self, data: Data, knots: list[Floats]) -> list[Floats]:
        values = Additive(Shape(), jumps=True).solve(data, knots).values
        if not len(values):
            return knots
        moved = []
        ends = np.split(values, np.cumsum([2 * len(edges) - 2 for edges in knots])[:-1])
        for edges, own in zip(knots, ends, strict=True):
            width, (left, right) = np.diff(edges), own.reshape(-1, 2).T
            bend = np.diff((right - left) / width)
            move = (right[:-1] - left[1:]) / np.where(bend == 0, np.inf, bend)
            moved.append(edges + np.pad(move.clip(-0.49 * width[:-1], 0.49 * width[1:]), 1))
        return moved

    def _starts(
        self, data: Data, some: Data, pieces: list[int], clock: Clock
    ) -> list[list[Floats]]:
        """Even knots, and least-squares knots for three kinds of target.

        These are a fine fit that obeys the constraints, the data, and the data reweighted.
        """
        knots = [np.linspace(0, 1, count + 1) for count in pieces]
        starts = [knots]
        fine = [
            np.union1d(np.quantile(x, np.linspace(0, 1, 41), method="lower"), [0, 1])
            for x in some.x.T
        ]
        if self.through is not None:
            fine = [np.union1d(fine[0], self.through[:, 0])]
        smooth = self._replace(min_width=0.0, jumps=False)
        guide = smooth.solve(some, fine).values
        if not len(guide):
            return starts
        own = np.split(guide, np.cumsum(list(map(len, fine)))[:-1])
        terms = np.column_stack(
            [np.interp(x, xs, ys) for x, xs, ys in zip(data.x.T, fine, own, strict=True)]
        )
        left_over, weight = data.y - terms.sum(axis=1), data.weight
        for noise in (0, 1, *[1] * 2 * (data.norm != 2)):
            knots = [
                self._place(x, term + noise * left_over, weight, count, clock)
                for x, term, count in zip(data.x.T, terms.T, pieces, strict=True)
            ]
            starts.append(knots)
            if noise and data.norm != 2 and len(values := self.solve(some, knots).values):
                miss = np.abs(data.y - self.design(knots, data.x) @ values)
                miss = np.maximum(miss / (miss.mean() + 1e-12), 0.05)
                weight = data.weight / miss if data.norm == 1 else weight * miss
        return starts

    def _place(self, x: Floats, y: Floats, weight: Floats, pieces: int, clock: Clock) -> Floats:
        if self.through is not None:
            x, y = np.append(x, self.through[:, 0]), np.append(y, self.through[:, 1])
            weight = np.append(weight, np.full(len(self.through), 100 * weight.sum()))
        order = np.argsort(x, kind="stable")
        return KnotSearch(x[order], y[order], weight[order], self.min_width, self.jumps).best(
            pieces, clock
        )[0]


def _loss(solution: Solution) -> float:
    return solution.loss
