"""The best solution and the bound of a search, which every method adds to."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._numerics.gaps import DEFAULT_ABSOLUTE_GAP, GAP_OF_TOLERANCES, Gaps
from pyomo_pwlx._numerics.tolerances import ROW_TOLERANCE
from pyomo_pwlx._search.checks.feasibility import FeasibilityCheck
from pyomo_pwlx._search.checks.membership import keep_to_pieces, keeps_sets, locate_batches
from pyomo_pwlx._search.log import SearchLog
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.objective import TYPICAL_TERM
from pyomo_pwlx._search.status import Culprit, Duals, FailedCheck, Outcome, Status


class Incumbent:
    """The best solution so far, and the bound, of a scaled model that is minimised.

    Attributes:
        best, value: The best point that has passed every check, in the model's own columns.
        start: The user's start values, which may have NaN and need not be feasible.
        failure: What made the last check fail.
    """

    def __init__(
        self, model: SearchModel, row_tolerances: Floats, gaps: Gaps, log: SearchLog, unit: float
    ) -> None:
        """Start with no solution. An objective of 1 is shown to the user as `unit`."""
        self.model, self.log, self._unit = model, log, unit
        self._row_tolerances = row_tolerances
        self._check = FeasibilityCheck(model, row_tolerances)
        self.rel_gap = gaps.relative
        self.abs_gap = DEFAULT_ABSOLUTE_GAP if gaps.absolute is None else gaps.absolute
        self.best: Floats | None = None
        self.start: Floats | None = None
        self.value, self.bound = math.inf, -math.inf
        self.duals: Duals | None = None
        self.failure: FailedCheck | None = None
        self._size = TYPICAL_TERM

    @property
    def gap(self) -> float:
        """The open gap as a share of the best value; infinite without one."""
        if self.best is None:
            return math.inf
        return max(self.value - self.bound, 0) / max(abs(self.value), 1e-9)

    def is_within(self, gap: float, up_to_tolerances: bool = False) -> bool:
        """Whether the best solution is within a relative gap of the bound, or the absolute one."""
        allowed = Gaps(gap, self.abs_gap).allowed(self.value, self._size, up_to_tolerances)
        return self.best is not None and self.value - self.bound <= allowed

    def allowed_gap(self, value: float) -> float:
        """How far from the bound a solution of this value may be."""
        return Gaps(self.rel_gap, self.abs_gap).allowed(value)

    def tolerances_of(self, rows: Ints, count: int) -> Floats:
        """By how much `count` rows may miss, the first of which are these rows of a method's model.

        The model's own rows have their tolerances, and those that methods add have the usual one.
        """
        tolerances = np.full(count, ROW_TOLERANCE)
        own = rows[rows < len(self._row_tolerances)]
        tolerances[: len(own)] = self._row_tolerances[own]
        return tolerances

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def offer_bound(self, bound: float) -> None:
        """Raise the bound, unless the best solution refutes it."""
        if not self.refutes(bound):
            self.raise_bound(bound)

    def refutes(self, bound: float) -> bool:
        """Whether the best solution is better than a solver's bound allows."""
        return self.value < bound - self.abs_gap - 10 * GAP_OF_TOLERANCES * self._size

    def take_bound_of(self, outcome: Outcome) -> bool:
        """Take a relaxation's bound, unless its solver failed. Says if the outcome is sound.

        Offer its point first: a solution refutes "infeasible", and a bound above its value.
        """
        is_refuted = self.refutes(outcome.bound) or (
            outcome.status is Status.INFEASIBLE and self.best is not None
        )
        if outcome.status is not Status.ERROR and not is_refuted:
            self.raise_bound(outcome.bound)
        return not is_refuted and not outcome.status.is_failure

    def start_from(self, start: Floats) -> None:
        """Keep the start as a hint, and as a solution if it is one."""
        self.start = start
        # An LP or a QP is solved anew in any case, for its duals.
        if not self.model.is_lp and np.isfinite(start).all():
            self.offer(start)

    def offer(self, solution: Floats) -> bool:
        """Keep a solver's point if it is a solution and the best. Says if it is a solution.

        One that is off some functions is still kept if the rows let its outputs move onto them.
        """
        given = self._check.tidied(solution[: len(self.model.problem.cost)])
        if not keeps_sets(self.model, given):
            self.failure = FailedCheck(Culprit.SOS_SETS)
            return False
        point, failure = self._onto_functions(given)
        if failure is None:
            failure = self._check.broken_column(point) or self._check.broken_row(point)
        value = self.model.value_at(point)
        if value < self.value and (failure is None or self._check.fault(point) is None):
            self.best, self.value = point + 0.0, value
            self._size = self.model.size_at(point) + TYPICAL_TERM
        self.failure = failure or self.failure
        return failure is None

    def is_solution(self, solution: Floats) -> bool:
        """Whether a solver's point passes the checks, without keeping it."""
        failure = self._check.fault(self._check.tidied(solution[: len(self.model.problem.cost)]))
        self.failure = failure or self.failure
        return failure is None

    def offer_duals(self, duals: Duals | None) -> None:
        """Keep the duals of an LP. If the model is none, that LP only stands for a part of it."""
        self.duals = duals if self.model.is_lp else None

    def blame_costs(self) -> None:
        """Blame the largest cost, for a bound that failed although the solver's point held."""
        self.failure = FailedCheck(Culprit.COST, int(np.abs(self.model.problem.cost).argmax()))

    def _onto_functions(self, given: Floats) -> tuple[Floats, FailedCheck | None]:
        """The point with the outputs that need it moved, and a member that was off its function."""
        point, failure = given.copy(), None
        for batch, membership in locate_batches(self.model, given):
            if membership.fails.any():
                failure = FailedCheck(
                    Culprit.MEMBER, int(batch.positions[membership.fails.argmax()])
                )
            moves = membership.fails | (batch.sense != batch.declared_sense)
            outputs = slice(-batch.functions[0].n_outputs, None)
            on_function = membership.found.point[:, outputs] * membership.on[:, None]
            point[batch.columns[moves, outputs]] = on_function[moves]
            keep_to_pieces(point, batch, membership)
        return point, failure

    def outcome(self, status: Status) -> Outcome:
        if status is Status.INFEASIBLE:
            return Outcome(status, bound=math.inf)
        if status.may_be_unbounded:
            return Outcome(status)
        failure = self.failure if status.is_failure else None
        return Outcome(status, self.best, min(self.bound, self.value), 0, self.duals, failure)

    def print_round(self, what: str) -> None:
        self.log.print_round(what, self._unit * self.value, self._unit * self.bound)

    def show(self, value: float = math.inf, bound: float = -math.inf, nodes: int = 0) -> None:
        """Update the progress line, with what a method that is at work has reached."""
        value = min(self.value, value)
        bound = min(max(self.bound, bound), value)
        self.log.show(self._unit * value, self._unit * bound, nodes)
