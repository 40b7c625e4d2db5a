"""Let `SolverFactory(name, solver=)` pass on a solver object, for our own name alone."""

from __future__ import annotations

from typing import Any

from pyomo.opt import SolverFactory
from pyomo.opt.base.solvers import SolverFactoryClass

from pyomo_pwlx._types import PyomoSolver

NAME = "pwlx"


class _Factory(SolverFactoryClass):
    """Pyomo's factory, but for "pwlx". Pyomo's own takes any `solver=` for an option's text."""

    def __call__(self, _name: object = None, **keywords: Any) -> PyomoSolver:
        name, colon, solver = str(_name).partition(":")
        if name != NAME:
            return super().__call__(_name, **keywords)
        return self.get_class(NAME)(**({"solver": solver} if colon else {}) | keywords)


def pass_on_solver_objects() -> None:
    """Install the factory. Every other name goes to Pyomo's own as before."""
    SolverFactory.__class__ = _Factory
