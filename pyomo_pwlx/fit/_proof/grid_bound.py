"""A lower bound for a least-squares grid, from a small semidefinite programme.

Under either diagonal, a cell's squared error is a quadratic form in (its four values, 1). Add a
symmetric matrix to both forms of each cell, such that these matrices cancel over the grid. No fit's
error changes, but the least that each cell can cost by itself does, and the sum of those is a
bound. The programme finds the matrices that make it greatest. Its solver is not trusted: the
matrices cancel by their construction, and the least costs are worked out here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._regression.least_squares import triangular
from pyomo_pwlx._solvers.conic import ConicProblem, solve_conic

#: Stands in for 0 on the diagonal of a triangular factor, so that rounding is not taken for data.
PIVOT = 1e-13
# A cell's own rows fix its four values if their equations have no smaller eigenvalue.
_LEAST_EIGENVALUE = 1e-7
# The entries of a 5 x 5 matrix in Clarabel's order, and the factors that it wants on them.
_COLUMN, _ROW = np.tril_indices(5)
_FACTOR = np.where(_ROW == _COLUMN, 1, np.sqrt(2))


class CellCosts(NamedTuple):
    """A fit's cost, split into a constant and a sum of squares for each cell.

    A fit costs `floor`, and |roots[cell, diagonal] @ (values, 1)|^2 for each cell.
    """

    floor: float
    roots: Floats


def reparametrised(roots: Floats, corners: Ints, clock: Clock) -> CellCosts:
    """The same total cost, with as much of it in the floor as can be. All is of order 1."""
    smallest = np.linalg.eigvalsh(_forms(roots)[..., :4, :4])[..., 0].min(axis=1)
    spare = np.where(smallest > _LEAST_EIGENVALUE, smallest / 2, 0)
    # Only a value that some cell fixes has curvature to lend. The others are minimised out.
    shared = np.bincount(corners.ravel(), spare.repeat(4))[corners] > 0
    private, public = _split(roots, shared)
    forms = _forms(public)
    forms[..., range(4), range(4)] += ~shared[:, None]

    safe = _even_transfers(spare, corners, shared)
    best = _best_transfers(forms, corners, shared, clock) if shared.any() else safe
    # The solver's matrices are on the border of being definite. A step towards safe ones is inside.
    tried = (_least(forms + (best + step * (safe - best))[:, None]) for step in (1e-7, 1e-5, 1e-3))
    options = [each for each in (*tried, _least(forms + safe[:, None])) if each is not None]
    if not options:
        return CellCosts(0.0, roots)
    floor, public = max(options, key=lambda each: each.floor)
    public[..., :4] *= shared[:, None, None]
    return CellCosts(floor, triangular(np.concatenate([private, public], axis=2)))


def _forms(roots: Floats) -> Floats:
    return roots.swapaxes(-1, -2) @ roots


def _split(roots: Floats, shared: Bools) -> tuple[Floats, Floats]:
    """Rows that the values which are not shared can make 0, and rows without those values."""
    order = np.column_stack([np.argsort(shared, axis=1, kind="stable"), np.full(len(shared), 4)])
    ordered = np.take_along_axis(roots, order[:, None, None], axis=3)
    pivots = np.broadcast_to(np.diag([PIVOT] * 4 + [0]), roots.shape)
    triangle = triangular(np.concatenate([pivots, ordered], axis=2))
    triangle = np.take_along_axis(triangle, np.argsort(order)[:, None, None], axis=3)
    is_private = (np.arange(5) < (~shared).sum(axis=1, keepdims=True))[:, None, :, None]
    return triangle * is_private, triangle * ~is_private


def _even_transfers(spare: Floats, corners: Ints, shared: Bools) -> Floats:
    """Transfers that make every form definite: cells pool their spare curvature at each vertex."""
    pooled = np.bincount(corners.ravel(), spare.repeat(4)) / np.bincount(corners.ravel())
    transfers = np.zeros((len(corners), 5, 5))
    transfers[:, range(4), range(4)] = (pooled[corners] - spare[:, None]) * shared
    return transfers


def _least(forms: Floats) -> CellCosts | None:
    """Each form as its least value plus squares. None unless the eigenvalues confirm it has one."""
    sizes, vectors = np.linalg.eigh(forms[..., :4, :4])
    if not (sizes[..., 0] > 1e-12 * sizes[..., -1]).all():
        return None
    roots = np.zeros_like(forms)
    roots[..., :4, :4] = np.sqrt(sizes)[..., None] * vectors.swapaxes(-1, -2)
    roots[..., :4, 4] = np.einsum("ckab,cka->ckb", vectors, forms[..., :4, 4]) / np.sqrt(sizes)
    least = forms[..., 4, 4] - np.square(roots[..., :4, 4]).sum(axis=-1)
    roots[..., 4, 4] = np.sqrt(least - least.min(axis=1, keepdims=True))
    return CellCosts(float(least.min(axis=1).sum()), roots)


def _best_transfers(forms: Floats, corners: Ints, shared: Bools, clock: Clock) -> Floats:
    """The transfers that make the bound greatest, by the semidefinite programme.

    Each variable moves one entry from a cell to another that has it, or takes a constant out.
    """
    from scipy import sparse

    cells, size = len(corners), len(_ROW)
    names = np.column_stack([corners, np.full(cells, corners.max() + 1)])
    movable = np.column_stack([shared, np.ones(cells, dtype=bool)])
    entries = np.flatnonzero(movable[:, _ROW] & movable[:, _COLUMN] & (_ROW < 4))
    keys = (names[:, _ROW] * (corners.max() + 2) + names[:, _COLUMN]).ravel()[entries]
    order = np.argsort(keys, kind="stable")
    same = np.diff(keys[order]) == 0
    takers = entries[order[1:][same]]
    givers = np.append(entries[order[:-1][same]], np.arange(1, cells + 1) * size - 1)
    places = np.append(takers, givers), np.append(range(len(takers)), range(len(givers)))
    signs = np.repeat([1.0, -1.0], [len(takers), len(givers)])
    moves = sparse.csr_matrix((signs, places), shape=(cells * size, len(givers)))

    in_cones = sparse.diags(np.tile(_FACTOR, cells)) @ moves
    problem = ConicProblem(
        sparse.csc_matrix((len(givers), len(givers))),
        np.repeat([0.0, -1.0], [len(takers), cells]),
        sparse.vstack([-in_cones, -in_cones], format="csc"),
        (forms[..., _ROW, _COLUMN] * _FACTOR).swapaxes(0, 1).ravel(),
        psd_order=5,
    )
    found = solve_conic(problem, iterations=60, must_stop=lambda: not clock.left)
    amounts = np.nan_to_num(found.point, posinf=0, neginf=0)
    amounts[len(takers) :] = 0
    transfers = np.zeros((cells, 5, 5))
    transfers[:, _ROW, _COLUMN] = transfers[:, _COLUMN, _ROW] = (moves @ amounts).reshape(cells, -1)
    return transfers
