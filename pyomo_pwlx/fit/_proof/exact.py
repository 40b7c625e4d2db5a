"""Solve a fit's Pyomo model, and bound the best fit from below without trusting any big-M."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
from pyomo.opt import TerminationCondition

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError, warn
from pyomo_pwlx._modeling.solvers import describe
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._solving.solver import PiecewiseSolver
from pyomo_pwlx._types import PyomoBlock, PyomoSolver
from pyomo_pwlx.fit._proof.branching import ChoiceSearch
from pyomo_pwlx.fit._proof.model import Candidate, ExactModel
from pyomo_pwlx.fit._proof.relaxation import GAP, TangentLp
from pyomo_pwlx.fit._sample import Sample

# The most that the factors on two rows may differ by. In least squares they are the weights' roots.
_WIDEST_FACTORS = 1e4


class ProofResult(NamedTuple):
    """The functions that an exact search found, and the bound that it proved."""

    found: list[Candidate]
    bound: float  #: On the objective, in the user's units.


def read_solver(solver: PyomoSolver) -> PyomoSolver:
    """The solver that was asked for: None, "highs", or another that is available."""
    if solver is None:
        return None
    name = describe(solver).name
    if "highs" in name:
        return "highs"
    if not name.startswith(("scip", "gurobi", "cplex", "xpress")):
        raise DataError(
            f"solver={name!r} cannot solve these models. Use 'highs', 'scip' or 'gurobi'."
        )
    if not PiecewiseSolver(solver).available(False):
        hint = " Install it with: pip install 'pyomo-pwlx[scip]'." if "scip" in name else ""
        raise DataError(f"The solver {name!r} is not available.{hint}")
    return solver


def can_prove(sample: Sample, has_choices: bool) -> bool:
    """Whether a search's tolerances are small beside these data. It warns if not."""
    widest = _WIDEST_FACTORS ** (2 if sample.norm == 2 else 1)
    if sample.data.weight_span > widest * (1 + 1e-9):
        warn(
            f"The weights differ by more than a factor of {widest:g}, so a search cannot see the "
            "light rows, and no bound can be proved. Narrow the weights, or transform y."
        )
        return False
    if has_choices and (name := sample.badly_scaled_column()):
        warn(
            f"A few far-off values of {name} make the rest look equal to a solver, so no bound can "
            "be proved. Remove those rows, or transform the column."
        )
        return False
    return True


@contextmanager
def stoppable(clock: Clock) -> Iterator[None]:
    """Let Ctrl-C end a search as its time limit would, with a warning."""
    with clock.catching_ctrl_c():
        yield
    if clock.is_interrupted:
        warn("Ctrl-C stopped the search. The result is the best fit so far.")


def solve(exact: ExactModel, known: float, solver: PyomoSolver, clock: Clock) -> ProofResult:
    """Solve the exact model, for better functions and a bound.

    `known` is the objective of a fit that the model allows, or infinity.
    """
    m = exact.model
    best, found, bound = known / m.loss_unit, [], 0.0
    with suppress(OutOfTime):
        if solver is not None or (exact.proved and len(m.choice)):
            own_clock = clock if exact.proved else clock.share(0.5)
            if solver in (None, "highs"):
                value, own_bound = _outer_approximation(m, best, own_clock)
            else:
                value, own_bound = _on_named_solver(m, solver, own_clock)
            if value < math.inf:
                best = min(best, value)
                found.append(exact.read())
            if exact.proved:
                return ProofResult(found, min(own_bound, best) * m.loss_unit)
        search = ChoiceSearch(m, best, clock)
        bound = search.run(clock)
        if search.point is not None:
            search.lp.store(search.point)
            found.append(exact.read())
    return ProofResult(found, bound * m.loss_unit)


def _outer_approximation(m: PyomoBlock, best: float, clock: Clock) -> tuple[float, float]:
    """Solve MILPs on HiGHS, with more tangents each time. Returns an objective and a bound."""
    lp = TangentLp(m, clock)
    integer = np.flatnonzero(lp.problem.integer)
    limits = lp.problem.lower[integer], lp.problem.upper[integer]
    choice = np.array([lp.compiled.variables[j].value or 0.0 for j in integer]).round()
    value, point, bound = math.inf, None, 0.0
    lp.highs.setOptionValue("mip_rel_gap", GAP / 4)
    tried = set()
    with suppress(OutOfTime):
        while choice.tobytes() not in tried:
            tried.add(choice.tobytes())
            lp.set_integer(integer, False)
            lp.set_bounds(integer, choice, choice)
            if (converged := lp.solve_to_convergence(value)) < value:
                value, point = converged, lp.point
            lp.set_bounds(integer, *limits)
            if not len(integer):
                bound = lp.value if value < math.inf else 0.0
            while len(integer) and lp.run() == "optimal":
                bound = max(bound, lp.value)
                if not lp.tighten(1e-3 * lp.value + 1e-6, coarse=True):
                    break
            clock.step(best=min(best, value) * m.loss_unit, bound=bound * m.loss_unit)
            if bound >= min(best, value) * (1 - GAP / 2) or not clock.left:
                break
            lp.set_integer(integer, True)
            if point is not None:
                lp.highs.setSolution(len(integer), integer.astype(np.int32), point[integer].round())
            status = lp.run_mip()
            info = lp.highs.getInfo()
            if status is Status.OPTIMAL or status.is_out_of_time:
                bound = max(bound, info.mip_dual_bound)
            if info.primal_solution_status != 2:
                break
            lp.point = np.array(lp.highs.getSolution().col_value)
            choice = lp.point[integer].round() + 0.0
            lp.tighten(0)
    if point is not None:
        lp.store(point)
    return value, bound


def _on_named_solver(m: PyomoBlock, solver: PyomoSolver, clock: Clock) -> tuple[float, float]:
    """Solve through our own solver, which knows each one's options and checks its answer."""
    results = PiecewiseSolver(solver).solve(
        m,
        timelimit=None if clock.left == math.inf else clock.left,
        rel_gap=GAP / 4,
        warmstart=True,
        load_solutions=False,
    )
    if results.solver.termination_condition == TerminationCondition.userInterrupt:
        clock.interrupt()
    clock.step()
    if not len(results.solution):
        return math.inf, 0.0
    m.solutions.load_from(results)
    bound = results.problem.lower_bound
    return m.objective(), bound if bound is not None and math.isfinite(bound) else 0.0
