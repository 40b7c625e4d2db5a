"""A node's values at points, and ranges that hold them on cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_pwlx._expressions.intervals import EVERYWHERE, exactly
from pyomo_pwlx._expressions.nodes import Affine, Node, Operation, operations_in
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats

_LARGEST = 1e150


def evaluate(node: Node, inputs: Sequence[Floats]) -> Floats:
    """The node's values, or NaN where it is undefined. `inputs` has an array per variable."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_value(node, inputs), inputs[0].shape).astype(float)


def value_at(node: Node, point: Floats) -> float:
    """The node's value at one point, or NaN if it is undefined there."""
    with np.errstate(all="ignore"):
        return float(_value(node, point))


def with_defined_columns(point: Floats, definitions: Sequence[Node]) -> Floats:
    """The point with a further column for each definition, which may use all before it."""
    full = np.append(point, np.zeros(len(definitions)))
    for column, definition in enumerate(definitions, len(point)):
        full[column] = value_at(definition, full)
    return full


@np.errstate(all="ignore")
def is_strictly_defined(node: Node, inputs: Floats) -> bool:
    """Whether no argument is outside its domain, even by rounding. Pyomo would raise an error.

    `inputs` has a number or an array for each variable.
    """
    for each in operations_in(node, in_branches=False):
        operator, (first, *others) = each.operator, each.arguments
        if operator.domain == EVERYWHERE:
            continue
        if (is_limited := operator.is_limited([_value(other, inputs) for other in others])).any():
            (least, most), given = operator.domain, _value(first, inputs)
            if np.any(is_limited & ~((least <= given) & (given <= most))):
                return False
    return True


def value_of_leaf(leaf: Affine, inputs: Sequence[Floats] | Floats) -> Floats:
    total: Floats = np.array(leaf.constant)
    for variable, coef in leaf.form:
        total = total + coef * inputs[variable]
    return total


def enclosure(node: Node, *box: Bounds) -> Bounds:
    """A range that holds the node's values on each cell. `box` has the cells of each variable."""
    with np.errstate(all="ignore"):
        return Bounds(*np.broadcast_arrays(*_enclosure(node, box), box[0].lower)[:2])


def enclosure_of_leaf(leaf: Affine, box: Sequence[Bounds]) -> Bounds:
    total = exactly(leaf.constant)
    for variable, coef in leaf.form:
        low, high = box[variable] if coef > 0 else box[variable][::-1]
        total = Bounds(total.lower + coef * low, total.upper + coef * high)
    return total


def enclosure_of_operation(node: Operation, parts: list[Bounds]) -> Bounds:
    """The enclosure of an operation, from those of its arguments.

    A lower end that overflows stays finite, as does an upper, so infinities never cancel.
    """
    lower, upper = node.operator.interval(*parts)
    return Bounds(np.minimum(lower, _LARGEST), np.maximum(upper, -_LARGEST))


def _value(node: Node, inputs: Sequence[Floats] | Floats) -> Floats:
    if isinstance(node, Affine):
        return value_of_leaf(node, inputs)
    return node.operator.at([_value(argument, inputs) for argument in node.arguments])


def _enclosure(node: Node, box: Sequence[Bounds]) -> Bounds:
    if isinstance(node, Affine):
        return enclosure_of_leaf(node, box)
    return enclosure_of_operation(node, [_enclosure(each, box) for each in node.arguments])
