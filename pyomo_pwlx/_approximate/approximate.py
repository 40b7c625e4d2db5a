"""The entry point `approximate`: its arguments, and the choice of a method."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Literal, overload

import numpy as np

from pyomo_pwlx._approximate import curves, grids, triangles
from pyomo_pwlx._approximate.formula import (
    ApproximationFailure,
    ErrorBand,
    Formula,
    Side,
    on_arrays,
)
from pyomo_pwlx._approximate.sampling import MOST_PIECES
from pyomo_pwlx._errors import DataError, require_choice, require_flag
from pyomo_pwlx._functions.arrays import Floats, finite_array, non_negative, read_count
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._types import Unchecked

_MOST_TRIALS = 40


@overload
def approximate(
    f: Callable[[float], float],
    domain: tuple[float, float],
    max_error: float | None = None,
    side: Side = None,
    *,
    rel_error: float | None = None,
    pieces: int | None = None,
    interpolate: bool = False,
    grid: Literal[False] = False,
) -> Curve: ...


@overload
def approximate(
    f: Callable[..., float],
    domain: Sequence[tuple[float, float]],
    max_error: float | None = None,
    side: Side = None,
    *,
    rel_error: float | None = None,
    pieces: int | None = None,
    interpolate: bool = False,
    grid: bool = False,
) -> Curve | Mesh: ...


def approximate(
    f: Callable[..., float],
    domain: tuple[float, float] | Sequence[tuple[float, float]],
    max_error: float | None = None,
    side: Side = None,
    *,
    rel_error: float | None = None,
    pieces: int | None = None,
    interpolate: bool = False,
    grid: bool = False,
) -> Curve | Mesh:
    """A function of few pieces that follows `f`: a Curve for one input, and a Mesh for more.

    The error is checked on many points, and not proved. A narrow enough spike can be missed.

    Args:
        f: Takes one argument for each input. It is given whole arrays if it takes them.
        domain: A range (least, greatest), or a list of them for several inputs.
        max_error: The error is at most the greater of this and `rel_error * abs(f)`.
        side: "under" for a function that is nowhere above `f`, and "over" for one nowhere below.
        pieces: In place of an error: at most so many pieces, with the least error found for them.
        interpolate: Whether the vertices must lie on `f`, which takes more pieces.
        grid: Whether a Mesh is to be a grid. For three inputs or more it always is.

    Example:
        >>> pwlx.approximate(lambda x: x**2, (0, 10), max_error=0.001).n_pieces
        112
    """
    lower, upper = _read_domain(f, domain)
    band = read_band(max_error, rel_error) if pieces is None else ErrorBand(1.0)
    if pieces is not None and (max_error is not None or rel_error is not None):
        raise DataError("Give either pieces= or an error, and not both.")
    for name, flag in (("interpolate", interpolate), ("grid", grid)):
        require_flag(name, flag)
    if side is not None:
        require_choice("side", side, ("under", "over"))
        if interpolate:
            raise DataError("A function through f cannot keep to one side. Leave out interpolate=.")
    is_free = len(lower) == 2 and not grid
    if is_free and interpolate:
        raise DataError("For two inputs, interpolate=True needs grid=True.")
    formula = Formula(on_arrays(f, lower, upper), lower, upper, band._replace(side=side))

    def approximation(formula: Formula) -> Curve | Mesh:
        if len(lower) == 1 and not grid:
            return curves.fewest_pieces(formula, interpolate)
        free = triangles.within_band(formula) if is_free else None
        return free or grids.on_grid(formula, interpolate)

    try:
        if pieces is None:
            return approximation(formula)
        count, height = read_count("pieces", pieces), _height(formula)
        if is_free:
            return triangles.with_triangles(formula, count, height)
        return _least_error(approximation, formula, count, height)
    except ApproximationFailure as failure:
        raise DataError(str(failure)) from None


def read_band(max_error: Unchecked, rel_error: Unchecked) -> ErrorBand:
    band = ErrorBand(
        0.0 if max_error is None else non_negative("max_error", max_error),
        0.0 if rel_error is None else non_negative("rel_error", rel_error),
    )
    if not (band.absolute or band.relative):
        raise DataError("Give max_error > 0 or rel_error > 0.")
    if band.relative >= 1:
        raise DataError(f"rel_error is {rel_error!r}. Give a share below 1, such as 0.01 for 1%.")
    return band


def _read_domain(f: Unchecked, domain: Unchecked) -> tuple[Floats, Floats]:
    ranges = np.atleast_2d(finite_array("domain", domain))
    if not callable(f) or ranges.ndim != 2 or ranges.shape[1] != 2 or (np.diff(ranges) <= 0).any():
        raise DataError(
            "Write approximate(f, (a, b), max_error) with a < b, or give a list of such ranges for "
            "several inputs."
        )
    return ranges[:, 0], ranges[:, 1]


def _height(formula: Formula) -> float:
    y = formula.at(formula.from_unit(np.random.default_rng(0).random((1000, len(formula.lower)))))
    return float(np.ptp(y) or np.abs(y).max() or 1)


def _least_error(
    approximation: Callable[[Formula], Curve | Mesh], formula: Formula, pieces: int, height: float
) -> Curve | Mesh:
    """The function of at most `pieces` pieces with the least error found.

    It closes in on the error from both sides. The pieces grow as its power -d / 2.
    """
    d = len(formula.lower)
    fewest, most = math.factorial(d), MOST_PIECES if d == 1 else grids.MOST_SIMPLICES
    if not fewest <= pieces <= most:
        raise DataError(f"pieces is {pieces:,}. Give {fewest:,} to {most:,}.")
    best, too_small, enough, error = None, 0.0, math.inf, height / pieces ** (2 / d)
    for _ in range(_MOST_TRIALS):
        try:
            found = approximation(formula._replace(band=formula.band._replace(absolute=error)))
        except ApproximationFailure as failure:
            if failure.kind != "pieces":
                raise
            found = None
        count = 2 * most if found is None else found.n_pieces
        best, too_small, enough = (
            (found, too_small, error) if count <= pieces else (best, error, enough)
        )
        if enough <= max(1.002 * too_small, 1e-11 * height) or 0.999 * pieces < count <= pieces - 1:
            break
        guess = error * (count / (pieces + 0.5)) ** (2 / d)
        if not too_small:
            error = min(guess, error / (1.01 if count < pieces and pieces > 1000 else 8))
        elif enough == math.inf:
            error = max(guess, 1.5 * error)
        else:
            is_inside = too_small * 1.001 < guess < enough / 1.001 and pieces > 100
            error = guess if is_inside else math.sqrt(too_small * enough)
    if best is None:
        raise DataError(f"No function of {pieces} piece(s) was found. Allow more.")
    return best
