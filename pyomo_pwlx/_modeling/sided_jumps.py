"""What a member's inputs say of how near to a jump the piece on its other side may come."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables, is_fixed, value
from pyomo.core.expr.numvalue import is_constant

from pyomo_pwlx._formulations.assembly.leaks import Resolution
from pyomo_pwlx._functions import quantities
from pyomo_pwlx._functions.short_stops import ShortStop
from pyomo_pwlx._modeling.declaration import Declaration
from pyomo_pwlx._modeling.expressions import linear_form, present_value
from pyomo_pwlx._modeling.guards.premises import ExpressionSnapshot, Premises
from pyomo_pwlx._modeling.reading.present_forms import named_from_inside
from pyomo_pwlx._types import PyomoExpression

# Factors on integers have a common step if their ratios are fractions with no larger denominator.
_LARGEST_DENOMINATOR = 1000
_OF_REAL, _OF_INTEGER = ShortStop(), ShortStop(step=1.0)


def stops_of(declared: Declaration) -> list[ShortStop]:
    """Each input's stop. Divided by a scale, even an integer comes as near a jump as it likes."""
    return [_stop_for(each) if declared.scale is None else _OF_REAL for each in declared.inputs]


def known_inputs(declared: Declaration) -> list[tuple[float, ...]]:
    """For each input, its value if Params and fixed variables decide that."""
    return [
        (present_value(each),) if declared.scale is None and is_fixed(each) else ()
        for each in declared.inputs
    ]


def note_steps(
    inputs: Sequence[PyomoExpression], resolutions: Sequence[Resolution], premises: Premises
) -> None:
    """Record what makes some inputs move in whole steps."""
    for given, resolution in zip(inputs, resolutions, strict=True):
        if resolution.step and resolution.axis.jumps:
            premises.integers += identify_variables(given)
            named = named_from_inside(given, ())
            premises.contents += [ExpressionSnapshot(each, each.expr) for each in named]


def _stop_for(given: PyomoExpression) -> ShortStop:
    if isinstance(given, VarData):
        return _OF_INTEGER if given.is_integer() else _OF_REAL
    form = linear_form(given)
    numbers = form.constant, *form.linear_coefs
    are_settled = all(is_constant(each) or quantities.is_number(each) for each in numbers)
    if not (are_settled and all(each.is_integer() for each in form.linear_vars)):
        return _OF_REAL
    step = _common_step([abs(value(each)) for each in form.linear_coefs if value(each)])
    return ShortStop(step, float(value(form.constant)))


def _common_step(factors: list[float]) -> float:
    """The greatest number of which all factors are whole multiples, or 0."""
    if not factors:  # Any step will do for a constant.
        return 1.0
    least = min(factors)
    ratios = [Fraction(each / least).limit_denominator(_LARGEST_DENOMINATOR) for each in factors]
    pairs = zip(ratios, factors, strict=True)
    if not all(math.isclose(ratio * least, each, rel_tol=1e-14) for ratio, each in pairs):
        return 0.0
    return least / math.lcm(*(ratio.denominator for ratio in ratios))
