"""Expressions as they are now, with numbers for their Params and fixed variables."""

from __future__ import annotations

from collections.abc import Container, Iterator

from pyomo.core.expr import (
    Expr_ifExpression,
    LinearExpression,
    MonomialTermExpression,
    ProductExpression,
    SumExpression,
    is_potentially_variable,
    value,
)
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._types import PyomoExpression, PyomoRepn


class PresentForms:
    """It remembers named Expressions, so it serves for one reading of a model."""

    def __init__(self) -> None:
        self._named: dict[int, PyomoExpression] = {}

    def polynomial(self, expression: PyomoExpression, quadratic: bool) -> PyomoRepn:
        """Raises a ValueError if it is of a higher degree, or of none."""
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
            is_sum = isinstance(expression, SumExpression)
            return (
                sum(arguments)
                if is_sum
                else value(expression.create_node_with_local_data(arguments))
            )
        if isinstance(expression, SumExpression):
            return SumExpression(list(arguments))
        if isinstance(expression, ProductExpression):
            has_zero = any(not is_potentially_variable(each) and each == 0 for each in arguments)
            return 0 if has_zero else arguments[0] * arguments[1]
        return expression.create_node_with_local_data(arguments)


def named_from_inside(
    expression: PyomoExpression, done: Container[int]
) -> Iterator[PyomoExpression]:
    """The named Expressions in it whose ids are not `done`, each after those that it holds.

    A reader that takes them in this order, and adds each to `done`, need not recurse through a
    chain of them, such as a store's level in each step.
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
        if not isinstance(node, LinearExpression):
            waiting += [(each, False) for each in node.args]


def _flat_if_linear(expression: PyomoExpression) -> PyomoExpression:
    try:
        form = generate_standard_repn(expression, quadratic=False)
    except ValueError:
        return expression
    if form.nonlinear_expr is not None:
        return expression
    terms = map(MonomialTermExpression, zip(form.linear_coefs, form.linear_vars, strict=True))
    return LinearExpression([*terms, form.constant]) if form.linear_vars else form.constant
