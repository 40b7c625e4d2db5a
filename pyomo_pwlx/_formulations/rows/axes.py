"""The SOS2 conditions of a curve or a grid: one for each axis.

On a grid, the weight at an axis's i-th value is the total over that slice of vertices. The
conditions confine the weights to one cell, and a few binaries pick the simplex within it. Ideal
formulations of conditions on the same weights stay ideal together.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows import bicliques
from pyomo_pwlx._formulations.rows.builder import Builder
from pyomo_pwlx._formulations.rows.linear import Linear
from pyomo_pwlx._formulations.rows.shared import convex_combination
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.curves.chain import Chain, chain_of
from pyomo_pwlx._functions.meshes.triangulation import Triangulation


class AxisWeights(NamedTuple):
    """Weights that must lie on one piece of a chain, and the start values of both."""

    chain: Chain
    weight: Linear
    weight_start: Floats
    piece_start: Floats


def weights_by_axis(builder: Builder) -> list[AxisWeights]:
    """Make weights that sum to `on`, and state all of the function but the SOS2 conditions."""
    weight, start = convex_combination(builder), builder.start
    if isinstance(builder.layout, Chain):
        return [AxisWeights(builder.layout, weight, start.vertex, start.piece)]
    assert isinstance(builder.layout, Triangulation)
    part = builder.layout.part
    grid = part.grid if part else builder.layout.grid
    assert grid is not None, "Other meshes are refused."
    index = np.indices(grid.shape).reshape(len(grid.shape), -1 if grid.shape else 1)
    if part:
        index = index[:, part.vertices]
        _keep_off(builder, weight, part.lost_faces)
    for a, b in combinations(range(len(grid.shape)), 2):
        side = bicliques.cover(grid.face(a, b))[:, index[a] * grid.shape[b] + index[b]]
        pick = builder.integer("simplex", (start.vertex @ (side > 0).T > 0).astype(float))
        builder.add("simplex", (side > 0) @ weight, "<=", pick)
        builder.add("simplex", (side < 0) @ weight, "<=", builder.on - pick)
    return [
        AxisWeights(
            chain_of(np.ones(n - 1, dtype=bool)),
            weight.sum_by(at, n),
            _totals(start.vertex, at, n),
            _totals(start.piece, at[builder.layout.pieces].min(axis=1), n - 1),
        )
        for at, n in zip(index, grid.shape, strict=True)
    ]


def _keep_off(builder: Builder, weight: Linear, faces: list[list[int]]) -> None:
    """Keep weight off one vertex of each face, which binaries name. All at 0 name the last."""
    for face in faces:
        unused = builder.start.vertex[:, face].argmin(axis=1)[:, None] == np.arange(len(face) - 1)
        named = builder.integer("hole", unused * builder.start.piece.sum(axis=1, keepdims=True))
        builder.add(
            "hole", weight[np.array(face)], "<=", Linear.stack(builder.on - named, named.sum())
        )
        if named.size > 1:
            builder.add("hole", named.sum(), "<=", builder.on)


def select_by_code(builder: Builder, axis: AxisWeights, codes: Ints, digit: Linear) -> None:
    """Allow weight only on the piece whose row of `codes` equals `digit`.

        sum_v min(a_v, b_v) weight_v  <=  digit  <=  sum_v max(a_v, b_v) weight_v

    where a_v and b_v are the codes of the pieces that hold vertex v. This is the convex hull when
    consecutive codes differ in one digit only. A jump or gap takes no code: its two ends each
    belong to one piece, which gives a face of the hull for an unbroken chain.
    """
    before, after = codes[axis.chain.first_piece].T, codes[axis.chain.last_piece].T
    builder.add("code_floor", np.minimum(before, after) @ axis.weight, "<=", digit)
    builder.add("code_ceiling", digit, "<=", np.maximum(before, after) @ axis.weight)


def _totals(values: Floats, group: Ints, size: int) -> Floats:
    totals = np.zeros((len(values), size))
    members, at = np.nonzero(values)
    np.add.at(totals, (members, group[at]), values[members, at])
    return totals
