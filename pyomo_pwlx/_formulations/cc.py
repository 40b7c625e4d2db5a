"""The convex combination formulation: a vertex has weight only if a piece at it is chosen.

    (x, y) = sum_v weight_v (x_v, y_v)
    sum_v weight_v = on = sum_i piece_i,    piece binary
    weight_v <= the sum of piece_i over the pieces that hold v

Size: n + 1 weights, n binaries and n + 5 rows for n pieces. Strength: sharp, but not ideal.
Source: Dantzig (1960); C2 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.registry import Formulation, register
from pyomo_pwlx._formulations.rows.builder import Builder
from pyomo_pwlx._formulations.rows.shared import convex_combination, piece_choice


def build(builder: Builder) -> None:
    pieces = builder.layout.pieces
    weight = convex_combination(builder)
    piece = piece_choice(builder, builder.start.piece)
    if piece.size > 1:
        held = np.diff(pieces, prepend=-1) != 0  # A lone point is listed twice.
        holders = piece[np.nonzero(held)[0]].sum_by(pieces[held], weight.size)
        builder.add("adjacency", weight, "<=", holders)


register("pwlx.cc", "Convex combination", "sharp", Formulation(build))
