"""Cut members to ranges for a plain solver, and find how finely their rows then state them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.closing import ClosedFunctions, cut_functions
from pyomo_pwlx._formulations.assembly.leaks import (
    NOTICEABLE,
    NOTICEABLE_ALONE,
    Axis,
    Resolution,
    axes_of,
)
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.base import Function, Ranges, VertexFunction
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.curves.jumps import LEAKS_IN_MARGIN, margin_for
from pyomo_pwlx._functions.far_ends import LEAST_FAR_END
from pyomo_pwlx._functions.planes import Planes
from pyomo_pwlx._functions.reach import Span
from pyomo_pwlx._functions.short_stops import ShortStop
from pyomo_pwlx._solvers.profile import NumberLimits

EVERYWHERE: Span = -math.inf, math.inf
# A range that leaves room for changes goes about this many times as far as the core and the reach.
# If the core itself is too wide, it goes the second number of times as far as the reach.
_ROOM_AROUND_CORE, _ROOM_AROUND_REACH = 10, 100


class CutMember(NamedTuple):
    """A statement that is ready to be formulated."""

    statement: Statement
    #: One for each input, and then one for any scale that the rows need a bound of.
    resolutions: tuple[Resolution, ...]


class _Input(NamedTuple):
    axis: Axis
    has_weights: bool  #: Whether its rows have weights or binaries, on which it can leak.
    needs_ends: bool  #: Whether it must be cut where it has no end.
    is_convex: bool  #: Whether it is convex and always on, so that lines could state it.


class Cutter:
    """Cuts members for one formulation and one solver. Like members share the result.

    A member's ranges are those of its inputs, per unit of any scale, and then that of the scale.
    """

    def __init__(self, limits: NumberLimits, uses_lines: bool) -> None:
        self._tolerance, self._widest = limits.tolerance, limits.widest_input
        self._uses_lines = uses_lines
        self._closed = ClosedFunctions()
        self._inputs: dict[Hashable, list[_Input]] = {}

    def candidates(self, statements: Sequence[Statement]) -> list[int]:
        """The positions of all that may need a cut or a margin, by a quick look at many at once."""
        distinct = {(id(each.function), each.switched): each.function for each in statements}
        alike: dict[tuple[Hashable, bool], list[Function]] = defaultdict(list)
        for (_, switched), function in distinct.items():
            alike[function._shape, switched].append(function)
        odd = {
            id(each)
            for (_, switched), functions in alike.items()
            for each in self._uneven(functions, switched)
        }
        return [
            at
            for at, each in enumerate(statements)
            if each.stops or each.scale is not None or id(each.function) in odd
        ]

    def by_bounds(self, statement: Statement) -> Ranges:
        """The ranges in which only far ends and end slopes are cut, at the inputs' own bounds."""
        if statement.scale is not None:
            return (*[EVERYWHERE] * statement.function.n_inputs, (0.0, statement.scale))
        inputs = self._inputs_of(statement)
        return tuple(map(_without_far_ends, inputs, statement.bounds))

    def around_core(self, statement: Statement, widest: Ranges, reach: Ranges) -> Ranges:
        """Round ranges within the widest that hold the core, and well more than the reach."""
        nears = [each.axis.near for each in self._inputs_of(statement)] + [(0.0, 0.0)]
        return tuple(
            _with_room(span, reached, _ROOM_AROUND_CORE, near)
            for span, reached, near in zip(widest, reach, nears, strict=False)
        )

    def cut(
        self, statements: Sequence[Statement], ranges: Mapping[int, Ranges]
    ) -> dict[int, CutMember]:
        """The statements at some positions, each cut to its ranges."""
        keys = {at: (id(statements[at]), own) for at, own in ranges.items()}
        distinct = {key: statements[at] for at, key in keys.items()}
        alike: dict[Hashable, list[tuple[int, Ranges]]] = defaultdict(list)
        for key, each in distinct.items():
            bounds = each.bounds if each.function.n_inputs > 1 else None
            shape = id(each.function), each.kind, each.in_disjunct, each.stops
            alike[shape, bounds, key[1]].append(key)
        firsts = [group[0] for group in alike.values()]
        closed = [self._closed_for(distinct[key], key[1]) for key in firsts]
        parts = _cut_all([each.statement.function for each in closed], [own for _, own in firsts])
        found = {}
        for group, whole, part in zip(alike.values(), closed, parts, strict=True):
            stated, resolutions = self._finished(whole, part, group[0][1])
            for key in group:
                given = distinct[key]
                statement = given._replace(
                    function=part,
                    bounds=stated.bounds if isinstance(part, Planes) else given.bounds,
                    stops=(),
                    scale=stated.scale,
                    needs_lines=stated.needs_lines,
                )
                found[key] = CutMember(statement, resolutions)
        return {at: found[key] for at, key in keys.items()}

    def _uneven(self, functions: list[Function], switched: bool) -> list[Function]:
        """The functions with no end, a far one, a threshold, a tiny piece or a wide leak."""
        first = functions[0]
        if (
            not isinstance(first, VertexFunction)
            or first._left is not None
            or first._right is not None
        ):
            return functions
        points = [each._points for each in functions if isinstance(each, VertexFunction)]
        x = np.sort(np.array(points)[..., : first.n_inputs].transpose(0, 2, 1), axis=2)
        steps, size = np.diff(x, axis=2), np.maximum(-x[..., 0], x[..., -1])
        shortest = steps.min(axis=2, initial=np.inf, where=steps > 0)
        has_short = shortest < 2 * size * self._tolerance / NOTICEABLE
        is_large = size >= min(LEAST_FAR_END, NOTICEABLE_ALONE / self._tolerance)
        may_be_far = is_large & (steps.max(axis=2, initial=0) >= size / 3)
        is_uneven = (has_short | may_be_far | (size > self._widest / 2)).any(axis=1)
        if switched or (isinstance(first, Curve) and first._layout.is_broken):
            width = np.maximum(x[..., -1], 0) - np.minimum(x[..., 0], 0)
            is_uneven |= (self._tolerance * width >= NOTICEABLE_ALONE).any(axis=1)
        if isinstance(first, Curve):
            is_uneven |= ((steps == 0) & (x[..., 1:] != 0)).any(axis=(1, 2))
        return [functions[at] for at in np.flatnonzero(is_uneven)]

    def _inputs_of(self, statement: Statement) -> list[_Input]:
        key = id(statement.function), statement.sense, statement.switched, statement.in_disjunct
        if key not in self._inputs:
            terms = statement.function._terms
            self._inputs[key] = [each for term in terms for each in self._of_term(term, statement)]
        return self._inputs[key]

    def _of_term(self, term: Function, statement: Statement) -> list[_Input]:
        simple, switched = term._simplest(), statement.switched
        is_convex = not (switched or convex.refusal(simple, statement.sense))
        has_lines = isinstance(term, Planes) or (self._uses_lines and isinstance(simple, Curve))
        # GDP needs a bound on each variable of the rows.
        is_only_lines = self._uses_lines and term is statement.function
        has_weights = not (is_convex and has_lines)
        needs_ends = not is_convex or (statement.in_disjunct and not is_only_lines)
        return [
            _Input(each, has_weights, needs_ends, is_convex) for each in axes_of(simple, switched)
        ]

    def _closed_for(self, statement: Statement, ranges: Ranges) -> CutMember:
        """The member with the margins that the ranges call for, but not yet cut."""
        inputs = self._inputs_of(statement)
        given_stops = statement.stops or [ShortStop()] * len(inputs)
        stops, resolutions = [], []
        for each, stop, span in zip(inputs, given_stops, ranges, strict=False):
            axis = each.axis
            least, most = axis.domain
            covered = (
                span[0] if span[0] > least else -math.inf,
                span[1] if span[1] < most else math.inf,
            )
            width = _width(each, span, statement.switched)
            margin = self._margin(axis, stop, width)
            stops.append(stop._replace(margin=margin or None))
            leak, is_too_wide = self._tolerance * width, width > self._widest
            resolutions.append(Resolution(axis, covered, leak, margin, stop.step, is_too_wide))
        function = statement.function
        if statement.stops:
            kept = [
                span if each.margin else () for each, span in zip(resolutions, ranges, strict=False)
            ]
            function = self._closed.of(function, self._closed.keeping(function, stops, kept))
        return CutMember(statement._replace(function=function), tuple(resolutions))

    def _margin(self, axis: Axis, stop: ShortStop, width: float) -> float:
        """The margin at jumps, rounded up to two digits so that members share closed functions."""
        if not axis.jumps or math.isinf(width):
            return 0.0
        if stop.step and self._tolerance * width < stop.step:
            return 0.0
        if axis.own_margin and not stop.step:
            return 0.0
        # A solver lets a row miss by a share of its size too.
        size = max(abs(each.place) for each in axis.jumps) / (2 * LEAKS_IN_MARGIN)
        needed = margin_for(max(width, size or 1e-3), self._tolerance)
        unit = 10.0 ** (math.floor(math.log10(needed)) - 1)
        return float(f"{math.ceil(needed / unit - 1e-9) * unit:.12g}")

    def _finished(self, whole: CutMember, part: Function, ranges: Ranges) -> CutMember:
        statement, resolutions = whole.statement, list(whole.resolutions)
        inputs_are_convex = not (statement.switched or convex.refusal(part, statement.sense))
        if isinstance(part, Planes):
            statement = statement._replace(bounds=ranges)
        elif part.n_inputs > 1 and len(part._terms) == 1:  # A mesh keeps its simplices whole.
            for at, (least, most) in enumerate(part._ranges):
                width = max(most, 0) - min(least, 0) if statement.switched else most - least
                resolutions[at] = resolutions[at]._replace(leak=self._tolerance * width)
        elif inputs_are_convex and any(each.is_doubtful for each in resolutions):
            statement = statement._replace(needs_lines=True)
            resolutions = [each._replace(leak=0.0, is_too_wide=False) for each in resolutions]
        if statement.scale is not None:
            most = ranges[-1][1] if ranges[-1][1] > 0 else 1.0
            statement = statement._replace(scale=most)
            is_big_m = statement.has_product or convex.refusal(part, statement.sense)
            needs_bound = is_big_m or statement.in_disjunct or not self._uses_lines
            covered = (-math.inf, most) if needs_bound else EVERYWHERE
            leak = self._tolerance * most if is_big_m else 0.0
            resolutions.append(Resolution(Axis.without_breakpoints((0, math.inf)), covered, leak))
        return CutMember(statement, tuple(resolutions))


