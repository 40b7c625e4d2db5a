"""Write a model's stages as the arrays that the kernel reads."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, sums_by
from pyomo_pwlx._search.dynamic.bounds import FiniteProblem, with_finite_ranges
from pyomo_pwlx._search.dynamic.kernel import program as layout
from pyomo_pwlx._search.dynamic.kernel.program import NONE, Program
from pyomo_pwlx._search.structure.stages.finder import Stages
from pyomo_pwlx._search.structure.stages.network import NoSingleStore

# An integer may have so many values, and the states that are alive at once so many bits.
_MOST_VALUES, _MOST_BITS = 1024, 62
# With so many states alive, it is they that make a stage hard.
_MANY_STATES = 10
# A row's window is wider by this share of its terms, for their rounding.
_ROUNDING_OF_WINDOWS = 1e-6


def program_of(stages: Stages, cost: Floats) -> Program:
    """The program for these costs of the network's columns. Raises a NoSingleStore."""
    network, timeline, cells = stages.network, stages.timeline, stages.network.cells
    height, width = network.problem.matrix.shape
    levels = timeline.incoming[timeline.incoming >= 0]
    is_held = network.in_member
    if stages.ring is not None:
        is_held[list(stages.ring)], levels = True, levels[:0]
    ranges = with_finite_ranges(network.problem._replace(cost=cost), is_held, levels)
    problem = ranges.problem
    if (has_many := problem.integer & (problem.upper - problem.lower >= _MOST_VALUES)).any():
        raise NoSingleStore(
            f"There are over {_MOST_VALUES:,} values of {{}}.", has_many.nonzero()[0]
        )

    vertices = np.zeros((stages.links.n_vertices, 8), dtype=np.int64)
    vertices[:width, layout.IS_INTEGER] = problem.integer
    vertices[:width, layout.RANK] = np.where(network.is_free, NONE, 0)
    table = np.zeros((len(timeline.roots) + 1, 6), dtype=np.int64)
    table[:-1, layout.ROOT], table[:-1, layout.INCOMING] = timeline.roots, timeline.incoming
    passes = np.isin(
        timeline.roots,
        timeline.incoming if stages.ring is None else [*timeline.incoming, stages.ring.last],
    )
    table[:-1, layout.KIND] = np.select(
        [passes, timeline.in_store], [layout.PASSES_LEVEL, layout.ENDS_STORE], layout.ASIDE
    )
    new_states = _pack_states(stages, problem, vertices, table)
    blocks, inner = _pack_blocks(stages, vertices, table)

    matrix = problem.matrix
    has_only_states = sums_by(problem.row_of_entries, ~stages.is_state[matrix.indices], height) == 0
    checks = matrix.multiply(has_only_states[:, None]).tocsc()
    checks.eliminate_zeros()
    return Program(
        width,
        height,
        vertices,
        _numbers(stages, ranges),
        np.append(matrix.indptr[:-1], matrix.nnz + cells.starts).astype(np.int64),
        np.append(matrix.indices, cells.columns).astype(np.int64),
        np.append(matrix.data, np.ones(len(cells.columns))),
        np.ascontiguousarray(cells.shapes, dtype=np.int64),
        cells.corners,
        blocks,
        inner,
        table,
        new_states,
        checks.indptr.astype(np.int64),
        checks.indices.astype(np.int64),
    )


def lives_of_states(stages: Stages) -> tuple[Ints, Ints, Ints]:
    """The states in the order of their first stages, those stages, and their last ones."""
    links, count = stages.links, len(stages.timeline.roots)
    first, last = np.full(len(stages.is_state), count), np.full(len(stages.is_state), -1)
    users = stages.timeline.stage[links.constraints]
    np.minimum.at(first, links.columns, users)
    np.maximum.at(last, links.columns, users)
    states = np.flatnonzero(stages.is_state)
    states = states[np.argsort(first[states], kind="stable")]
    return states, first[states], last[states]


def _pack_states(stages: Stages, problem: MatrixProblem, vertices: Ints, table: Ints) -> Ints:
    """Give each state some bits of the key for its life. Returns the states in order."""
    states, first, last = lives_of_states(stages)
    bits = np.frexp(np.maximum(problem.upper - problem.lower, 1)[states])[1].astype(np.int64)
    shifts, free_from = [], [0] * _MOST_BITS
    for born, dies, count in zip(first.tolist(), last.tolist(), bits.tolist(), strict=True):
        shift = 0
        while shift + count <= _MOST_BITS and max(free_from[shift : shift + count]) > born:
            shift += 1
        if shift + count > _MOST_BITS:
            raise too_many_states(stages, born)
        free_from[shift : shift + count] = [dies + 1] * count
        shifts.append(shift)
    masks = ((1 << bits) - 1) << np.array(shifts, dtype=np.int64)
    for field, values in (
        (layout.SHIFT, shifts),
        (layout.BITS, bits),
        (layout.BASE, problem.lower[states]),
        (layout.RANK, 1 + np.arange(len(states))),
    ):
        vertices[states, field] = values

    mask_of, links = np.zeros(len(stages.is_state), dtype=np.int64), stages.links
    mask_of[states] = masks
    np.bitwise_or.at(vertices[:, layout.MASK], links.constraints, mask_of[links.columns])
    changes = np.zeros(len(table), dtype=np.int64)
    np.add.at(changes, first, masks)
    np.subtract.at(changes, last, masks)
    table[:, layout.KEPT] = changes.cumsum()
    table[:, layout.FIRST_NEW] = first.searchsorted(np.arange(len(table)))
    return states.astype(np.int64)


