"""Refine a mesh from two triangles, by splitting the edges at which a new vertex gains most."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._triangulate.misfit import FitTarget, Misfit
from pyomo_pwlx._triangulate.optimisation import optimise, with_best_values
from pyomo_pwlx._triangulate.unit_mesh import Edges, UnitMesh, independent_edges, is_well_shaped

_PLACES = np.array([0.5, 0.25, 0.75])
# In a mesh this small each split matters, so a few are tried out.
_SMALL, _TRIALS = 16, 3
_GROWTH = 0.25
_STEPS, _LAST_STEPS = 10, 40

#: Gives a mesh its best values, and returns it with its largest miss as a share of that allowed.
Refit = Callable[[UnitMesh], tuple[UnitMesh, float]]


def refine_to_pieces(target: FitTarget, pieces: int, clock: Clock) -> Misfit:
    """A mesh of so many triangles, or fewer if they miss nothing or the time is up."""
    now = _first_mesh(target, clock)
    while len(now.mesh) < pieces and now.largest > 1e-9 and clock.left:
        larger = _refined(now, pieces - len(now.mesh), clock)
        if larger is None:
            break
        now = larger
    return optimise(now, _LAST_STEPS, clock, 3e-4)


def refine_to_tolerance(
    target: FitTarget,
    refit: Refit,
    most: int,
    clock: Clock,
    is_promising: Callable[[UnitMesh, float], bool] | None = None,
) -> UnitMesh | None:
    """A small mesh whose misses are at most 1. None if none of `most` triangles is found in time.

    `is_promising` sees each mesh that falls short, with its largest miss, and may end the search.
    """
    now: Misfit | None = _first_mesh(target, clock)
    while now is not None and len(now.mesh) <= most:
        excess = now.largest
        if excess < 1.5:
            now = optimise(now, _LAST_STEPS // 2, clock, 1e-3)
            best, excess = refit(now.mesh)
            if excess <= 1:
                return best
        if is_promising is not None and not is_promising(now.mesh, excess):
            break
        now = Misfit(target, now.mesh)  # The refit may have given the target more to look at.
        # The misses of a smooth function fall in proportion to the area of the triangles.
        wanted = len(now.mesh) * max(0.7 * (excess - 1), 0.02)
        now = _refined(now, max(int(wanted), 2), clock) if clock.left else None
    return None


def _first_mesh(target: FitTarget, clock: Clock) -> Misfit:
    starts = [Misfit(target, UnitMesh.square(rising)) for rising in (True, False)]
    return min((optimise(with_best_values(each), _STEPS, clock) for each in starts), key=_loss)


def _refined(now: Misfit, budget: int, clock: Clock) -> Misfit | None:
    """A mesh with at most `budget` more triangles. None if no edge can be split."""
    trials = [optimise(Misfit(now.target, mesh), _STEPS, clock) for mesh in _splits(now, budget)]

    def gain(trial: Misfit) -> float:
        return math.log((now.loss + 1e-300) / (trial.loss + 1e-300)) / (
            len(trial.mesh) - len(now.mesh)
        )

    return max(trials, key=gain, default=None)


def _splits(now: Misfit, budget: int) -> Iterator[UnitMesh]:
    mesh, edges = now.mesh, now.mesh.edges
    gains, added = _gains(now), 1 + (edges.twin >= 0)
    share = _PLACES[gains.argmax(axis=0)]
    worth = np.where(added <= budget, gains.max(axis=0) / np.sqrt(added), -1)
    order = np.argsort(-worth, kind="stable")[: (worth >= 0).sum()]
    if len(mesh) < _SMALL or not len(order):
        batches = list(order[:_TRIALS, None])
    else:
        order = independent_edges(edges, order)
        batches = [order[added[order].cumsum() <= min(budget, _GROWTH * len(mesh))]]
    for batch in batches:
        yield mesh.split(Edges(edges.side[batch], edges.twin[batch]), share[batch])


def _gains(now: Misfit) -> Floats:
    """What a new vertex's hat function would gain: (places, edges). -1 if it makes slivers."""
    mesh, (triangle, coordinates, _, factor) = now.mesh, now.probes
    edges, misses = mesh.edges, now.at_probes.misses
    number, is_twin = (
        np.zeros(mesh.triangles.size, dtype=np.intp),
        mesh.twins > np.arange(len(mesh.twins)),
    )
    number[edges.side] = np.arange(len(edges.side))
    number[is_twin] = number[mesh.twins[is_twin]]
    sides = 3 * triangle[:, None] + np.arange(3)
    edge, weight = number[sides].ravel(), now.as_squares(misses)[:, None]
    (start, end), apex = mesh.ends(np.arange(len(number))), mesh.points[mesh.triangles.ravel()]
    # Where no vertex helps yet, as on a wave, the edges of the worst triangles still go first.
    at_hand = 0.05 * np.bincount(edge, (weight[:, 0] * misses**2).repeat(3), len(edges.side))

    gains = []
    for place in _PLACES:
        along = np.where(is_twin, 1 - place, place)
        hat = np.minimum(
            coordinates[:, [1, 2, 0]] / (1 - along[sides]), coordinates[:, [2, 0, 1]] / along[sides]
        )
        hat = hat * factor[:, None]
        descent = np.bincount(edge, (weight * hat * misses[:, None]).ravel(), len(edges.side))
        curvature = np.bincount(edge, (weight * hat**2).ravel(), len(edges.side))
        new = mesh.points[start] + along[:, None] * (mesh.points[end] - mesh.points[start])
        halves = np.array([[apex, mesh.points[start], new], [apex, new, mesh.points[end]]])
        slivers = np.bincount(number, ~is_well_shaped(halves.swapaxes(1, 2)).all(axis=0))
        gain = descent**2 / (curvature + 0.01 * curvature.mean() + 1e-300) + at_hand
        gains.append(np.where(slivers > 0, -1, gain * (1 if place == 0.5 else 0.8)))
    return np.array(gains)


def _loss(misfit: Misfit) -> float:
    return misfit.loss
