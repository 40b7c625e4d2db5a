"""Write a program's columns and rows into its members, as Pyomo objects.

Each member gets one Var and one Constraint, both indexed by role and position. The pattern is
worked out once per group; the loop over members only creates objects, as few as it can.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count, islice, pairwise
from typing import Any

import numpy as np
from pyomo.core.base.constraint import Constraint, ConstraintData
from pyomo.core.base.set import Binary, Integers, Reals
from pyomo.core.base.sos import SOSConstraint, SOSConstraintData
from pyomo.core.base.var import Var, VarData
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from pyomo_pwlx._formulations.program import Program
from pyomo_pwlx._modeling.guard import BoundedRow
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.plan import Group
from pyomo_pwlx._modeling.stamps import Stamp


def write(members: list[PiecewiseData], group: Group) -> None:
    program = group.program
    columns, rows, sets = _Columns(program), _Rows(program), _Sets(program)
    for at, (position, covered) in enumerate(zip(group.positions, group.covered, strict=True)):
        member, components = members[position], {}
        symbols = [None, *member._declaration.symbols()]
        if program.columns:
            components["var"] = columns.make(at)
            symbols += components["var"]._data.values()
        components["row"] = rows.make(at, symbols)
        if covered:
            next(iter(components["row"]._data.values())).__class__ = BoundedRow
        if program.sos2:
            components["sos2"] = sets.make(symbols)
        member._install(components, group.record, covered)
        if program.has_start[at]:
            _start_own_outputs(member, program.output_start[at].tolist())


class _Columns:
    def __init__(self, program: Program) -> None:
        keys = _keys((group.role, len(group.upper)) for group in program.columns)
        domains = (
            _domain(group.lower, upper, group.integer)
            for group in program.columns
            for upper in group.upper.tolist()
        )
        self._layout = [(key, *domain) for key, domain in zip(keys, domains, strict=True)]
        self._stamp = Stamp(Var, keys, dense=False)
        self._has_start = program.has_start
        if program.columns and program.has_start.any():
            self._start = program.stacked_starts()

    def make(self, member: int) -> Any:
        component = self._stamp()
        data = component._data
        for key, domain, lower, upper in self._layout:
            variable = data[key] = VarData(component)
            variable._index = key
            variable._domain = domain
            variable._lb = lower
            variable._ub = upper
        if self._has_start[member]:
            for variable, start in zip(data.values(), self._start[member].tolist(), strict=True):
                variable._value = start
        return component


def _keys(groups: Iterable[tuple[str, int]]) -> list[tuple[str, int]]:
    """(role, number) for each item of each group. Numbers run on where a role comes again."""
    counters: dict[str, Iterator[int]] = defaultdict(count)
    return [(role, i) for role, size in groups for i in islice(counters[role], size)]


def _domain(lower: float, upper: float, integer: bool) -> tuple[Any, float | None, float | None]:
    if integer and upper == 1:
        return Binary, None, None
    least, most = (None if math.isinf(end) else end for end in (lower, upper))
    return Integers if integer else Reals, least, most


class _Rows:
    def __init__(self, program: Program) -> None:
        body, senses, bounds = program.stacked_rows()
        keys = _keys((group.role, group.body.size) for group in program.rows)
        self._stamp = Stamp(Constraint, keys)
        self._bounds = _PerMember(bounds)

        row, col, coef = body.row, body.col, body.coef
        self._given_columns = np.unique(col[col < program.n_given]).tolist()
        plus, minus = (coef == 1).all(axis=0), (coef == -1).all(axis=0)

        # A row `a - b <= 0` is written `a <= b`, which takes no object but the relation.
        terms, pluses, minuses = (np.bincount(row, each, body.size) for each in (None, plus, minus))
        is_pair = (terms == 2) & (pluses == 1) & (minuses == 1) & ~bounds.any(axis=0)
        is_pair &= senses == "<="
        paired = is_pair[row]
        sides = zip(col[paired & plus].tolist(), col[paired & minus].tolist(), strict=True)
        row, col, coef, scaled = row[~paired], col[~paired], coef[:, ~paired], ~plus[~paired]

        # A term with the coefficient 1 is the bare symbol. The others are made for each member
        # and follow the symbols in a pool, from which `_order` picks the terms row by row.
        self._coefs = _PerMember(coef[:, scaled])
        self._scaled_columns = col[scaled].tolist()
        n_symbols = program.n_columns
        self._order = np.where(scaled, n_symbols + np.cumsum(scaled) - 1, col).tolist()
        spans = pairwise(np.searchsorted(row, np.arange(body.size + 1)).tolist())
        self._layout = [
            (key, "pair", *next(sides)) if pair else (key, sense, *span)
            for key, sense, span, pair in zip(
                keys, senses.tolist(), spans, is_pair.tolist(), strict=True
            )
        ]

    def make(self, member: int, symbols: list[Any]) -> Any:
        factors = zip(self._coefs[member], map(symbols.__getitem__, self._scaled_columns))  # noqa: B905
        if all([isinstance(symbols[column], VarData) for column in self._given_columns]):
            pool, total = [*symbols, *map(MonomialTermExpression, factors)], LinearExpression
        else:
            pool, total = [*symbols, *map(_product, factors)], SumExpression
        terms = list(map(pool.__getitem__, self._order))

        component = self._stamp()
        data = component._data
        for (key, kind, a, b), bound in zip(self._layout, self._bounds[member], strict=True):
            row = data[key] = ConstraintData(None, component)
            row._index = key
            if kind == "pair":
                row._expr = InequalityExpression((symbols[a], symbols[b]), False)
            elif kind == "<=":
                row._expr = InequalityExpression((total(terms[a:b]), bound), False)
            elif kind == ">=":
                row._expr = InequalityExpression((bound, total(terms[a:b])), False)
            else:
                row._expr = EqualityExpression((total(terms[a:b]), bound))
        return component


class _Sets:
    def __init__(self, program: Program) -> None:
        # CBC needs the weights 1, 2, ..., n.
        self._layout = [(each.tolist(), list(range(1, len(each) + 1))) for each in program.sos2]
        if self._layout:
            self._stamp = Stamp(SOSConstraint, range(len(self._layout)), var={}, sos=2)

    def make(self, symbols: list[Any]) -> Any:
        component = self._stamp()
        for index, (columns, weights) in enumerate(self._layout):
            sos = component._data[index] = SOSConstraintData(component)
            sos._index, sos._level = index, 2
            sos._variables, sos._weights = tuple(map(symbols.__getitem__, columns)), weights
        return component


class _PerMember:
    """An array (members or 1, n) as lists, in which equal columns share their float objects."""

    def __init__(self, array: Any) -> None:
        varies = (array != array[0]).any(axis=0)
        self._varying = array[:, varies]
        self._shared = array[0, ~varies].tolist()
        self._order = np.argsort(np.argsort(varies, kind="stable")).tolist()

    def __getitem__(self, member: int) -> list[float]:
        if not self._varying.size:
            return self._shared
        pool = self._shared + self._varying[member].tolist()
        return list(map(pool.__getitem__, self._order))


def _product(factors: tuple[float, Any]) -> Any:
    cls = MonomialTermExpression if isinstance(factors[1], VarData) else ProductExpression
    return cls(factors)


def _start_own_outputs(member: PiecewiseData, starts: list[float]) -> None:
    if "out" in member._decl:
        for variable, start in zip(member._declaration.outputs, starts, strict=True):
            if variable.value is None:
                variable.set_value(start, skip_validation=True)
