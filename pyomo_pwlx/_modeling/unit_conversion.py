"""Read Pyomo's units, and convert a function to those of a member's variables.

A member's rows are in its variables' own units, so it is the function that is converted.
"""

from __future__ import annotations

import numbers
import sys
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from pyomo.core.base.units_container import units
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables, value

from pyomo_pwlx._errors import DataError, show
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._functions.base import Function, VertexFunction
from pyomo_pwlx._functions.quantities import MixedUnit, use_system
from pyomo_pwlx._modeling.internals.foreign import pint_unit, pyomo_unit
from pyomo_pwlx._types import PyomoExpression, Unchecked

_PURE_NUMBER = "dimensionless"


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
    """The name of an expression's unit, or None. Without pint loaded, nothing has one."""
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
    return None if name == _PURE_NUMBER else name


@cache
def unit_of(name: str) -> PyomoExpression:
    try:
        return pyomo_unit(units.pint_registry.Unit(name), units.pint_registry)
    except Exception as error:
        raise DataError(
            f"the unit {name!r} is not known to Pyomo, or pint is missing: {error}"
        ) from None


@cache
def _factor(given: str, wanted: str) -> float:
    first, second = (pint_unit(unit_of(each)) for each in (given, wanted))
    try:
        zero, one = (units.pint_registry.Quantity(each, first).to(second) for each in (0.0, 1.0))
    except Exception:  # pint has several kinds.
        raise DataError(f"{given} cannot be converted to {wanted}. Check the units.") from None
    if zero.magnitude:
        raise DataError(
            f"{given} and {wanted} do not have the same zero, so no factor converts them. Give "
            "the points in an absolute unit, such as kelvin."
        )
    return float(one.magnitude)


def in_units_of(function: Function, axes: Sequence[PyomoExpression], scale: str | None) -> Function:
    """The function in the units of a member's inputs and outputs, per unit of its scale."""
    own_units = function._axis_units or (None,) * len(axes)
    factors = tuple(_axis_factor(*pair, scale) for pair in zip(own_units, axes, strict=True))
    if scale is None and isinstance(function, VertexFunction):
        for own, axis, values in zip(own_units, axes, function._points.T, strict=True):
            if own is None:
                _require_no_fractions_as_percent(axis, values)
    return function if set(factors) == {1} else _converted(_Same(function), factors)


def _axis_factor(own: str | None, axis: PyomoExpression, scale: str | None) -> float:
    """The factor on one axis. With no units on either side, its numbers are taken as they are.

    But if the scale has units, a plain share of it is converted where it can be.
    """
    given, wanted = product_name(own, scale), unit_name(axis)
    if wanted is None and own is not None and _has_units_that_cancel(axis):
        wanted = _PURE_NUMBER
    if given == wanted:
        return 1.0
    if given is None or wanted is None:
        if own is not None and scale is None:
            _require_plain_reading(own, axis)
        return 1.0
    try:
        return _factor(given, wanted)
    except DataError:
        if own is not None and wanted != _PURE_NUMBER:
            raise
        return 1.0


def _require_plain_reading(own: str, axis: PyomoExpression) -> None:
    """Refuse a function's unit that leaves open what a number with no units means."""
    if isinstance(own, MixedUnit):
        raise DataError(
            f"the function's points are in several units, but '{axis}' has none, so it is not "
            "clear which is meant. Give it units, or give all the points in one."
        )
    if _is_share(own):
        raise DataError(
            f"the function's points are in {own}, but '{axis}' has no units, so it may be a plain "
            f"fraction or in {own} too. Give it units=units.dimensionless, or that same unit."
        )


def _require_no_fractions_as_percent(axis: PyomoExpression, values: Floats) -> None:
    if unit_name(axis) == "percent" and 0 < np.abs(values).max() <= 1:
        raise DataError(
            f"'{axis}' is in percent, but the function's points have no units and reach only "
            f"{show(np.abs(values).max())}, so they may be fractions. Give them in units.percent."
        )


def _has_units_that_cancel(axis: PyomoExpression) -> bool:
    """Whether an expression with no units was declared so, unlike a plain variable."""
    return any(each.get_units() is not None for each in identify_variables(axis))


@cache
def _is_share(name: str) -> bool:
    """Whether a unit is a pure number other than 1, as percent and g/kg are."""
    try:
        return _factor(name, _PURE_NUMBER) != 1
    except DataError:
        return False


def product_name(first: str | None, second: str | None) -> str | None:
    return f"({first}) * ({second})" if first and second else first or second


class _Same:
    """A key for one function object, since to compare functions by value takes long."""

    def __init__(self, function: Function) -> None:
        self.function = function

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)


@lru_cache(maxsize=256)
def _converted(same: _Same, factors: tuple[float, ...]) -> Function:
    """The function times the factors, cached so that members go on sharing one."""
    return same.function._times(np.array(factors))


use_system(_PyomoUnits())
