"""Weights in a native SOS2 set.

    (x, y) = sum_v weight_v (x_v, y_v)
    sum_v weight_v = on
    weight is SOS2

A jump or gap gets a spacer with upper bound 0 between its two ends, so they are not neighbours.

Size: one weight per vertex, no binaries, 3 rows. Strength: ideal.
Source: Beale and Tomlin (1970); S2 of Sridhar, Linderoth and Luedtke.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._formulations.linear import Linear
from pyomo_pwlx._formulations.parts import vertex_weights
from pyomo_pwlx._formulations.registry import Formulation, register


def build(form: Form) -> None:
    weight = vertex_weights(form)
    breaks = np.flatnonzero(~form.chain.joined)
    spacer = form.continuous("spacer", np.zeros((1, len(breaks))), upper=0)
    members = Linear.stack(weight, spacer)[np.argsort([*range(weight.size), *breaks + 0.5])]
    # The spacers are in this row because CBC cannot read a set member that is in no row.
    form.add("convexity", members.sum(), "==", form.on)
    if members.size > 2:
        form.add_sos2(members)


register("pwlx.sos2", "Weights in a native SOS2 set", "ideal", Formulation(build, needs_sos=True))
