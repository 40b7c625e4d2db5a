"""Where a node has poles, and how those that cancel are removed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from pyomo_pwlx._expressions.evaluation import evaluate
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Node,
    Operation,
    call,
    difference,
    number,
    operations_in,
    substituted,
)
from pyomo_pwlx._expressions.rewrites import ratio_of
from pyomo_pwlx._functions.arrays import Floats

_POINTS_TO_SCAN = 257
# A bridge reaches to each side by the first of these shares of the range that is straight.
_BRIDGE_SHARES = 10.0 ** -np.arange(4, 12)
_UNDER_A_BRIDGE = np.array([-1, -1 / 4, -1 / 64, 1 / 64, 1 / 4, 1])
_STRAIGHT = 1e-7


def denominators(node: Node) -> Iterator[Node]:
    """Nodes that change their sign at a pole. Those in the branches of an "if" are left out."""
    for each in operations_in(node, in_branches=False):
        if _is_inverse_power(each):
            yield _inside_even(each.arguments[0])
        elif (pole := each.operator.pole) is not None:
            argument = each.arguments[pole.argument]
            yield _inside_even(argument) if pole.function is None else call(pole.function, argument)


def root(node: Node, below: Floats, above: Floats) -> Floats:
    """A zero between a point at which the node is negative and one at which it is not."""
    for _ in range(60):
        middle = (below + above) / 2
        below, above = (
            (middle, above) if evaluate(node, list(middle[:, None]))[0] < 0 else (below, middle)
        )
    return above


@lru_cache(maxsize=1024)
def bridged(node: Node, span: Range) -> Node:
    """A node of one input, with a short straight piece over each 0 / 0 that has a limit.

    So sin(x) / x is 1 around 0.
    """
    if isinstance(node, Affine) or node.operator.is_step or not math.isfinite(span[1] - span[0]):
        return node
    name, arguments = node.name, tuple(bridged(each, span) for each in node.arguments)
    whole: Node = node if arguments == node.arguments else call(name, *arguments)
    x = np.linspace(*span, _POINTS_TO_SCAN)
    for factor in arguments:
        if name == "*" and isinstance(factor, Operation) and _is_inverse_power(factor):
            denominator = _inside_even(factor.arguments[0])
            y = evaluate(denominator, [x])
            if y.min() < 0 < y.max():
                at = root(denominator, x[[y.argmin()]], x[[y.argmax()]]).item()
                whole = _with_bridge(whole, at, span[1] - span[0])
    return whole


def _with_bridge(node: Node, at: float, width: float) -> Node:
    """The node as it is, unless it is straight on both sides of `at`."""
    for half in (width * _BRIDGE_SHARES).tolist():
        y = evaluate(node, [at + half * _UNDER_A_BRIDGE])
        chord = y[0] + (y[-1] - y[0]) * (_UNDER_A_BRIDGE + 1) / 2
        if np.isfinite(y).all() and np.abs(y - chord).max() <= _STRAIGHT * np.abs(y).max():
            start, end, x = at - half, at + half, Affine.of(0)
            before = call("+", number(start), call("min", difference(x, number(start)), number(0)))
            after = call("+", number(end), call("max", difference(x, number(end)), number(0)))
            along = call(
                "min", call("max", difference(x, number(start)), number(0)), number(2 * half)
            )
            rise = call("*", number((y[-1] - y[0]) / (2 * half)), along)
            sides = substituted(node, before), substituted(node, after)
            return call("+", *sides, rise, number(-y[-1]))
    return node


def with_log_mean(node: Node) -> Node:
    """A product in which (u - v) / log(u / v) is v log_mean(u / v), which has no pole at u = v.

    The same goes for the inverse, and for log(u) - log(v).
    """
    if isinstance(node, Affine) or node.name != "*":
        return node
    powers = list(map(_as_power, node.arguments))
    for at, (base, exponent) in enumerate(powers):
        if (pair := _sides_of_logarithm(base)) is None:
            continue
        u, v = pair
        for other, (line, opposite) in enumerate(powers):
            if opposite == -exponent and (factor := ratio_of(line, difference(u, v))):
                ratio = call("*", u, call("**", v, number(-1)))
                mean = call("*", number(factor), v, call("log_mean", ratio))
                rest = [each for k, each in enumerate(node.arguments) if k not in (at, other)]
                return call("*", call("**", mean, number(opposite)), *rest)
    return node


def _sides_of_logarithm(node: Node) -> tuple[Node, Node] | None:
    """The nodes u and v, if this one is log(u / v) or log(u) - log(v)."""
    match node:
        case Operation("log", (Operation("*", factors),)):
            powers = list(map(_as_power, factors))
            above = [base for base, exponent in powers if exponent == 1]
            below = [base for base, exponent in powers if exponent == -1]
            return (
                (call("*", *above), call("*", *below))
                if below and len(above + below) == len(powers)
                else None
            )
        case Operation(
            "+", (Operation("*", (Affine((), -1), Operation("log", (v,)))), Operation("log", (u,)))
        ):
            return u, v
    return None


def _as_power(node: Node) -> tuple[Node, float]:
    match node:
        case Operation("**", (base, Affine((), exponent))):
            return base, exponent
    return node, 1.0


def _is_inverse_power(node: Operation) -> bool:
    return _as_power(node)[1] < 0


def _inside_even(node: Node) -> Node:
    """What changes its sign where the node touches 0."""
    while not isinstance(node, Affine) and (
        node.name == "abs" or (node.name == "**" and node.arguments[1] in (number(2), number(4)))
    ):
        node = node.arguments[0]
    return node
