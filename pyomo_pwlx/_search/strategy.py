"""Which method runs when. It reads from top to bottom like the tables in docs/solving.md."""

from __future__ import annotations

from functools import partial

from pyomo_pwlx._search.allowances import Allowances
from pyomo_pwlx._search.backends.highs import for_whole_lp
from pyomo_pwlx._search.branching.method import Branching
from pyomo_pwlx._search.decomposition import searches
from pyomo_pwlx._search.decomposition.chain import Chain, WindowSearches
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher
from pyomo_pwlx._search.decomposition.parts import Parts, PartSearches
from pyomo_pwlx._search.decomposition.root import RootLP
from pyomo_pwlx._search.decomposition.windows import Patience
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Budget, Method
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import BRANCH, SearchOptions
from pyomo_pwlx._search.presolve.coarse_curves import is_long
from pyomo_pwlx._search.presolve.idle_rows import without_idle_rows
from pyomo_pwlx._search.presolve.sections import with_sections
from pyomo_pwlx._search.presolve.sos import missing_bound, with_bounded_sets
from pyomo_pwlx._search.presolve.symmetry import with_symmetry_broken
from pyomo_pwlx._search.quadratic.method import QuadraticObjective
from pyomo_pwlx._search.refinement.rounds import Refinement
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.components import Components
from pyomo_pwlx._search.structure.horizon import Horizon, find_horizon
from pyomo_pwlx._search.structure.incidence import Incidence

# These figures come from the families of examples/benchmarks, where they put the methods level.
# With more integers and rows than this, the MIP's presolve and cuts are needed from the start.
_MANY_INTEGERS = _MANY_ROWS = 300
_NODES_AFTER_FAILURE = 10_000
_FAILURES = Status.UNKNOWN, Status.ERROR

# Along a chain, each member or integer that the root leaves off about doubles a tree. So few do not
# call for windows.
_FEW_OFF = 3
# With more convex runs and integers than this for each that is off, a tree beats the MIP.
_RUNS_PER_OFF = 48
# The first windows have so many off, for a tree and for the MIP.
_OFF_FOR_BRANCHING, _OFF_FOR_MIP = 1, 12
_FEWEST_WINDOWS = 3
# On a chain of fewer choices than this, the whole MIP's cuts take only seconds. It gets its turn
# once a pass of windows closes less than these shares of the gap, or after this share of the time.
_WITHIN_REACH_OF_MIP = 12_000
_WHILE_EASY, _ONCE_HARD, _TIME_FOR_WINDOWS = 0.2, 0.03, 0.55
# Windows seldom close a gap below this, whereas cuts on the model's own integers often do. So for
# such a gap the MIP over the hulls goes first, with few nodes and this share of the time.
_TIGHT_GAP, _NODES_FOR_CUTS, _TIME_FOR_CUTS = 1e-3, 20, 0.5
# If the hulls were too weak for this share of the windows, they are for the whole.
_OFTEN_REFINED = 0.2


def run_methods(options: SearchOptions, incumbent: Incumbent, budget: Budget) -> Status:
    """Close the incumbent's gap. Raises a Refusal, an UnboundedSetMember or OutOfTime."""
    return _Strategy(options, incumbent, budget).run()


