"""Whatever of a block is linear and holds in any case, read without disturbing a solver's reading.

A transformation may meet a model that is not linear, has Disjunctions, or lacks some of its data.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pyomo.common.log import LoggingIntercept
from pyomo.core import Block, Constraint, Objective, Param, RangeSet, Set, Suffix, Var
from pyomo.core.base.expression import Expression
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._modeling.guard import Guard, GuardRow
from pyomo_pwlx._modeling.internals.blocks import is_active_or_hidden, members_of
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.reading.compiled import CompiledModel
from pyomo_pwlx._modeling.reading.own_rows import OwnRows, form_of_rows
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoExpression, PyomoRepn, PyomoRow

_PASSIVE = Var, Param, Set, RangeSet, Suffix, Expression


def _can_change(component: PyomoComponent) -> bool:
    if component.ctype is Var:
        return any(each.fixed for each in members_of(component).values())
    return component.ctype is Param and component.mutable


class LinearPart(CompiledModel):
    """A block's linear rows, which are a relaxation of it.

    Attributes:
        is_whole: Whether none is left out, and there is one linear objective.
        has_changeable_numbers: Whether the block has a mutable Param or a fixed variable.
    """

    def __init__(self, block: PyomoBlock, members: Sequence[PiecewiseData]) -> None:
        self.is_whole, self.has_changeable_numbers = True, False
        with LoggingIntercept(module="pyomo"):  # Pyomo logs each value that is missing.
            rows = [(row, self._linear(row)) for row in self._rows_of(block)]
            bodies = [(row, body) for row, body in rows if body and row.ctype is Constraint]
            goals = [(row, body) for row, body in rows if row.ctype is Objective]
            objective, form = goals[0] if len(goals) == 1 else (None, None)
            self.is_whole &= form is not None
            self.sos = []
            own = OwnRows(form_of_rows(bodies), objective if form else None, form, [])
            self._build(own, members, self._number_columns(own, members))

    def _rows_of(self, block: PyomoBlock) -> Iterator[PyomoRow]:
        """The active rows, found by their flags so that no guard is asked."""
        for component in block.component_objects(descend_into=False):
            self.has_changeable_numbers |= _can_change(component)
            if (
                component.ctype in _PASSIVE
                or isinstance(component, Guard)
                or not is_active_or_hidden(component)
            ):
                continue
            if component.ctype in (Constraint, Objective):
                rows = members_of(component).values()
                yield from (
                    row for row in rows if is_active_or_hidden(row) and type(row) is not GuardRow
                )
            elif component.ctype is not Block:
                self.is_whole = False
            else:
                for each in members_of(component).values():
                    if is_active_or_hidden(each) and not (isinstance(each, PiecewiseData)):
                        yield from self._rows_of(each)

    def _linear(self, row: PyomoRow) -> PyomoRepn | None:
        try:
            body: PyomoExpression = row.expr if row.ctype is Objective else row.body
            form = generate_standard_repn(body, quadratic=False)
            is_known = row.ctype is Objective or (row.lb, row.ub) != (None, None)
        except (ArithmeticError, RecursionError, RuntimeError, TypeError, ValueError):
            form, is_known = None, False
        if is_known and form is not None and form.nonlinear_expr is None:
            return form
        self.is_whole = False
        return None
