"""Ranges that reach too far for a MIP to be trusted, and how a solution's cost narrows them.

No optimum costs more than a known solution. With that as one more row, FBBT finds narrower ranges.
Where it does not, LPs do (optimality-based bound tightening, OBBT).
"""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.rows.problem import Bounds, MatrixProblem, SparseRow
from pyomo_pwlx._functions.arrays import Bools, Floats, Ints
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._numerics.tolerances import ROUNDING_ERROR, SOLUTION_TOLERANCE
from pyomo_pwlx._search.auxiliary_lps import solve_tightly
from pyomo_pwlx._search.backends.highs import HighsSolver
from pyomo_pwlx._search.checks.dual_bound import bound_from_duals
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.reach import Reach, reach_of
from pyomo_pwlx._search.presolve.scaling import Scaling, choose_scaling

# In multiples of a column's usual size: an input that can exceed the first is too far, and so is
# a scale that can exceed the second. A first solution is sought within the third.
_FAR_INPUT, _FAR_SCALE, _NEAR = 1e5, 1e4, 1e3
#: Ranges of this share of all three are loose: a MIP is seldom wrong on them, but it has been.
LOOSE = 2e-3
# So many ends of ranges get an LP each. More share one.
_MOST_LPS = 16
# Besides those with its end slopes, a curve gets so many lines in such an LP.
_MOST_LINES = 4


class FarRanges:
    """The columns of a model that reach too far.

    Attributes:
        columns: Those columns.
        members: For each, a member that it belongs to.
    """

    def __init__(
        self, model: SearchModel, reach: Reach, scaling: Scaling, uses_lines: bool, share: float = 1
    ) -> None:
        """Find the columns that reach beyond `share` of a far range.

        With `uses_lines`, a convex member that is always on has no weights, and so no leak.
        """
        self._sizes = share * scaling.sizes / scaling.columns
        self._reach = reach.columns
        distance = np.abs(reach.columns).max(axis=0) / self._sizes
        owner = np.full(len(distance), -1)
        for members in model.batches:
            positions, first = members.positions, members.functions[0]
            if members.scale is None:
                columns = members.columns[:, 1 : 1 + first.n_inputs]
                ends = np.abs([each[positions, : first.n_inputs] for each in reach.inputs])
                is_far = ends.max(axis=0) > _FAR_INPUT * self._sizes[columns]
                if not uses_lines:  # A convex function keeps its end slopes in any formulation.
                    is_harmless = np.isinf(ends).any(axis=(0, 2))
                else:
                    is_harmless = np.ones(len(positions), dtype=bool)
                is_harmless &= not model.statements[positions[0]].switched
            else:
                columns = members.columns[:, :1]
                is_far = distance[columns] > _FAR_SCALE
                is_harmless = np.ones(len(positions), dtype=bool)
            if is_far.any():
                is_far &= ~(is_harmless & members.is_convex)[:, None]
                owner[columns[is_far]] = positions[is_far.nonzero()[0]]
        if (products := model.products) is not None:
            is_far = distance[products.scales] > _FAR_SCALE
            owner[products.scales[is_far]] = products.members[is_far]
        self.columns: Ints = np.flatnonzero(owner >= 0)
        self.members: Ints = owner[self.columns]

    def __bool__(self) -> bool:
        return bool(len(self.columns))

    @property
    def near(self) -> Bounds:
        """For each of the columns, the part of its range that is safe."""
        lower, upper = (ends[self.columns] for ends in self._reach)
        middle, radius = np.clip(0, lower, upper), _NEAR * self._sizes[self.columns]
        return Bounds(np.maximum(lower, middle - radius), np.minimum(upper, middle + radius))

    def kept_near(self, model: SearchModel) -> SearchModel:
        """The restriction of the model in which the columns stay near."""
        return _with_bounds(model, self.columns, self.near)

    def shrink_much_in(self, reach: Reach) -> bool:
        """Whether some column's range is at most a tenth as wide there."""
        before, now = (
            (upper - lower)[self.columns] for lower, upper in (self._reach, reach.columns)
        )
        return not reach.is_empty and bool((now < before / 10).any())

    def are_near_in(self, reach: Reach) -> bool:
        return reach.is_empty or not _ends_beyond(reach, self.columns, self.near).any()


