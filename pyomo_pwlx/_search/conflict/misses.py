"""By how much one condition of a conflict must give way, for the others to hold."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import SparseRow
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.conflict.conditions import Conditions, Kind, TrialModel
from pyomo_pwlx._search.conflict.trials import solve_trial
from pyomo_pwlx._search.status import Status

_VIOLATION_GAP = 1e-7


class MemberMiss(NamedTuple):
    """By how much a member misses: two points of its indicator, inputs and outputs."""

    asked: Floats  #: The point that the other conditions need.
    nearest: Floats  #: The nearest point that the member allows.
    is_of_inputs: bool  #: Whether the inputs are outside the domain, or else only outputs are off.
    involved: list[int]  #: The places of those inputs on which other conditions bear.

    @property
    def amount(self) -> float:
        return float(np.abs(self.asked - self.nearest).sum())


class LeastViolations:
    """The least violation of each condition, or None where that was not found in time."""

    def __init__(
        self, conditions: Conditions, conflict: Ints, solver: MipSolver, clock: Clock
    ) -> None:
        self._conditions, self._conflict, self._clock = conditions, conflict, clock
        self._solver = replace(
            solver, options=solver.options | {solver.profile.names.rel_gap: _VIOLATION_GAP}
        )

    def of_limit(self, condition: int) -> float | None:
        """The least violation of a row, of bounds or of a fixed value."""
        conditions = self._conditions
        kind, position = conditions.identify(condition)
        if kind is Kind.ROW:
            trial = conditions.trial(self._conflict)
            problem, row = trial.problem, int(np.searchsorted(trial.rows, position))
        else:
            trial = conditions.trial(self._conflict[self._conflict != condition])
            limits = conditions.problem.lower[position], conditions.problem.upper[position]
            limits = (conditions.fixed_at[position],) * 2 if kind is Kind.FIXED else limits
            if limits[0] > limits[1] or position not in trial.columns:
                return max(float(limits[0] - limits[1]), 0) or None
            column = int(np.searchsorted(trial.columns, position))
            row = len(trial.problem.row_lower)
            problem = trial.problem.with_rows([SparseRow([column], [1], *limits)])
        point = self._solve(trial._replace(problem=problem.with_elastic_rows(np.array([row]))))
        return None if point is None else float(point[-2:].sum())

    def of_member(self, condition: int) -> MemberMiss | None:
        """A member's least violation: in its outputs if that will do, and else in its inputs."""
        trial = self._conditions.trial(self._conflict)
        members = self._conditions.positions(self._conflict, Kind.MEMBER)
        at = int(np.searchsorted(members, self._conditions.identify(condition)[1]))
        own = trial.members[at].columns
        first_output = 1 + trial.members[at].statement.function.n_inputs
        width, n_rows = len(trial.problem.cost), len(trial.problem.row_lower)
        free, copies = np.full(len(own) - 1, np.inf), [own[0], *range(width, width + len(own) - 1)]
        with_copies = trial.problem.with_columns(-free, free)
        others = list(trial.members)
        others[at] = others[at]._replace(columns=copies)
        for tied, elastic in ((len(own), first_output), (first_output, 1)):
            ties = [SparseRow([own[i], copies[i]], [1, -1], 0, 0) for i in range(1, tied)]
            rows = n_rows + np.arange(elastic - 1, tied - 1)
            problem = with_copies.with_rows(ties).with_elastic_rows(rows)
            point = self._solve(trial._replace(problem=problem, members=others))
            if point is not None:
                asked, nearest = point[own], point[copies]
                asked[tied:] = nearest[tied:]
                asked[:elastic] = nearest[:elastic]  # They differ only by tolerances.
                return MemberMiss(asked, nearest, elastic == 1, self._involved_inputs(condition))
        return None

    def _involved_inputs(self, condition: int) -> list[int]:
        conditions, others = self._conditions, self._conflict[self._conflict != condition]
        member = conditions.members[conditions.identify(condition)[1]]
        used = conditions.variables_in(others)
        places = range(1, 1 + member.statement.function.n_inputs)
        return [
            i for i in places if np.isin(conditions.variables_behind(member.columns[i]), used).any()
        ]

    def _solve(self, trial: TrialModel) -> Floats | None:
        if not self._clock.left:
            return None
        outcome = solve_trial(trial, self._solver, self._clock)
        return outcome.point if outcome.status is Status.OPTIMAL else None
