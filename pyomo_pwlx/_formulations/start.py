"""Where each member is now, in terms from which every formulation derives its start values."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.batch import Batch
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._functions.locate import locate

# Values left by a solver miss by up to about this much.
_TOLERANCE = 1e-6


class Start:
    """The present point of each member. All weights are 0 for a member that is off.

    Attributes:
        known: The members whose input and indicator have values that the declaration allows.
        piece: (members, pieces). 1 for the piece that holds the point.
        corner: (members, pieces, corners). The weight on each vertex of that piece.
        vertex: (members, vertices). The same weights, by vertex.
        ray: (members, rays). How far the point lies along each unbounded end.
        point: (members, axes). The inputs and the function's value there.
    """

    def __init__(self, batch: Batch, always_on: bool) -> None:
        """With `always_on`, as in the weak forms, a member that is off rests on vertex 0."""
        pieces, inputs = batch.chain.pieces, batch.values[:, : batch.n_inputs]
        self.known: Bools = np.asarray(np.isfinite(inputs).all(axis=1))
        members = len(inputs) if self.known.any() else 1
        self.piece: Floats = np.zeros((members, len(pieces)))
        self.corner: Floats = np.zeros((members, *pieces.shape))
        self.vertex: Floats = np.zeros((members, batch.chain.n_vertices))
        self.ray: Floats = np.zeros((members, len(batch.ray_ends)))
        self.point: Floats = np.zeros_like(batch.values)
        if not self.known.any():
            return

        values = np.where(self.known[:, None], batch.values, 0)
        beyond = values[:, :1] - batch.vertices[:, batch.ray_ends, 0]
        self.ray = np.maximum(beyond * batch.rays[..., 0], 0)
        along_rays = np.einsum("mr,mra->ma", self.ray, batch.rays)
        found = locate(batch.chain, batch.vertices, values - along_rays, batch.sense, _TOLERANCE)

        # An indicator with no value takes the state that fits the other values.
        free = np.isnan(batch.indicator)
        at_zero = (np.abs(inputs) <= _TOLERANCE).all(axis=1)
        on = found.inside & np.where(
            free, found.holds | ~at_zero, np.abs(batch.indicator - 1) <= _TOLERANCE
        )
        off = ~on & at_zero & (free | (np.abs(batch.indicator) <= _TOLERANCE))
        self.known &= on | off
        self.point[on] = (found.point + along_rays)[on]
        self.piece[on, found.piece[on]] = 1
        self.corner[on, found.piece[on]] = found.weights[on]
        if always_on:
            self.piece[off, 0] = self.corner[off, 0, 0] = 1
        np.add.at(self.vertex.T, pieces.T, self.corner.T)
