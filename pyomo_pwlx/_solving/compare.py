"""Try several formulations on copies of one model."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import NamedTuple

from pyomo.core.base.componentuid import ComponentUID
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.objective import Objective
from pyomo.core.base.sos import SOSConstraint
from pyomo.core.base.suffix import Suffix
from pyomo.core.base.transformation import TransformationFactory
from pyomo.core.base.var import Var
from pyomo.opt import SolverFactory

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, FormulationError, require_choice
from pyomo_pwlx._formulations.registry import REGISTRY, full_name
from pyomo_pwlx._modeling.solvers import describe
from pyomo_pwlx._modeling.traversal import require_one_block
from pyomo_pwlx._numerics.tolerances import LOOSEST_TOLERANCE
from pyomo_pwlx._search.backends.highs import new_highs
from pyomo_pwlx._solvers.catalog import HIGHS, profile_of
from pyomo_pwlx._solving.check import check
from pyomo_pwlx._solving.pyomo_interface import ONE_AT_A_TIME, Interface, SolverCall
from pyomo_pwlx._table import Table
from pyomo_pwlx._types import PyomoBlock, PyomoComponent, PyomoSolver, SolverOptions, Unchecked

# Two optima agree if they differ by no more than this share of their size, or of 1.
_OPTIMUM_TOLERANCE = 1e-6


class Trial(NamedTuple):
    """One formulation's result. Sizes are the whole model's, and an unknown figure is NaN."""

    formulation: str
    status: str
    variables: int = 0
    binaries: int = 0
    integers: int = 0
    rows: int = 0
    lp_bound: float = math.nan
    objective: float = math.nan
    bound: float = math.nan
    seconds: float = math.nan
    note: str = ""


class TrialSettings(NamedTuple):
    place: PyomoComponent | None  #: The ComponentUID of the block to solve, if not the whole model.
    solver: str
    limit: float
    options: SolverOptions
    on_off: str


class Comparison(Table[Trial]):
    _record = Trial
    _when_empty = "No formulation was asked for."
    _hidden = ("note",)

    @property
    def errors(self) -> list[Trial]:
        """The trials that failed, or whose answer cannot be reconciled with another's."""
        return [trial for trial in self if trial.status == "ERROR"]

    def _footer(self) -> list[str]:
        notes = [f"{each.formulation}: {each.status}: {each.note}" for each in self if each.note]
        return [*super()._footer(), *notes]


def compare(
    model: PyomoBlock,
    names: Iterable[str] | None = None,
    solver: PyomoSolver = "highs",
    *,
    time_limit: float | None = None,
    options: Mapping[str, Unchecked] | None = None,
    on_off: str = "strong",
    progress: bool = False,
    executor: Executor | None = None,
) -> Comparison:
    """Size, LP bound, optimum and time under each formulation. `model` is left untouched.

    Args:
        names: By default, all that the solver can take.
        solver: A name, or a solver object, of which only the kind and the options are used.
        time_limit: Seconds for each solve.
        options: For the solver.
        executor: A `concurrent.futures` executor, or a Dask client, to run the trials.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=1)
        >>> m.f = pwlx.Piecewise(function=pwlx.Curve([0, 2, 4], [0, 6, 8]), input=m.x)
        >>> m.goal = pyo.Objective(expr=m.x - m.f.output)
        >>> [row.objective for row in pwlx.compare(m, ["pwlx.delta", "pwlx.mc"])]
        [-4.0, -4.0]
    """
    kind = describe(solver)
    if names is None:
        names = [name for name in REGISTRY if kind.has_sos or name != "pwlx.sos2"]
    listed = [names] if isinstance(names, str) else list(names)
    listed = [require_choice("formulation", full_name(name), REGISTRY) for name in listed]
    require_choice("value for on_off=", on_off, ("strong", "big_m"))
    require_one_block(model)
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        raise DataError(f"The model has {len(objectives)} active objectives. compare needs one.")
    if not SolverFactory(kind.name).available(False):
        raise DataError(f"The solver {kind.name!r} is not available.")
    own_options = {**getattr(solver, "options", {}), **(options or {})}
    # A block may use variables from outside it, so the whole model is copied.
    root = model.model()
    place = None if model is root else ComponentUID(model)
    job = TrialSettings(place, kind.name, Clock(time_limit).left, own_options, on_off)

    if kind.name in HIGHS.interfaces_without_sos:
        new_highs(job.options)  # Pyomo's interfaces pass over an option that HiGHS refuses.

    trials = Comparison()
    with Clock(None, progress, "compare", len(listed)) as clock:
        if executor is None:
            results: Iterable[Trial] = (_trial(root.clone(), name, job) for name in listed)
        else:
            import cloudpickle  # Unlike pickle, it carries the lambdas among a model's rules.

            packed = cloudpickle.dumps(root)
            futures = [executor.submit(_unpack_and_try, packed, name, job) for name in listed]
            results = (future.result() for future in futures)
        for trial in results:
            trials.append(trial)
            clock.step(last=trial.formulation)
    return mark_disagreements(trials, int(objectives[0].sense))


