"""The MIPs for the greatest of some planes, (3.12) to (3.15), and for a sum of such, (3.18)-(3.19).

The first is the second with one term that takes all inputs. A concave fit is the mirror image of a
convex one. The inputs are in the unit box, so not negative, as (3.18f) needs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from pyomo import core as pyo

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._types import PyomoBlock, PyomoVariable
from pyomo_pwlx.fit._proof.model import (
    Candidate,
    ExactModel,
    add_planes,
    add_residuals,
    dot,
    new_model,
    values_of,
)
from pyomo_pwlx.fit._sample import Sample, Shape


def planes_model(
    sample: Sample,
    shapes: Sequence[Shape],
    start: list[Floats],
    candidate: Callable[[list[Floats]], Candidate],
    clock: Clock,
) -> ExactModel:
    """The MIP for a sum of terms, each the greatest or the least of some planes.

    `start` has, for each term, rows (slopes..., intercept) whose greatest is `bend` times it.
    """
    data, separable = sample.data, len(start) > 1
    start = [planes[np.lexsort((-planes[:, -1], planes[:, 0]))] for planes in start]
    inputs = [data.x[:, [j]] for j in range(len(start))] if separable else [data.x]
    distinct, where = zip(*(np.unique(x, axis=0, return_inverse=True) for x in inputs), strict=True)
    points = [np.column_stack([x, np.ones(len(x))]) for x in distinct]
    heights = [x @ planes.T for x, planes in zip(points, start, strict=True)]
    tops = [h.max(axis=1)[rows.ravel()] for h, rows in zip(heights, where, strict=True)]
    bends = [shape.bend for shape in shapes]
    at_start = np.dot(bends, tops)
    # No bound on how far a plane lies below the top is known in advance. This one is a guess.
    big = 4 * max(1.0, *(float(np.ptp(h)) for h in heights))

    options = [h.shape[1] for h in heights for _ in h]
    m = new_model(
        "fit of planes",
        clock,
        options,
        np.concatenate([h.argmax(axis=1) for h in heights]).tolist(),
    )
    keys = [(t, k, j) for t, planes in enumerate(start) for k, j in np.ndindex(planes.shape)]
    m.plane = pyo.Var(keys)
    m.top = pyo.Var(range(len(options)))
    m.above, m.order = pyo.ConstraintList(), pyo.ConstraintList()
    variables = [
        [list(m.plane[t, k, :]) for k in range(len(planes))] for t, planes in enumerate(start)
    ]
    first = np.cumsum([0, *map(len, points)]).tolist()
    for t, planes in enumerate(variables):
        for group, x in clock.paced(enumerate(points[t], first[t])):
            top, values = m.top[group], [dot(x, plane) for plane in planes]
            for k, value in enumerate(values):
                m.above.add(top >= value)
                m.big_m.add(top <= value + big * (1 - m.choice[group, k]))
                m.bounded.add(value + 2 * big >= 0)
            if len(values) > 1:
                m.bounded.add(top + 2 * big <= sum(value + 2 * big for value in values))
        _add_order(m, planes, shapes[t], anchored=t > 0)

    fitted = [
        sum(bend * m.top[first[t] + int(where[t].flat[i])] for t, bend in enumerate(bends))
        for i in clock.paced(range(len(data.y)))
    ]
    add_residuals(m, sample, data.loss(at_start), fitted, clock)
    if separable:
        scale = (np.array(bends) * sample.height / sample.width).tolist()
        pairs = [(k, j) for j, planes in enumerate(variables) for k in range(len(planes))]
        m.slope = pyo.Expression(pairs, rule=lambda m, k, j: scale[j] * variables[j][k][0])
    else:
        add_planes(m, sample, [[bends[0] * each for each in plane] for plane in variables[0]])

    def read() -> Candidate:
        flat = np.split(values_of(m.plane), np.cumsum([planes.size for planes in start])[:-1])
        return candidate([each.reshape(p.shape) for each, p in zip(flat, start, strict=True)])

    return ExactModel(m, read, proved=False)


def _add_order(
    m: PyomoBlock, planes: list[list[PyomoVariable]], shape: Shape, anchored: bool
) -> None:
    for before, after in pairwise(planes):
        m.order.add(before[0] <= after[0])
        if len(before) == 2:
            m.order.add(before[1] >= after[1])
    if anchored:
        m.order.add(planes[0][-1] == 0)
    if shape.trend:
        for slope in (slope for plane in planes for slope in plane[:-1]):
            m.shape.add(shape.bend * shape.trend * slope >= 0)
