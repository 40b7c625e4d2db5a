"""Decide how each term of a declaration is to be formulated."""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_pwlx._errors import FormulationError
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.statement import (
    MissesDomain,
    NeedsBounds,
    Statement,
    Unsuited,
)
from pyomo_pwlx._formulations.registry import Choice, Chooser, SolverTraits, choice_of, choose
from pyomo_pwlx._functions.base import Function, Ranges
from pyomo_pwlx._functions.planes import Planes

_EVERYWHERE = (-math.inf, math.inf)


class MemberPlan(NamedTuple):
    choices: tuple[Choice, ...]  #: One for each part of a Separable, or else just one.
    covered: Ranges  #: For each input, the range that the rows cover; empty if it has no limit.


def plan_member(statement: Statement, method: str | Chooser, solver: SolverTraits) -> MemberPlan:
    """Raises a Refusal if there is no exact way."""
    _require_overlap(statement)
    function, sense = statement.function, statement.sense
    choices: list[Choice] = []
    covered: list[tuple[float, float]] = []
    for i, given in enumerate(function._terms):
        part = given._simplest()
        try:
            if isinstance(given, Planes) and not convex.refusal(part, sense):
                reason = "planes need no binaries on their convex side"
                chosen = choice_of("pwlx.convex", part, reason)
            elif isinstance(method, str):
                chosen = choose(method, part, sense, solver)
            else:
                chosen = method(part, sense, solver)
        except FormulationError as error:
            raise Unsuited(f"parts[{i}]: " * (given is not function) + str(error)) from None
        own = statement.bounds[len(covered) : len(covered) + part.n_inputs]
        part, ranges = _cut_ends(chosen.function, sense, statement.switched, own, len(covered))
        choices.append(chosen if part is chosen.function else chosen._replace(function=part))
        covered += ranges
    limited = covered.count(_EVERYWHERE) < len(covered)
    return MemberPlan(tuple(choices), tuple(covered) if limited else ())


def closed_terms(statement: Statement) -> list[Function]:
    """The functions that `plan_member` would formulate, before any simplifies them."""
    _require_overlap(statement)
    terms, first = [], 0
    for given in statement.function._terms:
        own = statement.bounds[first : first + given.n_inputs]
        terms.append(
            _cut_ends(given._simplest(), statement.sense, statement.switched, own, first)[0]
        )
        first += given.n_inputs
    return terms


def _require_overlap(statement: Statement) -> None:
    """A member that is always on must be able to reach its function's domain."""
    if statement.switched:
        return
    pairs = zip(statement.bounds, statement.function._ranges, strict=True)
    for axis, ((lower, upper), (least, most)) in enumerate(pairs):
        if (lower > most and not math.isclose(lower, most)) or (
            upper < least and not math.isclose(upper, least)
        ):
            raise MissesDomain(axis)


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
