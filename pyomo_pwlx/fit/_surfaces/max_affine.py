"""Fit the greatest, or the least, of a few planes."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats, read_count
from pyomo_pwlx._functions.planes import MaxAffine, MinAffine, Planes
from pyomo_pwlx._types import PyomoSolver, Unchecked
from pyomo_pwlx.fit._exact_phase import ExactPhase, Prover
from pyomo_pwlx.fit._limits import require_few_heights, require_few_pieces
from pyomo_pwlx.fit._proof.exact import ProofResult
from pyomo_pwlx.fit._proof.model import Candidate, ExactModel
from pyomo_pwlx.fit._proof.planes_model import planes_model
from pyomo_pwlx.fit._proof.planes_tree import PlanesTree
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample, is_exact, read_seed, read_shape
from pyomo_pwlx.fit._settings import SearchSettings, time_to_search
from pyomo_pwlx.fit._surfaces.clustering import best_planes, descend, regression_of


def max_affine(
    X: ArrayLike,
    y: ArrayLike,
    pieces: int,
    *,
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
    """A MaxAffine of at most `pieces` planes; a MinAffine if `shape` has "concave".

    The heuristic clusters the rows from many starts, and is never worse than the best plane.

    `help(pwlx.fit)` explains the keywords that all fits share.

    Example:
        >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1, 1, 1]
        >>> round(pwlx.fit.max_affine(X, y, pieces=2).objective, 6)
        0.0
    """
    whole = Clock(time_limit)
    sample, wanted = Sample("X", X, y, weights, norm, as_written), read_shape(shape)
    wanted = wanted._replace(bend=wanted.bend or 1)
    pieces, exact, rng = read_count("pieces", pieces), is_exact(method, solver), read_seed(seed)
    require_few_pieces(pieces)
    require_few_heights(len(sample.rows) * pieces)
    sample.require_rows(max(pieces, sample.inputs.shape[1] + 1), f"a fit of {pieces} plane(s)")
    sign, rising = wanted.bend, wanted.bend * wanted.trend
    x = np.column_stack([sample.data.x, np.ones(len(sample.data.y))])
    data = sample.data._replace(x=x, y=sign * sample.data.y)

    def candidate(terms: list[Floats]) -> Candidate:
        planes = sign * terms[0][np.unique((x @ terms[0].T).argmax(axis=1))]
        slopes = planes[:, :-1] * sample.height / sample.width * (sample.upper > sample.lower)
        intercepts = sample.to_output(planes[:, -1]) - slopes @ sample.lower
        function = (MaxAffine if sign > 0 else MinAffine)(slopes, intercepts)
        return Candidate(function, function(sample.inputs))

    def polish(found: Candidate) -> Candidate:
        function = cast(Planes, found.function)
        slopes = function.slopes
        levels = (function.intercepts + slopes @ sample.lower - sample.level) / sample.height
        planes = sign * np.column_stack([slopes * sample.width / sample.height, levels])
        return candidate([descend(data, planes, rising, clock)])

    def build(clock: Clock) -> ExactModel:
        return planes_model(sample, [wanted], [best], candidate, clock)

    def by_rows(known: float, clock: Clock) -> ProofResult:
        tree = PlanesTree(data, pieces, known / sample.loss_unit, clock)
        bound = tree.prove(clock, sample.loss_unit) * sample.loss_unit
        if tree.planes is None or (rising * tree.planes[:, :-1] < 0).any():
            return ProofResult([], bound)
        return ProofResult([candidate([tree.planes])], bound)

    seconds = time_to_search(whole, len(sample.rows), finishing=2)
    with Clock(seconds, progress, "fit.max_affine") as clock:
        settings = SearchSettings(rng, clock, exact, solver)
        best = best_planes(data, pieces, rising, settings)
        if pieces == 1:
            proved = regression_of(data, np.zeros_like(best), rising).prove(data, clock)
            bound = 0.0 if proved is None else proved.bound * sample.loss_unit
            return Fit(sample, candidate([best]), bound, build)
        provers = [Prover(by_rows, is_relaxed=bool(rising))] if sample.norm == 2 else []
        return ExactPhase(sample, candidate([best]), build, polish).finish(settings, provers)
