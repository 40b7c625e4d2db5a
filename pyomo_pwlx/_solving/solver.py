"""`SolverFactory("pwlx.highs")` and its like: solve a model with bare declarations."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.gc_manager import PauseGC
from pyomo.opt import OptSolver, SolverFactory, check_optimal_termination

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._modeling.internals.solver_factory import NAME, pass_on_solver_objects
from pyomo_pwlx._nonlinear import refusals
from pyomo_pwlx._search.backends.interface import BadOption, MipSolver, Unusable
from pyomo_pwlx._search.progress_line import ProgressLine
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._solvers.catalog import advice_on
from pyomo_pwlx._solving.back_ends import back_end_for, keywords_of
from pyomo_pwlx._solving.keywords import (
    DEFAULTS,
    SolveSettings,
    keyword_of,
    keywords_among,
    read_keywords,
    read_options,
    settings_of,
    warn_of_overridden,
)
from pyomo_pwlx._solving.old_values import note_model_solved
from pyomo_pwlx._solving.output import printing_to
from pyomo_pwlx._solving.read_and_search import read_and_search
from pyomo_pwlx._solving.results import Solved, Stopwatch, make_results
from pyomo_pwlx._solving.solution import deliver_solution
from pyomo_pwlx._types import PyomoBlock, PyomoResults, PyomoSolver, Unchecked

logger = logging.getLogger("pyomo.pwlx")
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "sos1", "sos2")


class PiecewiseSolver(OptSolver):
    """Solves a model with bare declarations or non-linear rows. It takes what `highs` takes.

    Its MIPs go to `solver`, which is a name that SolverFactory takes, or a solver object. The
    keywords of `solve` may also be given here, or set on `config`, as defaults. `options` holds
    that solver's own options.
    """

    name = NAME
    _mip_solver: PyomoSolver = "highs"

    def __init__(self, solver: PyomoSolver = None, **keywords: Any) -> None:
        if solver is not None and self.name != NAME:
            raise DataError(f"{self.name} takes no solver=. Use SolverFactory('pwlx', solver=).")
        super().__init__(type=self.name)
        if solver is not None:
            self._mip_solver = solver
        self._defaults = read_keywords(keywords)
        self.options = Bunch(**read_options(self._defaults.pop("options", None)))

    def __bool__(self) -> bool:
        return True  # That of an OptSolver would take a licence, and raise without one.

    @property
    def config(self) -> SolverConfig:
        return SolverConfig(self)

    def available(self, exception_flag: bool = True) -> bool:
        """Whether the MIP solver is installed and licensed. If not, the flag raises the reason."""
        try:
            with closing(back_end_for(self._mip_solver)) as own:
                try:
                    replace(own, options=own.options | own.profile.spelled(self.options)).checked()
                except BadOption:  # That is for `solve` to tell.
                    own.version()
        except (Unusable, DataError):
            if exception_flag:
                raise
            return False
        return True

    def license_is_valid(self) -> bool:
        return self.available(exception_flag=False)

    def warm_start_capable(self) -> bool:
        return True

    def is_persistent(self) -> bool:
        return False

    def has_capability(self, capability: str) -> bool:
        return capability in _CAPABILITIES

    def default_variable_value(self) -> None:
        return None

    def version(self) -> tuple[int, ...]:
        """The MIP solver's version."""
        return back_end_for(self._mip_solver).version()

    def set_options(self, options: Unchecked) -> None:
        """Add options, from a mapping or a string such as "mip_rel_gap=0.01 threads=1"."""
        self.options.update({k: v for k, v in read_options(options).items() if v is not None})

    def solve(self, model: PyomoBlock, **keywords: Any) -> PyomoResults:
        """Solve, and return a SolverResults. Only values and imported suffixes change.

        The manual lists the further keywords that are taken as Pyomo's `highs` takes them.

        Args:
            formulation: For the members that are bare: "refine" picks and mixes methods,
                "branch" only branches on pieces, "dynamic" only does dynamic programming, and a
                name of `formulations()` is one MIP.
            on_off: As for a transformation. "big_m" needs a named formulation.
            tee: Whether to print the log; or a stream or Logger for it, or a list of those.
            timelimit: Seconds for the whole call.
            load_solutions: Whether to put the solution in the model, or else in the results.
            warmstart: Whether to start from the model's present values.
            progress: Whether to show a live line with the best value, the bound and the gap.
            prices: Fills the `dual` and `rc` suffixes of a MIP. "fixed" holds its choices as they
                are in the solution, and "hull" relaxes them all.
            threads: With 2 or more, parts and windows are solved side by side.
            executor: A `concurrent.futures` executor, or a Dask client, to solve them on.
            rel_gap, abs_gap: The gaps, in the same words for every solver.
            options: The MIP solver's own, such as {"mip_rel_gap": 0.001} for HiGHS. The gaps,
                `timelimit`, `threads`, `prices` and `formulation` may stand among them.
        """
        solver = back_end_for(self._mip_solver)
        settings, name = self._settings(keywords, solver), f"pwlx.{solver.profile.family}"
        clock, stopwatch = Clock(settings.time_limit), Stopwatch()
        with PauseGC(), refusals.of_deep_nesting(model):
            with (
                closing(solver),
                printing_to(settings.tee),
                closing(ProgressLine(name, clock)) if settings.progress else nullcontext() as line,
            ):
                solved = read_and_search(model, _with(settings, solver), settings, line, clock)
            results = make_results(name, solved, stopwatch)
            if settings.report_timing:
                print(
                    f"{name}: {solved.seconds_reading:.3f} s reading, {clock.elapsed:.3f} s in all"
                )
            condition = str(results.solver.termination_condition)
            note_model_solved(model, None if solved.outcome.point is not None else condition)
            if settings.raise_unless_optimal and not check_optimal_termination(results):
                from pyomo.contrib.solver.common.util import NoOptimalSolutionError

                raise NoOptimalSolutionError
            if solved.outcome.point is not None:
                deliver_solution(solved, results, settings)
            elif settings.load_solutions:
                logger.warning(
                    f"{name} has no solution to load ({condition}). The old values stay."
                    f"{_why_infeasible(solved)}"
                )
        return results

    def _settings(self, keywords: Mapping[str, Unchecked], solver: MipSolver) -> SolveSettings:
        """A solve's settings: its keywords override ours, and ours those of the user's object."""
        given = read_keywords(keywords)
        among = keywords_among(self.options) | keywords_among(read_options(given.get("options")))
        ours = self._defaults | among | given
        spelled, names = solver.profile.spelled, solver.profile.names._asdict()
        overridden = {names[key] for key in ours if key in names}
        theirs = {k: v for k, v in solver.options.items() if k not in overridden}
        options = theirs | spelled(read_options(self.options))
        settings = settings_of(keywords_of(self._mip_solver) | ours, options, solver.profile)
        warn_of_overridden(keywords, settings.options, solver.profile)
        return settings


