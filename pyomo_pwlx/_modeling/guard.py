"""Rows that stop a solver or writer from using a member whose rows are missing or out of date.

Several of Pyomo's interfaces silently drop a component that they do not know, but all of them read
constraints. The guards raise from `active` because that is all that a persistent solver asks of a
row it has seen before.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NoReturn, TextIO

from pyomo.core.base.constraint import Constraint, ConstraintData
from pyomo.core.base.objective import Objective

from pyomo_pwlx._errors import UnformulatedError
from pyomo_pwlx._modeling.expressions import widened_indicator
from pyomo_pwlx._modeling.internals.blocks import UnreadConstraint, active_flag
from pyomo_pwlx._modeling.placement import is_scaled
from pyomo_pwlx._types import PyomoBlock, PyomoRow

_NEW_SOLVER = "Then make a new solver object: one that met this error may hold half of the model."


class GuardRow(ConstraintData):
    """The only row of a member that is not formulated. Reading it raises."""

    __slots__ = ()

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise UnformulatedError(
            f"{self.parent_block().name} is declared but not formulated. Apply a formulation "
            "before you solve, write or transform the model, for instance "
            f"pyo.TransformationFactory('pwlx.auto').apply_to(model). {_NEW_SOLVER}"
        )

    active = expr = body = lower = upper = equality = property(_refuse)
    to_bounded_expression = _refuse


class Guard(UnreadConstraint):
    """Holds a `GuardRow`, and can be printed without reading it."""

    def display(self, prefix: str = "", ostream: TextIO | None = None) -> None:
        self.pprint(ostream=ostream, prefix=prefix)


def readable_rows(
    model: PyomoBlock, descend_into: bool | tuple[type, ...] = True, active: bool | None = True
) -> Iterator[PyomoRow]:
    """The constraints and objectives, without tripping over a guard. With None, inactive too."""
    for component in model.component_objects((Constraint, Objective), active, False, descend_into):
        if not isinstance(component, Guard):
            yield from (row for row in component.values() if not active or row.active)


class GuardedRow(ConstraintData):
    """An ordinary row of a member whose rows rely on something. It raises once that has changed.

    It does so even if a preprocessing step has deactivated it.
    """

    __slots__ = ()

    @property
    def active(self) -> bool:
        if (member := self.parent_block()) is not None:
            require_premises(member)
        return active_flag(self)


def require_premises(member: PyomoBlock) -> None:
    if member._premises is not None and (problem := next(member._premises.problems(member), None)):
        raise out_of_date(member, problem)
    indicator = member._declaration.indicator
    if (
        indicator is not None
        and (widened := widened_indicator(indicator))
        and not is_scaled(member)
    ):
        raise UnformulatedError(f"{member.name}: {widened} {_NEW_SOLVER}")


def out_of_date(
    holder: PyomoBlock, problem: str, remedy: str = "Apply the formulation"
) -> UnformulatedError:
    """The error for generated rows whose premises have changed."""
    return UnformulatedError(
        f"{holder.name} is out of date: {problem}. {remedy} again. {_NEW_SOLVER}"
    )
