"""A small model to be solved anywhere, and what comes back."""

from __future__ import annotations

import io
import math
import pickle
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._numerics.gaps import Gaps
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.log import Listener, SearchLog
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._types import Unchecked

#: The search of a small model. It can be pickled.
SmallSearch: TypeAlias = Callable[[Incumbent, Budget], Status]


class Job(NamedTuple):
    """A small model, and how far to solve it."""

    search: SmallSearch
    model: SearchModel
    row_tolerances: Floats
    gaps: Gaps
    start: Floats | None = None
    nodes: float = math.inf  #: The node limit of each of its MIPs.
    seconds: float = math.inf
    listener: Listener | None = None

    def pickled(self, clock: Clock) -> bytes:
        """The job for another process, which has no view of this clock."""
        stream = io.BytesIO()
        _ExactPickler(stream).dump(
            self._replace(seconds=min(self.seconds, clock.left), listener=None)
        )
        return stream.getvalue()


class _ExactPickler(pickle.Pickler):
    """Copies a function as it is. Its stored form lacks what the search adds, such as a box."""

    def reducer_override(self, value: object) -> Unchecked:
        if not isinstance(value, Function):
            return NotImplemented
        slots = (name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ()))
        state = {name: getattr(value, name) for name in slots if hasattr(value, name)}
        return object.__new__, (type(value),), (None, state)


class Result(NamedTuple):
    outcome: Outcome
    log: SearchLog


#: Work that asks for one job at a time, and is sent each one's result.
Task: TypeAlias = Generator[Job, Result, None]


def solve(job: Job, clock: Clock) -> Result:
    log, own_clock = SearchLog(listener=job.listener), clock.within(job.seconds)
    incumbent = Incumbent(job.model, job.row_tolerances, job.gaps, log, 1.0)
    try:
        if job.start is not None:
            incumbent.start_from(job.start)
        status = job.search(incumbent, Budget(own_clock, mip_nodes=job.nodes))
    except OutOfTime:
        status = Status.of_clock(clock)
    except KeyboardInterrupt:
        clock.interrupt()
        status = Status.INTERRUPT
    log.listener = None
    return Result(incumbent.outcome(status)._replace(duals=None), log)
