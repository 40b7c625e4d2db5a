"""Read members as statements, and word what is found about a statement in its member's terms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import DataError, FormulationError, PiecewiseError, show_range
from pyomo_pwlx._formulations.assembly.scale_risks import Risk
from pyomo_pwlx._formulations.assembly.statement import (
    MissesDomain,
    NeedsBounds,
    NeedsScaleBound,
    Refusal,
    Statement,
)
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._modeling.declaration import Declaration, scale_range
from pyomo_pwlx._modeling.expressions import bounds, missing_bounds, relaxed_indicator
from pyomo_pwlx._modeling.member import PiecewiseData, named, one_per_component
from pyomo_pwlx._modeling.placement import enclosing_blocks
from pyomo_pwlx._modeling.sided_jumps import ClosedFunctions
from pyomo_pwlx._modeling.slips import Case, warn_once


def read_statements(
    members: Sequence[PiecewiseData], for_one_solve: bool = False
) -> list[Statement]:
    """What each member states now, with its inputs' present bounds.

    With `for_one_solve`, it may rely on the values of Params and fixed variables too.
    """
    statements, closed = [], ClosedFunctions(for_one_solve)
    in_disjunct = {
        id(member.parent_component()): any(
            each.ctype is Disjunct for each in enclosing_blocks(member)
        )
        for member in one_per_component(members)
    }
    for member in members:
        declared = member._declaration
        switched = declared.indicator is not None
        if switched and (problem := relaxed_indicator(declared.indicator)):
            raise FormulationError(f"{member.name}: {problem}")
        ranges = tuple(map(bounds, declared.inputs))
        sense, loose = declared.sense, declared.loose_indicator
        for_gdp = in_disjunct[id(member.parent_component())]
        statement = Statement(closed.of(declared), ranges, sense, sense, switched, loose, for_gdp)
        if declared.scale is not None:
            most = scale_range(declared)[1]
            if switched and most == math.inf:
                reason = NeedsScaleBound("a scale with no bound takes no indicator")
                raise named(_error_for(reason, declared), member.name)
            statement = statement._replace(switched=True, loose_indicator=False, scale=most)
        statements.append(statement)
    return statements


@contextmanager
def naming_refusals(members: Sequence[PiecewiseData]) -> Iterator[None]:
    """Turn a Refusal into the error that names its member."""
    try:
        yield
    except Refusal as refusal:
        member = members[refusal.position]
        raise named(_error_for(refusal, member._declaration), member.name) from None


def _error_for(refusal: Refusal, declared: Declaration) -> PiecewiseError:
    if isinstance(refusal, NeedsBounds):
        missing = [
            each for i, top in refusal.sides for each in missing_bounds(declared.inputs[i], top)
        ]
        return FormulationError(
            f"the function is unbounded (an end beyond 1e15 counts as none) and {refusal.reason}, "
            f"so it has no MIP form unless its input is bounded. Give {' and '.join(missing)}."
        )
    if isinstance(refusal, NeedsScaleBound):
        return FormulationError(
            f"{refusal}. Give {' and '.join(missing_bounds(declared.scale, True))}."
        )
    if isinstance(refusal, MissesDomain):
        given, domain = declared.inputs[refusal.axis], declared.function._ranges[refusal.axis]
        how = " with left_slope= or right_slope=" * (len(declared.inputs) == 1)
        return DataError(
            f"the function's domain {show_range(*domain)} misses the range "
            f"{show_range(*bounds(given))} of its input '{given}', so the model is "
            f"infeasible. Change the bounds, or extend the function{how}."
        )
    return FormulationError(str(refusal))


def warn_of_scales(
    members: Sequence[PiecewiseData], risks: Mapping[int, Risk], solver: SolverTraits
) -> None:
    """Warn of the badly scaled members. `risks` are by position."""
    if not risks:
        return
    first, advice = members[next(iter(risks))], next(iter(risks.values())).advice
    if first._declaration.function._has_sided_jumps:
        advice = "Tighten the input's bounds, or give the curve a wider margin= at its jumps."
    text = (
        f"{{}}. The integer tolerance of {solver.name}, {solver.tolerance:g}, can then change the "
        f"answer. {advice} pwlx.highs guards against this on a member "
        "that is not formulated (see pwlx.revert). pwlx.check finds a solution that is off its "
        "function, but cannot prove an optimum."
    )
    warn_once([Case(members[at], risk.figures) for at, risk in risks.items()], text)
