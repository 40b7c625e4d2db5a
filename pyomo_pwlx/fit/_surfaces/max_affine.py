"""Fit the greatest, or the least, of a few planes."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.planes import MaxAffine, MinAffine, Planes
from pyomo_pwlx._types import PyomoSolver, Unchecked
from pyomo_pwlx.fit._proof.model import Candidate, Exact
from pyomo_pwlx.fit._proof.planes_model import planes_model
from pyomo_pwlx.fit._regress import Regression, Rows, sparse_rows
from pyomo_pwlx.fit._result import Fit, finish
from pyomo_pwlx.fit._sample import Data, Sample, is_exact, read_count, read_seed, read_shape

_STARTS, _FINALISTS, _ROUNDS, _MOST_ROWS = 100, 6, 30, 2000


def max_affine(
    X: ArrayLike,
    y: ArrayLike,
    pieces: int,
    *,
    norm: int | str = 2,
    weights: ArrayLike | None = None,
    shape: Unchecked = "convex",
    method: str = "heuristic",
    time_limit: float | None = None,
    seed: int | None = 0,
    solver: PyomoSolver = None,
    progress: bool = False,
) -> Fit:
    """A MaxAffine of at most `pieces` planes; a MinAffine if `shape` has "concave".

    The heuristic clusters the rows from many starts, and is never worse than the best plane.
    """
    sample, wanted = Sample("X", X, y, weights, norm), read_shape(shape)
    wanted = wanted._replace(bend=wanted.bend or 1)
    pieces, exact, rng = read_count("pieces", pieces), is_exact(method, solver), read_seed(seed)
    sample.require_rows(max(pieces, sample.inputs.shape[1] + 1), f"a fit of {pieces} plane(s)")
    sign, rising = wanted.bend, wanted.bend * wanted.trend
    x = np.column_stack([sample.data.x, np.ones(len(sample.data.y))])
    data = sample.data._replace(x=x, y=sign * sample.data.y)

    def candidate(terms: list[Floats]) -> Candidate:
        planes = sign * terms[0][np.unique((x @ terms[0].T).argmax(axis=1))]
        slopes = planes[:, :-1] * sample.height / sample.width * (sample.upper > sample.lower)
        intercepts = sample.to_output(planes[:, -1]) - slopes @ sample.lower
        function = (MaxAffine if sign > 0 else MinAffine)(slopes, intercepts)
        return Candidate(function, function(sample.inputs))

    def polish(found: Candidate) -> Candidate:
        function = cast(Planes, found.function)
        slopes = function.slopes
        levels = (function.intercepts + slopes @ sample.lower - sample.level) / sample.height
        planes = sign * np.column_stack([slopes * sample.width / sample.height, levels])
        return candidate([_descend(data, planes, rising, clock)])

    def build() -> Exact:
        return planes_model(sample, wanted, [best], candidate)

    with Clock(time_limit, progress, "fit.max_affine") as clock:
        best = _search(data, pieces, rising, rng, clock)
        fit = finish(sample, candidate([best]), build, exact, solver, clock, polish)
    return fit if pieces > 1 else Fit(sample, candidate([best]), np.inf, build)


def _search(data: Data, pieces: int, rising: int, rng: np.random.Generator, clock: Clock) -> Floats:
    """Rows (slopes..., intercept). `data.x` ends in a column of ones."""
    plane = _refit(data, np.zeros((1, data.x.shape[1])), rising)
    found = [plane.repeat(pieces, axis=0)]
    if pieces > 1:
        some = data.rows(rng.permutation(len(data.y))[:_MOST_ROWS])
        centres = some.x[rng.random((_STARTS, len(some.y))).argsort(axis=1)[:, :pieces]]
        distance = np.square(centres).sum(axis=2)[..., None] - 2 * centres @ some.x.T
        reached, losses = _cluster(some, distance.argmin(axis=1), pieces, clock)
        for start in np.unique(losses.round(10), return_index=True)[1][:_FINALISTS]:
            planes = reached[start].copy()
            if rising:
                planes[:, :-1] = rising * np.maximum(rising * planes[:, :-1], 0)
            found.append(_descend(some, planes, rising, clock))
        found.append(_descend(data, min(found, key=lambda each: _loss(data, each)), rising, clock))
    return min(found, key=lambda each: _loss(data, each))


def cluster_step(data: Data, labels: Ints, pieces: int) -> tuple[Floats, Floats]:
    """One round of Algorithm 2 for each row of `labels`: the planes, and their heights.

    A faint ridge settles a cluster that is too small. An empty one gets a plane far below.
    """
    size = data.x.shape[1]
    share = (labels[:, None] == np.arange(pieces)[:, None]) * data.weight
    products = (data.x[:, :, None] * data.x[:, None]).reshape(len(data.y), -1)
    gram = (share @ products).reshape(-1, pieces, size, size) + 1e-10 * np.eye(size)
    planes = np.linalg.solve(gram, (share @ (data.x * data.y[:, None]))[..., None])[..., 0]
    planes[~share.any(axis=2), -1] = data.y.min() - 1
    return planes, planes @ data.x.T


def _cluster(data: Data, labels: Ints, pieces: int, clock: Clock) -> tuple[Floats, Floats]:
    """The best planes seen from each start, and their loss. So a cycle does no harm."""
    best, losses = np.zeros((len(labels), pieces, data.x.shape[1])), np.full(len(labels), np.inf)
    active = np.arange(len(labels))
    for _ in range(_ROUNDS):
        planes, heights = cluster_step(data, labels, pieces)
        now = np.array([data.loss(top) for top in heights.max(axis=1)])
        better = now < losses[active]
        best[active[better]], losses[active[better]] = planes[better], now[better]
        moved = heights.argmax(axis=1)
        going = (moved != labels).any(axis=1)
        active, labels = active[going], moved[going]
        if not len(active) or not clock.step():
            break
    return best, losses


def _descend(data: Data, planes: Floats, rising: int, clock: Clock) -> Floats:
    """Move towards the refitted planes, as far as lowers the true loss, until nothing does."""
    best = _loss(data, planes)
    for _ in range(_ROUNDS):
        if not clock.step():
            break
        move = _refit(data, planes, rising) - planes
        trials = (planes + move / 2**halvings for halvings in range(12))
        trial = next((each for each in trials if _loss(data, each) < best * (1 - 1e-12)), None)
        if trial is None:
            break
        planes, best = trial, _loss(data, trial)
    return planes


def _refit(data: Data, planes: Floats, rising: int) -> Floats:
    """Fit each plane to the rows at which it is on top, moving it no more than they ask."""
    heights, size = data.x @ planes.T, planes.shape[1]
    design = sparse_rows(
        data.x, heights.argmax(axis=1)[:, None] * size + np.arange(size), planes.size
    )
    slopes = rising * np.eye(planes.size)[np.arange(planes.size) % size < size - 1]
    monotone = Rows(slopes, -slopes @ planes.ravel()) if rising else None
    left_over = data._replace(y=data.y - heights.max(axis=1))
    move = Regression(design, np.eye(planes.size), monotone).solve(left_over)
    return planes if move is None else planes + move.reshape(planes.shape)


def _loss(data: Data, planes: Floats) -> float:
    return data.loss((data.x @ planes.T).max(axis=1))
