"""Read a Pyomo expression as a node."""

from __future__ import annotations

import math
from collections.abc import Callable

from pyomo.core import expr as pyomo

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._nonlinear.expressions.nodes import FUNCTIONS, Affine, Node, call, number
from pyomo_pwlx._types import PyomoExpression

_OPERATORS = {
    pyomo.SumExpression: "+",
    pyomo.ProductExpression: "*",
    pyomo.PowExpression: "**",
    pyomo.Expr_ifExpression: "if",
    pyomo.EqualityExpression: "==",
    pyomo.numeric_expr.MaxExpression: "max",
    pyomo.numeric_expr.MinExpression: "min",
}
_MOST_IN_A_GROUP = 8


def is_linear(expression: PyomoExpression) -> bool:
    """Whether the expression is linear. A fixed variable is a number, as it is to a solver."""
    return pyomo.polynomial_degree(expression) in (0, 1)


def read_number(expression: PyomoExpression) -> Affine:
    now = pyomo.value(expression, exception=False)
    if now is None or isinstance(now, complex) or not math.isfinite(now):
        raise DataError(f"'{expression}' has no finite value. Give it one.")
    return number(now)


def _in_groups(name: str, arguments: list[Node]) -> Node:
    """The rows for a greatest or least value grow with the square of its arguments."""
    while len(arguments) > _MOST_IN_A_GROUP:
        groups = (
            arguments[at : at + _MOST_IN_A_GROUP]
            for at in range(0, len(arguments), _MOST_IN_A_GROUP)
        )
        arguments = [call(name, *group) if len(group) > 1 else group[0] for group in groups]
    return call(name, *arguments)


def read_operation(expression: PyomoExpression, read: Callable[[PyomoExpression], Node]) -> Node:
    """The node of an operation, whose arguments `read` turns into nodes."""
    if isinstance(expression, pyomo.ExternalFunctionExpression):
        raise DataError(
            f"the term {expression} calls an external function, which cannot be looked into. "
            "Make a function of it with pwlx.approximate, and declare that with pwlx.Piecewise."
        )
    if type(expression).__name__.startswith("PiecewiseLinear"):
        raise DataError(f"the term {expression} is from contrib.piecewise. Call pwlx.adopt first.")
    arguments = list(map(read, expression.args))
    for kind, name in _OPERATORS.items():
        if isinstance(expression, kind):
            return _in_groups(name, arguments) if name in ("max", "min") else call(name, *arguments)
    if isinstance(expression, pyomo.NegationExpression):
        return call("*", number(-1), *arguments)
    if isinstance(expression, pyomo.DivisionExpression):
        return call("*", arguments[0], call("**", arguments[1], number(-1)))
    if isinstance(expression, pyomo.InequalityExpression):
        return call("<" if expression.strict else "<=", *arguments)
    if isinstance(expression, pyomo.RangedExpression):
        names = ["<" if strict else "<=" for strict in expression.strict]
        return call("and", call(names[0], *arguments[:2]), call(names[1], *arguments[1:]))
    if isinstance(expression, pyomo.UnaryFunctionExpression) and expression.getname() in FUNCTIONS:
        return call(expression.getname(), *arguments)
    raise DataError(
        f"the term {expression} is of a kind that is not known here. Make a function of it "
        "with pwlx.approximate, and declare that with pwlx.Piecewise."
    )
