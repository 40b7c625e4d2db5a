"""When a model is solved in parts or in windows, and when the whole MIP gets its turn."""

from __future__ import annotations

from functools import partial

from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.decomposition import searches
from pyomo_pwlx._search.decomposition.chain import ChainSearch, WindowSearches
from pyomo_pwlx._search.decomposition.dispatcher import Dispatcher
from pyomo_pwlx._search.decomposition.parts import Parts, PartSearches
from pyomo_pwlx._search.decomposition.root import root_of
from pyomo_pwlx._search.decomposition.windows import StoppingRule
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Method, WholeSearch
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import SearchOptions
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.structure import Structure


class IndependentParts(Method):
    """The method that gives each part, which no constraint links to others, its own search."""

    def __init__(self, options: SearchOptions, search: WholeSearch) -> None:
        super().__init__(options)
        self._search = search

    def applies(self, structure: Structure) -> bool:
        return not structure.flat.is_lp and structure.components.are_worth_splitting

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        components, alone = structure.components, self._options.for_jobs()
        incidence = structure.incidence.with_costs_of(incumbent.model)
        how = PartSearches(
            partial(_search_part, self._search, alone), partial(searches.by_mip, alone)
        )
        jobs = Dispatcher(self._options.workers, incumbent, budget.clock)
        incumbent.log.steps.append(f"split it into {components.count:,} independent parts")
        return Parts(incidence, components, jobs, how, self._solver).run()


def _search_part(
    search: WholeSearch, options: SearchOptions, incumbent: Incumbent, budget: Budget
) -> Status:
    """Search an independent part, which is a model like any other."""
    return search(options, Structure(incumbent.model, budget.clock), incumbent, budget)


class TimeWindows(Method):
    """Windows along a chain of time steps, before or after the MIP of the whole."""

    def applies(self, structure: Structure) -> bool:
        if structure.flat.is_lp or structure.components.are_worth_splitting:
            return False
        return structure.horizon is not None

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        assert structure.horizon is not None
        horizon, clock = structure.horizon.with_costs_of(incumbent.model), budget.clock
        root = root_of(structure, incumbent, self._solver, clock)
        if root.status is not Status.OPTIMAL:
            return root.status if root.status.is_out_of_time else Status.WORK_LIMIT
        root.inform(incumbent)
        if incumbent.is_within(incumbent.rel_gap):
            incumbent.log.steps.append("the hulls were tight")
            return Status.OPTIMAL
        tuned, model = self._tuned, horizon.incidence.model
        if root.n_off <= tuned.few_off:
            return Status.WORK_LIMIT

        branching_wins = structure.incidence.n_runs > tuned.runs_per_off * root.n_off
        jobs = Dispatcher(self._options.workers, incumbent, clock)
        how = self._for_windows(model, branching_wins)
        chain = ChainSearch(horizon, structure.capacities, root, jobs, how, self._solver)
        n_windows = horizon.length / chain.length
        mip_competes = horizon.length < tuned.within_reach_of_mip and not branching_wins
        # A capacity's wide range weakens the bound, and slicing it mends that sooner than cuts do.
        cuts_may_do = root.is_fraction.any() and not structure.capacities
        status = Status.WORK_LIMIT
        if n_windows < tuned.short_chain_windows and not branching_wins:
            whole = Budget(clock, mip_nodes=tuned.short_chain_nodes)
            exact = not self._solver.profile.gains_by_hulls_first
            status = self._whole_mip(model, incumbent, whole, exact, "had the first try")
        elif mip_competes and cuts_may_do and incumbent.rel_gap < tuned.tight_gap:
            some_time = clock.share(tuned.time_for_cuts)
            for_cuts = Budget(some_time, allows_full_mip=False, mip_nodes=tuned.nodes_for_cuts)
            status = self._whole_mip(model, incumbent, for_cuts, False, "had the first try")
        is_open = status.is_out_of_time or status.is_failure
        if status is not Status.WORK_LIMIT and not (is_open and clock.left):
            return status

        if n_windows >= tuned.fewest_windows:
            rule = StoppingRule()
            if mip_competes:
                deadline = clock.elapsed + tuned.time_for_windows * clock.left
                rule = StoppingRule(tuned.gain_while_easy, tuned.gain_once_hard, deadline)
            incumbent.log.steps.append("searched it in windows")
            if (status := chain.run(rule)) is not Status.WORK_LIMIT:
                return status
        if branching_wins:
            return Status.WORK_LIMIT
        exact = jobs.n_refined > tuned.often_refined * jobs.count
        return self._whole_mip(chain.remainder(), incumbent, budget, exact, "took over")

    def _whole_mip(
        self, model: SearchModel, incumbent: Incumbent, budget: Budget, exact: bool, step: str
    ) -> Status:
        incumbent.log.steps.append(f"{self._solver.title}'s MIP {step}")
        return searches.mip_for(self._options, model, exact).run(model, incumbent, budget)

    def _for_windows(self, model: SearchModel, branching_wins: bool) -> WindowSearches:
        """The searches for windows. A dive rounds pieces well, and the MIP's root integers."""
        alone = self._options.for_jobs()
        quick = searches.by_mip if model.problem.integer.any() else searches.by_diving
        thorough = searches.by_branching if branching_wins else searches.by_mip
        off = self._tuned.off_for_branching if branching_wins else self._tuned.off_for_mip
        return WindowSearches(partial(quick, alone), partial(thorough, alone), off)
