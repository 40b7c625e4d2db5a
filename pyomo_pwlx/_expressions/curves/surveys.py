"""A first look at a function of one input: where it is defined, its range, kinks and bends."""

from __future__ import annotations

import math
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._approximate.formula import ApproximationFailure, ErrorBand, Formula
from pyomo_pwlx._approximate.sampling import sample_adaptively
from pyomo_pwlx._expressions.curves import spikes
from pyomo_pwlx._expressions.curves.term_functions import finite_values, require_no_pole
from pyomo_pwlx._expressions.evaluation import evaluate, is_strictly_defined, value_at
from pyomo_pwlx._expressions.intervals import Range
from pyomo_pwlx._expressions.nodes import Node, leaves
from pyomo_pwlx._formulations.rows.problem import Bounds
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR

#: The first knots are off by about this share of the function's height.
FIRST_ERROR = 3e-3
#: No two knots are closer than this share of the range.
CLOSEST = 1e-8
_INTERVALS = 1024


def sampled_range(function: Node, span: Range) -> Range:
    """A range that holds the function's values. Raises an ApproximationFailure at a pole."""
    span = defined_part(function, span)
    if is_a_point(span):
        y = finite_values(function, np.array(span))
        return float(y.min()), float(y.max())
    y = finite_values(function, first_knots(function, span)[0])
    room = 0.01 * np.ptp(y) + 10 * FIRST_ERROR * survey(function, span).height
    return float(y.min() - room), float(y.max() + room)


def defined_part(function: Node, span: Range) -> Range:
    """The range without any ends on which the function is undefined, if it has a limit there."""
    if all(_is_defined(function, end) for end in span):
        return span
    inside = [at for at in np.linspace(*span, 65).tolist() if _is_defined(function, at)]
    if not inside:
        raise ApproximationFailure("", "undefined", np.array(span[:1]))
    return _border(function, inside[0], span[0]), _border(function, inside[-1], span[1])


def is_a_point(span: Range) -> bool:
    """Whether the range is a single point, but for rounding."""
    return span[1] - span[0] <= 1e-11 * abs(span[1])


def _is_defined(function: Node, at: float) -> bool:
    point = np.array([at])
    return math.isfinite(value_at(function, point)) and is_strictly_defined(function, point)


def _border(function: Node, inside: float, outside: float) -> float:
    if _is_defined(function, outside):
        return outside
    values = []
    for _ in range(64):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if _is_defined(function, middle) else (inside, middle)
        values.append(value_at(function, np.array([inside])))
    if abs(values[-1] - values[32]) > 1e-2 * (1 + abs(values[32])):
        raise ApproximationFailure("", "undefined", np.array([outside]))
    return inside


class Survey(NamedTuple):
    """What even samples and interval arithmetic show of a function."""

    height: float  #: How far it is from its chord.
    spikes: Floats  #: The places of the spikes that the samples pass over.


@lru_cache(maxsize=1024)
@np.errstate(invalid="ignore", over="ignore")
def survey(function: Node, span: Range) -> Survey:
    x = np.linspace(*span, 257)
    y = finite_values(function, x)
    chord = np.linspace(y[0], y[-1], len(y))
    height = float(max(np.ptp(y - chord), 1e-6 * np.abs(y).max(), 1e-12))
    (more,) = spikes.probes(function, _cells_between(x), FIRST_ERROR * height)
    values = evaluate(function, [more])
    more, values = more[np.isfinite(values)], values[np.isfinite(values)]
    cells, off = np.searchsorted(x[1:-1], more), np.abs(values - np.interp(more, x, y))
    bends = np.pad(np.abs(np.diff(y, 2)), 1)
    height = float(off.max(initial=height))
    hidden = np.flatnonzero(off > FIRST_ERROR * height + bends[cells] + bends[cells + 1])
    worst_first = hidden[np.argsort(-off[hidden])]
    return Survey(height, more[worst_first[np.unique(cells[worst_first], return_index=True)[1]]])


def _cells_between(x: Floats) -> Bounds:
    return Bounds(x[None, :-1], x[None, 1:])


@lru_cache(maxsize=1024)
@np.errstate(invalid="ignore", over="ignore")
def first_knots(function: Node, span: Range) -> tuple[Floats, bool]:
    """Knots on the kinks and by the curvature, and whether the function is straight between."""
    seen = survey(function, span)
    band = ErrorBand(FIRST_ERROR * seen.height)
    lower, upper = np.array([span]).T
    formula = Formula(partial(finite_values, function), lower, upper, band)
    require_no_pole(function, formula)
    zeros = [-leaf.constant / leaf.form[0][1] for leaf in leaves(function)]
    marks = np.append(zeros, seen.spikes)
    try:
        samples = sample_adaptively(formula, _INTERVALS, marks)
    except ApproximationFailure:  # An end may be all but at a pole. One stretch then reaches it.
        inset = 100 * CLOSEST * (upper - lower)
        inner = formula._replace(lower=lower + inset, upper=upper - inset)
        samples = sample_adaptively(inner, _INTERVALS, marks)
    needed = np.append(0, np.cumsum(np.sqrt(samples.chord_errors())))
    if not math.isfinite(needed[-1]):  # Its values are close to overflowing.
        raise ApproximationFailure("", "undefined")
    corners = np.flatnonzero(samples.is_corner)
    knots = [lower, upper, samples.x[corners]]
    for first, last in pairwise(needed[corners]):
        places = np.linspace(first, last, math.ceil(last - first) + 1)[1:-1]
        knots.append(np.interp(places, needed, samples.x))
    x = np.unique(np.concatenate(knots))
    y = finite_values(function, x)
    rounding = 1e-9 * band.absolute + ROUNDING_ERROR * np.abs(samples.y).max()
    if samples.x[0] != x[0] or np.abs(np.interp(samples.x, x, y) - samples.y).max() > rounding:
        return x, False
    (more,) = spikes.probes(function, _cells_between(x), 1e3 * rounding)
    return x, bool((np.abs(np.interp(more, x, y) - evaluate(function, [more])) <= rounding).all())
