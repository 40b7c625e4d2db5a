"""Choose for each member. docs/performance.md has the measurements behind the choices."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.registry import (
    Choice,
    Formulation,
    Use,
    choice_of,
    needs_axes,
    register,
)
from pyomo_pwlx._formulations.rows import runs
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.planes import Planes

# In equations, branches that halve the domain are worth their binaries up to this many pieces.
_FEW_IN_EQUATIONS = 64


def choose(function: Function, use: Use) -> Choice:
    merged, sense = "", use.sense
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
        name, reason = _as_sets(use) or ("pwlx.log_cc", "the fewest binaries for a grid")
    elif (bits := _bits_for_runs(function, sense)) is not None:
        reason = f"binaries only between {convex.SHAPES[sense]} runs{merged}"
        return Choice(function, _between_runs(bits), "pwlx.log_dcc", reason)
    else:
        name, reason = _for_curve(function, use)
    return choice_of(name, function, reason + merged)


def _for_curve(curve: Curve, use: Use) -> tuple[str, str]:
    """The name and the reason, for a curve in which each piece is a choice of its own."""
    pieces, solver = curve.n_pieces, use.solver.name
    likes, bends_one_way = use.solver.profile.preferences, curve.is_convex or curve.is_concave
    if pieces <= 2:
        return "pwlx.delta", "two pieces need one binary"
    if use.switched and pieces <= likes.few_pieces_if_switched:
        return "pwlx.delta", f"it is switched, and has few pieces for {solver}"
    sets_may_pay = likes.sos_for_few_pieces or pieces > likes.few_pieces or use.switched
    if sets_may_pay and (sets := _as_sets(use)):
        return sets
    if use.in_equations and not bends_one_way and pieces <= _FEW_IN_EQUATIONS:
        return "pwlx.delta", "it bends both ways in equations, where branches must narrow it"
    if likes.codes_for_wavy_curves and not bends_one_way:
        return "pwlx.log_dcc", "it bends both ways, so the hull does most of the work"
    if pieces <= likes.few_pieces:
        return "pwlx.mc", f"it has few pieces for {solver}"
    return "pwlx.zigzag_integer", f"it has many pieces for {solver}"


def _as_sets(use: Use) -> tuple[str, str] | None:
    """The name and the reason, if SOS2 sets pay. GDP has no way to switch one off."""
    solver, likes = use.solver, use.solver.profile.preferences
    if use.in_disjunct or (use.switched and not likes.sos_if_switched):
        return None
    if solver.is_ready_for_sos and use.n_members <= likes.most_members_for_sos:
        return "pwlx.sos2", f"{solver.name} branches well on SOS2 sets, in a model this small"
    return None


@cache
def _between_runs(bits: int) -> Formulation:
    """One object for each size, since members are batched by their formulation."""
    return Formulation(partial(runs.build, bits))


def _may_have_collinear_pieces(curve: Curve) -> bool:
    step = curve._points[1:] - curve._points[:-1]
    before, after = step[:-1, 1] * step[1:, 0], step[1:, 1] * step[:-1, 0]
    return bool((np.abs(before - after) <= 1e-9 * np.abs(before)).any())


def _bits_for_runs(curve: Curve, sense: str) -> int | None:
    """The binaries that number the runs, if those are fewer than the pieces."""
    if sense == "==":
        return None
    last = int(runs.run_of_piece(curve._layout, curve._points[None], sense)[0, -1])
    # An unbounded end may add a run once it is cut.
    ends = (curve._left is not None) + (curve._right is not None)
    return (last + ends).bit_length() if last + 1 < curve.n_pieces else None


register("pwlx.auto", "Chooses for each member", "ideal", choose)
