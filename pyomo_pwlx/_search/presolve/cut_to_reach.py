"""Cut a model's functions and scales to what they can reach.

A solver's tolerances move an input in proportion to the width of its function, and the hull of a
shorter function is tighter.
"""

from __future__ import annotations

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from pyomo_pwlx._formulations.assembly.closing import cut_functions, with_jumps_closed
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.curves.chain import Chain
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.planes import Planes
from pyomo_pwlx._search.model import MemberBatch, SearchModel, no_bounds
from pyomo_pwlx._search.presolve.reach import Reach

# Members that share a function are quicker to formulate. So a cut for a tighter hull must leave
# at most this share of an input's range, and one that only tames a far end the second.
_WORTH_CUTTING, _WORTH_TAMING = 0.9, 0.01
# Each shape that cuts leave is one more batch, which takes as long as so many members. So fewer
# members than that for each piece are cut only if that leaves at most the second share, on average.
_MEMBERS_PER_SHAPE, _DEEP_CUTS = 16, 0.5
# A scale's bound is replaced if that leaves at most this share of it.
_WORTH_LOWERING = 0.25


class Cut(Enum):
    """How close to its reach a function is cut."""

    #: Cut at the reach, for the tightest hull. Such a cut may take a row's dual.
    TIGHT = auto()
    #: Cut only far ends and end slopes, well beyond the reach, so that duals stay as they are.
    FAR_ENDS = auto()
    #: Cut nothing. Formulations close end slopes at the bounds, or without any at the reach.
    NONE = auto()


def cut_to_reach(model: SearchModel, reach: Reach, how: Cut) -> SearchModel:
    """A model with the same solutions within the reach, whose functions are closed sets."""
    statements = with_jumps_closed(model.statements, reach.inputs)
    closed = model if statements is model.statements else replace(model, statements=statements)
    changed: dict[int, Statement] = {}
    for members in closed.batches:
        n_inputs = members.functions[0].n_inputs
        box = Bounds(*(ends[members.positions, :n_inputs] for ends in reach.inputs))
        if how is Cut.NONE or isinstance(members.functions[0], Planes):
            changed |= _with_bounds(closed, members, _padded(box), keeps_own=how is Cut.NONE)
        else:
            changed |= _with_functions_cut(closed, members, box, how)
    if changed:
        statements = [changed.get(at, each) for at, each in enumerate(statements)]
        closed = replace(closed, statements=statements)
    return _with_scales_lowered(closed, reach.columns.upper)


def _with_functions_cut(
    model: SearchModel, members: MemberBatch, box: Bounds, how: Cut
) -> dict[int, Statement]:
    domain, padded = members.domain, _padded(box)
    is_cut = _shares_left(padded, domain) < _WORTH_TAMING
    if how is Cut.TIGHT:
        is_tight = _gain_by_tight_cut(model, members, box)
        padded = Bounds(*np.where(is_tight[:, None], box, padded))
        is_cut |= is_tight
    which = np.flatnonzero(is_cut)
    if not len(which):
        return {}
    functions = [members.functions[at] for at in which.tolist()]
    parts = cut_functions(functions, Bounds(padded.lower[which], padded.upper[which]))
    changed = {}
    for at, part in zip(members.positions[which].tolist(), parts, strict=True):
        statement = model.statements[at]
        bounds = no_bounds(part) if isinstance(part, Curve) else statement.bounds
        changed[at] = statement._replace(function=part, bounds=bounds)
    return changed


def _gain_by_tight_cut(model: SearchModel, members: MemberBatch, box: Bounds) -> Bools:
    first, shares = members.functions[0], _shares_left(box, members.domain)
    has_jumps = isinstance(layout := getattr(first, "_layout", None), Chain) and layout.is_broken
    if has_jumps or len(first._terms) > 1:
        gains = shares < 1
    elif len(shares) < _MEMBERS_PER_SHAPE * (first.n_pieces - 1) and shares.mean() > _DEEP_CUTS:
        gains = shares == 0
    else:
        gains = shares < _WORTH_CUTTING
    if gains.any() and not model.statements[members.positions[0]].switched:
        gains &= ~members.is_convex  # Its hull is no tighter for a cut.
    return gains


def _shares_left(box: Bounds, domain: Bounds) -> Floats:
    """For each member, the least share of an input's domain that the box leaves.

    It is 0 if the box gives an end to an input that has none.
    """
    lower, upper = np.maximum(box.lower, domain.lower), np.minimum(box.upper, domain.upper)
    closes_end = (np.isinf(domain) & np.isfinite([lower, upper])).any(axis=0)
    left, whole = upper - lower, domain.upper - domain.lower
    shares = np.divide(left, whole, out=np.ones_like(left), where=(left < whole) & (whole > 0))
    return np.asarray(np.where(closes_end, 0, shares.clip(0)).min(axis=1))


def _padded(box: Bounds) -> Bounds:
    """A wider box, whose ends no solution touches. They are round, so that members share them."""
    size = np.where(np.isfinite(box), np.abs(box), 0).max(axis=0)
    end = _power_of_two_above(np.where(size > 0, size, 1))
    return Bounds(np.minimum(box.lower, -end), np.maximum(box.upper, end))


def _power_of_two_above(sizes: Floats) -> Floats:
    return np.exp2(np.ceil(np.log2(sizes * 1.125)))


def _with_bounds(
    model: SearchModel, members: MemberBatch, box: Bounds, keeps_own: bool
) -> dict[int, Statement]:
    """The members whose functions have no end, with the box among their inputs' bounds."""
    changed = {}
    for at in np.flatnonzero(np.isinf(members.domain).any(axis=(0, 2))).tolist():
        statement = model.statements[position := int(members.positions[at])]
        own = np.transpose(statement.bounds)
        both = np.array([np.maximum(own[0], box.lower[at]), np.minimum(own[1], box.upper[at])])
        ends = np.where(keeps_own & np.isfinite(own), own, both)
        changed[position] = statement._replace(bounds=tuple(map(tuple, ends.T.tolist())))
    return changed


def _with_scales_lowered(model: SearchModel, upper: Floats) -> SearchModel:
    """The model with each scale's bound, which is a big-M, lowered to its reach."""

    def lowered(columns: Ints, bounds: Floats | float) -> Floats:
        most = _power_of_two_above(np.where(upper[columns] > 0, upper[columns], 1))
        return np.where(most <= _WORTH_LOWERING * bounds, most, bounds)

    statements = list(model.statements)
    is_changed = False
    for members in model.batches:
        if members.scale is None or (members.scale == np.inf and members.is_convex.all()):
            continue
        scales = lowered(members.columns[:, 0], members.scale)
        for at in np.flatnonzero(scales < members.scale).tolist():
            position, is_changed = members.positions[at], True
            statements[position] = statements[position]._replace(scale=float(scales[at]))
    if is_changed:
        model = replace(model, statements=statements)
    if (products := model.products) is not None:
        most = lowered(products.scales, products.ranges.upper)
        if (most < products.ranges.upper).any():
            return model.with_products(
                products._replace(ranges=products.ranges._replace(upper=most))
            )
    return model
