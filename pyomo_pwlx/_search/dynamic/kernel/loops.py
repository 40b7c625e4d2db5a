"""The least cost of a block that has a loop or a member, against the value at its parent.

Each vertex of the block has some choices: a convex run of its function, or a cell of a member. Each
combination that bounds do not rule out is a parametric LP, and their lower envelope is the result.

A row's own variable is all that it has besides the block's columns, so the two add up to 0. The
block's equations are those of its rows, one for each axis of a member, and one for a parent row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.dynamic.kernel import parametric_lp
from pyomo_pwlx._search.dynamic.kernel.functions import (
    END,
    INTERCEPT,
    SLOPE,
    START,
    continues,
    envelope,
    tolerance_at,
    with_room,
)
from pyomo_pwlx._search.dynamic.kernel.parametric_lp import COST, LOWER, UPPER, VALUE, Tableau
from pyomo_pwlx._search.dynamic.kernel.program import (
    FIRST_CORNER,
    N_CELLS,
    N_CORNERS,
    Program,
    column_value,
    is_given,
)

# The columns of `choices`: a run's pieces, or where a cell's corners start and stop.
_FIRST, _STOP = range(2)
# The columns of `items`: a vertex, where its choices start, and for a member its first equation
# and its number of axes.
_VERTEX, _FIRST_CHOICE, _EQUATION, _N_AXES = range(4)


class LoopBlock(NamedTuple):
    """A block as dense equations. Its items are the parent and then the inner vertices."""

    items: Ints
    choices: Ints
    factors: Floats  #: (items, equations): the coefficients of a column or a row.
    constants: Floats
    ranges: Floats  #: (choices, equations, 2): what each choice may add to each equation.
    width: int  #: The most variables that a combination has.


def loop_block(program: Program, vertices: Ints, functions: list[Floats], key: int) -> LoopBlock:
    """The equations of a parent and its inner vertices, each of which has a function."""
    n_columns, first_member = program.n_columns, program.n_columns + program.n_rows
    items = np.zeros((len(vertices) + 1, 4), np.int64)
    height = most_choices = 0
    for at, vertex in enumerate(vertices):
        items[at, _VERTEX], items[at, _EQUATION] = vertex, height
        if vertex < first_member:
            height += vertex >= n_columns
            most_choices += len(functions[at])
        else:
            starts, shape = program.entry_starts[vertex - n_columns :], vertex - first_member
            items[at, _N_AXES] = starts[1] - starts[0]
            height += items[at, _N_AXES] + (program.shapes[shape, N_CORNERS] > 2)
            most_choices += program.shapes[shape, N_CELLS]

    factors, constants = np.zeros((len(vertices), height)), np.zeros(height)
    for at, vertex in enumerate(vertices):
        if vertex < n_columns:
            continue
        is_row, first = vertex < first_member, program.entry_starts[vertex - n_columns]
        if is_row:
            factors[at, items[at, _EQUATION]] = 1 if at else -1
        for entry in range(first, program.entry_starts[vertex - n_columns + 1]):
            column = program.entry_columns[entry]
            equation = items[at, _EQUATION] + (0 if is_row else entry - first)
            if not is_row and is_given(program, column):
                constants[equation] = column_value(program, column, key)
            for other in range(len(vertices)):
                if vertices[other] == column:
                    factors[other, equation] += program.entry_values[entry]

    block = LoopBlock(
        items,
        np.empty((most_choices, 2), np.int64),
        factors,
        constants,
        np.zeros((most_choices, height, 2)),
        0,
    )
    width = 0
    for at, vertex in enumerate(vertices):
        if vertex < first_member:
            width += _list_runs(block, at, functions[at])
        else:
            width += _list_cells(block, at, program.shapes[vertex - first_member], program.corners)
    return LoopBlock(items, block.choices, factors, constants, block.ranges, width)


def _list_runs(block: LoopBlock, at: int, f: Floats) -> int:
    """Make each convex run of a function a choice. Returns the most pieces that one has."""
    choice, first, longest = block.items[at, _FIRST_CHOICE], 0, 0
    for stop in range(1, len(f) + 1):
        if continues(f, stop) and f[stop, SLOPE] >= f[stop - 1, SLOPE]:
            continue
        block.choices[choice, _FIRST], block.choices[choice, _STOP] = first, stop
        for equation in range(len(block.constants)):
            factor = block.factors[at, equation]
            one, other = factor * f[first, START], factor * f[stop - 1, END]
            block.ranges[choice, equation, 0] = min(one, other)
            block.ranges[choice, equation, 1] = max(one, other)
        choice, first, longest = choice + 1, stop, max(longest, stop - first)
    block.items[at + 1, _FIRST_CHOICE] = choice
    return longest


def _list_cells(block: LoopBlock, at: int, shape: Ints, corners: Floats) -> int:
    """Make each cell of a member a choice. Returns how many variables one has, at most."""
    n_axes, first_choice = block.items[at, _N_AXES], block.items[at, _FIRST_CHOICE]
    size = shape[N_CORNERS] * n_axes
    for cell in range(shape[N_CELLS]):
        choice, first = first_choice + cell, shape[FIRST_CORNER] + cell * size
        block.choices[choice, _FIRST], block.choices[choice, _STOP] = first, first + size
        for axis in range(n_axes):
            least, most = np.inf, -np.inf
            for place in range(first + axis, first + size, n_axes):
                least, most = min(least, -corners[place]), max(most, -corners[place])
            equation = block.items[at, _EQUATION] + axis
            block.ranges[choice, equation, 0], block.ranges[choice, equation, 1] = least, most
    block.items[at + 1, _FIRST_CHOICE] = first_choice + shape[N_CELLS]
    return shape[N_CORNERS]


def solve_loop(
    block: LoopBlock, functions: list[Floats], corners: Floats, values: Floats, work: Ints
) -> Floats:
    """The block's least cost within the range of the parent's function.

    If `values` is not empty, it instead gets each item's value at the one cheapest point.
    """
    n_items, height = block.factors.shape
    lp = parametric_lp.new_tableau(height, block.width)
    spare = parametric_lp.new_tableau(height, block.width)
    room = parametric_lp.most_pieces(block.width) + 1
    pieces, count, least = np.empty((2 * room, 4)), 0, np.inf
    starts, n_parts = np.zeros(64, np.int64), 0

    later, sums = _ranges_of_later_items(block), np.zeros((n_items + 1, height, 2))
    chosen, depth = np.zeros(n_items, np.int64), 0
    chosen[0] = -1
    while depth >= 0 and work[0] >= 0:
        chosen[depth] += 1
        if chosen[depth] >= block.items[depth + 1, _FIRST_CHOICE]:
            depth -= 1
            continue
        work[0] -= 2 + height
        if not _may_hold(block, chosen[depth], depth, sums, later):
            continue
        if depth + 1 < n_items:
            depth += 1
            chosen[depth] = block.items[depth, _FIRST_CHOICE] - 1
            continue
        width, constant = _fill(lp, block, chosen, functions, corners)
        if not parametric_lp.solve(lp, width, work):
            continue
        if len(values):
            cost = constant + parametric_lp.cost_of(lp, width)
            if cost < least:
                least = cost
                _read_values(lp, block, chosen, values)
            continue
        pieces = with_room(pieces, count, room)
        count = parametric_lp.append_value_function(lp, spare, width, constant, pieces, count, work)
        n_parts += 1
        if n_parts == len(starts):
            starts = doubled(starts)
        starts[n_parts] = count
    return envelope(pieces, starts, n_parts, work)


def doubled(numbers: Ints) -> Ints:
    """An array of twice the length, which starts with these numbers."""
    larger = np.zeros(2 * len(numbers), np.int64)
    for k in range(len(numbers)):
        larger[k] = numbers[k]
    return larger


def _ranges_of_later_items(block: LoopBlock) -> Floats:
    """For each item, what the constants and all later items may add to each equation."""
    n_items, height = block.factors.shape
    later = np.empty((n_items, height, 2))
    for equation in range(height):
        low = high = block.constants[equation]
        for at in range(n_items - 1, -1, -1):
            later[at, equation, 0], later[at, equation, 1] = low, high
            least, most = np.inf, -np.inf
            for choice in range(block.items[at, _FIRST_CHOICE], block.items[at + 1, _FIRST_CHOICE]):
                least = min(least, block.ranges[choice, equation, 0])
                most = max(most, block.ranges[choice, equation, 1])
            low, high = low + least, high + most
    return later


def _may_hold(block: LoopBlock, choice: int, depth: int, sums: Floats, later: Floats) -> bool:
    """Add a choice to the sums of those before it, and say if each equation can still be 0."""
    for equation in range(len(block.constants)):
        low = sums[depth, equation, 0] + block.ranges[choice, equation, 0]
        high = sums[depth, equation, 1] + block.ranges[choice, equation, 1]
        if low + later[depth, equation, 0] > 4 * tolerance_at(low):
            return False
        if high + later[depth, equation, 1] < -4 * tolerance_at(high):
            return False
        sums[depth + 1, equation, 0], sums[depth + 1, equation, 1] = low, high
    return True


def _fill(
    lp: Tableau, block: LoopBlock, chosen: Ints, functions: list[Floats], corners: Floats
) -> tuple[int, float]:
    """Write the LP of a combination. Returns its number of variables, and its constant cost.

    A run has a variable for its first piece, and one for how far it goes along each later one.
    A cell has one for how far it goes from its first corner towards each other.
    """
    matrix, variables, residuals, _ = lp
    height, width, constant = len(residuals), 0, 0.0
    for equation in range(height):
        residuals[equation] = block.constants[equation]
    for at, choice in enumerate(chosen):
        first, stop = block.choices[choice, _FIRST], block.choices[choice, _STOP]
        n_axes = block.items[at, _N_AXES]
        if n_axes == 0:
            f = functions[at]
            constant += f[first, INTERCEPT]
            for k in range(first, stop):
                origin = 0.0 if k == first else f[k, START]
                variables[LOWER, width] = f[k, START] - origin
                variables[UPPER, width], variables[COST, width] = f[k, END] - origin, f[k, SLOPE]
                for equation in range(height):
                    matrix[equation, width] = block.factors[at, equation]
                width += 1
            continue
        own, is_simplex = block.items[at, _EQUATION], stop - first > 2 * n_axes
        for axis in range(n_axes):
            residuals[own + axis] -= corners[first + axis]
        if is_simplex:  # Its shares add up to 1, with the first corner's as one more variable.
            residuals[own + n_axes] = -1
        for corner in range(first if is_simplex else first + n_axes, stop, n_axes):
            length = 0.0
            for axis in range(n_axes):
                length = max(length, abs(corners[corner + axis] - corners[first + axis]))
            length = length if length > 0 else 1.0
            variables[LOWER, width], variables[UPPER, width], variables[COST, width] = 0, length, 0
            for equation in range(height):
                matrix[equation, width] = 0
            for axis in range(n_axes):
                matrix[own + axis, width] = (
                    corners[first + axis] - corners[corner + axis]
                ) / length
            if is_simplex:
                matrix[own + n_axes, width] = 1 / length
            width += 1
    return width, constant


def _read_values(lp: Tableau, block: LoopBlock, chosen: Ints, values: Floats) -> None:
    """Add up each item's variables, in the order in which `_fill` has laid them out."""
    width = 0
    for at, choice in enumerate(chosen):
        count = block.choices[choice, _STOP] - block.choices[choice, _FIRST]
        n_axes = block.items[at, _N_AXES]
        if n_axes > 0:
            count = count // n_axes if count > 2 * n_axes else count // n_axes - 1
        values[at] = 0
        for j in range(width, width + count):
            value = lp.variables[VALUE, j]
            values[at] += min(max(value, lp.variables[LOWER, j]), lp.variables[UPPER, j])
        width += count
