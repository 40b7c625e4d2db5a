"""Decide how each term of a declaration is to be formulated."""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_pwlx._errors import FormulationError
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.registry import Chooser, Solver, Term, choose, term
from pyomo_pwlx._functions.base import Function, Ranges
from pyomo_pwlx._functions.planes import Planes

_EVERYWHERE = (-math.inf, math.inf)


class Recipe(NamedTuple):
    terms: tuple[Term, ...]
    covered: Ranges  #: For each input, the range that the rows cover; empty if it has no limit.


class NeedsBounds(Exception):
    """`sides` lists each input, by position, and whether it is its upper bound that is missing."""

    def __init__(self, reason: str, sides: list[tuple[int, bool]]) -> None:
        self.reason, self.sides = reason, sides


def make_recipe(
    method: str | Chooser,
    function: Function,
    sense: str,
    switched: bool,
    bounds: Ranges,
    solver: Solver,
) -> Recipe:
    terms: list[Term] = []
    covered: list[tuple[float, float]] = []
    for i, given in enumerate(function._terms):
        part = given._simplest()
        try:
            if isinstance(given, Planes) and not convex.refusal(part, sense):
                chosen = term("pwlx.convex", part, "planes need no binaries on their convex side")
            elif isinstance(method, str):
                chosen = choose(method, part, sense, solver)
            else:
                chosen = method(part, sense, solver)
        except FormulationError as error:
            raise FormulationError(f"parts[{i}]: " * (given is not function) + str(error)) from None
        own = bounds[len(covered) : len(covered) + part.n_inputs]
        part, ranges = _cut_ends(chosen.function, sense, switched, own, len(covered))
        terms.append(Term(part, *chosen[1:]))
        covered += ranges
    limited = covered.count(_EVERYWHERE) < len(covered)
    return Recipe(tuple(terms), tuple(covered) if limited else ())


def _cut_ends(
    function: Function, sense: str, switched: bool, bounds: Ranges, first: int
) -> tuple[Function, Ranges]:
    """The function to formulate, and the range of each input for which it is the same.

    A union of polyhedra has a MIP form only if they all recede in the same directions. The pieces
    of an unbounded function do not, and nor does the point "off". So only a convex set that is
    always on keeps its unbounded ends.
    """
    open_ends = [
        (i, top)
        for i, ends in enumerate(function._ranges)
        for top in (0, 1)
        if math.isinf(ends[top])
    ]
    if not open_ends or not (switched or convex.refusal(function, sense)):
        return function, (_EVERYWHERE,) * len(bounds)
    if missing := [(first + i, bool(top)) for i, top in open_ends if math.isinf(bounds[i][top])]:
        if switched:
            raise NeedsBounds("has an indicator", missing)
        raise NeedsBounds(f"is not {convex.SHAPES[sense]}, as '{sense}' would need", missing)
    closed = function._within(bounds)
    return closed, tuple(
        (low if (i, 0) in open_ends else -math.inf, high if (i, 1) in open_ends else math.inf)
        for i, (low, high) in enumerate(closed._ranges)
    )
