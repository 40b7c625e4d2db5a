"""From a model to its stages, or to what stands in the way."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import SparseRow
from pyomo_pwlx._functions.arrays import Bools, Ints
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.structure.graphs import as_graph, components_of, distances
from pyomo_pwlx._search.structure.incidence import Incidence
from pyomo_pwlx._search.structure.stages.blocks import BlockTree, Links
from pyomo_pwlx._search.structure.stages.network import Network, NoSingleStore, network_of
from pyomo_pwlx._search.structure.stages.rewrites import rewritten
from pyomo_pwlx._search.structure.stages.rings import best_seam, cut_open, level_on_ring
from pyomo_pwlx._search.structure.stages.running_sums import has_running_sums
from pyomo_pwlx._search.structure.stages.timeline import Bearings, Ring, Timeline, find_timeline
from pyomo_pwlx._types import SparseMatrix

# A block may have so many vertices, and a stage so many.
_LARGEST_BLOCK, _LARGEST_STAGE = 120, 2000
# A smaller block is not worth cutting open.
_SMALLEST_RING = 8
# A vertex with this many times the usual number of links is what makes a block large.
_HUB = 4

#: The reason why a model does not fit, if it is not one column that links its steps.
LINKED_BY = "Its steps are linked by more than one store's level, through {}."


class Stages(NamedTuple):
    """A network in stages.

    Attributes:
        is_state: The integers that more than one stage uses.
        ring: The two ends of the store, if they must be equal.
    """

    network: Network
    links: Links
    timeline: Timeline
    is_state: Bools
    ring: Ring | None

    @property
    def length(self) -> int:
        """How many levels there are."""
        return int((self.timeline.incoming >= 0).sum())


def may_have_store(incidence: Incidence, steps: float) -> bool:
    """A cheap test: a path of so many links through continuous columns, or running sums."""
    problem = incidence.model.problem
    is_continuous = incidence.is_free & ~problem.integer
    if incidence.degrees[is_continuous].max(initial=0) <= _LARGEST_BLOCK:
        links = incidence.links.copy()
        links.data *= is_continuous[links.indices]
        links.eliminate_zeros()
        graph = as_graph(links)
        sources = np.unique(components_of(graph), return_index=True)[1]
        if distances(graph, sources).max(initial=0) >= steps:
            return True
    has_long_row = incidence.sizes.max(initial=0) >= steps
    return bool(has_long_row and has_running_sums(problem.matrix, is_continuous))


def find_stages(model: SearchModel, clock: Clock, is_backwards: bool = False) -> list[Stages]:
    """The stages of a flat model. Each part that is a ring has its own. Raises a NoSingleStore.

    A matrix does not tell which way time runs. With `is_backwards`, it is taken the other way.
    """
    network = rewritten(network_of(model, clock), clock)
    links = Links.of(network)
    graph = links.graph(network.is_continuous)
    tree = BlockTree.of(graph, _one_of_each_component(graph))
    part = components_of(links.graph(network.is_free))
    found, is_left = [], np.ones(links.n_vertices, dtype=bool)
    for block in clock.paced(_possible_rings(tree, part).tolist()):
        vertices = tree.vertices_of(block)
        if (level := level_on_ring(graph, vertices, len(network.is_free))) is not None:
            is_own = part == part[block]
            ring, places = network.part(is_own)
            found.append(_stages_of_ring(ring, int(places[level]), is_backwards))
            is_left &= ~is_own
        elif len(vertices) > _LARGEST_BLOCK:
            raise _linked_by(network, graph, vertices)
    rest = network.part(is_left)[0] if found else network
    # With a row that always holds, it has a stage even if nothing else is left.
    rest = rest._replace(problem=rest.problem.with_rows([SparseRow([], [], 0, 0)]))
    return [_stages_of(rest, None, is_backwards), *found]


def _one_of_each_component(graph: SparseMatrix) -> Ints:
    firsts = np.unique(components_of(graph), return_index=True)[1]
    return np.union1d(firsts[np.diff(graph.indptr)[firsts] > 0], [0])


def _possible_rings(tree: BlockTree, part: Ints) -> Ints:
    """The largest block of each part, unless it is small, or is like another there."""
    sizes = tree.sizes
    large = np.flatnonzero(sizes >= _SMALLEST_RING)
    large = large[np.lexsort((-sizes[large], part[large]))]
    firsts = np.unique(part[large], return_index=True)[1]
    seconds = np.append(large, 0)[firsts + 1]
    has_like = (part[seconds] == part[large[firsts]]) & (2 * sizes[seconds] > sizes[large[firsts]])
    has_like &= firsts + 1 < len(large)
    return large[firsts[~has_like | (sizes[large[firsts]] >= _LARGEST_BLOCK)]]


def _stages_of_ring(network: Network, level: int, is_backwards: bool) -> Stages:
    """Cut the ring at a level, and then again where fewer states cross it."""
    graph = Links.of(network).graph(network.is_continuous)
    stages = _stages_of(*cut_open(network, graph, level), is_backwards)
    assert stages.ring is not None
    seam = best_seam(stages.timeline, stages.links, len(stages.is_state), stages.ring)
    if seam == level or not network.is_continuous[seam]:
        return stages
    return _stages_of(*cut_open(network, graph, seam), is_backwards)


def _stages_of(network: Network, ring: Ring | None, is_backwards: bool) -> Stages:
    links, has_column = Links.of(network), network.is_continuous
    bearings = Bearings.of(links.graph(network.is_free), is_backwards)
    timeline = find_timeline(links, has_column, bearings, ring, is_backwards)
    if (is_local := _is_local(timeline, links, network.is_free & ~has_column)).any():
        has_column = has_column | is_local
        timeline = find_timeline(links, has_column, bearings, ring, is_backwards)

    tree, graph = timeline.tree, links.graph(has_column)
    if tree.sizes.max() > _LARGEST_BLOCK:
        raise _linked_by(network, graph, tree.vertices_of(int(tree.sizes.argmax())))
    counts = np.bincount(timeline.stage + 1)[1:]
    if counts.max() > _LARGEST_STAGE:
        raise _linked_by(network, graph, np.flatnonzero(timeline.stage == counts.argmax()))
    return Stages(network, links, timeline, network.is_free & ~has_column, ring)


def _is_local(timeline: Timeline, links: Links, is_integer: Bools) -> Bools:
    """The integers that can be chosen within one stage.

    They are in one stage alone, or in several of one time, none of which looks back at an earlier
    time. That would make the store's step depend on the state before it.
    """
    is_use = is_integer[links.columns]
    integers, stages = links.columns[is_use], timeline.stage[links.constraints[is_use]]

    def span(values: Ints) -> tuple[Ints, Ints]:
        least, most = np.full(len(is_integer), len(timeline.roots)), np.full(len(is_integer), -1)
        np.minimum.at(least, integers, values)
        np.maximum.at(most, integers, values)
        return least, most

    times = timeline.times[stages]
    (first_stage, last_stage), (first_time, last_time) = span(stages), span(times)
    is_apart = timeline.times == len(timeline.roots)
    is_apart[stages[first_time[integers] < times]] = True
    is_apart &= ~timeline.in_store
    is_tied = np.bincount(integers, is_apart[stages], len(is_integer)) > 0
    return is_integer & ((first_stage >= last_stage) | ((first_time == last_time) & ~is_tied))


def _linked_by(network: Network, graph: SparseMatrix, vertices: Ints) -> NoSingleStore:
    """Name what holds some vertices together: a hub, or else the columns at a narrow place."""
    own, (height, width) = graph[vertices][:, vertices], network.problem.matrix.shape
    degrees = np.diff(own.indptr)
    if degrees.max() > _HUB * np.median(degrees):
        hubs = vertices[2 * degrees > degrees.max()]
        rows = hubs[(hubs >= width) & (hubs < width + height)] - width
        return NoSingleStore(LINKED_BY, network.sources_of(hubs[hubs < width]), rows)
    layers = distances(own, np.array([distances(own, np.zeros(1, dtype=np.intp)).argmax()]))
    is_column = (vertices < width) & np.isfinite(layers)
    sizes = np.bincount(layers[is_column].astype(np.intp))
    middle = np.flatnonzero(sizes)[len(np.flatnonzero(sizes)) // 4 :]
    narrowest = middle[sizes[middle[: len(middle) * 2 // 3 + 1]].argmin()]
    return NoSingleStore(LINKED_BY, network.sources_of(vertices[is_column & (layers == narrowest)]))
