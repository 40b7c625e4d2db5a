"""Compare a model's present values with its declarations, without using any generated row."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import PiecewiseError
from pyomo_pwlx._formulations.assembly.closing import ClosedFunctions
from pyomo_pwlx._functions.arrays import Floats, non_negative
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._modeling.expressions import linear_form, present_value
from pyomo_pwlx._modeling.member import PiecewiseData, one_per_component
from pyomo_pwlx._modeling.placement import is_scaled
from pyomo_pwlx._modeling.sided_jumps import known_inputs, stops_of
from pyomo_pwlx._modeling.traversal import in_force, members_in
from pyomo_pwlx._numerics.tolerances import CANCELLATION_ERROR
from pyomo_pwlx._search.checks.membership import Membership, locate_members, locate_scaled_members
from pyomo_pwlx._solving.old_values import objection_to_values
from pyomo_pwlx._table import Table
from pyomo_pwlx._types import PyomoBlock

_NO_MEMBER = (
    "There is no active pwlx.Piecewise member to check. For Pyomo's own piecewise components, "
    "call pwlx.adopt first."
)


class Violation(NamedTuple):
    """A member that is off its function. `amount` is infinite where a value is missing."""

    name: str
    amount: float
    problem: str
    member: PiecewiseData | None  #: The member, or None in the report of a solve that failed.


class Violations(Table[Violation]):
    _record = Violation
    _when_empty = "Every member is on its function."
    _hidden = ("member",)


class _Valued(NamedTuple):
    member: PiecewiseData
    function: Function
    values: list[float]


def check(model: PyomoBlock, tol: float = 1e-6) -> Violations:
    """The active members whose present values are off their function, the worst first.

    A value may be off by about `tol` times its size. The manual's API page has the exact rule.
    A member in a Disjunct that is not selected is left out. If the values are from before a solve
    that failed, the first entry says so.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=1)
        >>> m.f = pwlx.Piecewise(function=pwlx.Curve([0, 2, 4], [0, 6, 8]), input=m.x)
        >>> m.f.output.value = 5
        >>> pwlx.check(m)[0].problem
        'at 1 the output is 5, not == 3'
    """
    tol = non_negative("tol", tol)
    members = members_in(model, is_selected)
    for member in one_per_component(members):
        if is_scaled(member):
            raise PiecewiseError(
                f"{member.name} is in a scaled model, whose values are not in the units of its "
                "function. Call propagate_solution, and check the original model."
            )
    found = Violations()
    if not members:
        found._when_empty = _NO_MEMBER
    alike: dict[Hashable, list[_Valued]] = defaultdict(list)
    closed = ClosedFunctions()
    for member in members:
        values = _values_of(member)
        if all(map(math.isfinite, values)):
            function = _closed_function(member, values, closed, tol)._simplest()
            key = function._shape, member.sense, member.scale is None
            alike[key].append(_Valued(member, function, values))
            if member._declaration.running is not None:
                found += _fractional_indicator(member, tol)
        else:
            symbols = member.indicator, member.scale, *member._declaration.symbols()[1:]
            lacking = next(
                each
                for each in symbols
                if each is not None and not math.isfinite(present_value(each))
            )
            found.append(Violation(member.name, math.inf, f"'{lacking}' has no value", member))
    for batch in alike.values():
        functions, rows = [each.function for each in batch], [each.values for each in batch]
        test = locate_members if batch[0].member.scale is None else locate_scaled_members
        membership = test(functions, np.array(rows), batch[0].member.sense, tol)
        for i in np.flatnonzero(membership.fails).tolist():
            member = batch[i].member
            found.append(Violation(member.name, *_explain(member, membership, i, tol), member))
    found.sort(key=lambda violation: -violation.amount)
    if objection := objection_to_values(model, members):
        found.insert(0, Violation(*objection, member=None))
    return found


def _closed_function(
    member: PiecewiseData, values: list[float], closed: ClosedFunctions, tol: float
) -> Function:
    """The function with no end of a jump that is not its own, and no margin but the least.

    Within that margin, an input that a solver has chosen may count as at the jump.
    """
    declared = member._declaration
    function = declared.function
    if not function._has_sided_jumps:
        return function
    stops = [each._replace(is_least=True) for each in stops_of(declared)]
    inputs = [[x / (values[0] or 1)] for x in values[1 : 1 + function.n_inputs]]
    exact = closed.of(function, closed.keeping(function, stops, inputs))
    if exact is not closed.of(function, stops) and not all(known_inputs(declared)):
        test = locate_members if declared.scale is None else locate_scaled_members
        if test([exact._simplest()], np.array([values]), declared.sense, tol).fails[0]:
            return closed.of(function, stops)
    return exact


def _values_of(member: PiecewiseData) -> list[float]:
    """A member's values, with 0 for an expression whose large terms cancel but for rounding."""
    declared = member._declaration
    values = declared.values()
    for at, symbol in enumerate((*declared.inputs, *declared.outputs), 1):
        if 0 < abs(values[at]) < 1 and not isinstance(symbol, VarData | float):
            form = linear_form(symbol)
            terms = zip(form.linear_coefs, form.linear_vars, strict=True)
            size = sum(abs(present_value(coef) * present_value(each)) for coef, each in terms)
            if abs(values[at]) <= CANCELLATION_ERROR * size:
                values[at] = 0.0
    return values


def _fractional_indicator(member: PiecewiseData, tol: float) -> list[Violation]:
    """The violation, if any, of an indicator beside a scale. Other tests see only the product."""
    indicator = present_value(member.indicator)
    fraction = min(abs(indicator), abs(indicator - 1))
    if fraction > tol:
        return [Violation(member.name, fraction, f"the indicator is {indicator:.10g}", member)]
    return []


def is_selected(block: PyomoBlock) -> bool:
    if block.ctype is Disjunct:
        selected = block.binary_indicator_var.value
        if selected is not None and selected < 0.5:
            return False
    return in_force(block)


def _explain(
    member: PiecewiseData, membership: Membership, i: int, tol: float
) -> tuple[float, str]:
    indicator, *point = membership.values[i].tolist()
    split, found = member.function.n_inputs, membership.found
    x, y = _text(point[:split]), _text(point[split:])
    if member.scale is not None:
        if indicator < -tol:
            return -indicator, f"the scale is {indicator:.10g}"
        if membership.on[i]:
            x += f" (scale {indicator:.10g})"
    elif (fraction := abs(indicator - bool(membership.on[i]))) > tol:
        return fraction, f"the indicator is {indicator:.10g}"
    if not membership.on[i]:
        return float(membership.leak[i]), f"it is off, but the input is {x} and the output {y}"
    if not found.inside[i]:
        return float(found.miss[i]), f"the input {x} is outside the domain"
    wanted = _text(found.point[i, split:])
    return float(found.miss[i]), f"at {x} the output is {y}, not {member.sense} {wanted}"


def _text(values: Sequence[float] | Floats) -> str:
    joined = ", ".join(f"{value + 0.0:.10g}" for value in values)
    return f"({joined})" if len(values) > 1 else joined
