"""The zig-zag formulations: the rows of `log_cc`, with codes that rise along the curve.

    (x, y) = sum_v weight_v (x_v, y_v)
    sum_v weight_v = on
    sum_v code_{v,k} weight_v  <=  digit_k  <=  sum_v code_{v+1,k} weight_v

Here code_v is the zig-zag code of the piece that ends at vertex v. A branch on a digit splits the
curve into a left and a right part. In `zigzag_integer` the digits are integer variables; in
`zigzag` they are made of binaries: digit_k = bit_k + sum_{l > k} 2^(l - k - 1) bit_l.

Size: n + 1 weights, ceil(log2(n)) digits and 3 rows plus two per digit, for any n.
Strength: ideal. Source: Huchette and Vielma, Nonconvex piecewise linear functions: Advanced
formulations and simple modeling tools.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.registry import Formulation, needs_axes, register
from pyomo_pwlx._formulations.rows import codes
from pyomo_pwlx._formulations.rows.axes import select_by_code, weights_by_axis
from pyomo_pwlx._formulations.rows.builder import Builder


def binary(builder: Builder) -> None:
    for axis in weights_by_axis(builder):
        n = len(axis.chain.pieces)
        code = codes.zigzag(n)
        bit = builder.integer("bit", axis.piece_start @ codes.binary(n))
        # The code is linear in the bits, so its value at each power of two gives the coefficients.
        select_by_code(builder, axis, code, code[1 << np.arange(bit.size)].T @ bit)


def integer(builder: Builder) -> None:
    for axis in weights_by_axis(builder):
        code = codes.zigzag(len(axis.chain.pieces))
        digit = builder.integer("digit", axis.piece_start @ code, upper=code[-1])
        select_by_code(builder, axis, code, digit)


register("pwlx.zigzag", "Zig-zag in binaries", "ideal", Formulation(binary, needs_axes))
register("pwlx.zigzag_integer", "Zig-zag in integers", "ideal", Formulation(integer, needs_axes))
