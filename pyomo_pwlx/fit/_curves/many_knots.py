"""Place many breakpoints of a least-squares curve, in time about linear in their number.

A sweep picks the knots from many candidates. Then all knots are moved a little, again and again.
The least errors to the left and to the right of each knot give the exact gain of every single move
at once.
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx.fit._curves.knot_sweep import sweep
from pyomo_pwlx.fit._curves.running_sums import PieceCost, PrefixCost, RunningSums

# Candidates for the knots. The most bound the memory, and the time of a stage.
_CANDIDATES_PER_PIECE, _LEAST_CANDIDATES, _MOST_CANDIDATES = 20, 2000, 4000
_MOST_ROUNDS = 60
# The rounds end when one gains less than this share of the error.
_LEAST_GAIN = 1e-5
# A knot is tried at these shares of the Gauss-Newton step, and of the way to either neighbour.
_SHARES_OF_STEP = 0.5 ** np.arange(4)
_SHARES_OF_WAY = np.array([0.01, 0.03, 0.06, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])


def many_knots(sums: RunningSums, pieces: int, clock: Clock) -> list[Floats]:
    """Good sets of knots, the best first."""
    even = np.linspace(0, 1, pieces + 1)
    places = sums.places(
        min(max(_CANDIDATES_PER_PIECE * pieces, _LEAST_CANDIDATES), _MOST_CANDIDATES)
    )
    starts = sweep(sums, np.union1d(places, even), pieces, clock)
    return sorted([even, *(_descend(sums, each, clock) for each in starts)], key=sums.loss)


def _descend(sums: RunningSums, knots: Floats, clock: Clock) -> Floats:
    """Move the knots while that gains. Moves affect each other, so several sets are tried."""
    loss, number = float(sums.loss(knots)), np.arange(len(knots) - 2)
    for _ in range(_MOST_ROUNDS):
        if not clock.step():
            break
        step = np.zeros(len(number)) if sums.jumps else sums.to_crossings(knots)
        move, gain = _best_single_moves(sums, knots, step)
        around = np.pad(gain, 1)
        sets = [
            gain >= np.maximum(around[:-2], around[2:]),
            number == gain.argmax(),
            number % 2 == 0,
            number % 2 == 1,
            number >= 0,
        ]
        moves = np.vstack([move * np.array(sets), np.outer(_SHARES_OF_STEP, step)])
        trials = knots + np.pad(moves, [(0, 0), (1, 1)])
        losses = sums.loss(trials)
        before = loss
        if losses.min() < loss:
            knots, loss = trials[losses.argmin()], float(losses.min())
        if not before - loss > _LEAST_GAIN * loss:
            break
    return knots


def _best_single_moves(sums: RunningSums, knots: Floats, step: Floats) -> tuple[Floats, Floats]:
    """For each inner knot, its best move while the others stay, and the gain of that."""
    left, at, right = knots[:-2, None], knots[1:-1, None], knots[2:, None]
    near = [at + (side - at) * _SHARES_OF_WAY for side in (left, right)]
    trials = np.hstack([at, *near, at + np.outer(step, _SHARES_OF_STEP)])
    left, right = np.broadcast_to(left, trials.shape), np.broadcast_to(right, trials.shape)
    pieces = sums.equations(knots[:-1], knots[1:])
    backwards = PieceCost(*(each[..., ::-1] for each in pieces.mirrored))
    before = PrefixCost(*(each[..., :-1, :] for each in _costs_before(sums, pieces)))
    after = PrefixCost(*(each[..., -2::-1, :] for each in _costs_before(sums, backwards)))
    losses = sums.joined(
        sums.extend(before, sums.equations(left, trials)),
        sums.extend(after, sums.equations(trials, right).mirrored),
    )
    losses[:, 1:][~(sums.has_room(left, trials) & sums.has_room(trials, right))[:, 1:]] = np.inf
    best = np.arange(len(trials)), losses.argmin(axis=1)
    return trials[best] - at[:, 0], losses[:, 0] - losses[best]


def _costs_before(sums: RunningSums, pieces: PieceCost) -> PrefixCost:
    """The cost of all that comes before each piece. Each part ends in the axes (pieces, 1)."""
    costs = [sums.no_cost(1)]
    for i in range(len(pieces.a) - 1):
        costs.append(sums.extend(costs[-1], PieceCost(*(each[..., i, None] for each in pieces))))
    return PrefixCost(*(np.stack(each, axis=-2) for each in zip(*costs, strict=True)))
