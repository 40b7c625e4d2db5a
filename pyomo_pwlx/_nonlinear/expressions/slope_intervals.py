"""Enclosures of a node's derivatives, by the chain rule in interval arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._nonlinear.expressions import intervals
from pyomo_pwlx._nonlinear.expressions.gradients import DERIVATIVES
from pyomo_pwlx._nonlinear.expressions.intervals import exactly, product
from pyomo_pwlx._nonlinear.expressions.nodes import STEPS, Affine, Call, Node, is_number


class Enclosures(NamedTuple):
    """Ranges that hold a node's values, and its slopes, on each cell."""

    values: Bounds
    slopes: dict[int, Bounds]  #: By the variable. They are infinite where the node may jump.


def enclosures(node: Node, box: Sequence[Bounds]) -> Enclosures:
    """`box` has the cells of each variable."""
    with np.errstate(all="ignore"):
        return _of(node, box)


def _of(node: Node, box: Sequence[Bounds]) -> Enclosures:
    if isinstance(node, Affine):
        return Enclosures(intervals.of_leaf(node, box), {j: exactly(c) for j, c in node.form})
    arguments = [_of(each, box) for each in node.arguments]
    parts = [each.values for each in arguments]
    values = intervals.of_call(node, parts)
    variables = {j for each in arguments for j in each.slopes}
    if node.name in (*STEPS, "and"):
        steepest = np.where(values.lower < values.upper, np.inf, 0.0)
        return Enclosures(values, dict.fromkeys(variables, Bounds(-steepest, steepest)))
    if node.name in ("if", "max", "min"):
        return Enclosures(values, {j: _of_choice(node, arguments, values, j) for j in variables})
    slopes: dict[int, Bounds] = {}
    for at, argument in enumerate(arguments):
        if not argument.slopes:
            continue
        outer = None if node.name in ("+", "add") else _partial(node, parts, values, at)
        for j, inner in argument.slopes.items():
            part = inner if outer is None else product(outer, inner)
            slopes[j] = _sum(slopes[j], part) if j in slopes else part
    return Enclosures(values, slopes)


def _sum(first: Bounds, second: Bounds) -> Bounds:
    return Bounds(first.lower + second.lower, first.upper + second.upper)


def _of_choice(node: Call, arguments: list[Enclosures], values: Bounds, variable: int) -> Bounds:
    """The hull of the slopes of the arguments that may be chosen."""
    slopes = [each.slopes.get(variable, exactly(0.0)) for each in arguments]
    if node.name == "if":
        return _sum(slopes[0], intervals.either(arguments[0].values, slopes[1], slopes[2]))
    lower, upper = np.array(np.inf), np.array(-np.inf)
    for argument, own in zip(arguments, slopes, strict=True):
        is_out = (argument.values.upper < values.lower) | (argument.values.lower > values.upper)
        lower = np.where(is_out, lower, np.minimum(lower, own.lower))
        upper = np.where(is_out, upper, np.maximum(upper, own.upper))
    return Bounds(lower, upper)


def _partial(node: Call, parts: list[Bounds], values: Bounds, at: int) -> Bounds:
    """The range of the derivative by one argument."""
    name, first = node.name, parts[0]
    if name in ("*", "multiply"):
        return reduce(product, [*parts[:at], *parts[at + 1 :]])
    if name == "divide":
        inverse = intervals.reciprocal(parts[1])
        return product(exactly(-1.0), product(values, inverse)) if at else inverse
    if name == "**":
        if is_number(node.arguments[1]):
            return product(parts[1], intervals.power(first, float(parts[1].lower) - 1))
        if at:
            return product(values, intervals.monotone("log", first))
        return product(values, product(parts[1], intervals.reciprocal(first)))
    if name == "exp":
        return values
    if name == "sin":
        return intervals.periodic("cos", first)
    if name == "cos":
        return product(exactly(-1.0), intervals.periodic("sin", first))
    if name == "tan":
        return _sum(exactly(1.0), intervals.power(values, 2))
    # Each other derivative rises or falls on either side of 0.
    lower, upper = intervals.within_domain(name, first)
    ends = [DERIVATIVES[name](each) for each in (lower, upper, np.clip(0.0, lower, upper))]
    return Bounds(reduce(np.minimum, ends), reduce(np.maximum, ends))
