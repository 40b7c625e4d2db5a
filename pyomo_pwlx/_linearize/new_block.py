"""The members, variables and exact rows of a block that is not yet in the model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from pyomo import core as pyo

from pyomo_pwlx._expressions.curves.term_functions import TermFunction
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Form,
    along,
    combined,
    constant_means,
    minus,
    number,
)
from pyomo_pwlx._functions.planes import MaxAffine, MinAffine
from pyomo_pwlx._linearize.expression_reader import VariableTable
from pyomo_pwlx._linearize.terms import ALWAYS, Switch, literals
from pyomo_pwlx._modeling.component import Piecewise
from pyomo_pwlx._types import PyomoExpression


class PendingMember(NamedTuple):
    """The arguments of one member of the `Piecewise` that is yet to be declared."""

    approximation: TermFunction
    inputs: tuple[PyomoExpression, ...]
    output: PyomoExpression
    sense: str
    indicator: PyomoExpression


class NewBlock:
    """Writes linear expressions in numbered variables into a Pyomo block.

    Its `holder` has `value` for the members' outputs and other new variables, `all_on` for products
    of binaries, and `switching` for the rows that tie a variable to a binary.
    """

    def __init__(self, variables: VariableTable) -> None:
        self.variables, self.holder = variables, pyo.Block(concrete=True)
        self.holder.value, self.holder.all_on = pyo.VarList(), pyo.VarList(domain=pyo.Binary)
        self.holder.switching = pyo.ConstraintList()
        self.members: list[PendingMember] = []
        self._extrema: dict[tuple[int, tuple[Affine, ...], str], Affine] = {}
        self._indicators: dict[Switch, Affine] = {}
        self._copies: dict[tuple[Affine, Form], Affine] = {}

    def variable(self, bounds: Range) -> Affine:
        variable = self.holder.value.add()
        variable.bounds = [float(end) if math.isfinite(end) else None for end in bounds]
        return Affine.of(self.variables.number_of(variable, is_ours=True))

    def named(self, line: Affine, bounds: Range, is_whole: bool = False) -> Affine:
        """A variable for the expression, whose true range is narrower than its terms suggest."""
        variable = self.variable(bounds)
        if is_whole:
            self.variables[variable.form[0][0]].domain = pyo.Integers
        self.holder.switching.add(self.variables.expression(minus(variable, line)) == 0)
        return variable

    def span(self, line: Affine) -> Range:
        lower, upper = self.variables.span(line.form)
        return lower + line.constant, upper + line.constant

    def member(
        self, approximation: TermFunction, inputs: list[Affine], sense: str, switch: Switch = ALWAYS
    ) -> Affine:
        """The output of a new member, which is 0 while the switch is off."""
        (lower, upper), write = approximation.range, self.variables.expression
        output = self.variable((min(lower, 0), max(upper, 0)) if switch else (lower, upper))
        given = tuple(write(self.switched(switch, each)) for each in inputs)
        indicator = write(self._indicator(switch)) if switch else None
        self.members.append(PendingMember(approximation, given, write(output), sense, indicator))
        return output

    def extremum(self, sign: int, lines: tuple[Affine, ...], sense: str) -> Affine:
        """A variable that is `sense` the greatest of the lines, or for the sign -1 the least."""
        if (key := (sign, lines, sense)) not in self._extrema:
            pick, kind = (max, MaxAffine) if sign > 0 else (min, MinAffine)
            is_convex = along(sense, sign) == ">="
            span = self.variables.span_if_any if is_convex else self.variables.span
            spans = [np.add(span(line.form), line.constant).tolist() for line in lines]
            means = constant_means(lines)
            lower, upper = (pick([*ends, *means]) for ends in zip(*spans, strict=True))
            output, write = self.variable((lower, upper)), self.variables.expression
            planes = TermFunction(kind(np.eye(len(lines)), np.zeros(len(lines))), True)
            inputs = tuple(map(write, lines if is_convex else map(self.named, lines, spans)))
            self.members.append(PendingMember(planes, inputs, write(output), sense, None))
            self._extrema[key] = output
        return self._extrema[key]

    def switched(self, switch: Switch, line: Affine) -> Affine:
        """An expression that is the line while the switch is on, and 0 otherwise."""
        return self.times_binary(self._indicator(switch), line) if switch else line

    def times_binary(self, on: Affine, line: Affine) -> Affine:
        """The product of an expression that is 0 or 1 and a line, by McCormick's rows."""
        if not line.form:
            return on.times(line.constant)
        factor, form = line.direction()
        if (on, form) not in self._copies:
            lower, upper = self.variables.span(form)
            copy = self._copies[on, form] = self.variable((min(lower, 0), max(upper, 0)))
            for part, share in ((copy, on), (minus(Affine(form), copy), minus(number(1), on))):
                self._require_not_negative(minus(part, share.times(lower)))
                self._require_not_negative(minus(share.times(upper), part))
        return combined([(factor, self._copies[on, form]), (line.constant, on)])

    def is_exact_from(self, first: int) -> bool:
        """Whether the members from this number on are all exact."""
        return all(each.approximation.is_exact for each in self.members[first:])

    def declare(self) -> None:
        """Add the members to the block, as `term`."""
        members = dict(enumerate(self.members))
        self.holder.term = Piecewise(
            range(len(members)),
            function={at: each.approximation.function for at, each in members.items()},
            input={at: each.inputs for at, each in members.items()},
            output={at: each.output for at, each in members.items()},
            sense={at: each.sense for at, each in members.items()},
            indicator={at: each.indicator for at, each in members.items()},
        )

    def _indicator(self, switch: Switch) -> Affine:
        if len(factors := literals(switch)) == 1:
            return factors[0]
        if switch not in self._indicators:
            all_on = Affine.of(self.variables.number_of(self.holder.all_on.add(), is_ours=True))
            for each in factors:
                self._require_not_negative(minus(each, all_on))
            count_off = combined((1, minus(number(1), each)) for each in factors)
            self._require_not_negative(minus(count_off, minus(number(1), all_on)))
            self._indicators[switch] = all_on
        return self._indicators[switch]

    def _require_not_negative(self, line: Affine) -> None:
        if line.form:
            self.holder.switching.add(self.variables.expression(line) >= 0)
