"""SCIP through PySCIPOpt."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._search.backends.interface import BadOption, MipProgress, Request, Unusable
from pyomo_pwlx._search.backends.other import OtherSolver, known_start
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._solvers.catalog import SCIP
from pyomo_pwlx._solvers.profile import SolverProfile
from pyomo_pwlx._types import ScipObject, SolverOptions

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.UNBOUNDED_OR_INFEASIBLE,
    "timelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.INTERRUPT,
    "memlimit": Status.MEMORY_LIMIT,
    "primallimit": Status.OBJECTIVE_TARGET,
    "duallimit": Status.OBJECTIVE_BOUND,
    **dict.fromkeys(
        ("nodelimit", "totalnodelimit", "stallnodelimit", "sollimit", "bestsollimit"),
        Status.SOLUTION_LIMIT,
    ),
    "restartlimit": Status.ITERATION_LIMIT,
}
_INFINITY = 1e20


@dataclass(frozen=True)
class ScipSolver(OtherSolver):
    profile: SolverProfile = SCIP

    def version(self) -> tuple[int, ...]:
        scip = _new_scip({})
        return scip.getMajorVersion(), scip.getMinorVersion(), scip.getTechVersion()

    def _try_options(self, options: SolverOptions) -> None:
        if options:
            _new_scip(options)

    def _run(self, problem: MatrixProblem, request: Request) -> Outcome:
        # SCIP's handler of Ctrl-C is the whole process's, and two threads would not put it back.
        catches_ctrl_c = threading.current_thread() is threading.main_thread()
        scip = _new_scip({"misc/catchctrlc": catches_ctrl_c} | self._options_for(problem, request))
        columns = _load(scip, problem, request)
        with self._logging(scip) as pass_on_log:
            handler = _handler_class()(request, pass_on_log)
            scip.includeEventhdlr(handler, "pwlx", "Progress and the clock")
            scip.setParam("limits/time", min(request.seconds, _INFINITY))
            try:
                getattr(scip, "optimizeNogil", scip.optimize)()  # So windows run side by side.
            except Exception as error:  # PySCIPOpt has no class for SCIP's own failures.
                if request.is_strict:
                    raise Unusable(f"SCIP failed: {error}") from error
                return Outcome(Status.ERROR)  # With the strict options it often gets through.
            finally:
                handler.model = None  # Without that cycle, SCIP is freed when this call ends.
        return _read_outcome(scip, columns)

    @contextmanager
    def _logging(self, scip: ScipObject) -> Iterator[Callable[[], None]]:
        """Gives a function that passes on the log's new lines, to Python's stream and the file.

        PySCIPOpt's `redirectOutput` will not do. It sends the errors of every later solve to
        Python too, which crashes a solve that has let go of the GIL.
        """
        if not self.tee and not self.log_file:
            yield lambda: None
            return
        with ExitStack() as stack:
            path = Path(stack.enter_context(TemporaryDirectory()), "scip.log")
            streams = [sys.stdout] if self.tee else []
            if self.log_file:
                streams.append(stack.enter_context(open(self.log_file, "a")))
            scip.setLogfile(str(path))
            stack.callback(scip.setLogfile, None)
            log = stack.enter_context(path.open(errors="replace"))

            def pass_on() -> None:
                if text := log.read():
                    for stream in streams:
                        print(text, end="", file=stream, flush=True)

            stack.callback(pass_on)
            yield pass_on


def _new_scip(options: SolverOptions) -> ScipObject:
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    for name, value in options.items():
        try:
            if isinstance(value, str) and isinstance(scip.getParam(name), bool):
                value = {"true": True, "false": False}[value.lower()]
            scip.setParam(name, value)
        except (LookupError, TypeError, ValueError, OverflowError):
            raise BadOption(
                f"SCIP does not take the option {name}={value!r}. See its manual."
            ) from None
    return scip


def _load(scip: ScipObject, problem: MatrixProblem, request: Request) -> list[ScipObject]:
    """Put the problem into SCIP, and return its columns."""
    from pyscipopt.scip import Expr, ExprCons, Term

    kinds = np.where(problem.integer, "I", "C").tolist()
    lower, upper = (
        each.clip(-_INFINITY, _INFINITY).tolist() for each in (problem.lower, problem.upper)
    )
    described = zip(kinds, lower, upper, problem.cost.tolist(), strict=True)
    columns = [scip.addVar("", *each) for each in described]
    scip.addObjoffset(problem.offset)

    terms, matrix = list(map(Term, columns)), problem.matrix
    entries = list(
        zip(map(terms.__getitem__, matrix.indices.tolist()), matrix.data.tolist(), strict=True)
    )
    starts = matrix.indptr.tolist()
    limits = (
        each.clip(-_INFINITY, _INFINITY).tolist() for each in (problem.row_lower, problem.row_upper)
    )
    for first, end, least, most in zip(starts, starts[1:], *limits, strict=False):
        if end > first:
            scip.addCons(ExprCons(Expr(dict(entries[first:end])), least, most))
    for members in problem.sos2:
        scip.addConsSOS2([columns[j] for j in members.tolist()], list(range(len(members))))
    if request.hessian is not None:
        _add_quadratic_costs(scip, columns, request)
    _add_start(scip, columns, problem, request)
    return columns


def _add_quadratic_costs(scip: ScipObject, columns: list[ScipObject], request: Request) -> None:
    """Give each group of multiplied columns an epigraph column, as SCIP's objective is linear."""
    from pyscipopt import quicksum
    from scipy.sparse.csgraph import connected_components

    entries = request.hessian.tocoo()  # type: ignore[union-attr]
    group_of_column = connected_components(request.hessian, directed=False)[1]
    groups: dict[int, list[ScipObject]] = {}
    for i, j, factor in zip(
        entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True
    ):
        groups.setdefault(group_of_column[i], []).append(factor / 2 * columns[i] * columns[j])
    for products in groups.values():
        scip.addCons(quicksum(products) <= scip.addVar(obj=1.0))


