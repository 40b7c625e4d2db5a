"""Weights in a native SOS2 set.

    (x, y) = sum_v weight_v (x_v, y_v)
    sum_v weight_v = on
    weight is SOS2

A jump or gap gets a spacer with upper bound 0 between its two ends, so they are not neighbours.
A grid has a set for each axis, on variables that total the weights in each slice.

Size: one weight per vertex, no binaries, 3 rows. Strength: ideal.
Source: Beale and Tomlin (1970); S2 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.registry import Formulation, needs_axes, register
from pyomo_pwlx._formulations.rows.axes import weights_by_axis
from pyomo_pwlx._formulations.rows.builder import Builder
from pyomo_pwlx._formulations.rows.linear import Linear


def build(builder: Builder) -> None:
    for chain, weight, start, _ in weights_by_axis(builder):
        breaks = np.flatnonzero(~chain.joined)
        if weight.size + len(breaks) <= 2:
            continue
        if not np.array_equal(np.sort(weight.row), np.arange(weight.size)):
            totals, weight = weight, builder.continuous("axis_weight", start)
            builder.add("axis_weight", weight, "==", totals)
        spacer = builder.continuous("spacer", np.zeros((1, len(breaks))), upper=0)
        if spacer.size:
            # CBC cannot read a set member that is in no row.
            builder.add("spacers", spacer.sum(), "<=", builder.on)
        builder.add_sos2(
            Linear.stack(weight, spacer)[np.argsort([*range(weight.size), *breaks + 0.5])]
        )


register("pwlx.sos2", "Native SOS2 sets", "ideal", Formulation(build, needs_axes, needs_sos=True))
