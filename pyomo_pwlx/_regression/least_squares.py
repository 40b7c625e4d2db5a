"""Least squares: factoring the rows, and solving under constraints."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.tolerances import FIT_ROW_TOLERANCE
from pyomo_pwlx._types import SparseMatrix

_ENTRIES_AT_ONCE = 2_000_000


class DesignFactor(NamedTuple):
    """A square root of a design: |design v - y|^2 is |root v - target|^2 and a constant."""

    root: Floats  #: Its rows are orthogonal, and none is 0.
    target: Floats
    null_space: Floats  #: An orthonormal basis of the moves that change no residual.


def quick_factor(design: SparseMatrix, y: Floats, basis: Floats) -> DesignFactor:
    """Factor `design @ basis` by the normal equations, which keep half of the digits."""
    values, vectors = np.linalg.eigh(basis.T @ ((design.T @ design) @ basis))
    is_nonzero = values > 1e-14 * max(values.max(initial=0), 1)
    sizes = np.sqrt(values[is_nonzero])
    target = vectors[:, is_nonzero].T @ (basis.T @ (design.T @ y)) / sizes
    return DesignFactor((vectors[:, is_nonzero] * sizes).T, target, vectors[:, ~is_nonzero])


def precise_factor(design: SparseMatrix, y: Floats, basis: Floats) -> DesignFactor:
    """Factor `design @ basis` by QR, which keeps light rows visible beside heavy ones."""
    count = design.shape[1]
    triangle, step = np.zeros((count + 1, count + 1)), max(_ENTRIES_AT_ONCE // count, count)
    for start in range(0, len(y), step):
        rows = np.column_stack([design[start : start + step].toarray(), y[start : start + step]])
        triangle = triangular(np.vstack([triangle, rows]))
    left, sizes, right = np.linalg.svd(triangle[:, :-1] @ basis, full_matrices=False)
    is_nonzero = sizes > 1e-11 * max(sizes.max(initial=0), 1)
    return DesignFactor(
        sizes[is_nonzero, None] * right[is_nonzero],
        left[:, is_nonzero].T @ triangle[:, -1],
        right[~is_nonzero].T,
    )


def triangular(rows: Floats) -> Floats:
    """The R of a QR factorisation, of one matrix or of a stack of them."""
    return np.asarray(np.linalg.qr(rows, mode="r"), dtype=float)


def solutions(matrix: Floats, bound: Floats) -> tuple[Floats | None, Floats]:
    """One solution of the equations, or None, and an orthonormal basis of the moves along them."""
    if not matrix.size:
        fits = np.abs(bound).max(initial=0) <= FIT_ROW_TOLERANCE
        return np.zeros(matrix.shape[1]) if fits else None, np.eye(matrix.shape[1])
    left, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    rank = int((values > 1e-10 * max(values[0], 1)).sum())
    origin = right[:rank].T @ (left[:, :rank].T @ bound / values[:rank])
    return origin if np.abs(matrix @ origin - bound).max() <= FIT_ROW_TOLERANCE else None, right[
        rank:
    ].T


def non_negative_squares(matrix: Floats, target: Floats) -> Floats | None:
    """Non-negative least squares, for columns of length 1. None if it does not converge.

    Where some columns cancel each other, SciPy can run off along them. A faint ridge stops that.
    """
    from scipy.optimize import nnls

    count = matrix.shape[1]
    for ridge in (0, 1e-9):
        rows = np.vstack([matrix, ridge * np.eye(count)]) if ridge else matrix
        with suppress(RuntimeError, np.linalg.LinAlgError):
            found = nnls(
                rows, np.pad(target, (0, len(rows) - len(target))), maxiter=30 * max(rows.shape)
            )[0]
            if ridge or found.max(initial=0) <= 1e9 * np.linalg.norm(target):
                return found
    return None


def least_squares(factor: DesignFactor, matrix: Floats, bound: Floats) -> Floats | None:
    """Minimise |root v - target| with matrix v >= bound.

    The constrained case is a least-distance problem, which is dual to non-negative least squares
    (Lawson and Hanson). That finds the tight rows, and a solve on those restores full precision.
    """
    root, target, null_space = factor
    v = np.asarray(np.linalg.lstsq(root, target, rcond=None)[0], dtype=np.float64)
    if (matrix @ v >= bound - FIT_ROW_TOLERANCE / 1000).all():
        return v
    if not len(v):
        return v if (bound <= FIT_ROW_TOLERANCE).all() else None
    damped = np.vstack([root, 1e-5 * null_space.T]) if null_space.size else root
    inverse = np.linalg.pinv(damped)
    dual = np.column_stack([matrix @ inverse, bound - matrix @ v])
    dual = (dual / np.maximum(np.linalg.norm(dual, axis=1, keepdims=True), 1e-12)).T
    unit = np.eye(len(dual))[-1]
    multipliers = non_negative_squares(dual, unit)
    if multipliers is None:
        return None
    miss = dual @ multipliers - unit
    if -miss[-1] < 1e-14:
        return None
    rough: Floats = v - inverse @ miss[:-1] / miss[-1]

    tight = multipliers > 0
    shift, basis = solutions(matrix[tight], (bound - matrix @ rough)[tight])
    if shift is not None:
        on_face: Floats = rough + shift
        # Beside `root`, and not beside its part on the face, which may be all rounding.
        left, sizes, right = np.linalg.svd(root @ basis, full_matrices=False)
        is_nonzero = sizes > 1e-11 * np.linalg.norm(root)
        move = right[is_nonzero].T @ (
            left[:, is_nonzero].T @ (target - root @ on_face) / sizes[is_nonzero]
        )
        fine = on_face + basis @ move
        for each in (fine, on_face):
            if (matrix @ each >= bound - FIT_ROW_TOLERANCE).all():
                return each
    return rough if (matrix @ rough >= bound - 1e-7).all() else None


def definite_solver(matrix: SparseMatrix) -> Callable[[Floats], Floats]:
    """Factor a sparse positive definite matrix, which needs no pivoting and so stays sparse."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    symmetric = {"SymmetricMode": True}
    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", 0, options=symmetric).solve


def sparse_squares(design: SparseMatrix, y: Floats, smooth: SparseMatrix) -> Floats:
    """Repeated solves with a faint smoothing term, which the repeats take out again."""
    gram, penalty = design.T @ design, smooth.T @ smooth
    faint = 1e-9 * gram.diagonal().mean() / penalty.diagonal().mean()
    solve = definite_solver(gram + faint * penalty)
    u = np.zeros(design.shape[1])
    for _ in range(4):
        u += solve(design.T @ (y - design @ u))
    return u
