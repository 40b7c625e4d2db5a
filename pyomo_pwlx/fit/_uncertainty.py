"""Standard errors of a least-squares curve, from the fit's linearisation at its optimum.

The unknowns are the values at the vertices and the free breakpoints. For free breakpoints this is
the usual large-sample estimate of non-linear regression.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._types import SparseMatrix
from pyomo_pwlx.fit._sample import Sample

# A limit is in force if, without it, the sum of squares would fall by more than this share.
_BINDING = 1e-5
# The search for breakpoints stops a little short of a least width that holds it back.
_NEAR_MIN_WIDTH = 1.02
_SINGULAR = 1e-12


class StandardErrors(NamedTuple):
    """The standard errors of a curve, shaped like its `slopes`, `y` and `x`.

    A breakpoint that was given, or is an end, has 0, and a free one at a jump NaN. What the data do
    not determine has infinity.
    """

    slopes: Floats
    values: Floats
    breakpoints: Floats


class CurveRequest(NamedTuple):
    """What the standard errors need to know of a call of `fit.curve`."""

    has_free_breakpoints: bool
    through: Floats  #: The input of each forced point.
    min_width: float
    obstacle: str | None  #: The option that makes the fit no least-squares one.


class Output(NamedTuple):
    sample: Sample
    misses: Floats  #: For each row that counts, y minus the curve.


def standard_errors(
    curve: Curve, outputs: Sequence[Output], request: CurveRequest
) -> StandardErrors:
    if request.obstacle is not None:
        raise DataError(
            f"Standard errors are for plain least squares, but this fit has {request.obstacle}. "
            "Leave that out, or refit on resampled rows to see the spread."
        )
    unknowns = _Unknowns(curve, request)
    covariance, undetermined = _covariance(unknowns, outputs, request)

    def spread(gradients: Floats) -> Floats:
        variance = ((gradients @ covariance) * gradients).sum(axis=1)
        drift = np.abs(gradients @ undetermined).max(axis=1, initial=0)
        is_open = drift > 1e-6 * np.abs(gradients).max(axis=1)
        return np.where(is_open, np.inf, np.sqrt(variance.clip(0)))

    each_output = range(curve.n_outputs)
    slopes = np.column_stack([spread(unknowns.of_slopes(j)) for j in each_output])
    values = np.column_stack([spread(unknowns.of_values(j)) for j in each_output])
    breakpoints = spread(unknowns.of_breakpoints())
    if request.has_free_breakpoints:
        jumps = np.flatnonzero(np.diff(curve.x) == 0)
        breakpoints[np.append(jumps, jumps + 1)] = np.nan
    return StandardErrors(
        slopes.reshape(curve.slopes.shape), values.reshape(curve.y.shape), breakpoints
    )


class _Unknowns:
    """The values of each output in turn, and then the free kinks. Methods give gradients."""

    def __init__(self, curve: Curve, request: CurveRequest) -> None:
        self.x, self.y = curve.x, curve.y.reshape(len(curve.x), -1)
        self.pieces = curve._layout.pieces
        self.widths = np.diff(self.x[self.pieces])[:, 0]
        self.slopes = curve.slopes.reshape(len(self.pieces), -1)
        is_free = request.has_free_breakpoints
        if (
            is_free
            and len(self.widths) > 1
            and self.widths.min() <= _NEAR_MIN_WIDTH * request.min_width
        ):
            raise _held_by("min_width=")
        self.kinks: Ints = np.intersect1d(*self.pieces.T) if is_free else np.zeros(0, np.intp)
        self.n_free_jumps = is_free * (len(self.pieces) - 1 - len(self.kinks))
        self.count = self.y.size + len(self.kinks)

    def of_values(self, output: int) -> Floats:
        return np.eye(len(self.x), self.count, output * len(self.x))

    def of_breakpoints(self) -> Floats:
        gradients = np.zeros((len(self.x), self.count))
        gradients[self.kinks, self.y.size + np.arange(len(self.kinks))] = 1
        return gradients

    def of_slopes(self, output: int) -> Floats:
        left, right = self._of_heights(output)
        return (right - left) / self.widths[:, None]

    def of_curve(self, output: int, at: Floats) -> SparseMatrix:
        """The curve's rates at each input. One at a jump counts to its right, as in the fit."""
        from scipy import sparse

        starts = self.pieces[:, 0]
        piece = (np.searchsorted(self.x[starts], at, side="right") - 1).clip(0)
        share = (at - self.x[starts[piece]]) / self.widths[piece]
        left, right = map(sparse.csr_array, self._of_heights(output))
        return left[piece].multiply(1 - share[:, None]) + right[piece].multiply(share[:, None])

    def _of_heights(self, output: int) -> list[Floats]:
        """The rates of each piece's line, at the present places of its two ends."""
        values, places = self.of_values(output), self.of_breakpoints()
        return [values[end] - self.slopes[:, [output]] * places[end] for end in self.pieces.T]


