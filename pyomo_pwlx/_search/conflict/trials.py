"""Solve the model of some conditions.

A member with no end, or with a scale, can only be solved within bounds, and a trial may lack those.
Wide ones then stand in, and a solution within them counts. To prove that there is none at all, such
members are stated by SOS sets, which is slower.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.assembly.member_plan import closed_terms, widened
from pyomo_pwlx._formulations.assembly.statement import (
    MissesDomain,
    NeedsBounds,
    NeedsScaleBound,
    Statement,
    refusing_at,
)
from pyomo_pwlx._formulations.rows.problem import Bounds, SparseRow
from pyomo_pwlx._formulations.rows.products import product_rows
from pyomo_pwlx._functions.base import VertexFunction
from pyomo_pwlx._functions.far_ends import BEYOND_SOLVERS
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.conflict.conditions import MemberCondition, TrialModel
from pyomo_pwlx._search.conflict.ordered_sets import with_members_as_sets
from pyomo_pwlx._search.model import SearchModel, no_bounds
from pyomo_pwlx._search.options import REFINE, SearchOptions
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_rows, function_bounds
from pyomo_pwlx._search.presolve.sos import UnboundedSetMember
from pyomo_pwlx._search.search import Search
from pyomo_pwlx._search.status import Outcome, Status

# A stand-in for a bound is this many times the largest number that the trial has there.
_WIDE = 100
_CLEAR_GAIN = 1e-3
_LACKS_BOUNDS = NeedsBounds, NeedsScaleBound, UnboundedSetMember


def solve_trial(trial: TrialModel, solver: MipSolver, clock: Clock) -> Outcome:
    """Solve a trial. It ends INFEASIBLE only if that is proved."""
    if (trial.problem.lower > trial.problem.upper + solver.row_tolerance).any():
        return Outcome(Status.INFEASIBLE)
    with suppress(*_LACKS_BOUNDS):
        return _search(trial, solver, clock)
    outcome = _search_within_stand_ins(trial, solver, clock)
    if outcome.status is not Status.INFEASIBLE:
        return outcome
    with suppress(*_LACKS_BOUNDS):
        outcome = _search(with_members_as_sets(trial, set(_lacking_bounds(trial))), solver, clock)
        width = len(trial.problem.cost)
        return outcome._replace(point=None if outcome.point is None else outcome.point[:width])
    return Outcome(Status.UNKNOWN)


def require_statable(members: Sequence[MemberCondition]) -> None:
    """Raise the Refusal of a member that no bounds would help."""
    for at, member in enumerate(members):
        if _needs_bounds(member.statement):
            with refusing_at(at), suppress(MissesDomain, *_LACKS_BOUNDS):
                closed_terms(member.statement)


def model_of(trial: TrialModel) -> SearchModel:
    """The trial's model, whose members rely on no bound but those that follow from the trial.

    Raises a NeedsScaleBound.
    """
    model = unbounded_model(trial)
    if not (lacking := _lacking_bounds(trial)):
        return model
    bounds = bounds_from_rows(model.problem, function_bounds(model))
    statements, products = list(model.statements), []
    for at in lacking:
        member = trial.members[at]
        if member.statement.scale is None:
            inputs = member.columns[1 : 1 + member.statement.function.n_inputs]
            ranges = tuple((float(bounds.lower[j]), float(bounds.upper[j])) for j in inputs)
            statements[at] = statements[at]._replace(bounds=widened(ranges))
            continue
        most = float(bounds.upper[member.scale_column])
        if not member.factors:
            most = min(most, _scale_by_inputs(member, bounds))
        most = most if most > 0 else 1.0
        statements[at] = statements[at]._replace(scale=most)
        if not member.factors:
            continue
        if most == math.inf:
            raise NeedsScaleBound("a scale with no bound takes no indicator")
        columns = [member.columns[0], *member.factors]
        products += [SparseRow(columns, row[:3], -row.constant) for row in product_rows(0, most)]
    problem = model.problem.with_rows(products)
    return SearchModel(problem, statements, model.columns, sets=model.sets)


def unbounded_model(trial: TrialModel) -> SearchModel:
    """The trial's model with no bounds in its statements, and no rows for products."""
    statements = [
        each._replace(bounds=no_bounds(each.function), scale=each.scale and math.inf)
        for each in (member.statement for member in trial.members)
    ]
    columns = [member.columns for member in trial.members]
    return SearchModel(trial.problem, statements, columns, sets=trial.sets)


