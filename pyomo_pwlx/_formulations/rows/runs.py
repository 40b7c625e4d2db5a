"""Binaries only between convex runs, for `>=`, or concave runs, for `<=`.

Any mix of the vertices of a convex run lies on or above it. So this is `pwlx.log_dcc` with runs for
pieces: each run has weights on its own copies of its vertices, and one code.

Size: n + 2^k weights, k binaries and k + 3 rows, for n pieces in up to 2^k runs. Strength: ideal.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.rows import codes
from pyomo_pwlx._formulations.rows.builder import TermBuilder
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.layout import Layout


def run_of_piece(chain: Layout, vertices: Floats, sense: str) -> Ints:
    """(members, pieces): the number of each piece's run."""
    left, right = chain.pieces.T
    step = vertices[:, right] - vertices[:, left]
    run, rise = step[..., :1], step[..., 1:] if sense == ">=" else -step[..., 1:]
    bends_right = (rise[:, :-1] * run[:, 1:] <= rise[:, 1:] * run[:, :-1]).all(axis=2)
    goes_on = bends_right & (right[:-1] == left[1:]) & (run[:, :-1, 0] > 0) & (run[:, 1:, 0] > 0)
    number = np.zeros(step.shape[:2], dtype=np.intp)
    np.cumsum(~goes_on, axis=1, out=number[:, 1:])
    return number


def build(bits: int, builder: TermBuilder) -> None:
    """Write the rows, for curves of at most 2^bits runs."""
    run = run_of_piece(builder.layout, builder.batch.vertices, builder.sense)
    members, pieces = run.shape
    member, count = np.arange(members)[:, None], pieces + min(1 << bits, pieces)
    # Piece i of run r has the weights i + r and i + r + 1. Any left over repeat the first.
    vertex, owner, start = np.zeros((3, members, count))
    for end in (0, 1):
        slot = np.arange(pieces) + run + end
        vertex[member, slot], owner[member, slot] = builder.layout.pieces[:, end], run
        start[member, slot] += builder.start.corner[..., end]
    weight = builder.continuous("weight", start)
    builder.link((builder.vertices[member, vertex.astype(np.intp)], weight))
    builder.add("convexity", weight.sum(), "==", builder.on)
    code = codes.gray(1 << bits)[owner.astype(np.intp)]
    bit = builder.integer("bit", (start[..., None] * code).sum(axis=1).round())
    builder.add("code", code.transpose(0, 2, 1) @ weight, "==", bit)
