"""The methods that end in a MIP of the whole model."""

from __future__ import annotations

from pyomo_pwlx._search.backends.highs import for_whole_lp
from pyomo_pwlx._search.branching.tree_search import TreeSearch
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Method
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import BRANCH, REFINE
from pyomo_pwlx._search.presolve.coarse_curves import is_long
from pyomo_pwlx._search.presolve.symmetry import with_symmetry_broken
from pyomo_pwlx._search.refinement.rounds import Refinement
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.structure import Structure


class _MipMethod(Method):
    """The steps that these methods share."""

    def _refinement(self, incumbent: Incumbent, exact: bool, coarse: bool = False) -> Refinement:
        return Refinement(self._solver, self._options.plan(incumbent.model), exact, coarse)

    def _nodes_for_branching(self, structure: Structure) -> float:
        """The number of nodes that take about as long as the MIP would."""
        squares = sum(count**2 for count in structure.piece_counts)
        return (self._tuned.base_nodes + squares) / self._solver.profile.speed

    def _finish_with_mip(
        self, model: SearchModel, incumbent: Incumbent, budget: Budget, exact: bool = False
    ) -> Status:
        """Refine the hulls. With `exact`, formulate every member, and try a lean MIP first."""
        steps, unlimited = incumbent.log.steps, Budget(budget.clock)
        if model.is_lp:
            steps.append(f"{for_whole_lp(self._solver).title} was given it as an LP")
            return self._refinement(incumbent, exact).run(model, incumbent, unlimited)
        mip = self._refinement(incumbent, exact, coarse=True)
        if not exact:
            step = "refined the hulls" if model.statements else "was given the model"
            steps.append(f"{self._solver.title}'s MIP {step}")
            return mip.run(model, incumbent, unlimited)
        steps.append(f"{self._solver.title}'s MIP took over")
        status = mip.run(model, incumbent, unlimited._replace(mip_nodes=self._tuned.lean_mip_nodes))
        return mip.run(model, incumbent, unlimited) if status is Status.WORK_LIMIT else status


class NamedFormulation(_MipMethod):
    """One MIP, with the rows of the formulation that the user has named."""

    def applies(self, structure: Structure) -> bool:
        return self._options.names_formulation

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        model, name = incumbent.model, self._options.method
        is_lp = name in ("pwlx.auto", "pwlx.convex") and model.is_lp
        solver = for_whole_lp(self._solver) if is_lp else self._solver
        incumbent.log.steps.append(f"{solver.title} was given the rows of {name}")
        return self._refinement(incumbent, exact=True).run(model, incumbent, budget)


class SolversOwnSearch(_MipMethod):
    """The MIP alone, for an option that only the solver's own search honours."""

    def applies(self, structure: Structure) -> bool:
        return self._solver.own_search_option is not None

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        model, solver = structure.flat.with_costs_of(incumbent.model), self._solver
        if solver.stops_at_objective:  # It must not stop at a value that only a relaxation reaches.
            incumbent.log.steps.append(f"{solver.title}'s MIP had every member in full")
            return self._refinement(incumbent, exact=True).run(model, incumbent, budget)
        incumbent.log.steps.append(f"no branching on pieces, because of {solver.own_search_option}")
        return self._finish_with_mip(model, incumbent, budget)


class MipFromTheStart(_MipMethod):
    """The MIP with no branching first, where a tree would gain nothing."""

    def applies(self, structure: Structure) -> bool:
        return self._needs_cuts(structure) or self._is_easy_in_full(structure)

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        model = structure.flat.with_costs_of(incumbent.model)
        return self._finish_with_mip(model, incumbent, budget, not self._needs_cuts(structure))

    def _needs_cuts(self, structure: Structure) -> bool:
        """Whether it has many integers and rows, or nothing else to branch on."""
        problem = structure.flat.problem
        size = min(problem.integer.sum(), len(problem.row_lower))
        return bool(size > self._tuned.many_integers) or not structure.piece_counts

    def _is_easy_in_full(self, structure: Structure) -> bool:
        """Whether a MIP that is faster than HiGHS's has few pieces in all, or weak hulls to beat.

        The hulls of short curves in equations say little.
        """
        if self._solver.profile.speed <= 1:
            return False
        if self._nodes_for_branching(structure) < self._tuned.nodes_worth_a_tree:
            return True
        members = structure.flat.statements
        n_weak = sum(each.in_equations and not is_long(each.function) for each in members)
        return 2 * n_weak > len(members)


class BranchingThenMip(_MipMethod):
    """Branching on pieces, for as long as its forecast beats the MIP."""

    def applies(self, structure: Structure) -> bool:
        return True

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        model = with_symmetry_broken(structure.flat.with_costs_of(incumbent.model))
        tree, allowed = TreeSearch(self._solver), self._for_branching(structure, budget)
        status = tree.run(model, incumbent, allowed)
        incumbent.log.has_proof_of_infeasibility = status is Status.INFEASIBLE

        # Most branches are on the model's own integers: the MIP on the hulls, while they are tight.
        if status is Status.WORK_LIMIT and tree.is_mostly_on_integers:
            incumbent.log.steps.append(f"{self._solver.title}'s MIP refined the hulls")
            hulls = self._refinement(incumbent, exact=False, coarse=True)
            lean = Budget(budget.clock, allows_full_mip=False, mip_nodes=self._tuned.lean_mip_nodes)
            status = hulls.run(tree.remainder(), incumbent, lean)
            if not status.leaves_gap_to_another:
                return status
            status = tree.run(model, incumbent, Budget(budget.clock, allowed.nodes))

        # The forecast is too long, the open nodes fill their memory, or an LP fails.
        if status in (Status.WORK_LIMIT, Status.MEMORY_LIMIT, Status.UNKNOWN):
            return self._finish_with_mip(tree.remainder(), incumbent, budget, tree.found_hulls_weak)
        return status

    def _for_branching(self, structure: Structure, budget: Budget) -> Budget:
        nodes = self._nodes_for_branching(structure)
        return Budget(budget.clock, nodes, self._tuned.nodes_on_integers)


class BranchingToTheEnd(BranchingThenMip):
    """Branching with no limit of nodes: on request, or for SOS sets that a MIP cannot take."""

    def applies(self, structure: Structure) -> bool:
        method = self._options.method
        return method == BRANCH or (method == REFINE and structure.has_unbounded_set)

    def _for_branching(self, structure: Structure, budget: Budget) -> Budget:
        return budget
