"""All that the search asks of a MIP solver. LPs that serve the search go to HiGHS in any case."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError, PiecewiseError
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.gaps import DEFAULT_GAP, Gaps
from pyomo_pwlx._numerics.tolerances import ROW_TOLERANCE
from pyomo_pwlx._search.status import Duals, Outcome, Status
from pyomo_pwlx._solvers.catalog import HIGHS
from pyomo_pwlx._solvers.profile import OURS, SolverProfile, matching
from pyomo_pwlx._types import SolverOptions, SparseMatrix, Unchecked

Same = TypeVar("Same", bound="MipSolver")

# Hulls hold most weights at 0, and a presolve is slow to drop so many columns. They are left out
# beforehand unless more than this share of all columns would remain.
_WORTH_TRIMMING = 0.9
_LARGEST_C_INT = 2**31 - 1

#: The way out for whoever asks a search for files.
TO_WRITE_FILES = (
    "For a file of your model, formulate it and call model.write('model.lp'). For one of its "
    "solution, call model.display('solution.txt') after the solve."
)


class Unusable(PiecewiseError, RuntimeError):
    """The solver is missing, has no licence, or has one that is too small."""


class BadOption(DataError):
    """The solver does not know an option, or does not take its value."""


class TooLarge(DataError):
    """The solver refuses a problem for the size of its numbers."""


class MipProgress(NamedTuple):
    """How far a MIP has come."""

    value: float = math.inf
    bound: float = -math.inf
    nodes: int = 0


class Request(NamedTuple):
    """What is wanted of one run, besides the user's options."""

    clock: Clock
    gaps: Gaps | None = None  #: The gaps to use in place of the user's.
    start: Floats | None = None  #: A start, with NaN for values that are not known.
    hessian: SparseMatrix | None = None  #: Q, for the further term x Q x / 2 in the objective.
    is_strict: bool = False  #: Whether to use the tightest tolerances that work.
    spare_seconds: float = 0.0  #: How much of the clock to leave for what comes after.
    show: Callable[[MipProgress], None] | None = None
    #: The node limit, at which a MIP ends with WORK_LIMIT. A MIP with one counts as small.
    nodes: float = math.inf

    @property
    def seconds(self) -> float:
        """How long the run may take from now."""
        return max(self.clock.left - self.spare_seconds, 0.0)


