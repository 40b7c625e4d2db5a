"""What a formulation consumes: members of one shape, stacked into arrays."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curve import Curve


class Statement(NamedTuple):
    """One member's declaration, as numbers."""

    function: Curve
    sense: str
    switched: bool  #: Whether it has an indicator.
    loose_indicator: bool  #: Whether only a row can keep that indicator within [0, 1].
    values: list[float]  #: Of the indicator, the inputs and the outputs; NaN if there is none.

    @property
    def shape(self) -> Hashable:
        """Equal for statements whose rows have the same pattern."""
        curve = self.function
        ends = curve._left is None, curve._right is None
        return (curve._chain.key, curve.n_outputs, ends, *self[1:4])


class Batch:
    """Statements of one shape.

    Attributes:
        vertices: (members, vertices, axes). The axes are the inputs, then the outputs.
        rays: (members, rays, axes). The directions in which a curve goes on without limit.
        ray_ends: The vertex at which each ray starts.
    """

    def __init__(self, statements: Sequence[Statement]) -> None:
        curve, self.sense, self.switched, self.loose_indicator, _ = statements[0]
        curves = [statement.function for statement in statements]
        self.chain = curve._chain
        self.n_inputs = curve.n_inputs
        self.vertices: Floats = np.array([each._points for each in curves])
        values = np.array([statement.values for statement in statements], dtype=float)
        self.indicator: Floats = values[:, 0]
        self.values: Floats = values[:, 1:]

        ends = []
        if curve._left is not None:
            ends.append((0, -1, [each._left for each in curves]))
        if curve._right is not None:
            ends.append((-1, 1, [each._right for each in curves]))
        self.ray_ends = [vertex for vertex, _, _ in ends]
        self.rays: Floats = np.ones((len(curves), len(ends), self.vertices.shape[2]))
        for ray, (_, direction, slopes) in enumerate(ends):
            self.rays[:, ray, 1:] = slopes
            self.rays[:, ray] *= direction
