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

from pyomo_pwlx._errors import UnformulatedError, show_range
from pyomo_pwlx._modeling.expressions import bounds, widened_indicator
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


class BoundedRow(ConstraintData):
    """An ordinary row of a member whose rows rely on the bounds of its input or its indicator.

    It raises once those bounds allow more than the rows cover.
    """

    __slots__ = ()

    @property
    def active(self) -> bool:
        member = self.parent_block()
        is_read = active_flag(self) and member is not None
        if is_read and (problem := _outgrown(member)) and not is_scaled(member):
            raise UnformulatedError(f"{member.name}{problem} {_NEW_SOLVER}")
        return active_flag(self)


def _outgrown(member: PyomoBlock) -> str | None:
    declared = member._declaration
    for expression, (least, most) in zip(declared.inputs, member._covered, strict=False):
        lower, upper = bounds(expression)
        if lower < least or upper > most:
            return (
                f" was formulated for '{expression}' in {show_range(least, most)}, but its bounds "
                f"are now {show_range(lower, upper)}. Apply the formulation again."
            )
    if declared.scale is not None:
        (least, most), (lower, upper) = member._covered_scale, bounds(declared.scale)
        if max(lower, 0) < least or upper > most:
            return (
                f" was formulated for the scale '{declared.scale}' in "
                f"{show_range(max(least, 0), most)}, but its bounds are now "
                f"{show_range(lower, upper)}. Apply the formulation again."
            )
    problem = declared.indicator is not None and widened_indicator(declared.indicator)
    return f": {problem}" if problem else None
