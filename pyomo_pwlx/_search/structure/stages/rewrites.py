"""Bring the ways of writing a store to one form, in which one column links each step to the next.

These are steps of a MIP presolve: implied integers, substitution of singleton columns and doubleton
equations, and parallel rows and columns. `running_sums.py` adds a level that was left out.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, sums_by
from pyomo_pwlx._numerics.tolerances import SAME_RATIO
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.idle_rows import without_idle_rows
from pyomo_pwlx._search.structure.stages.implied_integers import find_implied_integers
from pyomo_pwlx._search.structure.stages.network import Network
from pyomo_pwlx._search.structure.stages.running_sums import with_levels_for_sums
from pyomo_pwlx._types import SparseMatrix

_ROUNDS_OF_SUBSTITUTION = 8
# A pivot is at least this share of its row's largest entry on a continuous column.
_LEAST_PIVOT = 1e-4


def rewritten(network: Network, clock: Clock) -> Network:
    """A network with the same optimum, for any costs whose signs are as they are now, or 0."""
    network = _with_implied_integers(_tidied(network))
    network = _with_equations_solved(with_levels_for_sums(network), clock)
    merged = _with_parallel_columns_merged(_with_parallel_rows_merged(network))
    network = network if merged is network else _with_equations_solved(merged, clock)
    network = _with_members_linked(network)
    fixed = np.where(network.is_free, 0, network.problem.lower)
    shift = network.shift + network.expansion @ fixed
    return network._replace(expansion=network.expansion @ _diagonal(network.is_free), shift=shift)


def _tidied(network: Network) -> Network:
    """The network without its idle rows, and with its fixed columns in the rows' limits."""
    problem = without_idle_rows(SearchModel(network.problem, [], [])).problem
    is_fixed, matrix = problem.lower == problem.upper, problem.matrix
    constant = matrix @ np.where(is_fixed, problem.lower, 0)
    matrix.data[is_fixed[matrix.indices]] = 0
    matrix.eliminate_zeros()
    limits = {"row_lower": problem.row_lower - constant, "row_upper": problem.row_upper - constant}
    return network._replace(problem=problem._replace(**limits))


def _restated(network: Network, change: SparseMatrix, shift: Floats) -> Network:
    """The network's rows and costs for a point z that stands for `change @ z + shift`."""
    problem = network.problem
    matrix, constant = _product(problem.matrix, change), problem.matrix @ shift
    problem = problem._replace(
        matrix=matrix,
        row_lower=problem.row_lower - constant,
        row_upper=problem.row_upper - constant,
        cost=problem.cost @ change,
    )
    expansion, shift = network.expansion @ change, network.shift + network.expansion @ shift
    return network._replace(problem=problem, expansion=expansion, shift=shift)


def _product(left: SparseMatrix, right: SparseMatrix) -> SparseMatrix:
    """The product, without the entries that rounding alone has left."""
    product = left @ right
    product = product.multiply(abs(product) > SAME_RATIO * (abs(left) @ abs(right))).tocsr()
    product.eliminate_zeros()
    return product


def _diagonal(values: Floats | Bools) -> SparseMatrix:
    from scipy import sparse

    places = np.arange(len(values) + 1)
    return sparse.csr_array((values.astype(float), places[:-1], places))


def _with_implied_integers(network: Network) -> Network:
    """The network in which each implied integer is an integer, in its own unit."""
    is_implied, units, most = find_implied_integers(network)
    if not is_implied.any():
        return network
    network = _restated(network, _diagonal(np.where(is_implied, units, 1)), np.zeros(len(units)))
    problem = network.problem
    upper, integer = np.where(is_implied, most, problem.upper), problem.integer | is_implied
    return network._replace(problem=problem._replace(upper=upper, integer=integer))


def _with_equations_solved(network: Network, clock: Clock) -> Network:
    """Substitute each alias, and each column that is in one equation alone."""
    for _ in range(_ROUNDS_OF_SUBSTITUTION):
        clock.require_time()
        if not len(pivots := _pivots(network)):
            break
        network = _tidied(_substituted(network, pivots))
    return network


def _pivots(network: Network) -> Ints:
    """Entries whose columns their equations can define, and are in none of the others."""
    problem = network.problem
    row, column, sizes = problem.row_of_entries, problem.matrix.indices, np.abs(problem.matrix.data)
    height, width = problem.matrix.shape
    degrees, is_continuous = np.bincount(column, minlength=width), network.is_continuous[column]
    largest = np.zeros(height)
    np.maximum.at(largest, row[is_continuous], sizes[is_continuous])
    is_usable = is_continuous & ~network.in_member[column] & (sizes >= _LEAST_PIVOT * largest[row])
    is_usable &= (problem.row_lower == problem.row_upper)[row]
    is_usable &= (degrees[column] == 1) | (np.diff(problem.matrix.indptr) == 2)[row]

    # Each row takes the column in the fewest rows, and of those the one with the widest range.
    usable = np.flatnonzero(is_usable)
    widths = (problem.upper - problem.lower)[column[usable]] * sizes[usable]
    usable = usable[np.lexsort((-widths, degrees[column[usable]], row[usable]))]
    pivots = usable[np.unique(row[usable], return_index=True)[1]]

    # Of two that get in each other's way, a lot decides.
    lots = np.full(height, -1)
    lots[row[pivots]] = np.random.default_rng(0).permutation(len(pivots))
    claim, user, rival = np.full(width, -1), np.full(width, -1), np.full(height, -1)
    np.maximum.at(claim, column[pivots], lots[row[pivots]])
    np.maximum.at(user, column, lots[row])
    np.maximum.at(rival, row, claim[column])
    return pivots[lots[row[pivots]] >= np.maximum(user[column[pivots]], rival[row[pivots]])]


