"""Refuse numbers that are too large or too small for a plain solver, which no range can mend.

A transformation cannot rescale a model. Each solver's limits are in its profile.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pyomo.core import Block, Objective
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._functions.base import Function, VertexFunction
from pyomo_pwlx._functions.far_ends import core_of
from pyomo_pwlx._identity import cached_by_identity
from pyomo_pwlx._modeling.expressions import present_value, variable_bounds
from pyomo_pwlx._modeling.internals.blocks import DeclaredBlock
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._numerics.tolerances import NEGLIGIBLE_SPREAD, ROW_TOLERANCE
from pyomo_pwlx._solvers.catalog import STRICTEST_LIMITS
from pyomo_pwlx._solvers.profile import NumberLimits
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoRow

# Every solver lets a row miss by its tolerance, and so cannot follow values that stay below these.
_LEAST_INPUT, _LEAST_OUTPUT = 3e-5, ROW_TOLERANCE
# Nor can it tell solutions apart if no term of the objective can move by this much.
_LEAST_EFFECT = 3e-4
# A cost this far below the largest is the rounding error of a 0.
_LEAST_COST_SHARE = 1e-16
_OR_AS_DECLARED = "Or revert the model and solve it with pwlx.highs, which scales it."
_CHANGE_UNITS = f"Change units. {_OR_AS_DECLARED}"


class Cost(NamedTuple):
    size: float
    owner: PyomoComponent  #: A variable, or the member for whose input this is the cost.


def objective_costs(model: PyomoBlock) -> dict[int, Cost]:
    """The costs by the variable's id, if there is one objective and its numbers are known."""
    objectives = list(_objectives_in(model))
    if len(objectives) != 1 or objectives[0].expr is None:
        return {}
    try:
        form = generate_standard_repn(objectives[0].expr, compute_values=False, quadratic=False)
    except (ValueError, RecursionError):  # It knows no max or min, and no deep Expressions.
        return {}
    sizes = (abs(present_value(coef)) for coef in form.linear_coefs)
    pairs = zip(sizes, form.linear_vars, strict=True)
    return {id(each): Cost(size, each) for size, each in pairs if 0 < size < math.inf}


def _objectives_in(block: PyomoBlock) -> Iterator[PyomoRow]:
    """The active objectives, without Pyomo's own walk, which would look into every member."""
    yield from block.component_data_objects(Objective, active=True, descend_into=False)
    for component in block.component_objects(Block, active=True, descend_into=False):
        if not isinstance(component, DeclaredBlock):
            for inner in component.values():
                if inner.active:
                    yield from _objectives_in(inner)


def may_be_refused(members: Sequence[PiecewiseData], costs: Mapping[int, Cost]) -> bool:
    """Whether some solver could not take the members, now or with another objective."""
    records = {each._record for each in members}
    has_tiny = any(each is not None and each.sizes.least_output < _LEAST_EFFECT for each in records)
    return has_tiny or any(problems_with(members, costs, STRICTEST_LIMITS))


def problems_with(
    members: Sequence[PiecewiseData], costs: Mapping[int, Cost], limits: NumberLimits
) -> Iterator[str]:
    """Why a solver with these limits may go wrong on the formulated members."""
    solver = limits.title
    for record in filter(None, dict.fromkeys(each._record for each in members)):
        sizes = record.sizes
        for what, size, most in (
            ("input", sizes.widest_input, limits.widest_input),
            ("output", sizes.widest_output, limits.widest_output),
        ):
            if size > most:
                alike = (each for each in members if each._record == record)
                member = max(
                    alike, key=lambda each: _FunctionExtents.of(each._declaration.function).run
                )
                yield (
                    f"{member.name}: its {what} spans up to {size:.3g}, and {solver} may return a "
                    f"wrong optimum beyond {most:g}. Tighten its input's bounds, or change units. "
                    f"{_OR_AS_DECLARED}"
                )
    for member in members:
        if member._record is not None and member._record.sizes.least_input < _LEAST_INPUT:
            ends = (max(-least, most) for least, most in member._declaration.function._ranges)
            if (size := min(filter(None, ends), default=math.inf)) < _LEAST_INPUT:
                yield _too_small(member, "input", size)
    if costs:
        yield from _problems_with_costs(members, costs, limits)


