"""Write a batch's columns and rows into its members, as Pyomo objects.

Each member gets one Var and one Constraint, both indexed by role and position. The pattern is
worked out once per batch; the loop over members only creates objects, as few as it can.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import count, islice, pairwise

import numpy as np
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.set import Binary, Integers, Reals
from pyomo.core.base.sos import SOSConstraint
from pyomo.core.base.var import Var, VarData
from pyomo.core.expr import identify_variables
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from pyomo_pwlx._formulations.assembly.batch_plan import BatchPlan, PlanOptions
from pyomo_pwlx._formulations.rows.batch_rows import BatchRows
from pyomo_pwlx._formulations.rows.products import product_rows
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._modeling.declaration import Declaration
from pyomo_pwlx._modeling.guard import GuardedRow
from pyomo_pwlx._modeling.guards.premises import Premises
from pyomo_pwlx._modeling.internals.blocks import component_names, members_of
from pyomo_pwlx._modeling.internals.stamps import Stamp, VariableKind
from pyomo_pwlx._modeling.internals.undo import Transaction
from pyomo_pwlx._modeling.member import FormulationRecord, PiecewiseData, Sizes
from pyomo_pwlx._modeling.unit_conversion import unit_of
from pyomo_pwlx._search.model import box_of
from pyomo_pwlx._types import PyomoComponent, PyomoExpression


def write(
    members: list[PiecewiseData],
    plan: BatchPlan,
    options: PlanOptions,
    premises_of: Mapping[int, Premises],
    transaction: Transaction,
) -> None:
    """Write a plan into its members. `premises_of` has those of any that rely on anything."""
    batch_rows, record = plan.rows, _record_of(plan, options, premises_of)
    columns, rows = _ColumnWriter(batch_rows), _RowWriter(batch_rows)
    sets = [each.tolist() for each in batch_rows.sos2]
    set_stamp = Stamp(SOSConstraint, range(len(sets)), var={}, sos=2) if sets else None
    for at, position in enumerate(plan.positions):
        member, premises, components = members[position], premises_of.get(position), {}
        member._save(transaction)
        symbols = [None, *_plain_symbols(member._declaration)]
        if batch_rows.columns:
            components["var"] = columns.make(at)
            symbols += members_of(components["var"]).values()
        components["row"] = rows.make(at, symbols)
        if premises or plan.statement.switched:
            next(iter(members_of(components["row"]).values())).__class__ = GuardedRow
        if set_stamp:
            weights = [tuple(map(symbols.__getitem__, each)) for each in sets]
            components["sos2"] = set_stamp.sos2_sets(weights)
        if member._declaration.running is not None:
            assert premises is not None and premises.scale_range is not None
            components["product_row"] = _product_rows(member._declaration, *premises.scale_range)
        member._install(components, record, premises)
        if batch_rows.has_start[at]:
            _start_own_outputs(member, batch_rows.output_start[at].tolist(), transaction)


def _plain_symbols(declared: Declaration) -> list[PyomoExpression]:
    """The symbols, each divided by its unit, so that a row's units are consistent."""
    if not declared.units:
        return declared.symbols()
    pairs = zip(declared.symbols(), declared.units, strict=True)
    return [symbol if unit is None else symbol / unit_of(unit) for symbol, unit in pairs]


def _product_rows(declared: Declaration, lower: float, upper: float) -> PyomoComponent:
    """The rows of the product of the indicator and a scale in this range."""
    unit = unit_of(declared.units[0]) if declared.units and declared.units[0] else 1
    symbols = declared.running / unit, declared.scale / unit, declared.indicator, 1
    bodies = [
        sum(a * b for a, b in zip(row, symbols, strict=True) if a)
        for row in product_rows(lower, upper)
    ]
    rows = [
        InequalityExpression((0, body), False) for body in bodies if is_potentially_variable(body)
    ]
    declared.running.bounds = 0, upper
    if not math.isnan(now := declared.values()[0]):
        declared.running.set_value(now, skip_validation=True)
    return _product_stamp(len(rows)).rows(rows)


@cache
def _product_stamp(count: int) -> Stamp:
    return Stamp(Constraint, range(count))


def _record_of(
    plan: BatchPlan, options: PlanOptions, premises_of: Mapping[int, Premises]
) -> FormulationRecord:
    stated = plan.statement
    is_relaxed = stated.sense != stated.declared_sense
    reasons = list(dict.fromkeys(choice.reason for choice in plan.choices))
    if is_relaxed:
        reasons.append(f"'==' stated as '{stated.sense}'")
    return FormulationRecord(
        formulation=" + ".join(dict.fromkeys(choice.name for choice in plan.choices)),
        reason="; ".join(reasons) + _margin_in_words(plan, premises_of),
        on_off=options.on_off if stated.switched else None,
        size=plan.rows.size,
        one_sided=is_relaxed,
        sizes=_sizes_of(plan),
        solver=options.solver.name if options.is_solver_named else None,
    )


def _margin_in_words(plan: BatchPlan, premises_of: Mapping[int, Premises]) -> str:
    watched = (premises_of[at].watched for at in plan.positions if at in premises_of)
    margin = max((each.margin for own in watched if own for each in own.resolutions), default=0)
    return f"; a margin of up to {margin:g} at jumps" if margin else ""


