"""One problem on the way to an optimum: some members exact, and the rest at their hulls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._formulations import hull
from pyomo_pwlx._formulations.batch import Batch
from pyomo_pwlx._formulations.problem import Problem, extend
from pyomo_pwlx._formulations.registry import Solver
from pyomo_pwlx._formulations.start import TOLERANCE
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._modeling.compiled import Compiled
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.plan import Group, Request, plan
from pyomo_pwlx._solving import units

_HIGHS = Solver("highs", has_sos=False)


class Setting(NamedTuple):
    """What all stages of a solve share."""

    compiled: Compiled
    members: Sequence[PiecewiseData]
    senses: Sequence[str]
    name: str  #: Of the formulation for the members that are exact.
    on_off: str


class _Hull(NamedTuple):
    batch: Batch
    weights: Ints  #: (members, vertices): their columns.
    point: Ints  #: (members, axes): the columns of the term's inputs and outputs.
    sense: str


class Stage:
    """The problem with the members in `exact` formulated in full.

    Attributes:
        relaxed: For each member, whether the problem allows it points off its function.
        start: The values of all columns at `point`, or None.
        units: Those in which to pass the problem, or a restriction of it, to HiGHS.
    """

    def __init__(self, setting: Setting, exact: Bools, point: Floats | None, warn: bool) -> None:
        compiled = setting.compiled
        groups: list[tuple[Group, Ints]] = []
        for method, which in ((setting.name, exact), (hull.choose, ~exact)):
            at = np.flatnonzero(which)
            members = [setting.members[i] for i in at.tolist()]
            senses = [setting.senses[i] for i in at.tolist()]
            known = np.full(len(compiled.problem.cost), np.nan) if point is None else point
            request = Request(method, setting.on_off, _HIGHS, senses, warn)

            def values(positions: list[int], at: Ints = at, known: Floats = known) -> Floats:
                return known[compiled.columns_of(at[positions].tolist())]

            groups += [(group, at[group.positions]) for group in plan(members, request, values)]
        programs = [(group.program, compiled.columns_of(at.tolist())) for group, at in groups]
        self.problem, columns, start = extend(compiled.problem, programs)
        self.start = None if point is None else np.append(point, start)
        self.relaxed = np.zeros_like(exact)
        self._hulls: list[_Hull] = []
        terms = []
        for (group, at), placed in zip(groups, columns, strict=True):
            pairs = zip(group.terms, group.program.terms, strict=True)
            for (batch, formulation), (first, own) in pairs:
                axes = placed[:, own]
                terms.append((batch, axes))
                if formulation is hull.HULL:
                    self.relaxed[at] = True
                    weights = placed[:, first : first + batch.layout.n_vertices]
                    self._add_hull(batch, weights, axes, group.sense)
        self.units = units.choose(self.problem, terms)

    def on_pieces(self, point: Floats) -> Problem:
        """The LP with the integers of `point`, and each relaxed member on its nearest piece."""
        problem = self.problem
        lower, upper = (np.where(problem.integer, point.round(), end) for end in problem[5:7])
        for batch, weights, axes, sense in self._hulls:
            found = batch.functions[0]._locate(batch.functions, point[axes], sense, TOLERANCE)
            upper[weights] = 0
            upper[np.take_along_axis(weights, batch.layout.pieces[found.piece], axis=1)] = 1
        return problem._replace(lower=lower, upper=upper, integer=np.zeros_like(problem.integer))

    def _add_hull(self, batch: Batch, weights: Ints, axes: Ints, sense: str) -> None:
        self.problem.upper[weights[~hull.needed_vertices(batch, sense)]] = 0
        self._hulls.append(_Hull(batch, weights, axes, sense))
