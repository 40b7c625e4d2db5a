"""Tell a breakpoint that stands for "no limit", such as 999999 or 9e99, from a real one."""

from __future__ import annotations

from pyomo_pwlx._functions.arrays import Floats

#: No solver can compute with a number this large, so it counts as infinite.
BEYOND_SOLVERS = 1e15
#: No smaller end is far.
LEAST_FAR_END = 999
# An end is far if it is at least this large, and this many times the rest's width from the rest.
_FAR_BY_RATIO = LEAST_FAR_END, 1000
_FAR_IF_ABRUPT = 99_999, 10
_FAR_IN_ANY_CASE = 999_999_999, 10
_MOST_FAR_POINTS = 2


def core_of(x: Floats, abrupt: bool = True) -> tuple[int, int]:
    """The first and the last of some ascending breakpoints that are not far.

    A weight that a solver takes for 0 moves the input by about 1e-6 of the way to a far end.
    That matters if the other pieces are short, and even if they are not where the function is
    `abrupt`: where it has a jump, a gap or an indicator.
    """
    last = len(x) - 1
    if max(-x.item(0), x.item(-1)) < LEAST_FAR_END:
        return 0, last
    abrupt = abrupt or (last > 1 and _has_no_width(x))
    for dropped in range(2 * _MOST_FAR_POINTS, 0, -1):
        for left in range(max(dropped - _MOST_FAR_POINTS, 0), min(dropped, _MOST_FAR_POINTS) + 1):
            right = last - (dropped - left)
            if left > right:
                continue
            width = x.item(right) - x.item(left)
            left_fits = left == 0 or _is_far(-x.item(left - 1), -x.item(left), width, abrupt)
            if left_fits and (
                right == last or _is_far(x.item(right + 1), x.item(right), width, abrupt)
            ):
                return left, right
    return 0, last


def has_far_end(x: Floats, abrupt: bool = True) -> bool:
    return core_of(x, abrupt) != (0, len(x) - 1)


def core_width(x: Floats) -> float:
    first, last = core_of(x)
    return x.item(last) - x.item(first)


def _has_no_width(x: Floats) -> bool:
    """Whether all but the ends is one kink, as in |x|. A leak there is never small beside it."""
    return x.item(1) == x.item(-2)


def _is_far(end: float, neighbour: float, width: float, abrupt: bool) -> bool:
    def is_beyond(least: float, times: float) -> bool:
        return end >= least and end - neighbour >= max(end / 2, times * width)

    return (
        is_beyond(*_FAR_IN_ANY_CASE)
        or (abrupt and is_beyond(*_FAR_IF_ABRUPT))
        or (width > 0 and is_beyond(*_FAR_BY_RATIO))
    )
