"""A small dense LP with bounded variables, solved for every value of its first variable.

The dual simplex method finds one optimum. From there the first variable moves each way, with a
pivot wherever a basic variable meets its bound. The result is a convex function.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.dynamic.kernel.functions import (
    END,
    INTERCEPT,
    SAME_INPUT,
    SLOPE,
    START,
    append,
)

#: The rows of a Tableau's `variables`.
LOWER, UPPER, COST, VALUE, REDUCED_COST = range(5)
#: In the basis, an equation's own variable, which has to be 0.
_ARTIFICIAL = -1
# A difference of this share of its terms is 0, and a smaller entry is no pivot.
_CANCELLED = 1e-11
# This share of the largest starting value may be lost to rounding.
_ROUNDING_OF_VALUES = 1e-14
_PIVOTS_PER_VARIABLE = 20


class Tableau(NamedTuple):
    """Room for the equations `matrix @ values + residuals = 0`, of which an LP uses a corner."""

    matrix: Floats
    variables: Floats
    residuals: Floats  #: Each equation's constant at first, and then its artificial variable.
    basis: Ints


def new_tableau(height: int, width: int) -> Tableau:
    return Tableau(
        np.empty((height, width)),
        np.empty((5, width)),
        np.empty(height),
        np.empty(height, np.int64),
    )


def cost_of(lp: Tableau, width: int) -> float:
    total = 0.0
    for j in range(width):
        total += lp.variables[COST, j] * lp.variables[VALUE, j]
    return total


def solve(lp: Tableau, width: int, work: Ints) -> bool:
    """Find an optimum, and say if there is one. If the method cycles, it uses up the work."""
    matrix, variables, residuals, basis = lp
    tolerance = SAME_INPUT
    for j in range(width):
        cost, lower, upper = variables[COST, j], variables[LOWER, j], variables[UPPER, j]
        value = lower if cost > 0 else upper if cost < 0 else min(max(0.0, lower), upper)
        variables[VALUE, j], variables[REDUCED_COST, j] = value, cost
        tolerance = max(tolerance, _ROUNDING_OF_VALUES * abs(value))
    for i in range(len(basis)):
        total = residuals[i]
        for j in range(width):
            total += matrix[i, j] * variables[VALUE, j]
        residuals[i], basis[i] = -total, _ARTIFICIAL

    for _ in range(_PIVOTS_PER_VARIABLE * width):
        row, needed = -1, 0.0
        for i in range(len(basis)):
            change = -residuals[i]
            j = basis[i]
            if j != _ARTIFICIAL:
                value = variables[VALUE, j]
                change = min(max(value, variables[LOWER, j]), variables[UPPER, j]) - value
            if abs(change) > max(abs(needed), tolerance):
                row, needed = i, change
        if row < 0:
            return True
        entering = _entering(lp, width, row, needed, 0)
        if entering < 0:
            return False
        _move(lp, entering, -needed / matrix[row, entering])
        _pivot(lp, width, row, entering, needed < 0, work)
    work[0] = -1
    return False


def _entering(lp: Tableau, width: int, row: int, direction: float, first: int) -> int:
    """The variable from `first` on that moves a row's basic one this way most cheaply, or -1."""
    matrix, variables = lp.matrix, lp.variables
    best, least, largest = -1, np.inf, 0.0
    for j in range(first, width):
        size = abs(matrix[row, j])
        if size <= _CANCELLED or j == lp.basis[row]:
            continue
        if matrix[row, j] * direction < 0:
            can_move = variables[VALUE, j] < variables[UPPER, j]
        else:
            can_move = variables[VALUE, j] > variables[LOWER, j]
        ratio = abs(variables[REDUCED_COST, j]) / size
        if can_move and (ratio < least or (ratio == least and size > largest)):
            best, least, largest = j, ratio, size
    return best


def _move(lp: Tableau, j: int, step: float) -> None:
    """Change a variable that is not basic, and the basic ones with it."""
    matrix, variables, residuals, basis = lp
    variables[VALUE, j] += step
    for i in range(len(basis)):
        if basis[i] == _ARTIFICIAL:
            residuals[i] -= matrix[i, j] * step
        else:
            variables[VALUE, basis[i]] -= matrix[i, j] * step


