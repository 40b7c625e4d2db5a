"""A node's derivatives by the chain rule: at points, and in interval arithmetic on cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._expressions import intervals
from pyomo_pwlx._expressions.evaluation import (
    enclosure_of_leaf,
    enclosure_of_operation,
    value_of_leaf,
)
from pyomo_pwlx._expressions.nodes import Affine, Node
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats


class Differential(NamedTuple):
    """A node's values and slopes at some points."""

    value: Floats
    #: By the variable. One that is left out has 0. At a kink it is that of either side, or between.
    slopes: dict[int, Floats]


class Enclosures(NamedTuple):
    """Ranges that hold a node's values, and its slopes, on each cell."""

    values: Bounds
    slopes: dict[int, Bounds]  #: By the variable. They are infinite where the node may jump.


def differentiate(node: Node, inputs: Sequence[Floats] | Floats) -> Differential:
    """The node's values and slopes. `inputs` has a number or an array for each variable."""
    with np.errstate(all="ignore"):
        return _differential(node, inputs)


def enclosures(node: Node, box: Sequence[Bounds]) -> Enclosures:
    """The ranges of the node's values and slopes. `box` has the cells of each variable."""
    with np.errstate(all="ignore"):
        return _enclosures(node, box)


def _differential(node: Node, inputs: Sequence[Floats] | Floats) -> Differential:
    if isinstance(node, Affine):
        return Differential(value_of_leaf(node, inputs), {j: np.array(c) for j, c in node.form})
    operator, arguments = node.operator, [_differential(each, inputs) for each in node.arguments]
    values = [each.value for each in arguments]
    value = operator.at(values)
    slopes: dict[int, Floats] = {}
    for at, argument in enumerate(arguments):
        if argument.slopes and operator.derivative is not None:
            outer = operator.derivative(at, values, value)
            for j, inner in argument.slopes.items():
                # An argument that is not chosen may be undefined.
                part = np.where(outer, inner, 0) if operator.is_choice else outer * inner
                slopes[j] = slopes[j] + part if j in slopes else part
    return Differential(value, slopes)


def _enclosures(node: Node, box: Sequence[Bounds]) -> Enclosures:
    if isinstance(node, Affine):
        slopes = {j: intervals.exactly(c) for j, c in node.form}
        return Enclosures(enclosure_of_leaf(node, box), slopes)
    operator, arguments = node.operator, [_enclosures(each, box) for each in node.arguments]
    parts = [each.values for each in arguments]
    values = enclosure_of_operation(node, parts)
    variables = {j for each in arguments for j in each.slopes}
    if (derivative := operator.derivative_interval) is None:
        steepest = np.where(values.lower < values.upper, np.inf, 0.0)
        return Enclosures(values, dict.fromkeys(variables, Bounds(-steepest, steepest)))
    if operator.is_choice:
        may_count = [derivative(at, parts, values).upper for at in range(len(parts))]
        return Enclosures(values, {j: _hull(arguments, may_count, j) for j in variables})
    slopes = {}
    for at, argument in enumerate(arguments):
        if argument.slopes:
            outer = derivative(at, parts, values)
            for j, inner in argument.slopes.items():
                part = intervals.product(outer, inner)
                slopes[j] = intervals.total(slopes[j], part) if j in slopes else part
    return Enclosures(values, slopes)


def _hull(arguments: list[Enclosures], may_count: list[Floats], variable: int) -> Bounds:
    """The hull of the slopes of the arguments that may be chosen."""
    lower, upper = intervals.exactly(np.nan)
    for argument, counts in zip(arguments, may_count, strict=True):
        own = argument.slopes.get(variable, intervals.exactly(0.0))
        lower = np.where(counts, np.fmin(lower, own.lower), lower)
        upper = np.where(counts, np.fmax(upper, own.upper), upper)
    return Bounds(lower, upper)
