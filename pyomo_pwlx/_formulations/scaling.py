"""Spot data on which a solver's tolerances can change the answer.

Solvers take a binary within about 1e-6 of 0 for 0, and let a row miss by about as much. A weight
of 1e-6 on a vertex of size 1e7 thus moves the point by 10 for free.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.batch import Batch
from pyomo_pwlx._functions.arrays import ROUNDING

_TOLERANCE = 1e-6
# Above this, neighbouring floats are about as far apart as a row may miss by.
_LARGEST = 1e9


def badly_scaled(batch: Batch) -> dict[int, str]:
    """The members at risk, by position, each with the figures that show it."""
    found: dict[int, str] = {}
    for axis in range(batch.vertices.shape[2]):
        values = batch.vertices[..., axis]
        largest, extent = np.abs(values).max(axis=1), np.ptp(values, axis=1)
        steps = np.abs(np.diff(values, axis=1, append=np.inf))
        steps[steps <= ROUNDING * np.abs(values)] = np.inf
        steps.sort(axis=1)
        # Any short step of the input matters. An output may well be all but flat in places, so
        # it is judged by its lower quartile.
        is_input = axis < batch.n_inputs
        rank = np.isfinite(steps).sum(axis=1) // 4 * (not is_input)
        step = steps[np.arange(len(steps)), rank]
        # Without an indicator, a common offset is a constant, and no tolerance multiplies it.
        reach = np.maximum(largest if batch.switched else np.minimum(largest, extent), 1)
        for member in np.flatnonzero((step <= _TOLERANCE * reach) | (largest > _LARGEST)):
            figures = f"its {'input' if is_input else 'output'} reaches {largest[member]:.3g}"
            if np.isfinite(step[member]):
                figures += f" and moves in steps as small as {steps[member, 0]:.3g}"
            found.setdefault(int(member), figures)
    return found
