"""Find the order of a model's time steps from its matrix alone.

A breadth-first search from one end of the graph meets the steps in turn. First the hubs are set
aside: rows and columns, such as a yearly total or a capacity, that would put every step next to
every other. A ring, as a cyclic store makes, is cut open. Then each node moves to the mean of its
neighbours a number of times, which draws the constraints of one step together.

Source of the search from an end: George and Liu, An implementation of a pseudoperipheral node
finder (1979).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, sums_by
from pyomo_pwlx._search.structure.graphs import as_graph, components_of, distances, greatest
from pyomo_pwlx._search.structure.incidence import MOST_LINKS, Incidence
from pyomo_pwlx._types import SparseMatrix

#: A model of fewer steps is no chain.
FEWEST_STEPS = 6
#: A row or column with fewer links is no hub.
LEAST_HUB_DEGREE = 16
# A graph holds together if the component of a typical node keeps this share of its size.
_TOGETHER = 0.7
# Hubs that alone hold the steps together must have this many times more links than there are hubs.
_LINKS_PER_HUB = 4
# And a step may be in only so many totals, of which an equation counts twice. With more, the steps
# are really a fleet's units and the totals its hourly balances, which leave a window no room.
_TOTALS_PER_STEP = 4
# Cutting a ring open doubles its depth, less what dangles from it.
_UNFOLDED = 1.5
_SMOOTHING_PASSES = 30


class Order(NamedTuple):
    constraints: Ints  #: All active constraints, from one end of the chain to the other.
    places: Floats  #: Their places, in ascending order. A step is about 2 long.
    steps: float  #: About how many time steps there are.
    is_ring: bool  #: Whether the last are linked to the first.
    is_total: Bools  #: For each of the constraints: whether it is a hub that no window can hold.


class _Levels(NamedTuple):
    """Each node's component, and its distance from one end of that."""

    component: Ints
    depth: Ints


def find_order(incidence: Incidence) -> Order | None:
    """The order of the constraints, or None if they form no chain."""
    if not incidence.choices.any():
        return None
    whole, count = as_graph(incidence.links), len(incidence.sizes)
    choices = np.pad(incidence.choices, (0, len(incidence.degrees)))
    is_hub = _hubs(incidence, whole, choices)
    if not (incidence.is_row & incidence.is_active & ~is_hub[:count]).any():
        return None
    graph = _without(whole, is_hub)
    folded = _levels(graph)
    levels = _unfolded(graph, folded)
    if (steps := _steps(levels, choices)) < FEWEST_STEPS:
        return None

    is_ring = bool((levels.depth != folded.depth).any())
    place = _smoothed(graph, _forwards(incidence, levels, steps))
    is_placed = (np.diff(graph.indptr) > 0).astype(float)
    place[is_hub] = ((whole @ (place * is_placed)) / np.maximum(whole @ is_placed, 1))[is_hub]
    active = np.flatnonzero(incidence.is_active)
    in_order = active[np.argsort(place[active], kind="stable")]
    is_total = is_hub[:count] & (incidence.sizes > min(MOST_LINKS, steps / 2))
    return Order(in_order, place[in_order], steps, is_ring, is_total[in_order])


def _hubs(incidence: Incidence, graph: SparseMatrix, choices: Floats) -> Bools:
    """The nodes with the most links, down to those that are needed to hold a step together."""
    is_member = np.pad(~incidence.is_row, (0, len(incidence.degrees)))
    degrees = np.diff(graph.indptr) * ~is_member
    classes = np.log2(np.maximum(degrees, 1)).astype(np.intp) * (degrees >= LEAST_HUB_DEGREE)
    is_hub, rest = np.zeros(len(degrees), dtype=bool), graph
    size = _typical_component(rest, choices) if classes.any() else 0
    for least in np.unique(classes[classes > 0])[::-1].tolist():
        more = classes >= least
        smaller = _without(graph, more)
        smaller_size = _typical_component(smaller, choices)
        if smaller_size < _TOGETHER * size:
            are_few = (
                _LINKS_PER_HUB * more.sum() <= degrees[more].min()
                and _totals_per_component(incidence, graph, more, choices) <= _TOTALS_PER_STEP
            )
            if not are_few or _steps(_levels(rest), choices) >= 2 * FEWEST_STEPS:
                break
        is_hub, rest, size = more, smaller, smaller_size
    return is_hub


def _totals_per_component(
    incidence: Incidence, graph: SparseMatrix, is_hub: Bools, choices: Floats
) -> float:
    """How many of the hubs' rows use a choice's component, on average, with the hubs out."""
    problem, component = incidence.model.problem, components_of(_without(graph, is_hub))
    totals = np.flatnonzero(is_hub[: len(problem.row_lower)])
    weights = 1 + (problem.row_lower == problem.row_upper)[totals]
    links = graph[totals].tocoo()
    total, used = np.divmod(
        np.unique(links.row.astype(np.intp) * len(component) + component[links.col]), len(component)
    )
    counts = sums_by(used, weights[total], len(component))
    return float(np.average(counts[component], weights=choices))


