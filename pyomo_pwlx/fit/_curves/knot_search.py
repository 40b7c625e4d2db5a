"""A search for good knots, under any norm and constraints."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._regression.data import WeightedData
from pyomo_pwlx.fit._curves.additive import AdditiveModel, KnotSolution, loss_of
from pyomo_pwlx.fit._curves.few_knots import few_knots
from pyomo_pwlx.fit._curves.many_knots import many_knots
from pyomo_pwlx.fit._curves.minimum_link import minimax_knots
from pyomo_pwlx.fit._curves.running_sums import RunningSums, to_crossings
from pyomo_pwlx.fit._proof.segment_lines import SegmentLines
from pyomo_pwlx.fit._sample import Shape
from pyomo_pwlx.fit._settings import SearchSettings

#: Where each trial needs a solver, knots are placed on a sample of this many rows.
_MOST_ROWS = 1500
_SHARE_FOR_SAMPLE = 0.8
_MOST_ROUNDS = 200
# Up to this many pieces, it is quick to try each knot in every other place.
_FEW_PIECES = 24
# Running sums lose rows that are lighter than others by more than this.
_WIDEST_WEIGHTS = 1e8
_ROWS_FOR_WIDE_WEIGHTS = 500


class SharedOutput(NamedTuple):
    """One of the outputs that share the knots. Their rows have the same inputs and weights."""

    kind: AdditiveModel
    data: WeightedData
    height: float = 1.0  #: The unit of `data.y`, beside that of the other outputs.


def search_knots(
    outputs: Sequence[SharedOutput], pieces: list[int], settings: SearchSettings
) -> KnotSolution:
    """Start from least-squares knots, and improve them for the true norm and constraints.

    `pieces` has a count for each input. The values come output by output.
    """
    clock = settings.clock
    kind, data, _ = outputs[0]
    is_curve = len(pieces) == 1
    if is_curve and _suits_running_sums(kind, data):
        finalists = _least_squares_starts(outputs, pieces[0], clock)
    else:
        # The rest of the time is for the values on all rows.
        search = clock.share(_SHARE_FOR_SAMPLE) if len(data.y) > _MOST_ROWS else clock
        few = [each._replace(data=_some_rows(each.data, settings.rng)) for each in outputs]
        starts = _least_squares_starts(outputs, pieces[0], search) if len(outputs) > 1 else []
        for each, some in zip(outputs, few, strict=True):
            starts += _starts(each.kind, each.data, some.data, pieces, search)
        improved = [_improve(few, start, search) for start in _ranked(few, starts, search)[:2]]
        finalists = [min(improved, key=loss_of).knots]
        if data.norm == math.inf and is_curve and len(outputs) == 1 and clock.left:
            finalists.append([minimax_knots(data, pieces[0], kind.jumps, search)])
    return off_the_rows(outputs, min(_solved(outputs, finalists, clock), key=loss_of), clock)


def _least_squares_starts(
    outputs: Sequence[SharedOutput], pieces: int, clock: Clock
) -> list[list[Floats]]:
    """The two best sets of knots for plain least squares on all outputs."""
    kind, data, _ = outputs[0]
    y = data.y
    if len(outputs) > 1:
        # Rows with one x are in the order of each output's own y, but their means are in step.
        data = data.merged()[0]
        y = np.column_stack([each.data.merged()[0].y * each.height for each in outputs])
    return [[knots] for knots in _knots_of(kind, data.x[:, 0], y, data.weight, pieces, clock)[:2]]


def solve_shared(
    outputs: Sequence[SharedOutput], knots: list[Floats], clock: Clock
) -> KnotSolution:
    solved, norm = (
        [each.kind.solve(each.data, knots, clock) for each in outputs],
        outputs[0].data.norm,
    )
    losses = [
        own.loss * each.height ** (2 if norm == 2 else 1)
        for own, each in zip(solved, outputs, strict=True)
    ]
    total = max(losses) if norm == math.inf else sum(losses)
    return KnotSolution(total, knots, np.concatenate([own.values for own in solved]))


def off_the_rows(outputs: Sequence[SharedOutput], best: KnotSolution, clock: Clock) -> KnotSolution:
    """Move each jump that is on a row into the gap before it, since a jump has two values."""
    kind, data, _ = outputs[0]
    if not kind.jumps:
        return best
    x, (knots,) = data.x[:, 0], best.knots
    after = np.searchsorted(x, knots - 1e-12).clip(0, len(x) - 1)
    on_row = np.flatnonzero(np.abs(x[after] - knots)[1:-1] <= 1e-12) + 1
    if not len(on_row):
        return best
    # A row that is a rounding before its knot belongs to the piece on the left, and stays there.
    before = np.searchsorted(x, knots[on_row]) - 1
    low = np.maximum(np.where(before < 0, 0, x[before]), knots[on_row - 1])
    high = np.minimum(np.append(x, 1)[before + 1], knots[on_row + 1])
    for share in (1, 1e-3, 1e-7, 1e-10):
        moved = knots.copy()
        moved[on_row] += share * ((low + high) / 2 - knots[on_row])
        trial = solve_shared(outputs, [moved], clock)
        if trial.loss <= best.loss * (1 + 1e-6) + data.negligible:
            return trial
    return best


def _suits_running_sums(kind: AdditiveModel, data: WeightedData) -> bool:
    return data.norm == 2 and kind.is_plain and data.weight_span <= _WIDEST_WEIGHTS


def _some_rows(data: WeightedData, rng: np.random.Generator) -> WeightedData:
    return data.rows(np.sort(rng.permutation(len(data.y))[:_MOST_ROWS]))


def _solved(
    outputs: Sequence[SharedOutput], starts: list[list[Floats]], clock: Clock
) -> Iterator[KnotSolution]:
    """The solution on each set of knots. When the time is up, one that is feasible is the last."""
    for knots in starts:
        yield (solution := solve_shared(outputs, knots, clock))
        if not clock.left and solution.loss < math.inf:
            return


def _ranked(
    outputs: Sequence[SharedOutput], starts: list[list[Floats]], clock: Clock
) -> list[KnotSolution]:
    """The distinct solutions on these sets of knots, the best first."""
    distinct = {f"{each.loss:.10g}": each for each in _solved(outputs, starts, clock)}
    return sorted(distinct.values(), key=loss_of)


def _improve(outputs: Sequence[SharedOutput], best: KnotSolution, clock: Clock) -> KnotSolution:
    """Move the knots to where separate lines cross, and then each a little to either side."""

    def better(best: KnotSolution, knots: list[Floats]) -> KnotSolution:
        with suppress(OutOfTime):
            clock.require_time()
            return min(best, solve_shared(outputs, knots, clock), key=loss_of)
        return best

    step, (kind, data, _) = 0.25, outputs[0]
    for _ in range(_MOST_ROUNDS):
        if step <= 1e-3 or best.loss <= data.negligible or not clock.step():
            break
        before = best.loss
        if not kind.jumps:
            target = _crossings(outputs, best.knots, clock)
            for share in (1, 0.5, 0.25):
                trial = [a + share * (b - a) for a, b in zip(best.knots, target, strict=True)]
                best = better(best, trial)
                if best.loss < before:
                    break
        if best.loss < before * (1 - 1e-3):
            continue
        inner = [(j, i) for j, edges in enumerate(best.knots) for i in range(1, len(edges) - 1)]
        for (j, i), side in product(inner, (-1, 1)):
            trial = [edges.copy() for edges in best.knots]
            trial[j][i] += step * (trial[j][i + side] - trial[j][i])
            best = better(best, trial)
        if best.loss >= before * (1 - 1e-3):
            step /= 4
    return best


def _crossings(outputs: Sequence[SharedOutput], knots: list[Floats], clock: Clock) -> list[Floats]:
    apart = AdditiveModel((Shape(),) * len(knots), jumps=True)
    values = [each.height * apart.solve(each.data, knots, clock).values for each in outputs]
    if not all(map(len, values)):
        return knots
    moved = []
    for edges, own in zip(knots, apart.split(knots, np.column_stack(values)), strict=True):
        width = np.diff(edges)
        move = to_crossings(own[::2].T, own[1::2].T, width)
        moved.append(edges + np.pad(move.clip(-0.49 * width[:-1], 0.49 * width[1:]), 1))
    return moved


def _starts(
    kind: AdditiveModel, data: WeightedData, some: WeightedData, pieces: list[int], clock: Clock
) -> list[list[Floats]]:
    """Even knots, and least-squares knots for three kinds of target.

    These are a fine fit that obeys the constraints, the data, and the data reweighted.
    """
    starts = [[np.linspace(0, 1, count + 1) for count in pieces]]
    if not clock.left and kind.through is None and kind.support is None:
        return starts
    fine = [
        np.union1d(np.quantile(x, np.linspace(0, 1, 41), method="lower"), [0, 1]) for x in some.x.T
    ]
    if kind.through is not None:
        fine = [np.union1d(fine[0], kind.through[:, 0])]
    smooth = kind._replace(min_width=0.0, jumps=False, support=None)
    guide = smooth.solve(some, fine, clock).values
    if not len(guide):
        return starts
    terms = np.column_stack(list(map(np.interp, data.x.T, fine, smooth.split(fine, guide))))
    left_over, weight = data.y - terms.sum(axis=1), data.weight
    if not data.is_even:
        squared = weight if data.norm == 2 else weight**2
        targets = zip(data.x.T, terms.T + left_over, pieces, strict=True)
        starts.append([_at_jumps(x, y, squared, count) for x, y, count in targets])
    for noise in (0, 1) if data.norm == 2 else (0, 1, 1, 1):
        knots = [
            _knots_of(kind, x, term + noise * left_over, weight, count, clock)[0]
            for x, term, count in zip(data.x.T, terms.T, pieces, strict=True)
        ]
        starts.append(knots)
        if not clock.left:
            break
        if noise and data.norm != 2 and len(values := kind.solve(some, knots, clock).values):
            miss = np.abs(data.y - kind.design(knots, data.x) @ values)
            miss = np.maximum(miss / (miss.mean() + 1e-12), 0.05)
            weight = data.weight / miss if data.norm == 1 else weight * miss
    return starts


def _knots_of(
    kind: AdditiveModel, x: Floats, y: Floats, weight: Floats, pieces: int, clock: Clock
) -> list[Floats]:
    """Least-squares knots, the best first. Forced points of a single output are heavy rows."""
    if kind.through is not None and y.ndim == 1:
        x, y = np.append(x, kind.through[:, 0]), np.append(y, kind.through[:, 1])
        weight = np.append(weight, np.full(len(kind.through), 100 * weight.sum()))
    order = np.argsort(x, kind="stable")
    sums = RunningSums(x[order], y[order], weight[order], kind.has_room, kind.jumps)
    if pieces > _FEW_PIECES:
        return many_knots(sums, pieces, clock)
    return few_knots(sums, pieces, clock)


def _at_jumps(x: Floats, y: Floats, weight: Floats, pieces: int) -> Floats:
    """Where the best separate lines end. Unlike running sums, this keeps the lightest rows."""
    order = np.argsort(x, kind="stable")
    distinct = WeightedData(x[order, None], y[order], weight[order], 2).merged()[0]
    count = min(len(distinct.y), _ROWS_FOR_WIDE_WEIGHTS)
    if count < 2 * pieces:
        return np.linspace(0, 1, pieces + 1)
    some = distinct.rows(np.linspace(0, len(distinct.y) - 1, count).astype(np.intp))
    first_rows = SegmentLines(some.x[:, 0], some.y, some.weight).best_starts(pieces)
    return np.concatenate([[0], (some.x[first_rows - 1, 0] + some.x[first_rows, 0]) / 2, [1]])
