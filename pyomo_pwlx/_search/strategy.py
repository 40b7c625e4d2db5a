"""Which method runs when. It reads from top to bottom like the table in docs/solving.md."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.assembly.batch_plan import PlanOptions
from pyomo_pwlx._search.backends.highs import HighsSolver
from pyomo_pwlx._search.backends.interface import MipSolver
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Budget, Method
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.sections import with_sections
from pyomo_pwlx._search.presolve.sos import missing_bound, with_bounded_sets
from pyomo_pwlx._search.presolve.symmetry import with_symmetry_broken
from pyomo_pwlx._search.progress_line import ProgressLine
from pyomo_pwlx._search.quadratic.method import QuadraticProgram
from pyomo_pwlx._search.refine.coarse_curves import is_long
from pyomo_pwlx._search.refine.rounds import Refinement
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.tree.method import Branching

#: The methods that are no formulation's name.
REFINE, BRANCH = "refine", "branch"

# These figures come from the families of examples/benchmarks, where they put the methods level.
# With more integers and rows than this, the MIP's presolve and cuts are needed from the start.
_MANY_INTEGERS = _MANY_ROWS = 300
# A MIP over a function of p pieces is worth about this many nodes, times p^1.5.
_NODES_PER_PIECES = 12
# While the branching is nearly all on integers, the MIP over the hulls may be all that is needed.
_NODES_ON_INTEGERS = 100
_NODES_AFTER_FAILURE = 10_000
_FAILURES = Status.UNKNOWN, Status.ERROR


class SearchOptions(NamedTuple):
    method: str  #: REFINE, BRANCH, or the name of a formulation.
    on_off: str = "strong"
    solver: MipSolver = HighsSolver()
    line: ProgressLine | None = None
    prices: str | None = None  #: FIXED or HULL, for duals where the model is no LP.

    @property
    def is_named(self) -> bool:
        return self.method not in (REFINE, BRANCH)

    def plan(self, clock: Clock) -> PlanOptions:
        """How to formulate a member in full."""
        name = self.method if self.is_named else "pwlx.auto"
        return PlanOptions(name, self.on_off, self.solver.traits, clock)


def run_methods(incumbent: Incumbent, options: SearchOptions, clock: Clock) -> Status:
    """Close the incumbent's gap. Raises a Refusal, an UnboundedSetMember or OutOfTime."""
    model, solver, plan = incumbent.model, options.solver, options.plan(clock)
    unlimited = Budget(clock)

    def run(method: Method, model: SearchModel, step: str, budget: Budget = unlimited) -> Status:
        incumbent.log.steps.append(step)
        return method.run(model, incumbent, budget)

    def finish_with_mip(model: SearchModel, exact: bool = False) -> Status:
        if model.is_lp:
            return run(Refinement(solver, plan, exact), model, "HiGHS solved it as an LP")
        step = "took over" if exact else "refined the hulls" if model.statements else "solved it"
        return run(Refinement(solver, plan, exact, coarse=True), model, f"HiGHS's MIP {step}")

    # A quadratic objective is one QP, and a named formulation one MIP.
    if model.hessian is not None:
        return run(QuadraticProgram(solver, plan), model, "HiGHS solved it as a QP")
    if options.is_named:
        whole = Refinement(solver, plan, exact=True)
        return run(whole, model, f"HiGHS solved the rows of {options.method}")

    sectioned = with_sections(model, clock)
    # A section of a mesh loses the duals of the inputs that are constant.
    incumbent.takes_duals = sectioned is model
    model = sectioned.flattened()
    clock.require_time()

    # The solver must not stop at an objective that only a relaxation reaches.
    if solver.stops_at_objective:
        whole = Refinement(solver, plan, exact=True)
        return run(whole, model, "HiGHS's MIP had every member in full")

    # An option that only the solver's own search has.
    if option := solver.own_search_option:
        incumbent.log.steps.append(f"no branching on pieces, because of {option}")
        return finish_with_mip(model)

    # Many integers and rows, or nothing to branch on. Only branching takes unbounded SOS sets.
    has_mip_form = missing_bound(with_bounded_sets(model, clock)) is None
    must_branch = options.method == BRANCH or not has_mip_form
    sizes = [] if must_branch or _has_many_integers(model) else _piece_counts(model)
    if not must_branch and not sizes:
        status = finish_with_mip(model)
        if status not in _FAILURES:
            return status
        # The MIP's answer failed its checks. Branching does not rest on the same tolerances.
        last_resort = Budget(clock, _NODES_AFTER_FAILURE)
        is_mended = Branching(solver).run(model, incumbent, last_resort) is Status.OPTIMAL
        return Status.OPTIMAL if is_mended else status

    # Anything else: branching, for as long as its forecast beats the MIP.
    model, branching = with_symmetry_broken(model), Branching(solver)
    incumbent.takes_duals &= model.is_lp  # What is left for the MIP may be an LP by chance.
    worth = _NODES_ON_INTEGERS + _NODES_PER_PIECES * sum(n**1.5 for n in sizes)
    budget = unlimited if must_branch else Budget(clock, worth, _NODES_ON_INTEGERS)
    status = branching.run(model, incumbent, budget)

    # Most branches are on the model's own integers: the MIP on the hulls, while they are tight.
    if status is Status.WORK_LIMIT and branching.is_mostly_on_integers:
        hulls = Refinement(solver, plan, exact=False, coarse=True)
        while_tight = Budget(clock, allows_full_mip=False)
        status = run(hulls, branching.remainder(), "HiGHS's MIP refined the hulls", while_tight)
        if status not in (Status.WORK_LIMIT, *_FAILURES):
            return status
        status = branching.run(model, incumbent, Budget(clock, worth))

    # The forecast is too long, the open nodes fill their memory, or an LP fails.
    if status in (Status.WORK_LIMIT, Status.MEMORY_LIMIT, Status.UNKNOWN):
        return finish_with_mip(branching.remainder(), exact=branching.found_hulls_weak)
    return status


def _has_many_integers(model: SearchModel) -> bool:
    problem = model.problem
    return problem.integer.sum() > _MANY_INTEGERS and len(problem.row_lower) > _MANY_ROWS


def _piece_counts(model: SearchModel) -> list[int]:
    """The sizes of what branching is good at: SOS sets, and functions not convex or not short."""
    counts = [len(each.columns) for each in model.sets]
    for members in model.batches:
        first = members.functions[0]
        count = len(members.functions) if is_long(first) else int((~members.is_convex).sum())
        counts += [first.n_pieces] * count
    return counts
