"""Drop breakpoints while staying within a vertical tolerance.

A chord may replace the points between its ends if it passes close enough to each. The fewest
chords are a shortest path in the graph of such chords, found here breadth first.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.far_ends import core_of
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

# Only this many points, the furthest along, are expanded in each round. That keeps the time
# linear in the points, and the path is a shortest one for any run no longer than this.
_FRONTIER = 256


def points_to_keep(points: Floats, joined: Bools, tol: float) -> Bools:
    """Which points stay. Both ends of every jump, gap and vertical piece do."""
    sloped = joined & (np.diff(points[:, 0]) > 0)
    # Seen from a far first point, all other points are in line.
    sloped[: core_of(points[:, 0], abrupt=False)[0]] = False
    keep = np.zeros(len(points), dtype=bool)
    for run in np.split(np.arange(len(points)), np.flatnonzero(~sloped) + 1):
        keep[run[_shortest_path(points[run, 0], points[run, 1:], tol)]] = True
    return keep


def _shortest_path(x: Floats, y: Floats, tol: float) -> list[int]:
    slack = tol + ROUNDING_ERROR * np.abs(y)
    previous = np.full(len(x), -1)
    previous[0] = 0
    frontier = [0]
    while previous[-1] < 0:
        reached: list[int] = []
        for start in frontier:
            ends = _chord_ends(x, y, slack, start)
            ends = ends[previous[ends] < 0]
            previous[ends] = start
            reached += ends.tolist()
            if previous[-1] >= 0:
                break
        frontier = sorted(reached, reverse=True)[:_FRONTIER]
    path = [len(x) - 1]
    while path[-1]:
        path.append(int(previous[path[-1]]))
    return path


def _chord_ends(x: Floats, y: Floats, slack: Floats, start: int) -> Ints:
    """The points that a chord from `start` may end at."""
    reach = 64
    while True:
        ahead = slice(start + 1, start + 1 + reach)
        run = (x[ahead] - x[start])[:, None]
        slope = (y[ahead] - y[start]) / run
        play = (slack[ahead] + ROUNDING_ERROR * np.abs(slope * x[ahead, None])) / run
        least = np.maximum.accumulate(slope - play)
        most = np.minimum.accumulate(slope + play)
        if ahead.stop >= len(x) or (least[-1] > most[-1]).any():
            return start + 1 + np.flatnonzero(((least <= slope) & (slope <= most)).all(axis=1))
        reach *= 4
