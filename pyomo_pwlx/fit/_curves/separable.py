"""Fit a sum of curves, one for each input."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats, read_count
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.planes import MaxAffine
from pyomo_pwlx._functions.separable import Separable
from pyomo_pwlx._types import PyomoSolver, Unchecked
from pyomo_pwlx.fit._curves.additive import AdditiveModel, KnotSolution
from pyomo_pwlx.fit._curves.fixed_breakpoints import (
    bound_on_knots,
    fit_on_breakpoints,
    knots_of_lines,
    read_breakpoints,
    steadied_on_knots,
    to_candidate,
)
from pyomo_pwlx.fit._curves.knot_search import SharedOutput, search_knots
from pyomo_pwlx.fit._exact_phase import ExactPhase
from pyomo_pwlx.fit._limits import require_few_pieces
from pyomo_pwlx.fit._proof.model import Candidate, ExactModel
from pyomo_pwlx.fit._proof.planes_model import planes_model
from pyomo_pwlx.fit._regularisation import read_regularisation
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample, Shape, is_exact, read_seed, read_shape
from pyomo_pwlx.fit._settings import SearchSettings, time_to_search


def separable(
    X: ArrayLike,
    y: ArrayLike,
    pieces: Unchecked = None,
    *,
    breakpoints: Unchecked = None,
    smoothing: float | None = None,
    norm: int | str = 2,
    weights: ArrayLike | None = None,
    shape: Unchecked = "convex",
    method: str = "heuristic",
    time_limit: float | None = None,
    seed: int | None = 0,
    solver: PyomoSolver = None,
    progress: bool = False,
    as_written: bool = False,
) -> Fit:
    """A Separable of curves over the range of the data. Give `pieces` or `breakpoints`.

    Args:
        pieces: The most pieces of each curve: one number, or one for each input.
        breakpoints: For each input, fixed breakpoints, both ends included.
        shape: Of every curve; or a dict with one for each input, by its number or column name.
            Free breakpoints with neither "convex" nor "concave" have no exact model.

    `help(pwlx.fit)` explains the keywords that all fits share.

    Example:
        >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1, 1, 1]
        >>> round(pwlx.fit.separable(X, y, pieces=1).objective, 6)
        0.25
    """
    whole = Clock(time_limit)
    sample = Sample("X", X, y, weights, norm, as_written)
    exact, rng = is_exact(method, solver if breakpoints is None else None), read_seed(seed)
    d = sample.inputs.shape[1]
    kind = AdditiveModel(
        _read_shapes(shape, X, d), regularisation=read_regularisation(sample, smoothing, None)
    )
    if (pieces is None) == (breakpoints is None):
        raise DataError("Give exactly one of pieces= and breakpoints=.")
    for column in range(d):
        sample.require_rows(2, "a curve", column)
    seconds = time_to_search(whole, len(sample.rows), finishing=2)
    with Clock(seconds, progress, "fit.separable") as clock:
        settings = SearchSettings(rng, clock, exact, solver)
        if breakpoints is not None:
            listed = _one_each("breakpoints", breakpoints, d)
            edges = [read_breakpoints(f"breakpoints[{j}]", each) for j, each in enumerate(listed)]
            sample.require_within(edges)
            return fit_on_breakpoints(sample, kind, edges, False, settings)
        if exact and not _has_model(kind):
            raise DataError(
                "method='exact' needs shape='convex' or 'concave' for each input of a separable "
                "fit, and no smoothing=."
            )
        listed = _one_each("pieces", pieces, d) if isinstance(pieces, Iterable) else [pieces] * d
        most = [len(np.unique(column)) - 1 for column in sample.data.x.T]
        asked = [read_count("pieces", each) for each in listed]
        require_few_pieces(sum(asked))
        counts = list(map(min, asked, most))
        return _free(sample, kind, counts, settings)


def _free(sample: Sample, kind: AdditiveModel, pieces: list[int], settings: SearchSettings) -> Fit:
    clock = settings.clock
    best, bends = (
        search_knots([SharedOutput(kind, sample.data)], pieces, settings),
        [each.bend for each in kind.shapes],
    )

    def from_lines(terms: list[Floats]) -> Candidate:
        knots = list(map(knots_of_lines, terms))
        parts = zip(bends, terms, knots, strict=True)
        values = np.concatenate([bend * MaxAffine(*lines.T)(x) for bend, lines, x in parts])
        return to_candidate(sample, kind, KnotSolution(math.nan, knots, values), False)

    def refit(found: Candidate) -> Candidate:
        """The paper's last step: fix the grid that the MIP has reached, and fit again."""
        parts = cast(Sequence[Curve], cast(Separable, found.function).parts)
        spans = zip(parts, sample.lower, sample.width, strict=True)
        solved = kind.solve(
            sample.data, [(part.x - low) / width for part, low, width in spans], clock
        )
        return found if math.isinf(solved.loss) else to_candidate(sample, kind, solved, False)

    def build(clock: Clock) -> ExactModel:
        lines = []
        for bend, x, y in zip(bends, best.knots, kind.split(best.knots, best.values), strict=True):
            slope = np.diff(y) / np.diff(x)
            lines.append(bend * np.column_stack([slope, y[:-1] - slope * x[:-1]]))
        return planes_model(sample, kind.shapes, lines, from_lines, clock)

    if not settings.exact:
        best = steadied_on_knots(sample, kind, best, clock)
    start, builder = to_candidate(sample, kind, best, False), build if _has_model(kind) else None
    if max(pieces) == 1:
        return Fit(sample, start, bound_on_knots(sample, kind, best.knots, clock), builder)
    return ExactPhase(sample, start, builder, refit).finish(settings)


def _has_model(kind: AdditiveModel) -> bool:
    return all(shape.bend for shape in kind.shapes) and not kind.regularisation.smoothing


def _read_shapes(given: Unchecked, X: Unchecked, d: int) -> tuple[Shape, ...]:
    """The shape of each input's curve.

    A list of words is for every input, as in the other fits. A list of lists has one each.
    """
    labels = list(getattr(X, "columns", ()))
    if hasattr(given, "to_dict") and list(given.index) != list(range(len(given))):
        given = given.to_dict()  # A Series whose labels mean something.
    if isinstance(given, Mapping):
        keys = labels if labels and set(given) == set(labels) else list(range(d))
        if set(given) != set(keys):
            raise DataError(
                f"shape has the keys {list(given)}. Give one for each of the inputs "
                f"{labels or keys}, with None for no shape."
            )
        return tuple(read_shape(given[key]) for key in keys)
    if isinstance(given, list | tuple) and not all(isinstance(each, str) for each in given):
        return tuple(map(read_shape, _one_each("shape", given, d)))
    advice = "For a shape for each input, give a dict such as {0: 'convex', 1: 'concave'}."
    return (read_shape(given, advice),) * d


def _one_each(name: str, given: Unchecked, d: int) -> list[Unchecked]:
    if not isinstance(given, Iterable) or len(listed := list(given)) != d:
        raise DataError(f"{name} is {given!r}. Give one entry for each of the {d} input(s).")
    return listed