def _sizes_of(plan: BatchPlan) -> Sizes:
    found = Sizes()
    for batch, choice in zip(plan.batches, plan.choices, strict=True):
        least, most = box_of(batch.vertices)
        heights = np.maximum(-least, most)
        if plan.statement.switched:
            least, most = np.minimum(least, 0), np.maximum(most, 0)
        has_weights = choice.name != "pwlx.convex" or plan.rows.size.variables > 0
        inputs, outputs = np.hsplit((most - least) * has_weights, [batch.n_inputs])
        # With an end slope or a scale, the vertices say nothing of the values' size.
        is_sized = (heights > 0) & (not batch.ray_ends and plan.statement.scale is None)
        of_inputs, of_outputs = np.hsplit(np.where(is_sized, heights, np.inf), [batch.n_inputs])
        found = Sizes(
            max(found.widest_input, float(inputs.max())),
            max(found.widest_output, float(outputs.max())),
            min(found.least_input, float(of_inputs.min())),
            min(found.least_output, float(of_outputs.min())),
        )
    return found


class _ColumnWriter:
    def __init__(self, batch_rows: BatchRows) -> None:
        keys = _keys((group.role, len(group.upper)) for group in batch_rows.columns)
        self._kinds = [
            _kind_of(group.lower, upper, group.integer)
            for group in batch_rows.columns
            for upper in group.upper.tolist()
        ]
        self._stamp = Stamp(Var, keys, dense=False)
        self._has_start = batch_rows.has_start
        if batch_rows.columns and batch_rows.has_start.any():
            self._start = batch_rows.stacked_starts()

    def make(self, member: int) -> PyomoComponent:
        start = self._start[member].tolist() if self._has_start[member] else None
        return self._stamp.variables(self._kinds, start)


def _keys(groups: Iterable[tuple[str, int]]) -> list[tuple[str, int]]:
    """(role, number) for each item of each group. Numbers run on where a role comes again."""
    counters: dict[str, Iterator[int]] = defaultdict(count)
    return [(role, i) for role, size in groups for i in islice(counters[role], size)]


def _kind_of(lower: float, upper: float, integer: bool) -> VariableKind:
    if integer and upper == 1:
        return VariableKind(Binary, None, None)
    least, most = (None if math.isinf(end) else end for end in (lower, upper))
    return VariableKind(Integers if integer else Reals, least, most)


class _RowWriter:
    def __init__(self, batch_rows: BatchRows) -> None:
        body, senses, bounds = batch_rows.stacked_rows()
        keys = _keys((group.role, group.body.size) for group in batch_rows.rows)
        self._stamp = Stamp(Constraint, keys)
        self._bounds = _PerMember(bounds)

        row, col, coef = body.row, body.col, body.coef
        self._given_columns = np.unique(col[col < batch_rows.n_given]).tolist()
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
        n_symbols = batch_rows.n_columns
        self._order = np.where(scaled, n_symbols + np.cumsum(scaled) - 1, col).tolist()
        spans = pairwise(np.searchsorted(row, np.arange(body.size + 1)).tolist())
        self._shapes = [
            ("pair", *next(sides)) if pair else (sense, *span)
            for sense, span, pair in zip(senses.tolist(), spans, is_pair.tolist(), strict=True)
        ]

    def make(self, member: int, symbols: list[PyomoExpression]) -> PyomoComponent:
        factors = zip(self._coefs[member], map(symbols.__getitem__, self._scaled_columns))  # noqa: B905
        if all([isinstance(symbols[column], VarData) for column in self._given_columns]):
            pool, total = [*symbols, *map(MonomialTermExpression, factors)], LinearExpression
        else:
            pool, total = [*symbols, *map(_product, factors)], SumExpression
        terms = list(map(pool.__getitem__, self._order))

        relations = []
        for (kind, a, b), bound in zip(self._shapes, self._bounds[member], strict=True):
            if kind == "pair":
                relations.append(InequalityExpression((symbols[a], symbols[b]), False))
            elif kind == "<=":
                relations.append(InequalityExpression((total(terms[a:b]), bound), False))
            elif kind == ">=":
                relations.append(InequalityExpression((bound, total(terms[a:b])), False))
            else:
                relations.append(EqualityExpression((total(terms[a:b]), bound)))
        if total is SumExpression:
            relations = _each_with_a_variable(relations, symbols)
        return self._stamp.rows(relations)


def _each_with_a_variable(
    relations: list[PyomoExpression], symbols: list[PyomoExpression]
) -> list[PyomoExpression]:
    """The relations, each with a variable: Pyomo's interface to SCIP takes no row without."""
    variable = next(filter(is_potentially_variable, symbols[:0:-1]), None)
    if variable is None:
        return relations
    for at, relation in enumerate(relations):
        if not any(map(_has_variable, relation.args)):
            left, right = relation.args
            body = SumExpression([left, _product((-1.0, right)), _product((0.0, variable))])
            relations[at] = relation.create_node_with_local_data((body, 0.0))
    return relations


def _has_variable(side: PyomoExpression) -> bool:
    return next(iter(identify_variables(side)), None) is not None


class _PerMember:
    """An array (members or 1, n) as lists, in which equal columns share their float objects."""

    def __init__(self, array: Floats) -> None:
        varies = (array != array[0]).any(axis=0)
        self._varying = array[:, varies]
        self._shared = array[0, ~varies].tolist()
        self._order = np.argsort(np.argsort(varies, kind="stable")).tolist()

    def __getitem__(self, member: int) -> list[float]:
        if not self._varying.size:
            return self._shared
        pool = self._shared + self._varying[member].tolist()
        return list(map(pool.__getitem__, self._order))


def _product(factors: tuple[float, PyomoExpression]) -> PyomoExpression:
    cls = MonomialTermExpression if isinstance(factors[1], VarData) else ProductExpression
    return cls(factors)


def _start_own_outputs(
    member: PiecewiseData, starts: list[float], transaction: Transaction
) -> None:
    if "out" in component_names(member):
        for variable, start in zip(member._declaration.outputs, starts, strict=True):
            if variable.value is None:
                transaction.save_variable(variable)
                variable.set_value(start, skip_validation=True)
