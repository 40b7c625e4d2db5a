"""Tell values that a failed solve has left behind from those of a solution."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from pyomo.core import Constraint, Var
from pyomo.core.expr import identify_variables, value
from pyomo.core.staleflag import StaleFlagManager

from pyomo_pwlx._modeling.expressions import beyond_limits
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.internals.foreign import value_stamps
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._types import PyomoBlock, PyomoVariable

# A row is broken if it misses by this share of its largest value, which no solver would allow.
_CLEAR_MISS = 1e-4
_MAY_BE_OLD = "if the last solve failed, the values are from before it"


class _Failure(NamedTuple):
    condition: str
    stamps: list[int]  #: The stamps of the values that the member's variables were left with.


class Objection(NamedTuple):
    """Why the present values are no solution, whether or not they are on their functions."""

    name: str
    amount: float
    problem: str


# Kept beside the model, so that neither a clone nor a pickle carries it.
_FAILURES: WeakKeyDictionary[PiecewiseData, _Failure] = WeakKeyDictionary()


def note_solve(members: Sequence[PiecewiseData], failure: str | None) -> None:
    """Record how a solve ended. `failure` is its condition, if it found no solution."""
    if failure is not None:
        StaleFlagManager.mark_all_as_stale()
        for member in members:
            _FAILURES[member] = _Failure(failure, value_stamps(_variables(member)))
    elif _FAILURES:
        for member in members:
            _FAILURES.pop(member, None)


def note_model_solved(model: PyomoBlock, failure: str | None) -> None:
    """`note_solve` for all members, formulated or bare."""
    if failure is not None or _FAILURES:
        note_solve(members_in(model), failure)


def objection_to_values(model: PyomoBlock, members: Sequence[PiecewiseData]) -> Objection | None:
    """Why the values are no solution, by our own record or by Pyomo's marks of stale ones."""
    noted = [(each, _FAILURES[each]) for each in members if each in _FAILURES] if _FAILURES else []
    if noted and all(failure.stamps == value_stamps(_variables(each)) for each, failure in noted):
        _, failure = noted[0]
        problem = f"the last solve found no solution ({failure.condition}), and left old values"
        return Objection(model.name, math.inf, problem)
    if members and _are_stale(members):
        return _broken_row(model) or _broken_bound(model)
    return None


def _variables(member: PiecewiseData) -> Iterator[PyomoVariable]:
    for symbol in member._declaration.symbols():
        yield from identify_variables(symbol)


def _are_stale(members: Sequence[PiecewiseData]) -> bool:
    return all(each.stale or each.fixed for member in members for each in _variables(member))


def _broken_row(model: PyomoBlock) -> Objection | None:
    for row in readable_rows(model):
        if row.ctype is not Constraint or isinstance(row.parent_block(), PiecewiseData):
            continue
        level = value(row.body, exception=False)
        if level is not None and (miss := beyond_limits(row, level)) > _CLEAR_MISS:
            sizes = [abs(each.value) for each in identify_variables(row.body)]
            if miss > _CLEAR_MISS * max([abs(level), *sizes]):
                return Objection(row.name, miss, f"the values break this row; {_MAY_BE_OLD}")
    return None


def _broken_bound(model: PyomoBlock) -> Objection | None:
    for variable in model.component_data_objects(Var, active=True):
        if variable.fixed or variable.value is None:
            continue
        if isinstance(variable.parent_block(), PiecewiseData):
            continue
        if (miss := beyond_limits(variable, variable.value)) > _CLEAR_MISS * max(
            abs(variable.value), 1
        ):
            return Objection(variable.name, miss, f"it is beyond its bounds; {_MAY_BE_OLD}")
    return None
