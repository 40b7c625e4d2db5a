"""What the methods do with long curves, how they hand over, and what they do when an LP fails."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._search.backends import highs
from pyomo_pwlx._search.branching import branch_and_bound
from pyomo_pwlx._search.status import Status
from pyomo_pwlx._search.structure.structure import Structure
from tests.support import effort
from tests.support.splitting import retune
from tests.support.transport import transport

EXACT = {"mip_rel_gap": 1e-7}
ONLY_MIP = {"mip_max_leaves": 10**9}


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **keywords)


def nodes(results):
    return results.solver.statistics.branch_and_bound.number_of_created_subproblems


@pytest.fixture
def widths(monkeypatch):
    """The number of columns of each MIP that HiGHS is given."""
    found, load = [], highs.load

    def spy(problem, *arguments):
        found.extend([len(problem.cost)] * bool(problem.integer.any()))
        return load(problem, *arguments)

    monkeypatch.setattr(highs, "load", spy)
    return found


@pytest.mark.parametrize("charge", [None, 1.5])
@pytest.mark.parametrize("pieces", [10, 20_000])
def test_the_work_does_not_grow_with_the_pieces(pieces, charge):
    m = transport(3, pieces, charge=charge)
    results = solve(m, formulation="branch", options=EXACT)
    assert m.total() == approx(m.least()) and pwlx.check(m) == []
    assert 3 <= nodes(results) <= 300 and "branched on pieces" in results.solver.message


def test_the_same_call_gives_the_same_answer():
    models = [transport(5, 30, seed=1) for _ in range(2)]
    first, second = (solve(m, options={"threads": 1}) for m in models)
    assert nodes(first) == nodes(second) > 50
    assert models[0].x.extract_values() == models[1].x.extract_values()


@pytest.mark.parametrize("formulation", ["branch", "refine"])
def test_the_mip_takes_over_when_the_nodes_fill_their_memory(formulation, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "MOST_BYTES", 1000)
    m = transport(4, 6)
    message = solve(m, formulation=formulation, options=EXACT).solver.message
    assert "filled their memory; HiGHS's MIP took over" in message
    assert m.total() == approx(m.least())


def test_the_mip_takes_over_a_large_tree_without_the_pieces_ruled_out(monkeypatch, widths):
    monkeypatch.setattr(Structure, "piece_counts", [0])
    retune(monkeypatch, base_nodes=4, nodes_on_integers=4)
    m = transport(4, 12, seed=3)
    solve(m, formulation="pwlx.auto", options=EXACT)
    assert "too slowly; HiGHS's MIP took over" in solve(m, options=EXACT).solver.message
    assert m.total() == approx(m.least()) and widths[1] < widths[0]


def test_branching_goes_on_when_the_mip_finds_the_hulls_weak(monkeypatch):
    retune(monkeypatch, base_nodes=2, nodes_on_integers=2)
    m = transport(4, 200, charge=3)
    message = solve(m, options=EXACT).solver.message
    assert "MIP refined the hulls; branched on pieces" in message and m.total() == approx(m.least())


@pytest.mark.parametrize("lie", [Status.INFEASIBLE, Status.ERROR])
@pytest.mark.parametrize("every", [1, 3])
def test_an_lp_that_fails_proves_nothing(lie, every, monkeypatch):
    calls, run_here = iter(range(10**9)), highs.run_here

    def unreliable(solver):
        status = run_here(solver)
        return lie if next(calls) // 2 % every == every - 1 else status

    monkeypatch.setattr(highs, "run_here", unreliable)
    m = transport(4, 6, seed=2)
    results = solve(m, formulation="branch", options=EXACT)
    assert "an LP was in doubt" in results.solver.message
    assert (results.problem.lower_bound, m.total()) == approx((m.least(),) * 2)


def waves(pieces, coupled):
    """Three switched units. With whole breakpoints and a whole demand, some optimum is whole."""
    x = np.arange(pieces + 1.0)
    t = x / pieces
    y = [20 + 30 * t + 25 * t**2 + (3 + i) * np.sin((7 + 2 * i) * t) for i in range(3)]
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(range(3)), pyo.Var(range(3)), pyo.Var(range(3), domain=pyo.Binary)
    curves = [pwlx.Curve(x, each) for each in y]
    m.f = pwlx.Piecewise(range(3), function=curves, input=m.x, output=m.y, indicator=m.on)
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 1.3 * pieces)
    m.paid = pyo.Var()
    m.bill = pyo.Constraint(expr=m.paid == sum(m.y.values()))
    m.total = pyo.Objective(expr=m.paid if coupled else sum(m.y.values()))
    m.bill.activate() if coupled else m.bill.deactivate()
    a, b, c = (np.append(0, each[1:]) for each in y)
    rest = round(1.3 * pieces) - np.add.outer(x, x).astype(int)
    costs = np.add.outer(a, b) + c[rest.clip(0, pieces)]
    return m, costs[(rest >= 0) & (rest <= pieces)].min()


@pytest.mark.parametrize(("gap", "coupled"), effort.crossed([1e-3, 1e-7], [False, True]))
def test_the_mip_gets_only_the_detail_that_the_gap_needs(gap, coupled, widths):
    m, least = waves(1000 if gap > 1e-4 else 200, coupled)
    results = solve(m, options={"mip_rel_gap": gap, **ONLY_MIP})
    assert "because of mip_max_leaves" in results.solver.message and pwlx.check(m) == []
    assert results.problem.lower_bound - 1e-6 <= least <= m.total() + 1e-6
    assert m.total() == approx(least, rel=gap) and widths[0] < 500
    assert gap < 1e-4 or max(widths) < 1000


@pytest.mark.parametrize("sign", [1, -1])
def test_long_convex_curves_have_duals(sign):
    m, x = pyo.ConcreteModel(), np.linspace(0, 10, 10_001)
    m.x, m.y = pyo.Var([1, 2, 3], bounds=(0, 10)), pyo.Var([1, 2, 3])
    m.x[1].setub(2.0005)
    curves = {i: pwlx.Curve(x, i * x**2) for i in m.x}
    m.f = pwlx.Piecewise([1, 2, 3], function=curves, input=m.x, output=m.y)
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 7.0005)
    m.total = pyo.Objective(expr=sign * sum(m.y.values()), sense=sign)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    assert "branched" in solve(m).solver.message
    assert [m.x[i].value for i in m.x] == approx([2.0005, 3, 2])
    assert sign * m.dual[m.demand] == approx(12, abs=3e-3)
    assert [sign * m.rc[m.x[i]] for i in m.x] == approx([4.001 - 12, 0, 0], abs=3e-3)


def test_integers_with_no_bound_cannot_keep_it_branching(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_MOST_UNBOUNDED_BRANCHES", 50)
    m = transport(2, 4)
    m.a, m.b = pyo.Var(domain=pyo.Integers), pyo.Var(domain=pyo.Integers)
    m.odd = pyo.Constraint(expr=2 * m.a - 2 * m.b == 1)
    assert str(solve(m, formulation="branch").solver.termination_condition) == "infeasible"


def test_a_warm_start_is_kept_when_there_is_no_time():
    m = transport(3, 8)
    solve(m)
    assert solve(m, warmstart=True, timelimit=0).problem.upper_bound == approx(m.total())


@pytest.mark.parametrize("formulation", ["branch", "refine"])
def test_a_node_keeps_its_whole_hull_when_a_solution_narrows_the_root(formulation):
    """The first solution rules out the far pieces of `h`, while the node at work still has them."""
    m = pyo.ConcreteModel()
    m.u, m.v, m.w, m.on = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.short, m.over = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.f = pwlx.Piecewise(
        function=pwlx.Curve([3, 5, 10, 16], [0, -2, -2, 1]), input=m.u, indicator=m.on
    )
    m.g = pwlx.Piecewise(function=pwlx.Curve([3, 4, 5, 11], [0, -3, -2, 6]), input=m.v)
    m.h = pwlx.Piecewise(function=pwlx.Curve([0, 3, 8, 12], [5, 7, 5, 16]), input=m.w, sense=">=")
    m.demand = pyo.Constraint(expr=m.u + m.v + m.w + m.short - m.over == 4.422)
    m.total = pyo.Objective(
        expr=1000 * (m.short + m.over) + m.f.output + 2 * m.g.output + m.h.output
    )
    bound = solve(m, formulation=formulation, options=EXACT).problem.lower_bound
    assert (bound, m.total()) == approx((-6 + 5 + 0.422 * 2 / 3,) * 2)
