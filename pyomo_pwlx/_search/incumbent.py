"""The best solution and the bound of a search, which every method adds to."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._formulations.assembly.scale_risks import Risk, badly_scaled
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.backends.highs import TRAITS
from pyomo_pwlx._search.backends.interface import Gaps
from pyomo_pwlx._search.membership import keeps_sets, locate_batches, members_off
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.progress import ProgressLine
from pyomo_pwlx._search.status import Duals, Outcome, Status

# HiGHS's default.
_ABS_GAP = 1e-6


class Incumbent:
    """The best solution so far, and the bound, for the objective that is minimised.

    Attributes:
        best, value: The best point that is on every function, in the model's own columns.
        start: The user's start values, which may have NaN and need not be feasible.
        unit: What an objective of 1, as HiGHS sees it, is in the model.
        takes_duals: Whether the duals of an LP that a method solves are those of the model.
        rounds: How many relaxations have been searched. The tree counts as one.
        steps: What has been done, in words.
        risks: The badly scaled members, by position.
    """

    def __init__(
        self, model: SearchModel, gaps: Gaps, tee: bool, line: ProgressLine | None
    ) -> None:
        self.model, self._tee, self._line = model, tee, line
        self.rel_gap, self._abs_gap = gaps
        self.unit = 1.0
        self.best: Floats | None = None
        self.start: Floats | None = None
        self.value, self.bound = math.inf, -math.inf
        self.duals: Duals | None = None
        self.takes_duals = True
        self.rounds = self.nodes = self.n_exact = 0
        self.steps: list[str] = []
        self.risks: dict[int, Risk] = {}

    @property
    def abs_gap(self) -> float:
        """HiGHS's default would swallow the whole of a tiny objective, so it shrinks with it."""
        return _ABS_GAP * self.unit if self._abs_gap is None else self._abs_gap

    @property
    def gap(self) -> float:
        """The open gap as a share of the best value; infinite without one."""
        if self.best is None:
            return math.inf
        return max(self.value - self.bound, 0) / max(abs(self.value), 1e-9 * self.unit)

    def is_within(self, gap: float, noise: float = 1e-9) -> bool:
        slack = max(self.abs_gap + noise * self.unit, (gap + noise) * abs(self.value))
        return self.best is not None and self.value - self.bound <= slack

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def start_from(self, start: Floats) -> None:
        """Keep the start as a hint, and as a solution if it is one."""
        self.start, problem = start, self.model.problem
        # An LP is solved anew in any case, for its duals.
        if self.model.is_lp or self.model.hessian is not None or not np.isfinite(start).all():
            return
        is_whole = np.abs(start - start.round())[problem.integer] <= 1e-9
        if is_whole.all() and problem.allows(start, 1e-9):
            self.offer(start)

    def offer_duals(self, duals: Duals | None) -> None:
        self.duals = duals if self.takes_duals else None

    def note_risks(self, flat: SearchModel) -> None:
        """Look for badly scaled members in the flattened model."""
        owners = np.arange(len(self.model.statements)).repeat(
            [len(each.function._terms) for each in self.model.statements]
        )
        for members in flat.batches:
            first = flat.statements[members.positions[0]]
            risks = badly_scaled(members.batch, first, TRAITS, uses_lines=True)
            for at, risk in risks.items():
                self.risks.setdefault(int(owners[members.positions[at]]), risk)

    def offer(self, solution: Floats) -> bool:
        """Keep a point that satisfies the rows, if it is true and the best. Says if it is true.

        One that is off some functions still counts if the rows let its outputs move onto them.
        """
        problem = self.model.problem
        given = solution[: len(problem.cost)]
        # Rounded integers are tidier, if the rows still hold with them.
        rounded = np.where(problem.integer, given.round(), given)
        if np.abs(problem.matrix @ (rounded - given)).max(initial=0) <= 1e-9:
            given = rounded
        if not keeps_sets(self.model, given):
            return False
        point, is_true = self._onto_functions(given)
        value = float(problem.cost @ point + problem.offset)
        if value < self.value and (is_true or self._is_mended(given, point)):
            self.best, self.value = point + 0.0, value
        return is_true

    def _onto_functions(self, given: Floats) -> tuple[Floats, bool]:
        """The point with the outputs that need it moved, and whether it was true as it stood."""
        point, is_true = given.copy(), True
        for batch, membership in locate_batches(self.model, given):
            is_true &= not membership.fails.any()
            moves = membership.fails | (batch.sense != batch.declared_sense)
            outputs = slice(-batch.functions[0].n_outputs, None)
            on_function = membership.found.point[:, outputs] * membership.on[:, None]
            point[batch.columns[moves, outputs]] = on_function[moves]
        return point, is_true

    def _is_mended(self, given: Floats, point: Floats) -> bool:
        """The outputs that moved must be continuous, and no row may have become worse."""
        problem = self.model.problem
        return bool(
            not problem.integer[point != given].any()
            and (problem.misses(point) <= problem.misses(given)).all()
            and keeps_sets(self.model, point)
            and not members_off(self.model, point).any()
        )

    def outcome(self, status: Status) -> Outcome:
        if status is Status.INFEASIBLE:
            return Outcome(status, bound=math.inf, nodes=self.nodes)
        bound = min(self.bound, self.value) if self.model.hessian is None else self.bound
        return Outcome(status, self.best, bound, self.nodes, self.duals)

    def log(self, what: str) -> None:
        """Print a line at the end of a round, if the log is wanted."""
        if self._tee:
            value, bound = (self.model.sign * each for each in (self.value, self.bound))
            print(f"pwlx round {self.rounds}: {what}; best {value:.10g}, bound {bound:.10g}")

    def show(self, value: float = math.inf, bound: float = -math.inf, nodes: int = 0) -> None:
        """Update the progress line, with what a method that is at work has reached."""
        if self._line is not None:
            value = min(self.value, value)
            bound, sign = min(max(self.bound, bound), value), self.model.sign
            self._line.show(sign * value, sign * bound, self.nodes + nodes)
