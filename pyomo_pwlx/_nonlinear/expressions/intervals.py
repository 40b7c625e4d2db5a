"""Interval arithmetic on many intervals at once. NaN is for an interval with no value in it."""

from __future__ import annotations

from functools import reduce

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._nonlinear.expressions.nodes import FUNCTIONS, Affine, Node
from pyomo_pwlx._rows.problem import Bounds

#: The functions that rise or fall throughout, each with its domain.
_MONOTONE = {
    **dict.fromkeys(("exp", "sinh", "tanh", "atan", "asinh", "ceil", "floor"), (-np.inf, np.inf)),
    **dict.fromkeys(("log", "log10", "sqrt"), (0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1, 1)),
    "acosh": (1, np.inf),
}
_ROUNDING = 1e-12
_LARGEST = 1e150


def enclosure(node: Node, cells: Bounds) -> Bounds:
    """For a node of one variable, a range that holds its values on each cell."""
    with np.errstate(all="ignore"):
        return Bounds(*np.broadcast_arrays(*_of(node, cells), cells.lower)[:2])


def product(first: Bounds, second: Bounds) -> Bounds:
    """0 times infinity counts as 0, as the ends stand for finite numbers."""
    with np.errstate(invalid="ignore", over="ignore"):
        ends = [np.where((a == 0) | (b == 0), 0.0, a * b) for a in first for b in second]
    return Bounds(reduce(np.minimum, ends), reduce(np.maximum, ends))


def reciprocal(given: Bounds) -> Bounds:
    lower, upper = given
    with np.errstate(divide="ignore", over="ignore"):
        least = np.where((lower < 0) & (upper >= 0), -np.inf, 1 / np.where(upper == 0, -0.0, upper))
        return Bounds(least, np.where((lower <= 0) & (upper > 0), np.inf, 1 / (lower + 0.0)))


def _of(node: Node, cells: Bounds) -> Bounds:
    """A lower end that overflows stays finite, as does an upper, so infinities never cancel."""
    lower, upper = _of_outermost(node, cells)
    return Bounds(np.minimum(lower, _LARGEST), np.maximum(upper, -_LARGEST))


def _of_outermost(node: Node, cells: Bounds) -> Bounds:
    if isinstance(node, Affine):
        if not node.form:
            return Bounds(np.array(node.constant), np.array(node.constant))
        return _sorted(*(node.form[0][1] * end + node.constant for end in cells))
    name, parts = node.name, [_of(each, cells) for each in node.arguments]
    first = parts[0]
    if name in ("+", "max", "min"):
        join = {"+": np.add, "max": np.maximum, "min": np.minimum}[name]
        return Bounds(*(reduce(join, ends) for ends in zip(*parts, strict=True)))
    if name == "*":
        return reduce(product, parts)
    if name == "**":
        power = node.arguments[1]
        if isinstance(power, Affine) and not power.form:
            return _power(first, power.constant)
        exponent = product(_monotone("log", first), parts[1])
        return Bounds(*np.where(first.lower > 0, _monotone("exp", exponent), _all(exponent.lower)))
    if name == "if":
        return Bounds(
            np.fmin(parts[1].lower, parts[2].lower), np.fmax(parts[1].upper, parts[2].upper)
        )
    if name in _MONOTONE:
        return _monotone(name, first)
    if name in ("abs", "cosh"):
        return Bounds(*map(FUNCTIONS[name], _sizes(first)))
    if name in ("sin", "cos", "tan"):
        return _periodic(name, first)
    return Bounds(np.array(0.0), np.array(1.0))  # A condition.


def _all(like: Floats) -> Bounds:
    return Bounds(np.full_like(like, -np.inf), np.full_like(like, np.inf))


def _sorted(first: Floats, second: Floats) -> Bounds:
    return Bounds(np.minimum(first, second), np.maximum(first, second))


def _sizes(given: Bounds) -> Bounds:
    return Bounds(
        np.maximum(given.lower, -given.upper).clip(0), np.maximum(-given.lower, given.upper)
    )


def _within(given: Bounds, least: float, most: float) -> Bounds:
    is_out = (given.upper < least - _ROUNDING) | (given.lower > most + _ROUNDING)
    return Bounds(*(np.where(is_out, np.nan, end.clip(least, most)) for end in given))


def _monotone(name: str, given: Bounds) -> Bounds:
    return _sorted(*map(FUNCTIONS[name], _within(given, *_MONOTONE[name])))


def _power(base: Bounds, power: float) -> Bounds:
    if power % 1:
        return _sorted(*(end**power for end in _within(base, 0, np.inf)))
    if power < 0:
        return reciprocal(_power(base, -power))
    return _sorted(*(end**power for end in (base if power % 2 else _sizes(base))))


def _periodic(name: str, given: Bounds) -> Bounds:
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
