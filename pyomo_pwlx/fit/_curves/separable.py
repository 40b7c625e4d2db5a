"""Fit a sum of curves, one for each input."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.planes import MaxAffine
from pyomo_pwlx._functions.separable import Separable
from pyomo_pwlx._types import PyomoSolver, Unchecked
from pyomo_pwlx.fit._curves.additive import Additive, Solution
from pyomo_pwlx.fit._curves.parts import fit_on_breakpoints, read_breakpoints, to_candidate
from pyomo_pwlx.fit._proof.model import Candidate, Exact
from pyomo_pwlx.fit._proof.planes_model import planes_model
from pyomo_pwlx.fit._result import Fit, finish
from pyomo_pwlx.fit._sample import Sample, is_exact, read_count, read_seed, read_shape


def separable(
    X: ArrayLike,
    y: ArrayLike,
    pieces: Unchecked = None,
    *,
    breakpoints: Unchecked = None,
    norm: int | str = 2,
    weights: ArrayLike | None = None,
    shape: Unchecked = "convex",
    method: str = "heuristic",
    time_limit: float | None = None,
    seed: int | None = 0,
    solver: PyomoSolver = None,
    progress: bool = False,
) -> Fit:
    """A Separable of curves over the range of the data. Give `pieces` or `breakpoints`.

    Args:
        pieces: The most pieces of each curve: one number, or one for each input.
        breakpoints: For each input, fixed breakpoints, both ends included.
        shape: Of every curve. Free breakpoints with neither "convex" nor "concave" have no exact
            model.
    """
    sample, wanted = Sample("X", X, y, weights, norm), read_shape(shape)
    exact, rng = is_exact(method, solver if breakpoints is None else None), read_seed(seed)
    kind, d = Additive(wanted), sample.inputs.shape[1]
    if (pieces is None) == (breakpoints is None):
        raise DataError("Give exactly one of pieces= and breakpoints=.")
    for column in range(d):
        sample.require_rows(2, "a curve", column)
    with Clock(time_limit, progress, "fit.separable") as clock:
        if breakpoints is not None:
            listed = _one_each("breakpoints", breakpoints, d)
            edges = [read_breakpoints(f"breakpoints[{j}]", each) for j, each in enumerate(listed)]
            sample.require_within(edges)
            return fit_on_breakpoints(sample, kind, edges, False, solver, clock)
        if exact and not wanted.bend:
            raise DataError("method='exact' needs shape='convex' or 'concave' for a separable fit.")
        listed = _one_each("pieces", pieces, d) if isinstance(pieces, Iterable) else [pieces] * d
        most = [len(np.unique(column)) - 1 for column in sample.data.x.T]
        counts = [
            min(read_count("pieces", n), limit) for n, limit in zip(listed, most, strict=True)
        ]
        return _free(sample, kind, counts, exact, solver, rng, clock)


def _free(
    sample: Sample,
    kind: Additive,
    pieces: list[int],
    exact: bool,
    solver: PyomoSolver,
    rng: np.random.Generator,
    clock: Clock,
) -> Fit:
    best, sign = kind.search(sample.data, pieces, rng, clock), kind.shape.bend

    def from_lines(terms: list[Floats]) -> Candidate:
        tops = [MaxAffine(*lines.T) for lines in terms]
        kinks = [cast(Curve, top._simplest()).x for top in tops]
        knots = [np.union1d(x[(x > 1e-9) & (x < 1 - 1e-9)].round(12), [0, 1]) for x in kinks]
        values = np.concatenate([sign * top(x) for top, x in zip(tops, knots, strict=True)])
        return to_candidate(sample, kind, Solution(math.nan, knots, values), False)

    def refit(found: Candidate) -> Candidate:
        """The paper's last step: fix the grid that the MIP has reached, and fit again."""
        parts = cast(Sequence[Curve], cast(Separable, found.function).parts)
        spans = zip(parts, sample.lower, sample.width, strict=True)
        solved = kind.solve(sample.data, [(part.x - low) / width for part, low, width in spans])
        return found if math.isinf(solved.loss) else to_candidate(sample, kind, solved, False)

    def build() -> Exact:
        values = np.split(sign * best.values, np.cumsum(list(map(len, best.knots)))[:-1])
        slopes = [np.diff(y) / np.diff(x) for x, y in zip(best.knots, values, strict=True)]
        terms = zip(best.knots, values, slopes, strict=True)
        lines = [np.column_stack([slope, y[:-1] - slope * x[:-1]]) for x, y, slope in terms]
        return planes_model(sample, kind.shape, lines, from_lines)

    start = to_candidate(sample, kind, best, False)
    if max(pieces) == 1:
        return Fit(sample, start, math.inf, build if sign else None)
    return finish(sample, start, build if sign else None, exact, solver, clock, refit)


def _one_each(name: str, given: Unchecked, d: int) -> list[Unchecked]:
    if not isinstance(given, Iterable) or len(listed := list(given)) != d:
        raise DataError(f"{name} is {given!r}. Give one entry for each of the {d} input(s).")
    return listed
