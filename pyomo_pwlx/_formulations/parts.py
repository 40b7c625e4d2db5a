"""Groups of columns and rows that several formulations share."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._formulations.linear import Linear
from pyomo_pwlx._functions.arrays import Ints


def vertex_weights(form: Form) -> Linear:
    """One weight per vertex, with the point as their combination. The caller makes them sum."""
    weight = form.continuous("weight", form.start.vertex)
    form.link((form.vertices, weight))
    return weight


def convex_combination(form: Form) -> Linear:
    """`vertex_weights` that sum to `on`."""
    weight = vertex_weights(form)
    form.add("convexity", weight.sum(), "==", form.on)
    return weight


def piece_weights(form: Form) -> Linear:
    """Weights on each piece's own copies of its vertices. Returns their total for each piece."""
    pieces = form.chain.pieces
    weight = form.continuous("weight", form.start.corner)
    form.link((form.vertices[:, pieces.ravel()], weight))
    return weight.sum_by(np.repeat(np.arange(len(pieces)), pieces.shape[1]), len(pieces))


def piece_choice(form: Form) -> Linear:
    """One binary per piece, summing to `on`. A single piece needs none."""
    if len(form.chain.pieces) == 1:
        return form.on
    piece = form.integer("piece", form.start.piece)
    form.add("one_piece", piece.sum(), "==", form.on)
    return piece


def select_by_code(form: Form, weight: Linear, codes: Ints, digit: Linear) -> None:
    """Allow weight only on the piece whose row of `codes` equals `digit`.

        sum_v min(a_v, b_v) weight_v  <=  digit  <=  sum_v max(a_v, b_v) weight_v

    where a_v and b_v are the codes of the pieces that hold vertex v. This is the convex hull when
    consecutive codes differ in one digit only. A jump or gap takes no code: its two ends each
    belong to one piece, which gives a face of the hull for an unbroken chain.
    """
    before, after = codes[form.chain.first_piece].T, codes[form.chain.last_piece].T
    form.add("code_floor", np.minimum(before, after) @ weight, "<=", digit)
    form.add("code_ceiling", digit, "<=", np.maximum(before, after) @ weight)
