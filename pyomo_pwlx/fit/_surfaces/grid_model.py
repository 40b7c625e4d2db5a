"""The MIP (3.3) for a grid's diagonals, with convexity by (3.4) and (3.5).

Each cell has a copy of its four values for each diagonal, and the copy not chosen is 0. Values are
measured from the start, so that their bounds lie around 0. Each copy has its own residuals, with
the data times its binary: that is the same at a solution, and far tighter in between.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from pyomo import core as pyo

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._types import PyomoBlock, PyomoExpression
from pyomo_pwlx.fit._proof.model import (
    Candidate,
    ExactModel,
    Residual,
    add_fitted,
    add_objective,
    dot,
    new_model,
    penalty_residuals,
    values_of,
)
from pyomo_pwlx.fit._sample import Shape
from pyomo_pwlx.fit._surfaces.grid_cells import GridCells, GridSolution

# Larger bounds, in units of the data's spread, would let a solver's tolerances leak.
_LARGEST_BOUND = 30

#: For each cell and diagonal, the copies of the cell's four values.
_Copies = dict[tuple[int, int], list[PyomoExpression]]


def grid_model(cells: GridCells, shape: Shape, known: GridSolution, clock: Clock) -> ExactModel:
    sample, corners, (start_loss, pattern, start) = cells.sample, cells.corners, known
    lower, upper = _bounds(cells, start, start_loss)
    guessed = np.maximum(-lower, upper) > _LARGEST_BOUND
    lower, upper = lower.clip(-_LARGEST_BOUND, -1e-6), upper.clip(1e-6, _LARGEST_BOUND)

    m = new_model("grid fit", clock, [2] * cells.count, pattern.astype(int).tolist())
    m.move = pyo.Var(range(cells.n_vertices))
    m.part = pyo.Var(range(cells.count), [0, 1], range(4))
    m.agree = pyo.ConstraintList()
    values = [m.move[v] + value for v, value in enumerate(start.tolist())]
    copies: _Copies = {}
    for c, own in clock.paced(enumerate(corners.tolist())):
        for a, v in enumerate(own):
            m.agree.add(m.move[v] == m.part[c, 0, a] + m.part[c, 1, a])
        for k in (0, 1):
            for a, v in enumerate(own):
                m.big_m.add(m.part[c, k, a] <= float(upper[v]) * (1 - m.choice[c, 1 - k]))
                m.big_m.add(m.part[c, k, a] >= float(lower[v]) * (1 - m.choice[c, 1 - k]))
            copies[c, k] = [
                m.part[c, k, a] + float(start[v]) * m.choice[c, k] for a, v in enumerate(own)
            ]

    index = list(np.ndindex(cells.shape))
    m.value_at = pyo.Expression(
        index, rule=lambda m, i, j: sample.to_output(values[i * cells.shape[1] + j])
    )
    m.diagonal = pyo.Expression(
        list(np.ndindex(cells.shape[0] - 1, cells.shape[1] - 1)),
        rule=lambda m, i, j: m.choice[i * (cells.shape[1] - 1) + j, 1],
    )
    _add_shape(m, cells, shape, values, copies)
    for (sign, limit), value in product(cells.regularisation.limits, values):
        m.shape.add(sign * value >= limit)
    _add_loss(
        m, cells, start_loss, copies, penalty_residuals(cells.penalty, sample, values, clock), clock
    )

    def read() -> Candidate:
        return cells.candidate(values_of(m.choice)[1::2] > 0.5, start + values_of(m.move), shape)

    rows = zip(m.big_m.values(), np.tile(guessed[corners], 2).repeat(2), strict=True)
    doubtful = tuple(row for row, is_guess in rows if is_guess) if guessed.mean() < 0.1 else ()
    return ExactModel(m, read, not guessed.any(), doubtful)


def _add_loss(
    m: PyomoBlock,
    cells: GridCells,
    start_loss: float,
    copies: _Copies,
    bends: list[Residual],
    clock: Clock,
) -> None:
    sample, data = cells.sample, cells.sample.data
    rows = list(zip(cells.cell.tolist(), cells.weights, strict=True))
    fitted = [[dot(weights[k], copies[c, k]) for k in (0, 1)] for c, weights in clock.paced(rows)]
    add_fitted(m, sample, [sum(both) for both in clock.paced(fitted)], clock)
    terms, constant = list(bends), 0
    if data.norm == 2:
        # A cell's squares add up to a constant and four others, one for each eigenvector.
        own, losses = cells.own_values(), cells.own_losses()
        sizes, vectors = np.linalg.eigh(cells.gram)
        for (c, k), copy in copies.items():
            z = m.choice[c, k]
            constant += float(losses[c, k]) * z
            for size, vector in zip(sizes[c, k].tolist(), vectors[c, k].T, strict=True):
                if size > 1e-13 * sizes[c, k, -1]:
                    terms.append(
                        Residual(dot(vector, copy) - float(vector @ own[c, k]) * z, size, z)
                    )
    else:
        for (c, _), both, y, weight in zip(
            rows, fitted, data.y.tolist(), data.weight.tolist(), strict=True
        ):
            clock.require_time()
            terms += [Residual(both[k] - y * m.choice[c, k], weight) for k in (0, 1)]
    add_objective(m, sample, start_loss, terms, clock, constant)


def _add_shape(
    m: PyomoBlock, cells: GridCells, shape: Shape, values: list[PyomoExpression], copies: _Copies
) -> None:
    steps = [np.diff(axis) / np.ptp(axis) for axis in cells.axes]
    rows, columns = (n - 1 for n in cells.shape)
    for c, (i, j) in enumerate(np.ndindex(rows, columns)):
        if shape.trend:
            for low, high in cells.corners[c, [[0, 1], [0, 2], [1, 3], [2, 3]]]:
                m.shape.add(shape.trend * (values[high] - values[low]) >= 0)
        if not shape.bend:
            continue
        for k in (0, 1):
            m.shape.add(shape.bend * (1 - 2 * k) * dot([1, -1, -1, 1], copies[c, k]) >= 0)
        # The slope across a shared edge, in the triangle on it, is that of one of the cell's sides.
        for axis, at, other, sides in (
            (0, i, c + columns, ((0, 2), (1, 3))),
            (1, j, c + 1, ((0, 1), (2, 3))),
        ):
            if at + 1 < len(steps[axis]):
                rise = [
                    sum(
                        copies[cell, k][sides[s][1]] - copies[cell, k][sides[s][0]]
                        for k, s in pairs
                    )
                    for cell, pairs in ((c, ((0, 1), (1, 0))), (other, ((0, 0), (1, 1))))
                ]
                m.shape.add(shape.bend * dot([-1, 1] / steps[axis][at : at + 2], rise) >= 0)


def _bounds(cells: GridCells, start: Floats, loss: float) -> tuple[Floats, Floats]:
    """How far each value can be from the start in any fit with at most this loss.

    The rows of one cell limit its values under either diagonal, if they determine them at all.
    """
    data = cells.sample.data
    sizes = np.linalg.eigvalsh(cells.gram)
    inverse = np.linalg.pinv(cells.gram, 1e-13, hermitian=True)
    if data.norm == 2:
        own = cells.own_losses()
        spare = loss * (1 + 1e-6) - own.min(axis=1).sum() + own.min(axis=1, keepdims=True) - own
        reach = np.sqrt(spare.clip(0)[..., None] * np.einsum("ckaa->cka", inverse).clip(0))
    else:
        effect = loss * np.abs(np.einsum("rkab,rkb->rka", inverse[cells.cell], cells.weights))
        reach = np.zeros((cells.count, 2, 4))
        (np.maximum if data.norm == 1 else np.add).at(reach, cells.cell, effect)
    reach[sizes[..., 0] <= 1e-9 * sizes[..., -1]] = np.inf
    lower, upper = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    np.maximum.at(lower, cells.corners, (cells.own_values() - reach).min(axis=1))
    np.minimum.at(upper, cells.corners, (cells.own_values() + reach).max(axis=1))
    return lower - start - 1e-6, upper - start + 1e-6
