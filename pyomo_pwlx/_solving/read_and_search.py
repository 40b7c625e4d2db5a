"""Read a model once, and hand it to the search that suits it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, FormulationError, show, warn
from pyomo_pwlx._formulations.assembly.one_sided import one_sided
from pyomo_pwlx._formulations.assembly.statement import MissesDomain
from pyomo_pwlx._modeling.guards.premises import is_relaxed
from pyomo_pwlx._modeling.likely_mistakes import warn_of_likely_mistakes
from pyomo_pwlx._modeling.member import PiecewiseData, require_replaceable
from pyomo_pwlx._modeling.placement import is_changeable
from pyomo_pwlx._modeling.reading.compiled import CompiledModel
from pyomo_pwlx._modeling.reading.other_components import (
    require_members_of_outputs,
    require_plain_components,
)
from pyomo_pwlx._modeling.reading.own_rows import NOT_LINEAR
from pyomo_pwlx._modeling.reading.statements import naming_refusals, read_statements
from pyomo_pwlx._modeling.traversal import members_in, require_one_block
from pyomo_pwlx._nonlinear import reading
from pyomo_pwlx._nonlinear.model import NonlinearModel
from pyomo_pwlx._nonlinear.search import NonlinearSearch
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.model import OrderedSet, SearchModel
from pyomo_pwlx._search.options import DYNAMIC, METHODS, SearchOptions
from pyomo_pwlx._search.presolve.sos import UnboundedSetMember
from pyomo_pwlx._search.progress_line import ProgressLine
from pyomo_pwlx._search.quadratic.method import takes
from pyomo_pwlx._search.search import Search
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._search.structure.stages.network import NoSingleStore
from pyomo_pwlx._search.workers.pool import Workers, workers_for
from pyomo_pwlx._solvers.profile import matching
from pyomo_pwlx._solving.failed_checks import warn_of_failed_checks, why_not_dynamic
from pyomo_pwlx._solving.keywords import SolveSettings
from pyomo_pwlx._solving.old_values import note_solve
from pyomo_pwlx._solving.results import Solved
from pyomo_pwlx._solving.solution import wants_prices
from pyomo_pwlx._types import PyomoBlock

_UNPROVED = (
    "The gap of this non-linear model could not be closed, and any solution is only the best one "
    "found. That happens where a term jumps or is very steep at the optimum, and with a gap that "
    "is near the solver's tolerances. Tighten the bounds, or allow a wider gap."
)


def read_and_search(
    model: PyomoBlock,
    solver: MipSolver,
    settings: SolveSettings,
    line: ProgressLine | None,
    clock: Clock,
) -> Solved:
    require_one_block(model)
    if settings.prices and not wants_prices(model, settings):
        raise DataError(
            "prices= fills the model's `dual` and `rc` suffixes, but it has neither. Add "
            "model.dual = Suffix(direction=Suffix.IMPORT)."
        )
    members = list(filter(_is_taken_as_declared, members_in(model, lambda block: block.active)))
    require_replaceable(members)
    options = dict(solver.options)
    relax = options.pop("solve_relaxation", False)
    solver = replace(solver, options=options)
    compiled, read = _read(model, members, settings.method, relax, solver)
    require_members_of_outputs(compiled.variables)
    if compiled.sign < 0:
        solver = solver.for_negated_objective()
    workers = _workers_for(solver, settings)
    how = SearchOptions(settings.method, settings.on_off, solver, line, settings.prices, workers)
    search: Search | NonlinearSearch
    if isinstance(read, SearchModel):
        search, statements, is_linear = Search(read, how, clock), read.statements, True
    elif settings.method == DYNAMIC:
        raise FormulationError(
            "formulation='dynamic' takes only a linear model. Leave `formulation` out, or call "
            "pwlx.linearize first."
        )
    else:
        search, statements = NonlinearSearch(read, how, clock), read.linear.statements
        is_linear = False
    infeasible = Outcome(Status.INFEASIBLE, bound=math.inf)
    solved = Solved(model, members, statements, compiled, infeasible, "", clock.elapsed)

    given = matching(solver.profile.row_tolerances, options)
    if cause := _plain_conflict(compiled, max(given.values(), default=solver.row_tolerance)):
        return solved._replace(message=cause, cause=cause)
    try:
        with workers, naming_refusals(members), _noting_infeasibility(members):
            outcome = search.solve(compiled.present_values() if settings.warm_start else None)
    except NoSingleStore as obstacle:
        raise FormulationError(why_not_dynamic(obstacle, compiled)) from None
    except UnboundedSetMember as missing:
        variable = compiled.sos_members[missing.position][missing.place]
        side = "an upper" if missing.upper else "a lower"
        raise FormulationError(
            f"{compiled.sos[missing.position].name}: this SOS set cannot be settled here unless "
            f"its members are bounded. Give '{variable.name}' {side} bound."
        ) from None
    warn_of_likely_mistakes(members, statements)
    warn_of_failed_checks(outcome, compiled, members, solver.title)
    if not is_linear and outcome.status is Status.UNKNOWN:
        warn(_UNPROVED)
    value = math.inf if outcome.point is None else read.value_at(outcome.point)
    return solved._replace(
        outcome=outcome, message=search.message, value=value, is_linear=is_linear
    )


def _is_taken_as_declared(member: PiecewiseData) -> bool:
    """Whether a member has no rows, or rows with a margin or for the model as it was."""
    if member._record is None or member._record.one_sided:
        return True
    return member._watched is not None and is_changeable(member) and not is_relaxed(member)


@contextmanager
def _noting_infeasibility(members: list[PiecewiseData]) -> Iterator[None]:
    """Record as a failed solve the error for bounds outside a domain, which leaves old values."""
    try:
        yield
    except MissesDomain:
        note_solve(members, "infeasible")
        raise


def _read(
    model: PyomoBlock, members: list[PiecewiseData], method: str, relax: bool, solver: MipSolver
) -> tuple[CompiledModel, SearchModel | NonlinearModel]:
    """Read the model as linear, and again as non-linear only if Pyomo's compiler refuses it."""
    try:
        compiled = CompiledModel(model, members)
    except NOT_LINEAR:
        require_plain_components(model, "A pwlx solver")
        if not (rows := reading.nonlinear_rows(model)):
            raise
    else:
        read = _search_model(compiled, members, method, relax)
        if read.hessian is None or takes(solver, read):
            return compiled, read
        rows = [compiled.objective]
    if relax:
        raise DataError("solve_relaxation is for a linear model. Relax the integers yourself.")
    return reading.read_model(model, members, rows)