def _substituted(network: Network, pivots: Ints) -> Network:
    """Each pivot's column is gone, and its equation has become the row that keeps its bounds."""
    from scipy import sparse

    problem = network.problem
    rows, columns = problem.row_of_entries[pivots], problem.matrix.indices[pivots]
    factors, (height, width) = problem.matrix.data[pivots], problem.matrix.shape
    picks = sparse.csr_array((1 / factors, (columns, rows)), shape=(width, height))
    is_kept = np.ones(width, dtype=bool)
    is_kept[columns] = False
    change = (_diagonal(np.ones(width)) - picks @ problem.matrix) @ _diagonal(is_kept)
    shift = np.zeros(width)
    shift[columns] = problem.row_lower[rows] / factors

    # The equation is written as the column's bounds, and is then restated like every row.
    matrix = problem.matrix.copy()
    matrix.data[np.isin(problem.row_of_entries, rows)] = 0
    matrix.data[pivots] = np.abs(factors)
    row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
    row_lower[rows] = problem.lower[columns] * np.abs(factors)
    row_upper[rows] = problem.upper[columns] * np.abs(factors)
    problem = problem._replace(
        matrix=matrix,
        row_lower=row_lower,
        row_upper=row_upper,
        lower=np.where(is_kept, problem.lower, 0),
        upper=np.where(is_kept, problem.upper, 0),
    )
    return _restated(network._replace(problem=problem), change, shift)


def _parallel(vectors: SparseMatrix) -> tuple[SparseMatrix, SparseMatrix]:
    """Sort out the rows of two or more entries that are multiples of others.

    Returns one row of each such group, and the factors by which each row is made of those.
    """
    from scipy import sparse

    vectors = sparse.csr_array(vectors).sorted_indices()
    long = np.flatnonzero(np.diff(vectors.indptr) >= 2)
    leading = vectors.data[vectors.indptr[long]]
    normal = _diagonal(1 / leading) @ vectors[long] if len(long) else vectors[long]
    hashes = normal @ np.random.default_rng(0).uniform(1, 2, vectors.shape[1])
    order = np.argsort(hashes)
    is_new = np.diff(hashes[order], prepend=-np.inf) > SAME_RATIO * np.abs(hashes[order])
    first = np.empty(len(long), dtype=np.intp)
    first[order] = order[is_new][is_new.cumsum() - 1]
    ones = np.ones(vectors.shape[1])
    is_same = abs(normal - normal[first]) @ ones <= SAME_RATIO * (abs(normal) @ ones)
    is_same &= np.diff(normal.indptr) == np.diff(normal.indptr)[first]
    is_same &= np.bincount(first[is_same], minlength=len(long))[first] > 1
    kept, group = np.unique(first[is_same], return_inverse=True)
    factors = leading[is_same] / leading[first[is_same]], (long[is_same], group)
    return vectors[long[kept]], sparse.csr_array(factors, shape=(vectors.shape[0], len(kept)))


def _continuous_part(network: Network) -> SparseMatrix:
    part = network.problem.matrix @ _diagonal(network.is_continuous)
    part.eliminate_zeros()
    return part


def _with_parallel_rows_merged(network: Network) -> Network:
    """Give rows that limit the same sum, as the two of a ramp do, one column for it."""
    continuous = _continuous_part(network)
    sums, factors = _parallel(continuous)
    if not sums.shape[0]:
        return network
    rest = network.problem.matrix - _diagonal(np.diff(factors.indptr) > 0) @ continuous
    return _tidied(network.with_defined_columns(rest, factors, sums))


def _with_parallel_columns_merged(network: Network) -> Network:
    """Give columns that act alike in every row, as a stock and a backlog do, one for their sum."""
    patterns, factors = _parallel(_continuous_part(network).T)
    if not patterns.shape[0]:
        return network
    rest = network.problem.matrix @ _diagonal(np.diff(factors.indptr) == 0)
    return network.with_defined_columns(rest, patterns.T, factors.T)


def _with_members_linked(network: Network) -> Network:
    """Give each member that has no continuous column one, as an alias of its first."""
    from scipy import sparse

    cells, (height, width) = network.cells, network.problem.matrix.shape
    is_linked = sums_by(cells.owners, network.is_continuous[cells.columns], len(cells.shapes)) > 0
    if not (count := len(firsts := cells.starts[:-1][~is_linked])):
        return network
    aliases = np.ones(count), (np.arange(count), cells.columns[firsts])
    network = network.with_defined_columns(
        network.problem.matrix,
        sparse.csr_array((height, count)),
        sparse.csr_array(aliases, shape=(count, width)),
    )
    columns = cells.columns.copy()
    columns[firsts] = width + np.arange(count)
    return network._replace(cells=cells._replace(columns=columns))
