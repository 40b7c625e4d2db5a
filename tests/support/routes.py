"""Every way from a declared model to an answer: a formulation and a plain solver, or the search."""

from typing import NamedTuple

import pyomo.environ as pyo

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import GENERAL, OPTIONS, OWN_SOLVERS, formulate, need, search_on

PLAIN_SOLVERS = ["highs", "glpk", "cbc", "gurobi_direct"]
_NO_GAP = {"highs": {"mip_rel_gap": 0}, "gurobi_direct": {"MIPGap": 0}}


class Route(NamedTuple):
    solver: str
    formulation: str
    is_plain: bool = False

    def __str__(self):
        return f"{self.formulation}-{'' if self.is_plain else 'pwlx:'}{self.solver}"

    def optimum(self, m):
        """The objective, or else the termination condition."""
        if self.is_plain:
            formulate(m, self.formulation)
            return plain_optimum(m, self.solver)
        search = search_on(self.solver, formulation=self.formulation, rel_gap=1e-9, timelimit=60)
        results = search.solve(m, load_solutions=False)
        optimum = _loaded(m, results)
        assert isinstance(optimum, str) or pwlx.check(m) == []
        return optimum


def plain_optimum(m, solver="highs", **options):
    options |= _NO_GAP.get(solver, {})
    if solver == "cbc" and any(m.component_data_objects(pyo.SOSConstraint, active=True)):
        options = dict(OPTIONS["cbc"])
    results = pyo.SolverFactory(need(solver)).solve(m, load_solutions=False, options=options)
    found = _loaded(m, results)
    # GLPK says "other" when the relaxation is infeasible already.
    return (
        "infeasible" if found in ("infeasibleOrUnbounded", (solver == "glpk") * "other") else found
    )


def _loaded(m, results):
    if not pyo.check_optimal_termination(results):
        return str(results.solver.termination_condition)
    m.solutions.load_from(results)
    return next(m.component_data_objects(pyo.Objective, active=True))()


ALL_PLAIN = [
    Route(solver, name, is_plain=True)
    for name in GENERAL
    for solver in PLAIN_SOLVERS
    if name != "pwlx.sos2" or solver in ("cbc", "gurobi_direct")
]
ALL_SEARCHES = [
    *(Route("highs", name) for name in ["refine", "branch", *GENERAL] if name != "pwlx.sos2"),
    *(Route(solver, name) for solver in OWN_SOLVERS for name in ("refine", "pwlx.auto")),
]
PLAIN = effort.pick(
    quick=[
        Route("highs", "pwlx.auto", True),
        Route("glpk", "pwlx.auto", True),
        Route("cbc", "pwlx.cc", True),
    ],
    full=ALL_PLAIN,
)
SEARCHES = effort.pick(
    quick=[Route("highs", "refine"), Route("highs", "pwlx.auto"), Route("cbc", "pwlx.auto")],
    full=ALL_SEARCHES,
)
