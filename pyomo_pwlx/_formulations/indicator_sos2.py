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
        needed = " and ".join(f"{name}={value}" for name, value in solver.profile.for_sets.items())
        caution = f" (give it {needed})" if needed and not solver.name.startswith("pwlx") else ""
        return choice_of(
            "pwlx.sos2", function, f"a native SOS2 set, which {solver.name} has{caution}"
        )
    return choice_of("pwlx.log_cc", function, f"encoded in binaries, as {solver.name} has no SOS")


register("pwlx.indicator_sos2", "SOS2 weights, native or encoded in binaries", "ideal", choose)
