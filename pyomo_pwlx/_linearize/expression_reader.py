"""Split a Pyomo expression into its linear part, which stays as it is, and a node for the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from pyomo.core import expr as pyomo

from pyomo_pwlx._errors import DataError, show_range
from pyomo_pwlx._expressions.curves.term_functions import MOST_WHOLE_VALUES
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import Affine, Form, Node, abridged, call, number, span_of
from pyomo_pwlx._expressions.pyomo_nodes import NodeReader, is_linear
from pyomo_pwlx._modeling.expressions import present_range
from pyomo_pwlx._modeling.guards.premises import CoveredRange, ExpressionSnapshot, Premises
from pyomo_pwlx._modeling.reading.present_forms import free_variables
from pyomo_pwlx._types import PyomoExpression, PyomoVariable


class MissingBound(Exception):
    """A variable lacks a bound. The arguments are its name and the side."""

    def error(self, term: str) -> NeedsRange:
        name, sides = self.args
        return NeedsRange(
            f"the term {term} needs a finite range for '{name}', and none was found from its "
            f"bounds, the constraints or the objective. Give it {sides} bound."
        )


class NeedsRange(DataError):
    """A term has a variable with no range, or with one on which it is undefined."""


class VariableTable:
    """Numbers the variables of one block's rows, and notes what is assumed of them."""

    def __init__(self, ranges: dict[int, Range], premises: Premises) -> None:
        self._tight, self._premises = ranges, premises
        self.known: list[PyomoVariable] = []
        self._numbers: dict[int, int] = {}
        self._covered: set[int] = set()
        self._integers: set[int] = set()
        #: Those whose ranges rest on rows.
        self.tightened: list[CoveredRange] = []

    def __getitem__(self, number: int) -> PyomoVariable:
        return self.known[number]

    def number_of(self, variable: PyomoVariable, is_ours: bool = False) -> int:
        if id(variable) not in self._numbers:
            self._numbers[id(variable)] = len(self.known)
            self.known.append(variable)
        if is_ours:
            self._covered.add(self._numbers[id(variable)])
        return self._numbers[id(variable)]

    def name_of(self, number: int) -> str:
        return self[number].name

    def show(self, node: Node) -> str:
        return abridged(node, self.name_of)

    def leaf_of(self, variable: PyomoVariable) -> Affine:
        """The variable as a node: a number if its range is a single point."""
        lower, upper = self._peek(at := self.number_of(variable))
        if math.isfinite(upper - lower) and upper - lower <= 1e-12 * abs(upper):
            return number(self.range_of(at)[0])
        return Affine.of(at)

    def range_of(self, number: int) -> Range:
        variable, (lower, upper) = self[number], self._peek(number)
        if not math.isfinite(upper - lower):
            sides = {"a lower": lower, "an upper": upper}
            missing = " and ".join(side for side, end in sides.items() if math.isinf(end))
            raise MissingBound(variable.name, missing)
        if lower > upper:
            raise DataError(
                f"'{variable.name}' has the bounds {show_range(lower, upper)}, which nothing meets."
            )
        if number not in self._covered:
            self._covered.add(number)
            is_own = (lower, upper) == present_range(variable)
            (self._premises.bounded if is_own else self.tightened).append(
                CoveredRange(variable, lower, upper)
            )
        return lower, upper

    def span(self, form: Form) -> Range:
        return span_of(form, self.range_of)

    def span_if_any(self, form: Form) -> Range:
        """The range of a form, which is infinite if a bound is missing."""
        try:
            return self.span(form)
        except MissingBound:
            return -math.inf, math.inf

    def is_integer(self, variable: int) -> bool:
        return bool(self[variable].is_integer())

    def is_binary(self, variable: int) -> bool:
        return is_binary(self[variable])

    def implied_by(self, binary: int, value: int) -> dict[int, float]:
        return {binary: value}

    def is_integral(self, inputs: tuple[Form, ...]) -> bool:
        """Whether the inputs are just one, which takes only whole values."""
        form, *more = inputs
        return not more and all(coef % 1 == 0 and self.is_integer(each) for each, coef in form)

    def has_few_values(self, inputs: tuple[Form, ...]) -> bool:
        """Whether the inputs are integral, and a curve can have a breakpoint on each value."""
        return self.is_integral(inputs) and np.ptp(self.span_if_any(inputs[0])) < MOST_WHOLE_VALUES

    def rely_on_integer(self, number: int) -> None:
        if number not in self._integers:
            self._integers.add(number)
            self._premises.integers.append(self[number])
            self.range_of(number)

    def expression(self, affine: Affine) -> PyomoExpression:
        """The line as Pyomo's expression. It has no units, as its variables' may differ."""
        terms = []
        for each, coef in affine.form:
            unit = self[each].get_units()
            factor = coef if unit is None else coef / unit
            terms.append(self[each] if unit is None and coef == 1 else factor * self[each])
        return (
            pyomo.LinearExpression([*terms, affine.constant])
            if len(affine.form) > 1
            else sum(terms) + affine.constant
        )

    def _peek(self, number: int) -> Range:
        return self._tight.get(id(self[number])) or present_range(self[number])


class ExpressionReader(NodeReader):
    """Reads Pyomo expressions into nodes.

    What goes into a node is read as it is now, and noted among the premises.
    """

    def __init__(self, variables: VariableTable, premises: Premises) -> None:
        super().__init__(variables.leaf_of)
        self._premises = premises
        self._noted: set[int] = set()

    def split(self, expression: PyomoExpression) -> tuple[PyomoExpression, Node]:
        linear, others = [], []
        for factor, part in self._parts(expression, 1):
            if is_linear(summand := factor * part):
                linear.append(summand)
            else:
                others.append(call("*", self.read(factor), self.read(part)))
        return sum(linear), call("+", *others)

    def _parts(
        self, expression: PyomoExpression, factor: PyomoExpression
    ) -> Iterator[tuple[PyomoExpression, PyomoExpression]]:
        """The summands, each with a factor that has no free variable."""
        if is_linear(expression):
            yield factor, expression
        elif expression.is_named_expression_type():
            self._rely_on(expression)
            yield from self._parts(expression.expr, factor)
        elif isinstance(expression, pyomo.SumExpression):
            for each in expression.args:
                yield from self._parts(each, factor)
        elif isinstance(expression, pyomo.NegationExpression):
            yield from self._parts(expression.arg(0), -factor)
        elif isinstance(expression, pyomo.DivisionExpression) and _is_factor(expression.arg(1)):
            yield from self._parts(expression.arg(0), factor / expression.arg(1))
        elif isinstance(expression, pyomo.ProductExpression) and any(
            map(_is_factor, expression.args)
        ):
            rest, fixed = sorted(expression.args, key=_is_factor)
            yield from self._parts(rest, factor * fixed)
        else:
            yield factor, expression

    def _rely_on(self, part: PyomoExpression) -> None:
        if id(part) not in self._noted:
            self._noted.add(id(part))
            if part.is_named_expression_type():
                self._premises.contents.append(ExpressionSnapshot(part, part.expr))
            elif part.is_fixed():
                self._premises.numbers.append((part, pyomo.value(part, exception=False)))


def is_binary(variable: PyomoVariable) -> bool:
    return bool(variable.is_integer()) and present_range(variable) == (0, 1)


def _is_factor(expression: PyomoExpression) -> bool:
    """Whether it has no free variable, and is defined."""
    return not free_variables(expression) and is_linear(expression)
