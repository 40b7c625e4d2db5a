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
from pyomo_pwlx._formulations.rows.axes import select_by_code, weights_by_axis
from pyomo_pwlx._formulations.rows.builder import Builder
from pyomo_pwlx._formulations.rows.shared import piece_choice
from pyomo_pwlx._functions.base import Function, VertexFunction

_MOST_BREAKPOINTS = 2000


def refusal(function: Function, sense: str) -> str | None:
    if isinstance(function, VertexFunction) and len(function._points) > _MOST_BREAKPOINTS:
        count = max(len(np.unique(axis)) for axis in function._points[:, : function.n_inputs].T)
        if count > _MOST_BREAKPOINTS:
            return (
                f"has a limit of {_MOST_BREAKPOINTS:,} breakpoints on an axis, as its rows grow "
                f"with their square, but there are {count:,}"
            )
    return needs_axes(function, sense)


def build(builder: Builder) -> None:
    for axis in weights_by_axis(builder):
        piece = piece_choice(builder, axis.piece_start)
        beyond = np.tri(piece.size, piece.size - 1, k=-1, dtype=np.intp)
        select_by_code(builder, axis, beyond, beyond.T @ piece)


register(
    "pwlx.cc_ideal", "Convex combination, Padberg's rows", "ideal", Formulation(build, refusal)
)
