"""The multiple choice formulation: choose a piece, and a point along it.

    (x, y) = sum_i  piece_i (x_{i-1}, y_{i-1}) + along_i (x_i - x_{i-1}, y_i - y_{i-1})
    0 <= along_i <= piece_i
    sum_i piece_i = on,    piece binary

The textbook gives piece i a copy of the input, w_i = x_{i-1} piece_i + (x_i - x_{i-1}) along_i.
Using `along` in its place changes nothing in the relaxation, and needs no slopes or intercepts:
those are huge on a steep piece and do not exist on a vertical one. A simplex has an `along` for
each edge from its first vertex, and their sum is at most `piece`.

Size: n continuous, n binaries and n + 3 rows for n pieces. Strength: ideal.
Source: Jeroslow and Lowe (1984); M2 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.registry import Formulation, register
from pyomo_pwlx._formulations.rows.builder import Builder
from pyomo_pwlx._formulations.rows.shared import edge_steps, piece_choice


def build(builder: Builder) -> None:
    piece = piece_choice(builder, builder.start.piece)
    first = builder.vertices[:, builder.layout.pieces[:, 0]]
    along, owner, edges = edge_steps(builder, "along", builder.layout.pieces, builder.start.corner)
    builder.link((first, piece), (edges, along))
    wide, number = np.unique(owner, return_inverse=True)
    builder.add("within", along.sum_by(number, len(wide)), "<=", piece[wide])


register("pwlx.mc", "Multiple choice", "ideal", Formulation(build))
