"""Keep a function's far reaches away from the solver, whose tolerances they would defeat.

A curve may end at 1e9 or go on without end, and its input's bounds may be as loose. The rows often
show that the input cannot get that far. Otherwise the model is first solved with such functions cut
short. That solution's cost then usually shows that no better one lies beyond the cuts.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.member_plan import widened
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._functions.base import Ranges
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS, LEAST_FAR_END, has_far_end
from pyomo_pwlx._rows.problem import Bounds, SparseRow
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.implied_bounds import function_bounds, propagated

# In a scaled model, an input that can exceed the first is too far, and is cut at the second.
_TOO_FAR, _CUT = 1e7, 1e5
# Likewise for a scale's bound. Times a binary's tolerance, this is a tenth of a unit.
_LOOSE_SCALE = 1e5


def with_far_ends_bounded(model: SearchModel, clock: Clock) -> SearchModel:
    """The model in which the rows bound the inputs of functions that reach far, where they can."""
    far = [at for at in _open_ended(model) if np.abs(model.statements[at].bounds).max() > _CUT]
    if not far:
        return model
    lower, upper = propagated(model.problem, function_bounds(model), clock)
    statements = list(model.statements)
    for at in far:
        statement = statements[at]
        inputs = model.columns[at][1 : 1 + len(statement.bounds)]
        statements[at] = _narrowed(statement, widened(tuple((lower[j], upper[j]) for j in inputs)))
    return replace(model, statements=statements)


def too_far(model: SearchModel) -> list[int]:
    """The members whose rows would have numbers too large for a MIP to be trusted."""
    found = []
    for at in _open_ended(model):
        statement = model.statements[at]
        if statement.switched or convex.refusal(statement.function, statement.sense):
            is_bounded = np.isfinite(statement.bounds)
            domain = np.array(statement.function._ranges)
            has_end = is_bounded | (np.abs(domain) < BEYOND_SOLVERS)
            if has_end.all() and np.abs(_reach(statement)).max() > _TOO_FAR:
                found.append(at)
    return found


def loosely_scaled(model: SearchModel) -> int | None:
    """A member whose scale's bound is a big-M that is too large for a MIP to be trusted, if any."""
    for members in model.batches:
        for at in members.positions.tolist() if members.scale is not None else ():
            statement = model.statements[at]
            is_loose = _LOOSE_SCALE < (statement.scale or 0) < np.inf
            if is_loose and convex.refusal(statement.function, statement.sense):
                return at
    return None


def cut_short(model: SearchModel, members: list[int]) -> SearchModel:
    """The restriction of the model in which these members' inputs stay near."""
    statements = list(model.statements)
    for at in members:
        statements[at] = _narrowed(statements[at], ((-_CUT, _CUT),) * len(statements[at].bounds))
    return replace(model, statements=statements)


def may_gain_beyond_cuts(model: SearchModel, members: list[int], value: float) -> int | None:
    """A member that could lie beyond its cut in a solution that costs at most `value`, if any."""
    problem = model.problem
    costly = np.flatnonzero(problem.cost)
    most = value - problem.offset
    cutoff = SparseRow(
        costly.tolist(), problem.cost[costly].tolist(), upper=most + 1e-6 * abs(most)
    )
    known = propagated(problem.with_rows([cutoff]), function_bounds(model))
    for at in members:
        statement, columns = model.statements[at], model.columns[at][1:]
        for j, (least, most) in zip(columns, _reach(statement), strict=False):
            for side, reach in ((-1, -max(least, known.lower[j])), (1, min(most, known.upper[j]))):
                if reach > _CUT and not _outputs_forbid(statement, columns[1:], known, side):
                    return at
    return None


def _outputs_forbid(statement: Statement, outputs: list[int], known: Bounds, side: int) -> bool:
    """Whether all of a curve beyond the cut on one side has an output outside its bounds."""
    curve = statement.function._simplest()
    if not isinstance(curve, Curve):
        return False
    end = _reach(statement)[0][side > 0]
    places = [side * _CUT, end, *curve.x[(side * curve.x > _CUT) & (side * curve.x < side * end)]]
    low, high = (
        np.reshape(curve(places, at_jump=which, outside="nan"), (len(places), -1))
        for which in ("lower", "upper")
    )
    is_too_high = (np.minimum(low, high) > known.upper[outputs]).all(axis=0)
    is_too_low = (np.maximum(low, high) < known.lower[outputs]).all(axis=0)
    return bool(
        (statement.sense != "<=" and is_too_high.any())
        or (statement.sense != ">=" and is_too_low.any())
    )


def _open_ended(model: SearchModel) -> list[int]:
    """The members whose function has a far end, or none, and can be cut at its inputs' bounds."""
    found: list[int] = []
    for members in model.batches:
        first = members.functions[0]
        if members.scale is not None or first._overlaps:
            continue
        positions = members.positions
        if isinstance(first, Curve) and not members.batch.ray_ends:
            positions = positions[np.abs(members.box).max(axis=0)[:, 0] >= LEAST_FAR_END]
        found += [at for at in positions.tolist() if _is_open_ended(model.statements[at])]
    return sorted(found)


def _is_open_ended(statement: Statement) -> bool:
    curves = (term for term in statement.function._terms if isinstance(term, Curve))
    return bool(np.isinf(statement.function._ranges).any()) or any(
        has_far_end(curve.x) for curve in curves
    )


def _reach(statement: Statement) -> Ranges:
    """The part of its domain that each input's bounds leave."""
    pairs = zip(statement.bounds, statement.function._ranges, strict=True)
    return tuple((max(lower, least), min(upper, most)) for (lower, upper), (least, most) in pairs)


def _narrowed(statement: Statement, bounds: Ranges) -> Statement:
    """The statement with narrower bounds, which still touch its domain if they did.

    Rows that miss the domain switch the member off, or make the model infeasible. That is no error
    of the member.
    """
    narrowed = []
    for (lower, upper), (low, high), (least, most) in zip(
        statement.bounds, bounds, _reach(statement), strict=True
    ):
        low, high = min(low, high), max(low, high)
        narrowed.append((max(lower, min(low, most)), min(upper, max(high, least))))
    return statement._replace(bounds=tuple(narrowed))
