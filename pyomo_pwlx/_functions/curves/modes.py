"""Curves whose pieces overlap in x: the operating modes of one unit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from pyomo_pwlx._errors import show_nested, show_range
from pyomo_pwlx._functions.arrays import ROUNDING, Floats
from pyomo_pwlx._functions.curves.breakpoints import without_repeats
from pyomo_pwlx._functions.curves.curve import EDGE_TOLERANCE, Curve
from pyomo_pwlx._functions.curves.locate import locate
from pyomo_pwlx._functions.location import Location
from pyomo_pwlx._types import Stored


class Modes(Curve):
    """A Curve whose breakpoints ascend only within each mode, a run of pieces that join up.

    To a formulation, the way back to the next mode's start is a gap like any other.
    """

    __slots__ = ()
    _overlaps = True

    @classmethod
    def _of_segments(cls, ends: Floats) -> Curve:
        """`ends` is (segments, 2, axes). Their order does not matter, nor do repeats."""
        modes: list[list[Floats]] = []
        ending_at: dict[tuple[float, ...], list[list[Floats]]] = defaultdict(list)
        for segment in np.unique(ends, axis=0):
            waiting = ending_at[tuple(segment[0])]
            if not waiting:
                modes.append([])
            mode = waiting.pop() if waiting else modes[-1]
            mode.append(segment)
            ending_at[tuple(segment[1])].append(mode)
        points = np.concatenate([segment for mode in modes for segment in mode])
        return cls._of(*without_repeats(points, np.arange(len(points) - 1) % 2 == 0), None, None)

    @property
    def domain(self) -> tuple[float, float]:
        return float(self.x.min()), float(self.x.max())

    def __repr__(self) -> str:
        return f"Curve.from_segments({show_nested(self.segments)}, overlap=True)"

    @property
    def _shape(self) -> Hashable:
        return Modes, super()._shape

    @classmethod
    def _locate(
        cls, functions: Sequence[Curve], values: Floats, sense: str, tol: float
    ) -> Location:
        vertices = np.array([curve._points for curve in functions])
        return locate(functions[0]._layout, vertices, values, sense, tol, ascends=False)

    def _without_far_ends(self, lower: float, upper: float, abrupt: bool) -> Curve:
        return self

    def _evaluate(self, at: Floats, upper: bool) -> Floats:
        """Of the values that the modes give, the lowest or the highest."""
        best, sign = np.full((len(at), self.n_outputs), np.nan), -1 if upper else 1
        slack = EDGE_TOLERANCE * np.ptp(self.x) + ROUNDING * np.abs(at)
        for mode in np.split(self._points, np.flatnonzero(~self._layout.joined) + 1):
            inside = at.clip(mode[0, 0], mode[-1, 0])
            own = Curve._of(mode, np.ones(len(mode) - 1, dtype=bool), None, None)._evaluate(
                inside, upper
            )
            is_better = (np.abs(inside - at) <= slack) & ~(sign * best[:, 0] <= sign * own[:, 0])
            best[is_better] = own[is_better]
        return best

    def _show_domain(self) -> str:
        spans: list[list[float]] = []
        for lower, upper in sorted(self.x[self._layout.pieces].tolist()):
            if spans and lower <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], upper)
            else:
                spans.append([lower, upper])
        return " and ".join(show_range(*span) for span in spans)

    def _find_flaw(self, sign: int) -> str | None:
        return "its pieces overlap"

    def _fields(self) -> Stored:
        return {**super()._fields(), "overlap": True}
