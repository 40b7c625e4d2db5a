"""Tell values that a failed solve has left behind from those of a solution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pyomo.core import Constraint
from pyomo.core.expr import identify_variables, value
from pyomo.core.staleflag import StaleFlagManager

from pyomo_pwlx._errors import warn
from pyomo_pwlx._modeling.guard import readable_rows
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._types import PyomoBlock, PyomoRow

# A row is broken if it misses by this share of its largest value, which no solver would allow.
_CLEAR_MISS = 1e-4


class _Failure(NamedTuple):
    condition: str
    values: list[float]


# Kept beside the model, so that neither a clone nor a pickle carries it.
_FAILURES: WeakKeyDictionary[PiecewiseData, _Failure] = WeakKeyDictionary()


def note_solve(members: Sequence[PiecewiseData], failure: str | None) -> None:
    """`failure` is how the solve ended, if it found no solution."""
    if failure is not None:
        StaleFlagManager.mark_all_as_stale()
        for member in members:
            _FAILURES[member] = _Failure(failure, member._declaration.values())
    elif _FAILURES:
        for member in members:
            _FAILURES.pop(member, None)


def warn_of_old_values(model: PyomoBlock, members: Sequence[PiecewiseData]) -> None:
    """Other solvers leave no note, but Pyomo marks what they did not load as stale."""
    if not members:
        return
    if all(map(_is_as_at_failure, members)) and _are_stale(members):
        warn(
            f"The last solve found no solution ({_FAILURES[members[0]].condition}), so these "
            "values are from before it. They say nothing of the model as it is now."
        )
    elif _are_stale(members) and (row := _broken_row(model)) is not None:
        warn(
            f"These values are no solution of the model as it is now: they break {row.name}. If "
            "the last solve failed, they are from before it."
        )


def _is_as_at_failure(member: PiecewiseData) -> bool:
    failure = _FAILURES.get(member)
    return failure is not None and np.array_equal(failure.values, member._declaration.values())


def _are_stale(members: Sequence[PiecewiseData]) -> bool:
    symbols = (each for member in members for each in member._declaration.symbols())
    return all(v.stale or v.fixed for each in symbols for v in identify_variables(each))


def _broken_row(model: PyomoBlock) -> PyomoRow | None:
    for row in readable_rows(model):
        if row.ctype is not Constraint or isinstance(row.parent_block(), PiecewiseData):
            continue
        if (level := value(row.body, exception=False)) is None:
            continue
        lower, upper = (
            -math.inf if row.lb is None else row.lb,
            math.inf if row.ub is None else row.ub,
        )
        if (miss := max(lower - level, level - upper)) > _CLEAR_MISS:
            sizes = [abs(each.value) for each in identify_variables(row.body)]
            if miss > _CLEAR_MISS * max([abs(level), *sizes]):
                return row
    return None
