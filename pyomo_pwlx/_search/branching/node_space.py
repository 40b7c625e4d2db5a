"""What a node means: the vertices and bounds that it leaves, and what a solution misses in it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._search.branching.curves import CurveRanges
from pyomo_pwlx._search.branching.integers_and_sos import Integers, Sets
from pyomo_pwlx._search.branching.master import Master
from pyomo_pwlx._search.branching.meshes import MeshRanges, ranges_of
from pyomo_pwlx._search.branching.vertices import Combinations, Node, VertexTable, intersect
from pyomo_pwlx._search.model import MemberBatch, SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_rows, function_bounds
from pyomo_pwlx._search.relaxation import at_hulls

# A term is on its function within this share of its value, and of 1. `check` allows 100 times more.
_ON_FUNCTION_TOLERANCE = 1e-8
# A solution that the tree accepts may be this far from where its weights put it.
_POINT_TOLERANCE = 50 * _ON_FUNCTION_TOLERANCE


class NodeDuals(NamedTuple):
    """A node's duals. No solution in it costs less than `bound` plus its reduced costs."""

    node: Node
    bound: float
    prices: Floats  #: (terms, axes + 1): a vertex times these is its reduced cost.
    reduced_costs: Floats  #: One for each of the LP's columns other than weights.


class Deviations(NamedTuple):
    """How far each combination is from its function."""

    combinations: Combinations
    pieces: Ints  #: The piece at its inputs.
    shift: Floats  #: (combinations, axes): the move onto the function; 0 where none is needed.
    score: Floats  #: What that move would cost, roughly; 0 for a combination on its function.


