"""From a SearchModel to an Outcome: which methods work on it, and in what order."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._formulations import convex
from pyomo_pwlx._formulations.assembly.scaling import Risk, badly_scaled
from pyomo_pwlx._formulations.registry import REGISTRY
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._solving.search.coarse import is_long
from pyomo_pwlx._solving.search.highs import Outcome, RunOptions
from pyomo_pwlx._solving.search.implied import with_far_ends_bounded
from pyomo_pwlx._solving.search.model import SearchModel
from pyomo_pwlx._solving.search.patience import Patience, is_on_integers
from pyomo_pwlx._solving.search.pricing import HULL, solve_held, solve_hulls
from pyomo_pwlx._solving.search.progress import ProgressLine
from pyomo_pwlx._solving.search.quadratic import solve_quadratic
from pyomo_pwlx._solving.search.refine import Refinement
from pyomo_pwlx._solving.search.sections import with_sections
from pyomo_pwlx._solving.search.sos import missing_bound, with_binaries, with_bounded_sets
from pyomo_pwlx._solving.search.stage import AUTO
from pyomo_pwlx._solving.search.standing import Standing
from pyomo_pwlx._solving.search.tree.run import TreeSearch
from pyomo_pwlx._solving.search.twins import with_twins_ordered
from pyomo_pwlx._types import SolverOptions

#: The methods that are no formulation's name.
REFINE, BRANCH = "refine", "branch"
# HiGHS's options that ask for something which only its own solvers do.
_MIP_ONLY = re.compile(
    "objective_(target|bound)|mip_max_.*|mip_feasibility_tolerance|mip_improving_solution_.*"
    "|.*_iteration_limit|solver|write_.*|solution_file|read_.*"
)
# With more integers and rows than this, HiGHS's presolve and cuts are needed from the start.
_MANY_INTEGERS = _MANY_ROWS = 300


class SearchOptions(NamedTuple):
    method: str  #: REFINE, BRANCH, or the name of a formulation.
    on_off: str = "strong"
    options: SolverOptions = {}  # noqa: RUF012
    tee: bool = False
    line: ProgressLine | None = None
    prices: str | None = None  #: FIXED or HULL, for duals where the model is no LP.


class Search:
    """One solve.

    Attributes:
        risks: The badly scaled members, by position.
    """

    def __init__(self, model: SearchModel, how: SearchOptions, clock: Clock) -> None:
        self._model, self._how, self._clock = model, how, clock
        self._run = RunOptions(how.options, clock, how.tee)
        self._standing = Standing(model, how.options, how.tee, how.line)
        self._mip_only = [name for name in how.options if _MIP_ONLY.fullmatch(name)]
        if how.method == BRANCH and self._mip_only:
            raise DataError(
                f"The option {self._mip_only[0]} is for HiGHS's own search, which "
                "formulation='branch' does not use. Leave out one of the two."
            )
        self.risks: dict[int, Risk] = {}

    def solve(self, start: Floats | None = None) -> Outcome:
        """`start` may have NaN. Raises a Refusal or an UnboundedSetMember."""
        standing, clock = self._standing, self._clock
        try:
            if self._model.hessian is not None:
                return self._solve_quadratic()
            # An LP is solved anew in any case, for its duals.
            if start is not None and self._is_feasible(start) and not _is_lp(self._model):
                standing.offer(start)
            status = self._search(start)
            if status.startswith("Unbounded"):
                return Outcome(self._unbounded_or_infeasible(), nodes=standing.nodes)
        except OutOfTime:
            status = clock.reason
        except KeyboardInterrupt:
            status = "Interrupt"
        standing.show()
        if self._how.prices and standing.best is not None and standing.duals is None:
            self._find_prices(standing.best)
        return standing.outcome(status)

    def _find_prices(self, best: Floats) -> None:
        """It comes on top of any time limit, since a solve that was stopped needs prices too."""
        options = {k: v for k, v in self._how.options.items() if k not in self._mip_only}
        standing, run = self._standing, RunOptions(options, Clock(None), self._how.tee)
        if self._how.prices == HULL:
            standing.duals = solve_hulls(self._model, run).duals
            return
        held = solve_held(self._model, best, run)
        # Within the gap, the LP may find a better point. The prices are those of that point.
        if held.point is not None and standing.offer(held.point):
            standing.duals = held.duals

    @property
    def message(self) -> str:
        standing = self._standing
        counts = f"{standing.rounds} round(s); {standing.n_exact} of {self._n_terms} exact"
        return "; ".join([counts, *standing.steps])

    @property
    def _n_terms(self) -> int:
        if self._how.method in (REFINE, BRANCH):
            return sum(len(each.function._terms) for each in self._model.statements)
        return len(self._model.statements)

    def _solve_quadratic(self) -> Outcome:
        standing, method = self._standing, self._how.method
        how = AUTO._replace(method=method if method in REGISTRY else AUTO.method)
        outcome = solve_quadratic(self._model, how, self._run)
        standing.rounds, standing.n_exact = 1, self._n_terms
        standing.steps.append("HiGHS solved it as a QP")
        if outcome.point is not None:
            standing.offer(outcome.point)
        is_lost = outcome.status == "Optimal" and standing.best is None
        return Outcome("Unknown") if is_lost else outcome._replace(point=standing.best)

    def _search(self, start: Floats | None) -> str:
        self._model = with_far_ends_bounded(self._model, self._clock)
        if self._how.method not in (REFINE, BRANCH):
            return self._solve_named(start)
        cut = with_sections(self._model, self._clock)
        status = self._search_flat(cut.flattened(), start)
        if cut is not self._model:
            self._standing.duals = None  # A curve knows no price for the inputs that were held.
        return status

    def _search_flat(self, flat: SearchModel, start: Floats | None) -> str:
        self._note_risks(flat)
        self._clock.require_time()
        if any(name.startswith("objective_") for name in self._mip_only):
            # HiGHS must not stop at a value that only a relaxation reaches.
            self._standing.steps.append("HiGHS's MIP had every member in full")
            return self._refinement(flat, exact=True).solve(start) or "Unknown"
        suits_mip = missing_bound(with_bounded_sets(flat, self._clock)) is None
        must_branch = self._how.method == BRANCH or not (suits_mip or self._mip_only)
        if must_branch or self._suits_branching(flat):
            flat = with_twins_ordered(flat)
            return self._start_with_branching(flat, None if must_branch else Patience(flat), start)
        return self._refine(self._refinement(flat, exact=False), start)

    def _solve_named(self, start: Floats | None) -> str:
        how = AUTO._replace(method=self._how.method, on_off=self._how.on_off, clock=self._clock)
        self._standing.steps.append(f"HiGHS solved the rows of {how.method}")
        model = with_binaries(with_bounded_sets(self._model, self._clock))
        whole = Refinement(self._standing, model, how, self._run, exact=True)
        self.risks = whole.risks
        return whole.solve(start) or "Unknown"

    def _start_with_branching(
        self, flat: SearchModel, patience: Patience | None, start: Floats | None
    ) -> str:
        standing = self._standing
        branching = TreeSearch(standing, flat, self._run)
        tree, status = branching.tree, self._branch(branching, patience)
        if status is None and tree.status is None and is_on_integers(tree):
            # The hulls may be tight. If they are not, the pieces are better branched on.
            hulls = self._refinement(branching.remainder(), exact=False)
            standing.steps.append("HiGHS's MIP refined the hulls")
            status = hulls.solve(start, coarse=True, only_while_tight=True)
            status = status or self._branch(branching, Patience(flat, hulls_tried=True))
        if status is None:
            are_hulls_weak = not tree.doubtful and tree.root_solution is not None
            status = self._refine(self._refinement(branching.remainder(), are_hulls_weak), start)
        if not _is_lp(flat):
            standing.duals = None  # What was left for the MIP may have been an LP.
        return status

    def _refinement(self, model: SearchModel, exact: bool) -> Refinement:
        stated = with_binaries(with_bounded_sets(model, self._clock))
        return Refinement(
            self._standing, stated, AUTO._replace(clock=self._clock), self._run, exact
        )

    def _refine(self, refinement: Refinement, start: Floats | None) -> str:
        if _is_lp(refinement.model):
            step = "HiGHS solved it as an LP"
        else:
            step = f"HiGHS's MIP {'took over' if refinement.exact.all() else 'refined the hulls'}"
        self._standing.steps.append(step)
        return refinement.solve(start, coarse=not _is_lp(refinement.model)) or "Unknown"

    def _branch(self, branching: TreeSearch, patience: Patience | None) -> str | None:
        """The status of the whole search, or None if the MIP is to go on."""
        standing, before = self._standing, branching.tree.nodes
        status = branching.run(patience.is_over if patience else lambda tree: False)
        standing.steps.append(f"branched on pieces for {branching.tree.nodes - before:,} node(s)")
        if standing.is_within(standing.rel_gap):
            standing.duals = branching.duals() if _is_lp(branching.space.model) else None
            return "Optimal"
        is_proof = status == "Unbounded" or (status == "Infeasible" and standing.best is None)
        if is_proof or status in ("TimeLimit", "Interrupt"):
            return status
        reasons = {
            None: "the gap closed too slowly",
            "MemoryLimit": "its nodes filled their memory",
        }
        standing.steps[-1] += f", until {reasons.get(status, 'an LP was in doubt')}"
        return None

    def _suits_branching(self, model: SearchModel) -> bool:
        problem = model.problem
        if self._mip_only:
            self._standing.steps.append(f"no branching on pieces, because of {self._mip_only[0]}")
            return False
        if problem.integer.sum() > _MANY_INTEGERS and len(problem.row_lower) > _MANY_ROWS:
            return False
        has_long = any(is_long(each.function) for each in model.statements)
        return bool(model.sets) or has_long or not _is_convex(model)

    def _unbounded_or_infeasible(self) -> str:
        """A hull recedes just as its function does, so the model is unbounded if it is feasible."""
        model = self._model
        missing = missing_bound(with_bounded_sets(model.flattened(), self._clock))
        if missing is not None:
            raise missing
        if not model.problem.cost.any():
            return "Infeasible"
        aimless = replace(model, problem=model.problem._replace(cost=0 * model.problem.cost))
        options = {k: v for k, v in self._how.options.items() if not k.startswith("objective_")}
        how = self._how._replace(options=options, line=None, prices=None)
        status = Search(aimless, how, self._clock).solve().status
        known = {"Optimal": "Unbounded", "Infeasible": "Infeasible", "Interrupt": "Interrupt"}
        return known.get(status, "UnboundedOrInfeasible")

    def _is_feasible(self, point: Floats) -> bool:
        problem = self._model.problem
        whole = np.abs(point - point.round())[problem.integer] <= 1e-9
        return bool(np.isfinite(point).all() and whole.all() and problem.allows(point, 1e-9))

    def _note_risks(self, flat: SearchModel) -> None:
        owners = np.arange(len(self._model.statements)).repeat(
            [len(each.function._terms) for each in self._model.statements]
        )
        for members in flat.batches:
            first = flat.statements[members.positions[0]]
            risks = badly_scaled(members.batch, first, AUTO.solver, uses_lines=True)
            for at, risk in risks.items():
                self.risks.setdefault(int(owners[members.positions[at]]), risk)


def _is_convex(model: SearchModel) -> bool:
    return not any(convex.refusal(each.function, each.sense) for each in model.statements)


def _is_lp(model: SearchModel) -> bool:
    return not model.problem.integer.any() and not model.sets and _is_convex(model)
