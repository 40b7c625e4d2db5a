"""How a fit is searched for, as one value that the fitting code passes on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._types import PyomoSolver


class SearchSettings(NamedTuple):
    """The method, the solver, the random numbers and the time limit of one call of a fit."""

    rng: np.random.Generator
    clock: Clock
    exact: bool = False  #: Whether to go on from the heuristic's fit to a proof.
    solver: PyomoSolver = None  #: For the exact model, as the user gave it.

    def heuristic(self) -> SearchSettings:
        """The same generator and clock, with no exact search."""
        return SearchSettings(self.rng, self.clock)
