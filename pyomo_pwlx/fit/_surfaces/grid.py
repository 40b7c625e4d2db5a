"""Fit on a grid, choosing the diagonal of each cell too."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Bools
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.meshes.grid import read_axes
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._types import PyomoSolver, Unchecked
from pyomo_pwlx.fit._exact_phase import ExactPhase, Prover
from pyomo_pwlx.fit._limits import require_few_vertices
from pyomo_pwlx.fit._proof.exact import ProofResult
from pyomo_pwlx.fit._proof.grid_tree import GridTree
from pyomo_pwlx.fit._proof.model import Candidate, ExactModel
from pyomo_pwlx.fit._regularisation import read_regularisation
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample, is_exact, read_seed, read_shape
from pyomo_pwlx.fit._settings import ROWS_PER_VERTEX, SearchSettings, time_to_search
from pyomo_pwlx.fit._surfaces.grid_cells import GridCells
from pyomo_pwlx.fit._surfaces.grid_model import grid_model
from pyomo_pwlx.fit._surfaces.grid_swaps import best_by_swaps
from pyomo_pwlx.fit._thin_data import steadied


def grid(
    X: ArrayLike,
    y: ArrayLike,
    axes: Sequence[ArrayLike],
    *,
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
    """A function of two inputs on the grid `axes`, with the diagonals that suit the data.

    The heuristic swaps diagonals until no single swap helps. `method="exact"` goes on from there.

    `help(pwlx.fit)` explains the keywords that all fits share.

    Example:
        >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1, 1, 1]
        >>> round(pwlx.fit.grid(X, y, [[0, 1], [0, 1]]).function([0.5, 0]), 6)
        0.5
    """
    whole = Clock(time_limit)
    sample, wanted = Sample("X", X, y, weights, norm, as_written), read_shape(shape)
    exact, rng = is_exact(method, solver), read_seed(seed)
    ticks, _ = read_axes(axes)
    if len(ticks) != 2 or min(map(len, ticks)) < 2:
        raise DataError(
            "fit.grid needs two axes of 2 or more values. For other grids, pass the points and "
            "simplices of a Mesh.grid to fit.mesh."
        )
    sample.require_rows(3, "a plane")
    regularisation = read_regularisation(sample, smoothing, bounds)
    is_free = not any(wanted) and not regularisation.is_bounded
    require_few_vertices(len(ticks[0]) * len(ticks[1]), sample.is_even_squares and is_free)

    def on(pattern: Bools) -> Candidate:
        return cells.candidate(pattern, cells.solve(pattern, wanted, clock).values, wanted)

    def build(clock: Clock) -> ExactModel:
        return grid_model(cells, wanted, best, clock)

    def by_cells(known: float, clock: Clock) -> ProofResult:
        # The search holds the values of one line of cells, so the lines run along the shorter side.
        numbers = np.arange(cells.count).reshape(cells.shape[0] - 1, -1)
        order = (numbers if cells.shape[1] <= cells.shape[0] else numbers.T).ravel()
        unit = sample.loss_unit
        tree = GridTree(cells.roots(best.values), cells.corners, order, known / unit, clock)
        bound = tree.prove(clock, unit)
        return ProofResult([] if tree.pattern is None else [on(tree.pattern)], bound * unit)

    for_vertices = ROWS_PER_VERTEX * len(ticks[0]) * len(ticks[1])
    size = len(sample.rows) + for_vertices
    time_to_search(whole, size, finishing=5)  # To locate the rows is itself a long step.
    cells = GridCells(ticks, sample, regularisation)
    seconds = time_to_search(whole, size, finishing=5 if for_vertices > size / 2 else 2)
    with Clock(seconds, progress, "fit.grid") as clock:
        settings = SearchSettings(rng, clock, exact, solver)
        best = best_by_swaps(cells, wanted, settings)
        is_plain = sample.norm == 2 and not any(wanted) and not regularisation.names
        start = cells.candidate(best.pattern, best.values, wanted)
        proof = ExactPhase(sample, start, build, lambda found: on(_pattern_of(found.function)))
        fit = proof.finish(settings, [Prover(by_cells)] if is_plain else [])
    pattern = _pattern_of(fit.function)
    if not regularisation.smoothing:
        cells.partition(pattern).warn_of_empty_cells()
    values = (cast(Mesh, fit.function).values.ravel() - sample.level) / sample.height
    steady = steadied(sample, cells.regression(pattern, wanted), values, regularisation, clock)
    if steady is values:
        return fit
    return Fit(sample, cells.candidate(pattern, steady, wanted), fit.lower_bound, build)


def _pattern_of(function: Function) -> Bools:
    return np.asarray(cast(Mesh, function).pattern, dtype=bool).ravel()
