"""Grow a net from two triangles, by splitting the edges at which a new vertex gains most."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._triangulate.misfit import Misfit, Target
from pyomo_pwlx._triangulate.optimisation import settle, with_best_values
from pyomo_pwlx._triangulate.unit_mesh import Edges, Net, apart, is_sound

_PLACES = np.array([0.5, 0.25, 0.75])
# In a net this small each split matters, so a few are tried out.
_SMALL, _TRIALS = 16, 3
_GROWTH = 0.25
_STEPS, _LAST_STEPS = 10, 40

#: Gives a net its best values, and returns it with its largest miss as a share of that allowed.
Judge = Callable[[Net], tuple[Net, float]]


def with_pieces(target: Target, pieces: int, clock: Clock) -> Misfit:
    """A net of so many triangles, or fewer if they miss nothing or the time is up."""
    now = _first(target, clock)
    while len(now.net) < pieces and now.largest > 1e-9 and clock.left:
        larger = _grown(now, pieces - len(now.net), clock)
        if larger is None:
            break
        now = larger
    return settle(now, _LAST_STEPS, clock, 3e-4)


def within(
    target: Target,
    judge: Judge,
    most: int,
    clock: Clock,
    has_hope: Callable[[Net, float], bool] | None = None,
) -> Net | None:
    """A small net whose misses are at most 1. None if none of `most` triangles is found in time.

    `has_hope` sees each net that falls short, with its largest miss, and may end the search.
    """
    now: Misfit | None = _first(target, clock)
    while now is not None and len(now.net) <= most:
        excess = now.largest
        if excess < 1.5:
            now = settle(now, _LAST_STEPS // 2, clock, 1e-3)
            best, excess = judge(now.net)
            if excess <= 1:
                return best
        if has_hope is not None and not has_hope(now.net, excess):
            break
        now = Misfit(target, now.net)  # The judge may have given the target more to look at.
        # The misses of a smooth function fall in proportion to the area of the triangles.
        wanted = len(now.net) * max(0.7 * (excess - 1), 0.02)
        now = _grown(now, max(int(wanted), 2), clock) if clock.left else None
    return None


def _first(target: Target, clock: Clock) -> Misfit:
    starts = [Misfit(target, Net.square(rising)) for rising in (True, False)]
    return min((settle(with_best_values(each), _STEPS, clock) for each in starts), key=_loss)


def _grown(now: Misfit, room: int, clock: Clock) -> Misfit | None:
    """With at most `room` more triangles. None if no edge can be split."""
    trials = [settle(Misfit(now.target, net), _STEPS, clock) for net in _splits(now, room)]

    def gain(trial: Misfit) -> float:
        return math.log((now.loss + 1e-300) / (trial.loss + 1e-300)) / (
            len(trial.net) - len(now.net)
        )

    return max(trials, key=gain, default=None)


def _splits(now: Misfit, room: int) -> Iterator[Net]:
    net, edges = now.net, now.net.edges
    gains, added = _gains(now), 1 + (edges.twin >= 0)
    share = _PLACES[gains.argmax(axis=0)]
    worth = np.where(added <= room, gains.max(axis=0) / np.sqrt(added), -1)
    order = np.argsort(-worth, kind="stable")[: (worth >= 0).sum()]
    if len(net) < _SMALL:
        batches = list(order[:_TRIALS, None])
    else:
        order = apart(edges, order)
        batches = (
            [order[added[order].cumsum() <= min(room, _GROWTH * len(net))]] if len(order) else []
        )
    for batch in batches:
        yield net.split(Edges(edges.side[batch], edges.twin[batch]), share[batch])


def _gains(now: Misfit) -> Floats:
    """(places, edges): what a tent over a new vertex there would gain; -1 if it makes slivers."""
    net, (triangle, coordinates, _, factor) = now.net, now.probes
    edges, misses = net.edges, now.at_probes.misses
    number, is_twin = (
        np.zeros(net.triangles.size, dtype=np.intp),
        net.twins > np.arange(len(net.twins)),
    )
    number[edges.side] = np.arange(len(edges.side))
    number[is_twin] = number[net.twins[is_twin]]
    sides = 3 * triangle[:, None] + np.arange(3)
    edge, weight = number[sides].ravel(), now.as_squares(misses)[:, None]
    (start, end), apex = net.ends(np.arange(len(number))), net.points[net.triangles.ravel()]
    # Where no tent helps yet, as on a wave, the edges of the worst triangles still go first.
    at_hand = 0.05 * np.bincount(edge, (weight[:, 0] * misses**2).repeat(3), len(edges.side))

    gains = []
    for place in _PLACES:
        along = np.where(is_twin, 1 - place, place)
        tent = np.minimum(
            coordinates[:, [1, 2, 0]] / (1 - along[sides]), coordinates[:, [2, 0, 1]] / along[sides]
        )
        tent = tent * factor[:, None]
        pull = np.bincount(edge, (weight * tent * misses[:, None]).ravel(), len(edges.side))
        stiffness = np.bincount(edge, (weight * tent**2).ravel(), len(edges.side))
        new = net.points[start] + along[:, None] * (net.points[end] - net.points[start])
        halves = np.array([[apex, net.points[start], new], [apex, new, net.points[end]]])
        slivers = np.bincount(number, ~is_sound(halves.swapaxes(1, 2)).all(axis=0))
        gain = pull**2 / (stiffness + 0.01 * stiffness.mean() + 1e-300) + at_hand
        gains.append(np.where(slivers > 0, -1, gain * (1 if place == 0.5 else 0.8)))
    return np.array(gains)


def _loss(misfit: Misfit) -> float:
    return misfit.loss