class _Strategy:
    def __init__(self, options: SearchOptions, incumbent: Incumbent, budget: Budget) -> None:
        self._options, self._incumbent, self._unlimited = options, incumbent, budget
        self._clock, self._solver = budget.clock, options.solver
        self._plan = options.plan(incumbent.model, budget.clock)
        self._allowed = Allowances.beside(options.solver.profile)
        self._mip = f"{options.solver.title}'s MIP"
        self._lp = for_whole_lp(options.solver).title

    def run(self) -> Status:
        options, incumbent, clock = self._options, self._incumbent, self._clock
        model, solver, allowed = incumbent.model, self._solver, self._allowed
        in_full = Refinement(solver, self._plan, exact=True)

        # Numbers on which no MIP is to be trusted.
        if options.branching_nodes is not None and model.hessian is None:
            return self._without_mip(model.flattened(), Budget(clock, options.branching_nodes))

        # A quadratic objective is one QP or MIQP, and a named formulation one MIP.
        if model.hessian is not None:
            return QuadraticObjective(solver, self._plan).run(model, incumbent, self._unlimited)
        if options.names_formulation:
            is_lp = options.method in ("pwlx.auto", "pwlx.convex") and model.is_lp
            title = self._lp if is_lp else solver.title
            ended = self._run(in_full, model, f"{title} was given the rows of {options.method}")
            return self._mended(model.flattened(), ended) if ended in _FAILURES else ended

        sectioned = with_sections(model, clock)
        # A section of a mesh loses the duals of the inputs that are constant.
        incumbent.takes_duals = sectioned is model
        model = sectioned.flattened()
        clock.require_time()

        # The solver must not stop at an objective that only a relaxation reaches.
        if solver.stops_at_objective:
            return self._run(in_full, model, f"{self._mip} had every member in full")

        # An option that only the solver's own search has.
        if option := solver.own_search_option:
            incumbent.log.steps.append(f"no branching on pieces, because of {option}")
            return self._finish_with_mip(model)

        # Only branching takes unbounded SOS sets.
        bounded = with_bounded_sets(model, clock)
        if options.method == BRANCH or missing_bound(bounded) is not None:
            return self._by_branching(model, self._unlimited)

        if not model.is_lp and (status := self._by_splitting(bounded)) is not None:
            return status

        # Many integers and rows, or nothing to branch on.
        if _has_many_integers(model) or not (sizes := _piece_counts(model)):
            return self._mended(model, self._finish_with_mip(model))

        # Few pieces in all, or short curves in equations, beside a fast MIP.
        nodes = allowed.nodes_on_pieces(sizes)
        if nodes < allowed.nodes_worth_a_tree or (
            allowed.equations_go_to_mip and _are_short_and_in_equations(model)
        ):
            return self._mended(model, self._finish_with_mip(model, exact=True, lean=True))

        # Anything else: branching, for as long as its forecast beats the MIP.
        return self._by_branching(model, Budget(clock, nodes, allowed.nodes_on_integers))

    def _by_splitting(self, model: SearchModel) -> Status | None:
        """None if the model does not split, or if the other methods are to go on with it."""
        incidence = Incidence(without_idle_rows(model))
        if (components := Components(incidence)).are_worth_splitting:
            status = self._in_parts(components)
        elif (horizon := find_horizon(incidence)) is not None:
            status = self._along_chain(horizon)
        else:
            return None
        return None if status in (Status.WORK_LIMIT, *_FAILURES) else status

    def _in_parts(self, components: Components) -> Status:
        alone = self._options.for_jobs()
        how = PartSearches(partial(run_methods, alone), partial(searches.by_mip, alone))
        self._incumbent.log.steps.append(f"split it into {components.count:,} independent parts")
        return Parts(components, self._dispatcher(), how, self._solver).run()

    def _along_chain(self, horizon: Horizon) -> Status:
        incumbent, clock, model = self._incumbent, self._clock, horizon.incidence.model
        root = RootLP(horizon.incidence, self._solver, clock)
        if root.status is not Status.OPTIMAL:
            return root.status if root.status.is_out_of_time else Status.WORK_LIMIT
        root.inform(incumbent)
        if incumbent.is_within(incumbent.rel_gap):
            incumbent.log.steps.append("the hulls were tight")
            return Status.OPTIMAL
        if root.n_off <= _FEW_OFF:
            return Status.WORK_LIMIT

        branching_wins = horizon.incidence.n_runs > _RUNS_PER_OFF * root.n_off
        how = self._for_windows(model, branching_wins)
        jobs = self._dispatcher()
        chain = Chain(horizon, root, jobs, how, self._solver)
        n_windows = horizon.length / chain.length
        mip_competes = horizon.length < _WITHIN_REACH_OF_MIP and not branching_wins
        # A capacity's wide range weakens the bound, and slicing it mends that sooner than cuts do.
        cuts_may_do = root.is_fraction.any() and not chain.has_capacity
        status, allowed = Status.WORK_LIMIT, self._allowed
        if n_windows < allowed.short_chain_windows and not branching_wins:
            whole = Budget(clock, mip_nodes=allowed.short_chain_nodes)
            status = self._mip_first(model, whole, exact=not allowed.short_chain_on_hulls)
        elif mip_competes and cuts_may_do and incumbent.rel_gap < _TIGHT_GAP:
            some_time = clock.share(_TIME_FOR_CUTS)
            for_cuts = Budget(some_time, allows_full_mip=False, mip_nodes=_NODES_FOR_CUTS)
            status = self._mip_first(model, for_cuts)
        if status is not Status.WORK_LIMIT:
            return status

        if n_windows >= _FEWEST_WINDOWS:
            patience = Patience()
            if mip_competes:
                deadline = clock.elapsed + _TIME_FOR_WINDOWS * clock.left
                patience = Patience(_WHILE_EASY, _ONCE_HARD, deadline)
            incumbent.log.steps.append("searched it in windows")
            if (status := chain.run(patience)) is not Status.WORK_LIMIT:
                return status
        if branching_wins:
            return Status.WORK_LIMIT
        mip = searches.mip_for(self._options, model, self._unlimited)
        mip = mip._replace(exact=mip.exact or jobs.n_refined > _OFTEN_REFINED * jobs.count)
        return self._run(mip, chain.remainder(), f"{self._mip} took over")

    def _mip_first(self, model: SearchModel, budget: Budget, exact: bool = False) -> Status:
        """WORK_LIMIT if it leaves a gap, and there is time for another method."""
        mip = searches.mip_for(self._options, model, budget)
        mip = mip._replace(exact=mip.exact or exact)
        status = self._run(mip, model, f"{self._mip} had the first try", budget)
        is_open = status.is_out_of_time or status in _FAILURES
        return Status.WORK_LIMIT if is_open and self._clock.left else status

    def _for_windows(self, model: SearchModel, branching_wins: bool) -> WindowSearches:
        """A dive rounds pieces well, and the MIP's root rounds integers better."""
        alone = self._options.for_jobs()
        quick = searches.by_mip if model.problem.integer.any() else searches.by_diving
        thorough = searches.by_branching if branching_wins else searches.by_mip
        off = _OFF_FOR_BRANCHING if branching_wins else _OFF_FOR_MIP
        return WindowSearches(partial(quick, alone), partial(thorough, alone), off)

    def _without_mip(self, model: SearchModel, budget: Budget) -> Status:
        status = Branching(self._solver).run(model, self._incumbent, budget)
        self._incumbent.log.has_proof_of_infeasibility = status is Status.INFEASIBLE
        return Status.UNKNOWN if status in (Status.WORK_LIMIT, Status.MEMORY_LIMIT) else status

    def _by_branching(self, model: SearchModel, budget: Budget) -> Status:
        incumbent, clock, allowed = self._incumbent, self._clock, self._allowed
        model, branching = with_symmetry_broken(model), Branching(self._solver)
        incumbent.takes_duals &= model.is_lp  # What is left for the MIP may be an LP by chance.
        status = branching.run(model, incumbent, budget)
        incumbent.log.has_proof_of_infeasibility = status is Status.INFEASIBLE

        # Most branches are on the model's own integers: the MIP on the hulls, while they are tight.
        if status is Status.WORK_LIMIT and branching.is_mostly_on_integers:
            hulls = Refinement(self._solver, self._plan, exact=False, coarse=True)
            while_tight = Budget(clock, allows_full_mip=False, mip_nodes=allowed.lean_mip_nodes)
            step = f"{self._mip} refined the hulls"
            status = self._run(hulls, branching.remainder(), step, while_tight)
            if status not in (Status.WORK_LIMIT, *_FAILURES):
                return status
            status = branching.run(model, incumbent, Budget(clock, budget.nodes))

        # The forecast is too long, the open nodes fill their memory, or an LP fails.
        if status in (Status.WORK_LIMIT, Status.MEMORY_LIMIT, Status.UNKNOWN):
            exact = branching.found_hulls_weak
            return self._finish_with_mip(branching.remainder(), exact, lean=exact)
        return status

    def _finish_with_mip(
        self, model: SearchModel, exact: bool = False, lean: bool = False
    ) -> Status:
        if model.is_lp:
            lp = Refinement(self._solver, self._plan, exact)
            return self._run(lp, model, f"{self._lp} was given it as an LP")
        step = "refined the hulls" if model.statements else "was given the model"
        step = "took over" if exact else step
        mip = Refinement(self._solver, self._plan, exact, coarse=True)
        return (self._lean_then_full if lean else self._run)(mip, model, f"{self._mip} {step}")

    def _lean_then_full(self, mip: Refinement, model: SearchModel, step: str) -> Status:
        lean = Budget(self._clock, mip_nodes=self._allowed.lean_mip_nodes)
        status = self._run(mip, model, step, lean)
        if status is Status.WORK_LIMIT:
            return mip.run(model, self._incumbent, self._unlimited)
        return status

    def _mended(self, model: SearchModel, status: Status) -> Status:
        """If the MIP's answer failed its checks, branch. That does not rest on its tolerances."""
        if status not in _FAILURES:
            return status
        last_resort = Budget(self._clock, _NODES_AFTER_FAILURE)
        again = Branching(self._solver).run(model, self._incumbent, last_resort)
        return again if again is Status.OPTIMAL else status

    def _run(
        self, method: Method, model: SearchModel, step: str, budget: Budget | None = None
    ) -> Status:
        self._incumbent.log.steps.append(step)
        return method.run(model, self._incumbent, budget or self._unlimited)

    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self._options.workers, self._incumbent, self._clock)


def _has_many_integers(model: SearchModel) -> bool:
    problem = model.problem
    return problem.integer.sum() > _MANY_INTEGERS and len(problem.row_lower) > _MANY_ROWS


def _are_short_and_in_equations(model: SearchModel) -> bool:
    """Of most members."""
    count = sum(each.in_equations and not is_long(each.function) for each in model.statements)
    return 2 * count > len(model.statements)


def _piece_counts(model: SearchModel) -> list[int]:
    """The sizes of what branching is good at: SOS sets, and functions not convex or not short."""
    counts = [len(each.columns) for each in model.sets]
    for members in model.batches:
        first = members.functions[0]
        count = len(members.functions) if is_long(first) else int((~members.is_convex).sum())
        counts += [first.n_pieces] * count
    return counts
