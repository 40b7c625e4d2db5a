"""All that a search knows of a model."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.member_plan import closed_terms
from pyomo_pwlx._formulations.assembly.statement import Statement, refusing_at
from pyomo_pwlx._formulations.rows.batch import FunctionBatch
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._formulations.rows.products import Products
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.base import Function, Ranges
from pyomo_pwlx._functions.curves.convexity import clearly_bend_down
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._identity import cached_by_identity
from pyomo_pwlx._types import SparseMatrix


@dataclass(frozen=True, eq=False)
class MemberBatch:
    """Members whose functions have one shape, and which state the same of them."""

    positions: Ints
    functions: list[Function]
    columns: Ints  #: (members, 1 + axes): those of the indicator, the inputs and the outputs.
    sense: str
    declared_sense: str
    scale: float | None = None  #: As in a Statement.

    @cached_property
    def batch(self) -> FunctionBatch:
        """The functions' numbers, stacked. Sums have none."""
        return FunctionBatch(self.functions)

    @cached_property
    def is_convex(self) -> Bools:
        """For each member, whether an LP can state it."""
        bends = np.zeros(len(self.functions), dtype=bool)
        first = self.functions[0]
        if isinstance(first, Curve) and not first._overlaps:
            x, y = self.batch.vertices[..., 0], self.batch.vertices[..., 1]
            for sign in convex.SIGNS[self.sense]:
                bends |= clearly_bend_down(x, sign * y)
        pairs = zip(self.functions, bends.tolist(), strict=True)
        return np.array([not (bent or convex.refusal(each, self.sense)) for each, bent in pairs])

    @cached_property
    def box(self) -> Bounds:
        """The least and the greatest value of each function's vertices, on each axis."""
        return box_of(self.batch.vertices)

    @cached_property
    def span(self) -> Bounds:
        """The least box around each function's points, on each axis. Sums have none."""
        batch = self.batch
        if batch.layout is None:
            endless = np.full(self.columns[:, 1:].shape, np.inf)
            return Bounds(-endless, endless)
        falls, rises = (batch.rays < 0).any(axis=1), (batch.rays > 0).any(axis=1)
        return Bounds(
            np.where(falls, -np.inf, self.box.lower), np.where(rises, np.inf, self.box.upper)
        )

    @cached_property
    def domain(self) -> Bounds:
        """The least box around each function's inputs."""
        first = self.functions[0]
        if len(first._terms) > 1:
            return Bounds(*np.transpose([each._ranges for each in self.functions], (2, 0, 1)))
        return Bounds(*(ends[:, : first.n_inputs] for ends in self.span))


def box_of(vertices: Floats) -> Bounds:
    """The span of (functions, vertices, axes) on each axis. A short last axis makes NumPy slow."""
    by_axis = np.ascontiguousarray(vertices.transpose(0, 2, 1))
    return Bounds(by_axis.min(axis=2), by_axis.max(axis=2))


class OrderedSet(NamedTuple):
    """An SOS set: at most `order` of its columns differ from 0, and those are neighbours."""

    order: int
    columns: list[int]