def _covariance(
    unknowns: _Unknowns, outputs: Sequence[Output], request: CurveRequest
) -> tuple[Floats, Floats]:
    """The covariance of the unknowns, and the directions in which they move no fitted value."""
    from scipy import linalg

    inputs, root = outputs[0].sample.inputs[:, 0], np.sqrt(outputs[0].sample.weights)
    jacobians = [
        unknowns.of_curve(j, inputs).multiply(root[:, None]).tocsr() for j in range(len(outputs))
    ]
    residuals = [root * each.misses for each in outputs]
    normal = sum((each.T @ each).toarray() for each in jacobians)
    # Each unknown is measured against its axis, and moves only so as to keep the forced points.
    heights = np.repeat([each.sample.height for each in outputs], len(unknowns.x))
    basis = np.diag(np.append(heights, np.full(len(unknowns.kinks), np.ptp(inputs) or 1.0)))
    if len(request.through):
        forced = [unknowns.of_curve(j, request.through).toarray() for j in range(len(outputs))]
        rows = np.vstack(forced) @ basis
        basis = basis @ linalg.null_space(rows / np.abs(rows).max(axis=1, keepdims=True))
    lengths = np.sqrt(np.diag(basis.T @ normal @ basis))
    basis = basis / np.where(lengths > _SINGULAR * lengths.max(initial=0), lengths, 1)
    strengths, directions = np.linalg.eigh(basis.T @ normal @ basis)
    is_known, directions = strengths > _SINGULAR * strengths.max(initial=0), basis @ directions
    inverse = directions[:, is_known] / strengths[is_known] @ directions[:, is_known].T

    _require_no_limit_in_force(unknowns, outputs, request, jacobians, residuals)
    n_own = (is_known.sum() + unknowns.n_free_jumps) / len(outputs)
    if len(inputs) <= n_own:
        raise DataError(
            f"{len(inputs)} rows leave no residual to estimate errors from, beside {n_own:g} "
            "unknowns. Add data, or ask for fewer pieces."
        )
    # Outputs may differ in their noise, and share some of it.
    noise = np.inner(residuals, residuals) / (len(inputs) - n_own)
    of_gradient = sum(
        noise[i, j] * (first.T @ second).toarray()
        for i, first in enumerate(jacobians)
        for j, second in enumerate(jacobians)
    )
    undetermined = directions[:, ~is_known]
    undetermined = undetermined / np.abs(undetermined).max(axis=0)
    return inverse @ of_gradient @ inverse, undetermined


def _require_no_limit_in_force(
    unknowns: _Unknowns,
    outputs: Sequence[Output],
    request: CurveRequest,
    jacobians: Sequence[SparseMatrix],
    residuals: Sequence[Floats],
) -> None:
    """Refuse a fit that plain least squares on its own breakpoints would beat."""
    from scipy import linalg

    size = len(unknowns.x)
    for j, (jacobian, residual) in enumerate(zip(jacobians, residuals, strict=True)):
        own, basis = slice(j * size, (j + 1) * size), np.eye(size)
        if len(request.through):
            basis = linalg.null_space(unknowns.of_curve(j, request.through).toarray()[:, own])
        design, sample = jacobian[:, own], outputs[j].sample
        pull = basis.T @ (design.T @ residual)
        gain = pull @ np.linalg.pinv(basis.T @ (design.T @ design) @ basis, hermitian=True) @ pull
        rounding = sample.weights.sum() * (1e-7 * sample.height) ** 2
        if gain > _BINDING * (residual @ residual) + rounding:
            raise _held_by("shape=, bounds= or a constraint of your own")


def _held_by(limit: str) -> DataError:
    return DataError(
        f"This fit is held back by {limit}, and standard errors do not hold at such a limit. Fit "
        "without it, or refit on resampled rows to see the spread."
    )
