"""Linear regression in any of the three norms, under linear constraints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._types import SparseMatrix
from pyomo_pwlx.fit._sample import Data

_MOST_DENSE = 1500
_FEASIBLE = 1e-9
# Weights within this factor of each other need no special care.
_EVEN_WEIGHTS = 1e4
_CORRECTIONS = 4


class Rows(NamedTuple):
    """`matrix @ u` compared with `bound`."""

    matrix: SparseMatrix
    bound: Floats


class Regression(NamedTuple):
    """Fit `design @ u` to the data.

    Where the data leave `u` open, `smooth @ u` is made as small as it can be.
    """

    design: SparseMatrix
    smooth: SparseMatrix
    at_least: Rows | None = None
    equal: Rows | None = None

    def solve(self, data: Data) -> Floats | None:
        """The best `u`, or None if the constraints admit none."""
        is_even = data.weight.max() <= _EVEN_WEIGHTS * data.weight.min()
        return self._solve_as_it_is(data) if is_even else self._solve_by_corrections(data)

    def _solve_by_corrections(self, data: Data) -> Floats | None:
        """With weights of many magnitudes, the light rows would vanish in a solver's tolerances.

        So the weights go into the rows, each unknown is scaled by the weight of its own rows, and
        what is left of the residuals is scaled up and fitted again.
        """
        from scipy import sparse

        design = sparse.csr_array(self.design)
        factor = data.weight ** (0.5 if data.norm == 2 else 1)
        weighted = sparse.csr_array(design.multiply(factor[:, None]))
        plain, heavy = (
            np.sqrt(np.ones(len(factor)) @ each.multiply(each)) for each in (design, weighted)
        )
        scale = np.divide(plain, heavy, out=np.ones_like(plain), where=heavy > 0)

        def scaled(matrix: SparseMatrix) -> SparseMatrix:
            return sparse.csr_array(sparse.csr_array(matrix).multiply(scale))

        best, least = None, np.inf
        for _ in range(_CORRECTIONS):
            u = np.zeros(len(scale)) if best is None else best
            left_over = factor * (data.y - design @ u)
            size = float(np.abs(left_over).max()) or 1.0
            at_least, equal = (
                rows and Rows(scaled(rows.matrix), (rows.bound - rows.matrix @ u) / size)
                for rows in (self.at_least, self.equal)
            )
            even = data._replace(y=left_over / size, weight=np.ones_like(factor))
            move = Regression(
                scaled(weighted), scaled(self.smooth), at_least, equal
            )._solve_as_it_is(even)
            if move is None:
                break
            u = u + size * scale * move
            if (loss := data.loss(design @ u)) >= least * (1 - 1e-9):
                break
            best, least = u, loss
        return best

    def _solve_as_it_is(self, data: Data) -> Floats | None:
        from scipy import sparse

        count = self.design.shape[1]
        design = sparse.csr_array(self.design)
        weighted = design.multiply(data.weight[:, None]).T
        gram, moment = weighted @ design, weighted @ data.y
        if count > _MOST_DENSE and data.norm == 2 and not (self.at_least or self.equal):
            return _sparse_squares(gram, moment, self.smooth)

        # The equations are eliminated: u = origin + basis v.
        origin, basis = _solutions(*_dense(self.equal, count))
        if origin is None:
            return None
        matrix, bound = _dense(self.at_least, count)
        matrix, bound = matrix @ basis, bound - matrix @ origin
        root, unseen = _factor(basis.T @ (gram @ basis))
        smooth = sparse.csr_array(self.smooth)
        if data.norm == 2:
            target = np.linalg.lstsq(root.T, basis.T @ (moment - gram @ origin), rcond=None)[0]
            v = _squares(root, target, unseen, matrix, bound)
            u = None if v is None else origin + basis @ v
        else:
            u = self._linear_program(design, data)
        if u is not None and unseen.shape[1]:
            free = basis @ unseen
            slack = np.minimum(bound - matrix @ (basis.T @ (u - origin)), 0) - _FEASIBLE / 100
            move = _squares(smooth @ free, -(smooth @ u), free[:0, :0], matrix @ unseen, slack)
            u = u if move is None else u + free @ move
        return u

    def _linear_program(self, design: SparseMatrix, data: Data) -> Floats | None:
        """Solved as its dual, which has a row per unknown and not per data point."""
        from scipy import sparse
        from scipy.optimize import linprog

        count, rows = design.shape[1], len(data.y)
        blocks: list[tuple[SparseMatrix, Floats, Floats | float, Floats | float]]
        if data.norm == 1:
            blocks = [(design, data.y, -data.weight, data.weight)]
        else:
            blocks = [(sign * design, sign * data.y, 0, np.inf) for sign in (1, -1)]
        blocks += [
            (*each, low, np.inf)
            for each, low in ((self.at_least, 0), (self.equal, -np.inf))
            if each
        ]
        gain = np.concatenate([block[1] for block in blocks])
        limits = [np.concatenate([np.zeros(len(b[1])) + b[i] for b in blocks]) for i in (2, 3)]
        budget: dict[str, ArrayLike] = {}
        if data.norm != 1:
            spend = np.pad(np.tile(1 / data.weight, 2), (0, len(gain) - 2 * rows))
            budget = {"A_ub": spend[None], "b_ub": [1]}
        result = linprog(
            -gain,
            A_eq=sparse.vstack([sparse.csr_array(block[0]) for block in blocks]).T,
            b_eq=np.zeros(count),
            bounds=np.column_stack(limits),
            options={"dual_feasibility_tolerance": 1e-10, "presolve": False},
            **budget,
        )
        return -result.eqlin.marginals if result.status == 0 else None


def stack(*parts: Rows | None) -> Rows | None:
    from scipy import sparse

    given = [part for part in parts if part and len(part.bound)]
    if not given:
        return None
    matrix = sparse.vstack([sparse.csr_array(part.matrix) for part in given], format="csr")
    return Rows(matrix, np.concatenate([part.bound for part in given]))


def homogeneous(matrix: SparseMatrix, sign: int = 1) -> Rows | None:
    """The rows `sign * matrix` against 0, or None if `sign` is 0."""
    return Rows(sign * matrix, np.zeros(matrix.shape[0])) if sign and matrix.shape[0] else None


def sparse_rows(values: Floats, columns: Ints, width: int) -> SparseMatrix:
    """The matrix whose i-th row has `values[i]` in `columns[i]`. Repeated columns add up."""
    from scipy import sparse

    values, columns = np.broadcast_arrays(values, columns)
    rows = np.arange(len(values)).repeat(values.shape[1])
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), shape=(len(values), width))


def _dense(rows: Rows | None, count: int) -> tuple[Floats, Floats]:
    """The rows, each of length 1."""
    if rows is None:
        return np.zeros((0, count)), np.zeros(0)
    matrix = rows.matrix.toarray() if hasattr(rows.matrix, "toarray") else rows.matrix
    length = np.linalg.norm(matrix, axis=1)
    length[length == 0] = 1
    return matrix / length[:, None], rows.bound / length


def _solutions(matrix: Floats, bound: Floats) -> tuple[Floats | None, Floats]:
    """One solution of the equations, or None, and an orthonormal basis of the moves along them."""
    if not matrix.size:
        fits = np.abs(bound).max(initial=0) <= _FEASIBLE
        return np.zeros(matrix.shape[1]) if fits else None, np.eye(matrix.shape[1])
    left, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    rank = int((values > 1e-10 * max(values[0], 1)).sum())
    origin = right[:rank].T @ (left[:, :rank].T @ bound / values[:rank])
    return origin if np.abs(matrix @ origin - bound).max() <= _FEASIBLE else None, right[rank:].T


def _factor(gram: Floats) -> tuple[Floats, Floats]:
    """R of full row rank with R'R = gram, and an orthonormal basis of its null space."""
    values, vectors = np.linalg.eigh(gram)
    seen = values > 1e-14 * max(values.max(initial=0), 1)
    return (vectors[:, seen] * np.sqrt(values[seen])).T, vectors[:, ~seen]


