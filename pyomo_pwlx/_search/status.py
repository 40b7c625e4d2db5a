"""How a solve ends, and what it hands back."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats


class Status(str, Enum):
    """How a solver, a method or the whole search ended. Most values are HiGHS's names."""

    OPTIMAL = "Optimal"
    INFEASIBLE = "Infeasible"
    UNBOUNDED = "Unbounded"
    UNBOUNDED_OR_INFEASIBLE = "UnboundedOrInfeasible"

    TIME_LIMIT = "TimeLimit"
    INTERRUPT = "Interrupt"
    MEMORY_LIMIT = "MemoryLimit"
    ITERATION_LIMIT = "IterationLimit"
    SOLUTION_LIMIT = "SolutionLimit"
    OBJECTIVE_BOUND = "ObjectiveBound"
    OBJECTIVE_TARGET = "ObjectiveTarget"
    #: A method has used up its budget of work, and another is to go on.
    WORK_LIMIT = "WorkLimit"
    #: A node cannot hold a better solution.
    CUTOFF = "Cutoff"

    #: Nothing failed outright, but nothing was proved.
    UNKNOWN = "Unknown"
    ERROR = "SolveError"

    @classmethod
    def of_clock(cls, clock: Clock) -> Status:
        """Why a clock has no time left."""
        return cls.INTERRUPT if clock.is_interrupted else cls.TIME_LIMIT

    @property
    def is_out_of_time(self) -> bool:
        return self in (Status.TIME_LIMIT, Status.INTERRUPT)

    @property
    def is_failure(self) -> bool:
        return self in (Status.UNKNOWN, Status.ERROR)

    @property
    def leaves_gap_to_another(self) -> bool:
        """Whether a method has failed or used up its work, with time left for the next."""
        return self is Status.WORK_LIMIT or self.is_failure

    @property
    def may_be_unbounded(self) -> bool:
        return self in (Status.UNBOUNDED, Status.UNBOUNDED_OR_INFEASIBLE)


class Culprit(Enum):
    """The kind of thing on which a check failed."""

    ROW = auto()
    COLUMN = auto()
    MEMBER = auto()
    SOS_SETS = auto()
    COST = auto()
    RANGE = auto()
    RAY = auto()
    COEFFICIENT = auto()


class FailedCheck(NamedTuple):
    """Why an answer is not to be trusted."""

    culprit: Culprit
    position: int = 0  #: The position of the row, column or member. A cost has its column's.
    column: int = 0  #: The column of a coefficient, whose row is at `position`.


class Duals(NamedTuple):
    rows: Floats
    columns: Floats  #: The reduced costs.


class Outcome(NamedTuple):
    """The result of one run of a solver, or of the whole search."""

    status: Status
    point: Floats | None = None
    bound: float = -math.inf
    nodes: int = 0
    duals: Duals | None = None  #: The duals, which only an LP or a QP has.
    failure: FailedCheck | None = None
    iterations: int = 0  #: The simplex iterations in one run of a solver.
