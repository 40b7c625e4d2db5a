"""Where each member is now, in terms from which every formulation derives its start values."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.rows.batch import FunctionBatch
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.layout import Layout
from pyomo_pwlx._numerics.tolerances import SOLUTION_TOLERANCE


class Start:
    """A point on each member's function. All weights are 0 for a member that is off.

    Attributes:
        piece: (members, pieces). 1 for the piece that holds the point.
        corner: (members, pieces, corners). The weight on each vertex of that piece.
        vertex: (members, vertices). The same weights, by vertex.
        ray: (members, rays). How far the point lies along each unbounded end.
    """

    def __init__(self, layout: Layout, corner: Floats, ray: Floats) -> None:
        self.corner, self.ray = corner, ray
        self.piece: Floats = corner.sum(axis=2).round()
        self.vertex: Floats = np.zeros((len(corner), layout.n_vertices))
        members, pieces, corners = np.nonzero(corner)
        weights = corner[members, pieces, corners]
        np.add.at(self.vertex, (members, layout.pieces[pieces, corners]), weights)


class Position:
    """What the present values say of one term of each member.

    Attributes:
        known: The members whose inputs and indicator have values that the term allows.
        on: The members that are known to be on.
        point: (members, axes). The inputs and the function's value there, or 0 if off.
    """

    def __init__(self, batch: FunctionBatch, indicator: Floats, values: Floats, sense: str) -> None:
        inputs = values[:, : batch.n_inputs]
        self.known: Bools = np.asarray(np.isfinite(inputs).all(axis=1))
        self.on: Bools = np.zeros_like(self.known)
        self.point: Floats = np.zeros_like(values)
        self._ray: Floats = np.zeros((1, len(batch.ray_ends)))
        if not self.known.any():
            return

        values = np.where(self.known[:, None], values, 0)
        beyond = values[:, :1] - batch.vertices[:, batch.ray_ends, 0]
        self._ray = np.maximum(beyond * batch.rays[..., 0], 0)
        along_rays = np.einsum("mr,mra->ma", self._ray, batch.rays)
        functions = batch.functions
        self._found = found = functions[0]._locate(
            functions, values - along_rays, sense, SOLUTION_TOLERANCE
        )

        # An indicator with no value takes the state that fits the other values.
        free = np.isnan(indicator)
        at_zero = (np.abs(inputs) <= SOLUTION_TOLERANCE).all(axis=1)
        wanted = np.where(free, found.holds | ~at_zero, np.abs(indicator - 1) <= SOLUTION_TOLERANCE)
        self.on = self.known & found.inside & wanted
        self.known &= self.on | (at_zero & (free | (np.abs(indicator) <= SOLUTION_TOLERANCE)))
        self.point[self.on] = (found.point + along_rays)[self.on]

    def start(self, layout: Layout, resting_piece: int | Ints | None) -> Start:
        """The start values. In the weak forms, a member that is off rests on a piece's corner."""
        corner = np.zeros((len(self._ray), *layout.pieces.shape))
        if self.known.any():
            weights = self._found.weights[self.on]
            corner[self.on, self._found.piece[self.on], : weights.shape[1]] = weights
            if resting_piece is not None:
                off = np.flatnonzero(~self.on)
                corner[off, np.broadcast_to(resting_piece, len(corner))[off], 0] = 1
        return Start(layout, corner, self._ray)
