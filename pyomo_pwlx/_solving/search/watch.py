"""Run HiGHS in a thread of its own, so that the time limit and Ctrl-C hold whatever it does."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._types import Highs

# HiGHS gets this long to obey. In some steps of presolve it looks at neither clock nor callback.
_PATIENCE = 0.3
_GLANCE = 0.1


class MipState(NamedTuple):
    """How far a MIP has come."""

    value: float = math.inf
    bound: float = -math.inf
    nodes: int = 0


class Watch:
    """If HiGHS does not stop in time it is left behind, and ends at its next look at the callback.

    Attributes:
        abandoned: Whether that has happened. The Highs object must not be touched again.
        point, state: A MIP's best solution, and its progress, as last reported.
    """

    def __init__(self, highs: Highs, clock: Clock, is_mip: bool) -> None:
        self._highs, self._clock = highs, clock
        self.abandoned = False
        # The callbacks hold this and not the Watch, or HiGHS would keep itself alive.
        self._shared = shared = _Shared(highs.getNumCol())
        if is_mip:
            highs.cbMipInterrupt.subscribe(shared.note_progress)
            highs.cbMipImprovingSolution.subscribe(shared.note_solution)
        else:
            highs.cbSimplexInterrupt.subscribe(shared.pass_on_stop)
            highs.cbIpmInterrupt.subscribe(shared.pass_on_stop)

    @property
    def point(self) -> Floats | None:
        return self._shared.point

    @property
    def state(self) -> MipState:
        return self._shared.state

    def run(self, spare: float = 0.0, show: Callable[[MipState], None] | None = None) -> str:
        """Returns the status, as in an Outcome. `spare` seconds of the clock are left unused."""
        highs, clock, shared = self._highs, self._clock, self._shared
        seconds = max(clock.left - spare, 0)
        deadline = clock.elapsed + seconds
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        done, shared.stop = threading.Event(), False
        try:
            threading.Thread(target=_work, args=(highs, shared, done), name="HiGHS").start()
            while not done.wait(min(_GLANCE, max(deadline - clock.elapsed, 0))):
                if clock.elapsed >= deadline or not clock.left:
                    break
                if show is not None:
                    show(shared.state)
        except KeyboardInterrupt:
            clock.interrupt()
        finally:
            shared.stop = self.abandoned = True
        if not done.wait(_PATIENCE):
            return clock.reason
        self.abandoned = False
        if shared.error is not None:
            raise shared.error
        status = status_of(highs)
        return clock.reason if "Interrupt" in (status, clock.reason) else status

    def rest(self) -> None:
        """Let HiGHS run without this watch, after a run that was not abandoned."""
        self._shared.stop = False


class _Shared:
    """What the two threads tell each other. `event` is a HighsCallbackEvent."""

    def __init__(self, width: int) -> None:
        self._width = width
        self.stop = False
        self.point: Floats | None = None
        self.state = MipState()
        self.error: BaseException | None = None

    def pass_on_stop(self, event: Highs) -> None:
        event.data_in.user_interrupt = self.stop

    def note_progress(self, event: Highs) -> None:
        now = event.data_out
        self.state = MipState(now.mip_primal_bound, now.mip_dual_bound, now.mip_node_count)
        self.pass_on_stop(event)

    def note_solution(self, event: Highs) -> None:
        found = event.data_out.mip_solution
        if hasattr(found, "to_array"):  # In highspy 1.10: a pointer, whose `to_array` gives junk.
            found = [found[column] for column in range(self._width)]
        self.point = np.array(found)


def _work(highs: Highs, shared: _Shared, done: threading.Event) -> None:
    try:
        highs.run()
        # Each thread has a pool of HiGHS's threads. On Windows, one left behind can deadlock.
        (getattr(highs, "resetThreadScheduler", None) or highs.resetGlobalScheduler)(False)
    except BaseException as error:
        shared.error = error
    finally:
        done.set()


def status_of(highs: Highs) -> str:
    return highs.getModelStatus().name[1:]
