"""Let `SolverFactory(name, solver=)` pass on a solver object, for one name alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo.opt import SolverFactory

from pyomo_pwlx._types import PyomoSolver


def make_directly(name: str, make: Callable[..., PyomoSolver]) -> None:
    """Pyomo takes any `solver=` for text, and adds it to the options. An object would crash it.

    Every other name goes to Pyomo's own factory as before.
    """
    pyomos: Any = type(SolverFactory)

    class Factory(pyomos):
        def __call__(self, _name: object = None, **keywords: Any) -> PyomoSolver:
            head, colon, tail = str(_name).partition(":")
            if head != name:
                return super().__call__(_name, **keywords)
            return make(**({"solver": tail} if colon else {}) | keywords)

    SolverFactory.__class__ = Factory
