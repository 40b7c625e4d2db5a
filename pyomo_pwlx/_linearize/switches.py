"""Keep a binary's hold on a non-linear row exact.

x^2 <= 36 on leaves x no choice while `on` is 0. With an error of 0.01 in the row, x could be 0.1.
So FBBT is asked what the row implies for each value of a binary, which is probing. If that pins
a variable, or rules the value out, a linear row says so. No solution of the original is lost.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from pyomo.core import Constraint, value
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.pyomo_nodes import is_linear
from pyomo_pwlx._expressions.ranges.fbbt import tightened_by_rows
from pyomo_pwlx._linearize.expression_reader import is_binary
from pyomo_pwlx._linearize.ranges import ImpliedRow, tightened
from pyomo_pwlx._modeling.expressions import present_range
from pyomo_pwlx._modeling.guards.premises import CoveredRange
from pyomo_pwlx._modeling.reading.present_forms import free_variables
from pyomo_pwlx._types import PyomoExpression, PyomoRow, PyomoVariable

# Of many binaries in a row, none is likely to be its switch.
_MOST_BINARIES = 3
# A variable is pinned if less than this share of its range is left.
_PINNED = 1e-7


class Implication(NamedTuple):
    """What a row implies while a binary has a value."""

    given: ImpliedRow  #: It states that value.
    links: list[PyomoRow]  #: The linear rows through which the binary acts on the row.
    pinned: list[CoveredRange]  #: If the value is ruled out, the binary itself at the other one.
    relations: list[PyomoExpression]  #: The same as linear rows.


class Switches:
    """The binaries that act on the rows of one block, in a row itself or through a linear one."""

    def __init__(self, rows: Sequence[PyomoRow], clock: Clock) -> None:
        self._clock, self._by_rows = clock, cache(tightened_by_rows)  # Like units are probed once.
        #: By the id of a variable: each linear row that has it and one binary, with that binary.
        self._links: dict[int, list[tuple[PyomoRow, PyomoVariable]]] = defaultdict(list)
        for row in rows:
            if row.ctype is not Constraint:
                continue
            variables = free_variables(row.expr)
            binaries = list(filter(is_binary, variables))
            if len(binaries) == 1 and is_linear(row.body):
                for variable in variables:
                    self._links[id(variable)].append((row, binaries[0]))

    def implications(
        self, row: PyomoRow, linear: PyomoExpression, in_terms: list[CoveredRange]
    ) -> Iterator[Implication]:
        """What a row implies, given its linear part and the variables of its inexact terms."""
        curved = {id(each.variable) for each in in_terms}
        binaries: dict[int, PyomoVariable] = {}
        links: dict[int, list[PyomoRow]] = defaultdict(list)
        others: set[int] = set()
        for variable in free_variables(row.expr):
            if is_binary(variable):
                binaries[id(variable)] = variable
            elif id(variable) not in curved:
                others.add(id(variable))
                for link, binary in self._links.get(id(variable), ()):
                    binaries[id(binary)] = binary
                    links[id(binary)].append(link)
        if not 0 < len(binaries) <= _MOST_BINARIES:
            return
        if _has_slack(row, linear, others - self._links.keys()):
            return
        for key, binary in binaries.items():
            for state in (0, 1):
                found = self._probed(row, links[key], ImpliedRow(state, binary, state), in_terms)
                if found.relations:
                    yield found

    def _probed(
        self, row: PyomoRow, links: list[PyomoRow], given: ImpliedRow, in_terms: list[CoveredRange]
    ) -> Implication:
        binary, other = given.body, 1 - given.lower
        ranges = tightened([given, *links, row], self._clock, self._by_rows)
        if ranges is None:
            return Implication(
                given, links, [CoveredRange(binary, other, other)], [binary == other]
            )
        found, released = Implication(given, links, [], []), binary if other else 1 - binary
        for variable, least, most in in_terms:
            lower, upper = ranges.get(id(variable), (least, most))
            if upper - lower > _PINNED * (most - least) or variable is binary:
                continue
            found.pinned.append(CoveredRange(variable, lower, upper))
            unit = variable.get_units()
            plain = variable if unit is None else variable / unit
            if upper < most:
                found.relations.append(plain <= upper + (most - upper) * released)
            if lower > least:
                found.relations.append(plain >= lower - (lower - least) * released)
        return found


def _has_slack(row: PyomoRow, linear: PyomoExpression, among: set[int]) -> bool:
    """Whether one of these variables can give the terms room at each limit, as a cost's does."""
    form = generate_standard_repn(linear, compute_values=False, quadratic=False)
    can_fall = can_rise = False
    for variable, coef in zip(form.linear_vars, form.linear_coefs, strict=True):
        if id(variable) in among and (factor := value(coef, exception=False)):
            least, most = sorted(factor * end for end in present_range(variable))
            can_fall, can_rise = can_fall or least < 0, can_rise or most > 0
    lower, _, upper = row.to_bounded_expression()
    return (can_fall or upper is None) and (can_rise or lower is None)
