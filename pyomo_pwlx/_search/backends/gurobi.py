"""Gurobi through gurobipy, which takes a problem's arrays in a few calls."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._search.backends.interface import BadOption, MipProgress, Request, Unusable
from pyomo_pwlx._search.backends.other import OneSidedRows, OtherSolver, known_start, too_small
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._solvers.catalog import GUROBI
from pyomo_pwlx._solvers.profile import SolverProfile, matching
from pyomo_pwlx._types import GurobiObject, SolverOptions

_STATUSES = {
    2: Status.OPTIMAL,
    3: Status.INFEASIBLE,
    4: Status.UNBOUNDED_OR_INFEASIBLE,
    5: Status.UNBOUNDED,
    6: Status.OBJECTIVE_BOUND,
    7: Status.ITERATION_LIMIT,
    8: Status.SOLUTION_LIMIT,  # The limit on nodes.
    9: Status.TIME_LIMIT,
    10: Status.SOLUTION_LIMIT,
    11: Status.INTERRUPT,
    13: Status.UNKNOWN,  # Its tolerances could not be met.
    15: Status.OBJECTIVE_TARGET,
    16: Status.ITERATION_LIMIT,  # The limit on work.
    17: Status.MEMORY_LIMIT,
}
_OVER_SIZE_LIMIT = 10010
_INFINITY, _UNDEFINED = 1e100, 1e101

# Each environment holds a seat of the licence, so those that no run is using wait here for the
# next. They are kept by the options that they were started with, and by process, for a fork's sake.
_idle: dict[int, dict[str, list[GurobiObject]]] = defaultdict(lambda: defaultdict(list))


@dataclass(frozen=True)
class GurobiSolver(OtherSolver):
    """Gurobi in environments of its own, one for each run at a time, apart from the user's."""

    profile: SolverProfile = GUROBI

    def version(self) -> tuple[int, ...]:
        import gurobipy

        return tuple(gurobipy.gurobi.version())

    def close(self) -> None:
        for environments in list(_idle[os.getpid()].values()):
            while env := _taken_from(environments):
                env.dispose()

    def _try_options(self, options: SolverOptions) -> None:
        with _new_model(options):
            pass

    def _run(self, problem: MatrixProblem, request: Request) -> Outcome:
        options, rows = self._options_for(problem, request), OneSidedRows.of(problem)
        with _new_model(options) as model:
            columns = _load(model, problem, rows, request)
            self._start_log(model)
            model.Params.TimeLimit = min(request.seconds, _INFINITY)
            model.optimize(_GurobiCallback(request))
            status = _STATUSES.get(model.Status, Status.ERROR)
            if status is Status.INFEASIBLE or status.may_be_unbounded:
                return Outcome(status)
            point = columns.X if model.SolCount else None
            if problem.is_mip:
                bound = _finite(getattr(model, "ObjBound", -math.inf), -math.inf)
                nodes, iterations = int(model.NodeCount), int(model.IterCount)
                return Outcome(status, point, bound, nodes, iterations=iterations)
            if status is not Status.OPTIMAL:
                return Outcome(status, point)
            duals = rows.duals(problem, np.array(model.getAttr("Pi", model.getConstrs())))
            return Outcome(status, point, model.ObjVal, duals=duals)

    def _start_log(self, model: GurobiObject) -> None:
        given = {k.lower(): v for k, v in matching(self.profile.logging, self.options).items()}
        to_console = self.tee or given.get("logtoconsole", given.get("outputflag"))
        if to_console or self.log_file:
            model.Params.LogToConsole = int(bool(to_console))
            model.Params.OutputFlag = 1


class _GurobiCallback:
    """Gurobi's callback. It shows the progress, and stops a run whose clock was cut short."""

    def __init__(self, request: Request) -> None:
        from gurobipy import GRB

        self._request, self._codes = request, GRB.Callback

    def __call__(self, model: GurobiObject, where: int) -> None:
        request, codes = self._request, self._codes
        try:
            if not request.clock.left:
                model.terminate()
            elif where == codes.MIP and request.show is not None:
                value = _finite(model.cbGet(codes.MIP_OBJBST), math.inf)
                bound = _finite(model.cbGet(codes.MIP_OBJBND), -math.inf)
                request.show(MipProgress(value, bound, int(model.cbGet(codes.MIP_NODCNT))))
        except KeyboardInterrupt:
            model.terminate()


@contextmanager
def _new_model(options: SolverOptions) -> Iterator[GurobiObject]:
    """An empty and silent model with these options, in an environment that it has to itself."""
    import gurobipy

    at_start = matching(GUROBI.at_start, options)
    idle = _idle[os.getpid()][repr(at_start)]
    try:
        env = _taken_from(idle) or _started_environment(at_start)
        try:
            with gurobipy.Model(env=env) as model:
                _set_options(model, {k: v for k, v in options.items() if k not in at_start})
                yield model
        except BaseException:
            env.dispose()  # It may have lost its server.
            raise
        idle.append(env)
    except gurobipy.GurobiError as error:
        if error.errno == _OVER_SIZE_LIMIT:
            raise too_small("Gurobi", error) from None
        raise Unusable(f"Gurobi failed: {error}") from error


def _taken_from(environments: list[GurobiObject]) -> GurobiObject | None:
    try:
        return environments.pop()  # In one step, as other threads take from the list too.
    except IndexError:
        return None


def _started_environment(options: SolverOptions) -> GurobiObject:
    """A new environment with only these options, whatever Gurobi has read from its file.

    Those of the file are among the user's, and reach each model in that model's own units.
    """
    import gurobipy

    env = gurobipy.Env(empty=True)
    env.setParam("OutputFlag", 0)
    _set_options(env, options)
    try:
        env.start()
    except gurobipy.GurobiError as error:
        raise Unusable(f"Gurobi has no licence that works here: {error}") from None
    from_file = GUROBI.options_in_file()
    with gurobipy.Model(env=env) as model:
        for name in from_file.keys() - matching(GUROBI.at_start, from_file):
            if info := model.getParamInfo(name):  # An unknown name is refused with the options.
                *_, default = info
                _set_options(env, {name: default})
    return env


def _set_options(owner: GurobiObject, options: SolverOptions) -> None:
    """Set the options of an environment or a model, which stays silent."""
    import gurobipy

    for name, value in options.items():
        try:
            if name.lower() != "outputflag":
                owner.setParam(name, value)
        except (gurobipy.GurobiError, AttributeError, TypeError, ValueError) as error:
            raise BadOption(f"Gurobi does not take the option {name}={value!r}: {error}") from None


def _load(
    model: GurobiObject, problem: MatrixProblem, rows: OneSidedRows, request: Request
) -> GurobiObject:
    """Put the problem into the model, and return its columns."""
    kinds = np.where(problem.integer, "I", "C")
    columns = model.addMVar(len(kinds), problem.lower, problem.upper, problem.cost, kinds)
    model.ObjCon = problem.offset
    if request.hessian is not None:
        model.setMObjective(request.hessian / 2, problem.cost, problem.offset, *[columns] * 3)
    if len(rows.limits):
        model.addMConstr(rows.matrix, columns, rows.senses, rows.limits)
    each_column = columns.tolist()
    for members in problem.sos2:
        model.addSOS(2, [each_column[j] for j in members.tolist()], list(range(len(members))))
    if not np.isnan(start := known_start(problem, request)).all():
        columns.Start = np.nan_to_num(start, nan=_UNDEFINED)
    return columns


def _finite(number: float, otherwise: float) -> float:
    return number if abs(number) < _INFINITY else otherwise
