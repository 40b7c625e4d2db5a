"""`SolverFactory("pwlx.highs")` and its like: solve a model with bare declarations."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.gc_manager import PauseGC
from pyomo.opt import SolverFactory, check_optimal_termination

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, FormulationError
from pyomo_pwlx._formulations.assembly.one_sided import one_sided
from pyomo_pwlx._modeling.compiled import CompiledModel
from pyomo_pwlx._modeling.internals.solver_factory import NAME, pass_on_solver_objects
from pyomo_pwlx._modeling.member import PiecewiseData, require_replaceable
from pyomo_pwlx._modeling.statements import (
    naming_refusals,
    read_statements,
    warn_of_stuck_switches,
)
from pyomo_pwlx._modeling.traversal import members_in, require_one_block
from pyomo_pwlx._search.backends.dialects import matching
from pyomo_pwlx._search.backends.interface import BadOption, MipSolver, Unusable
from pyomo_pwlx._search.model import OrderedSet, SearchModel
from pyomo_pwlx._search.options import BRANCH, REFINE, SearchOptions
from pyomo_pwlx._search.presolve.sos import UnboundedSetMember
from pyomo_pwlx._search.progress_line import ProgressLine
from pyomo_pwlx._search.search import Search
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._search.workers.pool import Workers, workers_for
from pyomo_pwlx._solving.back_ends import back_end_for, keywords_of
from pyomo_pwlx._solving.failed_checks import warn_of_failed_checks
from pyomo_pwlx._solving.keywords import (
    DEFAULTS,
    SolveSettings,
    keyword_of,
    read_keywords,
    read_options,
    settings_of,
)
from pyomo_pwlx._solving.results import Solved, make_results
from pyomo_pwlx._solving.solution import deliver_solution, wants_prices
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoResults, PyomoSolver, Unchecked

logger = logging.getLogger("pyomo.pwlx")
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "sos1", "sos2")


class PiecewiseSolver:
    """Solves a model with bare declarations, and takes what Pyomo's `highs` takes.

    Its MIPs go to `solver`, which is a name that SolverFactory takes, or a solver object. The
    keywords of `solve` may also be given here, or set on `config`, as defaults. `options` holds
    that solver's own options.
    """

    name = NAME
    _mip_solver: PyomoSolver = "highs"

    def __init__(self, solver: PyomoSolver = None, **keywords: Any) -> None:
        if solver is not None and self.name != NAME:
            raise DataError(f"{self.name} takes no solver=. Use SolverFactory('pwlx', solver=).")
        if solver is not None:
            self._mip_solver = solver
        self._defaults = read_keywords(keywords)
        self.options = Bunch(**read_options(self._defaults.pop("options", None)))

    def __enter__(self) -> PiecewiseSolver:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    @property
    def config(self) -> SolverConfig:
        return SolverConfig(self)

    def available(self, exception_flag: bool = True) -> bool:
        """Whether the MIP solver is installed and licensed. If not, the flag raises the reason."""
        try:
            own = back_end_for(self._mip_solver)
            replace(own, options=own.options | read_options(self.options)).checked()
        except BadOption:
            pass  # That is for `solve` to tell.
        except (Unusable, DataError):
            if exception_flag:
                raise
            return False
        return True

    def license_is_valid(self) -> bool:
        return self.available(exception_flag=False)

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, capability: str) -> bool:
        return capability in _CAPABILITIES

    def default_variable_value(self) -> None:
        return None

    def version(self) -> tuple[int, ...]:
        """That of the MIP solver."""
        return back_end_for(self._mip_solver).version()

    def config_block(self, init: bool = False) -> PyomoComponent:
        """The options of the `pyomo solve` command."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def set_options(self, options: Unchecked) -> None:
        """Add options, from a mapping or a string such as "mip_rel_gap=0.01 threads=1"."""
        self.options.update(read_options(options))

    def solve(self, model: PyomoBlock, **keywords: Any) -> PyomoResults:
        """Returns a SolverResults. Of the model or block, only values and imported suffixes change.

        The manual lists the further keywords that are taken as Pyomo's `highs` takes them.

        Args:
            formulation: For the members that are bare: "refine" picks and mixes methods,
                "branch" only branches on pieces, and a name of `formulations()` is one MIP.
            on_off: As for a transformation. "big_m" needs a named formulation.
            tee: Whether to print the log.
            timelimit: Seconds for the whole call.
            load_solutions: Whether to put the solution in the model, or else in the results.
            warmstart: Whether to start from the model's present values.
            progress: Whether to show a live line with the best value, the bound and the gap.
            prices: Fills the `dual` and `rc` suffixes of a MIP. "fixed" holds its choices as they
                are in the solution, and "hull" relaxes them all.
            threads: With 2 or more, parts and windows are solved side by side.
            executor: A `concurrent.futures` executor, or a Dask client, to solve them on.
            rel_gap, abs_gap: The gaps, in the same words for every solver.
            options: The MIP solver's own, such as {"mip_rel_gap": 0.001} for HiGHS.
        """
        solver = back_end_for(self._mip_solver)
        settings, name = self._settings(keywords, solver), f"pwlx.{solver.dialect.family}"
        clock = Clock(settings.time_limit)
        solver = replace(solver, options=settings.options, tee=settings.tee).checked()
        with PauseGC():
            with ProgressLine(name, clock) if settings.progress else nullcontext() as line:
                solved = _solve(model, solver, settings, line, clock)
            results = make_results(name, solved, clock)
            if settings.report_timing:
                print(
                    f"{name}: {solved.seconds_reading:.3f} s reading, {clock.elapsed:.3f} s in all"
                )
            if settings.raise_unless_optimal and not check_optimal_termination(results):
                from pyomo.contrib.solver.common.util import NoOptimalSolutionError

                raise NoOptimalSolutionError
            if solved.outcome.point is not None:
                deliver_solution(solved, results, settings)
            elif settings.load_solutions:
                condition = results.solver.termination_condition
                logger.warning(
                    f"{name} has no solution to load ({condition}). The old values stay."
                )
        return results

    def _settings(self, keywords: Mapping[str, Unchecked], solver: MipSolver) -> SolveSettings:
        """The call's keywords override ours, and ours those of the user's solver object."""
        ours = self._defaults | read_keywords(keywords)
        spelled, names = solver.dialect.spelled, solver.dialect.names._asdict()
        overridden = {names[key] for key in ours if key in names}
        theirs = {k: v for k, v in spelled(solver.options).items() if k not in overridden}
        options = theirs | spelled(read_options(self.options))
        return settings_of(keywords_of(self._mip_solver) | ours, options, solver.dialect)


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


