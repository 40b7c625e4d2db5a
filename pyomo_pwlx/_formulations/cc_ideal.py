"""The convex combination formulation with Padberg's adjacency rows.

    (x, y) = sum_v weight_v (x_v, y_v)
    sum_v weight_v = on = sum_i piece_i,    piece binary
    sum_{v > j} weight_v  <=  sum_{i > j} piece_i  <=  sum_{v >= j} weight_v    for 0 < j < n

Size: n + 1 weights, n binaries and 2n + 2 rows for n pieces, with about 2n^2 coefficients.
Strength: ideal. Source: Padberg (2000), as given by Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._formulations.parts import convex_combination, piece_choice, select_by_code
from pyomo_pwlx._formulations.registry import Formulation, register


def build(form: Form) -> None:
    weight = convex_combination(form)
    piece = piece_choice(form)
    beyond = np.tri(piece.size, piece.size - 1, k=-1, dtype=np.intp)
    select_by_code(form, weight, beyond, beyond.T @ piece)


register("pwlx.cc_ideal", "Convex combination with Padberg's rows", "ideal", Formulation(build))