class PiecewiseHighs(PiecewiseSolver):
    name = "pwlx.highs"


class PiecewiseGurobi(PiecewiseSolver):
    name, _mip_solver = "pwlx.gurobi", "gurobi"


class PiecewiseCplex(PiecewiseSolver):
    name, _mip_solver = "pwlx.cplex", "cplex"


class PiecewiseXpress(PiecewiseSolver):
    name, _mip_solver = "pwlx.xpress", "xpress"


class PiecewiseScip(PiecewiseSolver):
    name, _mip_solver = "pwlx.scip", "scip"


class SolverConfig(Mapping[str, Unchecked]):
    """A solver's default keywords, as attributes or by name, as on Pyomo's newer solvers."""

    _solver: PiecewiseSolver

    def __init__(self, solver: PiecewiseSolver) -> None:
        vars(self)["_solver"] = solver

    def __getattr__(self, spelling: str) -> Unchecked:
        try:
            keyword = keyword_of(spelling)
        except DataError as error:
            raise AttributeError(str(error)) from None
        if keyword == "options":
            return self._solver.options
        return self._solver._defaults.get(keyword, DEFAULTS[keyword])

    def __setattr__(self, spelling: str, value: Unchecked) -> None:
        if (keyword := keyword_of(spelling)) == "options":
            self._solver.options = Bunch(**read_options(value))
        else:
            self._solver._defaults[keyword] = value

    __setitem__ = __setattr__

    def __getitem__(self, spelling: str) -> Unchecked:
        try:
            return self.__getattr__(spelling)
        except AttributeError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(DEFAULTS)

    def __len__(self) -> int:
        return len(DEFAULTS)


def _with(settings: SolveSettings, solver: MipSolver) -> MipSolver:
    """The solver with the options of one solve, once it has accepted them."""
    try:
        return replace(solver, options=settings.options, tee=bool(settings.tee)).checked()
    except BadOption as error:
        advice = "".join(advice_on(solver.profile, name) for name in settings.options)
        raise BadOption(f"{error}{advice}") from None


def _why_infeasible(solved: Solved) -> str:
    if solved.cause is not None:
        return f" {solved.cause}."
    can_explain = solved.outcome.status is Status.INFEASIBLE and solved.is_linear
    return " pwlx.explain(model) says why." if can_explain else ""


def register() -> None:
    named = PiecewiseHighs, PiecewiseGurobi, PiecewiseCplex, PiecewiseXpress, PiecewiseScip
    for each in (PiecewiseSolver, *named):
        SolverFactory.register(each.name, doc="For models with bare pwlx declarations")(each)
    pass_on_solver_objects()
