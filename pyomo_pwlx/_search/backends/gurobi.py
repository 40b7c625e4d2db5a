"""Gurobi through gurobipy, which takes a problem's arrays in a few calls."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._search.backends.dialects import GUROBI, Dialect, matching
from pyomo_pwlx._search.backends.interface import BadOption, MipProgress, Request, Unusable
from pyomo_pwlx._search.backends.other import OneSidedRows, OtherSolver, known_start, too_small
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._types import GurobiObject, SolverOptions

_STATUSES = {
    2: Status.OPTIMAL,
    3: Status.INFEASIBLE,
    4: Status.UNBOUNDED_OR_INFEASIBLE,
    5: Status.UNBOUNDED,
    6: Status.OBJECTIVE_BOUND,
    7: Status.ITERATION_LIMIT,
    8: Status.SOLUTION_LIMIT,  # Of nodes.
    9: Status.TIME_LIMIT,
    10: Status.SOLUTION_LIMIT,
    11: Status.INTERRUPT,
    13: Status.UNKNOWN,  # Its tolerances could not be met.
    15: Status.OBJECTIVE_TARGET,
    16: Status.ITERATION_LIMIT,  # Of work.
    17: Status.MEMORY_LIMIT,
}
_OVER_SIZE_LIMIT = 10010
_INFINITY, _UNDEFINED = 1e100, 1e101


@dataclass(frozen=True)
class GurobiSolver(OtherSolver):
    """Each run has an environment of its own, so the user's are not touched."""

    dialect: Dialect = GUROBI

    def version(self) -> tuple[int, ...]:
        import gurobipy

        return tuple(gurobipy.gurobi.version())

    def _try_options(self, options: SolverOptions) -> None:
        with _environment(options):
            pass

    def _run(self, problem: MatrixProblem, request: Request) -> Outcome:
        import gurobipy

        options, rows = self._options_for(problem, request), OneSidedRows.of(problem)
        with _environment(options) as env, gurobipy.Model(env=env) as model:
            columns = _load(model, problem, rows, request)
            self._start_log(model)
            model.Params.TimeLimit = min(request.seconds, _INFINITY)
            model.optimize(_Watcher(request))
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
        given = {k.lower(): v for k, v in matching(self.dialect.logging, self.options).items()}
        to_console = self.tee or given.get("logtoconsole", given.get("outputflag"))
        if to_console or self.log_file:
            model.Params.LogToConsole = int(bool(to_console))
            model.Params.OutputFlag = 1


class _Watcher:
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
def _environment(options: SolverOptions) -> Iterator[GurobiObject]:
    """The options are set before it starts, as those of a licence or a server must be."""
    import gurobipy

    try:
        with gurobipy.Env(empty=True) as env:
            env.setParam("OutputFlag", 0)
            for name, value in options.items():
                if name.lower() != "outputflag":
                    _set_option(env, name, value)
            try:
                env.start()
            except gurobipy.GurobiError as error:
                raise Unusable(f"Gurobi has no licence that works here: {error}") from None
            yield env
    except gurobipy.GurobiError as error:
        if error.errno == _OVER_SIZE_LIMIT:
            raise too_small("Gurobi", error) from None
        raise Unusable(f"Gurobi failed: {error}") from error


def _set_option(env: GurobiObject, name: str, value: object) -> None:
    import gurobipy

    try:
        env.setParam(name, value)
    except (gurobipy.GurobiError, TypeError, ValueError) as error:
        raise BadOption(f"Gurobi does not take the option {name}={value!r}: {error}") from None


def _load(
    model: GurobiObject, problem: MatrixProblem, rows: OneSidedRows, request: Request
) -> GurobiObject:
    """Returns the columns."""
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