def mark_disagreements(trials: Comparison, sign: int) -> Comparison:
    """Mark as errors the trials of which one's solution beats the other's proved bound."""
    marked = Comparison(trials)
    for i, a in enumerate(trials):
        for j, b in enumerate(trials):
            floor = math.inf if b.status == "infeasible" else sign * b.bound
            value = -math.inf if a.status == "unbounded" else sign * a.objective
            size = min(abs(floor), abs(value))
            if value < floor - (_OPTIMUM_TOLERANCE * max(size, 1) if size < math.inf else 0):
                found = "no limit" if math.isinf(value) else f"{a.objective:.10g}"
                proved = "infeasibility" if math.isinf(floor) else f"a bound of {b.bound:.10g}"
                note = f"optima disagree: {a.formulation} found {found}, "
                note += f"{b.formulation} proved {proved}"
                for at in (i, j):
                    marked[at] = marked[at]._replace(status="ERROR", note=note)
    return marked


def _unpack_and_try(packed: bytes, name: str, job: TrialSettings) -> Trial:
    import cloudpickle

    with ONE_AT_A_TIME:
        return _trial(cloudpickle.loads(packed), name, job)


def _trial(root: PyomoBlock, name: str, job: TrialSettings) -> Trial:
    place, solver, limit, options, on_off = job
    m = root if place is None else root.find_component(place)
    for suffix in list(root.component_objects(Suffix)):
        if suffix.import_enabled():  # A MIP has no duals, and some solvers raise for that.
            suffix.direction = Suffix.EXPORT if suffix.export_enabled() else Suffix.LOCAL

    def solve() -> tuple[str, float, float]:
        results = Interface(solver).solve(SolverCall(m, options, Clock(limit))).results
        status = str(results.solver.termination_condition)
        if not len(results.solution) or status.startswith(("infeasible", "unbounded")):
            return status, math.nan, math.nan
        results.solver.status = "ok"
        root.solutions.load_from(results)
        bound = results.problem.lower_bound if goal.is_minimizing() else results.problem.upper_bound
        # Some interfaces give no bound, or one of the wrong sign for a maximum.
        if bound is None or not (
            math.isfinite(bound) and profile_of(solver).reports_bound_of_maximum
        ):
            bound = goal() if status == "optimal" else math.nan
        return status, float(goal()), float(bound)

    goal = next(m.component_data_objects(Objective, active=True))
    variables = list(m.component_data_objects(Var))
    for variable in variables:
        if not variable.fixed:
            variable.value = None
    start = time.perf_counter()
    try:
        TransformationFactory(name).apply_to(m, solver=solver, on_off=on_off)
    except FormulationError as error:
        return Trial(name, "refused", note=str(error))
    status, value, bound = solve()
    seconds = time.perf_counter() - start
    violations = [] if math.isnan(value) else check(m, LOOSEST_TOLERANCE)
    note = f"{violations[0].name}: {violations[0].problem}" if violations else ""

    variables = list(
        {id(each): each for each in m.component_data_objects(Var, active=True)}.values()
    )
    binaries = sum(each.is_binary() for each in variables)
    integers = sum(each.is_integer() for each in variables) - binaries
    n_rows = len(list(m.component_data_objects(Constraint, active=True)))
    size = len(variables), binaries, integers, n_rows
    TransformationFactory("core.relax_integer_vars").apply_to(m)
    for sos in m.component_objects(SOSConstraint):
        sos.deactivate()
    relaxed_status, relaxed, _ = solve()
    lp_bound = relaxed if relaxed_status == "optimal" else math.nan
    return Trial(name, "ERROR" if note else status, *size, lp_bound, value, bound, seconds, note)
