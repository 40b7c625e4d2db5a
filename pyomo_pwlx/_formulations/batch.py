"""What a formulation consumes: functions of one shape, stacked into arrays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curve import Curve
from pyomo_pwlx._functions.locate import NOISE
from pyomo_pwlx._functions.planes import Planes


class Batch:
    """Curves, meshes or planes of one shape, one for each member.

    Attributes:
        layout: The Chain or Triangulation of the vertices; None for planes.
        vertices: (members, vertices, axes). The axes are the inputs, then the outputs. For planes
            these are the lowest and the highest corner of their box, or the origin without one.
        rays: (members, rays, axes). The directions in which a curve goes on without limit.
        ray_ends: The vertex at which each ray starts.
    """

    def __init__(self, functions: Sequence[Any]) -> None:
        self.functions = functions
        first = functions[0]
        self.n_inputs: int = first.n_inputs
        self.layout: Any = None
        if isinstance(first, Planes):
            self.vertices: Floats = np.array([_corners(each) for each in functions])
        else:
            self.layout = first._layout
            self.vertices = np.array([each._points for each in functions])

        ends = []
        if isinstance(first, Curve) and first._left is not None:
            ends.append((0, -1, [each._left for each in functions]))
        if isinstance(first, Curve) and first._right is not None:
            ends.append((-1, 1, [each._right for each in functions]))
        self.ray_ends = [vertex for vertex, _, _ in ends]
        self.rays: Floats = np.ones((len(functions), len(ends), self.vertices.shape[2]))
        for ray, (_, direction, slopes) in enumerate(ends):
            self.rays[:, ray, 1:] = slopes
            self.rays[:, ray] *= direction

    @cached_property
    def extent(self) -> Floats:
        """(members, axes): how far the vertices spread; 0 if that is only noise."""
        extent = np.ptp(self.vertices, axis=1)
        return np.where(extent > NOISE * np.maximum(np.abs(self.vertices[:, 0]), 1), extent, 0)


def _corners(planes: Planes) -> Floats:
    if planes._box is None:
        return np.zeros((1, planes.n_inputs + 1))
    inputs = np.transpose(planes._box)
    return np.column_stack([inputs, planes(inputs)])
