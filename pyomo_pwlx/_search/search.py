"""One solve, from a SearchModel to an Outcome: the start, the methods, and then the prices."""

from __future__ import annotations

from dataclasses import replace

from pyomo_pwlx._clock import Clock, OutOfTime
from pyomo_pwlx._errors import DataError
from pyomo_pwlx._formulations.assembly.scale_risks import Risk
from pyomo_pwlx._functions.arrays import Floats
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.sos import missing_bound, with_bounded_sets
from pyomo_pwlx._search.prices import add_prices
from pyomo_pwlx._search.status import Outcome, Status
from pyomo_pwlx._search.strategy import BRANCH, SearchOptions, run_methods


class Search:
    """One solve of one model."""

    def __init__(self, model: SearchModel, options: SearchOptions, clock: Clock) -> None:
        self._model, self._options, self._clock = model, options, clock
        self._incumbent = Incumbent(model, options.solver.gaps, options.solver.tee, options.line)
        if options.method == BRANCH and (option := options.solver.own_search_option):
            raise DataError(
                f"The option {option} is for HiGHS's own search, which "
                "formulation='branch' does not use. Leave out one of the two."
            )

    def solve(self, start: Floats | None = None) -> Outcome:
        """Search from `start`, which may have NaN. Raises a Refusal or an UnboundedSetMember."""
        incumbent, options = self._incumbent, self._options
        try:
            if start is not None:
                incumbent.start_from(start)
            status = run_methods(incumbent, options, self._clock)
            if status.may_be_unbounded and self._model.hessian is None:
                return Outcome(self._unbounded_or_infeasible(), nodes=incumbent.nodes)
        except OutOfTime:
            status = Status.of_clock(self._clock)
        except KeyboardInterrupt:
            status = Status.INTERRUPT
        incumbent.show()
        if options.prices and incumbent.duals is None and self._model.hessian is None:
            add_prices(incumbent, options.prices, options.solver)
        return incumbent.outcome(status)

    @property
    def risks(self) -> dict[int, Risk]:
        """The badly scaled members, by position."""
        return self._incumbent.risks

    @property
    def message(self) -> str:
        """What was done, in words."""
        incumbent, statements = self._incumbent, self._model.statements
        n_terms = len(statements)
        if not self._options.is_named and self._model.hessian is None:
            n_terms = sum(len(each.function._terms) for each in statements)
        counts = f"{incumbent.rounds} round(s); {incumbent.n_exact} of {n_terms} exact"
        return "; ".join([counts, *incumbent.steps])

    def _unbounded_or_infeasible(self) -> Status:
        """A hull recedes just as its function does, so the model is unbounded if it is feasible."""
        model = self._model
        missing = missing_bound(with_bounded_sets(model.flattened(), self._clock))
        if missing is not None:
            raise missing
        if not model.problem.cost.any():
            return Status.INFEASIBLE
        no_objective = replace(model, problem=model.problem._replace(cost=0 * model.problem.cost))
        solver = self._options.solver.without_objective_limits()
        options = self._options._replace(solver=solver, line=None, prices=None)
        status = Search(no_objective, options, self._clock).solve().status
        if status is Status.OPTIMAL:
            return Status.UNBOUNDED
        is_known = status in (Status.INFEASIBLE, Status.INTERRUPT)
        return status if is_known else Status.UNBOUNDED_OR_INFEASIBLE
