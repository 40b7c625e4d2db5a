"""Prices for a model that is no LP, from an LP that stands for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._rows.start import TOLERANCE
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.relaxation import AUTO, Relaxation
from pyomo_pwlx._search.status import Outcome, Status

FIXED, HULL = "fixed", "hull"


def add_prices(incumbent: Incumbent, kind: str, solver: MipSolver) -> None:
    """Give the incumbent duals. There is no time limit, as a stopped solve needs prices too."""
    if incumbent.best is None:
        return
    if kind == HULL:
        incumbent.duals = _solve_hulls(incumbent.model, solver.without_limits()).duals
        return
    held = _solve_held(incumbent.model, incumbent.best, solver.without_limits())
    # Within the gap, the LP may find a better point. The prices are those of that point.
    if held.point is not None and incumbent.offer(held.point):
        incumbent.duals = held.duals


def _solve_held(model: SearchModel, point: Floats, solver: MipSolver) -> Outcome:
    """The LP with every integer as it is at `point`.

    Those of `pwlx.auto` choose among convex stretches, so each member is held to its own.
    """
    held = replace(model, problem=_with_sets_held(model, point), sets=())
    relaxation = Relaxation(held, AUTO, np.ones(len(model.statements), dtype=bool), point)
    problem, start = relaxation.problem, relaxation.start
    if start is None or np.isnan(start[problem.integer]).any():
        return Outcome(Status.UNKNOWN)
    lower, upper = (
        np.where(problem.integer, start.round(), end) for end in (problem.lower, problem.upper)
    )
    lp = _relaxed(problem._replace(lower=lower, upper=upper))
    return relaxation.scaling.solve(solver, lp, Request(Clock(None)))


def _solve_hulls(model: SearchModel, solver: MipSolver) -> Outcome:
    """The LP with no integers and no SOS sets, and every member at its hull."""
    relaxation = Relaxation(model, AUTO, np.zeros(len(model.statements), dtype=bool), None)
    return relaxation.scaling.solve(solver, _relaxed(relaxation.problem), Request(Clock(None)))


def _relaxed(problem: MatrixProblem) -> MatrixProblem:
    return problem._replace(integer=np.zeros_like(problem.integer))


def _with_sets_held(model: SearchModel, point: Floats) -> MatrixProblem:
    """Each SOS set keeps the members in use, and their next neighbour if there is room for it."""
    lower, upper = model.problem.lower.copy(), model.problem.upper.copy()
    for order, columns in model.sets:
        first = min(
            int((np.abs(point[columns]) > TOLERANCE).argmax()), max(len(columns) - order, 0)
        )
        others = columns[:first] + columns[first + order :]
        lower[others] = upper[others] = 0
    return model.problem._replace(lower=lower, upper=upper)
