"""HiGHS as the search's MIP solver: it gets each problem as arrays, in one call."""

from __future__ import annotations

import math
import numbers
import re
import sys
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._search.backends.highs_thread import HighsThread, status_of
from pyomo_pwlx._search.backends.interface import Gaps, Request, TooLarge
from pyomo_pwlx._search.status import Duals, Outcome, Status
from pyomo_pwlx._types import Highs, SolverOptions, SparseMatrix

TRAITS = SolverTraits("highs", has_sos=False)
_FEASIBLE, _TRIANGULAR = 2, 1
# Hulls hold most weights at 0, and HiGHS's presolve is slow to drop so many columns. They are left
# out beforehand unless more than this share of all columns would remain.
_WORTH_TRIMMING = 0.9
_FEASIBILITY = "mip_feasibility_tolerance", "primal_feasibility_tolerance"
_STRICT = dict.fromkeys([*_FEASIBILITY, "dual_feasibility_tolerance"], 1e-9)

_COUNTS = ("threads", "random_seed", "mip_max_nodes", "mip_max_leaves", "mip_max_improving_sols")
_IN_COST_UNITS = ("mip_abs_gap", "objective_bound", "objective_target")
_OBJECTIVE_LIMITS = re.compile("objective_(target|bound)")
_OWN_SEARCH = re.compile(
    "objective_(target|bound)|mip_max_.*|mip_feasibility_tolerance|mip_improving_solution_.*"
    "|.*_iteration_limit|solver|write_.*|solution_file|read_.*"
)
_FOR_NODE_LP = re.compile(
    "random_seed|presolve|output_flag|log_file|log_to_console|(primal|dual)_feasibility_tolerance"
)
_LOGGING = re.compile("output_flag|log_file|log_to_console")
# On a small MIP, these steps take several times as long as the search that they are to shorten.
_FOR_SMALL_MIPS = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
# A restart pays only with more integers than this, of which the root's reduced costs fix many.
_FEW_FOR_RESTART = 200


@dataclass(frozen=True)
class HighsSolver:
    """HiGHS with the user's options, as a MipSolver."""

    options: SolverOptions = field(default_factory=dict)
    tee: bool = False

    @property
    def traits(self) -> SolverTraits:
        return TRAITS

    @property
    def gaps(self) -> Gaps:
        relative = new_highs(self.options).getOptionValue("mip_rel_gap")[1]
        return Gaps(relative, self.options.get("mip_abs_gap"))

    @property
    def row_tolerance(self) -> float:
        """HiGHS's own for a MIP, whose solutions users fix and solve again, or a looser one."""
        return float(max(1e-6, *(self.options.get(name, 0) for name in _FEASIBILITY)))

    @property
    def threads(self) -> int | None:
        return self.options.get("threads") or None

    @property
    def own_search_option(self) -> str | None:
        return next(filter(_OWN_SEARCH.fullmatch, self.options), None)

    @property
    def stops_at_objective(self) -> bool:
        return any(map(_OBJECTIVE_LIMITS.fullmatch, self.options))

    @property
    def node_lp_options(self) -> SolverOptions:
        return {name: v for name, v in self.options.items() if _FOR_NODE_LP.fullmatch(name)}

    def without_limits(self) -> HighsSolver:
        return self._without(_OWN_SEARCH)

    def for_workers(self) -> HighsSolver:
        return HighsSolver(self._without(_LOGGING).options | {"threads": 1})

    def without_objective_limits(self) -> HighsSolver:
        return self._without(_OBJECTIVE_LIMITS)

    def with_objective_times(self, factor: float) -> HighsSolver:
        scaled = {name: factor * v for name, v in self.options.items() if name in _IN_COST_UNITS}
        return replace(self, options=self.options | scaled)

    def solve(self, problem: MatrixProblem, request: Request) -> Outcome:
        kept = (problem.lower != 0) | (problem.upper != 0)
        if not kept.any() or kept.mean() > _WORTH_TRIMMING or request.hessian is not None:
            return self._solve_whole(problem, request)
        start = None if request.start is None else request.start[kept]
        outcome = self._solve_whole(problem.columns(kept), request._replace(start=start))
        if outcome.point is not None:
            point = np.zeros(len(kept))
            point[kept] = outcome.point
            outcome = outcome._replace(point=point)
        if outcome.duals is None or problem.integer.any():
            return outcome._replace(duals=None)
        of_rows = outcome.duals.rows
        return outcome._replace(duals=Duals(of_rows, problem.cost - of_rows @ problem.matrix))

    def _solve_whole(self, problem: MatrixProblem, request: Request) -> Outcome:
        if not len(problem.cost):
            if not problem.allows(np.zeros(0)):
                return Outcome(Status.INFEASIBLE)
            duals = Duals(np.zeros(len(problem.row_lower)), np.zeros(0))
            return Outcome(Status.OPTIMAL, np.zeros(0), problem.offset, duals=duals)
        if not request.clock.left:
            return Outcome(Status.of_clock(request.clock))
        options = self._options_for(problem, request)
        if request.hessian is not None:  # The active-set method can cycle.
            options.setdefault("qp_iteration_limit", 1000 + 10 * sum(problem.matrix.shape))
        highs = load(problem, options, self.tee)
        start, is_mip = request.start, bool(problem.integer.any())
        if request.hessian is not None:
            _pass_hessian(highs, request.hessian)
        if start is not None and is_mip and len(known := np.flatnonzero(np.isfinite(start))):
            values = start[known].clip(problem.lower[known], problem.upper[known])
            highs.setSolution(len(known), known.astype(np.int32), values)
        # HiGHS completes a start by a MIP with the given integers fixed, and reports that bound.
        is_partial = start is not None and not (start.round() == start)[problem.integer].all()
        thread = HighsThread(highs, request.clock, is_mip, trusts_bounds=not is_partial)
        status = thread.run(request.spare_seconds, request.show)
        if thread.abandoned:
            return Outcome(status, thread.point, thread.state.bound, thread.state.nodes)
        if status is Status.SOLUTION_LIMIT and request.nodes < math.inf:
            status = Status.WORK_LIMIT
        return _read_outcome(highs, status, is_mip)

    def _options_for(self, problem: MatrixProblem, request: Request) -> SolverOptions:
        options = self.options | (_STRICT if request.is_strict else {})
        if request.nodes < math.inf:
            restarts = bool(problem.integer.sum() > _FEW_FOR_RESTART)
            lean = _for_small_mips() | {"mip_allow_restart": restarts}
            options = lean | options | {"mip_max_nodes": int(request.nodes)}
        if request.gaps is not None:
            options["mip_rel_gap"] = request.gaps.relative
            if request.gaps.absolute is not None:
                options["mip_abs_gap"] = request.gaps.absolute
        return options

    def _without(self, names: re.Pattern[str]) -> HighsSolver:
        kept = {name: value for name, value in self.options.items() if not names.fullmatch(name)}
        return replace(self, options=kept)