class SolverConfig:
    """A solver's default keywords as attributes, as on Pyomo's newer solvers."""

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


def _solve(
    model: PyomoBlock,
    solver: MipSolver,
    settings: SolveSettings,
    line: ProgressLine | None,
    clock: Clock,
) -> Solved:
    """Read the model once, and search."""
    require_one_block(model)
    if settings.prices and not wants_prices(model, settings):
        raise DataError(
            "prices= fills the model's `dual` and `rc` suffixes, but it has neither. Add "
            "model.dual = Suffix(direction=Suffix.IMPORT)."
        )
    # One-sided rows suit the model as it was when they were written, so they are set aside.
    active = members_in(model, lambda block: block.active)
    members = [each for each in active if each._record is None or each._record.one_sided]
    require_replaceable(members)
    compiled, options = CompiledModel(model, members), dict(solver.options)
    read = _search_model(compiled, members, settings.method, options.pop("solve_relaxation", False))
    solver = replace(solver, options=options)
    if compiled.sign < 0:
        solver = solver.for_negated_objective()
    workers = _workers_for(solver, settings)
    how = SearchOptions(settings.method, settings.on_off, solver, line, settings.prices, workers)
    search = Search(read, how, clock)
    solved = Solved(
        model,
        members,
        read.statements,
        compiled,
        Outcome(Status.INFEASIBLE, bound=math.inf),
        "",
        clock.elapsed,
    )

    given = matching(solver.dialect.row_tolerances, options)
    tolerance = max(given.values(), default=solver.row_tolerance)
    for row, miss in compiled.constant_rows:
        if miss > tolerance:
            return solved._replace(
                message=f"{row.name} has no free variable, and misses by {miss:.3g}"
            )
    try:
        with workers, naming_refusals(members):
            outcome = search.solve(compiled.present_values() if settings.warm_start else None)
    except UnboundedSetMember as missing:
        variable = compiled.sos_members[missing.position][missing.place]
        side = "an upper" if missing.upper else "a lower"
        raise FormulationError(
            f"{compiled.sos[missing.position].name}: this SOS set cannot be settled here unless "
            f"its members are bounded. Give '{variable.name}' {side} bound."
        ) from None
    warn_of_stuck_switches(members, read.statements)
    warn_of_failed_checks(outcome, search.risks, compiled, members, solver.title)
    return solved._replace(outcome=outcome, message=search.message)


def _workers_for(solver: MipSolver, settings: SolveSettings) -> Workers:
    if solver.can_travel:
        return workers_for(settings.executor, solver.threads)
    if settings.executor is not None:
        raise DataError(
            "executor= needs a solver that can be made anew in another process. Give solver= a "
            "name, or an object that SolverFactory made."
        )
    return Workers()


def _search_model(
    compiled: CompiledModel, members: list[PiecewiseData], method: str, relax: bool
) -> SearchModel:
    """With `relax`, integer variables count as continuous."""
    problem, statements = compiled.problem, read_statements(members)
    if relax and (members or compiled.sos):
        raise DataError("solve_relaxation needs a model that is formulated, and has no SOS sets.")
    if relax:
        problem = problem.relaxed()
    if method in (REFINE, BRANCH, "pwlx.auto") and members:
        statements = one_sided(problem, statements, compiled.referred, idle=True)
    orders = [each.level for each in compiled.sos]
    sets = list(map(OrderedSet, orders, compiled.sos_columns))
    return SearchModel(problem, statements, compiled.symbols, compiled.sign, sets, compiled.hessian)


def register() -> None:
    named = PiecewiseHighs, PiecewiseGurobi, PiecewiseCplex, PiecewiseXpress, PiecewiseScip
    for each in (PiecewiseSolver, *named):
        SolverFactory.register(each.name, doc="For models with bare pwlx declarations")(each)
    pass_on_solver_objects()
