"""Refuse to replace a `pyomo.Piecewise` that has come to state more or less than its curve."""

from __future__ import annotations

import re

from pyomo.core import Constraint, Var
from pyomo.core.expr import identify_variables

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.placement import require_changeable
from pyomo_pwlx._types import PyomoBlock, PyomoComponent

_PYOMOS_OWN = re.compile(
    r"(SOS2|INC|MC|D?CC|D?LOG|BIGM|bigm|simplified|single_line)_|(bin|sos1)_y$"
)


def require_adoptable(
    model: PyomoBlock, components: list[PyomoComponent], descend_into: bool | tuple[type, ...]
) -> None:
    if not components:
        return
    for component in components:
        require_changeable(component.parent_block(), component.name)
        for subset in component.index_set().subsets():
            if hasattr(subset, "get_discretization_info") and not subset.get_discretization_info():
                raise DataError(
                    f"{component.name} is indexed by {subset.name}, which is not discretised yet, "
                    "and would miss the new points. Discretise first, and adopt after."
                )
        for member in component.values():
            if change := _change_in(member):
                raise DataError(
                    f"{change}, and adopting {member.name} would lose that. State it on the input "
                    "or output, outside the component; adopt before you relax or preprocess."
                )
    inside = {id(member) for component in components for member in component.values()}
    for row in readable_rows(model, descend_into, active=None):
        if id(row.parent_block()) not in inside:
            for variable in identify_variables(row.expr):
                if id(variable.parent_block()) in inside:
                    raise DataError(
                        f"{row.name} uses {variable.name}, which belongs to one of Pyomo's "
                        "representations and would be lost. State it on the input or output."
                    )


def _change_in(member: PyomoBlock) -> str | None:
    for component in member.component_objects(descend_into=False):
        if not _PYOMOS_OWN.match(component.local_name):
            return f"{component.name} has been added"
    for row in member.component_data_objects(Constraint):
        if member.active and not row.active:
            return f"{row.name} has been deactivated"
    for variable in member.component_data_objects(Var):
        name = variable.parent_component().local_name
        if name.endswith("bin_y"):
            as_built = variable.is_binary() and variable.bounds == (0, 1)
        else:
            uppers = (None, 1) if name == "INC_delta" else (None,)
            as_built = variable.lb in (None, 0) and variable.ub in uppers
        if variable.fixed or not as_built:
            return f"{variable.name} has been fixed, bounded or relaxed"
    return None
