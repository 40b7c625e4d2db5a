"""The convex combination formulation with Padberg's adjacency rows.

    (x, y) = sum_v weight_v (x_v, y_v)
    sum_v weight_v = on = sum_i piece_i,    piece binary
    sum_{v > j} weight_v  <=  sum_{i > j} piece_i  <=  sum_{v >= j} weight_v    for 0 < j < n

Size: n + 1 weights, n binaries and 2n + 2 rows for n pieces, with about 2n^2 coefficients.
Strength: ideal. Source: Padberg (2000), as given by Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.registry import Formulation, needs_axes, register
from pyomo_pwlx._rows.axes import select_by_code, weights_by_axis
from pyomo_pwlx._rows.builder import Builder
from pyomo_pwlx._rows.shared import piece_choice


def build(builder: Builder) -> None:
    for axis in weights_by_axis(builder):
        piece = piece_choice(builder, axis.piece_start)
        beyond = np.tri(piece.size, piece.size - 1, k=-1, dtype=np.intp)
        select_by_code(builder, axis, beyond, beyond.T @ piece)


register(
    "pwlx.cc_ideal", "Convex combination, Padberg's rows", "ideal", Formulation(build, needs_axes)
)
