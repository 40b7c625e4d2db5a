"""Move a point onto the non-linear rows, and to a lower cost, by LPs in a trust region.

The integers are held, and each member stays on the convex stretch of its function that it is on.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._expressions.nodes import Node, Operation, leaves
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._nonlinear.model import NonlinearModel
from pyomo_pwlx._search.auxiliary_lps import solve_tightly, with_choices_held
from pyomo_pwlx._search.backends.interface import MipSolver, TooLarge
from pyomo_pwlx._search.checks.feasibility import FeasibilityCheck
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.scaling import Scaling, choose_scaling
from pyomo_pwlx._search.status import Status

# Steps towards a lower cost, and then steps that only mend the rows.
_STEPS, _MENDING_STEPS = 20, 12
# It stops after so many steps in a row that keep to the rows and gain nothing.
_IDLE_STEPS = 5
_RESTARTS, _WORTH_A_RESTART = 6, 1e-7
# As shares of a column's range: its first trust region, and the move that counts as none.
_FIRST_REACH, _AT_REST = 0.02, 1e-7
# A column's reach shrinks if it turns back. It grows if it goes on as far as it may: fast until it
# has first turned, and then slowly.
_SHRINK, _GROW_AT_FIRST, _GROW = 0.4, 2.0, 1.2
# Rows are mended to this share of their tolerance, if they can be.
_WELL_WITHIN = 0.01
# In a mending step, the worst miss costs about as much as so many moves across a whole range.
_MISS_COST = 100.0
_MAGNIFICATION = 2.0**17
_HAIRS = np.geomspace(1e-15, 1e-11, 24)


class Polisher:
    """A local search by successive linear programming."""

    def __init__(self, model: NonlinearModel, solver: MipSolver, clock: Clock) -> None:
        self._model, self._solver, self._clock = model, solver, clock
        problem = model.linear.problem
        self._width, self._tolerance = len(problem.cost), solver.row_tolerance
        self._check = FeasibilityCheck(
            model.linear, np.full(len(problem.row_lower), self._tolerance)
        )
        self._is_curved = np.zeros(self._width, dtype=bool)
        for row in (*model.rows, model.objective):
            self._is_curved[_curved_columns(row.body)] = True
        self._is_curved &= ~problem.integer

    def tidied(self, point: Floats) -> Floats:
        """The point with whole integers, and within the bounds."""
        return self._model.completed(self._check.tidied(point[: self._width]))

    def is_solution(self, point: Floats) -> bool:
        """Whether it meets the rows, in the end by the user's own expressions."""
        if self._worst_miss(point) > self._tolerance or self._check.fault(point):
            return False
        if not self._model.is_defined_at(point):
            return False
        return bool((self._model.own_misses_at(point) <= self._tolerance).all())

    def polished(self, start: Floats, bounds: Bounds, is_thorough: bool = False) -> Floats | None:
        """The best solution found from `start`, which meets the linear rows and the members.

        If `is_thorough`, it starts again from there for as long as that gains.
        """
        best = self._polished_once(start, bounds)
        if best is None or not is_thorough:
            return best
        for _ in range(_RESTARTS):
            if (again := self._polished_once(best, bounds)) is None:
                break
            before, after = map(self._model.cost_at, (best, again))
            best = again
            if before - after <= _WORTH_A_RESTART * abs(after):
                break
        return best

    def _polished_once(self, start: Floats, bounds: Bounds) -> Floats | None:
        start = self.tidied(start)
        held = with_choices_held(self._model.linear, start)
        # A solver's rounding may have put it on the wrong side of a jump.
        found = [start, self.tidied(np.array([float(f"{each:.13g}") for each in start]))]
        if held is not None:
            ranges = np.subtract(*bounds[::-1])[: self._width]
            sizes = np.where(ranges > 0, np.minimum(ranges, 100 * (1 + np.abs(start))), 1.0)
            with suppress(TooLarge):
                found.append(self._mended(held.lp, start, sizes))
                if self._worst_miss(found[-1]) <= self._tolerance:
                    found += self._descent(held.lp, found[-1], sizes)
        near = [each for each in found if self._worst_miss(each) <= self._tolerance]
        cheapest_first = map(self._within_domains, sorted(near, key=self._rounded_cost))
        return next(filter(self.is_solution, cheapest_first), None)

    def _rounded_cost(self, point: Floats) -> float:
        """A gain in the last digits may come only from a row's allowance for rounding."""
        return float(f"{self._model.cost_at(point):.11g}")

    def _within_domains(self, point: Floats) -> Floats:
        """A point that is outside a root's domain by rounding is moved by a hair, if that helps."""
        rng, moved = np.random.default_rng(0), point
        for size in _HAIRS:
            if self._model.is_defined_at(moved):
                break
            ways = rng.choice([-1, 1], self._width) * self._is_curved
            moved = self.tidied(point + size * ways * np.maximum(np.abs(point), 1e-3))
        return moved

    def _descent(self, held: MatrixProblem, start: Floats, sizes: Floats) -> list[Floats]:
        """Candidates for a lower cost. A step is mended only if the next cannot be taken."""
        point, reach, last_move = start, _FIRST_REACH * sizes, np.zeros(self._width)
        found, idle_steps, has_turned = [], 0, np.zeros(self._width, dtype=bool)
        least = self._model.cost_at(start) if self._is_on_rows(start) else math.inf
        for _ in range(_STEPS):
            moved = self._cheaper(held, point, reach)
            if moved is None:
                if self._is_on_rows(point):
                    break
                point = self._mended(held, point, sizes)
                found.append(point)
                if self._worst_miss(point) > self._tolerance:
                    return found
                continue
            value = self._model.cost_at(moved)
            if math.inf in (value, self._worst_miss(moved)):
                reach = _SHRINK * reach
                continue
            if self._is_on_rows(moved) and value >= least and self._is_on_rows(point):
                reach, idle_steps = _SHRINK**2 * reach, idle_steps + 1
                if idle_steps < _IDLE_STEPS and (moved != point).any():
                    continue
                break
            move, point, idle_steps = moved - point, moved, 0
            if self._is_on_rows(point) and value < least:
                found, least = [*found, point], value
            if (np.abs(move) <= _AT_REST * sizes)[self._is_curved].all():
                break
            goes_on = (move * last_move > 0) & (np.abs(move) > 0.9 * reach)
            turns = move * last_move < 0
            has_turned |= turns
            growth = np.where(goes_on, np.where(has_turned, _GROW, _GROW_AT_FIRST), 1)
            reach = reach * np.where(turns, _SHRINK, growth)
            last_move = np.where(move == 0, last_move, move)
        return [*found, self._mended(held, point, sizes)]

    def _cheaper(self, held: MatrixProblem, point: Floats, reach: Floats) -> Floats | None:
        """The best point within reach, on the tangents of the rows and of the cost."""
        lp = self._on_tangents(held, point, np.where(self._is_curved, reach, np.inf))
        return None if lp is None else self._solve(lp)

    def _mended(self, held: MatrixProblem, point: Floats, sizes: Floats) -> Floats:
        """Newton's method: the shortest move onto the tangents, for as long as that helps."""
        miss, reach = self._total_miss(point), np.where(self._is_curved, sizes / 2, np.inf)
        for _ in range(_MENDING_STEPS):
            if miss <= _WELL_WITHIN * self._tolerance:
                break
            if (moved := self._onto_tangents(held, point, reach, sizes)) is None:
                break
            longest = (np.abs(moved - point) / sizes)[self._is_curved].max(initial=0)
            if (less := self._total_miss(moved)) < miss:
                point, miss, has_stalled = moved, less, less > 0.99 * miss
            else:
                reach = np.where(self._is_curved, _SHRINK * longest * sizes, np.inf)
                has_stalled = longest < 1e-12
            if has_stalled:
                break
        return point

    def _onto_tangents(
        self, held: MatrixProblem, point: Floats, reach: Floats, sizes: Floats
    ) -> Floats | None:
        if (lp := self._on_tangents(held, point, reach)) is None:
            return None
        lp = self._least_move(lp, point, sizes)
        moved = self._solve(lp)
        if moved is None or self._is_on_rows(moved):
            return moved
        # After so short a move, what is left of the miss is the LP's own tolerance.
        is_short = (np.abs(moved - point) <= _AT_REST * sizes)[self._is_curved].all()
        return self._solve(lp, to_all_digits=True) if is_short else moved

    def _on_tangents(
        self, held: MatrixProblem, point: Floats, reach: Floats
    ) -> MatrixProblem | None:
        """The tangents are its last rows. A column whose slope is infinite there stays put."""
        if (tangents := self._model.tangents_at(point)) is None:
            return None
        reach, own = reach.copy(), slice(self._width)
        reach[tangents.steep_columns] = 0
        cost, lower, upper = held.cost.copy(), held.lower.copy(), held.upper.copy()
        cost[own] += tangents.slopes[[0]].toarray()[0]
        lower[own] = np.maximum(lower[own], point - reach)
        upper[own] = np.minimum(upper[own], point + reach)
        limits = Bounds(*(each - tangents.levels[1:] for each in self._model.limits))
        lp = held._replace(cost=cost, lower=lower, upper=upper)
        return lp.with_matrix_rows(tangents.slopes[1:], limits)

    def _least_move(self, lp: MatrixProblem, point: Floats, sizes: Floats) -> MatrixProblem:
        """The LP in which each move, and each tangent's miss, has a cost, and nothing else has."""
        n_tangents = len(self._model.rows)
        movable = np.flatnonzero(lp.lower[: self._width] < lp.upper[: self._width])
        tangents = np.arange(len(lp.row_lower) - n_tangents, len(lp.row_lower))
        effects = abs(lp.matrix[tangents][:, : self._width]) @ sizes
        staying = [SparseRow([j], [1], point[j], point[j]) for j in movable.tolist()]
        elastic = np.append(tangents, len(lp.row_lower) + np.arange(len(movable)))
        effects = np.where(effects > 0, effects, 1)
        worst = np.clip((self._model.misses_at(point) / effects).max(), 1e-4, 1)
        prices = np.append(_MISS_COST / worst / effects, 1 / sizes[movable])
        return lp._replace(cost=0 * lp.cost).with_rows(staying).with_elastic_rows(elastic, prices)

    def _solve(self, lp: MatrixProblem, to_all_digits: bool = False) -> Floats | None:
        model = SearchModel(lp, [], [])
        scaling = Scaling.none(model) if _is_well_scaled(lp) else choose_scaling(model)
        scaled = scaling.apply(model).problem
        scaled = scaled._replace(cost=scaled.cost / (np.abs(scaled.cost).max(initial=0) or 1) * 100)
        outcome = solve_tightly(scaled, self._solver, self._clock)
        if outcome.point is None or outcome.status is not Status.OPTIMAL:
            return None
        point = outcome.point
        if to_all_digits:
            correction = solve_tightly(_magnified(scaled, point), self._solver, self._clock)
            if correction.point is not None and correction.status is Status.OPTIMAL:
                point = point + correction.point / _MAGNIFICATION
        return self.tidied(point / scaling.columns)

    def _is_on_rows(self, point: Floats) -> bool:
        return self._worst_miss(point) <= _WELL_WITHIN * self._tolerance

    def _worst_miss(self, point: Floats) -> float:
        return float(self._model.misses_at(point).max(initial=0))

    def _total_miss(self, point: Floats) -> float:
        return float(self._model.misses_at(point).sum())


def _curved_columns(node: Node) -> list[int]:
    parts = node.arguments if isinstance(node, Operation) and node.name == "+" else [node]
    curved = (leaf for part in parts if isinstance(part, Operation) for leaf in leaves(part))
    return [column for leaf in curved for column, _ in leaf.form]


def _magnified(lp: MatrixProblem, point: Floats) -> MatrixProblem:
    """The LP for the step from `point`, in units so small that a solver sees its last digits."""
    heights = lp.matrix @ point
    return lp._replace(
        row_lower=_MAGNIFICATION * (lp.row_lower - heights),
        row_upper=_MAGNIFICATION * (lp.row_upper - heights),
        lower=_MAGNIFICATION * (lp.lower - point),
        upper=_MAGNIFICATION * (lp.upper - point),
    )


def _is_well_scaled(lp: MatrixProblem) -> bool:
    sizes = np.abs(lp.matrix.data[lp.matrix.data != 0])
    return bool(sizes.min(initial=1) > 1e-2 and sizes.max(initial=1) < 1e4)
