"""Work out the rows of every member without touching the model, so that a refusal costs nothing."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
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
from pyomo_pwlx._formulations.registry import Solver
from pyomo_pwlx._formulations.scaling import badly_scaled
from pyomo_pwlx._functions.base import Ranges
from pyomo_pwlx._modeling.declaration import Declaration
from pyomo_pwlx._modeling.expressions import bounds, missing_bounds
from pyomo_pwlx._modeling.member import PiecewiseData, Record, named


class Group(NamedTuple):
    """Members whose rows differ only in their numbers."""

    members: list[PiecewiseData]
    covered: list[Ranges]
    program: Program
    record: Record


def plan(members: list[PiecewiseData], name: str, on_off: str, solver: Solver) -> list[Group]:
    alike: dict[Hashable, list[tuple[PiecewiseData, Recipe]]] = defaultdict(list)
    always_on = []
    for member in members:
        declared = member._declaration
        switched = declared.indicator is not None
        ranges = tuple(map(bounds, declared.inputs))
        try:
            recipe = _recipe(name, declared, ranges, solver)
        except PiecewiseError as error:
            raise named(error, member.name) from None
        for expression, (lower, upper) in zip(declared.inputs, ranges, strict=True):
            if switched and (lower > 0 or upper < 0) and not _is_held(declared.indicator):
                always_on.append((member, f"'{expression}' in {show_range(lower, upper)}"))
                break
        shapes = tuple([(function._shape, *how) for function, *how in recipe.terms])
        alike[shapes, declared.sense, switched, declared.loose_indicator].append((member, recipe))

    groups = []
    risky: dict[PiecewiseData, str] = {}
    for items in alike.values():
        together, recipes = map(list, zip(*items, strict=True))
        declared, first = together[0]._declaration, recipes[0].terms
        switch = Switch(declared.indicator is not None, declared.loose_indicator, on_off == "big_m")
        terms = [
            (Batch([recipe.terms[i].function for recipe in recipes]), term.formulation)
            for i, term in enumerate(first)
        ]
        for batch, _ in terms:
            risky |= {together[at]: why for at, why in badly_scaled(batch, switch.present).items()}
        values = np.array([member._declaration.values() for member in together], dtype=float)
        program = assemble(terms, declared.sense, switch, values)
        record = Record(
            " + ".join(dict.fromkeys(term.choice.name for term in first)),
            "; ".join(dict.fromkeys(term.choice.reason for term in first)),
            on_off if switch.present else None,
            program.size,
        )
        groups.append(Group(together, [recipe.covered for recipe in recipes], program, record))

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
    return groups


def _is_held(indicator: object) -> bool:
    return isinstance(indicator, VarData) and (indicator.fixed or indicator.lb == indicator.ub)


def _recipe(name: str, declared: Declaration, ranges: Ranges, solver: Solver) -> Recipe:
    switched = declared.indicator is not None
    if not switched:
        _require_overlap(declared, ranges)
    try:
        return make_recipe(name, declared.function, declared.sense, switched, ranges, solver)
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
