"""The keywords and options of the pwlx solvers, in the spellings that Pyomo's `highs` takes too."""

from __future__ import annotations

import math
import os
import shlex
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from typing import NamedTuple, TextIO

from pyomo_pwlx._errors import DataError, FormulationError, require_choice, require_flag, warn
from pyomo_pwlx._formulations.registry import REGISTRY, full_name
from pyomo_pwlx._functions.arrays import non_negative
from pyomo_pwlx._search.backends.interface import TO_WRITE_FILES
from pyomo_pwlx._search.options import METHODS, REFINE
from pyomo_pwlx._search.scaled_search import FIXED, HULL
from pyomo_pwlx._solvers.profile import SolverProfile
from pyomo_pwlx._solving.output import read_tee, warn_once
from pyomo_pwlx._types import SolverOptions, Unchecked

DEFAULTS: dict[str, Unchecked] = {
    "formulation": REFINE,
    "on_off": "strong",
    "tee": False,
    "timelimit": None,
    "load_solutions": True,
    "warmstart": False,
    "progress": False,
    "prices": None,
    "options": None,
    "threads": None,
    "executor": None,
    "rel_gap": None,
    "abs_gap": None,
    "logfile": None,
    "suffixes": None,
    "report_timing": False,
    "symbolic_solver_labels": False,
    "raise_exception_on_nonoptimal_result": False,
    "keepfiles": False,
    "solnfile": None,
    "solver_io": None,
    "writer_config": None,
}
_OTHER_SPELLINGS = {
    "solver_options": "options",
    "options_string": "options",
    "time_limit": "timelimit",
    "warmstart_discrete_vars": "warmstart",
}
_AS_OPTIONS = "threads", "rel_gap", "abs_gap"
# A framework may pass on nothing but options, so these keywords may stand among them.
_AMONG_OPTIONS = "prices", "formulation"
# The ways in which Pyomo hands a model to a solver. None of them could change the answer.
_SOLVER_IO = "lp", "mps", "nl", "python", "direct", "persistent"


class SolveSettings(NamedTuple):
    method: str
    on_off: str
    options: SolverOptions  #: For the solver, without the time limit.
    time_limit: float | None
    tee: list[TextIO]  #: Where the log goes.
    progress: bool
    warm_start: bool
    load_solutions: bool
    suffixes: frozenset[str]
    report_timing: bool
    symbolic_labels: bool
    raise_unless_optimal: bool
    prices: str | None
    executor: Executor | None


def keyword_of(spelling: str) -> str:
    if spelling == "executable":
        raise DataError(
            "executable= is for the MIP solver itself. Write SolverFactory('pwlx', "
            "solver=SolverFactory(name, executable=...))."
        )
    require_choice("keyword of a pwlx solver", spelling, [*DEFAULTS, *_OTHER_SPELLINGS])
    return _OTHER_SPELLINGS.get(spelling, spelling)


def read_keywords(given: Mapping[str, Unchecked]) -> dict[str, Unchecked]:
    """Under our own spellings. One that is None counts as not given."""
    found: dict[str, Unchecked] = {}
    for spelling, value in given.items():
        keyword = keyword_of(spelling)
        if value is not None and keyword in found:
            raise DataError(f"{keyword}= and another spelling of it were both given. Keep one.")
        if value is not None:
            found[keyword] = value
    return found


def read_options(given: Unchecked) -> SolverOptions:
    """From a mapping, or a string such as "mip_rel_gap=0.01 threads=1"."""
    if isinstance(given, str):
        pairs = [word.partition("=") for word in shlex.split(given)]
        if not all(name and equals for name, equals, _ in pairs):
            raise DataError(f"options is {given!r}. Write each as name=value, with spaces between.")
        return {name: value for name, _, value in pairs}
    if given is not None and not isinstance(given, Mapping):
        raise DataError(f"options is {given!r}. Give a dict of the solver's options.")
    return dict(given or {})


def keywords_among(options: SolverOptions) -> dict[str, Unchecked]:
    return read_keywords({name: options[name] for name in _AMONG_OPTIONS if name in options})


