"""The model as it was before `linearize`, for a while."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._modeling.internals.blocks import hidden, shown
from pyomo_pwlx._modeling.member import one_per_component
from pyomo_pwlx._modeling.placement import require_changeable
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._nonlinear import reading
from pyomo_pwlx._types import PyomoBlock, PyomoRow


@contextmanager
def as_original(holders: Sequence[PyomoBlock], originals: Sequence[PyomoRow]) -> Iterator[None]:
    """Hide the blocks that `linearize` made, and show the rows that they stand for."""
    with hidden(holders), shown(originals):
        yield


def read_original(model: PyomoBlock) -> reading.ReadNonlinearModel:
    """Read the model, with its members as declared, whatever rows they have."""
    for disjunct in model.component_data_objects(Disjunct, active=None):
        raise DataError(
            f"polish takes no model with Disjuncts, such as {disjunct.name}. Apply gdp.bigm or "
            "gdp.hull to the non-linear model, and solve that with pwlx.highs."
        )
    members = members_in(model)
    for member in one_per_component(members):
        require_changeable(member, member.name)
    return reading.read_model(model, members, reading.nonlinear_rows(model))
