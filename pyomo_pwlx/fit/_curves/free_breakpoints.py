"""One curve with free breakpoints: from the heuristic's knots to a fit, and its proof."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx.fit._curves.additive import AdditiveModel, KnotSolution
from pyomo_pwlx.fit._curves.curve_model import curve_model
from pyomo_pwlx.fit._curves.fixed_breakpoints import bound_on_knots, knots_of_lines, to_candidate
from pyomo_pwlx.fit._curves.knot_search import SharedOutput, off_the_rows
from pyomo_pwlx.fit._exact_phase import ExactPhase, Prover
from pyomo_pwlx.fit._proof.curve_tree import CurveTree
from pyomo_pwlx.fit._proof.exact import ProofResult
from pyomo_pwlx.fit._proof.model import Candidate, ExactModel
from pyomo_pwlx.fit._proof.planes_tree import PlanesTree
from pyomo_pwlx.fit._result import Fit
from pyomo_pwlx.fit._sample import Sample
from pyomo_pwlx.fit._settings import SearchSettings


class FreeCurve:
    """Turns the heuristic's knots into a fit, and proves it if that is asked for."""

    def __init__(self, sample: Sample, kind: AdditiveModel, start: KnotSolution) -> None:
        self._sample, self._kind, self._start = sample, kind, start
        self._pieces = len(start.knots[0]) - 1

    def fit(self, settings: SearchSettings) -> Fit:
        sample, kind, start = self._sample, self._kind, self._candidate(self._start)
        if self._pieces == 1:
            bound = bound_on_knots(sample, kind, self._start.knots, settings.clock)
            return Fit(sample, start, bound, self._build)
        provers = []
        if sample.norm == 2:
            provers.append(Prover(self._by_knots, is_relaxed=not kind.is_plain))
            if kind.shape.bend and kind.through is None:
                provers.append(Prover(self._by_lines, is_relaxed=bool(kind.shape.trend)))
        return ExactPhase(sample, start, self._build, self._polish).finish(settings, provers)

    def _by_knots(self, known: float, clock: Clock) -> ProofResult:
        sample, unit = self._sample, self._sample.loss_unit
        if len(np.unique(sample.data.x)) <= self._pieces:  # Forced points make up for the rows.
            return ProofResult([], 0.0)
        tree = CurveTree(sample.data, self._pieces, self._kind.jumps, known / unit, clock)
        bound = tree.prove(clock, unit)
        return ProofResult([] if tree.knots is None else self._on(tree.knots[1:-1]), bound * unit)

    def _by_lines(self, known: float, clock: Clock) -> ProofResult:
        """Prove a convex curve as the greatest of its lines."""
        data, unit = self._sample.data, self._sample.loss_unit
        x = np.column_stack([data.x, np.ones(len(data.y))])
        convex = data._replace(x=x, y=self._kind.shape.bend * data.y)
        tree = PlanesTree(convex, self._pieces, known / unit, clock)
        bound = tree.prove(clock, unit)
        found = [] if tree.planes is None else self._on(knots_of_lines(tree.planes)[1:-1])
        return ProofResult(found, bound * unit)

    def _on(self, inner: Floats) -> list[Candidate]:
        """The fit on these inner knots, if there is one."""
        knots = np.union1d(inner[(inner > 0) & (inner < 1)], [0, 1])
        solved = self._kind.solve(self._sample.data, [knots], Clock(None))
        if math.isinf(solved.loss):
            return []
        outputs = [SharedOutput(self._kind, self._sample.data)]
        return [self._candidate(off_the_rows(outputs, solved, Clock(None)))]

    def _polish(self, found: Candidate) -> Candidate:
        return [*self._on(self._sample.knots(cast(Curve, found.function).x)[1:-1]), found][0]

    def _candidate(self, solution: KnotSolution) -> Candidate:
        return to_candidate(self._sample, self._kind, solution, True)

    def _build(self, clock: Clock) -> ExactModel:
        if option := "min_width=" if self._kind.min_width else self._kind.regularisation.names:
            raise DataError(f"A fit with free breakpoints and {option} has no exact model.")
        return curve_model(self._sample, self._kind, self._start, self._candidate, clock)
