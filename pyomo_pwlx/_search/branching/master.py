"""The rows of the LP, and the column that each vertex would have in them.

    (inputs, outputs) = on anchor + sum_v weight_v vertex_v,        sum_v weight_v = on

Wherever it can be, the first equation is put into the model's own rows in place of the variable.
An output that is only in the objective then costs no row and no column. Otherwise it is a row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._search.branching.vertices import VertexTable
from pyomo_pwlx._types import SparseMatrix

# A variable in more rows than this keeps its column, since every vertex would repeat them.
_MOST_ROWS_TO_REPEAT = 6


class VertexColumns(NamedTuple):
    """The LP's columns for some vertices, in compressed sparse column form."""

    cost: Floats
    starts: Ints
    rows: Ints
    values: Floats


class Master:
    """The LP before any vertex is in it.

    Attributes:
        base: Its rows, and its columns other than weights.
        kept: The model's column behind each of those. That of a replaced output is its slack.
        place: The inverse of `kept`; -1 for a column that is not there.
        replaced: (terms, axes): whether the axis stands in for its variable.
        is_free: (terms, axes): the outputs that are in no row, and so can be set at will.
    """

    def __init__(self, problem: MatrixProblem, table: VertexTable, uses: Ints) -> None:
        """Build the LP. `uses` counts how often members and SOS sets refer to each column."""
        from scipy import sparse

        self._table, self._problem = table, problem
        terms, axes = table.columns.shape
        own = sparse.csc_array(problem.matrix)
        width = own.shape[1]
        rows_used = np.diff(own.indptr)[table.columns]
        exists = table.columns >= 0
        self.replaced = exists & (rows_used <= _MOST_ROWS_TO_REPEAT) & self._replaceable(uses)
        is_output = np.arange(axes) >= np.array([f.n_inputs for f in table.functions])[:, None]
        self.is_free: Bools = self.replaced & (rows_used == 0) & is_output

        # Axis a of term t is number t (axes + 1) + a. The last of each term is its total weight.
        number = np.arange(terms * (axes + 1)).reshape(terms, axes + 1)
        linked = exists & ~self.replaced
        ties = np.append(number[:, :-1][linked], number[:, -1])
        tied = np.append(table.columns[linked], table.on)
        picks = _selection(
            table.columns[self.replaced], number[:, :-1][self.replaced], (width, number.size)
        )
        tie_rows = np.arange(len(ties))
        effect = sparse.vstack([own @ picks, _selection(tie_rows, ties, (len(ties), number.size))])
        self._axis_cost = (problem.cost @ picks).reshape(number.shape)

        matrix = sparse.vstack([own, -_selection(tie_rows, tied, (len(ties), width))])
        sign = np.append(table.sign[linked], np.zeros(terms))
        level = np.append(np.zeros(linked.sum()), table.on < 0)
        row_lower = np.append(problem.row_lower, np.where(sign > 0, -np.inf, level))
        row_upper = np.append(problem.row_upper, np.where(sign < 0, np.inf, level))

        # An anchor is a constant, or else goes with its indicator.
        anchor = np.pad(table.anchor, [(0, 0), (0, 1)])
        constant = (anchor * (table.on < 0)[:, None]).ravel()
        switches = _selection(number.ravel(), table.on.repeat(axes + 1), (number.size, width))
        with_on = sparse.csr_array(switches.multiply(anchor.reshape(-1, 1)))
        lower, upper = self._column_bounds()
        gone = np.zeros(width, dtype=bool)
        gone[table.columns[self.replaced]] = True
        self.kept = np.flatnonzero(~gone | (lower < upper))
        self.place = np.full(width, -1)
        self.place[self.kept] = np.arange(len(self.kept))
        self.base = MatrixProblem(
            matrix=sparse.csr_array(matrix + effect @ with_on)[:, self.kept],
            row_lower=row_lower - effect @ constant,
            row_upper=row_upper - effect @ constant,
            cost=(problem.cost + self._axis_cost.ravel() @ with_on)[self.kept],
            offset=problem.offset + float(self._axis_cost.ravel() @ constant),
            lower=lower[self.kept],
            upper=upper[self.kept],
            integer=np.zeros(len(self.kept), dtype=bool),
        )
        self._lay_out_columns(effect)

    def prices(self, duals: Floats, with_costs: bool = True) -> Floats:
        """Each term's price on each axis and on its weight: a vertex times these is its cost."""
        charged = np.einsum("tr,tra->ta", duals.take(self._rows), self._factors)
        return self._axis_cost - charged if with_costs else -charged

    def columns_of(self, vertices: Ints) -> VertexColumns:
        terms, points = self._table.owner[vertices], self._table.points[vertices]
        values = np.einsum("vra,va->vr", self._factors[terms], points)
        used = values != 0
        lengths = used.sum(axis=1)
        cost = np.einsum("va,va->v", self._axis_cost[terms], points)
        return VertexColumns(
            cost, lengths.cumsum() - lengths, self._rows[terms][used], values[used]
        )

    def model_point(self, values: Floats, sums: Floats) -> Floats:
        """The model's columns, from those of `base` and each term's sum of weighted vertices."""
        table = self._table
        point = np.zeros(len(self.place))
        point[self.kept] = values
        point[table.columns[self.replaced]] += self.placed(point, sums)[self.replaced]
        return point

    def placed(self, point: Floats, sums: Floats) -> Floats:
        """Where the weights put each term on each axis, given the indicators in `point`."""
        table = self._table
        on = np.where(table.on < 0, 1, point[table.on])
        return sums[:, :-1] + on[:, None] * table.anchor

    def _replaceable(self, uses: Ints) -> Bools:
        """The axes whose variable is theirs alone, and whose bounds the function keeps anyway."""
        table, problem, columns = self._table, self._problem, self._table.columns
        least, most = table.least + table.anchor, table.most + table.anchor
        switched = (table.on >= 0)[:, None]
        least, most = np.where(switched, [np.minimum(least, 0), np.maximum(most, 0)], [least, most])
        slack = self._slack_sign()
        least[slack < 0], most[slack > 0] = -np.inf, np.inf
        within = (problem.lower[columns] <= least) & (most <= problem.upper[columns])
        return within & (uses[columns] == 1) & ~problem.integer[columns]

    def _slack_sign(self) -> Floats:
        return self._table.sign * ~self._table.relaxed[:, None]

    def _column_bounds(self) -> tuple[Floats, Floats]:
        table = self._table
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        replaced, slack = table.columns[self.replaced], self._slack_sign()[self.replaced]
        lower[replaced] = np.where(slack < 0, -np.inf, 0)
        upper[replaced] = np.where(slack > 0, np.inf, 0)
        on = table.on[table.on >= 0]
        lower[on], upper[on] = np.maximum(lower[on], 0), np.minimum(upper[on], 1)
        return lower, upper

    def _lay_out_columns(self, effect: SparseMatrix) -> None:
        """For each term, the few rows that its vertices are in, and each axis's factor there."""
        terms, size = self._axis_cost.shape
        entries, n_rows = effect.T.tocoo(), effect.shape[0]
        term, axis = np.divmod(entries.row.astype(np.intp), size)
        pairs, pair = np.unique(term * n_rows + entries.col, return_inverse=True)
        slot = pair - np.searchsorted(pairs, term * n_rows)
        self._rows = np.zeros((terms, slot.max(initial=0) + 1), dtype=np.int32)
        self._factors = np.zeros((*self._rows.shape, size))
        self._rows[term, slot], self._factors[term, slot, axis] = entries.col, entries.data


def _selection(rows: Ints, columns: Ints, shape: tuple[int, int]) -> SparseMatrix:
    """Ones at these places, except where the column is -1."""
    from scipy import sparse

    used = columns >= 0
    return sparse.csr_array((np.ones(used.sum()), (rows[used], columns[used])), shape=shape)
