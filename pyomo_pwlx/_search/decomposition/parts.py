"""The method for a model that falls into independent parts: solve each apart, and add up.

A first pass gets any solution of each part. Later passes give each part that is still open its
share of the gap and of the time, and pass on what it does not use. A part that is nearly the whole
model goes straight for its share, so that its work is not done twice.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, sums_by
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher, Effort
from pyomo_pwlx._search.decomposition.root import RootLP
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._search.structure.components import Components
from pyomo_pwlx._search.structure.incidence import Incidence
from pyomo_pwlx._search.workers.job import SmallSearch, Task

#: With so many parts, one LP of the whole is solved first. It settles those that it leaves exact.
MANY_PARTS = 16
#: Parts with fewer choices than this are solved in bundles of up to so many choices and nodes.
TINY, BUNDLE, BUNDLE_NODES = 48, 250, 100
# A part gets this many times its share of the time, as most need less, and at least so long.
_SPARE_TIME, _LEAST_SECONDS = 2.0, 1.0
# A part with this share of all choices is nearly the whole model. It gets so much of the time.
_NEARLY_ALL, _OF_TIME_FOR_NEARLY_ALL = 0.8, 0.95
# The share of the gap that is handed out. The rest is for a total that moves towards 0.
_OF_GAP = 0.98


class PartSearches(NamedTuple):
    """How to solve a part, and a bundle of tiny ones."""

    single: SmallSearch
    bundle: SmallSearch


@dataclass(eq=False)
class _Part:
    """One component of the graph, or several. Its value and bound are kept under the first."""

    components: Ints
    choices: float
    is_bundle: bool = False
    closed_to: float = math.inf  #: The gap to which it was last solved.


@dataclass
class _Unspent:
    """The gap that a pass has not yet handed out, and the choices of the parts that wait for it."""

    gap: float
    choices: float


class Parts:
    """The parts of a model, at work for an incumbent."""

    def __init__(
        self,
        incidence: Incidence,
        components: Components,
        jobs: Dispatcher,
        searches: PartSearches,
        solver: MipSolver,
    ) -> None:
        self._components, self._jobs, self._searches = components, jobs, searches
        self._solver, self._incumbent = solver, jobs.incumbent
        self._incidence, self._model = incidence, incidence.model
        self._point = np.where(incidence.is_free, 0.0, self._model.problem.lower)
        self._constant = self._model.value_at(self._point)
        self._values = np.full(len(components.choices), math.inf)
        self._bounds = np.full(len(components.choices), -math.inf)
        self._lp_bounds = self._bounds.copy()
        #: Each component's cost in a solution, if one was known when its part was made.
        self._costs = self._values.copy()
        self._lp_error = 0.0
        self._parts: list[_Part] = []
        self._ending: Status | None = None
        #: For the progress line: how far the jobs that are running have moved value and bound.
        self._progress: dict[_Part, tuple[float, float]] = {}

    def run(self) -> Status:
        """Solve the parts. Returns UNKNOWN if the search of one has failed."""
        clock, incumbent = self._jobs.clock, self._incumbent
        self._lay_out()
        lacking = [each for each in self._parts if self._values[each.components[0]] == math.inf]
        lacking.sort(key=lambda each: self._is_nearly_all(each.choices))
        self._pass(list(map(self._solve_first, lacking)))
        while clock.left and not self._is_over() and (waiting := self._open_parts()):
            taken = math.fsum(map(self._gap_of, set(self._parts).difference(waiting)))
            unspent = _Unspent(self._wanted_gap() - taken, sum(each.choices for each in waiting))
            self._pass([self._close(each, unspent) for each in waiting])
        if self._ending is not None:
            return self._ending
        if incumbent.is_within(incumbent.rel_gap, up_to_tolerances=clock.left > 0):
            return Status.OPTIMAL
        return Status.UNKNOWN if clock.left else Status.of_clock(clock)

    def _lay_out(self) -> None:
        """Make one part of all that is an LP, bundles of tiny components, and one of each other."""
        choices = self._components.choices
        is_open = np.ones(len(choices), dtype=bool)
        if self._components.count >= MANY_PARTS and not self._is_nearly_all(choices.max()):
            is_open = self._settle_by_lp()
        self._add(np.flatnonzero(is_open & (choices == 0)))
        has_choices = is_open & (choices > 0)
        tiny = np.flatnonzero(has_choices & (choices < TINY))
        bundle_of = choices[tiny].cumsum() // BUNDLE
        for bundle in np.split(tiny, np.flatnonzero(np.diff(bundle_of)) + 1):
            self._add(bundle, is_bundle=len(bundle) > 1)
        for single in np.flatnonzero(has_choices & (choices >= TINY))[:, None]:
            self._add(single)

    def _is_nearly_all(self, choices: float) -> bool:
        return bool(choices >= _NEARLY_ALL * self._components.choices.sum())

    def _add(self, components: Ints, is_bundle: bool = False) -> None:
        if len(components):
            choices = max(float(self._components.choices[components].sum()), 1)
            self._parts.append(_Part(components, choices, is_bundle))
            value = self._costs[components].sum()
            self._values[components] = self._bounds[components] = 0
            self._values[components[0]] = value
            self._bounds[components[0]] = self._lp_bounds[components].sum()

    def _settle_by_lp(self) -> Bools:
        """Take the LP's point and value for each component. Returns those that it leaves open."""
        components, count = self._components, len(self._values)
        root = RootLP(self._incidence, self._solver, self._jobs.clock)
        if root.status is not Status.OPTIMAL:
            return np.ones(count, dtype=bool)
        root.inform(self._incumbent)
        self._point = root.point.copy()
        self._lp_bounds = self._costs_at(root.point)
        self._values, self._bounds = self._lp_bounds.copy(), self._lp_bounds.copy()
        self._lp_error = max(self._model.value_at(root.point) - root.bound, 0)
        faults = np.bincount(components.of_constraints, root.is_violated, count)
        is_open = faults + np.bincount(components.of_columns, root.is_fraction, count) > 0
        near = root.nearest_solution(self._solver, self._jobs.clock) if is_open.any() else None
        if near is not None and self._incumbent.offer(near):
            in_open = is_open[components.of_columns]
            self._point[in_open] = near[: len(in_open)][in_open]
            self._costs = self._costs_at(self._point)
        return is_open

    def _costs_at(self, point: Floats) -> Floats:
        """What the free columns of each component cost."""
        costs = self._model.problem.cost * point * self._incidence.is_free
        return sums_by(self._components.of_columns, costs, len(self._values))

    def _pass(self, tasks: list[Task]) -> None:
        """Run the tasks, and hand the sums to the incumbent."""
        incumbent, count = self._incumbent, self._jobs.count
        self._jobs.run(tasks, self._is_over, self._show)
        value, bound = self._totals()
        if value < math.inf and not incumbent.offer(self._point):
            self._ending = self._ending or Status.UNKNOWN
        incumbent.offer_bound(bound)
        if self._jobs.count > count:
            incumbent.log.rounds += 1
            incumbent.print_round(f"{self._jobs.count - count} part(s) solved")

    def _show(self) -> None:
        values, bounds = self._values.copy(), self._bounds.copy()
        for part, (value, bound) in self._progress.items():
            at = part.components[0]
            values[at], bounds[at] = min(values[at], value), max(bounds[at], bound)
        self._incumbent.show(self._constant + values.sum(), self._constant + bounds.sum())

    def _totals(self) -> tuple[float, float]:
        value, bound = float(self._values.sum()), float(self._bounds.sum())
        return self._constant + value, self._constant + bound - self._lp_error

    def _gap_of(self, part: _Part) -> float:
        return max(float(self._values[part.components[0]] - self._bounds[part.components[0]]), 0)

    def _is_over(self) -> bool:
        value, bound = self._totals()
        is_closed = value < math.inf and value - bound <= self._incumbent.allowed_gap(value)
        return is_closed or self._ending is not None

    def _wanted_gap(self) -> float:
        """The gap for the value nearest to 0 that the optimum may have."""
        value, bound = self._totals()
        nearest = min(abs(value), abs(bound)) if value * bound > 0 else abs(value) / 10
        return _OF_GAP * self._incumbent.allowed_gap(nearest)

    def _open_parts(self) -> list[_Part]:
        """The parts above their share of the gap, the furthest above first."""
        per_choice = self._wanted_gap() / max(sum(each.choices for each in self._parts), 1)
        found = [
            each
            for each in self._parts
            if min(self._gap_of(each), each.closed_to) > per_choice * each.choices
        ]
        return sorted(found, key=lambda each: -self._gap_of(each) / each.choices)

    def _solve_first(self, part: _Part) -> Task:
        effort, incumbent = Effort(math.inf), self._incumbent
        if self._is_nearly_all(part.choices) and not part.is_bundle:
            share = part.choices / float(self._components.choices.sum())
            effort = Effort(
                gap=_OF_GAP * share * incumbent.abs_gap,
                seconds=_OF_TIME_FOR_NEARLY_ALL * self._jobs.clock.left,
                relative_gap=_OF_GAP * share * incumbent.rel_gap,
            )
        yield from self._solve(part, effort)

    def _close(self, part: _Part, unspent: _Unspent) -> Task:
        share = part.choices / max(unspent.choices, part.choices)
        # A part may end a tolerance beyond its gap. Asked for the same again, it would never close.
        gap = min(max(unspent.gap, 0) * share, part.closed_to / 2)
        seconds = _SPARE_TIME * self._jobs.workers.count * share * self._jobs.clock.left
        unspent.gap -= gap
        unspent.choices -= part.choices
        yield from self._solve(part, Effort(gap, seconds=max(seconds, _LEAST_SECONDS)))
        if part in self._parts:  # A bundle may have been taken apart.
            unspent.gap += max(gap - self._gap_of(part), 0)

    def _solve(self, part: _Part, effort: Effort) -> Task:
        constraints, free = self._components.contents(part.components)
        submodel = self._incidence.submodel(constraints, free, self._model.problem.lower)
        search = self._searches.bundle if part.is_bundle else self._searches.single
        effort = effort._replace(nodes=BUNDLE_NODES if part.is_bundle else math.inf)
        start = self._start_of(part, submodel.columns)

        def note_progress(value: float, bound: float) -> None:
            if bound < math.inf:  # A part with no solution is about to end the search.
                self._progress = self._progress | {part: (value, bound)}

        outcome = yield from self._jobs.solve(search, submodel, effort, start, note_progress)
        self._progress = {key: each for key, each in self._progress.items() if key is not part}
        first = part.components[0]
        value = math.inf if outcome.point is None else submodel.model.value_at(outcome.point)
        if value < self._values[first]:
            self._point[submodel.columns], self._values[first] = outcome.point, value
        if outcome.status is Status.OPTIMAL:
            part.closed_to = max(effort.gap, effort.relative_gap * abs(self._values[first]))
        self._take_bound(first, outcome)
        if outcome.status is Status.WORK_LIMIT and part.is_bundle:
            yield from self._unbundle(part)
        elif outcome.status is Status.WORK_LIMIT:
            self._ending = self._ending or Status.UNKNOWN

    def _take_bound(self, component: int, outcome: Outcome) -> None:
        """Note a part's bound, or else how it ends the whole search."""
        status = outcome.status
        has_solution = self._incumbent.best is not None or self._values[component] < math.inf
        if status in (Status.OPTIMAL, Status.WORK_LIMIT) or status.is_out_of_time:
            self._bounds[component] = max(self._bounds[component], outcome.bound)
        elif status is Status.INFEASIBLE and not has_solution:
            self._ending = status
        elif status is Status.MEMORY_LIMIT:
            self._bounds[component] = max(self._bounds[component], outcome.bound)
            self._ending = self._ending or status
        elif self._ending is not Status.INFEASIBLE:
            is_unbounded = status.may_be_unbounded
            self._ending = Status.UNBOUNDED_OR_INFEASIBLE if is_unbounded else Status.UNKNOWN

    def _unbundle(self, bundle: _Part) -> Task:
        """Put the components of a bundle that was too hard in its place, each as a part."""
        has_solution = self._values[bundle.components[0]] < math.inf
        if has_solution:
            self._costs[bundle.components] = self._costs_at(self._point)[bundle.components]
        self._parts.remove(bundle)
        for single in bundle.components[:, None]:
            self._add(single)
        if not has_solution:
            for part in self._parts[-len(bundle.components) :]:
                yield from self._solve(part, Effort(math.inf))

    def _start_of(self, part: _Part, columns: Ints) -> Floats | None:
        """The part's best solution, or else its share of the user's start."""
        if self._values[part.components[0]] < math.inf:
            return self._point[columns]
        start = self._incumbent.start
        return None if start is None else self._model.padded(start)[columns]
