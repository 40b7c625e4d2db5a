"""The logarithmic convex combination formulation: binaries spell a Gray code of the piece.

    (x, y) = sum_v weight_v (x_v, y_v)
    sum_v weight_v = on
    the weight of vertices whose pieces all have bit k set    <=  bit_k
    the weight of vertices with some piece that has bit k set  >=  bit_k,    bit binary

Size: n + 1 weights, ceil(log2(n)) binaries and 3 rows plus two per binary, for any n.
Strength: ideal. Source: Vielma and Nemhauser (2011).
"""

from __future__ import annotations

from pyomo_pwlx._formulations import codes
from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._formulations.parts import convex_combination, select_by_code
from pyomo_pwlx._formulations.registry import Formulation, register


def build(form: Form) -> None:
    weight = convex_combination(form)
    code = codes.gray(len(form.chain.pieces))
    select_by_code(form, weight, code, form.integer("bit", form.start.piece @ code))


register("pwlx.log_cc", "Convex combination, logarithmic binaries", "ideal", Formulation(build))