def around_reach(widest: Ranges, reach: Ranges) -> Ranges:
    """Round ranges within the widest that hold well more than the reach."""
    return tuple(
        _with_room(span, reached, _ROOM_AROUND_REACH)
        for span, reached in zip(widest, reach, strict=True)
    )


def _with_room(widest: Span, reached: Span, times: float, core: Span = (0, 0)) -> Span:
    size = max(abs(end) for end in (*reached, *core, 0) if math.isfinite(end))
    end = 10.0 ** round(math.log10(times * (size or 1)))
    return max(widest[0], min(reached[0], -end)), min(widest[1], max(reached[1], end))


def _without_far_ends(given: _Input, bounds: Span) -> Span:
    """The range with each far end cut at its bound, if that halves it: rows then rely on it."""
    axis, ends = given.axis, []
    for way, bound, end, near in zip((-1, 1), bounds, axis.domain, axis.near, strict=True):
        if math.isinf(end):
            is_cut = given.needs_ends
        else:
            is_cut = given.has_weights and end != near and way * bound <= way * end / 2
        ends.append(way * max(way * bound, way * near) if is_cut else way * math.inf)
    return ends[0], ends[1]


def _width(given: _Input, span: Span, switched: bool) -> float:
    """The width of the stretch that weights span. A convex curve's end slopes have none."""
    if not given.has_weights:
        return 0.0
    axis = given.axis
    lower, upper = max(span[0], axis.domain[0]), min(span[1], axis.domain[1])
    if given.is_convex:
        lower = axis.places[0] if math.isinf(lower) else lower
        upper = axis.places[-1] if math.isinf(upper) else upper
    return max(upper, 0) - min(lower, 0) if switched else max(upper - lower, 0)


def _cut_all(functions: Sequence[Function], ranges: Sequence[Ranges]) -> list[Function]:
    found = list(functions)
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for at, (function, own) in enumerate(zip(functions, ranges, strict=True)):
        pairs = zip(own, function._ranges, strict=False)
        if any(lower > least or upper < most for (lower, upper), (least, most) in pairs):
            found[at] = function._simplest()
            alike[found[at]._shape].append(at)
    for positions in alike.values():
        n_inputs = found[positions[0]].n_inputs
        box = np.array([ranges[at][:n_inputs] for at in positions]).transpose(2, 0, 1)
        parts = cut_functions([found[at] for at in positions], Bounds(*box))
        for at, part in zip(positions, parts, strict=True):
            found[at] = part
    return found
