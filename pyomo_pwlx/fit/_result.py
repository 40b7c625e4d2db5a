"""What a fit returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.curves.jumps import BOTH, RIGHT, jumps_in
from pyomo_pwlx._functions.has_function import HasFunction
from pyomo_pwlx._functions.planes import Planes
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._regression.data import loss
from pyomo_pwlx._types import PyomoBlock, PyomoSolver
from pyomo_pwlx.fit._domain import Domain
from pyomo_pwlx.fit._proof import exact as proof
from pyomo_pwlx.fit._proof.model import Candidate, ExactModel, FittedFunction
from pyomo_pwlx.fit._proof.relaxation import GAP
from pyomo_pwlx.fit._sample import Sample
from pyomo_pwlx.fit._uncertainty import CurveRequest, Output, StandardErrors, standard_errors

#: Makes a fit's exact model, or raises OutOfTime.
ModelBuilder = Callable[[Clock], ExactModel]


class Fit(HasFunction):
    """A fitted function and how good it is.

    Attributes:
        function: Ready for `Piecewise`, which also takes the fit itself.
        residuals: y minus the function, for each row in the order given; NaN for a row of
            weight 0 that has a NaN or is outside the function's domain.
        objective: sum w r^2, sum w |r| or max w |r|, by the norm, with any `penalty` in it.
        penalty: What `smoothing=` charges for the function's bends.
        lower_bound: No function of the kind asked for has a smaller objective. 0 for a heuristic.
        optimal: Whether that bound is within a relative 1e-5 of the objective.

    Example:
        >>> result = pwlx.fit.curve([0, 1, 2], [0, 3, 0], pieces=1)
        >>> round(result.objective, 6), result.optimal
        (6.0, True)
    """

    penalty: float = 0.0
    #: With several outputs, the fit of each.
    _outputs: Sequence[Fit] = ()
    #: What was asked of a curve.
    _request: CurveRequest | None = None
    _domain: Domain | None = None

    def __init__(
        self, sample: Sample, best: Candidate, bound: float, build: ModelBuilder | None
    ) -> None:
        self._sample, self._build = sample, build
        self.function: FittedFunction = best.function
        self._misses, self.penalty = sample.outputs - best.fitted, float(best.penalty)
        misfit = loss(self._misses, sample.weights, sample.norm)
        self.objective = _together(sample.norm, [misfit, self.penalty])

        noise = ROUNDING_ERROR * abs(sample.outputs) + 1e-8 * sample.spread() * (
            sample.badly_scaled_column() != "y"
        )
        capped = sample.data.capped_weight * sample.weights.mean()
        margin = GAP * self.objective + loss(noise[sample.order], capped, sample.norm)
        # A bound that the function itself beats is wrong, and so is not to be trusted at all.
        is_refuted = not bound <= self.objective + 10 * margin
        self.lower_bound = 0.0 if is_refuted else min(max(float(bound), 0.0), self.objective)
        is_perfect = (np.abs(self._misses) <= noise).all() and self.penalty <= margin
        self.optimal = bool(is_perfect or self.objective - self.lower_bound <= margin)

    @classmethod
    def _of_outputs(cls, function: FittedFunction, fits: Sequence[Fit]) -> Fit:
        """The fit of a function whose outputs have these fits."""
        whole, norm = cls.__new__(cls), fits[0]._sample.norm
        whole._outputs, whole._build, whole.function = fits, None, function
        whole.residuals = np.column_stack([fit.residuals for fit in fits])
        whole.objective = _together(norm, [fit.objective for fit in fits])
        whole.penalty = _together(norm, [fit.penalty for fit in fits])
        whole.lower_bound = _together(norm, [fit.lower_bound for fit in fits])
        is_close = whole.objective - whole.lower_bound <= GAP * whole.objective
        whole.optimal = is_close or all(fit.optimal for fit in fits)
        return whole

    def _as_asked(self, request: CurveRequest | None, domain: Domain | None) -> Fit:
        """Complete the fit of a curve that is being made, and return it."""
        self._request, self._domain = request, domain
        if request is None:
            return self
        sample = self._outputs[0]._sample if self._outputs else self._sample
        for fit in [*self._outputs, self]:
            if domain is not None:
                fit.function = domain.extend(cast(Curve, fit.function))
            if not request.has_free_breakpoints:
                fit.function = _with_rows_on_the_right(cast(Curve, fit.function), sample)
            vars(fit).pop("residuals", None)
        if self._outputs:
            self.residuals = np.column_stack([fit.residuals for fit in self._outputs])
        return self

    @cached_property
    def standard_errors(self) -> StandardErrors:
        """The standard errors of a least-squares curve's `slopes`, `values` and `breakpoints`.

        The noise is taken to be independent from row to row, with a variance of 1 / weight times a
        factor that is estimated from the residuals.
        """
        if self._request is None:
            raise DataError("Only a fit that fit.curve of this release made has standard errors.")
        outputs = [Output(fit._sample, fit._misses) for fit in self._outputs or [self]]
        return standard_errors(cast(Curve, self.function), outputs, self._request)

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

    @cached_property
    def outliers(self) -> Ints:
        """The rows that lie far from a robust fit, by their positions, as in `residuals`.

        That fit is a local one through each row's neighbours, so a row is named even if this
        function has bent towards it. With several outputs, a row is named if any is far off.
        """
        return np.unique(
            np.concatenate([fit._sample.outliers(Clock(None)) for fit in self._outputs or [self]])
        )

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
        with Clock(time_limit, progress, "fit") as clock, proof.stoppable(clock):
            found, bound = proof.solve(exact, math.inf, proof.read_solver(solver), clock)
        if not found:
            reason = "was found in the time given" if bound < math.inf else "meets the constraints"
            raise DataError(f"No function {reason}.")
        bound = bound if proof.can_prove(self._sample, has_choices=not exact.proved) else 0.0
        fits = [Fit(self._sample, each, bound, lambda clock: exact) for each in found]
        return min(fits, key=lambda fit: fit.objective)._as_asked(self._request, self._domain)

    def __repr__(self) -> str:
        quality = "optimal" if self.optimal else f"lower bound {self.lower_bound:.6g}"
        return f"<Fit: objective {self.objective:.6g}, {quality}, {self.function!r}>"

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "_build": None}
        state.pop("_exact", None)
        return state

    @cached_property
    def _exact(self) -> ExactModel:
        if self._build is None:
            raise DataError(
                "This fit has no exact model: it was unpickled, or is a triangulation, or has "
                "several outputs or max_error=, or separable parts that are neither convex nor "
                "concave."
            )
        return self._build(Clock(None))


def _with_rows_on_the_right(curve: Curve, sample: Sample) -> Curve:
    """A row that lies on a jump was fitted by the piece to its right, so the jump belongs there."""
    has_row = np.isin(curve.x[jumps_in(curve.x)], sample.inputs)
    if not has_row.any():
        return curve
    sides = np.where(has_row, RIGHT, BOTH).tolist()
    return Curve(curve.x, curve.y, jumps=sides, left_slope=curve._left, right_slope=curve._right)


def _together(norm: float, losses: Sequence[float]) -> float:
    return max(losses) if norm == math.inf else sum(losses)
