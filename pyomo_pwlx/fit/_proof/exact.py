"""Solve a fit's Pyomo model, and bound the best fit from below without trusting any big-M."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from pyomo.opt import SolverStatus, TerminationCondition

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError, warn
from pyomo_pwlx._modeling.solvers import describe
from pyomo_pwlx._solvers.catalog import HIGHS
from pyomo_pwlx._solving.solver import PiecewiseSolver
from pyomo_pwlx._types import PyomoBlock, PyomoSolver
from pyomo_pwlx.fit._proof.branching import ChoiceSearch
from pyomo_pwlx.fit._proof.model import Candidate, ExactModel
from pyomo_pwlx.fit._proof.relaxation import GAP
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
    name, profile = describe(solver).name, describe(solver).profile
    if profile is HIGHS:
        return "highs"
    if name.startswith("pwlx") or not profile.has_miqp:
        raise DataError(
            f"solver={name!r} cannot solve these models. Use 'highs', 'scip' or 'gurobi'."
        )
    if not PiecewiseSolver(solver).available(False):
        raise DataError(
            f"The solver {name!r} is not available. Install it with: pip install "
            f"'pyomo-pwlx[{profile.family}]'."
        )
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
        if _suits_a_mip_solver(exact, solver):
            clock.require_time()
            own_clock = clock if exact.proved else clock.share(0.5)
            value, own_bound = _solve_big_m(m, solver or "highs", own_clock)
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


def _suits_a_mip_solver(exact: ExactModel, solver: PyomoSolver) -> bool:
    """Whether the big-M model goes to a solver. HiGHS has no MIQP, and our own search is quick."""
    if solver not in (None, "highs"):
        return True
    m = exact.model
    is_milp = len(m.choice) > 0 and m.objective.expr.polynomial_degree() == 1
    return is_milp and (exact.proved or solver is not None)


def _solve_big_m(m: PyomoBlock, solver: PyomoSolver, clock: Clock) -> tuple[float, float]:
    """The objective and the bound that a solver reaches, called and checked by our own solver."""
    seconds = None if clock.left == math.inf else clock.left
    # The solver ends with its best on a KeyboardInterrupt, which an interrupted clock lets through.
    interrupted = Clock(None)
    interrupted.interrupt()
    try:
        with interrupted.catching_ctrl_c():
            results = PiecewiseSolver(solver).solve(
                m, timelimit=seconds, rel_gap=GAP / 4, warmstart=True, load_solutions=False
            )
    except KeyboardInterrupt:
        clock.interrupt()
        return math.inf, 0.0
    if results.solver.termination_condition == TerminationCondition.userInterrupt:
        clock.interrupt()
    clock.step()
    bound = results.problem.lower_bound
    bound = bound if bound is not None and math.isfinite(bound) else 0.0
    if not len(results.solution):
        return math.inf, bound
    results.solver.status = SolverStatus.ok  # Pyomo would log a warning after a time limit.
    m.solutions.load_from(results)
    return m.objective(), bound
