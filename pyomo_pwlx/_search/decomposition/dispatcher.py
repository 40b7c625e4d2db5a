"""What parts and windows share: how a submodel becomes a job, and how its result is counted."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from typing import NamedTuple

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._numerics.gaps import Gaps
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.log import Listener
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.status import Outcome
from pyomo_pwlx._search.structure.incidence import Submodel
from pyomo_pwlx._search.workers.job import Job, Result, SmallSearch, Task
from pyomo_pwlx._search.workers.pool import Workers


class Effort(NamedTuple):
    """How far to solve a submodel."""

    gap: float  #: The absolute gap. If it is infinite, any solution will do.
    nodes: float = math.inf  #: The node limit of each of its MIPs.
    seconds: float = math.inf
    relative_gap: float = 0.0  #: A share of the submodel's own value. Either gap will do.


class Dispatcher:
    """Sends submodels to the workers, on behalf of the whole model's incumbent.

    Attributes:
        work, count: The work of all jobs so far, and their number.
        n_refined: How many of them needed some members formulated in full.
    """

    def __init__(self, workers: Workers, incumbent: Incumbent, clock: Clock) -> None:
        self.workers, self.incumbent, self.clock = workers, incumbent, clock
        self.work, self.count, self.n_refined = 0.0, 0, 0

    def run(
        self, tasks: Iterable[Task], is_done: Callable[[], bool], show: Callable[[], None]
    ) -> None:
        """Run tasks until `is_done`. `show` keeps the progress line alive in the meantime."""
        self.workers.run(tasks, self.clock, is_done, show)

    def solve(
        self,
        search: SmallSearch,
        submodel: Submodel,
        effort: Effort,
        start: Floats | None = None,
        listener: Listener | None = None,
    ) -> Generator[Job, Result, Outcome]:
        """Solve a submodel, for a task to `yield from`. `start` is in the submodel's columns."""
        model = submodel.model
        tolerances = self.incumbent.tolerances_of(submodel.rows, len(model.problem.row_lower))
        gaps = Gaps(effort.relative_gap, effort.gap)
        result = yield Job(
            search, model, tolerances, gaps, start, effort.nodes, effort.seconds, listener
        )
        self.incumbent.log.add(result.log)
        self.work += result.log.work
        self.count += 1
        self.n_refined += result.log.n_exact > 0
        return result.outcome


def as_inequalities(model: SearchModel) -> SearchModel:
    """The model in which a member that is solved as an inequality is declared as one.

    Its output need not be pushed onto its function once costs are changed or columns are held.
    """
    statements = [
        each if each.sense == each.declared_sense else each._replace(declared_sense=each.sense)
        for each in model.statements
    ]
    return replace(model, statements=statements)
