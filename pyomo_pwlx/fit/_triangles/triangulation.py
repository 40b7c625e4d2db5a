"""Fit a mesh of few triangles with free vertices to scattered measurements."""

from __future__ import annotations

import numbers
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats, finite_array, non_negative
from pyomo_pwlx._regression.regression import Regression, require_solution
from pyomo_pwlx._regression.rows import LinearRows, stack
from pyomo_pwlx._triangulate import refinement
from pyomo_pwlx._triangulate.misfit import Misfit
from pyomo_pwlx._triangulate.optimisation import optimise
from pyomo_pwlx._triangulate.unit_mesh import UnitMesh
from pyomo_pwlx._types import Unchecked
from pyomo_pwlx.fit._curves.fewest_pieces import by_largest_residual, scaled_tolerance
from pyomo_pwlx.fit._curves.minimum_link import allowed_ranges
from pyomo_pwlx.fit._limits import MOST_PIECES, require_few_pieces
from pyomo_pwlx.fit._proof.model import Candidate
from pyomo_pwlx.fit._regularisation import Regularisation, read_regularisation
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample, Shape, read_seed, read_shape
from pyomo_pwlx.fit._settings import SearchSettings, time_to_search
from pyomo_pwlx.fit._surfaces.partition import Partition
from pyomo_pwlx.fit._thin_data import steadied
from pyomo_pwlx.fit._triangles.data_target import DataTarget, greedy_insertion, worst_of_each

# Without some smoothing in the search, slivers form that follow single rows.
_LEAST_SMOOTHING = 0.015
_ROWS_TO_REFINE_ON, _ROWS_PER_TRIANGLE = 3000, 20
_MOST_ENTRIES_TO_REFIT = 2e6


def triangulation(
    X: ArrayLike,
    y: ArrayLike,
    pieces: int | None = None,
    *,
    max_error: float | None = None,
    domain: ArrayLike | None = None,
    smoothing: float | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    norm: int | str = 2,
    weights: ArrayLike | None = None,
    shape: Unchecked = None,
    time_limit: float | None = None,
    seed: int | None = 0,
    progress: bool = False,
    as_written: bool = False,
) -> Fit:
    """A Mesh of two inputs, with few triangles and free vertices. Give `pieces` or `max_error`.

    Args:
        pieces: The most triangles, 2 or more.
        max_error: Few triangles that miss no row by more than this.
        domain: A range (least, greatest) for each input. By default, the ranges of the data.
        shape: "increasing" or "decreasing".

    `help(pwlx.fit)` explains the keywords that all fits share.

    Example:
        >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1, 1, 1]
        >>> pwlx.fit.triangulation(X, y, max_error=0.01).function.n_pieces
        2
    """
    whole = Clock(time_limit)
    sample, wanted, rng = (
        Sample("X", X, y, weights, norm, as_written),
        read_shape(shape),
        read_seed(seed),
    )
    regularisation = read_regularisation(sample, smoothing, bounds)
    if (inputs := sample.inputs.shape[1]) != 2:
        raise DataError(f"X has {inputs} column(s). A triangulation has two inputs.")
    if (pieces is None) == (max_error is None):
        raise DataError("Give exactly one of pieces= and max_error=.")
    if wanted.bend:
        raise DataError(f"shape is {shape!r}. For a convex or concave surface, use fit.max_affine.")
    sample.require_rows(3, "a plane")
    for column in range(2):
        sample.require_rows(2, "a surface", column)
    if domain is not None:
        sample.require_within(list(_read_domain(domain)))

    seconds = time_to_search(whole, len(sample.rows), finishing=5)
    with Clock(seconds, progress, "fit.triangulation") as clock:
        settings = SearchSettings(rng, clock)
        if max_error is None:
            mesh = _with_pieces(sample, regularisation, pieces, settings)
            regression = _regression(sample, mesh, wanted, regularisation)
            values = require_solution(regression.solve(sample.data, clock))
            values = steadied(sample, regression, values, regularisation, clock)
            penalty = regression.penalty_of(sample.data, values) * sample.loss_unit
        elif regularisation.smoothing or wanted.trend:
            raise DataError("max_error= does not go with smoothing= or shape=. Give pieces=.")
        else:
            mesh = _within(sample, regularisation, non_negative("max_error", max_error), settings)
            values, penalty = mesh.values, 0.0
    function = mesh.to_mesh(
        sample.lower, sample.upper, regularisation.clip(sample.to_output(values))
    )
    fit = Fit(sample, Candidate(function, function(sample.inputs), penalty), 0.0, None)
    fit.optimal = fit.optimal if max_error is None else len(mesh) == 2
    return fit


