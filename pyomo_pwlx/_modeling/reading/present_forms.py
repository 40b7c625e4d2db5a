"""Expressions as they are now, with numbers for their Params and fixed variables."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import (
    DivisionExpression,
    Expr_ifExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    PowExpression,
    ProductExpression,
    SumExpression,
    is_potentially_variable,
    value,
)
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._types import PyomoExpression, PyomoRepn, PyomoVariable, Unchecked

#: A quicker way to the values of the commonest operations than Pyomo's own.
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    SumExpression: lambda *terms: sum(terms),
    LinearExpression: lambda *terms: sum(terms),
    ProductExpression: operator.mul,
    MonomialTermExpression: operator.mul,
    DivisionExpression: operator.truediv,
    NegationExpression: operator.neg,
    PowExpression: operator.pow,
}


class PresentForms:
    """A reader of expressions. It remembers named ones, so it serves for one reading."""

    def __init__(self) -> None:
        self._named: dict[int, PyomoExpression] = {}

    def polynomial(self, expression: PyomoExpression, quadratic: bool) -> PyomoRepn:
        """The linear or quadratic form. Raises a ValueError for a higher degree, or for none."""
        if isinstance(expression, LinearExpression):
            return generate_standard_repn(expression, quadratic=quadratic)
        if not Degrees().of(expression) <= 1 + quadratic:
            raise ValueError("The expression is not linear.")
        form = generate_standard_repn(self._plain(expression), quadratic=quadratic)
        if form.nonlinear_expr is not None:
            raise ValueError("The expression is not linear.")
        return form

    def nonlinear_part(self, expression: PyomoExpression) -> PyomoExpression | None:
        """The terms that are not linear, if there are any."""
        plain = self._plain(expression)
        try:
            return generate_standard_repn(plain, quadratic=False).nonlinear_expr
        except ValueError:  # It does not know max and min.
            return plain

    def _plain(self, expression: PyomoExpression) -> PyomoExpression:
        if isinstance(expression, LinearExpression):  # Pyomo does that one sooner.
            return expression
        for named in named_from_inside(expression, self._named):
            try:
                self._named[id(named)] = _flat_if_linear(self._with_numbers(named.expr))
            except (ArithmeticError, ValueError):  # It may be in a branch that is not taken.
                self._named[id(named)] = named
        return self._with_numbers(expression)

    def _with_numbers(self, expression: PyomoExpression) -> PyomoExpression:
        """The expression with a number for each part that no free variable can change."""
        if not is_potentially_variable(expression):
            return value(expression)
        if expression.is_variable_type():
            return value(expression) if expression.fixed else expression
        if expression.is_named_expression_type():
            return self._named[id(expression)]
        if isinstance(expression, Expr_ifExpression):
            condition, then, otherwise = expression.args
            if not is_potentially_variable(holds := self._with_numbers(condition)):
                return self._with_numbers(then if holds else otherwise)
        arguments = tuple(map(self._with_numbers, expression.args))
        if not any(map(is_potentially_variable, arguments)):
            return value_of_operation(expression, arguments)
        if isinstance(expression, SumExpression):
            return SumExpression(list(arguments))
        if isinstance(expression, ProductExpression):
            has_zero = any(not is_potentially_variable(each) and each == 0 for each in arguments)
            return 0 if has_zero else arguments[0] * arguments[1]
        return expression.create_node_with_local_data(arguments)


class Degrees:
    """The polynomial degrees of expressions and of their parts, which must outlive this.

    A degree is infinite for what is no polynomial, and NaN if a part is undefined whatever the
    free variables are. Pyomo's own function walks a shared part once for each use.
    """

    def __init__(self) -> None:
        #: By the id of each operation: its degree, and its value if that is 0.
        self._found: dict[int, tuple[float, Unchecked]] = {}

    def of(self, expression: PyomoExpression) -> float:
        for operation in operations(expression, self._found):
            self._found[id(operation)] = self._of_operation(operation)
        return self._of_part(expression)[0]

    def _of_part(self, part: PyomoExpression) -> tuple[float, Unchecked]:
        if type(part) in native_types:
            return _of_number(part)
        if part.is_variable_type() and not part.fixed:
            return 1, None
        return self._found.get(id(part)) or _of_number(value(part, exception=False))

    def _of_operation(self, operation: PyomoExpression) -> tuple[float, Unchecked]:
        parts = list(map(self._of_part, operation.args))
        degrees, values = zip(*parts, strict=True) if parts else ((0,), ())
        if isinstance(operation, Expr_ifExpression) and degrees[0] == 0 and values[0] is not None:
            return parts[1] if values[0] else parts[2]
        total = sum(degrees)
        if total == 0:
            return _of_number(None if None in values else value_of_operation(operation, values))
        has_infinite_value = math.inf in values or -math.inf in values
        is_factor_infinite = isinstance(operation, ProductExpression) and has_infinite_value
        if math.isnan(total) or is_factor_infinite:
            return math.nan, None
        is_additive = isinstance(operation, SumExpression | NegationExpression)
        if is_additive or operation.is_named_expression_type():
            return max(degrees), None
        if isinstance(operation, ProductExpression):
            return (0, 0) if 0 in values else (total, None)
        if isinstance(operation, DivisionExpression) and degrees[1] == 0:
            return (math.nan if values[1] == 0 else total), None
        exponent = values[1] if isinstance(operation, PowExpression) else None
        if exponent is not None and exponent >= 0 and exponent % 1 == 0:
            return (total * exponent, None) if exponent else (0, 1)
        return math.inf, None


def _of_number(number: Unchecked) -> tuple[float, Unchecked]:
    return (math.nan, None) if isinstance(number, float) and math.isnan(number) else (0, number)


def values_at(
    expressions: Sequence[PyomoExpression], of_variables: dict[int, float]
) -> list[float]:
    """The expressions' values, with those of some variables, by id, in place of their own.

    An undefined one is NaN, though a branch that is not taken may be undefined.
    """
    found: dict[int, Unchecked] = dict(of_variables)

    def of_part(part: PyomoExpression) -> Unchecked:
        if type(part) in native_types:
            return part
        now = found[id(part)] if id(part) in found else value(part, exception=False)
        return math.nan if now is None else now

    for expression in expressions:
        for operation in operations(expression, found):
            found[id(operation)] = value_of_operation(operation, list(map(of_part, operation.args)))
    return [float(of_part(each)) for each in expressions]


def value_of_operation(operation: PyomoExpression, arguments: Sequence[Unchecked]) -> Unchecked:
    """An operation's value as Pyomo works it out from its arguments', or NaN if it has none."""
    try:
        if (apply := _ARITHMETIC.get(type(operation))) is not None:
            result = apply(*arguments)
        elif operation.is_named_expression_type():
            result = arguments[0]
        elif isinstance(operation, Expr_ifExpression):
            condition, then, otherwise = arguments
            result = math.nan if math.isnan(condition) else then if condition else otherwise
        elif any(isinstance(each, float) and math.isnan(each) for each in arguments):
            result = math.nan
        else:
            result = operation.create_node_with_local_data(tuple(arguments))
            result = result if type(result) in native_types else result()
    except (ArithmeticError, ValueError):
        return math.nan
    return math.nan if isinstance(result, complex) else result


def free_variables(expression: PyomoExpression) -> list[PyomoVariable]:
    """The variables that are not fixed, from left to right. A shared part is looked into once."""
    found, seen, waiting = [], set[int](), [expression]
    while waiting:
        part = waiting.pop()
        if type(part) not in native_types and id(part) not in seen:
            seen.add(id(part))
            if part.is_expression_type():
                waiting += part.args[::-1]
            elif part.is_variable_type() and not part.fixed:
                found.append(part)
    return found


def operations(expression: PyomoExpression, done: Container[int]) -> Iterator[PyomoExpression]:
    """The operations in it whose ids are not `done`, each after its arguments.

    A caller that adds each to `done` sees a shared part once, and does not recurse.
    """
    waiting = [(expression, False)]
    while waiting:
        node, is_left = waiting.pop()
        if is_left:
            yield node
        elif type(node) not in native_types and node.is_expression_type() and id(node) not in done:
            waiting.append((node, True))
            waiting += [(each, False) for each in node.args]


def named_from_inside(
    expression: PyomoExpression, done: Container[int], in_branches: bool = True
) -> Iterator[PyomoExpression]:
    """The named Expressions in it whose ids are not `done`, each after those that it holds.

    A reader that takes them in this order, and adds each to `done`, need not recurse through a
    chain of them, such as a store's level in each step. With `in_branches` False, those that only
    a branch of an Expr_if evaluates are left out.
    """
    waiting = [(expression, False)]
    while waiting:
        node, is_left = waiting.pop()
        if not (is_potentially_variable(node) and node.is_expression_type()) or id(node) in done:
            continue
        if is_left:
            yield node
            continue
        if node.is_named_expression_type():
            waiting.append((node, True))
        if isinstance(node, Expr_ifExpression) and not in_branches:
            waiting.append((node.arg(0), False))
        elif not isinstance(node, LinearExpression):
            waiting += [(each, False) for each in node.args]


def _flat_if_linear(expression: PyomoExpression) -> PyomoExpression:
    if not Degrees().of(expression) <= 1:
        return expression
    form = generate_standard_repn(expression, quadratic=False)
    terms = map(MonomialTermExpression, zip(form.linear_coefs, form.linear_vars, strict=True))
    return LinearExpression([*terms, form.constant]) if form.linear_vars else form.constant
