"""The logarithmic disaggregated formulation: binaries spell the code of the chosen piece.

    (x, y) = sum_i sum_{v in piece i} weight_iv (x_v, y_v)
    sum_iv weight_iv = on
    sum_iv code_ik weight_iv = bit_k,    bit binary

The usual pair of rows, with `bit` and `on - bit` on the right, adds up to the second row, so one
equation per bit says the same. A code that belongs to no piece is infeasible: any n will do.
Gray codes are dealt out along a walk from neighbour to neighbour, so most differ in one bit.

Size: 2n weights, ceil(log2(n)) binaries and 3 rows plus one per binary. Strength: ideal.
Source: Vielma, Ahmed and Nemhauser (2010); section 2.5 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.registry import Formulation, register
from pyomo_pwlx._formulations.rows import codes
from pyomo_pwlx._formulations.rows.builder import Builder
from pyomo_pwlx._formulations.rows.shared import piece_weights


def build(builder: Builder) -> None:
    total = piece_weights(builder)
    builder.add("convexity", total.sum(), "==", builder.on)
    code = codes.gray(total.size)[np.argsort(builder.layout.walk)]
    bit = builder.integer("bit", builder.start.piece @ code)
    builder.add("code", code.T @ total, "==", bit)


register("pwlx.log_dcc", "Disaggregated, with logarithmic binaries", "ideal", Formulation(build))
