"""What the back ends of all solvers but HiGHS share."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pyomo_pwlx._formulations.rows.problem import INFINITE, MatrixProblem
from pyomo_pwlx._functions.arrays import Floats, Ints, non_negative
from pyomo_pwlx._numerics.gaps import Gaps
from pyomo_pwlx._numerics.tolerances import ROUNDED_ZERO
from pyomo_pwlx._search.backends.interface import (
    BadOption,
    MipSolver,
    Request,
    Unusable,
    as_int_if_whole,
)
from pyomo_pwlx._search.status import Duals, Outcome, Status
from pyomo_pwlx._solvers.catalog import WIDEST_RELATIVE_GAP
from pyomo_pwlx._solvers.profile import OURS, matching
from pyomo_pwlx._types import SolverOptions, SparseMatrix, Unchecked

Same = TypeVar("Same", bound="OtherSolver")
#: A gap that any solution is within, but that solvers take for a number.
ANY_SOLUTION = INFINITE / 10


@dataclass(frozen=True)
class OtherSolver(MipSolver):
    """A solver other than HiGHS, with checks that settle what its statuses leave open."""

    @abstractmethod
    def _try_options(self, options: SolverOptions) -> None:
        """Raise an Unusable or a BadOption unless the solver works with these options."""

    @abstractmethod
    def _run(self, problem: MatrixProblem, request: Request) -> Outcome:
        """Solve once. Crossed limits, and rows with no entry, have been dealt with."""

    @property
    def log_file(self) -> str | None:
        return self.options.get(self.profile.names.log_file)

    def checked(self: Same) -> Same:
        profile, names = self.profile, self.profile.names
        texts = {*matching(profile.texts, self.options), names.log_file}
        options = {k: str(v) if k in texts else _typed(v) for k, v in self.options.items()}
        cutoffs = matching(profile.relative_cutoffs, options)
        amounts = [names.rel_gap, names.abs_gap, *matching(profile.row_tolerances, options)]
        for name in [*amounts, *cutoffs]:
            non_negative(name.removeprefix(OURS), options.get(name, 0))
        threads = options.get(names.threads, 0)
        if not isinstance(threads, int) or threads < profile.fewest_threads:
            raise BadOption(
                f"threads is {threads!r}. Give a whole number, {profile.fewest_threads} or more."
            )
        typed = replace(self, options=options)
        typed._refuse_problem_files()
        if cutoffs:
            # As a gap it allows just the same, and the solver's bound stays true.
            widest = max(typed.gaps.relative, *cutoffs.values())
            typed = replace(self, options=options | {names.rel_gap: widest})
            typed = typed._without(profile.relative_cutoffs)
        typed._try_options({k: v for k, v in typed.options.items() if not k.startswith(OURS)})
        return typed

    def _solve_whole(self, problem: MatrixProblem, request: Request) -> Outcome:
        problem = _without_noise(problem)
        if _is_plainly_infeasible(problem, self.row_tolerance):
            return Outcome(Status.INFEASIBLE)
        relative, absolute = request.gaps or self.gaps
        gaps = Gaps(min(relative, WIDEST_RELATIVE_GAP), absolute and min(absolute, ANY_SOLUTION))
        outcome = self._run(problem, request._replace(gaps=gaps))
        if outcome.status is Status.INTERRUPT:
            if request.clock.left:  # The solver has caught Ctrl-C itself.
                request.clock.interrupt()
            return outcome._replace(status=Status.of_clock(request.clock))
        if not outcome.status.may_be_unbounded:
            return outcome
        if not problem.cost.any() and request.hessian is None:
            return Outcome(Status.INFEASIBLE)
        # Even "unbounded" may say only that there is a ray, and not that there is a point.
        any_point = request._replace(hessian=None, show=None)
        no_costs = problem._replace(cost=0 * problem.cost)
        status = self.without_objective_limits().solve(no_costs, any_point).status
        return Outcome(Status.UNBOUNDED if status is Status.OPTIMAL else status)


class OneSidedRows(NamedTuple):
    """A problem's rows as `matrix x <sense> limit`. A range has two, and an idle row none."""

    matrix: SparseMatrix
    senses: NDArray[np.str_]  #: "<", ">" or "=".
    limits: Floats
    origins: Ints  #: The problem's row behind each.

    @classmethod
    def of(cls, problem: MatrixProblem) -> OneSidedRows:
        lower, upper = problem.row_lower, problem.row_upper
        has_entries = ~problem.is_empty_row
        kinds = (
            lower == upper,
            (lower > -np.inf) & (lower != upper),
            (upper < np.inf) & (lower != upper),
        )
        rows = [np.flatnonzero(each & has_entries) for each in kinds]
        origins, senses = np.concatenate(rows), np.repeat(["=", ">", "<"], list(map(len, rows)))
        limits = np.where(senses == "<", upper[origins], lower[origins])
        return cls(problem.matrix[origins], senses, limits, origins)

    def duals(self, problem: MatrixProblem, of_these: Floats) -> Duals:
        """The problem's duals, from those of these rows."""
        rows = np.bincount(self.origins, of_these, len(problem.row_lower)).astype(float)
        return Duals(rows, problem.cost - rows @ problem.matrix)


def too_small(title: str, complaint: object) -> Unusable:
    """The error for a licence that limits the size of a problem."""
    return Unusable(
        f"This model is over the size limit of your licence for {title}. Use a full licence, or "
        f"pwlx.highs, which has no limit. {title} says: {str(complaint).strip()}"
    )


def known_start(problem: MatrixProblem, request: Request) -> Floats:
    """The start within its bounds, with whole integers. NaN is for unknown."""
    if request.start is None or not problem.is_mip:
        return np.full(len(problem.cost), np.nan)
    start = np.where(np.isfinite(request.start), request.start, np.nan)
    return np.where(problem.integer, start.round(), start).clip(problem.lower, problem.upper)


def _without_noise(problem: MatrixProblem) -> MatrixProblem:
    """The problem without entries such as 1e-14, which rounding has left in place of 0.

    They upset GLPK's scaling so much that it calls a feasible problem infeasible. HiGHS leaves them
    out too, and the search warns of any that could matter.
    """
    is_noise = np.abs(problem.matrix.data) < ROUNDED_ZERO
    if not is_noise.any():
        return problem
    matrix = problem.matrix.copy()
    matrix.data[is_noise] = 0
    matrix.eliminate_zeros()
    return problem._replace(matrix=matrix)


def _is_plainly_infeasible(problem: MatrixProblem, tolerance: float) -> bool:
    """Whether bounds cross or an empty row misses, which some solvers take for bad input."""
    misses = np.maximum(problem.row_lower, -problem.row_upper)[problem.is_empty_row]
    return bool((problem.lower > problem.upper + tolerance).any() or (misses > tolerance).any())


def _typed(value: Unchecked) -> Unchecked:
    """An option's value, with text that spells a number as that number."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        with suppress(ValueError):
            value = int(value) if value.isdigit() else float(value)
    return as_int_if_whole(value)
