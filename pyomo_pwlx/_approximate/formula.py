"""A user's formula, called on arrays if it takes them, and the band around it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats, finite_results
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR
from pyomo_pwlx._types import Unchecked

Side = Literal["under", "over"] | None
#: From one array for each input to the values, which are finite.
Evaluate = Callable[..., Floats]

_TRIALS = 13


class ApproximationFailure(DataError):
    """Why a formula cannot be followed, so that a caller can put it in its own words."""

    def __init__(self, message: str, kind: str = "", at: Floats | None = None) -> None:
        super().__init__(message)
        self.kind, self.at = kind, at


def too_many(limit: str, at: Floats | None, advice: str = "") -> ApproximationFailure:
    """The error for too many pieces. `at` is where they crowd, if they do."""
    crowded = "" if at is None else f" They crowd near {show_place(at)}: is f unbounded there?"
    return ApproximationFailure(
        f"That takes over {limit}. Allow a larger error{advice}.{crowded}", "pieces", at
    )


def too_rough(at: Floats) -> ApproximationFailure:
    message = f"f is unbounded, or jumps in a way that cannot be followed, near {show_place(at)}."
    return ApproximationFailure(
        f"{message} Narrow the domain, or approximate each part by itself.", "rough", at
    )


def show_place(at: Floats) -> str:
    texts = [f"{each:.10g}" for each in np.ravel(at)]
    return f"x={texts[0]}" if len(texts) == 1 else f"({', '.join(texts)})"


class ErrorBand(NamedTuple):
    """The values around a formula that an approximation may take.

    The error may be the greater of `absolute` and `relative` |f|, on one side or on both.
    """

    absolute: float
    relative: float = 0.0
    side: Side = None

    def edges(self, y: Floats) -> tuple[Floats, Floats]:
        error = (
            np.maximum(self.absolute, self.relative * np.abs(y)) if self.relative else self.absolute
        )
        return y - error * (self.side != "over"), y + error * (self.side != "under")

    def width(self, y: Floats) -> Floats:
        return np.maximum(self.absolute, self.relative * np.abs(y)) * (1 if self.side else 2)


class Formula(NamedTuple):
    """A formula to approximate within `band`, on the box from `lower` to `upper`."""

    evaluate: Evaluate
    lower: Floats
    upper: Floats
    band: ErrorBand

    def at(self, points: Floats) -> Floats:
        """The values at `points`, whose last axis is for the inputs."""
        return self.evaluate(*np.moveaxis(points, -1, 0))

    def from_unit(self, unit: Floats) -> Floats:
        return np.where(
            unit >= 1, self.upper, self.lower + unit.clip(0) * (self.upper - self.lower)
        )

    def fitted_to(self, points: Floats, y: Floats) -> Formula:
        """This formula with a band that the numbers can carry, given a first sample of values."""
        band = self.band
        if not band.absolute and y.min() <= 0 <= y.max():
            at = points.reshape(y.size, -1)[np.abs(y).argmin()]
            raise ApproximationFailure(
                f"f is 0 near {show_place(at)}, where rel_error allows no error at all. Give "
                "max_error too.",
                "zero",
                at,
            )
        if band.relative:
            return self._replace(
                band=band._replace(relative=max(band.relative, 4 * ROUNDING_ERROR))
            )
        rounding = 4 * ROUNDING_ERROR * float(np.abs(y).max())
        return self._replace(band=band._replace(absolute=max(band.absolute, rounding)))


def on_arrays(f: Callable[..., Unchecked], lower: Floats, upper: Floats) -> Evaluate:
    """A version of `f` that takes arrays.

    `f` gets whole arrays only if that gives what it gives for one point at a time.
    """

    def one_by_one(*inputs: Floats) -> Floats:
        points = np.column_stack([each.ravel() for each in inputs])
        values = finite_results("f", [_call(f, point) for point in points.tolist()], points)
        if values.size != len(points):
            raise DataError("f must return one number.")
        return values.reshape(inputs[0].shape)

    def at_once(*inputs: Floats) -> Floats:
        values = _try_arrays(f, [each.flatten() for each in inputs])
        return one_by_one(*inputs) if values is None else values.reshape(inputs[0].shape)

    shares = np.vstack([[0.0], [1.0], np.zeros((_TRIALS - 2, 1))]) + np.zeros(len(lower))
    shares[2:] = np.random.default_rng(0).random(shares[2:].shape)
    trial = (lower + shares * (upper - lower)).clip(lower, upper).T
    expected, found = one_by_one(*trial), _try_arrays(f, list(trial.copy()))
    tolerance = 1e-12 * np.abs(expected).max()
    return (
        at_once if found is not None and np.abs(found - expected).max() <= tolerance else one_by_one
    )


def _call(f: Callable[..., Unchecked], point: list[float]) -> Unchecked:
    try:
        value = f(*point)
    except (ArithmeticError, ValueError) as failure:
        where = ", ".join(map(show, point))
        raise DataError(f"f({where}) failed: {failure}. Narrow the domain.") from failure
    return value if type(value) is float or not isinstance(value, np.generic) else value.item()


def _try_arrays(f: Callable[..., Unchecked], inputs: list[Floats]) -> Floats | None:
    """The values of `f` on whole arrays. None unless they are one finite real for each point."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            values = f(*inputs)
        except Exception:  # Whatever it was, single points will show if it is real.
            return None
    if type(values) is not np.ndarray or values.dtype.kind not in "fiub":
        return None
    is_whole = values.shape == inputs[0].shape and np.isfinite(values).all()
    return values.astype(float) if is_whole else None
