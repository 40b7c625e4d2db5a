"""The entry point `linearize`: find the rows, rewrite them aside, and then change the model."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from itertools import takewhile
from typing import Any, Literal, NamedTuple

from pyomo import core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.transformation import Transformation, TransformationFactory
from pyomo.gdp import Disjunct

from pyomo_pwlx._approximate.approximate import read_band
from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError, require_choice
from pyomo_pwlx._expressions.curves.term_functions import FunctionRequest, TermFunction
from pyomo_pwlx._expressions.nesting import is_repetitive
from pyomo_pwlx._expressions.pyomo_nodes import body_of, is_linear
from pyomo_pwlx._linearize.block_rewrite import BlockRewrite, ErrorOptions
from pyomo_pwlx._linearize.expression_reader import NeedsRange
from pyomo_pwlx._linearize.known_solution import KnownSolution, searched_ranges
from pyomo_pwlx._linearize.original import as_original
from pyomo_pwlx._linearize.premises import PremiseRow, TightenedRanges
from pyomo_pwlx._linearize.provenance import LinearizeCall, Provenance, provenance_of
from pyomo_pwlx._linearize.ranges import ImpliedRow, linked_rows, member_rows, tightened
from pyomo_pwlx._linearize.result import Linearization
from pyomo_pwlx._linearize.switches import Switches
from pyomo_pwlx._modeling.guard import Guard
from pyomo_pwlx._modeling.guards.premises import is_attached
from pyomo_pwlx._modeling.internals.stamps import Stamp
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.placement import enclosing_blocks, require_changeable
from pyomo_pwlx._modeling.reading.present_forms import free_variables
from pyomo_pwlx._modeling.traversal import members_in, require_one_block
from pyomo_pwlx._nonlinear import refusals
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoRow, Unchecked

NAME = "pwlx.linearize"
_ROWS, _BLOCKS = (pyo.Constraint, pyo.Objective), (pyo.Block, Disjunct)
_GUARDS = Stamp(Guard, ["premises"])


def linearize(
    model: PyomoBlock,
    max_error: float | None = None,
    *,
    rel_error: float | None = None,
    side: Literal["outer", "inner"] | None = None,
    targets: Unchecked = None,
    time_limit: float | None = None,
) -> Linearization:
    """Replace the non-linear terms of constraints and objectives by `Piecewise` declarations.

    The originals stay, deactivated, and each block gets a block `linearized` with linear rows.
    Solve with `pwlx.highs`, or apply any formulation. A second call replaces the work of the first.

    Args:
        max_error: No constraint's body, nor the objective, moves by more than this.
        rel_error: A term may be off by this share of its value, where that allows it more.
        side: By default no solution of the constraints is lost. With "outer", the optimum also
            bounds the original's. With "inner", solutions meet the original's inequalities, but
            those within the error of a limit can be lost, and with them the optimum or all.
        targets: Constraints, objectives or blocks. By default, the whole model.
        time_limit: In seconds. At the limit it raises an error, and the model is as it was.

    Returns:
        A table of the terms. After a solve, its `true_objective()` and `violations()` tell how
        the solution does in the original model. The errors are checked on samples, not proved.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 6))
        >>> m.goal = pyo.Objective(expr=pyo.sin(m.x))
        >>> terms = pwlx.linearize(m, max_error=0.001)
        >>> results = pyo.SolverFactory("pwlx.highs").solve(m)
        >>> round(terms.true_objective(), 2)
        -1.0
    """
    require_one_block(model)
    if side is not None:
        require_choice("side", side, ("outer", "inner"))
    options, scope = (
        ErrorOptions(read_band(max_error, rel_error), side, Clock(time_limit)),
        _Scope(model, targets),
    )
    with PauseGC(), refusals.of_deep_nesting(model):
        by_block: dict[PyomoBlock, list[PyomoRow]] = defaultdict(list, {model: []})
        for row in scope.rows:
            if scope.covers(row) and not is_linear(body_of(row)):
                if is_repetitive(body_of(row)):
                    raise refusals.too_repetitive(row)
                by_block[row.parent_block()].append(row)
        originals = [row for rows in by_block.values() for row in rows]
        for block, rows in by_block.items():
            require_changeable(block, rows[0].name if rows else block.name)

        try:
            plan = _plan(model, scope, list(by_block.values()), options)
            for (block, rows), rewrite in zip(by_block.items(), plan.rewrites, strict=True):
                if any(_always_holds(row, model) for row in rows):
                    rewrite.hold_switches(Switches(scope.rows_of[block], options.clock))
        except OutOfTime:
            raise DataError(
                f"linearize did not finish in time_limit={time_limit} seconds. Allow more time or "
                "a larger error, or solve the model as it is with pwlx.highs."
            ) from None

        for earlier in scope.superseded:
            earlier.undo()
        table = Linearization()
        table._model = model
        table._replaced = [each for rewrite in plan.rewrites for each in rewrite.replaced.values()]
        if originals:
            _install(dict(zip(by_block, plan.rewrites, strict=True)), plan, table)
    return table


class _Plan(NamedTuple):
    """The rewrites, and all that their ranges rest on."""

    rewrites: list[BlockRewrite]
    rows: list[PyomoRow]
    members: list[PiecewiseData]
    known: KnownSolution | None


def _plan(
    model: PyomoBlock, scope: _Scope, by_block: list[list[PyomoRow]], options: ErrorOptions
) -> _Plan:
    """Ranges come from FBBT, and if need be from a solution's cost, from OBBT and from probing."""
    variables = [v for rows in by_block for row in rows for v in free_variables(body_of(row))]
    own_rows = [row for row in scope.rows if _always_holds(row, model)]
    members = [each for each in members_in(model) if _is_users_own(each, model)]
    implied = {id(row): (row, each) for each in members for row in member_rows(each)}
    cache = dict[FunctionRequest, TermFunction]()

    def given(known: KnownSolution | None, searched: Sequence[ImpliedRow] = ()) -> _Plan:
        cutoff = [] if known is None else [known.cutoff]
        linked = linked_rows(
            [*own_rows, *(row for row, _ in implied.values()), *cutoff, *searched], variables
        )
        of_members = [row for row in linked if id(row) in implied]
        # If the rows conflict, that is left for the solver to tell.
        ranges = tightened(linked, options.clock) or tightened(of_members, options.clock) or {}
        rewrites = [BlockRewrite(rows, ranges, cache, options) for rows in by_block]
        for each in rewrites:
            each.build()
        return _Plan(
            rewrites,
            [row for row in linked if not isinstance(row, ImpliedRow)],
            list(dict.fromkeys(implied[id(row)][1] for row in of_members)),
            known,
        )

    def original() -> AbstractContextManager[None]:
        return as_original([each for call in scope.superseded for each in call.holders], scope.rows)

    with suppress(NeedsRange):
        return given(None)
    with original():
        known = KnownSolution.find(model, options.clock)
    if known is not None:
        with suppress(NeedsRange):
            return given(known)
    with original():
        by_rows = searched_ranges(model, math.inf, options.clock)
    try:
        return given(None, by_rows)
    except NeedsRange:
        if known is None:
            raise
    with original():
        by_cost = known.ranges(options.clock)
    return given(known, by_cost)


