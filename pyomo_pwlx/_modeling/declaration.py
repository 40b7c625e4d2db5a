"""What one member states, checked once."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_pwlx._errors import DataError, require_choice
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._modeling.expressions import present_value, read_linear
from pyomo_pwlx._types import PyomoExpression, Unchecked

SENSES = ("==", "<=", ">=")
#: By the names of Pyomo's own bound types.
PYOMO_SENSES = {"Equal": "==", "Upper": "<=", "Lower": ">="}


class Declaration(NamedTuple):
    """`outputs <sense> function(inputs)`, or with the indicator at 0, `outputs <sense> 0`."""

    function: Function
    inputs: tuple[PyomoExpression, ...]
    outputs: tuple[PyomoExpression, ...]
    sense: str
    indicator: PyomoExpression
    loose_indicator: bool

    def symbols(self) -> list[PyomoExpression]:
        """The indicator, the inputs and the outputs, in the order of a batch's columns."""
        return [1.0 if self.indicator is None else self.indicator, *self.inputs, *self.outputs]

    def values(self) -> list[float]:
        return [present_value(symbol) for symbol in self.symbols()]


def read_function(given: Unchecked) -> Function:
    if isinstance(given, Function):
        return given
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
