"""Find where given inputs and outputs lie on a stack of like-shaped curves."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyomo_pwlx._functions.arrays import ROUNDING, Bools, Floats, Ints
from pyomo_pwlx._functions.chain import Chain

#: A function that spreads no further than this on an axis is taken to be flat there.
NOISE = 1e-9


class Location(NamedTuple):
    """For each function, the point of it that fits the given values best."""

    piece: Ints
    weights: Floats  #: The point as a convex combination of the piece's vertices.
    point: Floats
    inside: Bools  #: Whether the input is in the domain.
    holds: Bools  #: Whether the outputs fit as well.
    miss: Floats  #: How far off the input is if it is outside, or else the worst output.


def excess(difference: Floats, sense: str) -> Floats:
    """By how much `difference <sense> 0` fails."""
    if sense == "==":
        return np.abs(difference)
    return np.maximum(difference if sense == "<=" else -difference, 0)


def slack_for(values: Any, extent: Any, tol: float) -> Floats:
    """How far `values` may be off: `tol` times their size, from 1 up to the function's extent.

    On an axis that is tiny, but more than noise, the size may be less than 1.
    """
    size = np.minimum(np.abs(values), np.where(extent > 0, extent, np.inf))
    least = np.where(extent > NOISE, 100 * np.maximum(extent, np.abs(values)), 1)
    return tol * np.maximum(size, np.minimum(least, 1)) + ROUNDING * np.abs(values)


def locate(chain: Chain, vertices: Floats, values: Floats, sense: str, tol: float) -> Location:
    """Locate `values` (curves, axes) on `vertices` (curves, vertices, axes), input first."""
    slack = slack_for(values, np.ptp(vertices, axis=1), tol)[:, None]
    start = vertices[:, chain.pieces[:, 0]]
    step = vertices[:, chain.pieces[:, 1]] - start
    wanted = values[:, None] - start

    # The points of a piece are start + t * step. Each axis allows an interval of t.
    least, most = wanted - slack, wanted + slack
    if sense == ">=":
        least[..., 1:] = -np.inf
    if sense == "<=":
        most[..., 1:] = np.inf
    least[np.isnan(wanted)], most[np.isnan(wanted)] = -np.inf, np.inf
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        flat = np.where((least <= 0) & (most >= 0), np.inf, -np.inf)
        first = np.where(step == 0, -flat, np.where(step > 0, least, most) / step)
        last = np.where(step == 0, flat, np.where(step > 0, most, least) / step)
        first, last = np.maximum(first, 0), np.minimum(last, 1)
        # On a vertical piece, the output that moves most says where the point is.
        lead = np.where(step[..., :1] > 0, 0, np.abs(step).argmax(axis=2)[..., None])
        t = np.take_along_axis(np.nan_to_num(wanted / step), lead, axis=2)[..., 0].clip(0, 1)
    inside = first[..., 0] <= last[..., 0]
    low, high = first.max(axis=2), last.min(axis=2)
    holds = low <= high
    t = np.where(holds, np.minimum(np.maximum(t, low), high), t)

    gap = np.nan_to_num(wanted - t[..., None] * step)
    input_miss, output_miss = np.abs(gap[..., 0]), excess(gap[..., 1:], sense).max(axis=2)
    miss = np.where(inside, output_miss, input_miss)
    piece = np.lexsort((miss + input_miss, ~inside, ~holds), axis=1)[:, 0]
    best = np.arange(len(values)), piece
    return Location(
        piece=piece,
        weights=np.column_stack([1 - t[best], t[best]]),
        point=start[best] + t[best][:, None] * step[best],
        inside=inside[best],
        holds=holds[best],
        miss=miss[best],
    )
