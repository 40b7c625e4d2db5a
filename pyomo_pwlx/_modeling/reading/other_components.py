"""Refuse, in our own words, the components that a reading of linear rows would get wrong."""

from __future__ import annotations

from collections.abc import Iterable

from pyomo.core import LogicalConstraint
from pyomo.gdp import Disjunct, Disjunction

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._types import PyomoBlock, PyomoVariable


def require_plain_components(model: PyomoBlock, who: str) -> None:
    """Refuse components that are no plain rows. `who` cannot take them, and starts a sentence."""
    from pyomo.contrib.piecewise import PiecewiseLinearFunction

    for_gdp = "Formulate any members without one_sided=, and apply gdp.bigm or gdp.hull first."
    ways_out = {
        Disjunction: for_gdp,
        Disjunct: for_gdp,
        LogicalConstraint: "Apply core.logical_to_linear first.",
        PiecewiseLinearFunction: "Call pwlx.adopt first.",
    }
    for kind, way_out in ways_out.items():
        if (found := next(model.component_data_objects(kind, active=True), None)) is not None:
            raise DataError(
                f"{found.name} is a {kind.__name__}. {who} takes none. {way_out}"
            ) from None


def require_members_of_outputs(variables: Iterable[PyomoVariable]) -> None:
    """Refuse the output of a member that has been deleted, since nothing ties it any more."""
    for component in {id(each := v.parent_component()): each for v in variables}.values():
        if component is None or component.local_name == "out":
            owner = None if component is None else component.parent_block()
            if owner is None or (isinstance(owner, PiecewiseData) and owner.parent_block() is None):
                raise DataError(
                    "A constraint or the objective holds a variable that has been deleted, such as "
                    "the output of a Piecewise that was declared again. Write it anew, with the "
                    "new member's output."
                )
