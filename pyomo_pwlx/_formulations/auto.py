"""Choose for each member: no binaries where the shape allows, and otherwise `log_cc`."""

from __future__ import annotations

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.registry import Choice, Solver, register
from pyomo_pwlx._functions.curve import Curve


def choose(function: Curve, sense: str, solver: Solver) -> Choice:
    shape = convex.SHAPES[sense]
    if convex.refusal(function, sense):
        return Choice("pwlx.log_cc", f"not {shape}, as '{sense}' would need to avoid binaries")
    return Choice("pwlx.convex", f"{shape} with '{sense}' needs no binaries")


register("pwlx.auto", "Chooses for each member", "ideal", choose)
