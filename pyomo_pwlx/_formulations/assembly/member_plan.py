"""Decide how each term of a declaration is to be formulated."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._errors import FormulationError
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.statement import (
    MissesDomain,
    NeedsBounds,
    NeedsScaleBound,
    Statement,
    Unsuited,
)
from pyomo_pwlx._formulations.registry import Choice, Chooser, Use, choice_of, choose
from pyomo_pwlx._functions.base import Function, Ranges
from pyomo_pwlx._functions.planes import Planes


def plan_member(statement: Statement, method: str | Chooser, use: Use) -> tuple[Choice, ...]:
    """A choice for each part of a Separable, or else just one. Raises a Refusal."""
    require_overlap(statement)
    _require_scalable(statement)
    function, sense = statement.function, statement.sense
    if statement.in_disjunct and uses_lines(method) and len(function._terms) == 1:
        statement = statement._replace(in_disjunct=False)  # Lines have no variables to bound.
    choices, first = [], 0
    for i, given in enumerate(function._terms):
        part = given._simplest()
        try:
            if isinstance(given, Planes) and not convex.refusal(part, sense):
                reason = "planes need no binaries on their convex side"
                chosen = choice_of("pwlx.convex", part, reason)
            elif statement.scale == math.inf and isinstance(method, str):
                chosen = choice_of("pwlx.convex", part, "a scale with no bound needs no binaries")
            elif statement.needs_lines and not convex.refusal(part, sense):
                chosen = choice_of("pwlx.convex", part, "weights would not be safe on its far end")
            elif isinstance(method, str):
                chosen = choose(method, part, use)
            else:
                chosen = method(part, use)
        except FormulationError as error:
            raise Unsuited(str(error) if given is function else f"parts[{i}]: {error}") from None
        own = statement.bounds[first : first + part.n_inputs]
        part = _without_open_ends(chosen.function, statement, own, first)
        choices.append(chosen if part is chosen.function else chosen._replace(function=part))
        first += part.n_inputs
    return tuple(choices)


def uses_lines(method: str | Chooser) -> bool:
    """Whether a convex curve gets a row for each piece's line, and no weights."""
    return not isinstance(method, str) or method in ("pwlx.auto", "pwlx.convex")


def closed_terms(statement: Statement) -> list[Function]:
    """The functions that a formulation with weights would state, before it simplifies them."""
    require_overlap(statement)
    _require_scalable(statement)
    terms, first = [], 0
    for given in statement.function._terms:
        own = statement.bounds[first : first + given.n_inputs]
        terms.append(_without_open_ends(given._simplest(), statement, own, first))
        first += given.n_inputs
    return terms


def widened(bounds: Ranges) -> Ranges:
    """Somewhat wider bounds. A cut there never holds a solution, and so never takes a dual."""
    return tuple(
        (lower - abs(lower) / 8 - 1, upper + abs(upper) / 8 + 1) for lower, upper in bounds
    )


def require_overlap(statement: Statement) -> None:
    """Raise MissesDomain for a member that is always on, and cannot reach its domain."""
    if statement.switched or statement.in_disjunct:
        return
    pairs = zip(statement.bounds, statement.function._ranges, strict=True)
    for axis, (bounds, domain) in enumerate(pairs):
        if misses_domain(bounds, domain):
            raise MissesDomain(axis)


def misses_domain(bounds: tuple[float, float], domain: tuple[float, float]) -> bool:
    """Whether an input's bounds keep it outside a function's domain, by more than rounding."""
    (lower, upper), (least, most) = bounds, domain
    is_above = lower > most and not math.isclose(lower, most)
    return is_above or (upper < least and not math.isclose(upper, least))


def _require_scalable(statement: Statement) -> None:
    """Refuse a scale on an unbounded domain, and an unbounded scale that needs binaries."""
    if statement.scale is None:
        return
    if not np.isfinite(statement.function._ranges).all():
        raise Unsuited(
            "a function with a scale needs a bounded domain, but this one has an end slope or is "
            "made of planes. Give a curve or mesh that ends at the greatest load."
        )
    if statement.scale == math.inf and (
        flaw := convex.refusal(statement.function, statement.sense)
    ):
        raise NeedsScaleBound(f"a scale with no bound {flaw}")


def _without_open_ends(
    function: Function, statement: Statement, bounds: Ranges, first: int
) -> Function:
    """The function cut at its bounds where it must be. Its inputs start at position `first`.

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
    if not open_ends:
        return function
    missing = [(first + i, bool(top)) for i, top in open_ends if math.isinf(bounds[i][top])]
    if not (statement.switched or convex.refusal(function, statement.sense)):
        return function._within(bounds) if statement.in_disjunct and not missing else function
    if missing and statement.switched:
        raise NeedsBounds("has an indicator", missing)
    if missing:
        shape = convex.SHAPES[statement.sense]
        raise NeedsBounds(f"is not {shape}, as '{statement.sense}' would need", missing)
    return function._within(bounds)
