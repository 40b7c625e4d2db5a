"""Continuous columns, such as starts and stops, that some optimum has whole.

Such a column is at least 0, and gains by falling. Each row that holds it up has integers besides,
in whole multiples of one unit, or is an equation in which it falls together with one partner. So
to round it down to that unit keeps every row, and costs no more.

Two partners are whole in every solution if a binary always holds one of them at 0, as a status does
its start and its stop. Then their costs and their other rows do not matter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, sums_by
from pyomo_pwlx._numerics.tolerances import INTEGER_TOLERANCE, SAME_RATIO
from pyomo_pwlx._search.structure.stages.network import Network

# A column is taken for an integer only if it then has at most so many values above 0.
_MOST_VALUES = 8


class ImpliedIntegers(NamedTuple):
    is_implied: Bools
    units: Floats
    most: Floats  #: How many units each may have to be.


class _Supports(NamedTuple):
    """The entries by which rows hold continuous columns up."""

    rows: Ints
    columns: Ints
    sizes: Floats
    limits: Floats
    is_positive: Bools
    is_alone: Bools  #: Whether the row has no other continuous column.
    has_partner: Bools  #: Whether it is an equation with one other, of the opposite sign.


def find_implied_integers(network: Network) -> ImpliedIntegers:
    problem, width = network.problem, len(network.problem.cost)
    held = _supports(problem)
    is_settled = _are_complementary(problem, held)
    held = _Supports._make(each[held.has_partner | ~is_settled[held.columns]] for each in held)
    steps, is_regular, reach = _integer_terms(problem)
    needed_steps = steps[held.rows] / held.sizes
    units = np.full(width, np.inf)
    np.minimum.at(units, held.columns, needed_steps)
    is_implied = network.is_continuous & ~network.in_member & np.isfinite(units)
    is_implied &= (problem.lower == 0) & ((problem.cost >= 0) | is_settled)
    is_implied &= sums_by(held.columns, held.has_partner, width) <= 1

    # Partners must fall by equal steps, so theirs is the unit itself.
    multiples = needed_steps / units[held.columns]
    fits = is_regular[held.rows] & _is_whole(held.limits / steps[held.rows]) & _is_whole(multiples)
    fits &= held.is_alone | (held.has_partner & (multiples.round() == 1))
    is_implied[held.columns[~fits]] = False

    # No row holds it higher than its limit and its integers allow, plus what the partner needs.
    most = np.zeros(width)
    heights = (reach[held.rows] + np.abs(held.limits)) / held.sizes / units[held.columns]
    np.maximum.at(most, held.columns, heights)
    rows, partners = held.rows[held.has_partner], held.columns[held.has_partner]
    most[partners] = sums_by(rows, most[partners])[rows]
    units[~is_implied] = 1
    most = np.floor(np.minimum(most, problem.upper / units) + INTEGER_TOLERANCE)
    is_implied &= most <= _MOST_VALUES
    is_implied[partners[sums_by(rows, ~is_implied[partners])[rows] > 0]] = False
    return ImpliedIntegers(is_implied, units, most)


def _supports(problem: MatrixProblem) -> _Supports:
    is_continuous = ~problem.integer[problem.matrix.indices]
    rows, columns = problem.row_of_entries[is_continuous], problem.matrix.indices[is_continuous]
    factors = problem.matrix.data[is_continuous]
    limits = np.where(factors > 0, problem.row_lower[rows], problem.row_upper[rows])
    counts = np.bincount(rows)[rows]
    has_partner = (counts == 2) & (sums_by(rows, np.sign(factors))[rows] == 0)
    has_partner &= (problem.row_lower == problem.row_upper)[rows]
    has_partner &= np.diff(problem.matrix.indptr)[rows] > 2
    at = np.isfinite(limits)
    return _Supports(
        rows[at],
        columns[at],
        np.abs(factors[at]),
        limits[at],
        factors[at] > 0,
        counts[at] == 1,
        has_partner[at],
    )


def _are_complementary(problem: MatrixProblem, held: _Supports) -> Bools:
    """The partners of which one is held at 0 by each value of some binary."""
    width, is_rising = len(problem.cost), held.is_positive[held.has_partner]
    pairs, partners = held.rows[held.has_partner], held.columns[held.has_partner]
    if not len(pairs):
        return np.zeros(width, dtype=bool)
    pair_of, side_of = np.full(width, -1), np.zeros(width, dtype=np.intp)
    pair_of[partners], side_of[partners] = pairs, is_rising
    columns, binaries, values = _held_at_zero(problem)
    keys = 2 * (pair_of[columns] * width + binaries) + (values ^ side_of[columns])
    rising, falling = (keys[(pair_of[columns] >= 0) & (side_of[columns] == k)] for k in (1, 0))
    return np.isin(pair_of, np.intersect1d(rising, falling) // (2 * width))


def _held_at_zero(problem: MatrixProblem) -> tuple[Ints, Ints, Ints]:
    """Columns that are 0 if a binary has some value, those binaries, and those values.

    That value leaves no room in a row with no other integer.
    """
    rows, columns, height = problem.row_of_entries, problem.matrix.indices, len(problem.row_lower)
    is_integer, lower, upper = (
        problem.integer[columns],
        problem.lower[columns],
        problem.upper[columns],
    )
    switch = np.full(height, -1)
    is_switch = is_integer & (lower == 0) & (upper == 1) & (sums_by(rows, is_integer)[rows] == 1)
    switch[rows[is_switch]] = np.flatnonzero(is_switch)
    found = []
    for side, limits in ((1, problem.row_upper), (-1, -problem.row_lower)):
        factors = side * problem.matrix.data
        terms = factors * np.where((factors > 0) == is_switch, upper, lower)
        is_full = (switch >= 0) & (
            sums_by(rows, terms, height) >= limits - SAME_RATIO * np.abs(factors[switch])
        )
        at = np.flatnonzero(is_full[rows] & ~is_integer & (factors > 0) & (lower == 0))
        found.append([columns[at], columns[switch[rows[at]]], factors[switch[rows[at]]] > 0])
    held, binaries, values = np.concatenate(found, axis=1).astype(np.intp)
    return held, binaries, values


def _integer_terms(problem: MatrixProblem) -> tuple[Floats, Bools, Floats]:
    """For each row: its integers' least coefficient, whether that divides all, and their reach."""
    height, is_integer = len(problem.row_lower), problem.integer[problem.matrix.indices]
    rows, columns = problem.row_of_entries[is_integer], problem.matrix.indices[is_integer]
    sizes = np.abs(problem.matrix.data[is_integer])
    steps = np.full(height, np.inf)
    np.minimum.at(steps, rows, sizes)
    is_regular = np.isfinite(steps) & (sums_by(rows, ~_is_whole(sizes / steps[rows]), height) == 0)
    reach = sums_by(rows, sizes * np.maximum(-problem.lower, problem.upper)[columns], height)
    return np.where(np.isfinite(steps), steps, 1), is_regular, reach


def _is_whole(values: Floats) -> Bools:
    return np.abs(values - values.round()) <= SAME_RATIO * np.maximum(np.abs(values), 1)
