"""Read the spellings of a curve into one form: ascending points, and which are joined."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from pyomo_pwlx._errors import DataError, show, show_range
from pyomo_pwlx._functions.arrays import Bools, Floats, finite_array, without_empty_end
from pyomo_pwlx._functions.labels import in_order_of
from pyomo_pwlx._functions.quantities import AxisUnits, HasUnits, depth_of, without_units
from pyomo_pwlx._functions.thousands import thousands_hint
from pyomo_pwlx._types import Unchecked


def read_x(x: Unchecked) -> Floats:
    xs = finite_array("x", x)
    if xs.ndim != 1 or not len(xs):
        raise DataError(f"x has shape {xs.shape}. Give a flat list of one breakpoint or more.")
    return xs


def read_points(x: Unchecked, y: Unchecked) -> Floats:
    """One row (x, y1, ..., yk) per breakpoint, in the order given."""
    x, y = without_empty_end(x, in_order_of(x, y))
    xs, ys = read_x(x), finite_array("y", y)
    if ys.ndim not in (1, 2) or (ys.ndim == 2 and not ys.shape[1]):
        raise DataError(f"y has shape {ys.shape}. Give it shape (points,) or (points, outputs).")
    if len(xs) != len(ys):
        raise DataError(
            f"x has {len(xs)} values but y has {len(ys)}. Give one y, or one row of y, for each x."
        )
    points = np.empty((len(xs), 1 + ys.size // len(xs)))
    points[:, 0] = xs
    points[:, 1:] = ys.reshape(len(xs), -1)
    return points


def ascending(points: Floats, fill_jumps: bool) -> tuple[Floats, Bools]:
    """The points from left to right, and for each link whether it is a piece."""
    x = points[:, 0]
    rises = x[1:] > x[:-1]
    if rises.all():
        return points, rises
    steps = np.diff(x)
    if rises.any() and (steps < 0).any():
        moves = np.flatnonzero(steps)
        i = moves[rises[moves] != rises[moves[0]]][0] + 1
        raise DataError(
            f"x must ascend or descend, but turns back at x[{i}]={show(x[i])}, "
            f"after {show(x[i - 1])}. {thousands_hint(x) or 'Sort the points by x.'}"
        )
    if x[0] > x[-1]:
        points, steps = points[::-1], steps[::-1]
    return without_repeats(points, (steps != 0) | fill_jumps)


def without_repeats(points: Floats, joined: Bools) -> tuple[Floats, Bools]:
    """Merge neighbours that are the same point."""
    moves = (points[1:] != points[:-1]).any(axis=1)
    return points[np.append(True, moves)], joined[moves]


def read_points_and_units(x: Unchecked, y: Unchecked) -> tuple[Floats, AxisUnits]:
    try:
        return read_points(x, y), ()
    except HasUnits:
        xs, of_x = without_units("x", x, by_column=False)
        y = in_order_of(x, y)
        ys, of_y = without_units("y", y, by_column=depth_of(y) > 1)
        return read_points(xs, ys), of_x + of_y


def read_segments(segments: Unchecked) -> tuple[Floats, AxisUnits]:
    """The ends of the segments, each from left to right: (segments, 2, axes)."""
    spelling = "Write each segment as ((x0, y0), (x1, y1))."
    if not isinstance(segments, Iterable) or not (listed := list(segments)):
        raise DataError(f"segments is {segments!r}. Give one or more. {spelling}")
    ends: list[Floats] = []
    given = []
    for i, segment in enumerate(listed):
        try:
            (x0, y0), (x1, y1) = segment
        except (TypeError, ValueError):
            raise DataError(f"segments[{i}] is {segment!r}. {spelling}") from None
        given += [(x0, y0), (x1, y1)]
        try:
            pair, _ = read_points_and_units([x0, x1], [y0, y1])
        except DataError as error:
            raise DataError(f"segments[{i}]: {error}") from None
        if ends and pair.shape != ends[0].shape:
            raise DataError(
                f"segments[{i}] has {pair.shape[1] - 1} outputs but segments[0] has "
                f"{ends[0].shape[1] - 1}. Give each the same number."
            )
        ends.append(pair)
    points, units = read_points_and_units(*map(list, zip(*given, strict=True)))
    pairs = points.reshape(len(ends), 2, -1)
    return np.where(pairs[:, :1, :1] <= pairs[:, 1:, :1], pairs, pairs[:, ::-1]), units


def in_a_row(ends: Floats, may_overlap: bool) -> tuple[Floats, Bools] | None:
    """Segments as one chain with a break between each two. None if they overlap, and may."""
    order = sorted(range(len(ends)), key=lambda i: tuple(ends[i][:, 0]))
    for i, j in pairwise(order):
        if ends[j][0, 0] < ends[i][1, 0]:
            if may_overlap:
                return None
            raise DataError(
                f"segments[{i}] on {show_range(*ends[i][:, 0])} overlaps segments[{j}] on "
                f"{show_range(*ends[j][:, 0])}. Segments may share an end, but no more: "
                "shorten one, or give overlap=True if they are modes to choose from."
            )
    points = np.concatenate([ends[i] for i in order])
    return without_repeats(points, np.arange(len(points) - 1) % 2 == 0)


def read_end_slope(name: str, slope: Unchecked, n_outputs: int) -> Floats | None:
    """An end slope as one number per output."""
    if slope is None:
        return None
    slopes = finite_array(name, slope)
    if slopes.shape not in ((), (n_outputs,)):
        raise DataError(
            f"{name} is {slope!r}, but the curve has {n_outputs} output(s). "
            "Give one slope for all, or one for each."
        )
    return np.broadcast_to(slopes, n_outputs)
