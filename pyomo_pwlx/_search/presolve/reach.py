"""Each member's reachable range, by feasibility-based bound tightening (FBBT).

Bounds pass through the rows and through the members in turn, so a range may follow from other
members too. The ranges hold for every solution. `far_ranges.py` adds what a solution's cost
rules out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._formulations.rows.products import Products
from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._numerics.tolerances import BOUND_TOLERANCE, SOLUTION_TOLERANCE
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import PASSES, RowBounds
from pyomo_pwlx._search.presolve.member_bounds import MemberBounds

# A pass is followed by another only if it takes this share off the range of some column.
_PROGRESS = 0.1


class Reach(NamedTuple):
    """The ranges that a model's solutions lie in.

    Attributes:
        inputs: (members, the most inputs of any): each input's range while it is on, per unit
            of its scale.
        is_empty: Whether there is no solution. The ranges are then the last that did not cross.
        crossed: The columns that were first left with an empty domain.
    """

    columns: Bounds
    inputs: Bounds
    is_empty: bool
    crossed: Ints


def reach_of(model: SearchModel, clock: Clock, passes: int = PASSES) -> Reach:
    """The model's reach. Each pass goes one row and one member further, and one is always made."""
    split = model.with_sums_split()
    problem, batches = split.problem, split.batches
    rows = RowBounds(problem, rounds_outwards=True)
    members = [
        MemberBounds(each, split.statements[each.positions[0]].switched, problem.integer)
        for each in batches
    ]

    def through_members(known: Bounds) -> Bounds:
        lower, upper = known.lower.copy(), known.upper.copy()
        for batch, bounds in zip(batches, members, strict=True):
            least, most = bounds.narrow(known)
            np.maximum.at(lower, batch.columns, least)
            np.minimum.at(upper, batch.columns, most)
        return _through_products(Bounds(lower, upper), model.products)

    def through_rows(known: Bounds) -> Bounds:
        return problem.rounded_inwards(rows.narrow(known))

    known, crossed = problem.bounds, np.zeros(0, dtype=np.intp)
    for _ in range(passes):
        before = known
        for step in (through_rows, through_members):
            found = step(known)
            if len(crossed := _uncross(found, known)):
                break
            known = found
        if len(crossed) or not clock.left or not _has_progressed(before, known):
            break
    width = len(model.problem.cost)
    columns = Bounds(known.lower[:width], known.upper[:width])
    inputs = _input_ranges(model, split, members)
    return Reach(columns, inputs, len(crossed) > 0, crossed[crossed < width])


def _through_products(known: Bounds, products: Products | None) -> Bounds:
    """Narrow in place by the products, as their rows would were the big-M not so large."""
    if products is not None:
        is_on = known.lower[products.running] > SOLUTION_TOLERANCE
        is_on |= known.lower[products.indicators] > SOLUTION_TOLERANCE
        known.lower[products.indicators[is_on]] = 1
        np.minimum.at(known.upper, products.scales[is_on], known.upper[products.running[is_on]])
    return known


def _uncross(found: Bounds, known: Bounds) -> Ints:
    """Swap in place the bounds that cross. Returns the columns where that is not just rounding."""
    crossed = np.flatnonzero(found.lower > found.upper)
    lower, upper = found.lower[crossed], found.upper[crossed]
    found.lower[crossed] = np.maximum(upper, known.lower[crossed])
    found.upper[crossed] = np.minimum(lower, known.upper[crossed])
    return crossed[~np.isclose(lower, upper, rtol=BOUND_TOLERANCE, atol=0)]


def _has_progressed(before: Bounds, now: Bounds) -> bool:
    if np.isinf(now).sum() < np.isinf(before).sum():
        return True
    with np.errstate(invalid="ignore"):
        width = before.upper - before.lower
        size = np.where(np.isinf(width), np.abs(now).min(axis=0), width)
        gain = np.fmax(now.lower - before.lower, before.upper - now.upper)
    return bool((gain > _PROGRESS * size).any())


def _input_ranges(model: SearchModel, split: SearchModel, members: list[MemberBounds]) -> Bounds:
    """The ranges of the members' inputs, from the terms of the model whose sums are split."""
    counts = np.ones(len(model.statements), dtype=np.intp)
    for batch in model.batches:
        counts[batch.positions] = len(batch.functions[0]._terms)
    owner = np.arange(len(counts)).repeat(counts)
    first_input = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]

    width = max((batch.functions[0].n_inputs for batch in model.batches), default=1)
    found = Bounds(np.zeros((len(counts), width)), np.zeros((len(counts), width)))
    for batch, bounds in zip(split.batches, members, strict=True):
        inputs = np.arange(batch.batch.n_inputs)
        places = owner[batch.positions, None], first_input[batch.positions, None] + inputs
        for ends, when_on in zip(found, bounds.when_on, strict=True):
            ends[places] = when_on[:, inputs]
    return found
