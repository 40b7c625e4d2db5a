"""A model as a MIP, with some members formulated in full and the rest relaxed to their hulls."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.assembly import hull
from pyomo_pwlx._formulations.assembly.batch_plan import BatchPlan, PlanOptions, plan_batches
from pyomo_pwlx._formulations.assembly.scale_risks import at_risk
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._rows.batch import Batch
from pyomo_pwlx._rows.batch_rows import INDICATOR
from pyomo_pwlx._rows.problem import MatrixProblem, extend
from pyomo_pwlx._rows.start import TOLERANCE
from pyomo_pwlx._search.backends.highs import TRAITS
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.scaling import Scaling, choose_scaling

AUTO = PlanOptions("pwlx.auto", "strong", TRAITS)


class _Hull(NamedTuple):
    batch: Batch
    weights: Ints  #: (members, vertices): their columns.
    point: Ints  #: (members, axes): the columns of the term's inputs and outputs.
    sense: str
    scales: Ints | None  #: Their columns.


class Relaxation:
    """The problem with the members in `exact` formulated in full.

    Attributes:
        relaxed: For each member, whether the problem allows it points off its function.
        risks: If all are exact, the badly scaled members, by position.
        start: The values of all columns at `point`, or None.
        terms: Each batch of functions, with the columns of its inputs and outputs.
    """

    def __init__(
        self, model: SearchModel, options: PlanOptions, exact: Bools, point: Floats | None
    ) -> None:
        known = np.full(len(model.problem.cost), np.nan) if point is None else point
        plans: list[BatchPlan] = []
        for how, which in ((options, exact), (options._replace(method=hull.choose), ~exact)):
            statements = {at: model.statements[at] for at in np.flatnonzero(which).tolist()}
            plans += plan_batches(statements, how, lambda at: known[model.columns_of(at)])
        added = [(plan.rows, model.columns_of(plan.positions)) for plan in plans]
        self.problem, columns, start = extend(model.problem, added, options.clock)
        self.risks = at_risk(plans, options.solver) if exact.all() else {}
        self.start = None if point is None else np.append(point, start)
        self.relaxed = np.zeros_like(exact)
        self._hulls: list[_Hull] = []
        self.terms: list[tuple[Batch, Ints]] = []
        for plan, placed in zip(plans, columns, strict=True):
            for batch, choice, own in zip(plan.batches, plan.choices, plan.rows.terms, strict=True):
                axes = placed[:, own.axes]
                self.terms.append((batch, axes))
                if choice.formulation is hull.HULL:
                    self.relaxed[plan.positions] = True
                    weights = placed[:, own.first_own : own.first_own + batch.vertices.shape[1]]
                    scales = None if plan.statement.scale is None else placed[:, INDICATOR]
                    self._add_hull(_Hull(batch, weights, axes, plan.statement.sense, scales))

    @cached_property
    def scaling(self) -> Scaling:
        """The scaling under which to solve the problem, or a restriction of it."""
        return choose_scaling(self.problem, self.terms)

    def on_pieces(self, point: Floats) -> MatrixProblem:
        """The LP with the integers of `point`, and each relaxed member on its nearest piece."""
        problem = self.problem
        lower, upper = (
            np.where(problem.integer, point.round(), end) for end in (problem.lower, problem.upper)
        )
        for batch, weights, axes, sense, scales in self._hulls:
            size = 1.0 if scales is None else np.maximum(point[scales, None], 1e-12)
            found = batch.functions[0]._locate(
                batch.functions, point[axes] / size, sense, TOLERANCE
            )
            assert batch.layout is not None
            upper[weights] = 0
            upper[np.take_along_axis(weights, batch.layout.pieces[found.piece], axis=1)] = 1
        return problem._replace(lower=lower, upper=upper, integer=np.zeros_like(problem.integer))

    def _add_hull(self, added: _Hull) -> None:
        self.problem.upper[added.weights[~hull.needed_vertices(added.batch, added.sense)]] = 0
        self._hulls.append(added)
