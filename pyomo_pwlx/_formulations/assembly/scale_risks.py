"""Spot data on which a solver's tolerances can change the answer.

Solvers take a binary within 1e-6 or 1e-5 of 0 for 0, and let a row miss by about as much. A weight
of 1e-6 on a vertex of size 1e7 thus moves the point by 10 for free.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.batch_plan import BatchPlan
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._functions.arrays import ROUNDING, Floats
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.far_ends import has_far_end
from pyomo_pwlx._rows.batch import Batch

_CHANGE_UNITS = "Change units, so that its values lie nearer to 1."
# Above this, neighbouring floats are about as far apart as a row may miss by.
_LARGEST = 1e9
# Beyond these, a slope passes for a reduced cost of 0, or drowns the other coefficients of its row.
_FLATTEST, _STEEPEST = 1e-6, 1e7
# A curve of more breakpoints than this is long.
_LONG = 100


class Risk(NamedTuple):
    figures: str
    advice: str


def at_risk(plans: Iterable[BatchPlan], solver: SolverTraits) -> dict[int, Risk]:
    """The statements at risk, by position."""
    return {
        plan.positions[at]: risk
        for plan in plans
        for batch, choice in zip(plan.batches, plan.choices, strict=True)
        for at, risk in _badly_scaled(
            batch, plan.statement, solver, choice.name == "pwlx.convex"
        ).items()
    }


def _badly_scaled(
    batch: Batch, statement: Statement, solver: SolverTraits, uses_lines: bool
) -> dict[int, Risk]:
    """As `at_risk`, by position in a batch whose members are all like `statement`.

    With `uses_lines`, a convex curve that is always on has no binary, so its far end is harmless.
    """
    switched = statement.switched
    found: dict[int, Risk] = {}
    # At a jump, a gap or the switch, a small leak in the input can dodge a large cost.
    abrupt = (
        switched
        or batch.layout is None
        or (isinstance(batch.layout, Chain) and batch.layout.is_broken)
    )
    for axis in range(batch.vertices.shape[2]):
        is_input = axis < batch.n_inputs
        values = batch.vertices[..., axis]
        if statement.scale is not None and statement.scale < np.inf:
            values = values * statement.scale
        largest, extent = np.abs(values).max(axis=1), np.ptp(values, axis=1)
        steps = _steps(batch, values)
        # Without an indicator, a common offset is a constant, and no tolerance multiplies it.
        reach = largest if switched else np.minimum(largest, extent)
        leak = solver.tolerance * np.maximum(reach, 1)
        is_fine = _telling_step(batch, steps, is_input) <= leak
        risky = is_fine | (largest >= _LARGEST) | (is_input and abrupt) & (leak > 0.999)
        for member in np.flatnonzero(risky).tolist():
            if uses_lines and _is_harmless_end(batch.functions[member], statement):
                continue
            figures = f"its {'input' if is_input else 'output'} reaches {largest[member]:.3g}"
            if is_fine[member]:
                figures += f" and moves in steps as small as {steps[member].min():.3g}"
            is_close = is_fine[member] and reach[member] > 1
            found.setdefault(member, Risk(figures, _advice(batch, member, abrupt, is_close)))
    return _extreme_slopes(batch) | found


def _is_harmless_end(function: Function, statement: Statement) -> bool:
    if statement.switched or not isinstance(function, Curve):
        return False
    return has_far_end(function.x) and not convex.refusal(function, statement.sense)


def _advice(batch: Batch, member: int, abrupt: bool, has_close_points: bool) -> str:
    x = batch.vertices[member, :, 0]
    if batch.layout is None or (isinstance(batch.layout, Chain) and has_far_end(x, abrupt)):
        return (
            "Give the input tight bounds before you formulate. An end that stands for no limit is "
            "best stated by an end slope: left_slope= or right_slope=."
        )
    if has_close_points:
        return "Merge the close breakpoints, or drop those that the input cannot reach."
    return _CHANGE_UNITS


def _telling_step(batch: Batch, steps: Floats, is_input: bool) -> Floats:
    """Any short step of a curve's input matters. An output may well be all but flat in places,
    and a simplex thin, so those are judged by their lower quartile.

    The short steps of a long curve are only detail, so they are judged as if merged.
    """
    is_curve = isinstance(batch.layout, Chain)
    merged = max(batch.vertices.shape[1] / _LONG, 1) if is_curve else 1
    if is_input and is_curve:
        return (steps if merged == 1 else _sharp_steps(batch, steps)).min(axis=1)
    rank = np.isfinite(steps).sum(axis=1) // 4
    return merged * np.sort(steps, axis=1)[np.arange(len(steps)), rank]


def _sharp_steps(batch: Batch, steps: Floats) -> Floats:
    """A long curve's input steps, infinite where no output moves by 0.1% of its extent."""
    rises = np.abs(np.diff(batch.vertices[..., 1:], axis=1))
    return np.where((rises * 1000 > batch.extent[:, None, 1:]).any(axis=2), steps[:, :-1], np.inf)


def _extreme_slopes(batch: Batch) -> dict[int, Risk]:
    if batch.layout is None:
        return {}
    run, rise = (each[..., None] for each in np.hsplit(batch.extent, [batch.n_inputs]))
    slopes = rise.transpose(0, 2, 1) / np.where(run > 0, run, np.nan)
    risky = np.argwhere((slopes > _STEEPEST) | ((slopes > 0) & (slopes < _FLATTEST)))
    return {
        member: Risk(
            f"its output spans {rise[member, j, 0]:.3g} where its input spans "
            f"{run[member, i, 0]:.3g}",
            _CHANGE_UNITS,
        )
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
