"""Read members as statements, and word what is found about a statement in its member's terms."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager

from pyomo_pwlx._errors import (
    DataError,
    FormulationError,
    PiecewiseError,
    require_at_most,
    show_range,
)
from pyomo_pwlx._formulations.assembly.closing import ClosedFunctions
from pyomo_pwlx._formulations.assembly.statement import (
    MissesDomain,
    NeedsBounds,
    NeedsScaleBound,
    Refusal,
    Statement,
)
from pyomo_pwlx._functions.base import Function, VertexFunction
from pyomo_pwlx._functions.short_stops import ShortStop
from pyomo_pwlx._identity import cached_by_identity
from pyomo_pwlx._modeling.declaration import Declaration, scale_range
from pyomo_pwlx._modeling.expressions import bounds, missing_bounds, relaxed_indicator
from pyomo_pwlx._modeling.member import PiecewiseData, named
from pyomo_pwlx._modeling.placement import is_in_disjunct
from pyomo_pwlx._modeling.sided_jumps import known_inputs, stops_of

_MOST_POINTS = 500_000


def read_statements(
    members: Sequence[PiecewiseData], for_one_solve: bool = False
) -> list[Statement]:
    """What each member states now, with its inputs' present bounds.

    With `for_one_solve`, it may rely on the values of Params and fixed variables too. Members that
    state the same share one Statement.
    """
    statements, closed = [], ClosedFunctions()
    shared: dict[Hashable, Statement] = {}
    opened, n_points = cached_by_identity(_with_open_ends), cached_by_identity(count_points)
    in_disjunct = cached_by_identity(is_in_disjunct)
    for member in members:
        member._follow_params()
        declared = member._declaration
        function, switched = declared.function, declared.indicator is not None
        if switched and (problem := relaxed_indicator(declared.indicator)):
            raise FormulationError(f"{member.name}: {problem}")
        if (count := n_points(function)) > _MOST_POINTS:
            what = f"{member.name}: the points of its function"
            require_at_most(_MOST_POINTS, count, what, "Use fewer, as Curve.simplify gives.")
        most, stops = None, tuple[ShortStop, ...]()
        if declared.scale is None:
            function = opened(function)
        elif (most := scale_range(declared)[1]) == math.inf and switched:
            reason = NeedsScaleBound("a scale with no bound takes no indicator")
            raise named(_error_for(reason, declared), member.name)
        if function._has_sided_jumps:
            known = known_inputs(declared) if for_one_solve else []
            stops = closed.keeping(function, stops_of(declared), known)
        ranges, sense = tuple(map(bounds, declared.inputs)), declared.sense
        loose, for_gdp = declared.loose_indicator, in_disjunct(member.parent_block())
        key = id(function), ranges, sense, switched, loose, for_gdp, most, stops
        if (statement := shared.get(key)) is None:
            statement = Statement(
                function, ranges, sense, sense, switched, loose, for_gdp, stops=stops
            )
            if most is not None:
                statement = statement._replace(
                    switched=True, loose_indicator=False, scale=most, has_product=switched
                )
            shared[key] = statement
        statements.append(statement)
    return statements


def count_points(function: Function) -> int:
    """The number of a function's vertices. Each plane counts as one."""
    return sum(
        len(term._points) if isinstance(term, VertexFunction) else term.n_pieces
        for term in function._terms
    )


def _with_open_ends(function: Function) -> Function:
    return function._with_open_ends()


def closed_statements(members: Sequence[PiecewiseData]) -> list[Statement]:
    """What each member states for one solve, with the least margin at each jump."""
    closed = ClosedFunctions()
    return [
        each._replace(function=closed.of(each.function, each.stops), stops=())
        if each.stops
        else each
        for each in read_statements(members, for_one_solve=True)
    ]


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
        missing = [missing_bounds(declared.inputs[i], top) for i, top in refusal.sides]
        return FormulationError(
            f"the function is unbounded (an end beyond 1e15 counts as none) and {refusal.reason}, "
            f"so it has no MIP form unless its input is bounded. Give {' and '.join(missing)}."
        )
    if isinstance(refusal, NeedsScaleBound):
        return FormulationError(f"{refusal}. Give {missing_bounds(declared.scale, True)}.")
    if isinstance(refusal, MissesDomain):
        given, domain = declared.inputs[refusal.axis], declared.function._ranges[refusal.axis]
        how = " with left_slope= or right_slope=" if len(declared.inputs) == 1 else ""
        return DataError(
            f"the function's domain {show_range(*domain)} misses the range "
            f"{show_range(*bounds(given))} of its input '{given}', so the model is "
            f"infeasible. Change the bounds, or extend the function{how}."
        )
    return FormulationError(str(refusal))
