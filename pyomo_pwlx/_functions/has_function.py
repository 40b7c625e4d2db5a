"""Results that may be given in place of the function that they hold."""

from __future__ import annotations

from pyomo_pwlx._functions.base import Function


class HasFunction:
    """The base of a result, such as a `Fit`, that `Piecewise` takes as `function=`."""

    function: Function
