"""Tell which solver a name or an object of Pyomo's stands for, and give it a time limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common import Executable
from pyomo.opt import SolverFactory
from pyomo.opt.solver import SystemCallSolver

from pyomo_pwlx._errors import DataError, suggestion
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._solvers.catalog import PROFILES, profile_of
from pyomo_pwlx._types import PyomoSolver, SolverOptions

_OWN = "pwlx", "pwlx.highs", "pwlx.gurobi", "pwlx.cplex", "pwlx.xpress", "pwlx.scip"
_WITH_SOS = {*_OWN, *(name for each in PROFILES.values() for name in each.interfaces_with_sos)}
_WITHOUT_SOS = {name for each in PROFILES.values() for name in each.interfaces_without_sos}


def describe(solver: PyomoSolver) -> SolverTraits:
    """The traits of a name that SolverFactory takes, or of a solver object."""
    if isinstance(solver, str):
        name = solver
        if name not in _WITH_SOS | _WITHOUT_SOS:
            if name not in SolverFactory and not Executable(name):
                raise DataError(
                    f"solver={name!r} is not a solver that Pyomo knows."
                    f"{suggestion(name, list(SolverFactory))} Give a name that SolverFactory takes."
                )
            solver = SolverFactory(name)
    elif callable(getattr(type(solver), "solve", None)):
        name = _name_of(solver)
    else:
        raise DataError(f"solver={solver!r} is not a solver. Give a name or a solver object.")
    if name in _WITH_SOS | _WITHOUT_SOS:
        return SolverTraits(name, name in _WITH_SOS, _is_ready_for_sos(name, solver))
    return SolverTraits(
        name, hasattr(type(solver), "has_capability") and solver.has_capability("sos2")
    )


def _is_ready_for_sos(name: str, solver: PyomoSolver) -> bool:
    """Whether it has the options that SOS sets need, which only an object can show."""
    needed, options = profile_of(name).for_sets, dict(getattr(solver, "options", None) or {})
    has_options = all(options.get(key) == value for key, value in needed.items())
    return name in _WITH_SOS and not name.startswith("pwlx") and has_options


def _name_of(solver: PyomoSolver) -> str:
    """A solver object's name. One of the user's own class goes by the class that it extends."""
    public = [name for name in SolverFactory if not name.startswith("_")]
    names = {SolverFactory.get_class(name): name for name in reversed(public)}
    for kind in type(solver).__mro__:
        if kind in names and (kind is type(solver) or profile_of(names[kind]).is_known):
            return names[kind]
    return getattr(solver, "name", None) or type(solver).__name__


def with_time_limit(
    solver: PyomoSolver, seconds: float, options: SolverOptions
) -> dict[str, object]:
    """The keywords of `solver.solve` that pass `options`, and make it stop in time.

    An interface that runs a program ends it if it overstays `timelimit=`.
    """
    keywords: dict[str, object] = {"options": dict(options)}
    if seconds == math.inf:
        return keywords
    profile, seconds = profile_of(_name_of(solver)), max(seconds, 1e-3)
    if profile.counts_whole_seconds:
        return keywords | {"timelimit": math.ceil(seconds)}
    if profile.needs_time_option:
        keywords["options"] = {**options, profile.names.time_limit: seconds}
    if isinstance(solver, SystemCallSolver) or not profile.needs_time_option:
        keywords["timelimit"] = seconds
    return keywords


@contextmanager
def settings_restored(solver: PyomoSolver) -> Iterator[None]:
    """Put back the `config`, in which Pyomo's newer solver objects keep each solve's keywords."""
    config = getattr(solver, "config", None)
    before = config.value() if config is not None and hasattr(config, "set_value") else None
    options = set(getattr(solver, "options", None) or ())
    try:
        yield
    finally:
        if before is not None:
            solver.config.set_value(before)
            for name in set(getattr(solver, "options", ())) - options:  # It only adds and sets.
                del solver.options[name]
