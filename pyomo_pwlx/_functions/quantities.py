"""Split quantities into the plain numbers that a function keeps, and the names of their units."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._types import Unchecked

#: For each input and then each output, the name of its unit, or None.
AxisUnits = tuple[str | None, ...]


class HasUnits(DataError):
    """Quantities where plain numbers were expected.

    A constructor that takes units catches this, and reads again.
    """


class MixedUnit(str):
    """The name of an axis's unit, if its points were given in several and converted to that."""

    __slots__ = ()


class UnitSystem(Protocol):
    """What this layer asks about units. It knows no Pyomo, so the layer that does lends it."""

    def split(self, item: Unchecked) -> tuple[float, str] | None:
        """A number with units as the number and their name. None for anything else."""

    def is_number(self, item: Unchecked) -> bool:
        """Whether a model's expression is made of numbers and units alone."""

    def factor(self, given: str, wanted: str) -> float:
        """The factor from one unit to the other. Raises a DataError if there is none."""


@dataclass
class _Measured:
    value: float
    unit: str


_systems: list[UnitSystem] = []


def use_system(system: UnitSystem) -> None:
    _systems[:] = [system]


def split(item: Unchecked) -> tuple[float, str] | None:
    return _systems[0].split(item) if _systems else None


def is_number(item: Unchecked) -> bool:
    return bool(_systems) and _systems[0].is_number(item)


def without_units(name: str, data: Unchecked, by_column: bool) -> tuple[Unchecked, AxisUnits]:
    """Plain numbers in the first unit that is met. With `by_column`, the last axis has one each."""
    if callable(data) and not isinstance(data, Iterable):
        return data, ()
    table = np.array(_nested(data), dtype=object)
    columns = table.reshape(-1, table.shape[-1] if by_column and table.ndim else 1).T
    units = tuple(_convert(name, column) for column in columns)
    return (table.tolist() if any(units) else data), units


def _nested(data: Unchecked) -> Unchecked:
    if hasattr(type(data), "to_numpy"):
        data = data.to_numpy()
    if not _is_leaf(data):
        return [_nested(each) for each in data]
    # NumPy would take a quantity of pint's for an array, so each number is wrapped up.
    return _Measured(*parts) if (parts := split(data)) else data


def _convert(name: str, column: Unchecked) -> str | None:
    """Convert a column in place to its first unit, and name that. A plain 0 is 0 in any unit."""
    unit = next((each.unit for each in column if isinstance(each, _Measured)), None)
    if not unit:
        return None
    is_mixed = any(isinstance(each, _Measured) and each.unit != unit for each in column)
    for at, each in enumerate(column):
        if isinstance(each, _Measured):
            column[at] = each.value * (
                1 if each.unit == unit else _systems[0].factor(each.unit, unit)
            )
        elif not isinstance(each, int | float) or each:
            raise DataError(
                f"{name} has values in {unit}, but {column[at]} has no units. Give it some."
            )
    return MixedUnit(unit) if is_mixed else unit


def read_stored_units(given: Unchecked, axes: int) -> AxisUnits:
    if given is None:
        return ()
    if (
        not isinstance(given, list)
        or len(given) != axes
        or not all(each is None or isinstance(each, str) for each in given)
    ):
        raise DataError(f"units is {given!r}. Give a name or null for each of the {axes} axes.")
    return tuple(given)


def depth_of(data: Unchecked) -> int:
    """How many axes nested data have."""
    data = data.to_numpy() if hasattr(type(data), "to_numpy") else data
    return 0 if _is_leaf(data) else 1 + depth_of(next(iter(data), 0))


def _is_leaf(data: Unchecked) -> bool:
    return (
        isinstance(data, str | bytes)
        or hasattr(type(data), "is_numeric_type")
        or not np.iterable(data)
    )
