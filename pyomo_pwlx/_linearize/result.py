"""What `linearize` returns: its terms, and a look at the original model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from pyomo.core import Objective

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import PiecewiseError
from pyomo_pwlx._expressions.pyomo_nodes import UndefinedPart
from pyomo_pwlx._linearize.original import as_original, read_original
from pyomo_pwlx._modeling.guards.premises import is_attached
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.placement import enclosing_blocks
from pyomo_pwlx._modeling.reading.present_forms import values_at
from pyomo_pwlx._nonlinear.polishing import Polisher
from pyomo_pwlx._search.backends.highs import HighsSolver
from pyomo_pwlx._search.presolve.implied_bounds import function_bounds
from pyomo_pwlx._solving.check import is_selected
from pyomo_pwlx._table import Table
from pyomo_pwlx._types import PyomoBlock, PyomoExpression, PyomoRow


class TermRecord(NamedTuple):
    """One term that was replaced.

    The errors are those of the term itself, before any factor on it; 0 if it is exact.
    """

    term: str
    used_in: str
    sense: str
    pieces: int
    max_error: float
    rel_error: float
    members: tuple[PiecewiseData, ...]


class ReplacedRow(NamedTuple):
    """An original constraint or objective, and the linear rows that stand for it."""

    original: PyomoRow
    rows: list[PyomoRow]


class RowViolation(NamedTuple):
    """How far the present values miss one original constraint.

    `amount` is 0 if the row holds, and NaN if its body has no value.
    """

    name: str
    amount: float
    constraint: PyomoRow


class RowViolations(Table[RowViolation]):
    _record = RowViolation
    _when_empty = "No constraint was replaced."
    _hidden = ("constraint",)


class Linearization(Table[TermRecord]):
    """The terms that were replaced, each with its pieces and its error."""

    _record = TermRecord
    _when_empty = "No term needed a curve or a mesh."
    _hidden = ("members",)
    _model: PyomoBlock
    _replaced: list[ReplacedRow]

    def true_objective(self) -> float:
        """The original objective at the model's present values."""
        originals = {id(rows[0]): original for original, rows in self._replaced}
        for objective in self._model.component_data_objects(Objective, active=True):
            return _value(originals.get(id(objective), objective).expr)
        raise PiecewiseError("The model has no active objective.")

    def violations(self) -> RowViolations:
        """How far the present values miss each original constraint, the worst first.

        One in a Disjunct that is not selected is left out.
        """
        found = RowViolations()
        for original, _ in self._replaced:
            if original.ctype is not Objective and all(
                map(is_selected, enclosing_blocks(original.parent_block()))
            ):
                body, lower, upper = _value(original.body), original.lb, original.ub
                misses = [
                    0.0 if lower is None else lower - body,
                    0.0 if upper is None else body - upper,
                ]
                found.append(
                    RowViolation(
                        original.name, body if math.isnan(body) else max(0.0, *misses), original
                    )
                )
        found.sort(key=lambda each: -math.inf if math.isnan(each.amount) else -each.amount)
        return found

    def polish(self) -> bool:
        """Move the present values onto the original rows, to 1e-6, and to a lower cost if it can.

        The integers are held. It returns whether that worked. If not, no value changes.
        """
        rows = [row for each in self._replaced for row in each.rows]
        if not all(is_attached(row) and is_attached(row.parent_block()) for row in rows):
            raise PiecewiseError("These terms have been replaced. Use those of the latest call.")
        holders = [row.parent_block() for row in rows]
        try:
            with as_original(holders, holders[0].origin.rewrite.in_force() if holders else []):
                compiled, model = read_original(self._model)
        except UndefinedPart:
            return False
        problem, start = compiled.problem, compiled.present_values()
        if np.isnan(start[: len(compiled.variables)]).all() and len(compiled.variables):
            raise PiecewiseError("The model has no values to polish. Solve it first.")
        # A solver gives no value to a variable that the linear rows do not depend on.
        values = np.nan_to_num(start).clip(problem.lower, problem.upper)[: len(compiled.variables)]
        polisher = Polisher(model, HighsSolver(), Clock(None))
        start = model.completed(compiled.with_expressions(values))
        point = polisher.polished(start, function_bounds(model.linear), is_thorough=True)
        if point is None:
            return False
        for variable, now in zip(compiled.variables, point.tolist(), strict=False):
            variable.set_value(now, skip_validation=True)
        return True

    def replacements(self, original: PyomoRow) -> list[PyomoRow]:
        """The linear rows that stand for a constraint or objective: one, or one for each side.

        Any further ones keep a binary's hold on it exact, or a term's argument within its domain.
        """
        for each in self._replaced:
            if each.original is original:
                return list(each.rows)
        raise PiecewiseError(
            f"{getattr(original, 'name', original)} is not a row that was replaced."
        )

    def _footer(self) -> list[str]:
        return [*super()._footer(), "The errors are checked on samples, not proved."]


def _value(expression: PyomoExpression) -> float:
    return values_at([expression], {})[0]
