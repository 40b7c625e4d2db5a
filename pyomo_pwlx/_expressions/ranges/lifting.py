"""Take a model's non-linear rows apart into the steps of a LiftedModel."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from pyomo_pwlx._expressions import intervals
from pyomo_pwlx._expressions.evaluation import enclosure, value_at
from pyomo_pwlx._expressions.forms import inputs_of, merged
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import (
    OPPOSITE,
    Affine,
    Form,
    Node,
    Operation,
    call,
    combined,
    difference,
    has_finite_numbers,
    is_number,
    leaves,
    number,
    standardised,
)
from pyomo_pwlx._expressions.poles import bridged
from pyomo_pwlx._expressions.ranges.lifted import (
    Curved,
    Greatest,
    LiftedModel,
    Multiplied,
    NonlinearRow,
    Origin,
    UndefinedTerm,
)
from pyomo_pwlx._expressions.rewrites import as_extremum, as_monomial, inner_binary, with_values
from pyomo_pwlx._expressions.squares import Groups, Product, as_convex_squares
from pyomo_pwlx._rows.problem import Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_single_rows

# The rows are asked what a binary's value implies, for as long as that takes so few entries in all.
_ENTRIES_FOR_PROBING = 2_000_000
_MODERATE, _BEYOND_SCALING = 1e4, 1e40
_EVEN_EXPONENTS = frozenset(map(number, range(2, 65, 2)))


def lift(
    problem: MatrixProblem,
    rows: Sequence[NonlinearRow],
    objective: NonlinearRow,
    bounds: Bounds,
    scales: bool,
) -> LiftedModel:
    """Every solution lies within `bounds`. With `scales`, no added column gets huge values.

    That loses the small values of a column with loose bounds, so it is a last resort.
    """
    lifter = _Lifter(problem, bounds, scales)
    for row in rows:
        sense = ">=" if row.lower == -math.inf else "<=" if row.upper == math.inf else "=="
        lifter.require(lifter.of_row(row, sense), row.lower, row.upper)
    return lifter.finished(lifter.of_row(objective, ">="))


class _Lifter:
    def __init__(self, problem: MatrixProblem, bounds: Bounds, scales: bool) -> None:
        self._scales = scales
        self._ranges: list[Range] = list(zip(*(each.tolist() for each in bounds), strict=True))
        is_binary = problem.integer & (bounds.lower > -1) & (bounds.upper < 2)
        switches, whole = (
            set(np.flatnonzero(each).tolist()) for each in (is_binary, problem.integer)
        )
        self._lifted = LiftedModel(problem, switches=switches, whole=whole)
        self._bounds, self._width = bounds, len(problem.cost)
        self._rows: list[SparseRow] = []
        self._columns: dict[Form, int] = {}
        self._steps: dict[tuple[Node, bool], Curved | Multiplied | Greatest] = {}
        self._implied: dict[tuple[int, int], dict[int, float]] = {}
        self._origin, self._is_case = Origin("", number(0)), False

    def of_row(self, row: NonlinearRow, sense: str) -> Affine:
        self._origin = Origin(row.name, row.body)
        is_pinned = np.equal(*self._bounds)
        variables = {j for leaf in leaves(row.body) for j, _ in leaf.form if is_pinned[j]}
        pinned = {j: float(self._bounds.lower[j]) for j in variables}
        return self._sum(with_values(row.body, pinned) if pinned else row.body, sense, is_top=True)

    def require(self, linear: Affine, lower: float, upper: float) -> None:
        columns, factors = [j for j, _ in linear.form], [c for _, c in linear.form]
        self._rows.append(
            SparseRow(columns, factors, lower - linear.constant, upper - linear.constant)
        )

    def finished(self, objective: Affine) -> LiftedModel:
        free = np.full(len(self._lifted.definitions), np.inf)
        problem = self._lifted.problem.with_columns(-free, free).with_rows(self._rows)
        for column, factor in objective.form:
            problem.cost[column] += factor
        offset = problem.offset + objective.constant
        return replace(
            self._lifted, problem=problem._replace(offset=offset), is_shrunk=self._scales
        )

    def _sum(self, node: Node, sense: str, is_top: bool = False) -> Affine:
        """A linear expression that is `sense` the node."""
        linear, others, products = number(0), [], list[Product]()
        groups: Groups = defaultdict(list)
        for factor, part in _summands(1.0, node):
            if not has_finite_numbers(part) or not math.isfinite(factor):
                raise UndefinedTerm(self._origin)
            if isinstance(part, Affine):
                linear = combined([(1, linear), (factor, part)])
            elif len(inputs := inputs_of(part)) == 1:
                groups[inputs].append((factor, part))
            elif part.name == "*" and len(lines := _lines_of(part)) == len(part.arguments) == 2:
                products.append((factor, lines[0], lines[1]))
            else:
                others.append((factor, part))
        left_over, products = as_convex_squares(products, groups, self._span)
        linear = combined([(1, linear), (1, left_over)])
        others += [(factor, Operation("*", (first, second))) for factor, first, second in products]

        parts = []
        for (form,), members in groups.items():
            if members and math.isinf(np.ptp(self._span(form))):
                # Only together with its linear part can a cost such as x^2 - 2 x bound x.
                along = _share_along(linear, form)
                members.append((along, Affine(form)))
                linear = combined([(1, linear), (-along, Affine(form))])
            factor, function = merged(members, (form,))
            if is_top and members:
                self._origin = self._origin._replace(term=members[0][1])
            parts.append((factor, self._curve(Affine(form), function, _along(sense, factor))))
        for factor, part in others:
            self._origin = self._origin._replace(term=part) if is_top else self._origin
            parts.append((factor, self._compound(part, _along(sense, factor))))
        return combined([(1, linear), *parts])

    def _compound(self, node: Operation, sense: str) -> Affine:
        """Of a node of several inputs that is no sum."""
        name, arguments = node
        if (extremum := as_extremum(node)) is not None:
            sign = 1 if extremum.name == "max" else -1
            lines = [self._sum(each, sense).times(sign) for each in extremum.arguments]
            return self._greatest(lines, _along(sense, sign)).times(sign)
        if (binary := inner_binary(node, self._lifted.switches.__contains__)) is not None:
            then, otherwise = (with_values(node, self._implied_by(binary, at)) for at in (1, 0))
            return self._cases(Affine.of(binary), then, otherwise, sense)
        if (monomial := as_monomial(node, self._span)) is not None:
            if monomial.suits_logarithms:
                whole = call("*", number(monomial.factor), call("exp", monomial.logarithm))
                return self._sum(whole, sense)
            if name != "*" and (product := monomial.as_product) != node:
                return self._sum(product, sense)
        if name in ("*", "and"):
            return self._product_of(arguments, sense)
        if name == "if":
            return self._cases(self._sum(arguments[0], "=="), arguments[1], arguments[2], sense)
        if node.is_comparison:
            step = call(name, Affine.of(0), number(0))
            return self._curve(self._sum(difference(*arguments), "=="), step, "==")
        if name == "**" and not is_number(arguments[1]):
            # A base of 0 or less can have powers too, so the logarithm must not rule it out.
            with self._as_case():
                logarithm = self._sum(call("log", arguments[0]), "==")
            exponent = self._times(self._sum(arguments[1], "=="), logarithm, sense)
            return self._curve(exponent, call("exp", Affine.of(0)), sense)
        inner = self._sum(arguments[0], sense if _rises(node) else "==")
        return self._curve(inner, call(name, Affine.of(0), *arguments[1:]), sense)

    def _product_of(self, factors: tuple[Node, ...], sense: str) -> Affine:
        """Factors of one input make one curve. Switches come last, so the rest can keep a sense."""
        by_input: dict[object, Node] = {}
        for at, factor in enumerate(factors):
            key = inputs if len(inputs := inputs_of(factor)) == 1 else at
            by_input[key] = call("*", by_input[key], factor) if key in by_input else factor
        switches = [each for each in by_input.values() if self._is_switch(each)]
        others = [each for each in by_input.values() if not self._is_switch(each)]
        lines = [self._sum(each, sense if len(others) == 1 else "==") for each in others]
        product, *rest = [*lines, *(self._sum(each, "==") for each in switches)]
        for at, line in enumerate(rest, 2):
            product = self._times(product, line, sense if at >= len(lines) else "==")
        return product

    def _cases(self, switch: Affine, then: Node, otherwise: Node, sense: str) -> Affine:
        with self._as_case():
            lines = self._sum(then, sense), self._sum(otherwise, sense)
        off = combined([(1, number(1)), (-1, switch)])
        return combined(
            (1, self._times(*pair, sense)) for pair in zip(lines, (switch, off), strict=True)
        )

    @contextmanager
    def _as_case(self) -> Iterator[None]:
        was_case, self._is_case = self._is_case, True
        yield
        self._is_case = was_case

    def _curve(self, given: Affine, function: Node, sense: str) -> Affine:
        if isinstance(function, Affine) or not given.form:
            return self._sum(_composed(function, given), sense)
        scale, form = given.direction()
        column = self._column_of(form)
        function = _composed(function, Affine(((0, scale),), given.constant))
        if column not in self._lifted.whole:
            function = bridged(function, self._ranges[column])
        span = _rough_range(function, self._ranges[column])
        if (unit := self._unit_for(span)) != 1:
            function, span = call("*", number(1 / unit), function), (span[0] / unit, span[1] / unit)
        definition = _composed(function, Affine.of(column))
        if (step := self._known(definition, sense)) is None:
            output = self._new_column(definition, span)
            step = Curved(column, output, function, sense, self._origin, self._is_case)
            self._lifted.curves.append(step)
            self._steps[definition, self._is_case] = step
            if isinstance(function, Operation) and function.operator.is_condition:
                self._lifted.switches.add(output)
            if isinstance(function, Operation) and function.operator.is_step:
                self._lifted.whole.add(output)
        return Affine(((step.output, unit),))

    def _times(self, first: Affine, second: Affine, sense: str) -> Affine:
        if not (first.form and second.form):
            return first.times(second.constant) if first.form else second.times(first.constant)
        (a, one), (b, other) = self._scaled_direction(first), self._scaled_direction(second)
        columns, own = sorted(map(self._column_of, (one, other))), _along(sense, a * b)
        definition = Operation("*", tuple(map(Affine.of, columns)))
        if (step := self._known(definition, own)) is None:
            least, most = intervals.product(*(Bounds(*np.array(self._ranges[j])) for j in columns))
            output = self._new_column(definition, (float(least), float(most)))
            step = Multiplied(columns[0], columns[1], output, own, self._origin)
            self._lifted.products.append(step)
            self._steps[definition, self._is_case] = step
            for kind in (self._lifted.switches, self._lifted.whole):
                if kind.issuperset(columns):
                    kind.add(step.output)
        rest = [(first.constant, second), (second.constant, Affine(first.form))]
        return combined([(a * b, Affine.of(step.output)), *rest])

    def _greatest(self, lines: list[Affine], sense: str) -> Affine:
        if (step := self._known(definition := Operation("max", tuple(lines)), sense)) is None:
            inputs = [self._named(line) for line in lines]
            lower, upper = np.max([self._ranges[j] for j in inputs], axis=0).tolist()
            step = Greatest(
                inputs, self._new_column(definition, (lower, upper)), sense, self._origin
            )
            self._lifted.maxima.append(step)
            self._steps[definition, self._is_case] = step
        return Affine.of(step.output)

    def _known(self, definition: Node, sense: str) -> Curved | Multiplied | Greatest | None:
        """An equal step that is there already. It now serves this sense too."""
        step = self._steps.get((definition, self._is_case))
        if step is not None and step.sense != sense:
            step.sense = "=="
        return step

    def _column_of(self, form: Form) -> int:
        if form not in self._columns:
            column = self._columns[form] = self._named(Affine(form))
            for limits in self._limits_from_rows(form) if len(form) > 1 else ():
                self.require(Affine.of(column), *limits)
        return self._columns[form]

    def _limits_from_rows(self, form: Form) -> Iterator[Range]:
        """Of the model's own rows that are multiples of the form. Narrowing cannot see those."""
        problem, (columns, factors) = self._lifted.problem, zip(*form, strict=True)
        for row in self._rows_by_columns.get(frozenset(columns), ()):
            ratios = problem.matrix[[row]][:, list(columns)].toarray()[0] / factors
            if ratios[0] and np.allclose(ratios, ratios[0], rtol=1e-13, atol=0):
                ends = problem.row_lower[row] / ratios[0], problem.row_upper[row] / ratios[0]
                yield float(min(ends)), float(max(ends))

    @cached_property
    def _rows_by_columns(self) -> dict[frozenset[int], list[int]]:
        matrix, found = self._lifted.problem.matrix, defaultdict(list)
        columns = matrix.indices.tolist()
        for row, (first, end) in enumerate(pairwise(matrix.indptr.tolist())):
            found[frozenset(columns[first:end])].append(row)
        return found

    def _named(self, line: Affine) -> int:
        if line.form and line == Affine.of(line.form[0][0]):
            return line.form[0][0]
        lower, upper = self._span(line.form)
        column = self._new_column(line, (lower + line.constant, upper + line.constant))
        self.require(combined([(1, Affine.of(column)), (-1, line)]), 0, 0)
        if line.constant % 1 == 0 and all(
            c % 1 == 0 and j in self._lifted.whole for j, c in line.form
        ):
            self._lifted.whole.add(column)
        return column

    def _scaled_direction(self, line: Affine) -> tuple[float, Form]:
        factor, form = line.direction()
        unit = self._unit_for(self._span(form))
        return factor * unit, tuple((column, c / unit) for column, c in form)

    def _unit_for(self, span: Range) -> float:
        """A power of 2 that brings a range to a moderate size."""
        size = max(map(abs, span))
        is_large = self._scales and _MODERATE < size < _BEYOND_SCALING
        is_tiny = 1 / _BEYOND_SCALING < size < 1 / _MODERATE
        return 2.0 ** math.ceil(math.log2(size / _MODERATE)) if is_large or is_tiny else 1.0

    def _new_column(self, definition: Node, span: Range) -> int:
        self._ranges.append((-math.inf, math.inf) if np.isnan(span).any() else span)
        self._lifted.definitions.append(definition)
        return self._width + len(self._lifted.definitions) - 1

    def _span(self, form: Form) -> Range:
        ends = [sorted(c * end for end in self._ranges[j]) for j, c in form]
        return sum(low for low, _ in ends), sum(high for _, high in ends)

    def _is_switch(self, node: Node) -> bool:
        """Whether it is a binary, or 1 minus one."""
        if not isinstance(node, Affine) or len(node.form) != 1:
            return False
        ((column, factor),) = node.form
        return column in self._lifted.switches and (factor, node.constant) in ((1, 0), (-1, 1))

    def _implied_by(self, binary: int, value: int) -> dict[int, float]:
        """The binary's value, and those of the columns that a row then leaves no choice."""
        problem, key = self._lifted.problem, (binary, value)
        if (
            key not in self._implied
            and len(self._implied) * problem.matrix.nnz < _ENTRIES_FOR_PROBING
        ):
            lower, upper = (each.copy() for each in self._bounds)
            lower[binary] = upper[binary] = value
            lower, upper = bounds_from_single_rows(problem, Bounds(lower, upper))
            self._implied[key] = {
                j: float(lower[j]) for j in np.flatnonzero(lower == upper).tolist()
            }
        return self._implied.get(key, {}) | {binary: float(value)}


