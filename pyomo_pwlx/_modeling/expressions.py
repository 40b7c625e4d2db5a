"""Read the Pyomo expressions that users give as inputs, outputs and indicators."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from pyomo.core.base.set import Binary
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables, value
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.core.expr.numvalue import is_constant
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.repn import generate_standard_repn

from pyomo_pwlx._errors import DataError, show, show_range
from pyomo_pwlx._formulations.rows.problem import INFINITE
from pyomo_pwlx._numerics.tolerances import BOUND_TOLERANCE, INTEGER_TOLERANCE
from pyomo_pwlx._types import PyomoExpression, PyomoRepn, PyomoRow, PyomoVariable, Unchecked

# An integer's bound that is this near to a whole number is that number.
_WHOLE_BOUND_TOLERANCE = 1e-8
# A message lists no more variables.
_MOST_NAMES = 3


def refuse_kernel(given: object, what: str) -> None:
    if isinstance(given, ICategorizedObject):
        raise DataError(
            f"{what} is from pyomo.kernel, which pyomo-pwlx does not support. Build the model "
            "with pyomo.environ."
        )


@contextmanager
def unfixed(variables: Sequence[PyomoVariable]) -> Iterator[None]:
    """Free some fixed variables for a while."""
    try:
        for variable in variables:
            variable.fixed = False
        yield
    finally:
        for variable in variables:
            variable.fixed = True


def linear_form(expression: PyomoExpression) -> PyomoRepn:
    """The standard representation of `expression`, whatever is fixed at present."""
    with unfixed([variable for variable in identify_variables(expression) if variable.fixed]):
        return generate_standard_repn(expression, compute_values=False, quadratic=False)


def read_linear(role: str, given: Unchecked) -> PyomoExpression:
    """`given`, checked to be a variable, a linear expression or a number."""
    if isinstance(given, VarData):
        return given
    refuse_kernel(given, f"the {role}")
    if isinstance(given, numbers.Real) and math.isfinite(given):
        return float(given)
    if not (hasattr(given, "is_numeric_type") and given.is_numeric_type()) or given.is_indexed():
        name = f"'{given.name}'" if hasattr(given, "ctype") else repr(given)
        raise DataError(f"the {role} is {name}. Give one variable or a linear expression.")
    for variable in identify_variables(given):
        refuse_kernel(variable, f"a variable of the {role}")
    if linear_form(given).nonlinear_expr is not None:
        raise DataError(
            f"the {role} '{given}' is not linear (a fixed variable counts as a variable). "
            f"Give it a variable of its own with a constraint, and use that as the {role}."
        )
    return given


def read_indicator(given: Unchecked) -> tuple[PyomoExpression, bool]:
    """The indicator (None for always on), and whether it needs rows to stay within [0, 1]."""
    if given is None:
        return None, False
    if isinstance(given, VarData) and given.domain is Binary:
        return given, False
    if hasattr(given, "get_associated_binary") and given.get_associated_binary() is not None:
        return read_indicator(given.get_associated_binary())
    indicator = read_linear("indicator", given)
    form = linear_form(indicator)

    def refuse(
        problem: str, advice: str = "Use a binary, or an expression like 1 - m.off."
    ) -> NoReturn:
        raise DataError(f"the indicator '{given}' must be 0 or 1, but {problem}. {advice}")

    for variable in form.linear_vars:
        lower, upper = variable_bounds(variable)
        if not variable.is_integer():
            refuse(f"'{variable.name}' has domain {variable.domain}", "Declare it domain=Binary.")
        if lower < 0 or upper > 1:
            refuse(f"'{variable.name}' ranges over {show_range(lower, upper)}")
    if not all(map(is_constant, (form.constant, *form.linear_coefs))):
        refuse("it depends on a mutable Param", "Use a binary variable, and fix it.")
    constant, coefs = value(form.constant), [value(coef) for coef in form.linear_coefs]
    if not coefs:
        if constant not in (0, 1):
            refuse(f"it is {show(constant)}")
        return (None if constant else 0.0), False
    least, most = constant - coefs.count(-1), constant + coefs.count(1)
    if any(abs(coef) != 1 for coef in coefs) or constant % 1 or least > 0 or most < 1:
        refuse("it cannot switch between the two")
    # Any other kind of expression may hold a named one, whose content can be changed later.
    settled = isinstance(indicator, LinearExpression) and len(coefs) == 1
    return indicator, not (settled and form.linear_vars[0].domain is Binary)


def relaxed_indicator(indicator: PyomoExpression) -> str | None:
    """What is wrong if a variable of the indicator has stopped being a binary."""
    for variable in _variables_of(indicator):
        if variable.domain is not Binary and not variable.is_integer():
            return (
                f"its indicator's variable '{variable.name}' is no longer an integer, so new rows "
                "would be neither exact nor a relaxation. Formulate first, and relax last."
            )
    return widened_indicator(indicator)


def widened_indicator(indicator: PyomoExpression) -> str | None:
    """What is wrong if a variable of the indicator can now leave [0, 1]."""
    for variable in _variables_of(indicator):
        if variable.fixed and variable.value is not None:
            lower = upper = variable.value
        else:
            lower, upper = (0, 1) if variable.domain is Binary else variable_bounds(variable)
        if lower < -INTEGER_TOLERANCE or upper > 1 + INTEGER_TOLERANCE:
            return (
                f"its indicator's variable '{variable.name}' now ranges over "
                f"{show_range(lower, upper)}. An indicator is 0 or 1: make it a binary again."
            )
    return None


def _variables_of(expression: PyomoExpression) -> Iterable[PyomoVariable]:
    return [expression] if isinstance(expression, VarData) else identify_variables(expression)


def variable_bounds(variable: PyomoVariable) -> tuple[float, float]:
    """A variable's bounds, widened to hold a fixed value that Pyomo lets lie beyond them."""
    lower, upper = variable.bounds
    lower = -math.inf if lower is None or lower <= -INFINITE else lower
    upper = math.inf if upper is None or upper >= INFINITE else upper
    if variable.fixed and (held := variable.value) is not None:
        slack = BOUND_TOLERANCE * max(abs(held), 1)
        if not lower - slack <= held <= upper + slack:
            return min(lower, held), max(upper, held)
    return lower, upper


