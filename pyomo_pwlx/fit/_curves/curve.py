"""Fit a curve: on fixed breakpoints, on free ones, or with as few as a tolerance allows."""

from __future__ import annotations

import math
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats, finite_array, non_negative
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._types import PyomoSolver, Unchecked
from pyomo_pwlx.fit._curves.additive import Additive, Solution
from pyomo_pwlx.fit._curves.curve_model import curve_model
from pyomo_pwlx.fit._curves.fewest import fewest_pieces
from pyomo_pwlx.fit._curves.parts import fit_on_breakpoints, read_breakpoints, to_candidate
from pyomo_pwlx.fit._proof.model import Candidate, Exact
from pyomo_pwlx.fit._result import Fit, finish
from pyomo_pwlx.fit._sample import Sample, is_exact, read_count, read_seed, read_shape


def curve(
    x: ArrayLike,
    y: ArrayLike,
    *,
    breakpoints: ArrayLike | None = None,
    pieces: int | None = None,
    max_error: float | None = None,
    min_width: float | None = None,
    through: ArrayLike | None = None,
    jumps: bool = False,
    norm: int | str = 2,
    weights: ArrayLike | None = None,
    shape: Unchecked = None,
    method: str = "heuristic",
    time_limit: float | None = None,
    seed: int | None = 0,
    solver: PyomoSolver = None,
    progress: bool = False,
) -> Fit:
    """A Curve over the range of the data and the forced points. Give one of the first three.

    Args:
        breakpoints: All of them, both ends included.
        pieces: The number of pieces, whose breakpoints are free.
        max_error: The fewest pieces that miss no row by more than this.
        min_width: The least width of a piece.
        through: Points (x, y) that the curve must pass through.
        jumps: Whether the pieces may end at different heights.
    """
    sample, wanted = Sample("x", x, y, weights, norm), read_shape(shape)
    exact, rng = is_exact(method, solver if breakpoints is None else None), read_seed(seed)
    if sample.inputs.shape[1] != 1:
        raise DataError(f"x has {sample.inputs.shape[1]} columns. A curve has one input.")
    if sum(each is not None for each in (breakpoints, pieces, max_error)) != 1:
        raise DataError("Give exactly one of breakpoints=, pieces= and max_error=.")
    if jumps not in (True, False) or (jumps and wanted.bend):
        raise DataError(
            f"jumps is {jumps!r}. Give True or False; a convex or concave curve has none."
        )
    width = 0.0 if min_width is None else non_negative("min_width", min_width)
    forced = _read_through(through)
    edges = None if breakpoints is None else read_breakpoints("breakpoints", breakpoints)
    if edges is None:
        sample.cover(forced[:, :1])
    else:
        _require_fitting(edges, width, forced)
        sample.require_within([edges])
    kind = Additive(wanted, jumps, width / sample.width[0])
    if len(forced):
        unit = [sample.to_unit(forced[:, :1])[:, 0], (forced[:, 1] - sample.level) / sample.height]
        kind = kind._replace(through=np.column_stack(unit))

    with Clock(time_limit, progress, "fit.curve") as clock:
        if edges is not None:
            sample.require_rows(2 - bool(len(forced)), "a curve")
            return fit_on_breakpoints(sample, kind, [edges], True, solver, clock)
        count = 1 if pieces is None else read_count("pieces", pieces)
        least = max(count + 1 - len(forced), 1) if sample.upper > sample.lower else 2
        sample.require_rows(least, f"a curve of {count} piece(s)")
        if count * kind.min_width > 1 + 1e-9:
            raise DataError(
                f"{count} piece(s) of min_width={show(width)} do not fit in the data's range of "
                f"{show(sample.width[0])}. Ask for fewer or narrower pieces."
            )
        if exact and width:
            raise DataError("method='exact' does not take min_width=. Leave out one of them.")
        if max_error is not None:
            tolerance = non_negative("max_error", max_error)
            return fewest_pieces(sample, kind, tolerance, exact, solver, rng, clock)
        return _free(sample, kind, count, exact, solver, rng, clock)


def _free(
    sample: Sample,
    kind: Additive,
    pieces: int,
    exact: bool,
    solver: PyomoSolver,
    rng: np.random.Generator,
    clock: Clock,
) -> Fit:
    best = kind.search(sample.data, [pieces], rng, clock)
    if math.isinf(best.loss):
        raise DataError(
            f"No curve of {pieces} piece(s) was found that has the shape and passes through the "
            "forced points. Allow more pieces, or force fewer points."
        )

    def candidate(solution: Solution) -> Candidate:
        return to_candidate(sample, kind, solution, True)

    def polish(found: Candidate) -> Candidate:
        solved = kind.solve(sample.data, [sample.knots(cast(Curve, found.function).x)])
        return found if math.isinf(solved.loss) else candidate(solved)

    def build() -> Exact:
        if kind.min_width:
            raise DataError("A fit with min_width= has no exact model.")
        return curve_model(sample, kind, best, candidate)

    if pieces == 1:
        return Fit(sample, candidate(best), math.inf, build)
    return finish(sample, candidate(best), build, exact, solver, clock, polish)


def _read_through(through: Unchecked) -> Floats:
    points = finite_array("through", () if through is None else through)
    if points.size and (points.ndim > 2 or points.shape[-1:] != (2,)):
        raise DataError(f"through has shape {points.shape}. Give a list of points (x, y).")
    return points.reshape(-1, 2)


def _require_fitting(edges: Floats, width: float, forced: Floats) -> None:
    if np.diff(edges).min() < width * (1 - 1e-9):
        raise DataError(f"The breakpoints are closer than min_width={show(width)}. Drop some.")
    for at in forced[(forced[:, 0] < edges[0]) | (forced[:, 0] > edges[-1]), 0][:1]:
        raise DataError(f"through has a point at x={show(at)}, outside the breakpoints.")
