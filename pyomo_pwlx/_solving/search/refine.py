"""Rounds of HiGHS's MIP, with binaries and detail only where they turn out to be needed.

Each round solves a relaxation, whose bound is valid. If its solution is off some functions, an LP
with every member held to one piece gives a true solution. Unless that is within the gap, those
members become exact, long curves get more detail, and the next round starts.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._errors import warn
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._formulations.assembly.scaling import Risk
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._solving.search import highs
from pyomo_pwlx._solving.search.coarse import coarsened
from pyomo_pwlx._solving.search.highs import Outcome, RunOptions
from pyomo_pwlx._solving.search.judge import members_off
from pyomo_pwlx._solving.search.model import SearchModel
from pyomo_pwlx._solving.search.stage import Stage
from pyomo_pwlx._solving.search.standing import Standing
from pyomo_pwlx._solving.search.tree.run import Polisher
from pyomo_pwlx._solving.search.watch import MipState
from pyomo_pwlx._types import SolverOptions

# All members become exact after this many rounds, or if this share of the relaxed ones is off, or
# if the hulls leave this relative gap. More rounds would then cost more than they save.
_ROUNDS, _MANY, _WIDE = 4, 0.2, 0.01
# A relaxation is solved to this share of the gap, which leaves the rest for the repair.
_SHARE = 0.7
# Of a time limit, this share and at most so many seconds are kept for the last repair.
_REPAIR_SHARE, _REPAIR_SECONDS = 0.1, 2.0
# After Ctrl-C, a repair may take this long.
_PARTING_SECONDS = 0.25
_STRICT = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
_FAILURES = ("Notset", "LoadError", "ModelError", "PresolveError", "SolveError", "PostsolveError")


class Refinement:
    """`model` has the columns of the standing's model first, and no SOS sets.

    Attributes:
        exact: For each member, whether it is formulated in full.
        risks: The badly scaled members, by position.
    """

    def __init__(
        self, standing: Standing, model: SearchModel, how: PlanOptions, run: RunOptions, exact: bool
    ) -> None:
        """`how` is for the members that are exact: from the start all, if `exact`, or else none."""
        self._standing, self.model, self._how, self._base = standing, model, how, run
        self.exact = np.full(len(model.statements), exact)
        self.risks: dict[int, Risk] = {}
        self._rounds = 0
        self._repair_seconds = min(_REPAIR_SECONDS, _REPAIR_SHARE * run.clock.left)
        self._polisher: Polisher | None = None

    def solve(
        self, start: Floats | None, coarse: bool = False, only_while_tight: bool = False
    ) -> str | None:
        """Returns the status.

        Args:
            coarse: Whether long curves get only the detail that is needed.
            only_while_tight: Whether to return None once all members would have to be exact.
        """
        standing, clock = self._standing, self._base.clock
        detail = self._detail_for_gap() if coarse else 0.0
        while True:
            stated = coarsened(self.model, detail, clock)
            stage = Stage(stated, self._how, self.exact, self._hint(stated, start))
            if not self._rounds:
                self.risks.update(stage.risks)
            standing.unit = 1 / stage.units.objective
            is_loose = bool(stage.relaxed.any()) or stated is not self.model
            if self._quick_round(stated, stage):
                return "Optimal"
            self._rounds += 1
            standing.rounds += 1
            standing.n_exact = int(self.exact.sum())
            share = _SHARE if is_loose else 1
            gap = max(share * standing.rel_gap, detail * (stated is not self.model))
            gaps = {"mip_rel_gap": gap, "mip_abs_gap": share * standing.abs_gap}
            outcome = self._run(stage, stage.problem, gaps, stage.start, is_loose, bounds=True)
            if outcome.status.startswith("Unbounded"):
                return "UnboundedOrInfeasible"
            if outcome.status == "Infeasible" and standing.best is None:
                return "Infeasible"
            if outcome.status not in (*_FAILURES, "Infeasible"):
                standing.raise_bound(outcome.bound)
            is_true = self._harvest(stated, stage, outcome.point)
            off = np.zeros_like(self.exact)
            if outcome.point is not None and not is_true and clock.left:
                off = members_off(stated, outcome.point)
            standing.log(
                f"{self.exact.sum()} exact, {stage.relaxed.sum()} relaxed, {off.sum()} off"
            )

            solved = outcome.status == "Optimal"
            is_final = solved and is_true and stated is self.model
            if standing.is_within(standing.rel_gap, noise=1e-5 if is_final else 1e-9):
                standing.duals = outcome.duals if is_true and not is_loose else None
                return "Optimal"
            if not solved:
                return "Unknown" if outcome.status == "Infeasible" else outcome.status
            if (off & stage.relaxed).any():
                off &= stage.relaxed
                many = off.sum() > _MANY * stage.relaxed.sum()
                hopeless = many or self._is_wide() or self._rounds >= _ROUNDS
                if hopeless and only_while_tight:
                    return None
                self.exact = self.exact | (stage.relaxed if hopeless else off)
                detail = min(detail, self._detail_for_gap())
            elif stated is not self.model:
                detail = min(detail / 8, self._detail_for_gap())
            elif not self._make_strict():
                warn(
                    "HiGHS's tolerances let its solution off the functions, and no true optimum "
                    "could be proved. Change units or tighten the inputs' bounds."
                )
                return "Unknown"

    def _detail_for_gap(self) -> float:
        """By what share of their height long curves may be off, to make headway on the gap."""
        standing = self._standing
        open_gap = 1e-3 if standing.best is None else min(standing.gap, 0.03)
        return max(standing.rel_gap, open_gap) / 10

    def _hint(self, stated: SearchModel, start: Floats | None) -> Floats | None:
        """A start far from the bound only steers HiGHS's own heuristics the wrong way."""
        best, is_first = self._standing.best, not self._rounds
        hint = start if best is None or (self._is_wide() and not is_first) else best
        if hint is None:
            return None
        return np.append(hint, np.full(len(stated.problem.cost) - len(hint), np.nan))

    def _quick_round(self, stated: SearchModel, stage: Stage) -> bool:
        """Whether the gap closes with the model's own integers held as in the best solution."""
        standing = self._standing
        own = standing.model.problem.integer
        if standing.best is None or not self._rounds or not own.any() or not stage.relaxed.any():
            return False
        lower, upper = stage.problem.lower.copy(), stage.problem.upper.copy()
        lower[: len(own)][own] = upper[: len(own)][own] = standing.best[own].round()
        held = stage.problem._replace(lower=lower, upper=upper)
        outcome = self._run(stage, held, {"mip_rel_gap": standing.rel_gap / 10}, stage.start, True)
        self._harvest(stated, stage, outcome.point)
        return standing.is_within(standing.rel_gap)

    def _harvest(self, stated: SearchModel, stage: Stage, point: Floats | None) -> bool:
        """Offer a stage's solution, and its repair if it needs one. Says whether it was true."""
        if point is None:
            return False
        if self._standing.offer(point):
            return True
        clock = self._base.clock
        if clock.reason == "Interrupt":
            clock.allow(_PARTING_SECONDS)
        repaired = self._run(stage, stage.on_pieces(point), {}).point
        is_true = repaired is not None and self._standing.offer(repaired)
        if stated is not self.model and not is_true and clock.left and clock.reason != "Interrupt":
            self._polisher = self._polisher or Polisher(self._standing, self.model, self._base)
            self._polisher.polish(point if repaired is None else repaired)
        if clock.reason == "Interrupt":
            clock.interrupt()
        return False

    def _make_strict(self) -> bool:
        """Tighten HiGHS's tolerances, unless that has been tried."""
        options = self._base.options
        self._base = self._base._replace(options=options | _STRICT)
        return self._base.options != options

    def _run(
        self,
        stage: Stage,
        problem: MatrixProblem,
        options: SolverOptions,
        start: Floats | None = None,
        is_loose: bool = False,
        bounds: bool = False,
    ) -> Outcome:
        """`is_loose` says that its solution may need repair, `bounds` that its bound counts."""
        standing = self._standing

        def show(state: MipState) -> None:
            value = math.inf if is_loose else state.value
            standing.show(value, state.bound if bounds else -math.inf, state.nodes)

        spare = self._repair_seconds * is_loose
        how = self._base._replace(options=self._base.options | options, spare=spare, show=show)
        outcome = highs.run(problem, stage.units, how, start)
        standing.nodes += outcome.nodes
        return outcome

    def _is_wide(self) -> bool:
        standing = self._standing
        return standing.best is not None and not standing.is_within(
            max(_WIDE, 10 * standing.rel_gap)
        )
