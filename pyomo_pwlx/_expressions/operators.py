"""The table of operators. Each entry holds all that is known of one.

To add a function of one argument, add a `_function` to `OPERATORS`, under the name that Pyomo gives
it. No entry needs an inverse or a curvature: FBBT works on cells of a term's input, and a curve
follows the bends of its samples.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._expressions import intervals
from pyomo_pwlx._expressions.intervals import EVERYWHERE, NOT_NEGATIVE, Range, exactly
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Bools, Floats

_OnArrays = Callable[[Floats], Floats]
_OnIntervals = Callable[[Bounds], Bounds]
_UNIT: Range = -1, 1
_ONE = exactly(1.0)


class Pole(NamedTuple):
    """Where an operator has poles: at the zeros of this argument, or of this function of it."""

    argument: int = 0
    function: str | None = None


class Operator(NamedTuple):
    """All that is known of an operator. Its functions take arrays, or intervals of arrays."""

    value: Callable[..., Floats]
    interval: Callable[..., Bounds]
    #: The derivative by one argument, from its position, the arguments and the value. It is None
    #: for an operator that is flat between its jumps.
    derivative: Callable[[int, Sequence[Floats], Floats], Floats] | None = None
    derivative_interval: Callable[[int, Sequence[Bounds], Bounds], Bounds] | None = None
    domain: Range = EVERYWHERE  #: The closure of the first argument's domain.
    #: Where the domain applies, given the other arguments. By default it always does.
    has_domain: Callable[..., Bools] | None = None
    pole: Pole | None = None
    rises: bool = False  #: Whether it is defined everywhere, and rises with its one argument.
    is_step: bool = False  #: Whether it jumps, so that an argument's last digit can decide it.
    is_condition: bool = False  #: Whether it is 1 where something holds, and otherwise 0.
    #: Whether its value is one of its arguments. The others then have the derivative 0.
    is_choice: bool = False
    #: Whether it is arithmetic that keeps the order in which it was written, and so its rounding.
    is_as_written: bool = False

    def at(self, arguments: Sequence[Floats]) -> Floats:
        """Its values. An argument that is outside the domain by mere rounding is moved into it."""
        first, *others = arguments
        if self.domain != EVERYWHERE and (is_limited := self.is_limited(others)).any():
            inside = np.minimum(np.maximum(first, self.domain[0]), self.domain[1])
            is_near = np.abs(inside - first) <= intervals.ARGUMENT_ROUNDING
            first = np.where(is_limited & is_near, inside, first)
        return np.asarray(self.value(first, *others), dtype=float)

    def is_limited(self, others: Sequence[Floats]) -> Bools:
        """Where its first argument must lie in the domain, given the others."""
        return np.asarray(self.has_domain is None or self.has_domain(*others))


def _function(
    value: _OnArrays,
    derivative: _OnArrays,
    domain: Range = EVERYWHERE,
    interval: _OnIntervals | None = None,
    derivative_interval: _OnIntervals | None = None,
    pole: Pole | None = None,
    rises: bool = False,
) -> Operator:
    """A continuous function of one argument.

    It needs an `interval` unless it is monotone on each side of 0, and so does its derivative.
    """
    of_slopes = derivative_interval or partial(_by_ends_and_zero, derivative, domain)
    return Operator(
        value,
        interval or partial(_by_ends_and_zero, value, domain),
        lambda at, arguments, result: derivative(arguments[0]),
        lambda at, arguments, result: of_slopes(arguments[0]),
        domain,
        pole=pole,
        rises=rises,
    )


def _by_ends_and_zero(function: _OnArrays, domain: Range, given: Bounds) -> Bounds:
    lower, upper = intervals.within(given, domain)
    ends = [function(each) for each in (lower, upper, np.minimum(np.maximum(lower, 0.0), upper))]
    return Bounds(reduce(np.minimum, ends), reduce(np.maximum, ends))


def _rounding(value: _OnArrays) -> Operator:
    return Operator(value, lambda given: Bounds(*map(value, intervals.padded(given))), is_step=True)


def _extremum(join: Callable[[Floats, Floats], Floats]) -> Operator:
    """The greatest or the least argument. Of several that are equal, the first counts."""

    def is_chosen(at: int, arguments: Sequence[Floats], result: Floats) -> Floats:
        return 1.0 * ((np.array(np.broadcast_arrays(*arguments)) == result).argmax(axis=0) == at)

    return Operator(
        lambda *arguments: reduce(join, arguments),
        partial(intervals.by_ends, join),
        is_chosen,
        lambda at, arguments, result: intervals.equal(arguments[at], result),
        is_choice=True,
    )


def _is_branch_open(at: int, arguments: Sequence[Bounds], result: Bounds) -> Bounds:
    """Whether an argument of an "if" may count. The condition does where it may change."""
    holds, may_hold = arguments[0]
    may_count = (may_hold - holds, may_hold, 1 - holds)[at]
    return Bounds(0 * may_count, may_count)


def _power_derivative(at: int, arguments: Sequence[Floats], result: Floats) -> Floats:
    base, exponent = arguments
    return result * np.log(base) if at else exponent * np.power(base, exponent - 1)


def _power_derivative_interval(at: int, arguments: Sequence[Bounds], result: Bounds) -> Bounds:
    base, exponent = arguments
    if intervals.is_exact(exponent):
        lowered = intervals.power(base, exactly(float(exponent.lower) - 1))
        return intervals.product(exponent, lowered)
    factor = intervals.logarithm(base) if at else intervals.quotient(exponent, base)
    return intervals.product(result, factor)


def _log_mean_derivative(ratio: Floats) -> Floats:
    """The derivative. Near 1 it is the start of its series, as rounding loses the formula."""
    logarithm = np.log(ratio)
    away = np.where(ratio == 0, np.inf, (logarithm - 1 + 1 / ratio) / logarithm**2)
    return np.where(np.abs(logarithm) < 1e-4, 1 / 2 - logarithm / 6, away)


_SUM = Operator(
    lambda *terms: reduce(np.add, terms), intervals.total, lambda *_: _ONE.lower, lambda *_: _ONE
)
_PRODUCT = Operator(
    lambda *factors: reduce(np.multiply, factors),
    lambda *factors: reduce(intervals.product, factors),
    lambda at, factors, _: reduce(np.multiply, [*factors[:at], *factors[at + 1 :]]),
    lambda at, factors, _: reduce(intervals.product, [*factors[:at], *factors[at + 1 :]]),
)

OPERATORS: dict[str, Operator] = {
    "+": _SUM,
    "*": _PRODUCT,
    "add": _SUM._replace(is_as_written=True),
    "multiply": _PRODUCT._replace(is_as_written=True),
    "divide": Operator(
        np.divide,
        intervals.quotient,
        lambda at, pair, result: (-result if at else 1) / pair[1],
        lambda at, pair, result: intervals.quotient(
            intervals.negated(result) if at else _ONE, pair[1]
        ),
        pole=Pole(argument=1),
        is_as_written=True,
    ),
    "**": Operator(
        np.power,
        intervals.power,
        _power_derivative,
        _power_derivative_interval,
        NOT_NEGATIVE,
        has_domain=lambda exponent: exponent % 1 != 0,
    ),
    "abs": _function(np.abs, np.sign),
    "exp": _function(np.exp, np.exp, rises=True),
    "log": _function(np.log, lambda x: 1 / x, NOT_NEGATIVE, pole=Pole()),
    "log10": _function(np.log10, lambda x: 1 / (x * np.log(10)), NOT_NEGATIVE, pole=Pole()),
    "sqrt": _function(np.sqrt, lambda x: 0.5 / np.sqrt(x), NOT_NEGATIVE),
    "sin": _function(np.sin, np.cos, interval=intervals.sine, derivative_interval=intervals.cosine),
    "cos": _function(
        np.cos,
        lambda x: -np.sin(x),
        interval=intervals.cosine,
        derivative_interval=lambda x: intervals.negated(intervals.sine(x)),
    ),
    "tan": _function(
        np.tan,
        lambda x: np.cos(x) ** -2,
        interval=intervals.tangent,
        derivative_interval=lambda x: intervals.power(intervals.cosine(x), exactly(-2.0)),
        pole=Pole(function="cos"),
    ),
    "sinh": _function(np.sinh, np.cosh, rises=True),
    "cosh": _function(np.cosh, np.sinh),
    "tanh": _function(np.tanh, lambda x: np.cosh(x) ** -2, rises=True),
    "asin": _function(np.arcsin, lambda x: (1 - x * x) ** -0.5, _UNIT),
    "acos": _function(np.arccos, lambda x: -((1 - x * x) ** -0.5), _UNIT),
    "atan": _function(np.arctan, lambda x: 1 / (1 + x * x), rises=True),
    "asinh": _function(np.arcsinh, lambda x: (1 + x * x) ** -0.5, rises=True),
    "acosh": _function(np.arccosh, lambda x: (x * x - 1) ** -0.5, (1, np.inf)),
    "atanh": _function(np.arctanh, lambda x: 1 / (1 - x * x), _UNIT),
    # The logarithmic mean of a number and 1. Pyomo has none: `poles.py` finds it in quotients.
    "log_mean": _function(
        lambda x: np.where(x == 1, 1.0, (x - 1) / np.log(x)), _log_mean_derivative, NOT_NEGATIVE
    ),
    "floor": _rounding(np.floor),
    "ceil": _rounding(np.ceil),
    "max": _extremum(np.maximum),
    "min": _extremum(np.minimum),
    "<": Operator(np.less, intervals.less, is_step=True, is_condition=True),
    "<=": Operator(np.less_equal, intervals.less, is_step=True, is_condition=True),
    "==": Operator(np.equal, intervals.equal, is_step=True, is_condition=True),
    "and": Operator(
        lambda *conditions: reduce(np.logical_and, conditions),
        partial(intervals.by_ends, np.minimum),
        is_condition=True,
    ),
    "if": Operator(
        np.where,
        intervals.either,
        lambda at, arguments, _: np.equal(at, np.where(arguments[0], 1, 2)).astype(float),
        _is_branch_open,
        is_choice=True,
    ),
}
