"""Find the members whose `==` can be stated as `>=` or `<=` with the same optimum.

If nothing in the model resists lowering an output, then a solution with `y >= f(x)` becomes one
with `y == f(x)`, and no worse, by lowering y.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain
from typing import cast

import numpy as np

from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.base import VertexFunction


def one_sided(
    problem: MatrixProblem, statements: Sequence[Statement], columns: list[list[int]], idle: bool
) -> list[Statement]:
    """The statements, each with the weakest sense that keeps the optimum.

    One whose output is held both ways is marked as standing in equations.

    Args:
        columns: Each statement's columns of indicator, inputs and outputs. Then those of any
            other members of the model, and whatever else refers to columns unseen by the rows.
        idle: Whether to relax an output that nothing pushes either way.
    """
    width = len(problem.cost)
    entries = problem.matrix.tocoo()
    has_floor, has_ceiling = (
        np.isfinite(end)[entries.row] for end in (problem.row_lower, problem.row_upper)
    )
    uses = np.bincount(np.fromiter(chain.from_iterable(columns), np.intp), minlength=width)
    # A solver may take a very small cost for none, which leaves the output idle.
    faint = (problem.cost != 0) & (np.abs(problem.cost) < 1e-5) & (not idle)
    stuck = (uses > 1) | problem.integer | faint
    may = {}
    for sense, sign in ((">=", 1), ("<=", -1)):
        resists = np.where(sign * entries.data > 0, has_floor, has_ceiling) & (entries.data != 0)
        held = (np.bincount(entries.col[resists], minlength=width) > 0) | (sign * problem.cost < 0)
        may[sense] = ~(held | stuck)
    either = may[">="] & may["<="] & (not idle)
    lower, upper = problem.lower.tolist(), problem.upper.tolist()
    may_fall, may_rise = ((may[sense] & ~either).tolist() for sense in (">=", "<="))

    relaxed = []
    for statement, own in zip(statements, columns, strict=False):
        function = statement.function
        if statement.sense == "==" and function.n_outputs == 1:
            y, off = own[-1], 0.0 if statement.switched else math.inf
            if may_fall[y] and (
                lower[y] == -math.inf or lower[y] <= min(_least(statement, 1), off)
            ):
                statement = statement._replace(sense=">=")
            elif may_rise[y] and (
                upper[y] == math.inf or -upper[y] <= min(_least(statement, -1), off)
            ):
                statement = statement._replace(sense="<=")
            elif not (may[">="][y] or may["<="][y]):
                statement = statement._replace(in_equations=True)
        relaxed.append(statement)
    return relaxed


def _least(statement: Statement, sign: int) -> float:
    """A lower bound on `sign` times the function, at its greatest scale."""
    function = statement.function
    if not np.isfinite(function._ranges).all():
        return -math.inf
    terms = cast(Sequence[VertexFunction], function._terms)
    least = float(sum((sign * term._points[:, -1]).min() for term in terms))
    return least if statement.scale is None or least >= 0 else least * statement.scale