def _without(graph: SparseMatrix, nodes: Bools) -> SparseMatrix:
    """The graph in which these nodes have no links."""
    rest = graph.copy()
    rest.data[nodes[rest.indices] | nodes.repeat(np.diff(rest.indptr))] = 0
    rest.eliminate_zeros()
    return rest


def _typical_component(graph: SparseMatrix, choices: Floats) -> float:
    return _typical_size(components_of(graph), choices)


def _typical_size(groups: Ints, choices: Floats) -> float:
    """The size of the group that a choice lies in, on average."""
    sizes = np.bincount(groups, choices)
    return float(sizes @ sizes / sizes.sum())


def _steps(levels: _Levels, choices: Floats) -> float:
    """About how many steps there are. A step is a level of constraints and one of columns."""
    pairs = _first_level_of_components(levels)[levels.component] + levels.depth // 2
    return float(choices.sum()) / _typical_size(pairs, choices)


def _levels(graph: SparseMatrix) -> _Levels:
    """The levels from an end of each component, which is the node furthest from another."""
    component = components_of(graph)
    from_anywhere = distances(graph, np.unique(component, return_index=True)[1])
    depth = distances(graph, greatest(from_anywhere, component))
    return _Levels(component, depth.astype(np.intp))


def _heights(levels: _Levels) -> Ints:
    """The greatest depth in each component."""
    heights = np.zeros(levels.component.max() + 1, dtype=np.intp)
    np.maximum.at(heights, levels.component, levels.depth)
    return heights


def _first_level_of_components(levels: _Levels) -> Ints:
    spans = _heights(levels) + 2
    return spans.cumsum() - spans


def _unfolded(graph: SparseMatrix, levels: _Levels) -> _Levels:
    """The levels with each ring cut open.

    The search goes both ways round a ring, so its middle levels are two strands. One is cut.
    """
    component, depth = levels
    heights = _heights(levels)
    height = heights[component]
    in_middle = (3 * depth >= height) & (3 * depth <= 2 * height) & (height >= FEWEST_STEPS)
    if not in_middle.any():
        return levels
    strand = components_of(_without(graph, ~in_middle))
    strand_size = np.bincount(strand)[strand] * in_middle
    in_largest = (strand == strand[greatest(strand_size, component)][component]) & in_middle
    is_cut, is_first = (in_largest & (depth == height // 2 + more) for more in (0, 1))
    if not is_first.any():
        return levels

    around = distances(_without(graph, is_cut), np.flatnonzero(is_first))
    is_reached = np.isfinite(around)
    opened = np.where(is_reached, around, 0).astype(np.intp)
    new_heights = _heights(_Levels(component, opened))
    is_ring = (new_heights > _UNFOLDED * heights)[component]
    opened[~is_reached] = new_heights[component[~is_reached]] + 1
    return _Levels(component, np.where(is_ring, opened, depth))


def _forwards(incidence: Incidence, levels: _Levels, steps: float) -> _Levels:
    """The levels, with each component turned so that time most likely runs with them.

    Rolling does better from a known state to a free end. At the start, rows lack the columns of the
    step before. At the end, columns lack the rows of the step after. So the start has rows of an
    odd shape, and the end has such columns.
    """
    problem = incidence.model.problem
    signs = np.bincount(problem.row_of_entries, np.sign(problem.matrix.data), len(incidence.sizes))
    is_equation = np.zeros(len(signs))
    is_equation[incidence.is_row] = problem.row_lower == problem.row_upper
    is_odd_row = _is_rare([incidence.sizes, np.abs(signs), is_equation], steps) & incidence.is_row
    in_members = incidence.links.T @ (~incidence.is_row).astype(float)
    features = [incidence.degrees, in_members, problem.integer, np.isfinite(problem.upper)]
    votes = np.append(is_odd_row, -1.0 * _is_rare(features, steps))

    component, depth = levels
    height = _heights(levels)[component]
    is_backwards = (np.bincount(component, votes * (2 * depth - height)) > 0)[component]
    return _Levels(component, np.where(is_backwards, height - depth, depth))


def _is_rare(features: list[Floats | Ints | Bools], steps: float) -> Bools:
    """Which items have small whole features that recur in only a few of the steps."""
    key = np.zeros(len(features[0]), dtype=np.int64)
    for each in features:
        key = key * 1024 + np.minimum(each.astype(np.int64), 1023)
    _, kind, counts = np.unique(key, return_inverse=True, return_counts=True)
    return counts[kind] < steps / 2


def _smoothed(graph: SparseMatrix, levels: _Levels) -> Floats:
    """A place for each node, with the components one after another."""
    from scipy import sparse

    depth, links = levels.depth, graph.tocoo()
    is_near = np.abs(depth[links.row] - depth[links.col]) <= 1  # Not so where a ring was cut.
    near = sparse.csr_array((is_near.astype(float), (links.row, links.col)), shape=graph.shape)
    place = depth.astype(float)
    degrees = near @ np.ones(len(place))
    for _ in range(_SMOOTHING_PASSES):
        mean = np.divide(near @ place, degrees, out=place.copy(), where=degrees > 0)
        place = (place + 2 * mean) / 3
    return _first_level_of_components(levels)[levels.component] + place
