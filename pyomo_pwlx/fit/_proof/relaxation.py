"""A fit's model in HiGHS, with each square in its objective bounded from below by tangents."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from pyomo import core as pyo
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._modeling.reading.compiled import CompiledModel
from pyomo_pwlx._search.backends.highs import load
from pyomo_pwlx._search.backends.highs_thread import HighsThread, status_of
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._types import PyomoBlock, PyomoRepn, PyomoVariable

#: A fit counts as optimal if its lower bound is within this share of it.
GAP = 1e-5
_FIRST_TANGENTS = (-2.5, -1.0, -0.3, 0.3, 1.0, 2.5)
# A smaller LP is over before a time limit or Ctrl-C could matter.
_ROWS_TO_WATCH = 5000


class TangentLp:
    """An outer approximation of the squares by tangents.

    A square r^2 gets a column s, and rows s >= 2 a r - a^2 z for some numbers a.
    z is 1, or a binary that switches r: that is the perspective of the tangent, which is stronger.
    """

    def __init__(self, m: PyomoBlock, clock: Clock) -> None:
        self._clock = clock
        clock.require_time()
        objective = _objective(m)
        m.del_component("_linear_part")
        m.objective.deactivate()
        terms = zip(objective.linear_coefs, objective.linear_vars, strict=True)
        linear = objective.constant + sum(a * v for a, v in terms)
        m.add_component("_linear_part", pyo.Objective(expr=linear))
        try:
            with clock.catching_ctrl_c(at_once=True):
                self.compiled = CompiledModel(m)
        finally:
            m.del_component("_linear_part")
            m.objective.activate()
        self.problem = _equilibrated(self.compiled.problem)
        self.column = self.compiled.column
        self.highs = load(self.problem, {})

        switch = {id(r): z for r, z in zip(m.residual.values(), m.switch, strict=True)}
        squared = [pair[0] for pair in objective.quadratic_vars]
        self._root = self.columns_of(squared)
        self._switch = self.columns_of([switch.get(id(r)) for r in squared])
        self._square = len(self.column) + np.arange(len(squared))
        self._weight = np.array(objective.quadratic_coefs, dtype=float)
        self._tangents: set[tuple[int, float]] = set()
        count = len(squared)
        self.highs.addVars(count, np.zeros(count), np.full(count, np.inf))
        self.highs.changeColsCost(count, self._square.astype(np.int32), self._weight)
        for at in clock.paced(_FIRST_TANGENTS):
            self._add_tangents(np.arange(count), np.full(count, at))

    def columns_of(self, variables: Iterable[PyomoVariable]) -> Ints:
        """The variables' columns, with -1 for one that is not in the problem."""
        return np.array([self.column.get(id(each), -1) for each in variables], dtype=np.intp)

    def make_continuous(self, columns: Ints) -> None:
        flags = np.zeros(len(columns), dtype=np.uint8)
        self.highs.changeColsIntegrality(len(columns), columns.astype(np.int32), flags)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def run(self) -> str:
        """Solve the LP, and say "optimal", "infeasible", or else "stopped"."""
        for _ in range(2):
            status = self._run()
            if status in (Status.OPTIMAL, Status.INFEASIBLE) or not self._clock.left:
                break
            self.highs.clearSolver()  # A warm start can lead the simplex method astray.
        self.point = np.array(self.highs.getSolution().col_value)
        self.value = float(self.highs.getObjectiveValue())
        return {Status.OPTIMAL: "optimal", Status.INFEASIBLE: "infeasible"}.get(status, "stopped")

    def _run(self) -> Status:
        """Run HiGHS. Raises OutOfTime if it did not stop when told, as it is of no more use."""
        self._clock.require_time()
        if self.highs.getNumRow() < _ROWS_TO_WATCH:
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + self._clock.left)
            self.highs.run()
            return status_of(self.highs)
        status = self._thread.run()
        if self._thread.abandoned:
            raise OutOfTime
        return status

    @cached_property
    def _thread(self) -> HighsThread:
        return HighsThread(self.highs, self._clock, False)

    def shortfall(self) -> Floats:
        """By how much each square's column is below its true value, in the objective."""
        on = np.maximum(np.where(self._switch < 0, 1, self.point[self._switch]), 1e-6)
        self._touch = self.point[self._root] / on
        return self._weight * np.maximum(self._touch**2 * on - self.point[self._square], 0)

    def tighten(self, tolerance: float, coarse: bool = False) -> bool:
        """Add tangents where the squares fall short, unless they do so by `tolerance` in all.

        Coarse tangents come from a fixed ladder, which keeps their number bounded.
        """
        short = self.shortfall()
        if short.sum() <= tolerance:
            return False
        which = np.flatnonzero(short > short.mean() / 4)
        at = self._touch[which].clip(-1e5, 1e5)
        return self._add_tangents(
            which, np.sinh(np.round(4 * np.arcsinh(at)) / 4) if coarse else at
        )

    def solve_to_convergence(self, cutoff: float = np.inf) -> float:
        """The true objective to full precision, or infinity if it is not below `cutoff`."""
        while self.run() == "optimal" and self.value < cutoff:
            if not self.tighten(1e-9 * (1 + self.value)):
                return self.value + float(self.shortfall().sum())
        return np.inf

    def store(self, point: Floats) -> None:
        for variable, value in zip(self.compiled.variables, point.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)

    def _add_tangents(self, which: Ints, at: Floats) -> bool:
        keys = list(zip(which.tolist(), at.round(6).tolist(), strict=True))
        new = np.array([key not in self._tangents for key in keys], dtype=bool)
        self._tangents.update(keys)
        which, at = which[new], at[new]
        switched = self._switch[which] >= 0
        columns = np.column_stack([self._square[which], self._root[which], self._switch[which]])
        values = np.column_stack([np.ones(len(at)), -2 * at, at**2])
        used = columns >= 0
        self.highs.addRows(
            len(at),
            np.where(switched, 0, -(at**2)),
            np.full(len(at), np.inf),
            int(used.sum()),
            (np.cumsum(2 + switched) - 2 - switched).astype(np.int32),
            columns[used].astype(np.int32),
            values[used],
        )
        return bool(len(at))


def _equilibrated(problem: MatrixProblem) -> MatrixProblem:
    """Scale the rows that a user has added in the data's units, which may be far from 1."""
    matrix = problem.matrix.copy()
    largest = abs(matrix).max(axis=1).toarray().ravel()
    scale = 1 / np.where((largest > 0) & ((largest < 0.1) | (largest > 1e6)), largest, 1)
    matrix.data *= scale.repeat(np.diff(matrix.indptr))
    lower, upper = scale * problem.row_lower, scale * problem.row_upper
    return problem._replace(matrix=matrix, row_lower=lower, row_upper=upper)


def _objective(m: PyomoBlock) -> PyomoRepn:
    form = generate_standard_repn(m.objective.expr)
    diagonal = (
        all(a is b for a, b in form.quadratic_vars) and min(form.quadratic_coefs, default=1) > 0
    )
    if not (m.objective.active and m.objective.is_minimizing() and diagonal) or form.nonlinear_expr:
        raise DataError("The model's objective has been changed. Add constraints, but keep it.")
    return form