def reach_within_cost(
    model: SearchModel,
    solution: Floats | None,
    columns: Ints,
    wanted: Bounds,
    clock: Clock,
    cost_slack: float = SOLUTION_TOLERANCE,
) -> Reach:
    """The reach of the solutions that are no worse than `solution`, or of all.

    They may be worse by the share `cost_slack` of its costs. A convex quadratic term only adds to
    the cost, and is left out. LPs are solved for those of the columns that FBBT leaves beyond the
    `wanted` ranges.
    """
    problem = model.problem
    if solution is not None:
        costly = np.flatnonzero(problem.cost)
        most = model.value_at(solution) - problem.offset + cost_slack * model.size_at(solution)
        cutoff = SparseRow(costly.tolist(), problem.cost[costly].tolist(), upper=most)
        model = model.with_problem(problem.with_rows([cutoff] if len(costly) else []))
    reach = reach_of(model, clock)
    is_beyond = _ends_beyond(reach, columns, wanted)
    if reach.is_empty or not is_beyond.any():
        return reach
    lp = _outer_lp(model.with_sums_split(), reach.columns)
    found = _ranges_by_lps(lp, columns, is_beyond, clock)
    return reach_of(_with_bounds(model, columns, found), clock)


def _ends_beyond(reach: Reach, columns: Ints, wanted: Bounds) -> Bools:
    """(2, columns): whether each lower and each upper end lies beyond the wanted range."""
    lower, upper = (ends[columns] for ends in reach.columns)
    return np.array([lower < wanted.lower, upper > wanted.upper])


def _with_bounds(model: SearchModel, columns: Ints, bounds: Bounds) -> SearchModel:
    lower, upper = model.problem.lower.copy(), model.problem.upper.copy()
    np.maximum.at(lower, columns, bounds.lower)
    np.minimum.at(upper, columns, bounds.upper)
    return model.with_problem(model.problem._replace(lower=lower, upper=upper))


def _outer_lp(model: SearchModel, known: Bounds) -> MatrixProblem:
    """A relaxation with no large number: each curve lies beside lines no steeper than its ends."""
    rows = []
    for statement, (on, given, *outputs) in zip(model.statements, model.columns, strict=True):
        if isinstance(curve := statement.function._simplest(), Curve):
            for sign in convex.SIGNS[statement.declared_sense]:
                for at, output in enumerate(outputs):
                    rows += [
                        SparseRow([output, given, on], [sign, -slope, -level], lower=0)
                        for slope, level in _lines_below(curve, at, sign)
                    ]
    return model.problem.with_rows(rows).relaxed().with_bounds(np.arange(len(known.lower)), *known)


def _lines_below(curve: Curve, output: int, sign: int) -> list[tuple[float, float]]:
    """The slope and the level at 0 of the highest lines below `sign` times an output."""
    x, y = curve.x, sign * curve._points[:, 1 + output]
    inner = sign * np.reshape(curve.slopes, (-1, curve.n_outputs))[:, output]
    least = -np.inf if curve._left is None else sign * curve._left[output]
    most = np.inf if curve._right is None else sign * curve._right[output]
    first, last = least if least > -np.inf else inner[0], most if most < np.inf else inner[-1]
    between = inner[(inner > first) & (inner < last)]
    slopes = {first, last, *between[:: len(between) // _MOST_LINES + 1]}
    return [
        (float(slope), float((y - slope * x - ROUNDING_ERROR * np.abs(y)).min()))
        for slope in slopes
        if np.isfinite(slope) and least <= slope <= most
    ]


def _ranges_by_lps(lp: MatrixProblem, columns: Ints, is_sought: Bools, clock: Clock) -> Bounds:
    """The ranges of the columns in an LP. Many ends are bounded at once, through their sum."""
    plain = SearchModel(lp, [], [])
    scaling = choose_scaling(plain)
    lp, factors = scaling.apply(plain).problem, scaling.columns[columns]
    # Each end is sought as the least of a column, or of its negative.
    side, at = np.nonzero(is_sought)
    signs = 1.0 - 2 * side
    least = np.array([lp.lower[columns], -lp.upper[columns]])
    most = -least[1 - side, at]
    groups = [np.array([each]) for each in range(len(at))]
    if len(groups) > _MOST_LPS:
        is_one_end = ~is_sought[1 - side, at]
        groups = [np.flatnonzero(is_one_end), *(each for each in groups if not is_one_end[each[0]])]
    for group in groups[:_MOST_LPS]:
        cost = np.zeros(len(lp.cost))
        np.add.at(cost, columns[at[group]], signs[group])
        total = _least_cost(lp._replace(cost=cost, offset=0.0), clock)
        others = most[group].sum() - most[group] if len(group) > 1 else 0
        least[side[group], at[group]] = total - SOLUTION_TOLERANCE * abs(total) - others
    return Bounds(least[0] / factors, -least[1] / factors)


def _least_cost(lp: MatrixProblem, clock: Clock) -> float:
    """A bound on the LP from its duals, or minus infinity."""
    duals = solve_tightly(lp, HighsSolver({"threads": 1}), clock).duals
    return -np.inf if duals is None else bound_from_duals(lp, duals.rows)
