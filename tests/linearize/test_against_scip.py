"""Random non-convex models beside SCIP on their formulas. PWLX_MODELS sets how many."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_pwlx as pwlx
from tests.support import effort, nonlinear
from tests.support.solve import SCIP, need

ERROR, SLACK = 0.02, 2e-5
SEEDS = effort.seeds(quick=2, full=20, override="PWLX_MODELS")


def solved(problem, side):
    m = nonlinear.in_pyomo(problem)
    terms = pwlx.linearize(m, ERROR, side=side)
    results = pyo.SolverFactory("pwlx.highs").solve(m, options={"mip_rel_gap": 1e-7})
    if not pyo.check_optimal_termination(results):
        assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
        return None
    point = [x.lb if x.value is None else x.value for x in m.x.values()]
    return problem.sign * pyo.value(terms.replacements(m.goal)[0]), point


@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_lies_between_the_outer_and_the_inner(seed):
    need(SCIP)
    problem = nonlinear.make(seed)
    bound, reached = nonlinear.optimum(problem)
    has_equation = any(row.lower == row.upper for row in problem.rows)
    for side in ("outer", None, "inner"):
        found = solved(problem, side)
        if found is None:
            assert side != "outer" and has_equation
            continue
        value, point = found
        true = problem.sign * problem.objective.body(math, point)
        assert (
            -ERROR * (side != "outer") - SLACK <= true - value <= ERROR * (side != "inner") + SLACK
        )
        for row in problem.rows:
            allowed = SLACK + ERROR * (side != "inner" or row.lower == row.upper)
            assert row.lower is None or row.body(math, point) >= row.lower - allowed
            assert row.upper is None or row.body(math, point) <= row.upper + allowed
        assert side != "outer" or value <= reached + SLACK
        assert side != "inner" or has_equation or value >= bound - SLACK


@pytest.mark.parametrize(
    ("term", "side"), effort.crossed(range(len(nonlinear.TERMS)), [None, "outer", "inner"])
)
def test_no_body_moves_by_more_than_the_error(term, side):
    """At random points, the least that the linear body can be is read off by a solve."""
    problem, rng = nonlinear.make(term), np.random.default_rng(term)
    row = nonlinear.Row([0] * 6, [(float(rng.choice([-1.7, 0.6])), term), (1.0, 0)])
    m = nonlinear.in_pyomo(problem._replace(rows=[], objective=row, sign=1))
    (linear,) = pwlx.linearize(m, ERROR, side=side).replacements(m.goal)
    for _ in range(4):
        point = [
            rng.uniform(*x.bounds) if x.is_continuous() else rng.integers(x.lb, x.ub + 1)
            for x in m.x.values()
        ]
        for x, value in zip(m.x.values(), point, strict=True):
            x.fix(float(value))
        pyo.assert_optimal_termination(
            pyo.SolverFactory("pwlx.highs").solve(m, options={"mip_rel_gap": 0})
        )
        moved = pyo.value(linear) - row.body(math, point)
        assert -ERROR * (side != "inner") - SLACK <= moved <= ERROR * (side != "outer") + SLACK