@cache
def _for_small_mips() -> SolverOptions:
    """Those of the options that this version of HiGHS has."""
    highs = new_highs({})
    return {
        name: value
        for name, value in _FOR_SMALL_MIPS.items()
        if highs.setOptionValue(name, value).name == "kOk"
    }


def new_highs(options: SolverOptions, tee: bool = False) -> Highs:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        if not isinstance(value, str | numbers.Real | np.bool_) or (
            highs.setOptionValue(name, value) != highspy.HighsStatus.kOk
        ):
            raise DataError(f"HiGHS does not take the option {name}={value!r}. See its manual.")
    if tee or "log_file" in options:
        highs.setOptionValue("output_flag", True)
        # With tee, the callback takes the console's place, so that a notebook shows the log.
        to_console = _callback_needs_console() if tee else bool(options.get("log_to_console"))
        highs.setOptionValue("log_to_console", to_console)
        if tee:
            highs.cbLogging.subscribe(lambda event: sys.stdout.write(event.message))
    return highs


@cache
def _callback_needs_console() -> bool:
    """Older versions send the console's log to the callback instead, and newer ones to both."""
    import highspy

    probe, lines = highspy.Highs(), []
    probe.setOptionValue("log_to_console", False)
    probe.cbLogging.subscribe(lambda event: lines.append(event.message))
    probe.setOptionValue("no such option", 0)
    return not lines


def typed_options(options: SolverOptions) -> SolverOptions:
    """The options with those given as text, as on a command line, in HiGHS's own types."""
    texts = {k: v for k, v in options.items() if isinstance(v, str) and not k.endswith("_file")}
    typed = {
        k: int(v) if isinstance(v, float) and v.is_integer() and k in _COUNTS else v
        for k, v in options.items()
    }
    highs = new_highs(texts) if texts else None
    return typed | {name: highs.getOptionValue(name)[1] for name in texts if highs is not None}


def load(problem: MatrixProblem, options: SolverOptions, tee: bool = False) -> Highs:
    """A `highspy.Highs` that holds `problem`."""
    import highspy

    highs, matrix = new_highs(options, tee), problem.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        problem.offset,
        problem.cost,
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
        matrix.indptr.astype(np.int32, copy=False),
        matrix.indices.astype(np.int32, copy=False),
        matrix.data,
        problem.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise TooLarge("HiGHS refuses the model: it has a coefficient of 1e15 or more, or a NaN.")
    return highs


def threads_for_here() -> int:
    """The option `threads` with which an LP can run in the calling thread.

    Each thread has a pool of HiGHS's workers, whose size its first run sets, and HiGHS refuses a
    run that asks for another. The simplex method needs no workers, and a forked child would inherit
    the pool without them. So this is 1 if that is taken, and otherwise 0, for the pool as it is.
    """
    probe = new_highs({"threads": 1})
    probe.run()
    return 0 if probe.getModelStatus().name == "kNotset" else 1


def run_here(highs: Highs) -> Status:
    """Run in this thread, which is quicker for an LP that takes no time."""
    highs.run()
    return status_of(highs)


def _pass_hessian(highs: Highs, hessian: SparseMatrix) -> None:
    from scipy import sparse

    width, half = highs.getNumCol(), sparse.tril(hessian, format="csc")
    half.resize(width, width)
    starts, rows = half.indptr.astype(np.int32), half.indices.astype(np.int32)
    highs.passHessian(width, half.nnz, _TRIANGULAR, starts, rows, half.data)


def _read_outcome(highs: Highs, status: Status, is_mip: bool) -> Outcome:
    info, solution = highs.getInfo(), highs.getSolution()
    point = np.array(solution.col_value) if info.primal_solution_status == _FEASIBLE else None
    if is_mip:
        nodes, iterations = max(info.mip_node_count, 0), max(info.simplex_iteration_count, 0)
        return Outcome(status, point, info.mip_dual_bound, nodes, iterations=iterations)
    if status is not Status.OPTIMAL:
        return Outcome(status, point)
    duals = Duals(np.array(solution.row_dual), np.array(solution.col_dual))
    return Outcome(status, point, info.objective_function_value, duals=duals)
