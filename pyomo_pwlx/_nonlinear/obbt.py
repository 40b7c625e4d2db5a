"""Optimisation-based bound tightening (OBBT): the least and greatest value of a column in an LP."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.ranges.fbbt import with_cutoff
from pyomo_pwlx._expressions.ranges.lifted import LiftedModel
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._search.auxiliary_lps import with_choices_relaxed
from pyomo_pwlx._search.backends.highs import highs_beside
from pyomo_pwlx._search.backends.interface import MipSolver, Request, TooLarge
from pyomo_pwlx._search.checks.dual_bound import bound_from_duals
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.scaling import choose_scaling


def obbt(
    relaxation: SearchModel, columns: Ints, cutoff: float, solver: MipSolver, clock: Clock
) -> Bounds:
    """The relaxation's bounds, with the least and greatest value of some columns in its LP."""
    own = relaxation.problem
    relaxation = relaxation.with_problem(with_cutoff(own, cutoff))
    scaling = choose_scaling(relaxation)
    lp = with_choices_relaxed(scaling.apply(relaxation))._replace(offset=0.0)
    found = Bounds(np.full(len(own.cost), -np.inf), np.full(len(own.cost), np.inf))
    for column in clock.paced(columns.tolist()):
        for sign, ends in zip((1, -1), found, strict=True):
            goal = lp._replace(cost=sign * (np.arange(len(lp.cost)) == column).astype(float))
            with suppress(TooLarge):
                duals = highs_beside(solver).solve(goal, Request(clock)).duals
                if duals is not None:
                    least = bound_from_duals(goal, duals.rows)
                    ends[column] = (
                        sign * (least - 1e-7 * (1 + abs(least))) / scaling.columns[column]
                    )
    lower, upper = np.maximum(own.lower, found.lower), np.minimum(own.upper, found.upper)
    is_sound = lower <= upper
    return Bounds(np.where(is_sound, lower, own.lower), np.where(is_sound, upper, own.upper))


def not_too_narrow(lifted: LiftedModel, found: Bounds, before: Bounds) -> Bounds:
    """The found ranges, with those widened that a solver's tolerances would lose."""
    with np.errstate(invalid="ignore"):
        short = 1e-4 * np.abs(found).max(axis=0) + 1e-6 - (found.upper - found.lower)
    more = np.where((short > 0) & ~lifted.problem.integer, short / 2, 0)
    return Bounds(
        np.maximum(found.lower - more, before.lower), np.minimum(found.upper + more, before.upper)
    )
