"""Whether values lie on their functions. `check` and the search hold members to this one test."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._functions.base import Function, VertexFunction
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.location import Location, excess, merged, slack_for
from pyomo_pwlx._numerics.tolerances import LEAST_SCALE, SOLUTION_TOLERANCE
from pyomo_pwlx._search.model import MemberBatch, OrderedSet, SearchModel


class Membership(NamedTuple):
    """Whether members of one shape are on their functions. `leak` is the miss of being "off"."""

    values: Floats
    on: Bools
    leak: Floats
    found: Location
    fails: Bools


def locate_members(
    functions: Sequence[Function], values: Floats, sense: str, tol: float
) -> Membership:
    """Test functions of one shape. Each row has a member's indicator, inputs and outputs."""
    inputs, outputs = np.hsplit(values[:, 1:], [functions[0].n_inputs])
    if isinstance(functions[0], Curve):
        functions = Curve._around(cast(Sequence[Curve], functions), inputs[:, 0])
    on = values[:, 0] > 0.5
    leaks = np.hstack([np.abs(inputs), excess(outputs, sense)])
    leak = leaks.max(axis=1)
    leaky = leak > tol
    for i in np.flatnonzero(~on & ~leaky & (leak > 0)).tolist():
        if isinstance(function := functions[i], VertexFunction):
            reach = np.abs(function._points).max(axis=0)
            leaky[i] = (leaks[i] > slack_for(0, reach, tol)).any()
    found = _locate(functions, values[:, 1:], sense, tol)
    fails = (np.abs(values[:, 0] - on) > tol) | np.where(on, ~found.holds, leaky)
    return Membership(values, on, leak, found, fails)


def locate_scaled_members(
    functions: Sequence[Function], values: Floats, sense: str, tol: float
) -> Membership:
    """Test members whose rows start with a scale. The points found are at that scale."""
    scale, axes = values[:, 0], values[:, 1:]
    inputs, outputs = np.hsplit(axes, [functions[0].n_inputs])
    leak = np.hstack([np.abs(inputs), excess(outputs, sense)]).max(axis=1)
    is_as_off = (np.abs(scale) <= tol) & (leak <= tol)
    on = (scale > 0) & ~is_as_off
    per_unit = np.column_stack([np.ones(len(on)), axes / np.where(on, scale, 1)[:, None]])
    # A solver's errors do not shrink with the scale, so small ones get more tolerance per unit.
    size = np.maximum(np.abs(np.column_stack([scale, inputs])).max(axis=1), max(tol, LEAST_SCALE))
    decades = np.ceil(-np.log10(size)).clip(0) * on
    groups = [np.flatnonzero(decades == each).tolist() for each in np.unique(decades)]
    parts = [
        locate_members(
            [functions[i] for i in at], per_unit[at], sense, tol * 10 ** decades[at[0]]
        ).found
        for at in groups
    ]
    found = merged(parts, groups)
    found = found._replace(point=found.point * scale[:, None], miss=found.miss * scale)
    return Membership(values, on, leak, found, np.where(on, ~found.holds, ~is_as_off))


def _locate(functions: Sequence[Function], values: Floats, sense: str, tol: float) -> Location:
    """Locate by shape, as curves that were cut off at their input may no longer have one."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for at, function in enumerate(functions):
        alike[function._shape].append(at)
    parts = [
        functions[at[0]]._locate([functions[i] for i in at], values[at], sense, tol)
        for at in alike.values()
    ]
    return merged(parts, list(alike.values()))


def locate_batches(model: SearchModel, point: Floats) -> Iterator[tuple[MemberBatch, Membership]]:
    for batch in model.batches:
        test = locate_members if batch.scale is None else locate_scaled_members
        yield batch, test(batch.functions, point[batch.columns], batch.sense, SOLUTION_TOLERANCE)


def keep_to_pieces(point: Floats, batch: MemberBatch, membership: Membership) -> None:
    """Move back the inputs that have run past the end of their piece, on curves with a break.

    The test allows an input some tolerance. At a jump that must not help to meet a row.
    """
    first, found = batch.functions[0], membership.found
    if isinstance(first, Curve) and first._layout.is_broken:
        is_at_end = membership.on & ~membership.fails & (found.weights.max(axis=1) == 1)
        point[batch.columns[is_at_end, 1]] = found.point[is_at_end, 0]


def members_off(model: SearchModel, point: Floats) -> Bools:
    off = np.zeros(len(model.statements), dtype=bool)
    for batch, membership in locate_batches(model, point):
        off[batch.positions] = membership.fails
    return off


def moved_onto_functions(model: SearchModel, point: Floats) -> Floats:
    """The point with each member that is off its function at the nearest place on it."""
    moved = point.copy()
    for batch, membership in locate_batches(model, point):
        nearest = membership.found.point * membership.on[:, None]
        moved[batch.columns[membership.fails, 1:]] = nearest[membership.fails]
    return moved


def keeps_sets(model: SearchModel, point: Floats) -> bool:
    return all(keeps_set(each, point) for each in model.sets)


def keeps_set(sos: OrderedSet, point: Floats) -> bool:
    used = np.flatnonzero(np.abs(point[sos.columns]) > SOLUTION_TOLERANCE)
    return not len(used) or bool(used[-1] - used[0] < sos.order)
