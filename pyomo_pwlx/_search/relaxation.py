"""A model as a MIP, with some members formulated in full and the rest relaxed to their hulls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations.assembly import hull
from pyomo_pwlx._formulations.assembly.batch_plan import BatchPlan, PlanOptions, plan_batches
from pyomo_pwlx._formulations.rows.batch import FunctionBatch
from pyomo_pwlx._formulations.rows.batch_rows import INDICATOR
from pyomo_pwlx._formulations.rows.problem import MatrixProblem, extend
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._numerics.tolerances import LEAST_SCALE, SOLUTION_TOLERANCE
from pyomo_pwlx._search.backends.highs import HighsSolver
from pyomo_pwlx._search.model import SearchModel

#: How members are formulated in the LPs that serve the search.
AUTO = PlanOptions("pwlx.auto", "strong", HighsSolver().traits)


class _Hull(NamedTuple):
    batch: FunctionBatch
    weights: Ints  #: (members, vertices): their columns.
    point: Ints  #: (members, axes): the columns of the term's inputs and outputs.
    sense: str
    scales: Ints | None  #: The columns of the members' scales, if they have any.


class Relaxation:
    """The problem with the members in `exact` formulated in full.

    Attributes:
        relaxed: For each member, whether the problem allows it points off its function.
        member_of_rows: For each row after the model's own, the member that it states.
        start: The values of all columns at `point`, or None.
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
        self.problem, columns, start, row_counts = extend(model.problem, added, options.clock)
        owners = map(np.repeat, (plan.positions for plan in plans), row_counts)
        self.member_of_rows: Ints = np.concatenate([np.zeros(0, dtype=np.intp), *owners])
        self.start = None if point is None else np.append(point, start)
        self.relaxed = np.zeros_like(exact)
        self._hulls: list[_Hull] = []
        for plan, placed in zip(plans, columns, strict=True):
            for batch, choice, own in zip(plan.batches, plan.choices, plan.rows.terms, strict=True):
                axes = placed[:, own.axes]
                if choice.formulation is hull.HULL:
                    self.relaxed[plan.positions] = True
                    weights = placed[:, own.first_own : own.first_own + batch.vertices.shape[1]]
                    scales = None if plan.statement.scale is None else placed[:, INDICATOR]
                    self._add_hull(_Hull(batch, weights, axes, plan.statement.sense, scales))

    def on_pieces(self, point: Floats) -> MatrixProblem:
        """The LP with the integers of `point`, and each relaxed member on its nearest piece."""
        problem = self.problem.with_integers_held(point)
        upper = problem.upper
        for batch, weights, axes, sense, scales in self._hulls:
            size = 1.0 if scales is None else np.maximum(point[scales, None], LEAST_SCALE)
            found = batch.functions[0]._locate(
                batch.functions, point[axes] / size, sense, SOLUTION_TOLERANCE
            )
            assert batch.layout is not None
            upper[weights] = 0
            upper[np.take_along_axis(weights, batch.layout.pieces[found.piece], axis=1)] = 1
        return problem

    def _add_hull(self, added: _Hull) -> None:
        self.problem.upper[added.weights[~hull.needed_vertices(added.batch, added.sense)]] = 0
        self._hulls.append(added)


def at_hulls(model: SearchModel, options: PlanOptions = AUTO) -> Relaxation:
    """The relaxation with every member at its hull."""
    return Relaxation(model, options, np.zeros(len(model.statements), dtype=bool), None)
