"""A model's own rows and objective, by Pyomo's compiler, and what that compiler leaves out."""

from __future__ import annotations

import os
import threading
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from pyomo.common.errors import DeveloperError, InfeasibleConstraintException
from pyomo.core import Constraint, Objective, Var
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._modeling.internals.blocks import hidden, members_of
from pyomo_pwlx._types import PyomoBlock, PyomoExpression, PyomoRepn, PyomoRow, PyomoVariable

#: What Pyomo's compiler raises for a row that is not linear. The last is for max and min.
NOT_LINEAR = ValueError, TypeError, DeveloperError

# Pyomo's compiler sets up its class on first use, and a second thread can find that half done.
_compiling = threading.Lock()
if hasattr(os, "register_at_fork"):  # A child must not inherit a lock that another thread holds.
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


class OwnRows(NamedTuple):
    form: PyomoRepn  #: Pyomo's standard form. It may lack the objective.
    objective: PyomoRow | None
    quadratic: PyomoRepn | None  #: The objective, if `form` lacks it.
    #: Some rows with no free variable, each with by how much it misses. All that miss are here.
    constant: list[tuple[PyomoRow, float]]


def read_own_rows(model: PyomoBlock) -> OwnRows:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(each.name for each in objectives)
        raise DataError(f"The model has several active objectives: {names}. Keep one active.")
    objective = objectives[0] if objectives else None
    try:
        return OwnRows(_standard_form(model), objective, None, [])
    except (InfeasibleConstraintException, NameError, ValueError):
        # The compiler takes no quadratic objective, and has no tolerance for a constant row.
        # For the latter, Pyomo 6.9.5 raises a NameError. Any other cause is met again below.
        pass
    quadratic = None if objective is None else generate_standard_repn(objective.expr)
    if quadratic is not None and quadratic.nonlinear_expr is not None:
        quadratic = None
    constant = list(_constant_rows(model))
    with hidden([*(row for row, _ in constant), *objectives * (quadratic is not None)]):
        return OwnRows(_standard_form(model), objective, quadratic, constant)


def idle_variables(
    model: PyomoBlock, seen: Collection[int], others: Iterable[PyomoExpression]
) -> list[PyomoVariable]:
    """The free variables that the rows or `others` have, but only with a coefficient of 0.

    `seen` has the ids of those with a column.
    """
    declared = (
        each for var in model.model().component_objects(Var) for each in members_of(var).values()
    )
    missing = {id(each): each for each in declared if id(each) not in seen and not each.fixed}
    if not missing:
        return []
    rows = model.component_data_objects((Constraint, Objective), active=True)
    expressions = [*(row.expr for row in rows), *others]
    used = {id(variable) for each in expressions for variable in identify_variables(each)}
    return [variable for key, variable in missing.items() if key in used]


def _constant_rows(model: PyomoBlock) -> Iterator[tuple[PyomoRow, float]]:
    for row in model.component_data_objects(Constraint, active=True):
        body = generate_standard_repn(row.body, quadratic=False)
        if body.is_constant():
            level = float(body.constant)
            below = 0 if row.lb is None else row.lb - level
            above = 0 if row.ub is None else level - row.ub
            miss = max(below, above, 0)
            yield row, miss - 1e-13 * _size_of(row) if miss else 0.0


def _size_of(row: PyomoRow) -> float:
    """Roughly that of the largest term, which sets the rounding in the row."""
    values = [abs(variable.value or 0) for variable in identify_variables(row.body)]
    return float(max([abs(row.lb or 0), abs(row.ub or 0), *values]))


def _standard_form(model: PyomoBlock) -> PyomoRepn:
    from pyomo.repn.plugins import standard_form

    if hasattr(standard_form, "StandardFormFormat"):
        mixed = {"format": standard_form.StandardFormFormat.MIXED_STANDARD_FORM}
    else:  # Before Pyomo 6.11.
        mixed = {"mixed_form": True}
    with _compiling:
        return standard_form.LinearStandardFormCompiler().write(model, set_sense=None, **mixed)