def _is_users_own(member: PiecewiseData, model: PyomoBlock) -> bool:
    """Whether the user has declared the member, and it always holds."""
    around = takewhile(lambda block: block is not model, enclosing_blocks(member))
    return not any(each.ctype is Disjunct or provenance_of(each) for each in around)


def _install(rewrites: dict[PyomoBlock, BlockRewrite], plan: _Plan, table: Linearization) -> None:
    whole = LinearizeCall([each.holder for each in rewrites.values()], table._replaced, None)
    for block, each in rewrites.items():
        block.add_component(unique_component_name(block, "linearized"), each.holder)
        each.holder.origin = Provenance(whole, each.premises)
        each.holder.guard = _GUARDS.rows([pyo.Constraint.Feasible], PremiseRow)
        table.extend(each.records())
        each.premises.set_aside(list(each.replaced.values()))
    whole.holders[0].terms = table
    if covered := [one for each in rewrites.values() for one in each.variables.tightened]:
        replacements = {id(original): rows for original, rows in table._replaced}
        rows = [(row, replacements.get(id(row), [row])) for row in plan.rows]
        whole.tightening = TightenedRanges(covered, rows, plan.members, plan.known)
        if plan.known is not None:
            plan.known.attach(whole.holders, table._replaced)


class _Scope:
    """The model's rows as they would be without the earlier calls that this one replaces."""

    def __init__(self, model: PyomoBlock, targets: Unchecked) -> None:
        self._targets = set(map(id, [model] if targets is None else read_targets(model, targets)))
        blocks = list(_blocks_in(model))
        origins = filter(None, map(provenance_of, blocks))
        earlier = {id(each.rewrite): each.rewrite for each in origins}.values()
        self.superseded = [each for each in earlier if self._replaces(each)]
        back = {id(row) for each in self.superseded for row in each.in_force()}
        self.rows = [
            row
            for block in blocks
            if provenance_of(block) is None
            for row in block.component_data_objects(_ROWS, descend_into=False)
            if row.active or id(row) in back
        ]
        self.rows_of: dict[PyomoBlock, list[PyomoRow]] = defaultdict(list)
        for row in self.rows:
            self.rows_of[row.parent_block()].append(row)

    def covers(self, row: PyomoRow) -> bool:
        around = (row, *enclosing_blocks(row.parent_block()))
        return any(
            id(each) in self._targets or id(each.parent_component()) in self._targets
            for each in around
        )

    def _replaces(self, earlier: LinearizeCall) -> bool:
        rows = [row for row, _ in earlier.replaced if is_attached(row)]
        left_out = [row for row in rows if not self.covers(row)]
        if 0 < len(left_out) < len(rows):
            raise DataError(
                f"{left_out[0].name} was linearized together with rows that this call would do "
                "again. Include it, or linearize the whole model."
            )
        if left_out:
            return False
        for holder in earlier.holders:
            require_changeable(holder, holder.name)
        return True


