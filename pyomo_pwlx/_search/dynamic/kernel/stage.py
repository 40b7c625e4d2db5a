"""One stage for one value of the states: its tree of blocks, from the leaves to the root and back.

Each vertex has a function: the least cost of all that hangs from it, against its value. At a column
the blocks' functions add up. At a row they are convolved, and its value is the sum of their terms
and of the states' terms, less a number within its limits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.dynamic.kernel.functions import (
    add,
    append,
    best_split,
    convolve,
    line,
    moved,
    tolerance_at,
)
from pyomo_pwlx._search.dynamic.kernel.loops import loop_block, solve_loop
from pyomo_pwlx._search.dynamic.kernel.program import (
    COST,
    ENDLESS,
    FIRST_BLOCK,
    FIRST_INNER,
    INCOMING,
    INCOMING_BIT,
    IS_BRIDGE,
    IS_INTEGER,
    LAST_BLOCK,
    LOWER,
    MASK,
    NONE,
    PARENT,
    PREVIOUS,
    ROOT,
    UPPER,
    WINDOW_LOWER,
    WINDOW_UPPER,
    Program,
    column_value,
    is_given,
)

# In tracing, a loop's parent may be off by each of these many tolerances in turn.
_TRACING_SLACKS = 0.0, 4.0, 1000.0


class StageWork(NamedTuple):
    """A stage's functions as last worked out. A change of state redoes only those it touches."""

    stage: int
    first_block: int
    of_blocks: list[Floats]  #: Each block's own function.
    of_parents: list[Floats]  #: That of its parent, with this block and those before it.
    masks: Ints  #: (blocks, 2): the states that each of the two depends on.


def begin(program: Program, stage: int) -> StageWork:
    first, stop = program.stages[stage, FIRST_BLOCK], program.stages[stage + 1, FIRST_BLOCK]
    blocks, vertices = program.blocks, program.vertices
    masks = np.zeros((stop - first, 2), np.int64)
    for at in range(stop - first):
        block = first + at
        for place in range(blocks[block, FIRST_INNER], blocks[block + 1, FIRST_INNER]):
            vertex = program.inner[place]
            if vertex == program.stages[stage, INCOMING]:
                masks[at, 0] |= INCOMING_BIT
            elif vertices[vertex, LAST_BLOCK] != NONE:
                masks[at, 0] |= masks[vertices[vertex, LAST_BLOCK] - first, 1]
            else:
                masks[at, 0] |= vertices[vertex, MASK]
        masks[at, 1] = masks[at, 0] | vertices[blocks[block, PARENT], MASK]
        if blocks[block, PREVIOUS] != NONE:
            masks[at, 1] |= masks[blocks[block, PREVIOUS] - first, 1]
    nothing = np.empty((0, 4))
    return StageWork(stage, first, [nothing] * (stop - first), [nothing] * (stop - first), masks)


def root_function(
    program: Program, held: StageWork, key: int, changed: int, incoming: Floats, work: Ints
) -> Floats:
    """The function at the stage's root. `changed` has the bits that differ from the last call's.

    It is negative for the first call.
    """
    _work_out(program, held, key, changed, incoming, len(held.masks), work)
    return _function_of(program, held, program.stages[held.stage, ROOT], key, incoming)


def prepare_trace(
    program: Program, held: StageWork, key: int, incoming: Floats, work: Ints
) -> None:
    """Work out what a trace from a known level needs. The last convolution is usually not of it."""
    count = len(held.masks)
    last = held.first_block + count - 1
    row = program.inner[program.blocks[last, FIRST_INNER]]
    if program.blocks[last, IS_BRIDGE] and program.vertices[row, LAST_BLOCK] == last - 1 >= 0:
        _work_out(program, held, key, -1, incoming, count - 2, work)
        held.of_blocks[count - 2] = _block_function(program, held, last - 1, key, incoming, work)
    else:
        _work_out(program, held, key, -1, incoming, count, work)


def _work_out(
    program: Program,
    held: StageWork,
    key: int,
    changed: int,
    incoming: Floats,
    count: int,
    work: Ints,
) -> None:
    """Bring the functions of the first `count` blocks up to date."""
    for at in range(count):
        block = held.first_block + at
        parent = program.blocks[block, PARENT]
        if changed < 0 or held.masks[at, 0] & changed:
            held.of_blocks[at] = _block_function(program, held, block, key, incoming, work)
        if changed < 0 or held.masks[at, 1] & changed:
            before = _function_before(program, held, block, key)
            work[0] -= 50 + 4 * (len(before) + len(held.of_blocks[at]))
            if parent < program.n_columns:
                held.of_parents[at] = add(before, held.of_blocks[at])
                continue
            low, high = -np.inf, np.inf
            if program.vertices[parent, LAST_BLOCK] == block:
                low, high = program.numbers[parent, WINDOW_LOWER : WINDOW_UPPER + 1]
            held.of_parents[at] = convolve(before, held.of_blocks[at], low, high, work)


