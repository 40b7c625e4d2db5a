"""A problem of the search as a Pyomo model, and a solver's answer to it as arrays."""

from __future__ import annotations

import numpy as np
from pyomo.core import (
    ConcreteModel,
    Constraint,
    Integers,
    Objective,
    Reals,
    SOSConstraint,
    Suffix,
    Var,
)
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.opt import SolutionStatus, SolverStatus

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.backends.interface import Request
from pyomo_pwlx._search.backends.other import OneSidedRows, known_start
from pyomo_pwlx._search.status import Duals
from pyomo_pwlx._types import PyomoExpression, PyomoResults, SparseMatrix


class WrittenProblem:
    """A problem as a Pyomo model, whose variable `one` carries the objective's constant.

    A row holds it at 1. So each solver counts the constant in its gap, and none meets a model
    without rows. In a MIP it is an integer: `cplex_direct` has no true bound for SOS sets alone.
    """

    def __init__(self, problem: MatrixProblem, request: Request) -> None:
        self._problem, self._rows = problem, OneSidedRows.of(problem)
        self.model = m = ConcreteModel()
        m.one = Var(domain=Integers if problem.is_mip else Reals, bounds=(0, 1), initialize=1)
        m.one_row = Constraint(expr=m.one == 1)
        m.x = Var(range(len(problem.cost)))
        self._columns = list(m.x.values())
        start = known_start(problem, request)
        self.has_start = not np.isnan(start).all()
        self._describe_columns(start)
        self._add_rows()
        self._add_objective(request.hessian)
        if problem.sos2:
            members = {at: each.tolist() for at, each in enumerate(problem.sos2)}
            m.sets = SOSConstraint(list(members), var=m.x, index=members, sos=2)
        if not problem.is_mip:
            m.dual = Suffix(direction=Suffix.IMPORT)

    def point_of(self, results: PyomoResults) -> Floats | None:
        """The solver's point, whatever the status. A column that it never saw is nearest to 0."""
        if not len(results.solution) or not len(results.solution(0).variable):
            return None
        results.solver.status = SolverStatus.ok
        results.solution(0).status = SolutionStatus.feasible
        for column in self._columns:
            column.set_value(None)
        self.model.solutions.load_from(results, default_variable_value=0.0)
        values = np.array([each.value for each in self._columns], dtype=float)
        lower, upper = self._bounds()
        return np.where(np.isnan(values), np.clip(0, lower, upper), values)

    def duals(self) -> Duals:
        """The duals of the point that was read last."""
        of_rows = [self.model.dual.get(row, 0.0) for row in self.model.rows.values()]
        return self._rows.duals(self._problem, np.array(of_rows, dtype=float))

    def _bounds(self) -> tuple[Floats, Floats]:
        """The bounds as GLPK needs them: whole for integers, and not crossed by rounding."""
        lower, upper = self._problem.rounded_inwards(self._problem.bounds)
        return np.minimum(lower, upper), upper

    def _describe_columns(self, start: Floats) -> None:
        lower, upper = self._bounds()
        for column, least, most in zip(self._columns, lower.tolist(), upper.tolist(), strict=True):
            column.bounds = least, most
        for j in np.flatnonzero(self._problem.integer).tolist():
            self._columns[j].domain = Integers
        for j in np.flatnonzero(~np.isnan(start)).tolist():
            self._columns[j].set_value(float(start[j]), skip_validation=True)

    def _add_rows(self) -> None:
        matrix = self._rows.matrix
        terms, starts = self._terms(matrix.data, matrix.indices.tolist()), matrix.indptr.tolist()
        senses, limits = self._rows.senses.tolist(), self._rows.limits.tolist()

        def row(m: ConcreteModel, at: int) -> PyomoExpression:
            body, limit = LinearExpression(terms[starts[at] : starts[at + 1]]), limits[at]
            if senses[at] == "=":
                return body == limit
            return body <= limit if senses[at] == "<" else body >= limit

        self.model.rows = Constraint(range(len(limits)), rule=row)

    def _add_objective(self, hessian: SparseMatrix | None) -> None:
        problem, columns = self._problem, self._columns
        used = np.flatnonzero(problem.cost).tolist()
        constant = MonomialTermExpression((problem.offset, self.model.one))
        total = LinearExpression([constant, *self._terms(problem.cost[used], used)])
        if hessian is not None:
            entries = hessian.tocoo()
            products = zip(entries.data.tolist(), entries.row, entries.col, strict=True)
            total += sum(factor / 2 * columns[i] * columns[j] for factor, i, j in products)
        self.model.total = Objective(expr=total)

    def _terms(self, factors: Floats, columns: list[int]) -> list[PyomoExpression]:
        pairs = zip(factors.tolist(), map(self._columns.__getitem__, columns), strict=True)
        return list(map(MonomialTermExpression, pairs))
