"""A convex quadratic objective beside switches and curves that are not convex.

The oracle tries every choice of pieces, and finds each one's optimum by bisection on the price.
"""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support import effort
from tests.support.solve import search_on

pytestmark = pytest.mark.filterwarnings("ignore:.*license")
SOLVERS = ["gurobi", "cplex", "xpress", "scip"]


def draw(seed):
    """Units that cost a curve plus a square while they are on, and a demand."""
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.uniform(1, 4, (3, 4)), axis=1)
    y = np.cumsum(rng.uniform(0, 12, (3, 4)), axis=1)
    return x, y, rng.uniform(0.05, 1, 3), rng.uniform(0.4, 0.9) * x[:, -1].sum()


def least(x, y, squares, demand):
    """The optimum, and the price with its pieces held."""
    found = []
    for pieces in product(range(-1, 3), repeat=3):
        at, on = (range(3), np.array(pieces)), np.array(pieces) >= 0
        after = range(3), at[1] + 1
        low, high, slope = on * x[at], on * x[after], (y[after] - y[at]) / (x[after] - x[at])
        if low.sum() <= demand <= high.sum():
            cheap, dear = -1e3, 1e3
            for _ in range(80):
                price = (cheap + dear) / 2
                power = ((price - slope) / (2 * squares)).clip(low, high)
                cheap, dear = (price, dear) if power.sum() < demand else (cheap, price)
            found.append((on @ (y[at] + slope * (power - low) + squares * power**2), price))
    return min(found)


def to_pyomo(x, y, squares, demand, unit=1.0, money=1.0):
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(range(3)), pyo.Var(range(3)), pyo.Var(range(3), domain=pyo.Binary)
    curves = list(map(pwlx.Curve, unit * x, y))
    m.f = pwlx.Piecewise(range(3), function=curves, input=m.x, output=m.y, indicator=m.on)
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == unit * demand)
    total = sum(m.y[i] + squares[i] * (m.x[i] / unit) ** 2 for i in m.x)
    m.total = pyo.Objective(expr=money * total, sense=int(np.sign(money)))
    return m


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", effort.seeds(quick=2, full=18, override="PWLX_MODELS"))
def test_the_optimum_and_its_price_in_any_units(solver, seed):
    data, unit, money = draw(seed), [1, 1e6, 1e-4][seed % 3], [1, -1e-6, 1e7, -1][seed % 4]
    m, (optimum, price) = to_pyomo(*data, unit, money), least(*data)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = search_on(solver).solve(m, rel_gap=1e-6, prices="fixed")
    assert pyo.check_optimal_termination(results) and "MIQP" in results.solver.message
    ends = results.problem.lower_bound, results.problem.upper_bound, m.total()
    assert np.array(ends) / money == approx([optimum] * 3, rel=3e-6) and pwlx.check(m) == []
    assert m.dual[m.demand] * unit / money == approx(price, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_infeasible_unbounded_and_branch(solver):
    x, y, squares, demand = draw(0)
    m, search = to_pyomo(x, y, squares, 100), search_on(solver)
    assert str(search.solve(m).solver.termination_condition) == "infeasible"
    m = to_pyomo(x, y, squares, demand)
    m.free = pyo.Var()
    m.total.expr += m.free
    assert str(search.solve(m).solver.termination_condition) == "unbounded"
    with pytest.raises(pwlx.DataError, match="takes no quadratic"):
        search.solve(m, formulation="branch")


@pytest.mark.parametrize("solver", ["highs", "cbc"])
@pytest.mark.parametrize("seed", range(3))
def test_a_solver_without_miqps_gets_relaxations_of_the_squares(solver, seed):
    m, peer = to_pyomo(*draw(seed)), to_pyomo(*draw(seed))
    assert "non-linear" in search_on(solver).solve(m).solver.message
    assert "MIQP" in search_on("scip").solve(peer, rel_gap=0).solver.message
    assert m.total() == approx(peer.total(), rel=1e-4) and pwlx.check(m) == []
