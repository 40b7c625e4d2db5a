"""Branch and bound: the node with the least bound first, and dives for solutions."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.branching.integers_and_sos import BrokenSet
from pyomo_pwlx._search.branching.node_lp import HullLP, NodeSolution, NoSolution, Overflow
from pyomo_pwlx._search.branching.node_space import Deviations, NodeSpace
from pyomo_pwlx._search.branching.propagation import Propagation
from pyomo_pwlx._search.branching.vertices import Node, combinations_of, intersect
from pyomo_pwlx._search.status import Status

#: The memory that open nodes may take. Past it, the search stops and leaves the rest to the MIP.
MOST_BYTES = 256 * 2**20
_BYTES_PER_NODE = 300  # Besides its ranges.
# A child is taken next, with no look at the queue, if its bound is within this share of the gap.
_PLUNGE = 0.1
# Vertices are added until the bound lacks only this share of its way to the cutoff.
_PRICING_SLACK = 0.1
# At a node, duals are tried on at most this many vertices.
_WORK_PER_NODE = 4000
_DIVE_STEPS = 40
_MOSTLY = 0.7
# An integer with no bound can be branched on for ever.
_MOST_UNBOUNDED_BRANCHES = 5000


class OpenNode(NamedTuple):
    bound: float
    tie_breaker: int
    node: Node
    #: The integer whose branch made it, if any, and how far that was moved.
    integer: tuple[int, float] | None = None


class Infeasibilities(NamedTuple):
    """What keeps a node's solution from being a true one."""

    fractional: Ints
    sets: list[BrokenSet]
    deviations: Deviations

    @property
    def exist(self) -> bool:
        return bool(len(self.fractional) or self.sets or np.count_nonzero(self.deviations.score))


