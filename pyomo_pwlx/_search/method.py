"""What all methods of the search have in common."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.status import Status


class Budget(NamedTuple):
    """The work that a method may do before it ends with WORK_LIMIT.

    Only the clock counts seconds, so a search with no time limit is repeatable.
    """

    clock: Clock
    nodes: float = math.inf  #: Of branching on pieces, on a small LP.
    integer_nodes: float = math.inf  #: The same, while most branches are on integers.
    allows_full_mip: bool = True  #: Whether all members may be formulated at once.
    mip_nodes: float = math.inf  #: Of each MIP.


class Method(Protocol):
    """A way to close the gap."""

    def run(self, model: SearchModel, incumbent: Incumbent, budget: Budget) -> Status:
        """Give the incumbent every solution and bound that is found, and say how it ended.

        `model` has the same optimum as the incumbent's model, and has its columns first.
        """
