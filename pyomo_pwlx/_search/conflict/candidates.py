"""Sets of relations that are worth a trial, the cheapest first. Each starts with its likeliest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.assembly.statement import Refusal
from pyomo_pwlx._functions.arrays import Ints
from pyomo_pwlx._search.backends.highs import highs_beside
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.conflict.conditions import Conditions, Kind, TrialModel
from pyomo_pwlx._search.conflict.trials import model_of, unbounded_model
from pyomo_pwlx._search.presolve.reach import reach_of
from pyomo_pwlx._search.presolve.scaling import choose_scaling
from pyomo_pwlx._search.relaxation import at_hulls
from pyomo_pwlx._search.structure.graphs import as_graph
from pyomo_pwlx._types import SparseMatrix

# A variable in more relations than this, or a relation with more variables, ties together steps
# that are far apart. It does not make them neighbours.
_MOST_NEIGHBOURS = 100
_NEIGHBOURHOODS = 8, 32, 128, 512
_WINDOW, _OVERLAP = 2000, 200
# In the elastic LP, a row that gives way by no more than this holds.
_ELASTIC_TOLERANCE = 1e-7


class _ElasticLP(NamedTuple):
    most_broken: int  #: The relation that had to give way the most.
    involved: Ints  #: The relations that gave way, or whose duals show that they are in the way.


class CandidateSets:
    def __init__(self, conditions: Conditions, solver: MipSolver, clock: Clock) -> None:
        self._conditions, self._solver, self._clock = conditions, solver, clock
        self._graph = _graph_of(conditions.touches)

    def __iter__(self) -> Iterator[Ints]:
        """Yield the sets, and last the whole model. Raises OutOfTime."""
        conditions = self._conditions
        whole, count = conditions.trial(conditions.everything()), len(conditions.relations)
        model = unbounded_model(whole)
        if len(crossed := reach_of(model, self._clock).crossed):
            column = crossed[model.is_switch[crossed].argmin()]  # Members may share an indicator.
            yield from self._around(self._relation_at(int(whole.columns[column])))
        if count > _NEIGHBOURHOODS[1] and (lp := self._elastic_lp(whole)) is not None:
            yield from self._around(lp.most_broken)
            yield lp.involved
        in_order = self._along_the_model()
        if count > _WINDOW:
            for first in range(0, count - _OVERLAP, _WINDOW - _OVERLAP):
                yield in_order[first : first + _WINDOW]
        yield in_order

    def _relation_at(self, column: int) -> int | None:
        """The first relation that has the column, which may stand for an expression."""
        conditions = self._conditions
        if column < conditions.n_variables:
            found = conditions.touches[:, [column]].nonzero()[0]
        else:
            has_it = [column in member.columns for member in conditions.members]
            found = conditions.starts[Kind.MEMBER] + np.flatnonzero(has_it)
        return int(found[0]) if len(found) else None

    def _around(self, seed: int | None) -> Iterator[Ints]:
        """Ever larger neighbourhoods of a relation."""
        from scipy.sparse.csgraph import breadth_first_order

        if seed is None:
            return
        nodes = breadth_first_order(self._graph, seed, return_predecessors=False)
        nearest = nodes[nodes < len(self._conditions.relations)]
        for size in _NEIGHBOURHOODS:
            yield nearest[:size]
            if size >= len(nearest):
                break

    def _along_the_model(self) -> Ints:
        """The relations with neighbours side by side: for a model over time, step by step."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        count = len(self._conditions.relations)
        nodes = reverse_cuthill_mckee(self._graph, symmetric_mode=True) if count else np.arange(0)
        return nodes[nodes < count]

    def _elastic_lp(self, whole: TrialModel) -> _ElasticLP | None:
        """Let the rows of the hulls' LP give way as little as they can. None if none has to."""
        try:
            model = model_of(whole)
            model = choose_scaling(model).apply(model)
            hulls = at_hulls(model)
        except Refusal:
            return None
        n_rows, n_given = len(whole.rows), len(model.problem.row_lower)
        rows = np.r_[:n_rows, n_given : len(hulls.problem.row_lower)]
        owners = np.append(whole.rows, self._conditions.starts[Kind.MEMBER] + hulls.member_of_rows)
        lp = hulls.problem.relaxed().with_elastic_rows(rows)
        outcome = highs_beside(self._solver).solve(lp, Request(self._clock))
        if outcome.point is None or outcome.duals is None:
            return None
        given_way = outcome.point[-2 * len(rows) :].reshape(2, -1).sum(axis=0)
        if given_way.max(initial=0) <= _ELASTIC_TOLERANCE:
            return None
        broken = owners[np.argsort(-given_way)[: np.count_nonzero(given_way > _ELASTIC_TOLERANCE)]]
        involved = np.union1d(
            owners[np.abs(outcome.duals.rows[rows]) > _ELASTIC_TOLERANCE**2], broken
        )
        in_order = self._along_the_model()
        return _ElasticLP(int(broken[0]), in_order[np.isin(in_order, involved)])


def _graph_of(touches: SparseMatrix) -> SparseMatrix:
    """The relations, and then the variables, with an edge between neighbours."""
    from scipy import sparse

    rows, columns = touches.nonzero()
    degrees = np.maximum(np.bincount(rows)[rows], np.bincount(columns)[columns])
    is_local = degrees <= _MOST_NEIGHBOURS
    entries = np.ones(is_local.sum()), (rows[is_local], columns[is_local])
    return as_graph(sparse.csr_array(entries, shape=touches.shape))
