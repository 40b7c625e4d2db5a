"""Find conditions that cannot hold together, and drop all that the conflict does not need."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.conflict.candidates import CandidateSets
from pyomo_pwlx._search.conflict.conditions import Conditions, Kind
from pyomo_pwlx._search.conflict.trials import solve_trial
from pyomo_pwlx._search.status import Status

# No trial but that of the whole model takes more than this share of the time that is left.
_SHARE_FOR_A_TRIAL = 0.25


class Conflict(NamedTuple):
    status: Status  #: INFEASIBLE, OPTIMAL for a feasible model, or why neither is known.
    conditions: Ints = np.zeros(0, dtype=np.intp)
    is_minimal: bool = True  #: Whether each of them has been shown to be needed.


def find_conflict(conditions: Conditions, solver: MipSolver, clock: Clock) -> Conflict:
    return _Finder(conditions, solver, clock).run()


class _Finder:
    def __init__(self, conditions: Conditions, solver: MipSolver, clock: Clock) -> None:
        self._conditions, self._solver, self._clock = conditions, solver, clock
        self._is_minimal = True

    def run(self) -> Conflict:
        conditions, problem = self._conditions, self._conditions.problem
        lower = problem.rounded_inwards(problem.bounds).lower
        if len(crossed := np.flatnonzero(lower > problem.upper + self._solver.row_tolerance)):
            own = self._needed(conditions.on_variables(crossed[:1]), np.asarray)
            return Conflict(Status.INFEASIBLE, own)

        with suppress(OutOfTime):
            for relations in self._clock.paced(
                CandidateSets(conditions, self._solver, self._clock)
            ):
                is_whole = len(relations) == len(conditions.relations)
                status = self._status_of(conditions.completed(relations), is_whole)
                if status is Status.INFEASIBLE:
                    return Conflict(status, self._minimal(relations), self._is_minimal)
                if is_whole:
                    return Conflict(status)
        return Conflict(Status.of_clock(self._clock))

    def _minimal(self, candidates: Ints) -> Ints:
        """An IIS by deletion filter: first the relations, with every bound, and then the bounds."""
        conditions = self._conditions
        relations = self._needed(candidates[::-1], conditions.completed)
        # Where a bound and a member say the same, the member is the one to name.
        variables = conditions.variables_of(relations)
        beside = self._members_with(variables, candidates[~np.isin(candidates, relations)])
        both = np.append(beside, relations)
        own = self._needed(conditions.on_variables(variables), lambda kept: np.append(both, kept))
        beside = self._needed(beside, lambda kept: np.concatenate([relations, own, kept]))
        if len(beside):
            relations = self._needed(relations, lambda kept: np.concatenate([beside, own, kept]))
        return np.sort(np.concatenate([relations, beside, own]))

    def _members_with(self, variables: Ints, relations: Ints) -> Ints:
        conditions = self._conditions
        members = conditions.starts[Kind.MEMBER] + conditions.positions(relations, Kind.MEMBER)
        return members[np.unique(conditions.touches[members][:, variables].nonzero()[0])]

    def _needed(self, candidates: Ints, completed: Callable[[Ints], Ints]) -> Ints:
        """Drop candidates from the front, many at a time, while the rest still conflict.

        `completed` adds the conditions that stay in any case. One that is kept stays needed, since
        to drop others only makes a model easier.
        """
        kept, rest, stride = candidates[:0], candidates, (len(candidates) + 1) // 2
        while len(rest) and self._clock.left:
            stride = min(stride, len(rest))
            status = self._status_of(completed(np.append(kept, rest[stride:])))
            if status is Status.INFEASIBLE:
                rest, stride = rest[stride:], 2 * stride
            elif stride > 1:
                stride = (stride + 2) // 4
            else:
                self._is_minimal &= status is Status.OPTIMAL
                kept, rest = np.append(kept, rest[0]), rest[1:]
        self._is_minimal &= not len(rest)
        return np.append(kept, rest)

    def _status_of(self, chosen: Ints, is_whole: bool = False) -> Status:
        if not len(chosen):
            return Status.OPTIMAL
        clock = self._clock if is_whole else self._clock.share(_SHARE_FOR_A_TRIAL)
        outcome = solve_trial(self._conditions.trial(chosen), self._solver, clock)
        return outcome.status if outcome.point is None else Status.OPTIMAL
