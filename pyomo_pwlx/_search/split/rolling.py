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
from pyomo_pwlx._search.split.dispatcher import Dispatcher, Effort
from pyomo_pwlx._search.split.held_windows import Trajectory
from pyomo_pwlx._search.split.horizon import Horizon, Window
from pyomo_pwlx._search.workers.job import Job, Result, SmallSearch, Task

# As shares of a window's length: the part that is settled, and the tail.
_KEPT, _TAIL = 0.75, 1.0
# A window that fails is widened up to so many times: it opens ever more of the past and the future.
_WIDENINGS = 5
# Its MIP gets so many nodes at the second try, and ten times as many at each further one.
_NODES_AFTER_FAILURE = 100
# The next windows start as wide as the last one had to be, and narrower after so many successes.
_SUCCESSES_TO_NARROW = 4
# Rolling is to take no more than this share of the time that is left. While it is behind, windows
# are this many times as long, and their first solution has to do.
_SHARE_OF_TIME, _HURRIED_LENGTH = 0.5, 6
# The first windows may take this share of that time before any is expected to be done.
_HEAD_START = 0.05
# A lane of fewer windows would be mostly seams.
_SHORTEST_LANE = 4
# With several workers, each gets so many lanes, as some stretches are much harder than others.
_LANES_PER_WORKER = 4


class Rolling:
    """One pass. Workers roll along lanes of their own, which meet at seams."""

    def __init__(
        self, horizon: Horizon, point: Floats, jobs: Dispatcher, search: SmallSearch
    ) -> None:
        self._horizon, self._jobs = horizon, jobs
        self._trajectory = Trajectory(horizon, jobs, search, point, is_true=False)
        self._has_failed = False
        self._done = 0.0
        self._started, self._seconds = jobs.clock.elapsed, _SHARE_OF_TIME * jobs.clock.left

    def solution(self, length: float, gap: float) -> Floats | None:
        """Roll windows of this length. `gap` is what they together may miss their optima by."""
        horizon, workers = self._horizon, self._jobs.workers.count
        most = horizon.length // (_SHORTEST_LANE * length)
        count = min(max(workers, most // 8), _LANES_PER_WORKER * workers, most) * (workers > 1)
        lanes = horizon.windows(horizon.length / count) if count > 1 else [Window(0, horizon.count)]
        tasks = (self._roll(lane, length, gap / horizon.length) for lane in lanes)
        self._jobs.run(tasks, lambda: self._has_failed, self._jobs.incumbent.show)
        is_whole = self._trajectory.is_settled[horizon.constraints].all()
        return self._trajectory.point if is_whole else None

    def _roll(self, lane: Window, usual_length: float, gap_per_length: float) -> Task:
        horizon, position, width = self._horizon, lane.start, 0.0
        while position < lane.stop:
            length, gap = usual_length, gap_per_length * usual_length
            if self._is_behind():
                length, gap = _HURRIED_LENGTH * length, math.inf
            stop = kept = min(horizon.cut(position, length), lane.stop)
            if stop < lane.stop and gap < math.inf:
                kept = min(horizon.cut(position, _KEPT * length), stop)
            # At a seam, what comes before is still relaxed, and has to give way.
            first = max(math.ceil(width), int(position == lane.start))
            needed = yield from self._solve(Window(position, stop), usual_length, gap, first)
            if needed is None:
                self._has_failed = True
                return
            width = (
                min(needed, _WIDENINGS - 2)
                if needed > first
                else max(width - 1 / _SUCCESSES_TO_NARROW, 0)
            )
            settled = Window(position, kept)
            self._trajectory.is_settled[horizon.constraints_in(settled)] = True
            self._done += horizon.length_of(settled) / horizon.length
            position = kept

    def _solve(
        self, window: Window, length: float, gap: float, first_width: int
    ) -> Generator[Job, Result, int | None]:
        """Make a window true. Returns how often it had to be widened, or None if that failed."""
        horizon, effort = self._horizon, Effort(gap, nodes=1)
        for width in range(first_width, _WIDENINGS + 1):
            margin = length * (2**width - 1)
            start = horizon.cut(window.start, -margin / 4) if width > 1 else window.start
            opened = Window(start, window.stop)
            reach = horizon.around(opened, margin, _TAIL * length + margin)
            frees_all = width >= _WIDENINGS - 1
            outcome = yield from self._trajectory.solve(opened, reach, effort, frees_all)
            if outcome.point is not None:
                return width
            effort = Effort(math.inf, max(_NODES_AFTER_FAILURE, 10 * effort.nodes))
        return None

    def _is_behind(self) -> bool:
        taken = self._jobs.clock.elapsed - self._started
        return taken > self._seconds * (self._done + _HEAD_START)
