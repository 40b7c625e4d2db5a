"""Compare a model's present values with its declarations, without using any generated row."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import PiecewiseError
from pyomo_pwlx._functions.arrays import Bools, Floats, non_negative
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curve import Curve
from pyomo_pwlx._functions.locate import Location, excess, slack_for
from pyomo_pwlx._functions.mesh import Mesh
from pyomo_pwlx._modeling.member import PiecewiseData, one_per_component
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
    _record = Violation
    _when_empty = "Every member is on its function."
    _hidden = ("member",)


def check(model: Any, tol: float = 1e-6) -> Violations:
    """The active members whose present values are off their function, the worst first.

    A value may be off by `tol` times its size, where the size counts as at least 1 and at most the
    function's extent on that axis. Where the value and the extent are both under 0.01, 100 times
    the larger takes the place of 1. A member in a Disjunct that is not selected is left out.
    """
    tol = non_negative("tol", tol)
    members = members_in(model, _is_selected)
    for member in one_per_component(members):
        if is_scaled(member):
            raise PiecewiseError(
                f"{member.name} is in a scaled model, whose values are not in the units of its "
                "function. Call propagate_solution, and check the original model."
            )
    found = Violations()
    valued, rows = [], []
    for member in members:
        values = member._declaration.values()
        if all(map(math.isfinite, values)):
            valued.append(member)
            rows.append(values)
        else:
            pairs = zip(member._declaration.symbols(), values, strict=True)
            lacking = next(symbol for symbol, now in pairs if not math.isfinite(now))
            found.append(Violation(member.name, math.inf, f"'{lacking}' has no value", member))
    for verdict in judge(valued, [member.sense for member in valued], rows, tol):
        for i in np.flatnonzero(verdict.fails).tolist():
            member = valued[verdict.positions[i]]
            found.append(Violation(member.name, *_explain(member, verdict, i, tol), member))
    found.sort(key=lambda violation: -violation.amount)
    return found


class Verdict(NamedTuple):
    """On members of one shape. `leak` is by how much each misses the point "off"."""

    positions: list[int]
    values: Floats
    on: Bools
    leak: Floats
    found: Location
    fails: Bools


def judge(
    members: Sequence[PiecewiseData], senses: Sequence[str], rows: list[list[float]], tol: float
) -> Iterator[Verdict]:
    """Each row has a member's indicator, inputs and outputs."""
    alike: dict[Hashable, list[tuple[int, Function]]] = defaultdict(list)
    for at, (member, sense, row) in enumerate(zip(members, senses, rows, strict=True)):
        function = member._declaration.function._simplest()
        if isinstance(function, Curve):
            function = function._closed(row[1], row[1])
        alike[function._shape, sense].append((at, function))
    for items in alike.values():
        positions, functions = map(list, zip(*items, strict=True))
        sense, values = senses[positions[0]], np.array([rows[at] for at in positions])
        inputs, outputs = np.hsplit(values[:, 1:], [functions[0].n_inputs])
        on = values[:, 0] > 0.5
        leaks = np.hstack([np.abs(inputs), excess(outputs, sense)])
        leak = leaks.max(axis=1)
        leaky = leak > tol
        for i in np.flatnonzero(~on & ~leaky & (leak > 0)).tolist():
            if isinstance(functions[i], Curve | Mesh):
                reach = np.abs(functions[i]._points).max(axis=0)
                leaky[i] = (leaks[i] > slack_for(0, reach, tol)).any()
        found = functions[0]._locate(functions, values[:, 1:], sense, tol)
        fails = (np.abs(values[:, 0] - on) > tol) | np.where(on, ~found.holds, leaky)
        yield Verdict(positions, values, on, leak, found, fails)


def _is_selected(block: Any) -> bool:
    if block.ctype is Disjunct:
        selected = block.binary_indicator_var.value
        if selected is not None and selected < 0.5:
            return False
    return in_force(block)


def _explain(member: PiecewiseData, verdict: Verdict, i: int, tol: float) -> tuple[float, str]:
    indicator, *point = verdict.values[i].tolist()
    split, found = member.function.n_inputs, verdict.found
    x, y = _text(point[:split]), _text(point[split:])
    if (fraction := abs(indicator - bool(verdict.on[i]))) > tol:
        return fraction, f"the indicator is {indicator:.10g}"
    if not verdict.on[i]:
        return float(verdict.leak[i]), f"it is off, but the input is {x} and the output {y}"
    if not found.inside[i]:
        return float(found.miss[i]), f"the input {x} is outside the domain"
    wanted = _text(found.point[i, split:])
    return float(found.miss[i]), f"at {x} the output is {y}, not {member.sense} {wanted}"


def _text(values: Any) -> str:
    joined = ", ".join(f"{value + 0.0:.10g}" for value in values)
    return f"({joined})" if len(values) > 1 else joined
