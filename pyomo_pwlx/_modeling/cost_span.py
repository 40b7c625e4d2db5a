"""Warn of an objective whose costs span more than a solver can tell apart."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pyomo.core import Objective
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._errors import warn
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._functions.base import Function, VertexFunction
from pyomo_pwlx._functions.location import NOISE
from pyomo_pwlx._modeling.expressions import present_value
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._types import PyomoBlock, PyomoComponent

# A solver scales the costs as a whole. It is trusted with a span of this over its tolerance.
_HEADROOM = 1e3
# A cost this far below the largest is the rounding error of a 0.
_NOISE = 1e-16


class Cost(NamedTuple):
    size: float
    owner: PyomoComponent  #: A variable, or the member for whose input this is the cost.


def warn_of_cost_span(
    members: Sequence[PiecewiseData], costs: Mapping[int, Cost], solver: SolverTraits
) -> None:
    """Compare the objective's coefficients, and what a unit of each member's input costs."""
    if not costs:
        return
    found, slopes = list(costs.values()), dict[int, list[float]]()
    for member in members:
        declared = member._declaration
        for at, output in enumerate(declared.outputs):
            if (cost := costs.get(id(output))) is not None:
                if id(declared.function) not in slopes:
                    slopes[id(declared.function)] = _mean_slopes(declared.function)
                found.append(Cost(cost.size * slopes[id(declared.function)][at], member))
    largest = max(found, key=_size)
    smallest = min((each for each in found if each.size > _NOISE * largest.size), key=_size)
    if largest.size * solver.tolerance > _HEADROOM * smallest.size:
        warn(
            f"The costs run from {_words(smallest)} to {_words(largest)}. {solver.name} cannot "
            "tell such costs apart, and may return a wrong optimum. Lower a penalty, or change "
            "units. pwlx.highs scales such a model itself, and needs no transformation."
        )


def objective_costs(model: PyomoBlock) -> dict[int, Cost]:
    """By the variable's id. Empty unless there is one objective, and its numbers are known."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1 or objectives[0].expr is None:
        return {}
    try:
        form = generate_standard_repn(objectives[0].expr, compute_values=False, quadratic=False)
    except (
        ValueError,
        RecursionError,
    ):  # It knows no max or min, and no long chain of Expressions.
        return {}
    sizes = (abs(present_value(coef)) for coef in form.linear_coefs)
    pairs = zip(sizes, form.linear_vars, strict=True)
    return {id(each): Cost(size, each) for size, each in pairs if 0 < size < math.inf}


def _mean_slopes(function: Function) -> list[float]:
    """For each output, its span over that of the widest input; 0 where that says nothing."""
    if not isinstance(function, VertexFunction):
        return [0.0] * function.n_outputs
    spans = (function._points.max(axis=0) - function._points.min(axis=0)).tolist()
    run = max(spans[: function.n_inputs]) or math.inf
    return [rise / run if rise > NOISE else 0.0 for rise in spans[function.n_inputs :]]


def _size(cost: Cost) -> float:
    return cost.size


def _words(cost: Cost) -> str:
    is_member = isinstance(cost.owner, PiecewiseData)
    what = f"the input of {cost.owner.name}" if is_member else f"'{cost.owner.name}'"
    return f"{cost.size:.3g} for a unit of {what}"
