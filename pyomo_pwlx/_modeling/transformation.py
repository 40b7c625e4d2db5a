"""The `pwlx.*` transformations."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.transformation import Transformation, TransformationFactory

from pyomo_pwlx._errors import DataError, FormulationError, require_choice
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions, plan_batches
from pyomo_pwlx._formulations.assembly.one_sided import one_sided
from pyomo_pwlx._formulations.assembly.scale_risks import at_risk
from pyomo_pwlx._formulations.registry import REGISTRY, Formulation
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._modeling import solvers
from pyomo_pwlx._modeling.adopting.adopt import adopt
from pyomo_pwlx._modeling.compiled import CompiledModel
from pyomo_pwlx._modeling.cost_span import objective_costs, warn_of_cost_span
from pyomo_pwlx._modeling.member import PiecewiseData, require_replaceable
from pyomo_pwlx._modeling.slips import warn_of_slips
from pyomo_pwlx._modeling.statements import (
    naming_refusals,
    read_statements,
    warn_of_scales,
)
from pyomo_pwlx._modeling.traversal import in_force, members_in, read_targets
from pyomo_pwlx._modeling.writer import write
from pyomo_pwlx._types import PyomoBlock, Unchecked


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
            self._transform(members, options)

    def _transform(self, members: list[PiecewiseData], options: dict[str, Unchecked]) -> None:
        raise NotImplementedError


class Formulate(_MemberTransformation):
    """Replaces the rows of each active member with those of the formulation `name`."""

    options = ("targets", "solver", "on_off", "one_sided")

    def _transform(self, members: list[PiecewiseData], options: dict[str, Unchecked]) -> None:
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
        if options.get("one_sided", False) not in (True, False):
            raise DataError(f"one_sided is {options['one_sided']!r}. Give True or False.")
        how, costs = PlanOptions(self.name, on_off, solver), {}
        if members and options.get("targets") is None:  # One call a member must not read it anew.
            how, costs = how._replace(n_members=len(members)), objective_costs(members[0].model())
            warn_of_cost_span(members, costs, solver)
        formulate(members, how, options.get("one_sided", False), costs.keys())


def formulate(
    members: list[PiecewiseData],
    options: PlanOptions,
    relax: bool = False,
    in_objective: Collection[int] = (),
) -> None:
    """All rows are worked out before any is written, so that a refusal costs nothing.

    With `relax`, an `==` is stated as an inequality where that keeps the optimum.
    `in_objective` has the ids of the variables with a cost, if they are known.
    """

    def values(positions: list[int]) -> Floats:
        return np.array([members[at]._declaration.values() for at in positions], dtype=float)

    statements = read_statements(members)
    if relax and members:
        model = members[0].model()
        compiled = CompiledModel(model, list(dict.fromkeys([*members, *members_in(model)])))
        statements = one_sided(compiled.problem, statements, compiled.referred, idle=False)
    elif in_objective and options.method == "pwlx.auto":
        statements = [
            statement._replace(in_equations=_is_in_equations(member, in_objective))
            for member, statement in zip(members, statements, strict=True)
        ]
    with naming_refusals(members):
        plans = plan_batches(dict(enumerate(statements)), options, values)
    warn_of_slips(members, statements)
    warn_of_scales(members, at_risk(plans, options.solver), options.solver)
    for plan in plans:
        write(members, plan, options.on_off)


def _is_in_equations(member: PiecewiseData, in_objective: Collection[int]) -> bool:
    """A guess that needs no look at the rows."""
    declared = member._declaration
    return declared.sense == "==" and not any(id(y) in in_objective for y in declared.outputs)


class Revert(_MemberTransformation):
    """Removes the rows of each member, active or not, and leaves its bare declaration."""

    name = "pwlx.revert"
    enters = staticmethod(lambda block: True)

    def _transform(self, members: list[PiecewiseData], options: dict[str, Unchecked]) -> None:
        if options.get("solver") is not None:
            solvers.describe(options["solver"])
        for member in members:
            member._revert()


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
