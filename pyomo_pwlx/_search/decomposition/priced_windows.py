"""A bound from windows that are cut loose from each other, and pay the LP's prices at the cuts.

Each window has its own copy of any column that it shares. Its bound, less its priced cost at the
LP's point, is what it adds to the LP's bound. Its priced cost at a solution, less its bound, is its
share of that solution's gap. To merge two windows makes their copies agree.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, sums_by
from pyomo_pwlx._numerics.tolerances import BOUND_TOLERANCE
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher, Effort, as_inequalities
from pyomo_pwlx._search.decomposition.held_windows import WorkingPoint
from pyomo_pwlx._search.decomposition.root import RootLP
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import function_bounds, propagated
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.horizon import Horizon, Window
from pyomo_pwlx._search.structure.incidence import MOST_LINKS, Submodel
from pyomo_pwlx._search.workers.job import Job, Result, SmallSearch

# Bounds that follow from rows are widened by this share, for their rounding.
_BOUND_WIDENING = 1e-9
# Two copies of a column agree if their values are this near.
_COPY_TOLERANCE = 2e-8
# What a column adds to the cost of a cut: if the LP holds it at a bound by its reduced cost, if it
# merely is at a bound, and besides if the best solution has it elsewhere. Otherwise it adds 1.
_FIRM, _AT_BOUND, _MOVED = 0.1, 0.4, 1.0
# Steps of this share of a turn spread any number of samples evenly.
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(eq=False)
class PricedWindow:
    """A window, and what its last job found."""

    window: Window
    gain: float = 0.0  #: What it adds to the LP's bound.
    is_solved: bool = False  #: Whether its gain is known to the gap that was asked.
    nodes: float = 0  #: How many its MIP was allowed.
    #: Its solution's value for each shared column.
    copies: dict[int, float] = field(default_factory=dict)


class PricedWindows:
    """Windows that cover the horizon, and the bound that they prove.

    Attributes:
        bound: Infinite if a window has no solution, and so the model none.
        waiting: The windows that have had no job yet. The last is to go first.
    """

    def __init__(
        self, horizon: Horizon, root: RootLP, jobs: Dispatcher, search: SmallSearch
    ) -> None:
        self.horizon, self.root, self._jobs, self._search = horizon, root, jobs, search
        self._incidence = horizon.incidence
        self._ranges = _implied_ranges(self._incidence.model)
        self._at_root: Floats = root.prices @ root.point
        self.windows: list[PricedWindow] = []
        self.waiting: list[PricedWindow] = []
        self.bound = root.bound

    def lay_out(self, length: float, solution: Floats | None) -> None:
        """Start with windows of about this length, cut where the copies are likely to agree.

        Those with most of the solution's gap go first. With none, the first few are a fair sample.
        """
        point, (lower, upper) = self.root.point, self._ranges
        is_at_bound = (point <= lower + _COPY_TOLERANCE) | (point >= upper - _COPY_TOLERANCE)
        is_firm = np.abs(self.root.reduced_costs) > _COPY_TOLERANCE
        weights = np.where(is_firm, _FIRM, np.where(is_at_bound, _AT_BOUND, 1.0))
        if solution is not None:
            weights += _MOVED * (np.abs(solution - point) > _COPY_TOLERANCE)
        costs = self.horizon.cut_costs(weights)
        self.windows = list(map(PricedWindow, self.horizon.windows(length, costs)))
        spread = -(np.arange(len(self.windows)) * _GOLDEN % 1).argsort().argsort()
        priority = spread if solution is None else self.gaps(solution)
        self.waiting = [self.windows[at] for at in np.argsort(priority, kind="stable")]

    @property
    def forecast(self) -> float:
        """The bound if the windows that wait add as much as the others have."""
        done = len(self.windows) - len(self.waiting)
        return self.root.bound + (self.bound - self.root.bound) * len(self.windows) / max(done, 1)

    def mean_copy(self, column: int) -> float:
        """The value of a shared column that the windows would choose, on average."""
        values = [each.copies[column] for each in self.windows if column in each.copies]
        return float(np.mean(values or self.root.point[column]))

    def holds(self, point: Floats) -> bool:
        """Whether a solution lies within the bounds of this model, which may be a slice."""
        lower, upper = self._incidence.model.problem.bounds
        return bool((np.maximum(lower - point, point - upper) <= BOUND_TOLERANCE).all())

    def gaps(self, solution: Floats) -> Floats:
        """Each window's share of a solution's gap."""
        above_root = (self.root.prices @ solution - self._at_root)[self.horizon.constraints]
        starts = [each.window.start for each in self.windows]
        return np.add.reduceat(above_root, starts) - [each.gain for each in self.windows]

    def agree(self, first: PricedWindow, second: PricedWindow) -> bool:
        """Whether both are solved, with the same values for the columns that they share."""
        both = first.copies.keys() & second.copies.keys()
        are_same = all(
            abs(first.copies[each] - second.copies[each]) <= _COPY_TOLERANCE for each in both
        )
        return first.is_solved and second.is_solved and bool(both) and are_same

    def solve(
        self, merged: list[PricedWindow], effort: Effort, best: WorkingPoint | None
    ) -> Generator[Job, Result, Status]:
        """Solve some neighbours as one window, which takes their place.

        `best` is a solution of this model. The window's goes into it if it fits there.
        """
        window = Window(merged[0].window.start, merged[-1].window.stop)
        constraints = self._without_long_rows(self.horizon.constraints_in(window))
        submodel, is_shared = self._priced_model(constraints)
        start = None if best is None else best.point[submodel.columns]
        outcome = yield from self._jobs.solve(self._search, submodel, effort, start)
        status, point = outcome.status, outcome.point

        before = sum(each.gain for each in merged)
        solved = PricedWindow(window, before, status is Status.OPTIMAL, effort.nodes)
        if status is Status.INFEASIBLE and best is None:
            self.bound = math.inf
        elif status in (Status.OPTIMAL, Status.WORK_LIMIT) or status.is_out_of_time:
            solved.gain = max(before, outcome.bound - float(self._at_root[constraints].sum()))
        first = self.windows.index(merged[0])
        self.windows[first : first + len(merged)] = [solved]
        self.bound += solved.gain - before
        if point is None:
            return status

        shared = submodel.columns[is_shared]
        solved.copies = dict(zip(shared.tolist(), point[is_shared].tolist(), strict=True))
        if (
            best is not None
            and (np.abs(best.point[shared] - point[is_shared]) <= _COPY_TOLERANCE).all()
        ):
            is_own = ~is_shared & self._incidence.is_free[submodel.columns]
            best.move(submodel.columns[is_own], point[is_own])
        return status

    def _without_long_rows(self, constraints: Ints) -> Ints:
        """The constraints but for rows that would need many copies. Their prices stay."""
        incidence = self._incidence
        is_long = incidence.is_row[constraints] & (incidence.sizes[constraints] > MOST_LINKS)
        own = incidence.columns_of(constraints[~is_long])
        for at in np.flatnonzero(is_long).tolist():
            copies = np.setdiff1d(incidence.columns_of(constraints[at : at + 1]), own)
            is_long[at] = len(copies) > MOST_LINKS
        return constraints[~is_long]

    def _priced_model(self, constraints: Ints) -> tuple[Submodel, Bools]:
        """The model of a window, and which of its columns are copies."""
        incidence = self._incidence
        free, uses = incidence.count_uses(constraints)
        submodel = incidence.submodel(constraints, free, incidence.model.problem.lower)
        columns, problem = submodel.columns, submodel.model.problem
        is_shared = np.isin(columns, free[uses < incidence.degrees[free]])
        prices = self.root.prices[constraints]
        priced = sums_by(columns.searchsorted(prices.indices), prices.data, len(columns))
        problem = problem._replace(
            cost=np.where(is_shared, priced, problem.cost),
            lower=np.where(is_shared, self._ranges.lower[columns], problem.lower),
            upper=np.where(is_shared, self._ranges.upper[columns], problem.upper),
        )
        model = replace(as_inequalities(submodel.model), problem=problem)
        return submodel._replace(model=model), is_shared


def _implied_ranges(model: SearchModel) -> Bounds:
    """The ranges that the functions and the rows leave to the columns, and so to their copies."""
    problem, known = model.problem, function_bounds(model)
    lower, upper = propagated(problem, known)
    if (lower > upper + _COPY_TOLERANCE).any():
        lower, upper = known
    lower = np.maximum(known.lower, lower - _BOUND_WIDENING * (1 + np.abs(lower)))
    upper = np.minimum(known.upper, upper + _BOUND_WIDENING * (1 + np.abs(upper)))
    return problem.rounded_inwards(Bounds(lower, upper))
