"""Decompose a non-linear node into terms, each of which gets one curve, mesh or product."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._expressions.evaluation import evaluate
from pyomo_pwlx._expressions.forms import inputs_of, local, merged
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Form,
    Node,
    Operation,
    call,
    combined,
    difference,
    has_finite_numbers,
    leaves,
    number,
    of_first,
    replaced,
)
from pyomo_pwlx._expressions.rewrites import Monomial, as_monomial, inner_binary, with_values
from pyomo_pwlx._expressions.squares import Groups, Product, as_squares
from pyomo_pwlx._linearize.expression_reader import MissingBound, VariableTable

MOST_INPUTS = 3
# A product of sums is multiplied out only as far as this many summands.
_MOST_SUMMANDS = 5000
_EXTREME = 1e4

#: Pairs of a binary variable and a value. A term counts only when all of them hold.
Switch = frozenset[tuple[int, bool]]
ALWAYS: Switch = frozenset()


class Term(NamedTuple):
    """A function of some forms, whose places are the variables of `node`.

    A "product" has a factor for each of them, and a "monomial" is one of powers of positive lines.
    """

    kind: Literal["function", "product", "monomial"]
    switch: Switch
    inputs: tuple[Form, ...]
    node: Node
    #: Whether it is part of a rewritten product, whose size says nothing of that of the product.
    is_absolute: bool = False

    @property
    def in_variables(self) -> Node:
        return replaced(
            self.node,
            lambda leaf: combined(
                [
                    (1, number(leaf.constant)),
                    *((coef, Affine(self.inputs[at])) for at, coef in leaf.form),
                ]
            ),
        )


class Decomposition(NamedTuple):
    """The sum of each linear part under its switch, and each term times its factor."""

    linear: dict[Switch, Affine]
    terms: list[tuple[float, Term]]


class _Summand(NamedTuple):
    factor: float
    switch: Switch
    node: Node


def decompose(node: Node, variables: VariableTable, rewrites: bool) -> Decomposition:
    """The node as linear parts and terms. Without `rewrites`, a product gets a mesh."""
    by_switch: dict[Switch, list[tuple[float, Node]]] = defaultdict(list)
    for factor, switch, part in _summands(_Summand(1, ALWAYS, node), variables):
        if not (math.isfinite(factor) and has_finite_numbers(part)):
            case = " and ".join(
                f"{variables.name_of(z)} = {is_on:d}" for z, is_on in sorted(switch)
            )
            raise DataError(
                f"the term {variables.show(node)} has no finite value{case and ' with '}{case}."
            )
        by_switch[switch].append((factor, part))
    result = Decomposition({}, [])
    for switch, parts in by_switch.items():
        linear = [(factor, part) for factor, part in parts if isinstance(part, Affine)]
        others = [(factor, part) for factor, part in parts if isinstance(part, Operation)]
        for factor, part in parts if switch else others:
            _require_ranges(call("*", number(factor), part), switch, variables)
        left_over, terms = _terms(others, switch, variables, rewrites)
        result.linear[switch] = combined([*linear, (1, left_over)])
        result.terms.extend(sorted(terms, key=lambda each: each[1].inputs))
    return result


def show_term(node: Node, switch: Switch, variables: VariableTable) -> str:
    binaries = [Affine.of(z) if is_on else Affine(((z, -1.0),), 1) for z, is_on in sorted(switch)]
    return variables.show(Operation("*", (*binaries, node)) if switch else node)


def _require_ranges(node: Node, switch: Switch, variables: VariableTable) -> None:
    try:
        for leaf in leaves(node):
            variables.span(leaf.form)
    except MissingBound as missing:
        raise missing.error(show_term(node, switch, variables)) from None


def _summands(whole: _Summand, variables: VariableTable) -> Iterator[_Summand]:
    factor, switch, node = whole
    if not factor or any((z, not is_on) in switch for z, is_on in switch):
        return
    parts = _expanded(whole, node, variables) if isinstance(node, Operation) else None
    if parts is None:
        yield whole
    for part in parts or ():
        yield from _summands(part, variables)


def _expanded(whole: _Summand, node: Operation, variables: VariableTable) -> list[_Summand] | None:
    """Simpler summands with the same sum, if there are any."""
    (factor, switch, _), (name, arguments) = whole, node
    if name == "+":
        return [whole._replace(node=each) for each in arguments]
    if name == "*" and isinstance(first := arguments[0], Affine) and not first.form:
        return [_Summand(factor * first.constant, switch, call("*", *arguments[1:]))]
    if len(inputs_of(node)) == 1:
        return None
    if name == "if":
        return _expanded_choice(whole, node, variables)
    if (binary := inner_binary(node, variables.is_binary)) is not None:
        variables.rely_on_integer(binary)
        return [
            _Summand(factor, switch | {(binary, is_on)}, with_values(node, {binary: is_on}))
            for is_on in (False, True)
        ]
    if name != "*":
        monomial = as_monomial(node, variables.span_if_any)
        return None if monomial is None else [whole._replace(node=monomial.as_product)]
    for at, each in enumerate(arguments):
        if isinstance(each, Affine) and all(variables.is_binary(z) for z, _ in each.form):
            rest = call("*", *arguments[:at], *arguments[at + 1 :])
            return [
                _Summand(factor * own, switch | more, rest)
                for own, more in _switches(each, variables)
            ]
    sums = [
        each
        for each in arguments
        if isinstance(each, Operation) and each.name == "+" and len(inputs_of(each)) > 1
    ]
    if sums and np.prod([float(len(each.arguments)) for each in sums]) <= _MOST_SUMMANDS:
        rest = call("*", *(each for each in arguments if each is not sums[0]))
        return [whole._replace(node=call("*", each, rest)) for each in sums[0].arguments]
    return None


def _expanded_choice(
    whole: _Summand, node: Operation, variables: VariableTable
) -> list[_Summand] | None:
    condition, then, otherwise = node.arguments
    deciding = {variable for leaf in leaves(condition) for variable, _ in leaf.form}
    if len(deciding) == 1 and variables.is_binary(z := min(deciding)):
        variables.rely_on_integer(z)
        is_met = evaluate(
            of_first(condition),
            [np.arange(2.0)],
        )
        return [
            _Summand(
                whole.factor,
                whole.switch | {(z, bool(value))},
                then if is_met[value] else otherwise,
            )
            for value in (0, 1)
        ]
    # The greater of x and y is y plus a curve of x - y.
    if (
        isinstance(condition, Operation)
        and condition.name in ("<", "<=")
        and isinstance(otherwise, Affine)
    ):
        left, right = condition.arguments
        excess = difference(left, right)
        more = call("+", then, otherwise.times(-1))
        simpler = call("if", call(condition.name, excess, number(0)), more, number(0))
        if len(inputs_of(simpler)) < len(inputs_of(node)):
            return [whole._replace(node=otherwise), whole._replace(node=simpler)]
    if isinstance(condition, Operation) and condition.is_comparison:
        condition = call(condition.name, difference(*condition.arguments), number(0))
    if len(inputs_of(condition)) == 1:  # A mesh cannot jump, but a factor of a product can.
        steps = [call("if", condition, number(met), number(1 - met)) for met in (1, 0)]
        return [
            whole._replace(node=call("*", *pair))
            for pair in zip(steps, (then, otherwise), strict=True)
        ]
    return None


def _switches(factor: Affine, variables: VariableTable) -> list[tuple[float, Switch]]:
    """A sum of binaries as numbers, each under a switch."""
    for z, _ in factor.form:
        variables.rely_on_integer(z)
    (first, coef), *others = factor.form
    if not others and factor.constant == -coef:
        return [(factor.constant, frozenset({(first, False)}))]
    return [(factor.constant, ALWAYS), *((coef, frozenset({(z, True)})) for z, coef in factor.form)]


def _terms(
    parts: list[tuple[float, Operation]], switch: Switch, variables: VariableTable, rewrites: bool
) -> tuple[Affine, list[tuple[float, Term]]]:
    """What is linear in the products, and the terms. Parts with the same inputs are one term."""
    groups: Groups = defaultdict(list)
    for factor, part in parts:
        groups[inputs_of(part)].append((factor, part))
    pairs, terms = _take_products(groups, switch, variables) if rewrites else ([], [])
    for inputs, members in groups.items():
        if len(inputs) > MOST_INPUTS:
            raise DataError(
                f"the term {show_term(members[0][1], switch, variables)} depends on {len(inputs)} "
                f"variables or linear expressions, and a term may have {MOST_INPUTS}. Give a part "
                "of it a variable of its own, with bounds and an equation."
            )
    left_over, rewritten = as_squares(pairs, groups, variables.span)
    for inputs, members in groups.items():
        factor, node = _in_row_units(*merged(members, inputs))
        if node != number(0):
            terms.append((factor, Term("function", switch, inputs, node, inputs in rewritten)))
    return left_over, terms


def _in_row_units(factor: float, node: Node) -> tuple[float, Node]:
    """A term keeps an extreme factor, since its own values would be lost in tolerances."""
    if _EXTREME**-1 < abs(factor) < _EXTREME:
        return factor, node
    return math.copysign(1, factor), call("*", number(abs(factor)), node)


def _take_products(
    groups: Groups, switch: Switch, variables: VariableTable
) -> tuple[list[Product], list[tuple[float, Term]]]:
    """Remove the groups that need no mesh. Returns their products of two lines, and the others."""
    pairs, terms = [], []
    for inputs, members in list(groups.items()):
        for factor, part in list(members):
            monomial = as_monomial(part, variables.span)
            if monomial is not None and monomial.suits_logarithms:
                members.remove((factor, part))
                terms.append((factor * monomial.factor, _monomial_term(monomial, switch)))
        factors = [_factors_by_form(part) for _, part in members]
        if len(inputs) == 1 or not all(factors):
            continue
        del groups[inputs]
        for (factor, _), by_form in zip(members, factors, strict=True):
            first, second, *more = by_form.values()
            if isinstance(first, Affine) and isinstance(second, Affine) and not more:
                pairs.append((factor, first, second))
            else:
                own = [local(each, (form,), at) for at, (form, each) in enumerate(by_form.items())]
                terms.append(
                    (
                        factor,
                        Term("product", switch, tuple(by_form), Operation("*", tuple(own)), True),
                    )
                )
    return pairs, terms


def _monomial_term(monomial: Monomial, switch: Switch) -> Term:
    forms = tuple(base.direction()[1] for base, _ in monomial.powers)
    powers = [
        Operation("**", (local(base, forms[at : at + 1], at), number(exponent)))
        for at, (base, exponent) in enumerate(monomial.powers)
    ]
    return Term("monomial", switch, forms, Operation("*", tuple(powers)), True)


def _factors_by_form(node: Node) -> dict[Form, Node]:
    """The factors of a product of a few functions of one form each. Empty for any other node."""
    factors: dict[Form, Node] = {}
    for each in node.arguments if isinstance(node, Operation) and node.name == "*" else ():
        form, *more = inputs_of(each)
        if more:
            return {}
        factors[form] = call("*", factors[form], each) if form in factors else each
    return dict(sorted(factors.items())) if len(factors) <= MOST_INPUTS else {}
