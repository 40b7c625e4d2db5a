"""Work out the rows of every member without touching the model, so that a refusal costs nothing."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from pyomo.core.base.var import VarData

from pyomo_pwlx._errors import (
    DataError,
    FormulationError,
    PiecewiseError,
    show_range,
    warn,
)
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.batch import Batch, Statement
from pyomo_pwlx._formulations.form import Form
from pyomo_pwlx._formulations.registry import Choice, Formulation, Solver, choose
from pyomo_pwlx._formulations.scaling import badly_scaled
from pyomo_pwlx._functions.curve import Curve
from pyomo_pwlx._modeling.declaration import Declaration
from pyomo_pwlx._modeling.expressions import bounds, missing_bounds
from pyomo_pwlx._modeling.member import PiecewiseData, Record, named

Ranges = tuple[tuple[float, float], ...]


class Group(NamedTuple):
    """Members whose rows differ only in their numbers."""

    members: list[PiecewiseData]
    covered: list[Ranges]
    form: Form
    record: Record


def plan(members: list[PiecewiseData], name: str, on_off: str, solver: Solver) -> list[Group]:
    alike: dict[
        tuple[Formulation, Choice, Hashable], list[tuple[PiecewiseData, Statement, Ranges]]
    ] = defaultdict(list)
    always_on = []
    for member in members:
        declared = member._declaration
        switched = declared.indicator is not None
        try:
            formulation, choice = choose(name, declared.function, declared.sense, solver)
            lower, upper = bounds(declared.inputs[0])
            if not switched:
                _require_overlap(declared, lower, upper)
            function, covered = _cut_ends(declared, lower, upper)
        except PiecewiseError as error:
            raise named(error, member.name) from None
        if switched and (lower > 0 or upper < 0) and not _is_held(declared.indicator):
            always_on.append((member, f"'{declared.inputs[0]}' in {show_range(lower, upper)}"))
        statement = Statement(
            function, declared.sense, switched, declared.loose_indicator, declared.values()
        )
        alike[formulation, choice, statement.shape].append((member, statement, covered))

    groups, risky = [], []
    for (formulation, choice, _), items in alike.items():
        together, statements, ranges = map(list, zip(*items, strict=True))
        batch = Batch(statements)
        risky += [(together[at], figures) for at, figures in badly_scaled(batch).items()]
        form = formulation.apply(batch, weak=on_off == "big_m")
        record = Record(*choice, on_off if batch.switched else None, form.program.size)
        groups.append(Group(together, ranges, form, record))

    _warn(
        always_on,
        "it can never be off, since that needs an input of 0 and the bounds keep {}. Let the "
        "bounds include 0; the function's domain already limits the input when it is on.",
    )
    _warn(
        risky,
        "{}. Solver tolerances of about 1e-6 can then change the answer. Change units, merge close "
        "breakpoints or tighten the bounds, and confirm each solution with pwlx.check.",
    )
    return groups


def _is_held(indicator: object) -> bool:
    return isinstance(indicator, VarData) and (indicator.fixed or indicator.lb == indicator.ub)


def _require_overlap(declared: Declaration, lower: float, upper: float) -> None:
    least, most = declared.function.domain
    if (lower > most and not math.isclose(lower, most)) or (
        upper < least and not math.isclose(upper, least)
    ):
        raise DataError(
            f"the curve's domain {show_range(least, most)} misses the range "
            f"{show_range(lower, upper)} of its input '{declared.inputs[0]}', so the model is "
            "infeasible. Change the bounds, or extend the curve with left_slope= or right_slope=."
        )


def _cut_ends(declared: Declaration, lower: float, upper: float) -> tuple[Curve, Ranges]:
    """The function to formulate and, if it was cut at the input's bounds, the range it covers.

    A union of polyhedra has a MIP form only if they all recede in the same directions. The pieces
    of an unbounded curve do not, and nor does the point "off". So only a convex set that is always
    on keeps its unbounded ends.
    """
    curve = declared.function
    if curve._left is None and curve._right is None:
        return curve, ()
    if declared.indicator is not None:
        obstacle = "has an indicator"
    elif convex.refusal(curve, declared.sense):
        obstacle = f"is not {convex.SHAPES[declared.sense]}, as '{declared.sense}' would need"
    else:
        return curve, ()
    least, most = curve.domain
    missing = [
        bound
        for at_top, end in ((False, least), (True, most))
        if math.isinf(end)
        for bound in missing_bounds(declared.inputs[0], at_top)
    ]
    if missing:
        raise FormulationError(
            f"the curve is unbounded and {obstacle}, so it has no MIP form unless its input is "
            f"bounded. Give {' and '.join(missing)}."
        )
    closed = curve._closed(lower, upper)
    first, last = closed.domain
    covered = (first if math.isinf(least) else -math.inf, last if math.isinf(most) else math.inf)
    return closed, (covered,)


def _warn(cases: list[tuple[PiecewiseData, str]], message: str) -> None:
    """One warning for all `cases`, with the figures of the first."""
    if cases:
        member, figures = cases[0]
        others = f" (and {len(cases) - 1} more)" if len(cases) > 1 else ""
        warn(f"{member.name}{others}: {message.format(figures)}")
