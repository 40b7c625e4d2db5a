"""Groups of columns and rows that several formulations share."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.rows.builder import Builder, TermBuilder
from pyomo_pwlx._formulations.rows.linear import Linear
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._solvers.catalog import LEAST_COEFFICIENT


def convex_combination(builder: Builder) -> Linear:
    """One weight per vertex. They sum to `on`, and the point is their combination."""
    weight = builder.continuous("weight", builder.start.vertex)
    builder.link((builder.vertices, weight))
    builder.add("convexity", weight.sum(), "==", builder.on)
    return weight


def piece_weights(builder: Builder) -> Linear:
    """Weights on each piece's own copies of its vertices. Returns their total for each piece."""
    pieces = builder.layout.pieces
    weight = builder.continuous("weight", builder.start.corner)
    builder.link((builder.vertices[:, pieces.ravel()], weight))
    return weight.sum_by(np.repeat(np.arange(len(pieces)), pieces.shape[1]), len(pieces))


def edge_steps(
    builder: Builder, role: str, pieces: Ints, start: Floats
) -> tuple[Linear, Ints, Floats]:
    """A variable for each edge from a piece's first vertex, that piece, and the edge's vector.

    `start` is (members, pieces, corners). A lone point has no edge.
    """
    owner, corner = np.nonzero(pieces != pieces[:, :1])
    edges = builder.vertices[:, pieces[owner, corner]] - builder.vertices[:, pieces[owner, 0]]
    return builder.continuous(role, start[:, owner, corner]), owner, edges


def piece_choice(builder: Builder, start: Floats) -> Linear:
    """One binary per column of `start`, summing to `on`. A single piece needs none."""
    if start.shape[1] == 1:
        return builder.on
    piece = builder.integer("piece", start)
    builder.add("one_piece", piece.sum(), "==", builder.on)
    return piece


def add_planes(
    builder: TermBuilder, output: Linear, sense: str, slopes: Floats, intercepts: Floats
) -> None:
    """Rows `output <sense> slopes . input + intercepts on`, for slopes (members, rows, inputs)."""
    # Solvers drop coefficients of 1e-9 or less, which matters if the input is large. So a row
    # with such a slope is scaled up, unless the slope is mere rounding.
    reach = np.abs(builder.batch.vertices[..., : builder.input.size]).max(axis=1, keepdims=True)
    if builder.batch.ray_ends or builder.batch.layout is None:
        reach = np.maximum(reach, 1e6)
    least = np.where(np.abs(slopes) * reach > LEAST_COEFFICIENT, np.abs(slopes), 1).min(axis=2)
    scale = np.clip(1e-7 / least, 1, 1e6)
    value = (scale[..., None] * slopes) @ builder.input + (scale * intercepts) * builder.on
    builder.add("line", scale * output, sense, value)
