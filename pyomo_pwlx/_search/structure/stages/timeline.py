"""The order of a network's stages.

A store is a long path through a component of the graph. Each column that cuts that path is a level,
and a stage is all that lies between two levels. Any other component is a stage too, which only adds
a cost. It comes as soon as a store has met all of its integers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Ints
from pyomo_pwlx._search.structure.graphs import components_of, distances, greatest
from pyomo_pwlx._search.structure.stages.blocks import BlockTree, Links, ends_of_pointers
from pyomo_pwlx._types import SparseMatrix

# A store's path has at least so many links.
_SHORTEST_STORE = 4
# The time of an integer that no store has is handed on through so many other components.
_ROUNDS_OF_TIMING = 3


class Ring(NamedTuple):
    """The two columns that a level has become, where a ring was cut open."""

    first: int
    last: int


class Bearings(NamedTuple):
    """For each vertex of the whole graph: its independent part, and roughly how far along it is."""

    part: Ints
    depth: Ints  #: No two parts have the same.

    @classmethod
    def of(cls, graph: SparseMatrix, is_backwards: bool) -> Bearings:
        part = components_of(graph)
        from_anywhere = distances(graph, np.unique(part, return_index=True)[1])
        depth = distances(graph, greatest(from_anywhere, part)).astype(np.intp)
        heights = depth[greatest(depth, part)]
        depth = heights[part] - depth if is_backwards else depth
        return cls(part, depth + ((heights + 1).cumsum() - heights - 1)[part])


class Timeline(NamedTuple):
    """The stages in order.

    Attributes:
        stage: That of each vertex, or -1. A level is in the stage that ends at it.
        roots: The vertex at which each stage ends.
        incoming: The level that comes into each, or -1.
        times: For each, the place among the stores' stages of the one that it goes with.
        in_store: Whether each is a store's.
        on_path: The blocks that a store's path goes through.
    """

    tree: BlockTree
    stage: Ints
    roots: Ints
    incoming: Ints
    times: Ints
    in_store: Bools
    on_path: Bools


def find_timeline(
    links: Links, has_column: Bools, bearings: Bearings, ring: Ring | None, is_backwards: bool
) -> Timeline:
    """The stages of the graph with these columns. The other free columns are taken for states."""
    graph, width = links.graph(has_column), len(has_column)
    component = components_of(graph)
    is_vertex = links.is_constraint | np.pad(has_column, (0, links.n_vertices - width))
    starts, roots, lengths = _ends_of_paths(graph, component, links.first_member)
    is_turned = bearings.depth[starts] > bearings.depth[roots]
    is_turned = np.where(bearings.depth[starts] == bearings.depth[roots], is_backwards, is_turned)
    starts, roots = np.where(is_turned, roots, starts), np.where(is_turned, starts, roots)
    stores = _stores(component, lengths, bearings.depth)
    if ring is not None:
        own = component[ring.last]
        starts[own], roots[own], stores = ring.first, ring.last, np.array([own])
    tree = BlockTree.of(graph, roots[is_vertex[roots]])

    on_path = _blocks_on_paths(tree, starts[stores])
    levels = tree.above[on_path]
    levels = levels[(levels < width) & (tree.block[levels] >= 0)]
    pointers = np.where(tree.block >= 0, tree.above[tree.block], np.arange(len(component)))
    next_stage = pointers.copy()
    pointers[levels] = levels
    ends = ends_of_pointers(pointers)
    stage_roots = np.append(levels, roots[is_vertex[roots]])
    number = np.full(len(ends), -1)
    number[stage_roots] = np.arange(len(stage_roots))

    # The stores' stages are timed first.
    store_rank = np.full(len(roots), -1)
    store_rank[stores] = np.arange(len(stores))
    rank = store_rank[component[stage_roots]]
    in_store, times = rank >= 0, np.full(len(stage_roots), -1)
    in_order = np.lexsort((-tree.rank[stage_roots], rank))[(~in_store).sum() :]
    times[in_order] = np.arange(len(in_order))
    is_state = ~has_column[links.columns]
    users = number[ends[links.constraints[is_state]]]
    times = _with_other_times(times, users, links.columns[is_state], width)

    depths, parts = bearings.depth[stage_roots], bearings.part[stage_roots]
    order = np.lexsort((depths, in_store, times, parts))
    number[stage_roots[order]] = np.arange(len(order))
    incoming = np.full(len(order), -1)
    fed = levels if ring is None else np.append(levels, ring.first)
    incoming[number[ends[next_stage[fed]]]] = fed
    return Timeline(
        tree, number[ends], stage_roots[order], incoming, times[order], in_store[order], on_path
    )


def _ends_of_paths(graph: SparseMatrix, component: Ints, first_member: int) -> tuple[Ints, ...]:
    """For each component, two vertices that are far apart and are no members, and how far."""
    can_end = np.arange(len(component)) < first_member
    from_anywhere = distances(graph, np.unique(component, return_index=True)[1])
    starts = greatest(np.where(can_end, from_anywhere, -1), component)
    from_start = distances(graph, starts)
    ends = greatest(np.where(can_end, from_start, -1), component)
    return starts, ends, from_start[ends].astype(np.intp)


def _stores(component: Ints, lengths: Ints, depth: Ints) -> Ints:
    """The long components, in order. Of those that lie side by side, only the longest counts."""
    first, last = np.full(len(lengths), depth.max()), np.zeros(len(lengths), dtype=np.intp)
    np.minimum.at(first, component, depth)
    np.maximum.at(last, component, depth)
    middle, is_taken, stores = (first + last) // 2, np.zeros(depth.max() + 1, dtype=bool), []
    long = np.flatnonzero(lengths >= _SHORTEST_STORE)
    for each in long[np.argsort(-lengths[long], kind="stable")].tolist():
        if not is_taken[middle[each]]:
            is_taken[first[each] : last[each] + 1] = True
            stores.append(each)
    return np.array(sorted(stores, key=middle.__getitem__), dtype=np.intp)


def _blocks_on_paths(tree: BlockTree, starts: Ints) -> Bools:
    on_path, block, above = [], tree.block.tolist(), tree.above.tolist()
    for vertex in starts.tolist():
        while block[vertex] >= 0:
            on_path.append(block[vertex])
            vertex = above[block[vertex]]
    return np.bincount(np.array(on_path, dtype=np.intp), minlength=len(block)) > 0


def _with_other_times(times: Ints, stages: Ints, states: Ints, width: int) -> Ints:
    """Time the stages that are no store's. Each of `stages` uses the like one of `states`.

    A state's time is that of the first timed stage that uses it, and a stage's that of its last
    state. One that is still without a time comes last.
    """
    never, in_store = len(times), times >= 0
    state_times = np.full(width, never)
    for _ in range(_ROUNDS_OF_TIMING):
        is_new = (times[stages] >= 0) & (state_times[states] == never)
        np.minimum.at(state_times, states[is_new], times[stages[is_new]])
        is_known = ~in_store[stages] & (state_times[states] < never)
        np.maximum.at(times, stages[is_known], state_times[states[is_known]])
    return np.where(times >= 0, times, never)
