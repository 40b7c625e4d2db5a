"""Bounds that a preprocessing step has made of a member's rows, and that outlive those rows."""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo.repn import generate_standard_repn

from pyomo_pwlx._errors import FormulationError, show
from pyomo_pwlx._modeling.expressions import present_range
from pyomo_pwlx._modeling.internals.blocks import active_flag, members_of
from pyomo_pwlx._types import PyomoBlock, PyomoVariable

_WHATEVER_THE_FUNCTION = "scale_range", "indicator_range"


class BoundFromRow(NamedTuple):
    variable: PyomoVariable
    limit: float

    @property
    def still_holds(self) -> bool:
        return any(math.isclose(end, self.limit) for end in present_range(self.variable))


def bounds_from_rows(member: PyomoBlock) -> list[BoundFromRow]:
    """The bounds made of rows of its function. Such a step deactivates each row that it uses."""
    rows = members_of(member.row)
    if not active_flag(member.row) or all(map(active_flag, rows.values())):
        return []
    found = []
    for (role, _), row in rows.items():
        if active_flag(row) or role in _WHATEVER_THE_FUNCTION:
            continue
        form = generate_standard_repn(row.body, quadratic=False)
        if len(form.linear_vars) == 1:
            variable, factor = form.linear_vars[0], form.linear_coefs[0]
            if variable.parent_component() is not member.component("var"):
                limits = [end for end in (row.lb, row.ub) if end is not None]
                found += [BoundFromRow(variable, (end - form.constant) / factor) for end in limits]
    return [each for each in found if each.still_holds]


def require_no_bounds_from_rows(member: PyomoBlock) -> None:
    present = [] if member._record is None else bounds_from_rows(member)
    for each in (*present, *member._bounds_from_rows):
        if each.still_holds:
            raise FormulationError(
                f"{member.name}: a preprocessing step has turned one of its rows into the bound "
                f"{show(each.limit)} on '{each.variable.name}', which new rows would not replace. "
                "Reset that bound, or go back to a copy from before the step."
            )
