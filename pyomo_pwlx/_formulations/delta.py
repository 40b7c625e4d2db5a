"""The incremental formulation: pass through the pieces in order, and stop in one.

    (x, y) = on p_0 + sum_i fill_i (p_i - p_{i-1})
    on >= fill_1 >= full_1 >= fill_2 >= full_2 >= ... >= fill_n >= 0,    full binary

A simplex is entered at its first vertex and left at its last. It has a fill for each edge from the
first vertex: their sum is at most the `full` before it, and the last is at least the one after it.
Where a piece does not start at the end of the one before, as at a jump, a gap or an island, the
`full` between them also carries the step across, which is thus taken all or nothing.

Size: n fills, n - 1 binaries and 2n + 1 rows for a curve of n pieces. Strength: ideal.
Source: Markowitz and Manne (1957); Delta2 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.registry import Formulation, register
from pyomo_pwlx._formulations.rows.builder import Builder
from pyomo_pwlx._formulations.rows.linear import Linear
from pyomo_pwlx._formulations.rows.shared import edge_steps


def build(builder: Builder) -> None:
    order, corners = builder.layout.route
    pieces = builder.layout.pieces[order[:, None], corners]
    passed = np.cumsum(builder.start.piece[:, order[::-1]], axis=1)[:, -2::-1]
    weights = builder.start.corner[:, order[:, None], corners]
    weights[:, :-1, -1] += passed

    fill, owner, edges = edge_steps(builder, "fill", pieces, weights)
    full = builder.integer("full", passed)
    enter = Linear.stack(builder.on, full)
    steps = builder.vertices[:, pieces[:, 0]]
    steps[:, 1:] -= builder.vertices[:, pieces[:-1, -1]]
    builder.link((steps, enter), (edges, fill))

    wide, number = np.unique(owner, return_inverse=True)
    builder.add("enter", fill.sum_by(number, len(wide)), "<=", enter[wide])
    last = np.arange(len(pieces))  # A lone point is left as it was entered.
    last[wide] = len(pieces) + np.searchsorted(owner, wide, side="right") - 1
    builder.add("leave", full, "<=", Linear.stack(enter, fill)[last[:-1]])


for name in ("pwlx.delta", "pwlx.delta_on_off"):
    register(name, "Incremental", "ideal", Formulation(build))
