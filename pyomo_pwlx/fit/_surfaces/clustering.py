"""A search for a few planes whose greatest fits the data.

Planes are rows (slopes..., intercept), and `data.x` ends in a column of ones. Many starts are
improved side by side in least squares. Then the best are perturbed, again and again: one plane is
taken away, and another is split in two. Only the finalists meet the true norm and constraints.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx._regression.regression import Regression
from pyomo_pwlx._regression.rows import LinearRows, Trend, sparse_rows
from pyomo_pwlx.fit._settings import SearchSettings

_STARTS, _PARENTS, _FINALISTS, _ROUNDS, _MOST_ROWS = 100, 10, 6, 30, 2000
_MOST_PERTURBATIONS, _MOST_STALLS = 12, 4
# With more heights than this for one start, fewer starts are perturbed.
_USUAL_HEIGHTS = 1500
# Starts are improved side by side in batches of this many heights, which bounds the memory.
_HEIGHTS_AT_ONCE = 4_000_000


class _Population(NamedTuple):
    """The planes of many starts, with the loss of each."""

    planes: Floats  #: (starts, planes, coefficients)
    losses: Floats

    def best(self, count: int) -> _Population:
        """The starts with the least losses, of which no two are the same."""
        digits = np.log(self.losses + 1e-20).round(4)
        which = np.unique(digits, return_index=True)[1][:count]
        return _Population(self.planes[which], self.losses[which])


def best_planes(data: WeightedData, pieces: int, rising: int, settings: SearchSettings) -> Floats:
    """The best planes found, which are never worse than the best single plane.

    `rising` is the sign that slopes must have, or 0.
    """
    clock = settings.clock
    plane = _refit(data, np.zeros((1, data.x.shape[1])), rising, clock)
    if pieces == 1:
        return plane
    found = [plane.repeat(pieces, axis=0)]
    some = data.rows(settings.rng.permutation(len(data.y))[:_MOST_ROWS])
    for planes in _evolve(some, pieces, settings).planes:
        if rising:
            planes[:, :-1] = rising * np.maximum(rising * planes[:, :-1], 0)
        found.append(descend(some, planes, rising, clock))
    judge = data if clock.left else some
    best = descend(data, min(found, key=lambda each: _loss(judge, each)), rising, clock)
    return best if _loss(data, best) < _loss(data, plane) else found[0]


def _evolve(data: WeightedData, pieces: int, settings: SearchSettings) -> _Population:
    clock = settings.clock
    centres = data.x[settings.rng.random((_STARTS, len(data.y))).argsort(axis=1)[:, :pieces]]
    parents = _from_centres(data, centres, clock).best(_PARENTS)
    children = int(np.clip(_STARTS * _USUAL_HEIGHTS / (pieces * len(data.y)), _PARENTS, _STARTS))
    stalls = 0
    for _ in range(_MOST_PERTURBATIONS):
        if stalls == _MOST_STALLS or parents.losses[0] <= data.negligible or not clock.left:
            break
        chosen = parents.planes[np.arange(children) % len(parents.planes)]
        young = _cluster(data, _perturbed(data, chosen, settings.rng), pieces, clock)
        stalls = 0 if young.losses.min() < parents.losses[0] * (1 - 1e-3) else stalls + 1
        parents = _Population(*map(np.concatenate, zip(parents, young, strict=True))).best(_PARENTS)
    return parents.best(_FINALISTS)


def _from_centres(data: WeightedData, centres: Floats, clock: Clock) -> _Population:
    """Cluster from each set of centres, for as long as there is time."""
    starts, pieces, _ = centres.shape
    at_once, batches = max(_HEIGHTS_AT_ONCE // (pieces * len(data.y)), 1), []
    for first in range(0, starts, at_once):
        some = centres[first : first + at_once]
        distance = np.square(some).sum(axis=2)[..., None] - 2 * some @ data.x.T
        batches.append(_cluster(data, distance.argmin(axis=1), pieces, clock))
        if not clock.left:
            break
    return _Population(*map(np.concatenate, zip(*batches, strict=True)))


def _perturbed(data: WeightedData, planes: Floats, rng: np.random.Generator) -> Ints:
    """Labels in which one plane gives up its rows, and takes some from another."""
    each, heights = np.arange(len(planes)), planes @ data.x.T
    moved = rng.integers(planes.shape[1], size=len(planes))
    heights[each, moved] = -np.inf
    labels = heights.argmax(axis=1)
    # The cut goes through a row, which is more likely one that is badly missed.
    misses = data.weight * np.square(heights.max(axis=1) - data.y) + 1e-300
    row = (rng.exponential(size=misses.shape) / misses ** rng.random((len(planes), 1))).argmin(
        axis=1
    )
    side = rng.normal(size=(len(planes), data.x.shape[1])) @ data.x.T
    is_taken = (labels == labels[each, row, None]) & (side >= side[each, row, None])
    return np.where(is_taken, moved[:, None], labels)


def cluster_step(data: WeightedData, labels: Ints, pieces: int) -> tuple[Floats, Floats]:
    """One round of Algorithm 2 for each row of `labels`: the planes, and their heights.

    A faint ridge fixes the plane of too small a cluster. An empty one gets a plane far below.
    """
    size, rows = data.x.shape[1], len(data.y)
    share = (labels[:, None] == np.arange(pieces)[:, None]).reshape(-1, rows).astype(float)
    both = np.column_stack([data.x, data.y]) * data.weight[:, None]
    sums = (share @ (data.x[:, :, None] * both[:, None]).reshape(rows, -1)).reshape(
        -1, size, size + 1
    )
    planes = np.linalg.solve(sums[..., :-1] + 1e-10 * np.eye(size), sums[..., -1:])[..., 0]
    planes[sums[:, -1, -2] == 0, -1] = data.y.min() - 1
    return planes.reshape(-1, pieces, size), (planes @ data.x.T).reshape(-1, pieces, rows)


def _cluster(data: WeightedData, labels: Ints, pieces: int, clock: Clock) -> _Population:
    """The best planes seen from each start, and their loss. So a cycle does no harm."""
    best, losses = np.zeros((len(labels), pieces, data.x.shape[1])), np.full(len(labels), np.inf)
    active, stalls = np.arange(len(labels)), np.zeros(len(labels), dtype=int)
    for _ in range(_ROUNDS):
        planes, heights = cluster_step(data, labels, pieces)
        top = heights.max(axis=1)
        now = _losses(data, top)
        better = now < losses[active]
        best[active[better]], losses[active[better]] = planes[better], now[better]
        stalls[active] += ~better
        moved = np.zeros(top.shape, dtype=np.int32)
        for plane in range(1, pieces):
            np.copyto(moved, plane, where=heights[:, plane] == top)
        going = (moved != labels).any(axis=1) & (stalls[active] < 4)
        active, labels = active[going], moved[going].astype(np.intp)
        if not len(active) or not clock.step():
            break
    return _Population(best, losses)


def descend(data: WeightedData, planes: Floats, rising: int, clock: Clock) -> Floats:
    """Move towards the refitted planes, as far as lowers the true loss, until nothing does."""
    if not clock.left:
        return planes
    best = _loss(data, planes)
    for _ in range(_ROUNDS):
        if not clock.step():
            break
        try:
            move = _refit(data, planes, rising, clock) - planes
        except OutOfTime:
            break
        trials = (planes + move / 2**halvings for halvings in range(12))
        trial = next((each for each in trials if _loss(data, each) < best * (1 - 1e-12)), None)
        if trial is None:
            break
        planes, best = trial, _loss(data, trial)
    return planes


def regression_of(data: WeightedData, planes: Floats, rising: int) -> Regression:
    """The regression for the moves of the planes, each on the rows at which it is on top."""
    top, size = (data.x @ planes.T).argmax(axis=1), planes.shape[1]
    design = sparse_rows(data.x, top[:, None] * size + np.arange(size), planes.size)
    slopes = rising * np.eye(planes.size)[np.arange(planes.size) % size < size - 1]
    monotone = LinearRows(slopes, -slopes @ planes.ravel()) if rising else None
    return Regression(design, lambda: Trend.towards_zero(planes.size), monotone)


def _refit(data: WeightedData, planes: Floats, rising: int, clock: Clock) -> Floats:
    """Fit each plane to the rows at which it is on top, moving it no more than they ask."""
    left_over = data._replace(y=data.y - (planes @ data.x.T).max(axis=0))
    move = regression_of(data, planes, rising).solve(left_over, clock)
    return planes if move is None else planes + move.reshape(planes.shape)


def _loss(data: WeightedData, planes: Floats) -> float:
    return data.loss((planes @ data.x.T).max(axis=0))


def _losses(data: WeightedData, fitted: Floats) -> Floats:
    misses = np.abs(fitted - data.y)
    if data.norm == np.inf:
        return (misses * data.weight).max(axis=1)
    return (misses * misses if data.norm == 2 else misses) @ data.weight
