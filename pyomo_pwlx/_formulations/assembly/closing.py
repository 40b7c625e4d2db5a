"""From the functions as they are declared to the closed and bounded ones that rows can state."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.short_stops import ShortStop


def cut_functions(functions: Sequence[Function], box: Bounds) -> list[Function]:
    """Functions of one shape, each cut to its box. Those that are alike go on being shared."""
    ids = np.fromiter(map(id, functions), float, len(functions))
    _, first, number = np.unique(
        np.column_stack([ids, *box]), axis=0, return_index=True, return_inverse=True
    )
    distinct = [functions[at] for at in first.tolist()]
    parts = distinct[0]._cut_to(distinct, box.lower[first], box.upper[first])
    return [parts[at] for at in number.ravel().tolist()]


class ClosedFunctions:
    """Stops pieces short of jumps that are not theirs. Like members share the closed function."""

    def __init__(self) -> None:
        self._made: dict[Hashable, tuple[Function, Function]] = {}

    def of(self, function: Function, stops: Sequence[ShortStop]) -> Function:
        key = id(function), tuple(stops)
        if key not in self._made:
            self._made[key] = function, function._stopped_short(stops)
        return self._made[key][1]

    def keeping(
        self, function: Function, stops: Sequence[ShortStop], inputs: Sequence[Sequence[float]]
    ) -> tuple[ShortStop, ...]:
        """The stops with which the closed function has these values of each input."""
        if not any(inputs):
            return tuple(stops)
        parts = zip(self.of(function, stops)._terms, stops, inputs, strict=True)
        return tuple(
            stop._replace(kept=(*stop.kept, *lost)) if (lost := _in_gaps(term, values)) else stop
            for term, stop, values in parts
        )


def _in_gaps(term: Function, inputs: Sequence[float]) -> list[float]:
    return [x for x in inputs if _is_in_gap(term, x)]


def _is_in_gap(term: Function, x: float) -> bool:
    if not isinstance(term, Curve) or term._overlaps:
        return False
    after = int(term.x.searchsorted(x))
    return 0 < after < len(term.x) and term.x[after] != x and not term._layout.joined[after - 1]


def with_jumps_closed(statements: Sequence[Statement], reach: Bounds) -> Sequence[Statement]:
    """The statements with closed functions, which have both ends of each input's reach.

    A margin that the user has set stays as it is.
    """
    sided = [at for at, each in enumerate(statements) if each.stops]
    if not sided:
        return statements
    found, closed = list(statements), ClosedFunctions()
    ends = np.stack([reach.lower[sided], reach.upper[sided]], axis=2).tolist()
    for at, own in zip(sided, ends, strict=True):
        statement = found[at]
        parts = zip(statement.function._terms, statement.stops, own, strict=False)
        kept = [pair if _has_least_margin(term, stop) else () for term, stop, pair in parts]
        stops = closed.keeping(statement.function, statement.stops, kept)
        found[at] = statement._replace(function=closed.of(statement.function, stops), stops=())
    return found


def _has_least_margin(term: Function, stop: ShortStop) -> bool:
    """Whether it is left to us how far the term's pieces stop short."""
    return isinstance(term, Curve) and term._has_default_margin and not stop.step
