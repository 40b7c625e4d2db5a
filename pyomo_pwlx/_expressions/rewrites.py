"""Exact rewrites that turn a term of many inputs into terms of few."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from pyomo_pwlx._expressions.forms import inputs_of
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Form,
    Node,
    call,
    combined,
    is_number,
    leaves,
    number,
    operations_in,
    replaced,
)

# A term is split into at most 2 to the power of this many cases.
_MOST_BINARIES = 3


class Power(NamedTuple):
    base: Affine  #: It is not negative.
    exponent: float


class Monomial(NamedTuple):
    """A factor times a product of powers."""

    factor: float
    powers: list[Power]
    is_positive: bool  #: Whether no base reaches 0.

    @property
    def as_product(self) -> Node:
        parts = (call("**", base, number(exponent)) for base, exponent in self.powers)
        return call("*", number(self.factor), *parts)

    @property
    def logarithm(self) -> Node:
        """The logarithm of the product of the powers."""
        return call("+", *(call("*", number(e), call("log", base)) for base, e in self.powers))

    @property
    def suits_logarithms(self) -> bool:
        """Whether to take logarithms. A few whole powers are better multiplied out."""
        has_roots = any(exponent % 1 for _, exponent in self.powers)
        return self.is_positive and (has_roots or len(self.powers) > 3)


def as_monomial(node: Node, span: Callable[[Form], Range]) -> Monomial | None:
    """The node as a product of powers of several lines that keep their signs, or None."""
    if isinstance(node, Affine) or len(inputs_of(node)) < 2:
        return None
    factor, exponents, is_positive = 1.0, dict[Affine, float](), True
    waiting: list[tuple[Node, float]] = [(node, 1.0)]
    while waiting:
        each, power = waiting.pop()
        if isinstance(each, Affine):
            lower = span(each.form)[0] + each.constant
            if is_number(each) and (lower > 0 or not power % 1):
                factor *= each.constant**power
            elif lower >= 0 and each.form:
                exponents[each] = exponents.get(each, 0) + power
                is_positive = is_positive and lower > 0
            else:
                return None
        elif each.name == "*":
            waiting += [(argument, power) for argument in each.arguments]
        elif each.name == "sqrt":
            waiting.append((each.arguments[0], power / 2))
        elif each.name == "**" and isinstance(top := each.arguments[1], Affine) and not top.form:
            waiting.append((each.arguments[0], power * top.constant))
        else:
            return None
    return Monomial(factor, [Power(*each) for each in sorted(exponents.items())], is_positive)


def inner_binary(node: Node, is_binary: Callable[[int], bool]) -> int | None:
    """A binary that is inside a function, and not only a factor, if there are few such."""
    inside = {
        variable
        for each in operations_in(node)
        if each.name not in ("+", "*", "max", "min")
        for leaf in leaves(each)
        for variable, _ in leaf.form
        if is_binary(variable)
    }
    return min(inside) if 0 < len(inside) <= _MOST_BINARIES else None


def with_values(node: Node, values: dict[int, float]) -> Node:
    """The node with numbers in the place of some variables."""

    def of_leaf(leaf: Affine) -> Affine:
        parts = [(c, number(values[j]) if j in values else Affine.of(j)) for j, c in leaf.form]
        return combined([(1, number(leaf.constant)), *parts])

    return replaced(node, of_leaf)


def ratio_of(first: Node, second: Node) -> float:
    """The number that one line is times the other, but for rounding. 0 if there is none."""
    if isinstance(first, Affine) and isinstance(second, Affine) and first.form and second.form:
        (a, one), (b, other) = first.direction(), second.direction()
        is_level = math.isclose(first.constant / a, second.constant / b, rel_tol=1e-14)
        return a / b if one == other and is_level else 0.0
    return float(first == second)
