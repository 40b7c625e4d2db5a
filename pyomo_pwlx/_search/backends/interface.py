"""All that the search asks of a MIP solver. The LP of a tree's nodes is always HiGHS's own."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._formulations.registry import SolverTraits
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._rows.problem import MatrixProblem
from pyomo_pwlx._search.status import Outcome
from pyomo_pwlx._types import SolverOptions, SparseMatrix


class TooLarge(DataError):
    """The solver refuses a problem for the size of its numbers."""


class Gaps(NamedTuple):
    """How far from the bound a solution may be to count as optimal: within either of the two."""

    relative: float
    absolute: float | None = None  #: None leaves it to the solver.


class MipProgress(NamedTuple):
    """How far a MIP has come."""

    value: float = math.inf
    bound: float = -math.inf
    nodes: int = 0


class Request(NamedTuple):
    """What is wanted of one run, besides the user's options."""

    clock: Clock
    gaps: Gaps | None = None  #: In place of the user's.
    start: Floats | None = None  #: It may have NaN for values that are not known.
    hessian: SparseMatrix | None = None  #: Q, for the further term x Q x / 2 in the objective.
    is_strict: bool = False  #: Whether to use the tightest tolerances that work.
    spare_seconds: float = 0.0  #: Of the clock, to leave for what comes after.
    show: Callable[[MipProgress], None] | None = None
    nodes: float = math.inf  #: After so many, a MIP ends with WORK_LIMIT. It is taken to be small.


class MipSolver(Protocol):
    """A solver for LPs, MIPs and convex QPs, together with the user's options for it."""

    @property
    def traits(self) -> SolverTraits:
        """What `pwlx.auto` needs to know of it."""

    @property
    def gaps(self) -> Gaps:
        """The gaps that the user asked for."""

    @property
    def row_tolerance(self) -> float:
        """By how much a solution may miss a row, in the row's own units."""

    @property
    def tee(self) -> bool:
        """Whether the log is printed."""

    @property
    def threads(self) -> int | None:
        """How many the user has asked for, if any."""

    @property
    def own_search_option(self) -> str | None:
        """The name of a given option that only its own search honours, such as a node limit."""

    @property
    def stops_at_objective(self) -> bool:
        """Whether an option makes it stop at some value of the objective."""

    @property
    def node_lp_options(self) -> SolverOptions:
        """HiGHS's options for the LP that branching on pieces keeps alive."""

    def solve(self, problem: MatrixProblem, request: Request) -> Outcome:
        """Returns within a second of the clock's end, or of Ctrl-C."""

    def without_limits(self) -> MipSolver:
        """The same solver with no option that stops it early or picks its algorithm."""

    def for_workers(self) -> MipSolver:
        """The same solver for parts and windows: with one thread and no log."""

    def without_objective_limits(self) -> MipSolver:
        """The same solver for a problem with another objective."""

    def with_objective_times(self, factor: float) -> MipSolver:
        """The same solver for a problem whose objective is multiplied by `factor`."""