def _add_start(
    scip: ScipObject, columns: list[ScipObject], problem: MatrixProblem, request: Request
) -> None:
    start = known_start(problem, request)
    known = np.flatnonzero(~np.isnan(start)).tolist()
    if not known:
        return
    is_whole = len(known) == len(start) and request.hessian is None
    solution = scip.createSol() if is_whole else scip.createPartialSol()
    for j in known:
        scip.setSolVal(solution, columns[j], start[j])
    scip.addSol(solution)


def _read_outcome(scip: ScipObject, columns: list[ScipObject]) -> Outcome:
    status, point = _STATUSES.get(scip.getStatus(), Status.ERROR), None
    if status is Status.INFEASIBLE or status.may_be_unbounded:
        return Outcome(status)
    if scip.getNSols():
        best = scip.getBestSol()
        point = np.array([best[each] for each in columns])
    state = _state_of(scip)
    has_solved_lps = scip.getNTotalNodes() > 0
    iterations = scip.getNLPIterations() if has_solved_lps else 0
    return Outcome(status, point, state.bound, state.nodes, iterations=iterations)


def _state_of(scip: ScipObject) -> MipProgress:
    value, bound = scip.getPrimalbound(), scip.getDualbound()
    return MipProgress(
        value if abs(value) < _INFINITY else math.inf,
        bound if abs(bound) < _INFINITY else -math.inf,
        scip.getNTotalNodes(),
    )


@cache
def _handler_class() -> type:
    from pyscipopt import SCIP_EVENTTYPE, Eventhdlr

    class ScipEventHandler(Eventhdlr):
        """Shows the log and the progress, and stops a run whose clock was cut short."""

        def __init__(self, request: Request, pass_on_log: Callable[[], None]) -> None:
            self._request, self._pass_on_log = request, pass_on_log

        def eventinit(self) -> None:
            for kind in ("NODEBRANCHED", "LPSOLVED", "BESTSOLFOUND"):
                self.model.catchEvent(getattr(SCIP_EVENTTYPE, kind), self)

        def eventexec(self, event: ScipObject) -> None:
            self._pass_on_log()
            if not self._request.clock.left:
                self.model.interruptSolve()
            elif self._request.show is not None:
                self._request.show(_state_of(self.model))

    return ScipEventHandler
