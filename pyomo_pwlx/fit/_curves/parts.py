"""Between the user's breakpoints and curves, and the scaled knots and values of an Additive."""

from __future__ import annotations

import math

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, show_range
from pyomo_pwlx._functions.arrays import Floats, finite_array
from pyomo_pwlx._functions.curves.convexity import lower_hull
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.separable import Separable
from pyomo_pwlx._types import PyomoSolver, Unchecked
from pyomo_pwlx.fit._curves.additive import Additive, Solution
from pyomo_pwlx.fit._proof.model import Candidate, Exact, fixed_pieces_model
from pyomo_pwlx.fit._result import Fit, finish_fixed
from pyomo_pwlx.fit._sample import Sample, Shape, warn_of_no_data


def read_breakpoints(name: str, given: Unchecked) -> Floats:
    edges = finite_array(name, given)
    if edges.ndim != 1 or len(edges) < 2 or len(np.unique(edges)) < len(edges):
        raise DataError(
            f"{name} is {given!r}. Give 2 or more distinct numbers, both ends included."
        )
    return np.sort(edges)


def to_candidate(
    sample: Sample,
    kind: Additive,
    solution: Solution,
    single: bool,
    edges: list[Floats] | None = None,
) -> Candidate:
    """A Curve if `single`, or else a Separable. `edges` are the knots as the user gave them."""
    if edges is None:
        spans = zip(sample.lower, sample.width, sample.upper, solution.knots, strict=True)
        edges = [np.append(low + width * knots[:-1], top) for low, width, top, knots in spans]
    x = [kind.vertices(each) for each in edges]
    values = np.split(sample.height * solution.values, np.cumsum(list(map(len, x)))[:-1])
    values[0] = values[0] + sample.level
    curves = [Curve(at, _in_shape(at, own, kind.shape)) for at, own in zip(x, values, strict=True)]
    function = curves[0] if single else Separable(curves)
    if not kind.jumps:
        return Candidate(function, function(sample.inputs[:, 0] if single else sample.inputs))
    design = kind.design(solution.knots, sample.to_unit(sample.inputs))
    return Candidate(function, sample.to_output(design @ solution.values))


def _in_shape(x: Floats, y: Floats, shape: Shape) -> Floats:
    """A solver's values have their shape only to its tolerance, which shows on a narrow piece."""
    bend, trend = shape
    if trend:
        y = trend * np.maximum.accumulate(trend * y)
    return bend * lower_hull(x, bend * y) if bend and np.diff(x).all() else y


def fit_on_breakpoints(
    sample: Sample,
    kind: Additive,
    edges: list[Floats],
    single: bool,
    solver: PyomoSolver,
    clock: Clock,
) -> Fit:
    knots = [
        (each - low) / width
        for each, low, width in zip(edges, sample.lower, sample.width, strict=True)
    ]
    best = kind.solve(sample.data, knots)
    clock.step()
    if math.isinf(best.loss):
        raise DataError(
            "No curve on these breakpoints has the shape and passes through the forced points. "
            "Add breakpoints, or force fewer points."
        )
    for own, given, x in zip(knots, edges, sample.data.x.T, strict=True):
        x = np.sort(x)
        inside = np.searchsorted(x, own[1:]) - np.searchsorted(x, own[:-1], side="right")
        on_knot = np.isin(own, x)
        for i in np.flatnonzero((inside == 0) & ~(on_knot[:-1] & on_knot[1:]))[:1]:
            warn_of_no_data(f"the piece {show_range(given[i], given[i + 1])}")

    def candidate(values: Floats) -> Candidate:
        return to_candidate(sample, kind, best._replace(values=values), single, edges)

    def build() -> Exact:
        regression = kind.regression(knots, sample.data.x)
        exact = fixed_pieces_model(
            sample, regression, best.values, np.eye(len(best.values)), candidate
        )
        if not single:
            exact.model.del_component("value_at")  # The parts' values mean nothing on their own.
        return exact

    return finish_fixed(sample, candidate(best.values), build, solver)