def _search(trial: TrialModel, solver: MipSolver, clock: Clock) -> Outcome:
    try:
        outcome = Search(model_of(trial), SearchOptions(REFINE, solver=solver), clock).solve()
    except MissesDomain:
        return Outcome(Status.INFEASIBLE)
    if outcome.status is Status.INTERRUPT:
        clock.interrupt()
    return outcome


def _search_within_stand_ins(trial: TrialModel, solver: MipSolver, clock: Clock) -> Outcome:
    """Search within narrow stand-ins for the scales' bounds and then wide ones, for the better.

    The wider a scale's bound, the less a solver's optimum can be trusted.
    """
    wide, near = (
        _within_wide_bounds(trial, scales_stay_near) for scales_stay_near in (False, True)
    )
    if np.array_equal(near.problem.upper, wide.problem.upper):
        return _search(wide, solver, clock)
    first, problem = _search(near, solver, clock), trial.problem
    if first.point is not None and not problem.cost.any():
        return first
    second = _search(wide, solver, clock)
    if first.point is None:
        return second
    # A gain this small is within the tolerances.
    least = problem.value_at(first.point) * (1 - _CLEAR_GAIN)
    return second if second.point is not None and problem.value_at(second.point) < least else first


def _lacking_bounds(trial: TrialModel) -> list[int]:
    return [at for at, member in enumerate(trial.members) if _needs_bounds(member.statement)]


def _needs_bounds(statement: Statement) -> bool:
    reach = max(max(-lower, upper) for lower, upper in statement.function._ranges)
    return statement.scale is not None or reach >= BEYOND_SOLVERS


def _scale_by_inputs(member: MemberCondition, bounds: Bounds) -> float:
    """The scale's bound that follows from bounded inputs and a domain that excludes 0."""
    most = math.inf
    for column, (first, last) in zip(member.columns[1:], member.statement.function._ranges):  # noqa: B905
        if first > 0:
            most = min(most, bounds.upper[column] / first)
        elif last < 0:
            most = min(most, bounds.lower[column] / last)
    return float(most)


def _within_wide_bounds(trial: TrialModel, scales_stay_near: bool) -> TrialModel:
    problem = trial.problem
    numbers = np.abs(np.r_[problem.lower, problem.upper, problem.row_lower, problem.row_upper])
    largest = numbers[numbers < BEYOND_SOLVERS].max(initial=1)
    reach = np.full(len(problem.cost), np.inf)
    for member in trial.members:
        statement = member.statement
        if statement.scale is not None:
            reach[member.scale_column] = _WIDE * _size(
                [statement.scale], 1 if scales_stay_near else largest
            )
        elif _needs_bounds(statement):
            terms = statement.function._terms
            points = [each._points[:, 0] for each in terms if isinstance(each, VertexFunction)]
            size = _size(np.concatenate([np.ravel(statement.bounds), *points]).tolist(), largest)
            reach[member.columns[1 : 1 + statement.function.n_inputs]] = _WIDE * size
    for each in trial.sets:
        reach[each.columns] = _WIDE * largest
    lower = np.where(np.isinf(problem.lower), -reach, problem.lower)
    upper = np.where(np.isinf(problem.upper), reach, problem.upper)
    return trial._replace(problem=problem._replace(lower=lower, upper=upper))


def _size(own: list[float], otherwise: float) -> float:
    return max([otherwise, *(abs(each) for each in own if abs(each) < BEYOND_SOLVERS)])
