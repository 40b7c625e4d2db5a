"""A first true solution, by rolling a window along the horizon.

It starts from the LP's point. It solves a window together with a tail that is still relaxed,
settles the first part of it, and moves on. So the point always keeps every row, and is a true
solution wherever it is settled.

This is relax-and-fix: see Pochet and Wolsey, Production Planning by Mixed Integer Programming.
"""

from __future__ import annotations

import math
from collections.abc import Generator

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher, Effort
from pyomo_pwlx._search.decomposition.held_windows import WorkingPoint
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.horizon import Horizon, Window
from pyomo_pwlx._search.workers.job import Job, Result, SmallSearch, Task

# The share of a window that is settled.
_KEPT = 0.75
# A window that fails is widened up to so many times: it opens ever more of the past and the future.
_WIDENINGS = 5
# Its MIP gets so many nodes from the second try on.
_NODES_AFTER_FAILURE = 300
# After so many widenings, a window may use all the slack of a total.
_RATIONED = 3
# The next windows start as wide as the last one had to be, up to so many widenings. They start
# narrower after so many successes.
_WIDEST_START, _SUCCESSES_TO_NARROW = 3, 4
# A pass that may give up does so once it falls behind a pace that would end it within this share
# of the time that is left. The first windows have a head start of so much of that. With this
# share of the horizon done, it goes on to the end.
_SHARE_OF_TIME, _HEAD_START, _COMMITTED = 0.6, 0.05, 0.4
# In windows. A shorter lane would be mostly seams.
_SHORTEST_LANE, _USUAL_LANE = 4, 12
# Each of several workers gets up to so many lanes, as some stretches are much harder than others.
_LANES_PER_WORKER = 4


class Rolling:
    """One pass. Workers roll along lanes of their own, which meet at seams."""

    def __init__(
        self, horizon: Horizon, point: Floats, jobs: Dispatcher, search: SmallSearch, margin: float
    ) -> None:
        """Start at `point`. `margin` is a tail's length, and the unit of a window's widening."""
        self._margin = margin
        self._horizon, self._jobs = horizon, jobs
        self._working = WorkingPoint(horizon, jobs, search, point, is_true=False)
        self._has_failed = False
        self._done = 0.0
        self._started, self._seconds = jobs.clock.elapsed, _SHARE_OF_TIME * jobs.clock.left

    def solution(self, length: float, gap: float, may_give_up: bool) -> Floats | None:
        """Roll windows of this length.

        Args:
            gap: What they together may miss their optima by. If infinite, they do not overlap.
            may_give_up: Whether to stop as soon as it seems that the time will not do.
        """
        horizon = self._horizon
        tasks = (
            self._roll(lane, length, gap * length / horizon.length) for lane in self._lanes(length)
        )

        def is_over() -> bool:
            return self._has_failed or (may_give_up and self._is_behind())

        self._jobs.run(tasks, is_over, self._jobs.incumbent.show)
        is_whole = self._working.is_settled[horizon.constraints].all()
        return self._working.point if is_whole else None

    def _lanes(self, length: float) -> list[Window]:
        horizon, workers = self._horizon, self._jobs.workers.count
        n_windows = int(horizon.length / length)
        count = min(max(n_windows // _USUAL_LANE, workers), _LANES_PER_WORKER * workers)
        count = min(count, n_windows // _SHORTEST_LANE)
        if workers == 1 or count <= 1:
            return [Window(0, horizon.count)]
        return horizon.windows(horizon.length / count)

    def _roll(self, lane: Window, length: float, gap: float) -> Task:
        horizon, position, width = self._horizon, lane.start, 0.0
        while position < lane.stop:
            stop = kept = min(horizon.cut(position, length), lane.stop)
            if stop < lane.stop and gap < math.inf:
                kept = min(horizon.cut(position, _KEPT * length), stop)
            # At a seam, what comes before is still relaxed, and has to give way.
            first = max(math.ceil(width), int(position == lane.start))
            needed = yield from self._solve(Window(position, stop), gap, first)
            if needed is None:
                self._has_failed = True
                return
            width = max(width - 1 / _SUCCESSES_TO_NARROW, 0)
            if needed > first:
                width = min(needed, _WIDEST_START)
            settled = Window(position, kept)
            self._working.is_settled[horizon.constraints_in(settled)] = True
            self._done += horizon.length_of(settled) / horizon.length
            position = kept

    def _solve(
        self, window: Window, gap: float, first_width: int
    ) -> Generator[Job, Result, int | None]:
        """Make a window true. Returns how often it had to be widened, or None if that failed."""
        horizon, length, effort = self._horizon, self._margin, Effort(gap, nodes=1)
        for width in range(first_width, _WIDENINGS + 1):
            margin = length * (2**width - 1)
            start = horizon.cut(window.start, -margin / 4) if width > 1 else window.start
            opened = Window(start, window.stop)
            reach = horizon.around(opened, margin, length + margin)
            frees_all = width >= _WIDENINGS - 1
            # A total's slack has to last, so each window first tries with its share of it.
            to_do = max((1 - self._done) * horizon.length, 1)
            share = min(2**width * horizon.length_of(window) / to_do, 1) if width < _RATIONED else 1
            outcome = yield from self._working.solve(opened, reach, effort, frees_all, share)
            if outcome.point is not None:
                return width
            if gap == math.inf and outcome.status is Status.WORK_LIMIT:
                break  # The shorter windows of a careful pass do better where solutions are rare.
            effort = Effort(math.inf, _NODES_AFTER_FAILURE)
        return None

    def _is_behind(self) -> bool:
        taken = self._jobs.clock.elapsed - self._started
        return self._done < _COMMITTED and taken > self._seconds * (self._done + _HEAD_START)
