"""HiGHS as the search's MIP solver: it gets each problem as arrays, in one call."""

from __future__ import annotations

import math
import numbers
import sys
from dataclasses import dataclass, replace

import numpy as np

from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._search.backends.highs_thread import HighsThread, status_of
from pyomo_pwlx._search.backends.interface import (
    BadOption,
    MipSolver,
    Request,
    TooLarge,
    as_int_if_whole,
)
from pyomo_pwlx._search.status import Duals, Outcome, Status
from pyomo_pwlx._solvers.catalog import NODE_LP_OPTIONS
from pyomo_pwlx._solvers.profile import matching
from pyomo_pwlx._types import Highs, SolverOptions, SparseMatrix

_FEASIBLE, _TRIANGULAR = 2, 1
# A restart pays only with more integers than this, of which the root's reduced costs fix many.
_FEW_FOR_RESTART = 200


@dataclass(frozen=True)
class HighsSolver(MipSolver):
    """HiGHS through highspy. It returns within a second of the clock's end, or of Ctrl-C."""

    @property
    def node_lp_options(self) -> SolverOptions:
        """The options for the LP that branching on pieces keeps alive."""
        return matching(NODE_LP_OPTIONS, self.options)

    def version(self) -> tuple[int, ...]:
        import highspy

        return highspy.HIGHS_VERSION_MAJOR, highspy.HIGHS_VERSION_MINOR, highspy.HIGHS_VERSION_PATCH

    def checked(self) -> HighsSolver:
        options = {name: as_int_if_whole(value) for name, value in self.options.items()}
        highs = new_highs(options)
        # HiGHS has read text, as on a command line, in the option's own type.
        typed = replace(self, options={name: highs.getOptionValue(name)[1] for name in options})
        typed._refuse_problem_files()
        return typed

    def for_negated_objective(self) -> HighsSolver:
        """The solver for a maximum. HiGHS holds `objective_bound` against what it minimises."""
        return self._with_multiplied("objective_target", -1)

    def _solve_whole(self, problem: MatrixProblem, request: Request) -> Outcome:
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
        return _read_outcome(highs, status, is_mip)

    def _options_for(self, problem: MatrixProblem, request: Request) -> SolverOptions:
        options = super()._options_for(problem, request)
        if request.nodes == math.inf:
            return options
        restarts = bool(problem.integer.sum() > _FEW_FOR_RESTART)
        return {"mip_allow_restart": restarts} | options


def highs_beside(solver: MipSolver) -> HighsSolver:
    """The solver of the LPs that serve the search: the user's own HiGHS, or else a plain one."""
    return solver if isinstance(solver, HighsSolver) else HighsSolver({"threads": 1})


def for_whole_lp(solver: MipSolver) -> MipSolver:
    """The solver for a model that is itself an LP or a convex QP."""
    return solver if solver.profile.solves_lps else highs_beside(solver)


def new_highs(options: SolverOptions, tee: bool = False) -> Highs:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        if not isinstance(value, str | numbers.Real | np.bool_) or (
            highs.setOptionValue(name, value) != highspy.HighsStatus.kOk
        ):
            raise BadOption(f"HiGHS does not take the option {name}={value!r}. See its manual.")
    if tee or "log_file" in options:
        highs.setOptionValue("output_flag", True)
        # With tee, the callback takes the console's place, so that a notebook shows the log.
        highs.setOptionValue("log_to_console", not tee and bool(options.get("log_to_console")))
        if tee:
            highs.cbLogging.subscribe(lambda event: sys.stdout.write(event.message))
    return highs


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
