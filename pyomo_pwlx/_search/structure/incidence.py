"""Which constraint uses which column, and the small model that some constraints make."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._formulations.rows.runs import run_of_piece
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints, sums_by
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._search.model import MemberBatch, OrderedSet, SearchModel
from pyomo_pwlx._search.presolve.coarse_curves import SHORT, is_long
from pyomo_pwlx._types import SparseMatrix

#: A row or a column with more links than this is shared by too many steps to go with one window.
MOST_LINKS = 64


class Submodel(NamedTuple):
    """Some constraints as a model of their own, and where its items are in the whole."""

    model: SearchModel
    columns: Ints
    rows: Ints
    members: Ints  #: Their numbers as constraints, like those of the SOS sets.
    sets: Ints


class Incidence:
    """The graph of a flattened model's constraints and free columns.

    Attributes:
        links: (constraints, columns): 1 where a constraint uses a column that is not fixed.
        sizes, degrees: How many links each constraint has, and each column.
    """

    def __init__(self, model: SearchModel) -> None:
        from scipy import sparse

        self.model, problem = model, model.problem
        self._first_member = len(problem.row_lower)
        self._first_set = self._first_member + len(model.statements)
        listed = [*model.columns, *(each.columns for each in model.sets)]
        ends = problem.matrix.nnz + np.cumsum([len(each) for each in listed], dtype=np.intp)
        columns = np.append(problem.matrix.indices, np.fromiter(chain(*listed), np.intp))
        self.is_free: Bools = problem.lower != problem.upper
        self.links: SparseMatrix = sparse.csr_array(
            (self.is_free[columns].astype(float), columns, np.append(problem.matrix.indptr, ends)),
            shape=(self._first_member + len(listed), len(problem.cost)),
        )
        self.links.sum_duplicates()
        self.links.eliminate_zeros()
        self.links.data[:] = 1
        self.sizes: Ints = np.diff(self.links.indptr)
        self.degrees: Ints = np.bincount(self.links.indices, minlength=len(problem.cost))

    @cached_property
    def is_row(self) -> Bools:
        return np.arange(len(self.sizes)) < self._first_member

    @cached_property
    def is_active(self) -> Bools:
        """The constraints other than rows that have been cleared away."""
        problem, is_active = self.model.problem, ~self.is_row
        is_active[self.is_row] = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        return is_active

    @cached_property
    def choices(self) -> Floats:
        """For each constraint, how much there is to choose: its pieces, and its share of integers.

        This measures the size of a part or a window. It is 0 for a short convex function.
        """
        model = self.model
        choices = self.links @ (model.problem.integer / np.maximum(self.degrees, 1))
        for members in model.batches:
            pieces = min(members.functions[0].n_pieces, SHORT)
            choices[self._first_member + members.positions] += pieces * _has_choices(members)
        choices[self._first_set :] += [min(len(each.columns), SHORT) for each in model.sets]
        return choices * (self.sizes > 0)

    @cached_property
    def n_runs(self) -> int:
        """The sum of `choices`, but with a curve counting its convex runs, as it does in a MIP."""
        model = self.model
        count = model.problem.integer.sum() + sum(len(each.columns) for each in model.sets)
        for members in model.batches:
            first = members.functions[0]
            runs = np.full(len(members.functions), first.n_pieces)
            if isinstance(first, Curve) and members.sense != "==" and not first._overlaps:
                runs = 1 + run_of_piece(first._layout, members.batch.vertices, members.sense)[:, -1]
            count += np.minimum(runs, SHORT)[_has_choices(members)].sum()
        return int(count)

    def with_costs_of(self, other: SearchModel) -> Incidence:
        """The same graph, of the model with another's objective."""
        changed = copy(self)
        changed.model = self.model.with_costs_of(other)
        return changed

    def columns_of(self, constraints: Ints) -> Ints:
        """The free columns that any of these constraints uses, in ascending order."""
        return np.unique(_entries_of(self.links, constraints))

    def count_uses(self, constraints: Ints) -> tuple[Ints, Ints]:
        """The free columns of these constraints, and how many of the constraints use each."""
        return np.unique(_entries_of(self.links, constraints), return_counts=True)

    def constraints_of(self, columns: Ints) -> Ints:
        """The constraints that use any of these columns, in ascending order."""
        return np.unique(_entries_of(self._by_column, columns))

    def submodel(self, constraints: Ints, free: Ints, values: Floats) -> Submodel:
        """The model of these constraints, in which all but the `free` columns keep their `values`.

        Its objective has the costs of the free columns, and no constant.
        """
        whole, problem = self.model, self.model.problem
        rows, members, sets = np.split(
            constraints, constraints.searchsorted([self._first_member, self._first_set])
        )
        positions = (members - self._first_member).tolist()
        own_sets = [whole.sets[at] for at in (sets - self._first_set).tolist()]
        listed = [*(whole.columns[at] for at in positions), *(each.columns for each in own_sets)]
        columns = np.union1d(free, np.fromiter(chain(*listed), np.intp))
        is_free = np.isin(columns, free, assume_unique=True)

        matrix, constant = _split_columns(problem.matrix[rows], columns, values)
        small = MatrixProblem(
            matrix=matrix,
            row_lower=problem.row_lower[rows] - constant,
            row_upper=problem.row_upper[rows] - constant,
            cost=problem.cost[columns] * is_free,
            offset=0.0,
            lower=np.where(is_free, problem.lower[columns], values[columns]),
            upper=np.where(is_free, problem.upper[columns], values[columns]),
            integer=problem.integer[columns] & is_free,
        )
        place = dict(zip(columns.tolist(), range(len(columns)), strict=True))
        placed = [[place[column] for column in each] for each in listed]
        placed_sets = zip(own_sets, placed[len(positions) :], strict=True)
        model = SearchModel(
            small,
            [whole.statements[at] for at in positions],
            placed[: len(positions)],
            sets=[OrderedSet(each.order, own) for each, own in placed_sets],
        )
        return Submodel(model, columns, rows, members, sets)

    @cached_property
    def _by_column(self) -> SparseMatrix:
        return self.links.T.tocsr()


