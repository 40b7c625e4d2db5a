"""Read a Pyomo model that has non-linear rows: the rest as arrays, and those rows as nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.core import Objective

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._expressions.nesting import is_repetitive
from pyomo_pwlx._expressions.nodes import Affine, Node, Operation, call, difference, number
from pyomo_pwlx._expressions.pyomo_nodes import NodeReader, body_of, is_linear, limits_of
from pyomo_pwlx._expressions.ranges.lifted import NO_OBJECTIVE, NonlinearRow
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.internals.blocks import hidden
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.reading.compiled import CompiledModel
from pyomo_pwlx._modeling.reading.present_forms import free_variables, named_from_inside, values_at
from pyomo_pwlx._modeling.reading.statements import closed_statements
from pyomo_pwlx._nonlinear import refusals
from pyomo_pwlx._nonlinear.model import NonlinearModel
from pyomo_pwlx._search.model import OrderedSet, SearchModel
from pyomo_pwlx._types import PyomoBlock, PyomoExpression, PyomoRow, PyomoVariable


class ReadNonlinearModel(NamedTuple):
    """A model as it was read, and the columns of its variables."""

    compiled: CompiledModel
    model: NonlinearModel


def nonlinear_rows(model: PyomoBlock) -> list[PyomoRow]:
    """The active constraints and objectives that are not linear."""
    return [row for row in readable_rows(model) if not is_linear(body_of(row))]


def read_model(
    model: PyomoBlock, members: Sequence[PiecewiseData], rows: Sequence[PyomoRow]
) -> ReadNonlinearModel:
    """Read the model, whose non-linear `rows` count whether they are active or not."""
    variables = [v for row in rows for v in free_variables(body_of(row)) if v.is_numeric_type()]
    with hidden(rows):
        compiled = CompiledModel(model, members, variables)
    goals = [row for row in rows if row.ctype is Objective]
    if len(active := [each for each in (*goals, compiled.objective) if each is not None]) > 1:
        names = ", ".join(each.name for each in active)
        raise DataError(f"The model has several active objectives: {names}. Keep one active.")
    reader, objective = _ColumnReader(compiled), NO_OBJECTIVE
    for goal in goals:
        compiled.objective, compiled.sign = goal, int(goal.sense)
        objective = NonlinearRow(goal.name, call("*", number(compiled.sign), reader.body(goal)))
    limited = [row for row in rows if row.ctype is not Objective]
    constraints = [NonlinearRow(row.name, reader.body(row), *limits_of(row)) for row in limited]
    sets = list(map(OrderedSet, (each.level for each in compiled.sos), compiled.sos_columns))
    statements = closed_statements(members)
    linear = SearchModel(compiled.problem, statements, compiled.symbols, compiled.sign, sets)
    if reader.definitions:
        free = np.full(len(reader.definitions), np.inf)
        linear = replace(linear, problem=linear.problem.with_columns(-free, free))
    bodies = [goals[0].expr if goals else 0, *(row.body for row in limited)]

    def own_values(point: Floats) -> Floats:
        given = dict(zip(map(id, compiled.variables), point.tolist(), strict=False))
        cost, *levels = values_at(bodies, given)
        return np.array([compiled.sign * cost, *levels, *np.zeros(len(reader.definitions))])

    added = [None] * (len(compiled.problem.cost) - len(compiled.variables))
    labels = [*compiled.variables, *added, *(row.name for row in reader.equations)]
    constraints += reader.equations
    read = NonlinearModel(linear, constraints, objective, labels, own_values, reader.definitions)
    return ReadNonlinearModel(compiled, read)


class _ColumnReader(NodeReader):
    """Reads rows in columns. If one repeats its named Expressions, each gets a column.

    Attributes:
        definitions, equations: For each such column, its node, and the row that says so.
    """

    def __init__(self, compiled: CompiledModel) -> None:
        super().__init__(self._of_variable)
        self._compiled, self._width = compiled, len(compiled.problem.cost)
        self.definitions: list[Node] = []
        self.equations: list[NonlinearRow] = []
        self._stand_ins: set[int] = set()

    def body(self, row: PyomoRow) -> Node:
        body = body_of(row)
        try:
            if not is_repetitive(body):
                return self.read(body)
            # One that only a branch evaluates may be undefined elsewhere, so it gets no equation.
            for named in named_from_inside(body, self._stand_ins, in_branches=False):
                self._give_column(named)
            if not is_repetitive(body, but_for=self._stand_ins):
                return self.read(body)
        except DataError as error:
            raise type(error)(f"{row.name}: {error}") from None
        raise refusals.too_repetitive(row)

    def _give_column(self, named: PyomoExpression) -> None:
        node = self.read(named)
        if isinstance(node, Operation):
            column = Affine.of(self._width + len(self.definitions))
            self.definitions.append(node)
            self.equations.append(NonlinearRow(named.name, difference(node, column), 0, 0))
            node = column
        self._stand_ins.add(id(named))
        for known in self._named.values():
            known[id(named)] = node

    def _of_variable(self, variable: PyomoVariable) -> Affine:
        """One with equal bounds is a number, so that an error can name the part that it breaks."""
        column, (lower, upper) = self._compiled.column[id(variable)], self._compiled.problem.bounds
        return number(lower[column]) if lower[column] == upper[column] else Affine.of(column)