@dataclass(frozen=True)
class MipSolver(ABC):
    """A solver together with the user's options for it, as `profile` spells them."""

    options: SolverOptions = field(default_factory=dict)
    tee: bool = False  #: Whether the log is printed.
    profile: SolverProfile = HIGHS

    @abstractmethod
    def version(self) -> tuple[int, ...]:
        """The solver's version. Raises an Unusable."""

    @abstractmethod
    def checked(self: Same) -> Same:
        """The solver with its options in their own types. Raises an Unusable or a BadOption."""

    @abstractmethod
    def _solve_whole(self, problem: MatrixProblem, request: Request) -> Outcome:
        """`solve` for a problem that has columns, while there is time."""

    def close(self) -> None:  # noqa: B027  Most solvers keep nothing.
        """Give back what is kept from one run to the next, such as a licence."""

    @property
    def title(self) -> str:
        return self.profile.title

    @property
    def traits(self) -> SolverTraits:
        """What the formulations may know of it. The back end sets the options that sets need."""
        return SolverTraits(self.profile.family, self.profile.has_sos, self.profile.has_sos)

    @property
    def is_picklable(self) -> bool:
        """Whether it can be pickled, to work in another process."""
        return True

    @property
    def gaps(self) -> Gaps:
        """The gaps that the user asked for."""
        names = self.profile.names
        return Gaps(self.options.get(names.rel_gap, DEFAULT_GAP), self.options.get(names.abs_gap))

    @property
    def row_tolerance(self) -> float:
        """By how much a solution may miss a row, in the row's own units."""
        given = matching(self.profile.row_tolerances, self.options)
        return float(max([ROW_TOLERANCE, *given.values()]))

    @property
    def threads(self) -> int | None:
        """The threads that the user has asked for, or None if that is left to the solver."""
        count = self.options.get(self.profile.names.threads, 0)
        return count if count > 0 else None

    @property
    def own_search_option(self) -> str | None:
        """The name of a given option that only its own search honours, such as a node limit."""
        limits = f"{self.profile.objective_limits}|{self.profile.own_search}"
        return next(iter(matching(limits, self.options)), None)

    @property
    def stops_at_objective(self) -> bool:
        """Whether an option makes it stop at some value of the objective."""
        return bool(matching(self.profile.objective_limits, self.options))

    def without_limits(self: Same) -> Same:
        """The same solver with no option that stops it early or picks its algorithm."""
        return self.without_objective_limits()._without(self.profile.own_search)

    def without_objective_limits(self: Same) -> Same:
        """The same solver for a problem with another objective."""
        return self._without(self.profile.objective_limits)

    def for_workers(self: Same) -> Same:
        """The same solver for parts and windows: with one thread and no log."""
        names, options = self.profile.names, self._without(self.profile.logging).options
        options.pop(names.log_file, None)
        return replace(self, options=options | {names.threads: 1}, tee=False)

    def with_objective_times(self: Same, factor: float) -> Same:
        """The same solver for a problem whose objective is multiplied by `factor` > 0."""
        in_cost_units = f"{self.profile.objective_limits}|{re.escape(self.profile.names.abs_gap)}"
        return self._with_multiplied(in_cost_units, factor)

    def for_negated_objective(self: Same) -> Same:
        """The same solver for a model that is maximised."""
        return self._with_multiplied(self.profile.objective_limits, -1)

    def solve(self, problem: MatrixProblem, request: Request) -> Outcome:
        """Solve once, until the clock's end or Ctrl-C."""
        kept = (problem.lower != 0) | (problem.upper != 0)
        for columns in problem.sos2:
            kept[columns] = True
        if not kept.any() or kept.mean() > _WORTH_TRIMMING or request.hessian is not None:
            return self._solve_if_need_be(problem, request)
        start = None if request.start is None else request.start[kept]
        outcome = self._solve_if_need_be(problem.columns(kept), request._replace(start=start))
        if outcome.point is not None:
            point = np.zeros(len(kept))
            point[kept] = outcome.point
            outcome = outcome._replace(point=point)
        if outcome.duals is None or problem.is_mip:
            return outcome._replace(duals=None)
        of_rows = outcome.duals.rows
        return outcome._replace(duals=Duals(of_rows, problem.cost - of_rows @ problem.matrix))

    def _solve_if_need_be(self, problem: MatrixProblem, request: Request) -> Outcome:
        if not len(problem.cost):
            if not problem.allows(np.zeros(0)):
                return Outcome(Status.INFEASIBLE)
            duals = Duals(np.zeros(len(problem.row_lower)), np.zeros(0))
            return Outcome(Status.OPTIMAL, np.zeros(0), problem.offset, duals=duals)
        if not request.clock.left:
            return Outcome(Status.of_clock(request.clock))
        outcome = self._solve_whole(problem, request)
        if outcome.status is Status.SOLUTION_LIMIT and request.nodes < math.inf:
            return outcome._replace(status=Status.WORK_LIMIT)
        return outcome

    def _options_for(self, problem: MatrixProblem, request: Request) -> SolverOptions:
        """All options of one run but its time limit."""
        profile, gaps = self.profile, request.gaps or self.gaps
        options = profile.usual | (profile.for_sets if problem.sos2 else {})
        is_small = request.nodes < math.inf and len(problem.cost) <= profile.columns_of_small_mip
        options |= (profile.for_small_mips if is_small else {}) | self.options
        options |= profile.strict if request.is_strict else {}
        options[profile.names.rel_gap] = gaps.relative
        if gaps.absolute is not None:
            options[profile.names.abs_gap] = gaps.absolute
        if request.nodes < math.inf:
            options[profile.names.nodes] = int(request.nodes)
        return {name: value for name, value in options.items() if not name.startswith(OURS)}

    def _refuse_problem_files(self) -> None:
        for name, value in matching(self.profile.problem_files, self.options).items():
            if value:
                raise BadOption(
                    f"The option {name} is for a file of the problem that {self.title} gets, which "
                    f"is a scaled copy, a part or a relaxation of your model. {TO_WRITE_FILES}"
                )

    def _without(self: Same, pattern: str) -> Same:
        dropped = matching(pattern, self.options)
        return replace(self, options={k: v for k, v in self.options.items() if k not in dropped})

    def _with_multiplied(self: Same, pattern: str, factor: float) -> Same:
        changed = {name: factor * v for name, v in matching(pattern, self.options).items()}
        return replace(self, options=self.options | changed)


def as_int_if_whole(value: Unchecked) -> Unchecked:
    """An option such as 1e4 as an int, which solvers take for a count and for a real alike."""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_C_INT
    return int(value) if is_whole else value
