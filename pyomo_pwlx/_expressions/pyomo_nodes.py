"""Read a Pyomo expression as a node."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice

from pyomo.common.numeric_types import native_types
from pyomo.core import Objective
from pyomo.core import expr as pyomo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._expressions import steps
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import Affine, Node, call, has_finite_numbers, is_number, number
from pyomo_pwlx._expressions.operators import OPERATORS
from pyomo_pwlx._expressions.poles import with_log_mean
from pyomo_pwlx._modeling.reading.present_forms import (
    Degrees,
    free_variables,
    named_from_inside,
    operations,
    value_of_operation,
    values_at,
)
from pyomo_pwlx._types import PyomoExpression, PyomoRow, PyomoVariable

#: The kinds of expression whose names in Pyomo are those in the table of operators.
_BY_NAME = pyomo.UnaryFunctionExpression, MaxExpression, MinExpression
_MOST_IN_A_GROUP = 8
_MOST_LETTERS = 100
# As written, a chain of named Expressions is nested as deeply as it is long, even if it is linear.
_MOST_NAMED_AS_WRITTEN = 8


class UndefinedPart(DataError):
    """A part of an expression has no finite value, whatever its free variables are."""


def body_of(row: PyomoRow) -> PyomoExpression:
    return row.expr if row.ctype is Objective else row.body


def limits_of(row: PyomoRow) -> Range:
    """A constraint's limits as they are now. Raises a DataError if one is NaN."""
    lower, upper = row.lb, row.ub
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if math.isnan(lower) or math.isnan(upper):
        raise DataError(f"{row.name} has a limit that is NaN. Check its numbers and Params.")
    return lower, upper


def is_linear(expression: PyomoExpression) -> bool:
    """Whether the expression is linear. A fixed variable is a number, as it is to a solver."""
    return Degrees().of(expression) <= 1


class NodeReader:
    """Reads expressions as they are now. It remembers named Expressions."""

    def __init__(self, leaf_of: Callable[[PyomoVariable], Affine]) -> None:
        """`leaf_of` gives the leaf for a variable that is not fixed."""
        self._leaf_of = leaf_of
        #: By whether they are as written, and by their ids.
        self._named: dict[bool, dict[int, Node]] = {False: {}, True: {}}

    def read(self, expression: PyomoExpression) -> Node:
        """The node, in standard form. Raises a DataError."""
        # From the inside, so that a long chain needs no recursion. An error is raised again below,
        # unless it lies in a branch that is not taken.
        with suppress(DataError):
            for named in named_from_inside(expression, self._named[False]):
                self._node(named, as_written=False)
        node = self._node(expression, as_written=False)
        _require_finite(expression, node)
        return node

    def _rely_on(self, part: PyomoExpression) -> None:
        """A hook for each named Expression, Param or fixed variable that goes into a node."""

    def _node(self, expression: PyomoExpression, as_written: bool) -> Node:
        if type(expression) in native_types:
            return number(expression)
        if not expression.is_expression_type():
            return self._leaf(expression)
        if expression.is_named_expression_type():
            known = self._named[as_written]
            if id(expression) not in known:
                self._rely_on(expression)
                known[id(expression)] = self._node(expression.expr, as_written)
            return known[id(expression)]
        if isinstance(expression, pyomo.Expr_ifExpression):
            return self._choice(expression, as_written)
        if isinstance(expression, pyomo.ExternalFunctionExpression):
            return self._external(expression)
        if isinstance(expression, pyomo.BooleanExpression):
            parts, arguments = expression.args, list(map(self._condition, expression.args))
        else:
            parts = expression.args if as_written else _operands(expression)
            is_step = _is_step(expression)
            read = self._as_written if is_step else partial(self._node, as_written=as_written)
            arguments = list(map(read, parts))
        numbers = [each.constant for each in arguments if is_number(each)]
        if len(numbers) == len(arguments) == expression.nargs():
            return number(value_of_operation(expression, numbers))
        for part, argument in zip(parts, arguments, strict=True):
            _require_finite(part, argument)
        node = _operation(expression, arguments, as_written)
        is_by_zero = isinstance(expression, pyomo.DivisionExpression) and arguments[1] == number(0)
        return number(math.nan) if is_by_zero else node

    def _as_written(self, expression: PyomoExpression) -> Node:
        """The argument of a step. One that holds many named Expressions is in standard form."""
        seen: set[int] = set()
        for named in islice(named_from_inside(expression, seen), _MOST_NAMED_AS_WRITTEN):
            seen.add(id(named))
        return self._node(expression, as_written=len(seen) < _MOST_NAMED_AS_WRITTEN)

    def _leaf(self, leaf: PyomoExpression) -> Affine:
        if leaf.is_variable_type() and not leaf.fixed:
            if leaf.is_numeric_type():
                return self._leaf_of(leaf)
            raise DataError(
                f"'{leaf.name}' is a BooleanVar. Write the condition on a binary Var, such as its "
                "get_associated_binary()."
            )
        if leaf.is_variable_type() or leaf.is_parameter_type():
            self._rely_on(leaf)
        if (now := pyomo.value(leaf, exception=False)) is None:
            raise DataError(f"'{leaf}' has no finite value. Give it one.")
        return number(now)

    def _condition(self, expression: PyomoExpression) -> Node:
        """A node that is 1 if the expression holds, and 0 if not. A number holds unless it is 0."""
        inner = expression
        while type(inner) not in native_types and inner.is_named_expression_type():
            inner = inner.expr
        if isinstance(inner, pyomo.RelationalExpression | pyomo.BooleanExpression):
            node = self._node(expression, as_written=False)
        else:
            node = self._as_written(expression)
            _require_finite(expression, node)
            node = steps.negation(steps.step("==", node, number(0)))
        _require_finite(expression, node)
        return node

    def _choice(self, expression: PyomoExpression, as_written: bool) -> Node:
        """A branch that a fixed condition rules out is not read, as it may be undefined."""
        condition, branches = self._condition(expression.arg(0)), expression.args[1:]
        if is_number(condition):
            return self._node(branches[condition == number(0)], as_written)
        then, otherwise = (self._node(each, as_written) for each in branches)
        _require_finite(branches[0], then)
        _require_finite(branches[1], otherwise)
        return steps.choice(condition, then, otherwise)

    def _external(self, expression: PyomoExpression) -> Affine:
        if free_variables(expression):
            raise DataError(
                f"the term {expression} calls an external function, which cannot be looked into. "
                "Make a function of it with pwlx.approximate, and declare that with pwlx.Piecewise."
            )
        for part in changeable_parts(expression):
            self._rely_on(part)
        return number(values_at([expression], {})[0])


