"""The interface of every method that the strategy can pick."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from pyomo_pwlx._search import tuning
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.options import SearchOptions
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.structure import Structure

#: The whole strategy, for a method that needs the others.
WholeSearch: TypeAlias = Callable[[SearchOptions, Structure, Incumbent, Budget], Status]


class Method(ABC):
    """A way to close the gap, set up with the user's options."""

    def __init__(self, options: SearchOptions) -> None:
        self._options, self._solver = options, options.solver
        self._tuned = tuning.beside(options.solver.profile)

    @abstractmethod
    def applies(self, structure: Structure) -> bool:
        """Whether it suits the model, given that no earlier row of the strategy has solved it."""

    @abstractmethod
    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        """Give the incumbent every solution and bound that is found, and say how it ended.

        The objective is that of the incumbent's model.
        """
