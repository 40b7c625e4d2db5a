"""The ranges of variables: their bounds, tightened by Pyomo's FBBT, which the model never sees."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.core import expr as pyomo
from pyomo.core.base.constraint import Constraint
from pyomo.core.expr import identify_variables
from pyomo.core.expr.numvalue import is_potentially_variable

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS
from pyomo_pwlx._functions.reach import output_span
from pyomo_pwlx._modeling.declaration import scale_range
from pyomo_pwlx._modeling.expressions import present_range
from pyomo_pwlx._modeling.internals.foreign import bounds_restored
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._types import PyomoExpression, PyomoRow, PyomoVariable

_MOST_PASSES = 10
_SAFE_FOR_FBBT = (
    pyomo.SumExpression,
    pyomo.ProductExpression,
    pyomo.DivisionExpression,
    pyomo.NegationExpression,
    pyomo.UnaryFunctionExpression,
)


class ImpliedRow(NamedTuple):
    """Limits that hold although no row of the model states them. It passes for one here."""

    lower: float
    body: PyomoExpression
    upper: float

    @property
    def expr(self) -> PyomoExpression:
        lower, upper = (end if math.isfinite(end) else None for end in (self.lower, self.upper))
        return pyomo.inequality(lower, self.body, upper)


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
    held = [list(map(id, identify_variables(row.expr, include_fixed=False))) for row in rows]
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


def tightened(rows: Sequence[PyomoRow], clock: Clock | None = None) -> dict[int, Range] | None:
    """The range of each variable of these rows, active or not, by `id`. None if infeasible."""
    from pyomo.contrib.fbbt.fbbt import fbbt

    rows = [row for row in rows if _suits_fbbt(row.body)]
    held = [list(identify_variables(row.expr, include_fixed=True)) for row in rows]
    variables = {id(variable): variable for each in held for variable in each}
    copies = [Constraint(expr=row.expr) for row in rows]
    with (
        bounds_restored(variables.values()),
        LoggingIntercept(module="pyomo"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        seen: list[list[Range] | None] = [None] * len(rows)
        for _ in range(_MOST_PASSES):
            has_converged = True
            for number, (copy, own) in enumerate(zip(copies, held, strict=True)):
                if _is_like(seen[number], now := [present_range(each) for each in own]):
                    continue
                seen[number], has_converged = now, False
                if clock is not None:
                    clock.require_time()
                try:
                    copy.construct()
                    fbbt(copy)
                except InfeasibleConstraintException:
                    return None
                except (
                    Exception
                ):  # FBBT does not know every expression. Such a row tightens nothing.
                    continue
            if has_converged:
                break
        return {key: present_range(variable) for key, variable in variables.items()}


def _suits_fbbt(body: PyomoExpression) -> bool:
    """Whether FBBT's bounds for this body can be trusted.

    FBBT takes the condition of an Expr_if as true, and the base of x**y as not negative.
    """
    waiting = [body]
    while waiting:
        node = waiting.pop()
        if not (hasattr(node, "is_expression_type") and node.is_expression_type()):
            continue
        is_plain_power = isinstance(node, pyomo.PowExpression) and any(
            map(pyomo.is_fixed, node.args)
        )
        if not (
            is_plain_power or node.is_named_expression_type() or isinstance(node, _SAFE_FOR_FBBT)
        ):
            return False
        waiting += node.args
    return True


def _is_like(before: list[Range] | None, now: list[Range]) -> bool:
    return before is not None and all(
        math.isclose(a, b, rel_tol=1e-9)
        for old, new in zip(before, now, strict=True)
        for a, b in zip(old, new, strict=True)
    )
