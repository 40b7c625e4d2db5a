"""Restate a model in units of its own, so that a solver sees the same numbers whatever was typed.

A solver's tolerances are absolute. They suit values and coefficients that are not far from 1, so
each column and row is multiplied by the power of two that brings it there, which is exact.
objective.py does the same for the objective.

A model whose numbers are all moderate is left as it is. Scaling it gains nothing, and HiGHS's MIP
was about a fifth slower on unit commitment for it.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.rows.problem import INFINITE, MatrixProblem
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS
from pyomo_pwlx._numerics.tolerances import DUAL_TOLERANCE, ROUNDING_ERROR, ROW_TOLERANCE
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.magnitudes import entry_weights, typical_magnitudes
from pyomo_pwlx._search.status import Duals
from pyomo_pwlx._solvers.catalog import LEAST_COEFFICIENT

#: The size of a scaled column's usual values, and of a scaled row's terms.
TYPICAL = 16.0
_LEAST_MODERATE, _MOST_MODERATE = 1 / 8, 8192
# HiGHS refuses a coefficient 1,000 times as large as this.
_LARGEST = 1e12
# A coefficient below a solver's tolerance for reduced costs is kept, but what it could gain from
# values beyond this is lost.
_MOST_WITH_FAINT = 1e6 * TYPICAL
# To keep its smallest coefficient, a row is scaled up by at most this much more.
_MOST_LIFT = 1e3
# Scaling must not carry a number past one of these, where its meaning would change.
_THRESHOLDS = np.array([BEYOND_SOLVERS, INFINITE, 1e300, np.inf])


class Scaling(NamedTuple):
    """The factors that the columns' values and the rows are multiplied by."""

    columns: Floats
    rows: Floats
    sizes: Floats  #: The usual size of each column's values, once it is scaled.

    @classmethod
    def none(cls, model: SearchModel) -> Scaling:
        height, width = model.problem.matrix.shape
        return cls(np.ones(width), np.ones(height), np.ones(width))

    @property
    def is_none(self) -> bool:
        return bool((self.columns == 1).all() and (self.rows == 1).all())

    def apply(self, model: SearchModel) -> SearchModel:
        if self.is_none:
            return model
        hessian = model.hessian
        if hessian is not None:
            hessian = hessian.multiply(1 / self.columns).multiply(1 / self.columns[:, None]).tocsr()
        problem, statements = self._problem(model.problem), self._statements(model)
        return replace(
            model, problem=problem, statements=statements, hessian=hessian, products=None
        )

    def unscaled_duals(self, duals: Duals) -> Duals:
        """The duals of the model's own rows and columns, from those of a scaled extension."""
        rows, columns = duals.rows[: len(self.rows)], duals.columns[: len(self.columns)]
        return Duals(rows * self.rows, columns * self.columns)

    def row_tolerances(self, tolerance: float) -> Floats:
        """What each scaled row may miss by: `tolerance` in its own units, or less if it is tiny."""
        return tolerance * np.minimum(self.rows, TYPICAL)

    def _problem(self, problem: MatrixProblem) -> MatrixProblem:
        matrix = problem.matrix.copy()
        matrix.data *= self.rows[problem.row_of_entries] / self.columns[matrix.indices]
        return problem._replace(
            matrix=matrix,
            row_lower=problem.row_lower * self.rows,
            row_upper=problem.row_upper * self.rows,
            cost=problem.cost / self.columns,
            lower=problem.lower * self.columns,
            upper=problem.upper * self.columns,
        )

    def _statements(self, model: SearchModel) -> list[Statement]:
        """The scaled statements. Members that share a function and their factors still do."""
        factor_of = self.columns.tolist().__getitem__
        functions: dict[Hashable, Function] = {}
        scaled = []
        for statement, columns in zip(model.statements, model.columns, strict=True):
            factors = tuple(map(factor_of, columns))
            of_scale, of_axes = factors[0], factors[1:]
            if (key := (id(statement.function), factors)) not in functions:
                functions[key] = statement.function._times(np.array(of_axes) / of_scale)
            pairs = zip(statement.bounds, of_axes, strict=False)
            scaled.append(
                statement._replace(
                    function=functions[key],
                    bounds=tuple([(low * by, high * by) for (low, high), by in pairs]),
                    scale=statement.scale and statement.scale * of_scale,
                )
            )
        return scaled


