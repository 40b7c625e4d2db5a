"""Which method runs when. docs/solving.md has the same table, and `tuning.py` its numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pyomo_pwlx._search.branching.methods import BranchingAfterFailure, BranchingAlone
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.decomposition.methods import IndependentParts, TimeWindows
from pyomo_pwlx._search.dynamic.method import DynamicProgramming
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Method
from pyomo_pwlx._search.options import REFINE, SearchOptions
from pyomo_pwlx._search.quadratic.method import QuadraticObjective
from pyomo_pwlx._search.refinement.methods import (
    BranchingThenMip,
    BranchingToTheEnd,
    MipFromTheStart,
    NamedFormulation,
    SolversOwnSearch,
)
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.structure import Structure


class StrategyRow(NamedTuple):
    """A method, and what follows if it does not finish."""

    method: Callable[[SearchOptions], Method]
    #: Whether the rows below go on, if it fails or uses up its work and was not asked for.
    hands_over: bool = False
    #: The method that gets a try if it fails. Only a proof by that one counts.
    fallback: Callable[[SearchOptions], Method] | None = None


def run_strategy(
    options: SearchOptions, structure: Structure, incumbent: Incumbent, budget: Budget
) -> Status:
    """Close the incumbent's gap. Raises a Refusal, an UnboundedSetMember or OutOfTime."""
    for row in STRATEGY:
        method = row.method(options)
        if not method.applies(structure):
            continue
        status = method.run(structure, incumbent, budget)
        if row.fallback is not None and status.is_failure:
            again = row.fallback(options).run(structure, incumbent, budget)
            status = again if again is Status.OPTIMAL else status
        if not (row.hands_over and status.leaves_gap_to_another and options.method == REFINE):
            break
    return status


#: The first method that applies runs. The last always does.
STRATEGY = (
    StrategyRow(BranchingAlone),
    StrategyRow(QuadraticObjective),
    StrategyRow(NamedFormulation, fallback=BranchingAfterFailure),
    StrategyRow(SolversOwnSearch),
    StrategyRow(BranchingToTheEnd),
    StrategyRow(partial(DynamicProgramming, search=run_strategy), hands_over=True),
    StrategyRow(partial(IndependentParts, search=run_strategy), hands_over=True),
    StrategyRow(TimeWindows, hands_over=True),
    StrategyRow(MipFromTheStart, fallback=BranchingAfterFailure),
    StrategyRow(BranchingThenMip),
)
