"""The arrays that the kernel works on, and those that it fills."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_pwlx._functions.arrays import Floats, Ints

#: Stands for no vertex, block or column.
NONE = -1
#: The bit of a mask that stands for the function which comes into a stage.
INCOMING_BIT = 1 << 62
#: Stands for a row's missing limit. It is far beyond every bound.
ENDLESS = 1e14

#: The columns of `vertices`. The vertices are a model's columns, then its rows and its members.
#: A vertex has its own block, the last block that hangs from it, and a mask of the states that
#: it reads. A column that is a state has a place in a state's key, and a least value.
BLOCK, LAST_BLOCK, MASK, IS_INTEGER, SHIFT, BITS, BASE, RANK = range(8)
#: The columns of `numbers`: a column's bounds and cost, or a row's limits. A row's window is what
#: the columns of its own block can make up for. A level must stay within its watched size.
LOWER, UPPER, COST, WINDOW_LOWER, WINDOW_UPPER, WATCHED = range(6)
#: The columns of `blocks`: the vertex that one hangs from, the block that hung from it before, and
#: where its own vertices start in `inner`. A bridge is one row and one column.
PARENT, PREVIOUS, FIRST_INNER, IS_BRIDGE = range(4)
#: The columns of `stages`: the vertex at which one ends, the level that comes into it, its kind,
#: where its blocks and its new states start, and a mask of the states that outlive it.
ROOT, INCOMING, KIND, FIRST_BLOCK, FIRST_NEW, KEPT = range(6)
#: The kinds of stage: one that only adds a cost, one that passes on a level, and a store's last.
ASIDE, PASSES_LEVEL, ENDS_STORE = range(3)
#: The columns of `shapes`: where a member's corners start, its cells, and their corners.
FIRST_CORNER, N_CELLS, N_CORNERS = range(3)


class Program(NamedTuple):
    """A model in stages. `blocks`, `stages` and the starts have one row more, which ends them."""

    n_columns: int
    n_rows: int
    vertices: Ints
    numbers: Floats
    entry_starts: Ints  #: For each row and then each member, where its entries or axes start.
    entry_columns: Ints
    entry_values: Floats
    shapes: Ints
    corners: Floats  #: For each cell and each of its corners, the value on each axis.
    blocks: Ints
    inner: Ints
    stages: Ints
    new_states: Ints
    check_starts: Ints  #: For each column, where its rows start in `checked_rows`.
    checked_rows: Ints  #: The rows that have states alone.


class History(NamedTuple):
    """The states before each of some stages, and after the last, with their functions."""

    starts: Ints  #: For each stage, where its states start.
    states: Ints  #: Each state's key, and where its function starts and stops in `pieces`.
    costs: Floats  #: What each state costs besides its function.
    pieces: Floats


#: The columns of a History's `states`.
KEY, FIRST_PIECE, STOP_PIECE = range(3)


def column_value(program: Program, column: int, key: int) -> float:
    """The value of a column that is fixed, or that is a state."""
    vertices = program.vertices
    if vertices[column, BITS] == 0:
        return program.numbers[column, LOWER]
    field = (key >> vertices[column, SHIFT]) & ((1 << vertices[column, BITS]) - 1)
    return float(vertices[column, BASE] + field)


def is_given(program: Program, column: int) -> bool:
    """Whether a column is fixed or a state, and so no vertex of any stage."""
    return program.vertices[column, RANK] != NONE
