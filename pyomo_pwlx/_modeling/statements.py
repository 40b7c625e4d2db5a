"""Read members as statements, and word what is found about a statement in its member's terms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import DataError, FormulationError, PiecewiseError, show_range, warn
from pyomo_pwlx._formulations.assembly.member_plan import misses_domain
from pyomo_pwlx._formulations.assembly.scale_risks import Risk
from pyomo_pwlx._formulations.assembly.statement import (
    MissesDomain,
    NeedsBounds,
    NeedsScaleBound,
    Refusal,
    Statement,
)
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._modeling.declaration import Declaration
from pyomo_pwlx._modeling.expressions import bounds, missing_bounds, relaxed_indicator
from pyomo_pwlx._modeling.member import PiecewiseData, named, one_per_component
from pyomo_pwlx._modeling.placement import enclosing_blocks
from pyomo_pwlx._modeling.scale import scale_range
from pyomo_pwlx._types import PyomoExpression


def read_statements(members: Sequence[PiecewiseData]) -> list[Statement]:
    """What each member states now, with its inputs' present bounds."""
    statements = []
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
        statement = Statement(declared.function, ranges, sense, sense, switched, loose, for_gdp)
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


def warn_of_stuck_switches(
    members: Sequence[PiecewiseData], statements: Sequence[Statement]
) -> None:
    """Warn of members whose inputs' bounds leave the indicator no choice."""
    always_on, always_off = [], []
    for member, statement in zip(members, statements, strict=True):
        if member.indicator is None:
            continue
        inputs, domains = member._declaration.inputs, statement.function._ranges
        for given, (lower, upper), domain in zip(inputs, statement.bounds, domains, strict=True):
            cannot_be_off = lower > 0 or upper < 0
            cannot_be_on = statement.scale is None and misses_domain((lower, upper), domain)
            # An input that is held at 0 is how a model says that a unit is out.
            if (
                (cannot_be_off or cannot_be_on)
                and (lower or upper)
                and not _is_held(member.indicator)
            ):
                figures = f"'{given}' in {show_range(lower, upper)}"
                if cannot_be_off:
                    always_on.append((member, figures))
                else:
                    always_off.append(
                        (member, f"{figures}, and the domain is {show_range(*domain)}")
                    )
                break
    _warn_once(
        always_on,
        "it can never be off, since that needs an input of 0 and the bounds keep {}. Let the "
        "bounds include 0; the function's domain already limits the input when it is on.",
    )
    _warn_once(
        always_off,
        "it can never be on, since the bounds keep {}. Check that both are in the same units, or "
        "fix the indicator at 0 if that is meant.",
    )


def warn_of_scales(
    members: Sequence[PiecewiseData], risks: Mapping[int, Risk], solver: SolverTraits
) -> None:
    """Warn of the badly scaled members. `risks` are by position."""
    if not risks:
        return
    text = (
        f"{{}}. The integer tolerance of {solver.name}, {solver.tolerance:g}, can then change the "
        f"answer. {next(iter(risks.values())).advice} pwlx.highs guards against this on a member "
        "that is not formulated (see pwlx.revert). pwlx.check finds a solution that is off its "
        "function, but cannot prove an optimum."
    )
    _warn_once([(members[at], risk.figures) for at, risk in risks.items()], text)


def _is_held(indicator: PyomoExpression) -> bool:
    return isinstance(indicator, VarData) and (indicator.fixed or indicator.lb == indicator.ub)


def _warn_once(cases: list[tuple[PiecewiseData, str]], message: str) -> None:
    """One warning for all `cases`, with the figures of the first."""
    if cases:
        member, figures = cases[0]
        others = f" (and {len(cases) - 1} more)" if len(cases) > 1 else ""
        warn(f"{member.name}{others}: {message.format(figures)}")
