"""A solution of the original model. No optimum costs more, and that can give variables a range."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from pyomo.common.collections import ComponentMap
from pyomo.core import Objective, SOSConstraint

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._expressions.pyomo_nodes import body_of
from pyomo_pwlx._linearize.original import read_original
from pyomo_pwlx._linearize.ranges import ImpliedRow
from pyomo_pwlx._modeling.expressions import present_range
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.internals.blocks import is_active_or_hidden
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.placement import enclosing_blocks
from pyomo_pwlx._modeling.reading.present_forms import free_variables, values_at
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._nonlinear.search import NonlinearSearch
from pyomo_pwlx._search.options import REFINE, SearchOptions
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoExpression, PyomoRow

# The cutoff lies this share above the solution's cost, so that the ranges have some width.
_ROOM = 0.1
_MOST_SECONDS = 10.0
_MISS = 1e-6


def searched_ranges(model: PyomoBlock, cutoff: float, clock: Clock) -> list[ImpliedRow]:
    """The ranges that the one call finds for variables that lack a bound.

    Raises OutOfTime only at the end of `clock`.
    """
    try:
        compiled, read = read_original(model)
    except DataError:
        return []
    search = NonlinearSearch(read, SearchOptions(REFINE), clock.within(_MOST_SECONDS))
    bounds = search.ranges(cutoff)
    clock.require_time()
    if bounds is None:
        return []
    return [
        ImpliedRow(float(lower), variable, float(upper))
        for variable, lower, upper in zip(compiled.variables, *bounds, strict=False)
        if math.isfinite(upper - lower) and None in variable.bounds
    ]


class KnownSolution:
    """A solution whose cost gave some ranges, and the check that it still is one."""

    #: Whether ranges also rest on there being no further rows.
    _relies_on_rows = False

    def __init__(
        self,
        model: PyomoBlock,
        values: ComponentMap,
        goal: PyomoRow,
        most: float,
    ) -> None:
        """No optimum is above `most`, in the objective as it would be minimised."""
        self._model, self._values, self._goal, self._most = model, values, goal, most
        self._sign = int(goal.sense)
        self._blocks: list[tuple[object, ...]] = []
        self.holders: list[PyomoBlock] = []
        self.replaced: list[tuple[PyomoRow, list[PyomoRow]]] = []

    def attach(
        self, holders: list[PyomoBlock], replaced: Sequence[tuple[PyomoRow, list[PyomoRow]]]
    ) -> None:
        """Tell it the blocks that the call has made, and the rows that those stand for."""
        self.holders, self.replaced = holders, list(replaced)
        self._blocks = self._members_and_sets()

    @classmethod
    def find(cls, model: PyomoBlock, clock: Clock) -> KnownSolution | None:
        """Search for any solution. Raises OutOfTime only at the end of `clock`."""
        if next(model.component_data_objects(Objective, active=True), None) is None:
            return None
        try:
            compiled, read = read_original(model)
        except DataError:
            return None
        search = NonlinearSearch(read, SearchOptions(REFINE), clock.within(_MOST_SECONDS))
        point = search.first_solution()
        clock.require_time()
        if point is None:
            return None
        values = ComponentMap(zip(compiled.variables, point.tolist(), strict=False))
        return cls(
            model, values, compiled.objective, search.value + _ROOM * (abs(search.value) or 1)
        )

    def ranges(self, clock: Clock) -> list[ImpliedRow]:
        """The ranges within its cost. Probing may leave out values that no present row needs."""
        self._relies_on_rows = True
        return searched_ranges(self._model, self._most, clock)

    @property
    def goal(self) -> PyomoRow:
        return self._goal

    @property
    def cutoff(self) -> ImpliedRow:
        limits = (-math.inf, self._most) if self._sign > 0 else (-self._most, math.inf)
        return ImpliedRow(limits[0], self._goal.expr, limits[1])

    def problems(self) -> Iterator[str]:
        """What has changed. A solver asks while it reads the model, so this does not read it."""
        is_same = self._members_and_sets() == self._blocks
        if not (is_same and self._meets_bounds() and self._meets_rows()):
            yield "some ranges rest on the cost of a solution, which the model may no longer have"

    def _members_and_sets(self) -> list[tuple[object, ...]]:
        """The parts of the model that are not looked into, and so must stay as they were."""
        members = [
            each for each in members_in(self._model, is_active_or_hidden) if self._is_own(each)
        ]
        sets = [
            each for each in self._model.component_data_objects(SOSConstraint) if self._is_own(each)
        ]
        rows = readable_rows(self._model, active=None) if self._relies_on_rows else ()
        return [
            *((row, is_active_or_hidden(row)) for row in rows if self._is_own(row)),
            *(
                (each, each.function, [*map(self._value_of, each._declaration.symbols())])
                for each in members
            ),
            *((each, is_active_or_hidden(each)) for each in sets),
        ]

    def _meets_bounds(self) -> bool:
        ranges = ((present_range(variable), now) for variable, now in self._values.items())
        return all(lower - _MISS <= now <= upper + _MISS for (lower, upper), now in ranges)

    def _meets_rows(self) -> bool:
        originals = [row for row, rows in self.replaced if any(map(is_active_or_hidden, rows))]
        for row in (*filter(self._is_own, readable_rows(self._model)), *originals):
            level = self._value_of(body_of(row))
            if row.ctype is Objective:
                holds = (
                    row is self._goal
                    and row.sense == self._sign
                    and level < math.inf
                    and self._sign * level <= self._most
                )
            else:
                below = 0 if row.lb is None else row.lb - level
                above = 0 if row.ub is None else level - row.ub
                holds = level < math.inf and max(below, above) <= _MISS + 1e-9 * abs(level)
            if not holds:
                return False
        return True

    def _is_own(self, component: PyomoComponent) -> bool:
        """Whether it is the user's, and no row of a member or of a block that `linearize` made."""
        around = enclosing_blocks(component.parent_block())
        return not any(isinstance(each, PiecewiseData) or each in self.holders for each in around)

    def _value_of(self, expression: PyomoExpression) -> float:
        """The expression's value. It is infinite if undefined, or if a variable has none."""
        known = {id(each): self._values.get(each, math.nan) for each in free_variables(expression)}
        (level,) = values_at([expression], known)
        return math.inf if math.isnan(level) else level
