"""Put back the level of a store that is written as limits on each running sum of its flows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._numerics.tolerances import SAME_RATIO
from pyomo_pwlx._search.structure.stages.network import Network
from pyomo_pwlx._types import SparseMatrix

# A chain of sums has at least so many.
_FEWEST_SUMS = 3
# The search for the next shorter sum gives up after so many other rows.
_MOST_MISSES = 4


class _Sum(NamedTuple):
    """A row's terms on the columns that the sums share, and the rows that are multiples of them."""

    columns: Ints
    values: Floats
    rows: list[tuple[int, float]]


def has_running_sums(matrix: SparseMatrix, is_continuous: Bools) -> bool:
    """Whether the longest row is one of a chain of sums, each of which contains the next."""
    return bool(_chain(matrix, is_continuous, np.ones(matrix.shape[0], dtype=bool), _FEWEST_SUMS))


def with_levels_for_sums(network: Network) -> Network:
    """The network in which each running sum is a column: the sum before it, and its new terms."""
    from scipy import sparse

    matrix, is_continuous = network.problem.matrix, network.is_continuous
    is_left, sums, previous = np.ones(matrix.shape[0], dtype=bool), list[_Sum](), list[int]()
    while chain := _chain(matrix, is_continuous, is_left):
        is_left[[row for each in chain for row, _ in each.rows]] = False
        previous += [-1, *range(len(sums), len(sums) + len(chain) - 1)]
        sums += reversed(chain)
    if not sums:
        return network

    height, width = matrix.shape
    columns, values = list[Ints](), list[Floats]()
    rest = matrix.copy()
    for each, before in zip(sums, previous, strict=True):
        for row, _ in each.rows:
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            rest.data[entries][np.isin(matrix.indices[entries], each.columns)] = 0
        if before < 0:
            columns.append(each.columns)
            values.append(each.values)
            continue
        is_new = ~np.isin(each.columns, sums[before].columns)
        columns.append(np.append(each.columns[is_new], width + before))
        values.append(
            np.append(each.values[is_new], each.values[~is_new][0] / sums[before].values[0])
        )
    starts = np.cumsum([0, *map(len, columns)])
    parts = np.concatenate(values), np.concatenate(columns), starts
    definitions = sparse.csr_array(parts, shape=(len(sums), width + len(sums)))
    rows, factors = np.array([pair for each in sums for pair in each.rows]).T
    levels = np.arange(len(sums)).repeat([len(each.rows) for each in sums])
    uses = sparse.csr_array((factors, (rows.astype(np.intp), levels)), shape=(height, len(sums)))
    return network.with_defined_columns(rest, uses, definitions)


def _chain(
    matrix: SparseMatrix, is_continuous: Bools, is_left: Bools, enough: float = np.inf
) -> list[_Sum]:
    """The sums that the longest row which is left contains, the longest first. Empty if too few."""
    row_of_entries = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    degrees = np.bincount(matrix.indices, minlength=matrix.shape[1])
    # A column that one row alone has, such as a slack, is no part of a sum.
    is_shared = degrees > 1
    counts = np.bincount(row_of_entries, is_shared[matrix.indices], matrix.shape[0]) * is_left
    if counts.max(initial=0) < _FEWEST_SUMS:
        return []

    def terms(row: int) -> tuple[Ints, Floats]:
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns, values = matrix.indices[entries], matrix.data[entries]
        order = np.argsort(columns)
        order = order[is_shared[columns[order]]]
        return columns[order], values[order]

    longest = int(counts.argmax())
    chain = [_Sum(*terms(longest), [])]
    earliest = chain[0].columns[degrees[chain[0].columns].argmax()]
    rows = row_of_entries[matrix.indices == earliest]
    rows, misses = rows[is_left[rows]], 0
    for row in rows[np.argsort(-counts[rows], kind="stable")].tolist():
        columns, values = terms(row)
        if (factor := _factor_within(chain[-1], columns, values)) is None:
            misses += 1
        elif len(columns) == len(chain[-1].columns):
            chain[-1].rows.append((row, factor))
        elif len(columns) > 1:
            chain.append(_Sum(columns, values, [(row, 1.0)]))
            misses = 0
        if misses > _MOST_MISSES or len(chain) >= enough:
            break
    is_chain = len(chain) >= _FEWEST_SUMS and is_continuous[chain[0].columns].any()
    return chain if is_chain else []


def _factor_within(whole: _Sum, columns: Ints, values: Floats) -> float | None:
    """The factor by which some terms are a part of a sum, or None if they are none."""
    places = whole.columns.searchsorted(columns).clip(max=len(whole.columns) - 1)
    if (whole.columns[places] != columns).any():
        return None
    ratios = values / whole.values[places]
    return float(ratios[0]) if np.ptp(ratios) <= SAME_RATIO * abs(ratios[0]) else None
