"""When dynamic programming runs, and how its answer reaches the incumbent."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.auxiliary_lps import has_improving_ray, solve_fixed
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.decomposition.root import root_of
from pyomo_pwlx._search.dynamic import compiling
from pyomo_pwlx._search.dynamic.bounds import NoBound
from pyomo_pwlx._search.dynamic.compiling import Compilation, Kernel
from pyomo_pwlx._search.dynamic.kernel.functions import SAME_VALUE
from pyomo_pwlx._search.dynamic.packing import lives_of_states, program_of, too_much_work
from pyomo_pwlx._search.dynamic.passes import (
    Allowance,
    LevelTooFar,
    PartOptimum,
    TooMuchWork,
    solve_line,
)
from pyomo_pwlx._search.dynamic.rings import RingSearch
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Method, WholeSearch
from pyomo_pwlx._search.options import DYNAMIC, SearchOptions
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.stages.finder import Stages, find_stages, may_have_store
from pyomo_pwlx._search.structure.stages.network import NoSingleStore
from pyomo_pwlx._search.structure.structure import Structure

# A function may have so many pieces in the first pass, and in each that follows if the gap is open.
_MOST_PIECES = 1000, 8000, 64_000
# The last ring may leave this share of the gap, and any other the second of its own value.
_SHARE_OF_GAP, _TIGHT_GAP = 0.9, 1e-8
# The envelopes of one stage may raise its function by so many tolerances.
_TOLERANCES_PER_STAGE = 4
_COMPILING = "the method for one store was still being compiled"


class DynamicProgramming(Method):
    """The exact optimum of a model with one store and a few discrete states."""

    def __init__(self, options: SearchOptions, search: WholeSearch) -> None:
        """`search` runs the other methods while the kernel is being compiled."""
        super().__init__(options)
        self._search, self._is_forced = search, options.method == DYNAMIC

    def applies(self, structure: Structure) -> bool:
        if self._is_forced or not self._options.allows_dynamic:
            return self._is_forced
        if structure.flat.is_lp or structure.has_unbounded_set:
            return False
        return may_have_store(structure.incidence, self._tuned.fewest_levels)

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        """Solve, or hand over. Raises a NoSingleStore if it was forced and cannot."""
        if not self._is_forced:
            if not self._is_worth_it(structure, incumbent, budget.clock):
                return Status.WORK_LIMIT
            if (status := self._until_kernel(structure, incumbent, budget.clock)) is not None:
                return status
        elif not compiling.load_or_start_compiling():
            incumbent.log.steps.append(_COMPILING)
        try:
            status = self._solve(structure, incumbent, budget.clock)
        except NoSingleStore as obstacle:
            if not self._is_forced:
                return Status.WORK_LIMIT
            flat = structure.flat.with_costs_of(incumbent.model)
            if isinstance(obstacle, NoBound) and has_improving_ray(
                flat, self._solver, budget.clock
            ):
                return Status.UNBOUNDED_OR_INFEASIBLE
            raise
        return Status.WORK_LIMIT if status.is_failure and not self._is_forced else status

    def _is_worth_it(self, structure: Structure, incumbent: Incumbent, clock: Clock) -> bool:
        """Whether it has a long store. A small model with nearly tight hulls is done sooner."""
        if len(structure.incidence.sizes) <= self._tuned.size_to_try_hulls:
            root = root_of(structure, incumbent, self._solver, clock)
            if root.status is not Status.OPTIMAL or root.n_off <= self._tuned.few_off:
                return False
        if isinstance(parts := structure.stages, NoSingleStore):
            return False
        return max(each.length for each in parts) >= self._tuned.fewest_levels

    def _until_kernel(
        self, structure: Structure, incumbent: Incumbent, clock: Clock
    ) -> Status | None:
        """Load the kernel, and let the other methods work while it is compiled.

        Returns a status if they have ended the solve, or if there is no kernel in time.
        """
        if compiling.is_loaded():
            return None
        if clock.left < self._tuned.seconds_to_load and not Compilation.has_started():
            compiling.load_in_background()
            incumbent.log.steps.append("there was no time to load the method for one store")
            return Status.WORK_LIMIT
        if compiling.load_or_start_compiling():
            return None
        incumbent.log.steps.append(_COMPILING)
        meanwhile = clock.until(lambda: Compilation.is_due(clock))
        with suppress(OutOfTime):
            others = self._options.without_dynamic()
            status = self._search(others, structure, incumbent, Budget(meanwhile))
            if not status.is_out_of_time:
                return status
        clock.require_time()
        return None if Compilation.finish(clock) else Status.WORK_LIMIT

    def _kernel(self, clock: Clock) -> Kernel:
        """The compiled kernel as soon as it is to be had."""
        if not compiling.load_or_start_compiling() and Compilation.is_due(clock):
            Compilation.finish(clock)
        return compiling.loaded_kernel() or compiling.INTERPRETED

    def _solve(self, structure: Structure, incumbent: Incumbent, clock: Clock) -> Status:
        if isinstance(parts := structure.stages, NoSingleStore):
            raise parts
        try:
            return self._close_gap(parts, structure, incumbent, clock)
        except NoBound:  # A stock with no limit is bounded only on the way from its start.
            parts = find_stages(structure.incidence.model, clock, is_backwards=True)
            return self._close_gap(parts, structure, incumbent, clock)

    def _close_gap(
        self, parts: list[Stages], structure: Structure, incumbent: Incumbent, clock: Clock
    ) -> Status:
        model = structure.flat.with_costs_of(incumbent.model)
        shift, n_levels = parts[0].network.shift, sum(each.length for each in parts)
        n_stages = sum(len(each.timeline.roots) for each in parts)
        allowance = Allowance(clock, lambda: self._kernel(clock), show=incumbent.show)
        if not self._is_forced:
            allowance.forecasts = True
            allowance.work = self._tuned.base_work + self._tuned.work_per_level * n_levels
        for pieces in _MOST_PIECES:
            allowance.pieces, allowance.n_stages, allowance.is_exact = pieces, n_stages, True
            bound, point = model.value_at(shift), shift.copy()
            for part in parts:
                # Only the last part knows the total, and so the gap that it may leave.
                gap = partial(_allowed_gap, incumbent, bound) if part is parts[-1] else _tight_gap
                found = self._solve_part(part, model.problem.cost, allowance, gap)
                if found.bound == math.inf:
                    return Status.INFEASIBLE if incumbent.best is None else Status.UNKNOWN
                bound += found.bound
                point += np.nan if found.point is None else part.network.expansion @ found.point
            self._offer(point, incumbent, clock)
            bound -= _TOLERANCES_PER_STAGE * SAME_VALUE * n_stages
            if incumbent.refutes(bound):
                return Status.UNKNOWN
            incumbent.raise_bound(bound)
            incumbent.log.rounds += 1
            incumbent.print_round("dynamic programming")
            if incumbent.is_within(incumbent.rel_gap, up_to_tolerances=True):
                step = f"dynamic programming followed the store through {n_levels:,} level(s)"
                incumbent.log.steps.append(step)
                return Status.OPTIMAL
            clock.require_time()
            if allowance.is_exact:
                break
        incumbent.log.steps.append("the store's recursion left a gap")
        return Status.UNKNOWN

    def _solve_part(
        self, part: Stages, cost: Floats, allowance: Allowance, gap: Callable[[float], float]
    ) -> PartOptimum:
        """One part's bound and solution. Raises a NoSingleStore, with the model's own columns."""
        network, count = part.network, len(part.timeline.roots)
        try:
            program = program_of(part, cost @ network.expansion)
            if part.ring is None:
                found = solve_line(program, allowance)
            else:
                states, first, last = lives_of_states(part)
                crossing = states[2 * (last - first) > count]
                search = RingSearch(program, part.ring, crossing, allowance, gap)
                found = search.solve(math.inf if self._is_forced else self._tuned.nodes_on_ring)
        except LevelTooFar as far:
            raise NoBound(network.sources_of(part.timeline.roots[[far.stage]])) from None
        except TooMuchWork as failure:
            raise too_much_work(part, failure.stage) from None
        except NoSingleStore as obstacle:
            raise network.in_model(obstacle) from None
        allowance.n_stages -= count
        return found

    def _offer(self, point: Floats, incumbent: Incumbent, clock: Clock) -> None:
        """Offer the traced point. If rounding makes it fail a check, an LP may repair it."""
        if np.isnan(point).any() or incumbent.offer(point):
            return
        own = point[: len(incumbent.model.problem.cost)]
        repaired = solve_fixed(incumbent.model, own, self._solver, clock).point
        if repaired is not None:
            incumbent.offer(repaired)


def _allowed_gap(incumbent: Incumbent, others: float, value: float) -> float:
    return _SHARE_OF_GAP * incumbent.allowed_gap(others + value)


def _tight_gap(value: float) -> float:
    return _TIGHT_GAP * max(abs(value), 1)
