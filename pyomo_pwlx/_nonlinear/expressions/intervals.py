"""Interval arithmetic on many intervals at once. NaN is for an interval with no value in it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._nonlinear.expressions.nodes import COMPARISONS, FUNCTIONS, Affine, Call, Node

_EVERYWHERE = -np.inf, np.inf
#: The functions that rise or fall throughout, each with its domain.
_MONOTONE = {
    **dict.fromkeys(("exp", "sinh", "tanh", "atan", "asinh"), _EVERYWHERE),
    **dict.fromkeys(("log", "log10", "sqrt", "log_mean"), (0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1, 1)),
    "acosh": (1, np.inf),
}
_ROUNDING = 1e-12
_LARGEST = 1e150


def enclosure(node: Node, *box: Bounds) -> Bounds:
    """A range that holds the node's values on each cell. `box` has the cells of each variable."""
    with np.errstate(all="ignore"):
        return Bounds(*np.broadcast_arrays(*_of(node, box), box[0].lower)[:2])


def product(first: Bounds, second: Bounds) -> Bounds:
    """0 times infinity counts as 0, as the ends stand for finite numbers."""
    for factor, other in ((first, second), (second, first)):
        if factor.lower is factor.upper and not np.ndim(factor.lower) and factor.lower:
            ends = [factor.lower * end for end in other]
            return Bounds(*(ends if factor.lower > 0 else ends[::-1]))
    with np.errstate(invalid="ignore", over="ignore"):
        ends = [a * b for a in first for b in second]
        lower = reduce(np.minimum, ends)
        if np.isnan(lower).any():
            ends = [np.where((a == 0) | (b == 0), 0.0, a * b) for a in first for b in second]
            lower = reduce(np.minimum, ends)
    return Bounds(lower, reduce(np.maximum, ends))


def exactly(value: float) -> Bounds:
    end = np.array(value)
    return Bounds(end, end)


def reciprocal(given: Bounds) -> Bounds:
    lower, upper = given
    with np.errstate(divide="ignore", over="ignore"):
        least = np.where((lower < 0) & (upper >= 0), -np.inf, 1 / np.where(upper == 0, -0.0, upper))
        return Bounds(least, np.where((lower <= 0) & (upper > 0), np.inf, 1 / (lower + 0.0)))


def _of(node: Node, box: Sequence[Bounds]) -> Bounds:
    if isinstance(node, Affine):
        return of_leaf(node, box)
    return of_call(node, [_of(each, box) for each in node.arguments])


def of_leaf(leaf: Affine, box: Sequence[Bounds]) -> Bounds:
    total = exactly(leaf.constant)
    for variable, coef in leaf.form:
        low, high = box[variable] if coef > 0 else box[variable][::-1]
        total = Bounds(total.lower + coef * low, total.upper + coef * high)
    return total


def of_call(node: Call, parts: list[Bounds]) -> Bounds:
    """The enclosure of a call, from those of its arguments.

    A lower end that overflows stays finite, as does an upper, so infinities never cancel.
    """
    lower, upper = _of_outermost(node, parts)
    return Bounds(np.minimum(lower, _LARGEST), np.maximum(upper, -_LARGEST))


def _of_outermost(node: Call, parts: list[Bounds]) -> Bounds:
    name, first = node.name, parts[0]
    if name in ("+", "add", "max", "min", "and"):
        join = {"max": np.maximum, "min": np.minimum, "and": np.minimum}.get(name, np.add)
        return Bounds(*(reduce(join, ends) for ends in zip(*parts, strict=True)))
    if name in ("*", "multiply"):
        return reduce(product, parts)
    if name == "divide":
        return product(first, reciprocal(parts[1]))
    if name == "**":
        exponent = node.arguments[1]
        if isinstance(exponent, Affine) and not exponent.form:
            return power(first, exponent.constant)
        logarithm = product(monotone("log", first), parts[1])
        return Bounds(*np.where(first.lower > 0, monotone("exp", logarithm), _all(logarithm.lower)))
    if name == "if":
        return either(first, parts[1], parts[2])
    if name in COMPARISONS:
        return _comparison(name, *map(_padded, parts))
    if name in ("floor", "ceil"):
        return Bounds(*map(FUNCTIONS[name], _padded(first)))
    if name in _MONOTONE:
        return monotone(name, first)
    if name in ("abs", "cosh"):
        return Bounds(*map(FUNCTIONS[name], sizes(first)))
    return periodic(name, first)