def _pivot(lp: Tableau, width: int, row: int, entering: int, at_upper: bool, work: Ints) -> None:
    """Exchange a row's basic variable, which has come to one of its bounds."""
    leaving = lp.basis[row]
    if leaving != _ARTIFICIAL:
        lp.variables[VALUE, leaving] = lp.variables[UPPER if at_upper else LOWER, leaving]
    _exchange(lp, width, row, entering, work)


def _exchange(lp: Tableau, width: int, row: int, entering: int, work: Ints) -> None:
    matrix, variables = lp.matrix, lp.variables
    pivot = matrix[row, entering]
    for j in range(width):
        matrix[row, j] /= pivot
    for i in range(len(lp.basis)):
        factor = matrix[i, entering]
        if i != row and factor != 0:
            for j in range(width):
                matrix[i, j] = _difference(matrix[i, j], factor * matrix[row, j])
    factor = variables[REDUCED_COST, entering]
    for j in range(width):
        reduced = _difference(variables[REDUCED_COST, j], factor * matrix[row, j])
        variables[REDUCED_COST, j] = reduced
    lp.basis[row] = entering
    work[0] -= 20 + len(lp.basis) * width // 4


def _difference(one: float, other: float) -> float:
    return one - other if abs(one - other) > _CANCELLED * abs(one) else 0.0


def most_pieces(width: int) -> int:
    """How many pieces `append_value_function` needs room for."""
    return 2 * _PIVOTS_PER_VARIABLE * width + 1


def append_value_function(
    lp: Tableau, spare: Tableau, width: int, constant: float, out: Floats, first: int, work: Ints
) -> int:
    """Write a solved LP's optimum against its first variable at `out[first:]`, as `append`."""
    x, y = lp.variables[VALUE, 0], constant + cost_of(lp, width)
    for i in range(len(lp.basis)):
        spare.residuals[i], spare.basis[i] = lp.residuals[i], lp.basis[i]
        for j in range(width):
            spare.matrix[i, j] = lp.matrix[i, j]
    for kind in range(len(lp.variables)):
        for j in range(width):
            spare.variables[kind, j] = lp.variables[kind, j]

    # The pieces wait in the rows that follow: those to the left backwards, from the middle.
    middle = first + most_pieces(width) // 2 + 1
    begin = _sweep(spare, width, -1, y, out, middle - 1, work) + 1
    stop = _sweep(lp, width, 1, y, out, middle, work)
    if begin == stop:
        return append(out, first, first, x, x, 0.0, y)
    count = first
    for k in range(begin, stop):
        start, end = out[k, START], out[k, END]
        count = append(out, first, count, start, end, out[k, SLOPE], out[k, INTERCEPT])
    return count


def _sweep(lp: Tableau, width: int, way: int, y: float, out: Floats, at: int, work: Ints) -> int:
    """Move the first variable one way to the end, and write each piece. Returns the next place."""
    matrix, variables, _, basis = lp
    for i in range(len(basis)):
        if basis[i] == 0:
            entering = _entering(lp, width, i, float(way), 1)
            if entering < 0:
                return at
            _exchange(lp, width, i, entering, work)

    for _ in range(_PIVOTS_PER_VARIABLE * width):
        x = variables[VALUE, 0]
        row, step = -1, variables[UPPER, 0] - x if way > 0 else x - variables[LOWER, 0]
        for i in range(len(basis)):
            rate, j = -way * matrix[i, 0], basis[i]
            if abs(rate) <= _CANCELLED:
                continue
            room = 0.0
            if j != _ARTIFICIAL:
                room = (variables[UPPER if rate > 0 else LOWER, j] - variables[VALUE, j]) / rate
            if room < step:
                row, step = i, room
        if step > 0:
            slope = variables[REDUCED_COST, 0]
            _move(lp, 0, way * step)
            out[at, START], out[at, END] = min(x, x + way * step), max(x, x + way * step)
            out[at, SLOPE], out[at, INTERCEPT] = slope, y - slope * x
            at, y = at + way, y + slope * way * step
        if row < 0:
            return at
        rate = -way * matrix[row, 0]
        entering = _entering(lp, width, row, -rate, 1)
        if entering < 0:
            return at
        _pivot(lp, width, row, entering, rate > 0, work)
    work[0] = -1
    return at
