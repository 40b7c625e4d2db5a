"""The work that a method may do."""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_pwlx._clock import Clock


class Budget(NamedTuple):
    """The work that a method may do before it ends with WORK_LIMIT.

    Only the clock counts seconds, so a search with no time limit is repeatable.
    """

    clock: Clock
    nodes: float = math.inf  #: The nodes of branching on pieces, on a small LP.
    integer_nodes: float = math.inf  #: The nodes while most branches are on integers.
    allows_full_mip: bool = True  #: Whether all members may be formulated at once.
    mip_nodes: float = math.inf  #: The nodes of each MIP.
