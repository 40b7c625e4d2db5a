"""Like members are searched in one order. Those that only look alike must not be."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

import pyomo_pwlx as pwlx
from tests.support import effort


def build(values, costs, weights, tops, total):
    m = pyo.ConcreteModel()
    m.units = pyo.RangeSet(0, len(values) - 1)
    m.x = pyo.Var(m.units, bounds=lambda m, i: (0, tops[i]))
    curves = {i: pwlx.Curve(np.arange(len(values[i])), values[i]) for i in m.units}
    m.f = pwlx.Piecewise(m.units, function=curves, input=m.x)
    m.total = pyo.Constraint(expr=sum(weights[i] * m.x[i] for i in m.units) == total)
    m.cost = pyo.Objective(expr=sum(costs[i] * m.f[i].output for i in m.units))
    return m


def by_enumeration(values, costs, weights, tops, total):
    best, units = np.inf, np.arange(len(values))
    for pieces in map(np.array, product(range(3), repeat=len(values))):
        slopes = np.diff(values)[units, pieces]
        bounds = list(zip(pieces, np.minimum(pieces + 1, tops), strict=True))
        found = linprog(costs * slopes, A_eq=[weights], b_eq=[total], bounds=bounds)
        if found.success:
            best = min(best, found.fun + costs @ (values[units, pieces] - slopes * pieces))
    return best


@pytest.mark.parametrize("seed", effort.seeds(quick=1, full=4))
@pytest.mark.parametrize("odd", [None, "values", "costs", "weights", "tops"])
def test_the_optimum_stays(odd, seed):
    rng = np.random.default_rng(seed)
    data = {
        "values": np.tile(np.cumsum([0, 3, 1, 2] * rng.uniform(0.8, 1.2, 4)), (3, 1)),
        "costs": np.ones(3),
        "weights": np.ones(3),
        "tops": np.full(3, 3.0),
    }
    if odd:  # An order would now rule out the optimum.
        data[odd][0] *= 1.3 if odd in ("values", "costs") else 0.7
    total = rng.uniform(1, 5)
    for method in ("refine", "branch"):
        m = build(**data, total=total)
        pyo.SolverFactory("pwlx.highs").solve(m, formulation=method, rel_gap=0)
        assert m.cost() == approx(by_enumeration(**data, total=total))


def test_like_units_take_fewer_nodes_than_unlike_ones():
    def nodes(spread):
        ripple = np.abs(np.sin(np.arange(60) / 4)) + np.arange(60) ** 2 / 2000
        ones = np.ones(7)
        m = build([ripple] * 7, ones + spread * np.arange(7), ones, 59 * ones, 170)
        results = pyo.SolverFactory("pwlx.highs").solve(m, formulation="branch", rel_gap=0)
        return results.solver.statistics.branch_and_bound.number_of_created_subproblems

    assert nodes(0) < nodes(1e-9) / 2
