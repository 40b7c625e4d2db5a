"""Fit curves on given breakpoints, and convert between scaled knots and the user's curves."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, show_range
from pyomo_pwlx._functions.arrays import Floats, finite_array
from pyomo_pwlx._functions.curves.convexity import lower_hull
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.planes import MaxAffine
from pyomo_pwlx._functions.separable import Separable
from pyomo_pwlx._regression.rows import sparse_rows
from pyomo_pwlx._types import Unchecked
from pyomo_pwlx.fit._curves.additive import AdditiveModel, KnotSolution
from pyomo_pwlx.fit._exact_phase import finish_fixed
from pyomo_pwlx.fit._limits import require_few_vertices
from pyomo_pwlx.fit._proof.model import Candidate, ExactModel, fixed_pieces_model
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample, Shape, warn_of_no_data
from pyomo_pwlx.fit._settings import SearchSettings
from pyomo_pwlx.fit._thin_data import steadied


def read_breakpoints(name: str, given: Unchecked) -> Floats:
    edges = finite_array(name, given)
    if edges.ndim != 1 or len(edges) < 2 or len(np.unique(edges)) < len(edges):
        raise DataError(
            f"{name} is {given!r}. Give 2 or more distinct numbers, both ends included."
        )
    return np.sort(edges)


def to_candidate(
    sample: Sample,
    kind: AdditiveModel,
    solution: KnotSolution,
    single: bool,
    edges: list[Floats] | None = None,
) -> Candidate:
    """The solution as a function in the user's units.

    A Curve if `single`, or else a Separable. `edges` are the knots as the user gave them.
    """
    if edges is None:
        spans = zip(sample.lower, sample.width, sample.upper, solution.knots, strict=True)
        edges = [np.append(low + width * knots[:-1], top) for low, width, top, knots in spans]
    x = [kind.vertices(each) for each in edges]
    values = kind.split(solution.knots, sample.height * solution.values)
    values[0] = kind.regularisation.clip(values[0] + sample.level)
    curves = list(map(Curve, x, map(_in_shape, x, values, kind.shapes)))
    function, penalty = curves[0] if single else Separable(curves), 0.0
    if kind.regularisation.smoothing:
        regression = kind.regression(solution.knots, sample.data.x[:1])
        penalty = regression.penalty_of(sample.data, solution.values) * sample.loss_unit
    if not kind.jumps:
        terms = [
            np.interp(at, each.x, each.y) for at, each in zip(sample.inputs.T, curves, strict=True)
        ]
        return Candidate(function, np.sum(terms, axis=0), penalty)
    design = kind.design(solution.knots, sample.to_unit(sample.inputs))
    return Candidate(function, design @ _in_shape(x[0], values[0], kind.shape), penalty)


def _in_shape(x: Floats, y: Floats, shape: Shape) -> Floats:
    """The values, moved so that they have the shape exactly.

    A solver's values have their shape only to its tolerance, which shows on a narrow piece.
    """
    bend, trend = shape
    if trend:
        y = trend * np.maximum.accumulate(trend * y)
    return bend * lower_hull(x, bend * y) if bend and np.diff(x).all() else y


def fit_on_breakpoints(
    sample: Sample, kind: AdditiveModel, edges: list[Floats], single: bool, settings: SearchSettings
) -> Fit:
    clock = settings.clock
    is_plain = sample.is_even_squares and len(edges) == 1 and not kind.is_constrained
    require_few_vertices(sum(map(len, edges)), is_plain)
    knots = [
        (each - low) / width
        for each, low, width in zip(edges, sample.lower, sample.width, strict=True)
    ]
    regression = kind.regression(knots, sample.data.x)
    best = regression.prove(sample.data, clock)
    clock.step()
    if best is None:
        raise DataError(
            "No curve on these breakpoints has the shape, keeps the bounds and passes through the "
            "forced points. Add breakpoints, or force fewer points."
        )
    for own, given, x in zip(knots, edges, sample.data.x.T, strict=True):
        x = np.sort(x)
        inside = np.searchsorted(x, own[1:]) - np.searchsorted(x, own[:-1], side="right")
        on_knot = np.isin(own, x)
        is_empty = (inside == 0) & ~(on_knot[:-1] & on_knot[1:])
        if is_empty.any() and not kind.regularisation.smoothing:
            warn_of_no_data(f"the piece {show_range(*given[is_empty.argmax() :][:2])}")

    def candidate(values: Floats) -> Candidate:
        return to_candidate(sample, kind, KnotSolution(math.nan, knots, values), single, edges)

    def build(clock: Clock) -> ExactModel:
        identity = sparse_rows(np.ones(1), np.c_[: len(best.unknowns)], len(best.unknowns))
        exact = fixed_pieces_model(sample, regression, best.unknowns, identity, candidate, clock)
        if not single:
            exact.model.del_component("value_at")  # The parts' values mean nothing on their own.
        return exact

    steady = steadied(sample, regression, best.unknowns, kind.regularisation, clock)
    if steady is not best.unknowns:
        settings = settings.heuristic()  # A named solver would bring back the plain optimum.
    return finish_fixed(sample, candidate(steady), best.bound, build, settings)


def steadied_on_knots(
    sample: Sample, kind: AdditiveModel, found: KnotSolution, clock: Clock
) -> KnotSolution:
    """The solution, with any values that rest on too little data brought to the trend."""
    regression = kind.regression(found.knots, sample.data.x)
    values = steadied(sample, regression, found.values, kind.regularisation, clock)
    return KnotSolution(regression.loss(sample.data, values), found.knots, values)


def bound_on_knots(sample: Sample, kind: AdditiveModel, knots: list[Floats], clock: Clock) -> float:
    """What is proved of the best curves on these knots, in the user's units."""
    proved = kind.regression(knots, sample.data.x).prove(sample.data, clock)
    return 0.0 if proved is None else proved.bound * sample.loss_unit


def knots_of_lines(lines: Floats) -> Floats:
    """The knots in the unit interval of the greatest of the lines (slope, intercept)."""
    kinks = cast(Curve, MaxAffine(*lines.T)._simplest()).x
    return np.union1d(kinks[(kinks > 1e-9) & (kinks < 1 - 1e-9)].round(12), [0, 1])
