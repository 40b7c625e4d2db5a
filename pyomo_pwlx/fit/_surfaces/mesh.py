"""Fit on a fixed partition into polytopes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, require_choice
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.meshes.scattered import read_points
from pyomo_pwlx._regression.regression import Regression, require_solution
from pyomo_pwlx._regression.rows import homogeneous, sparse_rows, stack
from pyomo_pwlx._types import PyomoSolver, SparseMatrix, Unchecked
from pyomo_pwlx.fit._exact_phase import finish_fixed
from pyomo_pwlx.fit._limits import require_few_vertices
from pyomo_pwlx.fit._proof.model import Candidate, ExactModel, add_planes, fixed_pieces_model
from pyomo_pwlx.fit._regularisation import read_regularisation
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample, Shape, read_seed, read_shape
from pyomo_pwlx.fit._settings import ROWS_PER_VERTEX, SearchSettings, time_to_search
from pyomo_pwlx.fit._surfaces.partition import Partition, triangulate
from pyomo_pwlx.fit._thin_data import steadied


def mesh(
    X: ArrayLike,
    y: ArrayLike,
    points: ArrayLike,
    cells: Unchecked,
    *,
    smoothing: float | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    norm: int | str = 2,
    weights: ArrayLike | None = None,
    shape: Unchecked = None,
    method: str = "vertex",
    time_limit: float | None = None,
    seed: int | None = 0,
    solver: PyomoSolver = None,
    progress: bool = False,
    as_written: bool = False,
) -> Fit:
    """The best continuous function that is linear on each of the given cells.

    Args:
        points: One row of inputs per vertex.
        cells: For each cell, the numbers of the points whose convex hull it is.
        method: "vertex" solves for the values at the vertices, and "parametric" for a plane on
            each cell. The optimum is the same.

    `help(pwlx.fit)` explains the keywords that all fits share.

    Example:
        >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1, 1, 1]
        >>> round(pwlx.fit.mesh(X, y, points=X, cells=[[0, 1, 2, 3]]).objective, 6)
        0.25
    """
    whole = Clock(time_limit)
    sample, wanted = Sample("X", X, y, weights, norm, as_written), read_shape(shape)
    parametric = require_choice("method", method, ("vertex", "parametric")) == "parametric"
    rng = read_seed(seed)
    regularisation = read_regularisation(sample, smoothing, bounds)
    is_plain = sample.is_even_squares and not (
        any(wanted) or regularisation.is_bounded or parametric
    )
    points = read_points(points)
    require_few_vertices(len(points), is_plain)
    partition = Partition(*triangulate(points, cells, whole), sample)
    blank = partition.mesh
    has_only_simplices = partition.cell.max() + 1 == len(partition.cell)
    require_few_vertices(len(points), is_plain and has_only_simplices)
    sample.require_rows(blank.n_inputs + 1, "a plane")
    if wanted.bend and (flaw := blank._flaw(1)):
        raise DataError(f"shape={shape!r} needs a convex partition, but {flaw}.")
    if parametric:
        regression, to_values = _parametric(partition, wanted)
    else:
        regression = partition.regression(wanted)
        to_values = sparse_rows(np.ones(1), np.c_[: partition.n_vertices], partition.n_vertices)
    regression = regularisation.on(regression, partition.curvature, to_values)

    # A point that no cell uses takes the value of the nearest that one does.
    from scipy.spatial import KDTree

    vertex = KDTree(partition.domain.unit).query(partition.domain.to_unit(blank.points))[1]

    def candidate(unknowns: Floats) -> Candidate:
        values = partition.in_shape(to_values @ unknowns, wanted.bend, regularisation)[vertex]
        function = Mesh(blank.points, blank.simplices, values)
        penalty = regression.penalty_of(sample.data, unknowns) * sample.loss_unit
        return Candidate(function, function(sample.inputs), penalty)

    def build(clock: Clock) -> ExactModel:
        exact = fixed_pieces_model(sample, regression, best, to_values[vertex], candidate, clock)
        if parametric:
            unknowns, size = list(exact.model.unknown.values()), blank.n_inputs + 1
            add_planes(
                exact.model, sample, [unknowns[i : i + size] for i in range(0, len(best), size)]
            )
        return exact

    seconds = time_to_search(
        whole, len(sample.rows) + ROWS_PER_VERTEX * len(points), finishing=0.75
    )
    with Clock(seconds, progress, "fit.mesh") as clock:
        settings = SearchSettings(rng, clock, solver=solver)
        best, bound = require_solution(regression.prove(sample.data, clock))
        clock.step()
        steady = steadied(sample, regression, best, regularisation, clock, to_values)
        fit = finish_fixed(
            sample,
            candidate(steady),
            bound,
            build,
            settings if steady is best else settings.heuristic(),
        )
    if not regularisation.smoothing:
        partition.warn_of_empty_cells()
    return fit


def _parametric(partition: Partition, shape: Shape) -> tuple[Regression, SparseMatrix]:
    """The model (2.5) and (2.6), with a plane for each cell, and its map to vertex values."""
    domain, cell, sample = partition.domain, partition.cell, partition.sample
    corners = sample.to_unit(domain.points)
    size = corners.shape[1] + 1
    width = (int(cell.max()) + 1) * size

    def plane_at(cells: Ints, x: Floats) -> SparseMatrix:
        terms = np.column_stack([x, np.ones(len(x))])
        return sparse_rows(terms, cells[:, None] * size + np.arange(size), width)

    pairs = np.column_stack([domain.pieces.ravel(), cell.repeat(size)])
    vertex, holder = np.unique(pairs, axis=0).T
    at_vertex = plane_at(holder, corners[vertex])
    again = np.flatnonzero(vertex[1:] == vertex[:-1])
    to_values = at_vertex[np.flatnonzero(np.diff(vertex, prepend=-1))]

    near, far, beyond = partition.neighbours()
    kinks = plane_at(cell[far], corners[beyond]) - plane_at(cell[near], corners[beyond])
    slopes = sparse_rows(
        np.ones(1), np.flatnonzero(np.arange(width) % size < size - 1)[:, None], width
    )
    regression = Regression(
        plane_at(cell[partition.simplex], sample.data.x),
        lambda: partition.trend().of(to_values),
        stack(
            homogeneous(kinks[cell[near] != cell[far]], shape.bend),
            homogeneous(slopes, shape.trend),
        ),
        homogeneous(at_vertex[again + 1] - at_vertex[again]),
    )
    return regression, to_values