def _too_small(member: PiecewiseData, what: str, size: float) -> str:
    return (
        f"{member.name}: its {what} spans only {size:.3g}, which is lost in a solver's "
        f"tolerances. {_CHANGE_UNITS}"
    )


def _problems_with_costs(
    members: Sequence[PiecewiseData], costs: Mapping[int, Cost], limits: NumberLimits
) -> Iterator[str]:
    """Compare the objective's coefficients, and what a unit of each member's input costs."""
    per_unit, effects, spans_of = (
        list(costs.values()),
        list[Cost](),
        cached_by_identity(_FunctionExtents.of),
    )
    for (_, at, cost, has_scale), member in _distinct_outputs(members, costs).items():
        run, rises, heights = spans_of(member._declaration.function)
        rise, height = rises[at], heights[at]
        if not cost:
            if NEGLIGIBLE_SPREAD < height < _LEAST_OUTPUT and not has_scale:
                yield _too_small(member, "output", height)
            continue
        per_unit.append(Cost(cost * rise / run if rise < math.inf else 0, member))
        effects.append(Cost(cost * height if height > 0 and not has_scale else math.inf, member))
        if cost < limits.least_cost and 1 / cost < 1e3 * rise < math.inf:
            yield (
                f"{member.name}: a unit of its output costs only {cost:.3g}, which "
                f"{limits.title} may take for nothing. {_CHANGE_UNITS}"
            )
    if effects and (largest := max(effects, key=_size)).size < _LEAST_EFFECT:
        outputs = {id(output) for member in members for output in member._declaration.outputs}
        others = (each for key, each in costs.items() if key not in outputs)
        if all(
            each.size * max(map(abs, variable_bounds(each.owner))) < _LEAST_EFFECT
            for each in others
        ):
            yield _too_small(largest.owner, "share of the objective", largest.size)
    largest = max(per_unit, key=_size)
    smallest = min(
        (each for each in per_unit if each.size > _LEAST_COST_SHARE * largest.size), key=_size
    )
    if largest.size > limits.widest_costs * smallest.size:
        yield (
            f"The costs run from {_words(smallest)} to {_words(largest)}, and {limits.title} "
            f"cannot tell such costs apart. Lower a penalty, or change units. {_OR_AS_DECLARED}"
        )


def _distinct_outputs(
    members: Sequence[PiecewiseData], costs: Mapping[int, Cost]
) -> dict[tuple[int, int, float, bool], PiecewiseData]:
    """The first member for each function's id, output, cost of that, and having a scale."""
    found: dict[tuple[int, int, float, bool], PiecewiseData] = {}
    for member in members:
        declared = member._declaration
        for at, output in enumerate(declared.outputs):
            cost = costs[id(output)].size if id(output) in costs else 0.0
            found.setdefault((id(declared.function), at, cost, declared.scale is not None), member)
    return found


class _FunctionExtents(NamedTuple):
    """The extent of a function's widest input and of each output, infinite where not known."""

    run: float
    rises: list[float]
    heights: list[float]  #: Each output's greatest size.

    @classmethod
    def of(cls, function: Function) -> _FunctionExtents:
        if not isinstance(function, VertexFunction):
            return cls(1.0, [math.inf] * function.n_outputs, [math.inf] * function.n_outputs)
        points, split = function._points, function.n_inputs
        if split == 1 and not function._overlaps:  # A far end says nothing of the costs.
            first, last = core_of(points[:, 0])
            points = points[first : last + 1] if points[first, 0] < points[last, 0] else points
        columns = points.T.tolist()
        spans = [max(each) - min(each) for each in columns]
        has_end = function._left is None and function._right is None
        has_end &= len(points) == len(function._points)
        heights = [max(map(abs, each)) if has_end else math.inf for each in columns[split:]]
        rises = [each if each > NEGLIGIBLE_SPREAD else 0.0 for each in spans[split:]]
        return cls(max(spans[:split]) or math.inf, rises, heights)


def _size(cost: Cost) -> float:
    return cost.size


def _words(cost: Cost) -> str:
    is_member = isinstance(cost.owner, PiecewiseData)
    what = f"the input of {cost.owner.name}" if is_member else f"'{cost.owner.name}'"
    return f"{cost.size:.3g} for a unit of {what}"
