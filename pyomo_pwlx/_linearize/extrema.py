"""Give each greatest, least or absolute value of several linear expressions a member of its own.

That is exact, where a mesh would only come near the kinks.
"""

from __future__ import annotations

from typing import NamedTuple

from pyomo_pwlx._expressions.forms import inputs_of
from pyomo_pwlx._expressions.nodes import OPPOSITE, Affine, Node, Operation, call, operations_in
from pyomo_pwlx._expressions.rewrites import as_extremum
from pyomo_pwlx._linearize.block_builder import BlockBuilder


class Extremum(NamedTuple):
    term: Operation
    sense: str
    members: range  #: Their numbers in the builder.


def without_extrema(node: Node, sense: str, builder: BlockBuilder, found: list[Extremum]) -> Node:
    """A node that is `sense` the given one. The outermost that are replaced go to `found`."""
    if isinstance(node, Affine) or not any(map(_has_several_inputs, operations_in(node))):
        return node
    name, (first, *others) = node
    if _has_several_inputs(node) and _is_piecewise_linear(node):
        before = len(builder.members)
        replaced = _as_line(node, sense, builder)
        if len(builder.members) > before:
            found.append(Extremum(node, sense, range(before, len(builder.members))))
        return replaced
    if name == "*" and len(others) == 1 and isinstance(first, Affine) and not first.form:
        sense = sense if first.constant > 0 else OPPOSITE[sense]
    elif name != "+":
        sense = "=="
    return call(name, *(without_extrema(each, sense, builder, found) for each in node.arguments))


def _has_several_inputs(node: Operation) -> bool:
    return as_extremum(node) is not None and len(inputs_of(node)) > 1


def _is_piecewise_linear(node: Node) -> bool:
    if isinstance(node, Affine):
        return True
    first, *others = node.arguments
    is_multiple = (
        node.name == "*" and len(others) == 1 and isinstance(first, Affine) and not first.form
    )
    parts = node if node.name == "+" or is_multiple else as_extremum(node)
    return parts is not None and all(map(_is_piecewise_linear, parts.arguments))


def _as_line(node: Node, sense: str, builder: BlockBuilder) -> Node:
    if isinstance(node, Affine):
        return node
    if (extremum := as_extremum(node)) is not None:
        lines = tuple(_as_line(each, sense, builder) for each in extremum.arguments)
        return builder.extremum(Operation(extremum.name, lines), sense)
    first = node.arguments[0]
    is_negative = node.name == "*" and isinstance(first, Affine) and first.constant < 0
    own = OPPOSITE[sense] if is_negative else sense
    return call(node.name, *(_as_line(each, own, builder) for each in node.arguments))
