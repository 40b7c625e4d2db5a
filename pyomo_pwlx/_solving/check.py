"""Compare a model's present values with its declarations, without using any generated row."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import PiecewiseError
from pyomo_pwlx._functions.arrays import Floats, non_negative
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curve import Curve
from pyomo_pwlx._functions.locate import excess
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.placement import is_scaled
from pyomo_pwlx._modeling.traversal import in_force, members_in
from pyomo_pwlx._table import Table


class Violation(NamedTuple):
    """A member that is off its function. `amount` is infinite where a value is missing."""

    name: str
    amount: float
    problem: str
    member: Any


class Violations(Table[Violation]):
    _when_empty = "Every member is on its function."
    _hidden = ("member",)


def check(model: Any, tol: float = 1e-6) -> Violations:
    """The active members whose present values are off their function, the worst first.

    A value may be off by `tol` times its size, where the size counts as at least 1 and at most the
    function's extent on that axis. A member in a Disjunct that is not selected is left out.
    """
    tol = non_negative("tol", tol)
    members = members_in(model, _is_selected)
    for member in {id(each.parent_component()): each for each in members}.values():
        if is_scaled(member):
            raise PiecewiseError(
                f"{member.name} is in a scaled model, whose values are not in the units of its "
                "function. Call propagate_solution, and check the original model."
            )
    found = Violations()
    alike: dict[Hashable, list[tuple[PiecewiseData, Function, list[float]]]] = defaultdict(list)
    for member in members:
        declared = member._declaration
        values = declared.values()
        if all(map(math.isfinite, values)):
            function = declared.function._simplest()
            if isinstance(function, Curve):
                function = function._closed(values[1], values[1])
            alike[function._shape, declared.sense].append((member, function, values))
        else:
            pairs = zip(declared.symbols(), values, strict=True)
            lacking = next(symbol for symbol, now in pairs if not math.isfinite(now))
            found.append(Violation(member.name, math.inf, f"'{lacking}' has no value", member))
    for items in alike.values():
        together, functions, rows = zip(*items, strict=True)
        for at, amount, problem in _misses(functions, np.array(rows), together[0].sense, tol):
            member = together[at]
            found.append(Violation(member.name, float(amount), problem, member))
    found.sort(key=lambda violation: -violation.amount)
    return found


def _is_selected(block: Any) -> bool:
    if block.ctype is Disjunct:
        selected = block.binary_indicator_var.value
        if selected is not None and selected < 0.5:
            return False
    return in_force(block)


def _misses(
    functions: Sequence[Function], values: Floats, sense: str, tol: float
) -> Iterator[tuple[int, float, str]]:
    n_inputs = functions[0].n_inputs
    indicator, (inputs, outputs) = values[:, 0], np.hsplit(values[:, 1:], [n_inputs])
    on = indicator > 0.5
    fraction = np.abs(indicator - on)
    leak = np.hstack([np.abs(inputs), excess(outputs, sense)]).max(axis=1)
    found = functions[0]._locate(functions, values[:, 1:], sense, tol)
    for at in np.flatnonzero((fraction > tol) | np.where(on, ~found.holds, leak > tol)).tolist():
        x, y = _text(inputs[at]), _text(outputs[at])
        if fraction[at] > tol:
            yield at, fraction[at], f"the indicator is {indicator[at]:.10g}"
        elif not on[at]:
            yield at, leak[at], f"it is off, but the input is {x} and the output {y}"
        elif not found.inside[at]:
            yield at, found.miss[at], f"the input {x} is outside the domain"
        else:
            wanted = _text(found.point[at, n_inputs:])
            yield at, found.miss[at], f"at {x} the output is {y}, not {sense} {wanted}"


def _text(values: Any) -> str:
    joined = ", ".join(f"{value + 0.0:.10g}" for value in values)
    return f"({joined})" if len(values) > 1 else joined
