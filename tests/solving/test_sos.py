import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.solve import printed

X, Y = [0, 1, 2, 4, 5], [3, 0, 6, 1, 4]
ROUTES = ["refine", "branch", "pwlx.auto"]


def solve(m, **keywords):
    return pyo.SolverFactory("pwlx.highs").solve(m, **keywords)


def by_hand(order=2, places=range(5)):
    """The weights are declared in the order `places`."""
    m = pyo.ConcreteModel()
    m.w = pyo.Var(list(places), domain=pyo.NonNegativeReals)
    m.one = pyo.Constraint(expr=sum(m.w.values()) == 1)
    m.at = pyo.Constraint(expr=sum(X[i] * m.w[i] for i in m.w) == 2.5)
    m.set = pyo.SOSConstraint(var=m.w, weights={i: 10 + X[i] for i in m.w}, sos=order)
    m.total = pyo.Objective(expr=sum(Y[i] * m.w[i] for i in m.w))
    return m


@pytest.mark.parametrize("formulation", ROUTES)
@pytest.mark.parametrize("places", [range(5), [3, 0, 4, 2, 1]])
def test_weights_made_by_hand_follow_the_order_of_their_set(places, formulation):
    m = by_hand(places=places)
    solve(m, formulation=formulation)
    assert m.total() == approx(4.75) and m.set.active
    m.set.deactivate()
    solve(m, formulation=formulation)
    assert m.total() == approx(0.5) and not m.set.active


@pytest.mark.parametrize("formulation", ROUTES)
def test_other_orders_and_fixed_members(formulation):
    m = by_hand(order=3)
    solve(m, formulation=formulation)
    assert m.total() == approx(0.5)
    assert (
        str(solve(by_hand(1), formulation=formulation).solver.termination_condition) == "infeasible"
    )
    m = by_hand()
    m.at.deactivate(), m.w[3].fix(0.5)
    solve(m, formulation=formulation)
    assert m.total() == approx(2.5)


@pytest.mark.parametrize("formulation", ROUTES)
def test_an_unadopted_pyomo_piecewise_solves(formulation):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([1, 2], bounds=(0, 5)), pyo.Var([1, 2])
    m.f = pyo.Piecewise([1, 2], m.y, m.x, pw_pts=X, f_rule=Y, pw_constr_type="EQ")
    m.need = pyo.Constraint(expr=m.x[1] + m.x[2] == 3.5)
    m.total = pyo.Objective(expr=m.y[1] + m.y[2])
    solve(m, formulation=formulation)
    assert m.total() == approx(4.75)


def pair():
    m = pyo.ConcreteModel()
    m.v = pyo.Var(["buy", "sell"], domain=pyo.NonNegativeReals)
    m.net = pyo.Constraint(expr=m.v["buy"] - m.v["sell"] == 2)
    m.either = pyo.SOSConstraint(var=m.v, sos=1)
    m.total = pyo.Objective(expr=3 * m.v["buy"] - m.v["sell"])
    return m


def test_branching_needs_no_bounds():
    m = pair()
    m.least = pyo.Constraint(expr=m.v["buy"] + m.v["sell"] >= 3)
    assert str(solve(m).solver.termination_condition) == "infeasible"
    m.least.deactivate()
    solve(m)
    assert m.total() == approx(6)


@pytest.mark.parametrize(("formulation", "price"), [("pwlx.auto", 1), ("refine", 5)])
def test_a_member_that_needs_a_bound_is_named(formulation, price):
    m = pair()
    m.total.expr = 3 * m.v["buy"] - price * m.v["sell"]
    before = printed(m)
    with pytest.raises(pwlx.FormulationError, match=r"either: .* Give 'v\[buy\]' an upper bound"):
        solve(m, formulation=formulation)
    assert printed(m) == before
    m.v["buy"].setub(9)
    solve(m, formulation=formulation)
    assert m.total() == approx(6)


def test_an_output_in_a_set_stays_on_its_function():
    m = pyo.ConcreteModel()
    m.x, m.v = pyo.Var(bounds=(1, 2)), pyo.Var([0, 1], bounds=(-9, 9))
    m.f = pwlx.Piecewise(function=pwlx.Curve([0, 1, 2], [0, -2, -3]), input=m.x, output=m.v[0])
    m.either = pyo.SOSConstraint(var=m.v, sos=1)
    m.total = pyo.Objective(expr=m.v[0] + m.v[1])
    solve(m)
    assert m.total() == approx(-3)
