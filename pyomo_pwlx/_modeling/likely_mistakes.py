"""Warn of declarations that leave a model feasible, but are unlikely to be meant."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyomo.core.base.var import VarData

from pyomo_pwlx._errors import show_range, warn
from pyomo_pwlx._formulations.assembly.member_plan import misses_domain
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.reach import Span, input_spans, output_span
from pyomo_pwlx._modeling.expressions import bounds
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._types import PyomoExpression


class Case(NamedTuple):
    member: PiecewiseData
    figures: str


def _warn_once(cases: Sequence[Case], message: str) -> None:
    """One warning for all `cases`, with the figures of the first."""
    if cases:
        member, figures = cases[0]
        others = f" (and {len(cases) - 1} more)" if len(cases) > 1 else ""
        warn(f"{member.name}{others}: {message.format(figures)}")


def warn_of_likely_mistakes(
    members: Sequence[PiecewiseData], statements: Sequence[Statement]
) -> None:
    """Warn of members whose bounds leave the indicator no choice."""
    always_on, always_off = [], []
    for member, statement in zip(members, statements, strict=True):
        if not statement.switched:
            continue
        if figures := _below_least_scale(member, statement):
            always_off.append(Case(member, figures))
        elif member.indicator is None or _is_held(member.indicator):
            continue
        elif figures := _input_without_zero(member, statement):
            always_on.append(Case(member, figures))
        elif statement.scale is None and (figures := _missed_by_bounds(member, statement)):
            always_off.append(Case(member, figures))
    _warn_once(
        always_on,
        "it can never be off, since that needs an input of 0 and the bounds keep {}. Let the "
        "bounds include 0; the function's domain already limits the input when it is on.",
    )
    _warn_once(
        always_off,
        "it can never be on, since the bounds keep {}. Check that both are in the same units, or "
        "fix the indicator at 0 if that is meant.",
    )


def _input_without_zero(member: PiecewiseData, statement: Statement) -> str | None:
    for given, (lower, upper) in zip(member._declaration.inputs, statement.bounds, strict=True):
        if lower > 0 or upper < 0:
            return f"'{given}' in {show_range(lower, upper)}"
    return None


def _below_least_scale(member: PiecewiseData, statement: Statement) -> str | None:
    """The figures, if an input's bounds leave no room for one unit of an integer scale."""
    scale = member.scale
    if not (isinstance(scale, VarData) and scale.is_integer()) or _is_held(scale):
        return None
    if member.indicator is not None and _is_held(member.indicator):
        return None
    domains = statement.function._ranges
    for given, own, domain in zip(
        member._declaration.inputs, statement.bounds, domains, strict=True
    ):
        reach = domain[0] if domain[0] > 0 else -math.inf, domain[1] if domain[1] < 0 else math.inf
        if any(own) and own[0] <= 0 <= own[1] and misses_domain(own, reach):
            return (
                f"'{given}' in {show_range(*own)}, and one unit's domain is {show_range(*domain)}"
            )
    return None


def _missed_by_bounds(member: PiecewiseData, statement: Statement) -> str | None:
    """The figures, if bounds miss the function. Those that hold a variable at 0 are meant."""
    function, declared = statement.function, member._declaration
    for axis, (given, own) in enumerate(zip(declared.inputs, statement.bounds, strict=True)):
        spans = [function._ranges[axis]]
        if spans[0][0] < own[0] and own[1] < spans[0][1]:  # They may lie within a gap.
            spans = input_spans(function, axis)
        if any(own) and all(misses_domain(own, each) for each in spans):
            domain = " and ".join(show_range(*each) for each in spans)
            return f"'{given}' in {show_range(*own)}, and the domain is {domain}"
    for output, given in enumerate(declared.outputs):
        own = bounds(given)
        lower = own[0] if statement.declared_sense != ">=" else -math.inf
        upper = own[1] if statement.declared_sense != "<=" else math.inf
        if any(own) and _misses_outputs(function, output, (lower, upper)):
            values = show_range(*output_span(function, output))
            return f"'{given}' in {show_range(*own)}, and the function's values are in {values}"
    return None


def _misses_outputs(function: Function, output: int, allowed: Span) -> bool:
    if allowed == (-math.inf, math.inf):
        return False
    return misses_domain(allowed, output_span(function, output))


def _is_held(indicator: PyomoExpression) -> bool:
    return isinstance(indicator, VarData) and (indicator.fixed or indicator.lb == indicator.ub)