def runs_of(starts: Ints, stops: Ints) -> Ints:
    """The numbers from each start up to its stop, one run after another."""
    lengths = stops - starts
    return (stops - lengths.cumsum()).repeat(lengths) + np.arange(lengths.sum())


def _has_choices(members: MemberBatch) -> Bools:
    """Whether each member has choices. A long curve counts, as it is slow to prove convex."""
    if is_long(members.functions[0]):
        return np.ones(len(members.functions), dtype=bool)
    return ~members.is_convex


def _entries_of(matrix: SparseMatrix, rows: Ints) -> Ints:
    """The columns of the entries in some rows. SciPy's own indexing is slow for few rows."""
    return matrix.indices[runs_of(matrix.indptr[rows], matrix.indptr[rows + 1])].astype(np.intp)


def _split_columns(
    matrix: SparseMatrix, columns: Ints, values: Floats
) -> tuple[SparseMatrix, Floats]:
    """The matrix of these columns alone, and what the others add to each row at their values."""
    from scipy import sparse

    count = matrix.shape[0]
    row = np.arange(count).repeat(np.diff(matrix.indptr))
    is_kept = np.isin(matrix.indices, columns)
    terms = matrix.data[~is_kept] * values[matrix.indices[~is_kept]]
    starts = np.append(0, np.bincount(row[is_kept], minlength=count).cumsum())
    parts = matrix.data[is_kept], columns.searchsorted(matrix.indices[is_kept]), starts
    kept = sparse.csr_array(parts, shape=(count, len(columns)))
    return kept, sums_by(row[~is_kept], terms, count)
