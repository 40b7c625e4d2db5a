"""Solve to proven optimality, with binaries only for the members that turn out to need them.

Each round solves a relaxation, whose bound is valid. If its solution is off some functions, an LP
with every member held to one piece gives a true solution. Unless that is within the gap, those
members become exact, and the next round starts from it.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import warn
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._formulations.assembly.scaling import at_risk
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._rows.start import TOLERANCE
from pyomo_pwlx._solving.search import highs
from pyomo_pwlx._solving.search.highs import Outcome
from pyomo_pwlx._solving.search.judge import judge
from pyomo_pwlx._solving.search.model import SearchModel
from pyomo_pwlx._solving.search.stage import Stage
from pyomo_pwlx._types import SolverOptions

# All members become exact after this many rounds, or if this share of the relaxed ones is off, or
# if the hulls leave this relative gap. More rounds would then cost more than they save.
_ROUNDS, _MANY, _WIDE = 4, 0.2, 0.01
# A relaxation is solved to this share of the gap, which leaves the rest for the repair.
_SHARE = 0.7
_REPAIR_SECONDS = 2.0
_STRICT = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
_FAILURES = ("Notset", "LoadError", "ModelError", "PresolveError", "SolveError", "PostsolveError")


class Refinement:
    """The state of one solve.

    Attributes:
        best, value: The best point that is on every function, in the model's own columns.
        exact: For each member, whether it is formulated in full.
        risks: The badly scaled members, by position, with their figures.
    """

    def __init__(
        self, model: SearchModel, how: PlanOptions, options: SolverOptions, tee: bool, clock: Clock
    ) -> None:
        """`how` is for the members that are exact."""
        self.risks: dict[int, str] = {}
        self.model, self.how = model, how
        self.options, self.tee, self.clock = dict(options), tee, clock
        reader = highs.new_highs(options).getOptions()
        self.rel_gap, self._abs_gap = reader.mip_rel_gap, reader.mip_abs_gap
        self._unit = 1.0  # What an objective of 1, as HiGHS sees it, is in the model.
        self.best: Floats | None = None
        self.value, self.bound, self.rounds, self.nodes = math.inf, -math.inf, 0, 0

    @property
    def abs_gap(self) -> float:
        """HiGHS's default would swallow the whole of a tiny objective, so it shrinks with it."""
        return float(self._abs_gap * (1 if "mip_abs_gap" in self.options else self._unit))

    def solve(self, refine: bool, start: Floats | None) -> Outcome:
        self.exact = np.full(len(self.model.statements), not refine)
        while True:
            # A start far from the bound only steers HiGHS's own heuristics the wrong way.
            hint = start if self.best is None or self._is_wide() else self.best
            stage = Stage(self.model, self.how, self.exact, hint)
            if not self.rounds:
                self.risks = at_risk(stage.plans)
            self._unit = 1 / stage.units.objective
            if self._quick_round(stage):
                return self._outcome("Optimal")
            self.rounds += 1
            share = _SHARE if stage.relaxed.any() else 1
            gaps = {"mip_rel_gap": share * self.rel_gap, "mip_abs_gap": share * self.abs_gap}
            outcome = self._run(stage, stage.problem, gaps, stage.start)
            if outcome.status.startswith("Unbounded"):
                return Outcome(self._unbounded_or_infeasible())
            if outcome.status == "Infeasible" and self.best is None:
                return Outcome("Infeasible", bound=math.inf)
            if outcome.status not in (*_FAILURES, "Infeasible"):
                self.bound = max(self.bound, outcome.bound)
            off = self._harvest(stage, outcome.point)
            self._log(f"{self.exact.sum()} exact, {stage.relaxed.sum()} relaxed, {off.sum()} off")

            solved = outcome.status == "Optimal"
            if self._is_within(self.rel_gap, noise=1e-5 if solved and not off.any() else 1e-9):
                is_lp = not stage.relaxed.any() and not off.any()
                return self._outcome("Optimal")._replace(duals=outcome.duals if is_lp else None)
            if not solved:
                return self._outcome(
                    "Unknown" if outcome.status == "Infeasible" else outcome.status
                )
            if not self._go_on(off & stage.relaxed, stage.relaxed):
                warn(
                    "HiGHS's tolerances let its solution off the functions, and no true optimum "
                    "could be proved. Change units or tighten the inputs' bounds."
                )
                return self._outcome("Unknown")

    def _quick_round(self, stage: Stage) -> bool:
        """Whether the gap closes with the model's own integers held as in the best solution."""
        own = self.model.problem.integer
        if self.best is None or not own.any() or not stage.relaxed.any():
            return False
        lower, upper = stage.problem.lower.copy(), stage.problem.upper.copy()
        lower[: len(own)][own] = upper[: len(own)][own] = self.best[own].round()
        held = stage.problem._replace(lower=lower, upper=upper)
        outcome = self._run(stage, held, {"mip_rel_gap": self.rel_gap / 10}, stage.start)
        self._harvest(stage, outcome.point)
        return self._is_within(self.rel_gap)

    def _harvest(self, stage: Stage, point: Floats | None) -> Bools:
        """Offer a stage's solution, and its repair if it needs one. Returns the members off."""
        if point is None:
            return np.zeros_like(self.exact)
        off = self._offer(point)
        if off.any():
            seconds = {"time_limit": max(self.clock.left, _REPAIR_SECONDS)}
            repaired = self._run(stage, stage.on_pieces(point), seconds).point
            if repaired is not None:
                self._offer(repaired)
        return off

    def _go_on(self, off: Bools, relaxed: Bools) -> bool:
        """Make the next round stricter, if there is a way."""
        if off.any():
            hopeless = (
                self._is_wide() or self.rounds >= _ROUNDS or off.sum() > _MANY * relaxed.sum()
            )
            self.exact = self.exact | (relaxed if hopeless else off)
            return True
        if _STRICT.items() <= self.options.items():
            return False
        self.options |= _STRICT
        return True

    def _offer(self, solution: Floats) -> Bools:
        """Keep `solution` if it is true and the best so far. Returns the members that are off."""
        problem = self.model.problem
        point = solution[: len(problem.cost)].copy()
        off = np.zeros_like(self.exact)
        # Rounded integers are tidier, if the rows still hold with them.
        rounded = np.where(problem.integer, point.round(), point)
        if np.abs(problem.matrix @ (rounded - point)).max(initial=0) <= 1e-9:
            point = rounded
        given = point.copy()
        for batch in self.model.batches:
            verdict = judge(batch.functions, given[batch.columns], batch.sense, TOLERANCE)
            off[batch.positions] = verdict.fails
            if batch.sense != batch.declared_sense:
                point[batch.columns[:, -1]] = np.where(verdict.on, verdict.found.point[:, -1], 0)
        value = float(problem.cost @ point + problem.offset)
        if not off.any() and value < self.value:
            self.best, self.value = point + 0.0, value
        return off

    def _unbounded_or_infeasible(self) -> str:
        """A hull recedes just as its function does, so the model is unbounded if it is feasible."""
        stage = Stage(self.model, self.how, np.ones_like(self.exact), None)
        status = self._run(stage, stage.problem._replace(cost=0 * stage.problem.cost), {}).status
        return {"Optimal": "Unbounded", "Infeasible": "Infeasible"}.get(
            status, "UnboundedOrInfeasible"
        )

    def _run(
        self,
        stage: Stage,
        problem: MatrixProblem,
        options: SolverOptions,
        start: Floats | None = None,
    ) -> Outcome:
        options = self.options | {"time_limit": self.clock.left} | options
        outcome = highs.run(problem, stage.units, options, self.tee, start)
        self.nodes += outcome.nodes
        return outcome

    def _is_within(self, gap: float, noise: float = 0) -> bool:
        slack = max(self.abs_gap + noise * self._unit, (gap + noise) * abs(self.value))
        return self.best is not None and self.value - self.bound <= slack

    def _is_wide(self) -> bool:
        return self.best is not None and not self._is_within(max(_WIDE, 10 * self.rel_gap))

    def _outcome(self, status: str) -> Outcome:
        return Outcome(status, self.best, min(self.bound, self.value), self.nodes)

    def _log(self, members: str) -> None:
        if self.tee:
            value, bound = (self.model.sign * each for each in (self.value, self.bound))
            print(f"pwlx round {self.rounds}: {members}; best {value:.10g}, bound {bound:.10g}")
