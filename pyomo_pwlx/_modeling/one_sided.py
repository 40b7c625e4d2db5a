"""Find the members whose `==` can be stated as `>=` or `<=` with the same optimum.

If nothing in the model resists lowering an output, then a solution with `y >= f(x)` becomes one
with `y == f(x)`, and no worse, by lowering y.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._modeling.compiled import Compiled
from pyomo_pwlx._modeling.member import PiecewiseData


def effective_senses(compiled: Compiled, members: Sequence[PiecewiseData], idle: bool) -> list[str]:
    """`idle` says whether to relax an output that nothing pushes either way."""
    problem, width = compiled.problem, len(compiled.problem.cost)
    entries = problem.matrix.tocoo()
    has_floor, has_ceiling = (np.isfinite(end)[entries.row] for end in problem[1:3])
    uses = np.bincount(np.fromiter(chain.from_iterable(compiled.symbols), np.intp), minlength=width)
    # A solver may take a very small cost for none, and then leave the output anywhere.
    faint = (problem.cost != 0) & (np.abs(problem.cost) < 1e-5)
    stuck = (uses > 1) | problem.integer | faint
    may = {}
    for sense, sign in ((">=", 1), ("<=", -1)):
        resists = np.where(sign * entries.data > 0, has_floor, has_ceiling) & (entries.data != 0)
        held = (np.bincount(entries.col[resists], minlength=width) > 0) | (sign * problem.cost < 0)
        may[sense] = ~(held | stuck)
    either = may[">="] & may["<="] & (not idle)
    lower, upper = problem.lower.tolist(), problem.upper.tolist()
    may_fall, may_rise = ((may[sense] & ~either).tolist() for sense in (">=", "<="))

    senses = []
    for member, columns in zip(members, compiled.symbols, strict=True):
        declared, sense = member._declaration, member._declaration.sense
        if sense == "==" and len(declared.outputs) == 1:
            y, off = columns[-1], 0.0 if declared.indicator is not None else math.inf
            if may_fall[y] and (
                lower[y] == -math.inf or lower[y] <= min(_least(declared.function, 1), off)
            ):
                sense = ">="
            elif may_rise[y] and (
                upper[y] == math.inf or -upper[y] <= min(_least(declared.function, -1), off)
            ):
                sense = "<="
        senses.append(sense)
    return senses


def _least(function: Function, sign: int) -> float:
    """A lower bound on `sign` times the function."""
    if not np.isfinite(function._ranges).all():
        return -math.inf
    terms: Any = function._terms
    return float(sum((sign * term._points[:, -1]).min() for term in terms))
