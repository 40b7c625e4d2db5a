"""A MIP for a curve with free breakpoints.

Each distinct x is on one of the lines, and the lines follow each other from left to right. For a
continuous curve, two neighbours cross between the last x of one and the first of the next: their
difference changes sign there, one way if the curve turns up and the other way if it turns down.
A monotone curve with jumps needs the jump to go the right way at one end of that stretch.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from pyomo import core as pyo

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats, Ints
from pyomo_pwlx._types import PyomoBlock, PyomoExpression, PyomoVariable
from pyomo_pwlx.fit._curves.additive import AdditiveModel, KnotSolution
from pyomo_pwlx.fit._proof.model import (
    Candidate,
    ExactModel,
    add_planes,
    add_residuals,
    new_model,
    values_of,
)
from pyomo_pwlx.fit._sample import Sample


def curve_model(
    sample: Sample,
    kind: AdditiveModel,
    start: KnotSolution,
    candidate: Callable[[KnotSolution], Candidate],
    clock: Clock,
) -> ExactModel:
    forced = np.zeros((0, 2)) if kind.through is None else kind.through
    x, where = np.unique(np.append(sample.data.x, forced[:, 0]), return_inverse=True)
    count, pieces = len(x), len(start.knots[0]) - 1
    turns = (pieces - 1) * bool(kind.shape.trend if kind.jumps else not kind.shape.bend)
    on_piece = np.searchsorted(start.knots[0][1:-1], x, side="right").tolist()
    m = new_model("curve fit", clock, [pieces] * count + [2] * turns, on_piece + [0] * turns)
    m.line = pyo.Var(range(pieces), [0, 1])
    m.height = pyo.Var(range(count))
    m.order, m.forced = pyo.ConstraintList(), pyo.ConstraintList()
    big = 4 / max(np.diff(x).min(), 1e-3)  # A guess, for a solver that needs one.
    z, xs = m.choice, x.tolist()

    def line(k: int, at: float) -> PyomoExpression:
        return m.line[k, 0] * at + m.line[k, 1]

    def require(body: PyomoExpression, *conditions: PyomoVariable) -> None:
        m.big_m.add(body <= big * (len(conditions) - sum(conditions)))

    m.order.add(z[0, 0] == 1)
    for i, k in clock.paced(np.ndindex(count, pieces)):
        require(m.height[i] - line(k, xs[i]), z[i, k])
        require(line(k, xs[i]) - m.height[i], z[i, k])
        if i == 0:
            continue
        m.order.add(z[i, k] <= sum(z[i - 1, j] for j in range(max(k - 1, 0), k + 1)))
        m.order.add(z[i - 1, k] <= sum(z[i, j] for j in range(k, min(k + 2, pieces))))
        if k == 0:
            continue
        if not kind.jumps:
            for way in (kind.shape.bend,) if kind.shape.bend else (1, -1):
                here = [z[i - 1, k - 1], z[i, k]]
                if turns:
                    here.append(z[count + k - 1, way < 0])
                require(way * (line(k, xs[i - 1]) - line(k - 1, xs[i - 1])), *here)
                require(way * (line(k - 1, xs[i]) - line(k, xs[i])), *here)
        elif kind.shape.trend:
            for end in (0, 1):
                fall = kind.shape.trend * (line(k - 1, xs[i - 1 + end]) - line(k, xs[i - 1 + end]))
                require(fall, z[i - 1, k - 1], z[i, k], z[count + k - 1, end])
    m.order.add(z[count - 1, pieces - 1] == 1)
    _add_shape(m, kind, x)
    heights = [m.height[i] for i in where.tolist()]
    for height, value in zip(heights[len(sample.data.y) :], forced[:, 1].tolist(), strict=True):
        m.forced.add(height == value)
    add_residuals(m, sample, min(start.loss, len(heights)), heights[: len(sample.data.y)], clock)
    add_planes(m, sample, [list(m.line[k, :]) for k in range(pieces)])

    def read() -> Candidate:
        piece = values_of(z)[: count * pieces].reshape(count, pieces).argmax(axis=1)
        return candidate(_solution(x, piece, values_of(m.line).reshape(-1, 2), kind))

    return ExactModel(m, read, proved=False)


def _add_shape(m: PyomoBlock, kind: AdditiveModel, x: Floats) -> None:
    """Add the rows for monotonicity and convexity.

    The rows on the heights follow from the others, but hold before any choice is made.
    """
    bend, trend = kind.shape
    rises = [m.height[i + 1] - m.height[i] for i in range(len(x) - 1)]
    if trend:
        for rise in [*m.line[:, 0], *rises]:
            m.shape.add(trend * rise >= 0)
    if bend:
        widths = np.diff(x).tolist()
        for i in range(1, len(rises)):
            share = widths[i] / (widths[i - 1] + widths[i])
            m.shape.add(bend * ((1 - share) * rises[i] - share * rises[i - 1]) >= 0)


def _solution(x: Floats, piece: Ints, lines: Floats, kind: AdditiveModel) -> KnotSolution:
    last = np.flatnonzero(np.diff(piece))
    slope, level = lines[piece[[0, *last + 1]]].T
    inner = (x[last] + x[last + 1]) / 2
    if kind.jumps:
        wrong = kind.shape.trend * (np.diff(slope) * inner + np.diff(level)) < 0
        towards = np.sign(kind.shape.trend * np.diff(slope)) * (0.5 - 1e-9)
        inner += wrong * towards * (x[last + 1] - x[last])
    else:
        bend = np.diff(slope)
        crossing = -np.diff(level) / np.where(bend == 0, 1, bend)
        inner = np.where(bend == 0, inner, crossing.clip(x[last], x[last + 1]))
    knots = np.concatenate([[0], inner, [1]])
    ends = level[:, None] + slope[:, None] * np.column_stack([knots[:-1], knots[1:]])
    if kind.jumps:
        return KnotSolution(np.nan, [knots], ends.ravel())
    apart = np.diff(knots, prepend=-1) > 1e-12
    return KnotSolution(
        np.nan, [np.append(knots[apart][:-1], 1)], np.append(ends[:, 0], ends[-1, 1])[apart]
    )
