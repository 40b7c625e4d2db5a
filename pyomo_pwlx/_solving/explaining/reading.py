"""Read a model as conditions, with its fixed variables as columns so that they can be named."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pyomo.core import Constraint, Objective, Var
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunction

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.short_stops import ShortStop
from pyomo_pwlx._modeling.expressions import unfixed
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.internals.blocks import hidden, members_of
from pyomo_pwlx._modeling.member import PiecewiseData, one_per_component
from pyomo_pwlx._modeling.placement import require_changeable
from pyomo_pwlx._modeling.reading.compiled import CompiledModel
from pyomo_pwlx._modeling.reading.own_rows import NOT_LINEAR
from pyomo_pwlx._modeling.reading.present_forms import PresentForms
from pyomo_pwlx._modeling.reading.statements import closed_statements
from pyomo_pwlx._modeling.sided_jumps import stops_of
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._numerics.tolerances import INTEGER_TOLERANCE
from pyomo_pwlx._search.conflict.conditions import Conditions, MemberCondition
from pyomo_pwlx._search.model import OrderedSet
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoRow, PyomoVariable


class NamedConditions(NamedTuple):
    """The conditions, and what stands behind those of each kind."""

    conditions: Conditions
    rows: list[PyomoRow]
    members: list[PiecewiseData]
    sets: list[PyomoComponent]
    variables: list[PyomoVariable]
    constant_rows: list[tuple[PyomoRow, float]]  #: Rows with no free variable, and their misses.


def read_model(model: PyomoBlock) -> NamedConditions:
    members = members_in(model)
    for member in one_per_component(members):
        require_changeable(member, member.name)
    if disjunctions := list(model.component_data_objects(Disjunction, active=True)):
        raise DataError(f"{disjunctions[0].name} is a Disjunction, which explain does not take.")
    statements = closed_statements(members)
    compiled = _compiled(model, members)

    n_defined = len(compiled.problem.cost) - len(compiled.variables)
    n_rows, problem = len(compiled.constraints), compiled.problem
    # A range constraint has a row for each of its sides.
    ids = np.fromiter(map(id, compiled.constraints), np.uint64, n_rows)
    first = np.flatnonzero(np.append(True, ids[1:] != ids[:-1])[:n_rows])
    starts = np.append(first, np.arange(n_rows, n_rows + n_defined))
    lower, upper = problem.row_lower[: n_rows + n_defined], problem.row_upper[: n_rows + n_defined]
    problem = problem._replace(
        matrix=problem.matrix[starts],
        row_lower=np.maximum.reduceat(lower, starts),
        row_upper=np.minimum.reduceat(upper, starts),
    )
    # As for a solver, a fixed value overrides the variable's own bounds and domain.
    values = [each.value if each.fixed else None for each in compiled.variables]
    fixed_at = np.array([*values, *[None] * n_defined], dtype=float)
    is_fraction = np.abs(fixed_at - fixed_at.round()) > INTEGER_TOLERANCE
    is_fraction[[columns[0] for columns in compiled.symbols]] = False  # An indicator is 0 or 1.
    problem = problem._replace(
        lower=np.fmin(problem.lower, fixed_at),
        upper=np.fmax(problem.upper, fixed_at),
        integer=problem.integer & ~is_fraction,
    )
    stated = [
        MemberCondition(statement, columns, compiled.factors.get(at, ()))
        for at, (statement, columns) in enumerate(zip(statements, compiled.symbols, strict=True))
    ]
    for at, declared in enumerate(each._declaration for each in members):
        if declared.function._has_sided_jumps and any(stop.step for stop in stops_of(declared)):
            inputs = (each for given in declared.inputs for each in identify_variables(given))
            integers = [compiled.column.get(id(each), -1) for each in inputs if each.is_integer()]
            if not any(j >= 0 and is_fraction[j] for j in integers):
                margins = declared.function._stopped_short([ShortStop()] * len(declared.inputs))
                stated[at] = stated[at]._replace(integers=integers, with_margins=margins)
    sets = list(map(OrderedSet, (each.level for each in compiled.sos), compiled.sos_columns))
    return NamedConditions(
        Conditions(problem, n_defined, fixed_at, stated, sets),
        [compiled.constraints[i] for i in first.tolist()],
        members,
        compiled.sos,
        compiled.variables,
        compiled.constant_rows,
    )


def _compiled(model: PyomoBlock, members: Sequence[PiecewiseData]) -> CompiledModel:
    """The model with its fixed variables as columns, but for those that make a row linear."""
    declared = (var for var in model.model().component_objects(Var))
    fixed = [v for var in declared for v in members_of(var).values() if v.fixed]
    fixed = [each for each in fixed if each.value is not None]
    with hidden(model.component_objects(Objective, active=True)):
        try:
            with unfixed(fixed):
                return CompiledModel(model, members)
        except NOT_LINEAR:
            with unfixed(fixed):
                in_products = {id(each) for _, found in _nonlinear_rows(model) for each in found}
        if nonlinear := next(_nonlinear_rows(model), None):
            row, _ = nonlinear
            raise DataError(
                f"{row.name} is not linear. explain takes linear rows and members: call "
                "pwlx.linearize first."
            )
        with unfixed([each for each in fixed if id(each) not in in_products]):
            return CompiledModel(model, members)


def _nonlinear_rows(model: PyomoBlock) -> Iterator[tuple[PyomoRow, list[PyomoVariable]]]:
    """The rows that are not linear, each with the variables that make it so."""
    present = PresentForms()
    for row in readable_rows(model):
        if row.ctype is Constraint and not isinstance(row.parent_block(), PiecewiseData):
            lower, body, upper = row.to_bounded_expression()
            terms = present.nonlinear_part(body)
            parts = [each for each in (lower, terms, upper) if each is not None]
            found = [variable for each in parts for variable in identify_variables(each)]
            if terms is not None or any(not each.fixed for each in found):
                yield row, found