@dataclass(frozen=True, eq=False)
class SearchModel:
    """A model's own rows, and what its members state of their columns.

    Attributes:
        columns: For each statement, those of its indicator, inputs and outputs. A member that is
            always on has a column for the constant 1.
        hessian: Q, if the objective has the further term x Q x / 2.
        sign: -1 if the user's objective was negated, to be minimised.
        products: If given, their rows are the problem's last, and may be written anew.
    """

    problem: MatrixProblem
    statements: Sequence[Statement]
    columns: list[list[int]]
    sign: int = 1
    sets: Sequence[OrderedSet] = ()
    hessian: SparseMatrix | None = None
    products: Products | None = None

    def columns_of(self, positions: Iterable[int]) -> Ints:
        """The `columns` of some members, which have equally many."""
        return np.array([self.columns[at] for at in positions])

    def of_members(self, positions: Sequence[int]) -> SearchModel:
        """The model without its other members, and without its SOS sets."""
        statements = [self.statements[at] for at in positions]
        return SearchModel(
            self.problem, statements, [self.columns[at] for at in positions], self.sign
        )

    @cached_property
    def is_lp(self) -> bool:
        """Whether it has no integers, no SOS sets and only convex members."""
        if self.problem.integer.any() or self.sets:
            return False
        return not any(convex.refusal(each.function, each.sense) for each in self.statements)

    @cached_property
    def is_switch(self) -> Bools:
        """The columns that are 0 or 1: binaries, and whatever serves as an indicator."""
        problem = self.problem
        is_switch = problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
        for members in self.batches:
            is_switch[members.columns[:, 0]] |= members.scale is None
        return is_switch

    @cached_property
    def terms(self) -> SearchModel:
        """The members with each part of a sum as one of its own, which shares the sum's output.

        This is for looking at the functions' numbers. `flattened` gives an equal model.
        """
        if all(len(members.functions[0]._terms) == 1 for members in self.batches):
            return self
        statements, columns = [], []
        for statement, own in zip(self.statements, self.columns, strict=True):
            terms = statement.function._terms
            for at, term in enumerate(terms):
                statements.append(statement._replace(function=term))
                columns.append(own if len(terms) == 1 else [own[0], own[1 + at], own[-1]])
        return replace(self, statements=statements, columns=columns)

    def value_at(self, point: Floats) -> float:
        """The objective at `point`."""
        return self.problem.value_at(point, self.hessian)

    def size_at(self, point: Floats) -> float:
        """The sum of the sizes of the objective's terms at `point`, without its constant."""
        sizes = np.abs(point)
        linear = np.abs(self.problem.cost) @ sizes
        return float(linear if self.hessian is None else linear + sizes @ abs(self.hessian) @ sizes)

    def with_objective(self, problem: MatrixProblem, hessian: SparseMatrix | None) -> SearchModel:
        """The model with a problem that differs only in its costs, and the same batches."""
        changed = replace(self, problem=problem, hessian=hessian)
        vars(changed)["batches"] = self.batches
        return changed

    def with_costs_of(self, other: SearchModel) -> SearchModel:
        """The model with the linear objective of another, whose columns are its first."""
        cost = np.zeros(len(self.problem.cost))
        cost[: len(other.problem.cost)] = other.problem.cost
        changed = self.with_problem(self.problem._replace(cost=cost, offset=other.problem.offset))
        vars(changed)["is_lp"] = self.is_lp
        return changed

    def with_problem(self, problem: MatrixProblem) -> SearchModel:
        """The model with other rows, bounds or costs, and the same batches."""
        return self.with_objective(problem, self.hessian)

    def with_products(self, products: Products) -> SearchModel:
        """The model with narrower ranges for the scales of its products."""
        rows, problem = products.rows(), self.problem
        own, upper = slice(len(problem.row_lower) - len(rows)), problem.upper.copy()
        np.minimum.at(upper, products.scales, products.ranges.upper)
        problem = problem._replace(
            matrix=problem.matrix[own],
            row_lower=problem.row_lower[own],
            row_upper=problem.row_upper[own],
            upper=upper,
        )
        return replace(self, problem=problem.with_rows(rows), products=products)

    def padded(self, point: Floats) -> Floats:
        """A point of a model whose columns are this one's first, with NaN for the others."""
        return np.append(point, np.full(len(self.problem.cost) - len(point), np.nan))

    def uses(self, width: int) -> Ints:
        """For each of `width` columns, how often members and SOS sets refer to it."""
        referred = chain(*self.columns, *(each.columns for each in self.sets))
        return np.bincount(np.fromiter(referred, np.intp), minlength=width)

    def flattened(self) -> SearchModel:
        """The same model with only curves, meshes and planes, bounded wherever they must be.

        Each part of a sum becomes a member, whose output is a new column. A scale gets the bound
        infinity if its function is convex. Otherwise the function takes the greatest scale, and
        the scale becomes a new column from 0 to 1. Raises a Refusal.
        """
        statements, columns, links = [], [], []
        width = len(self.problem.cost)
        shares: dict[tuple[int, float], int] = {}
        enlarged: dict[tuple[int, float], Function] = {}
        for at, (statement, own) in enumerate(zip(self.statements, self.columns, strict=True)):
            with refusing_at(at):
                terms = closed_terms(statement)
            function, most = statement.function, statement.scale
            if most is not None and not convex.refusal(function, statement.sense):
                statement = statement._replace(scale=math.inf)
            elif most is not None:
                if (id(function), most) not in enlarged:
                    factors = np.full(function.n_inputs + function.n_outputs, most)
                    enlarged[id(function), most] = function._times(factors)
                if (key := (own[0], most)) not in shares:
                    shares[key], width = width, width + 1
                    links.append(SparseRow([own[0], shares[key]], [1, -most], 0, 0))
                statement = statement._replace(function=enlarged[id(function), most], scale=1.0)
                terms, own = closed_terms(statement), [shares[key], *own[1:]]
            if len(terms) == 1:
                statements.append(statement._replace(function=terms[0], bounds=no_bounds(terms[0])))
                columns.append(own)
            else:
                parts = _parts_of_sum(statement, terms, own, width)
                statements += parts.statements
                columns += parts.columns
                links.append(parts.row)
                width += len(terms)
        return self._extended(statements, columns, links, width)

    def with_sums_split(self) -> SearchModel:
        """The same model in which each part of a sum is a member, whose output is a new column."""
        if self.terms is self:
            return self
        statements, columns, links = [], [], []
        width = len(self.problem.cost)
        for statement, own in zip(self.statements, self.columns, strict=True):
            if len(terms := statement.function._terms) == 1:
                statements.append(statement)
                columns.append(own)
            else:
                declared = statement._replace(sense=statement.declared_sense)
                parts = _parts_of_sum(declared, terms, own, width)
                statements += parts.statements
                columns += parts.columns
                links.append(parts.row)
                width += len(terms)
        return self._extended(statements, columns, links, width)

    def _extended(
        self,
        statements: list[Statement],
        columns: list[list[int]],
        links: list[SparseRow],
        width: int,
    ) -> SearchModel:
        free = np.full(width - len(self.problem.cost), np.inf)
        problem = self.problem.with_columns(-free, free).with_rows(links)
        return SearchModel(problem, statements, columns, self.sign, self.sets)

    @cached_property
    def batches(self) -> list[MemberBatch]:
        alike: dict[Hashable, dict[int, Function]] = defaultdict(dict)

        @cached_by_identity
        def batch_of(statement: Statement) -> tuple[dict[int, Function], Function]:
            function = statement.function._simplest()
            return alike[function._shape, statement.kind], function

        for at, (functions, function) in enumerate(map(batch_of, self.statements)):
            functions[at] = function
        batches = []
        for functions in alike.values():
            first = self.statements[next(iter(functions))]
            batches.append(
                MemberBatch(
                    positions=np.array(list(functions)),
                    functions=list(functions.values()),
                    columns=self.columns_of(functions),
                    sense=first.sense,
                    declared_sense=first.declared_sense,
                    scale=first.scale,
                )
            )
        return batches


class _SumAsMembers(NamedTuple):
    """The parts of a sum as members, and the row that adds up their outputs."""

    statements: list[Statement]
    columns: list[list[int]]
    row: SparseRow


def _parts_of_sum(
    statement: Statement, terms: Sequence[Function], own: list[int], first_new: int
) -> _SumAsMembers:
    outputs = list(range(first_new, first_new + len(terms)))
    lower = -math.inf if statement.sense == "<=" else 0
    upper = math.inf if statement.sense == ">=" else 0
    # Nothing but the sum sees a part, so it need not exceed its function.
    return _SumAsMembers(
        [
            statement._replace(function=term, bounds=no_bounds(term), declared_sense="==")
            for term in terms
        ],
        [[own[0], given, output] for given, output in zip(own[1:], outputs, strict=False)],
        SparseRow([own[-1], *outputs], [1, *[-1] * len(outputs)], lower, upper),
    )


def no_bounds(function: Function) -> Ranges:
    return ((-math.inf, math.inf),) * function.n_inputs