def changeable_parts(expression: PyomoExpression) -> list[PyomoExpression]:
    """The variables, mutable Params and named Expressions in an expression."""
    seen: set[int] = set()
    parts = [expression]
    for operation in operations(expression, seen):
        seen.add(id(operation))
        parts += operation.args
    return [each for each in parts if type(each) not in native_types and _is_changeable(each)]


def _is_changeable(part: PyomoExpression) -> bool:
    if part.is_expression_type():
        return bool(part.is_named_expression_type())
    return bool(part.is_variable_type() or part.is_parameter_type())


def _require_finite(expression: PyomoExpression, node: Node) -> None:
    if isinstance(node, Affine) and not has_finite_numbers(node):
        raise UndefinedPart(
            f"'{str(expression)[:_MOST_LETTERS]}' is undefined, or not finite. Check its numbers, "
            "Params and fixed variables."
        )


def _is_step(expression: PyomoExpression) -> bool:
    if isinstance(expression, _BY_NAME) and expression.getname() in OPERATORS:
        return OPERATORS[expression.getname()].is_step
    return isinstance(expression, pyomo.RelationalExpression)


def _operands(expression: PyomoExpression) -> list[PyomoExpression]:
    """The arguments of an operation. Pyomo holds a b c as (a b) c, which is made flat again."""
    if type(expression) is not pyomo.ProductExpression:
        return list(expression.args)
    factors, waiting = [], [expression]
    while waiting:
        if type(each := waiting.pop()) is pyomo.ProductExpression:
            waiting += each.args[::-1]
        else:
            factors.append(each)
    return factors


def _operation(expression: PyomoExpression, arguments: list[Node], as_written: bool) -> Node:
    if isinstance(expression, pyomo.SumExpression):
        return call("add" if as_written else "+", *arguments)
    if isinstance(expression, pyomo.ProductExpression):
        return call("multiply" if as_written else "*", *arguments)
    if isinstance(expression, pyomo.NegationExpression):
        return call("multiply" if as_written else "*", number(-1), *arguments)
    if isinstance(expression, pyomo.DivisionExpression):
        if as_written:
            return call("divide", *arguments)
        return with_log_mean(call("*", arguments[0], call("**", arguments[1], number(-1))))
    if isinstance(expression, pyomo.PowExpression):
        return call("**", *arguments)
    if isinstance(expression, _BY_NAME) and (name := expression.getname()) in OPERATORS:
        return steps.step(name, *arguments) if _is_step(expression) else _in_groups(name, arguments)
    return _logical_operation(expression, arguments)


def _logical_operation(expression: PyomoExpression, arguments: list[Node]) -> Node:
    if isinstance(expression, pyomo.EqualityExpression):
        return steps.step("==", *arguments)
    if isinstance(expression, pyomo.InequalityExpression):
        return steps.step("<" if expression.strict else "<=", *arguments)
    if isinstance(expression, pyomo.RangedExpression):
        first, second = ("<" if strict else "<=" for strict in expression.strict)
        return call("and", steps.step(first, *arguments[:2]), steps.step(second, *arguments[1:]))
    if isinstance(expression, pyomo.AndExpression):
        return call("and", *arguments)
    if isinstance(expression, pyomo.OrExpression):
        return steps.negation(call("and", *map(steps.negation, arguments)))
    if isinstance(expression, pyomo.NotExpression):
        return steps.negation(*arguments)
    if isinstance(expression, pyomo.BooleanExpression):
        raise DataError(f"the condition {expression} is not known here. Use land, lor and lnot.")
    if type(expression).__name__.startswith("PiecewiseLinear"):
        raise DataError(f"the term {expression} is from contrib.piecewise. Call pwlx.adopt first.")
    raise DataError(
        f"the term {expression} is of a kind that is not known here. Make a function of it "
        "with pwlx.approximate, and declare that with pwlx.Piecewise."
    )


def _in_groups(name: str, arguments: list[Node]) -> Node:
    """The operation, nested if it has many arguments: an extremum's rows grow with their square."""
    while len(arguments) > _MOST_IN_A_GROUP:
        groups = (
            arguments[at : at + _MOST_IN_A_GROUP]
            for at in range(0, len(arguments), _MOST_IN_A_GROUP)
        )
        arguments = [call(name, *group) if len(group) > 1 else group[0] for group in groups]
    return call(name, *arguments)
