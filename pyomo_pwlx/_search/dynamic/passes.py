"""A pass of the kernel over all stages, a stretch at a time, and the trace back through it."""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.dynamic.compiling import COMPILED_SPEED, Kernel
from pyomo_pwlx._search.dynamic.kernel import functions, recursion
from pyomo_pwlx._search.dynamic.kernel.program import (
    FIRST_PIECE,
    NONE,
    STOP_PIECE,
    History,
    Program,
)
from pyomo_pwlx._search.dynamic.kernel.recursion import Limits

# The clock is looked at after so many seconds of work, and one stage may take about the second.
_SECONDS_OF_STRETCH, _SECONDS_OF_STAGE = 0.02, 0.4
#: Beyond so many bytes, a stretch keeps only its first states, and is worked out again to trace.
MOST_BYTES = 200_000_000
# Functions need some stages to grow, so the pace is judged only after this share of the allowance.
_BEFORE_FORECAST = 0.03
# A pass and its trace together take about this many times as long as the pass.
_WITH_TRACE = 1.4


class TooMuchWork(Exception):
    """A stage takes too much, or the pass is not expected to end within its allowance."""

    def __init__(self, stage: int) -> None:
        self.stage = stage


class LevelTooFar(Exception):
    """A level with no bound can grow without end in the direction of the stages."""

    def __init__(self, stage: int) -> None:
        self.stage = stage


@dataclass
class Allowance:
    """What all passes together may still do."""

    clock: Clock
    kernel: Callable[[], Kernel]  #: The one to use now.
    work: float = math.inf
    pieces: int = 0  #: A function with more is simplified.
    #: Whether to give up as soon as it seems that the work or the time will not do.
    forecasts: bool = False
    #: How many stages are still to come, in this pass and in those of other parts.
    n_stages: int = 0
    is_exact: bool = True  #: Whether no function has been simplified.
    show: Callable[[], None] = lambda: None

    def will_not_do(self, work: float, seconds: float, ahead: float) -> bool:
        """Whether a pass is to give up. It has taken so much, and has `ahead` times that to go."""
        left = self.clock.left
        is_late = (
            _BEFORE_FORECAST * left < seconds < left < seconds * (_WITH_TRACE * (ahead + 1) - 1)
        )
        return is_late or (_BEFORE_FORECAST * self.work < work and work * ahead > self.work)


class _Stretch(NamedTuple):
    first_stage: int
    limits: Limits
    history: History
    is_whole: bool  #: If not, `history` has only the states before the first stage.


class ForwardPass:
    """The least cost of all stages, against the last level.

    Attributes:
        last: That function, which is empty if there is no solution. With no such level it is a
            point at 0.
        cost: What is to be added to it.
    """

    def __init__(self, program: Program, start: Floats, allowance: Allowance) -> None:
        """Run from a function of the first level. Raises a TooMuchWork or a LevelTooFar."""
        self._program, self._allowance = program, allowance
        self._stretches: list[_Stretch] = []
        clock = allowance.clock
        states = History(
            np.array([0, 1]), np.array([[0, 0, len(start)]]), np.zeros(1), start.copy()
        )
        stage, n_stages, n_bytes = 0, len(program.stages) - 1, 0
        spent, started = 0.0, clock.elapsed
        while stage < n_stages and len(states.costs):
            clock.require_time()
            if allowance.work < 0:
                raise TooMuchWork(stage)
            kernel = allowance.kernel()
            limits = Limits(
                int(_SECONDS_OF_STRETCH * kernel.speed),
                int(
                    min(
                        _SECONDS_OF_STAGE * COMPILED_SPEED,
                        max(clock.left, _SECONDS_OF_STAGE) * kernel.speed,
                    )
                ),
                allowance.pieces,
            )
            history, ending, work, is_exact = kernel.advance(program, states, stage, limits)
            n_bytes += history.pieces.nbytes + history.states.nbytes
            is_whole = n_bytes <= MOST_BYTES
            kept = deepcopy(history) if is_whole else states
            self._stretches.append(_Stretch(stage, limits, kept, is_whole))
            stage, states = stage + len(history.starts) - 2, _last_states(history)
            allowance.is_exact &= is_exact
            spent, allowance.work = spent + work, allowance.work - work
            if ending == recursion.TOO_FAR:
                raise LevelTooFar(stage - 1)
            if ending == recursion.TOO_MUCH_WORK:
                raise TooMuchWork(stage)
            if allowance.forecasts and stage < n_stages:
                ahead = max(allowance.n_stages, n_stages) / stage - 1
                if allowance.will_not_do(spent, clock.elapsed - started, ahead):
                    raise TooMuchWork(stage)
            allowance.show()
        self.last: Floats = states.pieces
        self.cost = float(states.costs[0]) if len(states.costs) else math.inf

    def traced(self, level: float) -> tuple[Floats, float] | None:
        """The values of the columns that lead to a last level, and the first level.

        None if rounding has lost the way.
        """
        program, key = self._program, 0
        point = np.zeros(len(program.vertices))
        for first, limits, history, is_whole in self._allowance.clock.paced(self._stretches[::-1]):
            kernel = self._allowance.kernel()
            if not is_whole:
                history = kernel.advance(program, history, first, limits).history
            key, level = kernel.trace(
                program, history, first, key, level, point, limits.work_of_stage
            )
            if key == NONE:
                return None
        return point[: program.n_columns], level


class PartOptimum(NamedTuple):
    """What is known of one part's optimum."""

    bound: float
    point: Floats | None = None


def solve_line(program: Program, allowance: Allowance) -> PartOptimum:
    """One pass and its trace, for stages that form no ring."""
    whole = ForwardPass(program, functions.line(0.0, 0.0, 0.0), allowance)
    traced = whole.traced(0.0) if len(whole.last) else None
    return PartOptimum(whole.cost, None if traced is None else traced[0])


def _last_states(history: History) -> History:
    """The states after the last stage, with only their own functions."""
    own = slice(history.starts[-2], history.starts[-1])
    states = history.states[own].copy()
    pieces = [history.pieces[first:stop] for first, stop in states[:, FIRST_PIECE:].tolist()]
    stops = np.cumsum([0, *map(len, pieces)])
    states[:, FIRST_PIECE], states[:, STOP_PIECE] = stops[:-1], stops[1:]
    together = np.concatenate([np.zeros((0, 4)), *pieces])
    return History(np.array([0, len(states)]), states, history.costs[own].copy(), together)
