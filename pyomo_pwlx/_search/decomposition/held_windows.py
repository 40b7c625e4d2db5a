"""Change a point along the horizon one window at a time, with the rest of it held."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._search.auxiliary_lps import with_choices_held
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher, Effort, as_inequalities
from pyomo_pwlx._search.decomposition.root import coarse_hulls
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._search.structure.horizon import Horizon, Window
from pyomo_pwlx._search.structure.incidence import MOST_LINKS, Submodel
from pyomo_pwlx._search.workers.job import Job, Result, SmallSearch

# A row that windows side by side both use may miss by this much.
_SHARED_ROW_TOLERANCE = 5e-7


class _Snapshot(NamedTuple):
    values: Floats  #: The values of a window's columns.
    rows: Ints
    held_terms: Floats  #: What the columns that are not free add to each of these.
    n_settled: int  #: How many of its constraints are settled.


class WorkingPoint:
    """A point along the horizon that keeps every row, and that windows change.

    Attributes:
        is_settled: For each constraint, whether the point is a true solution there.
    """

    def __init__(
        self, horizon: Horizon, jobs: Dispatcher, search: SmallSearch, point: Floats, is_true: bool
    ) -> None:
        """Start at `point`. With `is_true` that is a solution, and changes only for the better."""
        self.horizon, self._incidence = horizon, horizon.incidence
        self._jobs, self._search = jobs, search
        self._problem = horizon.incidence.model.problem
        self.point, self._is_true = point.copy(), is_true
        self.value = self._problem.value_at(point)
        self.is_settled: Bools = np.full(len(self._incidence.sizes), is_true)

    def solve(
        self,
        window: Window,
        reach: Window,
        effort: Effort,
        frees_all: bool = False,
        slack_share: float = 1,
    ) -> Generator[Job, Result, Outcome]:
        """Make the point a true solution within `window`, by moving it within `reach`.

        With `frees_all`, the columns that many steps share may move too. Of the slack of a row
        that many steps share, it may use `slack_share`.
        """
        inside = self.horizon.constraints_in(window)
        free = self._free_columns(self.horizon.constraints_in(reach), frees_all)
        touched = np.union1d(self._incidence.constraints_of(free), inside)
        while (held := self._held_model(inside, touched, free)) is not None:
            submodel, start = held
            if slack_share < 1:
                self._ration_slack(submodel, slack_share)
            before = self._snapshot(submodel, touched, free)
            outcome = yield from self._jobs.solve(
                self._search, submodel, effort, start if self._is_true else None
            )
            if outcome.point is None:
                return outcome
            found = outcome.point[submodel.columns.searchsorted(free)]
            if self._still_fits(before, self._snapshot(submodel, touched, free), free, found):
                self.move(free, found)
                return outcome
        return Outcome(Status.UNKNOWN)

    def restart_from(self, point: Floats) -> None:
        self.point, self.value = point, self._problem.value_at(point)

    def move(self, columns: Ints, values: Floats) -> None:
        change = float(self._problem.cost[columns] @ (values - self.point[columns]))
        if change < 0 or not self._is_true:
            self.point[columns] = values
            self.value += change

    def _free_columns(self, constraints: Ints, frees_all: bool) -> Ints:
        """The columns of these constraints, but for those that would draw in the whole horizon."""
        incidence = self._incidence
        if frees_all:
            return incidence.columns_of(constraints)
        most = _most_links(constraints)
        is_long = incidence.is_row[constraints] & (incidence.sizes[constraints] > most)
        columns = incidence.columns_of(constraints[~is_long])
        columns = columns[incidence.degrees[columns] <= most]
        # A long row's slack is in no window of its own.
        rows = incidence.constraints_of(columns)
        in_long_rows = incidence.columns_of(rows[incidence.sizes[rows] > most])
        return np.union1d(columns, in_long_rows[incidence.degrees[in_long_rows] == 1])

    def _held_model(
        self, inside: Ints, constraints: Ints, free: Ints
    ) -> tuple[Submodel, Floats] | None:
        """The model of these constraints on the free columns, and the point in its columns.

        Those that are not inside become rows of an LP: with their choices held if they are
        settled, and relaxed if not.
        """
        incidence = self._incidence
        submodel = incidence.submodel(constraints, free, self.point)
        model, columns = as_inequalities(submodel.model), submodel.columns
        is_inside = np.isin(constraints, inside)
        is_held = self.is_settled[constraints] & ~is_inside
        is_long = incidence.is_row[constraints] & (
            incidence.sizes[constraints] > _most_links(inside)
        )

        def only(is_chosen: Bools, problem: MatrixProblem) -> SearchModel:
            members, sets = np.split(is_chosen[len(submodel.rows) :], [len(submodel.members)])
            some = model.of_members(np.flatnonzero(members).tolist())
            return replace(some, problem=problem, sets=list(compress(model.sets, sets)))

        def integers_of(is_chosen: Bools) -> Bools:
            used = np.isin(columns, incidence.columns_of(constraints[is_chosen & ~is_long]))
            return model.problem.integer & used

        is_slack = model.problem.integer & ~integers_of(~is_long)
        integer = integers_of(is_inside) | is_slack
        with_held_integers = model.problem._replace(integer=integers_of(is_held) & ~integer)
        held = with_choices_held(only(is_held, with_held_integers), self.point[columns])
        if held is None:
            return None
        problem = held.lp
        if (is_relaxed := ~is_inside & ~is_held).any():
            problem = coarse_hulls(only(is_relaxed, problem), self._jobs.clock)[1].problem
        integer = np.pad(integer, (0, len(problem.cost) - len(integer)))
        window = only(is_inside, problem._replace(integer=integer))
        return submodel._replace(model=window), held.point

    def _ration_slack(self, submodel: Submodel, share: float) -> None:
        """Narrow the limits of the long rows of a window's model, in place."""
        at = np.flatnonzero(self._incidence.sizes[submodel.rows] > MOST_LINKS)
        problem, small, rows = self._problem, submodel.model.problem, submodel.rows[at]
        heights = problem.matrix[rows] @ self.point if len(at) else np.zeros(0)
        for limits, own_limits, sign in (
            (problem.row_lower, small.row_lower, -1),
            (problem.row_upper, small.row_upper, 1),
        ):
            slack = sign * (limits[rows] - heights)
            own_limits[at] -= sign * (1 - share) * np.where(np.isfinite(slack), slack.clip(0), 0)

    def _snapshot(self, submodel: Submodel, constraints: Ints, free: Ints) -> _Snapshot | None:
        """What a window's job rests on. With one worker, nothing changes while it runs."""
        if self._jobs.workers.count == 1:
            return None
        rows = self._problem.matrix[submodel.rows]
        rows.data[np.isin(rows.indices, free)] = 0
        n_settled = int(self.is_settled[constraints].sum())
        return _Snapshot(self.point[submodel.columns], submodel.rows, rows @ self.point, n_settled)

    def _still_fits(
        self, before: _Snapshot | None, now: _Snapshot | None, free: Ints, found: Floats
    ) -> bool:
        """Whether a window's solution fits what other windows have changed in the meantime."""
        if before is None or now is None:
            return True
        if now.n_settled != before.n_settled or (now.values != before.values).any():
            return False
        if not len(changed := now.rows[now.held_terms != before.held_terms]):
            return True
        moved, problem = self.point.copy(), self._problem
        moved[free] = found
        heights = problem.matrix[changed] @ moved
        below, above = problem.row_lower[changed] - heights, heights - problem.row_upper[changed]
        return bool((np.maximum(below, above) <= _SHARED_ROW_TOLERANCE).all())


def _most_links(constraints: Ints) -> int:
    """How many links a row or a column may have, and still be set free with these constraints."""
    return max(MOST_LINKS, len(constraints))
