"""The incremental formulation: fill the pieces from left to right.

    (x, y) = on (x_0, y_0) + sum_i fill_i (x_i - x_{i-1}, y_i - y_{i-1})
    on >= fill_1 >= full_1 >= fill_2 >= full_2 >= ... >= fill_n >= 0,    full binary

A jump or gap is crossed all or nothing. Its fill is binary, and serves as the `full` on both sides.

Size: n fills, n - 1 binaries and 2n + 1 rows for n pieces. Strength: ideal.
Source: Markowitz and Manne (1957); Delta2 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._formulations.linear import Linear
from pyomo_pwlx._formulations.registry import Formulation, register
from pyomo_pwlx._functions.arrays import Floats


def build(form: Form) -> None:
    joined = form.chain.joined
    pieces, breaks = np.flatnonzero(joined), np.flatnonzero(~joined)
    kinks = np.flatnonzero(joined[:-1] & joined[1:])
    past_vertex, past_piece = _sums_after(form.start.vertex), _sums_after(form.start.piece)

    fill = form.continuous("fill", past_vertex[:, pieces])
    cross = form.integer("cross", past_piece[:, form.chain.last_piece[breaks]])
    full = form.integer("full", past_piece[:, form.chain.last_piece[kinks]])

    step = np.diff(form.vertices, axis=1)
    form.link((form.vertices[:, :1], form.on), (step[:, pieces], fill), (step[:, breaks], cross))
    position = np.concatenate([[-1], pieces, breaks, kinks + 0.5])
    sequence = Linear.stack(form.on, fill, cross, full)[np.argsort(position)]
    form.add("order", sequence[1:], "<=", sequence[:-1])


def _sums_after(weights: Floats) -> Floats:
    return np.cumsum(weights[:, ::-1], axis=1)[:, ::-1][:, 1:]


for name in ("pwlx.delta", "pwlx.delta_on_off"):
    register(name, "Incremental", "ideal", Formulation(build))
