"""A model's own rows as arrays, with a column for each thing that its members refer to."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from pyomo.core.base.sos import SOSConstraint
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables, value
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._formulations.rows.problem import INFINITE, Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._formulations.rows.products import Products
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._modeling.declaration import scale_range
from pyomo_pwlx._modeling.internals.blocks import component_names, hidden, members_of
from pyomo_pwlx._modeling.member import GENERATED, PiecewiseData, one_per_component
from pyomo_pwlx._modeling.reading.own_rows import LinearForm, OwnRows, idle_variables, read_own_rows
from pyomo_pwlx._types import (
    PyomoBlock,
    PyomoComponent,
    PyomoExpression,
    PyomoRepn,
    PyomoRow,
    PyomoVariable,
    SparseMatrix,
)


class Defined(NamedTuple):
    """A column that stands for a constant or an expression: `constant + sum of coef * column`."""

    number: int  #: -1, -2, ... until the variables have all been counted.
    constant: float
    terms: list[tuple[int, float]]


class _Numbered(NamedTuple):
    """Columns as in a CompiledModel, but with the provisional numbers of `Defined` ones."""

    symbols: list[list[int]]
    factors: dict[int, list[int]]
    in_sets: list[list[int]]


class CompiledModel:
    """A model's rows as arrays, without those of `members`, whose symbols get columns.

    Attributes:
        variables: The first columns' variables. Other columns are constants or expressions.
        constraints: The first rows' constraints. A range may have two rows, a constant one none.
        constant_rows: Rows with no free variable, each with by how much it misses.
        sign: -1 if the objective was negated, to be minimised.
        hessian: Q, if the objective to be minimised has the further term x Q x / 2.
        symbols: For each member, the columns of its indicator, inputs and outputs.
        factors: For each member with a scale and an indicator, by position, the columns of the two.
        products: Those members again, if there are any. Their rows are the problem's last.
        sos, sos_members, sos_columns: The SOS sets, and the variables and columns of each in order.
    """

    def __init__(
        self,
        model: PyomoBlock,
        members: Sequence[PiecewiseData] = (),
        others: Sequence[PyomoVariable] = (),
    ) -> None:
        """Read the model. The variables in `others` get a column even if nothing refers to them."""
        with hidden(_generated_parts(members)):
            self.sos = list(model.component_data_objects(SOSConstraint, active=True))
            with hidden(model.component_objects(SOSConstraint, active=True)):
                own = read_own_rows(model)
            numbered = self._number_columns(own, members)
            for variable in others:
                self._column_of(variable)
            for variable in idle_variables(model, self.column, self._expressions):
                self._column_of(variable)
        self._build(own, members, numbered)

    def _number_columns(self, own: OwnRows, members: Sequence[PiecewiseData]) -> _Numbered:
        self.objective, self.constant_rows = own.objective, own.constant
        self.sign = 1 if own.objective is None else int(own.objective.sense)
        self.variables: list[PyomoVariable] = own.form.variables
        self.constraints: list[PyomoRow] = own.form.constraints
        self.column = {id(each): j for j, each in enumerate(self.variables)}
        self._defined: dict[Hashable, Defined] = {}
        self._expressions: list[PyomoExpression] = []
        self.sos_members = list(map(_in_order, self.sos))

        symbols = [list(map(self._column_of, each._declaration.symbols())) for each in members]
        factors = {
            at: [self._column_of(declared.scale), self._column_of(declared.indicator)]
            for at, each in enumerate(members)
            if (declared := each._declaration).running is not None
        }
        in_sets = [list(map(self._column_of, each)) for each in self.sos_members]
        if own.objective is not None and own.quadratic is not None:
            for variable in identify_variables(own.objective.expr, include_fixed=False):
                self._column_of(variable)
        return _Numbered(symbols, factors, in_sets)

    def _build(self, own: OwnRows, members: Sequence[PiecewiseData], numbered: _Numbered) -> None:
        count = len(self.variables)
        self.symbols, self.sos_columns, factors = (
            [[j if j >= 0 else count - 1 - j for j in each] for each in columns]
            for columns in (numbered.symbols, numbered.in_sets, list(numbered.factors.values()))
        )
        self.factors = dict(zip(numbered.factors, factors, strict=True))
        self.problem = self._problem_of(own.form)
        self.products = self._products_of(members)
        if self.products is not None:
            self.problem = self.problem.with_rows(self.products.rows())
        for at in self.factors:  # The product's bounds are those of rows that are set aside.
            running = self.symbols[at][0]
            self.problem.lower[running], self.problem.upper[running] = -np.inf, np.inf
        self.hessian: SparseMatrix | None = None
        if own.quadratic is not None:
            self._add_objective(own.quadratic)

    def _products_of(self, members: Sequence[PiecewiseData]) -> Products | None:
        """The products of scales and indicators. One whose scale has no bound is refused later."""
        ranges = {at: scale_range(members[at]._declaration) for at in self.factors}
        bounded = [at for at, (_, upper) in ranges.items() if upper < np.inf]
        if not bounded:
            return None
        running, scales, indicators = np.array(
            [[self.symbols[at][0], *self.factors[at]] for at in bounded]
        ).T
        lower, upper = np.array([ranges[at] for at in bounded], dtype=float).T
        return Products(np.array(bounded), running, scales, indicators, Bounds(lower, upper))

    @property
    def referred(self) -> list[list[int]]:
        """The columns of each member, and then others that must not move unseen."""
        squared = [] if self.hessian is None else self.hessian.indices.tolist()
        return [*self.symbols, *self.sos_columns, squared]

    def present_values(self) -> Floats:
        """The present values of all columns, with NaN where there is none."""
        return self.with_expressions(np.array([each.value for each in self.variables], dtype=float))

    def with_expressions(self, values: Floats) -> Floats:
        """The values of all columns, from those of the variables."""
        defined = [
            each.constant + sum(coef * values[j] for j, coef in each.terms)
            for each in self._defined.values()
        ]
        return np.append(values, defined)

    def _problem_of(self, form: LinearForm) -> MatrixProblem:
        from scipy import sparse

        count, own = len(self.variables), form.matrix
        bounds = np.array([each.bounds for each in self.variables], dtype=float).reshape(-1, 2)
        cost = self.sign * form.cost
        problem = MatrixProblem(
            matrix=sparse.csr_array((own.data, own.indices, own.indptr), (len(form.lower), count)),
            row_lower=np.where(form.lower > -INFINITE, form.lower, -np.inf),
            row_upper=np.where(form.upper < INFINITE, form.upper, np.inf),
            cost=np.pad(cost, (0, count - len(cost))),
            offset=self.sign * form.offset,
            lower=np.where(bounds[:, 0] > -INFINITE, bounds[:, 0], -np.inf),
            upper=np.where(bounds[:, 1] < INFINITE, bounds[:, 1], np.inf),
            integer=np.array(list(map(_is_integer, self.variables)), dtype=bool),
        )
        links = [
            SparseRow(
                [count - 1 - each.number, *(j for j, _ in each.terms)],
                [1, *(-coef for _, coef in each.terms)],
                each.constant,
                each.constant,
            )
            for each in self._defined.values()
        ]
        free = np.full(len(links), np.inf)
        return problem.with_columns(-free, free).with_rows(links)

    def _add_objective(self, form: PyomoRepn) -> None:
        from scipy import sparse

        cost = np.zeros_like(self.problem.cost)
        cost[[self.column[id(each)] for each in form.linear_vars]] = form.linear_coefs
        offset = self.sign * float(form.constant)
        self.problem = self.problem._replace(cost=self.sign * cost, offset=offset)
        if not any(form.quadratic_coefs):
            return
        pairs = np.array([[self.column[id(each)] for each in pair] for pair in form.quadratic_vars])
        factors = self.sign * np.array(form.quadratic_coefs, dtype=float)
        half = sparse.csr_array((factors, tuple(pairs.T)), shape=(len(cost), len(cost)))
        self.hessian = sparse.csr_array(half + half.T)

    def _column_of(self, symbol: PyomoExpression) -> int:
        if (column := self.column.get(id(symbol))) is not None:
            return column
        key = (symbol,) if isinstance(symbol, float) else id(symbol)
        if key not in self._defined and isinstance(symbol, VarData) and not symbol.fixed:
            column = self.column[id(symbol)] = len(self.variables)
            self.variables.append(symbol)
            return column
        if key not in self._defined:
            form = generate_standard_repn(symbol, quadratic=False)
            if form.nonlinear_expr is not None:
                raise DataError(f"'{symbol}', which a Piecewise refers to, is no longer linear.")
            columns = map(self._column_of, form.linear_vars)
            terms = list(zip(columns, form.linear_coefs, strict=True))
            self._defined[key] = Defined(-1 - len(self._defined), float(form.constant), terms)
            self._expressions.append(symbol)
        return self._defined[key].number


def _in_order(sos: PyomoComponent) -> list[PyomoVariable]:
    return [variable for variable, _ in sorted(sos.get_items(), key=lambda item: value(item[1]))]


def _generated_parts(members: Sequence[PiecewiseData]) -> list[PyomoComponent]:
    """The generated components, or for speed the whole member if that is all it holds."""
    parts = []
    ours = {*GENERATED, "out", "running"}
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
