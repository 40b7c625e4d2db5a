"""Comparisons, `floor` and `ceil`, in a form that decides each tie as the user's formula does.

(14 + 1) / 5 is 3, but 0.2 * 14 + 0.2 is a little more, and its ceiling is 4. So the arguments of a
step stay as they were written, unless the standard form makes it a function of fewer inputs.
"""

from __future__ import annotations

from collections.abc import Callable

from pyomo_pwlx._expressions.decomposition import addends
from pyomo_pwlx._expressions.forms import inputs_of
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Node,
    Operation,
    call,
    common_denominator,
    difference,
    is_number,
    number,
    standardised,
    variables_of,
)
from pyomo_pwlx._expressions.rewrites import ratio_of

_MOST_DENOMINATOR = 10**6
# Sums and products of the multiples of this are not rounded.
_EXACT_UNIT = 2.0**-10


def step(name: str, *written: Node) -> Node:
    """The step of arguments that are as written."""
    if len(variables_of(Operation(name, written))) <= 1:
        return call(name, *written)
    exact, standard = list(map(_with_exact_leaves, written)), list(map(standardised, written))
    decisive = _decisive(standard)
    if len(inputs_of(_decisive(exact))) <= len(inputs_of(decisive)):
        return call(name, *exact)
    if not isinstance(decisive, Affine):
        return call(name, *standard)
    whole, denominator = _as_fraction(decisive)
    if len(written) == 2:
        return call(name, whole, number(0))
    return call(name, call("divide", whole, number(denominator)))


def choice(condition: Node, then: Node, otherwise: Node) -> Node:
    """An "if". One that picks the greater or the less of its branches has no tie to decide."""
    if isinstance(condition, Operation) and condition.name in ("<", "<="):
        left, right = map(standardised, condition.arguments)
        for sides in ((then, otherwise), (otherwise, then)):
            if ratio_of(difference(left, right), difference(*sides)) > 0:
                return call("if", call(condition.name, *sides), then, otherwise)
    return call("if", condition, then, otherwise)


def negation(condition: Node) -> Node:
    return call("if", condition, number(0), number(1))


def whole_multiple(node: Node, is_integer: Callable[[int], bool]) -> int | None:
    """The least whole number whose product with the node is always whole, if one is evident."""

    def is_whole(part: Node) -> bool:
        if isinstance(part, Affine):
            has_whole_terms = all(c % 1 == 0 and is_integer(j) for j, c in part.form)
            return has_whole_terms and part.constant % 1 == 0
        if part.name == "**":
            base, exponent = part.arguments
            return (
                is_whole(base)
                and is_number(exponent)
                and abs(int(exponent.constant)) == exponent.constant
            )
        keeps_whole = part.name in ("+", "*", "abs", "max", "min", "if", "and")
        return part.operator.is_step or (keeps_whole and all(map(is_whole, part.arguments)))

    numbers = []
    for factor, part in addends(node):
        if isinstance(part, Affine) and all(is_integer(j) for j, _ in part.form):
            numbers += [factor * part.constant, *(factor * c for _, c in part.form)]
        elif is_whole(part):
            numbers.append(factor)
        else:
            return None
    return common_denominator(numbers, _MOST_DENOMINATOR)


def _decisive(arguments: list[Node]) -> Node:
    """What a step is a function of: its argument, or the difference of the two."""
    return difference(*arguments) if len(arguments) == 2 else arguments[0]


def _with_exact_leaves(node: Node) -> Node:
    """The node with one leaf for each linear part that no order of its operations would round."""
    if isinstance(node, Affine):
        return node
    parts = list(map(_with_exact_leaves, node.arguments))
    if node.name == "add":
        count = next((at for at, each in enumerate(parts) if not _is_exact(each)), len(parts))
        parts = [call("+", *parts[:count]), *parts[count:]] if count else parts
        return call("add", *parts) if len(parts) > 1 else parts[0]
    if node.name == "multiply" and all(map(_is_exact, parts)) and any(map(is_number, parts)):
        return call("*", *parts)
    return call(node.name, *parts)


def _is_exact(node: Node) -> bool:
    if isinstance(node, Operation):
        return False
    return all(each % _EXACT_UNIT == 0 for each in (node.constant, *(c for _, c in node.form)))


def _as_fraction(line: Affine) -> tuple[Affine, int]:
    """A line of whole numbers and its denominator, if the line's numbers are simple fractions."""
    common = common_denominator([*(c for _, c in line.form), line.constant], _MOST_DENOMINATOR)
    if common is None:
        return line, 1
    form = tuple((variable, float(round(coef * common))) for variable, coef in line.form)
    return Affine(form, float(round(line.constant * common))), common
