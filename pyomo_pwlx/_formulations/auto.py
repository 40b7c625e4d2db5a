"""Choose for each member. docs/performance.md has the measurements behind the choices."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.registry import (
    Choice,
    Formulation,
    SolverTraits,
    choice_of,
    needs_axes,
    register,
)
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.planes import Planes
from pyomo_pwlx._rows import runs

# Up to this many pieces, multiple choice is the fastest for a curve that bends only the wrong way.
_FEW_PIECES_ON_HIGHS, _FEW_PIECES = 64, 12


def choose(function: Function, sense: str, solver: SolverTraits) -> Choice:
    merged = ""
    if isinstance(function, Curve) and _may_have_collinear_pieces(function):
        simple = function.simplify()
        if simple.n_pieces < function.n_pieces:
            function, merged = simple, "; collinear pieces merged"
    if not convex.refusal(function, sense):
        name, reason = "pwlx.convex", f"{convex.SHAPES[sense]} with '{sense}' needs no binaries"
    elif isinstance(function, Planes):
        name, reason = "pwlx.mc", "a choice of plane"
    elif needs_axes(function, sense):
        name, reason = "pwlx.log_dcc", "the fewest binaries for a mesh that is no grid"
    elif not isinstance(function, Curve):
        name, reason = "pwlx.log_cc", "the fewest binaries for a grid"
    elif (bits := _bits_for_runs(function, sense)) is not None:
        reason = f"binaries only between {convex.SHAPES[sense]} runs{merged}"
        return Choice(function, _between_runs(bits), "pwlx.log_dcc", reason)
    elif function.n_pieces <= 2:
        name, reason = "pwlx.delta", "two pieces need one binary"
    elif not (function.is_convex or function.is_concave):
        name, reason = "pwlx.log_dcc", "it bends both ways, so the hull does most of the work"
    elif function.n_pieces <= (_FEW_PIECES_ON_HIGHS if "highs" in solver.name else _FEW_PIECES):
        name, reason = "pwlx.mc", f"it bends one way, in few pieces for {solver.name}"
    else:
        name, reason = "pwlx.zigzag_integer", f"it bends one way, in many pieces for {solver.name}"
    return choice_of(name, function, reason + merged)


@cache
def _between_runs(bits: int) -> Formulation:
    """One object for each size, since members are batched by their formulation."""
    return Formulation(partial(runs.build, bits))


def _may_have_collinear_pieces(curve: Curve) -> bool:
    step = curve._points[1:] - curve._points[:-1]
    before, after = step[:-1, 1] * step[1:, 0], step[1:, 1] * step[:-1, 0]
    return bool((np.abs(before - after) <= 1e-9 * np.abs(before)).any())


def _bits_for_runs(curve: Curve, sense: str) -> int | None:
    """None unless there are fewer runs than pieces. An unbounded end may add a run once cut."""
    if sense == "==":
        return None
    last = int(runs.run_of_piece(curve._layout, curve._points[None], sense)[0, -1])
    ends = (curve._left is not None) + (curve._right is not None)
    return (last + ends).bit_length() if last + 1 < curve.n_pieces else None


register("pwlx.auto", "Chooses for each member", "ideal", choose)
