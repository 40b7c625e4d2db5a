"""The LPs that stand for a model: with every choice held, or relaxed, and that of its rays."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.tolerances import NEGLIGIBLE_SPREAD, ROUNDING_ERROR, SOLUTION_TOLERANCE
from pyomo_pwlx._search.backends.highs import highs_beside
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.relaxation import AUTO, Relaxation, at_hulls
from pyomo_pwlx._search.status import Outcome, Status


class HeldChoices(NamedTuple):
    lp: MatrixProblem
    point: Floats  #: The given point, with values for the members' own columns.


def solve_fixed(model: SearchModel, point: Floats, solver: MipSolver, clock: Clock) -> Outcome:
    """Solve the LP with every choice as it is at `point`, at tight tolerances."""
    held = with_choices_held(model, point)
    return Outcome(Status.UNKNOWN) if held is None else solve_tightly(held.lp, solver, clock)


def with_choices_held(model: SearchModel, point: Floats) -> HeldChoices | None:
    """The LP with every integer as it is at `point`, or None if that is off some function.

    Fixing the binaries of `pwlx.auto` confines each member to one convex stretch.
    """
    held = replace(model, problem=_with_sets_held(model, point), sets=())
    relaxation = Relaxation(held, AUTO, np.ones(len(model.statements), dtype=bool), point)
    problem, start = relaxation.problem, relaxation.start
    if start is None or np.isnan(start[problem.integer]).any():
        return None
    return HeldChoices(problem.with_integers_held(start), start)


def with_choices_relaxed(model: SearchModel) -> MatrixProblem:
    """The LP with no integers and no SOS sets, and every member at its hull."""
    return at_hulls(model).problem.relaxed()


def solve_tightly(lp: MatrixProblem, solver: MipSolver, clock: Clock) -> Outcome:
    """Solve an LP at tight tolerances, or at the usual ones if it has no optimum then."""
    solver = highs_beside(solver).without_limits()
    outcome = solver.solve(lp, Request(clock, is_strict=True))
    if outcome.status is Status.OPTIMAL or outcome.status.is_out_of_time:
        return outcome
    return solver.solve(lp, Request(clock))


def has_improving_ray(model: SearchModel, solver: MipSolver, clock: Clock) -> bool:
    """Whether the cost falls without end in some direction that the rows and the hulls allow."""
    return improving_ray(with_choices_relaxed(model), solver, clock) is not None


def improving_ray(lp: MatrixProblem, solver: MipSolver, clock: Clock) -> Floats | None:
    """A direction of the LP's recession cone in which its cost falls, if one passes the checks."""
    cone = lp._replace(
        row_lower=np.where(np.isfinite(lp.row_lower), 0, -np.inf),
        row_upper=np.where(np.isfinite(lp.row_upper), 0, np.inf),
        lower=-1.0 * np.isinf(lp.lower),
        upper=1.0 * np.isinf(lp.upper),
        offset=0.0,
    )
    ray = solve_tightly(cone, solver, clock).point
    if ray is None:
        return None
    ray = np.where(np.abs(ray) > ROUNDING_ERROR, ray.clip(cone.lower, cone.upper), 0)
    keeps_rows = (
        cone.row_misses(ray) <= NEGLIGIBLE_SPREAD * (abs(cone.matrix) @ np.abs(ray))
    ).all()
    improves = cone.cost @ ray < -NEGLIGIBLE_SPREAD * (np.abs(cone.cost) @ np.abs(ray))
    return ray if keeps_rows and improves else None


def _with_sets_held(model: SearchModel, point: Floats) -> MatrixProblem:
    """The problem with each SOS set held to its members in use, and their next neighbour."""
    lower, upper = model.problem.lower.copy(), model.problem.upper.copy()
    for order, columns in model.sets:
        first_used = int((np.abs(point[columns]) > SOLUTION_TOLERANCE).argmax())
        first = min(first_used, max(len(columns) - order, 0))
        others = columns[:first] + columns[first + order :]
        lower[others] = upper[others] = 0
    return model.problem._replace(lower=lower, upper=upper)
