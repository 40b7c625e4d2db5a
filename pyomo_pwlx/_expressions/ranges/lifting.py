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
from pyomo_pwlx._expressions.decomposition import (
    Cases,
    Composition,
    Extremum,
    FunctionOfForms,
    Product,
    Term,
    VariablePower,
    addends,
    decompose,
    is_finite,
)
from pyomo_pwlx._expressions.evaluation import enclosure
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import (
    Affine,
    Form,
    Node,
    Operation,
    along,
    call,
    combined,
    constant_means,
    minus,
    number,
    span_of,
    variables_of,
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
from pyomo_pwlx._expressions.rewrites import with_values
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._search.presolve.implied_bounds import bounds_from_single_rows

# The rows are asked what a binary's value implies, for as long as that takes so few entries in all.
_ENTRIES_FOR_PROBING = 2_000_000
_MODERATE, _BEYOND_SCALING = 1e4, 1e40


def lift(
    problem: MatrixProblem,
    rows: Sequence[NonlinearRow],
    objective: NonlinearRow,
    bounds: Bounds,
    scales: bool,
    for_ranges: bool,
) -> LiftedModel:
    """Add the rows and the objective to a linear problem, whose solutions lie within `bounds`.

    With `scales`, no added column gets huge values. That loses the small values of a column with
    loose bounds, so it is a last resort. If it is only `for_ranges`, products keep their factors.
    Squares and products that are multiplied out suit a relaxation, but give FBBT looser ranges.
    """
    lifter = _Lifter(problem, bounds, scales, for_ranges)
    for row in rows:
        sense = ">=" if row.lower == -math.inf else "<=" if row.upper == math.inf else "=="
        lifter.require(lifter.of_row(row, sense), row.lower, row.upper)
    return lifter.finished(lifter.of_row(objective, ">="))


def sparse_row(line: Affine, lower: float, upper: float) -> SparseRow:
    columns, factors = [j for j, _ in line.form], [c for _, c in line.form]
    return SparseRow(columns, factors, lower - line.constant, upper - line.constant)


class _Lifter:
    """Gives each term of a decomposition a column, and a step that defines it."""

    def __init__(
        self, problem: MatrixProblem, bounds: Bounds, scales: bool, for_ranges: bool
    ) -> None:
        self._scales, self._for_ranges = scales, for_ranges
        self._ranges: list[Range] = list(zip(*(each.tolist() for each in bounds), strict=True))
        is_binary = problem.integer & (bounds.lower > -1) & (bounds.upper < 2)
        switches, whole = (
            set(np.flatnonzero(each).tolist()) for each in (is_binary, problem.integer)
        )
        self._lifted = LiftedModel(problem, switches=switches, whole=whole)
        self._within_bounds = problem._replace(lower=bounds.lower, upper=bounds.upper)
        self._width = len(problem.cost)
        self._rows: list[SparseRow] = []
        self._columns: dict[Form, int] = {}
        self._steps: dict[tuple[Node, bool], Curved | Multiplied | Greatest] = {}
        self._implied: dict[tuple[int, int], dict[int, float]] = {}
        self._origin, self._is_case = Origin("", number(0)), False

    def of_row(self, row: NonlinearRow, sense: str) -> Affine:
        self._origin = Origin(row.name, row.body)
        spans = {j: self._ranges[j] for j in variables_of(row.body)}
        pinned = {j: lower for j, (lower, upper) in spans.items() if lower == upper}
        return self._sum(with_values(row.body, pinned) if pinned else row.body, sense, is_top=True)

    def require(self, linear: Affine, lower: float, upper: float) -> None:
        self._rows.append(sparse_row(linear, lower, upper))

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
        parts = list(addends(node))
        if not all(is_finite(*each) for each in parts):
            raise UndefinedTerm(self._origin)
        linear, summands = decompose(parts, self, "none" if self._for_ranges else "convex")
        lines = [(1.0, linear)]
        for factor, term, shown, _ in summands:
            if is_top:
                self._origin = self._origin._replace(term=shown)
            lines.append((factor, self._of_term(term, along(sense, factor))))
        return combined(lines)

    def _of_term(self, term: Term, sense: str) -> Affine:
        match term:
            case FunctionOfForms(inputs, function):
                return self._curve(Affine(inputs[0]), function, sense)
            case Extremum(sign, arguments):
                lines = [self._sum(each, sense).times(sign) for each in arguments]
                return self._greatest(lines, along(sense, sign)).times(sign)
            case Product(factors):
                return self._product_of(factors, sense)
            case Cases(condition, then, otherwise):
                return self._cases(self._sum(condition, "=="), then, otherwise, sense)
            case Composition(function, inner, rises):
                given = self._sum(inner, sense if rises else "==")
                is_comparison = isinstance(function, Operation) and function.is_comparison
                return self._curve(given, function, "==" if is_comparison else sense)
            case VariablePower(base, exponent):
                # A base of 0 or less can have powers too, so the logarithm must not rule it out.
                with self._as_case():
                    logarithm = self._sum(call("log", base), "==")
                product = self._times(self._sum(exponent, "=="), logarithm, sense)
                return self._curve(product, call("exp", Affine.of(0)), sense)

    def _product_of(self, factors: tuple[Node, ...], sense: str) -> Affine:
        """A product in which the switches come last, so that the rest can keep a sense."""
        switches = [each for each in factors if self._is_switch(each)]
        others = [each for each in factors if not self._is_switch(each)]
        lines = [self._sum(each, sense if len(others) == 1 else "==") for each in others]
        product, *rest = [*lines, *(self._sum(each, "==") for each in switches)]
        for at, line in enumerate(rest, 2):
            product = self._times(product, line, sense if at >= len(lines) else "==")
        return product

    def _cases(self, switch: Affine, then: Node, otherwise: Node, sense: str) -> Affine:
        with self._as_case():
            lines = self._sum(then, sense), self._sum(otherwise, sense)
        off = minus(number(1), switch)
        pairs = zip(lines, (switch, off), strict=True)
        chosen = combined((1, self._times(*pair, sense)) for pair in pairs)
        if self._for_ranges:  # It lies between its cases, which their sum does not show.
            chosen = Affine.of(self._named(chosen))
            for sign in (1, -1):
                greatest = self._greatest([each.times(sign) for each in lines], "==")
                self.require(minus(greatest, chosen.times(sign)), 0, math.inf)
        return chosen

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
        if self._for_ranges:
            first, second = map(self._as_one_column, (first, second))
        (a, one), (b, other) = self._scaled_direction(first), self._scaled_direction(second)
        columns, own = sorted(map(self._column_of, (one, other))), along(sense, a * b)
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
            for mean in constant_means(lines):
                self.require(Affine.of(step.output), mean, math.inf)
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
            if len(form) > 1:
                for limits in self._limits_from_rows(form):
                    self.require(Affine.of(column), *limits)
        return self._columns[form]

    def _limits_from_rows(self, form: Form) -> Iterator[Range]:
        """The limits of the model's own rows that are multiples of the form, which FBBT misses."""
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
        lower, upper = self.span_if_any(line.form)
        column = self._new_column(line, (lower + line.constant, upper + line.constant))
        self.require(minus(Affine.of(column), line), 0, 0)
        if line.constant % 1 == 0 and all(
            c % 1 == 0 and j in self._lifted.whole for j, c in line.form
        ):
            self._lifted.whole.add(column)
        return column

    def _as_one_column(self, line: Affine) -> Affine:
        factor, form = line.direction()
        return Affine.of(self._named(Affine(((self._column_of(form), factor),), line.constant)))

    def _scaled_direction(self, line: Affine) -> tuple[float, Form]:
        factor, form = line.direction()
        unit = self._unit_for(self.span_if_any(form))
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

    def span_if_any(self, form: Form) -> Range:
        return span_of(form, self._ranges.__getitem__)

    def is_binary(self, variable: int) -> bool:
        return variable in self._lifted.switches

    def _is_switch(self, node: Node) -> bool:
        """Whether it is a binary, or 1 minus one."""
        if not isinstance(node, Affine) or len(node.form) != 1:
            return False
        ((column, factor),) = node.form
        return column in self._lifted.switches and (factor, node.constant) in ((1, 0), (-1, 1))

    def implied_by(self, binary: int, value: int) -> dict[int, float]:
        """The binary's value, and those of the columns that a row then leaves no choice."""
        problem, key = self._within_bounds, (binary, value)
        if (
            key not in self._implied
            and len(self._implied) * problem.matrix.nnz < _ENTRIES_FOR_PROBING
        ):
            held = problem.with_bounds(binary, value, value)
            lower, upper = bounds_from_single_rows(held, held.bounds)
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


def _composed(function: Node, given: Affine) -> Node:
    """A node of one variable, with `given` in the place of that."""
    if isinstance(function, Operation):
        arguments = tuple(_composed(each, given) for each in function.arguments)
        return (
            Operation(function.name, arguments) if given.form else call(function.name, *arguments)
        )
    return combined([(1, number(function.constant)), *((c, given) for _, c in function.form)])
