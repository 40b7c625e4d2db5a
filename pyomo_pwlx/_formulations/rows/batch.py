"""What a formulation consumes: functions of one shape, stacked into arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import Function, VertexFunction
from pyomo_pwlx._functions.layout import Layout
from pyomo_pwlx._functions.planes import Planes


class FunctionBatch:
    """Curves, meshes or planes of one shape, one for each member.

    Attributes:
        layout: The Chain or Triangulation of the vertices; None for planes.
        vertices: (members, vertices, axes). The axes are the inputs, then the outputs. For planes
            these are the lowest and the highest corner of their box, or the origin without one.
        rays: (members, rays, axes). The directions in which a curve goes on without limit.
        ray_ends: The vertex at which each ray starts.
    """

    def __init__(self, functions: Sequence[Function]) -> None:
        self.functions = functions
        first = functions[0]
        self.n_inputs = first.n_inputs
        self.layout: Layout | None = None
        ends = []
        if isinstance(first, VertexFunction):
            alike = cast(Sequence[VertexFunction], functions)
            self.layout = first._layout
            self.vertices: Floats = np.array([each._points for each in alike])
            if first._left is not None:
                ends.append((0, -1, [each._left for each in alike]))
            if first._right is not None:
                ends.append((-1, 1, [each._right for each in alike]))
        else:
            self.vertices = np.array([_corners(each) for each in self.planes])

        self.ray_ends = [vertex for vertex, _, _ in ends]
        self.rays: Floats = np.ones((len(functions), len(ends), self.vertices.shape[2]))
        for ray, (_, direction, slopes) in enumerate(ends):
            self.rays[:, ray, 1:] = slopes
            self.rays[:, ray] *= direction

    @property
    def planes(self) -> Sequence[Planes]:
        """The functions of a batch that has no layout."""
        return cast(Sequence[Planes], self.functions)


def _corners(planes: Planes) -> Floats:
    if np.isinf(planes._ranges).any():
        return np.zeros((1, planes.n_inputs + 1))
    inputs = np.transpose(planes._ranges)
    return np.column_stack([inputs, planes(inputs)])
