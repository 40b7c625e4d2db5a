"""A convex quadratic objective: one QP, or one MIQP whose optimum a QP confirms."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._errors import FormulationError
from pyomo_pwlx._numerics.gaps import Gaps
from pyomo_pwlx._search.backends.highs import for_whole_lp
from pyomo_pwlx._search.backends.interface import MipSolver, Request
from pyomo_pwlx._search.budget import Budget
from pyomo_pwlx._search.incumbent import Incumbent
from pyomo_pwlx._search.method import Method
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.presolve.sos import with_binaries, with_bounded_sets
from pyomo_pwlx._search.quadratic.convex_qp import solve_qp, solve_qp_tightly, widened_to
from pyomo_pwlx._search.relaxation import Relaxation
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.structure import Structure
from pyomo_pwlx._types import SparseMatrix

# Up to this many variables that are multiplied with each other, convexity is checked in full.
_MOST_TO_CHECK = 2000
# A negative eigenvalue of this share of the largest is rounding.
_EIGENVALUE_TOLERANCE = 1e-9


class QuadraticObjective(Method):
    """One QP or MIQP with every member in full, for a model that the solver `takes`."""

    def applies(self, structure: Structure) -> bool:
        return structure.model.hessian is not None

    def run(self, structure: Structure, incumbent: Incumbent, budget: Budget) -> Status:
        model = incumbent.model
        how = self._options.plan(model)._replace(clock=budget.clock)
        assert model.hessian is not None
        given = with_binaries(with_bounded_sets(model, budget.clock))
        start = None if incumbent.start is None else given.start_at(incumbent.start)
        exact = np.ones(len(model.statements), dtype=bool)
        in_full = Relaxation(given.model, how, exact, start)
        if in_full.problem.is_mip and not self._solver.profile.has_miqp:
            raise FormulationError(
                f"{self._solver.title} takes no quadratic objective together with the binaries of "
                f"{how.method}. Leave out formulation=."
            )

        log, hessian = incumbent.log, widened_to(in_full.problem, model.hessian)
        log.n_exact = len(exact)
        if in_full.problem.is_mip:
            log.steps.append(f"{self._solver.title} was given it as an MIQP")
            return self._solve_miqp(in_full, hessian, incumbent, budget)
        solver, log.rounds = for_whole_lp(self._solver), 1
        log.steps.append(f"{solver.title} was given it as a QP")
        return solve_qp(in_full.problem, hessian, solver, incumbent, budget.clock)

    def _solve_miqp(
        self, in_full: Relaxation, hessian: SparseMatrix, incumbent: Incumbent, budget: Budget
    ) -> Status:
        """Solve the MIQP, and again at tight tolerances if its answer fails the checks."""
        problem, clock, log = in_full.problem, budget.clock, incumbent.log
        request = Request(
            clock,
            Gaps(incumbent.rel_gap, incumbent.abs_gap),
            in_full.start,
            hessian,
            show=lambda state: incumbent.show(*state),
        )
        for is_strict in (False, True):
            outcome = self._solver.solve(problem, request._replace(is_strict=is_strict))
            log.rounds, log.nodes = log.rounds + 1, log.nodes + outcome.nodes
            if outcome.point is not None:
                held = problem.with_integers_held(outcome.point)
                confirmed = solve_qp_tightly(held, hessian, self._solver, clock).point
                if confirmed is None or not incumbent.offer(confirmed):
                    incumbent.offer(outcome.point)
            is_sound = incumbent.take_bound_of(outcome)
            incumbent.print_round("every member in full")
            if incumbent.is_within(incumbent.rel_gap, up_to_tolerances=True):
                return Status.OPTIMAL
            if is_sound and outcome.status is not Status.OPTIMAL:
                return outcome.status
        if incumbent.failure is None:
            incumbent.blame_costs()
        return Status.UNKNOWN


def takes(solver: MipSolver, model: SearchModel) -> bool:
    """Whether the model, which has a quadratic objective, is a QP or an MIQP for this solver."""
    assert model.hessian is not None
    return (solver.profile.has_miqp or model.is_lp) and _is_convex(model.hessian)


def _is_convex(hessian: SparseMatrix) -> bool:
    coupled = np.flatnonzero(np.diff(hessian.indptr) > (hessian.diagonal() != 0))[:_MOST_TO_CHECK]
    values = np.append(
        hessian.diagonal(), np.linalg.eigvalsh(hessian[coupled][:, coupled].toarray())
    )
    return bool(values.min() >= -_EIGENVALUE_TOLERANCE * np.abs(values).max())
