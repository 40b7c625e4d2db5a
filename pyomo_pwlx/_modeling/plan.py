"""Work out the rows of every member without touching the model, so that a refusal costs nothing."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from pyomo.core.base.var import VarData

from pyomo_pwlx._errors import (
    DataError,
    FormulationError,
    PiecewiseError,
    show_range,
    warn,
)
from pyomo_pwlx._formulations.assemble import Switch, assemble
from pyomo_pwlx._formulations.batch import Batch
from pyomo_pwlx._formulations.program import Program
from pyomo_pwlx._formulations.recipe import NeedsBounds, Recipe, make_recipe
from pyomo_pwlx._formulations.registry import Chooser, Formulation, Solver
from pyomo_pwlx._formulations.scaling import badly_scaled
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import Ranges
from pyomo_pwlx._modeling.declaration import Declaration
from pyomo_pwlx._modeling.expressions import bounds, missing_bounds, relaxed_indicator
from pyomo_pwlx._modeling.member import PiecewiseData, Record, named


class Request(NamedTuple):
    method: str | Chooser
    on_off: str
    solver: Solver
    senses: Sequence[str]  #: For each member: the declared one, or one with the same optimum.
    warn: bool = True


class Group(NamedTuple):
    """Members whose rows differ only in their numbers."""

    positions: list[int]
    covered: list[Ranges]
    terms: list[tuple[Batch, Formulation]]
    sense: str
    program: Program
    record: Record


def plan(
    members: Sequence[PiecewiseData], request: Request, values: Callable[[list[int]], Floats]
) -> list[Group]:
    """`values` gives the indicator, inputs and outputs of the members at some positions."""
    alike: dict[Hashable, list[tuple[int, Recipe]]] = defaultdict(list)
    known: dict[Hashable, tuple[Recipe, list[tuple[int, Recipe]]]] = {}
    always_on = []
    for at, (member, sense) in enumerate(zip(members, request.senses, strict=True)):
        declared = member._declaration
        ranges = tuple(map(bounds, declared.inputs))
        kind = sense, declared.sense, declared.indicator is not None, declared.loose_indicator
        key = id(declared.function), ranges, kind
        if key not in known:
            try:
                recipe = _recipe(request, declared, sense, ranges)
            except PiecewiseError as error:
                raise named(error, member.name) from None
            shapes = tuple([(function._shape, *how) for function, *how in recipe.terms])
            known[key] = recipe, alike[shapes, kind]
        recipe, items = known[key]
        items.append((at, recipe))
        if declared.indicator is not None:
            if problem := relaxed_indicator(declared.indicator):
                raise FormulationError(f"{member.name}: {problem}")
            for expression, (lower, upper) in zip(declared.inputs, ranges, strict=True):
                if (lower > 0 or upper < 0) and not _is_held(declared.indicator):
                    always_on.append((member, f"'{expression}' in {show_range(lower, upper)}"))
                    break

    groups = [
        _group(members, request, values, *map(list, zip(*items, strict=True)))
        for items in alike.values()
    ]
    if request.warn:
        _warn_of_risks(members, groups, always_on)
    return groups


def _group(
    members: Sequence[PiecewiseData],
    request: Request,
    values: Callable[[list[int]], Floats],
    positions: list[int],
    recipes: list[Recipe],
) -> Group:
    declared, first = members[positions[0]]._declaration, recipes[0].terms
    sense, weak = request.senses[positions[0]], request.on_off == "big_m"
    switch = Switch(declared.indicator is not None, declared.loose_indicator, weak)
    terms = [
        (Batch([recipe.terms[i].function for recipe in recipes]), term.formulation)
        for i, term in enumerate(first)
    ]
    program = assemble(terms, sense, switch, values(positions))
    relaxed = f"; '==' stated as '{sense}'" * (sense != declared.sense)
    record = Record(
        " + ".join(dict.fromkeys(term.choice.name for term in first)),
        "; ".join(dict.fromkeys(term.choice.reason for term in first)) + relaxed,
        request.on_off if switch.present else None,
        program.size,
        bool(relaxed),
    )
    return Group(positions, [recipe.covered for recipe in recipes], terms, sense, program, record)


def _warn_of_risks(
    members: Sequence[PiecewiseData],
    groups: list[Group],
    always_on: list[tuple[PiecewiseData, str]],
) -> None:
    risky = {
        members[group.positions[at]]: figures
        for group in groups
        for batch, _ in group.terms
        for at, figures in badly_scaled(batch, group.record.on_off is not None).items()
    }
    _warn(
        always_on,
        "it can never be off, since that needs an input of 0 and the bounds keep {}. Let the "
        "bounds include 0; the function's domain already limits the input when it is on.",
    )
    _warn(
        list(risky.items()),
        "{}. Solver tolerances of about 1e-6 can then change the answer. Change units, merge close "
        "breakpoints or tighten the bounds, and confirm each solution with pwlx.check.",
    )


def _is_held(indicator: object) -> bool:
    return isinstance(indicator, VarData) and (indicator.fixed or indicator.lb == indicator.ub)


def _recipe(request: Request, declared: Declaration, sense: str, ranges: Ranges) -> Recipe:
    switched = declared.indicator is not None
    if not switched:
        _require_overlap(declared, ranges)
    try:
        return make_recipe(
            request.method, declared.function, sense, switched, ranges, request.solver
        )
    except NeedsBounds as need:
        missing = [
            each for i, top in need.sides for each in missing_bounds(declared.inputs[i], top)
        ]
        raise FormulationError(
            f"the function is unbounded and {need.reason}, so it has no MIP form unless its input "
            f"is bounded. Give {' and '.join(missing)}."
        ) from None


def _require_overlap(declared: Declaration, ranges: Ranges) -> None:
    domain = declared.function._ranges
    for given, (lower, upper), (least, most) in zip(declared.inputs, ranges, domain, strict=True):
        if (lower > most and not math.isclose(lower, most)) or (
            upper < least and not math.isclose(upper, least)
        ):
            how = " with left_slope= or right_slope=" * (len(ranges) == 1)
            raise DataError(
                f"the function's domain {show_range(least, most)} misses the range "
                f"{show_range(lower, upper)} of its input '{given}', so the model is "
                f"infeasible. Change the bounds, or extend the function{how}."
            )


def _warn(cases: list[tuple[PiecewiseData, str]], message: str) -> None:
    """One warning for all `cases`, with the figures of the first."""
    if cases:
        member, figures = cases[0]
        others = f" (and {len(cases) - 1} more)" if len(cases) > 1 else ""
        warn(f"{member.name}{others}: {message.format(figures)}")
