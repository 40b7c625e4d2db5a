"""The convex hull of a curve or mesh: a relaxation, from which refinement starts.

    (x, y) = sum_v weight_v (x_v, y_v),    sum_v weight_v = on

Bounding weights at 0 leaves out the vertices that the sense does not need, or all but one piece.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from pyomo_pwlx._formulations import auto, convex
from pyomo_pwlx._formulations.registry import Choice, Formulation, Use
from pyomo_pwlx._formulations.rows.batch import FunctionBatch
from pyomo_pwlx._formulations.rows.builder import TermBuilder
from pyomo_pwlx._formulations.rows.shared import convex_combination
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.planes import Planes
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

_MOST_HULL_INPUTS = 3


def _build_convex(builder: TermBuilder) -> None:
    """State a convex function. Under an indicator HiGHS is quicker with weights than lines."""
    if builder.switched and not builder.scales:
        convex_combination(builder)
    else:
        convex.build(builder)


HULL = Formulation(convex_combination)
_CONVEX = Formulation(_build_convex)


def choose(function: Function, use: Use) -> Choice:
    if isinstance(function, Planes) or function._overlaps:
        return auto.choose(function, use)
    if convex.refusal(function, use.sense):
        return Choice(function, HULL, "hull", "a relaxation")
    return auto.choose(function, use)._replace(formulation=_CONVEX)


def needed_vertices(batch: FunctionBatch, sense: str) -> Bools:
    """(members, vertices): the vertices that span the hull, and perhaps some more."""
    members, count, axes = batch.vertices.shape
    signs = convex.SIGNS[sense]
    if axes > batch.n_inputs + 1 or batch.n_inputs > _MOST_HULL_INPUTS:
        return np.ones((members, count), dtype=bool)
    if isinstance(batch.layout, Chain):
        x, y = batch.vertices.transpose(2, 0, 1)
        return np.logical_or.reduce([_on_lower_hull(x, sign * y) for sign in signs])
    distinct = {id(each): each for each in cast(Sequence[Mesh], batch.functions)}
    masks = {key: _on_mesh_hull(mesh, signs) for key, mesh in distinct.items()}
    return np.array([masks[id(each)] for each in batch.functions])


def _on_lower_hull(x: Floats, y: Floats) -> Bools:
    """Drop each point that is above the chord of its neighbours, for a few rounds.

    A point that is left in needlessly does no harm.
    """
    kept, index = np.ones(x.shape, dtype=bool), np.arange(x.shape[1])
    for _ in range(64):
        before = np.maximum.accumulate(np.where(kept, index, 0), axis=1)[:, :-2]
        after = np.minimum.accumulate(np.where(kept, index, index[-1])[:, ::-1], axis=1)[:, ::-1]
        (x0, x1), (y0, y1) = (
            [np.take_along_axis(v, at, axis=1) - v[:, 1:-1] for at in (before, after[:, 2:])]
            for v in (x, y)
        )
        noise = ROUNDING_ERROR * np.abs(y[:, 1:-1]) * (x1 - x0)
        above = kept[:, 1:-1] & (y1 * x0 - y0 * x1 > noise)
        if not above.any():
            break
        kept[:, 1:-1] &= ~above
    return kept


def _on_mesh_hull(mesh: Mesh, signs: tuple[int, ...]) -> Bools:
    from scipy.spatial import ConvexHull, QhullError

    unit, values = mesh._domain.unit, mesh._points[:, -1]
    height = (values - values.min()) / (np.ptp(values) or 1)
    kept = np.zeros(len(values), dtype=bool)
    for sign in signs:
        try:
            hull = ConvexHull(np.column_stack([unit, sign * height]))
        except (QhullError, ValueError):
            return ~np.zeros_like(kept)
        kept[hull.simplices[hull.equations[:, -2] < 1e-9]] = True
    return kept
