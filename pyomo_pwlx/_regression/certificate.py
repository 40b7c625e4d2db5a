"""A lower bound for a regression that takes no solver's word.

Let r be the residuals of some u, and let a move d keep the constraints: C d >= -slack. If z and
m >= 0 have design' z + C' m = 0, then z'(r - design d) >= z'r - m'slack for every such d. Divided
by the dual norm of z, that bounds the norm of all residuals that can be reached. A solver's z is
only a suggestion: it is corrected until the equation holds.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._regression.least_absolute import FittedUnknowns, LinearFit
from pyomo_pwlx._regression.least_squares import (
    DesignFactor,
    non_negative_squares,
    precise_factor,
    quick_factor,
)
from pyomo_pwlx._regression.rows import column_lengths, dense, scaled
from pyomo_pwlx._types import SparseMatrix

_DUAL_NORM = {1: math.inf, 2: 2, math.inf: 1}
_TIGHT = 1e-7


def lower_bound(problem: LinearFit, solved: FittedUnknowns, norm: float, is_even: bool) -> float:
    """A lower bound on the loss of `problem`; 0 if the numbers prove nothing.

    `is_even` says whether its weights are of one magnitude.
    """
    if not solved.dual.any():
        return 0.0
    unknowns = solved.unknowns if solved.vertex is None else solved.vertex
    residuals = problem.y - problem.design @ unknowns
    design, scale = _with_unit_columns(problem.design)
    factor = _factor(design, is_even)
    if factor is None:
        return 0.0
    whiten = factor.root / np.square(factor.root).sum(axis=1, keepdims=True)
    z = solved.dual / np.linalg.norm(solved.dual)

    normals, slack = _tight_rows(problem, unknowns)
    from_constraints, cost = np.zeros(len(scale)), 0.0
    if len(slack):
        columns = (normals * scale).T
        measure = np.vstack([whiten, 1e6 * factor.null_space.T])
        length = np.linalg.norm(measure @ columns, axis=0).clip(1e-300)
        found = non_negative_squares(measure @ columns / length, -measure @ (design.T @ z))
        if found is not None:
            from_constraints, cost = columns @ (found / length), float(found / length @ slack)

    for _ in range(2):
        z = z - design @ (whiten.T @ (whiten @ (design.T @ z + from_constraints)))
    dual_residual = design.T @ z + from_constraints
    if np.linalg.norm(factor.null_space.T @ dual_residual) > 1e-11 or not z.any():
        return 0.0
    # No move to a better fit changes the residuals by more than this.
    size = np.linalg.norm(residuals, norm)
    reach = 2 * size * (math.sqrt(len(z)) if norm == math.inf else 1)
    gain = z @ residuals - cost - reach * np.linalg.norm(whiten @ dual_residual)
    least = max(float(gain / np.linalg.norm(z, _DUAL_NORM[norm])), 0.0)
    return least**2 if norm == 2 else least


def _with_unit_columns(design: SparseMatrix) -> tuple[SparseMatrix, Floats]:
    lengths = column_lengths(design)
    scale = 1 / np.where(lengths > 0, lengths, 1)
    return scaled(design, columns=scale), scale


def _factor(design: SparseMatrix, is_even: bool) -> DesignFactor | None:
    """The design's factor. None if heavy rows hide a move that light ones would notice."""
    blank, every_move = np.zeros(design.shape[0]), np.eye(design.shape[1])
    if is_even:
        return quick_factor(design, blank, every_move)
    factor = precise_factor(design, blank, every_move)
    row_sizes = abs(design) @ np.ones(design.shape[1])
    levelled = scaled(design, rows=1 / np.where(row_sizes > 0, row_sizes, 1))
    return None if np.abs(levelled @ factor.null_space).max(initial=0) > 1e-9 else factor


def _tight_rows(problem: LinearFit, unknowns: Floats) -> tuple[Floats, Floats]:
    """The constraints that bind, with an equation as two, and their slack."""
    at_least, equal = (dense(rows, len(unknowns)) for rows in (problem.at_least, problem.equal))
    normals = np.vstack([at_least.matrix, equal.matrix, -equal.matrix])
    slack = normals @ unknowns - np.concatenate([at_least.bound, equal.bound, -equal.bound])
    return normals[slack <= _TIGHT], slack[slack <= _TIGHT]
