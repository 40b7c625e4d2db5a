"""How far a plain solver's tolerance can move an input, and whether that can change the answer.

A solver takes a binary within 1e-6 or 1e-5 of 0 for 0. A weight of 1e-5 on a breakpoint that is
1e6 away then moves the input by 10 for free. That is the leak.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from enum import IntEnum
from itertools import accumulate, pairwise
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
from pyomo_pwlx._solvers.catalog import LEAKS_IF_HELD

#: A leak of this share of a function's core, or of its input's usual size, calls for a cut.
NOTICEABLE = 1e-3
#: A leak of this size may matter whatever the core, as a demand of 1 does beside a switch.
NOTICEABLE_ALONE = 0.5
# A leak of this share of both the core and the input's usual size is unsafe.
_TOO_LARGE = 0.02
# Whatever the core, a leak of this share of the usual size calls for a cut, and so does a margin
# of this share of its band.
_LARGE = 0.01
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
_SKIPS = ", enough to skip a piece, a jump or a switch"


class Jump(NamedTuple):
    """A jump that belongs to one side."""

    place: float
    way: int  #: -1 if the piece below it stops short, and 1 if the piece above it does.
    band: float  #: How far it is, on that side, to the next break or to the end.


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
    jumps: tuple[Jump, ...] = ()  #: The jumps that belong to one side.
    own_margin: float | None = None  #: The margin that the user has set, if any.

    @classmethod
    def without_breakpoints(cls, domain: Span) -> Axis:
        """The axis of planes, or of a scale."""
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
    """The axis with the breakpoints `x`, which ascend."""
    first, last = core_of(x, abrupt)
    near = x.item(first), x.item(last)
    places = sorted({*x.tolist(), 0.0} if switched else set(x.tolist()))
    inner = [each for each in places if near[0] <= each <= near[1] or not each]
    core = _width_without_far_pieces([right - left for left, right in pairwise(inner)])
    return Axis(domain, near, core, tuple(places), (0.0,) if switched else (), math.inf)


def _width_without_far_pieces(widths: list[float]) -> float:
    widths = sorted(widths)
    totals = list(accumulate(widths))
    for at in range(max(len(widths) - _MOST_FAR_PIECES, 1), len(widths)):
        if widths[at] > _FAR_WIDER * totals[at - 1]:
            return totals[at - 1]
    return totals[-1] if totals else 0.0


def _axis_of_curve(curve: Curve, switched: bool) -> Axis:
    """A curve's axis, in plain Python, which is several times as fast as NumPy on few pieces."""
    (x, *outputs), layout = curve._points.T.tolist(), curve._layout
    ascending = np.sort(curve.x) if curve._overlaps else curve.x
    axis = _axis_of(ascending, curve.domain, switched, switched or layout.is_broken)
    breaks, steepest, has_threshold = set(axis.breaks), math.inf, False
    short, steep_rises = _STEEP * (max(x) - min(x)), [_STEEP * (max(y) - min(y)) for y in outputs]
    for at, is_piece in enumerate(layout.joined.tolist()):
        run = x[at + 1] - x[at]
        is_steep = (
            is_piece
            and 0 < run < short
            and any(
                abs(y[at + 1] - y[at]) > steep
                for y, steep in zip(outputs, steep_rises, strict=True)
            )
        )
        if is_steep:
            steepest = min(steepest, run)
        if is_steep or not is_piece or run == 0:
            breaks.update(x[at : at + 2])
            has_threshold |= run == 0 and x[at] != 0
    axis = axis._replace(
        breaks=tuple(sorted(breaks)), has_threshold=has_threshold, steepest=steepest
    )
    if not curve._has_sided_jumps:
        return axis
    edges, jumps = sorted({*axis.breaks, *axis.domain}), []
    for excluded, kept in zip(curve._excluded, curve._kept, strict=True):
        place, way = x[excluded], excluded - kept
        jumps.append(Jump(place, way, abs(edges[bisect_left(edges, place) + way] - place)))
    return axis._replace(
        core=min(axis.core, *(each.band for each in jumps)) or axis.core,
        jumps=tuple(jumps),
        own_margin=None if curve._has_default_margin else curve.margin,
    )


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
    def is_wide(self) -> bool:
        """Whether the leak is to be compared with the input's usual size."""
        return self.is_doubtful or (self.leak >= NOTICEABLE_ALONE and bool(self.axis.breaks))

    @property
    def depends_on_rows(self) -> bool:
        """Whether the verdict can be told only from the input's reach."""
        return self.is_wide or self.margin > 0 or (self.axis.has_threshold and self.leak > 0)

    def is_halved_by(self, reach: Span) -> bool:
        return reach[1] - reach[0] <= (self._last(1) + self._last(-1)) / 2

    def judge(self, reach: Span, size: float) -> Finding:
        """Whether the leak is safe for an input with this reach and this usual size."""
        (lower, upper), (least, most) = reach, self.covered
        if _is_beyond(upper, most) or _is_beyond(-lower, -least):
            return Finding(Verdict.UNSAFE, "its rows end short of that")
        is_doubtful = self.is_doubtful
        size = min(max(size, lower, -upper), max(upper, -lower)) or size
        if is_doubtful and self.leak > _TOO_LARGE * max(size, self.axis.core):
            return self._moves(Verdict.UNSAFE, _SKIPS)
        if (place := self._break_beside_end(reach, is_doubtful)) is not None:
            return self._moves(Verdict.UNSAFE, f", and so past {show(place)}" if place else _SKIPS)
        if (finding := self._end_in_margin(reach)) or not self.is_wide:
            return finding or _SAFE
        if self._can_cross_own_margin:
            return self._moves(Verdict.UNSAFE, ", which is across the margin= of its curve")
        loses_much = any(self.margin > _LARGE * each.band for each in self._jumps)
        leaks_much = self.leak > (NOTICEABLE if is_doubtful else _LARGE) * size
        if leaks_much or loses_much or self._loses_steps or self.is_too_wide:
            return self._moves(Verdict.COARSE)
        return _SAFE

    def _moves(self, verdict: Verdict, whereto: str = "") -> Finding:
        return Finding(verdict, f"a solver's tolerance can move it by {self.leak:.3g}{whereto}")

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
        """The worst finding on an end of the reach that lies within a jump's margin, if any."""
        if not self.margin:
            return None
        found = (self._cut_off(end, jump) for jump in self._jumps for end in reach)
        return max(filter(None, found), default=None)

    def _cut_off(self, end: float, jump: Jump) -> Finding | None:
        distance = jump.way * (end - jump.place)
        if not 0 < distance < self.margin:
            return None
        if distance <= (rounding := rounding_at(jump.place, self.axis.core)):
            return None
        cuts = [jump.way * (each - jump.place) for each in self.covered]
        kept = min([self.margin, *(each for each in cuts if each > rounding)])
        is_lost = distance < kept - rounding or self.is_doubtful
        return Finding(
            Verdict.UNSAFE if is_lost else Verdict.COARSE,
            f"the margin of {self.margin:.3g} at the jump at {show(jump.place)} would cut off "
            f"{show(end)}",
        )

    def _break_beside_end(self, reach: Span, is_doubtful: bool) -> float | None:
        """A place so near an end of the reach that the leak could carry the input across it.

        That is a breakpoint that it cannot reach, or a break that it must pass to get to the end.
        A cut at that end mends both.
        """
        is_held_in_cut = reach[0] == reach[1] and math.isfinite(self.covered[1])
        axis, radius = self.axis, self.leak * (LEAKS_IF_HELD if is_held_in_cut else LEAKS_IN_MARGIN)
        places = axis.places if is_doubtful else axis.breaks
        for way, end, cut in zip((-1, 1), reach, self.covered, strict=True):
            near = slice(bisect_left(places, end - radius), bisect_right(places, end + radius))
            for place in places[near]:
                if place == end or abs(place - end) <= rounding_at(place, axis.core):
                    continue
                if way * place > way * end:
                    # Beyond the domain lies only the 0 of a member that is off.
                    if way * place <= (way * cut if is_doubtful else self._last(way)):
                        return place
                elif self._is_open_break(place) and _is_beyond(self._last(way), way * end):
                    return place
        return None

    def _is_open_break(self, place: float) -> bool:
        """Whether it is a break with no margin beside it."""
        return place in self.axis.breaks and all(each.place != place for each in self.axis.jumps)

    def _last(self, way: int) -> float:
        """How far the rows go in that direction."""
        return min(way * self.covered[way > 0], way * self.axis.domain[way > 0])


def _is_beyond(end: float, limit: float) -> bool:
    return end > limit and (end == math.inf or bool(end - limit > rounding_at(limit, 1.0)))
