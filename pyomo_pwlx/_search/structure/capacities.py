"""Find the capacities that many binaries multiply, and state those products for a narrower range.

The rows for `running = capacity * on` are their convex hull only over the range that they were
written for. They are recognised by what they do, so rows written by hand count too: with `on` at 0
they pin `running` to a line in the capacity, and with `on` at 1 to another.

Source: McCormick, Computability of global solutions to factorable nonconvex programs (1976).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_single_rows

#: A column that is in fewer products than this is left to the MIP.
FEWEST_PRODUCTS = 16
# A column whose range is this share of its size, or of 1, is pinned.
_PINNED_WIDTH = 1e-11


class ProductLine(NamedTuple):
    """The line `running = level + slope * capacity` of each product."""

    level: Floats
    slope: Floats


class Capacity(NamedTuple):
    """A column, and the products that it is in."""

    column: int
    on: Ints
    running: Ints
    when_off: ProductLine
    when_on: ProductLine

    def within(self, model: SearchModel, least: float, most: float) -> SearchModel:
        """The model with this range for the capacity, and the products' hulls over it."""
        problem, off, rows = model.problem, self.when_off, []
        jump = ProductLine(self.when_on.level - off.level, self.when_on.slope - off.slope)
        ends = np.sort([jump.level + jump.slope * least, jump.level + jump.slope * most], axis=0)
        for at, (on, running) in enumerate(zip(self.on, self.running, strict=True)):
            columns, (low, high) = [running, self.column, on], ends[:, at]
            off_level, off_slope = off.level[at], off.slope[at]
            on_level, on_slope = self.when_on.level[at], self.when_on.slope[at]
            rows += [
                SparseRow(columns, [1, -off_slope, -low], lower=off_level),
                SparseRow(columns, [1, -off_slope, -high], upper=off_level),
                SparseRow(columns, [1, -on_slope, -high], lower=on_level - high),
                SparseRow(columns, [1, -on_slope, -low], upper=on_level - low),
            ]
        problem = problem.with_bounds(self.column, least, most).with_rows(rows)
        problem.matrix.eliminate_zeros()
        return model.with_problem(problem)


def find_capacities(problem: MatrixProblem) -> list[Capacity]:
    """The problem's capacities, those with the most products first."""
    matrix = problem.matrix
    is_binary = problem.integer & (problem.lower == 0) & (problem.upper == 1)
    starts = matrix.indptr[:-1][np.diff(matrix.indptr) == 3]
    triples = matrix.indices[starts[:, None] + np.arange(3)]
    triples = triples[is_binary[triples].sum(axis=1) == 1]
    counts = np.bincount(triples.ravel(), minlength=len(is_binary))
    has_range = np.isfinite(problem.upper - problem.lower) & (problem.lower < problem.upper)
    candidates = np.flatnonzero((counts >= FEWEST_PRODUCTS) & has_range & ~is_binary)
    found = []
    for column in candidates.tolist():
        own = triples[(triples == column).any(axis=1)]
        on, running = own[is_binary[own]], own[~is_binary[own] & (own != column)]
        running, first = np.unique(running, return_index=True)
        capacity = _products_among(problem, column, on[first], running)
        if len(capacity.on) >= FEWEST_PRODUCTS:
            found.append(capacity)
    return sorted(found, key=lambda each: -len(each.on))


def _products_among(problem: MatrixProblem, column: int, on: Ints, running: Ints) -> Capacity:
    """Keep the pairs that are pinned at both ends of the range and in its middle, so throughout."""
    least, most = problem.lower[column], problem.upper[column]
    own_rows = _rows_within_products(problem, column, on, running)
    is_product, lines = np.ones(len(on), dtype=bool), []
    for state in (0, 1):
        values = []
        for size in (least, (least + most) / 2, most):
            known = Bounds(problem.lower.copy(), problem.upper.copy())
            for ends in known:
                ends[on], ends[column] = state, size
            low, high = (each[running] for each in bounds_from_single_rows(own_rows, known))
            is_pinned = np.isfinite(high - low)
            low, high = np.where(is_pinned, low, 0), np.where(is_pinned, high, 0)
            is_product &= is_pinned & (np.abs(high - low) <= _PINNED_WIDTH * (1 + np.abs(low)))
            values.append(low)
        slope = (values[-1] - values[0]) / (most - least)
        lines.append(ProductLine(values[0] - slope * least, slope))
    when_off, when_on = (
        ProductLine(each.level[is_product], each.slope[is_product]) for each in lines
    )
    return Capacity(column, on[is_product], running[is_product], when_off, when_on)


def _rows_within_products(
    problem: MatrixProblem, column: int, on: Ints, running: Ints
) -> MatrixProblem:
    """The problem with only the rows whose columns are all those of one product."""
    matrix, row = problem.matrix, problem.row_of_entries
    product = np.full(len(problem.cost), -1)
    product[running] = np.arange(len(running))
    of_row = np.full(matrix.shape[0], -1)
    np.maximum.at(of_row, row, product[matrix.indices])
    own = of_row[row]
    is_own = (matrix.indices == column) | (matrix.indices == on[own])
    is_own |= matrix.indices == running[own]
    kept = np.flatnonzero((of_row >= 0) & (np.bincount(row, ~is_own, len(of_row)) == 0))
    return problem._replace(
        matrix=matrix[kept], row_lower=problem.row_lower[kept], row_upper=problem.row_upper[kept]
    )
