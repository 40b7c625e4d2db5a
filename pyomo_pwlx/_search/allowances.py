"""How much work each method is allowed before the next gets its turn, beside a given MIP solver.

The figures come from the families of examples/benchmarks, where they put the methods level on
HiGHS. Beside a faster MIP, branching gets fewer nodes and the MIP more.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from pyomo_pwlx._solvers.catalog import HIGHS
from pyomo_pwlx._solvers.profile import SolverProfile

# While the branching is nearly all on integers, the MIP over the hulls may be all that is needed.
_NODES_ON_INTEGERS = 100
# A MIP of moderate size is up to several times as fast without its solver's costlier steps. Those
# come in only after so many nodes.
_NODES_FOR_LEAN_MIP = 20_000
# Beside a faster MIP than HiGHS's, branching does not start for fewer nodes than this.
_NODES_WORTH_A_TREE = 500
# A chain of fewer windows than this is first tried whole, by a MIP with so many nodes.
_FEW_WINDOWS, _NODES_FOR_SHORT_CHAIN = 6, 2000


class Allowances(NamedTuple):
    speed: float  #: Of the MIP, as a multiple of HiGHS's.
    nodes_on_integers: float  #: Of branching, while most of it is on the model's own integers.
    nodes_worth_a_tree: float  #: A model that allows branching fewer goes straight to the MIP.
    lean_mip_nodes: float
    short_chain_windows: float
    short_chain_nodes: float
    #: Whether a short chain's MIP starts from the hulls. Only HiGHS gains by that.
    short_chain_on_hulls: bool
    #: Whether short curves in equations skip branching. Their hulls say little.
    equations_go_to_mip: bool

    @classmethod
    def beside(cls, profile: SolverProfile) -> Allowances:
        is_faster, lead = profile.speed > 1, max(profile.speed, 1)
        return cls(
            profile.speed,
            # A fast MIP's lead is greatest on integers, so it counts twice.
            nodes_on_integers=_NODES_ON_INTEGERS / (profile.speed * lead),
            nodes_worth_a_tree=_NODES_WORTH_A_TREE if is_faster else 0,
            lean_mip_nodes=_NODES_FOR_LEAN_MIP * lead,
            short_chain_windows=_FEW_WINDOWS * lead,
            short_chain_nodes=_NODES_FOR_SHORT_CHAIN * lead,
            short_chain_on_hulls=profile == HIGHS,
            equations_go_to_mip=is_faster,
        )

    def nodes_on_pieces(self, piece_counts: Iterable[int]) -> float:
        """A function of p pieces adds about as much to HiGHS's MIP as p^2 nodes take."""
        return (_NODES_ON_INTEGERS + sum(count**2 for count in piece_counts)) / self.speed
