"""Fit on a grid, choosing the diagonal of each cell too."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.meshes.grid import read_axes
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._types import PyomoSolver, Unchecked
from pyomo_pwlx.fit._proof.model import Candidate
from pyomo_pwlx.fit._result import Fit, finish
from pyomo_pwlx.fit._sample import Sample, Shape, is_exact, read_seed, read_shape
from pyomo_pwlx.fit._surfaces.grid_cells import Cells
from pyomo_pwlx.fit._surfaces.grid_model import grid_model

_MOST_VERTICES_TO_INVERT = 3000
# Keeps the equations of cells with few rows far enough from singular to be updated.
_RIDGE = 1e-5
_MOST_SWEEPS = 50


def grid(
    X: ArrayLike,
    y: ArrayLike,
    axes: Sequence[ArrayLike],
    *,
    norm: int | str = 2,
    weights: ArrayLike | None = None,
    shape: Unchecked = None,
    method: str = "heuristic",
    time_limit: float | None = None,
    seed: int | None = 0,
    solver: PyomoSolver = None,
    progress: bool = False,
) -> Fit:
    """A function of two inputs on the grid `axes`, with the diagonals that suit the data.

    The heuristic swaps diagonals until no single swap helps. `method="exact"` goes on from there.
    """
    sample, wanted = Sample("X", X, y, weights, norm), read_shape(shape)
    exact, rng = is_exact(method, solver), read_seed(seed)
    ticks, _ = read_axes(axes)
    if len(ticks) != 2 or min(map(len, ticks)) < 2:
        raise DataError(
            "fit.grid needs two axes of 2 or more values. For other grids, pass the points and "
            "simplices of a Mesh.grid to fit.mesh."
        )
    sample.require_rows(3, "a plane")
    cells = Cells(ticks, sample)

    def polish(candidate: Candidate) -> Candidate:
        pattern = _pattern_of(candidate.function)
        return cells.candidate(pattern, cells.solve(pattern, wanted)[1])

    with Clock(time_limit, progress, "fit.grid") as clock:
        starts = [cells.own_losses().argmin(axis=1) == 1, rng.random(cells.count) < 0.5]
        patterns = [_swap_squares(cells, start, clock) for start in starts]
        if wanted.bend:
            twist = cells.solve(patterns[0], Shape())[1][cells.corners] @ [1, -1, -1, 1]
            patterns.append(wanted.bend * twist < 0)
        pattern = min(patterns, key=lambda each: cells.solve(each, wanted)[0])
        if sample.norm != 2 or any(wanted):
            pattern = _swap(cells, pattern, wanted, clock)
        values = cells.solve(pattern, wanted)[1]
        start = cells.candidate(pattern, values)
        fit = finish(
            sample,
            start,
            lambda: grid_model(cells, wanted, pattern, values),
            exact,
            solver,
            clock,
            polish,
        )
    cells.partition(_pattern_of(fit.function)).warn_of_empty_cells()
    return fit


def _pattern_of(function: Function) -> Bools:
    return np.asarray(cast(Mesh, function).pattern, dtype=bool).ravel()


def _swap(cells: Cells, pattern: Bools, shape: Shape, clock: Clock) -> Bools:
    """Algorithm 1 of the paper, with a full solve for each swap."""
    best, unchanged, cell = cells.solve(pattern, shape)[0], 0, 0
    while unchanged < cells.count and clock.step(best=best * cells.sample.loss_unit):
        trial = pattern ^ (np.arange(cells.count) == cell)
        loss = cells.solve(trial, shape)[0]
        unchanged, cell = unchanged + 1, (cell + 1) % cells.count
        if loss < best * (1 - 1e-9):
            best, pattern, unchanged = loss, trial, 1
    return pattern


def _swap_squares(cells: Cells, start: Bools, clock: Clock) -> Bools:
    """Algorithm 1 for plain least squares, where a swap changes a 4 x 4 block of the equations.

    With the inverse at hand, the gain of every swap is known exactly and at once. On a grid too
    large to invert, the values are held instead, which finds the swaps that gain even so.
    """
    pattern, each = start.copy(), np.arange(cells.count)
    corners, size = cells.corners, cells.n_vertices
    if size > _MOST_VERTICES_TO_INVERT:
        return _swap_holding_values(cells, pattern, clock)
    blocks = corners[:, :, None], corners[:, None]
    gram, moment = _RIDGE * np.eye(size), np.zeros(size)
    np.add.at(gram, blocks, cells.gram[each, pattern.astype(int)])
    np.add.at(moment, corners, cells.moment[each, pattern.astype(int)])
    inverse = np.linalg.inv(gram)
    for _ in range(10 * cells.count):
        sign = np.where(pattern, -1, 1)[:, None]
        more_gram = sign[..., None] * np.diff(cells.gram, axis=1)[:, 0]
        more_moment = sign * np.diff(cells.moment, axis=1)[:, 0]
        values, local = (inverse @ moment)[corners], inverse[blocks]
        try:
            damping = np.linalg.inv(np.eye(4) + more_gram @ local)
        except np.linalg.LinAlgError:
            return _swap_holding_values(cells, pattern, clock)
        pull = more_moment - np.einsum("cab,cb->ca", more_gram, values)
        gain = np.einsum("ca,ca->c", more_moment + pull, values)
        gain += np.einsum("ca,cab,cb->c", pull, local @ damping, pull)
        cell = int(gain.argmax())
        if gain[cell] <= 1e-12 * len(cells.sample.data.y) or not clock.step():
            break
        side = inverse[:, corners[cell]]
        inverse -= side @ (damping[cell] @ more_gram[cell]) @ side.T
        moment[corners[cell]] += more_moment[cell]
        pattern[cell] ^= True
    return pattern


def _swap_holding_values(cells: Cells, pattern: Bools, clock: Clock) -> Bools:
    for _ in range(_MOST_SWEEPS):
        values: Floats = cells.solve(pattern, Shape(), norm=2)[1][cells.corners]
        cost = np.einsum("ca,ckab,cb->ck", values, cells.gram, values)
        cost -= 2 * np.einsum("cka,ca->ck", cells.moment, values)
        swaps = np.where(pattern, 1, -1) * np.diff(cost)[:, 0] > 1e-12
        if not swaps.any() or not clock.step():
            break
        pattern = pattern ^ swaps
    return pattern
