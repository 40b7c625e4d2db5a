"""The ranges of variables: their bounds, tightened by FBBT. The model is not changed."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from pyomo.core.expr.numvalue import is_potentially_variable

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nesting import is_repetitive
from pyomo_pwlx._expressions.nodes import Affine
from pyomo_pwlx._expressions.pyomo_nodes import NodeReader, limits_of
from pyomo_pwlx._expressions.ranges.fbbt import tightened_by_rows
from pyomo_pwlx._expressions.ranges.lifted import NonlinearRow
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS
from pyomo_pwlx._functions.reach import output_span
from pyomo_pwlx._modeling.declaration import scale_range
from pyomo_pwlx._modeling.expressions import present_range
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.reading.present_forms import free_variables
from pyomo_pwlx._types import PyomoExpression, PyomoRow, PyomoVariable


class ImpliedRow(NamedTuple):
    """Limits that hold although no row of the model states them. It passes for one here."""

    lower: float
    body: PyomoExpression
    upper: float


def member_rows(member: PiecewiseData) -> list[ImpliedRow]:
    """The ranges of a member's inputs and outputs, by its function."""
    declared = member._declaration
    function, is_switched = declared.function, declared.indicator is not None
    spans = [*function._ranges, *(output_span(function, j) for j in range(function.n_outputs))]
    rows = []
    for axis, (symbol, span) in enumerate(zip(declared.symbols()[1:], spans, strict=True)):
        lower, upper = (end if abs(end) < BEYOND_SOLVERS else end * math.inf for end in span)
        if declared.scale is not None:
            ends = [
                end * size if end and size else 0 for end in span for size in scale_range(declared)
            ]
            lower, upper = min(ends), max(ends)
        lower, upper = (min(lower, 0), max(upper, 0)) if is_switched else (lower, upper)
        if axis >= function.n_inputs:
            lower = -math.inf if declared.sense == "<=" else lower
            upper = math.inf if declared.sense == ">=" else upper
        if is_potentially_variable(symbol) and (lower, upper) != (-math.inf, math.inf):
            rows.append(ImpliedRow(lower, symbol, upper))
    return rows


def linked_rows(rows: Sequence[PyomoRow], variables: Iterable[PyomoVariable]) -> list[PyomoRow]:
    """The rows that could tighten the variables, however indirectly."""
    held = [list(map(id, free_variables(row.body))) for row in rows]
    rows_with = defaultdict(list)
    for number, ids in enumerate(held):
        for each in ids:
            rows_with[each].append(number)
    waiting, reached = list(map(id, variables)), set[int]()
    while waiting:
        for number in set(rows_with.pop(waiting.pop(), ())) - reached:
            reached.add(number)
            waiting += held[number]
    return [rows[number] for number in sorted(reached)]


def tightened(
    rows: Sequence[PyomoRow],
    clock: Clock | None = None,
    by_rows: Callable[..., list[Range] | None] = tightened_by_rows,
) -> dict[int, Range] | None:
    """The range of each variable of these rows, active or not, by `id`. None if infeasible.

    A caller with many like problems passes a cached `by_rows`.
    """
    variables: list[PyomoVariable] = []
    leaves: dict[int, Affine] = {}

    def leaf_of(variable: PyomoVariable) -> Affine:
        if id(variable) not in leaves:
            leaves[id(variable)] = Affine.of(len(variables))
            variables.append(variable)
        return leaves[id(variable)]

    reader, read, clock = NodeReader(leaf_of), [], clock or Clock(None)
    for row in clock.paced(rows):
        with suppress(ValueError, RecursionError):  # A row that cannot be read tightens nothing.
            lower, upper = (row.lower, row.upper) if isinstance(row, ImpliedRow) else limits_of(row)
            if not is_repetitive(body := row.body):
                read.append(NonlinearRow("", reader.read(body), lower, upper))
    if not read or not variables:
        return {}
    box, integer = tuple(map(present_range, variables)), tuple(v.is_integer() for v in variables)
    found = by_rows(tuple(read), box, integer, clock)
    return None if found is None else dict(zip(leaves, found, strict=True))
