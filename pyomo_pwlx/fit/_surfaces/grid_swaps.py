"""Choose a grid's diagonals by swapping them: Algorithm 1 of Toriello and Vielma."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx.fit._sample import Shape
from pyomo_pwlx.fit._settings import SearchSettings
from pyomo_pwlx.fit._surfaces.grid_cells import GridCells, GridSolution
from pyomo_pwlx.fit._surfaces.grid_equations import GridEquations

_MOST_VERTICES_TO_INVERT = 3000
_MOST_SWEEPS = 50


def best_by_swaps(cells: GridCells, shape: Shape, settings: SearchSettings) -> GridSolution:
    clock = settings.clock
    starts = [cells.own_losses().argmin(axis=1) == 1, settings.rng.random(cells.count) < 0.5]
    patterns = [_swap_for_squares(cells, start, clock) for start in starts]
    if shape.bend and clock.left:
        twist = cells.solve(patterns[0], Shape(), clock).values[cells.corners] @ [1, -1, -1, 1]
        patterns.append(shape.bend * twist < 0)
    best = cells.solve(patterns[0], shape, clock)
    with suppress(OutOfTime):
        for pattern in clock.paced(patterns[1:]):
            if (pattern != best.pattern).any():
                best = min(best, cells.solve(pattern, shape, clock), key=lambda each: each.loss)
    data = cells.sample.data
    is_plain = data.norm == 2 and not any(shape) and not cells.regularisation.is_bounded
    return best if is_plain and data.weight_span <= 1e8 else _swap(cells, best, shape, clock)


def _swap(cells: GridCells, best: GridSolution, shape: Shape, clock: Clock) -> GridSolution:
    """Swap diagonals while that helps, with a full solve for each swap."""
    unchanged, negligible = 0, cells.sample.data.negligible
    for step in range(_MOST_SWEEPS * cells.count):
        if unchanged == cells.count or best.loss <= negligible:
            break
        if not clock.step(best=best.loss * cells.sample.loss_unit):
            break
        swapped = best.pattern ^ (np.arange(cells.count) == step % cells.count)
        try:
            trial = cells.solve(swapped, shape, clock)
        except OutOfTime:
            break
        best, unchanged = (
            (trial, 1) if trial.loss < best.loss * (1 - 1e-9) else (best, unchanged + 1)
        )
    return best


def _swap_for_squares(cells: GridCells, pattern: Bools, clock: Clock) -> Bools:
    """Swap diagonals for plain least squares, in which the gain of every swap is known exactly.

    Swaps that are apart hardly affect each other, so many are made at once. If they do not gain
    together, the better half is tried. On a very large grid the values are held instead, which
    finds the swaps that gain even so.
    """
    if cells.n_vertices > _MOST_VERTICES_TO_INVERT:
        return _swap_holding_values(cells, pattern, clock)
    equations, negligible = GridEquations(cells), 1e-12 * len(cells.sample.data.y)
    best = equations.solve(pattern)
    for _ in range(10 * cells.count):
        try:
            gain = equations.gains(best)
        except np.linalg.LinAlgError:
            return _swap_holding_values(cells, best.pattern, clock)
        swaps = _best_apart(gain, cells, negligible)
        while len(swaps) and clock.step():
            trial = equations.solve(best.pattern ^ np.isin(np.arange(cells.count), swaps))
            if trial.loss < best.loss:
                break
            swaps = swaps[: len(swaps) // 2]
        else:
            break
        best = trial
    return best.pattern


def _best_apart(gain: Floats, cells: GridCells, least: float) -> Ints:
    """The cells that gain more than any that they touch, the best first."""
    at_vertex = np.full(cells.n_vertices, -np.inf)
    np.maximum.at(at_vertex, cells.corners, gain[:, None])
    chosen = np.flatnonzero((gain > least) & (gain >= at_vertex[cells.corners].max(axis=1)))
    return chosen[np.argsort(-gain[chosen], kind="stable")]


def _swap_holding_values(cells: GridCells, pattern: Bools, clock: Clock) -> Bools:
    for _ in range(_MOST_SWEEPS):
        if not clock.step():
            break
        values: Floats = cells.solve(pattern, Shape(), clock, norm=2).values[cells.corners]
        cost = np.einsum("ca,ckab,cb->ck", values, cells.gram, values)
        cost -= 2 * np.einsum("cka,ca->ck", cells.moment, values)
        swaps = np.where(pattern, 1, -1) * np.diff(cost)[:, 0] > 1e-12
        if not swaps.any():
            break
        pattern = pattern ^ swaps
    return pattern
