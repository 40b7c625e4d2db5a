"""What one member states, checked once."""

from __future__ import annotations

import sys
from typing import NamedTuple

from pyomo_pwlx._errors import DataError, require_choice
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.has_function import HasFunction
from pyomo_pwlx._functions.quantities import AxisUnits
from pyomo_pwlx._modeling.expressions import bounds, present_value, read_linear
from pyomo_pwlx._modeling.unit_conversion import in_units_of, unit_name
from pyomo_pwlx._types import PyomoExpression, Unchecked

SENSES = ("==", "<=", ">=")
#: The senses, by the names of Pyomo's own bound types.
PYOMO_SENSES = {"Equal": "==", "Upper": "<=", "Lower": ">="}


class Declaration(NamedTuple):
    """`outputs <sense> function(inputs)`, or with the indicator at 0, `outputs <sense> 0`."""

    function: Function
    inputs: tuple[PyomoExpression, ...]
    outputs: tuple[PyomoExpression, ...]
    sense: str
    indicator: PyomoExpression
    loose_indicator: bool
    scale: PyomoExpression = None
    #: The member's own variable for the product of a scale and an indicator, if it has both.
    running: PyomoExpression = None
    #: The function as it was given, if `function` is that in other units.
    as_given: Function | None = None
    #: The unit of each symbol by name, if any has one.
    units: AxisUnits = ()

    @property
    def on(self) -> PyomoExpression:
        """What multiplies the function: the scale, the indicator, their product, or 1."""
        if self.scale is not None:
            return self.scale if self.running is None else self.running
        return 1.0 if self.indicator is None else self.indicator

    def symbols(self) -> list[PyomoExpression]:
        """`on`, the inputs and the outputs, in the order of a batch's columns."""
        return [self.on, *self.inputs, *self.outputs]

    def values(self) -> list[float]:
        """The symbols' present values. A product is worked out from its factors."""
        values = [present_value(symbol) for symbol in self.symbols()]
        if self.running is not None:
            indicator = present_value(self.indicator)
            values[0] = present_value(self.scale) * (
                indicator if indicator != indicator else round(indicator)
            )
        return values

    def with_function(self, function: Function) -> Declaration:
        """The declaration of this function, which is converted to the units of the variables."""
        units = tuple(map(unit_name, self.symbols())) if "pint" in sys.modules else ()
        converted = function
        if any(units) or (units and function._axis_units):
            converted = in_units_of(function, self.symbols()[1:], units[0])
        if any(units) or converted is not function:
            return self._replace(function=converted, as_given=function, units=units)
        is_same = function is self.function
        return self if is_same else self._replace(function=function, as_given=None)


def scale_range(declared: Declaration) -> tuple[float, float]:
    """The scale's range by its bounds, but never negative, and with a top above 0."""
    lower, upper = bounds(declared.scale)
    return max(lower, 0), upper if upper > 0 else 1.0


def read_function(given: Unchecked) -> Function:
    if isinstance(given, Function):
        return given
    if isinstance(given, HasFunction):
        return given.function
    if hasattr(given, "is_parameter_type") and given.is_parameter_type():
        if given.is_constant():
            return read_function(given.value)
        raise DataError(
            f"the function is the mutable Param '{given.name}', and the member would not follow "
            "its changes. Give its value, and assign member.function when the data change."
        )
    hint = " To leave a member out, return Piecewise.Skip." if given is None else ""
    kinds = "Curve, Mesh, MaxAffine, MinAffine or Separable"
    raise DataError(f"the function is {given!r}. Give a pwlx.{kinds}.{hint}")


def read_scale(given: Unchecked) -> PyomoExpression:
    if given is None:
        return None
    scale = read_linear("scale", given)
    if isinstance(scale, float) and scale < 0:
        raise DataError(f"the scale is {given!r}. Give 0 or more.")
    return scale


def read_sense(given: Unchecked) -> str:
    return require_choice("sense", given, SENSES)


def read_axes(role: str, given: Unchecked, expected: int) -> tuple[PyomoExpression, ...]:
    """The inputs or the outputs, of which the function has `expected`."""
    parts = given if isinstance(given, tuple | list) else (given,)
    require_count(role, len(parts), expected)
    return tuple([read_linear(role, part) for part in parts])


def require_count(role: str, declared: int, expected: int) -> None:
    if declared != expected:
        raise DataError(
            f"the function has {expected} {role}(s), but the member has {declared}. "
            f"Declare {role}= with one variable or expression for each, in a tuple."
        )
