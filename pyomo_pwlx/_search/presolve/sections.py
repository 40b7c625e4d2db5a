"""Meshes with one free input, stated as curves.

The hull of a whole mesh mixes points on both sides of a constant input, such as the hour's
temperature. The hull of the curve along that constant is far tighter.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._functions.base import Ranges
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.meshes.section import section
from pyomo_pwlx._search.model import SearchModel, no_bounds


def with_sections(model: SearchModel, clock: Clock) -> SearchModel:
    """The model with sections in their meshes' positions, or `model` itself if it has none."""
    statements, columns = list(model.statements), list(model.columns)
    known: dict[tuple[int, int, Ranges], Curve | None] = {}
    for at, statement in enumerate(model.statements):
        mesh, bounds = statement.function, statement.bounds
        if not isinstance(mesh, Mesh) or mesh.n_inputs == 1 or statement.switched:
            continue
        free = [axis for axis, (lower, upper) in enumerate(bounds) if lower != upper]
        if len(free) > 1 or not convex.refusal(mesh, statement.sense):
            continue
        axis = free[0] if free else 0
        key = id(mesh), axis, bounds[:axis] + bounds[axis + 1 :]
        if key not in known:
            clock.require_time()
            known[key] = section(mesh, np.array(bounds, dtype=float)[:, 0], axis)
        if (curve := known[key]) is not None:
            own = columns[at]
            statements[at] = statement._replace(function=curve, bounds=no_bounds(curve))
            columns[at] = [own[0], own[1 + axis], *own[1 + mesh.n_inputs :]]
    if not any(curve is not None for curve in known.values()):
        return model
    return replace(model, statements=statements, columns=columns)
