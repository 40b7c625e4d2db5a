"""The weights of `pwlx.sos2` on any solver.

A solver with SOS gets the native set. Any other gets the same weights and rows, with the set
encoded in binaries as in `pwlx.log_cc`, which keeps the relaxation ideal.
"""

from __future__ import annotations

from pyomo_pwlx._formulations.registry import Choice, Use, choice_of, register
from pyomo_pwlx._functions.base import Function


def choose(function: Function, use: Use) -> Choice:
    solver = use.solver
    if solver.has_sos:
        caution = " (give it preprocess=off and trustPseudoCosts=0)" * (solver.name == "cbc")
        return choice_of(
            "pwlx.sos2", function, f"a native SOS2 set, which {solver.name} has{caution}"
        )
    return choice_of("pwlx.log_cc", function, f"encoded in binaries, as {solver.name} has no SOS")


register("pwlx.indicator_sos2", "SOS2 weights, native or encoded in binaries", "ideal", choose)
