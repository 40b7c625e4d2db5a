"""Build the rows of members whose plans differ only in their numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.registry import Formulation
from pyomo_pwlx._formulations.rows import planes
from pyomo_pwlx._formulations.rows.batch import FunctionBatch
from pyomo_pwlx._formulations.rows.batch_rows import (
    FIRST_INPUT,
    INDICATOR,
    ONE,
    BatchRows,
    TermColumns,
)
from pyomo_pwlx._formulations.rows.builder import MemberScales, TermBuilder
from pyomo_pwlx._formulations.rows.linear import Linear
from pyomo_pwlx._formulations.rows.start import Position
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.separable import locate_sum
from pyomo_pwlx._numerics.tolerances import SOLUTION_TOLERANCE


class Switch(NamedTuple):
    """How the members' indicator is to be stated."""

    present: bool
    loose: bool  #: Whether only a row can keep it within [0, 1].
    weak: bool
    #: The greatest value of the scale, if one stands in the indicator's place.
    scale: float | None = None


def assemble(
    terms: Sequence[tuple[FunctionBatch, Formulation]], sense: str, switch: Switch, values: Floats
) -> BatchRows:
    """The members' rows. `values` has each one's indicator, inputs and outputs, or NaN."""
    n_inputs = sum(batch.n_inputs for batch, _ in terms)
    n_outputs = values.shape[1] - 1 - n_inputs
    batch_rows = BatchRows(len(values), n_inputs, n_outputs)
    one, indicator = Linear.of_columns(ONE, 1), Linear.of_columns(INDICATOR, 1)
    if switch.loose:
        lower, upper = Linear.stack(0 * one, indicator), Linear.stack(indicator, one)
        batch_rows.add_rows("indicator_range", lower, "<=", upper)

    scales, size = None, np.ones((len(values), 1))
    if switch.scale is not None:
        batch_rows.add_rows("scale_range", 0 * one, "<=", indicator)
        values, size = _per_unit(values)
        scales = MemberScales(switch.scale, size)

    given = Linear.of_columns(FIRST_INPUT, n_inputs + n_outputs)
    if len(terms) == 1:
        points = [given]
        positions = [Position(terms[0][0], values[:, 0], values[:, 1:], sense)]
    else:
        positions = _part_positions([batch for batch, _ in terms], values, sense)
        start = np.column_stack([position.point[:, 1] for position in positions])
        least, most = zip(*(_output_range(batch) for batch, _ in terms), strict=True)
        greatest = 1.0 if switch.scale is None else switch.scale
        part = batch_rows.add_columns(
            "part", size * start, greatest * min(least), greatest * np.array(most), integer=False
        )
        batch_rows.add_rows("sum", given[n_inputs:], sense, part.sum())
        points = [Linear.stack(given[i], part[i]) for i in range(n_inputs)]

    for (batch, formulation), position, point in zip(terms, positions, points, strict=True):
        batch_rows.terms.append(TermColumns(batch_rows.n_columns, point.col))
        switched_by = indicator if switch.present else None
        builder = TermBuilder(
            batch_rows, batch, position, point, sense, switched_by, switch.weak, scales
        )
        if batch.layout is None and formulation is not convex.FORMULATION:
            planes.build_choice(builder, formulation.build)
        else:
            formulation.build(builder)
        batch_rows.has_start &= position.known
        batch_rows.output_start += size * position.point[:, batch.n_inputs :]
    return batch_rows


def _per_unit(values: Floats) -> tuple[Floats, Floats]:
    """The values as if each scale were an indicator, and the scales."""
    scale = values[:, :1]
    is_on = scale > 0
    per_unit = np.where(np.isnan(scale), np.nan, values / np.where(is_on, scale, 1))
    return per_unit, np.where(is_on, scale, 0)


def _output_range(batch: FunctionBatch) -> tuple[float, float]:
    """Bounds on a part that cut nothing off, with greatest to spare. GDP needs them."""
    if batch.ray_ends:
        return -np.inf, np.inf
    values = batch.vertices[..., 1]
    return 2 * min(values.min(), 0) - 1, 2 * max(values.max(), 0) + 1


def _part_positions(batches: list[FunctionBatch], values: Floats, sense: str) -> list[Position]:
    """Share each member's output among its parts, which tells the end of a jump to take."""
    indicator, inputs = values[:, 0].copy(), values[:, 1:-1]
    shares = np.full(inputs.shape, np.nan)
    for member in np.flatnonzero(np.isfinite(inputs).all(axis=1)).tolist():
        curves = [cast(Curve, batch.functions[member]) for batch in batches]
        found = locate_sum(curves, values[member, 1:], sense, SOLUTION_TOLERANCE)
        shares[member] = found.parts
        if np.isnan(indicator[member]):
            indicator[member] = found.holds or np.abs(inputs[member]).max() > SOLUTION_TOLERANCE
    return [
        Position(batch, indicator, np.column_stack([inputs[:, i], shares[:, i]]), "==")
        for i, batch in enumerate(batches)
    ]
