"""Arrange segments that overlap in x into modes: the ways in which one unit can operate."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._functions.curves.breakpoints import without_repeats
from pyomo_pwlx._functions.location import rounding_at


def in_modes(ends: Floats) -> tuple[Floats, Bools]:
    """The points of one mode after another, and for each link whether it is a piece.

    `ends` is (segments, 2, axes). Their order does not matter, nor do repeats.
    """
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
    return without_repeats(points, np.arange(len(points) - 1) % 2 == 0)


def segments_within(ends: Floats, lower: float, upper: float) -> Floats:
    """The parts of segments, given as (segments, 2, axes), from `lower` to `upper`."""
    x = ends[..., 0]
    play = rounding_at(x, np.ptp(x))
    ends = ends[(x[:, 0] - play[:, 0] <= upper) & (x[:, 1] + play[:, 1] >= lower)]
    x, step = ends[..., :1], ends[:, 1:] - ends[:, :1]
    inside = x.clip(lower, upper).clip(x[:, :1], x[:, 1:])
    # From the end that is nearer to 0, since the other may be huge.
    near = np.where(np.abs(x[:, :1]) <= np.abs(x[:, 1:]), ends[:, :1], ends[:, 1:])
    moved = near + (inside - near[..., :1]) * step / np.where(step[..., :1] > 0, step[..., :1], 1)
    moved[..., :1] = inside
    return np.where(inside == x, ends, moved)


def merged_spans(ranges: Floats) -> list[list[float]]:
    """The union of the rows (lower, upper), as ascending ranges that do not touch."""
    spans: list[list[float]] = []
    for lower, upper in sorted(ranges.tolist()):
        if spans and lower <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], upper)
        else:
            spans.append([lower, upper])
    return spans
