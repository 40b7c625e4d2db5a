"""The logarithmic convex combination formulation: binaries spell a Gray code of the piece.

    (x, y) = sum_v weight_v (x_v, y_v)
    sum_v weight_v = on
    the weight of vertices whose pieces all have bit k set    <=  bit_k
    the weight of vertices with some piece that has bit k set  >=  bit_k,    bit binary

Size: n + 1 weights, ceil(log2(n)) binaries and 3 rows plus two per binary, for any n.
Strength: ideal. Source: Vielma and Nemhauser (2011).
"""

from __future__ import annotations

from pyomo_pwlx._formulations.registry import Formulation, needs_axes, register
from pyomo_pwlx._formulations.rows import codes
from pyomo_pwlx._formulations.rows.axes import select_by_code, weights_by_axis
from pyomo_pwlx._formulations.rows.builder import Builder


def build(builder: Builder) -> None:
    for axis in weights_by_axis(builder):
        code = codes.gray(len(axis.chain.pieces))
        select_by_code(builder, axis, code, builder.integer("bit", axis.piece_start @ code))


register("pwlx.log_cc", "Logarithmic convex combination", "ideal", Formulation(build, needs_axes))
