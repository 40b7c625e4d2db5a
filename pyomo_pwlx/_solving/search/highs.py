"""Pass a problem to HiGHS in one call, and read the outcome."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._solving.search.units import Units
from pyomo_pwlx._solving.search.watch import MipState, Watch, status_of
from pyomo_pwlx._types import Highs, SolverOptions, SparseMatrix

_FEASIBLE, _TRIANGULAR = 2, 1
# Hulls hold most weights at 0, and HiGHS's presolve is slow to drop so many columns. They are left
# out beforehand unless more than this share of all columns would remain.
_WORTH_TRIMMING = 0.9
_COUNTS = ("threads", "random_seed", "mip_max_nodes", "mip_max_leaves", "mip_max_improving_sols")
_IN_COST_UNITS = ("mip_abs_gap", "objective_bound", "objective_target")


class Duals(NamedTuple):
    rows: Floats
    columns: Floats


class Outcome(NamedTuple):
    """`status` is the name of a HighsModelStatus without its k, such as "Optimal"."""

    status: str
    point: Floats | None = None
    bound: float = -math.inf
    nodes: int = 0
    duals: Duals | None = None  #: Only of an LP.


class RunOptions(NamedTuple):
    """How to run HiGHS once."""

    options: SolverOptions
    clock: Clock
    tee: bool = False
    spare: float = 0.0  #: Seconds of the clock to leave for what comes after.
    show: Callable[[MipState], None] | None = None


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
        highs.setOptionValue("log_to_console", tee or bool(options.get("log_to_console")))
        if tee:
            highs.cbLogging.subscribe(lambda event: sys.stdout.write(event.message))
    return highs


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
        raise DataError("HiGHS refuses the model: it has a coefficient of 1e15 or more, or a NaN.")
    return highs


def run_here(highs: Highs) -> str:
    """Run in this thread, which is quicker for an LP that takes no time. Returns the status."""
    highs.run()
    if (status := status_of(highs)) == "Notset":
        highs.resetGlobalScheduler(
            True
        )  # This thread's pool was made for another count of threads.
        highs.run()
        status = status_of(highs)
    return status


def run(
    problem: MatrixProblem, units: Units, how: RunOptions, start: Floats | None = None
) -> Outcome:
    """Only HiGHS sees `units`. `start` may have NaN for values that are not known."""
    scale, show = units.objective, how.show
    options = {key: scale * v if key in _IN_COST_UNITS else v for key, v in how.options.items()}

    def show_unscaled(state: MipState) -> None:
        if show is not None:
            show(MipState(state.value / scale, state.bound / scale, state.nodes))

    scaled_start = None if start is None else start * units.columns
    how = how._replace(options=options, show=show_unscaled)
    return unscaled(_run_trimmed(units.apply(problem), how, scaled_start), units)


def unscaled(outcome: Outcome, units: Units) -> Outcome:
    """An outcome that HiGHS found in `units`, in those of the problem."""
    point, duals, scale = outcome.point, outcome.duals, units.objective
    return outcome._replace(
        point=None if point is None else point / units.columns,
        bound=outcome.bound / scale,
        duals=duals
        and Duals(duals.rows * units.rows / scale, duals.columns * units.columns / scale),
    )


def _run_trimmed(problem: MatrixProblem, how: RunOptions, start: Floats | None) -> Outcome:
    kept = (problem.lower != 0) | (problem.upper != 0)
    if not kept.any() or kept.mean() > _WORTH_TRIMMING:
        return run_as_it_is(problem, how, start)
    outcome = run_as_it_is(problem.columns(kept), how, None if start is None else start[kept])
    if outcome.point is not None:
        point = np.zeros(len(kept))
        point[kept] = outcome.point
        outcome = outcome._replace(point=point)
    if outcome.duals is None or problem.integer.any():
        return outcome._replace(duals=None)
    of_rows = outcome.duals.rows
    return outcome._replace(duals=Duals(of_rows, problem.cost - of_rows @ problem.matrix))


def run_as_it_is(
    problem: MatrixProblem,
    how: RunOptions,
    start: Floats | None = None,
    hessian: SparseMatrix | None = None,
) -> Outcome:
    """`hessian` is the lower triangle of a quadratic term, by columns."""
    if not len(problem.cost):
        if not problem.allows(np.zeros(0)):
            return Outcome("Infeasible")
        duals = Duals(np.zeros(len(problem.row_lower)), np.zeros(0))
        return Outcome("Optimal", np.zeros(0), problem.offset, duals=duals)
    if not how.clock.left:
        return Outcome(how.clock.reason)
    highs, is_mip = load(problem, how.options, how.tee), bool(problem.integer.any())
    if hessian is not None:
        starts, rows = hessian.indptr.astype(np.int32), hessian.indices.astype(np.int32)
        highs.passHessian(len(problem.cost), hessian.nnz, _TRIANGULAR, starts, rows, hessian.data)
    if start is not None and is_mip and len(known := np.flatnonzero(np.isfinite(start))):
        values = start[known].clip(problem.lower[known], problem.upper[known])
        highs.setSolution(len(known), known.astype(np.int32), values)
    watch = Watch(highs, how.clock, is_mip)
    status = watch.run(how.spare, how.show)
    if watch.abandoned:
        return Outcome(status, watch.point, watch.state.bound, watch.state.nodes)
    info, solution = highs.getInfo(), highs.getSolution()
    point = np.array(solution.col_value) if info.primal_solution_status == _FEASIBLE else None
    if is_mip:
        return Outcome(status, point, info.mip_dual_bound, max(info.mip_node_count, 0))
    if status != "Optimal":
        return Outcome(status, point)
    duals = Duals(np.array(solution.row_dual), np.array(solution.col_dual))
    return Outcome(status, point, info.objective_function_value, duals=duals)
