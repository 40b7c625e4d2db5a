"""The members, variables and rows that stand for terms, on a block that is not yet in the model."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np
from pyomo import core as pyo

from pyomo_pwlx._approximate.formula import ApproximationFailure, ErrorBand
from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.curves.conditions import Gap
from pyomo_pwlx._expressions.curves.surveys import defined_part
from pyomo_pwlx._expressions.curves.term_functions import (
    MOST_WHOLE_VALUES,
    FunctionRequest,
    TermFunction,
    approximate_node,
    is_far_too_large,
)
from pyomo_pwlx._expressions.evaluation import evaluate
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import (
    OPPOSITE,
    Affine,
    Form,
    Node,
    Operation,
    call,
    combined,
    number,
    of_first,
    substituted,
)
from pyomo_pwlx._expressions.poles import bridged
from pyomo_pwlx._expressions.squares import diagonalised
from pyomo_pwlx._functions.planes import MaxAffine, MinAffine
from pyomo_pwlx._linearize.expression_reader import VariableTable
from pyomo_pwlx._linearize.terms import ALWAYS, Switch, Term
from pyomo_pwlx._modeling.component import Piecewise
from pyomo_pwlx._types import PyomoExpression

# A part of a range that is below this share of it counts as a point.
_LONE_POINT = 1e-12


class TermFailure(Exception):
    """A failure to approximate a term, with the inputs whose values its place gives."""

    def __init__(self, failure: ApproximationFailure, inputs: tuple[Form, ...]) -> None:
        self.failure, self.inputs = failure, inputs


class PendingMember(NamedTuple):
    """The arguments of one member of the `Piecewise` that is yet to be declared."""

    approximation: TermFunction
    inputs: tuple[PyomoExpression, ...]
    output: PyomoExpression
    sense: str
    indicator: PyomoExpression


class BlockBuilder:
    """Builds the block of members, variables and rows that replace terms.

    Its `block` has `value` for the members' outputs and other new variables, `all_on` for products
    of binaries, and `switching` for the rows that tie a variable to a binary.
    """

    def __init__(
        self,
        variables: VariableTable,
        cache: dict[FunctionRequest, TermFunction],
        is_outer: bool,
        clock: Clock,
    ) -> None:
        """Start an empty block. All builders of one call share the `cache`."""
        self.block = pyo.Block(concrete=True)
        self.block.value, self.block.all_on = pyo.VarList(), pyo.VarList(domain=pyo.Binary)
        self.block.switching = pyo.ConstraintList()
        self.members: list[PendingMember] = []
        self._numbering, self._cache, self._is_outer = variables, cache, is_outer
        self._clock = clock
        self._extrema: dict[tuple[Operation, str], Affine] = {}
        self._indicators: dict[Switch, Affine] = {ALWAYS: number(1)}
        self._copies: dict[tuple[Switch, Form], Affine] = {}

    def replacement(self, term: Term, band: ErrorBand, sense: str) -> Affine:
        """An expression that is `sense` a function within the band around the term."""
        if term.kind == "function":
            return self._member(term.switch, term.inputs, term.node, band, sense)
        build = self._product if term.kind == "product" else self._monomial
        return self.switched(term.switch, build(term, band, sense))

    def require_within_limits(self, term: Term, band: ErrorBand) -> None:
        """A quick look, so that a term that is far too large is refused before any is built."""
        if term.kind == "function" and is_far_too_large(
            self._request(term.inputs, term.node, band)
        ):
            raise TermFailure(ApproximationFailure("", "pieces"), term.inputs)

    def extremum(self, node: Operation, sense: str) -> Affine:
        """A variable that is `sense` the "max" or "min" of some linear expressions, exactly."""
        if (node, sense) not in self._extrema:
            lines = [each for each in node.arguments if isinstance(each, Affine)]
            pick, kind = (max, MaxAffine) if node.name == "max" else (min, MinAffine)
            is_convex = sense == (">=" if node.name == "max" else "<=")
            span = self._numbering.span_if_any if is_convex else self._numbering.span
            spans = [np.add(span(line.form), line.constant).tolist() for line in lines]
            lower, upper = (pick(ends) for ends in zip(*spans, strict=True))
            output, write = self._variable((lower, upper)), self._numbering.expression
            planes = TermFunction(kind(np.eye(len(lines)), np.zeros(len(lines))), True)
            inputs = lines if is_convex else list(map(self._named, lines, spans))
            self.members.append(
                PendingMember(planes, tuple(map(write, inputs)), write(output), sense, None)
            )
            self._extrema[node, sense] = output
        return self._extrema[node, sense]

    def switched(self, switch: Switch, linear: Affine) -> Affine:
        """An expression that is `linear` while the switch is on, and 0 otherwise."""
        if not switch or not linear.form:
            return self._indicator(switch).times(linear.constant) if not linear.form else linear
        factor, form = linear.direction()
        return combined(
            [(factor, self._copy(switch, form)), (linear.constant, self._indicator(switch))]
        )

    def zero(self) -> Affine:
        """A variable that is 0."""
        return self._variable((0, 0))

    def is_whole(self, inputs: tuple[Form, ...]) -> bool:
        """Whether the inputs are just one, which has a few whole values and no others."""
        if not self._is_integral(inputs):
            return False
        lower, upper = self._numbering.span(inputs[0])
        return upper - lower < MOST_WHOLE_VALUES

    def _is_integral(self, inputs: tuple[Form, ...]) -> bool:
        form, *more = inputs
        return not more and all(
            coef % 1 == 0 and self._numbering.is_integer(each) for each, coef in form
        )

    def declare(self) -> None:
        """Add the members to the block, as `term`."""
        members = dict(enumerate(self.members))
        self.block.term = Piecewise(
            range(len(members)),
            function={at: each.approximation.function for at, each in members.items()},
            input={at: each.inputs for at, each in members.items()},
            output={at: each.output for at, each in members.items()},
            sense={at: each.sense for at, each in members.items()},
            indicator={at: each.indicator for at, each in members.items()},
        )

    def _member(
        self, switch: Switch, inputs: tuple[Form, ...], node: Node, band: ErrorBand, sense: str
    ) -> Affine:
        approximation = self._approximate(inputs, node, band)
        lower, upper = approximation.range
        output = self._variable((min(lower, 0), max(upper, 0)) if switch else (lower, upper))
        given = [self._copy(switch, form) if switch else Affine(form) for form in inputs]
        write = self._numbering.expression
        indicator = write(self._indicator(switch)) if switch else None
        self.members.append(
            PendingMember(approximation, tuple(map(write, given)), write(output), sense, indicator)
        )
        return output

    def _request(self, inputs: tuple[Form, ...], node: Node, band: ErrorBand) -> FunctionRequest:
        is_integral = self._is_integral(inputs)
        for variable, _ in inputs[0] if is_integral else ():
            self._numbering.rely_on_integer(variable)
        gap: Gap = "whole" if is_integral else "none" if self._is_outer else "small"
        box = tuple(map(self._numbering.span, inputs))
        unit = max(abs(coef) for _, coef in inputs[0])
        return FunctionRequest(node, box, band, self.is_whole(inputs), gap, unit)

    def _approximate(self, inputs: tuple[Form, ...], node: Node, band: ErrorBand) -> TermFunction:
        request = self._request(inputs, node, band)
        if request not in self._cache:
            try:
                self._cache[request] = self._function_for(request)
            except ApproximationFailure as failure:
                raise TermFailure(failure, inputs) from None
        return self._cache[request]

    def _function_for(self, request: FunctionRequest) -> TermFunction:
        """A term that is undefined only at lone points takes its limits there, if it has them."""
        try:
            return approximate_node(request, self._clock)
        except ApproximationFailure as failure:
            if failure.kind != "undefined" or len(request.box) > 1 or request.gap == "whole":
                raise
            (span,) = request.box
            node = bridged(request.node, span)
            inner = defined_part(node, span)
            if np.abs(np.subtract(inner, span)).max() > _LONE_POINT * np.ptp(span):
                raise
        within = call("min", call("max", Affine.of(0), number(inner[0])), number(inner[1]))
        return approximate_node(request._replace(node=substituted(node, within)), self._clock)

    def _product(self, term: Term, band: ErrorBand, sense: str) -> Affine:
        """A product as a curve for each factor, and two squares for each multiplication.

        An error in one step is multiplied by the other factors, so it is allowed that much less.
        """
        assert isinstance(term.node, Operation)
        factors = [of_first(each) for each in term.node.arguments]
        sizes = list(map(self._size, term.inputs, factors))
        error = band.absolute / (2 if band.side else 1)
        each_step = error / (
            len(factors) - 1 + sum(isinstance(each, Operation) for each in factors)
        )
        values = []
        for form, factor, size in zip(term.inputs, factors, sizes, strict=True):
            if isinstance(factor, Affine):
                values.append(
                    combined([(factor.form[0][1], Affine(form)), (1, number(factor.constant))])
                )
            else:
                own = ErrorBand(min(each_step * size / math.prod(sizes), size / 100))
                values.append(self._member(ALWAYS, (form,), factor, own, "=="))
        product = values[0]
        for at, value in enumerate(values[1:], 2):
            is_last = at == len(values)
            product = self._times(
                product, value, each_step / math.prod(sizes[at:]), sense if is_last else "=="
            )
            if not is_last:
                product = self._named(
                    product,
                    _product_range(
                        [self._span(each) for each in values[:at]],
                        each_step / math.prod(sizes[at:]),
                    ),
                )
        shift = {"under": -error, "over": error, None: 0}[band.side]
        return combined([(1, product), (shift, number(1))])

    def _monomial(self, term: Term, band: ErrorBand, sense: str) -> Affine:
        """A product of powers as exp of a sum of logarithms. The two steps share the error."""
        assert isinstance(term.node, Operation)
        powers = [
            cast(tuple[Affine, Affine], cast(Operation, each).arguments)
            for each in term.node.arguments
        ]
        bases = [cast(Affine, of_first(base)) for base, _ in powers]
        exponents = np.array([exponent.constant for _, exponent in powers])
        ends = [
            evaluate(base, [np.array(self._numbering.span(form))])
            for base, form in zip(bases, term.inputs, strict=True)
        ]
        greatest = math.exp((exponents[:, None] * np.log(ends)).max(axis=1).sum())
        error = band.absolute / (2 if band.side else 1)
        of_sum = math.log1p(error / 2 / greatest)
        logarithms = []
        for form, base, exponent in zip(term.inputs, bases, exponents.tolist(), strict=True):
            node, own = (
                call("*", number(exponent), call("log", base)),
                ErrorBand(of_sum / len(bases)),
            )
            logarithms.append((1.0, self._member(ALWAYS, (form,), node, own, sense)))
        total = combined(logarithms)
        named = self._named(total, self._span(total))
        power = self._member(
            ALWAYS, (named.form,), call("exp", Affine.of(0)), ErrorBand(error / 2), sense
        )
        return combined(
            [(1, power), ({"under": -error, "over": error, None: 0}[band.side], number(1))]
        )

    def _size(self, form: Form, factor: Node) -> float:
        """A bound on the size of the factor, and of a curve within 1% of this bound from it."""
        ends = np.linspace(*self._numbering.span(form), 257)
        rough = (
            float(np.abs(np.nan_to_num(evaluate(factor, [ends]), posinf=0, neginf=0)).max()) or 1.0
        )
        if isinstance(factor, Affine):
            return rough
        return 1.02 * (
            max(map(abs, self._approximate((form,), factor, ErrorBand(rough / 100)).range))
            + rough / 100
        )

    def _times(self, first: Affine, second: Affine, error: float, sense: str) -> Affine:
        for constant, other in ((first, second), (second, first)):
            lower, upper = self._span(constant)
            if upper - lower <= 1e-12 * abs(upper):
                return other.times(lower)
        linear, squares = diagonalised([(1, first, second)], self._numbering.span)
        parts = [(1.0, linear)]
        for factor, base in squares:
            scale, form = base.direction()
            node = call("**", Affine(((0, scale),), base.constant), number(2))
            band = ErrorBand(error / len(squares) / abs(factor))
            parts.append(
                (
                    factor,
                    self._member(
                        ALWAYS, (form,), node, band, sense if factor > 0 else OPPOSITE[sense]
                    ),
                )
            )
        return combined(parts)

    def _span(self, linear: Affine) -> Range:
        lower, upper = self._numbering.span(linear.form)
        return lower + linear.constant, upper + linear.constant

    def _variable(self, bounds: Range) -> Affine:
        variable = self.block.value.add()
        variable.bounds = [end if math.isfinite(end) else None for end in bounds]
        return Affine.of(self._numbering.number_of(variable, is_ours=True))

    def _named(self, linear: Affine, bounds: Range) -> Affine:
        """A variable for the expression, whose true range is narrower than its terms suggest."""
        variable = self._variable(bounds)
        self._require(combined([(1, variable), (-1, linear)]), equal=True)
        return variable

    def _require(self, positive: Affine, equal: bool = False) -> None:
        if positive.form:
            body = self._numbering.expression(positive)
            self.block.switching.add(body == 0 if equal else body >= 0)

    def _indicator(self, switch: Switch) -> Affine:
        if switch not in self._indicators:
            literals = [
                Affine.of(z) if is_on else Affine(((z, -1.0),), 1) for z, is_on in sorted(switch)
            ]
            all_on = literals[0]
            if len(literals) > 1:
                all_on = Affine.of(self._numbering.number_of(self.block.all_on.add(), is_ours=True))
                for each in literals:
                    self._require(combined([(1, each), (-1, all_on)]))
                self._require(
                    combined(
                        [
                            (1, all_on),
                            *((-1, each) for each in literals),
                            (len(literals) - 1, number(1)),
                        ]
                    )
                )
            self._indicators[switch] = all_on
        return self._indicators[switch]

    def _copy(self, switch: Switch, form: Form) -> Affine:
        """A variable that is the form while the switch is on, and 0 otherwise."""
        if (switch, form) not in self._copies:
            (lower, upper), on = self._numbering.span(form), self._indicator(switch)
            copy = self._copies[switch, form] = self._variable((min(lower, 0), max(upper, 0)))
            rest, off = (
                combined([(1, Affine(form)), (-1, copy)]),
                combined([(1, number(1)), (-1, on)]),
            )
            for part, share in ((copy, on), (rest, off)):
                self._require(combined([(1, part), (-lower, share)]))
                self._require(combined([(upper, share), (-1, part)]))
        return self._copies[switch, form]


def _product_range(ranges: list[Range], error: float) -> Range:
    ends = [a * b for a in ranges[0] for b in ranges[1]]
    return min(ends) - error, max(ends) + error
