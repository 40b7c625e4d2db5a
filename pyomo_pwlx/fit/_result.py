"""What a fit returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, warn
from pyomo_pwlx._functions.arrays import ROUNDING, Floats
from pyomo_pwlx._functions.planes import Planes
from pyomo_pwlx._types import PyomoBlock, PyomoSolver
from pyomo_pwlx.fit._proof import exact as proof
from pyomo_pwlx.fit._proof.model import Candidate, Exact, FittedFunction
from pyomo_pwlx.fit._proof.relaxation import GAP
from pyomo_pwlx.fit._sample import Sample, loss


class Fit:
    """A fitted function and how good it is.

    Attributes:
        function: Ready for `Piecewise`.
        residuals: y minus the function, for each row in the order given; NaN for a row of
            weight 0 that has a NaN or is outside the function's domain.
        objective: sum w r^2, sum w |r| or max w |r|, by the norm.
        lower_bound: No function of the kind asked for has a smaller objective. 0 for a heuristic.
        optimal: Whether that bound is within a relative 1e-5 of the objective.
    """

    def __init__(
        self, sample: Sample, best: Candidate, bound: float, build: Callable[[], Exact] | None
    ) -> None:
        self._sample, self._build = sample, build
        self.function: FittedFunction = best.function
        self._misses = sample.outputs - best.fitted
        self.objective = loss(self._misses, sample.weights, sample.norm)
        self.lower_bound = min(max(bound, 0.0), self.objective)
        noise = ROUNDING * abs(sample.outputs) + 1e-8 * sample.spread() * (sample.lopsided() != "y")
        margin = GAP * self.objective + loss(noise, sample.weights, sample.norm)
        self.optimal = bool(self.objective - self.lower_bound <= margin)

    @cached_property
    def residuals(self) -> Floats:
        inputs, outputs = self._sample.given
        residuals = np.zeros(len(outputs))
        if len(self._misses) < len(outputs):
            f, known = self.function, np.isfinite(inputs).all(axis=1)
            fitted = f(inputs[known]) if isinstance(f, Planes) else f(inputs[known], outside="nan")
            residuals[~known] = np.nan
            residuals[known] = outputs[known] - fitted.ravel()
        residuals[self._sample.rows] = self._misses
        return residuals

    @property
    def gap(self) -> float:
        """The share of the objective that is not proved necessary."""
        return 0.0 if self.optimal else 1 - self.lower_bound / self.objective

    @property
    def model(self) -> PyomoBlock:
        """The exact Pyomo model, made on first use. Add constraints to it, and call `resolve`."""
        return self._exact.model

    def resolve(
        self, *, time_limit: float | None = None, solver: PyomoSolver = None, progress: bool = False
    ) -> Fit:
        """Solve `model` as it stands now, and return its fit."""
        # The bounds in the model were worked out before anything was added to it.
        exact = self._exact._replace(proved=not len(self.model.choice))
        with Clock(time_limit, progress, "fit") as clock:
            found, bound = proof.solve(exact, math.inf, proof.read_solver(solver), clock)
        if not found:
            reason = "was found in the time given" if bound < math.inf else "meets the constraints"
            raise DataError(f"No function {reason}.")
        bound = bound if exact.proved or can_prove(self._sample) else 0.0
        fits = [Fit(self._sample, each, bound, lambda: exact) for each in found]
        return min(fits, key=lambda fit: fit.objective)

    def __repr__(self) -> str:
        quality = "optimal" if self.optimal else f"lower bound {self.lower_bound:.6g}"
        return f"<Fit: objective {self.objective:.6g}, {quality}, {self.function!r}>"

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "_build": None}
        state.pop("_exact", None)
        return state

    @cached_property
    def _exact(self) -> Exact:
        if self._build is None:
            raise DataError(
                "This fit has no exact model: it was unpickled, or made with max_error=, or with "
                "separable parts that are neither convex nor concave."
            )
        return self._build()


def can_prove(sample: Sample) -> bool:
    if name := sample.lopsided():
        warn(
            f"A few far-off values of {name} make the rest look equal to a solver, so no bound can "
            "be proved. Remove those rows, or transform the column."
        )
    return name is None


def finish(
    sample: Sample,
    start: Candidate,
    build: Callable[[], Exact] | None,
    exact: bool,
    solver: PyomoSolver,
    clock: Clock,
    polish: Callable[[Candidate], Candidate] = lambda candidate: candidate,
) -> Fit:
    """The fit of a heuristic's `start`, improved and bounded by the exact model if asked."""
    first = Fit(sample, start, 0.0, build)
    solver = proof.read_solver(solver)
    if not exact or first.optimal or not clock.left:
        return first
    model, best, floor, provable = first._exact, start, 0.0, can_prove(sample)
    # Without its doubtful rows the model is a relaxation, and often one with the same optimum.
    for left_out in (model.doubtful, ()) if model.doubtful else ((),):
        for row in model.doubtful:
            row.deactivate() if left_out else row.activate()
        trusted = model._replace(proved=model.proved or bool(left_out))
        found, bound = proof.solve(trusted, first.objective, solver, clock)
        floor = max(floor, bound) if provable else 0.0
        candidates = best, *map(polish, found), *(() if left_out else found)
        best = min(candidates, key=lambda each: Fit(sample, each, 0, None).objective)
        first = Fit(sample, best, floor, build)
        if first.optimal or not clock.left:
            break
    return first


def finish_fixed(
    sample: Sample, best: Candidate, build: Callable[[], Exact], solver: PyomoSolver
) -> Fit:
    """The fit on fixed pieces, which is optimal. A solver that is named solves its model anew."""
    fit = Fit(sample, best, math.inf, build)
    return fit if proof.read_solver(solver) in (None, "highs") else fit.resolve(solver=solver)
