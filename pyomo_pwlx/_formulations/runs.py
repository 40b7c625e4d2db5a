"""Binaries only between convex runs, for `>=`, or concave runs, for `<=`.

Any mix of the vertices of a convex run lies on or above it. So the rows of `pwlx.log_cc` need only
choose the run: all its pieces get one code.

Size: n + 1 weights, and ceil(log2(r)) binaries for r runs. Strength: ideal.
"""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from pyomo_pwlx._formulations import codes
from pyomo_pwlx._formulations.axes import select_by_code, weights_by_axis
from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._formulations.registry import Formulation
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.chain import Chain


def run_of_piece(chain: Chain, vertices: Floats, sense: str) -> Ints:
    """(members, pieces): the number of each piece's run."""
    left, right = chain.pieces.T
    step = vertices[:, right] - vertices[:, left]
    run, rise = step[..., :1], step[..., 1:] if sense == ">=" else -step[..., 1:]
    bends_right = (rise[:, :-1] * run[:, 1:] <= rise[:, 1:] * run[:, :-1]).all(axis=2)
    goes_on = bends_right & (right[:-1] == left[1:]) & (run[:, :-1, 0] > 0) & (run[:, 1:, 0] > 0)
    number = np.zeros(step.shape[:2], dtype=np.intp)
    np.cumsum(~goes_on, axis=1, out=number[:, 1:])
    return number


@cache
def with_bits(bits: int) -> Formulation:
    """For curves of at most 2^bits runs."""
    return Formulation(partial(_build, bits))


def _build(bits: int, form: Form) -> None:
    (axis,) = weights_by_axis(form)
    code = codes.gray(1 << bits)[run_of_piece(axis.chain, form.batch.vertices, form.sense)]
    start = (axis.piece_start[..., None] * code).sum(axis=1)
    select_by_code(form, axis, code, form.integer("bit", start))
