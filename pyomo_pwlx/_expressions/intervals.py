"""Interval arithmetic on many intervals at once. NaN is for an interval with no value in it."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Bools, Floats

Range = tuple[float, float]
EVERYWHERE: Range = -np.inf, np.inf
NOT_NEGATIVE: Range = 0, np.inf
#: An argument may be off by this much through rounding, which must not put it outside a domain, nor
#: decide a step.
ARGUMENT_ROUNDING = 1e-12


def exactly(value: float) -> Bounds:
    end = np.array(value)
    return Bounds(end, end)


def is_exact(given: Bounds) -> bool:
    """Whether the interval is one number, as `exactly` makes it."""
    return given.lower is given.upper and not given.lower.ndim


def between(first: Floats, second: Floats) -> Bounds:
    return Bounds(np.minimum(first, second), np.maximum(first, second))


def by_ends(join: Callable[[Floats, Floats], Floats], *parts: Bounds) -> Bounds:
    """The range of a function that rises with each of its arguments."""
    return Bounds(*(reduce(join, ends) for ends in zip(*parts, strict=True)))


def total(*parts: Bounds) -> Bounds:
    return by_ends(np.add, *parts)


def negated(given: Bounds) -> Bounds:
    return Bounds(-given.upper, -given.lower)


def product(first: Bounds, second: Bounds) -> Bounds:
    """The range of a product. 0 times infinity is 0, as the ends stand for finite numbers."""
    for factor, other in ((first, second), (second, first)):
        if is_exact(factor) and factor.lower:
            if factor.lower == 1:
                return other
            ends = [factor.lower * end for end in other]
            return Bounds(*(ends if factor.lower > 0 else ends[::-1]))
    with np.errstate(invalid="ignore", over="ignore"):
        ends = [a * b for a in first for b in second]
        lower = reduce(np.minimum, ends)
        if np.isnan(lower).any():
            ends = [np.where((a == 0) | (b == 0), 0.0, a * b) for a in first for b in second]
            lower = reduce(np.minimum, ends)
    return Bounds(lower, reduce(np.maximum, ends))


def reciprocal(given: Bounds) -> Bounds:
    lower, upper = given
    with np.errstate(divide="ignore", over="ignore"):
        least = np.where((lower < 0) & (upper >= 0), -np.inf, 1 / np.where(upper == 0, -0.0, upper))
        return Bounds(least, np.where((lower <= 0) & (upper > 0), np.inf, 1 / (lower + 0.0)))


def quotient(above: Bounds, below: Bounds) -> Bounds:
    return product(above, reciprocal(below))


def sizes(given: Bounds) -> Bounds:
    """The range of the absolute values."""
    return Bounds(
        np.maximum(given.lower, -given.upper).clip(0), np.maximum(-given.lower, given.upper)
    )


def within(given: Bounds, domain: Range) -> Bounds:
    """The part of an argument's range that lies in a function's domain."""
    if domain == EVERYWHERE:
        return given
    least, most = domain
    is_out = (given.upper < least - ARGUMENT_ROUNDING) | (given.lower > most + ARGUMENT_ROUNDING)
    return Bounds(*(np.where(is_out, np.nan, end.clip(least, most)) for end in given))


def logarithm(given: Bounds) -> Bounds:
    return Bounds(*map(np.log, within(given, NOT_NEGATIVE)))


def power(base: Bounds, exponent: Bounds) -> Bounds:
    """The range of a power. It has no bound if the exponent varies and the base may reach 0."""
    if not is_exact(exponent):
        ends = np.exp(product(logarithm(base), exponent))
        return _unbounded_where(~(base.lower > 0), Bounds(*ends))
    number = float(exponent.lower)
    if number % 1:
        return between(*(end**number for end in within(base, NOT_NEGATIVE)))
    if number < 0:
        return reciprocal(power(base, exactly(-number)))
    return between(*(end**number for end in (base if number % 2 else sizes(base))))


def sine(given: Bounds) -> Bounds:
    return _wave(np.sin, np.pi / 2, given)


def cosine(given: Bounds) -> Bounds:
    return _wave(np.cos, 0, given)


def tangent(given: Bounds) -> Bounds:
    return _unbounded_where(_passes(given, np.pi / 2, np.pi), between(*map(np.tan, given)))


def padded(given: Bounds) -> Bounds:
    """The range of a step's argument, widened so that rounding does not decide the step."""
    below, above = (ARGUMENT_ROUNDING * (1 + np.abs(end)) for end in given)
    return Bounds(given.lower - below, given.upper + above)


def less(left: Bounds, right: Bounds) -> Bounds:
    """The range of the truth of `left < right`, and of `left <= right`."""
    left, right = padded(left), padded(right)
    holds, fails = left.upper < right.lower, left.lower > right.upper
    return Bounds(np.where(holds, 1.0, 0.0), np.where(fails, 0.0, 1.0))


def equal(left: Bounds, right: Bounds) -> Bounds:
    is_less = less(left, right)
    return Bounds(0 * is_less.lower, is_less.upper - is_less.lower)


def either(condition: Bounds, then: Bounds, otherwise: Bounds) -> Bounds:
    """The hull of the branches that the condition leaves open."""
    holds, fails = condition.lower > 0, condition.upper < 1
    hull = np.fmin(then.lower, otherwise.lower), np.fmax(then.upper, otherwise.upper)
    ends = zip(then, otherwise, hull, strict=True)
    return Bounds(*(np.where(holds, a, np.where(fails, b, both)) for a, b, both in ends))


def _wave(function: Callable[[Floats], Floats], peak: float, given: Bounds) -> Bounds:
    lower, upper = between(*map(function, given))
    return Bounds(
        np.where(_passes(given, peak + np.pi, 2 * np.pi), -1, lower),
        np.where(_passes(given, peak, 2 * np.pi), 1, upper),
    )


def _passes(given: Bounds, place: float, period: float) -> Bools:
    first, last = ((end - place) / period for end in given)
    return np.floor(last + ARGUMENT_ROUNDING) >= np.ceil(first - ARGUMENT_ROUNDING)


def _unbounded_where(is_open: Bools, given: Bounds) -> Bounds:
    return Bounds(np.where(is_open, -np.inf, given.lower), np.where(is_open, np.inf, given.upper))