class BranchAndBound:
    """The open nodes and the best solution of a branch and bound.

    Attributes:
        value, best: The best solution so far, in the columns of `space.problem`.
        cutoff: A node whose bound is this high cannot hold a solution that is better by the gap.
        root: The ranges outside which no solution is better.
        status: Why it cannot go on, or None while it can.
        has_unsolved_nodes: Whether a node was closed unresolved, or its solution failed a check.
        off_at_root: How many terms, integers and SOS sets the root's solution does not keep to.
        branches, integer_branches: How many of the `nodes` were split, and how many on an integer.
    """

    def __init__(self, space: NodeSpace, lp: HullLP, gap: Callable[[float], float]) -> None:
        """Start at the root. `gap` says how far a solution of some value may miss the optimum."""
        self.space, self.lp, self._gap = space, lp, gap
        self.value = self.cutoff = math.inf
        self.best: Floats | None = None
        self.root = space.root.copy()
        self.root_solution: NodeSolution | None = None
        self.status: Status | None = None
        self.has_unsolved_nodes = False
        self.off_at_root = 0
        self.nodes = self.branches = self.integer_branches = self._unbounded_branches = 0
        self._propagation = Propagation(space.problem, space.table, space.curves)
        self._tie_breakers = itertools.count()
        self._queue: list[OpenNode] = []
        self._next: OpenNode | None = OpenNode(-math.inf, 0, self.root.copy())
        self._closed_bound = math.inf
        self._gap_at_root = math.inf
        self._next_dive = 1
        self._has_slack = bool((space.table.sign * ~space.table.relaxed[:, None]).any())

    @property
    def bound(self) -> float:
        waiting = [each.bound for each in (self._next, *self._queue[:1]) if each is not None]
        return min(self.value, self._closed_bound, *waiting)

    @property
    def is_mostly_on_integers(self) -> bool:
        return self.integer_branches > _MOSTLY * self.branches

    @property
    def is_exhausted(self) -> bool:
        return self._next is None

    def accept(self, value: float, point: Floats | None = None) -> None:
        """Take note of a solution. Without `point`, it is one that is known elsewhere."""
        if value < self.value:
            self.best, self.value = point, value
            self.cutoff = value - self._gap(value)
            self._narrow_root()

    def step(self) -> None:
        """Work on one node. It stays in `_next` meanwhile, so an interrupt leaves `bound` valid."""
        current = self._next
        assert current is not None
        try:
            is_open = current.bound < self.cutoff
            children = self._expand(current) if is_open else self._close(current.bound)
        except Overflow:
            self.status = Status.UNKNOWN
        if self.status is not None:
            return
        lowest = self._queue[0].bound if self._queue else math.inf
        for child in children[1:]:
            heapq.heappush(self._queue, child)
        if children and not children[0].bound - lowest > _PLUNGE * (self.cutoff - lowest):
            self._next = children.pop(0)
        elif children:
            self._next = heapq.heappushpop(self._queue, children[0])
        elif not self._queue or self._queue[0].bound >= self.cutoff:
            self._next = None
            self.status = self._final_status()
        else:
            self._next = self._queue[0]
            heapq.heappop(self._queue)
        if len(self._queue) * (self.root.nbytes + _BYTES_PER_NODE) > MOST_BYTES:
            self.status = self.status or Status.MEMORY_LIMIT

    def _final_status(self) -> Status:
        """The final status, once no node is left."""
        if self.has_unsolved_nodes or (self.value == math.inf and self.lp.was_nearly_feasible):
            # With no solution, the bound would say that there is none.
            self._closed_bound = self._closed_bound if self.value < math.inf else -math.inf
            return Status.UNKNOWN
        return Status.OPTIMAL if self.value < math.inf else Status.INFEASIBLE

    def dive(self, node: Node, solution: NodeSolution | None = None) -> None:
        """Round integers and hold terms to their pieces, until there is a true solution or none."""
        choices = [node]
        for step in range(_DIVE_STEPS):
            while solution is None and choices:
                result = self._solve_within_root(node := choices.pop(0), self.value, _PRICING_SLACK)
                solution = result if isinstance(result, NodeSolution) else None
            if solution is None:
                return
            violations = self._violations(node, solution)
            self._offer(solution, violations)
            choices = self._next_in_dive(
                node, solution, violations, is_gradual=step < _DIVE_STEPS // 2
            )
            solution = None

    def _expand(self, current: OpenNode) -> list[OpenNode]:
        node = current.node
        intersect(node, self.root)
        self._propagation.narrow(node)
        self.nodes += 1
        solution = self.lp.solve(node, self.cutoff, _PRICING_SLACK if self.root_solution else 0.0)
        if isinstance(solution, NoSolution):
            return self._without_solution(current, solution)
        violations = self._violations(node, solution)
        if not violations.exist and solution.lacks_vertices:
            # With nothing to branch on, only the missing vertices can close the node.
            self._offer(solution, violations)
            solution = self._solve_within_root(node, self.cutoff)
            if isinstance(solution, NoSolution):
                return self._without_solution(current, solution)
            violations = self._violations(node, solution)
        bound = max(current.bound, solution.duals.bound)
        if self.root_solution is None:
            self.root_solution = solution._replace(duals=solution.duals._replace(node=node.copy()))
            self.off_at_root = len(violations.fractional) + len(violations.sets)
            self.off_at_root += int(np.count_nonzero(violations.deviations.score))
            self._next = current._replace(bound=bound)
            self._narrow_root()
        if current.integer is not None:
            self.space.integers.update_pseudocosts(*current.integer, solution.value - current.bound)
        self._offer(solution, violations)
        if violations.exist and bound < self.cutoff and self.nodes >= self._next_dive:
            self._next_dive = (
                2 * self.nodes + 2 if self.value < math.inf else self.nodes * 3 // 2 + 5
            )
            self.dive(node, solution)
        if bound >= self.cutoff:
            return self._close(bound)
        return self._branch(node, bound, solution, violations) or self._give_up(bound)

    def _solve_within_root(
        self, node: Node, cutoff: float, pricing_slack: float = 0.0
    ) -> NodeSolution | NoSolution:
        """Solve a node after any solution has been accepted, which may have narrowed the root.

        Vertices outside the root are not priced, so a node with them would lack part of its hull.
        """
        intersect(node, self.root)
        return self.lp.solve(node, cutoff, pricing_slack)

    def _without_solution(self, current: OpenNode, result: NoSolution) -> list[OpenNode]:
        bound = max(current.bound, result.bound)
        if result.status in (Status.CUTOFF, Status.INFEASIBLE):
            if current.integer is not None and self.value < math.inf:
                self.space.integers.update_pseudocosts(
                    *current.integer, min(bound, self.value) - current.bound
                )
            return self._close(bound)
        if result.status.is_out_of_time or self.root_solution is None:
            self.status, self._next = result.status, current._replace(bound=bound)
            return []
        return self._give_up(bound)

    def _close(self, bound: float) -> list[OpenNode]:
        self._closed_bound = min(self._closed_bound, bound)
        return []

    def _give_up(self, bound: float) -> list[OpenNode]:
        self.has_unsolved_nodes = True
        return self._close(bound)

    def _branch(
        self, node: Node, bound: float, solution: NodeSolution, violations: Infeasibilities
    ) -> list[OpenNode]:
        space, integers = self.space, self.space.integers
        self.branches += 1
        if self.value < math.inf:
            space.fix_by_reduced_costs(node, solution.duals, self._highest_kept(), _WORK_PER_NODE)
        fractional = violations.fractional
        if not violations.exist:
            # The solution was refused. Integers that are only nearly whole may be why.
            fractional = integers.fractional(solution.values, 0.0)
        if len(fractional):
            at = integers.best_by_pseudocosts(solution.values, fractional)
            self.integer_branches += 1
            self._unbounded_branches += integers.is_unbounded(node, at)
            if self._unbounded_branches > _MOST_UNBOUNDED_BRANCHES:
                self.status = Status.UNKNOWN
            halves = integers.split(node, at, solution.values[integers.columns[at]])
            return [
                OpenNode(bound, -next(self._tie_breakers), each, (at, moved))
                for each, moved in halves
            ]
        return [
            OpenNode(bound, -next(self._tie_breakers), each)
            for each in self._split(node, violations)
        ]

    def _violations(self, node: Node, solution: NodeSolution) -> Infeasibilities:
        space, values = self.space, solution.values
        integers = space.integers
        fractional = integers.fractional(values) if len(integers.columns) else integers.columns
        sets = (
            space.sets.broken(values, solution.duals.reduced_costs)
            if len(space.sets.columns)
            else []
        )
        combinations = combinations_of(space.table, solution.vertices, solution.weights)
        slack = None
        if self._has_slack and len(combinations.terms):
            sums = self._sums(solution)
            point = space.master.model_point(values, sums)
            beyond = point[space.table.columns] - space.master.placed(point, sums)
            slack = np.where(space.table.sign * beyond > 0, beyond, 0)
        return Infeasibilities(
            fractional, sets, space.deviations(node, combinations, solution.duals.prices, slack)
        )

    def _sums(self, solution: NodeSolution) -> Floats:
        table = self.space.table
        sums = np.zeros((len(table), table.points.shape[1]))
        weighted = table.points[solution.vertices] * solution.weights[:, None]
        np.add.at(sums, table.owner[solution.vertices], weighted)
        return sums

    def _offer(self, solution: NodeSolution, violations: Infeasibilities) -> None:
        """Accept the solution, with its outputs moved onto their functions, if the rows allow."""
        space, problem, deviations = self.space, self.space.problem, violations.deviations
        if len(violations.fractional) or violations.sets:
            return
        terms = deviations.combinations.terms
        columns = space.table.columns[terms]
        estimate = solution.value + float(np.vdot(problem.cost[columns], deviations.shift))
        if estimate >= self.value or deviations.shift[~space.master.is_free[terms]].any():
            return
        values, sums = solution.values.copy(), self._sums(solution)
        values[space.integers.columns] = values[space.integers.columns].round()
        sums[terms, :-1] += deviations.shift
        point = space.master.model_point(values, sums)
        if space.allows_point(point, sums):
            self.accept(float(problem.cost @ point + problem.offset), point)

    def _next_in_dive(
        self, node: Node, solution: NodeSolution, violations: Infeasibilities, is_gradual: bool
    ) -> list[Node]:
        """The next node of a dive, and then some to fall back on. Empty if nothing is undecided.

        Integers are rounded up, the highest first: a unit that is switched on can seldom harm.
        """
        space, held = self.space, node
        if len(violations.fractional):
            values = solution.values[space.integers.columns[violations.fractional]]
            order = np.argsort(-(values % 1))[: len(values) // 4 + 1 if is_gradual else None]
            for i in order.tolist():
                held = space.integers.rounded(held, violations.fractional[i], values[i], up=True)
            first = violations.fractional[order[0]], values[order[0]]
            return [held, space.integers.rounded(node, *first, up=False)]
        for broken in violations.sets[: len(violations.sets) // 4 + 1 if is_gradual else None]:
            held = space.sets.hold(held, broken)
        for at in violations.deviations.score.nonzero()[0].tolist():
            held = space.hold(held, violations.deviations, at)
        return [held, *self._split(node, violations)[:2]] if violations.exist else []

    def _split(self, node: Node, violations: Infeasibilities) -> list[Node]:
        if violations.sets:
            return self.space.sets.split(node, violations.sets[0])
        if violations.deviations.score.any():
            return self.space.split(
                node, violations.deviations, int(violations.deviations.score.argmax())
            )
        return []

    def _highest_kept(self) -> float:
        """The cost above which a piece is ruled out: the best solution's, and any rounding."""
        return self.value + 1e-7 * (abs(self.value) + 1)

    def _narrow_root(self) -> None:
        """Fix by the root's reduced costs again, each time that a solution is much better."""
        if self.root_solution is None:
            return
        gap = self.value - self.root_solution.duals.bound
        if gap < 0.8 * self._gap_at_root and self.root_solution.duals.bound < self.cutoff:
            self._gap_at_root = gap
            narrowed = self.root.copy()
            self.space.fix_by_reduced_costs(
                narrowed, self.root_solution.duals, self._highest_kept()
            )
            self.root = narrowed
            self.lp.forget_outside(narrowed)
