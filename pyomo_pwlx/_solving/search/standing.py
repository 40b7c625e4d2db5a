"""Where a search stands: its best solution and its bound, which every method adds to."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._solving.search import highs
from pyomo_pwlx._solving.search.highs import Duals, Outcome
from pyomo_pwlx._solving.search.judge import judge_model, keeps_sets, members_off
from pyomo_pwlx._solving.search.model import SearchModel
from pyomo_pwlx._solving.search.progress import ProgressLine
from pyomo_pwlx._types import SolverOptions


class Standing:
    """Figures are in the model's units, for the objective that is minimised.

    Attributes:
        best, value: The best point that is on every function, in the model's own columns.
        unit: What an objective of 1, as HiGHS sees it, is in the model.
        rounds: How many relaxations have been searched. The tree counts as one.
        steps: What has been done, in words.
    """

    def __init__(
        self, model: SearchModel, options: SolverOptions, tee: bool, line: ProgressLine | None
    ) -> None:
        self.model, self._tee, self._line = model, tee, line
        reader = highs.new_highs(options).getOptions()
        self.rel_gap, self._abs_gap = reader.mip_rel_gap, reader.mip_abs_gap
        self._abs_gap_given = "mip_abs_gap" in options
        self.unit = 1.0
        self.best: Floats | None = None
        self.value, self.bound = math.inf, -math.inf
        self.rounds = self.nodes = self.n_exact = 0
        self.steps: list[str] = []
        self.duals: Duals | None = None

    @property
    def abs_gap(self) -> float:
        """HiGHS's default would swallow the whole of a tiny objective, so it shrinks with it."""
        return float(self._abs_gap * (1 if self._abs_gap_given else self.unit))

    @property
    def gap(self) -> float:
        """As a share of the best value; infinite without one."""
        if self.best is None:
            return math.inf
        return max(self.value - self.bound, 0) / max(abs(self.value), 1e-9 * self.unit)

    def is_within(self, gap: float, noise: float = 1e-9) -> bool:
        slack = max(self.abs_gap + noise * self.unit, (gap + noise) * abs(self.value))
        return self.best is not None and self.value - self.bound <= slack

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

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
        for batch, verdict in judge_model(self.model, given):
            is_true &= not verdict.fails.any()
            moves = verdict.fails | (batch.sense != batch.declared_sense)
            outputs = slice(-batch.functions[0].n_outputs, None)
            on_function = verdict.found.point[:, outputs] * verdict.on[:, None]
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

    def outcome(self, status: str) -> Outcome:
        if status == "Infeasible":
            return Outcome(status, bound=math.inf, nodes=self.nodes)
        return Outcome(status, self.best, min(self.bound, self.value), self.nodes, self.duals)

    def log(self, what: str) -> None:
        """The end of a round."""
        if self._tee:
            value, bound = (self.model.sign * each for each in (self.value, self.bound))
            print(f"pwlx round {self.rounds}: {what}; best {value:.10g}, bound {bound:.10g}")

    def show(self, value: float = math.inf, bound: float = -math.inf, nodes: int = 0) -> None:
        """Update the progress line, with what a method that is at work has reached."""
        if self._line is not None:
            value = min(self.value, value)
            bound, sign = min(max(self.bound, bound), value), self.model.sign
            self._line.show(sign * value, sign * bound, self.nodes + nodes)
