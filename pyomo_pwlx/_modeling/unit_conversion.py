"""Read Pyomo's units, and convert a function to those of a member's variables.

A member's rows are in its variables' own units, so it is the function that is converted.
"""

from __future__ import annotations

import numbers
import sys
from functools import cache, lru_cache

import numpy as np
from pyomo.core.base.units_container import units
from pyomo.core.base.var import VarData
from pyomo.core.expr import value

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.quantities import use_system
from pyomo_pwlx._modeling.internals.foreign import pint_unit, pyomo_unit
from pyomo_pwlx._types import PyomoExpression, Unchecked


class _PyomoUnits:
    def split(self, item: Unchecked) -> tuple[float, str] | None:
        if type(item).__name__ == "Quantity" and hasattr(item, "magnitude"):
            return float(item.magnitude), str(item.units)
        if not hasattr(item, "is_numeric_type") or not _is_measured_constant(item):
            return None
        name = unit_name(item)
        return None if name is None else (float(value(item)), name)

    def is_number(self, item: Unchecked) -> bool:
        return _is_measured_constant(item)

    def factor(self, given: str, wanted: str) -> float:
        return _factor(given, wanted)


def _is_measured_constant(item: PyomoExpression) -> bool:
    """Whether it is made of numbers and units alone."""
    if isinstance(item, numbers.Real) or pint_unit(item) is not None:
        return True
    if item.is_expression_type() and not item.is_named_expression_type():
        return all(map(_is_measured_constant, item.args))
    return bool(item.is_constant())


def unit_name(expression: PyomoExpression) -> str | None:
    """None if it has no units. Without pint loaded, nothing has."""
    if isinstance(expression, VarData):
        unit = expression.get_units()
    elif isinstance(expression, numbers.Real) or "pint" not in sys.modules:
        return None
    else:
        unit = expression
    if unit is None:
        return None
    try:
        name = str(pint_unit(unit) or pint_unit(units.get_units(unit)))
    except Exception as error:  # Pyomo and pint have several kinds.
        raise DataError(f"the units of '{expression}' are not consistent: {error}") from None
    return None if name == "dimensionless" else name


@cache
def unit_of(name: str) -> PyomoExpression:
    try:
        return pyomo_unit(units.pint_registry(name).units, units.pint_registry)
    except Exception as error:
        raise DataError(
            f"the unit {name!r} is not known to Pyomo, or pint is missing: {error}"
        ) from None


@cache
def _factor(given: str, wanted: str) -> float:
    try:
        return float(value(units.convert(1.0 * unit_of(given), unit_of(wanted))))
    except DataError:
        raise
    except Exception:
        raise DataError(f"{given} cannot be converted to {wanted}. Check the units.") from None


def in_units_of(function: Function, axes: tuple[str | None, ...], scale: str | None) -> Function:
    """The function in the units of a member's inputs and outputs, per unit of its scale.

    An axis with no units on either side is taken as it is. But if the scale has units, a plain
    share of it is converted where it can be.
    """
    factors = []
    for own, wanted in zip(function._axis_units or (None,) * len(axes), axes, strict=True):
        given = product_name(own, scale)
        try:
            factors.append(
                1.0
                if given is None or wanted is None or given == wanted
                else _factor(given, wanted)
            )
        except DataError:
            if own is not None:
                raise
            factors.append(1.0)
    return (
        function
        if all(each == 1 for each in factors)
        else _converted(_Same(function), tuple(factors))
    )


def product_name(first: str | None, second: str | None) -> str | None:
    return f"({first}) * ({second})" if first and second else first or second


class _Same:
    """Equal only for one object, since to compare functions by value takes long."""

    def __init__(self, function: Function) -> None:
        self.function = function

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)


@lru_cache(maxsize=256)
def _converted(same: _Same, factors: tuple[float, ...]) -> Function:
    """Members that share a function go on sharing one."""
    return same.function._times(np.array(factors))


use_system(_PyomoUnits())
