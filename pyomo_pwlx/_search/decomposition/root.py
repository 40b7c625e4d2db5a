"""The LP of the whole model with every member at its hull, and what it says of each constraint.

With its duals y, the cost c of a column is the sum of y a over its entries a, plus its reduced
cost. Give each constraint the terms of its own rows, and an equal share of the reduced cost. These
prices add up to the objective. So the least priced costs of disjoint groups of constraints add up
to a bound, which is no less than the LP's. That is Lagrangian decomposition.

Source: Guignard and Kim, Lagrangean decomposition: a model yielding stronger Lagrangean bounds
(1987).
"""

from __future__ import annotations

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._numerics.tolerances import INTEGER_TOLERANCE
from pyomo_pwlx._search.backends.highs import highs_beside
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.checks.dual_bound import DualBound
from pyomo_pwlx._search.checks.membership import keeps_set, members_off
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.coarse_curves import coarsened
from pyomo_pwlx._search.relaxation import AUTO, Relaxation, at_hulls
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.incidence import Incidence
from pyomo_pwlx._search.structure.structure import Structure
from pyomo_pwlx._types import SparseMatrix

# By this share of its height, a long curve may be off in the LP.
_CHORD_ERROR = 1e-4


def coarse_hulls(model: SearchModel, clock: Clock) -> tuple[SearchModel, Relaxation]:
    """The model with its long curves made coarse, and that with every member at its hull."""
    stated = coarsened(model, _CHORD_ERROR, clock)
    return stated, at_hulls(stated, AUTO._replace(clock=clock))


class RootLP:
    """The solved LP. Unless `status` is OPTIMAL, it has nothing else to tell.

    Attributes:
        point: Its solution, in the model's own columns.
        bound: The bound that its duals prove.
    """

    def __init__(self, incidence: Incidence, solver: MipSolver, clock: Clock) -> None:
        self.incidence, model = incidence, incidence.model
        self._stated, self._relaxation = coarse_hulls(model, clock)
        lp = self._relaxation.problem.relaxed()
        outcome = highs_beside(solver).solve(lp, Request(clock))
        self.status = outcome.status
        if outcome.status is not Status.OPTIMAL:
            return
        assert outcome.point is not None and outcome.duals is not None
        self._full_point = outcome.point
        self.point = outcome.point[: len(model.problem.cost)]
        bounds = DualBound(lp)
        self._duals = bounds.usable(outcome.duals.rows)
        self._reduced_costs = bounds.reduced_costs(self._duals)
        self.bound = bounds.of(self._duals, self._reduced_costs, lp.lower, lp.upper)
        if self.bound == -np.inf:
            self.status = Status.UNKNOWN

    def inform(self, incumbent: Incumbent) -> None:
        """Give the incumbent the bound, and the point if that is a solution."""
        incumbent.log.rounds += 1
        incumbent.offer_bound(self.bound)
        if not self.n_off:
            incumbent.offer(self.point)
        incumbent.print_round(f"the hulls' LP, with {self.n_off} off")
        incumbent.show()

    def nearest_solution(self, solver: MipSolver, clock: Clock) -> Floats | None:
        """The point of the LP with integers rounded, and each member held to its nearest piece."""
        held = self._relaxation.on_pieces(self._full_point)
        return highs_beside(solver).solve(held, Request(clock)).point

    @cached_property
    def is_fraction(self) -> Bools:
        """The integer columns that are not whole."""
        fractions = np.abs(self.point - self.point.round())
        return self.incidence.model.problem.integer & (fractions > INTEGER_TOLERANCE)

    @cached_property
    def is_violated(self) -> Bools:
        """The constraints that the point does not keep: members and SOS sets."""
        return self._violated(self.incidence.model)

    @cached_property
    def n_off(self) -> int:
        """How many members, SOS sets and integers are off, other than by a coarse curve's error."""
        is_coarse = self._stated is not self.incidence.model
        is_off = self._violated(self._stated) if is_coarse else self.is_violated
        return int(self.is_fraction.sum() + is_off.sum())

    def _violated(self, model: SearchModel) -> Bools:
        point, is_violated = self._full_point, np.zeros(len(self.incidence.sizes), dtype=bool)
        broken = [not keeps_set(each, point) for each in model.sets]
        is_violated[~self.incidence.is_row] = np.append(members_off(model, point), broken)
        return is_violated

    @property
    def reduced_costs(self) -> Floats:
        return self._reduced_costs[: len(self.point)]

    @cached_property
    def prices(self) -> SparseMatrix:
        """(constraints, columns): each constraint's share of each free column's cost."""
        from scipy import sparse

        incidence, lp = self.incidence, self._relaxation.problem
        owners, rows = self._owners_of_rows(), np.arange(len(self._duals))
        duals = sparse.csr_array(
            (self._duals, (owners, rows)), shape=(len(incidence.sizes), len(rows))
        )
        of_rows = (duals @ lp.matrix[:, : len(self.point)]).multiply(incidence.is_free)
        shares = self.reduced_costs / np.maximum(incidence.degrees, 1)
        return sparse.csr_array(of_rows + incidence.links.multiply(shares))

    def _owners_of_rows(self) -> Ints:
        """The constraint that each row of the LP states."""
        own, stated = self.incidence.model.problem, self._stated
        count = len(own.row_lower)
        # A row that ties a coarse curve to its output has a new column, which is that member's.
        member_of_column = np.zeros(len(stated.problem.cost), dtype=np.intp)
        for members in stated.batches:
            member_of_column[members.columns] = members.positions[:, None]
        bands = stated.problem.matrix[count:]
        of_bands = member_of_column[bands.indices[bands.indices >= len(own.cost)]]
        members_rows = np.append(of_bands, self._relaxation.member_of_rows)
        return np.append(np.arange(count), count + members_rows)


_solved: WeakKeyDictionary[Incumbent, RootLP] = WeakKeyDictionary()


def root_of(structure: Structure, incumbent: Incumbent, solver: MipSolver, clock: Clock) -> RootLP:
    """The LP for an incumbent's objective. It is solved once, whichever method asks first."""
    if incumbent not in _solved:
        incidence = structure.incidence.with_costs_of(incumbent.model)
        _solved[incumbent] = RootLP(incidence, solver, clock)
    return _solved[incumbent]
