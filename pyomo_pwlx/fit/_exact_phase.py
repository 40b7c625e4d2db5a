"""From a heuristic's function to the `Fit` that is returned, with a proof if one is asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._types import PyomoSolver
from pyomo_pwlx.fit._proof import exact as proof
from pyomo_pwlx.fit._proof.model import Candidate
from pyomo_pwlx.fit._result import Fit, ModelBuilder
from pyomo_pwlx.fit._sample import Sample
from pyomo_pwlx.fit._settings import SearchSettings

#: Compiling and loading a model take about twice as long again as building it.
SHARE_FOR_BUILDING = 1 / 4


class Prover(NamedTuple):
    """A search made for least squares. `run` takes the objective to beat, in the user's units."""

    run: Callable[[float, Clock], proof.ProofResult]
    #: Whether it searches more functions than were asked for, so that its bound may fall short.
    is_relaxed: bool = False


class ExactPhase:
    """The search that goes on from a heuristic's fit, with the best function and bound so far."""

    def __init__(
        self,
        sample: Sample,
        start: Candidate,
        build: ModelBuilder | None,
        polish: Callable[[Candidate], Candidate] = lambda candidate: candidate,
    ) -> None:
        self._sample, self._build, self._polish = sample, build, polish
        self._best, self._floor, self._is_provable = start, 0.0, True
        self.fit = Fit(sample, start, 0.0, build)

    def finish(self, settings: SearchSettings, provers: Sequence[Prover] = ()) -> Fit:
        """The final fit, after the exact search if one is asked for.

        A solver that is named gets the model, and the provers are left out.
        """
        solver, clock = proof.read_solver(settings.solver), settings.clock
        if not settings.exact or self._is_over(clock):
            return self.fit
        self._is_provable = proof.can_prove(self._sample, has_choices=True)
        with proof.stoppable(clock), suppress(OutOfTime):
            if solver is None and self._is_provable:
                for prover in provers:
                    own_clock = clock.share(0.5) if prover.is_relaxed else clock
                    self._record(*prover.run(self.fit.objective, own_clock))
                    if self._is_over(clock) or not prover.is_relaxed:
                        return self.fit
            self._solve_model(solver, clock)
        return self.fit

    def _solve_model(self, solver: PyomoSolver, clock: Clock) -> None:
        assert self._build is not None
        model = self._build(clock.share(SHARE_FOR_BUILDING))
        if model.doubtful:
            # Without those rows the model is a relaxation, and often one with the same optimum.
            for row in model.doubtful:
                row.deactivate()
            found, bound = proof.solve(
                model._replace(proved=True), self.fit.objective, solver, clock
            )
            self._record([*map(self._polish, found)], bound)
            if self._is_over(clock):
                return
            for row in model.doubtful:
                row.activate()
        found, bound = proof.solve(model, self.fit.objective, solver, clock)
        self._record([*map(self._polish, found), *found], bound)

    def _record(self, found: list[Candidate], bound: float) -> None:
        self._floor = max(self._floor, bound) if self._is_provable else 0.0
        self._best = min(
            (self._best, *found), key=lambda each: Fit(self._sample, each, 0, None).objective
        )
        self.fit = Fit(self._sample, self._best, self._floor, self._build)

    def _is_over(self, clock: Clock) -> bool:
        return self.fit.optimal or not clock.left


def finish_fixed(
    sample: Sample, best: Candidate, bound: float, build: ModelBuilder, settings: SearchSettings
) -> Fit:
    """The fit on fixed pieces, with the scaled `bound`. A named solver solves its model anew."""
    clock = settings.clock
    fit = Fit(sample, best, bound * sample.loss_unit, build)
    if proof.read_solver(settings.solver) in (None, "highs"):
        return fit
    with proof.stoppable(clock), suppress(OutOfTime):
        model = build(clock.share(SHARE_FOR_BUILDING))
        found, _ = proof.solve(model, float("inf"), proof.read_solver(settings.solver), clock)
        fits = [Fit(sample, each, fit.lower_bound, build) for each in found]
        return min(fits, key=lambda each: each.objective, default=fit)
    return fit
