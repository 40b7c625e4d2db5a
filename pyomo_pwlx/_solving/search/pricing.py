"""Prices for a model that is no LP, from an LP that stands for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._rows.start import TOLERANCE
from pyomo_pwlx._solving.search import highs
from pyomo_pwlx._solving.search.highs import Outcome, RunOptions
from pyomo_pwlx._solving.search.model import SearchModel
from pyomo_pwlx._solving.search.stage import AUTO, Stage

FIXED, HULL = "fixed", "hull"


def solve_held(model: SearchModel, point: Floats, run: RunOptions) -> Outcome:
    """The LP with every integer as it is at `point`.

    Those of `pwlx.auto` choose among convex stretches, so each member is held to its own.
    """
    held = replace(model, problem=_with_sets_held(model, point), sets=())
    stage = Stage(held, AUTO, np.ones(len(model.statements), dtype=bool), point)
    problem, start = stage.problem, stage.start
    if start is None or np.isnan(start[problem.integer]).any():
        return Outcome("Unknown")
    lower, upper = (
        np.where(problem.integer, start.round(), end) for end in (problem.lower, problem.upper)
    )
    return highs.run(_relaxed(problem._replace(lower=lower, upper=upper)), stage.units, run)


def solve_hulls(model: SearchModel, run: RunOptions) -> Outcome:
    """The LP with no integers and no SOS sets, and every member at its hull."""
    stage = Stage(model, AUTO, np.zeros(len(model.statements), dtype=bool), None)
    return highs.run(_relaxed(stage.problem), stage.units, run)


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
