"""Bring values that rest on too little data back to the trend beside them.

One noisy row just inside a wide piece decides the value at its far end, with the noise multiplied.
Such a value is found by charging for every bend: it then moves far, while the fit at the
rows moves by no more than their noise. Only the bends at such values are charged in the end, so a
fit that has none stays the exact optimum.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import warn
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx._regression.least_squares import definite_solver
from pyomo_pwlx._regression.regression import Regression
from pyomo_pwlx._regression.rows import Penalty, column_lengths, scaled
from pyomo_pwlx._types import SparseMatrix
from pyomo_pwlx.fit._regularisation import Regularisation
from pyomo_pwlx.fit._sample import Sample

# What a bend weighs beside a row. It outweighs one row that lies up to halfway into a piece.
_BEND_WEIGHT = 0.3
# A value is adrift if it is this share of the function's range away from the trend.
_ADRIFT = 0.1
# The rows bear a value out if the trend would move the fit there by so many times their noise,
# or by this share of the value's own move, as it would at a row close to the vertex.
_BORNE_OUT, _CLOSE = 5, 1 / 3
# With fewer spare rows than this, the residuals say nothing about the noise.
_ROWS_FOR_NOISE = 3
# A value that is adrift can hide its neighbour.
_MOST_ROUNDS = 3


def steadied(
    sample: Sample,
    regression: Regression,
    unknowns: Floats,
    regularisation: Regularisation,
    clock: Clock,
    to_values: SparseMatrix | None = None,
) -> Floats:
    """The solution of a regression, with any values that are adrift brought to the trend.

    `to_values @ unknowns` are the values at the vertices, where the unknowns are not those.
    """
    is_confined = np.isfinite([regularisation.lower, regularisation.upper]).all()
    if sample.as_written or is_confined:
        return unknowns
    bends = _of_unit_size(regression.trend().bends)
    if not bends.shape[0]:
        return unknowns
    noise = _noise(regression, sample.data.y - regression.design @ unknowns)
    regression = _with_penalty_as_rows(regression)
    fitted = regression.design @ unknowns
    target = WeightedData(np.zeros((len(fitted), 0)), fitted, np.ones(len(fitted)), 2)
    is_charged = np.zeros(bends.shape[0], dtype=bool)
    for _ in range(_MOST_ROUNDS):
        adrift = _adrift(regression, bends, unknowns, noise, to_values)
        more = (abs(bends) @ adrift.astype(float) > 0) & ~is_charged
        if not more.any():
            break
        is_charged |= more
        charge = Penalty(bends[is_charged], np.full(is_charged.sum(), _BEND_WEIGHT / len(fitted)))
        with suppress(OutOfTime):
            solved = regression._replace(penalty=charge).solve(target, clock)
            unknowns = unknowns if solved is None else solved
        if not clock.left:
            break
    if is_charged.any():
        warn(
            "Some values of the fit rest on too little data, so they follow the trend beside them. "
            "Use fewer pieces or smoothing=, or as_written=True for the plain optimum."
        )
    return unknowns


def _adrift(
    regression: Regression,
    bends: SparseMatrix,
    unknowns: Floats,
    noise: float,
    to_values: SparseMatrix | None,
) -> Bools:
    """The unknowns that a charge on the bends moves far, at no cost to the rows."""
    from scipy import sparse

    design = regression.design
    charge = _BEND_WEIGHT * (bends.T @ bends)
    system = design.T @ design + charge + 1e-10 * sparse.identity(len(unknowns))
    if regression.equal is not None:
        equal = sparse.csr_array(regression.equal.matrix)
        system = system + 1e4 * (equal.T @ equal)
    move = -definite_solver(system)(charge @ unknowns)
    if to_values is None:
        to_values = sparse.csr_array(sparse.identity(len(unknowns)))
    height = max(np.ptp(to_values @ (unknowns + move)), np.ptp(design @ unknowns), 1.0)
    is_far = np.abs(to_values @ move) > _ADRIFT * height
    if not is_far.any():
        return np.zeros(len(unknowns), dtype=bool)
    row, column = design.nonzero()
    at_rows = np.zeros(len(unknowns))
    np.maximum.at(at_rows, column, np.abs(design @ move)[row])
    is_borne_out = at_rows > np.minimum(_BORNE_OUT * noise, _CLOSE * np.abs(move))
    has_rows = column_lengths(design) > 0
    return (abs(to_values).T @ is_far.astype(float) > 0) & has_rows & ~is_borne_out


def _with_penalty_as_rows(regression: Regression) -> Regression:
    """The regression with the user's smoothing as rows, since it holds values as rows do."""
    from scipy import sparse

    if regression.penalty is None:
        return regression
    bends, share = regression.penalty
    rows = scaled(bends, rows=np.sqrt(share * regression.design.shape[0]))
    return regression._replace(design=sparse.vstack([regression.design, rows], "csr"), penalty=None)


def _noise(regression: Regression, residuals: Floats) -> float:
    spare = len(residuals) - np.count_nonzero(column_lengths(regression.design))
    return float(np.sqrt(residuals @ residuals / spare)) if spare >= _ROWS_FOR_NOISE else np.inf


def _of_unit_size(bends: SparseMatrix) -> SparseMatrix:
    """Each bend as a distance: about how far one value is from the line through its neighbours."""
    bends = scaled(bends)
    return scaled(bends, rows=2 / (abs(bends) @ np.ones(bends.shape[1])).clip(1e-300))
