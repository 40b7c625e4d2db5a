"""A curve for a term with conditions in it, which may jump, or have a value of its own at a point.

Samples could miss a narrow case. So the places at which a condition changes are worked out first.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Literal

import numpy as np

from pyomo_pwlx._approximate import curves
from pyomo_pwlx._approximate.curves import CurveApproximation
from pyomo_pwlx._approximate.formula import Formula, too_rough
from pyomo_pwlx._approximate.sampling import graded_points
from pyomo_pwlx._expressions.curves import spikes
from pyomo_pwlx._expressions.evaluation import evaluate
from pyomo_pwlx._expressions.nodes import Node, difference, leaves, operations_in
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

_POINTS_TO_SCAN = 4097
_HALVINGS = 70
_ROUNDS_FOR_SPIKES = 8
# As shares of the band's width: the highest spike that may escape, and the least miss that counts.
_UNSEEN, _UNSEEN_IF_EXACT, _OFF = 0.1, 1e-4, 5e-3
# They keep this share of a piece clear of its ends, where the formula may jump.
_INSET = 1e-7
# Closer than this to a threshold, rounding may decide a condition either way.
_CLEARANCE = 1e-10
_LAST_DIGITS = 1e-14
# The gap beside a jump: well above solvers' tolerances on 1, and their rounding on the input.
_GAP, _RELATIVE_GAP = 1e-5, 1e-7

#: How far short: not at all, a little, or as far as the next whole number.
Gap = Literal["none", "small", "whole"]
_Segment = tuple[tuple[float, float], tuple[float, float]]


def curve_with_conditions(
    node: Node, formula: Formula, gap: Gap, unit: float
) -> CurveApproximation:
    """The curve of a node of one input, with a break wherever a condition makes it jump.

    A solver would pick the better end of a jump, so the curve stops short of the end that the
    formula does not take. `unit` is the input's largest coefficient.
    """
    lower, upper = formula.lower.item(), formula.upper.item()
    marks = np.array([-leaf.constant / leaf.form[0][1] for leaf in leaves(node)])
    for each in reversed(list(operations_in(node))):
        if each.is_comparison:
            marks = np.append(marks, _zeros(difference(*each.arguments), marks, lower, upper))
    # 0.3, and not 0.30000000000000004: the formula's value must be taken where a solver will stop.
    short = np.array([float(f"{each:.12g}") for each in marks])
    marks = np.where(np.abs(short - marks) <= _LAST_DIGITS * np.abs(marks), short, marks)
    if gap == "whole":
        is_near = np.abs(marks - marks.round()) <= 2 * _CLEARANCE * np.maximum(np.abs(marks), 1)
        marks = np.where(is_near, marks.round(), marks)
    marks = np.unique(marks[(marks >= lower) & (marks <= upper)]) + 0.0
    clearance = _CLEARANCE * np.maximum(np.abs(marks), min(upper - lower, 1))
    if gap == "whole":  # A mark that was moved must keep its threshold within its clearance.
        clearance *= np.where(marks % 1 == 0, 4, 1)
    has_conditions = any(each.is_comparison for each in operations_in(node))
    breaks = _breaks(formula, marks, clearance) if has_conditions else {}

    parts = []
    for start, end in pairwise(sorted({lower, *breaks, upper})):
        inner = start + breaks.get(start, 0), end - breaks.get(end, 0)
        if inner[0] < inner[1]:
            own = formula._replace(lower=np.array(inner[:1]), upper=np.array(inner[1:]))
            curve, is_exact = _curve_over_spikes(node, own, marks)
            x = np.where(curve.x == inner[0], start, np.where(curve.x == inner[1], end, curve.x))
            parts.append(CurveApproximation(Curve(x, curve.y), is_exact))
    if not breaks and (np.diff(parts[0].curve.x) > 0).all():
        return parts[0]
    segments = [segment for part in parts for segment in part.curve.segments]
    whole = _with_true_ends(segments, list(breaks), formula, gap, unit)
    return CurveApproximation(Curve.from_segments(whole), all(part.is_exact for part in parts))


def _curve_over_spikes(node: Node, formula: Formula, marks: Floats) -> CurveApproximation:
    """A curve from samples, which is made again for as long as intervals show it to be off."""
    for _ in range(_ROUNDS_FOR_SPIKES):
        found = curve, is_exact = curves.quick_curve(formula, marks)
        starts = np.flatnonzero(np.diff(curve.x) > 0)
        left, right = curve.x[starts], curve.x[starts + 1]
        inset = _INSET * (right - left)
        pieces = Bounds((left + inset)[None], (right - inset)[None])
        sizes = np.minimum(np.abs(curve.y[starts]), np.abs(curve.y[starts + 1]))
        tolerances = formula.band.width(sizes) * (_UNSEEN_IF_EXACT if is_exact else _UNSEEN)
        (x,) = spikes.probes(node, pieces, tolerances)
        y, level = formula.evaluate(x), np.interp(x, curve.x, curve.y)
        low, high = (y, y) if is_exact else formula.band.edges(y)
        misses = np.maximum(low - level, level - high) - 8 * ROUNDING_ERROR * np.abs(curve.y).max()
        shares = misses / formula.band.width(y)
        off = np.flatnonzero(shares > (_UNSEEN_IF_EXACT if is_exact else _OFF))
        if not len(off):
            return found
        worst_first = x[off[np.argsort(-shares[off])]]
        _, in_each_piece = np.unique(np.searchsorted(curve.x, worst_first), return_index=True)
        marks = np.append(marks, worst_first[in_each_piece])
    raise too_rough(worst_first[:1])


def _breaks(formula: Formula, marks: Floats, clearance: Floats) -> dict[float, float]:
    """The marks at which the formula is not continuous, each with a step that is clear of it."""
    if not len(marks):
        return {}
    around = (marks + np.outer([-1, 0, 1], clearance)).clip(formula.lower, formula.upper)
    values = formula.evaluate(around)
    jumps = np.ptp(values, axis=0) > 1e-3 * formula.band.width(values[1]) + 1e-11 * np.abs(
        values[1]
    )
    return dict(zip(marks[jumps].tolist(), clearance[jumps].tolist(), strict=True))


def _with_true_ends(
    segments: list[_Segment], breaks: list[float], formula: Formula, gap: Gap, unit: float
) -> list[_Segment]:
    """The segments, with the formula's own value added at each break where no end has it."""
    ends = np.array(segments)
    stops = np.flatnonzero((ends[1:, 0] != ends[:-1, 1]).any(axis=1))
    width, lone = formula.upper.item() - formula.lower.item(), []
    for at in {*breaks, *ends[stops, 1, 0].tolist()}:
        value = formula.evaluate(np.array([at]))
        low, high = (edge.item() for edge in formula.band.edges(value))
        rounding, is_taken = 1e-6 * (high - low) + 1e-10 * abs(value.item()), False
        # A solver's tolerance would carry an end at 17.9999999 on to 18.
        is_reached = gap != "whole" or at % 1 == 0
        for piece, side in np.argwhere(ends[..., 0] == at).tolist():
            end, other = ends[piece, side], ends[piece, 1 - side]
            if is_reached and low - rounding <= end[1] <= high + rounding:
                is_taken = True
            elif gap != "none" and other[0] != at:
                length = abs(other[0] - at)
                if gap == "whole":  # Up to the next whole number, where a piece must still be.
                    size = min(
                        np.floor(at) + 1 - at if other[0] > at else at + 1 - np.ceil(at), length
                    )
                else:
                    size = min(_GAP * min(width, unit) + _RELATIVE_GAP * abs(at), length / 2)
                end += size / length * (other - end)
        if is_reached and not is_taken:
            lone.append(((at, value.item()), (at, value.item())))
    if gap == "whole":  # A piece with no whole number has shrunk to a point.
        ends = ends[(ends[:, 0, 0] < ends[:, 1, 0]) | (ends[:, 0, 0] % 1 == 0)]
    return [*ends.tolist(), *lone]


