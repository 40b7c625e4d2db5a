"""Choose for each member: no binaries where the shape allows, and otherwise `log_cc`."""

from __future__ import annotations

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.registry import Choice, Solver, needs_axes, register
from pyomo_pwlx._functions.base import Function


def choose(function: Function, sense: str, solver: Solver) -> Choice:
    shape = convex.SHAPES[sense]
    if convex.refusal(function, sense):
        name = "pwlx.log_dcc" if needs_axes(function, sense) else "pwlx.log_cc"
        return Choice(name, f"not {shape}, as '{sense}' would need to avoid binaries")
    return Choice("pwlx.convex", f"{shape} with '{sense}' needs no binaries")


register("pwlx.auto", "Chooses for each member", "ideal", choose)
