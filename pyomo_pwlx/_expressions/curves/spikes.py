"""What a node can do between its samples, by interval arithmetic on its values and slopes.

A cell on which the intervals leave room for a spike is divided, until they no longer do.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from pyomo_pwlx._expressions.derivatives import enclosures
from pyomo_pwlx._expressions.evaluation import evaluate
from pyomo_pwlx._expressions.nodes import Node
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats

#: By the number of inputs, into how many parts each side of a cell is divided.
_PARTS = {1: 8, 2: 4}
# No cell is divided once it is below this share of the whole range, or of its own coordinates.
_NARROWEST = 1e-10
# Where intervals are loose throughout, only so many more cells than at first stay open: the worst.
_MOST_CELLS = 1024
_LEVELS_FOR_DIPS = 4


def probes(node: Node, cells: Bounds, tolerance: Floats | float) -> Floats:
    """Points that show all that the node does within the cells, beyond being linear.

    Around each point, and on a cell that has none, it is linear to within the cell's `tolerance`.
    The ends of the cells, and the result, have a row for each input.
    """
    lower, widths = cells.lower, cells.upper - cells.lower
    d, count = lower.shape
    parts, tolerances = _PARTS.get(d, 2), np.broadcast_to(tolerance, count)
    offsets = np.array(list(product(range(parts), repeat=d))).T[:, None] / parts
    narrowest = _NARROWEST * np.abs(cells).max(axis=(0, 2), initial=0)[:, None]
    most, found = _MOST_CELLS + count * (d == 1), [np.zeros((d, 0))]
    while True:
        with np.errstate(all="ignore"):
            excess = _room_to_bend(node, lower, widths) / tolerances
        at = np.flatnonzero((excess > 1) & (widths > narrowest).any(axis=0))
        if not len(at):
            return np.hstack(found)
        at = at[np.argsort(-excess[at], kind="stable")[:most]]
        lower = (lower[:, at, None] + widths[:, at, None] * offsets).reshape(d, -1)
        widths = np.repeat(widths[:, at] / parts, parts**d, axis=1)
        tolerances = np.repeat(tolerances[at], parts**d)
        found.append(lower + widths / 2)


def _room_to_bend(node: Node, lower: Floats, widths: Floats) -> Floats:
    values, slopes = enclosures(node, list(map(Bounds, lower, lower + widths)))
    by_slopes = sum((each.upper - each.lower) * widths[j] / 4 for j, each in slopes.items())
    return np.fmin(by_slopes, values.upper - values.lower) + np.zeros(widths.shape[1])


def dips(
    node: Node, sign: int, x: Floats, y: Floats, enough: Floats, levels: int = _LEVELS_FOR_DIPS
) -> Floats:
    """How far to lower each sample, so that the lines between them stay below `sign` times a node.

    Each row of `x` ascends, and `y` has the values there, times `sign`. Room for a dip below the
    row's `enough` is ignored, as it would tilt the tangents of a convex node, and so cost its curve
    the convexity. More room is looked at closely. Where intervals give no bound, samples must do.
    """
    values, slopes = enclosures(node, [Bounds(x[:, :-1], x[:, 1:])])
    with np.errstate(all="ignore"):
        least, most = slopes[0] if sign > 0 else (-slopes[0].upper, -slopes[0].lower)
        # It is above a line from the left end at its least slope, and one to the right at its most.
        widths = np.diff(x)
        chords = np.clip(np.diff(y) / widths, least, most)
        by_slopes = np.abs(widths / (1 / (chords - least) + 1 / (most - chords)))
        by_values = np.array([y[:, :-1], y[:, 1:]]) - (values.lower if sign > 0 else -values.upper)
        at_ends = np.where(by_slopes <= by_values.mean(axis=0), by_slopes, by_values)
        depths = at_ends.mean(axis=0)
        is_loose = depths > enough[:, None]
        if not is_loose.any():
            return np.zeros_like(y)
        if levels:
            rows, columns = np.nonzero(is_loose)
            worst = np.argsort(-depths[rows, columns])[:_MOST_CELLS]
            rows, columns = rows[worst], columns[worst]
            finer = np.linspace(x[rows, columns], x[rows, columns + 1], _PARTS[1] + 1, axis=1)
            heights = sign * evaluate(node, [finer])
            below = np.linspace(heights[:, 0], heights[:, -1], _PARTS[1] + 1, axis=1) - heights
            wanted = np.maximum(enough[rows], below.max(axis=1) / 4)
            closer = (below + dips(node, sign, finer, heights, wanted, levels - 1)).max(axis=1)
            gains = closer < depths[rows, columns]
            at_ends[:, rows[gains], columns[gains]] = closer[gains]
            is_loose[rows, columns] = closer > enough[rows]
    left, right = np.where(is_loose & np.isfinite(at_ends), at_ends, 0)
    lowered = np.zeros_like(y)
    lowered[:, :-1] = left
    lowered[:, 1:] = np.maximum(lowered[:, 1:], right)
    return lowered