def either(condition: Bounds, then: Bounds, otherwise: Bounds) -> Bounds:
    """The hull of the branches that the condition leaves open."""
    holds, fails = condition.lower > 0, condition.upper < 1
    hull = np.fmin(then.lower, otherwise.lower), np.fmax(then.upper, otherwise.upper)
    ends = zip(then, otherwise, hull, strict=True)
    return Bounds(*(np.where(holds, a, np.where(fails, b, both)) for a, b, both in ends))


def _padded(given: Bounds) -> Bounds:
    """The argument of a step, which rounding must not decide."""
    lower, upper = given
    return Bounds(lower - _ROUNDING * (1 + np.abs(lower)), upper + _ROUNDING * (1 + np.abs(upper)))


def _comparison(name: str, left: Bounds, right: Bounds) -> Bounds:
    is_below, is_above = left.upper < right.lower, left.lower > right.upper
    if name == "==":
        return Bounds(np.zeros(is_below.shape), np.where(is_below | is_above, 0.0, 1.0))
    return Bounds(np.where(is_below, 1.0, 0.0), np.where(is_above, 0.0, 1.0))


def _all(like: Floats) -> Bounds:
    return Bounds(np.full_like(like, -np.inf), np.full_like(like, np.inf))


def _sorted(first: Floats, second: Floats) -> Bounds:
    return Bounds(np.minimum(first, second), np.maximum(first, second))


def sizes(given: Bounds) -> Bounds:
    """The range of the absolute values."""
    return Bounds(
        np.maximum(given.lower, -given.upper).clip(0), np.maximum(-given.lower, given.upper)
    )


def _within(given: Bounds, least: float, most: float) -> Bounds:
    is_out = (given.upper < least - _ROUNDING) | (given.lower > most + _ROUNDING)
    return Bounds(*(np.where(is_out, np.nan, end.clip(least, most)) for end in given))


def monotone(name: str, given: Bounds) -> Bounds:
    return _sorted(*map(FUNCTIONS[name], within_domain(name, given)))


def within_domain(name: str, given: Bounds) -> Bounds:
    """The part of an argument's range on which a function is defined."""
    domain = _MONOTONE.get(name, _EVERYWHERE)
    return given if domain == _EVERYWHERE else _within(given, *domain)


def power(base: Bounds, exponent: float) -> Bounds:
    if exponent % 1:
        return _sorted(*(end**exponent for end in _within(base, 0, np.inf)))
    if exponent < 0:
        return reciprocal(power(base, -exponent))
    return _sorted(*(end**exponent for end in (base if exponent % 2 else sizes(base))))


def periodic(name: str, given: Bounds) -> Bounds:
    def passes(place: float, period: float) -> Bools:
        turns = [(end - place) / period for end in given]
        return np.floor(turns[1] + _ROUNDING) >= np.ceil(turns[0] - _ROUNDING)

    lower, upper = _sorted(*map(FUNCTIONS[name], given))
    if name == "tan":
        return Bounds(*np.where(passes(np.pi / 2, np.pi), _all(lower), (lower, upper)))
    peak = np.pi / 2 if name == "sin" else 0
    return Bounds(
        np.where(passes(peak + np.pi, 2 * np.pi), -1, lower),
        np.where(passes(peak, 2 * np.pi), 1, upper),
    )
