"""Fit planes to the rows that they are meant to be on top of, for many nodes at once.

The bound is a Lagrangian one, so it is valid however early its iterations stop. A plane whose rows
do not fix it may be as steep as it likes, and adds nothing to the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._regression.data import WeightedData

# Rows fix a plane if the inverse of their normal equations has no greater trace.
_MOST_LEVERAGE = 1e7
_UNBOUNDED = 1e30
_MOST_PIVOTS = 30
# A constraint that would add less than this share of the cutoff to the bound is not worth a step.
_WORTH_A_STEP = 1e-9


class Clusters(NamedTuple):
    """The planes of each node, fitted to their own rows.

    Any planes p that are on top as they should be cost at least loss + the sum over the fixed ones
    of (p - planes)' inverse^-1 (p - planes).
    """

    loss: Floats
    planes: Floats  #: (nodes, planes, coefficients)
    inverse: Floats  #: 0 for a plane that is not fixed.
    is_fixed: Bools

    def of(self, nodes: Bools) -> Clusters:
        return Clusters(
            self.loss[nodes], self.planes[nodes], self.inverse[nodes], self.is_fixed[nodes]
        )

    def heights(self, x: Floats) -> Floats:
        """The height of each plane at each row: (nodes, planes, rows)."""
        return _times(self.planes, x.T)

    def leverage(self, x: Floats) -> Floats:
        """The leverage of each row on each plane: (nodes, planes, rows).

        To move the plane by d at the row costs d^2 / leverage.
        """
        leverage = _times(self.inverse.reshape(*self.is_fixed.shape, -1), _products(x).T)
        leverage[~self.is_fixed] = _UNBOUNDED
        return leverage


class ActiveSet(NamedTuple):
    """Constraints normals @ planes >= 0 that bind, each in a slot, and their multipliers."""

    normals: Floats
    multipliers: Floats


def fit_clusters(data: WeightedData, chosen: Bools) -> Clusters:
    """Fit each plane by itself, on the rows that `chosen` gives it."""
    size, weight = data.x.shape[1], chosen * data.weight
    gram = _times(weight, _products(data.x)).reshape(*chosen.shape[:2], size, size)
    ridge = 1e-14 * (1 + gram[..., :1, :1] + gram[..., -1:, -1:]) * np.eye(size)
    inverse = np.asarray(np.linalg.inv(gram + ridge), dtype=float)
    is_fixed = np.abs(inverse).max(axis=(2, 3)) < _MOST_LEVERAGE
    inverse *= is_fixed[..., None, None]
    planes = (inverse @ _times(weight, data.x * data.y[:, None])[..., None])[..., 0]
    misses = _times(planes, data.x.T) - data.y
    losses = np.einsum("nkr,nkr->nk", weight * misses, misses)
    return Clusters((losses * is_fixed).sum(axis=1), planes, inverse, is_fixed)


def keep_on_top(
    data: WeightedData, chosen: Bools, free: Clusters, start: ActiveSet, cutoff: float
) -> tuple[Clusters, ActiveSet]:
    """Lawson and Hanson's active-set method on the dual, one pivot for all nodes at a time."""
    normals, multipliers = start.normals.copy(), start.multipliers.copy()
    loss, planes = free.loss.copy(), free.planes.copy()
    in_use, (_, count, size) = multipliers > 0, planes.shape
    counts = chosen & free.is_fixed[..., None]
    going = np.flatnonzero(loss < cutoff)
    for _ in range(_MOST_PIVOTS):
        if not len(going):
            break
        own = normals[going] * in_use[going, :, None]
        by_plane = own.reshape(len(going), -1, count, size).swapaxes(1, 2)
        response = (by_plane @ free.inverse[going]).swapaxes(1, 2).reshape(own.shape)
        coupling = response @ own.swapaxes(1, 2)
        overlap = -(own @ free.planes[going].reshape(len(going), -1, 1))[..., 0]
        now, is_stationary = _step_multipliers(coupling, overlap, multipliers[going])
        multipliers[going], in_use[going] = now, now > 0
        planes[going] = free.planes[going] + (now[:, None] @ response).reshape(-1, count, size)
        coupled = (coupling @ now[..., None])[..., 0]
        loss[going] = free.loss[going] + (now * (2 * overlap - coupled)).sum(axis=1)

        is_alive = loss[going] < cutoff
        asking = going[is_alive & is_stationary & ~in_use[going].all(axis=1)]
        normal, depth = _deepest(data, counts[asking], planes[asking], free.is_fixed[asking])
        is_deep = depth**2 > _WORTH_A_STEP * cutoff / len(data.y)
        asking, slot = asking[is_deep], in_use[asking[is_deep]].argmin(axis=1)
        normals[asking, slot], in_use[asking, slot] = normal[is_deep], True
        going = np.append(going[is_alive & ~is_stationary], asking)
    return free._replace(loss=loss, planes=planes), ActiveSet(normals, multipliers)


def _step_multipliers(
    coupling: Floats, overlap: Floats, multipliers: Floats
) -> tuple[Floats, Bools]:
    """Move the multipliers until every active constraint binds, or one would turn negative."""
    slots = np.arange(multipliers.shape[1])
    damped = coupling.copy()
    damped[:, slots, slots] = np.where(
        coupling[:, slots, slots] > 0, coupling[:, slots, slots] * (1 + 1e-11), 1
    )
    target = np.linalg.solve(damped, overlap[..., None])[..., 0]
    reach = np.divide(
        multipliers, multipliers - target, out=np.ones_like(multipliers), where=target < 0
    )
    step = reach.min(axis=1, keepdims=True)
    moved = np.where((target < 0) & (reach == step), 0, multipliers + step * (target - multipliers))
    return np.maximum(moved, 0), target.min(axis=1) >= 0


def _deepest(
    data: WeightedData, counts: Bools, planes: Floats, is_fixed: Bools
) -> tuple[Floats, Floats]:
    """The constraint of the row whose plane is furthest below another, and how far that is."""
    each, heights = np.arange(len(planes)), _times(planes, data.x.T)
    heights[~is_fixed] = -_UNBOUNDED
    depths = ((heights.max(axis=1, keepdims=True) - heights) * counts).reshape(
        len(each), len(data.y) * planes.shape[1]
    )
    deepest = depths.argmax(axis=1)
    plane, row = np.divmod(deepest, len(data.y))
    normal = np.zeros_like(planes)
    normal[each, plane] = data.x[row]
    normal[each, heights[each, :, row].argmax(axis=1)] -= data.x[row]
    return normal.reshape(len(each), planes.shape[1] * planes.shape[2]), depths[each, deepest]


def _products(x: Floats) -> Floats:
    return (x[:, :, None] * x[:, None]).reshape(len(x), -1)


def _times(stacked: Floats, matrix: Floats) -> Floats:
    """The product `stacked @ matrix` in one go, which is much quicker than many small ones."""
    return (stacked.reshape(-1, len(matrix)) @ matrix).reshape(*stacked.shape[:-1], matrix.shape[1])