def read_targets(model: PyomoBlock, given: Unchecked) -> list[PyomoComponent]:
    is_single = (
        isinstance(given, str) or hasattr(type(given), "ctype") or not isinstance(given, Iterable)
    )
    targets = [given] if is_single else list(given)
    for target in targets:
        if getattr(target, "ctype", None) not in (*_ROWS, *_BLOCKS):
            name = getattr(target, "name", target)
            raise DataError(f"The target {name!r} is not a constraint, an objective or a block.")
        if target is not model and not any(
            each is model for each in enclosing_blocks(target.parent_block())
        ):
            raise DataError(
                f"The target {target.name} is not part of the model. Take it from that model."
            )
    return targets


def _blocks_in(block: PyomoBlock) -> Iterator[PyomoBlock]:
    yield block
    if provenance_of(block) is None:
        for child in block.component_data_objects(_BLOCKS, active=True, descend_into=False):
            if not isinstance(child, PiecewiseData):
                yield from _blocks_in(child)


def _always_holds(row: PyomoRow, model: PyomoBlock) -> bool:
    for block in enclosing_blocks(row.parent_block()):
        if block is model or block.ctype is Disjunct:
            return block is model and row.ctype is pyo.Constraint
    return False


class Linearize(Transformation):
    """The transformation that calls `linearize`. Its table is also the new block's `terms`."""

    def _apply_to(self, model: PyomoBlock, **options: Any) -> Linearization:
        for option in options:
            require_choice(
                f"option of {NAME}",
                option,
                ("max_error", "rel_error", "side", "targets", "time_limit"),
            )
        return linearize(model, **options)

    def _create_using(self, model: PyomoBlock, **options: Any) -> PyomoBlock:
        copies: dict[int, PyomoComponent] = {}
        require_one_block(model)
        clone = model.clone(copies)
        if options.get("targets") is not None:
            options["targets"] = [
                copies[id(each)] for each in read_targets(model, options["targets"])
            ]
        self._apply_to(clone, **options)
        return clone


def register() -> None:
    TransformationFactory.register(NAME, doc="Piecewise-linear: from non-linear terms")(Linearize)
