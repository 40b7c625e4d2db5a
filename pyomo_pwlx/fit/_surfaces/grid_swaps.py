"""Choose a grid's diagonals by swapping one at a time: Algorithm 1 of Toriello and Vielma."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._regression.rows import scaled
from pyomo_pwlx.fit._sample import Shape
from pyomo_pwlx.fit._settings import SearchSettings
from pyomo_pwlx.fit._surfaces.grid_cells import GridCells, GridSolution

_MOST_VERTICES_TO_INVERT = 3000
# Keeps the equations of cells with few rows far enough from singular to be updated.
_RIDGE = 1e-5
_MOST_SWEEPS = 50


def best_by_swaps(cells: GridCells, shape: Shape, settings: SearchSettings) -> GridSolution:
    clock = settings.clock
    starts = [cells.own_losses().argmin(axis=1) == 1, settings.rng.random(cells.count) < 0.5]
    patterns = [_swap_for_squares(cells, start, clock) for start in starts]
    if shape.bend:
        twist = cells.solve(patterns[0], Shape(), clock).values[cells.corners] @ [1, -1, -1, 1]
        patterns.append(shape.bend * twist < 0)
    best = cells.solve(patterns[0], shape, clock)
    for pattern in patterns[1:]:
        if clock.left and (pattern != best.pattern).any():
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
        trial = cells.solve(
            best.pattern ^ (np.arange(cells.count) == step % cells.count), shape, clock
        )
        best, unchanged = (
            (trial, 1) if trial.loss < best.loss * (1 - 1e-9) else (best, unchanged + 1)
        )
    return best


def _swap_for_squares(cells: GridCells, start: Bools, clock: Clock) -> Bools:
    """Swap diagonals for plain least squares, where a swap changes a 4 x 4 block of equations.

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
    if cells.penalty is not None:
        bends, share = cells.penalty
        gram += (bends.T @ scaled(bends, rows=share * len(cells.cell))).toarray()
    inverse = np.linalg.inv(gram)
    gram_change, moment_change = (
        np.diff(each, axis=1)[:, 0] for each in (cells.gram, cells.moment)
    )
    for _ in range(10 * cells.count):
        sign = np.where(pattern, -1, 1)[:, None]
        more_gram, more_moment = sign[..., None] * gram_change, sign * moment_change
        values, local = (inverse @ moment)[corners], inverse[blocks]
        try:
            damping = np.linalg.inv(np.eye(4) + more_gram @ local)
        except np.linalg.LinAlgError:
            return _swap_holding_values(cells, pattern, clock)
        rhs = more_moment - np.einsum("cab,cb->ca", more_gram, values)
        gain = np.einsum("ca,ca->c", more_moment + rhs, values)
        gain += np.einsum("ca,cab,cb->c", rhs, local @ damping, rhs)
        cell = int(gain.argmax())
        if gain[cell] <= 1e-12 * len(cells.sample.data.y) or not clock.step():
            break
        side = inverse[:, corners[cell]]
        inverse -= side @ (damping[cell] @ more_gram[cell]) @ side.T
        moment[corners[cell]] += more_moment[cell]
        pattern[cell] ^= True
    return pattern


def _swap_holding_values(cells: GridCells, pattern: Bools, clock: Clock) -> Bools:
    for _ in range(_MOST_SWEEPS):
        values: Floats = cells.solve(pattern, Shape(), norm=2).values[cells.corners]
        cost = np.einsum("ca,ckab,cb->ck", values, cells.gram, values)
        cost -= 2 * np.einsum("cka,ca->ck", cells.moment, values)
        swaps = np.where(pattern, 1, -1) * np.diff(cost)[:, 0] > 1e-12
        if not swaps.any() or not clock.step():
            break
        pattern = pattern ^ swaps
    return pattern
