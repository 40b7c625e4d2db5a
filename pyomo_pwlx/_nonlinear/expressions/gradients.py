"""A node's value together with its derivatives, by the chain rule."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._nonlinear.expressions.nodes import Affine, Node, applied, value_of_leaf


def _slope_of_log_mean(ratio: Floats) -> Floats:
    """Near 1 it is the start of its series, as the formula is lost in rounding there."""
    logarithm = np.log(ratio)
    away = np.where(ratio == 0, np.inf, (logarithm - 1 + 1 / ratio) / logarithm**2)
    return np.where(np.abs(logarithm) < 1e-4, 1 / 2 - logarithm / 6, away)


DERIVATIVES: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.sign,
    "exp": np.exp,
    "log": lambda x: 1 / x,
    "log10": lambda x: 1 / (x * np.log(10)),
    "sqrt": lambda x: 0.5 / np.sqrt(x),
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
    "tan": lambda x: np.cos(x) ** -2,
    "sinh": np.cosh,
    "cosh": np.sinh,
    "tanh": lambda x: np.cosh(x) ** -2,
    "asin": lambda x: (1 - x * x) ** -0.5,
    "acos": lambda x: -((1 - x * x) ** -0.5),
    "atan": lambda x: 1 / (1 + x * x),
    "asinh": lambda x: (1 + x * x) ** -0.5,
    "acosh": lambda x: (x * x - 1) ** -0.5,
    "atanh": lambda x: 1 / (1 - x * x),
    "log_mean": _slope_of_log_mean,
}


class Differential(NamedTuple):
    value: Floats
    #: By the variable. One that is left out has 0. At a kink it is that of either side, or between.
    slopes: dict[int, Floats]


def differentiate(node: Node, inputs: Sequence[Floats] | Floats) -> Differential:
    """`inputs` has a number or an array for each variable."""
    with np.errstate(all="ignore"):
        return _differential(node, inputs)


def _differential(node: Node, inputs: Sequence[Floats] | Floats) -> Differential:
    if isinstance(node, Affine):
        return Differential(value_of_leaf(node, inputs), {j: np.array(c) for j, c in node.form})
    arguments = [_differential(each, inputs) for each in node.arguments]
    values = [each.value for each in arguments]
    value = applied(node.name, values)
    slopes: dict[int, Floats] = {}
    is_choice = node.name in ("max", "min")
    chosen = (np.array(np.broadcast_arrays(*values)) == value).argmax(axis=0) if is_choice else None
    for at, argument in enumerate(arguments):
        if not argument.slopes:
            continue
        outer = 1.0 * (chosen == at) if is_choice else _partial(node.name, values, value, at)
        if outer is not None:
            for variable, inner in argument.slopes.items():
                # A branch that is not taken may be undefined.
                part = (
                    np.where(outer == 0, 0, outer * inner) if node.name == "if" else outer * inner
                )
                slopes[variable] = slopes[variable] + part if variable in slopes else part
    return Differential(value, slopes)


def _partial(name: str, values: list[Floats], value: Floats, at: int) -> Floats | None:
    """The derivative by one argument. None for what is flat between its steps."""
    if name == "+":
        return np.array(1.0)
    if name == "*":
        return applied("*", [np.array(1.0), *values[:at], *values[at + 1 :]])
    if name == "**":
        base, power = values
        return value * np.log(base) if at else power * np.power(base, power - 1)
    if name == "if" and at:
        return np.asarray((values[0] != 0) == (at == 1), dtype=float)
    return DERIVATIVES[name](values[0]) if name in DERIVATIVES else None
