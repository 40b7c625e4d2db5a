"""The errors for a term that cannot be relaxed, in the model's own names."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from pyomo.core import Block
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import DataError, show_range
from pyomo_pwlx._expressions.nesting import is_deep
from pyomo_pwlx._expressions.nodes import abridged, variables_of
from pyomo_pwlx._expressions.pyomo_nodes import body_of
from pyomo_pwlx._expressions.ranges.fbbt import HUGE, without_range
from pyomo_pwlx._expressions.ranges.lifted import LiftedModel, Origin
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._nonlinear.model import NonlinearModel
from pyomo_pwlx._types import PyomoBlock, PyomoRow

_MOST_VARIABLES = 4
_OF_CHAINS = (
    "as when each step's level is an Expression of the one before. Make the level a Var, with a "
    "row for each step."
)


@contextmanager
def of_deep_nesting(model: PyomoBlock) -> Iterator[None]:
    """Turn a RecursionError into a refusal, if a row of the model is deep enough to cause it."""
    try:
        yield
    except RecursionError:
        for row in readable_rows(model, (Block, Disjunct)):
            if is_deep(body_of(row)):
                raise DataError(f"{row.name} is nested too deeply, {_OF_CHAINS}") from None
        raise


def too_repetitive(row: PyomoRow) -> DataError:
    return DataError(f"{row.name} repeats its non-linear parts too often, {_OF_CHAINS}")


def needs_range(model: NonlinearModel, lifted: LiftedModel, bounds: Bounds) -> DataError:
    """The error for the first step with no range. If its variables have one, it is unbounded."""
    missing = set(without_range(lifted, bounds).tolist())
    origin = next(each for each, columns in lifted.needs if not missing.isdisjoint(columns))
    for column in variables_of(origin.term):
        ends = {"a lower": bounds.lower[column], "an upper": bounds.upper[column]}
        if sides := " and ".join(side for side, end in ends.items() if abs(end) >= HUGE):
            return DataError(
                f"{_name(model, origin)} needs a finite range for '{model.names[column]}', and "
                "none was found from its bounds, the constraints or the objective. Give it "
                f"{sides} bound. One of {HUGE:g} or more counts as none."
            )
    return undefined(model, origin)


def too_wide(model: NonlinearModel, lifted: LiftedModel, bounds: Bounds) -> DataError:
    """The error for the product whose factors reach furthest."""
    reach = np.abs(bounds).max(axis=0)
    widest = max(lifted.products, key=lambda each: reach[each.first] * reach[each.second])
    return DataError(
        f"{_name(model, widest.origin)} takes values that are too large for a solver with "
        f"{_box(model, widest.origin)}. Tighten the bounds."
    )


def undefined(model: NonlinearModel, origin: Origin) -> DataError:
    return DataError(
        f"{_name(model, origin)} is undefined, unbounded or too abrupt somewhere with "
        f"{_box(model, origin)}. Tighten the bounds, or give that expression a bounded variable of "
        "its own."
    )


def _box(model: NonlinearModel, origin: Origin) -> str:
    problem = model.linear.problem
    return " and ".join(
        f"{model.names[j]} in {show_range(problem.lower[j], problem.upper[j])}"
        for j in variables_of(origin.term)[:_MOST_VARIABLES]
    )


def _name(model: NonlinearModel, origin: Origin) -> str:
    return f"{origin.row}: the term {abridged(origin.term, lambda j: str(model.names[j]))}"
