"""The members that stand for terms, within a given error.

A term of several steps shares its error among them. A step's error is multiplied by the slopes of
those that follow, so it is allowed that much less.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from pyomo_pwlx._approximate.formula import ApproximationFailure, ErrorBand
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.curves.conditions import Gap
from pyomo_pwlx._expressions.curves.surveys import defined_part, is_a_point
from pyomo_pwlx._expressions.curves.term_functions import (
    FunctionRequest,
    TermFunction,
    approximate_node,
    is_far_too_large,
)
from pyomo_pwlx._expressions.decomposition import (
    Cases,
    Composition,
    Extremum,
    FunctionOfForms,
    Product,
    Term,
    VariablePower,
    is_polyline,
)
from pyomo_pwlx._expressions.forms import inputs_of, local
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Node,
    Operation,
    along,
    call,
    combined,
    has_steps,
    is_number,
    minus,
    number,
    standardised,
    substituted,
    variables_of,
)
from pyomo_pwlx._expressions.poles import bridged
from pyomo_pwlx._expressions.ranges.fbbt import range_of_node
from pyomo_pwlx._expressions.steps import whole_multiple
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._linearize.failures import TermFailure
from pyomo_pwlx._linearize.new_block import NewBlock
from pyomo_pwlx._linearize.terms import MOST_INPUTS_OF_GRID, Switch, SwitchedTerm, split
from pyomo_pwlx._types import PyomoExpression

# A part of a range that is below this share of it counts as a point.
_LONE_POINT = 1e-12
# No inner step is off by more than this share of its size.
_COARSEST = 0.01
# The error with which a condition is tried. It must come out exact.
_TRIAL_ERROR = 1e-3


class BlockBuilder:
    """Replaces terms by the members of a new block.

    Attributes:
        domain_rows: Relations that keep the arguments of the terms within their domains. They
            belong to the rows that have those terms.
    """

    def __init__(
        self,
        block: NewBlock,
        cache: dict[FunctionRequest, TermFunction],
        side: str | None,
        clock: Clock,
    ) -> None:
        """All builders of one call share the `cache`. `side` is that of the call."""
        self._block, self._variables = block, block.variables
        self._cache, self._side, self._clock = cache, side, clock
        self.domain_rows: list[PyomoExpression] = []
        self._is_case = False

    def replacement(self, switched: SwitchedTerm, band: ErrorBand, sense: str) -> Affine:
        """An expression that is `sense` a function within the band around the term."""
        switch, term, node = switched
        with self._as_case(bool(switch)):
            if isinstance(term, Composition) and (given := self._exact_input(term)) is not None:
                return self._of_exact_input(
                    switched, substituted(term.function, given), band, sense
                )
            if not isinstance(term, FunctionOfForms):
                return self._block.switched(switch, self._in_steps(term, node, band, sense))
            try:
                return self._function(switch, term, band, sense)
            except TermFailure as failure:
                # Steps may do what a grid cannot.
                if len(term.inputs) > 1 and failure.kind != "rough":
                    with suppress(TermFailure):
                        return self._block.switched(switch, self._in_steps(term, node, band, sense))
                raise

    def require_within_limits(self, switched: SwitchedTerm, band: ErrorBand) -> None:
        """Refuse a curve that is far too large, before any is built."""
        term = switched.term
        if not isinstance(term, FunctionOfForms) or len(term.inputs) > 1:
            return
        if is_far_too_large(self._request(term, band)):
            raise TermFailure(ApproximationFailure("", "pieces"))

    def needs_no_error(self, term: Term) -> bool:
        """Whether the term is known to be exact before it is built."""
        if isinstance(term, Extremum):
            return all(map(self._is_exact, term.arguments))
        return isinstance(term, FunctionOfForms) and self._variables.has_few_values(term.inputs)

    def _exact_input(self, term: Composition) -> Node | None:
        """The inner node in one new input, if that can be exact. A step's must be.

        A solver's tolerance on an integer, times a slope, could cross the gap beside a jump. So
        what takes only whole values gets an integer of its own.
        """
        inner = term.inner
        if not has_steps(term.function):
            return self._exactly(inner) if self._is_exact(inner) else None
        if (denominator := whole_multiple(inner, self._variables.is_integer)) is not None:
            for variable in filter(self._variables.is_integer, variables_of(inner)):
                self._variables.rely_on_integer(variable)
            line = self._exactly(call("*", number(denominator), standardised(inner)))
            lower, upper = self._block.span(line)
            whole = self._block.named(line, (math.floor(lower), math.ceil(upper)), is_whole=True)
            return call("divide", whole, number(denominator))
        if not is_polyline(inner):
            raise TermFailure(ApproximationFailure("", "cases"))
        return self._exactly(inner)

    def _of_exact_input(
        self, switched: SwitchedTerm, composed: Node, band: ErrorBand, sense: str
    ) -> Affine:
        """One curve, or else a grid: the input's range may hold values that it never takes."""
        switch, _, node = switched
        if is_number(composed):
            return self._block.switched(switch, self._sum(composed, 0, sense))
        try:
            return self._function(switch, _in_its_inputs(composed), band, sense)
        except TermFailure as failure:
            if has_steps(node) or len(inputs_of(node)) > MOST_INPUTS_OF_GRID:
                raise TermFailure(ApproximationFailure("", failure.kind)) from None
        return self._function(switch, _in_its_inputs(node), band, sense)

    def _is_exact(self, node: Node) -> bool:
        terms = split(node, self._variables).terms
        return all(self.needs_no_error(each.term) or is_polyline(each.node) for _, each in terms)

    def _sum(self, node: Node, error: float, sense: str, grids: bool = True) -> Affine:
        """An expression that is `sense` the node, but for the error."""
        linear, terms, _ = split(node, self._variables, grids=grids)
        share = error / max(sum(not self.needs_no_error(each.term) for _, each in terms), 1)
        parts = [(1.0, self._block.switched(*each)) for each in linear.items()]
        for factor, each in terms:
            band = ErrorBand(share / abs(factor))
            parts.append((factor, self.replacement(each, band, along(sense, factor))))
        return combined(parts)

    def _exactly(self, node: Node) -> Affine:
        """An expression that equals the node, as the argument of a step must."""
        before = len(self._block.members)
        try:
            line = self._sum(node, _TRIAL_ERROR, "==", grids=False)
            if self._block.is_exact_from(before):
                return line
        except TermFailure as failed:
            if failed.kind != "pieces":
                raise
        raise TermFailure(ApproximationFailure("", "cases"))

    def _in_steps(self, term: Term, node: Node, band: ErrorBand, sense: str) -> Affine:
        """The steps err either way, so a band on one side is kept by a shift to its middle."""
        error, before = band.absolute, len(self._block.members)
        if not error:
            error = _TRIAL_ERROR if self._is_exact(node) else band.relative * self._least_size(node)
        error /= 2 if band.side else 1
        match term:
            case Extremum(sign, (first, _)) if sense == "==" and term.is_absolute_value:
                line = self._sum(first, error, sense)
                line = self._block.extremum(sign, (line, line.times(-1)), sense)
            case Extremum(sign, arguments):
                lines = tuple(self._sum(each, error, sense) for each in arguments)
                line = self._block.extremum(sign, lines, sense)
            case Product(factors):
                line = self._product(factors, error, sense)
            case Cases(condition, then, otherwise):
                on = self._exactly(condition)
                with self._as_case(True):
                    branches = self._sum(then, error, sense), self._sum(otherwise, error, sense)
                pairs = zip((on, minus(number(1), on)), branches, strict=True)
                line = combined((1, self._block.times_binary(*pair)) for pair in pairs)
            case Composition(function, inner):
                line = self._composition(function, inner, error, sense)
            case VariablePower(base, exponent):
                logarithm = call("*", exponent, call("log", base))
                with self._as_case(True):  # A base of 0 or less can have powers too.
                    line = self._composition(call("exp", Affine.of(0)), logarithm, error, sense)
            case FunctionOfForms():
                line = self._sum(node, error, sense, grids=False)
        if band.side is None or self._block.is_exact_from(before):
            return line
        return combined([(1, line), (error if band.side == "over" else -error, number(1))])

    def _function(
        self, switch: Switch, term: FunctionOfForms, band: ErrorBand, sense: str
    ) -> Affine:
        """One curve or grid, with the switch as its indicator."""
        request, inputs = self._request(term, band), list(map(Affine, term.inputs))
        approximation, box = self._approximation(request, inputs)
        if box != request.box:
            inputs = [self._within_domain(inputs[0], box[0])]
        return self._block.member(approximation, inputs, sense, switch)

    def _composition(self, function: Node, inner: Node, error: float, sense: str) -> Affine:
        """A curve with half of the error. The inner node gets the rest, over its steepest slope."""
        if is_a_point(span := self._range(inner)):
            return self._sum(substituted(function, number(span[0])), error, sense)
        request = FunctionRequest(function, (span,), ErrorBand(error / 2))
        (curve, _), (domain,) = self._approximation(request, [inner])
        assert isinstance(curve, Curve)
        x, y = curve.x.copy(), curve.y.copy()
        if not np.diff(x).all():
            raise TermFailure(ApproximationFailure("", "rough"))
        slopes = np.diff(y) / np.diff(x)
        off = error / 2 / max(np.abs(slopes).max(), error / 2 / (_COARSEST * np.ptp(x)))
        # The curve goes straight on for as far as its input may be off.
        x[[0, -1]] += [-off, off]
        y[[0, -1]] += slopes[[0, -1]] * [-off, off]
        reach = np.array([x[0], x[-1]])
        if domain != span:
            if self._side == "inner":
                reach += np.not_equal(domain, span) * [2 * off, -2 * off]
            given = self._within_domain(self._sum(inner, off, "=="), tuple(reach))
        else:
            is_monotone = (slopes >= 0).all() or (slopes <= 0).all()
            inner_sense = along(sense, slopes.sum()) if is_monotone else "=="
            given = self._block.named(self._sum(inner, off, inner_sense), tuple(reach))
        return self._block.member(TermFunction(Curve(x, y), False), [given], sense)

    def _product(self, factors: tuple[Node, ...], error: float, sense: str) -> Affine:
        """A product, with two squares for each multiplication. One by a condition is exact."""
        others = [each for each in factors if not _is_condition(each)]
        if len(others) > 1:
            product = self._product_by_squares(others, error, sense)
        else:
            product = self._sum(call("*", *others), error, sense) if others else number(1)
        for condition in filter(_is_condition, factors):
            product = self._block.times_binary(self._exactly(condition), product)
        return product

    def _product_by_squares(self, factors: list[Node], error: float, sense: str) -> Affine:
        spans = list(map(self._range, factors))
        sizes = [(1 + _COARSEST) * max(map(abs, span)) or 1.0 for span in spans]
        each_step = error / (len(factors) - 1 + sum(isinstance(f, Operation) for f in factors))
        values = []
        for factor, (lower, upper), size in zip(factors, spans, sizes, strict=True):
            off = size * min(each_step / math.prod(sizes), _COARSEST / 2)
            line = self._sum(factor, off, "==")
            is_simple = isinstance(factor, Affine) or len(line.form) <= 1
            values.append(
                line if is_simple else self._block.named(line, (lower - off, upper + off))
            )
        product, *between, last = values
        for at, value in enumerate(between, 2):
            off = each_step / math.prod(sizes[at:])
            ends = np.outer(self._block.span(product), self._block.span(value))
            product = self._times(product, value, off, "==")
            product = self._block.named(product, (ends.min() - off, ends.max() + off))
        return self._times(product, last, each_step, sense)

    def _times(self, first: Affine, second: Affine, error: float, sense: str) -> Affine:
        for constant, other in ((first, second), (second, first)):
            if is_a_point(span := self._block.span(constant)):
                return other.times(span[0])
        return self._sum(call("*", first, second), error, sense)

    def _range(self, node: Node) -> Range:
        """A range that holds the node's values, by the ranges of its variables alone."""
        if isinstance(node, Affine):
            return self._block.span(node)
        request = self._request(term := _in_its_inputs(node), ErrorBand(1.0))
        if request.is_whole:
            return self._approximation(request, [Affine(term.inputs[0])])[0].range
        if not np.isfinite(span := range_of_node(request.node, request.box)).all():
            raise TermFailure(ApproximationFailure("", "undefined"))
        return span

    def _least_size(self, node: Node) -> float:
        lower, upper = self._range(node)
        if lower <= 0 <= upper:
            raise TermFailure(ApproximationFailure("", "zero"))
        return min(abs(lower), abs(upper))

    def _request(self, term: FunctionOfForms, band: ErrorBand) -> FunctionRequest:
        inputs = term.inputs
        gap: Gap = "none" if self._side == "outer" else "small"
        if self._variables.is_integral(inputs):
            gap = "whole"
            for variable, _ in inputs[0]:
                self._variables.rely_on_integer(variable)
        box, unit = tuple(map(self._variables.span, inputs)), max(abs(c) for _, c in inputs[0])
        is_whole = self._variables.has_few_values(inputs)
        return FunctionRequest(term.function, box, band, is_whole, gap, unit)

    def _approximation(
        self, request: FunctionRequest, inputs: Sequence[Node]
    ) -> tuple[TermFunction, tuple[Range, ...]]:
        """The function, and its box: that of the request, without ends on which it is undefined."""
        try:
            return self._with_limits(request)
        except ApproximationFailure as failure:
            raise TermFailure(failure, inputs) from None

    def _with_limits(self, request: FunctionRequest) -> tuple[TermFunction, tuple[Range, ...]]:
        """A term that is undefined only at lone points takes its limits there, if it has them."""
        try:
            return self._cached(request), request.box
        except ApproximationFailure as failure:
            if failure.kind != "undefined" or len(request.box) > 1 or request.gap == "whole":
                raise
            (span,) = request.box
            node = bridged(request.node, span)
            inner = defined_part(node, span)
            if np.abs(np.subtract(inner, span)).max() <= _LONE_POINT * np.ptp(span):
                within = call("min", call("max", Affine.of(0), number(inner[0])), number(inner[1]))
                request = request._replace(node=substituted(node, within))
            elif self._is_case or is_a_point(inner):
                raise
            else:
                request = request._replace(node=node, box=(inner,))
        return self._cached(request), request.box

    def _cached(self, request: FunctionRequest) -> TermFunction:
        if request not in self._cache:
            if len(request.box) > 1 and is_far_too_large(request):
                raise ApproximationFailure("", "pieces")
            self._cache[request] = approximate_node(request, self._clock)
        return self._cache[request]

    def _within_domain(self, line: Affine, domain: Range) -> Affine:
        variable = self._block.variable(domain)
        self.domain_rows.append(self._variables.expression(minus(variable, line)) == 0)
        return variable

    @contextmanager
    def _as_case(self, is_case: bool) -> Iterator[None]:
        """Within a case that may not be taken, inputs at which a term is undefined must stay."""
        was_case, self._is_case = self._is_case, self._is_case or is_case
        try:
            yield
        finally:
            self._is_case = was_case


def _in_its_inputs(node: Node) -> FunctionOfForms:
    return FunctionOfForms(inputs := inputs_of(node), local(node, inputs))


def _is_condition(node: Node) -> bool:
    """Whether the node is a condition, or the negation of one."""
    if isinstance(node, Affine):
        return False
    is_negation = node.name == "if" and node.arguments[1:] == (number(0), number(1))
    return is_negation or node.operator.is_condition
