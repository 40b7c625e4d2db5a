"""The LP of a node: every term at the hull of its range, with vertices added as they pay.

A node's bound is worked out from the duals, and is never HiGHS's own figure. The weights of a term
add up to at most 1, so they lower it by no more than their most negative reduced cost. That holds
for the vertices that the LP lacks too, so there is a valid bound after every run.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._numerics.tolerances import BOUND_TOLERANCE, DUAL_TOLERANCE, ROW_TOLERANCE
from pyomo_pwlx._search.backends import highs
from pyomo_pwlx._search.backends.highs_thread import HighsThread
from pyomo_pwlx._search.branching.node_space import NodeDuals, NodeSpace
from pyomo_pwlx._search.branching.vertices import Node, group_edges
from pyomo_pwlx._search.checks.dual_bound import DualBound
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._types import SolverOptions

# A weight never exceeds 1. A higher limit keeps its reduced cost from turning negative, and a
# finite one spares the dual simplex method its first phase.
_WEIGHT_LIMIT = 2.0
_NO_WEIGHT = 1e-12
_DEVEX = 1
# The tolerance on reduced costs once the usual one has given loose duals.
_STRICT_DUAL_TOLERANCE = 1e-10
# Under a Farkas ray: what a vertex must gain to enter, the least margin that is a proof, and the
# size up to which a factor on an unbounded column is rounding.
_FARKAS_GAIN, _FARKAS_MARGIN, _FARKAS_ZERO = 1e-9, 1e-10, 1e-11
# Negative reduced costs that add up to no more than this are rounding.
_LEAST_PRICING_GAIN = 1e-9
# Duals that prove less than the LP's value, by this share of it, are asked for again.
_LOOSE_DUALS = 1e-8
# An LP of more rows and columns than this can take long enough to need a thread of its own.
_LARGE = 4000
# In a smaller LP, only a run that cycles gets this far.
_MOST_ITERATIONS = 20_000
# Unused vertices are purged once there are this many more than 1.5 times those that stayed.
_SPARE_COLUMNS = 150


class NodeSolution(NamedTuple):
    value: float
    duals: NodeDuals
    row_duals: Floats
    values: Floats  #: The values of the columns other than weights.
    vertices: Ints  #: The vertices that have weight.
    weights: Floats
    lacks_vertices: bool  #: Whether some that are not in the LP would lower its value.


class _Pricing(NamedTuple):
    entering: Ints  #: For some terms, the missing vertex that pays best.
    total: float  #: The most that all terms' vertices can lower the bound by; never positive.


class NoSolution(NamedTuple):
    """Why a node's LP gave no solution. Only INFEASIBLE and CUTOFF have been proved."""

    status: Status
    bound: float = -math.inf


