"""Take an expression apart into a linear part and terms, for `linearize` and for the one call.

It goes one level at a time: the arguments of a term are nodes, which are decomposed in their turn.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_pwlx._expressions.forms import inputs_of, merged
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Form,
    Node,
    Operation,
    call,
    combined,
    difference,
    has_finite_numbers,
    is_number,
    number,
    standardised,
)
from pyomo_pwlx._expressions.rewrites import as_monomial, inner_binary, with_values
from pyomo_pwlx._expressions.squares import Groups, ProductOfLines, WhichProducts, as_squares

_EVEN_EXPONENTS = frozenset(map(number, range(2, 65, 2)))


class KnownRanges(Protocol):
    """What a decomposition asks about the variables."""

    def span_if_any(self, form: Form) -> Range:
        """The range of a form, which may be infinite."""

    def is_binary(self, variable: int) -> bool: ...

    def implied_by(self, binary: int, value: int) -> dict[int, float]:
        """The binary's value, and those of any variables that it leaves no choice."""


@dataclass(frozen=True)
class FunctionOfForms:
    """A function whose variables stand for these forms. `decompose` gives it just one."""

    inputs: tuple[Form, ...]
    function: Node


@dataclass(frozen=True)
class Extremum:
    """The greatest of the arguments if the sign is 1, and the least if it is -1."""

    sign: int
    arguments: tuple[Node, ...]

    @property
    def is_absolute_value(self) -> bool:
        first, *others = self.arguments
        return self.sign > 0 and others == [call("*", number(-1), first)]


@dataclass(frozen=True)
class Product:
    """The product of the factors. Those in one input have been made one."""

    factors: tuple[Node, ...]


@dataclass(frozen=True)
class Cases:
    """One of two nodes, by a condition that is 1 or 0."""

    condition: Node
    then: Node
    otherwise: Node


@dataclass(frozen=True)
class Composition:
    """A function of one variable, of a node of several inputs."""

    function: Node
    inner: Node
    rises: bool = False  #: Whether the function rises, and is defined wherever the node can be.


@dataclass(frozen=True)
class VariablePower:
    """A power whose exponent is no number."""

    base: Node
    exponent: Node


Term = FunctionOfForms | Extremum | Product | Cases | Composition | VariablePower


class Summand(NamedTuple):
    """A factor times a term."""

    factor: float
    term: Term
    node: Node  #: What a message shows of the term.
    #: Whether it has a square from a product, whose size says nothing of the product's.
    is_rewritten: bool = False


class Decomposition(NamedTuple):
    """A linear part plus the summands."""

    linear: Affine
    summands: list[Summand]


def addends(node: Node, factor: float = 1.0) -> Iterator[tuple[float, Node]]:
    """The node times the factor, as pairs of a number and a node that is no sum or multiple."""
    match node:
        case Operation() if node.operator.is_as_written:
            yield from addends(standardised(node), factor)
        case Operation("+", arguments):
            for each in arguments:
                yield from addends(each, factor)
        case Operation("*", (Affine((), number_first), *rest)):
            yield from addends(call("*", *rest), factor * number_first)
        case _:
            yield factor, node


def is_finite(factor: float, node: Node) -> bool:
    return math.isfinite(factor) and has_finite_numbers(node)


def decompose(
    parts: Iterable[tuple[float, Node]], known: KnownRanges, squares: WhichProducts
) -> Decomposition:
    """Decompose the sum of some `addends`. All those in the same one form make one term."""
    lines, products, others = [], list[ProductOfLines](), []
    groups: Groups = defaultdict(list)
    for factor, part in _with_plain_monomials(parts, known):
        if isinstance(part, Affine):
            lines.append((factor, part))
        elif len(inputs := inputs_of(part)) == 1:
            groups[inputs[0]].append((factor, part))
        elif (pair := _as_two_lines(part)) is not None:
            products.append((factor, *pair))
        else:
            others.append((factor, part))
    left_over, kept, rewritten = as_squares(products, groups, known.span_if_any, squares)
    linear = combined([*lines, (1, left_over)])
    others += [(factor, Operation("*", (first, second))) for factor, first, second in kept]

    summands = []
    for form, members in groups.items():
        if members and math.isinf(np.ptp(known.span_if_any(form))):
            # Only together with its linear part can a cost such as x^2 - 2 x bound x.
            share = _share_along(linear, form)
            members.append((share, Affine(form)))
            linear = combined([(1, linear), (-share, Affine(form))])
        factor, function = merged(members, (form,))
        if function != number(0):
            term = FunctionOfForms((form,), function)
            summands.append(Summand(factor, term, members[0][1], form in rewritten))
    summands += [Summand(factor, _as_term(part, known), part) for factor, part in others]
    return Decomposition(linear, summands)