def _zeros(node: Node, marks: Floats, lower: float, upper: float) -> Floats:
    """Where the node changes its sign, or comes closest to doing so."""

    def value(x: Floats) -> Floats:
        return np.nan_to_num(evaluate(node, [x]))

    x = np.linspace(lower, upper, _POINTS_TO_SCAN)
    x = np.union1d(x, graded_points(np.append(marks, [lower, upper]), lower, upper))
    size = np.abs(value(x))
    dips = np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))
    bottoms = _lowest(lambda at: np.sign(value(x[dips])) * value(at), x[dips], x[dips + 2])
    x = np.union1d(x, bottoms)
    signs = np.sign(value(x))
    changes = np.flatnonzero(signs[1:] != signs[:-1])
    a, b, sign = x[changes], x[changes + 1], signs[changes]
    for _ in range(_HALVINGS):
        middle = (a + b) / 2
        is_before = np.sign(value(middle)) == sign
        a, b = np.where(is_before, middle, a), np.where(is_before, b, middle)
    return np.where(np.abs(value(a)) <= np.abs(value(b)), a, b)


def _lowest(height: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
    for _ in range(_HALVINGS if len(a) else 0):
        left, right = a + 0.45 * (b - a), b - 0.45 * (b - a)
        falls = height(left) > height(right)
        a, b = np.where(falls, left, a), np.where(falls, b, right)
    return (a + b) / 2
