"""Spot data on which a solver's tolerances can change the answer.

Solvers take a binary within about 1e-6 of 0 for 0, and let a row miss by about as much. A weight
of 1e-6 on a vertex of size 1e7 thus moves the point by 10 for free.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pyomo_pwlx._formulations.assembly.batch_plan import BatchPlan
from pyomo_pwlx._functions.arrays import ROUNDING, Floats
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._rows.batch import Batch

_TOLERANCE = 1e-6
# Above this, neighbouring floats are about as far apart as a row may miss by.
_LARGEST = 1e9
# Beyond these, a slope passes for a reduced cost of 0, or drowns the other coefficients of its row.
_FLATTEST, _STEEPEST = 1e-6, 1e7
# A curve of more breakpoints than this is long.
_LONG = 100


def at_risk(plans: Iterable[BatchPlan]) -> dict[int, str]:
    """The statements at risk, by position, each with the figures that show it."""
    return {
        plan.positions[at]: figures
        for plan in plans
        for batch in plan.batches
        for at, figures in badly_scaled(batch, plan.statement.switched).items()
    }


def badly_scaled(batch: Batch, switched: bool) -> dict[int, str]:
    """As `at_risk`, by position in the batch."""
    found: dict[int, str] = {}
    is_curve = isinstance(batch.layout, Chain)
    # At a jump, a gap or the switch, a small leak in the input can dodge a large cost.
    broken = isinstance(batch.layout, Chain) and not batch.layout.joined.all()
    abrupt = switched or batch.layout is None or broken
    # The short steps of a long curve are only detail, so they are judged as if merged.
    merged = max(batch.vertices.shape[1] / _LONG, 1) if is_curve else 1
    for axis in range(batch.vertices.shape[2]):
        is_input = axis < batch.n_inputs
        values = batch.vertices[..., axis]
        largest, extent = np.abs(values).max(axis=1), np.ptp(values, axis=1)
        steps = _steps(batch, values)
        # Any short step of a curve's input matters. An output may well be all but flat in places,
        # and a simplex thin, so those are judged by their lower quartile.
        if is_input and is_curve:
            step = (steps[:, :-1] if merged == 1 else _telling(batch, steps)).min(
                axis=1, initial=np.inf
            )
        else:
            rank = np.isfinite(steps).sum(axis=1) // 4
            step = merged * np.sort(steps, axis=1)[np.arange(len(steps)), rank]
        # Without an indicator, a common offset is a constant, and no tolerance multiplies it.
        leak = _TOLERANCE * np.maximum(largest if switched else np.minimum(largest, extent), 1)
        risky = (step <= leak) | (largest > _LARGEST) | (is_input and abrupt) & (leak > 1)
        for member in np.flatnonzero(risky):
            figures = f"its {'input' if is_input else 'output'} reaches {largest[member]:.3g}"
            if step[member] <= leak[member]:
                figures += f" and moves in steps as small as {steps[member].min():.3g}"
            found.setdefault(int(member), figures)
    return _extreme_slopes(batch) | found


def _telling(batch: Batch, steps: Floats) -> Floats:
    """A long curve's input steps, infinite where no output moves by 0.1% of its extent."""
    rises = np.abs(np.diff(batch.vertices[..., 1:], axis=1))
    return np.where((rises * 1000 > batch.extent[:, None, 1:]).any(axis=2), steps[:, :-1], np.inf)


def _extreme_slopes(batch: Batch) -> dict[int, str]:
    if batch.layout is None:
        return {}
    run, rise = (each[..., None] for each in np.hsplit(batch.extent, [batch.n_inputs]))
    slopes = rise.transpose(0, 2, 1) / np.where(run > 0, run, np.nan)
    risky = np.argwhere((slopes > _STEEPEST) | ((slopes > 0) & (slopes < _FLATTEST)))
    return {
        member: f"its output spans {rise[member, j, 0]:.3g} where its input spans "
        f"{run[member, i, 0]:.3g}"
        for member, i, j in risky.tolist()
    }


def _steps(batch: Batch, values: Floats) -> Floats:
    """How far `values` move on each link or simplex; infinite where they do not."""
    if batch.layout is None:
        steps = first = values[:, :0]
    elif isinstance(batch.layout, Chain):
        steps, first = np.abs(np.diff(values)), values[:, :-1]
    else:
        corners = values[:, batch.layout.pieces.T]
        steps, first = np.ptp(corners, axis=1), corners[:, 0]
    steps = np.where(steps <= ROUNDING * np.abs(first), np.inf, steps)
    return np.pad(steps, [(0, 0), (0, 1)], constant_values=np.inf)