def as_extremum(node: Operation) -> Extremum | None:
    """The node as a greatest or a least value, if it is one or can be written so."""
    name, (first, *others) = node
    if name in ("max", "min"):
        return Extremum(1 if name == "max" else -1, node.arguments)
    if name == "abs":
        return Extremum(1, (first, call("*", number(-1), first)))
    if name == "if" and isinstance(first, Operation) and first.name in ("<", "<="):
        if first.arguments == tuple(others):
            return Extremum(-1, first.arguments)
        if first.arguments == tuple(others[::-1]):
            return Extremum(1, first.arguments)
    return None


def is_polyline(node: Node) -> bool:
    """Whether the node has only sums, multiples and extrema, which a curve follows exactly."""
    parts = (part for _, part in addends(node) if isinstance(part, Operation))
    extrema = list(map(as_extremum, parts))
    return all(each is not None and all(map(is_polyline, each.arguments)) for each in extrema)


def as_cases_of_binary(node: Operation, known: KnownRanges) -> Cases | None:
    """The node for each value of a binary that is inside a function, if there are few such."""
    if (binary := inner_binary(node, known.is_binary)) is None:
        return None
    then, otherwise = (with_values(node, known.implied_by(binary, at)) for at in (1, 0))
    return Cases(Affine.of(binary), then, otherwise)


def _as_term(node: Operation, known: KnownRanges) -> Term:
    """The term for a node of several inputs that is no sum."""
    if (special := as_extremum(node) or as_cases_of_binary(node, known)) is not None:
        return special
    name, (first, *others) = node
    if name in ("*", "and"):
        return Product(_joined_by_input(node.arguments))
    if name == "if":
        return Cases(*node.arguments)
    if node.is_comparison:
        return Composition(call(name, Affine.of(0), number(0)), difference(*node.arguments))
    if name == "**" and not is_number(others[0]):
        return VariablePower(*node.arguments)
    return Composition(call(name, Affine.of(0), *others), first, _rises(node))


def _with_plain_monomials(
    parts: Iterable[tuple[float, Node]], known: KnownRanges
) -> Iterator[tuple[float, Node]]:
    """The addends, with each monomial as a plain product, or as exp of a sum of logarithms."""
    for factor, part in parts:
        monomial = as_monomial(part, known.span_if_any)
        if monomial is None or inner_binary(part, known.is_binary) is not None:
            yield factor, part
        elif monomial.suits_logarithms:
            yield factor * monomial.factor, call("exp", monomial.logarithm)
        else:
            yield from addends(monomial.as_product, factor)


def _as_two_lines(node: Operation) -> tuple[Affine, Affine] | None:
    match node:
        case Operation("*", (Affine() as first, Affine() as second)):
            return first, second
    return None


def _joined_by_input(factors: tuple[Node, ...]) -> tuple[Node, ...]:
    by_input: dict[object, Node] = {}
    for at, factor in enumerate(factors):
        key = inputs if len(inputs := inputs_of(factor)) == 1 else at
        by_input[key] = call("*", by_input[key], factor) if key in by_input else factor
    return tuple(by_input.values())


def _share_along(linear: Affine, form: Form) -> float:
    """The multiple of the form that is nearest to the linear expression."""
    factors = dict(linear.form)
    return sum(c * factors.get(j, 0) for j, c in form) / sum(c * c for _, c in form)


def _rises(node: Operation) -> bool:
    name, (base, *others) = node
    is_power = name == "sqrt" or (name == "**" and is_number(others[0]) and others[0].constant > 0)
    return node.operator.rises or (is_power and _is_sum_of_even_powers(base))


def _is_sum_of_even_powers(node: Node) -> bool:
    def is_even_power(part: Node) -> bool:
        if isinstance(part, Affine):
            return is_number(part) and part.constant >= 0
        return part.name == "**" and part.arguments[1] in _EVEN_EXPONENTS

    return all(factor > 0 and is_even_power(part) for factor, part in addends(node))