def _leaf_function(program: Program, vertex: int, key: int) -> Floats:
    """The function of a column or a row from which nothing hangs yet."""
    lower, upper = program.numbers[vertex, LOWER], program.numbers[vertex, UPPER]
    if vertex >= program.n_columns:
        row, given = vertex - program.n_columns, 0.0
        for entry in range(program.entry_starts[row], program.entry_starts[row + 1]):
            column = program.entry_columns[entry]
            if is_given(program, column):
                given += program.entry_values[entry] * column_value(program, column, key)
        return line(max(given - upper, -ENDLESS), min(given - lower, ENDLESS), 0.0)
    cost = program.numbers[vertex, COST]
    if not program.vertices[vertex, IS_INTEGER]:
        return line(lower, upper, cost)
    points, count = np.empty((max(int(upper - lower) + 1, 0), 4)), 0
    for k in range(len(points)):
        count = append(points, 0, count, lower + k, lower + k, cost, 0.0)
    return points


def _function_before(program: Program, held: StageWork, block: int, key: int) -> Floats:
    """The function of a block's parent, with the blocks before this one."""
    previous = program.blocks[block, PREVIOUS]
    if previous != NONE:
        return held.of_parents[previous - held.first_block]
    return _leaf_function(program, program.blocks[block, PARENT], key)


def _function_of(
    program: Program, held: StageWork, vertex: int, key: int, incoming: Floats
) -> Floats:
    """The function of a vertex with all that hangs from it. A member has none."""
    if vertex == program.stages[held.stage, INCOMING]:
        return incoming
    if vertex >= program.n_columns + program.n_rows:
        return incoming[:0]
    last = program.vertices[vertex, LAST_BLOCK]
    if last == NONE:
        f = _leaf_function(program, vertex, key)
    else:
        f = held.of_parents[last - held.first_block]
    if vertex < program.n_columns:
        return f
    numbers = program.numbers[vertex]
    return add(f, line(numbers[WINDOW_LOWER], numbers[WINDOW_UPPER], 0.0))


def _bridge_factor(program: Program, parent: int, inner: int) -> float:
    """The value that a bridge gives its parent, for each unit of its inner vertex."""
    row, column = max(parent, inner) - program.n_columns, min(parent, inner)
    entry = program.entry_starts[row]
    while program.entry_columns[entry] != column:
        entry += 1
    return program.entry_values[entry] if column == inner else -1 / program.entry_values[entry]


def _block_function(
    program: Program, held: StageWork, block: int, key: int, incoming: Floats, work: Ints
) -> Floats:
    parent = program.blocks[block, PARENT]
    if program.blocks[block, IS_BRIDGE]:
        inner = program.inner[program.blocks[block, FIRST_INNER]]
        f = _function_of(program, held, inner, key, incoming)
        return moved(f, _bridge_factor(program, parent, inner), 0.0, 0.0)
    lower, upper = -ENDLESS, ENDLESS
    if parent < program.n_columns:
        lower, upper = program.numbers[parent, LOWER], program.numbers[parent, UPPER]
    at_parent = line(lower, upper, 0.0)
    return _solve_loop(program, held, block, key, incoming, at_parent, np.empty(0), work)


def _solve_loop(
    program: Program,
    held: StageWork,
    block: int,
    key: int,
    incoming: Floats,
    at_parent: Floats,
    values: Floats,
    work: Ints,
) -> Floats:
    first, stop = program.blocks[block, FIRST_INNER], program.blocks[block + 1, FIRST_INNER]
    vertices, functions = np.empty(1 + stop - first, np.int64), [at_parent]
    vertices[0] = program.blocks[block, PARENT]
    for at in range(1, len(vertices)):
        vertices[at] = program.inner[first + at - 1]
        functions.append(_function_of(program, held, vertices[at], key, incoming))
    work[0] -= 200
    loop = loop_block(program, vertices, functions, key)
    return solve_loop(loop, functions, program.corners, values, work)


def trace_stage(
    program: Program, held: StageWork, key: int, incoming: Floats, point: Floats, work: Ints
) -> None:
    """From the root's value in `point`, fill in those of the stage's other vertices."""
    for at in range(len(held.masks) - 1, -1, -1):
        block = held.first_block + at
        parent, first = program.blocks[block, PARENT], program.blocks[block, FIRST_INNER]
        value = point[parent]
        if parent >= program.n_columns:
            before = _function_before(program, held, block, key)
            _, point[parent], value = best_split(before, held.of_blocks[at], value)
        if program.blocks[block, IS_BRIDGE]:
            inner = program.inner[first]
            point[inner] = value / _bridge_factor(program, parent, inner)
            continue
        values = np.empty(1 + program.blocks[block + 1, FIRST_INNER] - first)
        values[0] = np.nan
        for slack in _TRACING_SLACKS:
            if np.isnan(values[0]):
                room = slack * tolerance_at(value)
                at_parent = line(value - room, value + room, 0.0)
                _solve_loop(program, held, block, key, incoming, at_parent, values, work)
        if np.isnan(values[0]):
            work[0] = -1
            return
        for place in range(1, len(values)):
            point[program.inner[first + place - 1]] = values[place]
