"""The `pwlx.*` transformations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.transformation import Transformation, TransformationFactory

from pyomo_pwlx._errors import (
    DataError,
    FormulationError,
    require_at_most,
    require_choice,
    require_flag,
)
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions, plan_batches
from pyomo_pwlx._formulations.assembly.member_plan import uses_lines
from pyomo_pwlx._formulations.assembly.one_sided import one_sided
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.registry import REGISTRY, Formulation
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._identity import cached_by_identity
from pyomo_pwlx._modeling import solvers
from pyomo_pwlx._modeling.adopting.adopt import adopt
from pyomo_pwlx._modeling.guards.block_guard import add_guard, needs_guard, remove_guard
from pyomo_pwlx._modeling.guards.number_limits import (
    Cost,
    may_be_refused,
    objective_costs,
    problems_with,
)
from pyomo_pwlx._modeling.internals.undo import Transaction
from pyomo_pwlx._modeling.likely_mistakes import warn_of_likely_mistakes
from pyomo_pwlx._modeling.member import PiecewiseData, require_replaceable
from pyomo_pwlx._modeling.placement import enclosing_blocks, is_in_disjunct
from pyomo_pwlx._modeling.ranges.fitting import RangeFitting, RangeOptions
from pyomo_pwlx._modeling.reading.compiled import CompiledModel
from pyomo_pwlx._modeling.reading.other_components import require_plain_components
from pyomo_pwlx._modeling.reading.own_rows import NOT_LINEAR
from pyomo_pwlx._modeling.reading.statements import count_points, naming_refusals, read_statements
from pyomo_pwlx._modeling.traversal import in_force, members_in, read_targets
from pyomo_pwlx._modeling.writer import write
from pyomo_pwlx._solvers.catalog import STRICTEST_LIMITS
from pyomo_pwlx._solvers.profile import NumberLimits
from pyomo_pwlx._types import PyomoBlock, Unchecked

# Each takes about a kilobyte of Pyomo's objects.
_MOST_POINTS_IN_ALL = 20_000_000


class _TransformationCall(NamedTuple):
    model: PyomoBlock  #: The model, block or component that the call was given.
    members: list[PiecewiseData]
    options: dict[str, Unchecked]
    transaction: Transaction


class _MemberTransformation(Transformation):
    """What all share: options, targets, and no change to the model unless all goes well."""

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ("targets", "solver")
    enters = staticmethod(in_force)

    def _apply_to(self, model: PyomoBlock, **options: Any) -> None:
        self._run(model, read_targets(model, options.get("targets")), options)

    def _create_using(self, model: PyomoBlock, **options: Any) -> PyomoBlock:
        # Pyomo's own version would put the options on the model, and clone a solver object too.
        targets = read_targets(model, options.get("targets"))
        copies: dict[int, PyomoBlock] = {}
        clone = model.clone(copies)
        self._run(clone, targets and [copies[id(target)] for target in targets], options)
        return clone

    def _run(
        self, model: PyomoBlock, targets: list[PyomoBlock] | None, options: dict[str, Unchecked]
    ) -> None:
        for option in options:
            require_choice(f"option of {self.name}", option, self.options)
        with PauseGC():
            members = members_in(model, self.enters, targets)
            require_replaceable(members)
            with Transaction() as transaction:
                self._transform(_TransformationCall(model, members, options, transaction))

    def _transform(self, call: _TransformationCall) -> None:
        raise NotImplementedError


class Formulate(_MemberTransformation):
    """Replaces the rows of each active member with those of the formulation `name`."""

    options = ("targets", "solver", "on_off", "one_sided", "tighten")

    def _transform(self, call: _TransformationCall) -> None:
        members, options = call.members, call.options
        on_off = options.get("on_off", "strong")
        require_choice("value for on_off=", on_off, ("strong", "big_m"))
        named_solver = options.get("solver")
        solver = solvers.describe("highs" if named_solver is None else named_solver)
        method = REGISTRY[self.name].method
        needs_sos = isinstance(method, Formulation) and method.needs_sos
        if needs_sos and named_solver is not None and not solver.has_sos:
            raise FormulationError(
                f"'{self.name}' needs SOS2 sets, which solver={solver.name!r} does not take. Use "
                "'pwlx.indicator_sos2': the same weights, encoded in binaries where it must."
            )
        for flag in ("one_sided", "tighten"):
            require_flag(flag, options.get(flag, False))
        if not members:
            return
        scope = _scope_of(call.model)
        is_partial = options.get("targets") is not None or scope is not call.model
        limits = STRICTEST_LIMITS if named_solver is None else solver.limits
        ranges = RangeOptions(scope, limits, options.get("tighten", False), is_partial)
        how = PlanOptions(self.name, on_off, solver, is_solver_named=named_solver is not None)
        costs = {}
        if not is_partial:  # One call for each member or block must not read the whole anew.
            costs = objective_costs(scope)
            if scope.parent_block() is None:
                how = how._replace(n_members=len(members))
            remove_guard(scope, members, call.transaction)
        formulate(members, how, ranges, call.transaction, options.get("one_sided", False), costs)


def _scope_of(given: PyomoBlock) -> PyomoBlock:
    """The nearest block around what a call was given whose rows hold in any case."""
    blocks = enclosing_blocks(given.parent_block() if given.is_indexed() else given)
    return next(
        (each for each in blocks if not (isinstance(each, PiecewiseData) or is_in_disjunct(each))),
        given,
    )


def formulate(
    members: list[PiecewiseData],
    options: PlanOptions,
    ranges: RangeOptions,
    transaction: Transaction,
    relax: bool = False,
    costs: Mapping[int, Cost] | None = None,
) -> None:
    """Replace the members' rows. `costs` are those of the objective, if it has been read.

    With `relax`, an `==` is stated as an inequality where that keeps the optimum.
    """

    def values(positions: list[int]) -> Floats:
        return np.array([members[at]._declaration.values() for at in positions], dtype=float)

    statements = declared = read_statements(members)
    n_points = sum(map(cached_by_identity(count_points), (each.function for each in declared)))
    advice = "Use fewer, or solve the model as declared, with pwlx.highs."
    require_at_most(_MOST_POINTS_IN_ALL, n_points, "The points of all members", advice)
    if relax:
        statements = _one_sided(members, statements)
    elif costs and options.method == "pwlx.auto":
        statements = _with_equations_marked(members, statements, costs)
    with naming_refusals(members):
        fitting = RangeFitting(members, statements, ranges, uses_lines(options.method))
        plans = plan_batches(dict(enumerate(fitting.statements)), options, values)
    warn_of_likely_mistakes(members, declared)
    premises = fitting.premises()
    for plan in plans:
        write(members, plan, options, premises, transaction)

    is_risky = may_be_refused(members, costs or {})
    if is_risky and ranges.scope is not None:
        # What only some solvers cannot take is left to the guard, which knows the solver.
        limits = ranges.limits if options.is_solver_named else NumberLimits()
        if problem := next(problems_with(members, costs or {}, limits), None):
            raise FormulationError(problem)
    if is_risky or any(map(needs_guard, members, declared)):
        for block in (fitting.scope or _scope_of(members[0]), members[0].model()):
            add_guard(block, transaction)


def _one_sided(members: list[PiecewiseData], statements: list[Statement]) -> list[Statement]:
    model = members[0].model()
    try:
        compiled = CompiledModel(model, list(dict.fromkeys([*members, *members_in(model)])))
    except NOT_LINEAR:
        require_plain_components(model, "one_sided=True")
        raise DataError("one_sided=True needs a linear model. Leave it out.") from None
    return one_sided(compiled.problem, statements, compiled.referred, idle=False)


def _with_equations_marked(
    members: list[PiecewiseData], statements: list[Statement], in_objective: Mapping[int, Cost]
) -> list[Statement]:
    """The statements, with each `==` whose outputs have no cost guessed to be in equations."""
    marked = cached_by_identity(_in_equations)
    return [
        marked(statement)
        if statement.sense == "=="
        and in_objective.keys().isdisjoint(map(id, member._declaration.outputs))
        else statement
        for member, statement in zip(members, statements, strict=True)
    ]


def _in_equations(statement: Statement) -> Statement:
    return statement._replace(in_equations=True)


class Revert(_MemberTransformation):
    """Removes the rows of each member, active or not, and leaves its bare declaration."""

    name = "pwlx.revert"
    enters = staticmethod(lambda block: True)

    def _transform(self, call: _TransformationCall) -> None:
        if call.options.get("solver") is not None:
            solvers.describe(call.options["solver"])
        if call.options.get("targets") is None and not call.model.is_indexed():
            remove_guard(call.model, call.members, call.transaction)
        for member in call.members:
            member._revert(call.transaction)


class Adopt(Transformation):
    """`adopt` as a transformation, for the `pyomo` command and for `create_using`."""

    def _apply_to(self, model: PyomoBlock, **options: Any) -> None:
        if options:
            raise DataError(f"pwlx.adopt takes no options, but got {', '.join(options)}.")
        adopt(model)


def register_all() -> None:
    TransformationFactory.register("pwlx.adopt", doc="Piecewise-linear: from Pyomo's own")(Adopt)
    for name, entry in REGISTRY.items():
        cls = type("Formulate", (Formulate,), {"name": name, "__module__": __name__})
        TransformationFactory.register(name, doc=f"Piecewise-linear: {entry.summary}")(cls)
    TransformationFactory.register(Revert.name, doc="Piecewise-linear: back to declarations")(
        Revert
    )