def bounds(expression: PyomoExpression) -> tuple[float, float]:
    """The range that bounds and domains allow. Fixing does not narrow it: that may be undone."""
    if isinstance(expression, VarData):
        return variable_bounds(expression)
    form = linear_form(expression)
    ranges = [_term_range(*term) for term in zip(form.linear_coefs, form.linear_vars, strict=True)]
    constant = value(form.constant)
    return constant + sum(low for low, _ in ranges), constant + sum(high for _, high in ranges)


def present_range(expression: PyomoExpression) -> tuple[float, float]:
    """The range that bounds and domains allow, with each fixed variable at its value."""
    if not isinstance(expression, VarData):
        form = generate_standard_repn(expression, quadratic=False)
        terms = zip(form.linear_coefs, form.linear_vars, strict=True)
        ranges = [(form.constant, form.constant), *(_term_range(*term) for term in terms)]
        return sum(low for low, _ in ranges), sum(high for _, high in ranges)
    if expression.fixed and expression.value is not None:
        return expression.value, expression.value
    lower, upper = variable_bounds(expression)
    if not expression.is_integer():
        return lower, upper
    return (
        math.ceil(lower - _WHOLE_BOUND_TOLERANCE) if math.isfinite(lower) else lower,
        math.floor(upper + _WHOLE_BOUND_TOLERANCE) if math.isfinite(upper) else upper,
    )


def missing_bounds(expression: PyomoExpression, upper: bool) -> str:
    """The bounds for want of which `expression` has no upper (or lower) limit, in words."""
    form = linear_form(expression)
    missing = [
        (variable, "an upper" if (value(coef) > 0) == upper else "a lower")
        for coef, variable in zip(form.linear_coefs, form.linear_vars, strict=True)
        if math.isinf(_term_range(coef, variable)[upper])
    ]
    words = [f"'{variable.name}' {side} bound" for variable, side in missing[:_MOST_NAMES]]
    if len(missing) > _MOST_NAMES:
        words.append(f"so on for {len(missing) - _MOST_NAMES} more")
    return " and ".join(words)


def present_value(expression: PyomoExpression) -> float:
    """The value of `expression` now, or NaN if it has none."""
    if isinstance(expression, VarData):
        now = expression.value
    elif isinstance(expression, float):
        now = expression
    else:
        now = value(expression, exception=False)
    return math.nan if now is None else now


def beyond_limits(limited: PyomoRow | PyomoVariable, level: float) -> float:
    """By how much `level` lies beyond a row's or a variable's limits; negative within them."""
    lower = -math.inf if limited.lb is None else limited.lb
    upper = math.inf if limited.ub is None else limited.ub
    return max(lower - level, level - upper)


def _term_range(coef: PyomoExpression, variable: PyomoVariable) -> list[float]:
    factor = value(coef)
    return sorted(factor * end if factor else 0.0 for end in variable_bounds(variable))
