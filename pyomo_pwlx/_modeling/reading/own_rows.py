"""A model's own rows and objective, by Pyomo's compiler, or row by row where that refuses."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import DeveloperError, InfeasibleConstraintException
from pyomo.core import Constraint, Objective, Var
from pyomo.core.expr import identify_variables

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._modeling.expressions import beyond_limits
from pyomo_pwlx._modeling.internals.blocks import hidden, members_of
from pyomo_pwlx._modeling.internals.foreign import keep_conditions_variable
from pyomo_pwlx._modeling.reading.present_forms import PresentForms, free_variables
from pyomo_pwlx._numerics.tolerances import CANCELLATION_ERROR
from pyomo_pwlx._types import (
    PyomoBlock,
    PyomoExpression,
    PyomoRepn,
    PyomoRow,
    PyomoVariable,
    SparseMatrix,
)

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


class LinearForm(NamedTuple):
    """`lower <= matrix x <= upper`, and the objective `cost x + offset` in its own sense."""

    variables: list[PyomoVariable]
    constraints: list[PyomoRow]  #: One for each row. A range constraint may have two rows.
    matrix: SparseMatrix
    lower: Floats
    upper: Floats
    cost: Floats
    offset: float


class OwnRows(NamedTuple):
    form: LinearForm  #: The rows, and the objective unless that is in `quadratic`.
    objective: PyomoRow | None
    quadratic: PyomoRepn | None  #: The objective, if `form` lacks it.
    #: Some rows with no free variable, each with by how much it misses. All that miss are here.
    constant: list[tuple[PyomoRow, float]]


def read_own_rows(model: PyomoBlock) -> OwnRows:
    """The model's rows. Raises one of NOT_LINEAR: a DataError if a number is not finite."""
    own = _read(model)
    _require_finite(own)
    return own


def _require_finite(own: OwnRows) -> None:
    form, quadratic = own.form, own.quadratic
    is_bad = np.isnan(form.lower) | np.isnan(form.upper)
    entries = np.flatnonzero(~np.isfinite(form.matrix.data))
    is_bad[np.searchsorted(form.matrix.indptr, entries, side="right") - 1] = True
    culprits = [form.constraints[at] for at in np.flatnonzero(is_bad)]
    culprits += [row for row, miss in own.constant if math.isnan(miss)]
    costs = np.append(form.cost, form.offset)
    if quadratic is not None:
        costs = np.array([*quadratic.linear_coefs, *quadratic.quadratic_coefs, quadratic.constant])
    if not np.isfinite(costs).all():
        culprits.append(own.objective)
    if culprits:
        raise DataError(
            f"{culprits[0].name} has a coefficient or a constant that is NaN or infinite. Check "
            "its numbers, Params and fixed variables."
        )


def _read(model: PyomoBlock) -> OwnRows:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(each.name for each in objectives)
        raise DataError(f"The model has several active objectives: {names}. Keep one active.")
    objective = objectives[0] if objectives else None
    try:
        return OwnRows(_by_pyomos_compiler(model), objective, None, [])
    except (InfeasibleConstraintException, NameError, *NOT_LINEAR):
        # The compiler takes no quadratic objective, and has no tolerance for a constant row (for
        # which Pyomo 6.9.5 raises a NameError). It also refuses some rows that only fixed
        # variables or a factor of 0 make linear. Any other cause is met again below.
        pass
    rows = list(model.component_data_objects(Constraint, active=True))
    with hidden([*rows, *objectives]):
        _by_pyomos_compiler(model)  # It refuses components of other kinds.
    present = PresentForms()
    quadratic = None if objective is None else present.polynomial(objective.expr, quadratic=True)
    bodies = [(row, present.polynomial(row.body, quadratic=False)) for row in rows]
    constant = [(row, _miss(row, body.constant)) for row, body in bodies if body.is_constant()]
    form = form_of_rows([(row, body) for row, body in bodies if not body.is_constant()])
    return OwnRows(form, objective, quadratic, constant)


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
    used = {id(variable) for each in expressions for variable in free_variables(each)}
    return [variable for key, variable in missing.items() if key in used]


def form_of_rows(bodies: Sequence[tuple[PyomoRow, PyomoRepn]]) -> LinearForm:
    from scipy import sparse

    variables = {id(each): each for _, body in bodies for each in body.linear_vars}
    column = {key: j for j, key in enumerate(variables)}
    columns = np.array([column[id(v)] for _, body in bodies for v in body.linear_vars], np.int32)
    factors = np.array([each for _, body in bodies for each in body.linear_coefs], float)
    starts = np.cumsum([0, *(len(body.linear_vars) for _, body in bodies)], dtype=np.int32)
    matrix = sparse.csr_array((factors, columns, starts), (len(bodies), len(variables)))
    matrix.sort_indices()
    rows, levels = [row for row, _ in bodies], [body.constant for _, body in bodies]
    lower = np.array([-np.inf if row.lb is None else row.lb for row in rows], float) - levels
    upper = np.array([np.inf if row.ub is None else row.ub for row in rows], float) - levels
    no_cost = np.zeros(len(variables))
    return LinearForm(list(variables.values()), rows, matrix, lower, upper, no_cost, 0.0)


def _miss(row: PyomoRow, level: float) -> float:
    if math.isnan(level):
        return level
    miss = float(max(beyond_limits(row, level), 0))
    return miss - CANCELLATION_ERROR * _size_of(row) if miss else 0.0


def _size_of(row: PyomoRow) -> float:
    """The rough size of the row's largest term, which sets its rounding."""
    values = [abs(variable.value or 0) for variable in identify_variables(row.body)]
    return float(max([abs(row.lb or 0), abs(row.ub or 0), *values]))


def _by_pyomos_compiler(model: PyomoBlock) -> LinearForm:
    from pyomo.repn.plugins import standard_form
    from scipy import sparse

    if hasattr(standard_form, "StandardFormFormat"):
        mixed = {"format": standard_form.StandardFormFormat.MIXED_STANDARD_FORM}
    else:  # Before Pyomo 6.11.
        mixed = {"mixed_form": True}
    with _compiling:
        keep_conditions_variable()
        form = standard_form.LinearStandardFormCompiler().write(model, set_sense=None, **mixed)
    side = np.array([row.bound_type for row in form.rows], dtype=int)
    limits, entries = np.array(form.rhs, dtype=float), form.A.tocsr()
    shape, cost = (len(limits), len(form.columns)), form.c.toarray().sum(axis=0)
    return LinearForm(
        list(form.columns),
        [row.constraint for row in form.rows],
        sparse.csr_array((entries.data, entries.indices, entries.indptr), shape, float),
        lower=np.where(side <= 0, limits, -np.inf),
        upper=np.where(side >= 0, limits, np.inf),
        cost=cost.astype(float),
        offset=float(np.sum(form.c_offset)),
    )