def _plain_conflict(compiled: CompiledModel, tolerance: float) -> str | None:
    """A cause of infeasibility that takes no search."""
    problem = compiled.problem
    # Pyomo's compiler leaves some rows with no free variable out, and keeps others with no entry.
    misses = np.maximum(problem.row_lower, -problem.row_upper)[: len(compiled.constraints)]
    is_empty = problem.is_empty_row[: len(misses)]
    empty = [(compiled.constraints[i], misses[i]) for i in np.flatnonzero(is_empty)]
    for row, miss in [*compiled.constant_rows, *empty]:
        if miss > tolerance:
            return f"{row.name} has no free variable, and misses by {miss:.3g}"
    if (is_crossed := problem.lower > problem.upper + tolerance).any():
        column = is_crossed.argmax()
        lower, upper = show(problem.lower[column]), show(problem.upper[column])
        return f"{compiled.variables[column].name} has bounds that cross: {lower} and {upper}"
    return None


def _workers_for(solver: MipSolver, settings: SolveSettings) -> Workers:
    if solver.is_picklable:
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
    """The model for the search. With `relax`, integer variables count as continuous."""
    problem, statements = compiled.problem, read_statements(members, for_one_solve=True)
    if relax and (members or compiled.sos):
        raise DataError("solve_relaxation needs a model that is formulated, and has no SOS sets.")
    if relax:
        problem = problem.relaxed()
    if method in (*METHODS, "pwlx.auto") and members:
        statements = one_sided(problem, statements, compiled.referred, idle=True)
    orders = [each.level for each in compiled.sos]
    sets = list(map(OrderedSet, orders, compiled.sos_columns))
    return SearchModel(
        problem,
        statements,
        compiled.symbols,
        compiled.sign,
        sets,
        compiled.hessian,
        compiled.products,
    )
