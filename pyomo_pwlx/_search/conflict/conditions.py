"""A model as a numbered list of conditions, of which any subset makes a model of its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._search.model import OrderedSet
from pyomo_pwlx._types import SparseMatrix


class Kind(IntEnum):
    """The kinds of condition. The first three are relations, the others of one column."""

    ROW = 0
    MEMBER = 1
    SOS_SET = 2
    BOUNDS = 3
    FIXED = 4
    INTEGER = 5


class MemberCondition(NamedTuple):
    statement: Statement
    columns: list[int]  #: The columns of its indicator, inputs and outputs.
    #: The columns of the scale and the indicator, if its first column is their product.
    factors: Sequence[int] = ()
    #: The integer columns that make its jumps exact, if any, and its function without those.
    integers: Sequence[int] = ()
    with_margins: Function | None = None

    @property
    def scale_column(self) -> int:
        return self.factors[0] if self.factors else self.columns[0]


class TrialModel(NamedTuple):
    """The model of some conditions. Its members' statements do not yet know its bounds."""

    problem: MatrixProblem
    members: list[MemberCondition]
    sets: list[OrderedSet]
    rows: Ints  #: The whole model's row behind each of the first rows.
    columns: Ints  #: The whole model's column behind each, in ascending order.


@dataclass(frozen=True, eq=False)
class Conditions:
    """A model's conditions, numbered kind by kind in the order of `Kind`.

    That a binary is 0 or 1 always holds, and is no condition.

    Attributes:
        problem: Its last `n_defined` columns stand for expressions, and its last rows define them.
        fixed_at: For each column, its fixed value or NaN. The bounds are those beside that.
    """

    problem: MatrixProblem
    n_defined: int
    fixed_at: Floats
    members: Sequence[MemberCondition]
    sets: Sequence[OrderedSet]

    @cached_property
    def starts(self) -> Ints:
        """The first number of each kind, and then the count of all."""
        n_rows, n_variables = np.subtract(self.problem.matrix.shape, self.n_defined)
        return np.cumsum([0, n_rows, len(self.members), len(self.sets), *[n_variables] * 3])

    @property
    def relations(self) -> Ints:
        return np.arange(self.starts[Kind.BOUNDS])

    @property
    def n_variables(self) -> int:
        return len(self.problem.cost) - self.n_defined

    @cached_property
    def is_binary(self) -> Bools:
        problem = self.problem
        return problem.integer & (problem.lower >= 0) & (problem.upper <= 1)

    @cached_property
    def touches(self) -> SparseMatrix:
        """(relations, variables): not 0 where a relation has a variable, in an expression too."""
        from scipy import sparse

        count, matrix = self.n_variables, abs(self.problem.matrix)
        referred = [[*each.columns, *each.factors] for each in self.members]
        referred += [each.columns for each in self.sets]
        columns = np.array([j for each in referred for j in each], dtype=np.intp)
        parts = np.ones(len(columns)), columns, np.cumsum([0, *map(len, referred)])
        direct = sparse.csr_array(parts, shape=(len(referred), matrix.shape[1]))
        own, definitions = matrix[: self.starts[1], :count], matrix[self.starts[1] :, :count]
        return sparse.vstack([own, direct[:, :count] + direct[:, count:] @ definitions], "csr")

    def identify(self, condition: int) -> tuple[Kind, int]:
        """A condition's kind, and the position of its row, member, set or column."""
        kind = Kind(int(np.searchsorted(self.starts, condition, side="right")) - 1)
        return kind, int(condition - self.starts[kind])

    def positions(self, chosen: Ints, kind: Kind) -> Ints:
        first, end = self.starts[kind : kind + 2]
        return np.sort(chosen[(chosen >= first) & (chosen < end)]) - first

    def variables_of(self, relations: Ints) -> Ints:
        return np.unique(self.touches[relations].indices)

    def variables_in(self, chosen: Ints) -> Ints:
        """The variables on which any of these conditions bears. One may come up twice."""
        own = (self.positions(chosen, kind) for kind in (Kind.BOUNDS, Kind.FIXED, Kind.INTEGER))
        return np.concatenate([self.variables_of(chosen[chosen < self.starts[Kind.BOUNDS]]), *own])

    def variables_behind(self, column: int) -> Ints:
        """The column itself, or the variables of the expression that it stands for."""
        if column < self.n_variables:
            return np.array([column])
        columns = self.problem.matrix[[column - self.n_variables + self.starts[1]]].indices
        return columns[columns < self.n_variables]

    def on_variables(self, columns: Ints) -> Ints:
        """The conditions on these columns that say anything."""
        problem, is_binary = self.problem, self.is_binary[columns]
        lower, upper = problem.lower[columns], problem.upper[columns]
        has = {
            Kind.BOUNDS: np.where(
                is_binary, upper - lower < 1, (lower > -np.inf) | (upper < np.inf)
            ),
            Kind.FIXED: ~np.isnan(self.fixed_at[columns]),
            Kind.INTEGER: problem.integer[columns] & ~is_binary,
        }
        return np.concatenate([self.starts[kind] + columns[has[kind]] for kind in has])

    def completed(self, relations: Ints) -> Ints:
        """The relations, and then all conditions on their variables."""
        return np.append(relations, self.on_variables(self.variables_of(relations)))

    def everything(self) -> Ints:
        return np.append(self.relations, self.on_variables(np.arange(self.n_variables)))

    def trial(self, chosen: Ints) -> TrialModel:
        rows, of_members, of_sets, *of_columns = (self.positions(chosen, kind) for kind in Kind)
        members, sets = [self.members[i] for i in of_members], [self.sets[i] for i in of_sets]
        referred = np.unique(np.fromiter(_columns_of(members, sets), np.intp))
        defined = referred[referred >= self.n_variables]
        variables = self.variables_of(chosen[chosen < self.starts[Kind.BOUNDS]])
        columns = np.unique(np.concatenate([variables, referred, *of_columns]))
        all_rows = np.append(rows, defined - self.n_variables + self.starts[1])

        whole, is_binary = self.problem, self.is_binary[columns]
        is_bounded, is_fixed, is_integer = (np.isin(columns, each) for each in of_columns)
        lower = np.where(is_bounded, whole.lower[columns], np.where(is_binary, 0, -np.inf))
        upper = np.where(is_bounded, whole.upper[columns], np.where(is_binary, 1, np.inf))
        problem = MatrixProblem(
            whole.matrix[all_rows][:, columns],
            whole.row_lower[all_rows],
            whole.row_upper[all_rows],
            np.zeros(len(columns)),
            0.0,
            np.where(is_fixed, self.fixed_at[columns], lower),
            np.where(is_fixed, self.fixed_at[columns], upper),
            is_binary | is_integer,
        )
        for at, member in enumerate(members):
            if member.with_margins and not problem.integer[np.isin(columns, member.integers)].all():
                statement = member.statement._replace(function=member.with_margins)
                members[at] = member._replace(statement=statement)
        if len(columns) < len(whole.cost):
            place = dict(zip(columns.tolist(), range(len(columns)), strict=True)).__getitem__
            members = [
                MemberCondition(
                    each.statement, [*map(place, each.columns)], [*map(place, each.factors)]
                )
                for each in members
            ]
            sets = [OrderedSet(each.order, [*map(place, each.columns)]) for each in sets]
        return TrialModel(problem, members, sets, rows, columns)


def _columns_of(members: Sequence[MemberCondition], sets: Sequence[OrderedSet]) -> Iterator[int]:
    for member in members:
        yield from member.columns
        yield from member.factors
    for each in sets:
        yield from each.columns