def _squares(
    root: Floats, target: Floats, unseen: Floats, matrix: Floats, bound: Floats
) -> Floats | None:
    """Minimise |root v - target| with matrix v >= bound. `unseen` spans the null space of root.

    The constrained case is a least-distance problem, which is dual to non-negative least squares
    (Lawson and Hanson). That finds the tight rows, and a solve on those restores full precision.
    """
    from scipy.optimize import nnls

    v = np.asarray(np.linalg.lstsq(root, target, rcond=None)[0], dtype=np.float64)
    if (matrix @ v >= bound - _FEASIBLE / 1000).all():
        return v
    if not len(v):
        return v if (bound <= _FEASIBLE).all() else None
    damped = np.vstack([root, 1e-5 * unseen.T]) if unseen.size else root
    inverse = np.linalg.pinv(damped)
    dual = np.column_stack([matrix @ inverse, bound - matrix @ v])
    dual = (dual / np.maximum(np.linalg.norm(dual, axis=1, keepdims=True), 1e-12)).T
    unit = np.eye(len(dual))[-1]
    multipliers = nnls(dual, unit, maxiter=30 * max(dual.shape))[0]
    miss = dual @ multipliers - unit
    if -miss[-1] < 1e-14:
        return None
    rough: Floats = v - inverse @ miss[:-1] / miss[-1]

    tight = multipliers > 0
    shift, basis = _solutions(matrix[tight], (bound - matrix @ rough)[tight])
    if shift is not None:
        on_face: Floats = rough + shift
        fine = (
            on_face + basis @ np.linalg.lstsq(root @ basis, target - root @ on_face, rcond=1e-10)[0]
        )
        for each in (fine, on_face):
            if (matrix @ each >= bound - _FEASIBLE).all():
                return each
    return rough if (matrix @ rough >= bound - 1e-7).all() else None


def _sparse_squares(gram: SparseMatrix, moment: Floats, smooth: SparseMatrix) -> Floats:
    """Repeated solves with a faint smoothing term, which the repeats take out again."""
    from scipy.sparse.linalg import splu

    penalty = smooth.T @ smooth
    faint = 1e-9 * gram.diagonal().mean() / penalty.diagonal().mean()
    factors = splu((gram + faint * penalty).tocsc())
    u = np.zeros(len(moment))
    for _ in range(4):
        u += factors.solve(moment - gram @ u)
    return u