@lru_cache(maxsize=1024)
def _rough_range(function: Node, span: Range) -> Range:
    if not np.isfinite(span).all():
        return -math.inf, math.inf
    edges = np.linspace(*span, 33)
    lower, upper = enclosure(function, Bounds(edges[:-1], edges[1:]))
    return float(np.fmin.reduce(lower)), float(np.fmax.reduce(upper))


def _summands(factor: float, node: Node) -> Iterator[tuple[float, Node]]:
    if isinstance(node, Operation) and node.operator.is_as_written:
        yield from _summands(factor, standardised(node))
    elif isinstance(node, Operation) and node.name == "+":
        for each in node.arguments:
            yield from _summands(factor, each)
    elif isinstance(node, Operation) and node.name == "*" and is_number(node.arguments[0]):
        first, *rest = node.arguments
        assert isinstance(first, Affine)
        yield from _summands(factor * first.constant, call("*", *rest))
    else:
        yield factor, node


def _along(sense: str, factor: float) -> str:
    return sense if factor > 0 else OPPOSITE[sense]


def _lines_of(node: Operation) -> list[Affine]:
    return [each for each in node.arguments if isinstance(each, Affine)]


def _share_along(linear: Affine, form: Form) -> float:
    """The multiple of the form that is nearest to the linear expression."""
    factors = dict(linear.form)
    return sum(c * factors.get(j, 0) for j, c in form) / sum(c * c for _, c in form)


def _composed(function: Node, given: Affine) -> Node:
    """A node of one variable, with `given` in the place of that."""
    if isinstance(function, Operation):
        arguments = tuple(_composed(each, given) for each in function.arguments)
        return (
            Operation(function.name, arguments) if given.form else call(function.name, *arguments)
        )
    return combined([(1, number(function.constant)), *((c, given) for _, c in function.form)])


def _rises(node: Operation) -> bool:
    """Whether it rises with its first argument, and is defined for all values of that."""
    name, (base, *others) = node
    is_power = name == "sqrt" or (name == "**" and value_at(others[0], np.zeros(0)) > 0)
    return node.operator.rises or (is_power and _is_sum_of_even_powers(base))


def _is_sum_of_even_powers(node: Node) -> bool:
    def is_even_power(part: Node) -> bool:
        if isinstance(part, Affine):
            return is_number(part) and part.constant >= 0
        return part.name == "**" and part.arguments[1] in _EVEN_EXPONENTS

    return all(factor > 0 and is_even_power(part) for factor, part in _summands(1.0, node))
