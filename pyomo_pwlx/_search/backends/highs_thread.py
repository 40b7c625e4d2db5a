"""Run HiGHS in a thread of its own, so that the time limit and Ctrl-C hold whatever it does."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import cache

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.backends.interface import MipProgress
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._types import Highs

# HiGHS gets this long to obey. In some steps of presolve it looks at neither clock nor callback.
_SECONDS_TO_STOP = 0.3
_POLL_SECONDS = 0.1
_STATUSES = {f"k{each.value}": each for each in Status}


class HighsThread:
    """A Highs object that runs in the background.

    If it does not stop in time it is left behind, and ends at its next look at the callback.

    Attributes:
        abandoned: Whether that has happened. The Highs object must not be touched again.
        point, state: A MIP's best solution, and its progress, as last reported.
    """

    def __init__(
        self, highs: Highs, clock: Clock, is_mip: bool, trusts_bounds: bool = True
    ) -> None:
        self._highs, self._clock = highs, clock
        self.abandoned = False
        # The callbacks hold this and not the HighsThread, or HiGHS would keep itself alive.
        self._mailbox = mailbox = _Mailbox(trusts_bounds)
        if is_mip:
            highs.cbMipInterrupt.subscribe(mailbox.note_progress)
            highs.cbMipImprovingSolution.subscribe(mailbox.note_solution)
        else:
            highs.cbSimplexInterrupt.subscribe(mailbox.pass_on_stop)
            highs.cbIpmInterrupt.subscribe(mailbox.pass_on_stop)

    @property
    def point(self) -> Floats | None:
        return self._mailbox.point

    @property
    def state(self) -> MipProgress:
        return self._mailbox.state

    def run(self, spare: float = 0.0, show: Callable[[MipProgress], None] | None = None) -> Status:
        """Run until HiGHS ends, or until only `spare` seconds of the clock are left."""
        highs, clock, mailbox = self._highs, self._clock, self._mailbox
        seconds = max(clock.left - spare, 0)
        deadline = clock.elapsed + seconds
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        done = threading.Event()
        try:
            threading.Thread(target=_work, args=(highs, mailbox, done), name="HiGHS").start()
            while not done.wait(min(_POLL_SECONDS, max(deadline - clock.elapsed, 0))):
                if clock.elapsed >= deadline or not clock.left:
                    break
                if show is not None:
                    show(mailbox.state)
        except KeyboardInterrupt:
            clock.interrupt()
        finally:
            mailbox.stop = self.abandoned = True
        if not done.wait(_SECONDS_TO_STOP):
            return Status.of_clock(clock)
        mailbox.stop = self.abandoned = False
        if mailbox.error is not None:
            raise mailbox.error
        status = status_of(highs)
        is_stopped = status is Status.INTERRUPT or clock.is_interrupted
        return Status.of_clock(clock) if is_stopped else status


class _Mailbox:
    """What the two threads tell each other. `event` is a HighsCallbackEvent."""

    def __init__(self, trusts_bounds: bool) -> None:
        self._trusts_bounds = trusts_bounds
        self.stop = False
        self.point: Floats | None = None
        self.state = MipProgress()
        self.error: BaseException | None = None

    def pass_on_stop(self, event: Highs) -> None:
        event.data_in.user_interrupt = self.stop

    def note_progress(self, event: Highs) -> None:
        now = event.data_out
        bound = now.mip_dual_bound if self._trusts_bounds else -math.inf
        self.state = MipProgress(now.mip_primal_bound, bound, now.mip_node_count)
        self.pass_on_stop(event)

    def note_solution(self, event: Highs) -> None:
        self.point = np.array(event.data_out.mip_solution)


def _work(highs: Highs, mailbox: _Mailbox, done: threading.Event) -> None:
    try:
        highs.run()
        highs.resetThreadScheduler(False)  # On Windows, a pool that is left behind can deadlock.
    except BaseException as error:
        mailbox.error = error
    finally:
        done.set()


def status_of(highs: Highs) -> Status:
    return _status_for(highs.getModelStatus())


@cache
def _status_for(model_status: Highs) -> Status:
    """A HighsModelStatus as ours. Its name is slow to look up, and a tree asks at every node."""
    return _STATUSES.get(model_status.name, Status.ERROR)