def settings_of(
    keywords: Mapping[str, Unchecked], own_options: SolverOptions, profile: SolverProfile
) -> SolveSettings:
    """`own_options` are those of the solver object, which the keyword options= overrides."""
    given, names = DEFAULTS | dict(keywords), profile.names
    options = {getattr(names, key): given[key] for key in _AS_OPTIONS if given[key] is not None}
    options |= profile.spelled(own_options) | profile.spelled(read_options(given["options"]))
    options = {name: value for name, value in options.items() if name not in _AMONG_OPTIONS}
    if given["logfile"] is not None:
        options[names.log_file] = os.fspath(given["logfile"])
    limits = [
        given["timelimit"],
        *(options.pop(key, None) for key in ("timelimit", names.time_limit)),
    ]
    _refuse_files(given, profile)
    require_flag("progress", given["progress"])
    suffixes = [require_choice("suffix", each, ("dual", "rc")) for each in given["suffixes"] or ()]
    return SolveSettings(
        method=_read_method(given["formulation"], given["on_off"], profile),
        on_off=given["on_off"],
        options=options,
        time_limit=min([_seconds(each) for each in limits if each is not None], default=None),
        tee=read_tee(given["tee"]),
        progress=given["progress"],
        warm_start=bool(given["warmstart"]),
        load_solutions=bool(given["load_solutions"]),
        suffixes=frozenset(suffixes),
        report_timing=bool(given["report_timing"]),
        symbolic_labels=bool(given["symbolic_solver_labels"]),
        raise_unless_optimal=bool(given["raise_exception_on_nonoptimal_result"]),
        prices=None
        if given["prices"] is None
        else require_choice("value for prices=", given["prices"], (FIXED, HULL)),
        executor=_read_executor(given["executor"]),
    )


def warn_of_overridden(
    keywords: Mapping[str, Unchecked], options: SolverOptions, profile: SolverProfile
) -> None:
    """As on Pyomo's `highs`, a solver's own option counts before the keyword for it."""
    for keyword in _AS_OPTIONS:
        name = getattr(profile.names, keyword)
        if keywords.get(keyword) is not None:
            with suppress(TypeError, ValueError):  # The solver refuses such a value.
                if float(options[name]) != float(keywords[keyword]):
                    warn(
                        f"{keyword}={keywords[keyword]} is not used, as the option "
                        f"{name}={options[name]} overrides it. Leave out one of the two."
                    )


def _read_executor(given: Unchecked) -> Executor | None:
    """A Dask client has an executor, whose futures are the standard kind."""
    executor = given.get_executor() if hasattr(type(given), "get_executor") else given
    if executor is not None and not isinstance(executor, Executor):
        raise DataError(
            f"executor is {given!r}. Give an executor of concurrent.futures, such as "
            "ProcessPoolExecutor(4), or a Dask client."
        )
    return executor


def _seconds(given: Unchecked) -> float:
    if isinstance(given, str):
        with suppress(ValueError):
            given = float(given)
    return math.inf if given == math.inf else non_negative("timelimit", given)


def _refuse_files(given: Mapping[str, Unchecked], profile: SolverProfile) -> None:
    opening = f"pwlx.{profile.family} writes no files of your model"
    if given["solver_io"]:
        require_choice("value for solver_io=", given["solver_io"], _SOLVER_IO)
    for keyword in ("solnfile", "writer_config"):
        if given[keyword]:
            raise DataError(f"{opening}, so it takes no {keyword}=. {TO_WRITE_FILES}")
    if given["keepfiles"]:
        warn_once(f"{opening}, so keepfiles=True keeps none. {TO_WRITE_FILES}")


def _read_method(given: Unchecked, on_off: Unchecked, profile: SolverProfile) -> str:
    name = require_choice("formulation", full_name(given), [*METHODS, *REGISTRY])
    is_weak = require_choice("value for on_off=", on_off, ("strong", "big_m")) == "big_m"
    if is_weak and name not in REGISTRY:
        raise DataError("on_off='big_m' is for comparing formulations. Name one in formulation=.")
    if name == "pwlx.sos2" and not profile.has_sos:
        raise FormulationError(
            f"{profile.title}'s MIP has no SOS2 sets. Use formulation='pwlx.indicator_sos2', or "
            "'branch'."
        )
    return name
