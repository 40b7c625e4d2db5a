"""Branch and bound on a fit's choices, with no big-M.

A big-M that is too small cuts off the optimum without a sign, and one that is provably large enough
is often too large to compute with. So here a `big_m` row is left out until all its binaries are
fixed at 1, when its M cancels, and the `bounded` rows are left out for good.
"""

from __future__ import annotations

import heapq
import itertools

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._functions.arrays import Bools, Floats
from pyomo_pwlx._types import PyomoBlock, PyomoRow
from pyomo_pwlx.fit._proof.relaxation import GAP, TangentLp


class ChoiceSearch:
    """Branch and bound on the binaries `choice` of a fit's model.

    A node is a Boolean array: the options that are still allowed.
    """

    def __init__(self, m: PyomoBlock, cutoff: float, clock: Clock) -> None:
        self.lp = lp = TangentLp(m, clock)
        self.best = cutoff
        self.point: Floats | None = None
        self._unit = m.loss_unit
        free = [(key[0], z) for key, z in m.choice.items() if not z.fixed]
        self._columns = lp.columns_of([z for _, z in free])
        self._group = np.unique([group for group, _ in free], return_inverse=True)[1]
        lp.make_continuous(self._columns)
        lp.highs.setOptionValue("presolve", "off")
        lp.highs.setOptionValue("mip_rel_gap", 0.0)

        problem, owners = lp.problem, [row.parent_component() for row in lp.compiled.constraints]
        big_m, bounded = (np.array([each is c for each in owners]) for c in (m.big_m, m.bounded))
        on_choices = problem.matrix[:, self._columns]
        only_choices = np.diff(on_choices.indptr) == np.diff(problem.matrix.indptr)
        for row in clock.paced(np.flatnonzero(big_m | bounded).tolist()):
            lp.highs.changeRowBounds(row, -np.inf, np.inf)
        # Fixing an option at 0 leaves its rows in the problem, with no binary but with their M.
        big_m &= np.array([not _has_zero(row) for row in clock.paced(lp.compiled.constraints)])
        self._rows = np.flatnonzero(big_m)
        self._needs = (on_choices[self._rows] != 0).astype(float)
        self._body = problem.matrix[self._rows]
        self._limits = problem.row_lower[self._rows], problem.row_upper[self._rows]
        self._enforced = np.zeros(len(self._rows), dtype=bool)

        from scipy import sparse

        logic = sparse.vstack([on_choices[only_choices], -on_choices[only_choices]], format="csr")
        self._logic = logic.tocoo()
        self._logic_bound = np.append(
            problem.row_upper[only_choices], -problem.row_lower[only_choices]
        )

    def run(self, clock: Clock) -> float:
        """Search until the gap is closed or the time is up. Returns a lower bound."""
        ticket = itertools.count()
        root = self.lp.problem.upper[self._columns] > 0.5
        heap = [(0.0, 0, root)]
        bound = np.inf  # Of the nodes that are closed.
        while heap and heap[0][0] < self._cutoff:
            if not clock.step(best=self.best * self._unit, bound=heap[0][0] * self._unit):
                break
            floor, _, allowed = heapq.heappop(heap)
            try:
                floor, children = self._expand(allowed, floor, clock)
            except OutOfTime:
                children = []
            if not children:
                bound = min(bound, floor)
            for child in children:
                heapq.heappush(heap, (floor, -next(ticket), child))
        return min(self.best, bound, heap[0][0] if heap else np.inf)

    @property
    def _cutoff(self) -> float:
        return self.best * (1 - GAP / 2) - 1e-7

    def _expand(self, node: Bools, floor: float, clock: Clock) -> tuple[float, list[Bools]]:
        """A lower bound for the node, and its children, of which a closed node has none."""
        lp, allowed = self.lp, self._propagate(node)
        if allowed is None:
            return np.inf, []
        decided = self._impose(allowed)
        while (status := lp.run()) == "optimal":
            if lp.value >= self._cutoff or not lp.tighten((self._cutoff - lp.value) / 2, True):
                break
        if status == "infeasible":
            return np.inf, []
        floor = max(floor, lp.value) if status == "optimal" else floor
        if floor >= self._cutoff or (status == "stopped" and (decided.all() or not clock.left)):
            return floor, []

        misses = np.where(allowed, self._misses(decided & allowed), np.inf)
        least = np.full(self._group.max(initial=0) + 1, np.inf)
        np.minimum.at(least, self._group, misses)
        if least[self._group].max(initial=0) <= 1e-7 or decided.all():
            while lp.tighten(1e-9 * (1 + floor)) and lp.run() == "optimal":
                floor = max(floor, lp.value)
                if floor >= self._cutoff:
                    return floor, []
            order = np.lexsort((misses, self._group))
            self._try(
                np.isin(np.arange(len(misses)), order[np.diff(self._group[order], prepend=-1) > 0]),
            )
            if floor >= self._cutoff or decided.all():
                return floor, []
        group = self._group == self._group[np.where(decided, -1, least[self._group]).argmax()]
        options = np.flatnonzero(group & allowed)
        index = np.arange(len(allowed))
        return floor, [
            allowed & (~group | (index == k)) for k in options[np.argsort(-misses[options])]
        ]

    def _try(self, options: Bools) -> None:
        self._impose(options)
        value = self.lp.solve_to_convergence(self.best)
        if value < self.best:
            self.best, self.point = value, self.lp.point

    def _propagate(self, allowed: Bools) -> Bools | None:
        """Rule out the options that the rows on binaries alone forbid."""
        row, column, coef = self._logic.row, self._logic.col, self._logic.data
        while True:
            count = np.bincount(self._group, allowed)[self._group]
            certain = allowed & (count == 1)
            least = np.bincount(
                row,
                coef * np.where(coef > 0, certain[column], allowed[column]),
                len(self._logic_bound),
            )
            slack = self._logic_bound - least + 1e-9
            if (slack < 0).any():
                return None
            out = column[(coef > slack[row]) & allowed[column] & ~certain[column]]
            if not len(out):
                return allowed
            allowed = allowed.copy()
            allowed[out] = False

    def _impose(self, allowed: Bools) -> Bools:
        """Put the node in the LP. Returns, for each option, whether its group is decided."""
        decided = np.bincount(self._group, allowed)[self._group] == 1
        least = np.maximum(decided & allowed, self.lp.problem.lower[self._columns])
        self.lp.set_bounds(self._columns, least, allowed.astype(float))
        enforced = self._needs @ ~(decided & allowed) == 0
        for at in np.flatnonzero(enforced != self._enforced).tolist():
            limits = [each[at] for each in self._limits] if enforced[at] else (-np.inf, np.inf)
            self.lp.highs.changeRowBounds(int(self._rows[at]), *limits)
        self._enforced = enforced
        return decided

    def _misses(self, certain: Bools) -> Floats:
        """By how much the LP's point breaks the rows that each option would bring in."""
        point = self.lp.point[: self._body.shape[1]].copy()
        point[self._columns] = 1
        height = self._body @ point
        miss = np.maximum(np.maximum(height - self._limits[1], self._limits[0] - height), 0)
        return np.where(certain, 0, self._needs.T @ (miss * (self._needs @ ~certain == 1)))


def _has_zero(row: PyomoRow) -> bool:
    from pyomo.core.expr import identify_variables

    if row.parent_component().local_name != "big_m":
        return False
    return any(z.fixed and z.is_binary() and not z.value for z in identify_variables(row.body))