def choose_scaling(model: SearchModel, point: Floats | None = None) -> Scaling:
    """The scaling from the model's numbers, and from a solution's if one is given."""
    problem = model.problem
    magnitudes = typical_magnitudes(model, point)
    headroom = np.minimum(_headroom(problem.lower, problem.upper), _headroom_of_functions(model))
    columns = _power_of_two(np.minimum(TYPICAL / magnitudes, headroom))
    columns[problem.integer | model.is_switch] = 1
    sizes = np.where(model.is_switch, 1, magnitudes * columns)
    rows = _row_factors(model, columns, sizes)
    all_sizes = TYPICAL / np.append(columns, rows)
    if point is None and ((all_sizes >= _LEAST_MODERATE) & (all_sizes <= _MOST_MODERATE)).all():
        return Scaling.none(model)._replace(sizes=sizes / columns)
    return Scaling(columns, rows, sizes)


def harmless_sizes(scaled: MatrixProblem, has_optimum: bool) -> Floats:
    """For each entry of the matrix, up to what size of its column a solver's answer holds.

    That is any size, unless a solver drops the entry, or it is lost among the reduced costs. With
    an optimum in hand, the rounding error of a 0 counts as 0.
    """
    sizes = np.abs(scaled.matrix.data)
    harmless = np.where((sizes <= DUAL_TOLERANCE) & has_optimum, _MOST_WITH_FAINT, np.inf)
    is_dropped = sizes <= LEAST_COEFFICIENT
    harmless[is_dropped] = ROW_TOLERANCE / sizes[is_dropped].clip(1e-300)
    harmless[sizes <= (ROUNDING_ERROR if has_optimum else 0)] = np.inf
    return harmless


def _row_factors(model: SearchModel, columns: Floats, sizes: Floats) -> Floats:
    """Bring each row's coefficients to a geometric mean of 1, within what a solver takes."""
    problem = model.problem
    height, used = len(problem.row_lower), problem.matrix.data != 0
    row, column = problem.row_of_entries[used], problem.matrix.indices[used]
    entries, weights = np.abs(problem.matrix.data[used]) / columns[column], entry_weights(model)
    # An integer is not scaled, so beside other columns its large values stand for a large
    # coefficient. A row of integers alone must still tell each from the next.
    is_mixed = np.bincount(row, ~problem.integer[column], height)[row] > 0
    logs = np.log2(entries * np.where(is_mixed, np.maximum(sizes / TYPICAL, 1)[column], 1))
    total = np.bincount(row, weights[used], height)
    factors = np.exp2(-np.bincount(row, weights[used] * logs, height) / np.where(total, total, 1))

    least, most = np.full(height, np.inf), np.full(height, 1e-200)
    np.minimum.at(least, row, entries)
    np.maximum.at(most, row, entries)
    keeps_all = 10 * LEAST_COEFFICIENT / least
    factors = np.maximum(factors, np.where(keeps_all <= _MOST_LIFT * factors, keeps_all, 0))
    headroom = np.minimum(_LARGEST / most, _headroom(problem.row_lower, problem.row_upper))
    return _power_of_two(np.minimum(factors, headroom))


def _headroom(*limits: Floats) -> Floats:
    """By how much some limits can be multiplied, with none of them passing a threshold."""
    sizes = np.abs(limits)
    sizes = np.where(np.isfinite(sizes), np.maximum(sizes, 1e-100), 1e-100)
    headroom = _THRESHOLDS[_THRESHOLDS.searchsorted(sizes, side="right")] / 2 / sizes
    return np.maximum(headroom.min(axis=0), 1)


def _headroom_of_functions(model: SearchModel) -> Floats:
    headroom = np.full(len(model.problem.cost), np.inf)
    for members in model.terms.batches:
        np.minimum.at(headroom, members.columns[:, 1:], _headroom(*members.box))
    return headroom


def _power_of_two(factors: Floats) -> Floats:
    return np.exp2(np.round(np.log2(factors)))
