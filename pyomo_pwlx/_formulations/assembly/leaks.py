"""How far a plain solver's tolerance can move an input, and whether that can change the answer.

A solver takes a binary within 1e-6 or 1e-5 of 0 for 0. A weight of 1e-5 on a breakpoint that is
1e6 away then moves the input by 10 for free. That is the leak.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._errors import show
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.curves.jumps import LEAKS_IN_MARGIN
from pyomo_pwlx._functions.far_ends import core_of
from pyomo_pwlx._functions.location import rounding_at
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.reach import Span

#: A leak of this share of a function's core, or of its input's usual size, calls for a cut.
NOTICEABLE = 1e-3
#: With no core to compare it with, so is a leak of this size.
NOTICEABLE_ALONE = 0.5
# A leak of this share of both the core and the input's usual size is unsafe.
_TOO_LARGE = 0.02
# Pieces that are this many times as wide as all the others together are not of the core.
_FAR_WIDER, _MOST_FAR_PIECES = 10, 4
# A short piece counts as a jump if an output moves by this share of its extent on it.
_STEEP = 1e-3


class Verdict(IntEnum):
    SAFE = 0
    #: The answer is right but for the leak, which a narrower range would make much smaller.
    COARSE = 1
    UNSAFE = 2


class Finding(NamedTuple):
    verdict: Verdict
    cause: str = ""


_SAFE = Finding(Verdict.SAFE)


class Jump(NamedTuple):
    """A jump that belongs to one side."""

    place: float
    way: int  #: -1 if the piece below it stops short, and 1 if the piece above it does.


class Axis(NamedTuple):
    """What a function's breakpoints say of one input.

    Attributes:
        near: The range of the breakpoints without any far end.
        core: The width of the pieces that are not far wider than the rest, or 0 if none is known.
        breaks: Where it jumps, has a gap, is switched on, or rises like a jump.
        steepest: The width of the narrowest piece that rises like a jump, or infinity.
    """

    domain: Span
    near: Span
    core: float
    places: tuple[float, ...]
    breaks: tuple[float, ...]
    steepest: float
    has_threshold: bool = False  #: Whether it jumps anywhere but at 0.
    jumps: tuple[Jump, ...] = ()  #: Those that belong to one side.
    own_margin: float | None = None  #: As the user set it.

    @classmethod
    def without_breakpoints(cls, domain: Span) -> Axis:
        """That of planes, or of a scale."""
        return cls(domain, (math.inf, -math.inf), 0.0, (), (), math.inf)


def axes_of(term: Function, switched: bool) -> list[Axis]:
    if isinstance(term, Curve):
        return [_axis_of_curve(term, switched)]
    if not isinstance(term, Mesh):
        return [Axis.without_breakpoints(domain) for domain in term._ranges]
    lines = map(np.unique, term._points[:, : term.n_inputs].T)
    return [
        _axis_of(x, domain, switched, abrupt=switched)
        for x, domain in zip(lines, term._ranges, strict=True)
    ]


def _axis_of(x: Floats, domain: Span, switched: bool, abrupt: bool) -> Axis:
    """`x` ascends."""
    first, last = core_of(x, abrupt)
    near = x.item(first), x.item(last)
    places = sorted({*x.tolist(), 0.0} if switched else set(x.tolist()))
    widths = np.sort(np.diff([each for each in places if near[0] <= each <= near[1] or not each]))
    totals = widths.cumsum()
    is_far = (widths[1:] > _FAR_WIDER * totals[:-1])[-_MOST_FAR_PIECES:]
    n_far = len(is_far) - int(is_far.argmax()) if is_far.any() else 0
    core = float(totals[-1 - n_far]) if len(totals) else 0.0
    return Axis(domain, near, core, tuple(places), (0.0,) if switched else (), math.inf)


def _axis_of_curve(curve: Curve, switched: bool) -> Axis:
    x, joined = curve.x, curve._layout.joined
    axis = _axis_of(np.sort(x), curve.domain, switched, switched or curve._layout.is_broken)
    run, rises = np.diff(x), np.abs(np.diff(curve._points[:, 1:], axis=0))
    is_steep = joined & (run > 0) & (run < _STEEP * np.ptp(x))
    if is_steep.any():
        is_steep &= (rises > _STEEP * np.ptp(curve._points[:, 1:], axis=0)).any(axis=1)
    is_break = ~joined | (run == 0) | is_steep
    axis = axis._replace(
        breaks=tuple(sorted({*axis.breaks, *x[:-1][is_break].tolist(), *x[1:][is_break].tolist()})),
        has_threshold=bool(x[1:][run == 0].any()),
        steepest=float(run.min(initial=math.inf, where=is_steep)),
    )
    if not curve._has_sided_jumps:
        return axis
    excluded = curve._excluded
    jumps = tuple(map(Jump, x[excluded].tolist(), (excluded - curve._kept).tolist()))
    edges = sorted({*axis.breaks, *curve.domain})
    band = min(abs(edges[edges.index(place) + way] - place) for place, way in jumps)
    own_margin = None if curve._has_default_margin else curve.margin
    return axis._replace(core=min(axis.core, band) or axis.core, jumps=jumps, own_margin=own_margin)


class Resolution(NamedTuple):
    """How finely a member's rows state one input, or its scale.

    Attributes:
        covered: The range in which the rows state the function. It is infinite where not cut.
        margin: How far pieces stop short of a jump. It is 0 if no input is lost by that.
        step: If the input takes only whole steps, their size.
        is_too_wide: Whether its weights span more than the solver can be trusted with.
    """

    axis: Axis
    covered: Span
    leak: float
    margin: float = 0.0
    step: float = 0.0
    is_too_wide: bool = False

    @property
    def is_doubtful(self) -> bool:
        """Whether the function alone cannot tell that the leak is harmless."""
        axis = self.axis
        noticeable = NOTICEABLE * axis.core if axis.core else NOTICEABLE_ALONE
        if self.leak > noticeable or self.leak >= axis.steepest:
            return True
        return self.is_too_wide or self._loses_steps or self._can_cross_own_margin

    @property
    def depends_on_rows(self) -> bool:
        """Whether the verdict can be told only from the input's reach."""
        return self.is_doubtful or self.margin > 0 or (self.axis.has_threshold and self.leak > 0)

    def judge(self, reach: Span, size: float) -> Finding:
        """`size` is the usual one of the input's values."""
        (lower, upper), (least, most) = reach, self.covered
        if _is_beyond(upper, most) or _is_beyond(-lower, -least):
            return Finding(Verdict.UNSAFE, "its rows end short of that")
        if cause := self._break_beside_end(reach):
            return Finding(Verdict.UNSAFE, cause)
        if (finding := self._end_in_margin(reach)) or not self.is_doubtful:
            return finding or _SAFE
        moves = f"a solver's tolerance can move it by {self.leak:.3g}"
        if self._can_cross_own_margin:
            return Finding(Verdict.UNSAFE, f"{moves}, which is across the margin= of its curve")
        size = min(max(size, lower, -upper), max(upper, -lower)) or size
        if self.leak > _TOO_LARGE * max(size, self.axis.core):
            return Finding(Verdict.UNSAFE, f"{moves}, enough to skip a piece, a jump or a switch")
        if self.leak > NOTICEABLE * size or self._loses_steps or self.is_too_wide:
            return Finding(Verdict.COARSE, moves)
        return _SAFE

    @property
    def _jumps(self) -> list[Jump]:
        return [
            each for each in self.axis.jumps if self.covered[0] <= each.place <= self.covered[1]
        ]

    @property
    def _loses_steps(self) -> bool:
        return bool(self.step and self.margin and self._jumps)

    @property
    def _can_cross_own_margin(self) -> bool:
        margin = self.axis.own_margin
        return margin is not None and not self.step and self.leak > margin and bool(self._jumps)

    def _end_in_margin(self, reach: Span) -> Finding | None:
        """A piece that was cut within its margin reaches that cut, at a risk of crossing."""
        found = []
        for place, way in self._jumps if self.margin else ():
            rounding = rounding_at(place, self.axis.core)
            cuts = [way * (end - place) for end in self.covered]
            kept = min([self.margin, *(each for each in cuts if each > rounding)])
            for end in reach:
                if rounding < (distance := way * (end - place)) < self.margin:
                    is_lost = distance < kept - rounding or self.is_doubtful
                    cause = (
                        f"the margin of {self.margin:.3g} at the jump at {show(place)} would cut "
                        f"off {show(end)}"
                    )
                    found.append(Finding(Verdict.UNSAFE if is_lost else Verdict.COARSE, cause))
        return max(found, default=None)

    def _break_beside_end(self, reach: Span) -> str | None:
        """A breakpoint that the input cannot reach, but could by the leak."""
        places = self.axis.places if self.is_doubtful else self.axis.breaks
        (lower, upper), play = reach, LEAKS_IN_MARGIN * self.leak
        below = places[bisect_left(places, lower - play) : bisect_left(places, lower)]
        above = places[bisect_right(places, upper) : bisect_right(places, upper + play)]
        for place in (*below, *above):
            is_outside = max(lower - place, place - upper) > rounding_at(place, self.axis.core)
            if is_outside and self.covered[0] <= place <= self.covered[1]:
                return f"a solver's tolerance can move it on to the breakpoint {show(place)}"
        return None


def _is_beyond(end: float, limit: float) -> bool:
    return end > limit and (end == math.inf or bool(end - limit > rounding_at(limit, 1.0)))
