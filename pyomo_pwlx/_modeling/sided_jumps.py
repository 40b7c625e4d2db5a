"""The closed function that a solver gets for a member whose jumps belong to one side."""

from __future__ import annotations

import math
from fractions import Fraction

from pyomo.core.base.var import VarData
from pyomo.core.expr import is_fixed, value
from pyomo.core.expr.numvalue import is_constant

from pyomo_pwlx._functions import quantities
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.short_stops import ShortStop
from pyomo_pwlx._modeling.declaration import Declaration
from pyomo_pwlx._modeling.expressions import linear_form, present_value
from pyomo_pwlx._types import PyomoExpression

# Factors on integers have a common step if their ratios are fractions with no larger denominator.
_LARGEST_DENOMINATOR = 1000


class ClosedFunctions:
    """Members that share a function, and whose inputs are alike, share its closed form."""

    def __init__(self, for_one_solve: bool = False) -> None:
        """With `for_one_solve`, no margin cuts off an input that is known."""
        self._for_one_solve = for_one_solve
        self._made: dict[tuple[int, tuple[ShortStop, ...]], Function] = {}

    def of(self, declared: Declaration, share_of_margin: float = 1.0) -> Function:
        function = declared.function
        if not function._has_sided_jumps:
            return function
        found = stops_of(declared)
        if self._for_one_solve and declared.scale is None:
            found = list(map(_reaching_known_input, found, function._terms, declared.inputs))
        stops = tuple(each._replace(share=share_of_margin) for each in found)
        if (id(function), stops) not in self._made:
            self._made[id(function), stops] = function._stopped_short(stops)
        return self._made[id(function), stops]


def stops_of(declared: Declaration) -> list[ShortStop]:
    """For each input. Divided by a scale, even an integer can come as near a jump as it likes."""
    return [_stop_for(each) if declared.scale is None else ShortStop() for each in declared.inputs]


def _reaching_known_input(stop: ShortStop, term: Function, given: PyomoExpression) -> ShortStop:
    if not isinstance(term, Curve) or term.margin is None or not is_fixed(given):
        return stop
    known = present_value(given)
    if stop.step and math.remainder(known - stop.offset, stop.step) == 0:
        return stop
    # Members whose input is far from any jump can go on sharing their closed function.
    is_near = (abs(term.x[term._excluded] - known) < term.margin).any()
    return ShortStop(known=known if is_near else None)


def _stop_for(given: PyomoExpression) -> ShortStop:
    if isinstance(given, VarData):
        return ShortStop(step=float(given.is_integer()))
    form = linear_form(given)
    numbers = form.constant, *form.linear_coefs
    are_settled = all(is_constant(each) or quantities.is_number(each) for each in numbers)
    if not (are_settled and all(each.is_integer() for each in form.linear_vars)):
        return ShortStop()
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
