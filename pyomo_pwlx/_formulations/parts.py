"""Groups of columns and rows that several formulations share."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.form import Builder, Form
from pyomo_pwlx._formulations.linear import Linear
from pyomo_pwlx._functions.arrays import Floats, Ints


def convex_combination(form: Builder) -> Linear:
    """One weight per vertex. They sum to `on`, and the point is their combination."""
    weight = form.continuous("weight", form.start.vertex)
    form.link((form.vertices, weight))
    form.add("convexity", weight.sum(), "==", form.on)
    return weight


def piece_weights(form: Builder) -> Linear:
    """Weights on each piece's own copies of its vertices. Returns their total for each piece."""
    pieces = form.layout.pieces
    weight = form.continuous("weight", form.start.corner)
    form.link((form.vertices[:, pieces.ravel()], weight))
    return weight.sum_by(np.repeat(np.arange(len(pieces)), pieces.shape[1]), len(pieces))


def edge_steps(
    form: Builder, role: str, pieces: Ints, start: Floats
) -> tuple[Linear, Ints, Floats]:
    """A variable for each edge from a piece's first vertex, that piece, and the edge's vector.

    `start` is (members, pieces, corners). A lone point has no edge.
    """
    owner, corner = np.nonzero(pieces != pieces[:, :1])
    edges = form.vertices[:, pieces[owner, corner]] - form.vertices[:, pieces[owner, 0]]
    return form.continuous(role, start[:, owner, corner]), owner, edges


def piece_choice(form: Builder, start: Floats) -> Linear:
    """One binary per column of `start`, summing to `on`. A single piece needs none."""
    if start.shape[1] == 1:
        return form.on
    piece = form.integer("piece", start)
    form.add("one_piece", piece.sum(), "==", form.on)
    return piece


def add_planes(form: Form, output: Linear, sense: str, slopes: Floats, intercepts: Floats) -> None:
    """Rows `output <sense> slopes . input + intercepts on`, for slopes (members, rows, inputs)."""
    # Solvers drop coefficients of 1e-9 or less, which matters if the input is large. So a row
    # with such a slope is scaled up, unless the slope is mere rounding.
    reach = np.abs(form.batch.vertices[..., : form.input.size]).max(axis=1, keepdims=True)
    if form.batch.ray_ends or form.layout is None:
        reach = np.maximum(reach, 1e6)
    least = np.where(np.abs(slopes) * reach > 1e-9, np.abs(slopes), 1).min(axis=2)
    scale = np.clip(1e-7 / least, 1, 1e6)
    value = (scale[..., None] * slopes) @ form.input + (scale * intercepts) * form.on
    form.add("line", scale * output, sense, value)
