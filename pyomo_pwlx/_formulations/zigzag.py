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

from pyomo_pwlx._formulations import codes
from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._formulations.parts import convex_combination, select_by_code
from pyomo_pwlx._formulations.registry import Formulation, register


def build_binary(form: Form) -> None:
    weight = convex_combination(form)
    n = len(form.chain.pieces)
    code = codes.zigzag(n)
    bit = form.integer("bit", form.start.piece @ codes.binary(n))
    # The code is linear in the bits, so its value at each power of two gives the coefficients.
    select_by_code(form, weight, code, code[1 << np.arange(bit.size)].T @ bit)


def build_integer(form: Form) -> None:
    weight = convex_combination(form)
    code = codes.zigzag(len(form.chain.pieces))
    digit = form.integer("digit", form.start.piece @ code, upper=code[-1])
    select_by_code(form, weight, code, digit)


register("pwlx.zigzag", "Zig-zag codes in binaries", "ideal", Formulation(build_binary))
register("pwlx.zigzag_integer", "Zig-zag codes in integers", "ideal", Formulation(build_integer))
