"""A linear model as arrays: read from Pyomo, and passed to HiGHS in one call."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Bools, Floats


@dataclass
class Problem:
    """Minimise `cost . x + offset` with `row_lower <= matrix x <= row_upper`."""

    matrix: Any  #: A SciPy CSR array.
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools


@dataclass
class Compiled:
    """A problem, and the Pyomo objects behind its columns and rows."""

    problem: Problem
    variables: list[Any]
    constraints: list[Any]  #: A range constraint has two rows.
    sign: int  #: -1 if the objective was negated to be minimised.
    objective: Any


def compile_model(model: Any) -> Compiled:
    from pyomo.repn.plugins import standard_form

    formats = getattr(standard_form, "StandardFormFormat", None)  # New in Pyomo 6.11.
    mixed = {"format": formats.MIXED_STANDARD_FORM} if formats else {"mixed_form": True}
    form = standard_form.LinearStandardFormCompiler().write(model, set_sense=None, **mixed)
    if len(form.objectives) > 1:
        names = ", ".join(each.name for each in form.objectives)
        raise DataError(f"The model has several active objectives: {names}. Keep one active.")
    objective = form.objectives[0] if form.objectives else None
    sign = 1 if objective is None else int(objective.sense)
    variables = list(form.columns)
    side = np.array([row.bound_type for row in form.rows], dtype=int)
    rhs = np.array(form.rhs, dtype=float)
    bounds = np.array([each.bounds for each in variables], dtype=float).reshape(-1, 2)
    problem = Problem(
        matrix=form.A.tocsr(),
        row_lower=np.where(side <= 0, rhs, -np.inf),
        row_upper=np.where(side >= 0, rhs, np.inf),
        cost=sign * form.c.toarray().sum(axis=0),
        offset=sign * float(np.sum(form.c_offset)),
        lower=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
        upper=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
        integer=np.array([is_integer(each) for each in variables], dtype=bool),
    )
    return Compiled(problem, variables, [row.constraint for row in form.rows], sign, objective)


def is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise DataError(
            f"'{variable.name}' has the domain {variable.domain}, which is neither an interval "
            "nor a run of integers. State it with binaries."
        )
    return True


def load(problem: Problem, options: Mapping[str, Any]) -> Any:
    """A silent `highspy.Highs` that holds `problem`."""
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise DataError(f"HiGHS does not take the option {name}={value!r}.")
    matrix = problem.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        problem.offset,
        problem.cost,
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
        matrix.indptr.astype(np.int32, copy=False),
        matrix.indices.astype(np.int32, copy=False),
        matrix.data,
        problem.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise DataError("HiGHS refuses the model: it has a coefficient of 1e15 or more, or a NaN.")
    return highs
