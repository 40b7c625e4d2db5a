"""The ranges of variables: their bounds, tightened by Pyomo's FBBT, which the model never sees."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.core import expr as pyomo
from pyomo.core.base.constraint import Constraint
from pyomo.core.expr import identify_variables

from pyomo_pwlx._modeling.expressions import variable_bounds
from pyomo_pwlx._modeling.internals.foreign import bounds_restored
from pyomo_pwlx._types import PyomoExpression, PyomoRow, PyomoVariable

Range = tuple[float, float]

_MOST_PASSES = 10
_SAFE_FOR_FBBT = (
    pyomo.SumExpression,
    pyomo.ProductExpression,
    pyomo.DivisionExpression,
    pyomo.NegationExpression,
    pyomo.UnaryFunctionExpression,
)


def own_range(variable: PyomoVariable) -> Range:
    """The range of a variable by itself: its value if it is fixed, and otherwise its bounds."""
    if variable.fixed and variable.value is not None:
        return variable.value, variable.value
    lower, upper = variable_bounds(variable)
    if variable.is_integer():
        return _whole(lower, upper)
    return lower, upper


def _whole(lower: float, upper: float) -> Range:
    return (
        math.ceil(lower - 1e-8) if math.isfinite(lower) else lower,
        math.floor(upper + 1e-8) if math.isfinite(upper) else upper,
    )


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


def tightened(rows: Sequence[PyomoRow]) -> dict[int, Range] | None:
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
                if _is_like(seen[number], now := [own_range(each) for each in own]):
                    continue
                seen[number], has_converged = now, False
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
        return {key: own_range(variable) for key, variable in variables.items()}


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