def too_many_states(stages: Stages, stage: int) -> NoSingleStore:
    states, first, last = lives_of_states(stages)
    alive = states[(first <= stage) & (last >= stage)]
    return NoSingleStore("Its steps are linked by too many integers at once: {}.", alive)


def too_much_work(stages: Stages, stage: int) -> NoSingleStore:
    """The obstacle of a stage that the kernel has given up on, with the model's own columns."""
    obstacle = too_many_states(stages, stage)
    if len(obstacle.columns) < _MANY_STATES:
        own = np.flatnonzero(stages.timeline.stage[: len(stages.is_state)] == stage)
        own = own if len(own) else np.array(obstacle.columns, dtype=np.intp)
        obstacle = NoSingleStore(
            "There are too many cases to keep apart at {}, as with an integer level, or with flows "
            "of fixed sizes beside a loss.",
            own,
        )
    return stages.network.in_model(obstacle)


def _pack_blocks(stages: Stages, vertices: Ints, table: Ints) -> tuple[Ints, Ints]:
    """Order the blocks so that each comes after all below it. Returns them and their vertices.

    Of the blocks that hang from one vertex, that on the store's path is last. So the others are
    combined while their functions are short.
    """
    tree, stage = stages.timeline.tree, stages.timeline.stage
    sizes = tree.sizes
    heads = np.flatnonzero(sizes)
    parents = tree.above[heads]
    order = np.lexsort((stages.timeline.on_path[heads], -tree.rank[parents], stage[parents]))
    heads, parents = heads[order], parents[order]
    number = np.full(len(sizes), NONE)
    number[heads] = np.arange(len(heads))

    blocks = np.zeros((len(heads) + 1, 4), dtype=np.int64)
    blocks[:-1, layout.PARENT] = parents
    follows = np.diff(parents, prepend=NONE) == 0
    blocks[:-1, layout.PREVIOUS] = np.where(follows, np.arange(len(heads)) - 1, NONE)
    blocks[1:, layout.FIRST_INNER] = sizes[heads].cumsum()
    blocks[:-1, layout.IS_BRIDGE] = (sizes[heads] == 1) & (heads < stages.links.first_member)
    vertices[:, layout.LAST_BLOCK] = NONE
    np.maximum.at(vertices[:, layout.LAST_BLOCK], parents, np.arange(len(heads)))
    table[:, layout.FIRST_BLOCK] = stage[parents].searchsorted(np.arange(len(table)))

    # Integers and members come first, as their choices rule out most.
    inner = np.flatnonzero(tree.block >= 0)
    is_member, is_integer = inner >= stages.links.first_member, vertices[inner, layout.IS_INTEGER]
    order = np.lexsort((~is_member, 1 - is_integer, number[tree.block[inner]]))
    return blocks, inner[order].astype(np.int64)


def _numbers(stages: Stages, ranges: FiniteProblem) -> Floats:
    problem, tree = ranges.problem, stages.timeline.tree
    height, width = problem.matrix.shape
    numbers = np.zeros((width + height, 6))
    numbers[:, layout.LOWER] = np.append(problem.lower, problem.row_lower)
    numbers[:, layout.UPPER] = np.append(problem.upper, problem.row_upper)
    numbers[:width, layout.COST], numbers[:width, layout.WATCHED] = problem.cost, ranges.watched

    row, column, factor = problem.row_of_entries, problem.matrix.indices, problem.matrix.data
    block = tree.block[width + row]
    is_own: Bools = (block >= 0) & ((tree.block[column] == block) | (tree.above[block] == column))
    ends = -factor * np.array([problem.lower[column], problem.upper[column]]) * is_own
    for field, terms, side in (
        (layout.WINDOW_LOWER, ends.min(axis=0), -1),
        (layout.WINDOW_UPPER, ends.max(axis=0), 1),
    ):
        numbers[width:, field] = sums_by(
            row, terms + side * _ROUNDING_OF_WINDOWS * np.abs(terms), height
        )
    return numbers