class HullLP:
    """One LP for all nodes. Its rows never change, so each run starts hot.

    Attributes:
        runs: How often HiGHS has run.
        was_nearly_feasible: Whether an LP was infeasible by less than HiGHS's MIP would let pass.
    """

    def __init__(self, space: NodeSpace, options: SolverOptions, tee: bool, clock: Clock) -> None:
        self._space, self._clock, self.runs = space, clock, 0
        self.was_nearly_feasible = False
        base = space.master.base
        self._n_base = len(base.cost)
        self._threads = highs.threads_for_here()
        self._highs = highs.load(base, options | {"threads": self._threads}, tee)
        self._bounds, self._is_strict = DualBound(base, space.implied_bounds), False
        self._highs.setOptionValue("simplex_iteration_limit", _MOST_ITERATIONS)
        # Exact edge weights would be worked out again after each new column.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self._thread: HighsThread | None = None
        self._lower, self._upper = base.lower, base.upper
        self._has_discrete = len(space.integers.columns) + len(space.sets.columns) > 0
        self._loaded = np.zeros(len(space.table.owner), dtype=bool)
        #: For each weight's column: its vertex, whether it may be used, and the run that last did.
        self._vertex = np.zeros(0, dtype=np.intp)
        self._open = np.zeros(0, dtype=bool)
        self._last_used = np.zeros(0, dtype=np.intp)
        self._most_columns = 4 * len(space.table) + _SPARE_COLUMNS
        self._listed = space.listed

    @property
    def size(self) -> int:
        return len(self._space.master.base.row_lower) + self._n_base + len(self._vertex)

    def forget_outside(self, root: Node) -> None:
        """Stop pricing the vertices that `root` rules out, which no later node may have."""
        self._space.enter(root)
        self._listed = self._listed[self._space.allows(self._listed)]

    def solve(
        self, node: Node, cutoff: float, pricing_slack: float = 0.0
    ) -> NodeSolution | NoSolution:
        """Solve, up to `cutoff` or until missing vertices could gain `pricing_slack` of the way."""
        if self._thread is not None and self._thread.abandoned:
            return NoSolution(Status.of_clock(self._clock))
        if not self._enter(node):
            return NoSolution(Status.INFEASIBLE, math.inf)
        space = self._space
        listed = self._listed[space.allows(self._listed)] if len(self._listed) else self._listed
        bound = -math.inf
        while True:
            status = self._run()
            if status is Status.INFEASIBLE:
                if (helpful := self._farkas_pricing(listed)) is None:
                    return NoSolution(Status.UNKNOWN, bound)
                if not len(helpful):
                    return NoSolution(Status.INFEASIBLE, math.inf)
                self._add(helpful)
                continue
            if status is not Status.OPTIMAL:
                return NoSolution(status, bound)
            solution = self._highs.getSolution()
            row_duals = self._bounds.usable(np.array(solution.row_dual))
            costs, prices = self._bounds.reduced_costs(row_duals), space.master.prices(row_duals)
            pricing = self._price(listed, prices, DUAL_TOLERANCE)
            proved = self._bounds.of(row_duals, costs, self._lower, self._upper) + pricing.total
            bound = max(bound, proved)
            if bound >= cutoff:
                return NoSolution(Status.CUTOFF, bound)
            value = self._highs.getObjectiveValue()
            if len(pricing.entering):
                if cutoff < math.inf and value - proved <= pricing_slack * (cutoff - value):
                    break
                self._add(pricing.entering)
            elif value - proved <= _LOOSE_DUALS * (1 + abs(value)) or not self._make_strict():
                break
        if proved == -math.inf:
            return NoSolution(Status.UNKNOWN, bound)

        values = np.array(solution.col_value)
        weights = values[self._n_base :]
        used = ((weights > _NO_WEIGHT) & self._open).nonzero()[0]
        self._last_used[used] = self.runs
        duals = NodeDuals(node, proved, prices, costs)
        own = np.minimum(np.maximum(values[: self._n_base], self._lower), self._upper)
        lacks = len(pricing.entering) > 0
        return NodeSolution(value, duals, row_duals, own, self._vertex[used], weights[used], lacks)

    def release_workers(self) -> None:
        """Drop the pool that the runs left in this thread, so that others can choose theirs."""
        if self._threads == 1:
            self._highs.resetThreadScheduler(False)

    def _make_strict(self) -> bool:
        """Ask HiGHS for better duals from now on. Returns False if that has been done."""
        was_strict, self._is_strict = self._is_strict, True
        self._highs.setOptionValue("dual_feasibility_tolerance", _STRICT_DUAL_TOLERANCE)
        return not was_strict

    def _enter(self, node: Node) -> bool:
        """Put a node into the LP. Returns False if its bounds contradict each other."""
        space = self._space
        if self._has_discrete:
            lower, upper = space.column_bounds(node)
            if (lower > upper + BOUND_TOLERANCE).any():
                return False
            at = ((lower != self._lower) | (upper != self._upper)).nonzero()[0]
            self._highs.changeColsBounds(len(at), at.astype(np.int32), lower[at], upper[at])
            self._lower, self._upper = lower, upper
        if len(self._vertex) > self._most_columns:
            self._remove_unused()
        needed = space.enter(node)
        allowed = space.allows(self._vertex)
        at = (allowed != self._open).nonzero()[0]
        columns = (at + self._n_base).astype(np.int32)
        self._highs.changeColsBounds(
            len(at), columns, np.zeros(len(at)), _WEIGHT_LIMIT * allowed[at]
        )
        self._open = allowed
        missing = needed[~self._loaded[needed]]
        if len(missing):
            self._add(np.array(sorted(set(missing.tolist()))))
        return True

    def _run(self) -> Status:
        for _ in range(2):
            if not self._clock.left:
                return Status.of_clock(self._clock)
            self.runs += 1
            if self.size > _LARGE or self._thread is not None:
                self._highs.setOptionValue("simplex_iteration_limit", 2**31 - 1)
                self._thread = self._thread or HighsThread(self._highs, self._clock, is_mip=False)
                status = self._thread.run()
            else:
                status = highs.run_here(self._highs)
            is_settled = status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
            if is_settled or status.is_out_of_time:
                break
            self._highs.clearSolver()  # A hot start can lead the simplex method astray.
        if self.runs == 1 and not status.is_out_of_time:
            self._highs.setOptionValue("output_flag", False)
        return status

    def _price(self, listed: Ints, prices: Floats, least: float) -> _Pricing:
        """Price every vertex that may have weight. A missing one enters if it pays over `least`."""
        space = self._space
        vertices = self._vertex[self._open]
        if len(listed):
            vertices = np.concatenate([vertices, listed])
        if space.curves.has_stretches:
            found = space.curves.cheapest_of_stretches(prices)
            vertices = np.concatenate([vertices, found[space.allows(found)]])
        costs = space.table.reduced_costs(vertices, prices)
        pays = (costs < 0).nonzero()[0]
        costs = costs.take(pays)
        if (total := float(np.add.reduce(costs))) >= -_LEAST_PRICING_GAIN:
            return _Pricing(vertices[:0], total)
        vertices = vertices.take(pays)
        owners = space.table.owner.take(vertices)
        order = np.lexsort((costs, owners))
        best = order[group_edges(owners[order])[:-1]]
        enters = best[(costs[best] < -least) & ~self._loaded[vertices[best]]]
        return _Pricing(vertices[enters], float(costs[best].sum()))

    def _farkas_pricing(self, listed: Ints) -> Ints | None:
        """Vertices that could make the LP feasible: none if that is proved, and None if unsure.

        A ray of multipliers proves it if the rows ask more of the combined row than any columns
        within their bounds can give. The proof is checked here, and not taken on trust.
        """
        space, base = self._space, self._space.master.base
        ray = self._ray()
        if ray is None:
            return None
        prices = space.master.prices(ray, with_costs=False)
        helpful, of_vertices = self._price(listed, prices, _FARKAS_GAIN)
        if len(helpful):
            return helpful
        asked = _least_product(ray, base.row_lower, base.row_upper)
        given = -_least_product(-(ray @ base.matrix), self._lower, self._upper)
        margin = asked - given + of_vertices
        self.was_nearly_feasible |= bool(margin < 2 * ROW_TOLERANCE * np.abs(ray).sum())
        return helpful if margin > _FARKAS_MARGIN else None

    def _ray(self) -> Floats | None:
        _, exists, ray = self._highs.getDualRay()
        if exists and (largest := np.abs(ray).max(initial=0)):
            return ray / largest
        return None

    def _add(self, vertices: Ints) -> None:
        count, new = len(vertices), self._space.master.columns_of(vertices)
        status = self._highs.addCols(
            count,
            new.cost,
            np.zeros(count),
            np.full(count, _WEIGHT_LIMIT),
            len(new.values),
            new.starts.astype(np.int32),
            new.rows,
            new.values,
        )
        if status.name == "kError":
            raise Overflow
        self._loaded[vertices] = True
        self._vertex = np.concatenate([self._vertex, vertices])
        self._open = np.concatenate([self._open, np.ones(count, dtype=bool)])
        self._last_used = np.concatenate([self._last_used, np.full(count, self.runs)])

    def _remove_unused(self) -> None:
        """Keep the basis, and the half of the other vertices that had weight most recently."""
        keep = self._last_used >= np.median(self._last_used) + 1
        status, basic = self._highs.getBasicVariables()
        if status.name == "kOk":
            keep[basic[basic >= self._n_base] - self._n_base] = True
        gone = np.flatnonzero(~keep)
        self._highs.deleteCols(len(gone), (gone + self._n_base).astype(np.int32))
        self._loaded[self._vertex[gone]] = False
        self._vertex, self._open = self._vertex[keep], self._open[keep]
        self._last_used = self._last_used[keep]
        self._most_columns = max(self._most_columns, 3 * len(self._vertex) // 2 + _SPARE_COLUMNS)


class Overflow(Exception):
    """A vertex has a coefficient that is too large for HiGHS."""


def _least_product(factors: Floats, lower: Floats, upper: Floats) -> float:
    """The least of `factors . x` within the bounds. A factor that is mere rounding counts as 0."""
    ends = np.where(factors > 0, lower, upper)
    counts = np.isfinite(ends) | (np.abs(factors) > _FARKAS_ZERO)
    return float(factors[counts] @ ends[counts])
