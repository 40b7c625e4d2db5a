"""From the solver that the user names, or hands over, to the back end that serves it."""

from __future__ import annotations

from importlib.util import find_spec

from pyomo.opt import SolverFactory, UnknownSolver
from pyomo.opt.solver import SystemCallSolver

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._modeling.solvers import describe
from pyomo_pwlx._search.backends.gurobi import GurobiSolver
from pyomo_pwlx._search.backends.highs import HighsSolver
from pyomo_pwlx._search.backends.interface import MipSolver, Unusable
from pyomo_pwlx._search.backends.scip import ScipSolver
from pyomo_pwlx._solvers.catalog import GUROBI, HIGHS, PROFILES, SCIP, profile_of
from pyomo_pwlx._solvers.profile import SolverProfile
from pyomo_pwlx._solving.pyomo_interface import Interface
from pyomo_pwlx._solving.through_pyomo import PyomoBackEnd
from pyomo_pwlx._types import PyomoSolver, SolverOptions, Unchecked

# What Pyomo's newer solver objects hold in their `config`, and our keyword for each.
_SETTINGS = {
    "time_limit": "timelimit",
    "threads": "threads",
    "rel_gap": "rel_gap",
    "mip_gap": "rel_gap",
    "abs_gap": "abs_gap",
}


def back_end_for(given: PyomoSolver) -> MipSolver:
    """The back end, with the options of the solver object or its file. Both are only read."""
    if isinstance(given, UnknownSolver):
        raise Unusable(f"solver= is {given.type!r}, which Pyomo could not make or find.")
    is_name = isinstance(given, str)
    name = given if is_name and given in PROFILES else describe(given).name
    if name.partition(".")[0] == "pwlx":
        raise DataError(f"solver= is {name}. Give the MIP solver itself, such as 'gurobi'.")
    profile = profile_of(name)
    options = _options_of(given, profile)
    if profile is HIGHS:  # Pyomo's own interface could not choose its threads after another run.
        return HighsSolver(options)
    if not (is_name or _is_pyomos_own(given)):
        return PyomoBackEnd(options, profile=profile, interface=Interface(name, users_object=given))

    if profile is GUROBI and find_spec("gurobipy"):
        return GurobiSolver(options)
    program = _program_of(given)
    if profile is SCIP and program is None and find_spec("pyscipopt"):
        return ScipSolver(options)
    interface = Interface(name if program else _interface_for(name, profile), program)
    return PyomoBackEnd(options, profile=profile, interface=interface)


def keywords_of(given: PyomoSolver) -> dict[str, Unchecked]:
    """The limits that are set on a solver object's `config`."""
    config = getattr(given, "config", None)
    values = {ours: getattr(config, key) for key, ours in _SETTINGS.items() if hasattr(config, key)}
    return {keyword: value for keyword, value in values.items() if value is not None}


def _interface_for(name: str, profile: SolverProfile) -> str:
    """The name of the one of Pyomo's interfaces to a solver that is tested here."""
    if profile.package and profile.library_interface and find_spec(profile.package):
        return profile.library_interface
    return profile.family if profile.is_known else name


def _is_pyomos_own(given: PyomoSolver) -> bool:
    """Whether SolverFactory can make its like."""
    kind = type(given)
    is_registered = any(SolverFactory.get_class(name) is kind for name in SolverFactory)
    return is_registered or kind.__module__.startswith("pyomo.")


def _program_of(given: PyomoSolver) -> str | None:
    """The executable of an object that runs one."""
    is_program = isinstance(given, SystemCallSolver) and given.available(exception_flag=False)
    return given.executable() if is_program else None


def _options_of(given: PyomoSolver, profile: SolverProfile) -> SolverOptions:
    """A solver's options, from each place where Pyomo keeps them. Later ones override."""
    places = (
        profile.options_in_file(),
        getattr(given, f"{profile.family}_options", None),
        getattr(getattr(given, "config", None), "solver_options", None),
        getattr(given, "options", None),
    )
    options: SolverOptions = {}
    for place in places:
        options |= profile.spelled(dict((place or {}).items()))
    # Pyomo's interfaces to AMPL solvers keep the solver's name among the options.
    if isinstance(given, SystemCallSolver):
        options.pop("solver", None)
    return options