class NodeSpace:
    """A model whose functions are all curves, meshes or planes, laid out for branching.

    Planes, overlapping curves, curves with an unbounded end and convex functions with a scale have
    no table of vertices. They are stated as rows, and any binaries in those count among the model's
    integers.

    Attributes:
        problem: The model's rows and those.
        root: The node that holds every solution.
    """

    def __init__(self, model: SearchModel) -> None:
        self.model = model
        stacks = list(filter(_has_table, model.batches))
        stacks.sort(key=lambda each: not isinstance(each.batch.layout, Chain))
        in_table = np.zeros(len(model.statements), dtype=bool)
        for members in stacks:
            in_table[members.positions] = True
        others = model.of_members(np.flatnonzero(~in_table).tolist())
        self.problem = at_hulls(others).problem
        self.table = table = VertexTable(model, stacks)
        self.master = Master(self.problem, table, model.uses(len(self.problem.cost)))
        self.curves = CurveRanges(table, sum(isinstance(f, Curve) for f in table.functions))
        self.meshes: list[MeshRanges] = []
        size = self.curves.count
        for term in range(self.curves.count, len(table)):
            self.meshes.append(ranges_of(table, term, size))
            size += self.meshes[-1].size
        self.integers = Integers(self.master.place[self.problem.integer], size)
        self.sets = Sets(model.sets, self.master.place, self.integers.ranges.stop)

        inputs, anchor = table.columns[: self.curves.count, 0], table.anchor[: self.curves.count, 0]
        self.root: Node = np.hstack(
            [
                self.curves.within_bounds(
                    self.problem.lower[inputs] - anchor, self.problem.upper[inputs] - anchor
                ),
                *(mesh.root() for mesh in self.meshes),
                self.integers.root(self.master.base.lower, self.master.base.upper),
                self.sets.root(),
            ]
        )
        self._first_mesh_vertex = table.first[self.curves.count]
        self._mesh_of_range = np.arange(len(self.meshes)).repeat([m.size for m in self.meshes])
        self._mesh_ranges = slice(self.curves.count, size)
        #: For the meshes' vertices: whether the node last entered leaves them.
        self._allowed = np.zeros(len(table.owner), dtype=bool)
        self._entered = np.full_like(self.root, -1)
        self._mesh_starters = [np.zeros(0, dtype=np.intp)] * len(self.meshes)
        self.listed = np.append(
            self.curves.listed, np.arange(self._first_mesh_vertex, len(table.owner))
        )
        self._per_extent = 1e-6 / np.maximum(table.most - table.least, 1e-9)

    def enter(self, node: Node) -> Ints:
        """Make `node` the one that `allows` speaks of. Returns vertices that its LP must have."""
        if self.meshes:
            changed = (node != self._entered)[:, self._mesh_ranges].any(axis=0)
            for at in set(self._mesh_of_range[changed].tolist()):
                mesh = self.meshes[at]
                self._allowed[mesh.vertices] = False
                starters = np.array(mesh.allow(node, self._allowed[mesh.vertices]), dtype=np.intp)
                self._mesh_starters[at] = mesh.vertices.start + starters
        self._entered = node.copy()
        return np.concatenate([self.curves.ends(node), *self._mesh_starters])

    def allows(self, vertices: Ints) -> Bools:
        if not self.curves.count:
            return self._allowed.take(vertices)
        owners = self.table.owner.take(vertices)
        if not self.meshes:
            return self.curves.allows(self._entered, vertices, owners)
        on_curve = self.curves.allows(self._entered, vertices, owners)
        return np.where(vertices < self._first_mesh_vertex, on_curve, self._allowed.take(vertices))

    def implied_bounds(self) -> Bounds:
        """Ranges for the LP's columns other than weights, from the functions and the rows."""
        problem, master = self.problem, self.master
        lower, upper = problem.lower.copy(), problem.upper.copy()
        width = len(self.model.problem.cost)
        lower[:width], upper[:width] = function_bounds(self.model)
        lower, upper = bounds_from_rows(problem, Bounds(lower, upper))
        slacks = self.table.columns[master.replaced]
        lower[slacks], upper[slacks] = -np.inf, np.inf
        return Bounds(lower[master.kept], upper[master.kept])

    def column_bounds(self, node: Node) -> tuple[Floats, Floats]:
        """The bounds of the LP's columns other than weights."""
        lower, upper = self.master.base.lower.copy(), self.master.base.upper.copy()
        self.integers.impose(node, lower, upper)
        if len(self.sets.columns):
            self.sets.impose(node, lower, upper)
        return lower, upper

    def deviations(
        self, node: Node, combinations: Combinations, prices: Floats, slack: Floats | None
    ) -> Deviations:
        """Measure each combination against its function.

        `slack` is (terms, axes): how far each output already lies beyond its combination.
        """
        terms, point = combinations.terms, combinations.point
        count = int(terms.searchsorted(self.curves.count))
        target, pieces = np.empty_like(point), np.empty_like(terms)
        if count:
            target[:count], pieces[:count] = self.curves.nearest(combinations, count)
        for at, term in enumerate(terms[count:].tolist(), count):
            target[at], pieces[at] = self._mesh_of(term).nearest(node, point[at])
        shift = (target - point)[:, :-1] * combinations.on[:, None]
        if slack is not None:
            shift -= slack[terms]
        sign = self.table.sign[terms]
        allowed = _ON_FUNCTION_TOLERANCE * np.maximum(np.abs(point[:, :-1]), 1)
        shift[(sign * shift < 0) | (np.abs(shift) <= allowed)] = 0
        worth = np.abs(prices[terms, :-1]) + self._per_extent[terms]
        return Deviations(combinations, pieces, shift, np.add.reduce(np.abs(shift) * worth, axis=1))

    def allows_point(self, point: Floats, sums: Floats) -> bool:
        """Whether a point keeps the rows, and lies where each term's weighted vertices put it.

        A weight that HiGHS's tolerance lets stray can move a term far, if its vertices are.
        """
        table = self.table
        on = np.where(table.on < 0, 1, point[table.on])
        weight = np.where(sums[:, -1:] > 0, sums[:, -1:], 1)
        wanted = self.master.placed(point, sums * on[:, None] / weight)
        beyond = np.where(table.columns < 0, 0, point[table.columns] - wanted)
        beyond[table.sign * beyond > 0] = 0
        size = np.clip(np.abs(wanted), 1, np.maximum(table.most - table.least, 1))
        return bool(
            (np.abs(beyond) <= _POINT_TOLERANCE * size + ROUNDING_ERROR * np.abs(wanted)).all()
            and (np.abs(on - on.round())[~table.is_scaled] <= _POINT_TOLERANCE).all()
            and self.problem.allows(point)
        )

    def split(self, node: Node, deviations: Deviations, at: int) -> list[Node]:
        combinations, piece = deviations.combinations, int(deviations.pieces[at])
        term = combinations.terms[at]
        if term < self.curves.count:
            return self.curves.split(node, combinations, at, piece)
        mesh = self._mesh_of(term)
        used = combinations.vertices_of(at) - mesh.vertices.start
        return mesh.split(node, used, combinations.weights_of(at), piece)

    def hold(self, node: Node, deviations: Deviations, at: int) -> Node:
        term, piece = deviations.combinations.terms[at], int(deviations.pieces[at])
        if term < self.curves.count:
            return self.curves.hold(node, deviations.combinations, at, piece)
        return self._mesh_of(term).hold(node, piece)

    def fix_by_reduced_costs(
        self, node: Node, duals: NodeDuals, value: float, most_work: float = math.inf
    ) -> None:
        """Narrow `node` to what can cost `value` or less, by the duals of a node that holds it."""
        gap = value - duals.bound
        # However dear a piece is, it costs next to nothing at a small scale.
        duals = duals._replace(prices=duals.prices * ~self.table.is_scaled[:, None])
        if self.curves.count:
            self.curves.fix_by_reduced_costs(node, duals.prices, gap, most_work)
        if len(self.integers.columns):
            narrowed = duals.node.copy()
            self.integers.fix_by_reduced_costs(narrowed, duals.reduced_costs, gap)
            intersect(node[:, self.integers.ranges], narrowed[:, self.integers.ranges])
        if self.meshes and len(self._allowed) - self._first_mesh_vertex <= most_work:
            self.enter(node)
            for mesh in self.meshes:
                cheap = mesh.points @ duals.prices[mesh.term] <= gap
                mesh.fix_by_reduced_costs(node, cheap & self._allowed[mesh.vertices])

    def restricted(self, node: Node) -> SearchModel:
        """The model with only the pieces, and the values of its integers, that `node` leaves."""
        model, table = self.model, self.table
        lower, upper = self.master.base.lower.copy(), self.master.base.upper.copy()
        self.integers.impose(node, lower, upper)
        own = model.problem.integer
        place = self.master.place[: len(own)]
        lower = np.where(own, lower[place], model.problem.lower)
        upper = np.where(own, upper[place], model.problem.upper)
        statements = list(model.statements)
        for term in range(len(table)):
            function = self._restricted_function(node, term)
            if function is None and table.on[term] >= 0:
                upper[table.on[term]] = min(upper[table.on[term]], 0)
            elif function is not None and function is not table.functions[term]:
                at = table.positions[term]
                statements[at] = statements[at]._replace(function=function)
        problem = model.problem._replace(lower=lower, upper=upper)
        return replace(model, problem=problem, statements=statements)

    def _restricted_function(self, node: Node, term: int) -> Function | None:
        """The pieces of a term that `node` leaves, or None if there are none."""
        function = self.table.functions[term]
        if isinstance(function, Curve):
            first, last = node[:, term] - self.table.first[term]
            if last - first + 1 == len(function.x):
                return function
            return function._through(np.arange(first, last + 1)) if first <= last else None
        mesh = self._mesh_of(term)
        if (node[:, mesh.ranges] == mesh.root()).all():
            return function
        return None if mesh.is_empty(node) else mesh.restricted(node)

    def _mesh_of(self, term: int) -> MeshRanges:
        return self.meshes[term - self.curves.count]


def _has_table(members: MemberBatch) -> bool:
    is_bounded = members.batch.layout is not None and not members.batch.ray_ends
    return is_bounded and members.scale != math.inf and not members.functions[0]._overlaps
