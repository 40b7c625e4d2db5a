"""The search of a model over time: slice any capacity, roll, and close the gap with windows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.auxiliary_lps import solve_fixed
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher, Effort
from pyomo_pwlx._search.decomposition.held_windows import WorkingPoint
from pyomo_pwlx._search.decomposition.priced_windows import PricedWindows
from pyomo_pwlx._search.decomposition.rolling import Rolling
from pyomo_pwlx._search.decomposition.root import RootLP
from pyomo_pwlx._search.decomposition.sizing import root_for_rolling, slices_of
from pyomo_pwlx._search.decomposition.windows import FIRST_NODES, StoppingRule, Windows
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.capacities import Capacity
from pyomo_pwlx._search.structure.horizon import Horizon
from pyomo_pwlx._search.structure.incidence import Incidence
from pyomo_pwlx._search.structure.ordering import find_order
from pyomo_pwlx._search.workers.job import SmallSearch, Task

# Rolling's windows together may miss their optima by this share of the gap that is asked for.
_OF_WANTED_GAP = 0.3
# A first, rough pass has windows this many times as long, and takes any solution of each.
_ROUGH_LENGTH = 8
# A warm start, or the nearest pieces, within this gap of the LP are as good as a rolled solution.
_AS_GOOD_AS_ROLLED = 0.02
# Slicing a capacity, and choosing its size, may each take this share of the time.
_SHARE_OF_TIME = 0.25
# So many windows of a slice are a sample of it.
_SAMPLE = 24


class WindowSearches(NamedTuple):
    """How to solve a window: for a good solution at once, and to the end."""

    quick: SmallSearch
    thorough: SmallSearch
    off_per_window: int  #: How many constraints that the LP violates a window can settle easily.


class ChainSearch:
    """A model whose steps are linked only to their neighbours, at work for an incumbent."""

    def __init__(
        self,
        horizon: Horizon,
        capacities: list[Capacity],
        root: RootLP,
        jobs: Dispatcher,
        searches: WindowSearches,
        solver: MipSolver,
    ) -> None:
        self._horizon, self._root, self._jobs = horizon, root, jobs
        self._searches, self._solver = searches, solver
        self._incumbent, self._clock = jobs.incumbent, jobs.clock
        self._model = horizon.incidence.model
        self._capacities = capacities
        self._slices: list[PricedWindows] = []
        #: The best so far, with values for any columns that flattening has added.
        self._solution: Floats | None = None
        self._is_good_as_rolled = False

    @property
    def length(self) -> float:
        """The first windows' length. A capacity's slices have fewer fractions than its range."""
        n_off = min((each.root.n_off for each in self._slices), default=self._root.n_off)
        return self._horizon.first_length(n_off, self._searches.off_per_window)

    def run(self, rule: StoppingRule) -> Status:
        """Search until the rule says to stop. Returns WORK_LIMIT if that leaves a gap."""
        incumbent, jobs = self._incumbent, self._jobs
        self._find_early_solution()
        if not self._is_over():
            self._slices = self._slices_of_capacity()
        length = self.length
        if self._slices:
            self._sample_slices(length)
        if not self._is_over() and not self._is_good_as_rolled:
            gap = _OF_WANTED_GAP * incumbent.allowed_gap(self._root.bound)
            self._roll(length, gap)
        solution = self._solution
        if not self._is_over():
            if not self._slices:
                self._slices = [self._priced(self._horizon, self._root)]
                self._slices[0].lay_out(length, solution)
            if solution is not None:
                horizon, search = self._slices[0].horizon, self._searches.thorough
                whole = horizon if len(self._slices) == 1 else self._unsliced(horizon)
                best = WorkingPoint(whole, jobs, search, solution, is_true=True)
                Windows(best, self._slices, jobs, self._polished, rule).improve(length)
            elif incumbent.best is None and self._is_infeasible():
                return Status.INFEASIBLE
        if incumbent.is_within(incumbent.rel_gap):
            return Status.OPTIMAL
        return Status.WORK_LIMIT if self._clock.left else Status.of_clock(self._clock)

    def remainder(self) -> SearchModel:
        """The model without the outer slices of a capacity that hold no better solution."""
        best = self._incumbent.best
        if len(self._slices) <= 1 or best is None:
            return self._model
        capacity = self._capacities[0]
        ends = [best[capacity.column]]
        for each in self._slices:
            if each.bound < self._incumbent.value:
                problem = each.horizon.incidence.model.problem
                ends += [problem.lower[capacity.column], problem.upper[capacity.column]]
        return capacity.within(self._model, min(ends), max(ends))

    def _is_over(self) -> bool:
        return not self._clock.left or self._incumbent.is_within(self._incumbent.rel_gap)

    def _priced(self, horizon: Horizon, root: RootLP) -> PricedWindows:
        return PricedWindows(horizon, root, self._jobs, self._searches.thorough)

    def _unsliced(self, of_slice: Horizon) -> Horizon:
        """The horizon of a slice, with its positions, for the capacity's whole range."""
        capacity, problem = self._capacities[0], self._model.problem
        ends = problem.lower[capacity.column], problem.upper[capacity.column]
        return Horizon(Incidence(capacity.within(self._model, *ends)), of_slice.order)

    def _slices_of_capacity(self) -> list[PricedWindows]:
        """The first capacity's slices. There are none if an LP fails or has no time."""
        if not self._capacities:
            return []
        clock, order, slices = self._clock.share(_SHARE_OF_TIME), None, []
        for model in slices_of(self._model, self._capacities[0], self._root.point):
            incidence = Incidence(model)
            order = order or find_order(incidence)
            root = RootLP(incidence, self._solver, clock)
            if order is None or root.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                return []
            if root.status is Status.OPTIMAL:
                slices.append(self._priced(Horizon(incidence, order), root))
        return slices

    def _sample_slices(self, length: float) -> None:
        """Solve some windows of each slice that may be the best, to forecast its optimum."""
        slices, incumbent, clock = self._slices, self._incumbent, self._clock.share(_SHARE_OF_TIME)
        for each in slices:
            each.lay_out(length, None)

        def samples() -> Iterator[Task]:
            while len((lowest := min(slices, key=_forecast)).waiting) == len(lowest.windows):
                for _ in range(min(_SAMPLE, len(lowest.waiting))):
                    yield self._sample(lowest)

        self._jobs.run(samples(), lambda: not clock.left, incumbent.show)
        bound = min(each.bound for each in slices)
        if bound < math.inf:
            incumbent.offer_bound(bound)
        incumbent.print_round(f"{len(slices)} slice(s) of a capacity's range")

    def _sample(self, priced: PricedWindows, gap: float | None = None) -> Task:
        window = priced.waiting.pop()
        if gap is None:
            wanted = _OF_WANTED_GAP * self._incumbent.allowed_gap(self._root.bound)
            gap = wanted / len(priced.windows)
        yield from priced.solve([window], Effort(gap, FIRST_NODES), None)

    def _is_infeasible(self) -> bool:
        """Whether each slice has a window with no solution, even when it is cut loose."""

        def tries() -> Iterator[Task]:
            while (lowest := min(self._slices, key=lambda each: each.bound)).waiting:
                yield self._sample(lowest, math.inf)

        def is_proved() -> bool:
            return all(each.bound == math.inf for each in self._slices)

        self._jobs.run(tries(), is_proved, self._incumbent.show)
        return is_proved()

    def _find_early_solution(self) -> None:
        """Take the incumbent's solution, or that nearest to the LP's point, or roll roughly."""
        incumbent, root = self._incumbent, self._root
        if incumbent.best is not None and len(incumbent.best) == len(root.point):
            self._solution = incumbent.best
        if not root.is_fraction.any():
            self._take(root.nearest_solution(self._solver, self._clock), polishes=False)
            incumbent.print_round("the nearest pieces")
        if self._solution is None:
            self._roll(_ROUGH_LENGTH * self.length, math.inf)
            # Sweeps mend a rough choice of integers for less than a careful pass would cost. They
            # cannot mend a capacity's size.
            has_integers = bool(self._model.problem.integer.any())
            is_mendable = has_integers and not self._capacities
            self._is_good_as_rolled = is_mendable and self._solution is not None
        else:
            self._is_good_as_rolled = incumbent.is_within(_AS_GOOD_AS_ROLLED)

    def _roll(self, length: float, gap: float) -> None:
        """Roll, with the capacities at the sizes that the best slice's windows would choose."""
        horizon, columns = self._horizon, [each.column for each in self._capacities]
        sizes, count = self._root.point[columns], self._jobs.count
        if self._slices:
            sizes = np.array(list(map(min(self._slices, key=_forecast).mean_copy, columns)))
        root = root_for_rolling(self._root, self._capacities, sizes, self._solver, self._clock)
        if root is not self._root:
            if (order := find_order(root.incidence)) is None:
                return
            horizon = Horizon(root.incidence, order)
        rolling = Rolling(horizon, root.point, self._jobs, self._searches.quick, self.length)
        rolled = rolling.solution(length, gap, may_give_up=self._solution is not None)
        self._take(rolled, polishes=gap < math.inf)
        self._incumbent.log.rounds += 1
        self._incumbent.print_round(f"{self._jobs.count - count} window(s) rolled")

    def _take(self, point: Floats | None, polishes: bool) -> None:
        """Keep the best of the solutions so far, this point, and its polished form.

        A point that fails the checks is polished in any case, which may mend it.
        """
        if point is None:
            return
        point = point[: len(self._root.point)]
        is_solution = self._incumbent.offer(point)
        found = [self._solution, point if is_solution else None]
        if (polishes or not is_solution) and not self._is_over():
            found.append(self._polished(point))
        solutions = [each for each in found if each is not None]
        self._solution = min(solutions, key=self._model.value_at, default=None)

    def _polished(self, point: Floats) -> Floats | None:
        """The solution of one LP with every choice held, which no window's end restricts."""
        held = solve_fixed(self._model, point, self._solver, self._clock).point
        return held[: len(point)] if held is not None and self._incumbent.offer(held) else None


def _forecast(priced: PricedWindows) -> float:
    return priced.forecast