def _with_pieces(
    sample: Sample, regularisation: Regularisation, pieces: Unchecked, settings: SearchSettings
) -> UnitMesh:
    if not (isinstance(pieces, numbers.Integral) and int(pieces) >= 2):
        raise DataError(f"pieces is {pieces!r}. Give 2 to {MOST_PIECES:,} triangles.")
    require_few_pieces(int(pieces))
    rows = settings.rng.permutation(len(sample.data.y))[
        : max(_ROWS_TO_REFINE_ON, _ROWS_PER_TRIANGLE * int(pieces))
    ]
    target = DataTarget(sample.data, np.sort(rows))
    target.limits, target.smoothing = (
        regularisation.scaled_range,
        max(regularisation.smoothing, _LEAST_SMOOTHING),
    )
    best = refinement.refine_to_pieces(target, int(pieces), settings.clock)
    if best.penalty > best.loss / 2:
        # The data are so clean that the smoothing is what holds the fit back.
        target.smoothing = regularisation.smoothing
        best = optimise(Misfit(target, best.mesh), 50, settings.clock)
    return best.mesh


def _within(
    sample: Sample, regularisation: Regularisation, max_error: float, settings: SearchSettings
) -> UnitMesh:
    """A mesh of few triangles that misses no row by more than `max_error`.

    Of the meshes on the triangles found, it is the best in the sample's norm.
    """
    clock = settings.clock
    tolerance, worst = scaled_tolerance(sample, max_error), by_largest_residual(sample).data
    fallback = _delaunay_mesh(sample, regularisation, tolerance, max_error, clock)
    in_tolerances = worst._replace(weight=worst.weight / max(tolerance, 1e-9))
    target = DataTarget(
        in_tolerances, np.sort(settings.rng.permutation(len(worst.y))[:_ROWS_TO_REFINE_ON])
    )
    target.limits = regularisation.scaled_range

    def refit(mesh: UnitMesh) -> tuple[UnitMesh, float]:
        regression = _regression(sample, mesh, Shape(), regularisation)
        values = require_solution(regression.solve(worst, clock))
        excess = np.abs(regression.design @ values - worst.y) / tolerance
        target.add(worst_of_each(target.probe_all(mesh).triangle, excess - 1))
        return mesh.moved(mesh.points, values), float(excess.max())

    mesh = (
        refinement.refine_to_tolerance(target, refit, min(len(fallback) - 1, MOST_PIECES), clock)
        or fallback
    )
    if len(mesh.points) * len(worst.y) > _MOST_ENTRIES_TO_REFIT or not clock.left:
        return mesh
    regression = _regression(sample, mesh, Shape(), regularisation)
    at_rows, allowed = regression.design, max(tolerance - 2e-9, 0)
    close = stack(
        regression.at_least,
        LinearRows(at_rows, worst.y - allowed),
        LinearRows(-at_rows, -worst.y - allowed),
    )
    regression = regression._replace(at_least=close)
    values = None
    with suppress(OutOfTime):
        values = regression.solve(sample.data, clock)
    if values is not None:
        values = steadied(sample, regression, values, regularisation, clock)
    if values is None or worst.loss(at_rows @ values) > tolerance:
        return mesh
    return mesh.moved(mesh.points, values)


def _delaunay_mesh(
    sample: Sample, regularisation: Regularisation, tolerance: float, max_error: float, clock: Clock
) -> UnitMesh:
    x, where = np.unique(sample.data.x, axis=0, return_inverse=True)
    low, high = allowed_ranges(where.ravel(), sample.data.y, np.full(len(where), tolerance))
    least, greatest = regularisation.scaled_range
    low, high = np.maximum(low, least), np.minimum(high, greatest)
    if (low > high).any():
        at = x[(low > high).argmax()]
        surface = "surface in these bounds" if regularisation.is_bounded else "surface"
        rows = sample.show((sample.to_unit(sample.inputs) == at).all(axis=1))
        raise DataError(
            f"No {surface} is within max_error="
            f"{show(max_error)} of {rows}. Allow a larger error, or average rows with equal inputs."
        )
    mesh = greedy_insertion(x, low, high, clock)
    if mesh is None:
        raise DataError(
            f"Rows that are very close, beside the range of X, differ by more than max_error="
            f"{show(max_error)} allows. Remove any far-off rows, or allow a larger error."
        )
    return mesh


def _regression(
    sample: Sample, mesh: UnitMesh, shape: Shape, regularisation: Regularisation
) -> Regression:
    blank = mesh.to_mesh(sample.lower, sample.upper, mesh.values)
    partition = Partition(blank, np.arange(len(mesh)), sample)
    return regularisation.on(partition.regression(shape), partition.curvature)


def _read_domain(given: Unchecked) -> Floats:
    ranges = finite_array("domain", given)
    if ranges.shape != (2, 2) or (ranges[:, 0] >= ranges[:, 1]).any():
        raise DataError(f"domain is {given!r}. Give a range (least, greatest) for both inputs.")
    return ranges
