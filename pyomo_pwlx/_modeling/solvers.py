"""What differs between solvers: whether they take SOS2 sets, and how they take a time limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common import Executable
from pyomo.opt import SolverFactory
from pyomo.opt.solver import SystemCallSolver

from pyomo_pwlx._errors import DataError, suggestion
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._search.backends.dialects import GLPK, HIGHS, dialect_of
from pyomo_pwlx._types import PyomoSolver, SolverOptions

# Asking is not enough: CBC has SOS but says no, and the newer interfaces cannot be asked.
_WITH_SOS = frozenset(
    {
        *("pwlx", "pwlx.highs", "pwlx.gurobi", "pwlx.cplex", "pwlx.xpress", "pwlx.scip"),
        *("cbc", "scip", "scip_direct", "scip_persistent"),
        *("gurobi", "gurobi_direct", "gurobi_persistent", "gurobi_persistent_v2", "appsi_gurobi"),
        *("cplex", "cplex_direct", "cplex_persistent"),
        *("xpress", "xpress_direct", "xpress_persistent"),
        *("xpress_direct_v2", "xpress_persistent_v2"),
    }
)
_WITHOUT_SOS = frozenset({"highs", "appsi_highs", "glpk"})


def describe(solver: PyomoSolver) -> SolverTraits:
    """`solver` is a name that SolverFactory takes, or a solver object."""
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
    """Some solvers need an option for it, which only an object can show. Ours encode the sets."""
    needed, options = dialect_of(name).for_sets, dict(getattr(solver, "options", None) or {})
    has_options = all(options.get(key) == value for key, value in needed.items())
    return name in _WITH_SOS and not name.startswith("pwlx") and has_options


def _name_of(solver: PyomoSolver) -> str:
    """An object of the user's own class goes by the class that it derives from."""
    public = [name for name in SolverFactory if not name.startswith("_")]
    names = {SolverFactory.get_class(name): name for name in reversed(public)}
    for kind in type(solver).__mro__:
        if kind in names and (kind is type(solver) or dialect_of(names[kind]).is_known):
            return names[kind]
    return getattr(solver, "name", None) or type(solver).__name__


def with_time_limit(
    solver: PyomoSolver, seconds: float, options: SolverOptions
) -> dict[str, object]:
    """The keywords of `solver.solve` that pass `options`, and make it stop in time.

    Older interfaces that call a library drop `timelimit=` without a word, so they get the solver's
    own option. Those that run a program end it if it overstays `timelimit=`.
    """
    keywords: dict[str, object] = {"options": dict(options)}
    if seconds == math.inf:
        return keywords
    dialect, seconds = dialect_of(_name_of(solver)), max(seconds, 1e-3)
    if dialect == GLPK:
        return keywords | {"timelimit": math.ceil(seconds)}
    needs_option = dialect.is_known and dialect != HIGHS
    if needs_option:
        keywords["options"] = {**options, dialect.names.time_limit: seconds}
    if isinstance(solver, SystemCallSolver) or not needs_option:
        keywords["timelimit"] = seconds
    return keywords


@contextmanager
def settings_restored(solver: PyomoSolver) -> Iterator[None]:
    """Pyomo's newer solver objects keep the keywords of each solve, as their `config`."""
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
