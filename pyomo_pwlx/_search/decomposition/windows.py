"""Close the gap of a solution with windows: raise the bound and lower the cost in turns.

A sweep solves windows of the best solution again, with the rest held: fix-and-optimize. A pass of
merges joins priced windows. Both go where the gap lies, and whichever has lately closed more of it
for its work goes next.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher, Effort
from pyomo_pwlx._search.decomposition.held_windows import WorkingPoint
from pyomo_pwlx._search.decomposition.priced_windows import PricedWindow, PricedWindows
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.horizon import Window
from pyomo_pwlx._search.workers.job import Task

#: What a window's MIP gets at first.
FIRST_NODES = 200
# The windows together may miss their optima by these shares of the gap asked for, or the open one.
_OF_WANTED_GAP, _OF_OPEN_GAP = 0.25, 0.03
# A stretch is worked on if it has at least this share of the average gap for its length.
_DENSE_ENOUGH = 0.5
# A sweep that closes less than this share of the gap is followed by a longer or a deeper one.
_GOOD_SWEEP = 0.02
# The factors by which windows grow longer, or get more nodes if most of them used up theirs.
_LONGER, _DEEPER = 1.4, 4
# A sweep that closes less than this share of the gap, although few of its windows used up
# their nodes, lacks length: a unit that is dear to start changes its plan only over days.
_GOOD_EASY_SWEEP, _FEW_STOPPED, _MUCH_LONGER = 0.05, 0.25, 2.8
# A sweep's window has margins of this share of its length, in which only the choices are held.
_MARGIN = 0.5
# A pass is judged by the gap that it closed, and by this share of the judgement before it.
_MEMORY = 0.25
# A gap of up to this many times the one asked for counts as easy for the MIP to close.
_NEARLY_CLOSED = 10
# The kind of pass that has to wait is thought this much more of each time. One that gained nothing
# starts from this share of the other's rate, since its next windows are longer.
_BENEFIT_OF_WAITING, _LEAST_RATE = 1.5, 0.2


class StoppingRule(NamedTuple):
    """When to leave the rest to another method: once passes close less than a share of the gap."""

    while_easy: float = 0.0  #: That share, while no window has been stopped or the gap is small.
    once_hard: float = 0.0  #: That share otherwise.
    deadline: float = math.inf  #: The clock's elapsed seconds at which to stop in any case.


@dataclass
class _Pass:
    """A kind of pass, and how the last ones went."""

    tasks: Callable[[_Pass], Iterable[Task]]
    verb: str
    length: float  #: The length of the next one's windows.
    longest: float
    nodes: float = FIRST_NODES
    rate: float = math.inf  #: The gap closed, for the work.
    closed: float = 1.0  #: The share of the gap, and a little of the passes before.


class Windows:
    """Sweeps and priced windows at work on a true solution, for an incumbent."""

    def __init__(
        self,
        best: WorkingPoint,
        slices: list[PricedWindows],
        jobs: Dispatcher,
        polish: Callable[[Floats], Floats | None],
        rule: StoppingRule,
    ) -> None:
        """Start at `best`. `slices` hold every solution, and `polish` may improve on one."""
        self._best, self._slices, self._jobs, self._polish = best, slices, jobs, polish
        self._horizon, self._rule = best.horizon, rule
        self._incumbent, self._clock = jobs.incumbent, jobs.clock
        self._sweeps = self._stopped = 0

    def improve(self, length: float) -> None:
        """Go on, from windows of this length, until the gap is closed or the rule says to stop."""
        self._run(self._first_prices(), "priced")
        whole, rule = self._horizon.length, self._rule
        sweeps = _Pass(self._sweep, "swept", _LONGER * length, whole / 2)
        merges = _Pass(self._merges, "merged", 2 * _LONGER * length, whole * 2 / 3)
        while self._clock.left and not self._is_done():
            is_near = self._gap <= _NEARLY_CLOSED * self._incumbent.allowed_gap(self._best.value)
            least = rule.once_hard if self._stopped and not is_near else rule.while_easy
            possible = [each for each in (sweeps, merges) if each.length <= each.longest]
            if not any(each.closed >= least for each in possible):
                return
            chosen = max(possible, key=lambda each: each.rate)
            for each in possible:
                each.rate *= _BENEFIT_OF_WAITING
            self._run_and_adapt(chosen, always_grows=chosen is merges)
            other = merges if chosen is sweeps else sweeps
            if other.rate < math.inf:
                chosen.rate = max(chosen.rate, _LEAST_RATE * other.rate)

    def _run_and_adapt(self, kind: _Pass, always_grows: bool) -> None:
        jobs = self._jobs
        gap, work, count, stopped = self._gap, jobs.work, jobs.count, self._stopped
        self._run(kind.tasks(kind), kind.verb)
        if jobs.count == count:
            kind.length *= _LONGER
            return
        share = max(gap - self._gap, 0) / gap
        kind.closed = share if kind.rate == math.inf else share + _MEMORY * kind.closed
        kind.rate = share * gap / (jobs.work - work + 1)
        share_stopped = (self._stopped - stopped) / (jobs.count - count)
        if not always_grows and share < _GOOD_EASY_SWEEP and share_stopped <= _FEW_STOPPED:
            much_longer = min(_MUCH_LONGER * kind.length, kind.longest)
            kind.length = max(much_longer, _LONGER * kind.length)
        elif always_grows or share < _GOOD_SWEEP:
            if share_stopped > 0.5:
                kind.nodes *= _DEEPER
            else:
                kind.length *= _LONGER

    @property
    def _lowest(self) -> PricedWindows:
        return min(self._slices, key=lambda each: each.bound)

    @property
    def _gap(self) -> float:
        """What the windows leave open, whatever other bounds there are."""
        return self._best.value - self._lowest.bound

    def _is_done(self) -> bool:
        value = min(self._best.value, self._incumbent.value)
        gap = value - max(self._lowest.bound, self._incumbent.bound)
        is_late = self._clock.elapsed > self._rule.deadline
        return is_late or gap <= self._incumbent.allowed_gap(value)

    def _run(self, tasks: Iterable[Task], verb: str) -> None:
        """Run a pass, and hand its solution and its bound to the incumbent."""
        incumbent, best, count = self._incumbent, self._best, self._jobs.count
        gap, before, last_checked = self._gap, best.value, best.point.copy()
        self._jobs.run(tasks, self._is_done, lambda: incumbent.show(best.value, self._lowest.bound))
        # Each window keeps its tolerances, but their errors may add up in a row that they share.
        is_refused = best.value < before and not incumbent.offer(best.point)
        has_moved = before - best.value > _GOOD_SWEEP * gap and not self._is_done()
        polished = self._polish(best.point) if is_refused or has_moved else None
        if is_refused:
            best.restart_from(last_checked)
        if polished is not None:
            best.move(np.arange(len(polished)), polished)
        incumbent.offer_bound(self._lowest.bound)
        if self._jobs.count > count:
            incumbent.log.rounds += 1
            incumbent.print_round(f"{self._jobs.count - count} window(s) {verb}")

    def _effort(self, window: Window, nodes: float) -> Effort:
        wanted = self._incumbent.allowed_gap(self._best.value)
        gap = max(_OF_WANTED_GAP * wanted, _OF_OPEN_GAP * self._gap)
        return Effort(gap * self._horizon.length_of(window) / self._horizon.length, nodes)

    def _densest(self, gaps: Floats, lengths: Floats) -> list[int]:
        """The stretches that are worth working on, the most promising first."""
        density = gaps / np.maximum(lengths, 1)
        least = _DENSE_ENOUGH * self._gap / self._horizon.length
        return [at for at in np.argsort(-density).tolist() if density[at] > least]

    def _price(self, priced: PricedWindows, merged: list[PricedWindow], nodes: float) -> Task:
        effort = self._effort(Window(merged[0].window.start, merged[-1].window.stop), nodes)
        best = self._best if len(self._slices) == 1 or priced.holds(self._best.point) else None
        status = yield from priced.solve(merged, effort, best)
        self._stopped += status is Status.WORK_LIMIT

    def _first_prices(self) -> Iterator[Task]:
        """Price the windows of the slice whose bound is lowest, until that has had them all."""
        while (lowest := self._lowest).waiting:
            yield self._price(lowest, [lowest.waiting.pop()], FIRST_NODES)

    def _merges(self, kind: _Pass) -> Iterator[Task]:
        """Merge neighbours that disagree at their cut. One that was stopped gets another try."""
        priced = self._lowest
        if priced.waiting:
            yield from self._first_prices()
            return
        windows, gaps = list(priced.windows), priced.gaps(self._best.point)
        lengths = np.array([self._horizon.length_of(each.window) for each in windows])
        disagree = np.array([not priced.agree(*pair) for pair in pairwise(windows)], dtype=bool)
        pair_lengths = lengths[:-1] + lengths[1:]
        pair_gaps = (gaps[:-1] + gaps[1:]) * disagree * (pair_lengths <= kind.length)
        is_taken = np.zeros(len(windows), dtype=bool)
        for at in self._densest(pair_gaps, pair_lengths):
            if not is_taken[at : at + 2].any():
                is_taken[at : at + 2] = True
                yield self._price(priced, windows[at : at + 2], kind.nodes)
        for at in self._densest(gaps * ~is_taken, lengths):
            if not windows[at].is_solved and windows[at].nodes < kind.nodes:
                yield self._price(priced, [windows[at]], kind.nodes)

    def _sweep(self, kind: _Pass) -> Iterator[Task]:
        """Solve windows of the best solution again. Every other sweep is shifted by half."""
        horizon, best = self._horizon, self._best
        self._sweeps += 1
        windows = horizon.windows(kind.length, first=0.5 if self._sweeps % 2 else 1)
        priced = next((each for each in self._slices if each.holds(best.point)), self._lowest)
        edges = [0, *(each.window.stop for each in priced.windows)]
        gap_before = np.append(0, priced.gaps(best.point).cumsum())
        gaps = np.diff(np.interp([0, *(each.stop for each in windows)], edges, gap_before))

        def solve_again(window: Window) -> Task:
            reach = horizon.around(window, _MARGIN * kind.length, _MARGIN * kind.length)
            outcome = yield from best.solve(window, reach, self._effort(window, kind.nodes))
            self._stopped += outcome.status is Status.WORK_LIMIT

        for at in self._densest(gaps, np.array(list(map(horizon.length_of, windows)))):
            yield solve_again(windows[at])
