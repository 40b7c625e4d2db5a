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

from pyomo_pwlx._formulations import codes
from pyomo_pwlx._formulations.form import Builder
from pyomo_pwlx._formulations.parts import piece_weights
from pyomo_pwlx._formulations.registry import Formulation, register


def build(form: Builder) -> None:
    total = piece_weights(form)
    form.add("convexity", total.sum(), "==", form.on)
    code = codes.gray(total.size)[np.argsort(form.layout.walk)]
    bit = form.integer("bit", form.start.piece @ code)
    form.add("code", code.T @ total, "==", bit)


register("pwlx.log_dcc", "Disaggregated, with logarithmic binaries", "ideal", Formulation(build))
