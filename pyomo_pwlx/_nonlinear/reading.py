"""Read a Pyomo model that has non-linear rows: the rest as arrays, and those rows as nodes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyomo.core import Objective
from pyomo.core.expr import identify_variables

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._modeling.compiled import CompiledModel
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.internals.blocks import hidden
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.present_forms import named_from_inside
from pyomo_pwlx._modeling.statements import closed_statements
from pyomo_pwlx._nonlinear.expressions.nodes import Affine, Node, call, number
from pyomo_pwlx._nonlinear.expressions.pyomo_nodes import is_linear, read_number, read_operation
from pyomo_pwlx._nonlinear.model import NonlinearModel, NonlinearRow
from pyomo_pwlx._search.model import OrderedSet, SearchModel
from pyomo_pwlx._types import PyomoBlock, PyomoExpression, PyomoRow


class ReadModel(NamedTuple):
    compiled: CompiledModel
    model: NonlinearModel


def body_of(row: PyomoRow) -> PyomoExpression:
    return row.expr if row.ctype is Objective else row.body


def nonlinear_rows(model: PyomoBlock) -> list[PyomoRow]:
    """The active constraints and objectives that are not linear."""
    return [row for row in readable_rows(model) if not is_linear(body_of(row))]


def read_model(
    model: PyomoBlock, members: Sequence[PiecewiseData], rows: Sequence[PyomoRow]
) -> ReadModel:
    """`rows` are the non-linear ones. They count whether they are active or not."""
    variables = [v for row in rows for v in identify_variables(body_of(row), include_fixed=False)]
    with hidden(rows):
        compiled = CompiledModel(model, members, variables)
    goals = [row for row in rows if row.ctype is Objective]
    if len(active := [each for each in (*goals, compiled.objective) if each is not None]) > 1:
        names = ", ".join(each.name for each in active)
        raise DataError(f"The model has several active objectives: {names}. Keep one active.")
    reader, objective = _Reader(compiled), NonlinearRow("", number(0))
    for goal in goals:
        compiled.objective, compiled.sign = goal, int(goal.sense)
        objective = NonlinearRow(goal.name, call("*", number(compiled.sign), reader.body(goal)))
    constraints = [
        NonlinearRow(
            row.name,
            reader.body(row),
            -math.inf if row.lb is None else row.lb,
            math.inf if row.ub is None else row.ub,
        )
        for row in rows
        if row.ctype is not Objective
    ]
    sets = list(map(OrderedSet, (each.level for each in compiled.sos), compiled.sos_columns))
    statements = closed_statements(members)
    linear = SearchModel(compiled.problem, statements, compiled.symbols, compiled.sign, sets)
    return ReadModel(compiled, NonlinearModel(linear, constraints, objective, compiled.variables))


class _Reader:
    def __init__(self, compiled: CompiledModel) -> None:
        self._column = compiled.column
        self._named: dict[int, Node] = {}

    def body(self, row: PyomoRow) -> Node:
        try:
            for named in named_from_inside(body_of(row), self._named):
                self._node(named)
            return self._node(body_of(row))
        except DataError as error:
            raise DataError(f"{row.name}: {error}") from None

    def _node(self, expression: PyomoExpression) -> Node:
        if not getattr(expression, "is_potentially_variable", bool)():
            return read_number(expression)
        if expression.is_variable_type():
            is_free = not expression.fixed
            return Affine.of(self._column[id(expression)]) if is_free else read_number(expression)
        if not expression.is_named_expression_type():
            return read_operation(expression, self._node)
        if id(expression) not in self._named:
            self._named[id(expression)] = self._node(expression.expr)
        return self._named[id(expression)]
