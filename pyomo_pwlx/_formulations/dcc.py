"""The disaggregated convex combination formulation: each piece has weights of its own.

    (x, y) = sum_i sum_{v in piece i} weight_iv (x_v, y_v)
    sum_v weight_iv = piece_i
    sum_i piece_i = on,    piece binary

Size: 2n weights, n binaries and n + 3 rows for n pieces. Strength: ideal.
Source: Meyer (1976); section 2.5 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

from pyomo_pwlx._formulations.registry import Formulation, register
from pyomo_pwlx._formulations.rows.builder import Builder
from pyomo_pwlx._formulations.rows.shared import piece_choice, piece_weights


def build(builder: Builder) -> None:
    builder.add(
        "piece_weight", piece_weights(builder), "==", piece_choice(builder, builder.start.piece)
    )


register("pwlx.dcc", "Disaggregated convex combination", "ideal", Formulation(build))
