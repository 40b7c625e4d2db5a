"""A model's own rows as arrays, with a column for each thing that its members refer to."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from pyomo.core.base.sos import SOSConstraint
from pyomo.core.base.var import VarData
from pyomo.core.expr import value as value_of
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._modeling.internals.blocks import component_names, hidden, members_of
from pyomo_pwlx._modeling.member import GENERATED, PiecewiseData, one_per_component
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._types import (
    PyomoBlock,
    PyomoComponent,
    PyomoExpression,
    PyomoRepn,
    PyomoRow,
    PyomoVariable,
)


class CompiledModel:
    """The rows of `members` are left out, and their declarations are only referred to.

    Attributes:
        variables: Behind the first columns. Any others stand for a constant or an expression.
        constraints: Behind the first rows. A range constraint has two.
        sign: -1 if the objective was negated, to be minimised.
        symbols: For each member, the columns of its indicator, inputs and outputs.
        sos, sos_members, sos_columns: The SOS sets, and the variables and columns of each in order.
    """

    def __init__(self, model: PyomoBlock, members: Sequence[PiecewiseData] = ()) -> None:
        from scipy import sparse

        with hidden(_generated_parts(members)):
            self.sos = list(model.component_data_objects(SOSConstraint, active=True))
            with hidden(model.component_objects(SOSConstraint, active=True)):
                form = _standard_form(model)
        if len(form.objectives) > 1:
            names = ", ".join(each.name for each in form.objectives)
            raise DataError(f"The model has several active objectives: {names}. Keep one active.")
        self.objective = form.objectives[0] if form.objectives else None
        self.sign = 1 if self.objective is None else int(self.objective.sense)
        self.variables: list[PyomoVariable] = list(form.columns)
        self.constraints: list[PyomoRow] = [row.constraint for row in form.rows]
        self.column = {id(each): j for j, each in enumerate(self.variables)}

        # Columns for constants and expressions are numbered -1, -2, ... until all are known.
        self._others: dict[Hashable, tuple[int, float, list[tuple[int, float]]]] = {}
        numbered = [list(map(self._column_of, each._declaration.symbols())) for each in members]
        self.sos_members = [
            [
                variable
                for variable, _ in sorted(each.get_items(), key=lambda item: value_of(item[1]))
            ]
            for each in self.sos
        ]
        in_sets = [list(map(self._column_of, each)) for each in self.sos_members]
        count, others = len(self.variables), list(self._others.values())
        width = count + len(others)
        self.symbols = [[j if j >= 0 else count - 1 - j for j in each] for each in numbered]
        self.sos_columns = [[j if j >= 0 else count - 1 - j for j in each] for each in in_sets]

        entries = [(i, count + i, 1.0) for i in range(len(others))]
        entries += [(i, j, -coef) for i, (*_, terms) in enumerate(others) for j, coef in terms]
        row, column, value = np.array(entries).reshape(-1, 3).T
        links = sparse.csr_array(
            (value, (row.astype(int), column.astype(int))), (len(others), width)
        )
        own = form.A.tocsr()
        own = sparse.csr_array((own.data, own.indices, own.indptr), (len(form.rows), width))
        side = np.array([*(row.bound_type for row in form.rows), *[0] * len(others)], dtype=int)
        rhs = np.append(np.array(form.rhs, dtype=float), [constant for _, constant, _ in others])
        bounds = [each.bounds for each in self.variables] + [(None, None)] * len(others)
        lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
        cost = self.sign * form.c.toarray().sum(axis=0)
        self.problem = MatrixProblem(
            matrix=sparse.vstack([own, links], format="csr", dtype=float),
            row_lower=np.where(side <= 0, rhs, -np.inf),
            row_upper=np.where(side >= 0, rhs, np.inf),
            cost=np.pad(cost.astype(float), (0, width - len(cost))),
            offset=self.sign * float(np.sum(form.c_offset)),
            lower=np.where(np.isnan(lower), -np.inf, lower),
            upper=np.where(np.isnan(upper), np.inf, upper),
            integer=np.array(
                [*map(_is_integer, self.variables), *[False] * len(others)], dtype=bool
            ),
        )

    def _column_of(self, symbol: PyomoExpression) -> int:
        if isinstance(symbol, VarData) and not symbol.fixed:
            column = self.column.setdefault(id(symbol), len(self.variables))
            if column == len(self.variables):
                self.variables.append(symbol)
            return column
        key = (symbol,) if isinstance(symbol, float) else id(symbol)
        if key not in self._others:
            form = generate_standard_repn(symbol, quadratic=False)
            if form.nonlinear_expr is not None:
                raise DataError(f"'{symbol}', which a Piecewise refers to, is no longer linear.")
            terms = list(
                zip(map(self._column_of, form.linear_vars), form.linear_coefs, strict=True)
            )
            self._others[key] = -1 - len(self._others), float(form.constant), terms
        return self._others[key][0]


def _standard_form(model: PyomoBlock) -> PyomoRepn:
    from pyomo.repn.plugins import standard_form

    mixed = standard_form.StandardFormFormat.MIXED_STANDARD_FORM
    return standard_form.LinearStandardFormCompiler().write(model, set_sense=None, format=mixed)


def _generated_parts(members: Sequence[PiecewiseData]) -> list[PyomoComponent]:
    """The generated components, or for speed the whole member if that is all it holds."""
    parts = []
    ours = {*GENERATED, "out"}
    for member in members:
        names = component_names(member)
        if ours.issuperset(names):
            parts.append(member)
        else:
            parts += [member.component(name) for name in GENERATED if name in names]
    whole = set(map(id, parts))
    for component in (each.parent_component() for each in one_per_component(members)):
        if component.is_indexed() and whole.issuperset(map(id, members_of(component).values())):
            parts.append(component)
    return parts


def _is_integer(variable: PyomoVariable) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise DataError(
            f"'{variable.name}' has the domain {variable.domain}, which is neither an interval "
            "nor a run of integers. State it with binaries."
        )
    return True
