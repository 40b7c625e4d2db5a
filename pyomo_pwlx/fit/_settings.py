"""How a fit is searched for, as one value that the fitting code passes on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._regression.overtime import GRACE, NoFitInTime
from pyomo_pwlx._types import PyomoSolver

#: A vertex of a surface takes about as long as this many rows.
ROWS_PER_VERTEX = 10
# With fewer rows than this, a fit can be finished within the grace.
_LARGE = 200_000


class SearchSettings(NamedTuple):
    """The method, the solver, the random numbers and the time limit of one call of a fit."""

    rng: np.random.Generator
    clock: Clock
    exact: bool = False  #: Whether to go on from the heuristic's fit to a proof.
    solver: PyomoSolver = None  #: For the exact model, as the user gave it.

    def heuristic(self) -> SearchSettings:
        """The same generator and clock, with no exact search."""
        return SearchSettings(self.rng, self.clock)


def time_to_search(whole: Clock, size: int, finishing: float) -> float:
    """The seconds left for a search. A large fit keeps back those to solve and measure its result.

    `whole` has run since the call began, and `size` is the fit's size in rows. To finish takes
    at least `finishing` times as long as the call has so far. It raises if that cannot be done.
    """
    reserve = max(finishing * whole.elapsed - GRACE, 0.0) if size >= _LARGE else 0.0
    left = whole.left
    if reserve > left:
        raise NoFitInTime
    return left - reserve
