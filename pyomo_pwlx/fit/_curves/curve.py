"""Fit a curve: on fixed breakpoints, on free ones, or with as few as a tolerance allows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, require_choice, require_flag, show
from pyomo_pwlx._functions.arrays import Floats, finite_array, non_negative, read_count
from pyomo_pwlx._types import PyomoSolver, Unchecked
from pyomo_pwlx.fit._curves.additive import AdditiveModel
from pyomo_pwlx.fit._curves.fewest_pieces import fewest_pieces
from pyomo_pwlx.fit._curves.fixed_breakpoints import (
    fit_on_breakpoints,
    read_breakpoints,
    steadied_on_knots,
)
from pyomo_pwlx.fit._curves.free_breakpoints import FreeCurve
from pyomo_pwlx.fit._curves.knot_search import search_knots
from pyomo_pwlx.fit._curves.piece_count import choose_pieces
from pyomo_pwlx.fit._curves.several_outputs import (
    OutputColumn,
    fewest_shared,
    fit_on_shared,
    joined,
    outputs_of,
)
from pyomo_pwlx.fit._domain import Domain
from pyomo_pwlx.fit._limits import require_few_pieces
from pyomo_pwlx.fit._regularisation import read_regularisation
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample, is_exact, read_seed, read_shape, samples_by_output
from pyomo_pwlx.fit._settings import SearchSettings, time_to_search
from pyomo_pwlx.fit._uncertainty import CurveRequest


def curve(
    x: ArrayLike,
    y: ArrayLike,
    *,
    breakpoints: ArrayLike | None = None,
    pieces: int | Literal["auto"] | None = None,
    max_error: float | None = None,
    min_width: float | None = None,
    through: ArrayLike | None = None,
    domain: tuple[float | None, float | None] | None = None,
    jumps: bool = False,
    smoothing: float | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    norm: int | str = 2,
    weights: ArrayLike | None = None,
    shape: Unchecked = None,
    method: str = "heuristic",
    time_limit: float | None = None,
    seed: int | None = 0,
    solver: PyomoSolver = None,
    progress: bool = False,
    as_written: bool = False,
) -> Fit:
    """A Curve over the range of the data and the forced points.

    Give one of `breakpoints`, `pieces` and `max_error`.

    Args:
        y: One value for each row, or one column for each output. Outputs share breakpoints.
        breakpoints: All of them, both ends included.
        pieces: The number of pieces, whose breakpoints are free. "auto" chooses it by the
            Bayesian information criterion, and spends none on single rows.
        max_error: The fewest pieces that miss no row by more than this.
        min_width: The least width of a piece.
        through: Points (x, y), with a y for each output, that the curve must pass through.
        domain: The end pieces are carried on that far. An infinite end gives an end slope.
        jumps: Whether the pieces may end at different heights.

    `help(pwlx.fit)` explains the keywords that all fits share.

    Example:
        >>> pwlx.fit.curve(range(7), [3, 2, 1, 0, 2, 4, 6], pieces=2).function.x.round(6)
        array([0., 3., 6.])
    """
    whole = Clock(time_limit)
    samples, wanted = samples_by_output("x", x, y, weights, norm, as_written), read_shape(shape)
    exact, rng = is_exact(method, solver if breakpoints is None else None), read_seed(seed)
    if (inputs := samples[0].inputs.shape[1]) != 1:
        raise DataError(f"x has {inputs} columns. A curve has one input.")
    if sum(each is not None for each in (breakpoints, pieces, max_error)) != 1:
        raise DataError("Give exactly one of breakpoints=, pieces= and max_error=.")
    require_flag("jumps", jumps)
    if jumps and wanted.bend:
        raise DataError("A convex or concave curve has no jumps. Leave out jumps= or that shape.")
    width = 0.0 if min_width is None else non_negative("min_width", min_width)
    forced = _read_through(through, len(samples))
    edges = None if breakpoints is None else read_breakpoints("breakpoints", breakpoints)
    if edges is not None:
        _require_fitting(edges, width, forced)
    columns = []
    for j, sample in enumerate(samples):
        sample.cover(forced[:, :1]) if edges is None else sample.require_within([edges])
        points, regularisation = (
            _scaled(sample, forced[:, [0, 1 + j]]),
            read_regularisation(sample, smoothing, bounds),
        )
        columns.append(
            OutputColumn(
                sample,
                AdditiveModel((wanted,), jumps, width / sample.width[0], points, regularisation),
            )
        )

    span = float(samples[0].lower[0]), float(samples[0].upper[0])
    wider = None if domain is None else Domain.read(domain, span, bounds)
    obstacles = {
        f"norm={norm!r}": samples[0].norm != 2,
        "max_error=": max_error is not None,
        "smoothing=": bool(smoothing),
    }
    obstacle = next((name for name, is_there in obstacles.items() if is_there), None)
    request = CurveRequest(edges is None, forced[:, 0], width, obstacle)

    seconds = time_to_search(whole, len(samples[0].rows), finishing=2)
    with Clock(seconds, progress, "fit.curve") as clock:
        settings = SearchSettings(rng, clock, exact, solver)
        if edges is not None:
            samples[0].require_rows(2 - bool(len(forced)), "a curve")
            fit = joined([fit_on_breakpoints(*c, [edges], True, settings) for c in columns])
        elif max_error is not None:
            fit = _fewest(columns, non_negative("max_error", max_error), settings)
        else:
            fit = _free(columns, pieces, settings)
    return fit._as_asked(request, wider)


def _fewest(columns: Sequence[OutputColumn], max_error: float, settings: SearchSettings) -> Fit:
    _require_possible(columns, 1, settings.exact)
    if names := columns[0].kind.regularisation.names:
        raise DataError(f"max_error= does not go with {names}. Give pieces= in its place.")
    if len(columns) > 1:
        return fewest_shared(columns, max_error, settings)
    return fewest_pieces(*columns[0], max_error, settings)


def _free(columns: Sequence[OutputColumn], pieces: Unchecked, settings: SearchSettings) -> Fit:
    sample, kind = columns[0]
    if isinstance(pieces, str) and not pieces.isdigit():
        require_choice("word for pieces=", pieces, ["auto"])
        _require_possible(columns, 1, settings.exact)
        best = choose_pieces(columns, settings)
    else:
        require_few_pieces(count := read_count("pieces", pieces))
        _require_possible(columns, count, settings.exact)
        best = search_knots(outputs_of(columns), [count], settings)
    if math.isinf(best.loss):
        raise DataError(
            f"No curve of {len(best.knots[0]) - 1} piece(s) was found that has the shape, keeps "
            "the bounds and passes through the forced points. Allow more pieces, or force fewer "
            "points."
        )
    if len(columns) > 1:
        return fit_on_shared(columns, best, settings.clock)
    if not settings.exact:
        best = steadied_on_knots(sample, kind, best, settings.clock)
    return FreeCurve(sample, kind, best).fit(settings)


def _require_possible(columns: Sequence[OutputColumn], pieces: int, exact: bool) -> None:
    sample, kind = columns[0]
    forced = 0 if kind.through is None else len(kind.through)
    least = max(pieces + 1 - forced, 1) if sample.upper > sample.lower else 2
    sample.require_rows(least, f"a curve of {pieces} piece(s)")
    if pieces * kind.min_width > 1 + 1e-9:
        raise DataError(
            f"{pieces} piece(s) of min_width={kind.min_width * sample.width[0]:.12g} do not fit in "
            f"the data's range of {show(sample.width[0])}. Ask for fewer or narrower pieces."
        )
    option = "min_width=" if kind.min_width else kind.regularisation.names
    if not option and len(columns) > 1:
        option = "several outputs"
    if exact and option:
        raise DataError(f"method='exact' does not take {option}. Leave out one of them.")


def _read_through(through: Unchecked, outputs: int) -> Floats:
    points = finite_array("through", () if through is None else through)
    if points.size and (points.ndim > 2 or points.shape[-1:] != (1 + outputs,)):
        raise DataError(
            f"through has shape {points.shape}. Give a list of points (x{', y' * outputs})."
        )
    return points.reshape(-1, 1 + outputs)


def _scaled(sample: Sample, points: Floats) -> Floats | None:
    if not len(points):
        return None
    return np.column_stack(
        [sample.to_unit(points[:, :1]), (points[:, 1] - sample.level) / sample.height]
    )


def _require_fitting(edges: Floats, width: float, forced: Floats) -> None:
    if np.diff(edges).min() < width * (1 - 1e-9):
        raise DataError(f"The breakpoints are closer than min_width={show(width)}. Drop some.")
    outside = forced[(forced[:, 0] < edges[0]) | (forced[:, 0] > edges[-1]), 0]
    if len(outside):
        raise DataError(f"through has a point at x={show(outside[0])}, outside the breakpoints.")
